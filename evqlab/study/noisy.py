"""Tasks on hardware, which `sweep` stores and resumes like any other. See docs/hardware.md."""

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from evq.errors import InputError, instance_of, one_of, switch, whole
from evq.problem.instance import Instance
from evq.quantum.encoding import FleetHamiltonian
from evq.quantum.fleet_terms import site_dims
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.memory import BYTES_PER_STATE
from evq.quantum.qaoa import Run
from evqlab.hardware import RowSum
from evqlab.hardware.codes import ALL_HARDWARE, codes_of
from evqlab.hardware.gates import Gates, check_local, count_gates, router_version, to_gates
from evqlab.hardware.machine import Machine, gate_of
from evqlab.hardware.noise import (
    BYTES_PER_AMPLITUDE,
    MAX_ERRORS,
    MAX_TRAJECTORIES,
    Rates,
    checked_rates,
    error_curve,
    noisy_probabilities,
    rate_at,
)
from evqlab.study.keys import digest, digest_arrays
from evqlab.study.tasks import DerivedTask, Row, Task, compact

COMPILER_VERSION = 1
"""Raise this when every run would get other gates or errors, so that no row is reused. If only some
do, name them in `HardwareTask._revisions`."""

_LOG10_TOO_LARGE_TO_RUN = 10
_WIDE_TERM = 7
"""The fewest sites of up to four levels on which a term can have over 6,000 parities."""


def is_users_subclass(problem: Any) -> bool:
    """Say whether `problem` is a Hamiltonian of a user's class, which may reshape its circuit."""
    package = type(problem).__module__.partition(".")[0]
    return isinstance(problem, Hamiltonian) and package not in ("evq", "evqlab")


