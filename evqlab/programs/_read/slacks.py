"""Read a continuous slack as the range that it was written for.

Several tools write 1 ≤ x + y ≤ 3 as `x + y − Rgc = 1`, with 0 ≤ Rgc ≤ 2.
"""

import re
from dataclasses import replace

from evq.errors import InfeasibleError
from evqlab.programs._model import Constraint, Model, constraints_by_variable

WRITERS_SLACK = re.compile(r"(MPS_)?Rg.|~r_\d")
"""How CPLEX, Gurobi and GLPK name the continuous variable with which they write a range."""


def slacks_of(model: Model, integers: set[int]) -> dict[int, Constraint]:
    """Find the continuous variables that stand in one constraint and nowhere else."""
    multiplied = {j for product in model.products for j in product[:2]}
    return {
        j: model.rows[positions[0]]
        for j, positions in constraints_by_variable(model.rows).items()
        if len(positions) == 1 and not (j in integers or j in multiplied or model.costs[j])
    }


def without_slacks(model: Model, integers: set[int], slacks: set[int]) -> tuple[Model, set[int]]:
    """Move `slacks` into the limits. Return the model and its `integers`, numbered anew."""
    kept = [j for j in range(len(model.names)) if j not in slacks]
    new_position = {j: k for k, j in enumerate(kept)}
    constraints = []
    for constraint in model.rows:
        name, low, high = constraint.name, constraint.low, constraint.high
        summands = {}
        for j, coefficient in constraint.summands():
            if j not in slacks:
                summands[new_position[j]] = coefficient
            elif model.lower[j] > model.upper[j]:
                raise cannot_hold(constraint)
            else:
                at_bounds = (coefficient * model.lower[j], coefficient * model.upper[j])
                low, high = low - max(at_bounds), high - min(at_bounds)
        constraints.append(Constraint(name, tuple(summands), tuple(summands.values()), low, high))
    model = replace(
        model,
        names=tuple(model.names[j] for j in kept),
        lower=tuple(model.lower[j] for j in kept),
        upper=tuple(model.upper[j] for j in kept),
        costs=tuple(model.costs[j] for j in kept),
        products=tuple((new_position[i], new_position[j], c) for i, j, c in model.products),
        rows=tuple(constraints),
    )
    return model, {new_position[j] for j in integers}


def cannot_hold(constraint: Constraint) -> InfeasibleError:
    """Make the error for a constraint that the bounds alone rule out."""
    return InfeasibleError(
        f"is infeasible: no values within their bounds meet row {constraint.name!r}"
    )
