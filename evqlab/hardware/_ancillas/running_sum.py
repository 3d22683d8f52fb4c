"""What a register is asked to do: add parts up, and charge energies that depend on the sum s.

A battery is a *running sum*: it gains and spends through the day, and is checked at each stage. A
single constraint has one stage. So "x + 2y + 3z ≤ 4, at 10 for each unit too much" is

    RunningSum([Stage([x, 2y, 3z], [Threshold(5, above=(10, 10))])])
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evq.quantum.terms import Term
from evqlab.hardware._ancillas.addends import Addend

Line = tuple[float, float]
"""A constant and a slope."""


class Threshold(NamedTuple):
    """An energy that is linear in ⌊(s − `at`) / unit⌋: one line `below` 0, and one from there."""

    at: int
    below: Line = (0.0, 0.0)
    above: Line = (0.0, 0.0)


class Equality(NamedTuple):
    """An `energy` where the sum is `at` one value."""

    at: int
    energy: float


class Square(NamedTuple):
    """The energy `weight` · (s − `low`)(s − `high`)."""

    low: float
    high: float
    weight: float


class Lookup(NamedTuple):
    """An energy for each value of the sum, from its least on."""

    energies: np.ndarray


Check = Threshold | Equality | Square | Lookup


class Stage(NamedTuple):
    """Add some `parts` to the sum, and then make some `checks`."""

    parts: Sequence[Term]
    checks: Sequence[Check]


class RunningSum(NamedTuple):
    """A sum in fixed point, which is checked after each of its `stages`."""

    stages: Sequence[Stage]
    fraction: tuple[int, ...] = ()
    """The dimensions of the digits after the point. Their product is the thresholds' unit."""
    refills: bool = False
    """Whether whole units are added at each threshold until the sum is no longer below it. The
    shortfalls then add up to the worst one."""


class Clause(NamedTuple):
    """An `energy` where each of some variables is at a given level, which needs no sum."""

    levels: Sequence[tuple[int, int]]
    energy: float


class RegisterStage(NamedTuple):
    """A stage as the register sees it. By its end the sum lies from `least` to `most`."""

    addends: list[Addend]
    checks: list[Check]
    least: int
    most: int


def energies_at(check: Check, sums: np.ndarray, unit: int) -> np.ndarray:
    """Return what `check` charges for each of `sums`.

    >>> energies_at(Threshold(5, above=(10, 10)), np.arange(3, 7), unit=1).tolist()
    [0.0, 0.0, 10.0, 20.0]
    """
    if isinstance(check, Threshold):
        units = (sums - check.at) // unit
        below, above = (constant + slope * units for constant, slope in (check.below, check.above))
        return np.where(units < 0, below, above)
    if isinstance(check, Equality):
        return check.energy * (sums == check.at)
    assert isinstance(check, Square)
    return check.weight * (sums - check.low) * (sums - check.high)


def rebased(check: Check, base: int, factor: int) -> Check | None:
    """Rewrite a check on s as one on (s − `base`) / `factor`. One that never acts gives None."""
    if isinstance(check, Threshold):
        at = ceil_div(check.at - base, factor)
        gap = factor * at + base - check.at
        lines = check.below, check.above
        below, above = ((constant + slope * gap, slope * factor) for constant, slope in lines)
        return Threshold(at, below, above)
    if isinstance(check, Equality):
        at, remainder = divmod(check.at - base, factor)
        return None if remainder else Equality(at, check.energy)
    assert isinstance(check, Square)
    low, high = (check.low - base) / factor, (check.high - base) / factor
    return Square(low, high, check.weight * factor**2)


def ceil_div(numerator: int, denominator: int) -> int:
    """Divide and round up, exactly."""
    return -(-numerator // denominator)
