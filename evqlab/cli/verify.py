"""`evq verify`: compute a random sample of each table of runs again, and compare."""

import argparse
import math
import re
import sys
import textwrap
import time
from collections import Counter, deque
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from evq.errors import InputError, one_of, positive, whole
from evq.files import checked_path
from evqlab.cli._rebuild import differing_inputs, handed_over, notebooks_for, task_of, why_unknown
from evqlab.cli._recompute import TOLERANCE, Finding, expected_seconds, recompute
from evqlab.cli._tables import instance_folders, read_strictly, tables_in
from evqlab.cli.execute import kernel_pool
from evqlab.study.notebook import RESULTS, notebook_folder, project_root
from evqlab.study.tasks import AnyTask
from evqlab.study.workers import worker_count, worker_pool

_FIRST_SECONDS = 5
"""A table's first row is tried however late it is, if it took no longer than this."""
_FAULTS_SHOWN, _KEYS_SHOWN = 5, 10
_OTHER_PATH = """\
* COBYLA, and a descent without shot noise, may take another path on another processor. Where that
  happened, the stored angles were checked to give the stored scores; the search was not."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `evq verify` to `parser`."""
    add = parser.add_argument
    add("--only", nargs="+", action="extend", default=[], metavar="TABLE", help="these tables")
    add("--seed", type=int, default=0, help="draws the sample (default: 0)")
    add("--seconds", type=float, default=180, help="the time to spend (default: 180)")
    add("--rows", type=int, metavar="N", help="try no more rows of a table than this")
    add("--data", metavar="DIR", help="what a race or a sweep wrote (default: data)")


@dataclass(eq=False)
class _Table:
    """A table of runs, and what was found in it.

    Attributes:
        rows: In the order of the sample.
        tasks: Those of the rows that were rebuilt, by key.
        unknown: The rows that were not, by key.
        superseded: The keys of rows whose task has another key today.
        faults: What is wrong.
        gaps: What could not be checked. That fails too.
    """

    name: str
    path: Path
    instances: list[Path]
    rows: list[Any] = field(default_factory=list)
    tasks: dict[str, AnyTask] = field(default_factory=dict)
    unknown: dict[str, Any] = field(default_factory=dict)
    superseded: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    seconds: float = 0.0

    def accept(self, row: Any, inputs: dict[str, Any], task: AnyTask | None) -> None:
        """Take the task that has this row's key, if the row states its inputs."""
        if columns := differing_inputs(row, inputs):
            self.faults.append(f"row {row.key}: {columns[0]} is not what its key stands for")
        elif task is not None:
            self.tasks[row.key] = task

    @property
    def checked(self) -> int:
        """How many rows were compared with a new result."""
        return sum(finding.checked != "nothing" for finding in self.findings)

    @property
    def status(self) -> str:
        if self.faults:
            return "MISMATCH" if self.rows else "DAMAGED"
        return "NOT CHECKED" if self.gaps else "ok"


def run(options: argparse.Namespace) -> None:
    """Check the tables, print a line for each, and exit with 1 unless all agree."""
    seconds, seed = positive("seconds", options.seconds), whole("seed", options.seed, low=0)
    most = sys.maxsize if options.rows is None else whole("rows", options.rows, low=1)
    data = project_root() / "data" if options.data is None else checked_path("data", options.data)
    deadline = time.monotonic() + seconds

    paths, others = tables_in(data if options.data else data / RESULTS.name)
    if not paths:
        raise InputError(f"{data}: holds no table of runs; use a checkout, or pass --data")
    chosen = _chosen(paths, " ".join(options.only))
    tables = [_Table(name, paths[name], instance_folders(paths[name], data)) for name in chosen]
    print(f"Rebuilding the tasks of {len(tables)} table(s)", file=sys.stderr)
    for table in tables:
        _read(table, seed)
    # A Hamiltonian can be large, so notebooks hand over only as many as there may be time for.
    _ask_notebooks(tables, min(most, math.ceil(5 * seconds / len(tables))), deadline)
    _recompute(tables, most, deadline, slowest=max(seconds, _FIRST_SECONDS))
    for table in tables:
        if table.status == "ok" and not table.checked:
            table.gaps.append(f"no row was checked: {_why_unchecked(table)}")

    print(_report(tables, [] if options.only else others))
    if failed := [table.name for table in tables if table.status != "ok"]:
        sys.exit(f"verify: FAILED ({', '.join(failed)})")
    checked = sum(table.checked for table in tables)
    print(f"verify: passed ({checked:,} rows of {len(tables)} table(s), seed {seed})")


