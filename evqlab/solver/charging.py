"""Charging with the trips fixed: a network flow, so its linear program has a whole solution.

The variables, here and in the MILP, are each vehicle's running totals of levels.

This is a minimum-cost flow (Ahuja, Magnanti and Orlin, 1993). Levels flow from the grid through a
step into a vehicle, and on along its running total. All limits are whole numbers on arcs:

    grid ──(grid limit, price)──▶ step t ──(charger)──▶ vehicle at t ──(battery)──▶ at t + 1
"""

import math
import time

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from evq.errors import InputError
from evq.problem.diagnosis import grid_levels
from evq.problem.instance import TOLERANCE, Instance
from evq.problem.schedule import Schedule
from evqlab.solver._rules import own_levels

Limits = tuple[np.ndarray, np.ndarray]


def trip_steps(instance: Instance) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return two (steps, trips) matrices: when a trip is under way, and what it takes at first."""
    starts = np.array([trip.start for trip in instance.trips], dtype=int)
    ends = np.array([trip.end for trip in instance.trips], dtype=int)
    energies = np.array([trip.energy for trip in instance.trips], dtype=float)
    steps = np.arange(instance.steps)[:, None]
    under_way = sparse.csr_array((starts <= steps) & (steps <= ends), dtype=float)
    return under_way, sparse.csr_array((energies, (starts, range(len(starts)))), under_way.shape)


def batteries(instance: Instance) -> np.ndarray:
    """Return three rows, with each vehicle's initial charge, required charge and capacity."""
    return np.array([[v.initial, v.required, v.capacity] for v in instance.vehicles]).T


def running_limits(instance: Instance, battery: np.ndarray, spent: np.ndarray) -> Limits:
    """Return the least and most levels charged by each step's end, given the energy `spent`.

    Works for one vehicle or many. The rounding uses the constraint check's own tolerance.
    """
    initial, required, capacity = battery[..., None]
    needed = np.concatenate([spent[..., 1:], spent[..., -1:] + required], axis=-1) - initial
    least = np.ceil((needed - TOLERANCE) / instance.level_energy)
    most = np.floor((capacity - initial + spent + TOLERANCE) / instance.level_energy)
    return np.where(spent[..., :1] > initial + TOLERANCE, np.inf, least), most


def cheapest_charging(
    instance: Instance,
    serves: np.ndarray,
    grid: Limits | None = None,
    *,
    wear: float = 0.0,
    deadline: float = math.inf,
) -> Schedule | None:
    """Find the best schedule with these trips, or None. `grid` bounds each step's sum of levels.

    `wear` is an added cost for each level sold. Past the `deadline` it raises `TimeoutError`.
    """
    if (result := _solve_flow(instance, serves, grid, 0.0, wear, deadline)) is None:
        return None
    totals = result.x[: len(serves) * instance.steps].round().reshape(len(serves), -1)
    return Schedule(instance, np.diff(totals, prepend=0), serves)


def grid_tolls(instance: Instance, serves: np.ndarray, deadline: float = math.inf) -> np.ndarray:
    """Price a level of grid capacity at each step. It is high where these trips overload it."""
    fine = 10 * (instance.unserved_cost + dearest_level(instance))
    if (result := _solve_flow(instance, serves, None, fine or 1.0, 0.0, deadline)) is None:
        return np.zeros(instance.steps)
    above, below = result.ineqlin.marginals[-2 * instance.steps :].reshape(2, -1)
    return (below - above) / cost_scale(running_prices(instance))


def _solve_flow(
    instance: Instance,
    serves: np.ndarray,
    grid: Limits | None,
    fine: float,
    wear: float,
    deadline: float,
) -> OptimizeResult | None:
    """Solve the linear program. With a `fine` for each level, the grid limits may be broken."""
    if time.monotonic() > deadline:
        raise TimeoutError
    (under_way, departures), steps = trip_steps(instance), instance.steps
    parked = serves @ under_way.T == 0
    lowest, highest = (
        np.where(parked, levels[:, None], 0).ravel() for levels in own_levels(instance)
    )
    least, most = running_limits(instance, batteries(instance), (serves @ departures.T).cumsum(1))
    if (least > most).any():
        return None
    # The variables: the running totals, each step's excess over the grid, and with wear the sales.
    in_step = sparse.kron(sparse.eye_array(len(serves)), difference(instance))
    load = sparse.kron(np.ones((1, len(serves))), difference(instance))
    excess, (low, high) = -sparse.eye_array(steps), grid or grid_levels(instance)
    sales, may_sell = parked.size if wear else 0, -lowest
    sold, prices = -sparse.eye_array(parked.size, sales), running_prices(instance)
    costs = [np.tile(prices, len(serves)), np.full(steps, fine), np.full(sales, wear)]
    rows = [
        [in_step, None, None],
        [-in_step, None, sold],
        [load, excess, None],
        [-load, excess, None],
    ]
    limits = [highest, np.zeros(sales) if wear else may_sell]
    result = linprog(
        np.concatenate(costs) * cost_scale(prices),
        sparse.block_array(rows),
        np.concatenate([*limits, np.full(steps, high), -np.full(steps, low)]),
        bounds=np.c_[
            np.r_[least.flat, np.zeros(steps + sales)],
            np.r_[most.flat, np.full(steps, np.inf if fine else 0), may_sell[:sales]],
        ],
        method="highs-ds",
        options={"time_limit": max(deadline - time.monotonic(), 0.01)},
    )
    if result.status == 1:
        raise TimeoutError
    return None if is_infeasible(result) else result


def is_infeasible(result: OptimizeResult) -> bool:
    """Tell whether HiGHS proved it. SciPy gives a model that HiGHS rejects the same status."""
    if result.status in (0, 1):
        return False
    if "infeasible" in result.message.partition("(")[0]:  # No program here can be unbounded.
        return True
    raise InputError(f"instance: its numbers are too far apart for the solver {result.message}")


def dearest_level(instance: Instance) -> float:
    """Return the most that one level can cost or earn."""
    return instance.level_energy * max(map(abs, instance.prices))


def difference(instance: Instance) -> sparse.csr_array:
    """Return the matrix that turns running totals into each step's amount."""
    return (sparse.eye_array(instance.steps) - sparse.eye_array(instance.steps, k=-1)).tocsr()


def running_prices(instance: Instance) -> np.ndarray:
    """Return the weights that turn running totals into the cost of charging."""
    return -instance.level_energy * np.diff(instance.prices, append=0)


def cost_scale(costs: np.ndarray) -> float:
    """Return a factor that scales small costs up, since HiGHS's tolerances are absolute."""
    return max(1.0, 100 / (np.abs(costs).max() or 1.0))
