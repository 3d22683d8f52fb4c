"""Run the notebooks: reuse stored runs, compute the others, and draw the figures."""

import argparse
import re
import shutil
import sys
import time
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib

from evq.errors import InputError, one_of
from evq.files import checked_path, read_text, write_text
from evqlab.cli import published
from evqlab.cli.execute import Execution, Notebook, kernel_pool, read_notebook, run_notebook
from evqlab.paper.verdict_table import update_readme
from evqlab.study.keys import digest
from evqlab.study.notebook import PUBLISHED, RESULTS, SWEEP_LOCK, notebook_folder, project_root
from evqlab.study.store import is_result_table, merge_tables

PLUMBING = ("output", "reuse", "workers", "scheduler")
"""Parameters that change where runs are made or kept, and no result."""
SLOWEST = ("15", "10", "07", "08", "09", "14", "02")
"""These notebooks start first, so that no core is left to finish a long one alone."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `evq figures` to `parser`."""
    add = parser.add_argument
    words: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    flag: dict[str, Any] = {"nargs": "?", "const": "1", "choices": ("0", "1")}
    add("--only", **words, metavar="N", help='notebooks by number or name; "paper" is 1 to 6')
    add("--profile", choices=("full", "quick"), default="full", help="quick: small, from nothing")
    add("--fresh", **flag, help="recompute every run")
    add("--params", **words, metavar="NAME=VALUE", help='other parameters: seed=1 "depths=[1, 5]"')
    add("--scheduler", metavar="ADDRESS", help="compute on this Dask cluster")
    add("--output", metavar="DIR", help="write everything here")
    add("--adopt", **flag, help="for developers: publish the notebooks as they are now")


@dataclass(frozen=True)
class Request:
    """What the command line asks for. `departures` name how that differs from the study."""

    root: Path
    given: dict[str, str]
    departures: list[str]
    quick: bool
    fresh: bool


@dataclass(frozen=True)
class Job:
    """One notebook's run. It works in `staging`, and its files end up in `target`."""

    notebook: Notebook
    values: dict[str, Any]
    target: Path
    staging: Path


def run(options: argparse.Namespace) -> None:
    """Run the notebooks that `options` choose, and say where their figures are."""
    root, folder = project_root(), notebook_folder()
    notebooks = [read_notebook(path) for path in chosen_notebooks(folder, " ".join(options.only))]
    given = parse_parameters(" ".join(options.params), notebooks)
    flags = {"scheduler": options.scheduler, "output": options.output}
    given |= {name: value for name, value in flags.items() if value is not None}
    if options.adopt == "1":
        if not _is_checkout(root) or options.profile != "full" or set(given) - {"scheduler"}:
            raise InputError("adopt: needs the checkout, and no profile, parameters or output")
        published.adopt(notebooks, folder)
    quick, changes = options.profile == "quick", changes_to(notebooks, given)
    departures = ["quick", *changes] if quick else changes
    request = Request(root, given, departures, quick, options.fresh == "1")
    jobs = [plan(notebook, request) for notebook in notebooks]

    # With its runs stored, a notebook keeps one core busy. A sweep takes them all, and is timed.
    stored = not (quick or request.fresh or changes) and any(root.glob(f"{RESULTS}/*.csv"))
    lock = jobs[0].target / RESULTS / "sweep.csv.lock" if stored else None
    at_once = min(joblib.cpu_count(), 4) if quick or stored else 1
    if at_once > 1:
        jobs.sort(key=_place_in_queue)
    reused, computed = run_jobs(jobs, root, at_once, lock)
    if any(job.target == root for job in jobs):
        update_readme(root / "README.md", root / RESULTS / "verdicts.csv")
    places = " and ".join(dict.fromkeys(str(job.target / "figures") for job in jobs))
    print(f"{reused:,} runs reused, {computed:,} computed. Figures are in {places}")


def chosen_notebooks(folder: Path, only: str) -> list[Path]:
    """Find the notebooks that `only` names: "paper", numbers and names, or else all numbered."""
    folder = checked_path("folder", folder)
    known: dict[str, list[Path]] = {}
    numbered = sorted(folder.glob("[0-9][0-9]_*.ipynb"))
    for path in numbered:
        known.setdefault(str(int(path.name[:2])), []).append(path)
    known["paper"] = [path for path in numbered if "01" <= path.name[:2] <= "06"]
    known |= {path.stem: [path] for path in sorted(folder.glob("*.ipynb"))}
    words = [re.sub(r"^0+(?=\d+$)|\.ipynb$", "", word) for word in re.findall(r"[^\s,]+", only)]
    named = {path for word in words for path in known[one_of("only", word, known)]}
    return sorted(named or numbered)


def parse_parameters(text: str, notebooks: list[Notebook]) -> dict[str, str]:
    """Split `seed=1 depths=[1, 2]` into names and texts. Each notebook reads those itself."""
    declared, values = {name: None for each in notebooks for name in each.parameters}, {}
    for item in filter(None, re.split(r"(?<!\s)\s+(?=\w+\s*=)", text.strip())):
        name, equals, value = map(str.strip, item.partition("="))
        if not equals:
            raise InputError(f"params: write name=value, got {item!r}")
        values[one_of("parameter", name, declared)] = value.strip("'\"")
    return values


