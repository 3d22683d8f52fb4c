"""Check a notebook's parameters. On its own, papermill only warns of a misspelt name."""

import ast
import json
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from evq.errors import InputError, instance_of, one_of
from evqlab.study.notebook import notebook_folder, published_records

INJECTED_HEADING = "# Parameters\n"
_WORDS = {"true": True, "false": False, "none": None, "null": None}
_NOT_A_LITERAL = (ValueError, SyntaxError, TypeError, RecursionError, MemoryError)


class _Declaration(NamedTuple):
    """What a cell says of one name. `default` is None unless it is written as a literal."""

    default: Any
    annotation: str


def check_parameters(namespace: dict[str, Any] | None = None) -> None:
    """Refuse a misspelt parameter, and read values that were injected as text.

    Call it in the cell after the parameters. An injected name must be one that the notebook lists.
    A name typed into the list is misspelt if it resembles a known one, and no cell reads it.

    Args:
        namespace: The variables to check, in place of the notebook's. Then only injected names are
            checked.
    """
    if namespace is None:
        namespace = vars(sys.modules["__main__"])
        _check_typed_names(namespace)
    cells = instance_of("namespace", namespace, dict).get("In", [])
    if injected := _injected(cells):
        listed = cells[injected[0] - 1]
        for name in declared_in(cells[injected[-1]]):
            namespace[name] = as_declared(listed, name, namespace[name])


def declared_in(cell: str) -> dict[str, Any]:
    r"""Return the names that a parameters cell sets, each with its value if that is a literal.

    >>> declared_in("depth: int = 3\n%pwd\nlow, high = 0, 1\ndepths = list(range(4))")
    {'depth': 3, 'low': 0, 'high': 1, 'depths': None}
    """
    return {name: found.default for name, found in _declarations(cell).items()}


def other_code(cell: str) -> str:
    """Return what a parameters cell does besides setting names to literals.

    >>> other_code("seed: int = 0; depths = list(range(4))")
    'depths = list(range(4))'
    """
    defaults = declared_in(cell)

    def only_sets_a_default(line: ast.stmt) -> bool:
        if not isinstance(line, ast.Assign | ast.AnnAssign) or line.value is None:
            return False
        names = [ast.unparse(target) for target in _targets(line)]
        return all(n in defaults and repr(defaults[n]) == ast.unparse(line.value) for n in names)

    lines = [line for line in _statements(cell) if not only_sets_a_default(line)]
    return "\n".join(map(ast.unparse, lines))


def as_declared(cell: str, name: str, value: Any) -> Any:
    """Read `value` as the kind of thing that the parameters `cell` lists under `name`.

    The default tells the kind, or else the annotation. With neither, text that is no Python
    literal stays text.

    >>> as_declared("year: str | None = None", "year", 2024), as_declared("x = None", "x", "1e3")
    ('2024', 1000.0)
    """
    declared = _declarations(cell)
    default, annotation = declared[one_of("parameter", name, declared)]
    if default is not None:
        return like_default(name, value, default)
    if value is None or str(value).lower() in ("none", "null"):
        return None
    kinds = set(re.findall(r"\w+", annotation.lower()))
    kinds -= {"none", "optional", "union", "typing", "pathlib", "os"}
    if kinds & {"list", "sequence"}:
        return like_default(name, value, [])
    if kinds and kinds <= {"str", "path", "pathlike"}:
        return str(value)
    if kinds and kinds <= {"int", "float"}:
        return like_default(name, value, None)
    with suppress(InputError):
        return like_default(name, value, None)
    return value


def like_default(name: str, value: Any, default: Any) -> Any:
    """Read `value` as the same kind of thing as `default`. An error calls it `name`.

    Command lines give lists and 1e-3 as text, and a name such as 2024 as a number.

    >>> like_default("depths", "[1, 2]", [1]), like_default("column", 2024, "")
    ([1, 2], '2024')
    """
    if isinstance(default, str):
        return "" if value is None else str(value)
    if isinstance(value, str):
        try:
            value = _WORDS[value.lower()] if value.lower() in _WORDS else ast.literal_eval(value)
        except _NOT_A_LITERAL:
            like = "a number" if default is None else f"a value like {default!r}"
            raise InputError(f"{name}: must be {like}, got {value!r}") from None
    if isinstance(default, list):
        return list(value) if isinstance(value, list | tuple) else [value]
    return value


def _injected(cells: list[str]) -> list[int]:
    """Find the executed cells that papermill added. A user's own list may have their heading."""
    # In[0] is empty, and In[1] is the notebook's own first cell.
    found = [k for k, cell in enumerate(cells) if k > 1 and cell.startswith(INJECTED_HEADING)]
    if not found:
        return []
    first = found[0]
    is_followed = first + 1 in found and cells[first + 1] != cells[first]
    if is_followed or not declared_in(cells[first - 1]) or any(_saved_code(cells[first], None)):
        return [k for k in found if cells[k] != cells[first]]
    return found


def _check_typed_names(namespace: dict[str, Any]) -> None:
    cell, known = _latest_parameters(namespace.get("In", []))
    new = [name for name in declared_in(cell) if name not in known]
    similar = {name: get_close_matches(name, known) for name in new}
    suspects = {name: nearest for name, nearest in similar.items() if nearest}
    if not suspects:
        return
    saved = list(_saved_code(cell, namespace.get("__session__")))
    for name, nearest in suspects.items():
        if not any(_reads(name, [cell, *others]) for others in saved):
            message = f"parameter: {name!r} is unknown; did you mean {nearest[0]!r}?"
            if saved:
                raise InputError(f"{message} If it is new, use it in a cell below, and save")
            warnings.warn(message, stacklevel=3)  # Without the file, it may well be in use.


