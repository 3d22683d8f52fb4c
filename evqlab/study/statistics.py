"""95 % bootstrap intervals. Every input holds one value for each instance, in the same order."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtrit

from evq.errors import InputError, instance_of

RESAMPLES = 9999
_DRAWS_AT_ONCE = 1_000_000


class Estimate(NamedTuple):
    """A value and its interval. All are NaN if an input is; the ends, for a single instance.

    Attributes:
        value: The statistic of the sample.
        low: The lower end of its 95 % interval.
        high: The upper end.
    """

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        value, low, high = (f"{x:,.0f}" if abs(x) >= 999.5 else f"{x:.3g}" for x in self)
        return f"{value} [{low}, {high}]"


def mean_of(values: ArrayLike) -> Estimate:
    """Estimate a mean over instances.

    Args:
        values: One number for each instance.

    Returns:
        The estimate, with its 95 % interval.

    >>> print(mean_of([2, 2, 2]))
    2 [2, 2]
    """
    return _bootstrap(np.mean, _sample("values", values))


def geometric_mean_of(values: ArrayLike) -> Estimate:
    """Estimate a geometric mean, which one easy instance cannot carry.

    Args:
        values: One positive number for each instance.

    Returns:
        The estimate, with its 95 % interval.

    >>> round(geometric_mean_of([0.001, 0.1]).value, 9)
    0.01
    """
    sample = _sample("values", values)
    if (sample <= 0).any():
        raise InputError("values: a geometric mean needs numbers above 0")
    return Estimate(*map(math.exp, _bootstrap(np.mean, np.log(sample))))


def ratio_of(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """Estimate a ratio of two means, resampled in pairs.

    Args:
        numerators: One number for each instance.
        denominators: Likewise, in the same order.

    Returns:
        The estimate, with its 95 % interval.
    """

    def ratio(top: np.ndarray, bottom: np.ndarray, axis: int) -> np.ndarray:
        return top.mean(axis) / bottom.mean(axis)

    tops, bottoms = _sample("numerators", numerators), _sample("denominators", denominators)
    if len(tops) != len(bottoms):
        raise InputError(f"denominators: got {len(bottoms)} for {len(tops)} numerators")
    return _bootstrap(ratio, tops, bottoms)


def with_columns(field: str, table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Refuse a table that is empty or lacks a column.

    Args:
        field: What an error calls the table.
        table: The table.
        *columns: The columns that it needs.

    Returns:
        The same table.
    """
    if instance_of(field, table, pd.DataFrame).empty:
        raise InputError(f"{field}: must not be empty")
    for column in columns:
        if not isinstance(column, str) or column not in table:
            known = ", ".join(map(str, table.columns))
            raise InputError(f"{field}: has no column {column!r}; it has {known}")
    return table


def _sample(field: str, values: ArrayLike) -> np.ndarray:
    with suppress(TypeError, ValueError):
        array = np.asarray(values)
        numbers = array.dtype.kind in "biuf" or all(isinstance(x, Real) for x in array)
        if array.ndim == 1 and array.size and numbers:
            return array.astype(float)
    raise InputError(f"{field}: must be a list of numbers, one for each instance")


def _bootstrap(statistic: Callable[..., np.ndarray], *arrays: np.ndarray) -> Estimate:
    """Give the percentile interval of `scipy.stats.bootstrap`, which is slow to import and call."""
    count = len(arrays[0])
    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(statistic(*arrays, axis=-1))
        if count < 2 or not math.isfinite(value):
            return Estimate(value, math.nan, math.nan)
        draw = _kept_picks if count * RESAMPLES <= _DRAWS_AT_ONCE else _picks
        batches = draw(count, RESAMPLES)
        resampled = [statistic(*(array[picks] for array in arrays), axis=-1) for picks in batches]
        # With ten instances, plain percentiles cover about 90 %. Widening them to the quantile of
        # Student's t (the expanded percentile interval) restores the level.
        width = math.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.975)
        tail = max(ndtr(-width), 5e-10)
        low, high = _quantiles(np.concatenate(resampled), np.array([tail, 1 - tail]))
    return Estimate(value, float(low), float(high))


def _picks(count: int, resamples: int) -> Iterator[np.ndarray]:
    """Yield the instances of each resample, in batches."""
    rng, batch = np.random.default_rng(0), max(1, _DRAWS_AT_ONCE // count)
    for done in range(0, resamples, batch):
        yield rng.integers(count, size=(min(batch, resamples - done), count))


@lru_cache(maxsize=4)
def _kept_picks(count: int, resamples: int) -> list[np.ndarray]:
    return list(_picks(count, resamples))


def _quantiles(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Interpolate as `np.quantile` does, but keep an infinite ratio infinite, and not NaN."""
    if np.isnan(values).any():
        return np.full(len(shares), np.nan)
    places, ordered = shares * (len(values) - 1), np.sort(values)
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    return (1 - places % 1) * below + places % 1 * above