@dataclass(frozen=True, eq=False)
class HardwareTask(DerivedTask):
    """The base of tasks that compile the circuit of `task`.

    Args:
        task: The run.
        hardware: How each variable sits on the machine; see `to_gates`.
        native: True is another name for `gate="light_shift"`.
        ancillas: As in `to_gates`.
        gate: The kind of two-site gate, as in `to_gates`. By default "exchange".
        links: Those of a `Machine`, on which the circuit is then routed.

    Attributes:
        former_keys: The keys of rows that an earlier release stored for this task, and that no
            longer hold.
    """

    hardware: str
    native: bool = field(default=False, kw_only=True)
    ancillas: bool = field(default=False, kw_only=True)
    gate: str | None = field(default=None, kw_only=True)
    links: Sequence[tuple[int, int]] | None = field(default=None, kw_only=True)

    if TYPE_CHECKING:
        former_keys: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        if instance_of("task", self.task, Task).protocol == "annealing":
            raise InputError("task: annealing is classical, and has no circuit")
        machine = self.machine
        vars(self)["links"] = machine.links  # A user's list could change later.
        settings = {"hardware": one_of("hardware", self.hardware, ALL_HARDWARE), **self._settings()}
        compiler = {
            "native": machine.gate == "light_shift",
            "gate": machine.gate not in ("exchange", "light_shift") and str(machine.gate),
            "links": machine.links,
            "ancillas": switch("ancillas", self.ancillas),
        }
        # Defaults are left out, as in stored keys.
        settings |= {name: value for name, value in compiler.items() if value}
        problem, penalty, split = self.task.instance, self.task.chosen.penalty, []
        if isinstance(problem, Instance):
            check_local(penalty or "linear", site_dims(problem, self.task.encoding))
        elif isinstance(problem, FleetHamiltonian):
            check_local(penalty or problem.penalty, problem.dims)
        elif isinstance(problem, Hamiltonian):  # Other terms for the same energies: other gates.
            split = _named_terms(copy.copy(problem).terms)
        named, revisions = [split, settings, COMPILER_VERSION], self._revisions()
        self._name(settings, [*named, revisions] if revisions else named)
        released = (digest([key, *named], 16) for key in (*self.task.former_keys, self.task.key))
        vars(self)["former_keys"] = tuple(key for key in released if key != self.key)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "former_keys" not in state:  # An earlier release pickled it, perhaps under a former key.
            self.__post_init__()

    @property
    def machine(self) -> Machine:
        """An ideal machine with this task's gate and links."""
        native = switch("native", self.native) or None
        return Machine(gate=gate_of(self.gate, native, None), links=self.links)

    def _settings(self) -> Row:
        return {}

    def _revisions(self) -> Row:
        """Name what else decides the gates, beyond what the keys of the first releases cover."""
        problem, revisions = self.task.instance, Row()
        if self.links:
            revisions["router"] = router_version()
        if self._may_have_shorter_binary_circuit():
            revisions["binary"] = 2
        if self.ancillas and isinstance(problem, Instance):
            # Such a fleet is counted by pattern, and its rare patterns by samples.
            has_long_day = problem.steps + len(problem.trips) >= _WIDE_TERM
            if has_long_day and self.task.log10_states > _LOG10_TOO_LARGE_TO_RUN:
                revisions["patterns"] = 2
        if not isinstance(problem, Hamiltonian):
            return revisions
        driver = copy.copy(problem)
        if is_users_subclass(problem):
            driver = driver.reweighted(self.task.chosen)
            revisions["driver"] = _named_terms(driver.terms)
        if self.ancillas and (sums := getattr(driver, "sums", None)):
            revisions["sums"] = [_named_sum(place, sums[place]) for place in sorted(sums)]
        return revisions

    @property
    def _levels(self) -> Sequence[int]:
        problem = self.task.instance
        if isinstance(problem, Instance):
            return site_dims(problem, self.task.encoding)
        return problem.dims

    def _may_have_shorter_binary_circuit(self) -> bool:
        """Say if binary codes have 5 to 7 levels, may be asked "equal?", or are in wide terms."""
        widest = {"binary": math.inf, "binary_one_hot": 3}.get(self.hardware, 0)
        problem, levels = self.task.instance, self._levels
        coded = {site for site, d in enumerate(levels) if 3 <= d <= widest}
        if any(5 <= levels[site] <= 7 for site in coded):
            return True
        has_four = any(levels[site] == 4 for site in coded)
        if isinstance(problem, Instance):
            return has_four and problem.steps + len(problem.trips) >= _WIDE_TERM
        if not isinstance(problem, Hamiltonian):
            return len(coded) > 1
        supports = [sites for sites, _ in copy.copy(problem).terms]
        if has_four and any(len(sites) >= _WIDE_TERM for sites in supports):
            return True
        is_plain_fleet = isinstance(problem, FleetHamiltonian) and not problem.added
        return not is_plain_fleet and any(len(s) == 2 and coded.issuperset(s) for s in supports)

    def peak_bytes(self) -> float:
        """Count the memory that the run needs, and refuse it if that is too much.

        Returns:
            The number of bytes.
        """
        return self.task.peak_bytes() * (1 + BYTES_PER_AMPLITUDE / BYTES_PER_STATE)

    def _gates_of(self, run: Run) -> Gates:
        return to_gates(run, self.hardware, machine=self.machine, ancillas=self.ancillas)

    def _compiled(self) -> tuple[Hamiltonian, Run, Gates]:
        h = self.task.hamiltonian()
        run = self.task.run(h)
        return h, run, self._gates_of(run)

    def _at_generic_angles(self, with_beta2: bool) -> Gates:
        """Compile a Hamiltonian's circuit at angles where no gate vanishes, without a run."""
        problem, chosen = self.task.instance, self.task.chosen
        assert not isinstance(problem, Instance)
        h = copy.copy(problem) if isinstance(problem, Hamiltonian) else problem.hamiltonian()
        angles = np.tile([0.37, 0.81, 0.23 if with_beta2 else 0.0], (self.task.depth, 1))
        outcome: Row = dict.fromkeys(("parameters", "samples", "probabilities", "trace"), ())
        start: Row = {"initial_state": chosen.initial_state, "mixer": chosen.mixer}
        return self._gates_of(Run(angles, driver=h.reweighted(chosen), **start, **outcome))


def _named_terms(terms: Iterable[Any]) -> list[Any]:
    return [[sites, digest_arrays([np.asarray(table)])] for sites, table in terms]


def _named_sum(place: int, row: RowSum) -> list[Any]:
    parts = [([int(site) for site in sites], table) for sites, table in row.parts]
    return [int(place), _named_terms(parts), row.low, row.high, row.weight, row.shape, row.jump]


