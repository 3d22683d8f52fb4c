from dataclasses import replace

import numpy as np
import pytest
from cases import awkward_instance
from hypothesis import given, settings
from hypothesis import strategies as st
from solver_clock import solver_clock  # noqa: F401

import evq
import evqlab
from evqlab.solver import exact, formulation
from evqlab.solver.formulation import solve_program
from evqlab.solver.improvement import improved
from evqlab.solver.routes import RouteSearch


def depot(**changes):
    fields = {
        "prices": [3, 1, 2],
        "levels": (0, 1),
        "unserved_cost": 10,
        "grid_min": 0,
        "grid_max": 9,
    }
    return evq.Instance(**{**fields, "vehicles": [evq.Vehicle(0, 1, 5)], **changes})


def by_milp_alone(instance):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RouteSearch, "if_affordable", lambda _: None)
        return evqlab.solve_exact(instance)


@pytest.mark.parametrize("solve", [evqlab.solve_exact, by_milp_alone])
@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_agrees_with_enumeration(solve, seed):
    instance = awkward_instance(seed)
    h = evq.encode(instance, "qudit")
    if not h.feasible.any():
        with pytest.raises(evq.InfeasibleError):
            solve(instance)
        return
    schedule = solve(instance)
    assert schedule.optimal
    assert schedule.cost == pytest.approx(h.optimum, abs=1e-6)
    for pooled in (True, False):
        assert solve_program(instance, 10, relaxed=True, pooled=pooled).bound <= h.optimum + 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_both_methods_agree_under_a_tight_grid(seed):
    levels = (0, 1) if seed % 2 else (-1, 0, 1)
    instance = evq.random_instance(
        3, 8, 6, levels, seed, grid_limit=1, capacity=4.5, max_trip_steps=3
    )
    instance = replace(instance, unserved_cost=6)
    routes, milp = evqlab.solve_exact(instance), by_milp_alone(instance)
    assert routes.optimal
    assert routes.cost == pytest.approx(milp.cost, abs=1e-6)


@pytest.mark.parametrize("solve", [evqlab.solve_exact, by_milp_alone])
@pytest.mark.parametrize(("excess", "cost"), [(1e-10, 3), (1e-8, 13), (1e-7, 13)])
def test_a_hair_short_is_short(solve, excess, cost):
    trips = [evq.Trip(2, 2, 1 + excess)]
    schedule = solve(depot(prices=[1, 2, 9], trips=trips, unserved_cost=12))
    assert schedule.optimal
    assert schedule.cost == pytest.approx(cost)


def test_out_of_time_it_returns_a_schedule_and_claims_no_proof():
    instance = evq.random_instance(20, 96, 60, max_trip_steps=12)
    schedule = evqlab.solve_exact(instance, time_limit=1e-3)
    assert schedule.feasible
    assert not schedule.optimal
    assert -np.inf < schedule.bound < schedule.cost < evqlab.charge_on_arrival(instance).cost


@pytest.mark.parametrize("seed", range(20))
def test_the_bound_is_finite_and_true_even_if_highs_finishes_no_relaxation(monkeypatch, seed):
    instance = evq.random_instance(2, 3, 2, seed=seed, grid_limit=2)
    instance = replace(instance, prices=tuple(price - 1 for price in instance.prices))
    nothing = formulation.HighsResult(None, -np.inf, finished=False)
    monkeypatch.setattr(exact, "solve_program", lambda *_, **__: nothing)
    schedule = evqlab.solve_exact(instance, time_limit=1e-9)
    assert schedule.feasible
    assert -np.inf < schedule.bound <= evq.encode(instance, "qudit").optimum + 1e-9


def test_local_improvement_lowers_the_cost_and_stays_feasible():
    start = evqlab.charge_on_arrival(evq.random_instance(8, 24, 20, grid_limit=3, max_trip_steps=4))
    better = improved(start, np.random.default_rng(0), np.inf)
    assert better.feasible
    assert better.cost < start.cost
    assert (better.serves != start.serves).any()


def test_the_baseline_charges_at_once_and_only_what_is_needed():
    vehicles, trips = [evq.Vehicle(0, 1, 5)] * 2, [evq.Trip(2, 2, 1), evq.Trip(2, 2, 0)]
    baseline = evqlab.charge_on_arrival(depot(vehicles=vehicles, trips=trips))
    assert baseline.levels.tolist() == [[1, 1, 0], [1, 0, 0]]
    assert baseline.assignment.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (
            {"vehicles": [evq.Vehicle(28, 40, 60, "van-2")]},
            "van-2 can reach 31 of the 40 kWh it needs",
        ),
        (
            {"vehicles": [evq.Vehicle(0, 2, 5)] * 2, "grid_max": 1},
            "grid can deliver 3 of the 4 kWh",
        ),
        ({"vehicles": [evq.Vehicle(0.5, 2, 2)]}, "too coarse"),
        ({"grid_min": 2}, "grid limits"),
    ],
)
def test_infeasible_says_why(changes, reason):
    with pytest.raises(evq.InfeasibleError, match=reason):
        evqlab.solve_exact(depot(**changes))


def test_oversized_and_bad_input():
    with pytest.raises(evq.InputError, match="the solver's limit"):
        evqlab.solve_exact(evq.random_instance(1000, 1000, 10))
    with pytest.raises(evq.InputError, match="time_limit"):
        evqlab.solve_exact(depot(), time_limit=0)


@pytest.mark.parametrize(
    "call",
    [
        lambda: evqlab.solve_exact("depot.json"),
        lambda: evqlab.solve_exact(depot(), time_limit=np.nan),
        lambda: evqlab.solve_exact(depot(), time_limit="60"),
        lambda: evqlab.solve_exact(depot(), time_limit=True),
        lambda: evqlab.solve_exact(depot(), progress="loud"),
        lambda: evqlab.solve_exact(depot(prices=[1e300, 1, 1])),
        lambda: evqlab.solve_exact(depot(unserved_cost=1e25)),
        lambda: evqlab.solve_exact(depot(trips=[evq.Trip(1, 1, 1e16)])),
        lambda: evqlab.charge_on_arrival(None),
        lambda: evqlab.charge_on_arrival(depot(trips=[evq.Trip(1, 1, 1)]), [[1]]),
        lambda: evqlab.charge_on_arrival(depot(trips=[evq.Trip(1, 1, 1)]), []),
    ],
)
def test_senseless_arguments(call):
    with pytest.raises(evq.InputError):
        call()


def test_a_model_that_highs_rejects_is_no_proof():
    """`solve_program` has no size check before it, so HiGHS itself meets the number."""
    with pytest.raises(evq.InputError, match="too far apart"):
        solve_program(depot(trips=[evq.Trip(1, 1, 1e16)]), 5)
    assert solve_program(depot(vehicles=[evq.Vehicle(0, 4, 5)]), 5).bound == np.inf


@pytest.mark.parametrize("size", [(3, 8, 6), (12, 12, 30)], ids=["routes", "milp"])
def test_no_program_is_given_more_than_the_time_left(solver_clock, size):  # noqa: F811
    solver_clock.tick, solver_clock.milps_time_out = 0.01, True
    instance = evq.random_instance(*size, (0, 1), grid_limit=size[0] // 3, max_trip_steps=3)
    assert evqlab.solve_exact(instance, time_limit=1).feasible
    assert len(solver_clock.ends) > 3
    assert max(*solver_clock.ends, solver_clock.now) < 1 + exact.GRACE_SECONDS + 0.1
