"""Run QAOA once: search for good angles, and measure the state that they give."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evq.errors import instance_of, suggests_keywords, whole
from evq.problem.generator import Seed, random_generator
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.memory import check_fits
from evq.quantum.mixers import Mixer, fixed_mixer
from evq.quantum.optimizers import Optimizer
from evq.quantum.protocols import Protocol
from evq.quantum.search import Search, optimised
from evq.quantum.simulator import MAX_SHOTS
from evq.values import Value, lock_arrays

__all__ = ["MAX_DEPTH", "NOISE_FREE_SAMPLES", "Run", "checked_sizes", "run_qaoa"]

MAX_DEPTH = 1000
NOISE_FREE_SAMPLES = 256


@dataclass(frozen=True, eq=False)
class Run(Value):
    """What `run_qaoa` returns.

    Its state is `qaoa_state(driver, angles, initial_state=initial_state, mixer=mixer)`.

    Attributes:
        angles: γ, β1 and β2 for each layer.
        parameters: What the optimiser varied; for a ramp, its few numbers.
        driver: The Hamiltonian in the circuit's phase, whose penalty may differ from h's. Not the
            mixer.
        initial_state: The name of the state that the circuit starts in.
        samples: Fresh shots of the final state, as flat indices.
        probabilities: The exact distribution of the final state.
        trace: The objective, in the driver's energies, at each evaluation.
        mixer: Its name, or for your own mixer a function that gives the matrices which ran.
        best_sample: The answer, which is the best feasible shot of the whole run, or else its
            lowest shot.
    """

    angles: np.ndarray
    parameters: np.ndarray
    driver: Hamiltonian
    initial_state: str
    samples: np.ndarray = field(repr=False)
    probabilities: np.ndarray = field(repr=False)
    trace: np.ndarray = field(repr=False)
    mixer: Mixer = "spin"
    best_sample: int | None = None

    def __post_init__(self) -> None:
        for name in ("angles", "parameters", "samples", "trace"):
            object.__setattr__(self, name, np.array(getattr(self, name)))
        # A view, since a copy of this one could be too large.
        object.__setattr__(self, "probabilities", np.asarray(self.probabilities).view())
        lock_arrays(vars(self))

    @property
    def evaluations(self) -> int:
        """How much of the budget the optimiser spent."""
        return len(self.trace)


@suggests_keywords
def run_qaoa(
    h: Hamiltonian,
    depth: int = 3,
    protocol: str | Protocol = "paper",
    budget: int | None = 200,
    shots: int | None = 256,
    seed: Seed = 0,
    *,
    start: ArrayLike | None = None,
    threads: int = 1,
    backend: str = "fast",
    mixer: Mixer | None = None,
    initial_state: str | None = None,
    penalty: str | None = "default",
    penalty_scale: float | None = None,
    penalty_unit: str | None = None,
    schedule: str | None = None,
    ramp_start: ArrayLike | None = None,
    scale_gamma: bool | None = None,
    objective: str | None = None,
    cvar_share: float | None = None,
    optimizer: Optimizer | None = None,
    optimizer_options: Mapping[str, Any] | None = None,
    restart: bool | None = None,
    count_final_shots: bool | None = None,
    layers: ArrayLike | None = None,
) -> Run:
    """Search for the best angles of `depth` layers, and measure the state that they give.

    Args:
        h: The problem.
        depth: The number of layers.
        protocol: "paper", "ramp", "robust" or "trained", or a `Protocol` of your own. Each keyword
            from `mixer` on replaces the part of that name, which `Protocol` explains.
        budget: The most evaluations that the optimiser may make. 0 runs the starting angles, and
            None lets it stop itself.
        shots: How often each evaluation measures the state. None optimises the exact objective.
        seed: Decides a random start, and every shot.
        start: Where the search begins: the numbers of a ramp, or else angles.
        threads: How many threads share a large state. No result depends on it.
        backend: "fast" for the compiled kernels, or "plain" for the few lines of plain.py.
        mixer: What moves amplitude between the values of a site.
        initial_state: The state that the circuit starts in.
        penalty: The form of a fleet's penalty in the circuit. "default" keeps the protocol's.
        penalty_scale: Its weight, as a multiple of `penalty_unit`.
        penalty_unit: "alpha" or "cost".
        schedule: How the angles follow from the optimiser's parameters.
        ramp_start: The three numbers from which the search of a linear ramp begins.
        scale_gamma: Whether γ is measured in units of one over the energy scale.
        objective: What the optimiser minimises: "mean", "cvar" or "soft_cvar".
        cvar_share: The share of the shots that CVaR keeps.
        optimizer: "spsa", "scan", a method of SciPy's, or a function of your own.
        optimizer_options: Its options. Each takes effect or is refused.
        restart: Whether an optimiser that stops early under noise goes on to spend the budget.
        count_final_shots: Whether the final shots come out of the budget too.
        layers: The angles of the "fixed" schedule.

    Returns:
        The angles found, with their state's shots and exact distribution.

    >>> h = Hamiltonian((3, 3), [[4, 3, 4], [3, 2, 1], [4, 1, 0]])
    >>> run = run_qaoa(h, depth=6, protocol="ramp", budget=30)
    >>> h.decode(run.best_sample), run.angles.shape
    ((2, 2), (6, 3))
    """
    keywords = {
        "mixer": mixer,
        "initial_state": initial_state,
        "penalty_scale": penalty_scale,
        "penalty_unit": penalty_unit,
        "schedule": schedule,
        "ramp_start": ramp_start,
        "scale_gamma": scale_gamma,
        "objective": objective,
        "cvar_share": cvar_share,
        "optimizer": optimizer,
        "optimizer_options": optimizer_options,
        "restart": restart,
        "count_final_shots": count_final_shots,
        "layers": layers,
    }
    parts: dict[str, Any] = {name: value for name, value in keywords.items() if value is not None}
    if not (isinstance(penalty, str) and penalty == "default"):  # None is a choice of its own.
        parts["penalty"] = penalty
    depth, budget, shots = checked_sizes(depth, budget, shots)
    chosen = instance_of("h", h, Hamiltonian).protocol(protocol, depth, **parts)
    rng = random_generator(seed)
    check_fits(math.log10(h.size))
    if callable(chosen.mixer):
        chosen = replace(chosen, mixer=fixed_mixer(h.dims, chosen.mixer))
    if budget and shots and chosen.count_final_shots:
        budget -= 1

    phase_h = h.reweighted(chosen)
    search = Search(phase_h, chosen, shots, rng, threads, backend)
    basis, point = optimised(search, depth, start, budget)
    angles = search.prepare(basis, point)
    samples = rng.permutation(search.sample(shots or NOISE_FREE_SAMPLES))
    return Run(
        angles=angles,
        parameters=point,
        driver=phase_h,
        initial_state=chosen.initial_state,
        samples=samples,
        probabilities=search.simulator.probabilities(),
        trace=np.array(search.trace),
        mixer=chosen.mixer,
        best_sample=search.best_sample(h),
    )


def checked_sizes(
    depth: int, budget: int | None, shots: int | None
) -> tuple[int, int | None, int | None]:
    """Refuse a senseless size of a run.

    Args:
        depth: As in `run_qaoa`.
        budget: Likewise.
        shots: Likewise.

    Returns:
        The three, each as an int or None.
    """
    return (
        whole("depth", depth, low=1, high=MAX_DEPTH),
        None if budget is None else whole("budget", budget, low=0),
        None if shots is None else whole("shots", shots, low=1, high=MAX_SHOTS),
    )
