"""Imports run downwards, so the core stands alone."""

import ast
import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
MAY_IMPORT = {
    "hardware": set(),
    "solver": set(),
    "depot": {"solver"},
    "study": {"hardware"},
    "paper": {"study"},
    "mps": {"hardware", "solver", "study"},
    "programs": {"hardware", "study"},
    "race": {"hardware", "mps", "programs", "study"},
    "cli": {"depot", "hardware", "mps", "paper", "programs", "race", "solver", "study"},
}
"""The other companions that each one stands on."""


def imported(folder):
    """Each (file, dotted name) that the code in `folder` imports."""
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path, prefix + alias.name) for alias in node.names)


def test_only_the_table_of_released_paths_mentions_the_companions():
    mentions = [
        path.name for path in (ROOT / "evq").rglob("*.py") if "evqlab" in path.read_text("utf-8")
    ]
    assert mentions == ["_moved.py"]


def test_the_problem_knows_nothing_quantum():
    assert not [name for _, name in imported("evq/problem") if name.startswith("evq.quantum")]


def test_every_companion_is_known():
    folders = {path.parent.name for path in ROOT.glob("evqlab/*/__init__.py")}
    assert folders == {*MAY_IMPORT, "_compat"}


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_a_companion_uses_public_names_of_what_lies_below_it(part):
    for path, name in imported(f"evqlab/{part}"):
        package, inner, *_ = [*name.split("."), ""]
        if package == "evqlab":
            assert inner in MAY_IMPORT[part] | {part}, (path, name)
        if package == "evq" or (package == "evqlab" and inner != part):
            assert "._" not in name.removesuffix(".__version__"), (path, name)
            assert not name.startswith("evq.quantum.fast"), (path, name)


def test_companions_use_only_what_the_core_lists():
    for path, name in imported("evqlab"):
        module, _, last = name.rpartition(".")
        is_of_the_core = module.partition(".")[0] == "evq" and last != "__version__"
        if is_of_the_core and path.parent.name != "_compat":
            assert last in import_module(module).__all__, (path, name)


@pytest.mark.parametrize("notebook", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_imports_only_what_a_package_lists(notebook):
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    for code in ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"):
        assert not re.search(r"^import evq(lab)?\.", code, re.MULTILINE)
        for module, names in re.findall(r"^from (evq\S*) import (\([^)]*|.*)", code, re.MULTILINE):
            package = import_module(module)
            assert hasattr(package, "__path__"), module
            assert set(re.findall(r"\w+", names)) <= set(package.__all__), (module, names)


def test_the_core_runs_without_loading_the_rest():
    program = """
import sys, evq
h = evq.encode(evq.random_instance(1, 2, 1), "qudit")
evq.metrics(h, evq.run_qaoa(h, 1, budget=2).samples)
print(*{name.partition(".")[0] for name in sys.modules})
"""
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "evq" in loaded
    assert not {"evqlab", "pandas", "matplotlib"} & set(loaded)


def test_a_companion_needs_no_import_of_its_own():
    program = "import evqlab; evqlab.programs.random_program, evqlab.race.TRAP, evqlab.depot.Plan"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_project_itself_uses_no_old_path():
    from evq._moved import MODULES, NAMES

    old = [*MODULES, *(f"evq.{name}" for name in NAMES["evq"]["evqlab"].split())]
    pattern = re.compile(rf"\b(?:{'|'.join(map(re.escape, old))})\b")
    kinds = "README.md docs/*.md notebooks/*.ipynb evqlab/**/*.py tests/**/*.py"
    for path in (path for kind in kinds.split() for path in ROOT.glob(kind)):
        if "released" not in path.relative_to(ROOT).parts and path.name != "development.md":
            assert not pattern.findall(path.read_text("utf-8")), path
