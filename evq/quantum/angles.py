"""Parametrisations: linear maps from an optimiser's parameters to the circuit's angles.

Each is a matrix `basis` with angles = (basis @ parameters).reshape(depth, 3).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evq.errors import InputError, finite, real_array, sequence
from evq.quantum.memory import check_bytes

__all__ = [
    "MIXER_FADE",
    "RAMPS",
    "RAMP_START",
    "checked_angles",
    "free_basis",
    "interpolate",
    "midpoint_basis",
    "parameters_of",
    "ramp_basis",
    "ramp_numbers",
]

RAMP_START = (1.2, 1.0, 0.1)
"""Where a ramp's search begins. benchmarks/tune.py chose it on instances of its own."""

MIXER_FADE = 0.85


def free_basis(depth: int, gamma_unit: float, all_qubits: bool) -> np.ndarray:
    """Make every angle a parameter, except β2 on qubits alone, where it is a global phase."""
    # An optimiser keeps several matrices as large as this one.
    check_bytes("depth", 6 * 8 * (3 * depth) ** 2)
    return np.kron(np.eye(depth), np.diag([gamma_unit, 1.0, 1.0])[:, : 2 if all_qubits else 3])


def ramp_basis(depth: int, gamma_unit: float) -> np.ndarray:
    """Let γ rise to the first parameter, −β1 fall from the second, and −β2 stay at the third.

    β1 is negative because the extremal state is the ground state of −Lx.

    >>> (ramp_basis(2, 0.1) @ [4, 2, 1]).reshape(2, 3).round(2)
    array([[ 0.2, -2. , -1. ],
           [ 0.4, -1. , -1. ]])
    """
    rising = np.arange(1, depth + 1) / depth
    return _three_curves(gamma_unit * rising, -rising[::-1])


def midpoint_basis(depth: int, gamma_unit: float) -> np.ndarray:
    """Read a ramp at the middle of each layer, with a mixer that does not quite fade out.

    >>> (midpoint_basis(2, 0.1) @ [4, 2, 1]).reshape(2, 3).round(3)
    array([[ 0.1  , -1.575, -1.   ],
           [ 0.3  , -0.725, -1.   ]])
    """
    progress = (np.arange(depth) + 0.5) / depth
    return _three_curves(gamma_unit * progress, MIXER_FADE * progress - 1)


RAMPS = {"ramp": ramp_basis, "midpoint": midpoint_basis}


def checked_angles(angles: ArrayLike, field: str = "angles") -> np.ndarray:
    """Check `angles`, and copy them as floats of shape (depth, 3)."""
    array = real_array(field, angles)
    if array.dtype.kind == "b":
        raise InputError(f"{field}: must be real numbers, got bool")
    if array.ndim != 2 or array.shape[1] != 3 or not len(array):
        raise InputError(f"{field}: needs shape (depth, 3) for γ, β1, β2, got {array.shape}")
    array = array.astype(float, order="C")
    if not all(map(math.isfinite, array.ravel().tolist())):
        raise InputError(f"{field}: must be finite, not NaN or infinity")
    return array


def ramp_numbers(start: Any) -> tuple[float, ...]:
    """Check a ramp's three numbers."""
    if len(numbers := sequence("start", start)) != 3:
        raise InputError(f"start: a ramp takes three numbers, got {len(numbers)}")
    return tuple(finite("start", number) for number in numbers)


def _three_curves(gamma: np.ndarray, beta1: np.ndarray) -> np.ndarray:
    shapes = np.column_stack([gamma, beta1, -np.ones(len(gamma))])
    return (shapes[:, :, None] * np.eye(3)).reshape(-1, 3)


def parameters_of(angles: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Find the parameters for which a `free_basis` gives these angles."""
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
