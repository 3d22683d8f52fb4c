"""Bring a model as a tool wrote it to its plain form, and refuse what is no bounded integer."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace

from evq.errors import InfeasibleError, InputError
from evqlab.programs._model import (
    LARGEST_BOUND,
    TOLERANCE,
    Constraint,
    Model,
    constraints_by_variable,
    tolerance_of,
)
from evqlab.programs._read.bounds import with_implied_bounds

WIDE_ROW = 1000
"""A row with more variables waits for the others, or a chain of fixings would take for ever."""

_RANGE_HELPER = re.compile(r"(MPS_)?Rg.|~r_\d")
"""How CPLEX, Gurobi and GLPK name the continuous variable with which they write a range."""


def tidied(model: Model, whole: set[int]) -> Model:
    """Turn rows on one variable into bounds, and take fixed variables out of the rows.

    `whole` are the variables that the file declares to be integers. Any other must be a slack, or
    fixed, like the one that carries the objective's constant in files from Pyomo and Gurobi.
    """
    helpers = {j for j in _slacks(model, whole) if _RANGE_HELPER.match(model.names[j])}
    model, whole = _without_slacks(model, whole, helpers)
    model = _settled(model, whole)

    # Under any other name a slack may be the user's own, who should hear where it went.
    slacks = {j: row for j, row in _slacks(model, whole).items() if row.low == row.high}
    if slacks:
        shown = ", ".join(repr(model.names[j]) for j in list(slacks)[:3])
        more = f" and {len(slacks) - 3:,} more" if len(slacks) > 3 else ""
        note = f"continuous slack {shown}{more}: left out, and read as the range of its row"
        model = replace(model, notes=(*model.notes, note))
        model, whole = _without_slacks(model, whole, set(slacks))
        model = _settled(model, whole)

    _check_whole(model, whole)
    if (bounded := with_implied_bounds(model)) is not model:
        model = _settled(bounded, whole, "its bounds and the rows")
    _check_finite(model)
    for row in model.rows:
        _check_can_hold(row, model)
    return model


def _settled(model: Model, whole: set[int], origin: str = "") -> Model:
    """Round the bounds of integers, and keep the rows with two or more variables that can move."""
    lower, upper = [-math.inf] * len(model.names), [math.inf] * len(model.names)

    def narrow(j: int, low: float, high: float, slack: float, cause: str) -> None:
        if j in whole:
            low = math.ceil(low - slack) if math.isfinite(low) else low
            high = math.floor(high + slack) if math.isfinite(high) else high
        elif low > upper[j] >= low - slack:
            low = upper[j]
        elif high < lower[j] <= high + slack:
            high = lower[j]
        low, high = max(low, lower[j]), min(high, upper[j])
        if low > high:
            name = model.names[j]
            raise InfeasibleError(f"is infeasible: no value of variable {name!r} meets {cause}")
        lower[j], upper[j] = low, high

    for j, (low, high) in enumerate(zip(model.lower, model.upper, strict=True)):
        hint = "; a lower bound is 0 unless stated" if low == 0 else ""
        narrow(j, low, high, TOLERANCE, origin or f"its bounds, {low:g} and {high:g}{hint}")
    rows, holders = dict(enumerate(model.rows)), constraints_by_variable(model.rows)
    waiting, wide = set(rows), set[int]()
    while waiting or wide:
        k = (waiting or wide).pop()
        wide.discard(k)
        rows[k] = row = _without_fixed(rows[k], lower, upper)
        if len(row.variables) > 1:
            continue
        del rows[k]
        tolerance = tolerance_of(model.rows[k], lower, upper)
        if not row.variables:
            if not row.low - tolerance <= 0 <= row.high + tolerance:
                raise _cannot_hold(row)
            continue
        (j,), (coefficient,) = row.variables, row.coefficients
        low, high = sorted((row.low / coefficient, row.high / coefficient))
        narrow(j, low, high, tolerance / abs(coefficient), f"its bounds and row {row.name!r}")
        if lower[j] == upper[j]:
            for other in filter(rows.__contains__, holders[j]):
                (wide if len(rows[other].variables) > WIDE_ROW else waiting).add(other)

    for k, row in rows.items():
        # Large fixed terms are gone from the row, but their round-off is still in its limits.
        before = tolerance_of(model.rows[k], lower, upper)
        if before > 2 * tolerance_of(row, lower, upper):
            rows[k] = row._replace(low=row.low - before, high=row.high + before)
    return replace(model, lower=tuple(lower), upper=tuple(upper), rows=_merged(rows.values()))


def _slacks(model: Model, whole: set[int]) -> dict[int, Constraint]:
    """Find the continuous variables that stand in one row and nowhere else, each with that row."""
    multiplied = {j for product in model.products for j in product[:2]}
    return {
        j: model.rows[positions[0]]
        for j, positions in constraints_by_variable(model.rows).items()
        if len(positions) == 1 and not (j in whole or j in multiplied or model.costs[j])
    }


def _without_slacks(model: Model, whole: set[int], slacks: set[int]) -> tuple[Model, set[int]]:
    """Read "x + y − Rgc = 1, 0 ≤ Rgc ≤ 2" as the range 1 ≤ x + y ≤ 3 that it was written for."""
    kept = [j for j in range(len(model.names)) if j not in slacks]
    position = {j: k for k, j in enumerate(kept)}
    rows = []
    for row in model.rows:
        low, high, kept_summands = row.low, row.high, {}
        for j, coefficient in zip(row.variables, row.coefficients, strict=True):
            if j not in slacks:
                kept_summands[position[j]] = coefficient
            elif model.lower[j] > model.upper[j]:
                raise _cannot_hold(row)
            else:
                ends = (coefficient * model.lower[j], coefficient * model.upper[j])
                low, high = low - max(ends), high - min(ends)
        rows.append(
            Constraint(row.name, tuple(kept_summands), tuple(kept_summands.values()), low, high)
        )
    model = replace(
        model,
        names=tuple(model.names[j] for j in kept),
        lower=tuple(model.lower[j] for j in kept),
        upper=tuple(model.upper[j] for j in kept),
        costs=tuple(model.costs[j] for j in kept),
        products=tuple((position[i], position[j], c) for i, j, c in model.products),
        rows=tuple(rows),
    )
    return model, {position[j] for j in whole}


def _without_fixed(row: Constraint, lower: list[float], upper: list[float]) -> Constraint:
    pairs = list(zip(row.variables, row.coefficients, strict=True))
    free = {j: coefficient for j, coefficient in pairs if lower[j] < upper[j]}
    fixed = math.fsum(coefficient * lower[j] for j, coefficient in pairs if j not in free)
    return Constraint(
        row.name, tuple(free), tuple(free.values()), row.low - fixed, row.high - fixed
    )


def _merged(rows: Iterable[Constraint]) -> tuple[Constraint, ...]:
    """Join rows that limit the same sum, as the two halves of a range from Pyomo do."""
    merged: dict[tuple[tuple[float, ...], ...], Constraint] = {}
    for row in rows:
        if row.coefficients[0] < 0:
            negated = tuple(-coefficient for coefficient in row.coefficients)
            row = Constraint(row.name, row.variables, negated, -row.high, -row.low)
        first = merged.setdefault(key := (row.variables, row.coefficients), row)
        merged[key] = first._replace(low=max(first.low, row.low), high=min(first.high, row.high))
    return tuple(merged.values())


def _check_whole(model: Model, whole: set[int]) -> None:
    for j, name in enumerate(model.names):
        if j not in whole and model.lower[j] < model.upper[j]:
            raise InputError(
                f"variable {name!r} is continuous; declare it binary, or an integer with bounds"
            )


def _check_finite(model: Model) -> None:
    if not math.isfinite(model.constant):
        raise InputError("the objective's constant is not finite")
    for j, name in enumerate(model.names):
        for side, bound in (("lower", model.lower[j]), ("upper", model.upper[j])):
            if abs(bound) > LARGEST_BOUND:
                raise InputError(
                    f"variable {name!r} is unbounded; give it a finite {side} bound, "
                    f"within ±{LARGEST_BOUND:g}"
                )
        if not math.isfinite(model.costs[j]):
            raise InputError(f"the cost of variable {name!r} is 1e20 or more; scale the objective")


def _check_can_hold(row: Constraint, model: Model) -> None:
    pairs = zip(row.variables, row.coefficients, strict=True)
    ends = [(c * model.lower[j], c * model.upper[j]) for j, c in pairs]
    least = max(row.low, math.fsum(map(min, ends)))
    most = min(row.high, math.fsum(map(max, ends)))
    if least > most + tolerance_of(row, model.lower, model.upper):
        raise _cannot_hold(row)


def _cannot_hold(row: Constraint) -> InfeasibleError:
    return InfeasibleError(f"is infeasible: no values within their bounds meet row {row.name!r}")
