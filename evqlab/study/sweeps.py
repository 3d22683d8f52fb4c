"""Run many tasks, store each as it finishes, and never compute one twice."""

import sys
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from evq.errors import InputError, instance_of, sequence, switch, whole
from evq.files import PathLike, checked_path
from evqlab.study.store import Appender, read_lines, to_frame, to_line
from evqlab.study.tasks import AnyTask
from evqlab.study.workers import Failure, on_cluster, on_this_machine


class SweepError(RuntimeError):
    """Some runs failed. All others are stored, so a rerun tries only these.

    `failures` holds each failed task with its reason, and `table` is where the others are.
    """

    def __init__(self, failures: list[tuple[AnyTask, str]], table: Path) -> None:
        self.failures, self.table = failures, table
        by_reason: dict[str, list[AnyTask]] = {}
        for task, reason in failures:
            by_reason.setdefault(reason, []).append(task)
        lines = [f"{reason} ({_named(tasks)})." for reason, tasks in by_reason.items()]
        headline, kept = f"{len(failures)} run(s) failed.", f"The others are kept in {table}"
        super().__init__("\n".join([headline, *lines[:3], kept]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.failures, self.table)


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
    progress: bool = True,
) -> pd.DataFrame:
    """Return one row for each of `tasks`, in their order.

    Rows in `table` or in the tables `also_read` are reused. New rows go to `table`, and their
    instances to `instance_folder` (by default `instances` beside it). They are computed by
    `workers` processes (by default one a core), or at the Dask address `scheduler`. `progress`
    shows a bar, on a terminal or in a notebook. The result's `attrs` count the runs "reused" and
    "computed".
    """
    tasks, table = checked_tasks(tasks), checked_path("table", table)
    others = [checked_path("also_read", path) for path in sequence("also_read", also_read)]
    folder = table.parent / "instances" if instance_folder is None else instance_folder
    folder = checked_path("instance_folder", folder)
    check_workers(workers, scheduler)
    shows_bar = switch("progress", progress) and _is_watched()
    bar = {"desc": table.stem, "unit": "run", "disable": not shows_bar}

    lines: dict[str, str] = {}
    for path in dict.fromkeys([*others, table]):
        lines |= read_lines(path)
    wanted = {task.key: task for task in tasks}
    missing = [task for key, task in wanted.items() if key not in lines]
    failures, appender = [], Appender(table)
    if missing:
        outcomes = (
            on_cluster(missing, scheduler) if scheduler else on_this_machine(missing, workers)
        )
        for task in {task.inputs["instance"]: task for task in missing}.values():
            task.save_files(folder)
        with closing(outcomes):  # Ends the workers, however this loop ends.
            for outcome in tqdm(outcomes, total=len(missing), mininterval=1, smoothing=0, **bar):
                if isinstance(outcome, Failure):
                    failures.append((wanted[outcome.key], outcome.reason))
                else:
                    lines[outcome["key"]] = appender.add(to_line(outcome))
    if failures:
        raise SweepError(failures, table)
    frame = to_frame(lines[task.key] for task in tasks)
    frame.attrs = {"reused": len(wanted) - len(missing), "computed": len(missing)}
    return frame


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


def _is_watched() -> bool:
    """Tell whether a bar would reach a terminal or a notebook's cell, and not a file or a pipe."""
    kernel = sys.modules.get("ipykernel.iostream")
    if kernel and isinstance(sys.stderr, kernel.OutStream):
        return True
    return sys.stderr is not None and sys.stderr.isatty()
