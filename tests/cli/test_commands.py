"""The command, on a small checkout of made-up notebooks, and the make targets that call it."""

import base64
import io
import logging
import os
import shlex
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from dataclasses import fields
from pathlib import Path

import nbformat
import pytest
from cases import small_tasks
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from PIL import Image

import evq
import evqlab
from evqlab.cli import figures, published
from evqlab.cli.execute import read_notebook
from evqlab.cli.main import as_flags, main
from evqlab.paper.experiments import Setup
from evqlab.study.parameters import as_declared, check_parameters, declared_in

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("[0-9][0-9]_*.ipynb"))
PARAMETERS = 'seed = 0\ndepths = [1, 2]\noutput = "output"'
# It marks a checkout, and gives kernels, which start there, the real package.
STAND_IN_PACKAGE = f"""
__path__ = [{str(ROOT / "evq")!r}]
exec(open(__path__[0] + "/__init__.py", encoding="utf-8").read())
"""
NEEDS_MAKE = pytest.mark.skipif(os.name == "nt", reason="Windows has no make; see scripts/make.py")
DRAW = """
from pathlib import Path
Path(output, "figures").mkdir(parents=True, exist_ok=True)
Path(output, "figures/drawn.txt").write_text(f"{seed} {depths}")
"""


def save(path, parameters=PARAMETERS, code=DRAW, prose="# A question"):
    listed = new_code_cell(parameters, metadata={"tags": ["parameters"]})
    nbformat.write(
        new_notebook(cells=[new_markdown_cell(prose), listed, new_code_cell(code)]), path
    )
    return path.read_bytes()


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    """The one published notebook of a checkout, which is the current folder."""
    (tmp_path / "evq").mkdir()
    (tmp_path / "evq/__init__.py").write_text(STAND_IN_PACKAGE, "utf-8")
    (folder := tmp_path / "notebooks").mkdir()
    (folder / "published.json").write_text("{}")
    (folder / "quick.toml").write_text("seed = 5\ndepths = [1]\n[01_first]\nseed = 6")
    save(path := folder / "01_first.ipynb")
    published.adopt([read_notebook(path)], folder)
    monkeypatch.chdir(tmp_path)
    return path


def drawn():
    return {p.parents[1].as_posix(): p.read_text() for p in Path().glob("**/figures/drawn.txt")}


def refusal(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(arguments)
    assert str(stopped.value).startswith("error: ")
    assert "\n" not in str(stopped.value)
    return str(stopped.value)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_committed_notebooks_are_the_published_ones_and_are_run(path):
    """nbval would pass a notebook whose outputs had been stripped."""
    notebook = read_notebook(path)
    assert not published.differences(notebook), "publish the change with make figures ADOPT=1"
    code = [cell for cell in notebook.content.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert "parameters" in code[0].metadata.tags
    assert any(cell.outputs for cell in code)
    assert f"{ROOT}/" not in notebook.text
    if 1 <= int(path.name[:2]) <= 8:
        names = {field.name for field in fields(Setup)}
        assert Setup(**{k: v for k, v in notebook.parameters.items() if k in names}) == Setup()


def test_the_quick_profile_names_real_parameters():
    declared = {path.stem: set(read_notebook(path).parameters) for path in NOTEBOOKS}
    for name, value in figures.tomllib.loads(
        (ROOT / "notebooks/quick.toml").read_text("utf-8")
    ).items():
        if name in declared:
            assert set(value) <= declared[name]
        else:
            assert any(name in names for names in declared.values()), name


def test_the_published_setup_runs_in_place_and_keeps_new_prose(notebook):
    save(notebook, prose="# My own words")
    main(["figures", "--fresh", "--params", "seed=0"])
    assert drawn() == {".": "0 [1, 2]"}
    cells = nbformat.read(notebook, 4).cells
    assert [cells[0].source, len(cells), cells[2].execution_count] == ["# My own words", 3, 2]


def test_edited_and_new_notebooks_run_apart_until_they_are_adopted(notebook, capsys):
    edited = save(notebook, PARAMETERS.replace("seed = 0", "seed = 7"))
    save(notebook.with_name("15_mine.ipynb"), code="1")
    main(["figures"])
    assert (drawn(), notebook.read_bytes()) == ({"output/edited": "7 [1, 2]"}, edited)
    printed = capsys.readouterr().out
    assert "01_first.ipynb is not as published: seed = 7, not 0" in printed
    assert "15_mine.ipynb is not as published: it is new" in printed
    assert "seed = 7, not 0" in refusal("figures", "--output", ".")
    main(["figures", "--adopt", "--only", "01"])
    assert drawn()["."] == "7 [1, 2]"


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        ({"code": DRAW + "seed = 3"}, ["code cell 2 differs"]),
        ({"parameters": PARAMETERS + "\nseed += 1"}, ["code cell 1 differs"]),
        ({"parameters": PARAMETERS.replace("seed", "sead")}, ["seed is gone", "sead = 0"]),
        ({"parameters": PARAMETERS + "  # a remark"}, []),
        ({"parameters": PARAMETERS.replace("seed", "seed: int")}, []),
    ],
)
def test_each_kind_of_edit_is_named(notebook, edit, named):
    save(notebook, **edit)
    assert published.differences(read_notebook(notebook)) == named