def _chosen(known: dict[str, Path], only: str) -> list[str]:
    names = []
    for word in re.findall(r"[^\s,]+", only):
        name = word.removesuffix(".csv")
        names.append(name if name in known else one_of("only", Path(name).name, known))
    return list(dict.fromkeys(names or known))


def _read(table: _Table, seed: int) -> None:
    try:
        table.rows = _shuffled(read_strictly(table.path), seed)
        for row in table.rows:
            task = task_of(row, *table.instances)
            if task is None:
                table.unknown[row.key] = row
            elif task.key != row.key:
                table.superseded.append(row.key)
            else:
                table.accept(row, task.inputs, task)
    except ValueError as error:  # The table or an instance is damaged.
        table.rows, table.unknown, table.faults = [], {}, [str(error)]


def _shuffled(runs: pd.DataFrame, seed: int) -> list[Any]:
    """Order the rows at random, but so that the kinds of run take turns."""
    runs = runs.sort_values("key").sample(frac=1, random_state=np.random.default_rng(seed))
    option_names = runs.options.str.findall(r'"(\w+)":').str.join(" ")
    kinds = runs.groupby([runs.protocol, runs.encoding, option_names], dropna=False)
    return list(runs.loc[kinds.cumcount().sort_values(kind="stable").index].itertuples(index=False))


def _ask_notebooks(tables: list[_Table], count: int, deadline: float) -> None:
    """Get the tasks that rows alone do not give, `count` for each table, and name the rest.

    Only a study's table can come from a notebook. Those of the book are waited for, and any other
    only until the `deadline`.
    """
    reasons: dict[str, list[str]] = {table.name: [] for table in tables}

    def ask(table: _Table, is_of_the_book: bool) -> None:
        quick_first = sorted(table.unknown.values(), key=_is_slow)
        sample = {row.key for row in quick_first[:count]}
        guess = is_of_the_book and time.monotonic() < deadline
        for notebook in notebooks_for(table.path.stem, notebook_folder(), guess=guess):
            if table.unknown and (is_of_the_book or time.monotonic() < deadline):
                sys.stderr.write(f"Asking {notebook.path.name} for those of {table.name}\n")
                received, reason = handed_over(notebook, table.unknown, sample)
                if not is_of_the_book and time.monotonic() > deadline:
                    reason = f"{notebook.path.name} needs more --seconds"
                if reason:
                    reasons[table.name].append(reason)
                for key, (inputs, task) in received.items():
                    table.accept(table.unknown.pop(key), inputs, task)

    incomplete = [table for table in tables if table.unknown]
    of_studies = [table for table in incomplete if table.path.resolve().parent.name == RESULTS.name]
    with kernel_pool(min(joblib.cpu_count(), 4)) as pool:
        of_the_book = list(filter(_is_of_the_book, of_studies))
        others = [table for table in of_studies if table not in of_the_book]
        awaited = [pool.submit(ask, table, True) for table in of_the_book]
        timed = [pool.submit(ask, table, False) for table in others]
        for future in [*awaited, *wait(timed, max(0, deadline - time.monotonic())).done]:
            future.result()
    for table in incomplete:
        by_cause: dict[str, list[str]] = {}
        for key, row in table.unknown.items():
            by_cause.setdefault(why_unknown(row, *table.instances), []).append(key)
        asked = "; ".join(reasons[table.name]) or "no notebook asks for them"
        for cause, keys in by_cause.items():
            listed = _listed(keys, table)
            table.gaps.append(f"{cause}. These rows cannot be rebuilt ({asked}): {listed}")


def _is_of_the_book(table: _Table) -> bool:
    """Tell a committed table, or a copy of one, from a reader's table of the same name."""
    committed = project_root() / RESULTS / table.path.name
    text = committed.read_text("utf-8", errors="replace") if committed.is_file() else ""
    return any(row.key in text for row in table.rows[:20])


def _is_slow(row: Any) -> bool:
    return expected_seconds(row) > _FIRST_SECONDS


def _queue(table: _Table, slowest: float) -> deque[Any]:
    """Line up the rows that may be tried, with a quick one first."""
    rows = [row for row in table.rows if row.key in table.tasks]
    queue = deque(row for row in rows if expected_seconds(row) <= slowest)
    queue.rotate(-next((k for k, row in enumerate(queue) if not _is_slow(row)), 0))
    return queue


