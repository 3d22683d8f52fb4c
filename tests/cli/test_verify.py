"""`evq verify`, on small tables that are made here and then changed under valid checksums."""

import csv
import io
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from cases import small_tasks
from nbformat.v4 import new_code_cell, new_notebook

import evq
import evqlab
from evqlab.cli import verify
from evqlab.cli._rebuild import task_of
from evqlab.cli._recompute import at_stored_angles, recompute
from evqlab.cli.execute import execute
from evqlab.cli.main import main
from evqlab.paper.best_shot import BestShot
from evqlab.programs import random_program
from evqlab.race import TallyTask
from evqlab.study.store import HEADER, to_line

TASK = small_tasks(1)[0]
LIGHT = replace(TASK, protocol="robust", budget=5)
LINE = [(site, site + 1) for site in range(7)]
KINDS = {
    "plain": TASK,
    "trace": replace(TASK, keep_trace=True),
    "best shot": BestShot(replace(TASK, keep_trace=True)),
    "annealing": replace(TASK, protocol="annealing"),
    "count": evqlab.CountTask(LIGHT, "binary", native=True),
    "noisy": evqlab.NoisyTask(LIGHT, "qudit", 0.01, trajectories=3),
    "curve": evqlab.CurveTask(LIGHT, "qudit", 1, 3),
    "tally": evqlab.Design("mine").tally_task(LIGHT),
    "spsa": replace(TASK, options={"optimizer": "spsa"}),
    "product": evqlab.CountTask(LIGHT, "qudit", gate="product"),
    "whole": TallyTask(LIGHT, "qudit", gate="cz", whole=True, with_notes=True),
    "chip": evqlab.NoisyTask(
        LIGHT,
        "qudit",
        {2: 0.01, 3: 0.02},
        trajectories=2,
        gate="cz",
        links=LINE,
        readout_error=0.03,
    ),
    "chain": evqlab.MpsTask(LIGHT, 8),
}
NOTEBOOK = """
import evq, evqlab, pandas
study = evqlab.Study(output, workers=1)

class Doubled:
    "A kind of task that evq does not know."
    def __init__(self, task):
        self.key, self.inputs = task.key[::-1], task.inputs
        self.peak_bytes, self.save_files = task.peak_bytes, task.save_files
    def perform(self):
        return {"evaluations": 2 * self.inputs["depth"]}

first = evqlab.Task(evq.Hamiltonian([3], [0, 1, 2]), "mine", 1, budget=2)
spent = study.sweep("own", pandas.DataFrame({"task": [first]})).evaluations[0]
later = Doubled(evqlab.Task(evq.random_instance(1, 1, 1), "qudit", int(spent)))
study.sweep("own", pandas.DataFrame({"task": [later]}))
"""


@pytest.fixture
def table(tmp_path, monkeypatch):
    """A table in a checkout of its own. Threads stand in for workers, which are slow to start."""
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "notebooks/published.json").write_text("{}")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(verify, "worker_pool", lambda count: ThreadPoolExecutor(1))
    return tmp_path / "data/results/runs.csv"


def store(table, tasks):
    return evqlab.sweep(tasks, table, instance_folder=table.parents[1] / "instances", workers=1)


def change(table, column, edit, only=slice(None)):
    rows = list(csv.DictReader(table.read_text("utf-8").splitlines()))
    for row in rows[only]:
        row[column] = edit(row[column])
    numbers = ("mean_gap", "min_gap", "p_optimum")
    rows = [
        row | {name: float(row[name]) if row[name] else None for name in numbers} for row in rows
    ]
    table.write_text("\n".join([HEADER, *map(to_line, rows), ""]), "utf-8")
    return evqlab.read_results(table)  # The checksums hold.


def failure(capsys, *arguments):
    with pytest.raises(SystemExit, match=r"^verify: FAILED"):
        main(["verify", *arguments])
    return capsys.readouterr().out


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_true_rows_of_every_kind_pass_and_nothing_is_written(table, capsys):
    store(table, KINDS.values())
    before = files()
    main(["verify"])
    lines = capsys.readouterr().out.splitlines()
    assert lines[1].split() == ["runs", str(len(KINDS)), str(len(KINDS)), "0", "ok"]
    assert lines[-1] == f"verify: passed ({len(KINDS)} rows of 1 table(s), seed 0)"
    assert files() == before


