"""Make objects behave as values: read-only, compared by content, and safe to copy or pickle."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import fields
from types import FunctionType
from typing import Any, NoReturn

import cloudpickle
import numpy as np

__all__ = ["FrozenDict", "PackedFunction", "Value", "frozen_copy", "lock_arrays", "same"]


class Value:
    """Compare and hash a frozen dataclass by content, and keep its arrays read-only in copies.

    Declare the dataclass with `eq=False`. Any other class says what it holds in `_content`.
    """

    def _content(self) -> tuple[Any, ...]:
        return tuple(getattr(self, part.name) for part in fields(self) if part.compare)  # type: ignore[arg-type]

    def __eq__(self, other: Any) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return self is other or same(self._content(), other._content())

    def __hash__(self) -> int:
        return hash(_outline(self._content()))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        lock_arrays(state)


class FrozenDict(dict):
    """A dict that cannot be changed."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("these options are frozen; make a changed copy with dataclasses.replace")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


class PackedFunction:
    """Carry a function through a pickle, even a lambda. It is unpacked when it is first called."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.packed = cloudpickle.dumps(function)

    def __call__(self, *arguments: Any) -> Any:
        """Call a new copy of the function."""
        return pickle.loads(self.packed)(*arguments)


def frozen_copy(value: Any) -> Any:
    """Copy `value` so that it cannot change: lists and arrays become tuples, and dicts frozen.

    >>> frozen_copy({"start": np.array([[1, 2]])})
    {'start': ((1, 2),)}
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return FrozenDict({key: frozen_copy(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return tuple(frozen_copy(item) for item in value)
    return value


def lock_arrays(value: Any) -> None:
    """Make `value` read-only if it is an array, and so every array in its tuples and dicts."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple | list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            lock_arrays(item)


def same(one: Any, other: Any) -> bool:
    """Compare by content, also where there are arrays or functions inside.

    >>> same((1, np.zeros(2)), (1, np.zeros(2))), same(np.zeros(2), np.zeros(3))
    (True, False)
    """
    if one is other:
        return True
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return type(one) is type(other) and np.array_equal(one, other)
    if isinstance(one, tuple | list) and isinstance(other, tuple | list):
        return len(one) == len(other) and all(map(same, one, other))
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    if isinstance(one, FunctionType) and isinstance(other, FunctionType):
        return same(_makings(one), _makings(other))
    return bool(one == other)


def _makings(function: FunctionType) -> tuple[Any, ...]:
    """List what decides a function's results: its code and the values that it has captured."""
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    captured = [value for value in captured if value is not function]
    return function.__code__, function.__defaults__, function.__kwdefaults__, captured


def _outline(value: Any) -> Any:
    """Reduce `value` to something hashable and quick to make, which equal values share."""
    if isinstance(value, np.ndarray):
        return value.shape, tuple(value.flat[:: 1 + value.size // 16].tolist())
    if isinstance(value, tuple | list):
        return tuple(map(_outline, value))
    if isinstance(value, Mapping):
        return frozenset(value)
    if isinstance(value, FunctionType) or type(value).__hash__ is None:
        return None
    return value
