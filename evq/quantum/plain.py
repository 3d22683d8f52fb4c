"""The simulator in plain NumPy. Edit it, pass `backend="plain"`, and see the results change."""

from functools import reduce

import numpy as np

from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.mixers import Mixer, site_matrices, start_of, unitary_of

__all__ = ["plain_sample", "plain_state"]


def plain_state(
    h: Hamiltonian, angles: np.ndarray, initial_state: str = "uniform", mixer: Mixer = "spin"
) -> np.ndarray:
    """Run the circuit, and return the amplitude of every basis state."""
    matrices = site_matrices(h.dims, mixer, h.priors)
    psi = reduce(np.kron, [start_of(matrix, initial_state) for matrix in matrices])
    for gamma, beta1, beta2 in angles:
        psi = psi * np.exp(-1j * gamma * h.energies)
        for matrix in matrices:
            # This mixes the first site and makes it the last, so a full round restores the order.
            psi = psi.reshape(len(matrix), -1).T @ unitary_of(matrix, beta1, beta2).T
        psi = psi.ravel()
    return psi


def plain_sample(psi: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Measure `psi` some times, and return the states that were seen, in ascending order."""
    cumulative = np.cumsum(psi.real**2 + psi.imag**2)
    return np.searchsorted(cumulative, np.sort(rng.random(shots)) * cumulative[-1], side="right")
