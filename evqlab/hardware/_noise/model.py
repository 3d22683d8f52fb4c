"""Model the success probability of a noisy circuit, without simulating its errors.

A shot with an error is not lost: the error spoils a few sites, and the others still lean towards
the optimum. Let p be the success probability without errors, and q that of random sites. If each
error randomises c of the n sites, then k errors leave the share exp(−ck/n) of them intact. We let
that share of the gain over guessing survive, on a logarithmic scale:

    p_k = q · (p / q) ^ exp(−ck/n)

The number of errors k follows a Poisson law. With n = 6, p = 0.2 and q = 0.002, the first error
leaves p_1 = 0.033, the second p_2 = 0.011, and the fifth p_5 = 0.003.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

SITES_HIT = 3.0
"""c, the model's one parameter. `scripts/fit_noise_model.py` fits it to trajectories."""

_TINY = 1e-300
"""Stands for a probability of 0, so that it has a logarithm."""
_MOST_ERRORS = 1e9
"""Stands for the expected errors of a gate that always fails."""


def modelled_success(
    ideal: ArrayLike,
    scrambled: ArrayLike,
    *,
    sites: ArrayLike,
    expected_errors: ArrayLike,
    readout_noise: ArrayLike = 0.0,
    sites_hit: float = SITES_HIT,
) -> np.ndarray:
    """Model the success probability of noisy circuits. The arguments may be arrays.

    Args:
        ideal: The success probability without errors.
        scrambled: The success probability if every site is random.
        sites: The number of sites that are read out, ancillas aside.
        expected_errors: The mean number of gates that fail in a shot.
        readout_noise: The probability that a site is read as a random level, its own included.
        sites_hit: How many sites one error randomises.

    Returns:
        The probability that a shot is read as optimal.

    >>> modelled_success(0.2, 0.002, sites=6, expected_errors=[0, 1, 100]).round(3)
    array([0.2  , 0.088, 0.002])
    """
    ideal, scrambled, sites, expected_errors = np.broadcast_arrays(
        np.maximum(ideal, _TINY),
        np.maximum(scrambled, _TINY),
        sites,
        np.clip(expected_errors, _TINY, _MOST_ERRORS),
    )
    errors = np.arange(_errors_that_matter(sites, expected_errors, sites_hit))
    log_factorials = np.log(np.maximum(errors, 1)).cumsum()
    mean = expected_errors[..., None]
    poisson = np.exp(errors * np.log(mean) - mean - log_factorials)

    intact = np.exp(-sites_hit * errors / sites[..., None])
    given_errors = ideal[..., None] ** intact * scrambled[..., None] ** (1 - intact)
    with_more_errors = np.maximum(1 - poisson.sum(axis=-1), 0)
    before_readout = (poisson * given_errors).sum(axis=-1) + with_more_errors * scrambled
    return _after_readout(before_readout, scrambled, sites, np.asarray(readout_noise))


def _errors_that_matter(sites: np.ndarray, expected_errors: np.ndarray, sites_hit: float) -> int:
    """More errors than this are either too rare to count, or leave no site intact."""
    mean = expected_errors.max(initial=0)
    too_rare = mean + 10 * math.sqrt(mean) + 20
    none_intact = 30 * sites.max(initial=1) / sites_hit
    return math.ceil(min(too_rare, none_intact))


def _after_readout(
    success: np.ndarray, scrambled: np.ndarray, sites: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Let each site be right on its own, and be read as a random level with probability `noise`."""
    if not noise.any():
        return success
    right_if_read, right_if_random = success ** (1 / sites), scrambled ** (1 / sites)
    return np.maximum((1 - noise) * right_if_read + noise * right_if_random, 0) ** sites
