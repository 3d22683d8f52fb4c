"""Find the rows that need a penalty, and write them in whole numbers."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from evqlab.programs._groups import as_group
from evqlab.programs._layout import Layout
from evqlab.programs._model import Model, Row, tolerance_of

LARGEST_SQUARED_SUM = 2**18
"""Up to here, the tables of a squared row cancel without round-off where it holds."""
WIDEST_EXACT_SUM = 2**48
"""A row whose sum would span more whole numbers is rounded."""
ROUNDED_SUM = 2**30
"""What the sum of a rounded row spans."""


class Binding(NamedTuple):
    """A `row` that some state breaks, with limits widened by the tolerance."""

    row: Row
    narrow: Row | None
    """The row in small whole numbers, if its sum may take only one value, or two neighbours."""
    is_choice: bool = False
    """Whether it only keeps binaries from being set together, or from all being unset."""
    is_equality: bool = False
    """Whether it is no choice, and allows its sum a single value."""


class Whole(NamedTuple):
    """A `row` whose coefficients and finite limits are ints."""

    row: Row
    error: float = 0.0
    """If it was rounded: by how much a sum that it allows may pass the true limits."""


def binding_rows(model: Model, valid: Layout) -> list[Binding]:
    """List the rows that some state of `valid` breaks."""
    rows = []
    for row in model.rows:
        tolerance = tolerance_of(row, model.lower, model.upper)
        total = valid.sum_of(row.variables, row.coefficients)
        widened = row._replace(low=row.low - tolerance, high=row.high + tolerance)
        if total.least < widened.low or total.most > widened.high:
            narrow = _as_narrow(widened, model, valid)
            two_binaries = [model.upper[j] - model.lower[j] for j in row.variables] == [1, 1]
            is_choice = bool(narrow and (two_binaries or as_group(row, model)))
            single = narrow.low == narrow.high if narrow else row.high - row.low <= tolerance
            rows.append(Binding(widened, narrow, is_choice, single and not is_choice))
    return rows


def in_whole_numbers(binding: Binding, model: Model) -> Whole:
    """Scale a row to whole coefficients without a common factor, or round it if they grow too long.

    A rounded row still allows every point that the true one does.
    """
    if narrow := binding.narrow:
        return Whole(narrow._replace(coefficients=tuple(map(int, narrow.coefficients))))
    row = binding.row
    spans = [int(model.upper[j] - model.lower[j]) for j in row.variables]
    for scaled in (_by_simple_ratios(row, model), _by_decimals(row)):
        if scaled and _span(scaled[0], spans) <= WIDEST_EXACT_SUM:
            return Whole(_with_limits(row, *scaled))

    exact = [Fraction(coefficient) for coefficient in row.coefficients]
    unit = _span(exact, spans) / Fraction(ROUNDED_SUM)
    # A variable with a very wide range must not round every coefficient to 0.
    unit = min(unit, max(map(abs, exact)))
    whole = [round(coefficient / unit) for coefficient in exact]
    ends = [
        [(rounded * unit - true) * int(end) for end in (model.lower[j], model.upper[j])]
        for j, rounded, true in zip(row.variables, whole, exact, strict=True)
    ]
    least, most = sum(map(min, ends)), sum(map(max, ends))
    return Whole(_with_limits(row, whole, unit, least, most), float(most - least))


def _as_narrow(row: Row, model: Model, valid: Layout) -> Row | None:
    if not (scaled := _by_simple_ratios(row, model)):
        return None
    whole, unit = scaled
    if max(map(abs, whole)) > LARGEST_SQUARED_SUM:
        return None
    total, limits = valid.sum_of(row.variables, whole), _with_limits(row, whole, unit)
    if max(-total.least, total.most) > LARGEST_SQUARED_SUM:
        return None
    low, high = int(max(total.least, limits.low)), int(min(total.most, limits.high))
    if not 0 <= high - low <= 1:
        return None
    return Row(row.name, row.variables, tuple(map(float, whole)), low, high)


def _by_simple_ratios(row: Row, model: Model) -> tuple[list[int], Fraction] | None:
    """Return whole coefficients and their unit, if the ratios are fractions such as 2/3."""
    smallest = min(map(abs, row.coefficients))
    ratios = [_simple(coefficient / smallest) for coefficient in row.coefficients]
    parts = math.lcm(*(ratio.denominator for ratio in ratios))
    if parts > WIDEST_EXACT_SUM:
        return None
    whole = [ratio.numerator * (parts // ratio.denominator) for ratio in ratios]
    drift = 0.0
    for j, own, coefficient in zip(row.variables, whole, row.coefficients, strict=True):
        error = abs(own * smallest - coefficient * parts) / parts
        if error > 1e-11 * abs(coefficient):
            return None
        drift += error * max(-model.lower[j], model.upper[j])
    if drift and drift > tolerance_of(row, model.lower, model.upper) / 2:
        return None
    return whole, Fraction(smallest) / parts


@lru_cache(maxsize=4096)
def _simple(ratio: float) -> Fraction:
    return Fraction(ratio).limit_denominator(1000)


def _by_decimals(row: Row) -> tuple[list[int], Fraction]:
    """Return whole coefficients and their unit, for the digits that a file would show."""
    decimals = [Fraction(repr(float(coefficient))) for coefficient in row.coefficients]
    unit = Fraction(
        math.gcd(*(decimal.numerator for decimal in decimals)),
        math.lcm(*(decimal.denominator for decimal in decimals)),
    )
    return [int(decimal / unit) for decimal in decimals], unit


def _span(coefficients: list[Any], spans: list[int]) -> int | Fraction:
    return sum(abs(own) * span for own, span in zip(coefficients, spans, strict=True))


def _with_limits(
    row: Row, whole: list[int], unit: Fraction, least: Fraction | int = 0, most: Fraction | int = 0
) -> Row:
    """Measure the limits in `unit`, after they are moved by the `least` and `most` rounding."""
    low = math.ceil((Fraction(row.low) + least) / unit) if row.low > -math.inf else row.low
    high = math.floor((Fraction(row.high) + most) / unit) if row.high < math.inf else row.high
    return Row(row.name, row.variables, tuple(whole), low, high)
