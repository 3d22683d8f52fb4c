"""Where a race's tasks are swept, and what it remembers of their rows."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from evq import InfeasibleError, InputError
from evqlab.hardware import ErrorCurve
from evqlab.mps import MpsTask
from evqlab.race import _large
from evqlab.race._tally import TallyTask, tally_of
from evqlab.study import CurveTask, Study, SweepError, sweep
from evqlab.study.tasks import AnyTask, Row


class Store:
    """Sweeps into the table `name`: that of a `study`, or else one in the folder `output`."""

    def __init__(self, study: Study | None, name: str, output: Path, workers: int | None) -> None:
        self.study, self.name, self.output, self.workers = study, name, output, workers
        self.outcomes: dict[str, Row] = {}
        """What each task found, by its key and with named fields."""
        self.refusals: dict[str, str] = {}
        """Why a task could not be done, such as a term too wide to compile."""

    def fetch(self, tasks: Iterable[AnyTask]) -> None:
        """Give each of `tasks` an outcome or a refusal."""
        known = self.outcomes.keys() | self.refusals.keys()
        missing = {key: task for task in tasks if (key := task.key) not in known}
        if not missing:
            return
        try:
            rows = self._sweep(list(missing.values()))
        except SweepError as error:
            self._keep_refusals(error)
            return self.fetch(missing.values())
        self._read(missing, rows.set_index("key"))

    def chances(self, tasks: Sequence[AnyTask]) -> list[float]:
        """Return each task's chance of the optimum. None of them may be refused."""
        self.fetch(tasks)
        for key in {task.key for task in tasks} & self.refusals.keys():
            raise InputError(self.refusals[key])
        return [self.outcomes[task.key]["chance"] for task in tasks]

    def _sweep(self, tasks: list[AnyTask]) -> pd.DataFrame:
        if self.study:
            return self.study.sweep(self.name, pd.DataFrame({"task": tasks}), quiet=True)
        return sweep(tasks, self.output / f"{self.name}.csv", workers=self.workers)

    def _keep_refusals(self, error: SweepError) -> None:
        for task, reason in error.failures:
            kind, _, cause = reason.partition(": ")
            if kind == "InfeasibleError":
                raise InfeasibleError(cause) from None
            if kind != "InputError":
                raise error
            self.refusals[task.key] = cause

    def _read(self, tasks: dict[str, AnyTask], rows: pd.DataFrame) -> None:
        chains = [key for key, task in tasks.items() if isinstance(task, MpsTask)]
        of_chains: Any = _large.outcomes(rows.loc[chains]).to_dict("index") if chains else {}
        for key, row in zip(rows.index, rows.itertuples(), strict=True):
            outcome = {"chance": row.p_optimum, "evaluations": row.evaluations}
            if isinstance(tasks[key], TallyTask):
                outcome = {"tally": tally_of(row.trace)}
            elif isinstance(tasks[key], CurveTask):
                outcome["curve"] = ErrorCurve.from_trace(row.trace)
            self.outcomes[key] = outcome | of_chains.get(key, {})
