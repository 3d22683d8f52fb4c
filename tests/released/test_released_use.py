"""Both promises, with files as commit 5ae3ee1 wrote them.

The notebook has lost its prose and outputs. bidirectional.csv is part of the published table, and
limits.csv is a sweep of `STILL_VALID` and `DISOBEYED`. parameters.json lists each notebook's.
"""

import json
import re
import runpy
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import evq
from evq.cli import figures, schedule
from evq.cli.execute import execute, parameters_of
from evq.study.tasks import instance_id

HERE = Path(__file__).with_name("5ae3ee1")
PARAMETERS = json.loads((HERE / "parameters.json").read_text("utf-8"))
FLEET = evq.random_instance(2, 2, 2, (0, 1))


def task(budget, protocol="paper", shots=256, **options):
    return evq.Task(FLEET, "qudit", 2, 0, 0, 10, protocol, budget, shots, options)


STILL_VALID = [
    task(40),
    task(40, "ramp"),
    task(None, optimizer_options={"maxiter": 1}),
    task(40, optimizer_options={"maxfev": 40}),
    task(40, optimizer_options={"xtol": 0.1}),
    task(200, optimizer_options={"maxiter": 1}, restart=False),
    task(40, optimizer="nelder-mead"),
]
DISOBEYED = [
    task(40, optimizer_options={"maxfev": 10}),
    task(200, optimizer_options={"maxiter": 1}),
    task(40, "ramp", optimizer_options={"maxiter": 8}),
    task(150, shots=None, optimizer="tnc"),
]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(HERE / "data", tmp_path / "data")


def test_stored_files_open_whole():
    for table in ("bidirectional.csv", "limits.csv"):
        runs = evq.read_results(path := HERE / "data/results" / table)
        plain = pd.read_csv(path, dtype={"key": str}, float_precision="round_trip")
        assert list(runs) == list(plain)[:-1]
        assert list(runs.key) == list(plain.key)
        assert list(runs.mean_gap) == list(plain.mean_gap)
        assert [angles.tolist() for angles in runs.angles] == list(map(json.loads, plain.angles))
        for name in set(runs.instance):
            assert instance_id(evq.load_instance(HERE / f"data/instances/{name}.json")) == name


def test_rows_are_reused_unless_their_limits_were_disobeyed(stored):
    before = evq.read_results(table := stored / "results/limits.csv")
    runs = evq.sweep([*STILL_VALID, *DISOBEYED], table, workers=1, progress=False)
    assert runs.attrs == {"reused": len(STILL_VALID), "computed": len(DISOBEYED)}
    assert list(runs.options) == list(before.options)
    assert list(before.evaluations[7:10]) == [40, 200, 39]
    assert (runs.evaluations[7], runs.evaluations[9]) == (10, 8)
    assert runs.evaluations[8] < 200
    assert len(evq.read_results(table)) == len(before) + len(DISOBEYED)


def test_a_released_notebook_runs_on_its_stored_rows(stored, tmp_path):
    notebook = HERE / "03_depth_bidirectional.ipynb"
    given = {"depths": "[1, 2]", "alpha": "1e1", "instances": 2, "repeats": 2, "reuse": False}
    given["output"] = str(tmp_path)
    assert "16 runs reused, 0 computed" in execute(
        notebook, tmp_path / "run.ipynb", given, show=True
    )
    assert sorted(path.suffix for path in (tmp_path / "figures").iterdir()) == [".pdf", ".png"]


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_notebook_still_lists_its_parameters(root, name):
    assert set(PARAMETERS[name].split()) <= set(parameters_of(root / "notebooks" / name))


def test_the_make_targets_are_there(root):
    targets = re.findall(r"^([a-z]+):", (root / "Makefile").read_text("utf-8"), re.MULTILINE)
    released = "help setup figures schedule lab bench test lint unit notebooks quick clean"
    assert set(released.split()) <= set(targets)


@pytest.fixture
def options_of(root, monkeypatch, tmp_path):
    """What a released script hands to the command."""

    def options_of(command, *arguments):
        script, seen = root / "scripts" / f"{command.__name__.rpartition('.')[2]}.py", []
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(command, "run", seen.append)
        monkeypatch.setattr(sys, "argv", [str(script), *arguments])
        runpy.run_path(str(script), run_name="__main__")
        return vars(seen[0])

    return options_of


def test_the_figures_script_takes_its_options(options_of, root):
    given = ["--PROFILE", "quick", "--FRESH=1", "--ONLY=3 7", "--PARAMS=seed=1", "--SCHEDULER="]
    expected = {"profile": "quick", "fresh": "1", "only": ["3 7"], "params": ["seed=1"]}
    assert expected.items() <= options_of(figures, *given).items()
    assert Path.cwd() == root


def test_the_schedule_script_takes_its_options(options_of, root):
    names = {name.upper(): name for name in PARAMETERS["11_own_fleet.ipynb"].split()}
    names |= {"GRID": "grid_limit", "UNSERVED": "unserved_cost", "OUT": "folder"}
    for option, name in names.items():
        assert options_of(schedule, f"--{option}=1")[name] == "1"
    options = options_of(schedule, "STEP=60", "--OUT=")
    assert (options["step"], options["folder"]) == ("60", str(root / "output/schedule"))


def test_the_scripts_modules_still_import(root):
    assert runpy.run_path(str(root / "scripts/execute.py"))["execute"] is execute
    assert callable(runpy.run_path(str(root / "scripts/verdict_table.py"))["update_readme"])
