"""A run scored on all of its shots. The stored rows score only the final ones."""

import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from evq.errors import InputError, instance_of, whole
from evq.problem.instance import Instance
from evq.quantum.metrics import metrics
from evqlab.study.statistics import with_columns
from evqlab.study.tasks import Row, Task, digest


@dataclass(frozen=True)
class BestShot:
    """Repeat the QAOA run of `task` shot for shot, and give the metrics of its `best_sample`.

    So `success` says whether any shot of the run was optimal, and `feasible_share` is 0 or 1.

    Attributes:
        task: A QAOA run on a fleet.
    """

    task: Task

    def __post_init__(self) -> None:
        task = instance_of("task", self.task, Task)
        if task.protocol == "annealing" or not isinstance(task.instance, Instance):
            raise InputError("task: must be a QAOA run on an evq.Instance")

    @property
    def inputs(self) -> Row:
        """The columns that describe the row."""
        return {**self.task.inputs, "protocol": f"best shot of {self.task.inputs['protocol']}"}

    @property
    def key(self) -> str:
        """The name under which the row is stored."""
        return digest(["best shot", self.task.key], 16)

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
        began, h = time.perf_counter(), self.task.hamiltonian()
        run = self.task.run(h)
        assert run.best_sample is not None
        return {
            "evaluations": run.evaluations,
            **metrics(h, [run.best_sample])._asdict(),
            "p_optimum": float(run.probabilities[h.optimal].sum()),
            "seconds": round(time.perf_counter() - began, 5),
        }


def best_shot_plan(plan: pd.DataFrame, repeats: int) -> pd.DataFrame:
    """Plan to repeat some runs, and to score each on all of its shots.

    Args:
        plan: A table with a column `task`.
        repeats: How many runs of each case to take.

    Returns:
        Those rows of `plan`, with `BestShot` tasks.
    """
    repeats = whole("repeats", repeats, low=1)
    with_columns("plan", plan, "task")
    sample = plan[[task.repeat < repeats for task in plan.task]]
    return sample.assign(task=sample.task.map(BestShot))
