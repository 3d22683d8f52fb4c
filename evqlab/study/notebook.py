"""What a notebook needs around its experiment: stored runs, and a place for its files."""

import json
import os
from contextlib import nullcontext
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
from filelock import FileLock

from evq.errors import InputError, instance_of, switch
from evq.files import PathLike, checked_path, read_text, write_text
from evqlab.study.handover import Handover
from evqlab.study.progress import TALLY, Progress
from evqlab.study.store import COLUMNS, is_result_table, read_lines
from evqlab.study.sweeps import FailedRun, SweepError, check_workers, checked_tasks, sweep

# matplotlib is slow to import, and a race or an estimate without a study does not need it.
if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULTS, INSTANCES, FIGURES = Path("data/results"), Path("data/instances"), Path("figures")
PUBLISHED = Path("notebooks/published.json")

SWEEP_LOCK = "EVQ_SWEEP_LOCK"
"""Names a lock file, through which notebooks that run side by side take turns to sweep."""


class RunCounts(NamedTuple):
    """How many runs were found in a table, and how many were computed."""

    reused: int
    computed: int


Tally = RunCounts  # Its released name.


def read_tally(path: Path) -> RunCounts:
    """Add up the counts that sweeps have written to the file `path`."""
    sweeps = [json.loads(line) for line in read_text(path).splitlines()] if path.exists() else []
    return RunCounts(*(sum(counts[name] for counts in sweeps) for name in RunCounts._fields))


def project_root() -> Path:
    """Find the checkout, or the folder that `evq notebooks` filled, or else the current one.

    papermill starts in the caller's folder, JupyterLab in the notebook's.

    Returns:
        The folder that holds `notebooks`, `data` and `figures`.
    """
    for folder in (Path.cwd(), *Path.cwd().parents, Path(__file__).resolve().parents[2]):
        if (folder / PUBLISHED).exists():
            return folder
    return Path.cwd()


def bundled(relative: PathLike) -> Path:
    """Find a file that comes with evq.

    Args:
        relative: A path that starts with "notebooks" or "data/examples".

    Returns:
        Its place in the checkout, or in the installed package.

    >>> bundled("data/examples/trips.csv").is_file()
    True
    """
    package = Path(__file__).resolve().parents[1]
    folder = package / "bundled" if (package / "bundled").is_dir() else package.parent
    path = folder / checked_path("relative", relative)
    if not path.exists():
        raise InputError(f"{relative}: evq comes with no such file")
    return path


def notebook_folder() -> Path:
    """Find the notebooks of `project_root()`, or else those that come with evq."""
    record = project_root() / PUBLISHED
    return (record if record.exists() else bundled(PUBLISHED)).parent