@pytest.mark.parametrize(
    ("kind", "column", "edit"),
    [
        ("plain", "p_optimum", lambda value: 1.001 * float(value)),
        ("plain", "p_optimum", lambda value: ""),
        ("plain", "mean_gap", lambda value: 1.001 * float(value)),
        ("plain", "min_gap", lambda value: float(value) + 0.01),
        ("plain", "feasible_share", lambda value: float(value) + 1 / 256),
        ("plain", "success", lambda value: 1 - float(value)),
        ("plain", "evaluations", lambda value: int(value) - 1),
        ("plain", "angles", lambda value: "[[1,2,3],[4,5,6]]"),
        ("trace", "trace", lambda value: value.replace("[", "[1", 1)),
        ("count", "trace", lambda value: value.replace("]", "1]")),
        ("tally", "trace", lambda value: value.replace("]", "1]")),
        ("noisy", "p_optimum", lambda value: 1.01 * float(value)),
        ("chain", "trace", lambda value: value.replace("]", ",1]")),
    ],
)
def test_a_changed_value_is_named(table, capsys, kind, column, edit):
    store(table, [KINDS[kind]])
    (key,) = change(table, column, edit).key
    assert f"row {key}: {column} differs" in failure(capsys)


def test_a_row_that_cannot_be_rebuilt_is_named(table, capsys):
    store(table, small_tasks(3))
    key = change(table, "depth", lambda value: 7, slice(1)).key[0]
    assert f"cannot be rebuilt (no notebook asks for them): {key}\n" in failure(capsys)


def test_a_changed_instance_or_a_damaged_table_is_named(table, capsys):
    store(table, [TASK])
    store(other := table.with_name("other.csv"), [TASK])
    other.write_bytes(other.read_bytes().replace(b",qudit,", b",qubit,"))
    evq.save_instance(evq.random_instance(1, 1, 1), *Path("data/instances").iterdir())
    printed = failure(capsys)
    assert "holds another fleet" in printed
    assert "damaged at line 2" in printed


def restyled(text, **style):
    csv.writer(file := io.StringIO(), **style).writerows(csv.reader(text.splitlines()))
    return file.getvalue()


SAVED_AGAIN = {
    "semicolons": (lambda text: restyled(text, delimiter=";"), "not as evq wrote it"),
    "tabs": (lambda text: restyled(text, delimiter="\t"), "not as evq wrote it"),
    "quotes": (lambda text: restyled(text, quoting=csv.QUOTE_ALL), "not as evq wrote it"),
    "utf-16": (lambda text: text.encode("utf-16"), "not as evq wrote it"),
    "a title": (lambda text: f"My runs\n\n{text}", "not as evq wrote it"),
    "no header": (lambda text: text.partition("\n")[2], "not as evq wrote it"),
    "capitals": (lambda text: text.replace(HEADER, HEADER.upper()), "not as evq wrote it"),
    "a new name": (lambda text: text.replace("p_optimum", "p"), "line 1"),
    "old Mac": (lambda text: text.replace("\n", "\r"), "line 1"),
    "emptied": (lambda text: "", "holds no rows"),
    "zeroed": (lambda text: "\0" * len(text), "holds no rows"),
    "header only": (lambda text: f"{HEADER}\n", "holds no rows"),
    "half a header": (lambda text: text[:5], "holds no rows"),
    "cut": (lambda text: text[:-20], "line 3 is cut short"),
    "cut twice": (lambda text: text + text.splitlines()[1][:40], "line 4 is cut short"),
}


@pytest.mark.parametrize(("edit", "cause"), SAVED_AGAIN.values(), ids=SAVED_AGAIN)
def test_a_table_that_was_saved_again_fails_by_name(table, capsys, edit, cause):
    store(table, small_tasks(2, budget=2))
    content = edit(table.read_text("utf-8"))
    changed = table.with_name("changed.csv")
    changed.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(SystemExit, match=r"^verify: FAILED \(changed\)$"):
        main(["verify", "--rows=1"])
    assert cause in capsys.readouterr().out


