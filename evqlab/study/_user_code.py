"""Freeze a user's function with all that it reads, and name it by a digest of that.

The digest follows a function's bytecode to the globals, closures, defaults, helpers, classes and
modules that it uses. Comments and line numbers do not count. An installed package counts by its
version and the file that is used. What leads outside the process, such as a file or the
environment, cannot be followed, and becomes a `doubt`.

>>> gain = 0.1
>>> first = snapshot(lambda x, gain=gain: gain * x)
>>> first == snapshot(lambda x, gain=0.1: gain * x) != snapshot(lambda x, gain=0.2: gain * x)
True
>>> snapshot(lambda: open("gain.txt")).doubt
'it uses open'
"""

import builtins
import copyreg
import dis
import functools
import hashlib
import importlib
import io
import pickle
import random
import re
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np

from evq.quantum.optimizers import Snapshot

_LEADS_OUTSIDE = re.compile(
    r"open|input|eval|exec|globals|__import__|import_module|modules|_getframe|currentframe|environ"
    r"|getenv|argv|stdin|read|read_\w+|readlines?|load|loadtxt|loadmat|genfromtxt|fromfile|memmap"
    r"|exists|is_?file|listdir|iterdir|glob|getsize|stat|FileIO|connect|urlopen|requests|subprocess"
    r"|popen|get_ipython|h5py|configparser"
)
_NOT_BEHAVIOUR = re.compile(
    r"_abc_impl|__(dict|weakref|module|doc|firstlineno|slotnames|annotat\w+|dataclass_\w+|builtins"
    r"|cached|file|loader|spec|path|warningregistry|orig_bases|parameters)__"
)
"""What Python itself notes in a class or a module."""
_SHARED_STATE = "it draws from a shared random state, and not from objective.rng"
_SHARED_GENERATORS = (random.random.__self__, np.random.random.__self__)  # type: ignore[attr-defined]
_DEFINED_AT_RUN_TIME = 1 << 9
"""Among a class's flags, Py_TPFLAGS_HEAPTYPE."""
_CACHED_FUNCTION = type(functools.cache(len))


@dataclass(frozen=True)
class UserCode(Snapshot):
    """A function or another object of a user's, as it was when a task was made.

    Attributes:
        name: The function's name, or that of the object's class.
        digest: Sixteen digits that change with anything that it reads.
        doubt: Why the digest might miss a change, or else "".
        packed: Its pickle, which needs none of the user's modules. None if it has none.
        original: The object itself, only where it cannot be pickled.
    """

    name: str
    digest: str
    doubt: str
    packed: bytes | None = field(compare=False, repr=False)
    original: Any = field(compare=False, repr=False)

    def restored(self) -> Any:
        return self.original if self.packed is None else pickle.loads(self.packed)


_SNAPSHOTS: WeakValueDictionary[tuple[str, str], UserCode] = WeakValueDictionary()
"""Many tasks share one pickle."""
_PICKLING = threading.Lock()


def snapshot(value: Any) -> UserCode:
    """Freeze `value`, unless it is frozen already."""
    if isinstance(value, UserCode):
        return value
    reader = _Reader()
    digest = reader.digest(value)[:16]
    name = str(getattr(value, "__name__", type(value).__name__))
    known = _SNAPSHOTS.get((name, digest))
    if known and not reader.doubt:
        return known
    try:
        packed = _packed(value, reader.user_modules)
        pickle.loads(packed)
    except Exception as error:  # What it holds may refuse to be pickled, in any way.
        return UserCode(name, digest, f"it cannot be copied ({error})", None, value)
    frozen = UserCode(name, digest, reader.doubt, packed, None)
    if not reader.doubt:
        _SNAPSHOTS[name, digest] = frozen
    return frozen


