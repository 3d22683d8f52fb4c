"""Set the winner of a race beside simulated annealing, at a cost that both have."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np

from evq import Hamiltonian, InputError, time_to_solution
from evq.errors import instance_of, positive, sequence, whole
from evqlab.mps import AnnealingTask
from evqlab.race._ansatz import Ansatz
from evqlab.race._design import Design, ansatz_of
from evqlab.race._result import RaceResult
from evqlab.race._runner import Case, Entrant, Runner
from evqlab.race._selection import log_mean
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
    touches every variable once, with its two-site gates free. Annealing solves the problem that
    the design solved, with the best of its settings on the race's tuning problems.

    Args:
        result: A race with tuning problems.
        lengths: The evaluations that a chain may make.
        chains: How many chains measure each success probability.
        weights: The factors that the penalty's weight may take.
        coolings: Pairs of a first and a last temperature.

    Returns:
        The ratio of the touches, with its 95 % interval.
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
    picked = [result.tuned[name] for name in result.best.design]
    by_entrant = {
        entrant: _touches_of_circuit(result, entrant, contest.measured)
        for entrant in contest.entrants
        if any(entrant.design is design for design in picked)
    }
    entrant = min(by_entrant, key=lambda each: log_mean(by_entrant[each]).item())
    with contest.runner.store.one_bar():
        contest.runner.store.stage("annealing")
        trials = _touches(contest.runner, entrant, settings, contest.tuning, chains)
        best = settings[log_mean(trials).argmin()]
        (classical,) = _touches(contest.runner, entrant, [best], contest.measured, chains)
    return geometric_mean_of(by_entrant[entrant] / classical)


def _touches_of_circuit(result: RaceResult, entrant: Entrant, cases: Sequence[Case]) -> np.ndarray:
    runs = result.runs[result.runs.design == entrant.design.name]
    variables = [len(entrant.circuits[case].levels) for case in cases]
    return (runs.time / runs.cost * runs.depth * variables).to_numpy()


def _on_integers(entrant: Entrant, case: Case) -> Ansatz:
    """Return the entrant's problem with a variable for each integer, unless it came encoded."""
    ansatz = entrant.circuits[case]
    if isinstance(ansatz.subject, Hamiltonian):
        return ansatz
    return ansatz_of(_ON_INTEGERS, _ON_INTEGERS.subject(case.problem))


def _touches(
    runner: Runner,
    entrant: Entrant,
    settings: Sequence[dict[str, Any]],
    cases: Sequence[Case],
    chains: int,
) -> np.ndarray:
    """Return the sites that annealing touches, with a row for each setting."""
    tasks, touches = list[AnyTask](), []
    problems = {case: _on_integers(entrant, case) for case in cases}
    for setting, (case, problem) in product(settings, problems.items()):
        sizes = {"protocol": "annealing", "shots": chains, "seed": runner.settings.seed, **setting}
        task = Task(problem.subject, problem.label, 1, case.repeat, **sizes)
        tasks.append(AnnealingTask(task) if runner.needs_chain(task) else task)
        touches.append(len(problem.levels) + setting["budget"])
    # No hit is not yet proof that there can be none, so it counts as half of one.
    found = [max(share, 0.5 / chains) for share in runner.store.probabilities(tasks)]
    return np.reshape(list(map(time_to_solution, found, touches)), (len(settings), len(cases)))
