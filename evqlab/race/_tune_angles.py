"""Fit a design's learnt angles to larger fleets, by factors on γ, β and the penalty's weight."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evq import InputError, Instance
from evq.errors import instance_of, positive, sequence, whole
from evq.files import PathLike
from evqlab.mps import MpsTask
from evqlab.race._design import Design
from evqlab.race._store import Store
from evqlab.race._timing import LEAST_PROBABILITY
from evqlab.study import Study, Task, ascending

FACTORS = (0.4, 0.55, 0.7, 0.85, 1.0, 1.15, 1.3, 1.45, 1.6)
WEIGHTS = (0.8, 0.9, 1.0, 1.1, 1.2, 1.3)
SUBSETS = 1000


class Setting(NamedTuple):
    """A depth, and the factors on the γ, the β and the penalty's weight that were learnt for it."""

    depth: int
    gamma: float
    beta: float
    weight: float


Grids = Mapping[str, Sequence[float]]
"""The values that each field of a `Setting` may take, ascending."""


@dataclass(frozen=True, eq=False)
class AngleTuning:
    """What `tune_angles` returns.

    Attributes:
        design: The design with the best depth, layers and weight, ready for a race.
        setting: That `depth`, and the factors `gamma`, `beta` and `weight` that made the rest.
        times: The layers to a solution, with a row for each setting tried and a column for each
            fleet.
    """

    design: Design
    setting: Setting
    times: pd.DataFrame

    def stability(self, left_out: int) -> pd.Series:
        """Choose again among the settings tried, 1,000 times, each time on fewer fleets.

        Args:
            left_out: How many random fleets each choice goes without.

        Returns:
            `same`, the share of the choices that agree with `setting`; and `loss`: on all the
            fleets, 95 % of the choices take at most that many times as long as it does.
        """
        logs, rng = np.log(self.times.to_numpy()), np.random.default_rng(0)
        fleets = logs.shape[1]
        kept = fleets - whole("left_out", left_out, low=0, high=fleets - 1)
        subsets = (rng.permutation(fleets)[:kept] for _ in range(SUBSETS))
        picks = np.array([_cost(logs[:, subset]).argmin() for subset in subsets])
        overall = _cost(logs)
        loss = np.exp(np.quantile(overall[picks], 0.95, method="higher") - overall.min())
        return pd.Series({"same": np.mean(picks == overall.argmin()), "loss": loss})


