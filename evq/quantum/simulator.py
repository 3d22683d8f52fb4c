"""Simulate QAOA on any mix of site dimensions. plain.py shows what it computes.

QAOA is the quantum approximate optimisation algorithm of Farhi, Goldstone and Gutmann (2014). Each
layer turns the phase of every basis state by its energy, and then mixes each site:

    |start⟩ ─ exp(−iγH) ─ exp(−i(β1·M + β2·Lz²)) ─ ⋯ ─ measure

Gradients come from the adjoint method (Jones and Gacon, 2020). It runs the circuit backwards on
both |ψ⟩ and |λ⟩ = H|ψ⟩. At a gate exp(−iθG) the derivative by θ is 2·Im⟨λ|G|ψ⟩, so all angles
together cost a few runs, whatever the depth.
"""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evq.errors import InputError, one_of, real_array, switch, whole
from evq.problem.generator import Seed, random_generator
from evq.quantum._backends import BACKENDS, open_engine, peak_bytes
from evq.quantum.angles import checked_angles
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.memory import BYTES_PER_SHOT, check_bytes, memory_limit
from evq.quantum.mixers import INITIAL_STATES, FixedMixer, Mixer, mixer_matrices

__all__ = [
    "MAX_SHOTS",
    "MAX_THREADS",
    "Simulator",
    "checked_angles",
    "checked_hamiltonian",
    "energy_and_gradient",
    "estimate_energy",
    "qaoa_state",
]

MAX_SHOTS = 10**8
MAX_THREADS = 1024

_idle: dict[int, tuple[weakref.ref, object, "Simulator"]] = {}
"""By the id of its Hamiltonian, so that a loop over angles allocates its state only once."""


class Simulator:
    """Run many circuits of `h` in the same memory. Each thread needs a simulator of its own.

    Args:
        h: The problem.
        initial_state: As in `qaoa_state`.
        threads: As in `qaoa_state`.
        mixer: As in `qaoa_state`.
        reuse: Whether a circuit starts after the leading layers that it shares with the ones
            before. That changes no bit of any result.
        backend: As in `qaoa_state`.
    """

    def __init__(
        self,
        h: Hamiltonian,
        initial_state: str = "uniform",
        threads: int = 1,
        mixer: Mixer = "spin",
        reuse: bool = True,
        backend: str = "fast",
    ) -> None:
        threads, reuse = whole("threads", threads, low=1, high=MAX_THREADS), switch("reuse", reuse)
        one_of("initial_state", initial_state, INITIAL_STATES)
        one_of("backend", backend, BACKENDS)
        self._bytes, self._size = peak_bytes(backend, checked_hamiltonian(h).dims, threads), h.size
        self._limit, self._shots = memory_limit(), 1
        check_bytes("state space", self._bytes, self._limit)
        if len(_idle) >= 8 or self._bytes > self._limit / 100:
            _idle.clear()
        self.engine = open_engine(backend, h, initial_state, mixer, threads, reuse)
        """It has the same methods, but checks no argument."""

    def run(self, angles: ArrayLike) -> None:
        """Prepare the state that the other methods then measure.

        Args:
            angles: γ, β1 and β2, in a row for each layer.
        """
        self.engine.run(checked_angles(angles))

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """Measure the state many times.

        Args:
            shots: How many times.
            rng: The source of randomness.

        Returns:
            The flat index of each shot's basis state, in ascending order.
        """
        if shots is not self._shots:  # On a small state, checks cost as much as sampling.
            shots = whole("shots", shots, low=1, high=MAX_SHOTS)
            check_bytes("shots", self._bytes + BYTES_PER_SHOT * shots, self._limit)
            self._shots = shots
        if not hasattr(rng, "random"):
            raise InputError(f"rng: must be a numpy.random.Generator, got {rng!r}")
        return self.engine.draw(self._shots, rng)

    def expectation(self) -> float:
        """Average the energy over the state.

        Returns:
            The exact mean energy ⟨H⟩.
        """
        return self.engine.expectation()

    def gradient(self, observable: ArrayLike | None = None) -> np.ndarray:
        """Differentiate a mean over the state by the angles.

        Args:
            observable: A number for each basis state, as `h.optimal` has. By default the energy.

        Returns:
            How its mean changes with each angle.
        """
        if observable is None:
            return self.engine.gradient()
        values = real_array("observable", observable).astype(float)
        if values.shape != (self._size,) or not np.isfinite(values).all():
            raise InputError(f"observable: must be {self._size:,} finite numbers, one a state")
        return self.engine.gradient(values)

    def probabilities(self) -> np.ndarray:
        """Square the amplitudes.

        Returns:
            The probability of each basis state.
        """
        return self.engine.probabilities()

    def amplitudes(self) -> np.ndarray:
        """Read the state out.

        Returns:
            The amplitude of each basis state.
        """
        return self.engine.amplitudes()


