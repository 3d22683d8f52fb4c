"""The errors that evq raises, and the checks of single values that raise them."""

import difflib
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import wraps
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

__all__ = [
    "InfeasibleError",
    "InputError",
    "finite",
    "instance_of",
    "missing_extra",
    "one_of",
    "positive",
    "real_array",
    "sequence",
    "suggests_keywords",
    "switch",
    "whole",
]

Kind = TypeVar("Kind")
Arguments = ParamSpec("Arguments")


class InputError(ValueError):
    """Bad or oversized input. The message names the field and the cause."""


class InfeasibleError(ValueError):
    """No schedule meets the constraints. The message gives the reason where one is known."""


def finite(field: str, value: Any, *, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float in [low, high].

    >>> finite("capacity", -1, low=0)
    Traceback (most recent call last):
    evq.errors.InputError: capacity: must be at least 0, got -1
    """
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{field}: must be a number, got {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{field}: must be finite, got {'NaN' if math.isnan(number) else number}")
    if number < low:
        raise InputError(f"{field}: must be at least {low:,.12g}, got {value}")
    if number > high:
        raise InputError(f"{field}: must be at most {high:,.12g}, got {value}")
    return number


def positive(field: str, value: Any) -> float:
    """Return `value` as a float above 0."""
    number = finite(field, value)
    if number <= 0:
        raise InputError(f"{field}: must be above 0, got {value}")
    return number


def whole(field: str, value: Any, *, low: float = -math.inf, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]. A float such as 3.0 counts."""
    number = finite(field, value, low=low, high=high)
    if not number.is_integer():
        raise InputError(f"{field}: must be a whole number, got {value}")
    return int(value) if isinstance(value, Integral) else int(number)


def sequence(field: str, value: Any) -> tuple[Any, ...]:
    """Return the items of a list, tuple or array."""
    if not isinstance(value, str | bytes | Mapping):
        with suppress(TypeError):
            return tuple(value)
    raise InputError(f"{field}: must be a list, got {value!r}")


def one_of(field: str, value: Any, choices: Iterable[str]) -> str:
    """Return `value` if it is among `choices`; otherwise suggest the nearest."""
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    nearest = difflib.get_close_matches(str(value), choices, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    raise InputError(f"{field}: {value!r} is unknown; {hint}known: {', '.join(choices)}")


def switch(field: str, value: Any) -> bool:
    """Return `value` as True or False. The numbers 1 and 0 count."""
    if not np.isscalar(value) or value not in (True, False):
        raise InputError(f"{field}: must be True or False, got {value!r}")
    return bool(value)


def instance_of(field: str, value: Any, kind: type[Kind]) -> Kind:
    """Return `value` if it is a `kind`."""
    if not isinstance(value, kind):
        raise InputError(f"{field}: must be of type {kind.__name__}, got {type(value).__name__}")
    return value


def real_array(field: str, values: Any) -> np.ndarray:
    """Return `values` as an array of numbers or truth values. It may share their memory."""
    if type(values) is not np.ndarray and np.ma.is_masked(values):
        raise InputError(f"{field}: has masked entries")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{field}: its rows differ in length") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{field}: must be real numbers, got {array.dtype}")
    return array


def missing_extra(what: str, extra: str) -> ImportError:
    """Make the error for an optional dependency, with the line that installs it."""
    return ImportError(f'{what} needs the {extra} extra: pip install "evq[{extra}]"')


def suggests_keywords(function: Callable[Arguments, Kind]) -> Callable[Arguments, Kind]:
    """Answer a misspelt keyword with an `InputError` that names the nearest one."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Kind:
        for keyword in keywords:
            one_of(f"{function.__name__} keyword", keyword, known)
        return function(*arguments, **keywords)

    return checked
