"""The penalty of a constraint, in each form in which it can be compiled.

Without ancillas it is one table or, if it is a square, a term for each pair of its parts. With
ancillas it is a running sum, or a clause if only one joint state breaks it. The planner chooses.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from evq.errors import InputError
from evq.quantum.memory import check_bytes
from evq.quantum.terms import Term, sum_on
from evqlab.hardware._ancillas.row_sum import RowSum
from evqlab.hardware._ancillas.running_sum import (
    Check,
    Clause,
    Equality,
    RunningSum,
    Square,
    Stage,
    Threshold,
)
from evqlab.hardware._synthesis.parities import Table, squeezed
from evqlab.hardware._synthesis.tables import MAX_TERM_ENTRIES

MOST_TABULATED = 64
"""A constraint on more variables than this is not even sized up as a table."""
SMALL_TABLE = 256
"""Up to this many entries, a table lists every level, even those that its penalty treats alike."""


class SquaredSum(NamedTuple):
    """A `square` of the sum of `parts`, which multiplies out to terms on pairs of them."""

    parts: Sequence[Term]
    square: Square

    def terms(self) -> Iterator[Term]:
        """Multiply it out. The constant is left out."""
        low, high, weight = self.square
        parts = [Term(sites, table.astype(float)) for sites, table in self.parts]
        for sites, table in parts:
            yield Term(sites, weight * table * (table - low - high))
        doubled = [Term(sites, 2 * weight * table) for sites, table in parts]
        for first, second in combinations(range(len(parts)), 2):
            yield product_term(doubled[first], parts[second])


class SumPenalty(NamedTuple):
    """A part of H that depends on a sum over some `variables`."""

    variables: tuple[int, ...]
    with_ancillas: Callable[[], Sequence[RunningSum | Clause]]
    """Lists its forms with ancillas. They number the variables from 0, and so does `table`."""
    entries: float = math.inf
    """Of its table."""
    table: Callable[[], Term | Table] | None = None
    squared: SquaredSum | None = None
    """What it is without ancillas, if that is no single table."""
    members: Sequence["SumPenalty"] = ()
    """Penalties on the same sum that together are this one, and so may share a register."""
    pattern: Hashable = None
    """Equal for penalties that are the same but for their variables. None is equal to no other."""
    bits: int = 0
    """The size of the sum's range, if it has a small table, and else 0."""
    rounding_note: str = ""
    """Why its forms with ancillas are not exact, if they are not."""

    def terms(self) -> list[Term | Table]:
        """Write it without ancillas."""
        if self.members:
            return [term for member in self.members for term in member.terms()]
        if self.squared:
            check_bytes("sums", 200 * len(self.squared.parts) ** 2)
            return list(self.squared.terms())
        if self.table is None or self.entries > MAX_TERM_ENTRIES:
            raise InputError(
                f"sums: a sum on {len(self.variables):,} sites is too wide for a table, which may "
                f"have {MAX_TERM_ENTRIES:,} entries. Use ancillas=True"
            )
        table = self.table()
        if isinstance(table, Term):
            return [Term(self.variables, table.table)]
        return [replace(table, variables=tuple(self.variables[k] for k in table.variables))]


def product_term(left: Term, right: Term) -> Term:
    """Multiply two terms."""
    if not left.sites or not right.sites or left.sites[-1] < right.sites[0]:
        return Term(left.sites + right.sites, np.multiply.outer(left.table, right.table))
    sites = sorted({*left.sites, *right.sites})

    def on_all_sites(term: Term) -> np.ndarray:
        lacking = [axis for axis, site in enumerate(sites) if site not in term.sites]
        return np.expand_dims(term.table, lacking)

    return Term(tuple(sites), on_all_sites(left) * on_all_sites(right))


def penalties_of(sums: Sequence[RowSum], dims: Sequence[int]) -> list[SumPenalty]:
    """Check `sums` on sites with `dims`, and join those that add up the same parts."""
    by_parts: dict[Hashable, list[SumPenalty]] = {}
    for k, row_sum in enumerate(sums):
        parts = row_sum.checked_parts(dims, f"sums[{k}].parts")
        by_parts.setdefault(_key_of(parts), []).append(_penalty_of(row_sum, parts, dims))
    return [_joined(members) for members in by_parts.values()]


def _key_of(parts: Sequence[Term]) -> Hashable:
    return tuple((sites, table.tobytes()) for sites, table in parts)


def _joined(members: Sequence[SumPenalty]) -> SumPenalty:
    if len(members) == 1:
        return members[0]

    def on_one_register() -> list[RunningSum]:
        forms = [form for member in members for form in member.with_ancillas()]
        stages = [form.stages[0] for form in forms if isinstance(form, RunningSum)]
        checks = [check for stage in stages for check in stage.checks]
        return [RunningSum([Stage(stages[0].parts, checks)])]

    pattern = tuple(member.pattern for member in members)
    return SumPenalty(members[0].variables, on_one_register, members=members, pattern=pattern)


