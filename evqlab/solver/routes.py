"""An exact search for days with few trips, where the MILP's proof is slowest.

The MILP's relaxation charges fractions of a level, and closing that gap by branching is a
subset-sum search. Here each vehicle picks a whole set of trips, a route. With a toll on each step
in place of the grid limits, vehicles no longer interact, so dynamic programming gives every route's
cost and the best way to share out the trips. Any toll gives a lower bound (Lagrangian relaxation),
and each assignment that costs more than its bound supplies a better toll (a Benders cut).

The two methods are those of Geoffrion (1974) and Benders (1962). For example, two vans both want
the cheapest step, and the grid has room for one. Without a toll the bound lets both have it. A toll
of the difference to the next cheapest step lifts the bound to the true cost.
"""

import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.ndimage import minimum_filter1d

from evq.problem.diagnosis import grid_levels
from evq.problem.instance import Instance
from evq.problem.schedule import OPTIMALITY_TOLERANCE
from evqlab.solver._rules import may_serve, own_levels
from evqlab.solver.charging import batteries, grid_tolls, running_limits, trip_steps

MAX_TRIPS = 16
MAX_WORK = 4e8
"""Array entries touched for one toll: about a second."""

MAX_TABLE_ENTRIES = 3e7
_FEW_LEVELS = 8


