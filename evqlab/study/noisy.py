"""Tasks on hardware, which `sweep` stores and resumes like any other. See docs/hardware.md."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from evq.errors import InputError, instance_of, one_of, switch, whole
from evq.problem.instance import Instance
from evq.quantum.encoding import FleetHamiltonian
from evq.quantum.fleet_terms import site_counts, site_dims
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.memory import BYTES_PER_STATE
from evq.quantum.qaoa import Run
from evqlab.hardware.codes import ALL_HARDWARE, codes_of
from evqlab.hardware.gates import Gates, check_local, count_gates, count_term_gates, to_gates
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
from evqlab.study.keys import digest_arrays
from evqlab.study.tasks import DerivedTask, Row, Task, compact

COMPILER_VERSION = 1
"""Raise this when the same run would get other gates or other errors, so that no row is reused."""


@dataclass(frozen=True, eq=False)
class HardwareTask(DerivedTask):
    """The base of tasks that compile the circuit of `task` for some `hardware`."""

    hardware: str
    native: bool = field(default=False, kw_only=True)
    ancillas: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if instance_of("task", self.task, Task).protocol == "annealing":
            raise InputError("task: annealing is classical, and has no circuit")
        settings = {"hardware": one_of("hardware", self.hardware, ALL_HARDWARE), **self._settings()}
        for name in ("native", "ancillas"):
            if switch(name, getattr(self, name)):  # Left out otherwise, as in stored keys.
                settings[name] = True
        problem, penalty, split = self.task.instance, self.task.chosen.penalty, []
        if isinstance(problem, Instance):
            check_local(penalty or "linear", site_dims(problem, self.task.encoding))
        elif isinstance(problem, FleetHamiltonian):
            check_local(penalty or problem.penalty, problem.dims)
        elif isinstance(problem, Hamiltonian):  # Other terms for the same energies: other gates.
            split = [[sites, digest_arrays([table])] for sites, table in copy.copy(problem).terms]
        self._name(settings, [split, settings, COMPILER_VERSION])

    def _settings(self) -> Row:
        return {}

    def peak_bytes(self) -> float:
        """Count the memory that the run needs, and refuse it if that is too much."""
        return self.task.peak_bytes() * (1 + BYTES_PER_AMPLITUDE / BYTES_PER_STATE)

    def _compiled(self) -> tuple[Hamiltonian, Run, Gates]:
        run = self.task.run(h := self.task.hamiltonian())
        return h, run, to_gates(run, self.hardware, native=self.native, ancillas=self.ancillas)


@dataclass(frozen=True, eq=False)
class NoisyTask(HardwareTask):
    """The run of `task`, optimised without noise and then executed on noisy `hardware`.

    `error`, `one_site_error` and `trajectories` go to `noisy_probabilities`, and `native` to
    `to_gates`. The row's `p_optimum` and `feasible_share` are for one shot, which may be lost.
    """

    error: Rates
    one_site_error: Rates | None = None
    trajectories: int = 1000

    def __post_init__(self) -> None:
        error, one_site_error = checked_rates(self.error, self.one_site_error)
        vars(self)["error"] = error  # A user's dict could change later.
        if self.one_site_error is not None:
            vars(self)["one_site_error"] = one_site_error
        super().__post_init__()
        problem = self.task.instance
        if isinstance(problem, Instance):
            levels = [d for d, count in site_counts(problem, self.task.encoding) if count]
        else:
            levels = sorted(set(problem.dims))
        for d in {d for code in codes_of(levels, self.hardware) for d in code.dims} - {1}:
            rate_at("error", error, d)
            rate_at("one_site_error", one_site_error, d)

    def _settings(self) -> Row:
        error, one_site_error = checked_rates(self.error, self.one_site_error)
        count = whole("trajectories", self.trajectories, low=1, high=MAX_TRAJECTORIES)
        return {"error": error, "one_site_error": one_site_error, "trajectories": count}

    def perform(self) -> Row:
        h, run, gates = self._compiled()
        p = noisy_probabilities(gates, **self._settings(), seed=int(self.key, 16), progress=False)
        chances = {"p_optimum": p[h.optimal].sum(), "feasible_share": p[h.feasible].sum()}
        return {"evaluations": run.evaluations, "angles": compact(run.angles, 9), **chances}


@dataclass(frozen=True, eq=False)
class CurveTask(HardwareTask):
    """Like `NoisyTask`, but for every error rate: `ErrorCurve.from_trace` reads the row's `trace`.

    `most_errors` and `trajectories` go to `error_curve`. The row's `p_optimum` is free of errors.
    """

    most_errors: int = 8
    trajectories: int = 100

    def _settings(self) -> Row:
        return {
            "most_errors": whole("most_errors", self.most_errors, low=0, high=MAX_ERRORS),
            "trajectories": whole("trajectories", self.trajectories, low=1, high=MAX_TRAJECTORIES),
        }

    def perform(self) -> Row:
        h, run, gates = self._compiled()
        curve = error_curve(gates, h.optimal, **self._settings(), seed=int(self.key, 16))
        trace = _listed(np.hstack(curve))
        return {"evaluations": run.evaluations, "p_optimum": curve.chances[0], "trace": trace}


@dataclass(frozen=True, eq=False)
class CountTask(HardwareTask):
    """Count the gates of the circuit of `task`. The row's `trace` is a `GateCount`."""

    with_beta2: bool = False

    def _settings(self) -> Row:
        return {"count_only": True, "with_beta2": switch("with_beta2", self.with_beta2)}

    def peak_bytes(self) -> float:
        return 1e8

    def perform(self) -> Row:
        problem, chosen = self.task.instance, self.task.chosen
        circuit: Row = {
            "hardware": self.hardware,
            "depth": self.task.depth,
            "mixer": chosen.mixer,
            "initial_state": chosen.initial_state,
            "with_beta2": self.with_beta2,
            "native": self.native,
        }
        if isinstance(problem, Instance):
            penalty = chosen.penalty or "linear"
            counts = count_gates(problem, self.task.encoding, penalty=penalty, **circuit)
        else:
            h = copy.copy(problem) if isinstance(problem, Hamiltonian) else problem.hamiltonian()
            h = h.reweighted(chosen)
            counts = count_term_gates(h.dims, h.terms, priors=h.priors, **circuit)
        return {"evaluations": 0, "trace": _listed(counts)}


def _listed(numbers: Iterable[float]) -> str:
    return "[" + ",".join(f"{x:.0f}" if x % 1 == 0 else f"{x:.6g}" for x in numbers) + "]"
