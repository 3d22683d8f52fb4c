"""The mixer and the initial state of one site. Nothing else in evq defines a mixer."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb

from evq.errors import InputError, finite, one_of, whole
from evq.quantum.memory import MAX_SITE_DIMENSION, check_bytes
from evq.values import FrozenDict, PackedFunction, Value, lock_arrays

__all__ = [
    "INITIAL_STATES",
    "MIXERS",
    "ROUND_OFF",
    "FixedMixer",
    "Mixer",
    "check_range",
    "checked_mixer",
    "fixed_mixer",
    "lz_squared",
    "mixer_matrices",
    "mixer_matrix",
    "mixer_unitary",
    "site_matrices",
    "site_state",
    "start_of",
    "unitary_of",
]

Mixer: TypeAlias = str | Callable[[int], ArrayLike]
"""A name in `MIXERS`, "biased", or a function from d to a Hermitian d × d matrix."""

INITIAL_STATES = ("uniform", "extremal")
ROUND_OFF = 1e-10
"""Relative to a matrix's largest entry, a smaller difference counts as none."""


def _spin(d: int) -> np.ndarray:
    """Build Lx of the spin (d − 1)/2."""
    k = np.arange(1, d)
    hops = np.diag(np.sqrt(k * (d - k)) / 2, 1)
    return hops + hops.T


def _ring(d: int) -> np.ndarray:
    """Link neighbours on a circle by 1/2. Two levels have one link, and one level has none."""
    distance = abs(np.arange(d) - np.arange(d)[:, None])
    return (np.minimum(distance, d - distance) == 1) / 2


def _graded(d: int) -> np.ndarray:
    """Link up to six levels all alike. On wider sites, which mostly count, link near levels more.

    There it is 1 less the square root of a chain's Laplacian, scaled like the complete mixer.
    """
    if d <= 6:
        return np.full((d, d), 1 / d)
    k = np.arange(1, d)
    waves, rates = np.cos(np.outer(np.arange(d) + 0.5, k) * np.pi / d), np.sin(k * np.pi / (2 * d))
    matrix = np.eye(d) - (waves * rates / rates.mean()) @ waves.T * 2 / d
    matrix += matrix.T.copy()  # Round-off must not hide either symmetry from the kernels.
    return (matrix + matrix[::-1, ::-1]) / 4


MIXERS = {
    "spin": _spin,
    "complete": lambda d: np.full((d, d), 1 / d),
    "ring": _ring,
    "graded": _graded,
}
"""The named mixers. On a qubit they all turn about x at the same rate."""


def checked_mixer(mixer: Mixer) -> Mixer:
    """Return `mixer` if it is a known name or a function."""
    if isinstance(mixer, str):
        return one_of("mixer", mixer, [*MIXERS, "biased"])
    if not callable(mixer):
        kind = type(mixer).__name__
        raise InputError(f"mixer: must be a name or a function from d to a matrix, got a {kind}")
    return mixer


def mixer_matrix(d: int, mixer: Mixer = "spin") -> np.ndarray:
    """Return the Hermitian matrix M of `mixer` on a site of `d` levels, real if it can be.

    >>> mixer_matrix(2, "complete")
    array([[0.5, 0.5],
           [0.5, 0.5]])
    """
    d, mixer = whole("d", d, low=1, high=MAX_SITE_DIMENSION), checked_mixer(mixer)
    check_bytes("mixer", 96 * d * d)
    if mixer == "biased":
        raise InputError('mixer: "biased" depends on the site, so use site_matrices')
    if isinstance(mixer, str):
        return MIXERS[mixer](d)
    try:
        matrix = np.asarray(mixer(d))
    except Exception as error:
        raise InputError(f"mixer: gives no matrix for d = {d}: {error!r}") from error
    if matrix.dtype.kind not in "biufc" or matrix.shape != (d, d):
        got = f"{matrix.dtype} of shape {matrix.shape}"
        raise InputError(f"mixer: must give numbers of shape ({d}, {d}) for d = {d}, got {got}")
    half = matrix.astype(complex)
    if not np.isfinite(half).all():
        raise InputError(f"mixer: must be finite, but holds NaN or infinity for d = {d}")
    half /= 2
    if abs(half - half.conj().T).max() > ROUND_OFF * abs(half).max():
        raise InputError(f"mixer: must be Hermitian, but is not for d = {d}")
    matrix = half + half.conj().T
    return matrix if matrix.imag.any() else matrix.real.copy()


def mixer_matrices(dims: Iterable[int], mixer: Mixer) -> dict[int, np.ndarray]:
    """Return M for each distinct d in `dims`, ascending."""
    return {d: mixer_matrix(d, mixer) for d in sorted(set(dims))}


