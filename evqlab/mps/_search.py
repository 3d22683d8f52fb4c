"""Search for angles on the shots of a chain, with the core's optimisers."""

from collections.abc import Callable

import numpy as np

from evq import Protocol
from evq.quantum.encoding import FleetProblem
from evq.quantum.fleet_terms import site_dims
from evq.quantum.search import AngleSearch
from evqlab.mps._circuit import ChainCircuit
from evqlab.mps._measure import draw


class ChainSearch(AngleSearch):
    """Search on a matrix product state, and keep the best shot of all."""

    def __init__(
        self,
        problem: FleetProblem,
        protocol: Protocol,
        bond: int,
        shots: int,
        rng: np.random.Generator,
        after_layer: Callable[[], object],
    ) -> None:
        all_qubits = max(site_dims(problem.instance, problem.encoding)) <= 2
        super().__init__(problem, protocol, shots, rng, all_qubits)
        self.circuit, self.bond, self.after_layer = (
            ChainCircuit(problem, protocol),
            bond,
            after_layer,
        )
        self.best_rank, self.best_pick = (True, np.inf), np.empty(0, int)

    def prepare(self, basis: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Run the circuit of these parameters, and return its angles."""
        angles = basis.dot(point).reshape(-1, 3)
        self.chain, self.truncation = self.circuit.run(angles, self.bond, self.after_layer)
        return angles

    def sample(self, shots: int) -> np.ndarray:
        """Draw shots, and remember the lowest feasible one, or else the lowest."""
        picks = draw(self.chain, shots, self.rng)
        amounts = self.circuit.tables.amounts_of(picks)
        self.energies, broken = amounts.energy(self.circuit.alpha), amounts.violation > 0
        best = np.lexsort((self.energies, broken))[0]
        if (rank := (bool(broken[best]), float(self.energies[best]))) < self.best_rank:
            self.best_rank, self.best_pick = rank, picks[best]
        return picks

    def measure(self) -> float:
        """Return the objective of fresh shots: all that the optimiser learns of the state."""
        self.sample(self.shots or 1)
        return self.objective_of(self.energies)
