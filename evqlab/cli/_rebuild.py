"""Turn stored rows back into their tasks: from the row itself, or else through its notebook."""

import json
import re
import tempfile
from collections.abc import Collection, Iterable
from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from evq import Hamiltonian, InputError, Instance, load_instance
from evqlab.cli.execute import Notebook, NotebookError, read_notebook, run_notebook
from evqlab.mps import AnnealingTask, MpsTask
from evqlab.paper.best_shot import BestShot
from evqlab.paper.evidence import LandscapeTask
from evqlab.programs import Program
from evqlab.race import Design, TallyTask
from evqlab.study import handover, problem_files
from evqlab.study.noisy import CountTask, CurveTask, NoisyTask
from evqlab.study.tasks import AnyTask, Recipe, Row, Task, instance_id

Handed = dict[str, tuple[Row, AnyTask | None]]


def task_of(row: Any, *folders: Path) -> AnyTask | None:
    """Rebuild the task of a `row` of `read_results`, if it and the `folders` of instances suffice.

    Only a task that has or once had the row's key counts, so an unknown kind of row gives None,
    and no wrong task. A task with another key supersedes the row.
    """
    path = _instance_file(row, folders)
    if path is None:
        return None
    read = _problem_in if path.name.endswith(problem_files.SUFFIX) else _instance_in
    instance = read(path, path.stat().st_mtime_ns)
    try:
        tasks = _candidates(row, instance)
    except (ValueError, TypeError):
        return None
    for task in tasks:
        if row.key == task.key or row.key in getattr(task, "former_keys", ()):
            return task
    return None


def why_unknown(row: Any, *folders: Path) -> str:
    """Say why `task_of` cannot rebuild `row`."""
    if re.search(r'"(code|matrices):', row.options):
        return "a row names your own optimiser or mixer only by its digest"
    if _instance_file(row, folders):
        routed = ", or routed by another Qiskit" if '"links":' in row.options else ""
        return f"their columns and problems do not give their keys, so one was changed{routed}"
    if pd.isna(row.alpha):
        return "a row names a program or a Hamiltonian only by its digest"
    return "no folder called instances holds their fleets, or they ran on a Hamiltonian"


def differing_inputs(row: Any, inputs: Row) -> list[str]:
    """Name the columns in which `row` does not state these `inputs` of its task."""
    cells = {name: getattr(row, name) for name in inputs}
    stated = {name: None if pd.isna(cell) else cell for name, cell in cells.items()}
    return [name for name, value in inputs.items() if stated[name] != value]


def notebooks_for(table: str, folder: Path, *, guess: bool = False) -> list[Notebook]:
    """List the notebooks that name `table` in code or output.

    If none does, `guess` lists all that keep runs.
    """
    notebooks = [read_notebook(path) for path in sorted(folder.glob("*.ipynb"))]
    mention = rf'\\"{re.escape(table)}\\"|"{re.escape(table)}: [\d,]+ runs'
    if table == "estimates":  # `estimate` names its table itself.
        mention += r"|\bestimate\("
    named = [notebook for notebook in notebooks if re.search(mention, notebook.text)]
    if named or not guess:
        return named
    return [notebook for notebook in notebooks[::-1] if "reuse" in notebook.parameters]


def handed_over(
    notebook: Notebook, keys: Iterable[str], whole: Collection[str]
) -> tuple[Handed, str]:
    """Run `notebook` on the stored runs, in a scratch folder, until it has asked for all `keys`.

    Return what `Handover.received` does, and the reason if the notebook broke off before that.
    """
    keys, reason = set(keys), ""
    with tempfile.TemporaryDirectory() as scratch:
        (box := handover.Handover(Path(scratch))).ask(keys, whole)
        values = {"output": str(Path(scratch, "output"))} if "output" in notebook.parameters else {}
        environment = {handover.VARIABLE: scratch, "MPLBACKEND": "Agg"}
        try:
            run_notebook(notebook, values, show=False, environment=environment)
        except NotebookError as error:
            reason = str(error)
        received = box.received()
    return received, "" if received.keys() == keys else reason


def _instance_file(row: Any, folders: Iterable[Path]) -> Path | None:
    names = [f"{row.instance}{suffix}" for suffix in (".json", problem_files.SUFFIX)]
    paths = (folder / name for folder in folders for name in names)
    return next(filter(Path.is_file, paths), None)


@lru_cache(maxsize=4096)
def _instance_in(path: Path, changed: int) -> Instance:
    if instance_id(instance := load_instance(path)) != path.stem:
        raise InputError(f"{path}: holds another fleet than the one that it is named after")
    return instance


@lru_cache(maxsize=64)
def _problem_in(path: Path, changed: int) -> Hamiltonian | Recipe:
    try:
        saved = json.loads(path.read_text("utf-8"))
        if "program" in saved:
            design = Design("saved", saved["encoding"], options=saved["keywords"])
            recipe: Recipe = design.subject(Program.from_dict(saved["program"]))
            return recipe
        return problem_files.hamiltonian_from(saved["hamiltonian"])
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{path}: is not as a sweep wrote it; restore it") from None


def _candidates(row: Any, instance: Any) -> list[AnyTask]:
    budget, shots = (None if pd.isna(n) else int(n) for n in (row.budget, row.shots))
    protocol, options = row.protocol.removeprefix("best shot of "), json.loads(row.options)
    alpha = Task.alpha if pd.isna(row.alpha) else row.alpha  # Only a fleet has one.
    inputs = (row.encoding, row.depth, row.repeat, row.seed, alpha, protocol, budget, shots)
    if protocol != row.protocol:  # The row does not tell whether the run kept its trace.
        return [BestShot(Task(instance, *inputs, options, kept)) for kept in (False, True)]
    if protocol == "landscape":
        return [LandscapeTask(Task(instance, row.encoding, 1, alpha=row.alpha))]
    if "bond" in options:
        return [MpsTask.from_row(row, instance)]
    if "state_vector" in options:
        return [AnnealingTask.from_row(row, instance)]
    if "hardware" not in options:
        return [Task(instance, *inputs, options, row.trace is not None)]
    kind: type[CurveTask | TallyTask | CountTask | NoisyTask] = CurveTask
    if options.pop("tally", False):
        kind = TallyTask
    elif options.pop("count_only", False):
        kind = CountTask
    elif "error" in options:
        kind = NoisyTask
    settings = {f.name: options.pop(f.name) for f in fields(kind) if f.name in options}
    return [kind(Task(instance, *inputs, options), **settings)]
