"""From a fleet to a checked plan for its day."""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from evq.errors import instance_of, positive
from evq.problem.diagnosis import grid_levels
from evq.problem.instance import Instance
from evq.problem.schedule import Schedule
from evq.values import Value
from evqlab.depot._check import broken_rules
from evqlab.depot._fleet import Fleet
from evqlab.depot.limits import check_targets
from evqlab.solver import (
    charge_earliest,
    charge_on_arrival,
    own_levels,
    solve_exact,
)
from evqlab.solver.charging import cheapest_charging

TIE_SECONDS = 5
"""The most that is spent on finding, among equally cheap plans, one that charges earlier."""


@dataclass(frozen=True, eq=False)
class Plan(Value):
    """A fleet's cheapest schedule, beside what the depot would do without planning.

    Attributes:
        fleet: The day that was planned.
        schedule: The cheapest that was found. Its charges count from each battery's reserve, as
            those of `fleet.instance` do.
        baseline: Charging on arrival, under the same constraints. None if that finds no schedule.
    """

    fleet: Fleet
    schedule: Schedule
    baseline: Schedule | None

    @property
    def in_true_kwh(self) -> Schedule:
        """The schedule with each battery's charge counted from empty."""
        return self.fleet.in_true_kwh(self.schedule)

    @property
    def clock(self) -> list[str]:
        """The local time at each step's start, as a label."""
        edges = self.fleet.edges
        is_one_day = (edges[-1] - edges[0]).total_seconds() <= 25 * 3600
        return list(edges.strftime("%H:%M" if is_one_day else "%d %b\n%H:%M"))

    @property
    def title(self) -> str:
        """A heading for the plan's picture."""
        return f"The plan for {self.fleet.edges[0]:%F} ({self.fleet.edges.tz})"


def plan_day(fleet: Fleet, time_limit: float | None = 60, *, progress: bool = False) -> Plan:
    """Find the cheapest plan that obeys the fleet's tables.

    Of equally cheap plans it prefers one that sells less, and then one that charges earliest.

    Args:
        fleet: What `read_fleet` returned.
        time_limit: About how many seconds the search may take, or None for no limit.
        progress: Whether a long search reports on standard error.

    Returns:
        The plan, checked against the tables, with charging on arrival as its baseline.

    Raises:
        InfeasibleError: A target is out of reach, and the fleet was not read with `best_effort`.

    Examples:
        >>> from evqlab.depot import read_fleet
        >>> files = [f"data/examples/{name}.csv" for name in ("vehicles", "trips", "prices")]
        >>> plan = plan_day(read_fleet(*files, hours=4, step=60, best_effort=True, warn=False))
        >>> plan.schedule.feasible
        True
    """
    instance = instance_of("fleet", fleet, Fleet).instance
    seconds = None if time_limit is None else positive("time_limit", time_limit)
    check_targets(instance)
    grid_may_bind = grid_levels(instance)[1] < own_levels(instance)[1].sum()
    if fleet.short and instance.trips and grid_may_bind:
        schedule = _with_short_vehicles_last(fleet, seconds and seconds / 2, progress)
    else:
        schedule = solve_exact(instance, seconds, progress=progress)
    schedule = charge_earliest(schedule, max(1, min(TIE_SECONDS, seconds or TIE_SECONDS)))
    baseline = charge_on_arrival(schedule.instance)
    for checked in filter(None, (schedule, baseline)):
        if broken := broken_rules(fleet, checked):
            raise RuntimeError(f"a fault in evq: the plan breaks these constraints: {broken}")
    return Plan(fleet, schedule, baseline)


def _with_short_vehicles_last(fleet: Fleet, seconds: float | None, progress: bool) -> Schedule:
    """Plan the other vehicles' trips first, and give the short ones what is left of the grid."""
    instance = fleet.instance
    short = [n for n, vehicle in enumerate(instance.vehicles) if vehicle.name in fleet.short]
    lowered = instance
    for n in short:
        lowered = _with_target(lowered, n, 0)
    serves = solve_exact(lowered, seconds, progress=progress).serves
    for n in short:
        lowered = _raised(lowered, n, instance.vehicles[n].required, serves)
    schedule = solve_exact(lowered, seconds, progress=progress)
    known = cheapest_charging(lowered, serves)  # In case the second search ran out of time.
    if known is not None and known.cost < schedule.cost and not schedule.optimal:
        return replace(known, bound=schedule.bound)
    return schedule


def _with_target(instance: Instance, n: int, levels: int) -> Instance:
    """Ask vehicle `n` to end so many levels above its initial charge."""
    vehicles = list(instance.vehicles)
    vehicles[n] = replace(
        vehicles[n], required=vehicles[n].initial + levels * instance.level_energy
    )
    return replace(instance, vehicles=tuple(vehicles))


def _raised(instance: Instance, n: int, most: float, serves: np.ndarray) -> Instance:
    """Raise the target of vehicle `n` towards `most`, as far as these trips leave room."""
    top = round((most - instance.vehicles[n].initial) / instance.level_energy)

    def is_too_high(levels: int) -> bool:
        return cheapest_charging(_with_target(instance, n, levels), serves) is None

    return _with_target(instance, n, bisect_left(range(1, top + 1), True, key=is_too_high))
