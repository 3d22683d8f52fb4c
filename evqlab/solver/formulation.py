"""The model as a mixed-integer linear program (MILP), for HiGHS.

The constraints are those of the paper (arXiv:2605.10255), as docs/model.md states them. HiGHS
solves the program by branch and bound (Land and Doig, 1960) with cutting planes.

Each vehicle has a block of variables, all counted in levels:

    charged[t]  taken from the grid up to step t, net; so "how much in all" is one integer
    spent[t]    taken by trips up to step t
    served[i]   1 if it serves trip i
    sold[t]     given back in step t; present only when selling is to be discouraged

For example, a van with 2 levels on board charges one more in step 0, and in step 1 leaves on a trip
that takes 3. Then charged = (1, 1), spent = (0, 3) and served = (1,). Its battery holds 2 + charged
− spent = (3, 0), so each limit on it is one linear constraint.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from evq.problem.diagnosis import grid_levels
from evq.problem.instance import Instance
from evqlab.solver._rules import may_serve, own_levels
from evqlab.solver.charging import (
    Limits,
    batteries,
    cost_scale,
    difference,
    is_infeasible,
    running_limits,
    running_prices,
    trip_steps,
)


@dataclass(frozen=True)
class HighsResult:
    """What one call of HiGHS found."""

    serves: np.ndarray | None
    """(vehicles, trips), fractional in a relaxation; None if nothing was found."""
    bound: float
    """Infinite if the program is infeasible, and minus infinity if nothing is known."""
    finished: bool


@dataclass(frozen=True)
class _Variables:
    """Builds vectors and constraints from the names of the variables."""

    count: int
    widths: dict[str, int]

    def vector(self, **values: Any) -> np.ndarray:
        parts = [np.broadcast_to(values.get(name, 0), w) for name, w in self.widths.items()]
        return np.tile(np.concatenate(parts), self.count)

    def for_each(self, lower: Any = -np.inf, upper: Any = np.inf, **terms: Any) -> LinearConstraint:
        """Hold the terms' sum within these limits, which may differ by vehicle."""
        row = self._row(terms)
        limits = (np.repeat(np.broadcast_to(b, self.count), row.shape[0]) for b in (lower, upper))
        return LinearConstraint(sparse.kron(sparse.eye_array(self.count), row, "csr"), *limits)

    def in_all(self, lower: Any = -np.inf, upper: Any = np.inf, **terms: Any) -> LinearConstraint:
        """Hold the terms' sum over the whole fleet within these limits."""
        total = sparse.kron(np.ones((1, self.count)), self._row(terms), "csr")
        return LinearConstraint(total, lower, upper)

    def charger_limit(
        self, levels: np.ndarray, pool: int, in_step: Any, under_way: Any
    ) -> LinearConstraint:
        """Hold what moves `in_step` to each block's `levels` for every vehicle that is parked."""
        moved = sparse.kron(sparse.eye_array(self.count), self._row({"charged": in_step}), "csr")
        away = sparse.kron(
            sparse.diags_array(levels, dtype=float), self._row({"served": under_way}), "csr"
        )
        return LinearConstraint(moved + away, -np.inf, np.repeat(pool * levels, in_step.shape[0]))

    def _row(self, terms: dict[str, Any]) -> Any:
        height = next(iter(terms.values())).shape[0]
        parts = [terms.get(name, (height, width)) for name, width in self.widths.items()]
        return sparse.hstack([sparse.csr_array(part) for part in parts])


