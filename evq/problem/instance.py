"""A fleet, its trips and the prices over a horizon of equal steps."""

from dataclasses import dataclass
from typing import Any

from evq.errors import InputError, finite, instance_of, one_of, positive, sequence, whole

__all__ = [
    "TOLERANCE",
    "Instance",
    "Trip",
    "Vehicle",
    "checked_instance",
    "checked_levels",
    "checked_vehicle",
    "overlap",
]

TOLERANCE = 1e-9
"""A constraint counts as broken, and a cost as different, only beyond this."""


@dataclass(frozen=True)
class Vehicle:
    """An electric vehicle, described by its battery.

    Attributes:
        initial: Its charge at the start.
        required: The least charge that it must end with.
        capacity: The size of its battery.
        name: What tables and messages call it; by default "vehicle 1" and so on.
    """

    initial: float
    required: float
    capacity: float
    name: str | None = None


@dataclass(frozen=True)
class Trip:
    """A trip that one vehicle may serve, and during which it cannot charge.

    Attributes:
        start: Its first step, counted from 0.
        end: Its last step, which may be the first.
        energy: What it takes from the battery, all on departure.
        name: What tables and messages call it; by default "trip 1" and so on.
    """

    start: int
    end: int
    energy: float
    name: str | None = None


@dataclass(frozen=True, kw_only=True)
class Instance:
    """A fleet, its trips and the prices of its day. docs/model.md gives the constraints.

    Attributes:
        prices: The price of energy in each step. There are as many steps as prices.
        levels: The settings of a charger: consecutive integers that include 0. Negative ones sell.
        level_power: The power of one level.
        step_duration: The length of a step.
        unserved_cost: What each trip without a vehicle costs.
        grid_min: The least total power of the fleet in a step. Below 0 it may feed in.
        grid_max: The greatest total power.
        vehicles: One or more of `Vehicle`.
        trips: Any number of `Trip`.

    Examples:
        >>> fleet = Instance(
        ...     prices=(3, 1), levels=(0, 1), unserved_cost=5, grid_min=0, grid_max=1,
        ...     vehicles=(Vehicle(0, 1, 5, "van"),), trips=(Trip(0, 0, 0.5),),
        ... )
        >>> fleet.steps, fleet.vehicle_name(0), fleet.trip_name(0)
        (2, 'van', 'trip 1')
    """

    prices: tuple[float, ...]
    levels: tuple[int, ...]
    level_power: float = 1.0
    step_duration: float = 1.0
    unserved_cost: float
    grid_min: float
    grid_max: float
    vehicles: tuple[Vehicle, ...]
    trips: tuple[Trip, ...] = ()

    def __post_init__(self) -> None:
        prices = sequence("prices", self.prices)
        vehicles = sequence("vehicles", self.vehicles)
        trips = sequence("trips", self.trips)
        for field, items in (("prices", prices), ("vehicles", vehicles)):
            if not items:
                raise InputError(f"{field}: must not be empty")
        grid_min = finite("grid_min", self.grid_min)
        checked = {
            "prices": tuple(finite(f"prices[{t}]", price) for t, price in enumerate(prices)),
            "levels": checked_levels(self.levels),
            "level_power": positive("level_power", self.level_power),
            "step_duration": positive("step_duration", self.step_duration),
            "unserved_cost": finite("unserved_cost", self.unserved_cost, low=0),
            "grid_min": grid_min,
            "grid_max": finite("grid_max", self.grid_max, low=grid_min),
            "vehicles": tuple(
                checked_vehicle(f"vehicles[{n}].", vehicle) for n, vehicle in enumerate(vehicles)
            ),
            "trips": tuple(
                _checked_trip(f"trips[{i}].", trip, len(prices)) for i, trip in enumerate(trips)
            ),
        }
        for field, value in checked.items():
            object.__setattr__(self, field, value)
        positive("level_power × step_duration", self.level_energy)

    @property
    def steps(self) -> int:
        """The number of time steps."""
        return len(self.prices)

    @property
    def level_energy(self) -> float:
        """What one level adds to a battery in one step."""
        return self.level_power * self.step_duration

    def vehicle_name(self, n: int) -> str:
        """Name a vehicle.

        Args:
            n: Its position, from 0.

        Returns:
            Its name, or "vehicle 1" for the first if it has none.
        """
        return self.vehicles[n].name or f"vehicle {n + 1}"

    def trip_name(self, i: int) -> str:
        """Name a trip.

        Args:
            i: Its position, from 0.

        Returns:
            Its name, or "trip 1" for the first if it has none.
        """
        return self.trips[i].name or f"trip {i + 1}"

    def vehicle_position(self, vehicle: str | int) -> int:
        """Find a vehicle.

        Args:
            vehicle: Its name, or its position.

        Returns:
            Its position in `vehicles`, from 0.
        """
        names = [self.vehicle_name(n) for n in range(len(self.vehicles))]
        return _position("vehicle", vehicle, names)

    def trip_position(self, trip: str | int) -> int:
        """Find a trip.

        Args:
            trip: Its name, or its position.

        Returns:
            Its position in `trips`, from 0.
        """
        return _position("trip", trip, [self.trip_name(i) for i in range(len(self.trips))])


