"""Bound propagation: narrow each variable as far as the constraints show, one at a time.

With x, y ≥ 0, `2 x + 3 y ≤ 7` gives x ≤ 3 and y ≤ 2. Once a = 1, `a + b + c = 1` gives b = c = 0.
A narrowed variable puts its other constraints back in the queue. See Savelsbergh, "Preprocessing
and probing techniques for mixed integer programming problems" (1994).
"""

import math
import sys
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace

from evq.errors import InfeasibleError
from evqlab.programs._highs import relaxed_extremes
from evqlab.programs._model import (
    LARGEST_BOUND,
    Constraint,
    Model,
    constraints_by_variable,
    tolerance_of,
)

MOST_RELAXATIONS = 200
"""Of the missing bounds that no single constraint gives, each of which takes a linear program."""
LEAST_WORK, WORK_PER_ENTRY = 100_000, 30
"""Limit the summands read. Two constraints can push each other down by 1 for very long."""
WIDE = 100
"""A constraint with more variables waits for the others, or a chain would read it at each link."""

Side = tuple[int, int]
"""A variable, with −1 for its lower bound or +1 for its upper one."""
Bounds = dict[int, list[float]]
"""The lower bounds under −1, and the upper ones under +1."""


def with_missing_bounds(model: Model) -> Model:
    """Fill in the missing bounds of integers. A bound that the file states stays as it is."""
    bounds = {-1: list(model.lower), 1: list(model.upper)}

    def missing() -> list[Side]:
        sides = ((j, side) for j in range(len(model.names)) for side in bounds)
        return [(j, side) for j, side in sides if side * bounds[side][j] > LARGEST_BOUND]

    sought = set(missing())
    if not sought:
        return model
    _propagate(model, bounds, sought.__contains__)
    constrained = constraints_by_variable(model.rows)
    left = [(j, side) for j, side in missing() if j in constrained][:MOST_RELAXATIONS]
    if left:
        # No single constraint bounds these, but several may do so together.
        for (j, side), extreme in relaxed_extremes(model.rows, bounds[-1], bounds[1], left):
            bounds[side][j] = side * math.floor(side * extreme + 1e-6 * max(1, abs(extreme)))
        _propagate(model, bounds, sought.__contains__)
    return replace(model, lower=tuple(bounds[-1]), upper=tuple(bounds[1]))


def with_narrowest_bounds(model: Model) -> Model:
    """Narrow every bound, until nothing changes."""
    bounds = {-1: list(model.lower), 1: list(model.upper)}
    _propagate(model, bounds, lambda _: True)
    return replace(model, lower=tuple(bounds[-1]), upper=tuple(bounds[1]))


def _propagate(model: Model, bounds: Bounds, may_narrow: Callable[[Side], bool]) -> None:
    constraints, positions = model.rows, constraints_by_variable(model.rows)
    short, wide, waiting = deque[int](), deque[int](), set[int]()

    def enqueue(k: int) -> None:
        if k not in waiting:
            waiting.add(k)
            queue = wide if len(constraints[k].variables) > WIDE else short
            queue.append(k)

    for k in range(len(constraints)):
        enqueue(k)
    work_left = LEAST_WORK + WORK_PER_ENTRY * sum(map(len, positions.values()))
    while waiting and work_left > 0:
        k = (short or wide).popleft()
        waiting.remove(k)
        work_left -= len(constraints[k].variables)
        for (j, side), bound in _implied_bounds(constraints[k], bounds):
            if side * bound >= side * bounds[side][j] or not may_narrow((j, side)):
                continue
            bounds[side][j] = bound
            if bounds[-1][j] > bounds[1][j]:
                raise InfeasibleError(
                    "is infeasible: no whole values meet all of its rows; with the others, row "
                    f"{constraints[k].name!r} leaves variable {model.names[j]!r} no value"
                )
            for other in positions[j]:
                enqueue(other)


def _implied_bounds(constraint: Constraint, bounds: Bounds) -> Iterator[tuple[Side, int]]:
    """Yield how far each variable can go, while the others leave it the most room."""
    tolerance = tolerance_of(constraint, bounds[-1], bounds[1])
    for direction, limit in ((1, constraint.high), (-1, -constraint.low)):
        if limit == math.inf:
            continue
        # Write it as a sum of size · y ≤ limit, where y is ± a variable, and at least `start`.
        bounded, unbounded = [], []
        for j, coefficient in constraint.summands():
            side = 1 if direction * coefficient > 0 else -1
            start = side * bounds[-side][j]
            if start >= -LARGEST_BOUND:
                bounded.append((j, side, abs(coefficient), start))
            else:
                unbounded.append((j, side, abs(coefficient), 0))
        if len(unbounded) > 1:
            continue
        least_summands = [size * start for _, _, size, start in bounded]
        room = math.fsum([limit, tolerance, *(-summand for summand in least_summands)])
        # Past 2⁵³ even whole numbers are rounded, and that must not cut off a value.
        round_off = sys.float_info.epsilon * math.fsum(map(abs, [limit, *least_summands]))
        if round_off > 1:
            room += 2 * round_off
        for j, side, size, start in unbounded or bounded:
            furthest = room / size + start
            if abs(furthest) <= LARGEST_BOUND:
                yield (j, side), side * math.floor(furthest)
