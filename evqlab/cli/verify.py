"""`evq verify`: compute a random sample of each table of runs again, and compare."""

import argparse
import math
import re
import sys
import time
from collections import Counter, deque
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from evq.errors import InputError, one_of, positive, whole
from evq.files import checked_path
from evqlab.cli._rebuild import differing_inputs, handed_over, notebooks_for, task_of
from evqlab.cli._recompute import TOLERANCE, Finding, recompute
from evqlab.cli.execute import kernel_pool
from evqlab.study.notebook import notebook_folder, project_root
from evqlab.study.store import is_result_table, read_results
from evqlab.study.tasks import AnyTask
from evqlab.study.workers import worker_count, worker_pool

_FIRST_SECONDS = 5
"""A table's first row is tried whatever the time, so it is one that took no longer than this."""
_FAULTS_SHOWN = 5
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
    add("--data", metavar="DIR", help="holds results/ and instances/ (default: data)")


@dataclass
class _Table:
    """A table's `rows` in the order of the sample, their `tasks` by key, and what was found."""

    name: str
    rows: list[Any] = field(default_factory=list)
    tasks: dict[str, AnyTask] = field(default_factory=dict)
    unknown: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    seconds: float = 0.0

    def accept(self, row: Any, inputs: dict[str, Any], task: AnyTask | None) -> None:
        """Take the task that has this row's key, if the row states its inputs."""
        if columns := differing_inputs(row, inputs):
            self.faults.append(f"row {row.key}: {columns[0]} is not what its key stands for")
        elif task is not None:
            self.tasks[row.key] = task


def run(options: argparse.Namespace) -> None:
    """Check the tables, print a line for each, and exit with 1 unless all agree."""
    seconds, seed = positive("seconds", options.seconds), whole("seed", options.seed, low=0)
    most = sys.maxsize if options.rows is None else whole("rows", options.rows, low=1)
    data = project_root() / "data" if options.data is None else checked_path("data", options.data)
    deadline = time.monotonic() + seconds

    paths = _chosen(data / "results", " ".join(options.only))
    print(f"Rebuilding the tasks of {len(paths)} table(s)", file=sys.stderr)
    tables = [_read(path, data / "instances", seed) for path in paths]
    # A Hamiltonian can be large, so notebooks hand over only as many as there may be time for.
    _ask_notebooks(tables, min(most, math.ceil(5 * seconds / len(tables))))
    _recompute(tables, most, deadline)

    print(_report(tables))
    if failed := [table.name for table in tables if table.faults]:
        sys.exit(f"verify: FAILED ({', '.join(failed)})")
    tried = sum(len(table.findings) for table in tables)
    print(f"verify: passed ({tried:,} rows of {len(tables)} table(s), seed {seed})")


def _chosen(folder: Path, only: str) -> list[Path]:
    known = {path.stem: path for path in sorted(folder.glob("*.csv")) if is_result_table(path)}
    if not known:
        raise InputError(f"{folder}: holds no table of runs; use a checkout, or pass --data")
    words = [Path(word).name.removesuffix(".csv") for word in re.findall(r"[^\s,]+", only)]
    return [known[one_of("only", word, known)] for word in dict.fromkeys(words or known)]


def _read(path: Path, instances: Path, seed: int) -> _Table:
    table = _Table(path.stem)
    try:
        table.rows = _shuffled(read_results(path), seed)
        for row in table.rows:
            if task := task_of(row, instances):
                table.accept(row, task.inputs, task)
            else:
                table.unknown[row.key] = row
    except ValueError as error:  # The table or an instance is damaged.
        return _Table(path.stem, faults=[str(error)])
    return table


def _shuffled(runs: pd.DataFrame, seed: int) -> list[Any]:
    """Order the rows at random, but so that the kinds of run take turns, and a quick one leads."""
    runs = runs.sort_values("key").sample(frac=1, random_state=np.random.default_rng(seed))
    option_names = runs.options.str.findall(r'"(\w+)":').str.join(" ")
    kinds = runs.groupby([runs.protocol, runs.encoding, option_names], dropna=False)
    rows = list(runs.loc[kinds.cumcount().sort_values(kind="stable").index].itertuples(index=False))
    quick = next((k for k, row in enumerate(rows) if not row.seconds > _FIRST_SECONDS), 0)
    return [*rows[quick : quick + 1], *rows[:quick], *rows[quick + 1 :]]


def _ask_notebooks(tables: list[_Table], count: int) -> None:
    """Get the tasks that rows alone do not give, `count` for each table, and name the rest."""

    def ask(table: _Table) -> None:
        sample, reasons = set(list(table.unknown)[:count]), []
        for notebook in notebooks_for(table.name, notebook_folder()):
            if table.unknown:
                sys.stderr.write(f"Asking {notebook.path.name} for those of {table.name}\n")
                received, reason = handed_over(notebook, table.unknown, sample)
                reasons += [reason] if reason else []
                for key, (inputs, task) in received.items():
                    table.accept(table.unknown.pop(key), inputs, task)
        if table.unknown:
            why = "; ".join(reasons) or "no notebook asks for them"
            keys = " ".join(table.unknown)
            table.faults.insert(0, f"these rows cannot be rebuilt ({why}): {keys}")

    with kernel_pool(min(joblib.cpu_count(), 4)) as pool:
        list(pool.map(ask, [table for table in tables if table.unknown]))


def _recompute(tables: list[_Table], most: int, deadline: float) -> None:
    """Share the time evenly among the tables. Each gets one row, even past the deadline."""
    waiting = {t.name: deque([row for row in t.rows if row.key in t.tasks][:most]) for t in tables}
    count = worker_count([task for table in tables for task in list(table.tasks.values())[:20]])
    running: dict[Future, tuple[_Table, Any, float]] = {}
    untried, progress = {name for name, rows in waiting.items() if rows}, _Progress()

    def next_table() -> _Table | None:
        busy, left = Counter(t.name for t, *_ in running.values()), deadline - time.monotonic()
        for name, rows in waiting.items():
            while rows and name not in untried and (left <= 0 or rows[0].seconds > left):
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
    table.findings.append(finding := future.result())
    if not finding.agrees:
        table.faults.append(f"row {row.key}: {finding.column} differs by {finding.difference:.2g}")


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


def _report(tables: list[_Table]) -> str:
    width = max(len("table"), *(len(table.name) for table in tables))
    lines = [f"{'table':{width}}     rows  tried  largest difference"]
    for table in tables:
        checked = Counter(finding.checked for finding in table.findings)
        largest = max((finding.difference for finding in table.findings), default=math.nan)
        notes = ["MISMATCH" if table.faults else "ok"]
        notes += [f"{checked['angles']} at their stored angles*"] * bool(checked["angles"])
        notes += [f"{checked['nothing']} not checked*"] * bool(checked["nothing"])
        counts = f"{len(table.rows):8,} {len(table.findings):6,}"
        lines.append(f"{table.name:{width}} {counts}  {largest:<8.2g} {', '.join(notes)}")
    lines.append(f"Differences are relative, over all columns of a result; {TOLERANCE:g} passes.")
    if any(finding.checked != "run" for table in tables for finding in table.findings):
        lines.append(_OTHER_PATH)
    for table in tables:
        lines += [f"{table.name}: {fault}" for fault in table.faults[:_FAULTS_SHOWN]]
        if (more := len(table.faults) - _FAULTS_SHOWN) > 0:
            lines.append(f"{table.name}: and {more:,} more")
    return "\n".join(lines)