def changes_to(notebooks: list[Notebook], given: dict[str, str]) -> list[str]:
    """List as "name-value" each given parameter that changes some notebook's experiment."""
    changes = {}
    for notebook in notebooks:
        for name, default in notebook.parameters.items():
            if name not in given:
                continue
            value = notebook.read_value(name, given[name])
            if value != default:
                changes[name] = f"{name}-{value}"
    return [changes[name] for name in sorted(changes) if name not in PLUMBING]


def plan(notebook: Notebook, request: Request) -> Job:
    """Decide with which values `notebook` runs, and where its files go."""
    declared, target = notebook.parameters, destination(notebook, request)
    staging, values = target, dict[str, Any]()
    if request.fresh or request.quick:
        # Fresh runs gather apart, so that a stopped sweep resumes and the old results survive it.
        staging = (target / "output" if target == request.root else target) / "unfinished"
        values["reuse"] = False
    if target != request.root:  # A notebook's further folders follow its figures.
        inside = {k: v for k, v in declared.items() if str(v).startswith("output/")}
        values |= {k: str(target / v.removeprefix("output/")) for k, v in inside.items()}
    if request.quick:
        quick = tomllib.loads(read_text(notebook.path.with_name("quick.toml")))
        values |= quick | quick.get(notebook.path.stem, {})
    values |= {k: notebook.read_value(k, v) for k, v in request.given.items() if k in declared}
    values["output"] = str(staging)
    return Job(notebook, {k: v for k, v in values.items() if k in declared}, target, staging)


def destination(notebook: Notebook, request: Request) -> Path:
    """Choose a run's folder. Only a notebook that runs as published writes into the checkout."""
    root, edits = request.root, "; ".join(published.differences(notebook))
    words = [*request.departures, "edited"] if edits else request.departures
    may_publish = not words and _is_checkout(root)
    if "output" in request.given:
        target = checked_path("output", request.given["output"]).resolve()
    else:
        target = root if may_publish else root / "output" / _folder_name(words)
    if (target / PUBLISHED).exists() and not (may_publish and target == root):
        run = f"this run ({edits or ', '.join(words)})" if words else "this run"
        raise InputError(f"output: {run} would overwrite the notebooks in {target}; choose another")
    if edits:
        print(f"{notebook.path.name} is not as published: {edits}. It runs into {target}")
    return target


def run_jobs(
    jobs: list[Job], root: Path, at_once: int, sweep_lock: Path | None = None
) -> tuple[int, int]:
    """Run `at_once` of the `jobs` at a time, and count the runs reused and the runs computed.

    With the file `sweep_lock`, the notebooks take turns to sweep.
    """
    print(f"Running {len(jobs)} notebook(s)", file=sys.stderr)
    reused, computed, held_back = 0, 0, []
    with kernel_pool(at_once) as pool:
        futures = [pool.submit(_perform, job, job.target != root, sweep_lock) for job in jobs]
        for job, future in zip(jobs, futures, strict=True):
            done = future.result()
            reused, computed = reused + done.tally.reused, computed + done.tally.computed
            if job.staging == job.target:
                _save(job, done.text, root)
            else:
                held_back.append((job, done.text))
    for job, text in held_back:
        publish(job.staging, job.target)
        _save(job, text, root)
    return reused, computed


def publish(staging: Path, target: Path) -> None:
    """Move finished work into place. Rows that it did not recompute stay."""
    staging, target = checked_path("staging", staging), checked_path("target", target)
    for path in staging.rglob("*"):
        if path.is_file() and path.suffix not in (".lock", ".ipynb"):
            place = target / path.relative_to(staging)
            place.parent.mkdir(parents=True, exist_ok=True)
            (merge_tables if is_result_table(path) else shutil.copyfile)(path, place)
    shutil.rmtree(staging, ignore_errors=True)


def _place_in_queue(job: Job) -> int:
    number = job.notebook.path.name[:2]
    return SLOWEST.index(number) if number in SLOWEST else len(SLOWEST)


def _perform(job: Job, show: bool, sweep_lock: Path | None) -> Execution:
    began, environment = time.perf_counter(), {SWEEP_LOCK: str(sweep_lock or "")}
    done = run_notebook(job.notebook, job.values, show=show, environment=environment)
    name, seconds = job.notebook.path.stem, time.perf_counter() - began
    reused, computed = done.tally
    line = f"{name:26}{seconds:6.0f} s {reused:7,} reused {computed:7,} computed\n"
    erase = "\r\033[K" if sys.stdout.isatty() else ""  # Another notebook's bar may be there.
    print(erase + line, end="", flush=True)
    return done


def _save(job: Job, text: str, root: Path) -> None:
    source = job.notebook.path
    place = job.target / "notebooks" / source.name
    if place == source and not (source.exists() and read_text(source) == job.notebook.text):
        place = root / "output" / "notebooks" / source.name
        print(f"{source.name} was saved during the run, and stays. The run is in {place}")
    write_text(place, text)


def _is_checkout(root: Path) -> bool:
    return (root / PUBLISHED).exists() and (root / "evq/__init__.py").exists()


def _folder_name(words: list[str]) -> str:
    name = re.sub(r"[^\w.-]+", "_", "_".join(words)).strip("_")
    return name if len(name) <= 80 else f"{name[:70]}-{digest(name, 8)}"
