"""What ruff cannot hold: full docstrings for listed names, telling names, and small folders."""

import ast
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
COMPANIONS = sorted(path.parent.name for path in ROOT.glob("evqlab/[a-z]*/__init__.pyi"))
MOST_MODULES = 15


def listed_in(package):
    """Each function and class that `package` lists, and each public method of those classes."""
    module = import_module(package)
    for name in module.__all__:
        value = inspect.unwrap(getattr(module, name))
        if inspect.isfunction(value) or inspect.isclass(value):
            yield name, value
        if inspect.isclass(value):
            for member in vars(value):
                method = inspect.unwrap(getattr(value, member, None))
                is_written = inspect.isfunction(method) or inspect.ismethod(method)
                if is_written and not member.startswith("_"):
                    yield f"{name}.{member}", method


def section(text, *titles):
    """The indented lines under each of these headings of a Google docstring."""
    return "".join(re.findall(rf"^(?:{'|'.join(titles)}):\n((?:    .*\n|\n)+)", text + "\n", re.M))


def unexplained(value):
    """The arguments of `value`, and its result, on which its docstring is silent."""
    text = inspect.getdoc(value) or ""
    if inspect.isclass(value) and issubclass(value, BaseException):
        return [] if text else ["docstring"]
    signature = inspect.signature(value)
    entries = re.findall(
        r"^    ([\w*, ]+?)(?: \(.*\))?:", section(text, "Args", "Attributes"), re.M
    )
    explained = {"self", *re.findall(r"\w+", " ".join(entries))}
    missing = [name for name in signature.parameters if name not in explained and name[0] != "_"]
    has_result = not inspect.isclass(value) and signature.return_annotation not in (None, "None")
    if has_result and not section(text, "Returns", "Yields"):
        missing.append("Returns")
    return missing


@pytest.mark.parametrize("package", ["evq", *(f"evqlab.{name}" for name in COMPANIONS)])
def test_each_listed_name_explains_its_arguments_and_its_result(package):
    missing = {
        name: unexplained(value)
        for name, value in listed_in(package)
        if value.__module__.partition(".")[0] == package.partition(".")[0]
    }
    assert missing
    assert not [f"{name}: {' '.join(parts)}" for name, parts in missing.items() if parts]


def test_a_silent_docstring_is_noticed():
    def area(width, height) -> float:
        """Multiply `width` and `height`.

        Args:
            width: In metres.
        """

    assert unexplained(area) == ["height", "Returns"]


def code_of(path):
    if path.suffix == ".py":
        return path.read_text("utf-8")
    cells = json.loads(path.read_text("utf-8"))["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


def test_no_variable_is_called_own():
    kinds = "evq*/**/*.py scripts/*.py benchmarks/*.py notebooks/*.ipynb"
    found = set()
    for path in (path for kind in kinds.split() for path in ROOT.glob(kind)):
        code = code_of(path)
        for node in ast.walk(ast.parse(code)) if re.search(r"\bown\b", code) else ():
            if "own" in (getattr(node, "id", None), getattr(node, "arg", None)):
                found.add(path.relative_to(ROOT).as_posix())
    assert not sorted(found)


@pytest.mark.parametrize("companion", ["hardware", "programs", "race"])
def test_a_folder_has_few_modules(companion):
    for package in ROOT.glob(f"evqlab/{companion}/**/__init__.py"):
        modules = [path for path in package.parent.glob("*.py") if path != package]
        assert len(modules) <= MOST_MODULES, package.parent


def test_the_list_of_slow_tests_names_tests_that_exist():
    listed = (ROOT / "tests/slow.txt").read_text("utf-8")
    for file, name in re.findall(r"^(\S+)::(\w+)", listed, re.MULTILINE):
        assert f"def {name}(" in (ROOT / "tests" / file).read_text("utf-8"), name
