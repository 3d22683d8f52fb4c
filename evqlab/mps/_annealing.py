"""Anneal a fleet of any size, on the tables of its qudit encoding: the classical yardstick.

This is simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983) with geometric cooling. A move
that raises the energy by Δ is accepted with probability exp(−Δ/T). For Δ = 1 that is 0.37 at T = 1,
and 0.00005 at T = 0.1. docs/mps.md lists the moves.
"""

from typing import NamedTuple

import numba
import numpy as np

from evq.quantum.encoding import FleetProblem
from evqlab.mps._tables import tables_of


class _FleetArrays(NamedTuple):
    """A fleet as plain arrays. Site 0 takes the unserved trips, and has no charger."""

    energy: np.ndarray
    """By site and state."""
    broken: np.ndarray
    load_energy: np.ndarray
    """By step and load."""
    load_broken: np.ndarray
    digits: np.ndarray
    """By state and step: the level, counted from the lowest."""
    level_strides: np.ndarray
    trip_strides: np.ndarray
    trip_steps: np.ndarray
    """By trip: its first step, and the one after its last."""
    levels: int
    idle: int


def anneal_fleet(
    problem: FleetProblem,
    touches: int,
    chains: int,
    temperatures: tuple[float, float],
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the picks of each chain's best schedule: the lowest feasible, or else the lowest.

    A chain starts at random, and goes round the vehicles until its moves have touched `touches`
    sites. `temperatures` are the first and the last, in units of the energy scale.
    """
    instance, tables = problem.instance, tables_of(problem.instance, "qudit", problem.penalty)
    count, levels, states = len(instance.vehicles), len(instance.levels), len(tables.levels)
    energy, broken = np.zeros((count + 1, states)), np.zeros((count + 1, states), int)
    for n, site in enumerate(tables.sites):
        repeats = states // len(site.cost)
        energy[n] = site.energy(problem.alpha).repeat(repeats)
        broken[n] = (site.violation > 0).repeat(repeats)
    load_energy = np.zeros((instance.steps, count * (levels - 1) + 1))
    load_broken = np.zeros(load_energy.shape, int)
    for t, link in enumerate(tables.loads):
        load_energy[t] = link.amounts.energy(problem.alpha)
        load_broken[t] = link.amounts.violation > 0
    model = _FleetArrays(
        energy,
        broken,
        load_energy,
        load_broken,
        digits=tables.levels - instance.levels[0],
        level_strides=levels ** np.arange(instance.steps - 1, -1, -1),
        trip_strides=tables.charging_states * 2 ** np.arange(len(instance.trips) - 1, -1, -1),
        trip_steps=np.array([(t.start, t.end + 1) for t in instance.trips], int).reshape(-1, 2),
        levels=levels,
        idle=-instance.levels[0],
    )
    first, last = temperatures
    cooling = problem.energy_scale * np.geomspace(first, last, touches)
    picks = np.array([_chain(model, _start(model, rng), cooling, rng) for _ in range(chains)])
    picks[:, 0] //= tables.charging_states
    return picks


def _start(model: _FleetArrays, rng: np.random.Generator) -> np.ndarray:
    sites = len(model.energy)
    state = rng.integers(model.levels * model.level_strides[0], size=sites)
    state[0] = 0
    np.add.at(state, rng.integers(sites, size=len(model.trip_strides)), model.trip_strides)
    return state


@numba.njit(nogil=True)
def _chain(
    model: _FleetArrays, state: np.ndarray, cooling: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Run one chain from `state`. Its energy is counted from that of the start."""
    energy, broken, load_energy, load_broken, digits = model[:5]
    level_strides, trip_strides, trip_steps, levels, idle = model[5:]
    sites, steps, trips = len(energy), len(level_strides), len(trip_strides)
    load, owner = np.zeros(steps, np.int64), np.zeros(trips, np.int64)
    total, faults = 0.0, 0
    for n in range(sites):
        faults += broken[n, state[n]]
        for t in range(steps):
            load[t] += digits[state[n], t]
        for i in range(trips):
            if state[n] // trip_strides[i] % 2:
                owner[i] = n
    for t in range(steps):
        faults += load_broken[t, load[t]]

    best, best_rank = state.copy(), (faults > 0, total)
    shifts = steps if steps > 1 else 0
    spent, n, turn, new_load = 0, 1, -1, load.copy()
    while True:
        turn += 1
        if turn == steps + shifts + trips:
            n, turn = n % (sites - 1) + 1, 0
        # A move gives new states to two sites. If it needs only one, the other is 0 and stays.
        one, other, new_one, new_other = n, 0, state[n], state[0]
        if turn < steps:  # Try another level at one step.
            old = digits[new_one, turn]
            level = (old + 1 + int(rng.random() * (levels - 1))) % levels
            new_one += (level - old) * level_strides[turn]
            spent += 1
        elif turn < steps + shifts:  # Charge one level more at this step, and one less at another.
            more = turn - steps
            less = (more + 1 + int(rng.random() * (steps - 1))) % steps
            if digits[new_one, more] < levels - 1 and digits[new_one, less] > 0:
                new_one += level_strides[more] - level_strides[less]
            spent += 2
        else:  # Hand a trip to this vehicle, or give it up if the vehicle has it.
            i = turn - steps - shifts
            one, other = owner[i], (0 if owner[i] == n else n)
            new_one, new_other = state[one] - trip_strides[i], state[other] + trip_strides[i]
            spent += 1
            for t in range(trip_steps[i, 0], trip_steps[i, 1]):
                if one:  # Its charger is free again.
                    new_one += (int(rng.random() * levels) - digits[new_one, t]) * level_strides[t]
                    spent += 1
                if other:
                    new_other += (idle - digits[new_other, t]) * level_strides[t]
                    spent += 1
        if spent > len(cooling):
            return best

        old_one, old_other = state[one], state[other]
        change = energy[one, new_one] - energy[one, old_one]
        change += energy[other, new_other] - energy[other, old_other]
        for t in range(steps):
            new_load[t] = load[t] + digits[new_one, t] - digits[old_one, t]
            new_load[t] += digits[new_other, t] - digits[old_other, t]
            change += load_energy[t, new_load[t]] - load_energy[t, load[t]]
        if change > 0 and rng.random() >= np.exp(-change / cooling[spent - 1]):
            continue

        faults += broken[one, new_one] - broken[one, old_one]
        faults += broken[other, new_other] - broken[other, old_other]
        for t in range(steps):
            faults += load_broken[t, new_load[t]] - load_broken[t, load[t]]
            load[t] = new_load[t]
        state[one], state[other], total = new_one, new_other, total + change
        if turn >= steps + shifts:
            owner[turn - steps - shifts] = other
        if (faults > 0, total) < best_rank:
            best, best_rank = state.copy(), (faults > 0, total)
