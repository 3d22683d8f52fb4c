"""Find the "exactly one" and "at most one" groups of binary variables that become sites.

`a + b + c = 1` leaves 3 of 8 states, so one qutrit can hold all three variables. A variable can be
in only one site. Where groups overlap, choosing among them is a weighted set packing.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from evq.quantum.memory import MAX_SITE_DIMENSION
from evqlab.programs._highs import solved
from evqlab.programs._model import Constraint, Model, tolerance_of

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
    described = (as_group(constraint, model) for constraint in model.rows)
    groups = [group for group in described if group]
    packings = [_filled_greedily([], groups)]
    members = [j for group in groups for j in group.members]
    some_overlap = len(set(members)) < len(members)
    if some_overlap and len(members) <= MOST_MEMBERS_TO_SOLVE:
        packings.append(_filled_greedily(_best_packing(groups), groups))
    return max(packings, key=lambda packing: math.prod(group.saving for group in packing))


def as_group(constraint: Constraint, model: Model) -> Group | None:
    """Return the group that a `constraint` describes, if it does."""
    none, one, two = allows_none_one_two(constraint, model)
    group = Group(constraint.name, constraint.variables, exactly_one=not none)
    return group if one and not two and group.levels <= MAX_SITE_DIMENSION else None


def allows_none_one_two(constraint: Constraint, model: Model) -> list[bool]:
    """Tell if 0, 1 and 2 variables may be set. All is false unless it only counts binaries."""
    all_binary = all((model.lower[j], model.upper[j]) == (0, 1) for j in constraint.variables)
    if not all_binary or len(set(constraint.coefficients)) > 1:
        return [False] * 3
    tolerance = tolerance_of(constraint, model.lower, model.upper)
    low, high = constraint.low - tolerance, constraint.high + tolerance
    return [low <= count * constraint.coefficients[0] <= high for count in range(3)]


def _best_packing(groups: Sequence[Group]) -> list[Group]:
    """Solve for the disjoint groups that save most. A limit on nodes, unlike on time, repeats."""
    groups_by_member = defaultdict(list)
    for k, group in enumerate(groups):
        for j in group.members:
            groups_by_member[j].append(k)
    disjoint = [
        Constraint("", tuple(rivals), (1.0,) * len(rivals), 0, 1)
        for rivals in groups_by_member.values()
    ]
    # Rounded, so that the last bit of a logarithm cannot break a tie.
    costs = [round(math.log2(group.levels), 12) - len(group.members) for group in groups]
    highs = solved(costs, [0] * len(groups), [1] * len(groups), disjoint, mip_max_nodes=50)
    taken = highs.getSolution().col_value
    return [group for group, share in zip(groups, taken, strict=True) if share > 0.5]


def _filled_greedily(start: Sequence[Group], groups: Sequence[Group]) -> list[Group]:
    """Add the group that saves most, again and again. A part of a group is an "at most one"."""
    chosen = list(start)
    used = {j for group in chosen for j in group.members}
    waiting = sorted((-group.saving, k, group) for k, group in enumerate(groups))
    while waiting:
        _, k, group = heapq.heappop(waiting)
        unused = tuple(j for j in group.members if j not in used)
        if unused == group.members:
            chosen.append(group)
            used.update(group.members)
        elif len(unused) > 1:
            part = Group(group.name, unused, exactly_one=False)
            heapq.heappush(waiting, (-part.saving, k, part))
    return chosen
