"""Error rates as users give them: one for all gates, or one for each dimension."""

from collections.abc import Mapping
from typing import Any

from evq.errors import InputError, finite, whole
from evq.values import FrozenDict

ONE_SITE_SHARE = 0.1
Rates = float | Mapping[int, float]
"""One error rate for all gates, or one for each dimension."""


def checked_rates(error: Rates, one_site_error: Rates | None) -> tuple[Rates, Rates]:
    """Check both rates, and fill in the one-site rate if it is missing."""
    error = checked_rate("error", error)
    if one_site_error is not None:
        return error, checked_rate("one_site_error", one_site_error)
    if isinstance(error, Mapping):
        return error, FrozenDict({d: ONE_SITE_SHARE * rate for d, rate in error.items()})
    return error, ONE_SITE_SHARE * error


def checked_rate(field: str, rate: Any) -> Rates:
    if not isinstance(rate, Mapping):
        return finite(field, rate, low=0, high=1) + 0.0  # −0.0 would give a task another key.
    if not rate:
        raise InputError(f"{field}: must be a number, or give a rate for each dimension")
    by_dimension = {}
    for key, value in rate.items():
        is_from_json = isinstance(key, str) and key.isdecimal()
        d = whole(f"{field}: a dimension", int(key) if is_from_json else key, low=2)
        if d in by_dimension:
            raise InputError(f"{field}: gives dimension {d} twice")
        by_dimension[d] = finite(f"{field}: at dimension {d}", value, low=0, high=1) + 0.0
    return FrozenDict(sorted(by_dimension.items()))


def rate_at(field: str, rates: Rates, d: int) -> float:
    """Return the error rate of a gate whose widest site has `d` levels."""
    if not isinstance(rates, Mapping):
        return rates
    if d not in rates:
        known = ", ".join(map(str, rates))
        raise InputError(
            f"{field}: the circuit has sites of dimension {d}, but rates only for {known}"
        )
    return rates[d]
