"""The ways in which a row can be compiled: as a table, as pairs, or by a register."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from evq.quantum.terms import Term, sum_on
from evqlab.hardware._ancillas.register import Chain, Check, Clause, Cut, Point, Square, Stage
from evqlab.hardware._ancillas.row_sum import RowSum
from evqlab.hardware._synthesis.parities import Table, squeezed

MOST_TABULATED = 64
"""A row on more variables than this is not even sized up as a table."""


class Squared(NamedTuple):
    """A `check` on the sum of `parts`, which multiplies out to terms on pairs of them."""

    parts: Sequence[Term]
    check: Square

    def terms(self) -> Iterator[Term]:
        """Multiply it out. The constant is left out."""
        low, high, weight = self.check
        parts = [Term(sites, table.astype(float)) for sites, table in self.parts]
        for sites, table in parts:
            yield Term(sites, weight * table * (table - low - high))
        doubled = [Term(sites, 2 * weight * table) for sites, table in parts]
        for k, m in combinations(range(len(parts)), 2):
            yield product_term(doubled[k], parts[m])


class Row(NamedTuple):
    """A part of H on some `variables`, which its `ways` number from 0."""

    variables: tuple[int, ...]
    ways: Sequence[Chain | Clause]
    entries: float = math.inf
    """Of its `table`, which is made only on request."""
    table: Callable[[], Table] | None = None
    squared: Squared | None = None
    """What it is without ancillas, if that is no single table."""
    apart: Sequence["Row"] = ()
    """Rows on the same sum that together are this one."""
    pattern: Hashable = None
    """Equal for rows that are the same but for their variables."""
    note: str = ""
    """Why its ways are not exact, if they are not."""


def product_term(left: Term, right: Term) -> Term:
    """Multiply two terms."""
    if not left.sites or not right.sites or left.sites[-1] < right.sites[0]:
        return Term(left.sites + right.sites, np.multiply.outer(left.table, right.table))
    sites = sorted({*left.sites, *right.sites})
    first, second = (
        np.expand_dims(table, [k for k, site in enumerate(sites) if site not in own])
        for own, table in (left, right)
    )
    return Term(tuple(sites), first * second)


def rows_of(sums: Sequence[RowSum], dims: Sequence[int]) -> list[Row]:
    """Check `sums` on sites with `dims`. Those that add up the same parts may share a register."""
    groups: dict[Hashable, list[Row]] = {}
    for k, penalty in enumerate(sums):
        parts = penalty.checked_parts(dims, f"sums[{k}].parts")
        key = tuple((sites, table.tobytes()) for sites, table in parts)
        groups.setdefault(key, []).append(_row_of(penalty, parts, dims))
    return [rows[0] if len(rows) == 1 else _together(rows) for rows in groups.values()]


def _together(rows: Sequence[Row]) -> Row:
    stages = [way.stages[0] for row in rows for way in row.ways if isinstance(way, Chain)]
    stage = Stage(stages[0].parts, [check for own in stages for check in own.checks])
    pattern = tuple(row.pattern for row in rows)
    return Row(rows[0].variables, [Chain([stage])], apart=rows, pattern=pattern)


def _row_of(penalty: RowSum, parts: list[Term], dims: Sequence[int]) -> Row:
    variables = tuple(sorted({site for sites, _ in parts for site in sites}))
    number = {variable: k for k, variable in enumerate(variables)}
    local = [Term(tuple(number[site] for site in sites), table) for sites, table in parts]
    values = [table.ravel().tolist() for _, table in parts]
    least, most = sum(map(min, values)), sum(map(max, values))
    ways: list[Chain | Clause] = [Chain([Stage(local, list(_checks(penalty, least, most)))])]
    ways += _clauses(penalty, local, values)
    limits = penalty.low, penalty.high, penalty.weight, penalty.shape, penalty.jump
    pattern = limits, tuple((sites, table.tobytes()) for sites, table in local)
    if penalty.shape == "square" and not penalty.jump:
        squared = Squared(parts, Square(penalty.low, penalty.high, penalty.weight))
        return Row(variables, ways, squared=squared, pattern=pattern)
    if len(variables) > MOST_TABULATED:
        return Row(variables, ways, pattern=pattern)
    classes = _classes(local, [dims[variable] for variable in variables])
    entries = math.prod(max(own) + 1 for own in classes)
    table = partial(_tabulated, penalty, local, classes)
    return Row(variables, ways, entries, table, pattern=pattern)


def _checks(penalty: RowSum, least: int, most: int) -> Iterator[Check]:
    """Write the `penalty` on a sum from `least` to `most` as checks, but for a constant."""
    low, high, weight, shape = penalty.low, penalty.high, penalty.weight, penalty.shape
    jump = penalty.jump + (weight if shape == "flat" else 0.0)
    slope = weight if shape == "linear" else 0.0
    if shape == "square":
        yield Square(low, high, weight)
    if not jump and not slope:
        return
    if (only := max(low, least)) == min(high, most) and (low == high or not slope):
        if jump:
            yield Point(int(only), -jump)
        if slope:
            yield Cut(int(only), (0.0, -slope), (0.0, slope))
        return
    if low == least + 1:
        yield Point(least, jump + slope)
    elif low > least:
        yield Cut(int(low), below=(jump, -slope))
    if high == most - 1:
        yield Point(most, jump + slope)
    elif high < most:
        yield Cut(int(high) + 1, above=(jump + slope, slope))


def _clauses(penalty: RowSum, parts: Sequence[Term], values: Sequence[list[int]]) -> list[Clause]:
    """Find out whether one joint state alone breaks the row, as with "at least one of these"."""
    if not parts or sorted(sites for sites, _ in parts) != [(k,) for k in range(len(parts))]:
        return []
    for sign, limit, other in ((1, penalty.low, penalty.high), (-1, -penalty.high, -penalty.low)):
        ranked = [sorted(sign * value for value in own) for own in values]
        least, most = sum(own[0] for own in ranked), sum(own[-1] for own in ranked)
        step = min((own[1] - own[0] for own in ranked if len(own) > 1), default=0)
        if least < limit <= least + step and most <= other:
            own = zip(parts, values, ranked, strict=True)
            levels = [(part.sites[0], table.index(sign * order[0])) for part, table, order in own]
            return [Clause(levels, float(penalty.at(np.array(sign * least))))]
    return []


def _classes(parts: Sequence[Term], dims: Sequence[int]) -> list[list[int]]:
    """Number each variable's levels, with one number for those that all `parts` treat alike."""
    slices: list[list[list[tuple[int, ...]]]] = [[] for _ in dims]
    for sites, table in parts:
        for axis, site in enumerate(sites):
            rows = table.swapaxes(0, axis).reshape(dims[site], -1).tolist()
            slices[site].append(list(map(tuple, rows)))
    classes = []
    for own in slices:
        numbers: dict[Hashable, int] = {}
        classes.append([numbers.setdefault(key, len(numbers)) for key in zip(*own, strict=True)])
    return classes


def _tabulated(penalty: RowSum, parts: Sequence[Term], classes: Sequence[list[int]]) -> Table:
    kept = [[own.index(k) for k in range(max(own) + 1)] for own in classes]
    narrow = (Term(sites, table[np.ix_(*(kept[v] for v in sites))]) for sites, table in parts)
    shape = list(map(len, kept))
    varying = [v for v, count in enumerate(shape) if count > 1]
    values = penalty.at(sum_on(range(len(shape)), shape, narrow))
    values = values.reshape([shape[v] for v in varying])
    return squeezed(varying, values, [classes[v] for v in varying])
