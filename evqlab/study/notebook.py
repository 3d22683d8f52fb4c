"""What a notebook needs around its experiment: stored runs, and a place for its files."""

import json
import os
from contextlib import nullcontext
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from filelock import FileLock
from matplotlib.figure import Figure

from evq.errors import InputError, instance_of, switch
from evq.files import PathLike, checked_path, read_text, write_text
from evqlab.study._inline import show_as_saved
from evqlab.study.handover import Handover
from evqlab.study.store import COLUMNS, is_result_table, read_lines
from evqlab.study.style import save_figure, use_style
from evqlab.study.sweeps import SweepError, check_workers, checked_tasks, sweep

RESULTS, INSTANCES, FIGURES = Path("data/results"), Path("data/instances"), Path("figures")
PUBLISHED = Path("notebooks/published.json")

SWEEP_LOCK = "EVQ_SWEEP_LOCK"
"""Names a lock file, through which notebooks that run side by side take turns to sweep."""

TALLY = "EVQ_TALLY"
"""Names a file to which each `Study.sweep` adds its counts, for whoever runs the notebook."""


class Tally(NamedTuple):
    """How many runs were found in a table, and how many were computed."""

    reused: int
    computed: int


def read_tally(path: Path) -> Tally:
    """Add up the counts that sweeps have written to the file `path`."""
    sweeps = [json.loads(line) for line in read_text(path).splitlines()] if path.exists() else []
    return Tally(*(sum(counts[name] for counts in sweeps) for name in Tally._fields))


def project_root() -> Path:
    """Find the checkout, or the folder that `evq notebooks` filled, or else the current one.

    papermill starts in the caller's folder, JupyterLab in the notebook's.
    """
    for folder in (Path.cwd(), *Path.cwd().parents, Path(__file__).resolve().parents[2]):
        if (folder / PUBLISHED).exists():
            return folder
    return Path.cwd()


def bundled(relative: PathLike) -> Path:
    """Return the path of "notebooks/…" or "data/examples/…", in the checkout or the package.

    >>> bundled("data/examples/trips.csv").is_file()
    True
    """
    package = Path(__file__).resolve().parents[1]
    folder = package / "bundled" if (package / "bundled").is_dir() else package.parent
    if not (path := folder / checked_path("relative", relative)).exists():
        raise InputError(f"{relative}: evq comes with no such file")
    return path


def notebook_folder() -> Path:
    """Find the notebooks of `project_root()`, or else those that come with evq."""
    own = project_root() / PUBLISHED
    return (own if own.exists() else bundled(PUBLISHED)).parent


def published_records(folder: Path) -> dict[str, Any]:
    """Read the "parameters" and the digests of the "code" of each notebook in `folder`."""
    text = read_text(path := checked_path("folder", folder) / PUBLISHED.name)
    try:
        records = json.loads(text).items()
        return {k: {"parameters": dict(v["parameters"]), "code": v["code"]} for k, v in records}
    except (ValueError, AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is damaged, so restore it: {error!r}") from None


class Study:
    """Keeps a notebook's runs and figures in `output`, a folder laid out like the checkout.

    With `reuse`, the committed runs are read too. `workers` and `scheduler` are those of
    `evqlab.sweep`. Making one also sets the plot style.
    """

    def __init__(
        self,
        output: PathLike = "output",
        *,
        reuse: bool = True,
        workers: int | None = None,
        scheduler: str = "",
    ) -> None:
        check_workers(workers, scheduler)
        self.output = project_root() / checked_path("output", output)
        self.reuse, self.workers, self.scheduler = switch("reuse", reuse), workers, scheduler
        use_style()

    def sweep(self, name: str, plan: pd.DataFrame, *, quiet: bool = False) -> pd.DataFrame:
        """Run the column `task` of `plan`, and return the results beside its other columns.

        Stored runs are reused, and new ones go into the table `name`. The result's `attrs` count
        the runs "reused" and "computed", and so does a printed line, unless `quiet`.
        """
        if "task" not in instance_of("plan", plan, pd.DataFrame):
            raise InputError("plan: needs a column named task, and at least one row")
        if taken := [column for column in plan if column in COLUMNS and column != "check"]:
            raise InputError(f"plan: the results have their own column {taken[0]!r}; rename yours")
        wanted = {task.key for task in checked_tasks(plan.task)}
        folders = [project_root(), self.output] if self.reuse else [self.output]
        with FileLock(lock) if (lock := os.environ.get(SWEEP_LOCK)) else nullcontext():
            tables = [path for each in folders for path in sorted((each / RESULTS).glob("*.csv"))]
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
            )
        if not quiet:
            print("{}: {reused:,} runs reused, {computed:,} computed".format(name, **runs.attrs))
        if tally := os.environ.get(TALLY):
            with open(tally, "a", encoding="utf-8") as file:
                print(json.dumps(runs.attrs), file=file)
        results = runs.join(plan.drop(columns="task").reset_index(drop=True))
        results.attrs = runs.attrs
        return results

    def save(self, figure: Figure, name: str) -> None:
        """Write `figure` as `name`, in PNG and PDF."""
        if Handover.requested():
            return
        save_figure(instance_of("figure", figure, Figure), self._place(FIGURES, name))
        show_as_saved(figure, self._place(FIGURES, name, ".png"))

    def save_table(self, table: pd.DataFrame, name: str) -> None:
        """Write the summary `table` as `name`, in CSV beside the runs."""
        if not isinstance(table, pd.DataFrame | pd.Series):
            raise InputError(f"table: must be a DataFrame, got a {type(table).__name__}")
        if (path := self._place(RESULTS, name, ".csv")).is_file() and is_result_table(path):
            raise InputError(f"name: {path} holds stored runs; give the summary another name")
        write_text(path, table.to_csv(float_format="%.6g", lineterminator="\n"))

    def _place(self, folder: Path, name: str, suffix: str = "") -> Path:
        if (path := checked_path("name", name)).is_absolute() or ".." in path.parts:
            raise InputError(f"name: must stay inside the output folder, got {name!r}")
        return self.output / folder / f"{path}{suffix}"


def _refuse_missing(plan: pd.DataFrame, tables: list[Path], table: Path) -> None:
    """Let each run that is not stored fail, as one that cannot be made does. A race goes on."""
    missing = {task.key for task in plan.task}.difference(*map(_keys_in, tables))
    reason = "InputError: this run is not stored; evq figures computes it"
    if failures := [(task, reason) for task in plan.task if task.key in missing]:
        raise SweepError(failures, table)


def _keys_in(table: Path) -> frozenset[str]:
    """Return the keys of the runs in `table`. It is read again only once it has changed."""
    status = table.stat()
    return _keys_of_version(table, status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=128)
def _keys_of_version(table: Path, size: int, changed: int) -> frozenset[str]:
    return frozenset(read_lines(table) if is_result_table(table) else ())
