"""Compute one stored run again, and say how far the result is from its row."""

import copy
import json
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evq import Hamiltonian, metrics, run_qaoa
from evqlab.study.store import to_frame, to_line
from evqlab.study.tasks import AnyTask, Row, Task, perform

TOLERANCE = 1e-4
"""Of a relative difference. Some results are stored to six digits, and truncation adds noise."""
MOVED_SHOTS = 2
"""Stored angles are rounded, which now and then moves a shot to the next state."""

_SHOT_SCORES = ("mean_gap", "min_gap", "feasible_share", "success")
_RESULTS = ("p_optimum", *_SHOT_SCORES, "trace", "angles", "evaluations")
_SCALES = {"mean_gap": 1e-3, "min_gap": 1e-3, "angles": 1e-3, "p_optimum": 1e-20}
"""Below these sizes, a number is what is left of a cancellation."""
_GATES_COUNTED_A_SECOND = 2000
_UNTIMED_SECONDS = 0.25


class Finding(NamedTuple):
    """The largest relative `difference`, its `column`, and what was `checked`.

    That is the whole "run"; or for a search that took another path, the result at its stored
    "angles", or "nothing".
    """

    difference: float
    column: str
    checked: str = "run"

    @property
    def agrees(self) -> bool:
        """Whether rounding explains the difference."""
        return self.difference <= TOLERANCE


def recompute(task: AnyTask, stored: Row) -> Finding:
    """Run `task`, and compare each column of its result with the row `stored`."""
    again = to_frame([to_line(perform(task))]).iloc[0].to_dict()
    finding = _largest(stored, again, _RESULTS)
    if finding.agrees or not depends_on_processor(task) or _same_path(stored, again):
        return finding
    if not isinstance(task, Task):
        return Finding(0.0, "", "nothing")
    if np.shape(stored["angles"]) != np.shape(again["angles"]):
        return Finding(math.inf, "angles")
    return at_stored_angles(task, stored)


def expected_seconds(row: Any) -> float:
    """Guess how long a `row` of `read_results` takes. Tasks on hardware store no time."""
    if not pd.isna(row.seconds):
        return row.seconds
    if _is_count(row.options):
        return np.sum(row.trace) / _GATES_COUNTED_A_SECOND
    return _UNTIMED_SECONDS


def _is_count(options: str) -> bool:
    return not {"count_only", "tally"}.isdisjoint(json.loads(options))


def depends_on_processor(task: Any) -> bool:
    """Tell whether the last bit of a sum can send the search for angles down another path.

    COBYLA breaks ties by it, and a descent without shot noise amplifies it.
    """
    if not isinstance(task, Task):
        counts_only = _is_count(task.inputs["options"])
        return hasattr(task, "task") and not counts_only and depends_on_processor(task.task)
    searches = task.budget != 0 and task.chosen.schedule != "fixed"
    return searches and (task.chosen.optimizer == "cobyla" or task.shots is None)


def at_stored_angles(task: Task, stored: Row) -> Finding:
    """Check all but the search: that the stored angles and the run's seed give the scores."""
    if not 0 <= stored["evaluations"] <= (task.budget or math.inf):
        return Finding(math.inf, "evaluations")
    h = task.hamiltonian()
    rng = _generator_after_search(task, h, stored["evaluations"] if task.shots else 0)
    fixed = replace(task.chosen, schedule="fixed", scale_gamma=False, layers=stored["angles"])
    run = run_qaoa(h, task.depth, fixed, 0, task.shots, rng)
    again = {"p_optimum": run.probabilities[h.optimal].sum(), **metrics(h, run.samples)._asdict()}

    share = MOVED_SHOTS / len(run.samples)
    slack = {"mean_gap": share * np.ptp(h.energies), "feasible_share": share}
    has_moved = not _largest(stored, again, ["mean_gap"]).agrees
    if has_moved and all(abs(stored[name] - again[name]) <= slack[name] for name in slack):
        return _largest(stored, again, ["p_optimum"])._replace(checked="angles")
    return _largest(stored, again, again)._replace(checked="angles")


def _generator_after_search(task: Task, h: Hamiltonian, evaluations: int) -> np.random.Generator:
    """Each evaluation draws as many random numbers, wherever the search has gone."""
    rng = np.random.default_rng(task.run_seed)
    after = [copy.deepcopy(rng)]

    def idle(objective: Callable[[np.ndarray], float], start: np.ndarray) -> np.ndarray:
        for _ in range(evaluations if len(after) == 1 else 0):
            objective(start)
        after.append(copy.deepcopy(rng))
        return start

    idling = replace(task.chosen, optimizer=idle, optimizer_options={})
    run_qaoa(h, task.depth, idling, None, task.shots, rng, start=task.options.get("start"))
    return after[-1]


def _same_path(stored: Row, again: Row) -> bool:
    has_angles = again["angles"] is not None
    same_length = not pd.isna(stored["shots"]) or stored["evaluations"] == again["evaluations"]
    return has_angles and same_length and np.array_equal(stored["angles"], again["angles"])


def _largest(stored: Row, again: Row, columns: Iterable[str]) -> Finding:
    findings = (Finding(_difference(stored[c], again[c], _SCALES.get(c, 0)), c) for c in columns)
    return max(findings, key=lambda finding: finding.difference)


def _difference(stored: Any, again: Any, scale: float) -> float:
    """Compare two numbers or arrays. One that is missing, or of another shape, is far off."""
    first, second = (np.array(math.nan if x is None else x, float) for x in (stored, again))
    if first.shape != second.shape:
        return math.inf
    differ = (first != second) & ~(np.isnan(first) & np.isnan(second))
    pairs = zip(first[differ].tolist(), second[differ].tolist(), strict=True)
    return max((_relative(a, b, scale) for a, b in pairs), default=0.0)


def _relative(a: float, b: float, scale: float) -> float:
    if not math.isfinite(a - b):
        return math.inf
    relative = abs(a - b) / max(abs(a), abs(b), scale)
    # A small number that is stored to seven decimals or more may round the other way.
    exact = Decimal(repr(a)) - Decimal(repr(b))
    is_last_digit = exact.as_tuple().digits == (1,) and abs(exact) <= Decimal("1e-7")
    return 0.0 if is_last_digit and relative > TOLERANCE else relative