class RouteSearch:
    """Routes are bit masks of trips. Costs count a served trip as −`unserved_cost`."""

    def __init__(self, instance: Instance) -> None:
        self.instance, trips = instance, len(instance.trips)
        under_way, departures = (matrix.toarray() for matrix in trip_steps(instance))
        self.members = np.arange(2**trips)[:, None] >> np.arange(trips) & 1
        clashes = np.triu(under_way.T @ under_way, 1)
        self.routes = np.flatnonzero(((self.members @ clashes) * self.members).sum(axis=1) == 0)
        self.under_way, self.departures = under_way, departures
        vehicles, self.everything = len(instance.vehicles), 2**trips - 1
        # For each toll: every route's cost, and the least cost of vehicles n… given a set of trips.
        self.route_costs = np.zeros((0, vehicles, len(self.routes)))
        self.rest_costs = np.zeros((0, vehicles + 1, 2**trips))

    @classmethod
    def if_affordable(cls, instance: Instance) -> "RouteSearch | None":
        """Set up the search, or return None if it would take too long."""
        vehicles, trips = len(instance.vehicles), len(instance.trips)
        if not 0 < trips <= MAX_TRIPS or vehicles > 100:
            return None
        search = cls(instance)
        totals = len(search._totals(batteries(instance)))
        per_route = instance.steps * totals * min(len(instance.levels), _FEW_LEVELS) + 2**trips / 8
        return search if vehicles * len(search.routes) * per_route <= MAX_WORK else None

    def run(self, offer: Callable[[np.ndarray], float], best: float, deadline: float) -> float:
        """Return a lower bound. `offer(serves)` returns the least cost known after trying it."""
        self.offer, self.best, self.deadline = offer, best, deadline
        self._add_toll(np.zeros(self.instance.steps))
        unexplored = self._explore([])
        at_root = self.rest_costs[:, 0, self.everything].max()
        return min(self.best, max(unexplored, at_root))

    def best_without_grid(self) -> np.ndarray:
        """Return who serves which trip if the grid limits are ignored."""
        self._add_toll(np.zeros(self.instance.steps))
        path: list[int] = []
        for _ in self.instance.vehicles:
            path.append(int(self._bounds(path).argmin()))
        return self._serves(path)

    def _explore(self, path: list[int]) -> float:
        """Branch and bound below `path`, the routes of the first vehicles, most promising first.

        Returns the least bound among the branches that were not priced exactly.
        """
        tried, known_tolls, unexplored = list[int](), 0, np.inf
        while True:
            if known_tolls < len(self.route_costs):  # A new toll tightens the bounds.
                known_tolls, bounds = len(self.route_costs), self._bounds(path)
            bounds[tried] = np.inf
            route = int(bounds.argmin())
            bound = bounds[route]
            if bound >= self.best - OPTIMALITY_TOLERANCE / 2 or time.monotonic() > self.deadline:
                return min(unexplored, bound)
            tried.append(route)
            if len(path) + 1 < len(self.instance.vehicles):
                unexplored = min(unexplored, max(bound, self._explore([*path, route])))
            else:
                self._price(self._serves([*path, route]), bound)

    def _price(self, serves: np.ndarray, bound: float) -> None:
        """Price a whole assignment. If it costs more than its bound, learn the grid's toll."""
        self.best = self.offer(serves)
        if self.best > bound + OPTIMALITY_TOLERANCE / 2:
            with suppress(TimeoutError):
                self._add_toll(grid_tolls(self.instance, serves, self.deadline))

    def _serves(self, path: list[int]) -> np.ndarray:
        return self.members[self.routes[path]].astype(bool)

    def _bounds(self, path: list[int]) -> np.ndarray:
        """Return the best bound of any toll, for each route that the next vehicle could take."""
        n, free_trips = len(path), self.everything ^ int(self.routes[path].sum())
        fits = (self.routes & ~free_trips) == 0
        before = self.route_costs[:, range(n), path].sum(axis=1, keepdims=True)
        route_cost = self.route_costs[:, n, fits]
        after = self.rest_costs[:, n + 1, free_trips ^ self.routes[fits]]
        bounds = np.full(len(self.routes), np.inf)
        bounds[fits] = (before + route_cost + after).max(axis=0)
        return bounds

    def _add_toll(self, toll: np.ndarray) -> None:
        if self.rest_costs.size + self.route_costs.size > MAX_TABLE_ENTRIES:
            return
        instance, (low, high) = self.instance, grid_levels(self.instance)
        prices = instance.level_energy * np.array(instance.prices) + toll
        vehicles = zip(batteries(instance).T, *own_levels(instance), strict=True)
        costs = np.array([self._charging_costs(prices, *vehicle) for vehicle in vehicles])
        barred_trips = ~may_serve(instance) @ self.members[self.routes].T
        costs[barred_trips > 0] = np.inf
        costs -= instance.unserved_cost * self.members[self.routes].sum(axis=1)
        refund = toll @ np.where(toll > 0, high, low)  # The toll on all that the grid allows.
        rest = self._shared_out(costs, instance.unserved_cost * len(instance.trips) - refund)
        self.route_costs = np.concatenate([self.route_costs, costs[None]])
        self.rest_costs = np.concatenate([self.rest_costs, rest[None]])

    def _shared_out(self, costs: np.ndarray, constant: float) -> np.ndarray:
        """Compute rest[n, free], the least of costs[n, route] + rest[n + 1, free − route].

        With an axis of length 2 for each trip, the sets that contain a route are one slice.
        """
        rest = np.full((len(costs) + 1, *[2] * len(self.instance.trips)), np.inf)
        rest[-1] = constant
        for n in reversed(range(len(costs))):
            for route in np.flatnonzero(np.isfinite(costs[n])):
                on_route = self.members[self.routes[route], ::-1].tolist()
                containing = rest[n, *(1 if on else slice(None) for on in on_route), None]
                remaining = rest[n + 1, *(0 if on else slice(None) for on in on_route), None]
                np.minimum(containing, remaining + costs[n, route], out=containing)
        return rest.reshape(len(rest), -1)

    def _totals(self, battery: np.ndarray) -> range:
        """List every running total of levels that these batteries can have."""
        instance, (initial, _, capacity) = self.instance, battery
        u, steps = instance.level_energy, instance.steps
        spent = (self.members[self.routes] @ self.departures.sum(axis=0)).max()
        least = max(instance.levels[0] * steps, -int(np.max(initial) / u) - 1)
        most = min(instance.levels[-1] * steps, int((np.max(capacity - initial) + spent) / u) + 1)
        return range(least, most + 1)

    def _charging_costs(
        self, prices: np.ndarray, battery: np.ndarray, lowest: int, highest: int
    ) -> np.ndarray:
        """Find one vehicle's cheapest charging for every route, by its running total of levels."""
        instance, members = self.instance, self.members[self.routes].astype(float)
        parked, spent = members @ self.under_way.T == 0, (members @ self.departures.T).cumsum(1)
        least, most = running_limits(instance, battery, spent)
        totals = np.array(self._totals(battery))[:, None]
        costs = np.where(totals == 0, np.zeros(len(members)), np.inf)
        for t, price in enumerate(prices):
            charge = _by_window if highest - lowest > _FEW_LEVELS else _level_by_level
            charge(costs, np.where(parked[:, t], costs, np.inf), price, lowest, highest)
            costs[(totals < least[:, t]) | (totals > most[:, t])] = np.inf
        return costs.min(axis=0)


def _level_by_level(
    costs: np.ndarray, before: np.ndarray, price: float, low: int, high: int
) -> None:
    """Lower the `costs` of each running total (row) that one step can reach from `before`."""
    for level in filter(None, range(low, high + 1)):
        source, target = slice(None, -abs(level)), slice(abs(level), None)
        if level < 0:
            source, target = target, source
        np.minimum(costs[target], before[source] + price * level, out=costs[target])


def _by_window(costs: np.ndarray, before: np.ndarray, price: float, low: int, high: int) -> None:
    """Do as `_level_by_level` does by a sliding minimum, which is as quick for many levels."""
    paid, size = price * np.arange(len(costs))[:, None], high - low + 1
    # The window of total s is from s - high to s - low.
    best = minimum_filter1d(
        before - paid, size, 0, mode="constant", cval=np.inf, origin=high - size // 2
    )
    np.minimum(costs, best + paid, out=costs)
