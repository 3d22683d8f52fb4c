"""The baseline that a depot runs without planning."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evq.errors import InputError, sequence, whole
from evq.problem.diagnosis import grid_levels
from evq.problem.instance import Instance
from evq.problem.schedule import Schedule
from evqlab.solver._rules import is_valid, may_serve, own_levels
from evqlab.solver.charging import batteries, cheapest_charging, running_limits
from evqlab.solver.limits import checked_size


def charge_on_arrival(
    instance: Instance, candidates: Sequence[Sequence[int]] | None = None
) -> Schedule | None:
    """Assign trips first come, first served, and charge at once.

    In order of departure, each trip takes the first vehicle that can still meet every limit. Trips
    that are tied to certain vehicles are placed before the others. A vehicle charges only what its
    day needs, not until it is full, so a comparison with the optimum is not inflated by energy left
    over.

    Args:
        instance: The fleet.
        candidates: For each trip, the positions of the vehicles to try, in order. By default all.

    Returns:
        A feasible schedule, or None if this way finds none.

    Examples:
        >>> from evq import busy_instance
        >>> charge_on_arrival(busy_instance(3, 4, 2)).feasible
        True
    """
    checked_size(instance)
    if candidates is not None:
        last = len(instance.vehicles) - 1
        candidates = [
            [whole("candidates", n, low=0, high=last) for n in sequence("candidates", ranked)]
            for ranked in sequence("candidates", candidates)
        ]
        if len(candidates) != len(instance.trips):
            raise InputError(f"candidates: needs a list for each of {len(instance.trips)} trips")
    levels = early_levels(instance)
    return None if levels is None else first_come(instance, levels, candidates)


def early_levels(instance: Instance, deadline: float = math.inf) -> np.ndarray | None:
    """Charge what the vehicles need if there are no trips, as early as the grid allows."""
    no_trips = np.zeros((len(instance.vehicles), len(instance.trips)), bool)
    prices, buying = range(1, instance.steps + 1), range(instance.levels[-1] + 1)
    early = replace(instance, prices=tuple(prices), levels=tuple(buying))
    schedule = cheapest_charging(early, no_trips, deadline=deadline)
    return None if schedule is None else schedule.levels


def spread_levels(instance: Instance) -> np.ndarray:
    """Deal the same needs round the steps in turn. It is instant, and loads the grid evenly."""
    no_trips = np.zeros((len(instance.vehicles), instance.steps))
    needs = running_limits(instance, batteries(instance), no_trips)[0][:, -1].clip(0)
    dealt = np.ceil(
        (np.r_[0, needs.cumsum()][:, None] - np.arange(instance.steps)) / instance.steps
    )
    return np.diff(dealt, axis=0).clip(0, own_levels(instance)[1][:, None]).astype(int)


def first_come(
    instance: Instance,
    without_trips: np.ndarray,
    candidates: Sequence[Sequence[int]] | None = None,
    deadline: float = math.inf,
) -> Schedule | None:
    """Add trips to the levels `without_trips`, in order of departure, until the `deadline`."""
    vehicles, steps, fastest = len(instance.vehicles), instance.steps, own_levels(instance)[1]
    serves = np.zeros((vehicles, len(instance.trips)), bool)
    levels, battery = without_trips.copy(), batteries(instance)
    headroom = grid_levels(instance)[1] - levels.sum(axis=0)
    parked, spent = np.ones((vehicles, steps), bool), np.zeros((vehicles, steps))
    allowed = may_serve(instance)
    is_untied = [drivers.all() for drivers in allowed.T]
    order = sorted(
        range(len(instance.trips)), key=lambda i: (is_untied[i], instance.trips[i].start)
    )
    for i in order:
        trip = instance.trips[i]
        if time.monotonic() > deadline:
            break
        away = slice(trip.start, trip.end + 1)
        for n in range(vehicles) if candidates is None else candidates[i]:
            if not (allowed[n, i] and parked[n, away].all()):
                continue
            room = np.where(parked[n], np.minimum(fastest[n], headroom + levels[n]), 0)
            room[away] = 0
            with_trip = spent[n].copy()
            with_trip[trip.start :] += trip.energy
            least, most = running_limits(instance, battery[:, n], with_trip)
            ceiling, flat_out = np.minimum(most, max(0, least.max())), room.cumsum()
            charged = flat_out + np.minimum.accumulate(np.minimum(0, ceiling - flat_out))
            if (charged >= least).all():
                plan = np.diff(charged, prepend=0).astype(int)
                headroom += levels[n] - plan
                levels[n], spent[n], parked[n, away], serves[n, i] = plan, with_trip, False, True
                break
    schedule = Schedule(instance, levels, serves)
    return schedule if is_valid(schedule) else None
