"""Write a fleet's energy as one table for each vehicle, and a few totals that link them."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from evq import Instance, Schedule
from evq.problem.instance import TOLERANCE
from evq.quantum.fleet_terms import COSTS, FleetTerm, charger_levels, fleet_terms
from evq.values import lock_arrays


class Amounts(NamedTuple):
    """A cost and a violation for each entry of a table."""

    cost: np.ndarray
    violation: np.ndarray

    @classmethod
    def zeros(cls, size: int) -> "Amounts":
        return cls(np.zeros(size), np.zeros(size))

    def energy(self, alpha: float) -> np.ndarray:
        return self.cost + alpha * self.violation


class SharedTotal(NamedTuple):
    """A trip's drivers or a step's load: each vehicle's state adds its `steps` to a total."""

    steps: np.ndarray
    amounts: Amounts
    """By the total."""


@dataclass(frozen=True, eq=False)
class ChainTables:
    """A state of a vehicle is the trips that it serves, as a bit mask, and then its charging.

    Trip 0 has the highest bit. On qudits, the chain begins with one more site, which takes the
    trips that nobody serves. Arrays of `picks` hold a state for each shot and site.
    """

    instance: Instance
    on_qudits: bool
    levels: np.ndarray
    """By a vehicle's state and the step."""
    serves: np.ndarray
    """By a vehicle's state and the trip."""
    sites: tuple[Amounts, ...]
    trips: tuple[SharedTotal, ...]
    loads: tuple[SharedTotal, ...]
    """One for each step, or none if the grid limits cannot bind."""

    @property
    def vehicles(self) -> tuple[Amounts, ...]:
        return self.sites[1:] if self.on_qudits else self.sites

    @property
    def links(self) -> tuple[SharedTotal, ...]:
        return self.trips + self.loads

    @property
    def charging_states(self) -> int:
        return len(self.levels) >> len(self.instance.trips)

    def steps_of(self, link: SharedTotal) -> list[np.ndarray]:
        """List what each state of each site adds to the total of `link`."""
        unserved = [np.zeros(len(self.sites[0].cost), int)] if self.on_qudits else []
        return unserved + [link.steps] * len(self.vehicles)

    def amounts_of(self, picks: np.ndarray) -> Amounts:
        """Add up the cost and the violation of each shot."""
        total, of_vehicles = Amounts.zeros(len(picks)), picks[:, -len(self.vehicles) :]
        entries = list(zip(self.sites, picks.T, strict=True))
        entries += [(link.amounts, link.steps[of_vehicles].sum(axis=1)) for link in self.links]
        for amounts, index in entries:
            total.cost[:] += amounts.cost[index]
            total.violation[:] += amounts.violation[index]
        return total

    def schedule(self, pick: np.ndarray) -> Schedule:
        """Return the schedule of one shot."""
        of_vehicles = pick[-len(self.vehicles) :]
        return Schedule(self.instance, self.levels[of_vehicles], self.serves[of_vehicles])


def grid_can_bind(instance: Instance) -> bool:
    """Say whether any load of the fleet lies outside the grid's limits."""
    power, levels = len(instance.vehicles) * instance.level_power, instance.levels
    too_low = power * levels[0] < instance.grid_min - TOLERANCE
    return too_low or power * levels[-1] > instance.grid_max + TOLERANCE


@lru_cache(maxsize=2)
def tables_of(instance: Instance, encoding: str, penalty: str) -> ChainTables:
    """Evaluate the core's terms on every state of each vehicle, and on every total."""
    count, steps, trips = len(instance.vehicles), instance.steps, len(instance.trips)
    on_qudits, lowest, span = encoding == "qudit", instance.levels[0], len(instance.levels) - 1
    charging = np.array(list(product(charger_levels(instance, encoding), repeat=steps)))
    masks = np.array(list(product((0, 1), repeat=trips)), int)
    levels, serves = np.tile(charging, (len(masks), 1)), masks.repeat(len(charging), axis=0)

    vehicles = [Amounts.zeros(len(levels)) for _ in range(count)]
    by_drivers = [Amounts.zeros(count + 1) for _ in range(trips)]
    by_load: dict[int, Amounts] = {}
    # Any way to reach a total will do, so the first vehicles take the trip and carry the load.
    drivers, loads = np.arange(count + 1), np.arange(count * span + 1)
    for term in fleet_terms(instance, "qubit", "light" if penalty == "pairwise" else penalty):
        places = [_place(variable.site, instance) for variable in term.variables]
        _, first_vehicle, first_index = places[0]
        if term.kind == "grid":
            values = [lowest + np.clip(loads - n * span, 0, span) for _, n, _ in places]
            _add(term, values, by_load.setdefault(first_index, Amounts.zeros(len(loads))))
        elif term.owner == "trips":
            _add(term, [drivers > n for _, n, _ in places], by_drivers[first_index])
        else:
            values = [(levels if is_level else serves)[:, index] for is_level, _, index in places]
            _add(term, values, vehicles[first_vehicle])
    if penalty == "pairwise":  # It differs from "light" only here, by a term for every pair.
        for amounts in by_drivers:
            amounts.cost[:] = instance.unserved_cost * (1 - drivers + drivers * (drivers - 1) / 2)

    if on_qudits:
        unserved = Amounts(instance.unserved_cost * masks.sum(axis=1), np.zeros(len(masks)))
        sites, trip_links = (unserved, *vehicles), []
    else:
        sites = tuple(vehicles)
        trip_links = [SharedTotal(serves[:, i], amounts) for i, amounts in enumerate(by_drivers)]
    load_links = tuple(
        SharedTotal(levels[:, t] - lowest, amounts) for t, amounts in by_load.items()
    )
    tables = ChainTables(instance, on_qudits, levels, serves, sites, tuple(trip_links), load_links)
    lock_arrays(vars(tables))
    return tables


def _place(site: int, instance: Instance) -> tuple[bool, int, int]:
    """Say whether a site of the "qubit" encoding is a level, and give its vehicle and index."""
    chargers = len(instance.vehicles) * instance.steps
    if site < chargers:
        return True, *divmod(site, instance.steps)
    return False, *divmod(site - chargers, len(instance.trips))


def _add(term: FleetTerm, values: list[np.ndarray], amounts: Amounts) -> None:
    table = amounts.cost if term.kind in COSTS else amounts.violation
    table += term.formula(values)
