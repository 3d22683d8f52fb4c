"""Find the constraints that need a penalty, and write them in whole numbers.

`0.5 x + 1.5 y ≤ 3.2` becomes `x + 3 y ≤ 6`, which a register can add up.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from evqlab.programs._encode.groups import as_group
from evqlab.programs._encode.layout import SiteLayout
from evqlab.programs._model import Constraint, Model, tolerance_of

LARGEST_SQUARED_SUM = 2**18
"""Up to here, the tables of a squared constraint cancel without round-off where it holds."""
WIDEST_EXACT_SUM = 2**48
"""A constraint whose sum would span more whole numbers is rounded."""
ROUNDED_SUM = 2**30
"""What the sum of a rounded constraint spans."""


class Breakable(NamedTuple):
    """A `constraint` that some state breaks, with limits widened by the tolerance."""

    constraint: Constraint
    narrow: Constraint | None
    """The same in small whole numbers, if its sum may take only one value, or two neighbours."""
    is_choice: bool = False
    """Whether it only keeps binaries from being set together, or from all being unset."""
    is_equality: bool = False
    """Whether it is no choice, and allows its sum a single value."""


class Scaled(NamedTuple):
    """A `constraint` whose coefficients and finite limits are ints."""

    constraint: Constraint
    error: float = 0.0
    """If it was rounded: by how much a sum that it allows may pass the true limits."""


def breakable_constraints(model: Model, layout: SiteLayout) -> list[Breakable]:
    """List the constraints that some state breaks, in a `layout` that respects the groups."""
    found = []
    for constraint in model.rows:
        tolerance = tolerance_of(constraint, model.lower, model.upper)
        low, high = constraint.low - tolerance, constraint.high + tolerance
        total = layout.sum_of(constraint)
        if low <= total.least and total.most <= high:
            continue
        widened = constraint._replace(low=low, high=high)
        narrow = _as_narrow(widened, model, layout)
        if narrow:
            on_two_binaries = _ranges(constraint, model) == [1, 1]
            is_choice = on_two_binaries or as_group(constraint, model) is not None
            is_equality = narrow.low == narrow.high and not is_choice
        else:
            is_choice, is_equality = False, constraint.high - constraint.low <= tolerance
        found.append(Breakable(widened, narrow, is_choice, is_equality))
    return found


def in_whole_numbers(breakable: Breakable, model: Model) -> Scaled:
    """Scale to whole coefficients without a common factor, or round them if they grow too long."""
    constraint, narrow = breakable.constraint, breakable.narrow
    if narrow:
        return Scaled(narrow._replace(coefficients=tuple(map(int, narrow.coefficients))))
    for scaling in (_by_simple_ratios(constraint, model), _by_decimals(constraint)):
        if scaling:
            whole, unit = scaling
            if _span(whole, _ranges(constraint, model)) <= WIDEST_EXACT_SUM:
                return Scaled(_in_units(constraint, whole, unit))
    return _rounded(constraint, model)


def _rounded(constraint: Constraint, model: Model) -> Scaled:
    """Round the coefficients, and widen the limits so that every allowed point stays allowed."""
    exact = [Fraction(coefficient) for coefficient in constraint.coefficients]
    unit = _span(exact, _ranges(constraint, model)) / Fraction(ROUNDED_SUM)
    # A variable with a very wide range must not round every coefficient to 0.
    unit = min(unit, max(map(abs, exact)))
    whole = [round(coefficient / unit) for coefficient in exact]
    errors_at_bounds = [
        [(rounded * unit - true) * int(bound) for bound in (model.lower[j], model.upper[j])]
        for j, rounded, true in zip(constraint.variables, whole, exact, strict=True)
    ]
    least, most = sum(map(min, errors_at_bounds)), sum(map(max, errors_at_bounds))
    return Scaled(_in_units(constraint, whole, unit, least, most), float(most - least))


def _as_narrow(constraint: Constraint, model: Model, layout: SiteLayout) -> Constraint | None:
    scaling = _by_simple_ratios(constraint, model)
    if scaling is None:
        return None
    whole, unit = scaling
    if max(map(abs, whole)) > LARGEST_SQUARED_SUM:
        return None
    scaled = _in_units(constraint, whole, unit)
    total = layout.sum_of(scaled)
    if max(-total.least, total.most) > LARGEST_SQUARED_SUM:
        return None
    low, high = int(max(total.least, scaled.low)), int(min(total.most, scaled.high))
    if not 0 <= high - low <= 1:
        return None
    return constraint._replace(coefficients=tuple(map(float, whole)), low=low, high=high)


def _by_simple_ratios(constraint: Constraint, model: Model) -> tuple[list[int], Fraction] | None:
    """Return whole coefficients and their unit, if the ratios are fractions such as 2/3."""
    smallest = min(map(abs, constraint.coefficients))
    ratios = [_simple_fraction(coefficient / smallest) for coefficient in constraint.coefficients]
    denominator = math.lcm(*(ratio.denominator for ratio in ratios))
    if denominator > WIDEST_EXACT_SUM:
        return None
    whole = [ratio.numerator * (denominator // ratio.denominator) for ratio in ratios]
    drift = 0.0
    for multiple, (j, coefficient) in zip(whole, constraint.summands(), strict=True):
        error = abs(multiple * smallest - coefficient * denominator) / denominator
        if error > 1e-11 * abs(coefficient):
            return None
        drift += error * max(-model.lower[j], model.upper[j])
    if drift and drift > tolerance_of(constraint, model.lower, model.upper) / 2:
        return None
    return whole, Fraction(smallest) / denominator


@lru_cache(maxsize=4096)
def _simple_fraction(ratio: float) -> Fraction:
    return Fraction(ratio).limit_denominator(1000)


def _by_decimals(constraint: Constraint) -> tuple[list[int], Fraction]:
    """Return whole coefficients and their unit, for the digits that a file would show."""
    decimals = [Fraction(repr(float(coefficient))) for coefficient in constraint.coefficients]
    unit = Fraction(
        math.gcd(*(decimal.numerator for decimal in decimals)),
        math.lcm(*(decimal.denominator for decimal in decimals)),
    )
    return [int(decimal / unit) for decimal in decimals], unit


def _ranges(constraint: Constraint, model: Model) -> list[int]:
    return [int(model.upper[j] - model.lower[j]) for j in constraint.variables]


def _span(coefficients: Sequence[Any], ranges: list[int]) -> int | Fraction:
    """Return the distance between the least and the largest sum."""
    return sum(abs(c) * steps for c, steps in zip(coefficients, ranges, strict=True))


def _in_units(
    constraint: Constraint,
    whole: list[int],
    unit: Fraction,
    least_error: Fraction | int = 0,
    most_error: Fraction | int = 0,
) -> Constraint:
    """Measure the limits in `unit`, after they are moved by the error of rounding the sum."""
    low, high = constraint.low, constraint.high
    if low > -math.inf:
        low = math.ceil((Fraction(low) + least_error) / unit)
    if high < math.inf:
        high = math.floor((Fraction(high) + most_error) / unit)
    return constraint._replace(coefficients=tuple(whole), low=low, high=high)
