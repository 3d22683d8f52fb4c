"""Presolve: bring a model to its simplest form, and refuse what is no bounded integer program.

The steps are textbook ones (Achterberg and others, "Presolve reductions in mixed integer
programming", 2020). None changes the optimum, and every solution of the result solves the file.
A variable that is settled stays in the model with equal bounds, so `decode` still gives it.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from evq.errors import InputError
from evqlab.programs._encode.groups import allows_none_one_two, as_group
from evqlab.programs._model import (
    LARGEST_BOUND,
    Constraint,
    Model,
    constraints_by_variable,
    tolerance_of,
)
from evqlab.programs._read.bounds import with_missing_bounds, with_narrowest_bounds
from evqlab.programs._read.dialects import Remarks
from evqlab.programs._read.fixed_values import substituted
from evqlab.programs._read.slacks import WRITERS_SLACK, cannot_hold, slacks_of, without_slacks

_DERIVED = "its bounds and the rows"


def presolved(model: Model, integers: set[int], simplify: bool, remarks: Remarks) -> Model:
    """Return the plain form of a `model`, and with `simplify` one with fewer states.

    `integers` are the variables that the file declares to be whole. Any other must be a slack, or
    fixed, like the one that carries the objective's constant in files from Pyomo and Gurobi.
    """
    writers = {j for j in slacks_of(model, integers) if WRITERS_SLACK.match(model.names[j])}
    model, integers = without_slacks(model, integers, writers)
    constraints_as_written = [row for row in model.rows if len(row.variables) > 1]
    linked = {model.names[j] for j in constraints_by_variable(constraints_as_written)}
    model = substituted(model, integers)

    # Under any other name a slack may be the user's, who should hear where it went.
    slacks = [j for j, row in slacks_of(model, integers).items() if row.low == row.high]
    if slacks:
        names = _listed([model.names[j] for j in slacks])
        remarks.warn(f"continuous slack {names}: left out, and read as the range of its row")
        model, integers = without_slacks(model, integers, set(slacks))
        model = substituted(model, integers)

    if simplify:
        model = _with_idle_fixed(model, integers, remarks)
    _check_integers(model, integers)
    bounded = with_missing_bounds(model)
    if bounded is not model:
        model = substituted(bounded, integers, _DERIVED)
    _check_finite(model)
    _check_can_hold(model)
    if simplify:
        model = _with_fixed_values_carried(model, integers, linked, remarks)
        model = _with_idle_fixed(model, integers, remarks)
        model = _with_exactly_one(model, remarks)
    return model


def _with_fixed_values_carried(
    model: Model, integers: set[int], linked: set[str], remarks: Remarks
) -> Model:
    """Narrow all bounds, if a variable that constraints have `linked` to others ends up fixed.

    Otherwise the model keeps the bounds that its author chose.
    """
    narrowed = with_narrowest_bounds(model)
    fixed = [j for j in range(len(model.names)) if narrowed.lower[j] == narrowed.upper[j]]
    if narrowed == model or not any(model.names[j] in linked for j in fixed):
        return model
    forced = [model.names[j] for j in fixed if model.lower[j] < model.upper[j]]
    if forced:
        remarks.note(f"the constraints leave only one value to {_listed(forced)}")
    model = substituted(narrowed, integers, _DERIVED)
    _check_can_hold(model)  # Constraints that have become equal sums may contradict each other.
    return model


def _with_idle_fixed(model: Model, integers: set[int], remarks: Remarks) -> Model:
    """Fix each variable on which neither the objective nor a constraint depends, nearest to 0."""
    constrained = constraints_by_variable(_breakable(model))
    least_slope, most_slope = _slope_ranges(model)
    lower, upper = list(model.lower), list(model.upper)
    idle, perhaps_misspelt = [], False
    for j, name in enumerate(model.names):
        if lower[j] < upper[j] and j not in constrained and least_slope[j] == most_slope[j] == 0:
            idle.append(name)
            perhaps_misspelt |= j not in integers or math.isinf(upper[j] - lower[j])
            lower[j] = upper[j] = min(max(0, lower[j]), upper[j])
    if not idle:
        return model
    tell = remarks.warn if perhaps_misspelt else remarks.note
    tell(f"no cost and no constraint depends on {_listed(idle)}: fixed at the value nearest to 0")
    return substituted(replace(model, lower=tuple(lower), upper=tuple(upper)), integers, _DERIVED)


def _with_exactly_one(model: Model, remarks: Remarks) -> Model:
    """Read "at least one" as "exactly one" where a second can never pay, so that it is a site."""
    covers = [row for row in model.rows if _is_at_least_one(row, model)]
    if not covers:
        return model
    # How many constraints may break if a variable falls. Its own "at least one" is among them.
    locks: Counter[int] = Counter()
    for constraint in _breakable(model):
        can_fall_short, can_exceed = _can_break(constraint, model)
        locks.update(j for j, c in constraint.summands() if c > 0 and can_fall_short)
        locks.update(j for j, c in constraint.summands() if c < 0 and can_exceed)
    least_slope, _ = _slope_ranges(model)
    groups_of = constraints_by_variable([row for row in model.rows if as_group(row, model)])

    def second_never_pays(members: Sequence[int]) -> bool:
        """Of any two members, one can be unset without harm, or a group keeps them apart."""
        needed = [j for j in members if locks[j] > 1 or least_slope[j] < 0]
        return all(set(groups_of[i]) & set(groups_of[j]) for i, j in combinations(needed, 2))

    exact = {row: row._replace(high=row.coefficients[0]) for row in covers}
    exact = {row: tighter for row, tighter in exact.items() if second_never_pays(row.variables)}
    if exact:
        names = _listed([row.name for row in exact])
        remarks.note(f'"at least one" is read as "= 1" in {names}, since a second never pays')
    kept = [row for row in covers if row not in exact]
    if kept:
        # Constraints that share variables are a set cover, and not a choice in disguise.
        is_set_cover = max(map(len, constraints_by_variable(kept).values())) > 1
        tell = remarks.note if is_set_cover else remarks.warn
        tell(
            f'"at least one" stays a penalty on qubits in {_listed([row.name for row in kept])}; '
            "if exactly one is meant, write = 1, so that a qudit can hold the choice"
        )
    return replace(model, rows=tuple(exact.get(row, row) for row in model.rows))


def _is_at_least_one(constraint: Constraint, model: Model) -> bool:
    """Two binaries give a qudit nothing to hold, so they do not count."""
    is_wide = len(constraint.variables) > 2
    return is_wide and allows_none_one_two(constraint, model) == [False, True, True]


def _slope_ranges(model: Model) -> tuple[list[float], list[float]]:
    """Bound from below and from above how the energy changes with each variable."""
    least = [model.sign * cost for cost in model.costs]
    most = list(least)
    for i, j, coefficient in model.products:
        for moved, other in ((i, j), (j, i)):
            bounds = model.lower[other], model.upper[other]
            at_bounds = [model.sign * coefficient * bound for bound in bounds]
            least[moved] += min(at_bounds)
            most[moved] += max(at_bounds)
    return least, most


def _sum_range(constraint: Constraint, model: Model) -> tuple[float, float]:
    at_bounds = [(c * model.lower[j], c * model.upper[j]) for j, c in constraint.summands()]
    return math.fsum(map(min, at_bounds)), math.fsum(map(max, at_bounds))


def _can_break(constraint: Constraint, model: Model) -> tuple[bool, bool]:
    """Tell whether the bounds let its sum fall short, and whether they let it exceed."""
    least, most = _sum_range(constraint, model)
    return least < constraint.low, most > constraint.high


def _breakable(model: Model) -> list[Constraint]:
    return [constraint for constraint in model.rows if any(_can_break(constraint, model))]


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(map(repr, names[:3])) + more


def _check_integers(model: Model, integers: set[int]) -> None:
    for j, name in enumerate(model.names):
        if j not in integers and model.lower[j] < model.upper[j]:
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


def _check_can_hold(model: Model) -> None:
    for constraint in model.rows:
        least, most = _sum_range(constraint, model)
        tolerance = tolerance_of(constraint, model.lower, model.upper)
        if max(constraint.low, least) > min(constraint.high, most) + tolerance:
            raise cannot_hold(constraint)
