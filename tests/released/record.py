"""Write down what a release promises. Run it in that checkout, with the folder to fill.

It records each public name with its arguments, the command's flags, the notebooks' parameters and
make's targets.
"""

import argparse
import ast
import inspect
import json
import re
import sys
from importlib import import_module
from operator import attrgetter
from pathlib import Path


def bound_names(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            parts = [part for target in targets for part in ast.walk(target)]
            yield from (part.id for part in parts if isinstance(part, ast.Name))


def arguments_of(value):
    """The names in order. A star stands before those that only a keyword can give."""
    value = getattr(value, "py_func", value)
    if not callable(value) or not getattr(value, "__module__", "").startswith("evq"):
        return ""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return ""
    positional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    keywords = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    return " ".join([*positional, "*", *keywords] if keywords else positional)


def public_names(path, module):
    body = ast.parse(path.read_text("utf-8")).body
    names = [*bound_names(body), *getattr(module, "__all__", ())]
    for node in body:
        if isinstance(node, ast.ClassDef):
            owner = getattr(module, node.name)
            names += [f"{node.name}.{n}" for n in bound_names(node.body) if hasattr(owner, n)]
    public = [name for name in names if not re.search(r"(^|\.)_", name)]
    return {name: arguments_of(attrgetter(name)(module)) for name in public}


def all_names():
    names = {}
    for path in sorted(Path().glob("evq*/**/*.py")):
        name = ".".join(path.with_suffix("").parts).removesuffix(".__init__")
        if "._" not in name:
            names[name] = public_names(path, import_module(name))
    return names


def flags_of(command):
    command.add_arguments(parser := argparse.ArgumentParser())
    return " ".join(parser._option_string_actions)


def record(folder):
    from evqlab.cli.execute import parameters_of
    from evqlab.cli.main import COMMANDS

    notebooks = sorted(Path("notebooks").glob("*.ipynb"))
    interface = {
        "flags": {name: flags_of(command) for name, command in COMMANDS.items()},
        "parameters": {path.name: " ".join(parameters_of(path)) for path in notebooks},
        "targets": " ".join(
            re.findall(r"^([a-z-]+):", Path("Makefile").read_text("utf-8"), re.MULTILINE)
        ),
    }
    folder.mkdir(exist_ok=True)
    for name, content in {"names": all_names(), "interface": interface}.items():
        (folder / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
