"""Small questions that HiGHS answers about a model's constraints. It never prints."""

import math
from collections.abc import Iterator, Sequence

import highspy
import numpy as np

from evqlab.programs._model import LARGEST_BOUND, Constraint, Model, magnitude_of, tolerance_of

SMALLEST_COEFFICIENT = 1e-12
"""HiGHS cannot be made to keep a smaller one."""


def quiet_highs() -> highspy.Highs:
    """Make a solver that keeps small coefficients and writes nothing to the console."""
    highs = highspy.Highs()
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", SMALLEST_COEFFICIENT)
    return highs


def solved(
    costs: Sequence[float],
    lower: Sequence[float],
    upper: Sequence[float],
    constraints: Sequence[Constraint],
    **options: float,
) -> highspy.Highs:
    """Minimise `costs` over whole numbers, and return the solver with its answer."""
    highs = _loaded(lower, upper, constraints)
    for name, value in options.items():
        highs.setOptionValue(name, value)
    count = len(costs)
    columns = np.arange(count, dtype=np.int32)
    highs.changeColsCost(count, columns, np.array(costs, float))
    highs.changeColsIntegrality(count, columns, np.ones(count, np.uint8))
    highs.run()
    return highs


def proven_infeasible(model: Model, seconds: float) -> bool:
    """Tell whether HiGHS shows within `seconds` that no values meet all constraints."""
    constraints = _well_scaled(model.rows, model.lower, model.upper)
    # A fixed variable stands in no constraint, and its value need not be whole.
    lower, upper = list(map(round, model.lower)), list(map(round, model.upper))
    highs = solved([0.0] * len(lower), lower, upper, constraints, time_limit=seconds)
    return highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible


def relaxed_extremes(
    constraints: Sequence[Constraint],
    lower: Sequence[float],
    upper: Sequence[float],
    sides: Sequence[tuple[int, int]],
) -> Iterator[tuple[tuple[int, int], float]]:
    """Yield how far each (variable, ±1) can go in real numbers, until one has no end."""
    lower = [-math.inf if bound < -LARGEST_BOUND else bound for bound in lower]
    upper = [math.inf if bound > LARGEST_BOUND else bound for bound in upper]
    highs = _loaded(lower, upper, _well_scaled(constraints, lower, upper))
    for j, side in sides:
        highs.changeColCost(j, -side)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return
        yield (j, side), -side * highs.getObjectiveValue()
        highs.changeColCost(j, 0)


def _loaded(
    lower: Sequence[float], upper: Sequence[float], constraints: Sequence[Constraint]
) -> highspy.Highs:
    highs = quiet_highs()
    highs.addVars(len(lower), np.array(lower, float), np.array(upper, float))
    for _, variables, coefficients, low, high in constraints:
        columns = np.array(variables, np.int32)
        highs.addRow(low, high, len(columns), columns, np.array(coefficients))
    return highs


def _well_scaled(
    constraints: Sequence[Constraint], lower: Sequence[float], upper: Sequence[float]
) -> list[Constraint]:
    """Scale and widen `constraints`, and drop those on which HiGHS could make a false proof."""
    kept = []
    for constraint in constraints:
        name, variables, coefficients, low, high = constraint
        unit = min(map(abs, coefficients))
        magnitude = magnitude_of(constraint, lower, upper)
        if max(map(abs, coefficients)) <= 1e6 * unit and magnitude <= 1e9 * unit:
            margin = tolerance_of(constraint, lower, upper) + 1e-9 * magnitude
            scaled = tuple(coefficient / unit for coefficient in coefficients)
            limits = (low - margin) / unit, (high + margin) / unit
            kept.append(Constraint(name, variables, scaled, *limits))
    return kept
