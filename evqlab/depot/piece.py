"""Cut a piece from a real fleet that is small enough to simulate."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

import evq
from evq.errors import instance_of, whole
from evq.problem.instance import Instance, Trip, Vehicle
from evq.quantum.encoding import log10_states, site_counts
from evq.quantum.memory import format_count
from evqlab.depot.limits import deterrent_cost
from evqlab.solver import solve_exact

_ENCODINGS = ("qubit", "qudit")


def coarse_piece(instance: Instance, vehicles: int = 2, steps: int = 4, trips: int = 3) -> Instance:
    """Take the first vehicles and some trips spread over the day, in a few long steps.

    As in the paper, a charger is on or off, and energy is counted in levels: one is what a long
    step delivers, but at most a quarter of the smallest battery. Prices are per level. The grid
    limit and a depot's constraints are left out, and needs are lowered to what whole levels can
    reach, so the piece always has a schedule.
    """
    instance_of("instance", instance, Instance)
    fleet = instance.vehicles[: whole("vehicles", vehicles, low=1)]
    steps = min(whole("steps", steps, low=1), instance.steps)
    coarse_step = np.arange(instance.steps) * steps // instance.steps
    per_step = instance.level_energy * max(1, instance.levels[-1]) * (instance.steps // steps)
    unit = min([per_step, *(v.capacity / 4 for v in fleet if v.capacity)])
    by_start = sorted(instance.trips, key=lambda trip: trip.start)
    count = min(whole("trips", trips, low=0), len(by_start))
    chosen = [by_start[(2 * k + 1) * len(by_start) // (2 * count)] for k in range(count)]
    levels = tuple(range(max(-1, instance.levels[0]), min(1, instance.levels[-1]) + 1))

    def scaled(v: Vehicle) -> Vehicle:
        initial, capacity = v.initial / unit, v.capacity / unit
        reach = initial + min(levels[-1] * steps, math.floor(capacity - initial))
        return Vehicle(initial, min(v.required / unit, reach), capacity, v.name)

    return Instance(
        prices=tuple(unit * np.bincount(coarse_step, instance.prices) / np.bincount(coarse_step)),
        levels=levels,
        unserved_cost=instance.unserved_cost,
        grid_min=-len(fleet),
        grid_max=len(fleet),
        vehicles=tuple(map(scaled, fleet)),
        trips=tuple(
            Trip(coarse_step[t.start], coarse_step[t.end], t.energy / unit, t.name) for t in chosen
        ),
    )


def size_report(instance: Instance, heading: str = "The whole day as a quantum system") -> str:
    """Say how many sites and states each of the paper's encodings needs for an instance.

    Args:
        instance: The fleet, of any size.
        heading: The first line of the text.

    Returns:
        The heading, and a line each for qubits and qudits.

    Examples:
        >>> print(size_report(evq.busy_instance(2, 2, 1), "Two vans"))
        Two vans
        qubit: 4 sites of dimension 3 + 2 sites of dimension 2, 324 states
        qudit: 4 sites of dimension 3 + 1 sites of dimension 3, 243 states
    """
    lines = [heading]
    for encoding in _ENCODINGS:
        sites = [f"{count} sites of dimension {d}" for d, count in site_counts(instance, encoding)]
        states = format_count(log10_states(instance, encoding))
        lines.append(f"{encoding}: {' + '.join(sites)}, {states} states")
    return "\n".join(lines)


def piece_report(instance: Instance) -> str:
    """Solve a coarse piece of an instance exactly and by QAOA, and describe both results.

    QAOA runs once for each encoding, at depth 10, for 100 evaluations of 256 shots.

    Args:
        instance: The fleet. The piece has two of its vehicles and three trips, in four long steps.

    Returns:
        Text with the piece's size, its exact schedule, and a table of what QAOA found.
    """
    piece = coarse_piece(instance)
    piece = replace(piece, unserved_cost=min(piece.unserved_cost, deterrent_cost(piece)))
    exact = solve_exact(piece)
    largest_cost = max(piece.unserved_cost, *map(abs, piece.prices)) or 1
    results = {}
    for encoding in _ENCODINGS:
        h = evq.encode(piece, encoding, alpha=10 / 3 * largest_cost)  # The paper's ratio.
        run = evq.run_qaoa(h, depth=10, protocol="robust", budget=100, shots=256)
        results[encoding] = {
            "energy of the best shot": h.energies[run.best_sample],
            "exact optimum": exact.cost,
            "probability of a feasible plan": run.probabilities[h.feasible].sum(),
            "probability of the optimum": run.probabilities[h.optimal].sum(),
            "the same, by uniform guessing": h.optimal.mean(),
        }
    table = pd.DataFrame(results).round(4).to_string()
    return f"{size_report(piece, 'A coarse piece')}\n{exact}\n{table}"
