"""The import hook that keeps released paths working. `evqlab/_compat/moved.toml` lists them.

No module is loaded before a program asks for it, so the core stands alone.
"""

import sys
import tomllib
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_TABLE = Path(__file__).parents[1] / "evqlab/_compat/moved.toml"
_MOVED = tomllib.loads(_TABLE.read_text("utf-8")) if _TABLE.is_file() else {}
MODULES: dict[str, str] = _MOVED.get("modules", {})
NAMES: dict[str, dict[str, str]] = _MOVED.get("names", {"evq": {"evqlab": ""}})


def install() -> None:
    """Answer later imports of old paths, and complete the modules that are already loaded."""
    sys.meta_path.insert(0, _Finder())
    for name in NAMES.keys() & sys.modules.keys():
        _forward_missing_names(sys.modules[name], name)
    # `from evq import *` gave these too.
    sys.modules["evq"].__all__ += NAMES["evq"]["evqlab"].split()  # type: ignore[attr-defined]


def run_command() -> None:
    """Run the `evq` command, for `python -m evq`."""
    resolve_name("evqlab.cli.main:main")()


def _home_of(module: str) -> str | None:
    """Return today's path of a `module` that moved, alone or with its package."""
    package, _, last = module.rpartition(".")
    if module in MODULES or not package:
        return MODULES.get(module)
    home = _home_of(package)
    moved = f"{home}.{last}"
    return MODULES.get(moved, moved) if home and find_spec(moved) else None


class _Finder:
    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if home := _home_of(fullname):
            return ModuleSpec(fullname, _Alias(fullname, home))
        if fullname in NAMES:
            spec = PathFinder.find_spec(fullname, path)
            if spec and spec.origin:
                spec.loader = _Forwarding(fullname, spec.origin)
            return spec
        return None


class _Alias(SourceFileLoader):
    """The old path gives the very same module, so classes and patched values are shared."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[self.name] = import_module(str(self.path))
        _forward_missing_names(sys.modules[self.name], self.name)


class _Forwarding(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward_missing_names(module, self.name)


def _forward_missing_names(module: ModuleType, old_path: str) -> None:
    """Let `module` find the names that left it, and the modules once found under `old_path`."""
    first_lookup = vars(module).get("__getattr__")

    def missing(name: str) -> Any:
        for home, names in NAMES.get(module.__name__, {}).items():
            if name in names.split():
                return resolve_name(f"{home}:{name}")
        if "__path__" in vars(module) and name.isidentifier() and not name.startswith("_"):
            path = f"{old_path}.{name}"
            if path in sys.modules or _home_of(path) or find_spec(path):
                return import_module(path)
        if first_lookup:
            return first_lookup(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = missing
