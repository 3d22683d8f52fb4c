"""Run the layers of QAOA on a chain, and refuse a chain that would not fit."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from evq import InputError, Protocol
from evq.quantum.encoding import FleetProblem, log10_states
from evq.quantum.fleet_terms import LOCAL_PENALTIES, site_counts, site_priors
from evq.quantum.memory import MAX_SITE_DIMENSION, format_count, memory_limit
from evq.quantum.mixers import check_range, site_matrices, start_of, unitary_of
from evqlab.mps import _operators as operators
from evqlab.mps._compress import WIDENING, Chain, Truncation
from evqlab.mps._tables import grid_can_bind, tables_of

MAX_JOINED = 64
"""The gates of one vehicle are joined into matrices of up to this many rows, which is faster."""


class ChainCircuit:
    """The QAOA circuit of a `problem`, with the mixer and the start of a `protocol`."""

    def __init__(self, problem: FleetProblem, protocol: Protocol) -> None:
        instance, encoding = problem.instance, problem.encoding
        self.problem, self.alpha = problem, problem.alpha
        with np.errstate(over="ignore", invalid="ignore"):
            self.tables = tables = tables_of(instance, encoding, problem.penalty)
            self.site_energies = [site.energy(self.alpha) for site in tables.sites]
            self.link_energies = [link.amounts.energy(self.alpha) for link in tables.links]
        self.largest = sum(float(abs(e).max()) for e in self.site_energies + self.link_energies)
        if not math.isfinite(self.largest):
            raise InputError("instance: its energies overflow; scale the costs and alpha down")

        (charger, chargers), (trip, _) = site_counts(instance, encoding)
        priors = site_priors(instance, encoding)
        dims = [charger, trip] if instance.trips else [charger]
        priors_by_kind = [priors[0], priors[-1]] if instance.trips else [priors[0]]
        matrices = site_matrices(dims, protocol.mixer, priors_by_kind)
        self.charger_mixer, self.trip_mixer = matrices[0], matrices[-1]
        self.chargers, self.trips = chargers // len(instance.vehicles), len(instance.trips)
        self.initial_state = protocol.initial_state

    def run(
        self, angles: np.ndarray, bond: int, after_layer: Callable[[], object] = lambda: None
    ) -> tuple[Chain, Truncation]:
        """Return the final chain, and the record of what was cut away on the way."""
        mixers = (self.charger_mixer, self.trip_mixer)
        entry, widest = max(float(abs(m).max()) for m in mixers), max(map(len, mixers))
        check_range(angles.tolist(), self.largest, entry, widest)
        truncation, taken_bytes = Truncation(bond), checked_bytes(self.problem, bond)
        chain = self._start(truncation)
        for gamma, beta1, beta2 in angles:
            chain = self._phase(chain, gamma, truncation)
            chain = self._mix(chain, beta1, beta2, truncation, taken_bytes)
            after_layer()
        return chain, truncation

    def _start(self, truncation: Truncation) -> Chain:
        charger = start_of(self.charger_mixer, self.initial_state)
        trip = start_of(self.trip_mixer, self.initial_state)
        states = [reduce(np.kron, self._of_vehicle(charger, trip))] * len(self.tables.vehicles)
        if self.tables.on_qudits:
            return operators.one_hot_start([np.ones(1), *states], [trip] * self.trips, truncation)
        return operators.product_start(states)

    def _phase(self, chain: Chain, gamma: float, truncation: Truncation) -> Chain:
        chain = operators.apply_phases(chain, [np.exp(-1j * gamma * e) for e in self.site_energies])
        for link, energies in zip(self.tables.links, self.link_energies, strict=True):
            steps, phases = self.tables.steps_of(link), np.exp(-1j * gamma * energies)
            chain = operators.apply_total(chain, steps, phases, truncation)
        return chain

    def _mix(
        self, chain: Chain, beta1: float, beta2: float, truncation: Truncation, taken_bytes: float
    ) -> Chain:
        charger = unitary_of(self.charger_mixer, beta1, beta2)
        trip = unitary_of(self.trip_mixer, beta1, beta2)
        local = [_joined(self._of_vehicle(charger, trip))] * len(self.tables.vehicles)
        if not self.tables.on_qudits:
            return operators.apply_local(chain, local)
        chain = operators.apply_local(chain, [[], *local])
        return operators.apply_trip_mixers(chain, self.trips, trip, truncation, taken_bytes)

    def _of_vehicle(self, charger: np.ndarray, trip: np.ndarray) -> list[np.ndarray]:
        """List a state or gate for each site that belongs to one vehicle alone."""
        assignment_qubits = [] if self.tables.on_qudits else [trip] * self.trips
        return assignment_qubits + [charger] * self.chargers


def _joined(gates: list[np.ndarray]) -> list[np.ndarray]:
    joined = gates[:1]
    for gate in gates[1:]:
        if len(joined[-1]) * len(gate) <= MAX_JOINED:
            joined[-1] = np.kron(joined[-1], gate)
        else:
            joined.append(gate)
    return joined


def check_penalty(problem: FleetProblem) -> None:
    """Refuse a penalty that is no sum of terms on single vehicles, trips and steps."""
    if problem.penalty not in LOCAL_PENALTIES:
        raise InputError(
            f'penalty: "{problem.penalty}" is one term on the whole fleet, so it cannot be split '
            f"by vehicle; use one of {', '.join(LOCAL_PENALTIES)}"
        )


def checked_bytes(problem: FleetProblem, bond: int) -> float:
    """Bound the memory of a run from above, and refuse a run that would not fit."""
    instance, limit = problem.instance, memory_limit()
    count, steps, trips = len(instance.vehicles), instance.steps, len(instance.trips)
    (charger, chargers), (trip, _) = site_counts(instance, problem.encoding)
    if trips and trip > MAX_SITE_DIMENSION:
        most = MAX_SITE_DIMENSION - 1
        raise InputError(f"instance: a trip's qudit names at most {most:,} vehicles, got {count:,}")

    # All sizes are logarithms, since those of a real day overflow a float.
    states = chargers // count * math.log(charger) + trips * math.log(2)
    whole_space = log10_states(instance, problem.encoding) * math.log(10)
    sites = count + 1 if problem.encoding == "qudit" else count
    left, totals = np.arange(sites + 1) * states, math.log(count * len(instance.levels) + 1)
    # However large the limit, a bond needs no more states than its smaller side has.
    narrow = np.minimum(np.minimum(left, left[::-1]), min(math.log(bond), whole_space / 2))
    wide = np.minimum(np.minimum(left, narrow + totals), math.log(WIDENING * bond))
    tensors = np.minimum(wide[:-1] + states + narrow[1:], whole_space + math.log(WIDENING))
    parts = [
        math.log(48) + np.logaddexp.reduce(tensors),
        math.log(96) + max(tensors.max(), 2 * wide.max()),
        math.log(64 * count + 48 * (steps + trips)) + states,
        # A term on a total is tabulated with a row of values for each vehicle.
        math.log(count * (count + 1) * (1 + 8 * len(instance.levels) * grid_can_bind(instance))),
    ]
    if problem.encoding == "qudit":
        parts += [math.log(500) + trips * math.log(3), math.log(200 * trip**2)]
    needed = float(np.logaddexp.reduce(parts))
    if needed > math.log(limit):
        size, gigabytes = (format_count(x / math.log(10)) for x in (states, needed - math.log(1e9)))
        raise InputError(
            f"instance: each vehicle has {size} states ({steps} steps and {trips} trips), so "
            f"{count:,} vehicles at bond {bond:,} would take {gigabytes} GB of memory; the limit "
            f"is {limit / 1e9:.3g} GB, which EVQ_MEMORY_GB changes"
        )
    return math.exp(needed)
