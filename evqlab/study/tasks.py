"""One run of a sweep: its inputs, its key, and how it becomes a row of results."""

import copy
import json
import math
import platform
import time
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from evq.errors import InputError, finite, one_of, positive, real_array, sequence, switch, whole
from evq.problem.instance import Instance
from evq.problem.instance_json import instance_to_dict, save_instance
from evq.quantum.encoding import (
    PENALTIES,
    FleetHamiltonian,
    FleetProblem,
    encode,
    log10_states,
    site_counts,
)
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.memory import BYTES_PER_STATE, check_fits
from evq.quantum.metrics import metrics
from evq.quantum.mixers import FixedMixer, fixed_mixer
from evq.quantum.optimizers import check_options
from evq.quantum.protocols import PROTOCOL_NAMES, PROTOCOLS, Protocol
from evq.quantum.qaoa import Run, checked_sizes, run_qaoa
from evq.quantum.simulator import estimate_energy
from evq.values import Value, frozen_copy, same
from evqlab.study import annealing
from evqlab.study._user_code import UserCode
from evqlab.study.keys import (
    as_json,
    changed_defaults,
    digest,
    digest_arrays,
    frozen,
    frozen_optimizer,
    hash_of,
    key_text_of,
    limits_were_disobeyed,
    step_was_ignored,
)

MODEL_VERSION = 1
"""Raise this when the code would give the same task another result, so that no row is reused."""

MAX_COUNT = 2**63 - 1
"""What a column of whole numbers holds."""

_ANNEALING_OPTIONS = ("penalty", "penalty_scale", "temperatures")

Row = dict[str, Any]


@typing.runtime_checkable
class AnyTask(typing.Protocol):
    """What a sweep asks of a task. It must also survive pickling, to reach a worker."""

    @property
    def key(self) -> str:
        """A `digest` of all that decides the result."""

    @property
    def inputs(self) -> Row:
        """The table's columns from `model` to `repeat`."""

    def perform(self) -> Row:
        """Run, and return the columns from `evaluations` on. The others may be left out."""

    def peak_bytes(self) -> float:
        """Count the memory that `perform` needs; raise `InputError` if that is past the limit."""

    def save_files(self, folder: Path) -> None:
        """Write what the `instance` column names. A sweep calls this once for each name."""


@typing.runtime_checkable
class Recipe(typing.Protocol):
    """A Hamiltonian that is only described, so that a task is cheap to name and to send."""

    @property
    def digest(self) -> str:
        """Twelve digits that name all that decides the Hamiltonian."""

    @property
    def dims(self) -> tuple[int, ...]:
        """The levels of its sites."""

    def protocol(self, protocol: str | Protocol, depth: int, **parts: Any) -> Protocol:
        """Answer as the Hamiltonian would."""

    def hamiltonian(self) -> Hamiltonian:
        """Build it."""

    def __hash__(self) -> int:
        """Let what was built from it be cached."""


class Keyed(Value):
    """What every kind of task shares. Each sets `key_text` and `_inputs` when it is made."""

    if typing.TYPE_CHECKING:
        key_text: str
        _inputs: Row

    def __post_init__(self) -> None:
        raise NotImplementedError

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "key_text" not in state:  # An earlier release pickled it.
            self.__post_init__()

    @property
    def inputs(self) -> Row:
        """The table's columns, in one canonical form, so that 10 and 10.0 give one key."""
        return dict(self._inputs)

    @property
    def key(self) -> str:
        """The name under which the result is stored. It starts the SHA-256 of `key_text`."""
        return hash_of(self.key_text, 16)


