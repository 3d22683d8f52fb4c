"""Set the winner of a race beside simulated annealing, at a cost that both have."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from evq import InputError, time_to_solution
from evq.errors import instance_of, positive, sequence, whole
from evqlab.mps import AnnealingTask
from evqlab.race._contest import Contest
from evqlab.race._design import Design, levels_of
from evqlab.race._result import RaceResult
from evqlab.race._track import Case
from evqlab.study import Task, ascending
from evqlab.study.annealing import TEMPERATURES
from evqlab.study.statistics import Estimate, geometric_mean_of
from evqlab.study.tasks import AnyTask

COOLINGS = (TEMPERATURES, (1.0, 0.1), (0.04, 0.01))
_ON_INTEGERS = Design("annealing")


def against_annealing(
    result: RaceResult,
    lengths: Iterable[int] = (10, 30, 100, 300, 1000),
    chains: int = 1000,
    weights: Iterable[float] = (0.25, 1, 4),
    coolings: Iterable[tuple[float, float]] = COOLINGS,
) -> Estimate:
    """Divide the sites that the best design touches until it sees the optimum by annealing's.

    Above 1, annealing wins. Its start touches every site, and a move those that it changes. A layer
    touches every variable once, with its two-site gates free. On the race's tuning problems,
    annealing takes the best of the chains' `lengths`, the penalty's `weights`, and the `coolings`,
    each a first and a last temperature.
    """
    contest = instance_of("result", result, RaceResult)._contest
    if not contest.tuning:
        raise InputError("result: its race has no tuning problems, which annealing needs too")
    chains = whole("chains", chains, low=1)
    scales = [positive("weights", weight) for weight in sequence("weights", weights)]
    lengths = ascending("lengths", lengths)
    settings = [
        {"budget": length, "options": {"penalty_scale": scale, "temperatures": cooling}}
        for length, scale, cooling in product(lengths, scales, sequence("coolings", coolings))
    ]
    if not settings:
        raise InputError("weights and coolings: must not be empty")
    trials = _touches(contest, settings, contest.tuning, chains)
    best = settings[np.log(trials).mean(axis=1).round(9).argmin()]
    (classical,) = _touches(contest, [best], contest.measured, chains)

    touches = [_touches_of(result, design) for design in result.best.design]
    quantum = min(touches, key=lambda own: round(np.log(own).mean(), 9))
    return geometric_mean_of(quantum.to_numpy() / classical)


def _touches_of(result: RaceResult, design: str) -> pd.Series:
    runs, task = result.runs[result.runs.design == design], result.task(design)
    return runs.time / runs.cost * runs.depth * len(levels_of(task.instance, task.encoding))


def _touches(
    contest: Contest, settings: Sequence[dict[str, Any]], cases: Sequence[Case], chains: int
) -> np.ndarray:
    """Return the sites that annealing touches, with a row for each setting."""
    track, tasks, touches = contest.track, list[AnyTask](), []
    for setting, case in product(settings, cases):
        subject = track.subject(_ON_INTEGERS, case)
        own = {"protocol": "annealing", "shots": chains, "seed": track.settings.seed, **setting}
        task = Task(subject, "qudit", 1, case.repeat, **own)
        tasks.append(AnnealingTask(task) if track.needs_chain(task) else task)
        touches.append(len(levels_of(subject, "qudit")) + setting["budget"])
    # No hit is not yet proof of no chance, so it counts as half of one.
    chances = [max(chance, 0.5 / chains) for chance in track.store.chances(tasks)]
    return np.reshape(list(map(time_to_solution, chances, touches)), (len(settings), len(cases)))
