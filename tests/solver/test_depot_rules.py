"""The solver with a vehicle's own power and a trip's own vehicle, against enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solver_clock import solver_clock  # noqa: F401

import evq
from evqlab import solver
from evqlab.solver import routes
from evqlab.solver.improvement import improved
from evqlab.solver.routes import RouteSearch


def tiny_depot(seed):
    """Prices often repeat, so that many plans are equally cheap."""
    rng, names = np.random.default_rng(seed), ["a", "b"]
    levels, steps = [((0, 1, 2), 3), ((0, 1), 4), ((-1, 0, 1), 3), ((-2, -1, 0, 1, 2), 2)][seed % 4]
    vehicles = [
        solver.RatedVehicle(
            *rng.integers(0, 6, 2) / 2, 3.5, name, power=rng.choice([0.5, 1.2, 1.2, 2])
        )
        for name in names
    ]
    trips = []
    for start in rng.integers(steps, size=rng.integers(4)):
        plain = evq.Trip(start, min(steps - 1, start + rng.integers(2)), rng.integers(4) / 2)
        own = [name for name in names if rng.random() < 0.6]
        trips.append(solver.TiedTrip(**vars(plain), vehicles=own) if rng.random() < 0.6 else plain)
    return solver.DepotInstance(
        prices=rng.choice([-1, 0, 1, 1, 1, 2], steps),
        levels=levels,
        unserved_cost=rng.choice([1.25, 20]),
        grid_min=-rng.integers(3),
        grid_max=rng.integers(1, 5),
        vehicles=vehicles,
        trips=trips,
    )


def days_of(instance, vehicle, trips):
    """Yield each row of levels with which the vehicle gets through these trips."""
    if any(vehicle.name not in getattr(trip, "vehicles", [vehicle.name]) for trip in trips):
        return
    usable = [level for level in instance.levels if abs(level) <= vehicle.power]
    for row in product(usable, repeat=instance.steps):
        charge, is_possible = vehicle.initial, True
        for t, level in enumerate(row):
            away = sum(trip.start <= t <= trip.end for trip in trips)
            charge -= sum(trip.energy for trip in trips if trip.start == t)
            is_possible &= charge >= 0 and (away == 0 or (away == 1 and level == 0))
            charge += level
            is_possible &= charge <= vehicle.capacity
        if is_possible and charge >= vehicle.required:
            yield row


def all_plans(instance):
    """For each allowed assignment and levels: cost, unserved trips, levels sold and lateness."""
    plans = {}
    for assignment in product(range(3), repeat=len(instance.trips)):
        pairs = list(zip(instance.trips, assignment, strict=True))
        own = [[trip for trip, q in pairs if q == n] for n in (1, 2)]
        for rows in product(*map(days_of, [instance] * 2, instance.vehicles, own)):
            loads, unserved = [a + b for a, b in zip(*rows, strict=True)], assignment.count(0)
            if instance.grid_min <= min(loads) and max(loads) <= instance.grid_max:
                cost = np.dot(loads, instance.prices) + unserved * instance.unserved_cost
                sold = -sum(min(0, level) for row in rows for level in row)
                lateness = sum(t * load for t, load in enumerate(loads, 1))
                plans[assignment, rows] = cost, unserved, sold, lateness
    return plans


def key_of(schedule):
    return tuple(schedule.assignment), tuple(map(tuple, schedule.levels))


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_agrees_with_enumeration(seed):
    if not (plans := all_plans(instance := tiny_depot(seed))):
        with pytest.raises(evq.InfeasibleError):
            solver.solve_exact(instance)
        return
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RouteSearch, "if_affordable", lambda _: None)
        by_milp = solver.solve_exact(instance)
    best, earliest = min(plans.values()), solver.charge_earliest(solver.solve_exact(instance))
    for schedule in (by_milp, earliest):
        assert schedule.optimal
        assert plans[key_of(schedule)][0] == best[0]
    found = plans[key_of(earliest)]
    assert found == min(aims for key, aims in plans.items() if key[0] == key_of(earliest)[0])
    if instance.levels[0] == 0:  # With selling, other assignments are searched only in part.
        assert found == best
    if baseline := solver.charge_on_arrival(instance):
        assert key_of(baseline) in plans


def test_local_improvement_keeps_the_rules():
    plain = evq.random_instance(6, 12, 18, (0, 1, 2), grid_limit=5, max_trip_steps=2)
    named = [replace(vehicle, name=str(n)) for n, vehicle in enumerate(plain.vehicles)]
    slow = [solver.RatedVehicle(**vars(v), power=plain.level_power) for v in named[:3]]
    tied = [solver.TiedTrip(**vars(trip), vehicles=["0", "5"]) for trip in plain.trips[:9]]
    rules = {"vehicles": [*slow, *named[3:]], "trips": [*tied, *plain.trips[9:]]}
    start = solver.charge_on_arrival(solver.DepotInstance(**vars(plain) | rules))
    better = improved(start, np.random.default_rng(0), np.inf)
    assert better.cost < start.cost
    assert better.levels[:3].max() == 1
    assert set(better.assignment[:9]) - {0} == {1, 6}


@pytest.mark.parametrize(("low", "high"), [(0, 9), (0, 10), (-5, 5), (-12, 3), (0, 40)])
def test_the_sliding_minimum_is_the_minimum_over_levels(low, high):
    rng = np.random.default_rng(0)
    costs = np.where(rng.random((30, 4)) < 0.7, np.inf, rng.normal(0, 5, (30, 4)))
    slow, fast = costs.copy(), costs.copy()
    routes._level_by_level(slow, costs, -0.3, low, high)
    routes._by_window(fast, costs, -0.3, low, high)
    assert fast == pytest.approx(slow)