@dataclass(frozen=True, eq=False)
class Task(Keyed):
    """Describe one run for `sweep`. It is a plain value, which holds all that decides the result.

    With `protocol="annealing"`, `budget` counts each chain's evaluations and `shots` the chains.
    Its options are `penalty`, `penalty_scale` and `temperatures`.

    Args:
        instance: An `Instance`, or a `Hamiltonian` of your own.
        encoding: As in `encode`. For a Hamiltonian, any label.
        depth: As in `run_qaoa`.
        repeat: Tells runs apart that are otherwise alike.
        seed: Does so too, for a whole study.
        alpha: As in `encode`. Leave it out for a Hamiltonian.
        protocol: As in `run_qaoa`, or "annealing".
        budget: As in `run_qaoa`.
        shots: As in `run_qaoa`.
        options: Further keywords of `run_qaoa`. A function as `mixer` or `optimizer` is frozen as
            it is now, with the values that it reads.
        keep_trace: Whether to store the objective at every evaluation.

    Attributes:
        chosen: The `Protocol` that runs, with the options applied. For annealing, its penalty.
        key_text: The text that `key` is hashed from.
        former_keys: Keys under which a release may have stored a wrong result for this task.

    >>> task = Task(Hamiltonian((2, 3), [5, 4, 3, 2, 1, 6]), "mine", depth=2)
    >>> task.key_text[:70]
    '[{"alpha": null, "budget": 200, "depth": 2, "encoding": "mine", "insta'
    """

    instance: Instance | Hamiltonian | Recipe
    encoding: str
    depth: int
    repeat: int = 0
    seed: int = 0
    alpha: float = 10.0
    protocol: str | Protocol = "paper"
    budget: int | None = 200
    shots: int | None = 256
    options: Mapping[str, Any] = field(default_factory=dict)
    keep_trace: bool = False

    if typing.TYPE_CHECKING:  # These follow from the fields, and are not fields themselves.
        chosen: Protocol = field(init=False)
        key_text: str = field(init=False)
        former_keys: tuple[str, ...] = field(init=False)
        _behaviour: str | None = field(init=False)
        _temperatures: tuple[float, float] | None = field(init=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "former_keys" not in state:  # An earlier release pickled it, perhaps with a wrong key.
            self.__post_init__()

    def __post_init__(self) -> None:
        problem, columns, dims = self._problem()
        if not isinstance(self.options, Mapping):
            raise InputError(f"options: must be a dict, got {self.options!r}")
        protocol, options = _with_frozen_optimizer(self.protocol, self.options)
        options = frozen(options, dims)
        depth, budget, shots = checked_sizes(self.depth, self.budget, self.shots)
        name, stated = _name_and_options(protocol, options, problem, depth, dims)
        inputs = {
            "model": MODEL_VERSION,
            **columns,
            "depth": depth,
            "protocol": name,
            "options": as_json(stated),
            "budget": budget and whole("budget", budget, high=MAX_COUNT),
            "shots": shots,
            "seed": whole("seed", self.seed, low=0),
            "repeat": whole("repeat", self.repeat, low=0, high=MAX_COUNT),
        }
        if name == "annealing":
            parts = frozen(_annealing_parts(inputs, stated), dims)
            chosen = Protocol(penalty=parts["penalty"], penalty_scale=parts["penalty_scale"])
        else:
            start = _checked_start(stated.get("start"))
            chosen = problem.protocol(name, depth, **{k: stated[k] for k in stated if k != "start"})
            if callable(chosen.optimizer) or callable(chosen.mixer):
                chosen = _pinned(chosen, dims)  # A subclass's `protocol` may have put them in.
            check_options(chosen.optimizer, chosen.optimizer_options)
            parts = {"start": start, **vars(chosen)}

        # The columns name a protocol and a Hamiltonian. The key also covers what those stand for.
        unstated = changed_defaults(name, parts, stated)
        if unstated or set(stated) - {"mixer", "start"}:
            unstated |= _terms_of(self.instance)
        if name in ("paper", "ramp") and limits_were_disobeyed(parts, budget, shots):
            unstated["limits"] = "obeyed"
        named = [inputs, switch("keep_trace", self.keep_trace)]
        former_text = key_text_of([*named, unstated] if unstated else named)
        corrections = {}
        if name != "annealing" and step_was_ignored(parts):
            corrections["eps"] = "obeyed"
        if isinstance(problem, Hamiltonian) and _overrides_evq(problem):
            corrections["behaviour"] = _behaviour(problem, chosen, depth)
        vars(self).update(
            instance=copy.copy(problem) if isinstance(problem, Hamiltonian) else self.instance,
            options=options,
            chosen=chosen,
            protocol=protocol,
            key_text=key_text_of([*named, unstated | corrections]) if corrections else former_text,
            former_keys=(hash_of(former_text, 16),) if corrections else (),
            _behaviour=corrections.get("behaviour"),
            _inputs=inputs,
            _temperatures=parts.get("temperatures"),
        )

    def _problem(self) -> tuple[FleetProblem | Hamiltonian | Recipe, Row, list[int]]:
        """Return the problem, the columns that name it, and the dimensions of its sites."""
        problem, label, alpha = self.instance, self.encoding, finite("alpha", self.alpha, low=0)
        if isinstance(problem, Instance):
            dims = [d for d, count in site_counts(problem, label) if count]
            columns = {"instance": instance_id(problem), "encoding": label, "alpha": alpha}
            return FleetProblem(problem, label, alpha), columns, dims
        if not isinstance(problem, Hamiltonian | Recipe):
            kind = type(problem).__name__
            raise InputError(f"instance: must be an evq.Instance or Hamiltonian, got a {kind}")
        if not (isinstance(label, str) and label.isprintable() and label):
            raise InputError(f"encoding: must be a label of one line, got {label!r}")
        built_in_alpha = problem.alpha if isinstance(problem, FleetHamiltonian) else None
        if alpha not in (Task.alpha, built_in_alpha):
            raise InputError("alpha: a Hamiltonian holds its penalty already; leave alpha out")
        name = _hamiltonian_id(problem) if isinstance(problem, Hamiltonian) else problem.digest
        columns = {"instance": name, "encoding": label, "alpha": built_in_alpha}
        return problem, columns, [*problem.dims]

    def _content(self) -> tuple[Any, ...]:
        return self.key_text, self.instance

    @property
    def has_user_code(self) -> bool:
        """Whether the run calls an optimiser or a kind of problem that is not evq's."""
        return callable(self.chosen.optimizer) or not _is_evqs(type(self.instance))

    @property
    def run_seed(self) -> int:
        """The `seed` that makes `run_qaoa` repeat this run."""
        return int(digest(self.inputs, 16), 16)

    def peak_bytes(self) -> float:
        """Count the memory that the run needs, and refuse it if that is too much.

        Returns:
            The bytes at the run's peak.
        """
        check_fits(self.log10_states)
        return BYTES_PER_STATE * 10**self.log10_states

    @property
    def log10_states(self) -> float:
        """The size of the state, as a logarithm, since a real fleet's would overflow a float."""
        if isinstance(self.instance, Instance):
            return log10_states(self.instance, self.encoding)
        return sum(map(math.log10, self.instance.dims))

    def save_files(self, folder: Path) -> None:
        """Save the instance, under the name that the table gives it.

        Args:
            folder: Where to save it.
        """
        if isinstance(self.instance, Instance):
            save_instance(self.instance, folder / f"{self.inputs['instance']}.json")

    def hamiltonian(self) -> Hamiltonian:
        """Build the problem's Hamiltonian. An infeasible one is refused.

        Returns:
            The Hamiltonian on which the run is scored.
        """
        if isinstance(self.instance, Hamiltonian):
            h = copy.copy(self.instance)  # What it caches must not pile up in the tasks.
            if self._behaviour and self._behaviour != _behaviour(h, self.chosen, self.depth):
                raise InputError(
                    f"instance: this {type(h).__name__} no longer behaves as it did when the task "
                    "was made; make the task again"
                )
        elif isinstance(self.instance, Instance):
            h = _encoded(self.instance, self.encoding, self.inputs["alpha"])
        else:
            h = _built(self.instance)
        _ = h.optimum
        return h

    def run(self, h: Hamiltonian | None = None, backend: str = "fast") -> Run:
        """Make the task's QAOA run, shot for shot.

        Args:
            h: The result of `hamiltonian()`, if you have it already.
            backend: As in `run_qaoa`.

        Returns:
            The run behind the task's row.
        """
        if self.protocol == "annealing":
            raise InputError("protocol: annealing is classical, and has no circuit to run")
        h = self.hamiltonian() if h is None else h
        sizes = self.depth, self.chosen, self.budget, self.shots, self.run_seed
        return run_qaoa(h, *sizes, start=self.options.get("start"), backend=backend)

    @property
    def _stores_angles(self) -> bool:
        """Fixed angles follow from the inputs. Released kinds of row hold them all the same."""
        return self.chosen.schedule != "fixed" or isinstance(self.instance, Instance | Hamiltonian)

    def perform(self) -> Row:
        """Run, and score the final shots.

        Returns:
            The table's columns from `evaluations` on.
        """
        h, budget, shots = self.hamiltonian(), self.inputs["budget"], self.inputs["shots"]
        load_kernels()
        began = time.perf_counter()
        if self._temperatures:
            driver = h.reweighted(self.chosen)
            samples = annealing.anneal(driver, budget, shots, self.run_seed, self._temperatures)
            outcome = {"evaluations": budget, "p_optimum": float(h.optimal[samples].mean())}
        else:
            run = self.run(h)
            samples = run.samples
            outcome = {
                "evaluations": run.evaluations,
                "p_optimum": float(run.probabilities[h.optimal].sum()),
                "angles": compact(run.angles, 9) if self._stores_angles else None,
                "trace": compact(run.trace, 2) if self.keep_trace else None,
            }
        seconds = round(time.perf_counter() - began, 5)
        return {**outcome, **metrics(h, samples)._asdict(), "seconds": seconds}


@dataclass(frozen=True, eq=False)
class DerivedTask(Keyed):
    """A task that does something else with the run of `task`, under settings of its own."""

    task: Task

    def _name(self, settings: Row, named: list[Any]) -> None:
        """Show `settings` among the row's options, and key it by `task` and all in `named`."""
        inputs = self.task.inputs
        inputs["options"] = as_json(json.loads(inputs["options"]) | settings)
        vars(self).update(_inputs=inputs, key_text=key_text_of([self.task.key, *named]))

    def _content(self) -> tuple[Any, ...]:
        return self.key_text, self.task

    def save_files(self, folder: Path) -> None:
        """Save the instance, under the name that the table gives it.

        Args:
            folder: Where to save it.
        """
        self.task.save_files(folder)


def user_code_in(task: AnyTask) -> list[UserCode]:
    """List the user's optimiser and its frozen options, in `task` or in the run that it wraps."""
    run = getattr(task, "task", task)
    if not isinstance(run, Task):
        return []
    parts = run.chosen.optimizer, *run.chosen.optimizer_options.values()
    return [part for part in parts if isinstance(part, UserCode)]


def _with_frozen_optimizer(
    protocol: str | Protocol, options: Mapping[str, Any]
) -> tuple[str | Protocol, Row]:
    """Freeze a user's optimiser and its options, whether `protocol` or `options` holds them."""
    base = protocol if isinstance(protocol, Protocol) else PROTOCOLS["paper"]
    optimizer = options.get("optimizer", base.optimizer)
    stated = frozen_optimizer(optimizer, options.get("optimizer_options", {}))
    options = {name: stated.get(name, value) for name, value in options.items()}
    if isinstance(protocol, Protocol) and callable(protocol.optimizer):
        protocol = replace(base, **frozen_optimizer(base.optimizer, base.optimizer_options))
    return protocol, options


def _pinned(protocol: Protocol, dims: Sequence[int]) -> Protocol:
    """Freeze the functions in `protocol` that are not frozen yet."""
    parts = frozen_optimizer(protocol.optimizer, protocol.optimizer_options)
    if not isinstance(protocol.mixer, FixedMixer):
        parts["mixer"] = fixed_mixer(dims, protocol.mixer)
    return replace(protocol, **parts)


def _is_evqs(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in ("evq", "evqlab", "builtins")


def _overrides_evq(h: Hamiltonian) -> bool:
    """Tell whether a user has replaced something of evq's that decides a run or its score."""
    if {"protocol", "reweighted"} & vars(h).keys():
        return True
    if _is_evqs(type(h)):
        return False
    derived = {"energy_scale", "optimum", "optimal"}
    deciding = {"protocol", "reweighted", "__getattribute__", *derived}
    if any(deciding & vars(kind).keys() for kind in type(h).__mro__ if not _is_evqs(kind)):
        return True
    afresh = copy.copy(h)  # Its `__init__` may have put a value in place of a derived one.
    stored = {name: vars(afresh).pop(name) for name in derived & vars(h).keys()}
    return not all(same(value, getattr(afresh, name)) for name, value in stored.items())


def _behaviour(h: Hamiltonian, chosen: Protocol, depth: int) -> str:
    """Name all that a run gets from `h`, by asking as the run would. No code needs to be read."""
    h = copy.copy(h)
    protocol = _pinned(h.protocol(chosen, depth), h.dims)
    driver = copy.copy(h.reweighted(protocol))
    circuit = [_hamiltonian_id(driver), _terms_of(driver), driver.priors, driver.energy_scale]
    score = [h.optimum, digest_arrays([h.optimal])] if h.feasible.any() else []
    return digest(frozen_copy([vars(chosen), vars(protocol), circuit, score]), 16)


def _name_and_options(
    protocol: str | Protocol,
    options: Row,
    problem: FleetProblem | Hamiltonian | Recipe,
    depth: int,
    dims: list[int],
) -> tuple[str, Row]:
    """Spell a protocol for a table: by its name, or else by how it differs from the paper's."""
    if not isinstance(protocol, Protocol):
        return one_of("protocol", protocol, [*PROTOCOL_NAMES, "annealing"]), options
    for name in PROTOCOLS:
        if protocol == problem.protocol(name, depth):
            return name, options
    paper = vars(PROTOCOLS["paper"])
    changes = {
        part: value for part, value in vars(protocol).items() if not same(value, paper[part])
    }
    return "paper", frozen(changes, dims) | options


def _checked_start(start: Any) -> Any:
    if start is not None and not np.isfinite(real_array("start", start)).all():
        raise InputError("start: must be finite, not NaN or infinity")
    return start


def _annealing_parts(inputs: Row, options: Row) -> Row:
    if not (inputs["budget"] and inputs["shots"]):
        raise InputError("protocol: annealing needs a budget and shots")
    penalty = annealing.ANNEALING_PENALTY
    parts: Row = {"penalty": penalty.penalty, "penalty_scale": penalty.penalty_scale}
    parts["temperatures"] = annealing.TEMPERATURES
    parts |= {one_of("annealing option", k, _ANNEALING_OPTIONS): v for k, v in options.items()}
    one_of("penalty", parts["penalty"], PENALTIES)
    positive("penalty_scale", parts["penalty_scale"])
    cooling = [positive("temperatures", t) for t in sequence("temperatures", parts["temperatures"])]
    if len(cooling) != 2:
        raise InputError(f"temperatures: must be a first and a last, got {cooling}")
    return parts


def _hamiltonian_id(h: Hamiltonian) -> str:
    """Name a Hamiltonian by its content. A fleet counts too, since its penalty may be reshaped."""
    content: list[Any] = [h.dims, digest_arrays([h.energies, h.feasible])]
    if isinstance(h, FleetHamiltonian):
        content.append([instance_id(h.instance), h.encoding, h.alpha, h.penalty])
    elif any(len(set(prior)) > 1 for prior in h.priors):
        content.append(h.priors)
    if h.added:  # How an addition is split decides the circuit's penalty and its gates.
        content += ([[s, str(t.dtype), digest_arrays([t])] for s, t in part] for part in h.added)
    return digest(content, 12)


def _terms_of(problem: Instance | Hamiltonian | Recipe) -> Row:
    """Say how a user split their H into terms. An instance or a recipe decides its own."""
    if isinstance(problem, FleetHamiltonian) or not isinstance(problem, Hamiltonian):
        return {}
    terms = copy.copy(problem).terms
    return {"terms": sorted([sites, digest_arrays([table])] for sites, table in terms)}


@lru_cache(maxsize=256)
def instance_id(instance: Instance) -> str:
    """Name an instance by its content."""
    return digest(instance_to_dict(instance), 12)


def perform(task: AnyTask) -> Row:
    """Run the task, and return its whole row."""
    model = task.inputs["model"]
    if model != MODEL_VERSION:
        raise InputError(f"model: this worker has version {MODEL_VERSION}, not {model}")
    return {"key": task.key, **task.inputs, **task.perform(), "cpu": processor()}


@cache
def processor() -> str:
    """Name this machine's processor."""
    cpuinfo = Path("/proc/cpuinfo")
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


_encoded = lru_cache(maxsize=1)(encode)


@lru_cache(maxsize=1)
def _built(recipe: Recipe) -> Hamiltonian:
    return recipe.hamiltonian()


@cache
def load_kernels() -> None:
    """Keep compilation out of the first run's time."""
    estimate_energy(Hamiltonian([2], [0, 1]), [[0, 0, 0]])


def compact(values: np.ndarray, decimals: int) -> str:
    """Write JSON with fixed decimals, and more of them where numbers are small or hardly vary."""
    scales = np.abs(values).max(axis=0, initial=0)
    if values.ndim == 1 and values.size:
        scales = np.append(scales, np.ptp(values))
    decimals += int(-np.log10(np.min(scales, where=scales > 0, initial=1)))
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = values.round(decimals)
    kept = np.where(np.isfinite(rounded), rounded, values)
    return json.dumps(kept.tolist(), separators=(",", ":"))
