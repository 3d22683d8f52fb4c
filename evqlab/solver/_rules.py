"""What a depot adds to the paper's constraints: a vehicle's power, and a trip's vehicle.

Each is a field of its vehicle or trip, so it survives when the solver cuts out a few of them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from evq.errors import finite, instance_of, sequence
from evq.problem.diagnosis import evident_obstacles
from evq.problem.instance import TOLERANCE, Instance, Trip, Vehicle
from evq.problem.schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class RatedVehicle(Vehicle):
    """A `Vehicle` with a limit on its power.

    Attributes:
        initial: Its charge at the start.
        required: The least charge that it must end with.
        capacity: The size of its battery.
        name: What tables, messages and a `TiedTrip` call it.
        power: The most at which it charges or sells, in the unit of the instance's `level_power`.
    """

    power: float


@dataclass(frozen=True, kw_only=True)
class TiedTrip(Trip):
    """A `Trip` that only certain vehicles may serve.

    Attributes:
        start: Its first step, counted from 0.
        end: Its last step, which may be the first.
        energy: What it takes from the battery, all on departure.
        name: What tables and messages call it.
        vehicles: The names of those that may serve it. There may be none.
    """

    vehicles: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class DepotInstance(Instance):
    """An instance that may hold rated vehicles and tied trips.

    The solver and the baseline obey them. The core sees only the paper's model, without them.

    Attributes:
        vehicles: Each is a `Vehicle` or a `RatedVehicle`.
        trips: Each is a `Trip` or a `TiedTrip`.
        prices, levels, level_power, step_duration, unserved_cost, grid_min, grid_max: As in
            `Instance`.
    """

    def __post_init__(self) -> None:
        vehicles, trips = sequence("vehicles", self.vehicles), sequence("trips", self.trips)
        self._set(vehicles=vehicles, trips=trips)
        super().__post_init__()  # It checks them, and leaves plain vehicles and trips.
        self._set(
            vehicles=tuple(map(_with_power_of, vehicles, self.vehicles)),
            trips=tuple(map(_with_vehicles_of, trips, self.trips)),
        )

    def _set(self, **fields: tuple) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)


def _with_power_of(given: Vehicle, checked: Vehicle) -> Vehicle:
    if not isinstance(given, RatedVehicle):
        return checked
    return RatedVehicle(**vars(checked), power=finite("power", given.power, low=0))


def _with_vehicles_of(given: Trip, checked: Trip) -> Trip:
    if not isinstance(given, TiedTrip):
        return checked
    names = [instance_of("vehicles", name, str) for name in sequence("vehicles", given.vehicles)]
    return TiedTrip(**vars(checked), vehicles=tuple(names))


def own_levels(instance: Instance) -> tuple[np.ndarray, np.ndarray]:
    """Find the charger levels that lie within each vehicle's power.

    Args:
        instance: The fleet.

    Returns:
        The lowest and the highest level, as two arrays with an entry for each vehicle.
    """
    powers = np.array([getattr(vehicle, "power", math.inf) for vehicle in instance.vehicles])
    fitting = np.floor((powers + TOLERANCE) / instance.level_power)
    lowest = np.maximum(instance.levels[0], -fitting)
    highest = np.minimum(instance.levels[-1], fitting)
    return lowest.astype(int), highest.astype(int)


def may_serve(instance: Instance) -> np.ndarray:
    """Find which vehicle is allowed to serve which trip.

    Args:
        instance: The fleet.

    Returns:
        Truth values by vehicle (row) and trip (column). Only a `TiedTrip` has any that are false.
    """
    allowed = np.ones((len(instance.vehicles), len(instance.trips)), bool)
    for i, trip in enumerate(instance.trips):
        if isinstance(trip, TiedTrip):
            names = set(trip.vehicles)
            allowed[:, i] = [vehicle.name in names for vehicle in instance.vehicles]
    return allowed


def is_valid(schedule: Schedule) -> bool:
    """Tell whether a schedule keeps the paper's constraints and the depot's two."""
    lowest, highest = own_levels(schedule.instance)
    within_power = ((lowest <= schedule.levels.T) & (highest >= schedule.levels.T)).all()
    is_allowed = may_serve(schedule.instance)[schedule.serves].all()
    return bool(within_power and is_allowed and schedule.feasible)


def evident_refusal(instance: Instance) -> str | None:
    """Say why no schedule exists, if that can be seen without a search.

    Args:
        instance: The fleet.

    Returns:
        The reason, or None. None does not prove that a schedule exists.
    """
    too_slow = []
    for n, level in enumerate(own_levels(instance)[1]):
        if level < instance.levels[-1]:
            vehicle = replace(instance.vehicles[n], name=instance.vehicle_name(n))
            alone = replace(
                instance,
                vehicles=(vehicle,),
                trips=(),
                levels=tuple(range(level + 1)),
                grid_min=0,
                grid_max=level * instance.level_power,
            )
            too_slow += evident_obstacles(alone)
    reasons = too_slow or evident_obstacles(instance)
    return "no feasible schedule exists: " + "; ".join(reasons) if reasons else None
