"""The search for angles: what the optimiser sees, and the record of it."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evq.errors import InputError
from evq.quantum.angles import (
    RAMPS,
    checked_angles,
    free_basis,
    interpolate,
    parameters_of,
    ramp_basis,
    ramp_numbers,
)
from evq.quantum.encoding import FleetProblem
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.objectives import tail_mean
from evq.quantum.optimizers import Snapshot, check_options, optimize
from evq.quantum.protocols import Protocol
from evq.quantum.simulator import Simulator

__all__ = ["AngleSearch", "Search", "optimised"]


class AngleSearch(ABC):
    """What a search does on any simulator: it tries angles, and counts each evaluation.

    Args:
        problem: Gives the energy scale.
        protocol: How to search.
        shots: The shots of an evaluation, or None for the exact objective.
        rng: Draws the shots and a random start.
        all_qubits: Whether no site has more than two levels, so that β2 has no effect.

    Attributes:
        trace: The objective at each evaluation so far.
    """

    def __init__(
        self,
        problem: Hamiltonian | FleetProblem,
        protocol: Protocol,
        shots: int | None,
        rng: np.random.Generator,
        all_qubits: bool,
    ) -> None:
        self.protocol, self.shots, self.rng = protocol, shots, rng
        self._problem, self.all_qubits = problem, all_qubits
        self.gamma_unit = 1 / problem.energy_scale if protocol.scale_gamma else 1.0
        self.trace: list[float] = []
        self._optimizer = _restored(protocol.optimizer)
        self._options = {k: _restored(v) for k, v in protocol.optimizer_options.items()}
        check_options(self._optimizer, self._options)  # Fixed angles never reach `optimize`.

    @property
    def energy_scale(self) -> float:
        """The energy by which a ramp's γ is divided."""
        return self._problem.energy_scale

    @abstractmethod
    def prepare(self, basis: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Run the circuit of some parameters.

        Args:
            basis: Maps the parameters to the angles.
            point: The parameters.

        Returns:
            Its angles.
        """

    @abstractmethod
    def measure(self) -> float:
        """Evaluate the prepared state.

        Returns:
            Its objective, which is all that the optimiser learns of it.
        """

    def gradient(self) -> np.ndarray:
        """Only a search without shots asks for this."""
        raise NotImplementedError

    def objective_of(self, energies: np.ndarray) -> float:
        """Score some shots.

        Args:
            energies: The energy of each.

        Returns:
            The protocol's objective.
        """
        objective, shots = self.protocol.objective, len(energies)
        if objective == "mean":
            return float(energies.sum()) / shots
        weights = np.broadcast_to(1 / shots, shots)
        return tail_mean(objective, energies, weights, energies.argsort(), self.protocol.cvar_share)

    def improve(self, basis: np.ndarray, point: np.ndarray, budget: int | None) -> np.ndarray:
        """Run the protocol's optimiser.

        Args:
            basis: Maps the parameters to the angles.
            point: The parameters to begin with.
            budget: The most evaluations.

        Returns:
            The parameters that it ends at.
        """

        # Values go out in the unit of γ too, so that tolerances do not depend on the energy scale.
        def objective(x: np.ndarray) -> float:
            self.prepare(basis, x)
            self.trace.append(self.measure())
            return self.trace[-1] * self.gamma_unit

        def with_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
            return objective(x), self.gradient().ravel() @ basis * self.gamma_unit

        protocol, noise_free = self.protocol, self.shots is None
        options = self._options
        if protocol.optimizer == "cobyla":
            options = {"rhobeg": 0.15, "tol": 1e-6 if noise_free else 0.07, **options}
        # The optimiser draws from a stream of its own, so that it does not shift the shots.
        return optimize(
            objective,
            point,
            optimizer=self._optimizer,
            options=options,
            budget=budget,
            restart=protocol.restart and not noise_free,
            with_gradient=with_gradient if noise_free and protocol.objective == "mean" else None,
            rng=np.random.default_rng(copy.deepcopy(self.rng).integers(2**63)),
        )


class Search(AngleSearch):
    """Search on a state vector.

    Args:
        phase_h: The Hamiltonian in the circuit.
        protocol: How to search.
        shots: The shots of an evaluation, or None for the exact objective.
        rng: Draws the shots and a random start.
        threads: As in `run_qaoa`.
        backend: As in `run_qaoa`.
    """

    def __init__(
        self,
        phase_h: Hamiltonian,
        protocol: Protocol,
        shots: int | None,
        rng: np.random.Generator,
        threads: int,
        backend: str = "fast",
    ) -> None:
        super().__init__(phase_h, protocol, shots, rng, all_qubits=max(phase_h.dims) <= 2)
        self.energies = phase_h.energies
        if shots is None and protocol.objective != "mean":
            self._ascending = np.argsort(self.energies)
        self.simulator = Simulator(
            phase_h, protocol.initial_state, threads, protocol.mixer, backend=backend
        )
        self._seen = np.zeros(phase_h.size, bool)

    def prepare(self, basis: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Run the circuit of some parameters.

        Args:
            basis: Maps the parameters to the angles.
            point: The parameters.

        Returns:
            Its angles.
        """
        angles = basis.dot(point).reshape(-1, 3)
        self.simulator.engine.run(angles)
        return angles

    def sample(self, shots: int) -> np.ndarray:
        """Draw shots of the prepared state, and remember which states were seen.

        Args:
            shots: How many.

        Returns:
            Their flat indices.
        """
        samples = self.simulator.sample(shots, self.rng)
        self._seen[samples] = True
        return samples

    def best_sample(self, h: Hamiltonian) -> int:
        """Pick the answer among all shots so far. No optimiser calls this.

        Args:
            h: The Hamiltonian on which the run is scored.

        Returns:
            The lowest feasible shot, or else the lowest.
        """
        seen = np.flatnonzero(self._seen)
        candidates = seen[h.feasible[seen]] if h.feasible[seen].any() else seen
        return int(candidates[h.energies[candidates].argmin()])

    def measure(self) -> float:
        """Evaluate the prepared state.

        Returns:
            Its objective, which is all that the optimiser learns of it.
        """
        objective, share = self.protocol.objective, self.protocol.cvar_share
        if self.shots is None and objective == "mean":
            return self.simulator.expectation()
        if self.shots is None:
            probabilities = self.simulator.probabilities()
            return tail_mean(objective, self.energies, probabilities, self._ascending, share)
        return self.objective_of(self.energies.take(self.sample(self.shots)))

    def gradient(self) -> np.ndarray:
        """Differentiate the mean energy of the prepared state.

        Returns:
            Its slope in each angle.
        """
        return self.simulator.gradient()


def optimised(
    search: AngleSearch, depth: int, start: ArrayLike | None, budget: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Search for angles by the protocol's schedule.

    Args:
        search: Holds the protocol and the simulator.
        depth: The number of layers.
        start: As in `run_qaoa`.
        budget: The most evaluations.

    Returns:
        The basis that maps parameters to angles, and the parameters found.
    """
    protocol, unit, all_qubits = search.protocol, search.gamma_unit, search.all_qubits
    if protocol.schedule in RAMPS:
        basis = RAMPS[protocol.schedule](depth, unit)
        numbers = protocol.ramp_start if start is None else ramp_numbers(start)
        return basis, search.improve(basis, np.array(numbers), budget)

    if protocol.schedule == "fixed":
        if start is not None:
            raise InputError('start: fixed angles take none; to search on, pass schedule="free"')
        basis = free_basis(depth, unit, all_qubits=False)
        return basis, interpolate(np.array(protocol.layers), depth).ravel()

    if protocol.schedule == "free":
        basis = free_basis(depth, unit, all_qubits)
        if start is None:
            point = search.rng.uniform(0, 2 * math.pi, int(basis.shape[1]))
        else:
            point = parameters_of(_start_angles(start, range(depth, depth + 1)), basis)
        return basis, search.improve(basis, point, budget)

    if start is None:
        angles, first = (ramp_basis(1, 1 / search.energy_scale) @ protocol.ramp_start)[None], 1
    else:
        angles = _start_angles(start, range(1, depth + 1))
        first = min(len(angles) + 1, depth)
    for layers in range(first, depth + 1):
        share = None if budget is None else (budget - len(search.trace)) // (depth + 1 - layers)
        basis = free_basis(layers, unit, all_qubits)
        point = search.improve(basis, parameters_of(interpolate(angles, layers), basis), share)
        angles = (basis @ point).reshape(-1, 3)
    return basis, point


def _restored(value: Any) -> Any:
    return value.restored() if isinstance(value, Snapshot) else value


def _start_angles(start: ArrayLike, depths: range) -> np.ndarray:
    angles = checked_angles(start, "start")
    if len(angles) not in depths:
        raise InputError(f"start: has {len(angles)} layers, but the depth is {depths[-1]}")
    return angles