class _Reader:
    """Digests an object and all that it refers to, alike in every process."""

    def __init__(self) -> None:
        self.doubt = ""
        self.user_modules: set[ModuleType] = set()
        self._seen: dict[int, tuple[Any, str]] = {}  # Holding an object keeps its id from reuse.
        self._depth = 0

    def digest(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex, str):
            return _hash(repr(value).encode())
        if type(value) is bytes:
            return _hash(b"bytes " + value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"cycle to depth {self._depth}"
            self._depth += 1
            try:
                parts = [self.digest(part) for part in self._parts(value)]
            except Exception:  # An object may refuse to tell its state, in any way.
                self.doubt, parts = f"it holds a {type(value).__name__}", []
            self._depth -= 1
            self._seen[id(value)] = value, _hash(f"{type(value).__name__} {parts}".encode())
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Any:
        """List what decides how `value` behaves."""
        if type(value) in (list, tuple):
            return value
        if type(value) in (dict, MappingProxyType):
            return value.items()
        if type(value) in (set, frozenset):
            return sorted(map(self.digest, value))
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, value.tobytes()
        if isinstance(value, ModuleType):
            return self._installed(value) or _namespace(value)
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_flags
            names = value.co_names, value.co_varnames, value.co_freevars
            return value.co_code, value.co_consts, value.co_exceptiontable, arguments, names
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if value is sys.stdout or value is sys.stderr:
            return []
        return self._parts_of_object(value)

    def _parts_of_object(self, value: Any) -> Any:
        module = sys.modules.get(getattr(value, "__module__", None) or "")
        name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
        package = module and self._installed(module)
        if _draws_from_shared_state(value):
            self.doubt = _SHARED_STATE
            return []
        if package and isinstance(name, str) and _LEADS_OUTSIDE.fullmatch(name):
            self.doubt = f"it uses {name}"
        is_built_in = isinstance(value, type) and not value.__flags__ & _DEFINED_AT_RUN_TIME
        if is_built_in or (package and name and getattr(module, name, None) is value):
            return package, name
        if isinstance(value, type):
            return name, type(value), value.__bases__, _namespace(value)
        if isinstance(value, FunctionType):
            defaults = value.__defaults__, value.__kwdefaults__
            return value.__code__, defaults, vars(value), list(self._values_read_by(value))
        if isinstance(value, _CACHED_FUNCTION) or type(value).__module__.startswith("numba.core."):
            return type(value), value.__wrapped__
        reduce = copyreg.dispatch_table.get(type(value))
        recipe = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return type(value), recipe
        return type(value), [list(part) if isinstance(part, Iterator) else part for part in recipe]

    def _values_read_by(self, function: FunctionType) -> Iterator[Any]:
        """Yield its closure, and each global that it names. Of `module.name`, only that counts."""
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The cell is still empty.
                yield cell.cell_contents
        names, paths, imports = set[str](), [], []
        for code in _with_inner_code(function.__code__):
            names.update(code.co_names)
            paths += _global_paths(code)
            imports += _imports(code)
        for name in filter(_LEADS_OUTSIDE.fullmatch, sorted(names)):
            self.doubt = f"it uses {name}"
        if imports and "random" in names and not {"seed", "default_rng", "Random"} & names:
            self.doubt = _SHARED_STATE
        yield from map(self._imported, imports)
        for first, *attributes in paths:
            value = function.__globals__.get(first, vars(builtins).get(first))
            while isinstance(value, ModuleType) and attributes:
                self._installed(value)
                value = getattr(value, attributes.pop(0), None)
            if not ("seed" in names and _draws_from_shared_state(value)):
                yield value

    def _imported(self, name: str) -> Any:
        """Name a package that a function imports as it runs. A worker would read it from disk."""
        try:
            package = self._installed(importlib.import_module(name))
        except (ImportError, TypeError):  # It is optional, or the import is relative.
            package = None
        if not package:
            self.doubt = f"it imports {name} only when it runs"
        return package

    def _installed(self, module: ModuleType) -> tuple[str, ...] | None:
        """Name a module of Python, evq or an installed package. Note any other as the user's."""
        package = _package_of(module.__name__, vars(module).get("__file__"))
        if not package:
            self.user_modules.add(module)
        return package


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _draws_from_shared_state(function: Any) -> bool:
    owner = getattr(function, "__self__", None)
    return any(owner is generator for generator in _SHARED_GENERATORS)


def _namespace(owner: Any) -> list[tuple[str, Any]]:
    names = sorted(name for name in vars(owner) if not _NOT_BEHAVIOUR.fullmatch(name))
    return [(name, vars(owner)[name]) for name in names]


@functools.cache
def _package_of(module: str, file: str | None) -> tuple[str, ...] | None:
    top = module.partition(".")[0]
    if top in ("evq", "evqlab") or (top in sys.stdlib_module_names and not file):
        return (module,)
    if not file or top == "__main__":
        return None
    path = Path(file)
    if {"site-packages", "dist-packages"} & set(path.parts):
        version = str(getattr(sys.modules.get(top), "__version__", ""))
        return module, version, _hash(path.read_bytes()) if path.suffix == ".py" else ""
    return (module,) if path.is_relative_to(sysconfig.get_path("stdlib")) else None


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_code(constant)


def _global_paths(code: CodeType) -> list[list[str]]:
    """List the globals that `code` reads, each with its attributes: ["np", "linalg", "norm"]."""
    paths, path = [], list[str]()
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            path = [instruction.argval]
            paths.append(path)
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            path.append(instruction.argval)
        elif instruction.opname != "EXTENDED_ARG":
            path = []
    return paths


def _imports(code: CodeType) -> list[str]:
    """List the modules that `code` imports. Two steps earlier, it loads the number of dots."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    pairs = zip(steps, steps[2:], strict=False)
    return ["." * dots.argval + step.argval for dots, step in pairs if step.opname == "IMPORT_NAME"]


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED_FUNCTION):
            return functools.cache, (value.__wrapped__,)
        recipe = super().reducer_override(value)
        if isinstance(value, type) and isinstance(recipe, tuple) and len(recipe) > 2:
            # With its tracking id, loading a class would write the copy over the user's own.
            make, (*arguments, _tracking_id, extra), *state = recipe
            return make, (*arguments, None, extra), *state
        return recipe


def _packed(value: Any, modules: set[ModuleType]) -> bytes:
    """Pickle `value` with the code of `modules`, which a worker may lack or find edited."""
    with _PICKLING:
        registered = cloudpickle.list_registry_pickle_by_value()
        added = [m for m in modules if m.__name__ in sys.modules.keys() - registered]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            file = io.BytesIO()
            _Pickler(file).dump(value)
            return file.getvalue()
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
