"""Random small instances in which every kind of constraint can bind."""

import os

import numpy as np
import psutil
import pytest

import evq
import evqlab

OWN = evq.Hamiltonian((2, 3), [5, 4, 3, 2, 1, 6])
CHAIN = lambda d: 1j * (np.eye(d, k=1) - np.eye(d, k=-1))  # noqa: E731
NEEDS_SIGNALS = pytest.mark.skipif(
    os.name == "nt", reason="Windows cannot send SIGINT to a process"
)


def awkward_instance(seed):
    rng = np.random.default_rng(seed)
    vehicles, steps, trips = rng.integers(1, 4), rng.integers(1, 4), rng.integers(0, 4)
    levels = [(0,), (0, 1), (-1, 0), (-1, 0, 1), (0, 1, 2), (-1, 0, 1, 2)][rng.integers(6)]
    if len(levels) ** (vehicles * steps) * 2 ** (vehicles * trips) > 50_000:
        return awkward_instance(rng.integers(2**32))

    def amount(high):
        """Halves make exact ties with the limits likely."""
        value = rng.uniform(0, high)
        return np.floor(2 * value) / 2 if rng.random() < 0.5 else value

    capacities = [1 + amount(3) for _ in range(vehicles)]
    starts = rng.integers(steps, size=trips)
    return evq.Instance(
        prices=rng.uniform(-2, 4, steps),
        levels=levels,
        level_power=rng.choice([1, 0.5, 1.5]),
        step_duration=rng.choice([1, 0.5]),
        unserved_cost=amount(6),
        grid_min=rng.choice([-10, -1, 0, 0, 0.5]),
        grid_max=rng.choice([10, 2, 1]),
        vehicles=[evq.Vehicle(amount(c), amount(0.6 * c), c) for c in capacities],
        trips=[evq.Trip(start, rng.integers(start, steps), amount(2)) for start in starts],
    )


def small_tasks(count=6, **settings):
    instance = evq.random_instance(2, 2, 2, (0, 1))
    settings = {"depth": 2, "budget": 20, **settings}
    return [evqlab.Task(instance, "qudit", repeat=repeat, **settings) for repeat in range(count)]


def without_times(runs):
    return runs.drop(columns="seconds").to_csv(index=False)


class FatalTask:
    """Kills the process that runs it, the first `deaths` times. `tally` counts its starts."""

    def __init__(self, task, tally, deaths):
        self.task, self.tally, self.deaths = task, tally, deaths
        self.key, self.inputs, self.home = task.key, task.inputs, os.getpid()
        self.peak_bytes, self.save_files = task.peak_bytes, task.save_files

    def perform(self):
        assert os.getpid() != self.home
        with self.tally.open("a") as tally:
            tally.write("x")
        if len(self.tally.read_text()) <= self.deaths:
            psutil.Process().kill()
        return self.task.perform()