@pytest.mark.parametrize("fresh", ["--fresh=0", "--fresh=1"])
def test_a_save_during_the_run_is_not_overwritten(notebook, fresh):
    save(notebook, code="open('notebooks/01_first.ipynb', 'w').write('saved meanwhile')")
    main(["figures", "--adopt", fresh])
    assert notebook.read_text() == "saved meanwhile"
    assert Path("output/notebooks/01_first.ipynb").exists()


def test_other_parameters_never_write_to_the_committed_folders(notebook):
    before = notebook.read_bytes()
    main(["figures", "--params", "depths=[1, 5]  seed=1e1"])
    main(["figures", "--profile", "quick"])
    assert drawn() == {"output/depths-_1_5__seed-10.0": "10.0 [1, 5]", "output/quick": "6 [1]"}
    assert "would overwrite" in refusal("figures", "--params", "seed=1 output=.")
    assert notebook.read_bytes() == before


def test_a_value_is_a_change_if_any_notebook_has_another(notebook):
    save(other := notebook.with_name("00_tour.ipynb"), "seed = 1")
    both = [read_notebook(other), read_notebook(notebook)]
    assert figures.changes_to(both, {"seed": "0", "output": "there"}) == ["seed-0"]


def test_mistakes_and_failures_are_one_line(notebook, monkeypatch):
    assert "did you mean 'seed'" in refusal("figures", "--params", "sead=1")
    assert "did you mean '--fresh'" in refusal("figures", "--freshh=1")
    assert "did you mean '--power'" in refusal("schedule", "--powr=7")
    assert "'3' is unknown" in refusal("figures", "--only", "1", "3")
    assert "adopt" in refusal("figures", "--adopt", "--profile", "quick")
    save(notebook, code="1 / 0")
    assert "01_first.ipynb, at `1 / 0`: ZeroDivisionError" in refusal("figures")
    notebook.write_text("<<<<<<< a merge conflict")
    assert "cannot be read as a notebook" in refusal("figures")
    monkeypatch.setitem(sys.modules, "papermill", None)
    assert "pip install" in refusal("figures")


def test_injected_parameters_are_checked_and_read():
    def checked(**injected):
        cell = "# Parameters\n" + "".join(f"{k} = {v!r}\n" for k, v in injected.items())
        check_parameters(namespace := {"In": ["", "# Parameters\n" + PARAMETERS, cell], **injected})
        return [namespace[name] for name in injected]

    assert checked(depths="[1, 5]", seed="1e1", output=2024) == [[1, 5], 10, "2024"]
    with pytest.raises(evq.InputError, match="did you mean 'depths'"):
        checked(depts=[1])