def solve_program(
    instance: Instance,
    seconds: float,
    *,
    relaxed: bool = False,
    pooled: bool = False,
    grid: Limits | None = None,
    excluded: tuple[np.ndarray, ...] = (),
    wear: float = 0.0,
) -> HighsResult:
    """Solve for charging and trips together, leaving out the `excluded` assignments.

    `pooled` joins all batteries into one: a weaker relaxation that stays small for any fleet.
    `wear` is an added cost for each level sold.
    """
    deadline, steps, trips = time.monotonic() + seconds, instance.steps, len(instance.trips)
    pool = len(instance.vehicles) if pooled else 1
    widths = {"charged": steps, "spent": steps, "served": trips, "sold": steps if wear else 0}
    blocks = _Variables(len(instance.vehicles) // pool, widths)
    constraints = list(_constraints(instance, blocks, pool, grid or grid_levels(instance)))
    is_served = blocks.vector(served=1).astype(bool)
    for serves in excluded:
        signs = np.zeros(len(is_served))
        signs[is_served] = 2.0 * serves.ravel() - 1
        constraints.append(LinearConstraint(signs, -np.inf, serves.sum() - 1))

    costs = blocks.vector(
        charged=running_prices(instance), served=-instance.unserved_cost, sold=wear
    )
    scale = cost_scale(costs)
    result = milp(
        costs * scale,
        integrality=0 if relaxed else blocks.vector(charged=1, served=1),
        bounds=_bounds(instance, blocks, pool),
        constraints=constraints,
        options={"time_limit": max(deadline - time.monotonic(), 0.01), "mip_rel_gap": 0},
    )
    if is_infeasible(result):
        return HighsResult(None, np.inf, True)
    finished = result.status == 0
    relaxed_optimum = result.fun if finished else None  # An unfinished relaxation bounds nothing.
    bound = relaxed_optimum if relaxed else result.mip_dual_bound
    return HighsResult(
        None if result.x is None else result.x[is_served].reshape(blocks.count, trips),
        -np.inf if bound is None else float(bound / scale + instance.unserved_cost * trips),
        finished,
    )


def _bounds(instance: Instance, blocks: _Variables, pool: int) -> Bounds:
    elapsed = pool * np.arange(1, instance.steps + 1)
    least = blocks.vector(charged=instance.levels[0] * elapsed)
    most = blocks.vector(charged=instance.levels[-1] * elapsed, spent=np.inf, served=1, sold=np.inf)
    allowed = may_serve(instance).reshape(blocks.count, pool, len(instance.trips)).any(axis=1)
    most[blocks.vector(served=1) == 1] = allowed.ravel()
    return Bounds(least, most)


def _constraints(
    instance: Instance, blocks: _Variables, pool: int, grid: Any
) -> Iterator[LinearConstraint]:
    """Yield the model's constraints. Each block stands for `pool` vehicles."""
    battery, level = batteries(instance), instance.level_energy
    no_trips = np.zeros((len(instance.vehicles), instance.steps))
    whole_need = running_limits(instance, battery, no_trips)[0][:, -1].reshape(-1, pool).sum(1)
    initial, required, capacity = battery.reshape(3, -1, pool).sum(axis=2) / level
    under_way, departures = trip_steps(instance)
    lowest, highest = (levels.reshape(-1, pool) for levels in own_levels(instance))
    low, high = lowest.min(axis=1), highest.max(axis=1)
    so_far, in_step = sparse.eye_array(instance.steps, format="csr"), difference(instance)
    at_end = so_far[[-1]]

    yield blocks.for_each(0, 0, spent=in_step, served=-departures / level)
    # A charger's range shrinks to 0 during a trip. That also keeps trips from overlapping.
    yield blocks.charger_limit(high, pool, in_step, under_way)
    yield blocks.charger_limit(-low, pool, -in_step, under_way)
    # The battery: not empty before a step's charging, not overfull after it, and the target.
    yield blocks.for_each(lower=-initial, charged=so_far - in_step, spent=-so_far)
    yield blocks.for_each(upper=capacity - initial, charged=so_far, spent=-so_far)
    yield blocks.for_each(lower=required - initial, charged=at_end, spent=-at_end)
    yield blocks.for_each(lower=whole_need, charged=at_end)
    yield blocks.in_all(*grid, charged=in_step)
    if instance.trips:
        yield blocks.in_all(upper=1, served=sparse.eye_array(len(instance.trips)))
    if (low == high).any():
        yield blocks.for_each(upper=pool, served=under_way)
    if blocks.widths["sold"]:
        yield blocks.for_each(lower=0, charged=in_step, sold=so_far)