def _penalty_of(row_sum: RowSum, parts: list[Term], dims: Sequence[int]) -> SumPenalty:
    variables = tuple(sorted({site for sites, _ in parts for site in sites}))
    number_of = {variable: k for k, variable in enumerate(variables)}
    local_parts = [Term(tuple(number_of[site] for site in sites), table) for sites, table in parts]
    settings = row_sum.low, row_sum.high, row_sum.weight, row_sum.shape, row_sum.jump
    with_ancillas = partial(_forms_with_ancillas, row_sum, local_parts)
    penalty = SumPenalty(variables, with_ancillas, pattern=(settings, _key_of(local_parts)))
    if row_sum.shape == "square" and not row_sum.jump:
        square = Square(row_sum.low, row_sum.high, row_sum.weight)
        return penalty._replace(squared=SquaredSum(parts, square))
    if len(variables) > MOST_TABULATED:
        return penalty
    levels = [dims[variable] for variable in variables]
    if math.prod(levels) <= SMALL_TABLE:
        sums = _all_sums(local_parts, levels)
        return penalty._replace(
            entries=sums.size,
            table=partial(Term, tuple(range(len(levels))), row_sum.at(sums)),
            bits=int(sums.max() - sums.min()).bit_length(),
        )
    classes = _level_classes(local_parts, levels)
    entries = math.prod(max(class_of) + 1 for class_of in classes)
    table = cache(partial(_tabulated, row_sum, local_parts, classes))
    return penalty._replace(entries=entries, table=table)


def _all_sums(parts: Sequence[Term], levels: Sequence[int]) -> np.ndarray:
    """Add up `parts` in each joint state. On small tables this is quicker than `sum_on`."""
    sums = np.zeros(levels)
    for variables, table in parts:
        sums += table.reshape([d if k in variables else 1 for k, d in enumerate(levels)])
    return sums


def _forms_with_ancillas(row_sum: RowSum, parts: Sequence[Term]) -> list[RunningSum | Clause]:
    values = [table.ravel().tolist() for _, table in parts]
    least, most = sum(map(min, values)), sum(map(max, values))
    running_sum = RunningSum([Stage(parts, list(_checks(row_sum, least, most)))])
    clause = _as_clause(row_sum, parts, values)
    return [running_sum, clause] if clause else [running_sum]


def _checks(row_sum: RowSum, least: int, most: int) -> Iterator[Check]:
    """Write the penalty on a sum from `least` to `most` as checks, but for a constant."""
    low, high, weight, shape = row_sum.low, row_sum.high, row_sum.weight, row_sum.shape
    jump = row_sum.jump + (weight if shape == "flat" else 0.0)
    slope = weight if shape == "linear" else 0.0
    if shape == "square":
        yield Square(low, high, weight)
    if not jump and not slope:
        return
    first_allowed, last_allowed = max(low, least), min(high, most)
    if first_allowed == last_allowed and (low == high or not slope):
        # To reward the one sum that is allowed is to charge all others.
        if jump:
            yield Equality(int(first_allowed), -jump)
        if slope:
            yield Threshold(int(first_allowed), below=(0.0, -slope), above=(0.0, slope))
        return
    # Where only the least or the largest sum breaks a limit, an equality is the cheaper check.
    if low == least + 1:
        yield Equality(least, jump + slope)
    elif low > least:
        yield Threshold(int(low), below=(jump, -slope))
    if high == most - 1:
        yield Equality(most, jump + slope)
    elif high < most:
        yield Threshold(int(high) + 1, above=(jump + slope, slope))


def _as_clause(
    row_sum: RowSum, parts: Sequence[Term], values: Sequence[list[int]]
) -> Clause | None:
    """Find out whether just one joint state breaks the limits, as with "at least one of these"."""
    if not parts or sorted(sites for sites, _ in parts) != [(k,) for k in range(len(parts))]:
        return None
    # An upper limit is a lower limit on the negative sum.
    for sign, low, high in ((1, row_sum.low, row_sum.high), (-1, -row_sum.high, -row_sum.low)):
        ascending = [sorted(sign * value for value in table) for table in values]
        least, most = sum(table[0] for table in ascending), sum(table[-1] for table in ascending)
        step = min((table[1] - table[0] for table in ascending if len(table) > 1), default=0)
        if least < low <= least + step and most <= high:
            levels = [
                (part.sites[0], table.index(sign * ordered[0]))
                for part, table, ordered in zip(parts, values, ascending, strict=True)
            ]
            return Clause(levels, float(row_sum.at(np.array(sign * least))))
    return None


def _level_classes(parts: Sequence[Term], dims: Sequence[int]) -> list[list[int]]:
    """Number each variable's levels, with one number for those that all `parts` treat alike."""
    slices_by_variable: list[list[list[tuple[int, ...]]]] = [[] for _ in dims]
    for variables, table in parts:
        for axis, variable in enumerate(variables):
            slices = table.swapaxes(0, axis).reshape(dims[variable], -1).tolist()
            slices_by_variable[variable].append(list(map(tuple, slices)))
    classes = []
    for slices_by_part in slices_by_variable:
        numbers: dict[Hashable, int] = {}
        slices_by_level = zip(*slices_by_part, strict=True)
        classes.append([numbers.setdefault(key, len(numbers)) for key in slices_by_level])
    return classes


def _tabulated(row_sum: RowSum, parts: Sequence[Term], classes: Sequence[list[int]]) -> Table:
    """Tabulate the penalty on one level of each class."""
    kept = [[class_of.index(k) for k in range(max(class_of) + 1)] for class_of in classes]
    narrowed = (Term(sites, table[np.ix_(*(kept[v] for v in sites))]) for sites, table in parts)
    shape = list(map(len, kept))
    varying = [variable for variable, count in enumerate(shape) if count > 1]
    values = row_sum.at(sum_on(range(len(shape)), shape, narrowed))
    values = values.reshape([shape[variable] for variable in varying])
    return squeezed(varying, values, [classes[variable] for variable in varying])