@pytest.mark.parametrize(
    ("cell", "given", "expected"),
    [
        ("x: int = 3", "5", 5),
        ("x: 'List[int]' = [\n    1,  # one\n    2,\n]  # help", "5", [5]),
        ("x: list[int] | None = None", "5", [5]),
        ("x: Optional[str] = None", "2024", "2024"),
        ("x = None  # type: str A year", "2024", "2024"),
        ("x: float", "1e-3", 0.001),
        ("x: Path = Path('a')", "2024", "2024"),
        ("x = None", "some words", "some words"),
        ("x: str | None = None", "None", None),
        ("x = list(range(3))", "[4]", [4]),
        ("y = x = 'a'", "1", "1"),
        ("y, x = 1, 'a'", "1", "1"),
        ("%matplotlib inline\n!ls\nx = True", "false", False),
        ("%%capture\nx = 'a'", "1", "1"),
        ("  x = 'a'\n  y = 2", "1", "1"),
        ("# type: a remark\nif True:\n    x = 1", "2", 2),
    ],
)
def test_each_form_of_a_parameters_cell_is_read(cell, given, expected):
    assert "x" in declared_in(cell)
    assert repr(as_declared(cell, "x", given)) == repr(expected)


def test_an_annotation_refuses_text_for_a_number():
    with pytest.raises(evq.InputError, match="x: must be a number"):
        as_declared("x: int | None = None", "x", "many")


@pytest.mark.parametrize("before", ["import os", "import os\nhere = os.getcwd()"])
def test_a_list_with_the_heading_of_papermill_is_the_notebooks_own(notebook, before):
    save(notebook, own := "# Parameters\n" + PARAMETERS)
    check_parameters({"In": ["", before, own], "seed": 0, "depths": [1, 2], "output": "output"})
    check_parameters(names := {"In": ["", before, own, "# Parameters\nseed = '1'"], "seed": "1"})
    assert names["seed"] == 1


def test_values_reach_a_kernel_whatever_the_temporary_folder(notebook, home, tmp_path, monkeypatch):
    (scratch := tmp_path / ("Jo's {odd} é " + "x" * 110)).mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", None)
    save(notebook, "%pwd\nseed: str | None = None\ndepths = (1, 2)\noutput: str = 'output'")
    before = dict(os.environ), logging.getLogger("papermill").level
    main(["figures", "--params", "seed=007 depths=(3,4)", "--output", "~/out"])
    assert drawn() == {"home/out": "007 (3, 4)"}
    assert (dict(os.environ), logging.getLogger("papermill").level) == before
    assert not list(scratch.iterdir())


STUDY = """
import sys, evq, evqlab, pandas, matplotlib.pyplot as plt
study = evqlab.Study(output, workers=1)
tasks = [evqlab.Task(evq.Hamiltonian([2], [0, 1]), "mine", 1, k, budget=2) for k in range(3)]
for count in (1, 3):
    study.sweep("mine", pandas.DataFrame({"task": tasks[:count]}))
print("99 runs reused, 99 computed")
print("a warning", file=sys.stderr)
for later in ("red", "blue"):
    figure = plt.figure(figsize=(1, 1), facecolor="red")
    figure.text(0, 0, "a")
    study.save(figure, "mine")
    if later == "blue":
        figure.set_facecolor(later)
        figure.subplots()
"""


def test_a_study_in_a_kernel_counts_its_runs_and_shows_its_figures(notebook, capsys):
    save(notebook, code=STUDY)
    main(["figures", "--adopt"])
    printed = capsys.readouterr()
    assert printed.out.splitlines()[-1].startswith("1 runs reused, 3 computed.")
    assert printed.err == "Running 1 notebook(s)\na warning\n"
    outputs = nbformat.read(notebook, 4).cells[-1].outputs
    pictures = [base64.b64decode(each.data["image/png"]) for each in outputs if "data" in each]
    corners = [Image.open(io.BytesIO(png)).getpixel((0, 0))[:3] for png in pictures]
    assert corners == [(255, 0, 0), (0, 0, 255)]


