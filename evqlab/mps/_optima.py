"""Find every optimal schedule of a fleet, as paths from vehicle to vehicle.

Many schedules tie for the optimum, too many to list. But all that one vehicle needs to know of
those before it is a *node*: which trips are taken, and the load at each step.

The method is dynamic programming (Bellman, 1957). With trips A and B, the node "A is taken" after
van 1 has a least cost to go, whichever way van 1 charged. A move is on an optimal path if its price
and the cost to go after it add up to the cost to go before it.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple, TypeAlias

import numpy as np

from evq import InfeasibleError, Instance
from evq.problem.diagnosis import why_infeasible
from evq.problem.instance import TOLERANCE
from evq.quantum.memory import check_bytes
from evqlab.mps._measure import SiteMoves
from evqlab.mps._tables import Amounts, ChainTables, grid_can_bind

Node: TypeAlias = tuple[int, ...]

MOST_ARROWS = 200_000
"""Listing the near-optimal schedules gives up past this many moves, which take about 100 MB."""


class Paths(NamedTuple):
    """A set of schedules, in the form that `probabilities_by_end` sums over."""

    starts: list[Hashable]
    moves: list[SiteMoves]


class Optima(NamedTuple):
    cost: float
    schedules: Paths
    assignments: Paths
    """The schedules that assign the trips as an optimal one does, however they charge."""


def optima_bytes(instance: Instance) -> int:
    """Count the memory that `optima_of` needs. Only grid limits that can bind make it large."""
    count, levels = len(instance.vehicles), instance.levels
    loads = (count * (len(levels) - 1) + 1) ** instance.steps if grid_can_bind(instance) else 1
    return 8 * (count + 4) * 2 ** len(instance.trips) * loads


def optima_of(tables: ChainTables) -> Optima:
    """Find the least cost from each node to the end, and then follow the moves that keep to it."""
    instance, masks = tables.instance, 2 ** len(tables.instance.trips)
    check_bytes("instance: finding all its optima under the grid limits", optima_bytes(instance))
    options = [_cheapest_states(tables, vehicle) for vehicle in tables.vehicles]
    to_go = _costs_to_go(tables, options)

    # A path begins by giving up some trips.
    openings = {
        (mask, *[0] * len(tables.loads)): instance.unserved_cost * mask.bit_count()
        for mask in range(masks)
    }
    cost = float(min(fine + to_go[0][node] for node, fine in openings.items()))
    if cost == math.inf:
        raise InfeasibleError(why_infeasible(instance))
    slack = max(TOLERANCE, 4 * len(options) * math.ulp(cost))
    starts = [node for node, fine in openings.items() if fine + to_go[0][node] <= cost + slack]

    nodes, moves = starts, []
    for choices, here, beyond in zip(options, to_go, to_go[1:], strict=False):
        step: dict[Node, list[tuple[np.ndarray, Node]]] = {node: [] for node in nodes}
        for node in nodes:
            for added, (price, states) in choices.items():
                target = tuple(a + b for a, b in zip(node, added, strict=True))
                if not node[0] & added[0] and price + beyond[target] <= here[node] + slack:
                    step[node].append((states, target))
        moves.append(step)
        nodes = sorted({target for arrows in step.values() for _, target in arrows})

    schedules = _on_chain(tables, {node[0]: node for node in starts}, moves)
    groups = {node[0]: frozenset([node]) for node in starts}
    assignments = _on_chain(tables, groups, _any_charging(tables, list(groups.values()), moves))
    return Optima(cost, schedules, assignments)


def near_optima_of(tables: ChainTables, limit: float) -> Paths | None:
    """Find the feasible schedules that cost at most `limit`, or None if they vary too much.

    A path's node is paired with its cost so far, and followed only while it can keep to the limit.
    """
    options = [_cheapest_states(tables, vehicle) for vehicle in tables.vehicles]
    to_go, fine = _costs_to_go(tables, options), tables.instance.unserved_cost
    starts = {}
    for mask in range(2 ** len(tables.instance.trips)):
        node, spent = (mask, *[0] * len(tables.loads)), fine * mask.bit_count()
        if spent + to_go[0][node] <= limit:
            starts[mask] = node, spent

    reached, moves, arrows = list(starts.values()), [], 0
    for vehicle, beyond in zip(tables.vehicles, to_go[1:], strict=True):
        choices = _states_by_price(tables, vehicle)
        step: dict[tuple[Node, float], list] = {}
        for node, spent in reached:
            outgoing = step.setdefault((node, spent), [])
            for (added, price), states in choices.items():
                target = tuple(a + b for a, b in zip(node, added, strict=True))
                if not node[0] & added[0] and spent + price + beyond[target] <= limit:
                    # Rounding only merges paths: those it misses are still each counted once.
                    outgoing.append((states, (target, round(spent + price, 11))))
            if (arrows := arrows + len(outgoing)) > MOST_ARROWS:
                return None
        moves.append(step)
        reached = sorted({target for outgoing in step.values() for _, target in outgoing})
    return _on_chain(tables, starts, moves)


def _states_by_price(tables: ChainTables, vehicle: Amounts) -> dict[tuple[Node, float], np.ndarray]:
    """Group a vehicle's feasible states by what they add to a node, and by their cost."""
    groups = defaultdict(list)
    for added, states in _feasible_states(tables, vehicle).items():
        for state in states:
            groups[added, float(vehicle.cost[state])].append(state)
    return {kind: np.array(states) for kind, states in groups.items()}


