"""Model the success probability of a noisy circuit, without simulating its errors."""

import numpy as np
from numpy.typing import ArrayLike

SITES_HIT = 1.5


def modelled_success(
    ideal: ArrayLike,
    scrambled: ArrayLike,
    *,
    sites: ArrayLike,
    expected_errors: ArrayLike,
    readout_noise: ArrayLike = 0.0,
) -> np.ndarray:
    """Interpolate between the `ideal` success probability and that of `scrambled` sites."""
    sites = np.asarray(sites)
    intact = np.exp(-SITES_HIT * np.asarray(expected_errors) / sites) * (
        1 - np.asarray(readout_noise)
    )
    right_if_intact, right_if_not = np.power(ideal, 1 / sites), np.power(scrambled, 1 / sites)
    return (intact * right_if_intact + (1 - intact) * right_if_not) ** sites
