"""Angle schedules: linear maps from an optimiser's parameters to the circuit's angles.

A schedule is a matrix `basis` with angles = (basis @ parameters).reshape(depth, 3).
"""

import numpy as np

RAMP_START = (1.2, 1.0, 0.1)
"""Where a ramp's search begins. benchmarks/tune.py chose it on instances of its own."""


def free_basis(depth: int, gamma_unit: float, all_qubits: bool) -> np.ndarray:
    """Every angle is a parameter, except β2 on qubits alone, where it is a global phase."""
    return np.kron(np.eye(depth), np.diag([gamma_unit, 1.0, 1.0])[:, : 2 if all_qubits else 3])


def ramp_basis(depth: int, gamma_unit: float) -> np.ndarray:
    """γ rises to the first parameter, −β1 falls from the second, and −β2 stays at the third.

    β1 is negative because the extremal state is the ground state of −Lx.

    >>> (ramp_basis(2, 0.1) @ [4, 2, 1]).reshape(2, 3).round(2)
    array([[ 0.2, -2. , -1. ],
           [ 0.4, -1. , -1. ]])
    """
    rising = np.arange(1, depth + 1) / depth
    shapes = np.column_stack([gamma_unit * rising, -rising[::-1], -np.ones(depth)])
    return (shapes[:, :, None] * np.eye(3)).reshape(-1, 3)


def parameters_of(angles: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Invert `free_basis`."""
    return (basis.T != 0) @ angles.ravel() / basis.sum(axis=0)


def interpolate(angles: np.ndarray, depth: int) -> np.ndarray:
    """Stretch each angle's curve over `depth` layers.

    >>> interpolate(np.array([[0.0, 4, 0], [2, 0, 0]]), 3)
    array([[0., 4., 0.],
           [1., 2., 0.],
           [2., 0., 0.]])
    """
    old, new = np.linspace(0, 1, len(angles)), np.linspace(0, 1, depth)
    return np.column_stack([np.interp(new, old, curve) for curve in angles.T])