def checked_instance(instance: Any, field: str = "instance") -> Instance:
    """Return `instance` if it is a fleet. An extended Hamiltonian is told why it will not do."""
    if getattr(instance, "added", None):
        raise InputError(
            f"{field}: this works from the fleet alone, and cannot obey the costs or constraints "
            "that `extended` added; h.optimum, run_qaoa and to_gates do"
        )
    return instance_of(field, instance, Instance)


def _position(field: str, wanted: str | int, names: list[str]) -> int:
    if not names:
        raise InputError(f"{field}: this fleet has none")
    if not isinstance(wanted, str):
        return whole(field, wanted, low=0, high=len(names) - 1)
    if names.count(one_of(field, wanted, names)) > 1:
        raise InputError(f"{field}: several are called {wanted!r}; give its position, from 0")
    return names.index(wanted)


def overlap(first: Trip, second: Trip) -> bool:
    """Say whether two trips share a step."""
    return first.start <= second.end and second.start <= first.end


def checked_vehicle(where: str, vehicle: Any) -> Vehicle:
    """Return the vehicle with plain floats. `where` opens any error message."""
    if not isinstance(vehicle, Vehicle):
        raise InputError(f"{where.rstrip('.')}: must be a Vehicle, got {vehicle!r}")
    capacity = finite(f"{where}capacity", vehicle.capacity, low=0)
    initial = finite(f"{where}initial", vehicle.initial, low=0)
    if initial > capacity:
        raise InputError(f"{where}initial: {initial:g} is above the capacity of {capacity:g}")
    required = finite(f"{where}required", vehicle.required, low=0)
    return Vehicle(initial, required, capacity, _checked_name(where, vehicle.name))


def _checked_trip(where: str, trip: Any, steps: int) -> Trip:
    if not isinstance(trip, Trip):
        raise InputError(f"{where.rstrip('.')}: must be a Trip, got {trip!r}")
    start, end = whole(f"{where}start", trip.start), whole(f"{where}end", trip.end)
    for field, step in (("start", start), ("end", end)):
        if not 0 <= step < steps:
            raise InputError(f"{where}{field}: step {step} is outside the horizon 0 to {steps - 1}")
    if end < start:
        raise InputError(f"{where}end: step {end} is before the start, step {start}")
    energy = finite(f"{where}energy", trip.energy, low=0)
    return Trip(start, end, energy, _checked_name(where, trip.name))


def _checked_name(where: str, name: Any) -> str | None:
    if name is not None and not isinstance(name, str):
        raise InputError(f"{where}name: must be text, got {name!r}")
    return name


def checked_levels(levels: Any) -> tuple[int, ...]:
    """Return a charger's settings as a tuple of ints."""
    levels = tuple(whole("levels", level) for level in sequence("levels", levels))
    if 0 not in levels or levels != tuple(range(levels[0], levels[0] + len(levels))):
        raise InputError(f"levels: must be consecutive integers that include 0, got {levels}")
    return levels
