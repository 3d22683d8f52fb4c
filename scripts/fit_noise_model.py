"""Fit the noise model's one parameter, `SITES_HIT`, to trajectories, and print it.

The circuits have the light-shift gate, and other kinds of problem and other seeds than those on
which notebook 14 tests the model. It takes about two minutes on one core.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import evq
import evqlab
from evqlab.hardware.machine import modelled_success
from evqlab.programs import random_program

KINDS, SEED = ("labelling", "assignment", "tour", "fleet"), 900
VARIABLES_BY_VALUES = {3: 6, 4: 5, 5: 4}
HARDWARE, DEPTHS = ("qudit", "binary"), (2, 6)
EXPECTED_ERRORS, TRAJECTORIES = (0.5, 2, 6), 100


def hamiltonian_of(kind: str, values: int) -> evq.Hamiltonian:
    """Draw a problem whose variables take so many `values`."""
    if kind == "fleet":
        levels = range(-((values - 1) // 2), values // 2 + 1)
        return evq.encode(evq.busy_instance(2, 2, 1, SEED, levels=levels), "qudit")
    return random_program(kind, VARIABLES_BY_VALUES[values], values, SEED).encode("qudit")


def simulated_circuits() -> Iterator[dict[str, float]]:
    """Yield what the model needs to know of each noisy circuit, and what trajectories give."""
    for kind, values, hardware, depth in product(KINDS, VARIABLES_BY_VALUES, HARDWARE, DEPTHS):
        h = hamiltonian_of(kind, values)
        run = evq.run_qaoa(h, depth, "trained")
        gates = evqlab.to_gates(run, hardware, gate="light_shift")
        for errors in EXPECTED_ERRORS:
            machine = evqlab.Machine(error=min(0.5, errors / gates.two_site_gates))
            noisy = evqlab.noisy_probabilities(gates, machine.error, trajectories=TRAJECTORIES)
            yield {
                "ideal": run.probabilities[h.optimal].sum(),
                "scrambled": h.optimal.sum() / math.prod(gates.dims),
                "sites": len(gates.dims),
                "expected_errors": machine.expected_errors(gates.tally, depth),
                "simulated": noisy[h.optimal].sum(),
            }


def ratios(circuits: pd.DataFrame, sites_hit: float) -> np.ndarray:
    """Divide the model by the trajectories."""
    known = {name: circuits[name].to_numpy() for name in circuits if name != "simulated"}
    return modelled_success(**known, sites_hit=sites_hit) / circuits.simulated.to_numpy()


if __name__ == "__main__":
    circuits = pd.DataFrame(simulated_circuits())
    fit = minimize_scalar(lambda hit: (np.log(ratios(circuits, hit)) ** 2).sum(), bounds=(1, 6))
    fitted = ratios(circuits, fit.x)
    print(f"SITES_HIT = {fit.x:.1f}, from {len(circuits)} noisy circuits")
    print(f"The model gives {fitted.min():.2f} to {fitted.max():.2f} times what trajectories give")
