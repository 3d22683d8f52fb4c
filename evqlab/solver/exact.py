"""The exact solver: a quick schedule, a bound, the full MILP, and then local improvement."""

import math
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from evq.errors import InfeasibleError, positive, switch
from evq.problem.diagnosis import grid_levels, likely_obstacles, why_infeasible
from evq.problem.instance import TOLERANCE, Instance
from evq.problem.schedule import OPTIMALITY_TOLERANCE, Schedule
from evqlab.solver._rules import evident_refusal, is_valid
from evqlab.solver.arrival import early_levels, first_come, spread_levels
from evqlab.solver.charging import cheapest_charging, dearest_level
from evqlab.solver.formulation import solve_program
from evqlab.solver.improvement import improved
from evqlab.solver.limits import checked_size
from evqlab.solver.progress import reporting
from evqlab.solver.routes import RouteSearch

SMALL_FLEET = 8
"""Up to this many vehicles a proof is likely, so the full MILP gets most of the time."""

PROVABLE_VARIABLES = 1500
"""Past this, the full MILP seldom leaves its root node, and local improvement does more."""

ROUTE_SECONDS = 60
GRACE_SECONDS = 1.0
"""Past the time limit, for pricing the last assignment and for a first schedule."""


def solve_exact(
    instance: Instance, time_limit: float | None = 60, *, progress: bool = False
) -> Schedule:
    """Find the cheapest schedule, with a proof if there is time for one.

    Of equally cheap schedules it prefers one that sells less.

    Args:
        instance: The fleet.
        time_limit: About how many seconds the search may take, or None for no limit.
        progress: Whether a long search reports on standard error.

    Returns:
        The best feasible schedule found, with a proven lower `bound`. It is `optimal` only if the
        bound proves it.

    Raises:
        InfeasibleError: No schedule exists.
        TimeoutError: Time ran out with neither a schedule nor that proof.

    Examples:
        >>> from evq import random_instance
        >>> solve_exact(random_instance(3, 6, 4)).optimal
        True
    """
    is_provable = checked_size(instance) <= PROVABLE_VARIABLES
    limit = math.inf if time_limit is None else positive("time_limit", time_limit)
    if refusal := evident_refusal(instance):
        raise InfeasibleError(refusal)
    search = _BestSoFar(instance, limit)
    with reporting(search.status, switch("progress", progress)):
        with suppress(TimeoutError):
            search.run(is_provable)
        with suppress(TimeoutError):
            search.sell_less(is_provable)
    if search.best is not None:
        return replace(search.best, bound=min(search.bound, search.best.cost))
    if search.bound == math.inf:
        raise InfeasibleError(why_infeasible(instance))
    hints = "".join(f"; {hint}" for hint in likely_obstacles(instance))
    raise TimeoutError(f"no schedule found within time_limit={limit:g} s{hints}")


