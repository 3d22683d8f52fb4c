"""This version beside the first release. Each runs this file in a process, and they take turns."""

import csv
import json
import operator
import os
import pkgutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import Rows, interleaved, timed
from workloads import ANGLES, SHOTS, SYSTEMS, encoded, figure_tasks

import evq

RELEASE, ROOT = "5ae3ee1", Path(__file__).resolve().parents[1]
INSTANCES, TURNS = 2, 8
OF_THE_MACHINE = ("seconds", "cpu", "check")


def release_rows() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        checkout = Path(os.environ.get("EVQ_RELEASED") or folder)
        if checkout == Path(folder) and not _unpack_release(folder):
            yield {RELEASE: "not in this clone's history; set EVQ_RELEASED to a checkout of it"}
            return
        with _process(ROOT) as now, _process(checkout) as then:
            versions = {"now": now, "then": then}
            for label in list(SYSTEMS)[:5]:
                calls = {name: partial(ask, "evaluation", label) for name, ask in versions.items()}
                seconds = interleaved(calls, 3, timer=operator.call)
                yield _row(f"one evaluation, {label}", seconds["now"], seconds["then"])
            yield _figures_row(now, then)


def _figures_row(now: Callable[..., Any], then: Callable[..., Any]) -> dict[str, Any]:
    seconds, runs = {now: 0.0, then: 0.0}, 0
    for turn in range(TURNS):
        rows = {}
        for version in (now, then) if turn % 2 else (then, now):
            spent, rows[version] = version("sweep", turn)
            seconds[version] += spent
        for new, old in zip(rows[now], rows[then], strict=True):
            if changed := [name for name in old.keys() - OF_THE_MACHINE if new[name] != old[name]]:
                raise AssertionError(f"the run {old['key']} has changed in {changed}")
        runs += len(rows[now])
    return _row(f"{runs} runs of the six figures, with equal rows", seconds[now], seconds[then])


def _row(work: str, now: float, then: float) -> dict[str, Any]:
    times = {"ms": f"{1e3 * now:,.3f}", f"ms at {RELEASE}": f"{1e3 * then:,.3f}"}
    return {"work": work, **times, "speed-up": f"{then / now:.2f}"}


def _unpack_release(folder: str) -> bool:
    try:
        archive = subprocess.check_output(["git", "archive", RELEASE, "evq"], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        return False
    subprocess.run(["tar", "-xC", folder], input=archive, check=True)
    return True


@contextmanager
def _process(checkout: Path) -> Iterator[Callable[..., Any]]:
    """A function that calls one of `WORK` with the evq of `checkout`."""
    command, environment = [sys.executable, __file__], {**os.environ, "PYTHONPATH": str(checkout)}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as child:

        def ask(*request: Any) -> Any:
            assert child.stdout
            print(json.dumps(request), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        if not Path(ask("location")).is_relative_to(checkout.resolve()):
            sys.exit(f"error: {checkout} holds no evq")
        yield ask


@cache
def _warm_evaluation(label: str) -> Callable[[], float]:
    h, rng = encoded(SYSTEMS[label]), np.random.default_rng(0)
    evq.estimate_energy(h, ANGLES)
    return partial(evq.estimate_energy, h, ANGLES, SHOTS, rng)


def _sweep(turn: int) -> tuple[float, list[dict[str, str]]]:
    """Every `TURNS`-th task into a new table: the processor time, and the rows as stored."""
    tasks = figure_tasks(INSTANCES)[turn::TURNS]
    with tempfile.TemporaryDirectory() as folder:
        sweep, began = pkgutil.resolve_name("evq:sweep"), time.process_time()  # In both versions.
        sweep(tasks, table := Path(folder) / "runs.csv", workers=1, progress=False)
        spent, rows = (
            time.process_time() - began,
            csv.DictReader(table.read_text("utf-8").splitlines()),
        )
    return spent, sorted(rows, key=lambda row: row["key"])


WORK: dict[str, Callable[..., Any]] = {
    "location": lambda: str(Path(evq.__file__).resolve()),
    "evaluation": lambda label: timed(_warm_evaluation(label)),
    "sweep": _sweep,
}

if __name__ == "__main__":
    if sys.platform == "linux":  # Cores differ in speed, so both versions get the same one.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(WORK[name](*arguments)), flush=True)