def qaoa_state(
    h: Hamiltonian,
    angles: ArrayLike,
    *,
    initial_state: str = "uniform",
    mixer: Mixer = "spin",
    threads: int = 1,
    backend: str = "fast",
) -> np.ndarray:
    """Run the QAOA circuit.

    Each layer applies exp(−iγH), and then exp(−i(β1·M + β2·Lz²)) to every site.

    Args:
        h: The Hamiltonian H.
        angles: γ, β1 and β2 for each layer, in the shape (depth, 3).
        initial_state: "uniform", or "extremal" for the top eigenstate of M on every site.
        mixer: Gives M. "spin" is Lx, "complete" has 1/d in every entry, and "ring" links neighbours
            on a circle. "graded" is complete up to six levels, and beyond that links near levels
            more. "biased" turns each site about the state with the probabilities `h.priors`. Your
            own is a function from d to a Hermitian d × d matrix.
        threads: How many threads share a large state. No result depends on it.
        backend: "fast" for the compiled kernels, or "plain" for the few lines of plain.py.

    Returns:
        The complex amplitude of every basis state, in the order of `h.energies`.

    Examples:
        >>> psi = qaoa_state(Hamiltonian([2], [0, 1]), [[np.pi / 2, -np.pi / 2, 0]])
        >>> (abs(psi) ** 2).round(6)
        array([1., 0.])
    """
    return _measured(Simulator.amplitudes, h, angles, initial_state, mixer, threads, backend)


def estimate_energy(
    h: Hamiltonian,
    angles: ArrayLike,
    shots: int | None = 256,
    seed: Seed = 0,
    *,
    initial_state: str = "uniform",
    mixer: Mixer = "spin",
    threads: int = 1,
    backend: str = "fast",
) -> float:
    """Estimate the circuit's mean energy from shots.

    Args:
        h: The Hamiltonian H.
        angles: γ, β1 and β2 for each layer, in the shape (depth, 3).
        shots: How often the state is measured. None gives the exact mean.
        seed: Decides the shots.
        initial_state: The state in which each site starts, as in `qaoa_state`.
        mixer: The mixer of each site, as in `qaoa_state`.
        threads: How many threads share a large state.
        backend: "fast" or "plain".

    Returns:
        The mean energy of the states that were seen.

    Examples:
        >>> round(estimate_energy(Hamiltonian([3], [0, 3, 9]), [[0, 0, 0]], shots=None), 6)
        4.0
    """
    circuit, rng = (h, angles, initial_state, mixer, threads, backend), random_generator(seed)
    if shots is None:
        return _measured(Simulator.expectation, *circuit)
    samples = _measured(lambda simulator: simulator.sample(shots, rng), *circuit)
    return float(np.add.reduce(h.energies.take(samples))) / len(samples)


def energy_and_gradient(
    h: Hamiltonian,
    angles: ArrayLike,
    *,
    initial_state: str = "uniform",
    mixer: Mixer = "spin",
    backend: str = "fast",
) -> tuple[float, np.ndarray]:
    """Compute the circuit's exact mean energy, and its gradient.

    Args:
        h: The Hamiltonian H.
        angles: γ, β1 and β2 for each layer, in the shape (depth, 3).
        initial_state: The state in which each site starts, as in `qaoa_state`.
        mixer: The mixer of each site, as in `qaoa_state`.
        backend: "fast" uses the adjoint method, and "plain" finite differences.

    Returns:
        ⟨H⟩, and its derivative by each of `angles`, in their shape.

    Examples:
        >>> energy, gradient = energy_and_gradient(Hamiltonian([2], [0, 1]), [[np.pi / 2, 0, 0]])
        >>> round(energy, 6), round(float(gradient[0, 1]), 6)
        (0.5, 0.5)
    """
    circuit = h, angles, initial_state, mixer, 1, backend
    return _measured(lambda simulator: (simulator.expectation(), simulator.gradient()), *circuit)


def checked_hamiltonian(h: Hamiltonian) -> Hamiltonian:
    """Return `h` if it is a Hamiltonian."""
    if not isinstance(h, Hamiltonian):
        raise InputError(f"h: must be a Hamiltonian (see evq.encode), got a {type(h).__name__}")
    return h


def _measured(
    measure: Callable[[Simulator], Any],
    h: Hamiltonian,
    angles: ArrayLike,
    initial_state: str,
    mixer: Mixer,
    threads: int,
    backend: str,
) -> Any:
    """Run and measure one circuit, on the idle simulator of `h` if its options match."""
    dims, key = checked_hamiltonian(h).dims, id(h)
    if not isinstance(mixer, str):
        mixer = FixedMixer(mixer_matrices(dims, mixer))  # A function counts by its matrices.
    options = repr((initial_state, threads, backend)), mixer  # A new simulator checks them.
    # Taking it out keeps other threads from using it meanwhile.
    owner, known, simulator = _idle.pop(key, (None, None, None))
    if owner is None or simulator is None or owner() is not h or known != options:
        del simulator  # Frees the old state before the new one is allocated.
        simulator = Simulator(h, initial_state, threads, mixer, reuse=False, backend=backend)
        owner = weakref.ref(h, lambda _, idle=_idle: idle.pop(key, None))  # type: ignore[misc]
    simulator.run(angles)
    result = measure(simulator)
    if backend == "fast":
        _idle[key] = owner, options, simulator
    return result
