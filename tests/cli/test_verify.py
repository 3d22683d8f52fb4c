"""`evq verify`, on small tables that are made here and then changed under valid checksums."""

import csv
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import nbformat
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
from evqlab.study.store import HEADER, to_line

TASK = small_tasks(1)[0]
LIGHT = replace(TASK, protocol="robust", budget=5)
KINDS = {
    "plain": TASK,
    "trace": replace(TASK, keep_trace=True),
    "best shot": BestShot(replace(TASK, keep_trace=True)),
    "annealing": replace(TASK, protocol="annealing"),
    "count": evqlab.CountTask(LIGHT, "binary", native=True),
    "noisy": evqlab.NoisyTask(LIGHT, "qudit", 0.01, trajectories=3),
    "curve": evqlab.CurveTask(LIGHT, "qudit", 1, 3),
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
    assert lines[1].split() == ["runs", "8", "8", "0", "ok"]
    assert lines[-1] == "verify: passed (8 rows of 1 table(s), seed 0)"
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
    runs, before = evqlab.read_results(own := table.with_name("own.csv")), files()
    assert [task_of(row, Path("data/instances")) for row in runs.itertuples()] == [None, None]
    main(["verify"])
    assert "passed (2 rows" in capsys.readouterr().out
    assert files() == before

    # The changed value leads the notebook to a run that is not stored, and away from one that is.
    change(own, "evaluations", lambda value: 1, slice(1))
    change(own, "shots", lambda value: 100, slice(1, 2))
    before, printed = files(), failure(capsys)
    assert f"row {runs.key[0]}: evaluations differs" in printed
    assert "is not stored" in printed
    assert f"): {runs.key[1]}\n" in printed
    assert files() == before

    change(own, "evaluations", lambda value: 2, slice(1))
    assert f"row {runs.key[1]}: shots is not what its key stands for" in failure(capsys)
