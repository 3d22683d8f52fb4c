"""Score measured counts: undo the routing and the code, and compare with guessing."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv

from evq.errors import InputError, finite, instance_of, switch
from evq.quantum.hamiltonian import Hamiltonian
from evqlab.hardware._readings import SiteLevels, code_digits, counted_readings
from evqlab.hardware.codes import codes_of
from evqlab.hardware.gates import Gates


class Proportion(NamedTuple):
    """A share of the shots, as an estimate of a probability.

    Attributes:
        value: The share.
        low: The lower end of its exact binomial (Clopper–Pearson) interval.
        high: The upper end.
    """

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.3g} [{self.low:.3g}, {self.high:.3g}]"


class Guessing(NamedTuple):
    """What a uniform guess of every variable's value gives. It needs no chip, and is never invalid.

    Attributes:
        success_probability: The share of optimal states.
        feasible_share: The share of feasible states.
        mean_energy: The mean over all states.
    """

    success_probability: float
    feasible_share: float
    mean_energy: float


class Score(NamedTuple):
    """What `score_counts` returns. Every share is one of all shots, the invalid ones included.

    Attributes:
        shots: How many were counted.
        success_probability: The share that is optimal, with its interval.
        feasible_share: The share that meets every constraint.
        invalid_share: The share with a code that stands for no value, or with an ancilla off 0.
        mean_energy: The mean over the valid shots, penalties included. NaN if there is none.
        guessing: The same scores for a uniform guess.
        best_energy: The lowest energy of a feasible shot. None if there is none.
        best_solution: That shot as `h.decode` gives it, such as a schedule. None if there is none.
    """

    shots: int
    success_probability: Proportion
    feasible_share: float
    invalid_share: float
    mean_energy: float
    guessing: Guessing
    best_energy: float | None
    best_solution: Any

    def __str__(self) -> str:
        success, feasible, energy = self.guessing
        best = "none" if self.best_energy is None else f"{self.best_energy:.6g}"
        return (
            f"shots                 {self.shots:,}\n"
            f"success probability   {self.success_probability}; guessing {success:.3g}\n"
            f"feasible share        {self.feasible_share:.3g}; guessing {feasible:.3g}\n"
            f"mean energy           {self.mean_energy:.4g}; guessing {energy:.4g}\n"
            f"invalid share         {self.invalid_share:.3g}\n"
            f"best feasible energy  {best}"
        )


def score_counts(
    counts: Any,
    h: Hamiltonian,
    gates: Gates | None = None,
    *,
    reverse: bool = False,
    confidence: float = 0.95,
) -> Score:
    """Score the shots that a chip or a simulator gave.

    Args:
        counts: A dict from a shot to how often it was seen, a list of shots, or an array with a
            shot in each row. A shot has a level for every site, site 0 first: a tuple, or a string
            of digits, in which spaces and commas are allowed. Past level 9, a string must have one
            between all levels.
        h: The problem.
        gates: The circuit that was run. A shot then has a level for each of `gates.dims`, and that
            of a chip's unused site is ignored. Without it, the levels are the values of `h`'s
            variables.
        reverse: Whether site 0 comes last, as in Qiskit.
        confidence: That of the success probability's interval.

    Returns:
        The scores, what guessing would give, and the best solution. Print it for a summary.

    >>> h = Hamiltonian([2, 3], [5, 4, 3, 2, 1, 6])
    >>> score = score_counts({"11": 30, "02": 70}, h)
    >>> print(score.success_probability, score.mean_energy, score.best_solution)
    0.3 [0.212, 0.4] 2.4 (1, 1)
    """
    h = instance_of("h", h, Hamiltonian)
    if not 0 < finite("confidence", confidence) < 1:
        raise InputError(f"confidence: must lie between 0 and 1, got {confidence}")
    dims = h.dims
    if gates is not None:
        levels = tuple(code.levels for code in instance_of("gates", gates, Gates).codes)
        if levels != h.dims:
            raise InputError(f"gates: were compiled for variables with dims {levels}, not {h.dims}")
        dims = gates.dims
        if gates.is_routed:  # An idle site may be misread, which does no harm.
            dims = tuple(d if d > 1 else max(*dims, 2) for d in dims)
    readings = counted_readings(counts, dims, switch("reverse", reverse))

    valid = _counts_by_state(readings, h, gates)
    states, seen = np.array(list(valid), int), np.array(list(valid.values()), float)
    shots, energies = readings.total(), h.energies[states]
    feasible = states[h.feasible[states]].tolist()
    best = min(feasible, key=lambda state: (h.energies[state], state), default=None)
    return Score(
        shots=shots,
        success_probability=_proportion(seen[h.optimal[states]].sum(), shots, confidence),
        feasible_share=float(seen[h.feasible[states]].sum() / shots),
        invalid_share=(shots - valid.total()) / shots,
        mean_energy=float(np.average(energies, weights=seen)) if valid else math.nan,
        guessing=Guessing(*(float(each.mean()) for each in (h.optimal, h.feasible, h.energies))),
        best_energy=None if best is None else float(h.energies[best]),
        best_solution=None if best is None else h.decode(best),
    )


def _counts_by_state(
    readings: Counter[SiteLevels], h: Hamiltonian, gates: Gates | None
) -> Counter[int]:
    """Count the valid readings by the flat index of the state of `h` that they stand for."""
    codes = codes_of(h.dims, "qudit") if gates is None else gates.final_codes
    variable_sites = {site for code in codes for site in code.sites}
    used_sites = [site for site, d in enumerate(h.dims if gates is None else gates.dims) if d > 1]
    ancillas = [site for site in used_sites if site not in variable_sites]
    values_by_levels = [
        {tuple(levels): value for value, levels in enumerate(code_digits(code).tolist())}
        for code in codes
    ]
    by_state = Counter[int]()
    for reading, count in readings.items():
        state = 0
        for code, value_of in zip(codes, values_by_levels, strict=True):
            levels = tuple(reading[site] for site in code.sites)
            if levels not in value_of:
                break
            state = state * code.levels + value_of[levels]
        else:
            if not any(reading[site] for site in ancillas):
                by_state[state] += count
    return by_state


def _proportion(hits: float, shots: int, confidence: float) -> Proportion:
    tail, misses = (1 - confidence) / 2, shots - hits
    low = betaincinv(hits, misses + 1, tail) if hits else 0.0
    high = betaincinv(hits + 1, misses, 1 - tail) if misses else 1.0
    return Proportion(float(hits / shots), float(low), float(high))
