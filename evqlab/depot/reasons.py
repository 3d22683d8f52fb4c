"""Why a schedule leaves a trip unserved."""

from enum import Enum

import numpy as np
import pandas as pd

from evq.errors import InputError, instance_of
from evq.problem.diagnosis import grid_levels
from evq.problem.instance import TOLERANCE, Trip
from evq.problem.schedule import Schedule
from evqlab.depot._fleet import Fleet
from evqlab.solver import may_serve, own_levels


class _Obstacle(Enum):
    """What keeps a trip from being served, in the order in which they are tried."""

    NO_VEHICLE = "no vehicle may drive it"
    RANGE = "too little range"
    BUSY = "no free vehicle"
    LEVELS = "too little range when charged in whole levels; more levels may serve it"
    TIME = "no time to charge"
    GRID = "no grid capacity to charge"
    COST = "dearer than unserved_cost"
    SEARCH = "not placed within time_limit"


def why_unserved(schedule: Schedule, trip: Trip) -> str:
    """Name the first obstacle that no vehicle gets past, if each keeps its other trips."""
    trips = instance_of("schedule", schedule, Schedule).instance.trips
    if instance_of("trip", trip, Trip) not in trips:
        raise InputError("trip: it is not one of the schedule's")
    return _obstacle(schedule, trips.index(trip)).value


def reason_on_the_clock(fleet: Fleet, schedule: Schedule, i: int) -> str:
    """Explain in the terms of the fleet's tables why trip `i` is unserved."""
    obstacle, trip = _obstacle(schedule, i), fleet.trips.iloc[i]
    reason, asked = obstacle.value, trip.get("asks_for")
    if obstacle in (_Obstacle.BUSY, _Obstacle.TIME) and _fits_on_the_clock(fleet, schedule, i):
        reason += " in whole steps; a shorter step may serve it"
    if asked is None and obstacle is _Obstacle.NO_VEHICLE:
        return "every vehicle is short of its target, and charges instead"
    if asked is None:
        return reason
    if not trip.vehicles:
        return f"its vehicle {asked!r} is unknown: it is not in the table of vehicles"
    if set(trip.vehicles) <= set(fleet.out_of_service):
        return f"its vehicle {asked!r} is out of service"
    if set(trip.vehicles) <= {*fleet.short, *fleet.out_of_service}:
        return f"its vehicle {asked!r} is short of its target, and charges instead"
    return f"only {asked!r} may drive it: {reason}"


def why_outside(fleet: Fleet, start: pd.Timestamp) -> str:
    """Explain why a trip that begins at `start` is not within the fleet's horizon."""
    begin, end = fleet.edges[[0, -1]]
    if start < begin:
        return f"it starts before the plan begins, at {begin:%F %R}"
    verb = "returns" if start < end else "starts"
    return f"it {verb} after the plan ends, at {end:%F %R}"


def _obstacle(schedule: Schedule, i: int) -> _Obstacle:
    instance, trip = schedule.instance, schedule.instance.trips[i]
    level = instance.level_energy
    capacity = np.array([vehicle.capacity for vehicle in instance.vehicles])
    away, spent = np.zeros(schedule.levels.shape, bool), np.zeros(schedule.levels.shape)
    for n, k in np.argwhere(schedule.serves):
        other = instance.trips[k]
        away[n, other.start : other.end + 1] = True
        spent[n, other.start] += other.energy

    able = may_serve(instance)[:, i]
    if not able.any():
        return _Obstacle.NO_VEHICLE
    able &= capacity >= trip.energy - TOLERANCE
    if not able.any():
        return _Obstacle.RANGE
    able &= ~away[:, trip.start : trip.end + 1].any(axis=1)
    if not able.any():
        return _Obstacle.BUSY
    fullest = capacity - (capacity - schedule.charge[:, trip.start] + TOLERANCE) % level
    able &= fullest >= trip.energy - 2 * TOLERANCE
    if not able.any():
        return _Obstacle.LEVELS
    away[:, trip.start : trip.end + 1] = True
    spent[:, trip.start] += trip.energy
    fastest = np.where(away, 0, own_levels(instance)[1][:, None])
    if not (able & _keeps_up(schedule, spent, fastest)).any():
        return _Obstacle.TIME
    spare = grid_levels(instance)[1] - schedule.levels.sum(axis=0) + schedule.levels
    if not (able & _keeps_up(schedule, spent, np.minimum(fastest, spare))).any():
        return _Obstacle.GRID
    return _Obstacle.COST if schedule.optimal else _Obstacle.SEARCH


def _fits_on_the_clock(fleet: Fleet, schedule: Schedule, i: int) -> bool:
    """Tell whether a vehicle could add trip `i`, if trips were not rounded to whole steps."""
    instance, trips, edges = schedule.instance, fleet.trips, fleet.edges
    powers = instance.level_power * own_levels(instance)[1].clip(max=grid_levels(instance)[1])
    for n in np.flatnonzero(may_serve(instance)[:, i]):
        vehicle = instance.vehicles[n]
        route = trips.iloc[[*np.flatnonzero(schedule.serves[n]), i]].sort_values(["start", "end"])
        charge, back = vehicle.initial, edges[0]
        last = (edges[-1], edges[-1], vehicle.required)
        for start, end, energy in [*zip(route.start, route.end, route.energy, strict=True), last]:
            parked, back = (start - back) / pd.Timedelta(hours=1), end
            charge = min(vehicle.capacity, charge + powers[n] * parked) - energy
            if parked < 0 or charge < -TOLERANCE:
                break
        else:
            return True
    return False


def _keeps_up(schedule: Schedule, spent: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Tell for each vehicle whether charging all `allowed` levels that fit meets its needs."""
    level, vehicles = schedule.instance.level_energy, schedule.instance.vehicles
    charge, required, capacity = np.array([[v.initial, v.required, v.capacity] for v in vehicles]).T
    never_empty = np.ones(len(vehicles), bool)
    for leaving, most in zip(spent.T, allowed.T, strict=True):
        charge = charge - leaving
        never_empty &= charge >= -TOLERANCE
        charge = charge + level * np.minimum(most, (capacity - charge + TOLERANCE) // level)
    return never_empty & (charge >= required - TOLERANCE)
