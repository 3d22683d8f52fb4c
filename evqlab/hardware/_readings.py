"""The levels that are read on a circuit's sites, as laboratories write them down."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np

from evq.errors import InputError, whole
from evqlab.hardware.codes import Code

SiteLevels = tuple[int, ...]
"""The level of each site in one shot, site 0 first."""
MAX_COUNT = 10**15


def code_digits(code: Code) -> np.ndarray:
    """List, for each value of a variable, the level of each of its sites.

    >>> code_digits(Code(sites=(0, 1), dims=(2, 2), words=(0, 1, 2))).tolist()
    [[0, 0], [0, 1], [1, 0]]
    """
    digits = np.zeros((code.levels, len(code.sites)), int)
    for value, word in enumerate(code.words):
        for k in reversed(range(len(code.sites))):
            word, digits[value, k] = divmod(word, code.dims[k])
    return digits


def counted_readings(counts: Any, dims: Sequence[int], reverse: bool) -> Counter[SiteLevels]:
    """Check `counts` of shots on sites with `dims`, and bring them into one form.

    >>> counted_readings(["0 21", (0, 2, 1), "100"], [3, 3, 3], reverse=True)
    Counter({(1, 2, 0): 2, (0, 0, 1): 1})
    """
    readings = Counter[SiteLevels]()
    for shot, count in _shots_with_counts(counts):
        field = f"counts[{shot!r}]"
        levels = _levels_of(field, shot, dims)
        if len(levels) != len(dims):
            raise InputError(
                f"{field}: has {len(levels)} levels, but the circuit has {len(dims)} sites"
            )
        if reverse:
            levels = levels[::-1]
        for site, (level, d) in enumerate(zip(levels, dims, strict=True)):
            if level >= d:
                raise InputError(
                    f"{field}: site {site} is read as {level}, but its highest level is {d - 1}. "
                    f"With reverse={reverse}, site 0 comes {'last' if reverse else 'first'}"
                )
        readings[levels] += whole(field, count, low=0, high=MAX_COUNT)
    if not readings.total():
        raise InputError("counts: has no shots")
    return +readings  # Without those that were never seen.


def _shots_with_counts(counts: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(counts, Mapping):
        return counts.items()
    if hasattr(counts, "to_numpy"):  # From pandas: counts by their labels, or a shot in each row.
        values = counts.to_numpy()
        if values.ndim == 1 and values.dtype.kind in "iuf":
            return counts.items()
        counts = values
    if isinstance(counts, np.ndarray):
        counts = counts.tolist()
    if isinstance(counts, Iterable) and not isinstance(counts, str | bytes):
        try:
            shots = (
                tuple(shot) if isinstance(shot, list | np.ndarray) else shot for shot in counts
            )
            return Counter(shots).items()
        except TypeError:
            pass
    raise InputError(
        'counts: must be a dict such as {"021": 17}, a list of shots, or an array with a row for '
        "each shot and a column for each site"
    )


def _levels_of(field: str, shot: Any, dims: Sequence[int]) -> SiteLevels:
    if isinstance(shot, str):
        return _levels_in_text(field, shot, dims)
    if isinstance(shot, Number) and len(dims) == 1:
        shot = (shot,)
    if not isinstance(shot, tuple):
        raise InputError(
            f'{field}: a shot must be a string such as "021", or a tuple of levels. A plain number '
            "could be a flat index, or digits that have lost their leading zeros"
        )
    plain = (int(level) if isinstance(level, bool | np.bool_) else level for level in shot)
    return tuple(whole(f"{field}: a level", level, low=0) for level in plain)


def _levels_in_text(field: str, text: str, dims: Sequence[int]) -> SiteLevels:
    numbers = text.replace(",", " ").split()
    if not all(number.isascii() and number.isdecimal() for number in numbers):
        raise InputError(f"{field}: may hold only digits, spaces and commas")
    digits = "".join(numbers)
    if max(dims, default=1) <= 10 or len(digits) <= len(dims):
        return tuple(map(int, digits))
    if len(numbers) < len(dims):
        raise InputError(
            f"{field}: is ambiguous, since a site has more than ten levels. Put a space between "
            f"the levels of all {len(dims)} sites, or use tuples"
        )
    return tuple(map(int, numbers))
