"""Run many tasks, store each as it finishes, and never compute one twice."""

import secrets
import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from evq.errors import InputError, instance_of, sequence, whole
from evq.files import PathLike, checked_path
from evqlab.study.problem_files import save_problem
from evqlab.study.progress import Progress
from evqlab.study.store import Appender, known_lines, to_frame, to_line
from evqlab.study.tasks import AnyTask, Row, user_code_in
from evqlab.study.workers import Failure, run_tasks


class FailedRun(NamedTuple):
    """Why a run of a sweep failed.

    Attributes:
        task: The task.
        kind: The class of its exception. For one that is neither built in nor evq's, the nearest
            base class that is, since another process may not be able to import it.
        message: The exception's text.
    """

    task: AnyTask
    kind: type[BaseException]
    message: str


class SweepError(RuntimeError):
    """Some runs failed. All others are stored, so a rerun tries only these.

    Args:
        failures: Each failed task, with its reason as one line.
        table: Where the other runs are.
        errors: The same failures, each as a `FailedRun` with `task`, `kind` and `message`.

    Attributes:
        failures: As given.
        table: As given.
        errors: As given. By default each reason counts as the message of a `RuntimeError`.
    """

    def __init__(
        self,
        failures: list[tuple[AnyTask, str]],
        table: Path,
        errors: list[FailedRun] | None = None,
    ) -> None:
        self.failures, self.table = failures, table
        self.errors = errors or [FailedRun(task, RuntimeError, why) for task, why in failures]
        by_reason: dict[str, list[AnyTask]] = {}
        for task, reason in failures:
            by_reason.setdefault(reason, []).append(task)
        lines = [f"{reason} ({_named(tasks)})." for reason, tasks in by_reason.items()]
        headline, kept = f"{len(failures)} run(s) failed.", f"The others are kept in {table}"
        super().__init__("\n".join([headline, *lines[:3], kept]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.failures, self.table, self.errors)


def _named(tasks: list[AnyTask]) -> str:
    inputs = tasks[0].inputs
    first = ", ".join(f"{name} {inputs.get(name)}" for name in ("instance", "encoding", "depth"))
    return first if len(tasks) == 1 else f"{len(tasks)} runs, such as {first}"


def sweep(
    tasks: Iterable[AnyTask],
    table: PathLike,
    *,
    also_read: Iterable[PathLike] = (),
    instance_folder: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | Progress = True,
) -> pd.DataFrame:
    """Run the tasks that are not stored yet, and store each as it finishes.

    Args:
        tasks: `Task`s, or other objects with the members of `AnyTask`.
        table: The CSV file that new rows go to. Those in it are reused.
        also_read: More tables whose rows are reused.
        instance_folder: Where fleets are saved. By default they go to `instances` beside `table`,
            and so do programs and small Hamiltonians.
        workers: How many processes compute. By default small tasks begin in this process, and one
            worker a core takes over if enough work is left.
        scheduler: The address of a Dask cluster that computes instead.
        progress: Whether to show a bar on a terminal or in a notebook, or a `Progress` to share.

    Returns:
        One row for each task, in their order. Its `attrs` count the runs "reused" and "computed".

    Raises:
        SweepError: If runs failed, once all others are stored.

    >>> import tempfile, evq, evqlab
    >>> tasks = [evqlab.Task(evq.Hamiltonian([3], [2, 0, 1]), "mine", 1, budget=5)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [sweep(tasks, f"{folder}/runs.csv").attrs for _ in range(2)]
    [{'reused': 0, 'computed': 1}, {'reused': 1, 'computed': 0}]
    """
    tasks, table = checked_tasks(tasks), checked_path("table", table)
    others = [checked_path("also_read", path) for path in sequence("also_read", also_read)]
    folder = table.parent / "instances" if instance_folder is None else instance_folder
    folder = checked_path("instance_folder", folder)
    check_workers(workers, scheduler)
    shared = isinstance(progress, Progress)
    bar = progress if isinstance(progress, Progress) else Progress(table.stem, progress)

    wanted = {task.key: task for task in tasks}
    doubtful = _doubtful_keys(tasks)
    lines: dict[str, str] = {}
    for path in dict.fromkeys([*others, table]):
        stored = known_lines(path)
        lines |= {key: stored[key] for key in wanted if key in stored and key not in doubtful}
    missing = [task for key, task in wanted.items() if key not in lines]
    failures: list[Failure] = []
    appender = Appender(table)

    def keep(outcome: Row | Failure) -> None:
        if isinstance(outcome, Failure):
            failures.append(outcome)
        elif outcome["key"] in doubtful:  # Its row is kept under a key that no task will have.
            appender.add(to_line(outcome | {"key": secrets.token_hex(8)}))
            lines[outcome["key"]] = to_line(outcome)
        else:
            lines[outcome["key"]] = appender.add(to_line(outcome))
        bar.advance()

    if missing:
        for task in {task.inputs["instance"]: task for task in missing}.values():
            task.save_files(folder)
            if instance_folder is None:  # A study's notebook makes its problems again.
                save_problem(task, folder)
        with nullcontext() if shared else bar:
            bar.expect(len(missing))
            run_tasks(missing, keep, workers, scheduler)
    if failures:
        reasons = [(wanted[failure.key], failure.reason) for failure in failures]
        errors = [FailedRun(wanted[each.key], each.kind, each.message) for each in failures]
        raise SweepError(reasons, table, errors)
    frame = to_frame(lines[task.key] for task in tasks)
    frame.attrs = {"reused": len(wanted) - len(missing), "computed": len(missing)}
    return frame


def _doubtful_keys(tasks: Iterable[AnyTask]) -> set[str]:
    """Find the tasks whose keys might miss an edit to a user's code, and warn of them."""
    found = [(task, code) for task in tasks for code in user_code_in(task) if code.doubt]
    for code in dict.fromkeys(code for _, code in found):
        where = " in this process" if code.packed is None else ""
        warnings.warn(
            f"optimizer: cannot tell whether {code.name} has changed, since {code.doubt}. "
            f"So no stored row is reused, and its tasks run again{where}.",
            stacklevel=3,
        )
    return {task.key for task, _ in found}


def check_workers(workers: int | None, scheduler: str | None) -> None:
    """Refuse senseless `workers` or `scheduler`, even if every run is stored and needs neither."""
    if workers is not None:
        whole("workers", workers, low=1)
    if scheduler is not None:
        instance_of("scheduler", scheduler, str)


def checked_tasks(tasks: Iterable[AnyTask]) -> tuple[AnyTask, ...]:
    """Return `tasks` as a tuple, if a sweep can run each of them."""
    tasks = sequence("tasks", tasks)
    for task in {type(task): task for task in tasks}.values():
        if not isinstance(task, AnyTask):
            raise InputError(f"tasks: each must be an evqlab.Task, got a {type(task).__name__}")
    return tasks
