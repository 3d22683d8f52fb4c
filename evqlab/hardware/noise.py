"""Work out what errors after each gate do to a run. docs/hardware.md states the model."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from tqdm import tqdm

from evq.errors import InputError, instance_of, real_array, switch, whole
from evq.problem.generator import Seed, random_generator
from evq.quantum.memory import check_bytes
from evq.values import lock_arrays, same
from evqlab.hardware._noise.rates import ONE_SITE_SHARE, Rates, checked_rates, rate_at
from evqlab.hardware._noise.sparse import BYTES_PER_AMPLITUDE, NoisyCircuit  # noqa: F401
from evqlab.hardware.gates import Gates

MAX_TRAJECTORIES = 10**9
MAX_ERRORS = 1000


def noisy_probabilities(
    gates: Gates,
    error: Rates,
    one_site_error: Rates | None = None,
    trajectories: int = 1000,
    seed: Seed = 0,
    *,
    progress: bool = True,
) -> np.ndarray:
    """Return the chance of each basis state of the Hamiltonian when `gates` are noisy.

    After a two-site gate, with probability `error`, a random Weyl operator other than the identity
    acts on its sites. One-site gates do the same with `one_site_error`, by default a tenth of
    `error`. A shot that ends on an unused code is lost, so the sum may be less than 1.
    Ancillas are reset after each row, whatever an error left in them.

    Either rate may be a dict from a dimension to its rate, such as `{2: 0.005, 3: 0.014}`. A gate
    then has the rate of its wider site.

    The error-free share is exact. The rest is the mean of `trajectories` runs with at least one
    error, drawn from `seed`. With `progress`, a terminal shows a bar after a second.

    >>> from evq import Hamiltonian, run_qaoa
    >>> from evqlab import to_gates
    >>> gates = to_gates(run_qaoa(Hamiltonian([2, 2], [0, 1, 1, 0]), depth=1, shots=None))
    >>> noisy_probabilities(gates, 0).round(2)
    array([0.5, 0. , 0. , 0.5])
    """
    error, one_site_error = checked_rates(error, one_site_error)
    trajectories = whole("trajectories", trajectories, low=1, high=MAX_TRAJECTORIES)
    rng, quiet = random_generator(seed), None if switch("progress", progress) else True
    rates = _gate_rates(instance_of("gates", gates, Gates), error, one_site_error)
    circuit = NoisyCircuit(gates)
    with np.errstate(divide="ignore"):
        failed_by = -np.expm1(np.log1p(-rates).cumsum())
    if not failed_by.any():
        return circuit.ideal
    total = np.zeros_like(circuit.ideal)
    for k in tqdm(range(trajectories), "trajectories", delay=1, mininterval=1, disable=quiet):
        # Each trajectory has its first error in another slice of that error's distribution.
        first = failed_by.searchsorted(failed_by[-1] * (k + 1 - rng.random()) / trajectories)
        first = min(first, len(rates) - 1)
        later = first + 1 + np.flatnonzero(rng.random(len(rates) - first - 1) < rates[first + 1 :])
        total += circuit.probabilities([first, *later], rng)
    return (1 - failed_by[-1]) * circuit.ideal + failed_by[-1] * total / trajectories


def _gate_rates(gates: Gates, error: Rates, one_site_error: Rates) -> np.ndarray:
    """List the chance of an error after each gate."""
    dims, rates = gates.dims, []
    for gate in gates:
        if (widest := max(dims[site] for site in gate.sites)) == 1:
            rates.append(0.0)
        elif len(gate.sites) == 1:
            field = (
                "error" if isinstance(error, Mapping) and widest not in error else "one_site_error"
            )
            rates.append(rate_at(field, one_site_error, widest))
        else:
            rates.append(rate_at("error", error, widest))
    return np.array(rates)


class _CurveFields(NamedTuple):
    one_site_gates: int
    two_site_gates: int
    scrambled: float
    """The chance if every site is random, which stands for more errors than are listed."""
    chances: np.ndarray


class ErrorCurve(_CurveFields):
    """The chance of an outcome given 0, 1, 2, … errors, which settles it at every error rate."""

    __slots__ = ()

    def __new__(
        cls, one_site_gates: int, two_site_gates: int, scrambled: float, chances: ArrayLike
    ) -> Self:
        lock_arrays(own := np.array(chances, float))
        return super().__new__(cls, one_site_gates, two_site_gates, scrambled, own)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ErrorCurve) and same(tuple(self), tuple(other))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((*self[:3], *self.chances.tolist()))

    @classmethod
    def from_trace(cls, trace: np.ndarray) -> "ErrorCurve":
        """Read the curve whose fields, one after another, a `CurveTask` stored as its `trace`."""
        if (trace := real_array("trace", trace)).ndim != 1 or len(trace) < 4:
            raise InputError("trace: must be that of a CurveTask, with four numbers or more")
        return cls(int(trace[0]), int(trace[1]), trace[2], trace[3:])

    def shares(self, errors: ArrayLike) -> np.ndarray:
        """Return the chance of each number of errors, along a last axis, at the rates `errors`.

        A one-site gate has a tenth of the *odds* of an error: the rate ε / (10 − 9ε).
        """
        rates, counts = real_array("errors", errors)[..., None], np.arange(len(self.chances))
        if not ((rates >= 0) & (rates < 1)).all():
            raise InputError("errors: every rate must be at least 0 and below 1")
        check_bytes("errors", 48 * rates.size * len(counts))
        low_rates = ONE_SITE_SHARE * rates / (1 - rates + ONE_SITE_SHARE * rates)
        one = stats.binom.pmf(counts, self.one_site_gates, low_rates)
        two = stats.binom.pmf(counts, self.two_site_gates, rates)
        return np.stack([(one[..., : k + 1] * two[..., k::-1]).sum(-1) for k in counts], -1)

    def at(self, errors: ArrayLike) -> np.ndarray:
        """Return the chance at the two-site rates `errors`."""
        return self.scrambled + self.shares(errors) @ (self.chances - self.scrambled)


def error_curve(
    gates: Gates, states: ArrayLike, most_errors: int = 8, trajectories: int = 100, seed: Seed = 0
) -> ErrorCurve:
    """Measure the chance that noisy `gates` end in one of `states`, a mask such as `h.optimal`.

    It is exact for no error. For k errors, up to `most_errors`, it is the mean of about
    `trajectories` / k² runs drawn from `seed`, since many errors leave little to measure.
    """
    most_errors = whole("most_errors", most_errors, low=0, high=MAX_ERRORS)
    trajectories = whole("trajectories", trajectories, low=1, high=MAX_TRAJECTORIES)
    rng, states = random_generator(seed), real_array("states", states)
    circuit = NoisyCircuit(instance_of("gates", gates, Gates))
    if states.dtype != bool or states.shape != (circuit.size,):
        raise InputError(f"states: must be {circuit.size:,} truth values, one for each basis state")
    one, two = (np.flatnonzero(circuit.widths == width) for width in (1, 2))
    chances = np.zeros(most_errors + 1)
    chances[0] = circuit.ideal[states].sum()
    for k in range(1, min(most_errors, len(one) + len(two)) + 1):
        runs = -(-trajectories // k**2)
        check_bytes("trajectories", 16 * runs)
        split = stats.nchypergeom_fisher(len(one) + len(two), len(one), k, ONE_SITE_SHARE)
        for small in split.rvs(runs, random_state=rng):
            places = [*rng.choice(one, small, False), *rng.choice(two, k - small, False)]
            chances[k] += circuit.probabilities(places, rng)[states].sum() / runs
    words = math.prod(gates.dims) // math.prod(gates.ancillas)
    return ErrorCurve(len(one), len(two), int(states.sum()) / words, chances)
