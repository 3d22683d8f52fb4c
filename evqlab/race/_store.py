"""Where a race's tasks are swept, and what it remembers of their rows."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from evq import InfeasibleError, InputError
from evq.errors import instance_of
from evq.files import PathLike, checked_path
from evqlab.hardware import ErrorCurve
from evqlab.mps import MpsTask
from evqlab.race._tally import TallyTask, tally_of
from evqlab.study import CurveTask, Progress, Study, SweepError, sweep
from evqlab.study.sweeps import check_workers
from evqlab.study.tasks import AnyTask, Row


class Store:
    """Sweeps into the table `name`: that of a `study`, or else one in the folder `output`."""

    _bar: Progress | None = None

    def __init__(
        self, study: Study | None, name: str, output: PathLike, workers: int | None
    ) -> None:
        check_workers(workers, None)
        self.study = None if study is None else instance_of("study", study, Study)
        self.name, self.output = instance_of("name", name, str), checked_path("output", output)
        self.workers = workers
        self.outcomes: dict[str, Row] = {}
        """What each task found, by its key and with named fields."""
        self.failures: dict[str, Exception] = {}
        """Why a task could not be done, such as a term too wide to compile."""

    @contextmanager
    def one_bar(self) -> Iterator[None]:
        """Let all sweeps within share one progress bar."""
        try:
            with Progress(self.name) as self._bar:
                yield
        finally:
            del self._bar

    def stage(self, name: str) -> None:
        """Say on the bar what happens now."""
        if self._bar:
            self._bar.stage(name)

    def fetch(self, tasks: Iterable[AnyTask], fallible: Iterable[AnyTask] = ()) -> None:
        """Give each of `tasks` an outcome or a failure.

        Only bad or infeasible input counts as a task's own failure, and any other ends the work.
        But tasks that are `fallible`, since they run a user's code, may fail in any way.
        """
        by_key = {task.key: task for task in tasks}
        missing = {key: task for key, task in by_key.items() if not self._knows(key)}
        while missing:
            try:
                self._read(missing, self._sweep(list(missing.values())).set_index("key"))
            except SweepError as error:
                excused = {task.key for task in fallible}
                for task, kind, message in error.errors:
                    if issubclass(kind, InfeasibleError):
                        self.failures[task.key] = InfeasibleError(message)
                    elif issubclass(kind, InputError):
                        self.failures[task.key] = InputError(message)
                    elif task.key in excused:
                        self.failures[task.key] = InputError(f"{kind.__name__}: {message}")
                    else:
                        raise
            missing = {key: task for key, task in missing.items() if not self._knows(key)}

    def outcome(self, task: AnyTask) -> Row:
        """Return what a fetched `task` found, or raise the reason why it failed."""
        if failure := self.failures.get(key := task.key):
            raise failure.with_traceback(None)
        return self.outcomes[key]

    def probabilities(self, tasks: Sequence[AnyTask]) -> list[float]:
        """Return each task's success probability. None of them may fail."""
        self.fetch(tasks)
        return [self.outcome(task)["chance"] for task in tasks]

    def _knows(self, key: str) -> bool:
        return key in self.outcomes or key in self.failures

    def _sweep(self, tasks: list[AnyTask]) -> pd.DataFrame:
        progress = self._bar or True
        if self.study:
            plan = pd.DataFrame({"task": tasks})
            return self.study.sweep(self.name, plan, quiet=True, progress=progress)
        table = self.output / f"{self.name}.csv"
        return sweep(tasks, table, workers=self.workers, progress=progress)

    def _read(self, tasks: dict[str, AnyTask], rows: pd.DataFrame) -> None:
        chains = [key for key, task in tasks.items() if isinstance(task, MpsTask)]
        details: Any = _details(rows.loc[chains]).to_dict("index") if chains else {}
        for key, row in zip(rows.index, rows.itertuples(), strict=True):
            outcome = {"chance": row.p_optimum, "evaluations": row.evaluations}
            if isinstance(tasks[key], TallyTask):
                outcome = {"tally": tally_of(row.trace)}
            elif isinstance(tasks[key], CurveTask):
                outcome["curve"] = ErrorCurve.from_trace(row.trace)
            self.outcomes[key] = outcome | details.get(key, {})


def _details(rows: pd.DataFrame) -> pd.DataFrame:
    """Read the rows of `MpsTask`s. All these columns reach the race's `runs`."""
    details = MpsTask.details(rows)
    converged = MpsTask.has_converged(details.p_optimum, details.p_optimum_at_half)
    return details.rename(columns={"p_optimum": "chance"}).assign(converged=converged)
