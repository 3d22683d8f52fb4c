"""The reduced objective, which charges each state the cost of the nearest point on the equalities.

Moving x onto an equality's plane along a direction changes a quadratic f by (sum − limit) times an
affine function. So the result is quadratic, and equals f wherever the equality holds. Each variable
moves in proportion to its covariance with the sum. For many variables that is the least-squares
fit, but it has a closed form, and needs no linear algebra whose last bits depend on the processor.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from evq.errors import InputError
from evqlab.programs._encode.groups import Group
from evqlab.programs._encode.layout import LinearForm, SiteLayout
from evqlab.programs._encode.tables import CarrierTables, sum_of_products
from evqlab.programs._model import Constraint, Model

MOST_WORK = 10**8
"""A limit on equalities² × variables."""
DIGITS = 20
"""The binary digits that a slope keeps."""


def reduction_tables(
    equalities: Iterable[Constraint], slopes: Iterable[np.ndarray], sign: int, layout: SiteLayout
) -> CarrierTables:
    """Tabulate what the reduced objective adds to the energy: 0 where the `equalities` hold."""
    products = []
    for equality, slope in zip(equalities, slopes, strict=True):
        excess = layout.sum_of(equality).minus(equality.low)
        moving = np.flatnonzero(slope[:-1]).tolist()
        constant, parts = layout.linear_form(moving, slope[moving])
        products.append((-sign, excess, LinearForm(constant + slope[-1], parts)))
    return sum_of_products(products)


def slopes(
    model: Model, groups: Sequence[Group], equalities: Sequence[Constraint]
) -> list[np.ndarray]:
    """For each of the `equalities`, find the affine function that multiplies its excess.

    It has a coefficient for each variable, and then a constant. These are so short that the
    products cancel exactly where the equalities hold.
    """
    count = len(model.names)
    if len(equalities) ** 2 * count > MOST_WORK:
        raise InputError(
            f"reduced: {len(equalities):,} equalities on {count:,} variables are too many"
        )
    excesses = np.zeros((len(equalities), count + 1))
    for excess, equality in zip(excesses, equalities, strict=True):
        excess[list(equality.variables)] = equality.coefficients
        excess[-1] = -equality.low
    directions = _directions(model, groups, excesses)

    found = np.zeros(excesses.shape)
    for k in sorted(directions, reverse=True):
        # The slope of what is left of the objective, along this direction.
        along = directions[k]
        slope = _slope(model, along)
        for done in range(k + 1, len(equalities)):
            slope -= _dot(excesses[done], along) * found[done]
            slope -= _dot(found[done], along) * excesses[done]
        found[k] = slope - _dot(slope, along) / 2 * excesses[k]

    reach = np.append(np.maximum(np.abs(model.lower), np.abs(model.upper)), 1)
    pairs = zip(excesses, found, strict=True)
    largest = sum(_dot(abs(excess), reach) * _dot(abs(slope), reach) for excess, slope in pairs)
    last_exact_bit = math.frexp(largest)[1] - 48
    last_needed_bit = math.frexp(abs(found).max(initial=0))[1] - DIGITS
    last_bit = max(last_exact_bit, last_needed_bit)
    return list(np.ldexp(np.ldexp(found, -last_bit).round(), last_bit))


def _directions(
    model: Model, groups: Sequence[Group], excesses: np.ndarray
) -> dict[int, np.ndarray]:
    """Find for each equality a move that adds 1 to its sum, and leaves the earlier sums alone."""
    spans = np.subtract(model.upper, model.lower, dtype=float)
    variances = np.append(spans * (spans + 2) / 12, 0)
    directions: dict[int, np.ndarray] = {}
    for k, excess in enumerate(excesses):
        move = variances * excess
        for group in groups:
            members = list(group.members)
            weights = excess[members]
            move[members] = (weights - weights.sum() / group.levels) / group.levels
        alone = _dot(excess, move)
        for earlier, direction in directions.items():
            move -= _dot(excesses[earlier], move) * direction
        gain = _dot(excess, move)
        if gain > 1e-9 * alone:  # Else the earlier equalities imply this one.
            directions[k] = move / gain
    return directions


def _slope(model: Model, along: np.ndarray) -> np.ndarray:
    """Differentiate the objective `along` a direction, which gives an affine function."""
    slope = np.zeros(len(along))
    slope[-1] = _dot(np.array(model.costs), along[:-1])
    for i, j, coefficient in model.products:
        slope[i] += coefficient * along[j]
        slope[j] += coefficient * along[i]
    return slope


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    return float((left * right).sum())
