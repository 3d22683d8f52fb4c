"""Everything that the claims are judged on, for one setup."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from evq.errors import InputError, finite, instance_of, one_of, switch
from evq.problem.instance import Instance
from evq.quantum.encoding import ENCODINGS, FleetHamiltonian, encode
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.simulator import energy_and_gradient, estimate_energy
from evqlab.paper import experiments
from evqlab.paper.best_shot import best_shot_plan
from evqlab.paper.experiments import Setup
from evqlab.study.statistics import with_columns
from evqlab.study.tasks import Row, Task, compact, digest

LANDSCAPE_POINTS = 100
LANDSCAPE_MEASURES = ("mean_energy", "peak_energy", "gamma_slope", "beta_slope")
BEST_SHOT_REPEATS = 2
"""Of each instance and encoding, this many long runs are repeated to find their best shot."""


@dataclass(frozen=True)
class Evidence:
    """The tables that the claims are judged on. Each has the instance in its column `number`.

    Attributes:
        bi: The runs of Figure 3, with two-way charging.
        uni: The runs of Figure 6, with one-way charging.
        convergence: The long runs of Figure 4.
        bi_chance: What random guessing scores on the two-way fleets; see `experiments.chance`.
        uni_chance: The same on the one-way fleets.
        landscapes: What `landscape` measures, for each two-way fleet and encoding.
        equivalence: What `equivalence` finds, for each fleet.
        best_shots: Some of the long runs again, as `BestShot` rows, or None.
    """

    bi: pd.DataFrame
    uni: pd.DataFrame
    convergence: pd.DataFrame
    bi_chance: pd.DataFrame
    uni_chance: pd.DataFrame
    landscapes: pd.DataFrame
    equivalence: pd.DataFrame
    best_shots: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            if name != "best_shots" or self.best_shots is not None:
                with_columns(name, getattr(self, name), "number")


@dataclass(frozen=True)
class LandscapeTask:
    """Store what `landscape` measures as a row's `trace`, in the order of `LANDSCAPE_MEASURES`.

    Attributes:
        task: Names the fleet, the encoding and α. It is not run.
    """

    task: Task

    @property
    def inputs(self) -> Row:
        """The columns that describe the row."""
        return {**self.task.inputs, "protocol": "landscape"}

    @property
    def key(self) -> str:
        """The name under which the row is stored."""
        return digest(["landscape", LANDSCAPE_POINTS, self.task.key], 16)

    def peak_bytes(self) -> float:
        """Return the memory that `perform` needs."""
        return self.task.peak_bytes()

    def save_files(self, folder: Path) -> None:
        """Save the fleet.

        Args:
            folder: Where its JSON file goes.
        """
        self.task.save_files(folder)

    def perform(self) -> Row:
        """Return the measured columns."""
        began, task = time.perf_counter(), self.task
        measures = landscape(cast(Instance, task.instance), task.encoding, task.alpha)
        trace = compact(np.array([measures[name] for name in LANDSCAPE_MEASURES]), 9)
        return {"evaluations": 0, "trace": trace, "seconds": round(time.perf_counter() - began, 5)}


def gather(
    setup: Setup,
    sweep: Callable[[str, pd.DataFrame], pd.DataFrame],
    prefix: str = "",
    *,
    best_shots: bool = False,
) -> Evidence:
    """Collect the evidence on the paper's claims.

    Args:
        setup: The fleets, and how they are run.
        sweep: A function such as `Study().sweep`. It gets a table's name and a plan, and returns
            the results.
        prefix: What the names of the tables of runs begin with.
        best_shots: Whether to repeat some long runs, to find the best of all their shots.

    Returns:
        What `claims.judge` takes.
    """
    if not callable(sweep):
        raise InputError(f"sweep: must be a function such as Study().sweep, got {sweep!r}")
    prefix, best_shots = instance_of("prefix", prefix, str), switch("best_shots", best_shots)
    long_runs, bi_instances = experiments.convergence_plan(setup), setup.bidirectional()
    repeated = best_shot_plan(long_runs, BEST_SHOT_REPEATS)
    classes = [bi_instances, *map(setup.unidirectional, setup.uni_trips)]
    return Evidence(
        bi=sweep(f"{prefix}bidirectional", experiments.bidirectional_plan(setup)),
        uni=sweep(f"{prefix}unidirectional", experiments.unidirectional_plan(setup)),
        convergence=sweep(f"{prefix}convergence", long_runs),
        best_shots=sweep(f"{prefix}best_shots", repeated) if best_shots else None,
        bi_chance=experiments.chance(setup, bi_instances),
        uni_chance=experiments.unidirectional_chance(setup),
        landscapes=_stored_landscapes(bi_instances, setup.alpha, sweep),
        equivalence=pd.DataFrame(
            {"number": number, **equivalence(instance)}
            for instances in classes
            for number, instance in enumerate(instances)
        ),
    )


def guessed(evidence: Evidence) -> Evidence:
    """Replace each run by as many uniform guesses, which take no time.

    Args:
        evidence: What `gather` collected.

    Returns:
        A copy, in which a run's gaps are drawn with the exact mean and spread of guessing. Its
        shares are the means.
    """
    instance_of("evidence", evidence, Evidence)
    rng = np.random.default_rng(0)

    def guesses(runs: pd.DataFrame, chance: pd.DataFrame) -> pd.DataFrame:
        case = ["number", "trips", "encoding"]
        table = runs.filter([*case, "depth", "repeat", "shots", "evaluations"]).merge(
            chance, on=case
        )
        for gap in ("mean_gap", "min_gap"):
            table[gap] += table.get(f"{gap}_spread", 0) * rng.normal(size=len(table))
        return table.assign(seconds=math.nan)

    best = None
    if evidence.best_shots is not None:
        best = guesses(evidence.best_shots, evidence.bi_chance)
        missed = (1 - best.optimal_share) ** (best.shots * (best.evaluations + 1)).astype(float)
        best = best.assign(min_gap=0.0, feasible_share=1.0 * (rng.random(len(best)) >= missed))
    bi, convergence = (
        guesses(evidence.bi, evidence.bi_chance),
        guesses(evidence.convergence, evidence.bi_chance),
    )
    uni = guesses(evidence.uni, evidence.uni_chance)
    return replace(evidence, bi=bi, uni=uni, convergence=convergence, best_shots=best)


def landscape(instance: Instance, encoding: str, alpha: float) -> dict[str, float]:
    """Measure the peak, mean and root-mean-square slopes of the depth-1 landscape in (γ, β1).

    Args:
        instance: The fleet.
        encoding: "qubit" or "qudit".
        alpha: The weight of the penalty.

    Returns:
        `mean_energy`, `peak_energy`, `gamma_slope` and `beta_slope`. All but the peak come from
        random points. The ratio of the two slopes equals that of the root-mean-square frequencies.
    """
    instance_of("instance", instance, Instance)
    encoding, alpha = one_of("encoding", encoding, ENCODINGS), finite("alpha", alpha, low=0)
    return dict(_landscape(instance, encoding, alpha))


def equivalence(instance: Instance) -> dict[str, bool]:
    """Compare the two encodings of a fleet.

    Args:
        instance: The fleet.

    Returns:
        Whether their `dimensions` follow the paper's formulas, and whether they have the same
        feasible `schedules` at the same costs.
    """
    return dict(_equivalence(instance_of("instance", instance, Instance)))


def _stored_landscapes(
    instances: Sequence[Instance], alpha: float, sweep: Callable[[str, pd.DataFrame], pd.DataFrame]
) -> pd.DataFrame:
    plan = pd.DataFrame(
        {"number": number, "task": LandscapeTask(Task(instance, encoding, 1, alpha=alpha))}
        for number, instance in enumerate(instances)
        for encoding in ENCODINGS
    )
    rows = sweep("landscapes", plan)
    measures = pd.DataFrame(list(rows.trace), rows.index, list(LANDSCAPE_MEASURES))
    return rows[["number", "encoding"]].join(measures)


@lru_cache(maxsize=256)
def _landscape(instance: Instance, encoding: str, alpha: float) -> dict[str, float]:
    h = encode(instance, encoding, alpha)
    points = np.random.default_rng(0).uniform(0, 2 * math.pi, (LANDSCAPE_POINTS, 2))
    results = [energy_and_gradient(h, [[gamma, beta, 0]]) for gamma, beta in points]
    slopes = np.sqrt(np.mean([gradient[0] ** 2 for _, gradient in results], axis=0))
    return {
        "mean_energy": float(np.mean([energy for energy, _ in results])),
        "peak_energy": _peak(h, alpha),
        "gamma_slope": slopes[0],
        "beta_slope": slopes[1],
    }


def _peak(h: Hamiltonian, alpha: float) -> float:
    """Climb the slivers beside each γ at which whole penalties turn full circle."""
    width = 1 / (h.energies.std() or 1)

    def angles(point: np.ndarray) -> list[list[float]]:
        return [[point[0] * width, point[1], 0]]

    def downhill(point: np.ndarray) -> tuple[float, np.ndarray]:
        energy, gradient = energy_and_gradient(h, angles(point))
        return -energy, -gradient[0, :2] * [width, 1]

    end = 2 * math.pi / width
    circles = end * np.arange(min(int(alpha), 50) + 1) / max(alpha, 1)
    gammas = np.unique(np.add.outer(circles, [-1, 1]).clip(0, end))
    starts = np.array(list(product(gammas, np.arange(1, 12, 2) * math.pi / 6)))
    heights = [estimate_energy(h, angles(start), shots=None) for start in starts]
    climbs = (
        minimize(downhill, start, jac=True, method="L-BFGS-B", bounds=[(0, end), (None, None)])
        for start in starts[np.argsort(heights)[-3:]]
    )
    return -min(float(climb.fun) for climb in climbs)


@lru_cache(maxsize=256)
def _equivalence(instance: Instance) -> dict[str, bool]:
    qubit, qudit = (encode(instance, encoding) for encoding in ENCODINGS)
    vehicles, trips = len(instance.vehicles), len(instance.trips)
    charging = len(instance.levels) ** (vehicles * instance.steps)
    ratio = 2 ** (-trips * vehicles + trips * math.log2(vehicles + 1))
    sizes = (charging * 2 ** (vehicles * trips), charging * (vehicles + 1) ** trips)
    return {
        "dimensions": (qubit.size, qudit.size) == sizes
        and math.isclose(sizes[1] / sizes[0], ratio),
        "schedules": _feasible_costs(qubit) == _feasible_costs(qudit),
    }


def _feasible_costs(h: FleetHamiltonian) -> dict[tuple[bytes, bytes], float]:
    """Return the energy of each feasible schedule, under its levels and who serves which trip."""
    fleet, costs = h.instance, {}
    decoded = _decoded_states(h.encoding, h.dims, len(fleet.vehicles), tuple(fleet.levels))
    for index in np.flatnonzero(h.feasible).tolist():
        if index not in decoded:
            schedule = h.decode(index)
            decoded[index] = schedule.levels.tobytes(), schedule.serves.tobytes()
        costs[decoded[index]] = h.energies[index]
    return costs


@lru_cache(maxsize=16)
def _decoded_states(*shape: object) -> dict[int, tuple[bytes, bytes]]:
    """Return the states decoded so far. A state means the same in all fleets of one `shape`."""
    return {}
