"""Depolarising noise after each gate, by quantum trajectories. docs/chip.md states the model.

A trajectory draws which gates fail, puts a random Weyl (generalised Pauli) operator after each of
them, and runs that circuit. The mean over trajectories tends to the density matrix's diagonal.

    ── gate ── gate ── XˣZᶻ ── gate ── readout
                 │
    ── gate ── gate ── XˣZᶻ ────────── readout
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from evq.errors import InputError, instance_of, real_array, switch, whole
from evq.problem.generator import Seed, random_generator
from evq.quantum.memory import check_bytes
from evq.values import lock_arrays, same
from evqlab.hardware._noise.rates import ONE_SITE_SHARE, Rates, checked_rate, checked_rates, rate_at
from evqlab.hardware._noise.routed import NoisyRoutedCircuit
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
    readout_error: Rates = 0.0,
    progress: bool = True,
) -> np.ndarray:
    """Simulate a circuit whose gates and readout may fail.

    Each rate is one number, or a dict from a dimension to its rate, such as `{2: 0.005, 3: 0.014}`.
    A gate then has the rate of its wider site. Unless the circuit is routed, ancillas are reset
    after each constraint, whatever an error left in them.

    Args:
        gates: What `to_gates` returned.
        error: The probability that a two-site gate is followed by a random Weyl operator on its
            sites, other than the identity.
        one_site_error: The same for one-site gates. By default a tenth of `error`.
        trajectories: How many runs with at least one failed gate are averaged. The share without
            one is exact, and so is the readout.
        seed: It decides those runs.
        readout_error: The probability that a site is read as one of its other levels.
        progress: Whether a terminal shows a bar after a second.

    Returns:
        The probability of reading each basis state of the Hamiltonian. A shot that is read as an
        unused code, or with an ancilla off 0, is lost, so the sum may be less than 1.

    >>> from evq import Hamiltonian, run_qaoa
    >>> from evqlab import to_gates
    >>> gates = to_gates(run_qaoa(Hamiltonian([2, 2], [0, 1, 1, 0]), depth=1, shots=None))
    >>> noisy_probabilities(gates, 0).round(2)
    array([0.5, 0. , 0. , 0.5])
    """
    error, one_site_error = checked_rates(error, one_site_error)
    trajectories = whole("trajectories", trajectories, low=1, high=MAX_TRAJECTORIES)
    rng = random_generator(seed)
    quiet = None if switch("progress", progress) else True  # None is quiet only off a terminal.
    rates = _gate_rates(instance_of("gates", gates, Gates), error, one_site_error)
    circuit = _ready_to_run(gates, readout_error)
    with np.errstate(divide="ignore"):
        # The probability that any gate has failed, up to each one.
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


def _ready_to_run(gates: Gates, readout_error: Rates) -> NoisyCircuit | NoisyRoutedCircuit:
    readout_error = checked_rate("readout_error", readout_error)
    rates = [rate_at("readout_error", readout_error, d) if d > 1 else 0.0 for d in gates.dims]
    return NoisyRoutedCircuit(gates, rates) if gates.is_routed else NoisyCircuit(gates, rates)


def _gate_rates(gates: Gates, error: Rates, one_site_error: Rates) -> np.ndarray:
    """List the probability of an error after each gate."""
    dims, rates = gates.dims, []
    for gate in gates:
        widest = max(dims[site] for site in gate.sites)
        if widest == 1:
            rates.append(0.0)
        elif len(gate.sites) == 1:
            # The one-site rates come from `error` by default, so a gap there is the one to name.
            lacks_error = isinstance(error, Mapping) and widest not in error
            field = "error" if lacks_error else "one_site_error"
            rates.append(rate_at(field, one_site_error, widest))
        else:
            rates.append(rate_at("error", error, widest))
    return np.array(rates)


class _CurveFields(NamedTuple):
    one_site_gates: int
    two_site_gates: int
    scrambled: float
    chances: np.ndarray


class ErrorCurve(_CurveFields):
    """An outcome's probability given 0, 1, 2, … errors, which settles it at every error rate.

    Attributes:
        one_site_gates: How many the circuit has.
        two_site_gates: Likewise.
        scrambled: The probability if every site is random. It stands for more errors than are
            listed.
        chances: The probability for each number of errors.

    >>> ErrorCurve(0, 1, scrambled=0.25, chances=[1.0, 0.2]).at([0, 0.5])
    array([1. , 0.6])
    """

    __slots__ = ()

    def __new__(
        cls, one_site_gates: int, two_site_gates: int, scrambled: float, chances: ArrayLike
    ) -> Self:
        """Make a curve from the fields above."""
        probabilities = np.array(chances, float)
        lock_arrays(probabilities)
        return super().__new__(cls, one_site_gates, two_site_gates, scrambled, probabilities)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ErrorCurve) and same(tuple(self), tuple(other))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((*self[:3], *self.chances.tolist()))

    @classmethod
    def from_trace(cls, trace: np.ndarray) -> "ErrorCurve":
        """Read a curve that a `CurveTask` stored.

        Args:
            trace: The `trace` of its row, which holds the fields one after another.

        Returns:
            The curve.
        """
        trace = real_array("trace", trace)
        if trace.ndim != 1 or len(trace) < 4:
            raise InputError("trace: must be that of a CurveTask, with four numbers or more")
        return cls(int(trace[0]), int(trace[1]), trace[2], trace[3:])

    def shares(self, errors: ArrayLike) -> np.ndarray:
        """Work out how many gates fail in a shot.

        Args:
            errors: Two-site error rates ε. A one-site gate has a tenth of the *odds* of an error:
                the rate ε / (10 − 9ε).

        Returns:
            For each rate, the probability of 0, 1, 2, … errors, along a last axis.
        """
        from scipy import stats  # Slow to import, and counting gates does not need it.

        rates, counts = real_array("errors", errors)[..., None], np.arange(len(self.chances))
        if not ((rates >= 0) & (rates < 1)).all():
            raise InputError("errors: every rate must be at least 0 and below 1")
        check_bytes("errors", 48 * rates.size * len(counts))
        low_rates = ONE_SITE_SHARE * rates / (1 - rates + ONE_SITE_SHARE * rates)
        one = stats.binom.pmf(counts, self.one_site_gates, low_rates)
        two = stats.binom.pmf(counts, self.two_site_gates, rates)
        return np.stack([(one[..., : k + 1] * two[..., k::-1]).sum(-1) for k in counts], -1)

    def at(self, errors: ArrayLike) -> np.ndarray:
        """Evaluate the curve.

        Args:
            errors: Two-site error rates, as in `shares`.

        Returns:
            The outcome's probability at each.
        """
        return self.scrambled + self.shares(errors) @ (self.chances - self.scrambled)


def error_curve(
    gates: Gates,
    states: ArrayLike,
    most_errors: int = 8,
    trajectories: int = 100,
    seed: Seed = 0,
    *,
    readout_error: Rates = 0.0,
) -> ErrorCurve:
    """Measure an outcome's probability at every error rate at once.

    Args:
        gates: What `to_gates` returned.
        states: The outcome: a truth value for each basis state, such as `h.optimal`.
        most_errors: A shot with more failed gates than this counts as random.
        trajectories: For k failed gates, about this many runs over k² are averaged, since many
            errors leave little to measure. The value for none is exact.
        seed: It decides those runs.
        readout_error: As in `noisy_probabilities`. It is the same all along the curve.

    Returns:
        The curve. Call its `at` with error rates.

    >>> from evq import Hamiltonian, run_qaoa
    >>> from evqlab import to_gates
    >>> h = Hamiltonian([2, 2], [0, 1, 1, 0])
    >>> curve = error_curve(to_gates(run_qaoa(h, depth=1, shots=None)), h.optimal)
    >>> curve.at([0, 0.1]).round(1)
    array([1. , 0.9])
    """
    from scipy import stats  # Slow to import, and counting gates does not need it.

    most_errors = whole("most_errors", most_errors, low=0, high=MAX_ERRORS)
    trajectories = whole("trajectories", trajectories, low=1, high=MAX_TRAJECTORIES)
    rng, states = random_generator(seed), real_array("states", states)
    circuit = _ready_to_run(instance_of("gates", gates, Gates), readout_error)
    if states.dtype != bool or states.shape != (circuit.size,):
        raise InputError(f"states: must be {circuit.size:,} truth values, one for each basis state")
    one_site, two_site = (np.flatnonzero(circuit.widths == width) for width in (1, 2))
    all_gates = len(one_site) + len(two_site)
    probabilities = np.zeros(most_errors + 1)
    probabilities[0] = circuit.ideal[states].sum()
    for errors in range(1, min(most_errors, all_gates) + 1):
        runs = math.ceil(trajectories / errors**2)
        check_bytes("trajectories", 16 * runs)
        # Given so many errors, this is how many of them fall on one-site gates.
        split = stats.nchypergeom_fisher(all_gates, len(one_site), errors, ONE_SITE_SHARE)
        for one_site_errors in split.rvs(runs, random_state=rng):
            places = [
                *rng.choice(one_site, one_site_errors, replace=False),
                *rng.choice(two_site, errors - one_site_errors, replace=False),
            ]
            probabilities[errors] += circuit.probabilities(places, rng)[states].sum() / runs
    words = math.prod(gates.dims)
    if not gates.is_routed:  # Its ancillas are reset, and so never random.
        words //= math.prod(gates.ancillas)
    return ErrorCurve(len(one_site), len(two_site), int(states.sum()) / words, probabilities)