def site_matrices(
    dims: Sequence[int], mixer: Mixer, priors: Sequence[Sequence[float]] | None = None
) -> list[np.ndarray]:
    """Return M for every site. Sites that are alike share one array.

    The "biased" mixer is |s⟩⟨s|, where the state s has the site's probabilities in `priors`.
    With uniform ones, that is the "complete" mixer.

    >>> site_matrices([2], "biased", [(0.9, 0.1)])[0].round(2)
    array([[0.9, 0.3],
           [0.3, 0.1]])
    """
    if checked_mixer(mixer) != "biased" or priors is None:
        matrices = mixer_matrices(dims, "complete" if mixer == "biased" else mixer)
        return [matrices[d] for d in dims]
    about = {prior: np.sqrt(np.outer(prior, prior)) for prior in set(map(tuple, priors))}
    return [about[tuple(prior)] for prior in priors]


@dataclass(frozen=True, eq=False)
class FixedMixer(Value):
    """A user's mixer as it was when a run or task was made. `function` serves only other sites."""

    matrices: dict[int, np.ndarray] = field(repr=False)
    function: Mixer | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        copies = FrozenDict({d: np.array(matrix) for d, matrix in self.matrices.items()})
        lock_arrays(copies)
        object.__setattr__(self, "matrices", copies)

    def __call__(self, d: int) -> ArrayLike:
        """Return the matrix for a site of `d` levels."""
        if d not in self.matrices and callable(self.function):
            return self.function(d)
        return self.matrices[d].copy()

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker may be unable to load the function, and needs only the matrices.
        packed = None
        with suppress(Exception):  # What it captures may refuse to be pickled, in any way.
            if callable(self.function):
                packed = PackedFunction(self.function)
        return FixedMixer, (self.matrices, packed)


def fixed_mixer(dims: Iterable[int], mixer: Mixer) -> Mixer:
    """Pin a mixer down on `dims`, even if its function is random or changes later."""
    if callable(mixer):
        return FixedMixer(mixer_matrices(dims, mixer), mixer)
    return checked_mixer(mixer)


def lz_squared(d: int) -> np.ndarray:
    """Return the diagonal of Lz² on `d` levels, with Lz centred on 0."""
    return (np.arange(d) - (d - 1) / 2) ** 2


def check_range(layers: list[list[float]], energy: float, entry: float, d: int) -> None:
    """Refuse angles whose phases overflow, given the largest `energy`, `entry` of M, and `d`."""
    for gamma, beta1, beta2 in layers:
        if not math.isfinite(gamma * energy):
            raise InputError(f"angles: γ = {gamma:g} times the energy {energy:g} overflows")
        if not math.isfinite((abs(beta1) * entry + abs(beta2) * d) * 4 * d):
            raise InputError(f"angles: β1·M + β2·Lz² overflows at β1 = {beta1:g}, β2 = {beta2:g}")


def mixer_unitary(d: int, beta1: float, beta2: float, mixer: Mixer = "spin") -> np.ndarray:
    """Return the gate with which a layer mixes a site of `d` levels; see `unitary_of`."""
    matrix, beta1, beta2 = mixer_matrix(d, mixer), finite("beta1", beta1), finite("beta2", beta2)
    check_range([[0, beta1, beta2]], 0, float(abs(matrix).max()), len(matrix))
    return unitary_of(matrix, beta1, beta2)


def unitary_of(matrix: np.ndarray, beta1: float, beta2: float) -> np.ndarray:
    """Return exp(−i(β1·M + β2·Lz²)) for a mixer's `matrix` M."""
    values, vectors = np.linalg.eigh(beta1 * matrix + np.diag(beta2 * lz_squared(len(matrix))))
    return (vectors * np.exp(-1j * values)) @ vectors.conj().T


def site_state(d: int, initial_state: str, mixer: Mixer = "spin") -> np.ndarray:
    """Return the state in which a site of `d` levels starts; see `start_of`.

    >>> (site_state(3, "extremal") ** 2).round(2)
    array([0.25, 0.5 , 0.25])
    """
    return start_of(mixer_matrix(d, mixer), one_of("initial_state", initial_state, INITIAL_STATES))


def start_of(matrix: np.ndarray, initial_state: str) -> np.ndarray:
    """Return the "uniform" superposition, or the "extremal" top eigenstate of a mixer's `matrix`.

    The latter is the uniform state projected on the top eigenspace, which settles its phase and
    any degeneracy. If next to nothing is left of it, the lowest level that leaves enough is used.
    """
    d = len(matrix)
    uniform = np.full(d, d**-0.5)
    if initial_state == "uniform":
        return uniform
    if np.array_equal(matrix, _spin(d)):  # Exact even in its far tails.
        return np.sqrt(comb(d - 1, np.arange(d)) / 2.0 ** (d - 1))
    values, vectors = np.linalg.eigh(matrix / (abs(matrix).max() or 1))
    top = vectors[:, values >= values[-1] - ROUND_OFF]
    projected = top @ top.conj().T @ np.column_stack([uniform, np.eye(d)])
    norms = np.linalg.norm(projected, axis=0)
    first = np.argmax(norms > 1e-3)
    return projected[:, first] / norms[first]