def test_a_terminal_gets_the_bars_of_a_kernel(notebook, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    save(notebook, code="from tqdm import tqdm\nlist(tqdm(range(3)))")
    main(["figures"])
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("typed", "code", "nearest"),
    [
        ("sead = 3", DRAW, "seed"),
        ("depth = 3", "print([depth for depth in depths], 'depth')", "depths"),
        ("seeds = [1, 2]", "print(seed, seeds)", None),
        ("seeds = [1, 2]", "%time print(seeds)", None),
        ("colour = 'red'", DRAW, None),
    ],
)
def test_a_name_typed_into_the_list_is_new_or_misspelt(notebook, monkeypatch, typed, code, nearest):
    save(notebook.with_name("my copy.ipynb"), cell := f"{PARAMETERS}\n{typed}", code)
    executed = ["", PARAMETERS, "a syntax error", cell, "check_parameters()"]
    monkeypatch.setattr(sys.modules["__main__"], "In", executed, raising=False)
    with pytest.raises(evq.InputError, match=f"mean '{nearest}'") if nearest else nullcontext():
        check_parameters()


def test_fresh_results_replace_their_own_rows_only(tmp_path):
    old = evqlab.sweep(small_tasks(3), tmp_path / "old/runs.csv", workers=1)
    new = evqlab.sweep(small_tasks(2), tmp_path / "new/runs.csv", workers=1)
    figures.publish(tmp_path / "new", tmp_path / "old")
    merged = evqlab.read_results(tmp_path / "old/runs.csv").set_index("key").seconds
    assert list(merged[old.key]) == [*new.seconds, old.seconds[2]]


def test_copying_the_notebooks_overwrites_nothing(notebook, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "jupyterlab", None)
    main(["notebooks", "mine"])
    assert 'pip install "evq[notebooks]"' in capsys.readouterr().out
    (tour := Path("mine/notebooks/00_tour.ipynb")).write_text("my edits")
    (trips := Path("mine/data/examples/trips.csv")).unlink()
    main(["notebooks", "mine"])
    assert (tour.read_text(), trips.exists()) == ("my edits", True)
    assert "would overwrite" in refusal("figures", "--output", "mine")


@NEEDS_MAKE
@pytest.mark.parametrize("target", ["schedule", "figures", "verify", "bench"])
def test_make_passes_any_value_on_as_it_is(tmp_path, target):
    (python := tmp_path / "python").write_text("#!/bin/sh\nprintf '%s\\n' \"$@\"\n")
    python.chmod(0o755)
    value = 'Jo\'s  $HOME `id` {x}, "#" \\ fleet'
    built = ["-o", ".venv/installed", "-o", ".venv/peers", f"BIN={shlex.quote(str(tmp_path))}"]
    command = ["make", *built, target, f"TIME_LIMIT={value}", "EMPTY="]
    environment = {"PATH": os.environ["PATH"], "DAY": "not asked"}
    printed = subprocess.check_output(command, cwd=ROOT, env=environment, text=True)
    program = ["benchmarks/run.py"] if target == "bench" else ["-m", "evq", target]
    assert as_flags(printed.splitlines()) == [*program, f"--time-limit={value}"]


STAND_IN = """#!/bin/sh
echo "start $*"; sleep 0.05; echo "end $*" >&2
case "$*" in *$BROKEN*) exit 1;; esac
"""


@NEEDS_MAKE
@pytest.mark.parametrize(
    ("broken", "status", "last"),
    [
        ("nothing", 0, "make test: passed"),
        ("mypy", 2, "make test: FAILED (lint)"),
        ("pytest", 2, "make test: FAILED (unit-rest notebooks unit-core unit-gates)"),
    ],
)
def test_make_test_keeps_each_part_together_and_ends_on_the_result(tmp_path, broken, status, last):
    for name in ("python", "ruff"):
        (tmp_path / name).write_text(STAND_IN)
        (tmp_path / name).chmod(0o755)
    (tmp_path / "Makefile").symlink_to(ROOT / "Makefile")
    done = subprocess.run(
        ["make", "-o", ".venv/installed", "BIN=.", "test"],
        cwd=tmp_path,
        env={"PATH": os.environ["PATH"], "BROKEN": broken},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    lines = done.stdout.splitlines()
    assert (done.returncode, last in lines[-1]) == (status, True)
    starts = [k for k, line in enumerate(lines) if line.startswith("start ")]
    assert len(starts) == 7
    assert all(lines[k + 1] == lines[k].replace("start", "end", 1) for k in starts)