def _recompute(tables: list[_Table], most: int, deadline: float, slowest: float) -> None:
    """Share the time evenly among the tables. Each gets one row, even past the deadline."""
    waiting = {table.name: deque(islice(_queue(table, slowest), most)) for table in tables}
    count = worker_count([task for table in tables for task in list(table.tasks.values())[:20]])
    running: dict[Future, tuple[_Table, Any, float]] = {}
    untried, progress = {name for name, rows in waiting.items() if rows}, _Progress()

    def next_table() -> _Table | None:
        busy = Counter(table.name for table, *_ in running.values())
        left = deadline - time.monotonic()
        for name, rows in waiting.items():
            while rows and name not in untried and expected_seconds(rows[0]) >= left:
                rows.popleft()
        ready = [t for t in tables if waiting[t.name] and not (t.name in untried and busy[t.name])]
        return min(ready, key=lambda table: (busy[table.name], table.seconds), default=None)

    with worker_pool(count) as pool:
        while untried or time.monotonic() < deadline:
            while len(running) < count and (table := next_table()):
                row = waiting[table.name].popleft()
                future = pool.submit(recompute, table.tasks[row.key], row._asdict())
                running[future] = table, row, time.monotonic()
            if not running:
                break
            for future in wait(running, 1, FIRST_COMPLETED).done:
                table, row, began = running.pop(future)
                table.seconds += time.monotonic() - began
                untried.discard(table.name)
                _note(table, row, future)
            progress.show(tables, deadline)
    progress.clear()


def _note(table: _Table, row: Any, future: Future) -> None:
    if error := future.exception():
        table.faults.append(f"row {row.key}: its run failed: {type(error).__name__}: {error}")
        return
    finding = future.result()
    table.findings.append(finding)
    if not finding.agrees:
        table.faults.append(f"row {row.key}: {finding.column} differs by {finding.difference:.2g}")


def _why_unchecked(table: _Table) -> str:
    if table.findings:
        return "each one that was tried gave another result, as its search may on another processor"
    if table.tasks:
        quickest = min(expected_seconds(row) for row in table.rows if row.key in table.tasks)
        return f"the quickest takes about {quickest:.0f} s, so pass more --seconds"
    return "all are superseded; run them again"


def _listed(keys: list[str], table: _Table) -> str:
    """Name some of `keys`, or all in a table of the book, whose keeper must remove those rows."""
    if len(keys) <= _KEYS_SHOWN or _is_of_the_book(table):
        return " ".join(keys)
    return f"{' '.join(keys[:_KEYS_SHOWN])} and {len(keys) - _KEYS_SHOWN:,} more"


class _Progress:
    """One line that renews itself on a terminal, and a line now and then in a log."""

    def __init__(self) -> None:
        self.on_terminal, self.shown_at = sys.stderr.isatty(), time.monotonic()

    def show(self, tables: list[_Table], deadline: float) -> None:
        if (now := time.monotonic()) - self.shown_at >= (0.5 if self.on_terminal else 15):
            tried = sum(len(table.findings) for table in tables)
            faults = sum(len(table.faults) for table in tables)
            line = (
                f"{tried:,} rows recomputed, {faults} faults, {max(deadline - now, 0):.0f} s left"
            )
            print(f"{line:60}", end="\r" if self.on_terminal else "\n", file=sys.stderr, flush=True)
            self.shown_at = now

    def clear(self) -> None:
        if self.on_terminal:
            print(" " * 60, end="\r", file=sys.stderr, flush=True)


def _report(tables: list[_Table], others: list[Path]) -> str:
    width = max(len("table"), *(len(table.name) for table in tables))
    lines = [f"{'table':{width}}     rows  tried  largest difference"]
    for table in tables:
        checked = Counter(finding.checked for finding in table.findings)
        largest = max((finding.difference for finding in table.findings), default=math.nan)
        exceptions = {
            "at their stored angles*": checked["angles"],
            "not checked*": checked["nothing"],
            "superseded": len(table.superseded),
        }
        notes = [f"{count:,} {words}" for words, count in exceptions.items() if count]
        counts = f"{len(table.rows):8,} {len(table.findings):6,}  {largest:<8.2g}"
        lines.append(f"{table.name:{width}} {counts} {', '.join([table.status, *notes])}")
    lines.append(f"Differences are relative, over all columns of a result; {TOLERANCE:g} passes.")
    if any(finding.checked != "run" for table in tables for finding in table.findings):
        lines.append(_OTHER_PATH)
    if others:
        names = ", ".join(path.name for path in others)
        lines.append(textwrap.fill(f"These hold no stored runs, and are not checked: {names}", 100))
    for table in tables:
        if table.superseded:
            lines.append(
                f"{table.name}: an earlier release computed these rows in another way, so they are "
                f"neither reused nor checked: {_listed(table.superseded, table)}"
            )
        lines += [f"{table.name}: {text}" for text in table.gaps + table.faults[:_FAULTS_SHOWN]]
        if (more := len(table.faults) - _FAULTS_SHOWN) > 0:
            lines.append(f"{table.name}: and {more:,} more")
    return "\n".join(lines)
