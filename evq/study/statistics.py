"""95 % bootstrap intervals. Every input holds one value for each instance, in the same order."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

RESAMPLES = 9999


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    def __str__(self) -> str:
        value, low, high = (f"{x:,.0f}" if abs(x) >= 999.5 else f"{x:.3g}" for x in self)
        return f"{value} [{low}, {high}]"


def mean_of(values: ArrayLike) -> Estimate:
    """The mean over instances.

    >>> print(mean_of([2, 2, 2]))
    2 [2, 2]
    """
    return _bootstrap(np.mean, values)


def ratio_of(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """The ratio of two means, with the instances resampled in pairs."""

    def ratio(top: np.ndarray, bottom: np.ndarray, axis: int) -> np.ndarray:
        return top.mean(axis) / bottom.mean(axis)

    return _bootstrap(ratio, numerators, denominators)


def _bootstrap(statistic: Callable[..., np.ndarray], *samples: ArrayLike) -> Estimate:
    arrays = [np.asarray(sample, dtype=float) for sample in samples]
    count = len(arrays[0])
    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(statistic(*arrays, axis=-1))
        if count < 2 or not math.isfinite(value):
            return Estimate(value, math.nan, math.nan)
        # With ten instances, plain percentiles cover about 90 %. Widening them to the quantile of
        # Student's t (the expanded percentile interval) restores the level.
        width = math.sqrt(count / (count - 1)) * stats.t.ppf(0.975, count - 1)
        interval = stats.bootstrap(
            arrays,
            statistic,
            paired=True,
            vectorized=True,
            n_resamples=RESAMPLES,
            confidence_level=min(2 * stats.norm.cdf(width) - 1, 1 - 1e-9),
            method="percentile",
            rng=0,
        ).confidence_interval
    return Estimate(value, float(interval.low), float(interval.high))
