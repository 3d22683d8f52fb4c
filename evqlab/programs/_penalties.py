"""Choose how each row is penalised: by its square, by a table, or by a function of its sum."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from evqlab.hardware import RowSum
from evqlab.programs._layout import Layout
from evqlab.programs._model import Row
from evqlab.programs._rows import Binding, Whole

FLAT_ROWS = ("equalities", "all")
"""What `flat` may name. Rows that only keep binaries apart are never flat."""


class Summed(NamedTuple):
    """A `row` in whole numbers, whose penalty has a `shape` of `RowSum`."""

    row: Row
    shape: str
    error: float = 0.0
    """That of `Whole`."""


class Penalties(NamedTuple):
    """The rows, by their kind of penalty."""

    squared: list[Row]
    tabled: list[Row]
    summed: list[Summed]


def chosen_penalties(
    layout: Layout,
    bindings: Iterable[Binding],
    whole: Callable[[Binding], Whole],
    ancillas: bool,
    flat: str | None,
) -> Penalties:
    """Sort the rows, which `whole` scales. `ancillas` and `flat` are those of `Program.encode`."""
    penalties = Penalties([], [], [])
    own = (Binding(row, row, is_choice=True) for row in layout.own_rows)
    for binding in (*own, *bindings):
        flattened = not binding.is_choice if flat == "all" else flat and binding.is_equality
        if flattened:
            shape = "flat"
        elif binding.narrow and ancillas and _square_is_dearer(binding.narrow, layout):
            shape = "square"
        elif binding.narrow:
            penalties.squared.append(binding.narrow)
            continue
        elif ancillas:
            shape = "linear"
        else:
            penalties.tabled.append(binding.row)
            continue
        row, error = whole(binding)
        penalties.summed.append(Summed(row, shape, error))
    return penalties


def _square_is_dearer(row: Row, layout: Layout) -> bool:
    """Guess whether the pairs in a row's square take more gates than a register for its sum."""
    if len(row.variables) == 2 and len(layout.blocks_of(row.variables)) <= 2:
        return False
    total = layout.sum_of(row.variables, row.coefficients)
    costs = [len(np.unique(part)) - 1 for part in total.parts.values()]
    bits = int(total.most - total.least).bit_length()
    return sum(costs) ** 2 - sum(cost * cost for cost in costs) > bits * (4 * sum(costs) + 3 * bits)


def row_sum(summed: Summed, layout: Layout, weight: float, flat_weight: float) -> RowSum:
    """Write a row's penalty on the sites of `layout`.

    A "linear" one costs `weight` for the least excess, and as much again for each largest
    coefficient beyond it. So it follows the table of steps that it replaces.
    """
    row, shape, _ = summed
    total = layout.sum_of(row.variables, row.coefficients)
    parts = [layout.on_sites([k], part) for k, part in total.parts.items()]
    # With bounds far from 0, a float could not hold the constant.
    pairs = zip(row.variables, row.coefficients, strict=True)
    constant = sum(int(coefficient) * int(layout.base[j]) for j, coefficient in pairs)
    low, high = row.low - constant, row.high - constant
    if low > high:  # No whole sum meets the row. Limits past the largest sum say the same.
        low, high = sum(part.max() for part in total.parts.values()) + 1, math.inf
    if shape == "square":
        return RowSum(parts, low, high, weight if low == high else weight / 2, shape)
    if shape == "flat":
        return RowSum(parts, low, high, flat_weight, shape)
    slope = weight / max(map(abs, row.coefficients))
    return RowSum(parts, low, high, slope, shape, jump=weight - slope)
