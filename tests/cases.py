"""Random small instances in which every kind of constraint can bind."""

import numpy as np

import evq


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
    return [evq.Task(instance, "qudit", repeat=repeat, **settings) for repeat in range(count)]


def without_times(runs):
    return runs.drop(columns="seconds").to_csv(index=False)
