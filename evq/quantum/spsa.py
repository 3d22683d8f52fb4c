"""Simultaneous perturbation stochastic approximation (SPSA), after Spall (1992 and 1998).

A step moves every parameter by ±c at random, and measures the objective on both sides. So two
evaluations estimate the slope, however many parameters there are:

    difference = f(x + c·signs) − f(x − c·signs)
    x ← x − a · signs · difference / (the typical size of a difference)

Both gains shrink with the steps, by Spall's exponents, and both calibrate themselves. Dividing by
the typical difference frees a from the unit of the objective. The first evaluations fit c to the
width of the landscape's hills, and a is a multiple of c. benchmarks/tune_spsa.py compares the
constants with others, on problems that no notebook reports.

>>> rng = np.random.default_rng(0)
>>> spsa(lambda x: 1e6 * sum((x - 1) ** 2), np.zeros(2), 400, rng).round(1)
array([1., 1.])
"""

import math
from collections.abc import Callable

import numpy as np

__all__ = ["spsa"]

OWN_BUDGET = 200
LENGTHS = (0.2, 0.1, 0.05, 0.025)
"""The lengths of c·signs that the calibration tries."""
PROBES = 4
"""The evaluations at the start, and at each perturbation that is tried."""
LEAST_BUDGET_TO_CALIBRATE = 60
STEP_PER_PERTURBATION = 2.0
LEVELLED_OFF, ABOVE_NOISE = 0.6, 1.5
MEMORY = 0.9
"""The weight of each difference in the typical size, against that of the next one."""


def spsa(
    objective: Callable[[np.ndarray], float],
    start: np.ndarray,
    budget: int | None,
    rng: np.random.Generator,
    most_steps: int | None = None,
    step: float | None = None,
    perturbation: float | None = None,
) -> np.ndarray:
    """Minimise a noisy function.

    Args:
        objective: What is minimised.
        start: Where the search begins.
        budget: The most evaluations, those of the calibration included. None means 200, unless
            `most_steps` is given.
        rng: Draws the signs.
        most_steps: A limit on the steps, of two evaluations each.
        step: The typical length of the first steps; by default twice the perturbation.
        perturbation: The first c. By default it is calibrated, or on a budget below 60 the widest.

    Returns:
        The last iterate, which is never one of the probes.
    """
    point = np.array(start, dtype=float)
    if budget is None:
        budget = OWN_BUDGET if most_steps is None else 2 * most_steps + OWN_BUDGET
    if perturbation is None and budget >= LEAST_BUDGET_TO_CALIBRATE:
        perturbation, spent = _calibrated(objective, point, rng)
        budget -= spent
    perturbation = perturbation or LENGTHS[0] / math.sqrt(len(point))
    step = step or STEP_PER_PERTURBATION * perturbation
    steps = budget // 2 if most_steps is None else min(budget // 2, most_steps)
    delay = 1 + steps / 10  # Spall's stability constant.
    size, weight = 0.0, 0.0
    for k in range(steps):
        signs = rng.choice([-1.0, 1.0], len(point))
        shift = perturbation / (k + 1) ** 0.101 * signs
        difference = objective(point + shift) - objective(point - shift)
        size, weight = math.hypot(math.sqrt(MEMORY) * size, difference), MEMORY * weight + 1
        if difference:
            gain = step / math.sqrt(len(point)) * (delay / (delay + k)) ** 0.602
            point = point - gain * signs * (difference / size * math.sqrt(weight))
    return point


def _calibrated(
    objective: Callable[[np.ndarray], float], point: np.ndarray, rng: np.random.Generator
) -> tuple[float, int]:
    """Return the widest perturbation that measures a slope, and the evaluations spent on it.

    Across whole hills, a narrower perturbation changes the objective just as much. So narrow it
    until the change falls, or until it would drown in the noise.
    """
    at_start = [objective(point) for _ in range(PROBES)]
    level = sum(at_start) / PROBES
    noise = math.dist(at_start, [level] * PROBES) / math.sqrt(PROBES - 1)
    *wider, narrowest = (length / math.sqrt(len(point)) for length in LENGTHS)
    changes = []
    for perturbation in wider:
        shifts = perturbation * rng.choice([-1.0, 1.0], (PROBES, len(point)))
        nearby = [objective(point + shift) for shift in shifts]
        changes.append(math.dist(nearby, [level] * PROBES) / math.sqrt(PROBES))
        if changes[-1] <= max(LEVELLED_OFF * max(changes), ABOVE_NOISE * noise):
            return perturbation, PROBES * (1 + len(changes))
    return narrowest, PROBES * (1 + len(changes))
