"""Readout error: each site is read, with some probability, as one of its other levels."""

from collections.abc import Sequence

import numpy as np

from evqlab.hardware.codes import Code


def misread(probabilities: np.ndarray, dims: Sequence[int], rates: Sequence[float]) -> np.ndarray:
    """Turn the flat distribution of some sites' levels into that of their readings.

    >>> misread(np.array([1.0, 0, 0]), [3], [0.1])
    array([0.9 , 0.05, 0.05])
    """
    if not any(rates):
        return probabilities
    for d, rate in zip(dims, rates, strict=True):
        # This makes the first axis the last, so a round of all sites restores the order.
        probabilities = probabilities.reshape(d, -1).T @ _confusion_matrix(d, rate)
    return probabilities.ravel()


def reading_matrix(code: Code, words: np.ndarray, rates: Sequence[float]) -> np.ndarray:
    """Return the probability that each of a variable's `words` is read as each used word."""
    matrix = np.ones((len(words), code.levels))
    true_words, read_words = words[:, None], np.array(code.words)
    for site, d in zip(reversed(code.sites), reversed(code.dims), strict=True):
        matrix *= _confusion_matrix(d, rates[site])[true_words % d, read_words % d]
        true_words, read_words = true_words // d, read_words // d
    return matrix


def _confusion_matrix(d: int, rate: float) -> np.ndarray:
    if d == 1:
        return np.ones((1, 1))
    return np.where(np.eye(d, dtype=bool), 1 - rate, rate / (d - 1))
