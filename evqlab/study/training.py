"""Learn QAOA angles once, on problems whose optimum is known, for use on others like them."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from evq.errors import InputError, instance_of, sequence, whole
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.memory import BYTES_PER_STATE, check_bytes
from evq.quantum.protocols import Protocol
from evq.quantum.qaoa import run_qaoa
from evq.quantum.simulator import Simulator

WEIGHT_STEP = 1e-6
WEIGHTS = (0.2, 10.0)
"""The range of `penalty_scale` that is searched."""


def learn_layers(
    problems: Iterable[Hamiltonian],
    depth: int,
    protocol: str | Protocol = "robust",
    iterations: int = 40,
) -> Protocol:
    """Learn the angles with the highest success probability, for parameter transfer.

    The search varies every γ and β1, and for fleets the penalty's weight. It maximises the
    geometric mean of the success probability, which one easy problem cannot carry.

    Args:
        problems: What to learn on. Their exact states and optima are read, so judge the result on
            others.
        depth: The number of layers.
        protocol: Where the search starts. Its mixer, initial state and form of penalty are kept.
        iterations: The most steps of the search.

    Returns:
        A protocol with these angles fixed.

    >>> problems = [Hamiltonian([3], [0, 1, 2 + k]) for k in range(3)]
    >>> learnt = learn_layers(problems, depth=2)
    >>> run = run_qaoa(Hamiltonian([3], [0, 1, 2.5]), 2, learnt)
    >>> run.evaluations, bool(run.probabilities[0] > 0.8)
    (0, True)
    """
    problems = [instance_of("problems", h, Hamiltonian) for h in sequence("problems", problems)]
    if not problems:
        raise InputError("problems: must not be empty")
    iterations = whole("iterations", iterations, low=1)
    check_bytes("problems", BYTES_PER_STATE * sum(h.size for h in problems))
    first = run_qaoa(problems[0], depth, protocol, budget=0)
    protocol = problems[0].protocol(protocol, depth)
    examples = [_Example(h, protocol) for h in problems]

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        layers, weight = point[:-1].reshape(-1, 2), math.exp(point[-1])
        scores = [example.log_success(layers, weight) for example in examples]
        logs, slopes = zip(*scores, strict=True)
        return -float(np.mean(logs)), -np.mean(slopes, axis=0)

    layers = first.angles[:, :2] * [examples[0].unit, 1]
    start = np.append(layers, math.log(protocol.penalty_scale))
    bounds = [(-np.inf, np.inf)] * layers.size + [tuple(np.log(WEIGHTS))]
    options = {"maxiter": iterations, "ftol": 1e-4}
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x

    learnt = replace(protocol, penalty_scale=round(math.exp(best[-1]), 4), scale_gamma=True)
    to_final_unit = problems[0].reweighted(learnt).energy_scale / examples[0].unit
    gammas, betas = best[:-1].reshape(-1, 2).T
    angles = np.column_stack([gammas * to_final_unit, betas, np.zeros(len(betas))])
    return replace(learnt, schedule="fixed", layers=angles.round(4).tolist())


class _Example:
    """One training problem, split into costs and penalty so that any weight is quick to try."""

    def __init__(self, h: Hamiltonian, protocol: Protocol) -> None:
        once, twice = (h.reweighted(replace(protocol, penalty_scale=k)) for k in (1, 2))
        self.h, self.protocol, self.unit = h, protocol, once.energy_scale
        self.penalty = twice.energies - once.energies
        self.costs = once.energies - self.penalty

    def log_success(self, layers: np.ndarray, weight: float) -> tuple[float, np.ndarray]:
        """Return log p of the optimum, and its slope by each angle and by the log of `weight`."""
        units = np.array([1 / self.unit, 1.0])
        angles = np.column_stack([layers * units, np.zeros(len(layers))])
        success, simulator = self._run(angles, weight)
        by_angles = simulator.gradient(self.h.optimal)[:, :2] * units
        by_weight = 0.0
        if self.penalty.any():
            by_weight = (self._run(angles, weight * (1 + WEIGHT_STEP))[0] - success) / WEIGHT_STEP
        return math.log(success), np.append(by_angles, by_weight) / success

    def _run(self, angles: np.ndarray, weight: float) -> tuple[float, Simulator]:
        h, protocol = self.h, self.protocol
        driver = Hamiltonian(h.dims, self.costs + weight * self.penalty, priors=h.priors)
        simulator = Simulator(driver, protocol.initial_state, mixer=protocol.mixer)
        simulator.run(angles)
        return max(float(simulator.probabilities()[h.optimal].sum()), 1e-300), simulator