def tune_angles(
    design: Design,
    fleets: Iterable[Instance],
    depths: Iterable[int] = (4, 10, 20, 40),
    factors: Iterable[float] = FACTORS,
    weights: Iterable[float] = WEIGHTS,
    *,
    start: AngleTuning | None = None,
    budget: int = 50,
    bond: int = 6,
    study: Study | None = None,
    name: str = "tuning",
    output: PathLike = "output",
    workers: int | None = None,
) -> AngleTuning:
    """Scale the trained angles of `design` so that it needs the fewest layers to solve `fleets`.

    It steps from setting to setting until no neighbour is better, by the geometric mean over all
    but the slowest quarter of the fleets. Race the result on other fleets.

    Args:
        design: A design for fleets, whose encoding is a name.
        fleets: Those to tune on.
        depths: The numbers of layers that it may take.
        factors: Those that all γ may take, and apart from them all β.
        weights: The factors that the penalty's weight may take.
        start: An earlier result to go on from, such as that for smaller fleets. Otherwise the
            search begins with the learnt angles, at the middle depth.
        budget: The most settings to try.
        bond: That of the matrix product states. Ranking takes a smaller one than measuring.
        study: Stores the runs. Without one, they go to the folder `output`.
        name: The table of the runs.
        output: The folder of that table, if there is no `study`.
        workers: How many processes compute, if there is no `study`.

    Returns:
        The tuned design, its setting, and the times of all settings tried.
    """
    fleets = [instance_of("fleets", fleet, Instance) for fleet in sequence("fleets", fleets)]
    if not fleets:
        raise InputError("fleets: must not be empty")
    if not isinstance(instance_of("design", design, Design).encoding, str):
        raise InputError("design: an encoding of your own has no trained angles to scale")
    scales = _grid("factors", factors)
    grids = {"depth": ascending("depths", depths), "gamma": scales, "beta": scales}
    grids["weight"] = _grid("weights", weights)
    wanted = Setting(int(grids["depth"][(len(grids["depth"]) - 1) // 2]), 1, 1, 1)
    if start is not None:
        wanted = instance_of("start", start, AngleTuning).setting
    store = Store(study, name, output, workers)
    trials = _Trials(design.changed(protocol="trained"), fleets, bond, store)

    budget = whole("budget", budget, low=1)
    with store.one_bar():
        best = _search(trials.costs, _nearest(wanted, grids), grids, budget)
    chosen = trials.tasks(best)[0].chosen
    angles = {"layers": chosen.layers, "penalty_scale": chosen.penalty_scale}
    index = pd.MultiIndex.from_tuples(trials.times, names=Setting._fields)
    times = pd.DataFrame(list(trials.times.values()), index)
    return AngleTuning(trials.design.changed(depth=best.depth, **angles), best, times)


class _Trials:
    """Runs settings of one design on the fleets, and keeps their times."""

    def __init__(self, design: Design, fleets: list[Instance], bond: int, store: Store) -> None:
        self.design, self.fleets, self.bond, self.store = design, fleets, bond, store
        self.times: dict[Setting, np.ndarray] = {}
        self._unscaled = cache(self._weighted)

    def _weighted(self, depth: int, factor: float | None = None) -> list[Task]:
        design = self.design
        if factor is not None:
            # A fleet with no charge to spare gets a safer weight than the learnt one.
            learnt = min(task.chosen.penalty_scale for task in self._unscaled(depth))
            design = design.changed(penalty_scale=round(learnt * factor, 3))
        return [design.task(fleet, depth, shots=1) for fleet in self.fleets]

    def tasks(self, setting: Setting) -> list[MpsTask]:
        scales, tasks = (setting.gamma, setting.beta), self._unscaled(setting.depth, setting.weight)
        return [MpsTask(task, self.bond, halved=False, scales=scales) for task in tasks]

    def costs(self, settings: Sequence[Setting]) -> list[float]:
        """Run the `settings`, and return the cost of each."""
        tasks = [task for setting in settings for task in self.tasks(setting)]
        found = self.store.probabilities(tasks)
        rows = np.clip(found, LEAST_PROBABILITY, 0.99).reshape(len(settings), -1)
        for setting, probabilities in zip(settings, rows, strict=True):
            # Shots are not rounded up here, since steps in the cost would stall the search.
            self.times[setting] = setting.depth * math.log(0.01) / np.log1p(-probabilities)
        return _cost(np.log([self.times[setting] for setting in settings])).tolist()


def _cost(log_times: np.ndarray) -> np.ndarray:
    """Average each row without its slowest quarter, rounded so that any processor ranks alike.

    A fleet whose prices nearly tie is hopeless at any setting, and would outvote all the others.
    """
    fleets = log_times.shape[1]
    return np.sort(log_times, axis=1)[:, : fleets - fleets // 4].mean(axis=1).round(9)


def _search(
    costs_of: Callable[[Sequence[Setting]], list[float]], best: Setting, grids: Grids, budget: int
) -> Setting:
    """Step along each coordinate, and then along all that helped at once, while anything gains."""
    costs: dict[Setting, float] = {}

    def tried_new(settings: Iterable[Setting]) -> bool:
        untried = [setting for setting in dict.fromkeys(settings) if setting not in costs]
        fresh = untried[: budget - len(costs)]
        if fresh:
            costs.update(zip(fresh, costs_of(fresh), strict=True))
        return bool(fresh)

    while True:
        lines = {name: [_moved(best, grids, {name: k}) for k in (-1, 0, 1)] for name in grids}
        # More γ with less weight keeps the penalty's phase: a ridge that no single step can climb.
        ridge = [_moved(best, grids, {"gamma": k, "weight": -k}) for k in (-1, 1)]
        if tried_new([best, *(setting for line in lines.values() for setting in line)]):
            if len(costs) < budget:
                steps = {name: min(line, key=costs.__getitem__) for name, line in lines.items()}
                tried_new([Setting(*(getattr(step, name) for name, step in steps.items()))])
        elif not tried_new(ridge):
            return best
        best = min(costs, key=costs.__getitem__)


def _moved(setting: Setting, grids: Grids, steps: Mapping[str, int]) -> Setting:
    """Take these `steps` on the grids, or none if one would leave its grid."""
    values: dict[str, Any] = {}
    for name, step in steps.items():
        place = grids[name].index(getattr(setting, name)) + step
        if not 0 <= place < len(grids[name]):
            return setting
        values[name] = grids[name][place]
    return setting._replace(**values)


def _nearest(setting: Setting, grids: Grids) -> Setting:
    values: dict[str, Any] = {
        name: grid[int(abs(np.subtract(grid, getattr(setting, name))).argmin())]
        for name, grid in grids.items()
    }
    return Setting(**values)


def _grid(field: str, values: Iterable[float]) -> Sequence[float]:
    if not (distinct := {positive(field, value) for value in sequence(field, values)}):
        raise InputError(f"{field}: must not be empty")
    return sorted(distinct)
