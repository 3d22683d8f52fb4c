"""The numbers of an integer program. Variables are known by their position in the file."""

import math
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

TOLERANCE = 1e-6
"""By how much a row or a bound may be missed, as in HiGHS and most other solvers."""
LARGEST_BOUND = 1e15
"""Beyond it, floats soon stop telling whole numbers apart."""


class Row(NamedTuple):
    """A constraint: `low` ≤ the sum of each coefficient times its variable ≤ `high`."""

    name: str
    variables: tuple[int, ...]
    coefficients: tuple[float, ...]
    low: float
    high: float


@dataclass(frozen=True, repr=False)
class Model:
    """Whole-number variables between `lower` and `upper`, an objective, and `rows`.

    The objective is `constant`, plus each of `costs` times its variable, plus c·xᵢ·xⱼ for each
    (i, j, c) in `products`. A fixed variable has equal bounds, and stands in no row.
    """

    names: tuple[str, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    maximise: bool
    constant: float
    costs: tuple[float, ...]
    products: tuple[tuple[int, int, float], ...]
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()
    """What the file holds besides, and was left out."""

    @property
    def sign(self) -> int:
        """Return the factor that turns the objective into an energy, and back."""
        return -1 if self.maximise else 1


def holders_of(rows: Sequence[Row]) -> dict[int, list[int]]:
    """Return, for each variable, the positions of the rows in which it stands."""
    holders = defaultdict(list)
    for k, row in enumerate(rows):
        for j in row.variables:
            holders[j].append(k)
    return holders


def size_of(row: Row, lower: Sequence[float], upper: Sequence[float]) -> float:
    """Bound the sum of the sizes of the terms of `row`, where it is close to one of its limits."""
    limit = max((abs(end) for end in (row.low, row.high) if math.isfinite(end)), default=0.0)
    pairs = list(zip(row.variables, row.coefficients, strict=True))
    fixed = [c * lower[j] for j, c in pairs if lower[j] == upper[j]]
    if len(pairs) - len(fixed) == 1:
        return limit + math.fsum(map(abs, fixed))
    # An unbounded term can only balance the others and the limit.
    ends = [
        [c * end if abs(end) <= LARGEST_BOUND else 0.0 for end in (lower[j], upper[j])]
        for j, c in pairs
    ]
    rising = math.fsum(max(0, *own) for own in ends)
    falling = math.fsum(-min(0, *own) for own in ends)
    if any(max(-lower[j], upper[j]) > LARGEST_BOUND for j in row.variables):
        return limit + rising + falling
    # A big M counts only as far as other terms can cancel it. Sums start from the lower bounds.
    start = math.fsum(abs(own[0]) for own in ends)
    return min(rising + falling, limit + 2 * min(rising, falling) + start)


def tolerance_of(row: Row, lower: Sequence[float], upper: Sequence[float]) -> float:
    """Return by how much the sum of `row` may pass its limits.

    That is less if a coefficient is small, and more by the round-off of large terms. It stays well
    below one step of any variable.
    """
    smallest, size = min(map(abs, row.coefficients), default=1.0), size_of(row, lower, upper)
    fixed = (lower[j] for j in row.variables if lower[j] == upper[j])
    exact = size <= 2**53 and all(number % 1 == 0 for number in (*row.coefficients, *fixed))
    round_off = 0.0 if exact else 4 * sys.float_info.epsilon * size
    return TOLERANCE * min(1.0, smallest) + min(round_off, smallest / 4)
