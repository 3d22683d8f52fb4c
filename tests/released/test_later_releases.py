"""Both promises, with files as the commits 3f2f2b2, 3ed9e4c and 103c28c wrote them.

tasks.csv is a sweep of tasks.pickle. The notebooks have lost their prose and outputs.
"""

import argparse
import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import evq
import evqlab
from evq.cli.execute import execute, parameters_of
from evq.cli.main import COMMANDS
from evqlab.programs import example_file
from evqlab.study.colouring import colouring, learnt_protocol

SECOND, THIRD, FOURTH = map(Path(__file__).with_name, ("3f2f2b2", "3ed9e4c", "103c28c"))


@pytest.fixture(params=[SECOND, THIRD, FOURTH], ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def interface(release):
    return json.loads((release / "interface.json").read_text("utf-8"))


def former_keys(task):
    """A task whose result was corrected or improved has another key today."""
    return getattr(task, "former_keys", ())


def test_pickled_tasks_find_their_rows_and_give_them_again(release, tmp_path):
    tasks = pickle.loads((release / "tasks.pickle").read_bytes())
    keys = evq.read_results(release / "tasks.csv").key
    assert set(keys) <= {key for task in tasks for key in (task.key, *former_keys(task))}
    assert not {task.key for task in tasks if former_keys(task)} & set(keys)
    tasks = [task for task in tasks if not former_keys(task)]
    assert len(tasks) >= 0.8 * len(keys)
    stored = evq.sweep(tasks, shutil.copy(release / "tasks.csv", tmp_path), progress=False)
    again = evq.sweep(tasks, tmp_path / "again.csv", workers=1, progress=False)
    assert stored.attrs == {"reused": len(tasks), "computed": 0}
    assert list(again.key) == list(stored.key)
    np.testing.assert_allclose(again.p_optimum, stored.p_optimum, rtol=1e-6)
    is_count = stored.options.str.contains("count_only|tally")
    for new, old in zip(again.trace[is_count], stored.trace[is_count], strict=True):
        np.testing.assert_array_equal(new, old)


def test_problems_made_today_have_the_keys_of_the_third_release():
    program = evqlab.read_program(example_file())
    tasks = [
        evq.Task(evq.busy_instance(2, 2, 1), "qudit", 3, protocol="trained"),
        evq.Task(colouring(3, "repeated"), "repeated", 2, protocol=learnt_protocol("repeated", 2)),
        evq.Task(program.encode("qudit"), "qudit", 1, protocol="robust", budget=3),
    ]
    assert {task.key for task in tasks} <= set(evq.read_results(THIRD / "tasks.csv").key)


def test_pickled_values_equal_those_of_today():
    old = pickle.loads((SECOND / "values.pickle").read_bytes())
    h = evq.encode(evq.random_instance(2, 2, 2, (0, 1)), "qudit")
    run = evq.run_qaoa(h, 2, old["protocol"], 5)
    assert old["protocol"] == h.protocol("robust", 2)
    assert old["run"].driver == run.driver
    np.testing.assert_allclose(old["run"].probabilities, run.probabilities, atol=1e-12)
    assert old["gates"].counts == evq.to_gates(old["run"], "binary").counts
    assert old["schedule"].cost == pytest.approx(h.optimum)
    assert old["hamiltonian"].optimum == 1
    assert not old["hamiltonian"].energies.flags.writeable


@pytest.mark.slow
def test_a_released_notebook_runs(release, tmp_path):
    given = {"instances": 2, "nodes": 3, "items": 2, "depth": 2, "budget": 5}
    given |= {"reuse": False, "workers": 1, "output": str(tmp_path)}
    execute(release / "13_other_problems.ipynb", tmp_path / "run.ipynb", given, show=True)
    assert list((tmp_path / "figures").glob("*.png"))


def test_each_notebook_still_lists_its_parameters(root, interface):
    for name, parameters in interface["parameters"].items():
        assert set(parameters.split()) <= set(parameters_of(root / "notebooks" / name)), name


def test_each_command_still_takes_its_flags(interface):
    for command, flags in interface["flags"].items():
        COMMANDS[command].add_arguments(parser := argparse.ArgumentParser())
        listed = re.findall(r"(?<![\w-])--?[\w-]+", parser.format_help())
        assert set(flags.split()) <= set(listed), command


def test_the_make_targets_are_there(root, interface):
    rules = re.findall(r"^([a-z][a-z -]*):", (root / "Makefile").read_text("utf-8"), re.MULTILINE)
    assert set(interface["targets"].split()) <= set(" ".join(rules).split())