def test_a_key_may_repeat_only_with_the_same_result(table, capsys):
    store(table, [TASK])
    first = table.read_text("utf-8")
    for column, agrees in {"seconds": True, "evaluations": False}.items():
        table.write_text(first, "utf-8")
        (key,) = change(table, column, lambda value: 1).key
        table.write_text(first + table.read_text("utf-8").partition("\n")[2], "utf-8")
        if agrees:
            main(["verify"])
        else:
            assert f"line 3 is a second, different row of the key {key}" in failure(capsys)


@pytest.mark.parametrize("data", ["mine", "mine/race", "mine/race/race.csv", "study", "."])
def test_the_folder_of_a_race_or_a_study_is_taken_as_it_is(table, capsys, data):
    fleets = [evq.busy_instance(2, 1, 1, seed) for seed in range(2)]
    evqlab.race(fleets, [evqlab.Design("mine")], depths=[1], workers=1, output="mine/race")
    evqlab.Study("study", workers=1).sweep("race", pd.DataFrame({"task": [TASK]}))
    Path("mine/summary.csv").write_text("depth,p_optimum\n1,0.5\n")
    main(["verify", "--data", data])
    printed = capsys.readouterr().out
    assert f"of {2 if data == '.' else 1} table(s)" in printed
    assert ("not checked: summary.csv" in printed) == (data in ("mine", "."))


@pytest.mark.parametrize(
    ("problem", "number"),
    [
        (random_program("knapsack", 3, 3), '"constant": 0'),
        (evq.Hamiltonian([3, 2], [4, 1, 0, 3, 5, 2], [1, 1, 0, 1, 1, 1]), '"energies": [4'),
        (
            evq.Hamiltonian.from_terms(
                [3, 2],
                [([1], [4, 0])],
                [([0, 1], np.eye(3, 2))],
                priors=[[0.1, 0.2, 0.7], [0.3, 0.7]],
            ),
            '"energies": [5',
        ),
    ],
    ids=["program", "energies", "terms"],
)
def test_a_race_on_other_problems_is_checked_from_its_folder(table, capsys, problem, number):
    designs = [evqlab.Design("qudits"), evqlab.Design("qubits", hardware="binary", ancillas=True)]
    evqlab.race(problem, designs, depths=[1], seeds=2, workers=1, output="mine")
    main(["verify", "--data", "mine"])
    rows = len(evqlab.read_results("mine/race.csv"))
    assert f"passed ({rows} rows" in capsys.readouterr().out

    saved = next(Path("mine/instances").iterdir())
    saved.write_text(saved.read_text().replace(number, f"{number[:-1]}7"))
    assert "one was changed" in failure(capsys, "--data=mine")
    saved.write_text("{}")
    assert "is not as a sweep wrote it" in failure(capsys, "--data=mine")


def test_rows_of_a_readers_hamiltonian_are_named_and_no_notebook_runs(
    root, table, capsys, monkeypatch
):
    monkeypatch.setattr(verify, "notebook_folder", lambda: root / "notebooks")
    monkeypatch.setattr(verify, "handed_over", lambda *_: pytest.fail("a notebook ran"))
    extended = evq.Hamiltonian([3], [0, 1, 2]).extended([([0], [1, 0, 0])])
    mine = evqlab.Task(extended, "mine", 1, budget=2)
    evqlab.sweep([TASK, mine], "mine/estimates.csv", workers=1)
    evqlab.sweep([mine], "mine/results/race.csv", workers=1)
    printed = failure(capsys, "--data=mine")
    assert printed.count("NOT CHECKED") == printed.count(f": {mine.key}\n") == 2
    assert "only by its digest" in printed


