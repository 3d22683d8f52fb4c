"""Set the winner of a race beside simulated annealing, at a cost that both have."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from evq import time_to_solution
from evq.errors import instance_of, positive, sequence, whole
from evqlab.race._contest import Contest
from evqlab.race._design import Design, levels_of
from evqlab.race._result import RaceResult
from evqlab.race._track import Case
from evqlab.study import Task, ascending
from evqlab.study.annealing import TEMPERATURES
from evqlab.study.statistics import Estimate, geometric_mean_of

_COOLINGS = (TEMPERATURES, (1.0, 0.1), (0.04, 0.01))
_ON_INTEGERS = Design("annealing")


def against_annealing(
    result: RaceResult,
    lengths: Iterable[int] = (10, 30, 100, 300, 1000),
    chains: int = 1000,
    weights: Iterable[float] = (0.25, 1, 4),
) -> Estimate:
    """Divide the sites that the best design touches until it sees the optimum by annealing's.

    Above 1, annealing wins. A move touches one site, and a layer touches every variable once, with
    its two-site gates free. Annealing takes the best of the chains' `lengths`, the penalty's
    `weights` and three ways to cool, on the race's tuning problems. It needs a state vector.
    """
    contest = instance_of("result", result, RaceResult)._contest
    chains = whole("chains", chains, low=1)
    scales = [positive("weights", weight) for weight in sequence("weights", weights)]
    settings = [
        {"budget": length, "options": {"penalty_scale": scale, "temperatures": cooling}}
        for length, scale, cooling in product(ascending("lengths", lengths), scales, _COOLINGS)
    ]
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
    track, tasks = contest.track, []
    for setting, case in product(settings, cases):
        subject = track.subject(_ON_INTEGERS, case)
        own = {"protocol": "annealing", "shots": chains, "seed": track.settings.seed, **setting}
        tasks.append(Task(subject, "qudit", 1, case.repeat, **own))
    # No hit is not yet proof of no chance, so it counts as half of one.
    chances = [max(chance, 0.5 / chains) for chance in track.store.chances(tasks)]
    touches = [
        time_to_solution(p, task.inputs["budget"]) for p, task in zip(chances, tasks, strict=True)
    ]
    return np.reshape(touches, (len(settings), len(cases)))
