"""Improve a large schedule by sharing out a few vehicles' trips afresh.

This is large neighbourhood search (Shaw, 1998). A move frees, say, vans 3 and 7, their five trips
and two unserved ones. It solves that piece exactly, and keeps the result if the whole costs no
more.
"""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from evq.problem.diagnosis import grid_levels
from evq.problem.instance import TOLERANCE, Instance
from evq.problem.schedule import Schedule
from evqlab.solver.charging import Limits, cheapest_charging, grid_tolls
from evqlab.solver.formulation import solve_program
from evqlab.solver.routes import RouteSearch

MOVES = 12
PIECE_TRIPS = 12
PIECE_SECONDS = 0.3


def improved(current: Schedule, rng: np.random.Generator, deadline: float) -> Schedule:
    """Return the schedule after some moves, none of which raises its cost."""
    with suppress(TimeoutError):
        instance, tolls = current.instance, grid_tolls(current.instance, current.serves, deadline)
        # With the tolls in its prices a piece may take power from the others, where that pays.
        tolled = replace(instance, prices=tuple(instance.prices + tolls / instance.level_energy))
        for _ in range(MOVES):
            if time.monotonic() > deadline:
                break
            serves = _reshared(current, tolled, rng)
            if (serves != current.serves).any():
                moved = cheapest_charging(instance, serves, deadline=deadline)
                current = moved if moved and moved.cost <= current.cost + TOLERANCE else current
    return current


def _reshared(current: Schedule, tolled: Instance, rng: np.random.Generator) -> np.ndarray:
    """Plan a few vehicles on their own, and return who then serves which trip."""
    vehicles, trips = _neighbourhood(current, rng)
    others = np.delete(current.levels, vehicles, axis=0).sum(axis=0)
    (low, high), serves = grid_levels(tolled), current.serves.copy()
    piece = replace(
        tolled,
        vehicles=tuple(tolled.vehicles[n] for n in vehicles),
        trips=tuple(tolled.trips[i] for i in trips),
    )
    if (found := _best_trips(piece, (low - others, high - others))) is not None:
        serves[np.ix_(vehicles, trips)] = found
    return serves


def _neighbourhood(current: Schedule, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Pick two to five vehicles, with their own trips and some unserved ones."""
    order = rng.permutation(len(current.serves))[:5]
    unserved = rng.permutation(np.flatnonzero(current.assignment == 0))
    loads = current.serves[order].sum(axis=1).cumsum() + min(2, len(unserved))
    fitting = np.count_nonzero(loads <= PIECE_TRIPS)
    vehicles = order[: max(2, fitting)]
    served = np.flatnonzero(current.serves[vehicles].any(axis=0))
    return vehicles, np.r_[served, unserved[: max(2, min(4, PIECE_TRIPS - len(served)))]]


def _best_trips(piece: Instance, spare_grid: Limits) -> np.ndarray | None:
    if routes := RouteSearch.if_affordable(piece):
        return routes.best_without_grid()
    serves = solve_program(piece, PIECE_SECONDS, grid=spare_grid).serves
    return None if serves is None else serves > 0.5
