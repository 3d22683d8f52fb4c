"""Find the bounds that a file leaves out, and that follow from its rows."""

import heapq
import math
from collections import Counter
from dataclasses import replace

from evqlab.programs._highs import relaxed_extremes
from evqlab.programs._model import (
    LARGEST_BOUND,
    Constraint,
    Model,
    constraints_by_variable,
    tolerance_of,
)

MOST_NARROWINGS = 20
"""Of one bound. Two rows can push each other's variables down in steps of 1 for very long."""
MOST_RELAXATIONS = 200

Side = tuple[int, int]
"""A variable, with −1 for its lower bound or +1 for its upper one."""


def with_implied_bounds(model: Model) -> Model:
    """Fill in the missing bounds of integers. A bound that the file states stays as it is."""
    bounds = {-1: list(model.lower), 1: list(model.upper)}

    def missing() -> list[Side]:
        sides = ((j, side) for j in range(len(model.names)) for side in bounds)
        return [(j, side) for j, side in sides if side * bounds[side][j] > LARGEST_BOUND]

    sought = set(missing())
    if not sought:
        return model
    _propagate(model.rows, bounds, sought)
    if left := missing()[:MOST_RELAXATIONS]:
        # No single row bounds these, but several may do so together.
        for (j, side), extreme in relaxed_extremes(model.rows, bounds[-1], bounds[1], left):
            bounds[side][j] = side * math.floor(side * extreme + 1e-6 * max(1, abs(extreme)))
        _propagate(model.rows, bounds, sought)
    return replace(model, lower=tuple(bounds[-1]), upper=tuple(bounds[1]))


def _propagate(
    rows: tuple[Constraint, ...], bounds: dict[int, list[float]], sought: set[Side]
) -> None:
    """Narrow the `sought` bounds row by row. Short rows go first, so that wide ones wait less."""
    holders, narrowings = constraints_by_variable(rows), Counter[Side]()
    queue = sorted((len(row.variables), k) for k, row in enumerate(rows))
    waiting = set(range(len(rows)))
    while queue:
        _, k = heapq.heappop(queue)
        waiting.remove(k)
        for (j, side), bound in _implied_by(rows[k], bounds):
            narrower = side * bound < side * bounds[side][j]
            if narrower and (j, side) in sought and narrowings[j, side] < MOST_NARROWINGS:
                bounds[side][j] = bound
                narrowings[j, side] += 1
                for other in set(holders[j]) - waiting:
                    heapq.heappush(queue, (len(rows[other].variables), other))
                    waiting.add(other)


def _implied_by(row: Constraint, bounds: dict[int, list[float]]) -> list[tuple[Side, int]]:
    """List how far each variable of `row` can go, while the others leave it the most room."""
    implied, tolerance = [], tolerance_of(row, bounds[-1], bounds[1])
    for direction, limit in ((1, row.high), (-1, -row.low)):
        terms = []
        for j, coefficient in zip(row.variables, row.coefficients, strict=True):
            side = 1 if direction * coefficient > 0 else -1
            terms.append((j, side, abs(coefficient), side * bounds[-side][j]))
        endless = [term for term in terms if term[3] < -LARGEST_BOUND]
        if limit == math.inf or len(endless) > 1:
            continue
        least = (-size * start for _, _, size, start in terms if start >= -LARGEST_BOUND)
        room = math.fsum([limit, tolerance, *least])
        for j, side, size, start in endless or terms:
            implied.append(((j, side), side * math.floor(room / size + (0 if endless else start))))
    return implied