def published_records(folder: Path) -> dict[str, Any]:
    """Read the "parameters" and the digests of the "code" of each notebook in `folder`."""
    path = checked_path("folder", folder) / PUBLISHED.name
    text = read_text(path)
    try:
        records = json.loads(text).items()
        return {k: {"parameters": dict(v["parameters"]), "code": v["code"]} for k, v in records}
    except (ValueError, AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is damaged, so restore it: {error!r}") from None


class Study:
    """Keep a notebook's runs and figures. Making one also sets the plot style.

    Args:
        output: The folder that they go to, which is laid out like the checkout.
        reuse: Whether the committed runs are read too.
        workers: As for `sweep`.
        scheduler: As for `sweep`.
    """

    def __init__(
        self,
        output: PathLike = "output",
        *,
        reuse: bool = True,
        workers: int | None = None,
        scheduler: str = "",
    ) -> None:
        from evqlab.study.style import use_style

        check_workers(workers, scheduler)
        self.output = project_root() / checked_path("output", output)
        self.reuse, self.workers, self.scheduler = switch("reuse", reuse), workers, scheduler
        use_style()

    def sweep(
        self,
        name: str,
        plan: pd.DataFrame,
        *,
        quiet: bool = False,
        progress: bool | Progress = True,
    ) -> pd.DataFrame:
        """Run the tasks of a plan, and reuse those that any table of the study holds.

        Args:
            name: The table that new runs go to.
            plan: A column `task`, and any others that describe the tasks.
            quiet: Whether to leave out the printed line that counts the runs.
            progress: As for `sweep`.

        Returns:
            The results beside the plan's other columns. Its `attrs` count the runs "reused" and
            "computed".
        """
        if "task" not in instance_of("plan", plan, pd.DataFrame):
            raise InputError("plan: needs a column named task, and at least one row")
        if taken := [column for column in plan if column in COLUMNS and column != "check"]:
            raise InputError(f"plan: the results have their own column {taken[0]!r}; rename yours")
        wanted = {task.key for task in checked_tasks(plan.task)}
        folders = [project_root(), self.output] if self.reuse else [self.output]
        lock = os.environ.get(SWEEP_LOCK)
        tables = _tables_in(folders)
        # Only computing needs a turn, and meanwhile another notebook may store more.
        must_wait = lock and _unstored(wanted, tables)
        with FileLock(str(lock)) if must_wait else nullcontext():
            if must_wait:
                tables = _tables_in(folders)
            if handover := Handover.requested():
                handover.give(plan.task)
                _refuse_missing(plan, tables, self._place(RESULTS, name, ".csv"))
            runs = sweep(
                plan.task,
                self._place(RESULTS, name, ".csv"),
                also_read=[path for path in tables if not wanted.isdisjoint(_keys_in(path))],
                instance_folder=self.output / INSTANCES,
                workers=self.workers,
                scheduler=self.scheduler,
                progress=progress,
            )
        if not quiet:
            print("{}: {reused:,} runs reused, {computed:,} computed".format(name, **runs.attrs))
        if tally := os.environ.get(TALLY):
            with open(tally, "a", encoding="utf-8") as file:
                print(json.dumps(runs.attrs), file=file)
        results = runs.join(plan.drop(columns="task").reset_index(drop=True))
        results.attrs = runs.attrs
        return results

    def save(self, figure: "Figure", name: str) -> None:
        """Write a figure as PNG and PDF.

        Args:
            figure: What to write.
            name: The files' name, without a suffix.
        """
        from evqlab.study._inline import show_as_saved
        from evqlab.study.style import save_figure

        if Handover.requested():
            return
        save_figure(figure, self._place(FIGURES, name))
        show_as_saved(figure, self._place(FIGURES, name, ".png"))

    def save_table(self, table: pd.DataFrame, name: str) -> None:
        """Write a summary as CSV, beside the runs.

        Args:
            table: What to write.
            name: The file's name, without a suffix.
        """
        if not isinstance(table, pd.DataFrame | pd.Series):
            raise InputError(f"table: must be a DataFrame, got a {type(table).__name__}")
        path = self._place(RESULTS, name, ".csv")
        if path.is_file() and is_result_table(path):
            raise InputError(f"name: {path} holds stored runs; give the summary another name")
        write_text(path, table.to_csv(float_format="%.6g", lineterminator="\n"))

    def _place(self, folder: Path, name: str, suffix: str = "") -> Path:
        path = checked_path("name", name)
        if path.is_absolute() or ".." in path.parts:
            raise InputError(f"name: must stay inside the output folder, got {name!r}")
        return self.output / folder / f"{path}{suffix}"


def _refuse_missing(plan: pd.DataFrame, tables: list[Path], table: Path) -> None:
    """Let each run that is not stored fail, as one that cannot be made does. A race goes on."""
    missing = _unstored({task.key for task in plan.task}, tables)
    message = "this run is not stored; evq figures computes it"
    errors = [FailedRun(task, InputError, message) for task in plan.task if task.key in missing]
    if errors:
        failures = [(error.task, f"InputError: {message}") for error in errors]
        raise SweepError(failures, table, errors)


def _tables_in(folders: list[Path]) -> list[Path]:
    return [path for folder in folders for path in sorted((folder / RESULTS).glob("*.csv"))]


def _unstored(keys: set[str], tables: list[Path]) -> set[str]:
    for table in tables:
        keys = keys - _keys_in(table)
    return keys


def _keys_in(table: Path) -> frozenset[str]:
    """Return the keys of the runs in `table`. It is read again only once it has changed."""
    status = table.stat()
    return _keys_of_version(table, status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=128)
def _keys_of_version(table: Path, size: int, changed: int) -> frozenset[str]:
    return frozenset(read_lines(table) if is_result_table(table) else ())
