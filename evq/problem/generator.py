"""Draw random fleets: the paper's, and busy ones in which more schedules are worth a look."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from evq.errors import InputError, finite, one_of, whole
from evq.problem.instance import Instance, Trip, Vehicle, checked_levels

__all__ = ["MAX_COUNT", "Seed", "busy_instance", "random_generator", "random_instance"]

Seed = int | Sequence[int] | np.random.Generator | None
MAX_COUNT = 100_000


def random_generator(seed: Seed) -> np.random.Generator:
    """Make a NumPy generator from a whole number, a list of them, a generator, or None for any."""
    if isinstance(seed, np.random.Generator):
        return seed
    if not isinstance(seed, bool | str):
        with suppress(TypeError, ValueError):
            return np.random.default_rng(seed)
    raise InputError(f"seed: must be a whole number from 0 up, got {seed!r}")


def random_instance(
    vehicles: int,
    steps: int,
    trips: int,
    levels: Sequence[int] = (-1, 0, 1),
    seed: Seed = 0,
    *,
    demands: str = "continuous",
    trip_times: str = "any",
    initial: float = 2.0,
    capacity: float = 10.0,
    grid_limit: float = 10.0,
    unserved_cost: float = 3.0,
    max_trip_steps: int = 1,
) -> Instance:
    """Draw a fleet as the paper does.

    Prices come from U(0.3, 4), and each trip's energy and vehicle's demand from U(0, 2). With one
    `seed`, each option changes only what it names, and more trips extend the same instance, so
    comparisons are paired.

    Args:
        vehicles: How many vehicles there are.
        steps: How many time steps there are.
        trips: How many trips there are.
        levels: The settings of a charger: consecutive integers that include 0. Negative ones sell.
        seed: Decides every draw.
        demands: "continuous", or "whole" to draw energies and demands from {0, 1}.
        trip_times: "any", or "ends" to start trips at the first or last step only.
        initial: What each battery holds at the start.
        capacity: The size of each battery.
        grid_limit: The most power that the fleet may draw or feed in.
        unserved_cost: What a trip without a vehicle costs.
        max_trip_steps: The most steps that a trip lasts.

    Returns:
        The fleet. It may have no feasible schedule.

    Examples:
        >>> instance = random_instance(3, 2, 2, seed=0)
        >>> len(instance.vehicles), instance.steps, len(instance.trips)
        (3, 2, 2)
        >>> random_instance(3, 2, 4, seed=0).trips[:2] == instance.trips
        True
    """
    vehicles = whole("vehicles", vehicles, low=1, high=MAX_COUNT)
    steps = whole("steps", steps, low=1, high=MAX_COUNT)
    trips = whole("trips", trips, low=0, high=MAX_COUNT)
    max_trip_steps = whole("max_trip_steps", max_trip_steps, low=1, high=MAX_COUNT)
    initial = finite("initial", initial, low=0)
    grid_limit = finite("grid_limit", grid_limit, low=0)
    is_whole = one_of("demands", demands, ("continuous", "whole")) == "whole"
    at_ends = one_of("trip_times", trip_times, ("any", "ends")) == "ends"

    def demand(draw: float) -> float:
        return int(2 * draw) if is_whole else 2 * draw

    def trip(time: float, energy: float, length: float) -> Trip:
        start = int(2 * time) * (steps - 1) if at_ends else int(time * steps)
        return Trip(start, min(start + int(length * max_trip_steps), steps - 1), demand(energy))

    rng = random_generator(seed)
    prices = tuple(0.3 + 3.7 * rng.random(steps))
    fleet = tuple(Vehicle(initial, initial + demand(u), capacity) for u in rng.random(vehicles))
    return Instance(
        prices=prices,
        levels=checked_levels(levels),
        unserved_cost=unserved_cost,
        grid_min=-grid_limit,
        grid_max=grid_limit,
        vehicles=fleet,
        trips=tuple(trip(*draws) for draws in rng.random((trips, 3))),
    )


def busy_instance(
    vehicles: int,
    steps: int,
    trips: int,
    seed: Seed = 0,
    *,
    demands: str = "continuous",
    trip_times: str = "any",
    initial: float = 2.0,
    levels: Sequence[int] = (-1, 0, 1),
) -> Instance:
    """Draw a fleet with two-way charging in which serving trips and selling energy both pay.

    In the paper's fleets most vehicles need every step for charging, so there is little to choose.
    Here a vehicle's demand comes from U(−2, 1), so many have charge to spare. A trip takes one step
    and an energy from U(0, 1), and costs 6 if it is not served. Prices and batteries are the
    paper's, and the grid never binds.

    Args:
        vehicles: How many vehicles there are.
        steps: How many time steps there are.
        trips: How many trips there are.
        seed: Decides every draw. With one seed, more vehicles extend the same fleet.
        demands: "continuous", or "whole" to round demands and trip energies to whole numbers.
        trip_times: "any", or "ends" to start trips at the first or last step only.
        initial: What each battery holds at the start, up to 9 of its 10.
        levels: The settings of a charger. They change no draw.

    Returns:
        The fleet. If its `levels` include 1 it is feasible, since one step of charging meets any
        demand.

    Examples:
        >>> busy_instance(50, 2, 2).vehicles[:3] == busy_instance(3, 2, 2).vehicles
        True
    """
    vehicles = whole("vehicles", vehicles, low=1, high=MAX_COUNT)
    steps = whole("steps", steps, low=1, high=MAX_COUNT)
    trips = whole("trips", trips, low=0, high=MAX_COUNT)
    initial = finite("initial", initial, low=0, high=9)
    levels = checked_levels(levels)
    rng = random_generator(seed)
    # Not rng.uniform: on Apple silicon it rounds once where others round twice.
    prices = 0.3 + 3.7 * rng.random(steps)
    starts, energies = rng.integers(steps, size=trips), rng.random(trips)
    needs = -2 + 3 * rng.random(vehicles)
    if one_of("demands", demands, ("continuous", "whole")) == "whole":
        needs, energies = needs.round(), energies.round()
    if one_of("trip_times", trip_times, ("any", "ends")) == "ends":
        starts = np.where(2 * starts < steps, 0, steps - 1)
    return Instance(
        prices=tuple(prices),
        levels=levels,
        unserved_cost=6.0,
        grid_min=vehicles * levels[0],
        grid_max=vehicles * levels[-1],
        vehicles=tuple(Vehicle(initial, max(0.0, initial + need), 10.0) for need in needs),
        trips=tuple(Trip(t, t, energy) for t, energy in zip(starts, energies, strict=True)),
    )