def _latest_parameters(executed: list[str]) -> tuple[str, list[str]]:
    """Find the last cell that is like a published notebook's parameters, and the names of those."""
    published = [
        list(record["parameters"]) for record in published_records(notebook_folder()).values()
    ]
    for cell in reversed(executed):
        with suppress(InputError):  # It may be one that failed.
            names = set(declared_in(cell))
            alike = [listed for listed in published if _are_alike(names, set(listed))]
            if alike and not (cell.startswith(INJECTED_HEADING) and cell != executed[1]):
                return cell, min(alike, key=lambda listed: len(names ^ set(listed)))
    return "", []


def _are_alike(names: set[str], others: set[str]) -> bool:
    shared, unshared = names & others, names ^ others
    return bool(shared) and len(shared) >= len(unshared)


def _saved_code(parameters: str, session: str | None) -> Iterator[list[str]]:
    """Yield the other code of each file that may be this notebook. Only JupyterLab names it."""
    named = [Path(session)] if session else []
    for path in {*named, *Path().glob("*.ipynb"), *notebook_folder().glob("*.ipynb")}:
        with suppress(OSError, ValueError, KeyError, TypeError):
            cells = [c for c in json.loads(path.read_bytes())["cells"] if c["cell_type"] == "code"]
            listed = [c for c in cells if "parameters" in c["metadata"].get("tags", [])]
            sources = ["".join(c["source"]).strip() for c in listed]
            if path in named or parameters.strip() in sources:
                yield ["".join(c["source"]) for c in cells if c not in listed]


def _reads(name: str, cells: list[str]) -> bool:
    """Tell whether the value that the first cell sets is used, and not a namesake of it."""
    for number, cell in enumerate(cells):
        try:
            nodes = list(ast.walk(ast.parse(cell)))
        except SyntaxError:  # It holds a magic command.
            if name in cell:
                return True
            continue
        uses = {type(node.ctx) for node in nodes if isinstance(node, ast.Name) and node.id == name}
        is_argument = any(isinstance(node, ast.arg) and node.arg == name for node in nodes)
        if ast.Load in uses and not is_argument and (number == 0 or ast.Store not in uses):
            return True
    return False


def _declarations(cell: str) -> dict[str, _Declaration]:
    declared: dict[str, _Declaration] = {}
    for line in _assignments(_statements(cell)):
        if isinstance(line, ast.AnnAssign):
            annotation = ast.unparse(line.annotation)
        else:
            annotation = (line.type_comment or "").partition(" ")[0]
        for target in _targets(line):
            for name, default in _paired(target, line.value):
                declared[name] = _Declaration(default, annotation)
    return declared


def _assignments(lines: list[ast.stmt]) -> Iterator[ast.Assign | ast.AnnAssign]:
    """Yield the assignments of a cell, also those under an `if`, a `try` or a `with`."""
    for line in lines:
        if isinstance(line, ast.Assign | ast.AnnAssign):
            yield line
        elif isinstance(line, ast.If | ast.Try | ast.With):
            for block in (line, *getattr(line, "handlers", [])):
                for inner in _assignments([*block.body, *getattr(block, "orelse", [])]):
                    # Whether it runs is not known, so neither is the default.
                    for target in _targets(inner):
                        yield ast.Assign([target], ast.Name("unknown"), type_comment=None)


def _targets(line: ast.Assign | ast.AnnAssign) -> list[ast.expr]:
    return line.targets if isinstance(line, ast.Assign) else [line.target]


def _paired(target: ast.expr, value: ast.expr | None) -> Iterator[tuple[str, Any]]:
    """Yield each name in `target`, with the literal that it gets from `value`, or None."""
    if isinstance(target, ast.Name):
        try:
            yield target.id, ast.literal_eval(value) if value else None
        except _NOT_A_LITERAL:
            yield target.id, None
    elif isinstance(target, ast.Tuple | ast.List):
        items = value.elts if isinstance(value, ast.Tuple | ast.List) else []
        for place, part in enumerate(target.elts):
            yield from _paired(part, items[place] if len(items) == len(target.elts) else None)


def _statements(cell: str) -> list[ast.stmt]:
    """Parse `cell` as a kernel does, which also takes magic commands."""
    try:
        lines = _parsed(instance_of("cell", cell, str))
    except SyntaxError:
        from IPython.core.inputtransformer2 import TransformerManager

        try:
            lines = _parsed(TransformerManager().transform_cell(cell))
        except SyntaxError as error:
            raise InputError(f"parameters: line {error.lineno}: {error.msg}") from None
    match lines:
        case [ast.Expr(ast.Call(ast.Attribute(_, "run_cell_magic"), [_, _, ast.Constant(body)]))]:
            return _statements(str(body))  # The cell starts with a line such as %%capture.
    return lines


def _parsed(code: str) -> list[ast.stmt]:
    try:
        return ast.parse(code, type_comments=True).body
    except SyntaxError:  # A remark may start with "type:" where no type can stand.
        return ast.parse(code).body
