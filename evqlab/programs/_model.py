"""The numbers of an integer program. Variables are known by their position in the file."""

import math
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

from evq.values import frozen_copy

TOLERANCE = 1e-6
"""By how much a constraint or a bound may be missed, as in HiGHS and most other solvers."""
LARGEST_BOUND = 1e15
"""Beyond it, floats soon stop telling whole numbers apart."""


class Constraint(NamedTuple):
    """`low` ≤ the sum of each coefficient times its variable ≤ `high`."""

    name: str
    variables: tuple[int, ...]
    coefficients: tuple[float, ...]
    low: float
    high: float

    def summands(self) -> Iterator[tuple[int, float]]:
        """Pair each variable with its coefficient."""
        return zip(self.variables, self.coefficients, strict=True)


@dataclass(frozen=True, repr=False)
class Model:
    """Whole-number variables between bounds, an objective, and linear constraints.

    `Program` explains the fields. All but `names` and `notes` go into the keys of stored runs, so
    a new field would keep those runs from being reused.
    """

    names: tuple[str, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    maximise: bool
    constant: float
    costs: tuple[float, ...]
    products: tuple[tuple[int, int, float], ...]
    rows: tuple[Constraint, ...]
    notes: tuple[str, ...] = field(default=(), compare=False)

    @property
    def sign(self) -> int:
        """The factor that turns the objective into an energy, and back."""
        return -1 if self.maximise else 1

    def as_dict(self) -> dict[str, Any]:
        """List the fields, for `json.dumps`.

        Returns:
            Each field by its name.
        """
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """Undo `as_dict`.

        Args:
            saved: What it returned, also after a round trip through JSON.

        Returns:
            An equal program.
        """
        numbers = dict(frozen_copy(saved))
        return cls(rows=tuple(Constraint(*row) for row in numbers.pop("rows")), **numbers)


def constraints_by_variable(constraints: Sequence[Constraint]) -> dict[int, list[int]]:
    """Return, for each variable, the positions of the constraints in which it stands."""
    positions = defaultdict(list)
    for k, constraint in enumerate(constraints):
        for j in constraint.variables:
            positions[j].append(k)
    return positions


def magnitude_of(constraint: Constraint, lower: Sequence[float], upper: Sequence[float]) -> float:
    """Bound the sum of the sizes of a constraint's summands, where it is close to a limit."""
    limits = [abs(end) for end in (constraint.low, constraint.high) if math.isfinite(end)]
    limit = max(limits, default=0.0)
    fixed = [c * lower[j] for j, c in constraint.summands() if lower[j] == upper[j]]
    if len(constraint.variables) - len(fixed) == 1:
        return limit + math.fsum(map(abs, fixed))
    # An unbounded summand can only balance the others and the limit.
    at_bounds = [
        [c * bound if abs(bound) <= LARGEST_BOUND else 0.0 for bound in (lower[j], upper[j])]
        for j, c in constraint.summands()
    ]
    rising = math.fsum(max(0, *ends) for ends in at_bounds)
    falling = math.fsum(-min(0, *ends) for ends in at_bounds)
    if any(max(-lower[j], upper[j]) > LARGEST_BOUND for j in constraint.variables):
        return limit + rising + falling
    # A big M counts only as far as other summands can cancel it. Sums start from the lower bounds.
    start = math.fsum(abs(at_lower) for at_lower, _ in at_bounds)
    return min(rising + falling, limit + 2 * min(rising, falling) + start)


def tolerance_of(constraint: Constraint, lower: Sequence[float], upper: Sequence[float]) -> float:
    """Return by how much the sum of a `constraint` may pass its limits.

    That is less if a coefficient is small, and more by the round-off of large summands. It stays
    well below one step of any variable.
    """
    smallest = min(map(abs, constraint.coefficients), default=1.0)
    magnitude = magnitude_of(constraint, lower, upper)
    fixed_values = [lower[j] for j in constraint.variables if lower[j] == upper[j]]
    all_whole = all(number % 1 == 0 for number in (*constraint.coefficients, *fixed_values))
    is_exact = all_whole and magnitude <= 2**53
    round_off = 0.0 if is_exact else 4 * sys.float_info.epsilon * magnitude
    return TOLERANCE * min(1.0, smallest) + min(round_off, smallest / 4)
