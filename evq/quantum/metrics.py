"""The paper's metrics, and what uniform sampling scores on them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evq.errors import InputError, finite, instance_of, real_array, whole
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.memory import check_fits

__all__ = ["Metrics", "metrics", "shots_needed", "time_to_solution", "uniform_metrics"]


class Metrics(NamedTuple):
    """The scores of one run. Averaged over runs, they are the paper's ΔE_mean, ΔE_min, f and r."""

    mean_gap: float
    min_gap: float
    """Negative when a sample is infeasible and yet cheaper than the optimum."""
    feasible_share: float
    success: float


def metrics(h: Hamiltonian, samples: ArrayLike) -> Metrics:
    """Score shots against the lowest feasible energy.

    Args:
        h: The problem.
        samples: The flat index of each shot.

    Returns:
        The mean and the least energy above the optimum, the feasible share, and 1 or 0 for whether
        any shot is optimal.

    Examples:
        >>> metrics(Hamiltonian([3], [0, 1, 5], feasible=[False, True, True]), [0, 2, 2, 2])
        Metrics(mean_gap=2.75, min_gap=-1.0, feasible_share=0.75, success=0.0)
    """
    h, samples = instance_of("h", h, Hamiltonian), real_array("samples", samples)
    if samples.ndim != 1 or samples.dtype.kind not in "iu" or not samples.size:
        raise InputError("samples: must be a list of one or more flat indices")
    if samples.min() < 0 or samples.max() >= h.size:
        raise InputError(f"samples: must lie between 0 and {h.size - 1}")
    gaps = h.energies[samples] - h.optimum
    return Metrics(
        float(gaps.mean()),
        float(gaps.min()),
        float(h.feasible[samples].mean()),
        float(h.optimal[samples].any()),
    )


def uniform_metrics(h: Hamiltonian, shots: int = 256) -> Metrics:
    """Score random guessing.

    Args:
        h: The problem.
        shots: How many states are drawn, uniformly.

    Returns:
        The exact expectation of `metrics` for those shots.

    Examples:
        >>> uniform_metrics(Hamiltonian([2], [0, 1]), shots=2)
        Metrics(mean_gap=0.5, min_gap=0.25, feasible_share=1.0, success=0.75)
    """
    h, shots = instance_of("h", h, Hamiltonian), whole("shots", shots, low=1)
    check_fits(math.log10(h.size))
    gaps = np.sort(h.energies) - h.optimum
    none_below = (1 - np.arange(h.size + 1) / h.size) ** shots
    return Metrics(
        float(gaps.mean()),
        float(-np.diff(none_below) @ gaps),
        float(h.feasible.mean()),
        1 - (1 - float(h.optimal.mean())) ** shots,
    )


def shots_needed(probability: float, confidence: float = 0.99) -> float:
    """Count the shots that show an outcome at least once.

    Args:
        probability: That of the outcome, in one shot.
        confidence: The probability with which it is to be seen.

    Returns:
        ⌈ln(1 − confidence) / ln(1 − probability)⌉, at least 1, and infinite if `probability` is 0.

    Examples:
        >>> shots_needed(0.5), shots_needed(1.0), shots_needed(0.0)
        (7, 1, inf)
    """
    # A sum of probabilities may pass 1 by round-off.
    probability = finite("probability", probability, low=0, high=1 + 1e-9)
    if not 0 < finite("confidence", confidence) < 1:
        raise InputError(f"confidence: must lie between 0 and 1, got {confidence}")
    if probability == 0:
        return math.inf
    if probability >= confidence:
        return 1
    shots = math.log1p(-confidence) / math.log1p(-probability)
    return math.ceil(shots) if math.isfinite(shots) else shots


def time_to_solution(probability: float, gates: float, confidence: float = 0.99) -> float:
    """Count the gates spent, on all shots, until the optimum has been seen.

    Args:
        probability: The success probability of one shot.
        gates: The two-qubit and two-qudit gates of one shot.
        confidence: The probability with which the optimum is to be seen.

    Returns:
        `gates` times `shots_needed`.

    Examples:
        >>> time_to_solution(0.5, gates=100)
        700.0
    """
    shots, gates = shots_needed(probability, confidence), finite("gates", gates, low=0)
    return shots * gates if math.isfinite(shots) else math.inf