class _BestSoFar:
    """The best verified schedule and the best bound so far. A `share` is of the time left.

    Searching ends at the `deadline`. At the `cutoff`, whatever still runs raises `TimeoutError`.
    """

    def __init__(self, instance: Instance, seconds: float) -> None:
        self.instance, self.seconds = instance, seconds
        self.deadline = time.monotonic() + seconds
        self.cutoff = self.deadline + GRACE_SECONDS
        self.best: Schedule | None = None
        self.bound = -math.inf
        self.without_trips = spread_levels(instance)

    @property
    def time_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def cost(self) -> float:
        return self.best.cost if self.best else math.inf

    @property
    def open(self) -> bool:
        return self.time_left > 0 and self.bound < self.cost - OPTIMALITY_TOLERANCE

    def status(self) -> str:
        if self.best is None:
            return "no schedule yet"
        return f"{self.best.unserved} unserved, cost {self.cost:.2f}, bound {self.bound:.2f}"

    def run(self, is_provable: bool) -> None:
        is_small = len(self.instance.vehicles) <= SMALL_FLEET
        self.start()
        if self.open and (routes := RouteSearch.if_affordable(self.instance)):
            self.choose_routes(routes, min(ROUTE_SECONDS, self.seconds / 3))
        if self.open and not is_small:
            self.round_relaxation(0.25)
        if self.best is None or self.seconds == math.inf:
            self.branch(1)
        elif is_small or is_provable:
            self.branch(0.7 if is_small else 0.4)
        if self.best is not None:
            self.improve(self.best)

    def keep(self, schedule: Schedule | None) -> None:
        """Keep a schedule if it costs no more and passes the check. Every candidate comes here."""
        if schedule is not None and schedule.cost <= self.cost and is_valid(schedule):
            self.best = schedule

    def offer(self, serves: np.ndarray) -> None:
        """Charge for these trips anew, in whole levels."""
        self.keep(cheapest_charging(self.instance, serves, deadline=self.cutoff))

    def start(self) -> None:
        """Do what takes no time, so that even the largest fleet has a schedule and a bound."""
        instance, share = self.instance, (self.cutoff - time.monotonic()) / 4
        self.bound = solve_program(instance, share, relaxed=True, pooled=True).bound
        if self.bound == -math.inf:  # On a busy machine even that can run out of time.
            self.bound = _bound_from_prices(instance)
        with suppress(TimeoutError):
            if (levels := early_levels(instance, time.monotonic() + share)) is not None:
                self.without_trips = levels
        if greedy := first_come(instance, self.without_trips, deadline=self.cutoff):
            self.keep(greedy)
            self.offer(greedy.serves)
        self.offer(np.zeros((len(instance.vehicles), len(instance.trips)), bool))

    def round_relaxation(self, share: float) -> None:
        relaxed = solve_program(self.instance, share * self.time_left, relaxed=True)
        self.bound = max(self.bound, relaxed.bound)
        if relaxed.serves is not None:
            ranked = [list(np.argsort(-x)) if x.sum() > 0.5 else [] for x in relaxed.serves.T]
            if rounded := first_come(self.instance, self.without_trips, ranked, self.deadline):
                self.offer(rounded.serves)

    def choose_routes(self, routes: RouteSearch, seconds: float) -> None:
        def cost_after(serves: np.ndarray) -> float:
            self.offer(serves)
            return self.cost

        deadline = time.monotonic() + seconds
        self.bound = max(self.bound, float(routes.run(cost_after, self.cost, deadline)))

    def branch(self, share: float) -> None:
        # HiGHS lets a constraint slip by 1e-6. An assignment that leans on that is priced exactly,
        # excluded, and the search repeated.
        excluded: tuple[np.ndarray, ...] = ()
        while self.open:
            found = solve_program(self.instance, share * self.time_left, excluded=excluded)
            if found.serves is not None:
                excluded += (found.serves > 0.5,)
                self.offer(excluded[-1])
            self.bound = max(self.bound, found.bound)
            if found.serves is None or not found.finished:
                return

    def improve(self, current: Schedule) -> None:
        rng = np.random.default_rng(0)
        while self.open and math.isfinite(self.deadline):
            current = improved(current, rng, self.deadline)
            self.keep(current)

    def sell_less(self, is_provable: bool) -> None:
        """Break ties by a slight cost on selling, so long as the true cost stays the same."""
        instance, wear = self.instance, 1e-7 * (dearest_level(self.instance) or 1)

        def try_trips(serves: np.ndarray, old: Schedule) -> Schedule:
            new = cheapest_charging(instance, serves, wear=wear, deadline=self.cutoff)
            if new is None or new.cost > old.cost + TOLERANCE * max(1, abs(old.charging_cost)):
                return old
            return new if _sold(new) < _sold(old) and is_valid(new) else old

        if self.best is None or not _sold(self.best):
            return
        self.best = best = try_trips(self.best.serves, self.best)
        # One vehicle sells at a price at which another buys: other trips for them may avoid that.
        prices, levels = np.array(instance.prices), best.levels
        is_wash = np.isin(prices[(levels < 0).any(axis=0)], prices[(levels > 0).any(axis=0)]).any()
        if is_wash and is_provable and instance.trips and self.time_left > 0:
            serves = solve_program(instance, min(2, self.time_left), wear=1000 * wear).serves
            self.best = best if serves is None else try_trips(serves > 0.5, best)


def _bound_from_prices(instance: Instance) -> float:
    """Bound the cost with no solver: every trip is served, and each step has its cheapest load."""
    low, high = grid_levels(instance)
    return instance.level_energy * sum(min(price * low, price * high) for price in instance.prices)


def _sold(schedule: Schedule) -> int:
    return int(-schedule.levels.clip(max=0).sum())
