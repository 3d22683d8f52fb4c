"""Take fixed variables out of the constraints, and turn a constraint on one variable into bounds.

With z = 1, `y + z = 2` becomes the bound y = 1, and then `x + y + w ≤ 4` becomes `x + w ≤ 3`.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from evq.errors import InfeasibleError
from evqlab.programs._model import (
    TOLERANCE,
    Constraint,
    Model,
    constraints_by_variable,
    tolerance_of,
)
from evqlab.programs._read.slacks import cannot_hold

WIDE = 1000
"""A constraint with more variables waits for the others, or a chain would read it at each link."""


def substituted(model: Model, integers: set[int], origin: str = "") -> Model:
    """Round the bounds of `integers`, and keep the constraints on two or more free variables.

    `origin` says in an error where the bounds come from, if not from the file.
    """
    lower, upper = [-math.inf] * len(model.names), [math.inf] * len(model.names)

    def narrow(j: int, low: float, high: float, tolerance: float, cause: str) -> None:
        if j in integers:
            low = math.ceil(low - tolerance) if math.isfinite(low) else low
            high = math.floor(high + tolerance) if math.isfinite(high) else high
        elif low > upper[j] >= low - tolerance:
            low = upper[j]
        elif high < lower[j] <= high + tolerance:
            high = lower[j]
        low, high = max(low, lower[j]), min(high, upper[j])
        if low > high:
            name = model.names[j]
            raise InfeasibleError(f"is infeasible: no value of variable {name!r} meets {cause}")
        lower[j], upper[j] = low, high

    for j, (low, high) in enumerate(zip(model.lower, model.upper, strict=True)):
        hint = "; a lower bound is 0 unless stated" if low == 0 else ""
        narrow(j, low, high, TOLERANCE, origin or f"its bounds, {low:g} and {high:g}{hint}")

    remaining, positions = dict(enumerate(model.rows)), constraints_by_variable(model.rows)
    short, wide = set(remaining), set[int]()
    while short or wide:
        k = (short or wide).pop()
        wide.discard(k)
        constraint = remaining[k] = _without_fixed(remaining[k], lower, upper)
        if len(constraint.variables) > 1:
            continue
        del remaining[k]
        tolerance = tolerance_of(model.rows[k], lower, upper)
        if not constraint.variables:
            if not constraint.low - tolerance <= 0 <= constraint.high + tolerance:
                raise cannot_hold(constraint)
            continue
        j, coefficient = next(constraint.summands())
        low, high = sorted((constraint.low / coefficient, constraint.high / coefficient))
        cause = f"its bounds and row {constraint.name!r}"
        narrow(j, low, high, tolerance / abs(coefficient), cause)
        if lower[j] == upper[j]:
            for other in remaining.keys() & positions[j]:
                waiting = wide if len(remaining[other].variables) > WIDE else short
                waiting.add(other)

    for k, constraint in remaining.items():
        # Large fixed summands are gone, but their round-off is still in the limits.
        before = tolerance_of(model.rows[k], lower, upper)
        if before > 2 * tolerance_of(constraint, lower, upper):
            low, high = constraint.low - before, constraint.high + before
            remaining[k] = constraint._replace(low=low, high=high)
    return replace(model, lower=tuple(lower), upper=tuple(upper), rows=_merged(remaining.values()))


def _without_fixed(
    constraint: Constraint, lower: Sequence[float], upper: Sequence[float]
) -> Constraint:
    free = {j: c for j, c in constraint.summands() if lower[j] < upper[j]}
    fixed = math.fsum(c * lower[j] for j, c in constraint.summands() if j not in free)
    low, high = constraint.low - fixed, constraint.high - fixed
    return Constraint(constraint.name, tuple(free), tuple(free.values()), low, high)


def _merged(constraints: Iterable[Constraint]) -> tuple[Constraint, ...]:
    """Join constraints that limit the same sum, as the two halves of a range from Pyomo do."""
    by_sum: dict[tuple[tuple[float, ...], ...], Constraint] = {}
    for name, variables, coefficients, low, high in constraints:
        if coefficients[0] < 0:
            coefficients, low, high = tuple(-c for c in coefficients), -high, -low
        first = by_sum.get((variables, coefficients))
        if first:
            name, low, high = first.name, max(first.low, low), min(first.high, high)
        by_sum[variables, coefficients] = Constraint(name, variables, coefficients, low, high)
    return tuple(by_sum.values())
