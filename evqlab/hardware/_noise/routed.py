"""Run a routed circuit gate by gate, with errors after given gates.

Swaps carry an error away from the block in which it arose, so this keeps the state of all the
sites in use. It runs the gates just as they are exported: nothing resets the ancillas.
"""

import math
from collections.abc import Sequence

import numpy as np

from evq.quantum.memory import check_fits, memory_limit
from evqlab.hardware._noise.dense import BYTES_PER_AMPLITUDE, KEPT_BYTES, apply_gates, weyl_error
from evqlab.hardware._noise.readout import misread
from evqlab.hardware.gates import Gates


class NoisyRoutedCircuit:
    """What `NoisyCircuit` is to a circuit that is not routed, with the same attributes."""

    def __init__(self, gates: Gates, readout_rates: Sequence[float]) -> None:
        self.dims, self.sites = gates.dims, [s for s, d in enumerate(gates.dims) if d > 1]
        self.readout_rates = [readout_rates[site] for site in self.sites]
        states = math.prod(self.dims)
        check_fits(math.log10(states), BYTES_PER_AMPLITUDE)
        self.index, self.gates = gates.index, list(gates)
        self.size = len(self.index)
        self.widths = np.array([len(gate.sites) for gate in self.gates], int)

        # The state is kept every so many gates, so that a run can begin near its first error.
        most_kept = max(1, min(32, int(min(KEPT_BYTES, memory_limit() / 4) / (16 * states))))
        self.spacing = len(self.gates) // most_kept + 1
        self.checkpoints = []
        psi = np.eye(1, states, dtype=complex)[0]
        for place in range(0, len(self.gates), self.spacing):
            self.checkpoints.append(psi)
            psi = apply_gates(self.gates[place : place + self.spacing], psi, self.sites, self.dims)
        self.ideal = self._as_read(psi)

    def probabilities(self, places: Sequence[int], rng: np.random.Generator) -> np.ndarray:
        """Return the distribution over used codes, with an error after each gate in `places`."""
        gates = list(self.gates)
        for place in sorted(places, reverse=True):
            gates[place + 1 : place + 1] = weyl_error(gates[place].sites, self.dims, rng)
        checkpoint = min(places) // self.spacing
        rest = gates[checkpoint * self.spacing :]
        return self._as_read(apply_gates(rest, self.checkpoints[checkpoint], self.sites, self.dims))

    def _as_read(self, psi: np.ndarray) -> np.ndarray:
        dims = [self.dims[site] for site in self.sites]
        return misread(psi.real**2 + psi.imag**2, dims, self.readout_rates)[self.index]