def test_a_row_that_an_earlier_release_got_wrong_is_named_and_is_no_fault(table, capsys):
    corrected = replace(TASK, options={"optimizer": "bfgs", "optimizer_options": {"eps": 0.5}})
    store(table, [corrected])
    (former,) = change(table, "key", lambda key: corrected.former_keys[0]).key
    change(table, "evaluations", lambda value: 99)
    assert "all are superseded" in failure(capsys)
    assert store(table, [corrected]).attrs["computed"] == 1
    main(["verify"])
    printed = capsys.readouterr().out
    assert "ok, 1 superseded" in printed
    assert f"neither reused nor checked: {former}\n" in printed


def test_a_table_of_which_no_row_was_checked_fails(table, capsys):
    store(table, [TASK])
    change(table, "seconds", lambda value: 600)
    assert "the quickest takes about 600 s" in failure(capsys, "--seconds=2")


def test_the_options_choose_the_sample(table, capsys):
    store(table, small_tasks(20, budget=2))
    store(table.with_name("other.csv"), [TASK])
    change(table, "evaluations", lambda value: 99)
    main(["verify", "--only", "other"])
    samples = [failure(capsys, "--rows=2", f"--seed={seed}") for seed in (0, 1, 2, 1)][1:]
    assert samples[0] == samples[2] != samples[1]
    assert samples[0].count("differs") == 2
    Path("data").rename("copy")
    assert failure(capsys, "--seconds=1e-9", "--data=copy").count("differs") == 1
    for wrong in (["--data=copy", "--only=rnus"], ["--seconds=0"], ["--seed=-1"], []):
        with pytest.raises(SystemExit, match=r"^error: "):
            main(["verify", *wrong])


@pytest.mark.parametrize(
    "task",
    [
        replace(TASK, protocol="ramp", depth=4),
        replace(TASK, options={"optimizer": "cobyla"}),
        replace(TASK, shots=None, options={"optimizer": "bfgs"}),
        replace(TASK, shots=None, options={"optimizer": "spsa"}),
    ],
)
def test_a_search_that_took_another_path_is_checked_at_its_angles(table, task, monkeypatch):
    row = store(table, [task]).iloc[0].to_dict()
    assert at_stored_angles(task, row).difference < 1e-5
    assert not recompute(task, row | {"mean_gap": 1.001 * row["mean_gap"]}).agrees

    run = evqlab.Task.run
    monkeypatch.setattr(evqlab.Task, "run", lambda task, h: run(replace(task, budget=8), h))
    assert (finding := recompute(task, row)).agrees
    assert finding.checked == "angles"
    changes = {"p_optimum": 1.001 * row["p_optimum"], "angles": 1.01 * row["angles"]}
    changes |= {"mean_gap": row["mean_gap"] + 5, "min_gap": math.nan, "evaluations": 21}
    for column, value in changes.items():
        assert not recompute(task, row | {column: value}).agrees, column


@pytest.mark.slow
def test_other_rows_come_from_their_notebook_and_run_in_workers(table, capsys, monkeypatch):
    monkeypatch.setattr(verify, "worker_pool", evqlab.study.workers.worker_pool)
    listed = new_code_cell('output = "output"', metadata={"tags": ["parameters"]})
    notebook = Path("notebooks/01_own.ipynb")
    nbformat.write(new_notebook(cells=[listed, new_code_cell(NOTEBOOK)]), notebook)
    execute(notebook, notebook, {"output": str(Path.cwd())}, show=False)
    runs, before = evqlab.read_results(stored := table.with_name("own.csv")), files()
    assert [task_of(row, Path("data/instances")) for row in runs.itertuples()] == [None, None]
    main(["verify"])
    assert "passed (2 rows" in capsys.readouterr().out
    assert files() == before

    # The changed value leads the notebook to a run that is not stored, and away from one that is.
    change(stored, "evaluations", lambda value: 1, slice(1))
    change(stored, "shots", lambda value: 100, slice(1, 2))
    before, printed = files(), failure(capsys)
    assert f"row {runs.key[0]}: evaluations differs" in printed
    assert "is not stored" in printed
    assert f"): {runs.key[1]}\n" in printed
    assert files() == before

    change(stored, "evaluations", lambda value: 2, slice(1))
    assert f"row {runs.key[1]}: shots is not what its key stands for" in failure(capsys)
