"""Find the "exactly one" and "at most one" groups of binary variables that become sites."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from evq.quantum.memory import MAX_SITE_DIMENSION
from evqlab.programs._highs import solved
from evqlab.programs._model import Model, Row, tolerance_of

MOST_MEMBERS_TO_SOLVE = 500
"""If the groups have more members than this in all, the choice is only greedy."""


class Group(NamedTuple):
    """Binary variables of which at most one is 1, or `exactly_one`."""

    name: str
    members: tuple[int, ...]
    exactly_one: bool

    @property
    def levels(self) -> int:
        """Count its choices: each member, and perhaps none of them."""
        return len(self.members) if self.exactly_one else len(self.members) + 1

    @property
    def saving(self) -> Fraction:
        """Return how many times fewer states one site has than a qubit for each member."""
        return Fraction(2 ** len(self.members), self.levels)


def chosen_groups(model: Model) -> list[Group]:
    """Pick groups that share no variable and leave few states."""
    groups = [group for row in model.rows if (group := as_group(row, model))]
    choices = [_filled_up([], groups)]
    members = [j for group in groups for j in group.members]
    if len(set(members)) < len(members) <= MOST_MEMBERS_TO_SOLVE:
        choices.append(_filled_up(_best_whole_groups(groups), groups))
    return max(choices, key=lambda choice: math.prod(group.saving for group in choice))


def as_group(row: Row, model: Model) -> Group | None:
    """Return the group that `row` describes, if it does."""
    binary = all((model.lower[j], model.upper[j]) == (0, 1) for j in row.variables)
    if not binary or len(set(row.coefficients)) > 1:
        return None
    tolerance = tolerance_of(row, model.lower, model.upper)
    none, one, two = (
        row.low - tolerance <= count * row.coefficients[0] <= row.high + tolerance
        for count in range(3)
    )
    group = Group(row.name, row.variables, exactly_one=not none)
    return group if one and not two and group.levels <= MAX_SITE_DIMENSION else None


def _best_whole_groups(groups: Sequence[Group]) -> list[Group]:
    """Solve for the disjoint groups that save most. A limit on nodes, unlike on time, repeats."""
    holders = defaultdict(list)
    for k, group in enumerate(groups):
        for j in group.members:
            holders[j].append(k)
    rows = [Row("", tuple(own), (1.0,) * len(own), 0, 1) for own in holders.values()]
    # Rounded, so that the last bit of a logarithm cannot break a tie.
    costs = [round(math.log2(group.levels), 12) - len(group.members) for group in groups]
    count = len(groups)
    taken = solved(costs, [0] * count, [1] * count, rows, mip_max_nodes=50).getSolution().col_value
    return [group for group, share in zip(groups, taken, strict=True) if share > 0.5]


def _filled_up(chosen: Sequence[Group], groups: Sequence[Group]) -> list[Group]:
    """Add the group that saves most, again and again. A part of a group is an "at most one"."""
    chosen, used = list(chosen), {j for group in chosen for j in group.members}
    waiting = sorted((-group.saving, k, group) for k, group in enumerate(groups))
    while waiting:
        _, k, group = heapq.heappop(waiting)
        left = Group(group.name, tuple(j for j in group.members if j not in used), False)
        if left.members == group.members:
            chosen.append(group)
            used.update(group.members)
        elif len(left.members) > 1:
            heapq.heappush(waiting, (-left.saving, k, left))
    return chosen
