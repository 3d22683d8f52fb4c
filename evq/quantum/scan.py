"""The robust protocol's optimiser: look over many scales, then close in on the best.

SciPy's methods are local and trust each value. But the right scale of γ can be a hundred times
the first guess, and every value is noisy. This search only compares values, so neither the unit of
the energies nor the processor changes its path.
"""

import heapq
from collections.abc import Callable
from statistics import fmean

import numpy as np

__all__ = [
    "BETA_OCTAVES",
    "GAMMA_OCTAVES",
    "LEAST_BUDGET_TO_LOOK_AROUND",
    "OWN_BUDGET",
    "STEP_OCTAVES",
    "scan",
]

OWN_BUDGET = 200
LEAST_BUDGET_TO_LOOK_AROUND = 60
GAMMA_OCTAVES, BETA_OCTAVES = (-3, 12), (-0.5, 3.5)
STEP_OCTAVES = 0.25


def scan(
    objective: Callable[[np.ndarray], float], start: np.ndarray, budget: int | None
) -> np.ndarray:
    """Find good factors for the numbers of the start.

    It is made for the three numbers of a ramp: with more, it only searches near the start.

    Args:
        objective: What is minimised.
        start: Where the search begins. A number that is 0 stays so.
        budget: The evaluations to spend. None means 200.

    Returns:
        The point with the lowest mean of several estimates.
    """
    budget = OWN_BUDGET if budget is None else budget
    values: dict[tuple[float, ...], list[float]] = {}
    first_seen: dict[tuple[float, ...], int] = {}
    ranking: list[tuple[float, int, tuple[float, ...]]] = []

    def measure(octaves: tuple[float, ...]) -> None:
        values.setdefault(octaves, []).append(objective(start * np.exp2(octaves)))
        age = first_seen.setdefault(octaves, len(first_seen))
        heapq.heappush(ranking, (fmean(values[octaves]), age, octaves))

    def best() -> tuple[float, ...]:
        # A point that was measured again has left its old mean in the heap.
        while ranking[0][0] != fmean(values[ranking[0][2]]) and len(ranking) > 1:
            heapq.heappop(ranking)
        return ranking[0][2]

    far = budget // 2 if budget >= LEAST_BUDGET_TO_LOOK_AROUND and len(start) == 3 else 0
    stride = _even_stride(len(start))
    measure((0,) * len(start))
    for k in range(1, budget):
        fractions = k * stride % 1
        if k < far:
            gamma = np.interp(fractions[0] ** 1.5, (0, 1), GAMMA_OCTAVES)
            measure((gamma, np.interp(fractions[1], (0, 1), BETA_OCTAVES), 0))
        elif len(values[best()]) < 3:  # A lucky estimate must prove itself.
            measure(best())
        else:
            measure(tuple(best() + STEP_OCTAVES * (2 * fractions - 1)))
    proven = [octaves for octaves in values if len(values[octaves]) > 1] or [best()]
    return start * np.exp2(min(proven, key=lambda octaves: fmean(values[octaves])))


def _even_stride(count: int) -> np.ndarray:
    """Return a step whose multiples, modulo 1, cover a unit cube evenly, like the golden ratio."""
    ratio = 1.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (count + 1))
    return np.array([round(ratio**-power, 9) for power in range(1, count + 1)])