def _feasible_states(tables: ChainTables, vehicle: Amounts) -> dict[Node, list[int]]:
    """Group a vehicle's feasible states by what they add to a node."""
    groups = defaultdict(list)
    for state in np.flatnonzero(vehicle.violation == 0).tolist():
        loads = (int(link.steps[state]) for link in tables.loads)
        groups[state // tables.charging_states, *loads].append(state)
    return groups


def _cheapest_states(tables: ChainTables, vehicle: Amounts) -> dict[Node, tuple[float, np.ndarray]]:
    """For each thing that a vehicle can add to a node, find its least cost and those states."""
    cheapest = {}
    for added, states in _feasible_states(tables, vehicle).items():
        costs = vehicle.cost[states]
        cheapest[added] = costs.min(), np.array(states)[costs <= costs.min() + TOLERANCE]
    return cheapest


def _costs_to_go(
    tables: ChainTables, options: list[dict[Node, tuple[float, np.ndarray]]]
) -> list[np.ndarray]:
    """Tabulate by node what the vehicles from each one on cost at least."""
    masks = np.arange(2 ** len(tables.instance.trips))
    allowed = [link.amounts.violation == 0 for link in tables.loads]
    last = np.full((len(masks), *map(len, allowed)), math.inf)
    last[np.ix_(masks[-1:], *allowed)] = 0
    to_go = [last]
    for choices in reversed(options):
        least = np.full(last.shape, math.inf)
        for (mask, *loads), (price, _) in choices.items():
            free = masks[masks & mask == 0]
            here = (free, *(slice(last.shape[1] - load) for load in loads))
            beyond = (free | mask, *(slice(load, None) for load in loads))
            least[here] = np.minimum(least[here], price + to_go[-1][beyond])
        to_go.append(least)
    return to_go[::-1]


def _any_charging(tables: ChainTables, groups: list[frozenset], moves: list[dict]) -> list[dict]:
    """Forget the charging. Nodes that the same trips reach are merged, so none counts twice."""
    size, merged = tables.charging_states, []
    for site_moves in moves:
        step = {}
        for group in groups:
            targets = defaultdict(set)
            for states, target in (arrow for node in group for arrow in site_moves[node]):
                targets[int(states[0]) // size].add(target)
            step[group] = [
                (mask * size + np.arange(size), frozenset(targets[mask]))
                for mask in sorted(targets)
            ]
        merged.append(step)
        groups = list(dict.fromkeys(group for arrows in step.values() for _, group in arrows))
    return merged


def _on_chain(tables: ChainTables, starts: dict, moves: list[dict]) -> Paths:
    """On qudits, the trips that are given up are the state of the chain's first site."""
    if not tables.on_qudits:
        return Paths(list(starts.values()), list(moves))
    opening: SiteMoves = {None: [(np.array([mask]), node) for mask, node in starts.items()]}
    return Paths([None], [opening, *moves])
