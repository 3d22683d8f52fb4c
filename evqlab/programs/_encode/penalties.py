"""Penalise each constraint: by its square, by a table, or by a function of its sum.

A penalty is 0 where its constraint holds. A square or a table is a whole number of at least 1
elsewhere. There are no slack variables.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from evqlab.hardware import RowSum
from evqlab.programs._encode.constraints import Breakable, Scaled
from evqlab.programs._encode.layout import SiteLayout
from evqlab.programs._encode.tables import CarrierTables, sum_of_products
from evqlab.programs._model import Constraint, Model

FLAT_CHOICES = ("equalities", "all")
"""What `flat` may name. Constraints that only keep binaries apart are never flat."""


class Summed(NamedTuple):
    """A `constraint` in whole numbers, whose penalty has a `shape` of `RowSum`."""

    constraint: Constraint
    shape: str
    error: float = 0.0
    """That of `Scaled`."""


class Penalties(NamedTuple):
    """The constraints, by their kind of penalty."""

    squared: list[Constraint]
    tabled: list[Constraint]
    summed: list[Summed]


def chosen_penalties(
    layout: SiteLayout,
    breakables: Iterable[Breakable],
    scaled: Callable[[Breakable], Scaled],
    ancillas: bool,
    flat: str | None,
) -> Penalties:
    """Sort constraints by their penalty. `ancillas` and `flat` are those of `Program.encode`."""
    penalties = Penalties([], [], [])
    of_codes = [Breakable(group, group, is_choice=True) for group in layout.code_constraints]
    for breakable in (*of_codes, *breakables):
        shape = _shape_of_sum(breakable, layout, ancillas, flat)
        if shape:
            constraint, error = scaled(breakable)
            penalties.summed.append(Summed(constraint, shape, error))
        elif breakable.narrow:
            penalties.squared.append(breakable.narrow)
        else:
            penalties.tabled.append(breakable.constraint)
    return penalties


def _shape_of_sum(
    breakable: Breakable, layout: SiteLayout, ancillas: bool, flat: str | None
) -> str | None:
    """Name the function of its sum that penalises a constraint, if it gets one."""
    if flat == "all" and not breakable.is_choice:
        return "flat"
    if flat == "equalities" and breakable.is_equality:
        return "flat"
    if not ancillas:
        return None
    if not breakable.narrow:
        return "linear"
    return "square" if _register_beats_pairs(breakable.narrow, layout) else None


def _register_beats_pairs(constraint: Constraint, layout: SiteLayout) -> bool:
    """Guess whether a register for the sum takes fewer gates than the pairs in its square."""
    if len(constraint.variables) == 2 and len(layout.carriers_of(constraint.variables)) <= 2:
        return False
    total = layout.sum_of(constraint)
    cases = [len(set(part.tolist())) - 1 for part in total.parts.values()]
    gates_in_pairs = sum(cases) ** 2 - sum(count * count for count in cases)
    bits = total.bits
    gates_in_register = bits * (4 * sum(cases) + 3 * bits)
    return gates_in_register < gates_in_pairs


def squares(constraints: Iterable[Constraint], layout: SiteLayout) -> CarrierTables:
    """Add (s − low)² for each narrow sum s, or (s − low)(s − high)/2 if the limits differ."""
    products = []
    for constraint in constraints:
        total = layout.sum_of(constraint)
        factor = 1.0 if constraint.low == constraint.high else 0.5
        products.append((factor, total.minus(constraint.low), total.minus(constraint.high)))
    return sum_of_products(products)


def holds(constraint: Constraint, layout: SiteLayout) -> np.ndarray:
    """Tabulate whether a `constraint` holds, with an axis for each carrier of its variables."""
    sums = layout.tabulated(layout.sum_of(constraint), layout.carriers_of(constraint.variables))
    return (constraint.low <= sums) & (sums <= constraint.high)


def mending_steps(constraint: Constraint, model: Model, layout: SiteLayout) -> np.ndarray:
    """Tabulate the fewest steps of ±1 in its variables that bring the sum back past its limit.

    The variable with the largest coefficient moves first, as far as its bounds allow.
    """
    carriers = layout.carriers_of(constraint.variables)
    sums = layout.tabulated(layout.sum_of(constraint), carriers)
    largest_first = sorted(constraint.summands(), key=lambda summand: -abs(summand[1]))
    steps = np.zeros(layout.shape(carriers))
    for direction, limit in ((1, constraint.high), (-1, constraint.low)):
        excess = np.broadcast_to(np.maximum(direction * (sums - limit), 0), steps.shape).copy()
        if not excess.any():
            continue
        for j, coefficient in largest_first:
            value = layout.tabulated(layout.value_of(j), carriers)
            must_fall = direction * coefficient > 0
            room = value - model.lower[j] if must_fall else model.upper[j] - value
            taken = np.ceil(excess / abs(coefficient)).clip(0, np.maximum(room, 0))
            steps += taken
            excess -= taken * abs(coefficient)
    return np.where(holds(constraint, layout), 0, np.maximum(steps, 1))


def row_sum(summed: Summed, layout: SiteLayout, weight: float, flat_weight: float) -> RowSum:
    """Write a summed penalty on the sites of `layout`.

    A "linear" one costs `weight` for the least excess, and as much again for each largest
    coefficient beyond it. So it follows the table of steps that it replaces.
    """
    constraint, shape, _ = summed
    total = layout.sum_of(constraint)
    parts = [layout.term([k], part) for k, part in total.parts.items()]
    # With bounds far from 0, a float could not hold the constant.
    constant = sum(int(c) * int(layout.base[j]) for j, c in constraint.summands())
    low, high = constraint.low - constant, constraint.high - constant
    if low > high:  # No whole sum is allowed. Limits past the largest sum say the same.
        low, high = sum(part.max() for part in total.parts.values()) + 1, math.inf
    if shape == "square":
        return RowSum(parts, low, high, weight if low == high else weight / 2, shape)
    if shape == "flat":
        return RowSum(parts, low, high, flat_weight, shape)
    slope = weight / max(map(abs, constraint.coefficients))
    return RowSum(parts, low, high, slope, shape, jump=weight - slope)