@dataclass(frozen=True, eq=False)
class NoisyTask(HardwareTask):
    """The run of `task`, optimised without noise and then executed on noisy `hardware`.

    The row's `p_optimum` and `feasible_share` are for one shot, which may be lost.

    Args:
        task: The run.
        hardware: How each variable sits on the machine; see `to_gates`.
        error: The error rate of two-site gates, as in `noisy_probabilities`.
        one_site_error: That of one-site gates. By default a tenth of `error`.
        trajectories: How many runs with errors are averaged.
        readout_error: The probability that a site is read as one of its other levels.
        native: True is another name for `gate="light_shift"`.
        ancillas: As in `to_gates`.
        gate: The kind of two-site gate, as in `to_gates`. By default "exchange".
        links: Those of a `Machine`, on which the circuit is then routed.
    """

    error: Rates
    one_site_error: Rates | None = None
    trajectories: int = 1000
    readout_error: Rates = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        error, one_site_error = checked_rates(self.error, self.one_site_error)
        vars(self)["error"] = error  # A user's dict could change later.
        vars(self)["readout_error"] = Machine(readout_error=self.readout_error).readout_error
        if self.one_site_error is not None:
            vars(self)["one_site_error"] = one_site_error
        super().__post_init__()
        codes = codes_of(sorted(set(self._levels)), self.hardware)
        for d in {d for code in codes for d in code.dims} - {1}:
            rate_at("error", error, d)
            rate_at("one_site_error", one_site_error, d)

    def _settings(self) -> Row:
        error, one_site_error = checked_rates(self.error, self.one_site_error)
        count = whole("trajectories", self.trajectories, low=1, high=MAX_TRAJECTORIES)
        readout = {"readout_error": self.readout_error} if self.readout_error else {}
        return {"error": error, "one_site_error": one_site_error, "trajectories": count, **readout}

    def perform(self) -> Row:
        """Do the work.

        Returns:
            The columns of the result.
        """
        h, run, gates = self._compiled()
        p = noisy_probabilities(gates, **self._settings(), seed=int(self.key, 16), progress=False)
        shares = {"p_optimum": p[h.optimal].sum(), "feasible_share": p[h.feasible].sum()}
        return {"evaluations": run.evaluations, "angles": compact(run.angles, 9), **shares}


@dataclass(frozen=True, eq=False)
class CurveTask(HardwareTask):
    """Like `NoisyTask`, but for every error rate: `ErrorCurve.from_trace` reads the row's `trace`.

    The row's `p_optimum` is free of errors.

    Args:
        task: The run.
        hardware: How each variable sits on the machine; see `to_gates`.
        most_errors: The most errors in a shot that are simulated, as in `error_curve`.
        trajectories: The runs with one error, as in `error_curve`.
        native: As in `NoisyTask`.
        ancillas: As in `NoisyTask`.
        gate: As in `NoisyTask`.
        links: As in `NoisyTask`.
    """

    most_errors: int = 8
    trajectories: int = 100

    def _settings(self) -> Row:
        return {
            "most_errors": whole("most_errors", self.most_errors, low=0, high=MAX_ERRORS),
            "trajectories": whole("trajectories", self.trajectories, low=1, high=MAX_TRAJECTORIES),
        }

    def perform(self) -> Row:
        """Do the work.

        Returns:
            The columns of the result.
        """
        h, run, gates = self._compiled()
        curve = error_curve(gates, h.optimal, **self._settings(), seed=int(self.key, 16))
        trace = _listed(np.hstack(curve))
        return {"evaluations": run.evaluations, "p_optimum": curve.chances[0], "trace": trace}


@dataclass(frozen=True, eq=False)
class CountTask(HardwareTask):
    """Count the gates of the circuit of `task`. The row's `trace` is a `GateCount`.

    Args:
        task: The run. Its angles do not matter.
        hardware: How each variable sits on the machine; see `to_gates`.
        with_beta2: Whether β2 is taken to be other than 0.
        native: As in `NoisyTask`.
        ancillas: As in `NoisyTask`.
        gate: As in `NoisyTask`.
        links: As in `NoisyTask`.
    """

    with_beta2: bool = False

    def _settings(self) -> Row:
        return {"count_only": True, "with_beta2": switch("with_beta2", self.with_beta2)}

    def _revisions(self) -> Row:
        # The first releases stored the count without ancillas.
        return super()._revisions() | ({"ancillas": "counted"} if self.ancillas else {})

    def peak_bytes(self) -> float:
        """Count the memory that the count needs.

        Returns:
            The number of bytes.
        """
        return 1e8

    def perform(self) -> Row:
        """Do the work.

        Returns:
            The columns of the result.
        """
        problem, chosen = self.task.instance, self.task.chosen
        if not isinstance(problem, Instance):
            counts = self._at_generic_angles(self.with_beta2).counts
        else:
            counts = count_gates(
                problem,
                self.task.encoding,
                self.hardware,
                depth=self.task.depth,
                penalty=chosen.penalty or "linear",
                mixer=chosen.mixer,
                initial_state=chosen.initial_state,
                with_beta2=self.with_beta2,
                machine=self.machine,
                ancillas=self.ancillas,
            )
        return {"evaluations": 0, "trace": _listed(counts)}


def _listed(numbers: Iterable[float]) -> str:
    return "[" + ",".join(f"{x:.0f}" if x % 1 == 0 else f"{x:.6g}" for x in numbers) + "]"
