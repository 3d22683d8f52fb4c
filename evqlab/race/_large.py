"""Run fleets that are too large for a state vector as matrix product states."""

from typing import Any

import pandas as pd

from evq import Instance
from evqlab.mps import MpsTask
from evqlab.study import Task

DEFAULT_BOND = 32
NEAR = 0.01
"""`p_within` is the chance of a schedule that costs at most this share more than the optimum."""


def can_be_a_chain(problem: Any) -> bool:
    """Tell whether `problem` can be simulated without a state vector."""
    return isinstance(problem, Instance)


def as_chain(task: Task, bond: int, is_tuning: bool) -> MpsTask:
    """Wrap a fleet's `task`. Tuning only ranks, so one run at half the bond will do."""
    if is_tuning:
        return MpsTask(task, max(2, bond // 2), halved=False)
    return MpsTask(task, bond, within=NEAR)


def outcomes(rows: pd.DataFrame) -> pd.DataFrame:
    """Read the `chance` of each row of these tasks. Further columns reach the race's `runs`."""
    details = MpsTask.details(rows)
    converged = MpsTask.has_converged(details.p_optimum, details.p_optimum_at_half)
    return details.rename(columns={"p_optimum": "chance"}).assign(converged=converged)
