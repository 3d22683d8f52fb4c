"""The paper's experiments. The notebooks of the figures build the same tasks in sight."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd

from evq.errors import InputError, finite, instance_of, one_of, sequence, whole
from evq.problem.generator import random_instance
from evq.problem.instance import Instance
from evq.quantum.encoding import ENCODINGS, PENALTIES, encode
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.metrics import uniform_metrics
from evq.quantum.mixers import Mixer
from evq.quantum.optimizers import Optimizer
from evq.quantum.protocols import Protocol
from evqlab.study import ascending
from evqlab.study import numbered as numbered  # Released here.
from evqlab.study.tasks import Task

Instances = Sequence[Instance]


def powell_limit(budget: int, iterations: str = "evaluations") -> dict[str, Any]:
    """Stop the optimiser after some iterations.

    Args:
        budget: How many.
        iterations: What one is: "evaluations", or "maxiter" for the optimiser's own count, which
            for Powell's method is of whole sweeps.

    Returns:
        Keywords for `Task`.

    >>> powell_limit(200)
    {'budget': 200}
    """
    budget = whole("budget", budget, low=1)
    if one_of("iterations", iterations, ("evaluations", "maxiter")) == "evaluations":
        return {"budget": budget}
    return {"budget": None, "options": {"optimizer_options": {"maxiter": budget}}}


def run_settings(
    budget: int,
    iterations: str,
    penalty: str = "linear",
    optimizer: Optimizer = "powell",
    mixer: Mixer = "spin",
) -> dict[str, Any]:
    """Return the fields of a `Task` for the paper's protocol, with some of its parts replaced.

    The paper's own parts add no option, so that its runs keep their keys.

    Args:
        budget: As in `powell_limit`.
        iterations: As in `powell_limit`.
        penalty: The form of the penalty in the circuit.
        optimizer: A name or a function, as in `evq.Protocol`.
        mixer: Likewise.

    Returns:
        Keywords for `Task`.

    >>> run_settings(200, "evaluations", "rounded_each", "spsa")
    {'budget': 200, 'options': {'penalty': 'rounded_each', 'optimizer': 'spsa'}}
    """
    settings = powell_limit(budget, iterations)
    changes = _changed_parts(optimizer, mixer)
    if one_of("penalty", penalty, PENALTIES) != "linear":
        changes = {"penalty": penalty, **changes}
    if changes:
        settings["options"] = settings.get("options", {}) | changes
    return settings


def protocol_note(optimizer: Optimizer, mixer: Mixer) -> str:
    """Name an optimiser or a mixer that is not the paper's.

    Args:
        optimizer: A name or a function.
        mixer: A name or a function.

    Returns:
        A further line for a figure's title, or "".

    >>> protocol_note("spsa", "ring").strip(), protocol_note("powell", "spin")
    ('optimizer: spsa, mixer: ring', '')
    """
    notes = []
    for part, choice in _changed_parts(optimizer, mixer).items():
        name = getattr(choice, "__name__", type(choice).__name__) if callable(choice) else choice
        notes.append(f"{part}: {name}")
    return "\n" + ", ".join(notes) if notes else ""


def _changed_parts(optimizer: Optimizer, mixer: Mixer) -> dict[str, Any]:
    chosen, paper = vars(Protocol(optimizer=optimizer, mixer=mixer)), vars(Protocol())
    return {part: chosen[part] for part in ("optimizer", "mixer") if chosen[part] != paper[part]}


def penalty_note(alpha: float, penalty: str) -> str:
    """Name a penalty that is not the paper's.

    Args:
        alpha: Its weight.
        penalty: Its form.

    Returns:
        A further line for a figure's title, or "".

    >>> penalty_note(20, "linear").strip(), penalty_note(10, "linear")
    ('with the "linear" penalty at α = 20', '')
    """
    if (alpha, penalty) == (Setup.alpha, "linear"):
        return ""
    return f'\nwith the "{penalty}" penalty at α = {alpha:g}'


@dataclass(frozen=True)
class Setup:
    """Scale, sizes and readings. The defaults are the published study; see docs/notebooks.md.

    Attributes:
        seed: Decides the instances and the runs.
        instances: How many are drawn of each size.
        repeats: The runs for each instance, encoding and depth.
        depths: The numbers of layers.
        budget: The evaluations of a run.
        shots: The shots of an evaluation.
        alpha: The weight of the penalty.
        convergence_depth: The depth in Figure 4.
        convergence_budget: The budget there.
        bi_vehicles: The vehicles of the bi-directional class.
        bi_steps: Its steps of time.
        bi_trips: Its trips.
        bi_levels: Its charging levels.
        uni_vehicles: The vehicles of the uni-directional class.
        uni_steps: Its steps of time.
        uni_trips: Its numbers of trips.
        uni_levels: Its charging levels.
        demands: As in `evq.random_instance`.
        initial: Likewise.
        trip_times: Likewise.
        iterations: As in `powell_limit`.
    """

    seed: int = 0
    instances: int = 10
    repeats: int = 10
    depths: Sequence[int] = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10)
    budget: int = 200
    shots: int = 256
    alpha: float = 10.0
    convergence_depth: int = 3
    convergence_budget: int = 1000
    bi_vehicles: int = 3
    bi_steps: int = 2
    bi_trips: int = 2
    bi_levels: Sequence[int] = (-1, 0, 1)
    uni_vehicles: int = 2
    uni_steps: int = 3
    uni_trips: Sequence[int] = (2, 3, 4)
    uni_levels: Sequence[int] = (0, 1)
    demands: str = "continuous"
    initial: float = 2.0
    trip_times: str = "any"
    iterations: str = "evaluations"

    def __post_init__(self) -> None:
        whole("seed", self.seed, low=0)
        for count in ("instances", "repeats", "budget", "shots", "convergence_budget"):
            object.__setattr__(self, count, whole(count, getattr(self, count), low=1))
        for name, low in (("depths", 1), ("uni_trips", 0)):
            object.__setattr__(self, name, ascending(name, getattr(self, name), low))
        for name in ("bi_levels", "uni_levels"):
            object.__setattr__(self, name, tuple(sequence(name, getattr(self, name))))
        one_of("iterations", self.iterations, ("evaluations", "maxiter"))

    @classmethod
    def from_parameters(cls, namespace: Mapping[str, Any]) -> "Setup":
        """Make the setup that a notebook describes.

        Args:
            namespace: The notebook's `globals()`. What they omit keeps its default.

        Returns:
            The setup.

        >>> Setup.from_parameters({"alpha": 20, "output": "there"}) == Setup(alpha=20)
        True
        """
        names = [field.name for field in fields(cls)]
        return cls(**{name: namespace[name] for name in names if name in namespace})

    def draw(self, vehicles: int, steps: int, trips: int, levels: Sequence[int]) -> Instances:
        """Draw instances of one size.

        Args:
            vehicles: How many vehicles each has.
            steps: Its steps of time.
            trips: Its trips.
            levels: Its charging levels.

        Returns:
            As many instances as the setup asks for.
        """
        readings: dict[str, Any] = {
            "demands": self.demands,
            "initial": self.initial,
            "trip_times": self.trip_times,
        }
        return [
            random_instance(vehicles, steps, trips, levels, (self.seed, number), **readings)
            for number in range(self.instances)
        ]

    def bidirectional(self, trips: int | None = None) -> Instances:
        """Draw the bi-directional class.

        Args:
            trips: How many each instance has; by default `bi_trips`.

        Returns:
            The instances.
        """
        trips = self.bi_trips if trips is None else trips
        return self.draw(self.bi_vehicles, self.bi_steps, trips, self.bi_levels)

    def unidirectional(self, trips: int) -> Instances:
        """Draw the uni-directional class.

        Args:
            trips: How many each instance has.

        Returns:
            The instances.
        """
        return self.draw(self.uni_vehicles, self.uni_steps, trips, self.uni_levels)


def plan(
    setup: Setup,
    instances: Instances,
    depths: Sequence[int],
    *,
    protocol: str = "paper",
    options: Mapping[str, Any] | None = None,
    keep_trace: bool = False,
    budget: int | Literal["setup"] | None = "setup",
    shots: int | Literal["setup"] | None = "setup",
    alpha: float | Literal["setup"] = "setup",
    seed: int | Literal["setup"] = "setup",
) -> pd.DataFrame:
    """Plan a task for each instance, encoding, depth and repeat.

    Args:
        setup: Gives the repeats, and each of the last four arguments that is "setup".
        instances: The fleets.
        depths: The numbers of layers.
        protocol: As in `Task`.
        options: Likewise.
        keep_trace: Likewise.
        budget: Likewise.
        shots: Likewise.
        alpha: Likewise.
        seed: Likewise.

    Returns:
        A table for `Study.sweep`, with the columns `number`, `trips` and `task`.
    """
    instance_of("setup", setup, Setup)
    given = {"budget": budget, "shots": shots, "alpha": alpha, "seed": seed}
    settings: dict[str, Any] = {
        k: getattr(setup, k) if v == "setup" else v for k, v in given.items()
    }
    settings |= {"protocol": protocol, "options": options or {}, "keep_trace": keep_trace}
    grid = product(_cases(instances), sequence("depths", depths), range(setup.repeats))
    return pd.DataFrame(
        {
            "number": number,
            "trips": len(instance.trips),
            "task": Task(instance, encoding, depth, repeat, **settings),
        }
        for (number, instance, encoding), depth, repeat in grid
    )


def bidirectional_plan(setup: Setup) -> pd.DataFrame:
    """Plan the tasks of the paper's Figures 3 and 5.

    Args:
        setup: The scale and sizes.

    Returns:
        A table like that of `plan`.
    """
    limit = powell_limit(instance_of("setup", setup, Setup).budget, setup.iterations)
    return plan(setup, setup.bidirectional(), setup.depths, **limit)


def convergence_plan(setup: Setup) -> pd.DataFrame:
    """Plan the tasks of the paper's Figure 4.

    Args:
        setup: The scale and sizes.

    Returns:
        A table like that of `plan`.
    """
    limit = powell_limit(instance_of("setup", setup, Setup).convergence_budget, setup.iterations)
    return plan(setup, setup.bidirectional(), [setup.convergence_depth], keep_trace=True, **limit)


def unidirectional_plan(setup: Setup) -> pd.DataFrame:
    """Plan the tasks of the paper's Figure 6.

    Args:
        setup: The scale and sizes.

    Returns:
        A table like that of `plan`.
    """
    limit = powell_limit(instance_of("setup", setup, Setup).budget, setup.iterations)
    plans = [plan(setup, setup.unidirectional(r), setup.depths, **limit) for r in setup.uni_trips]
    return pd.concat(plans, ignore_index=True)


def chance(setup: Setup, instances: Instances) -> pd.DataFrame:
    """Work out what uniform sampling scores.

    Args:
        setup: Gives the shots and the weight of the penalty.
        instances: The fleets.

    Returns:
        A row for each instance and encoding. A spread is the standard deviation between runs.
    """
    alpha, shots = instance_of("setup", setup, Setup).alpha, setup.shots
    return pd.DataFrame(
        {"number": number, **_chance_of(instance, encoding, finite("alpha", alpha, low=0), shots)}
        for number, instance, encoding in _cases(instances)
    )


def unidirectional_chance(setup: Setup) -> pd.DataFrame:
    """Work out what uniform sampling scores on the uni-directional class.

    Args:
        setup: The scale and sizes.

    Returns:
        A table like that of `chance`.
    """
    counts = instance_of("setup", setup, Setup).uni_trips
    return pd.concat([chance(setup, setup.unidirectional(r)) for r in counts], ignore_index=True)


def lowest_so_far(traces: Sequence[np.ndarray], length: int) -> np.ndarray:
    """Follow the lowest estimate of each run.

    Args:
        traces: Each run's estimates.
        length: For how many evaluations. A shorter run keeps its last value.

    Returns:
        A row for each run.
    """
    length, traces = whole("length", length, low=1), sequence("traces", traces)
    if not traces or not all(np.ndim(trace) == 1 and len(trace) for trace in traces):
        raise InputError("traces: must be one or more lists of estimates, none of them empty")
    padded = [np.pad(trace[:length], (0, max(0, length - len(trace))), "edge") for trace in traces]
    return np.minimum.accumulate(padded, axis=1)


def _cases(instances: Instances) -> list[tuple[int, Instance, str]]:
    checked = [instance_of("instances", i, Instance) for i in sequence("instances", instances)]
    return [(*pair, encoding) for pair in enumerate(checked) for encoding in ENCODINGS]


@lru_cache(maxsize=512)
def _chance_of(instance: Instance, encoding: str, alpha: float, shots: int) -> dict[str, Any]:
    h = encode(instance, encoding, alpha)
    return {
        "trips": len(instance.trips),
        "encoding": encoding,
        "states": h.size,
        "optimal_share": h.optimal.mean(),
        **uniform_metrics(h, shots)._asdict(),
        "mean_gap_spread": h.energies.std() / np.sqrt(shots),
        "min_gap_spread": _spread_of_least(h, shots),
    }


def _spread_of_least(h: Hamiltonian, shots: int) -> float:
    is_least = -np.diff((1 - np.arange(h.size + 1) / h.size) ** shots)
    energies = np.sort(h.energies)
    return float(np.sqrt(is_least @ (energies - is_least @ energies) ** 2))
