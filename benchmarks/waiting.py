"""How long a user waits, now and at the last release, by the wall clock.

Both versions are clones under build/waiting, each with its own `make setup`. "Now" is the last
commit. A job runs this file with the Python of a clone, so it uses only names that both have.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from measure import Rows

ROOT = Path(__file__).resolve().parents[1]
COMMITS = {"now": "HEAD", "103c28c": "103c28c"}
ROUNDS = 3
SWEPT_INSTANCES, ESTIMATED_ROWS = 10, 5000


def all_rows() -> Rows:
    for rows in (setup_rows, race_rows, sweep_rows, figures_rows, compare_rows, estimate_rows):
        yield from rows()


def setup_rows() -> Rows:
    def fresh_setup(version: str) -> float:
        shutil.rmtree(ROOT / "build/waiting" / version, ignore_errors=True)
        return _timed(["make", "setup"], _clone(version), PIP_NO_CACHE_DIR="1", UV_NO_CACHE="1")

    yield _row("`make setup` in a fresh clone, with no cache (s)", fresh_setup)


def race_rows() -> Rows:
    seconds: dict[tuple[str, int | None], list[list[float]]] = {}
    for _ in range(ROUNDS):
        for version in COMMITS:
            for workers in (None, 1):
                seconds.setdefault((version, workers), []).append(_job(version, "race", workers))

    def median(version: str, workers: int | None, step: int) -> float:
        return statistics.median(times[step] for times in seconds[version, workers])

    for step, name in enumerate(("the race of [its page](race.md)", "adding a design to it")):
        yield _row(f"{name} (s)", lambda version, step=step: median(version, None, step))
        yield _row(
            f"{name}: default workers ÷ one",
            lambda version, step=step: median(version, None, step) / median(version, 1, step),
        )


def sweep_rows() -> Rows:
    def speed_up(version: str) -> float:
        one, default = (_job(version, "sweep", workers, SWEPT_INSTANCES) for workers in (1, None))
        return one / default

    yield _row("a tenth of the six figures' runs: one worker ÷ default workers", speed_up)


def figures_rows() -> Rows:
    yield _row(
        "`make figures` from stored runs (s)",
        lambda version: _timed(["make", "figures"], _ready(version)),
    )


def compare_rows() -> Rows:
    def compare(version: str) -> float:
        python = _ready(version) / ".venv/bin/python"
        shutil.rmtree(_clone(version) / "output", ignore_errors=True)
        with tempfile.TemporaryDirectory() as folder:
            return _timed([python, "-m", "evq", "compare"], Path(folder))

    yield _row("`evq compare` on its example (s)", compare)


def estimate_rows() -> Rows:
    yield _row(
        f"`estimate` on {ESTIMATED_ROWS:,} unlike constraints of three integers (s)",
        lambda version: _job(version, "estimate", ESTIMATED_ROWS),
    )


def _row(work: str, measure: Callable[..., float]) -> dict[str, Any]:
    return {"work": work} | {version: f"{measure(version):.3g}" for version in COMMITS}


def _clone(version: str) -> Path:
    """Return a clone at the version's commit. One from an earlier run keeps its `.venv`."""
    folder = ROOT / "build/waiting" / version
    commit = _run(["git", "rev-parse", COMMITS[version]], ROOT).strip()
    if not folder.exists():
        _run(["git", "clone", "--quiet", "--shared", ROOT, folder], ROOT)
    _run(["git", "checkout", "--quiet", "--force", commit], folder)
    return folder


def _ready(version: str) -> Path:
    folder = _clone(version)
    _run(["make", "setup"], folder)
    return folder


def _job(version: str, *request: Any) -> Any:
    """Do one of `JOBS` in a new process of that version."""
    folder = _ready(version)
    command = [folder / ".venv/bin/python", __file__, json.dumps(request)]
    return json.loads(_run(command, folder).splitlines()[-1])


def _timed(command: list[Any], folder: Path, **variables: str) -> float:
    began = time.perf_counter()
    _run(command, folder, **variables)
    return time.perf_counter() - began


def _run(command: list[Any], folder: Path, **variables: str) -> str:
    # `make bench` passes on its ONLY=, and run.py its limit on threads. A user has neither.
    unwanted = ("MAKEFLAGS", "MAKELEVEL", "MFLAGS", "PYTHONPATH", "_NUM_THREADS")
    environment = {name: text for name, text in os.environ.items() if not name.endswith(unwanted)}
    done = subprocess.run(
        command, cwd=folder, env=environment | variables, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"error: {' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def _race(folder: str, workers: int | None) -> list[float]:
    import evq
    import evqlab

    fleets = [evq.busy_instance(2, 2, 1, seed) for seed in range(5)]
    settings = {"tuning": fleets[3:], "depths": [2, 4], "workers": workers, "output": folder}
    began = time.perf_counter()
    race: Any = evqlab.race
    race(fleets[:3], **settings)
    first_done = time.perf_counter()
    added = evqlab.Design("ring", "qudit", protocol="robust", mixer="ring")
    race(fleets[:3], [*evqlab.designs(fleets[0]), added], **settings)
    return [first_done - began, time.perf_counter() - first_done]


def _sweep(folder: str, workers: int | None, instances: int) -> float:
    from workloads import figure_tasks

    import evqlab

    tasks = figure_tasks(instances)
    began = time.perf_counter()
    evqlab.sweep(tasks, f"{folder}/runs.csv", workers=workers)
    return time.perf_counter() - began


def _estimate(folder: str, rows: int) -> float:
    sys.path.insert(0, "benchmarks")  # The clone's, which builds a Program in that version's way.
    from estimates import unlike_rows

    import evqlab

    program = unlike_rows(2 * rows, rows, 3)
    began = time.perf_counter()
    evqlab.estimate(program)
    return time.perf_counter() - began


JOBS: dict[str, Callable[..., Any]] = {"race": _race, "sweep": _sweep, "estimate": _estimate}

if __name__ == "__main__":
    name, *arguments = json.loads(sys.argv[1])
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(JOBS[name](scratch, *arguments)))
