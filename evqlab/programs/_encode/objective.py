"""A program's objective as tables of energies, and the most that one step can gain on it."""

from collections.abc import Iterable

import numpy as np

from evqlab.programs._encode.groups import Group
from evqlab.programs._encode.layout import SiteLayout
from evqlab.programs._encode.tables import ONE, CarrierTables, sum_of_products
from evqlab.programs._model import Model


def objective_tables(model: Model, layout: SiteLayout) -> CarrierTables:
    """Tabulate the objective as an energy, which is least at the best. The constant comes last."""
    value_of = layout.value_of
    linear_part = layout.linear_form(range(len(model.costs)), model.costs)
    products = [(1.0, linear_part, ONE), (model.constant, ONE, ONE)]
    products += [(coefficient, value_of(i), value_of(j)) for i, j, coefficient in model.products]
    for group in layout.code_constraints:
        if group.low == group.high:
            # This adds 0 to one choice, and keeps "no member at all" from saving their whole cost.
            mean_cost = float(np.mean([model.costs[j] for j in group.variables]))
            products.append((-mean_cost, layout.sum_of(group).minus(1), ONE))
    tables = sum_of_products(products)
    widest_first = sorted(tables, key=len, reverse=True)
    return {carriers: model.sign * tables[carriers] for carriers in widest_first}


def largest_step(model: Model, groups: Iterable[Group]) -> float:
    """Bound what the objective can gain from one step: an integer ± 1, or a group's choice."""
    lower, upper = np.array(model.lower, float), np.array(model.upper, float)
    least_slope, most_slope = np.array(model.costs), np.array(model.costs)
    for i, j, coefficient in model.products:
        for moved, other in ((i, j), (j, i)):
            at_bounds = (coefficient * lower[other], coefficient * upper[other])
            least_slope[moved] += min(at_bounds)
            most_slope[moved] += max(at_bounds)
    steps = np.where(lower < upper, np.maximum(most_slope, -least_slope), 0)
    for group in groups:
        members = list(group.members)
        no_member = [] if group.exactly_one else [0.0]
        steps[members] = np.ptp([*least_slope[members], *most_slope[members], *no_member])
    return float(steps.max()) or 1.0
