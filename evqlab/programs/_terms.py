"""A program's objective and the penalties of its rows, as tables on the blocks of a layout.

A penalty is 0 where its row holds, and a whole number of at least 1 elsewhere. There are no slack
variables.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from evq.errors import InputError
from evqlab.programs._groups import Group
from evqlab.programs._layout import Layout, Sum
from evqlab.programs._model import Model, Row

Tables = dict[tuple[int, ...], np.ndarray]
"""For each ascending set of blocks, a table with an axis for each."""

ONE = Sum(1.0, {})
MOST_PAIRS = 2**21
"""Of blocks, that one sum of products may multiply. Each takes some microseconds."""
MOST_ENTRIES = 2**25
"""Of the tables of one sum of products."""


def sum_of_products(products: Iterable[tuple[float, Sum, Sum]]) -> Tables:
    """Multiply out the sum of factor · left · right, into tables on at most two blocks."""
    products = list(products)
    _check_size(products)
    tables: Tables = defaultdict(lambda: np.zeros(()))

    def add(blocks: tuple[int, ...], table: np.ndarray) -> None:
        tables[blocks] = tables[blocks] + table

    for factor, left, right in products:
        add((), np.array(factor * left.constant * right.constant))
        for one, other in ((left, right), (right, left)):
            for k, part in one.parts.items():
                add((k,), factor * other.constant * part)
        for k, part in left.parts.items():
            for m, other_part in right.parts.items():
                if k == m:
                    add((k,), factor * part * other_part)
                elif k < m:
                    add((k, m), factor * np.outer(part, other_part))
                else:
                    add((m, k), factor * np.outer(other_part, part))
    return {blocks: table for blocks, table in tables.items() if table.any()}


def _check_size(products: Sequence[tuple[float, Sum, Sum]]) -> None:
    pairs = sum(len(left.parts) * len(right.parts) for _, left, right in products)
    if pairs > MOST_PAIRS:
        raise InputError(
            f"terms: products and squared rows join {pairs:,} pairs of sites, and the limit is "
            f"{MOST_PAIRS:,}. With ancillas=True, a wide row joins none"
        )
    sizes = {
        (min(k, m), max(k, m)): len(part) * len(other)
        for _, left, right in products
        for k, part in left.parts.items()
        for m, other in right.parts.items()
        if k != m
    }
    if (entries := sum(sizes.values())) > MOST_ENTRIES:
        raise InputError(
            f"terms: the tables on pairs of sites have {entries:,} entries, and the limit is "
            f"{MOST_ENTRIES:,}. Write wide integers in digits, with digits=3"
        )


def objective_tables(model: Model, layout: Layout) -> Tables:
    """Tabulate the objective as an energy, which is least at the best. The constant comes last."""
    products = [(1.0, layout.sum_of(range(len(model.costs)), model.costs), ONE)]
    products.append((model.constant, ONE, ONE))
    variable = cache(lambda j: layout.sum_of([j], [1]))
    products += [(coefficient, variable(i), variable(j)) for i, j, coefficient in model.products]
    for row in layout.own_rows:
        if row.low == row.high:
            # This adds 0 to one choice, and keeps "no member at all" from saving their whole cost.
            usual = float(np.mean([model.costs[j] for j in row.variables]))
            constant, parts = layout.sum_of(row.variables, row.coefficients)
            products.append((-usual, Sum(constant - 1, parts), ONE))
    tables = sum_of_products(products)
    return {blocks: model.sign * tables[blocks] for blocks in sorted(tables, key=len, reverse=True)}


def reduction_tables(
    rows: Iterable[Row], slopes: Iterable[np.ndarray], sign: int, layout: Layout
) -> Tables:
    """Tabulate what the reduced objective adds to the energy, which is 0 where `rows` hold."""
    products = []
    for row, slope in zip(rows, slopes, strict=True):
        total, excess = layout.sum_of(row.variables, row.coefficients)
        moving = np.flatnonzero(slope[:-1]).tolist()
        constant, parts = layout.sum_of(moving, slope[moving])
        products.append((-sign, Sum(total - row.low, excess), Sum(constant + slope[-1], parts)))
    return sum_of_products(products)


def spread(*summands: Tables) -> float:
    """Return the standard deviation of a sum of tables, over all states."""
    alone: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(()))
    joint: Tables = defaultdict(lambda: np.zeros(()))
    for blocks, table in (item for tables in summands for item in tables.items()):
        if len(blocks) == 1:
            alone[blocks[0]] = alone[blocks[0]] + table
        elif blocks:
            rows, columns = table.mean(axis=1), table.mean(axis=0)
            alone[blocks[0]], alone[blocks[1]] = alone[blocks[0]] + rows, alone[blocks[1]] + columns
            joint[blocks] = joint[blocks] + (table - rows[:, None] - columns)
    return math.sqrt(math.fsum(table.var() for table in (*alone.values(), *joint.values())))


def dearest_step(model: Model, groups: Iterable[Group]) -> float:
    """Bound what the objective can gain from one step: an integer ± 1, or a group's choice."""
    lower, upper = np.array(model.lower, float), np.array(model.upper, float)
    least, most = np.array(model.costs), np.array(model.costs)  # Of each variable's slope.
    for i, j, coefficient in model.products:
        for one, other in ((i, j), (j, i)):
            ends = (coefficient * lower[other], coefficient * upper[other])
            least[one] += min(ends)
            most[one] += max(ends)
    steps = np.where(lower < upper, np.maximum(most, -least), 0)
    for group in groups:
        members = list(group.members)
        none = [] if group.exactly_one else [0.0]
        steps[members] = np.ptp([*least[members], *most[members], *none])
    return float(steps.max()) or 1.0


def quadratic_penalty(rows: Iterable[Row], layout: Layout) -> Tables:
    """Add (s − low)² for each narrow row with a sum s, or (s − low)(s − high)/2 if these differ."""
    products = []
    for row in rows:
        constant, parts = layout.sum_of(row.variables, row.coefficients)
        left, right = Sum(constant - row.low, parts), Sum(constant - row.high, parts)
        products.append((1.0 if row.low == row.high else 0.5, left, right))
    return sum_of_products(products)


def holds(row: Row, layout: Layout) -> np.ndarray:
    """Tabulate whether `row` holds, with an axis for each block of its variables."""
    total = layout.sum_of(row.variables, row.coefficients)
    values = layout.spread(total, layout.blocks_of(row.variables))
    return (row.low <= values) & (values <= row.high)


def mending_steps(row: Row, model: Model, layout: Layout) -> np.ndarray:
    """Tabulate the fewest steps of ±1 in its variables that bring the sum back past its limit.

    The variable with the largest coefficient moves first, as far as its bounds allow.
    """
    blocks = layout.blocks_of(row.variables)
    total = layout.spread(layout.sum_of(row.variables, row.coefficients), blocks)
    order = sorted(zip(row.variables, row.coefficients, strict=True), key=lambda p: -abs(p[1]))
    steps = np.zeros([layout.entries([k]) for k in blocks])
    for direction, limit in ((1, row.high), (-1, row.low)):
        excess = np.broadcast_to(np.maximum(direction * (total - limit), 0), steps.shape).copy()
        if not excess.any():
            continue
        for j, coefficient in order:
            value = layout.spread(layout.sum_of([j], [1]), blocks)
            lowering = direction * coefficient > 0
            room = value - model.lower[j] if lowering else model.upper[j] - value
            taken = np.ceil(excess / abs(coefficient)).clip(0, np.maximum(room, 0))
            steps += taken
            excess -= taken * abs(coefficient)
    return np.where(holds(row, layout), 0, np.maximum(steps, 1))
