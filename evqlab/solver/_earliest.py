"""Choose among equally cheap schedules: sell as little as possible, then charge early."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from evq.errors import instance_of, positive
from evq.problem.instance import TOLERANCE, Instance
from evq.problem.schedule import Schedule
from evqlab.solver._rules import is_valid
from evqlab.solver.charging import cheapest_charging, dearest_level
from evqlab.solver.exact import solve_exact
from evqlab.solver.limits import checked_size

LARGEST_COST, TILT = 1e4, 1e-4
"""Costs are scaled so that the solver's tolerance can see a tilt of 1e-8 of the highest price."""


def charge_earliest(schedule: Schedule, time_limit: float = 5) -> Schedule:
    """Choose, among equally cheap schedules, the one that charges earliest.

    Earliest means the least sum of each level times the number of its step. Selling less comes
    before that. For the schedule's own assignment of trips the result is exact.

    Args:
        schedule: A feasible schedule. If it is proven optimal, other assignments are searched too.
        time_limit: About how many seconds that search may take.

    Returns:
        A schedule that costs no more and serves no fewer trips.
    """
    instance = instance_of("schedule", schedule, Schedule).instance
    checked_size(instance)
    seconds = positive("time_limit", time_limit)
    best = _recharged(schedule, schedule.serves, seconds)
    if schedule.optimal and instance.trips:
        with suppress(TimeoutError):
            best = _recharged(best, solve_exact(_tilted(best), seconds).serves, seconds)
    if schedule.bound is None:
        return best
    return replace(best, bound=min(schedule.bound, best.cost))


def _tilted(schedule: Schedule) -> Instance:
    """Return the schedule's instance with prices that rise very slightly from step to step."""
    instance = schedule.instance
    scale = LARGEST_COST / (dearest_level(instance) or 1)
    tilt = TILT * np.arange(1, instance.steps + 1) / instance.level_energy
    # The tilt would reward selling late, so a schedule that sells nothing is kept that way.
    lowest = instance.levels[0] if (schedule.levels < 0).any() else 0
    return replace(
        instance,
        prices=tuple(scale * np.array(instance.prices) + tilt),
        unserved_cost=min(scale * instance.unserved_cost + 1, 1e6 * LARGEST_COST),
        levels=tuple(range(lowest, instance.levels[-1] + 1)),
    )


def _recharged(old: Schedule, serves: np.ndarray, seconds: float) -> Schedule:
    """Return the earliest cheapest charging for these trips, or `old` if that is no better.

    With the trips fixed, only the order and the signs of the prices decide what is cheapest. So
    each price can give way to its rank, with room between the ranks for the two lesser aims.
    """
    instance, steps = old.instance, old.instance.steps
    ranks = np.unique([0, *instance.prices], return_inverse=True)[1]
    wear = steps + 1 if instance.levels[0] < 0 else 0
    room = steps + 1 + 2 * wear * min(steps, len(instance.vehicles))
    ranked = room * (ranks[1:] - ranks[0]) + np.arange(1, steps + 1)
    stand_in = replace(instance, prices=tuple(ranked / instance.level_energy))
    with suppress(TimeoutError):
        deadline = time.monotonic() + seconds
        if found := cheapest_charging(stand_in, serves, wear=wear, deadline=deadline):
            new = Schedule(instance, found.levels, serves)
            is_as_cheap = new.cost <= old.cost + TOLERANCE * max(1, abs(old.charging_cost))
            if is_as_cheap and _lesser_aims(new) < _lesser_aims(old) and is_valid(new):
                return new
    return old


def _lesser_aims(schedule: Schedule) -> tuple[int, int, int]:
    """Count the unserved trips, the levels sold, and how late the charging is."""
    step_numbers = np.arange(1, schedule.instance.steps + 1)
    sold = -schedule.levels.clip(max=0).sum()
    return schedule.unserved, sold, schedule.levels.sum(axis=0) @ step_numbers
