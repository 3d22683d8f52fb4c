"""Turn a fleet into a Hamiltonian, on qubits or on qudits."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from evq.errors import finite, one_of, whole
from evq.problem.diagnosis import why_infeasible
from evq.problem.instance import Instance
from evq.problem.schedule import Schedule
from evq.quantum.fleet_terms import (
    COSTS,
    ENCODINGS,
    LOCAL_PENALTIES,
    PENALTIES,
    FleetTerm,
    charger_levels,
    charger_term,
    fleet_terms,
    rounded_up,
    site_counts,
    site_dims,
    site_priors,
    trip_term,
)
from evq.quantum.hamiltonian import BasisState, Hamiltonian, usable_scale
from evq.quantum.memory import check_fits
from evq.quantum.protocols import Protocol, protocol_from
from evq.quantum.terms import Term, sum_on
from evq.quantum.trained import trained_protocol

__all__ = [
    "ENCODINGS",
    "PENALTIES",
    "FleetHamiltonian",
    "FleetProblem",
    "encode",
    "fleet_terms",
    "log10_states",
    "site_counts",
]


@dataclass(frozen=True)
class FleetProblem:
    """Hold the arguments of `encode`, and answer all that needs no state vector."""

    instance: Instance
    encoding: str
    alpha: float = 10.0
    penalty: str = "linear"

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", finite("alpha", self.alpha, low=0))
        one_of("penalty", self.penalty, PENALTIES)
        site_counts(self.instance, self.encoding)

    @property
    def energy_scale(self) -> float:
        """Roughly what changing one site costs: α, or the largest single cost if that is more."""
        instance = self.instance
        largest_cost = instance.level_energy * max(map(abs, instance.prices))
        return usable_scale(max(self.alpha, largest_cost, instance.unserved_cost))

    def protocol(self, protocol: str | Protocol, depth: int, **parts: Any) -> Protocol:
        """Return what a `protocol` means for this problem, with some `parts` replaced."""
        if protocol == "trained":
            protocol = trained_protocol(self.instance, self.encoding, depth, parts)
        return protocol_from(protocol, parts)

    def reweighted(self, protocol: Protocol) -> "FleetProblem":
        """Return the problem with the penalty and the α that `protocol` puts in the circuit."""
        instance, unit = self.instance, self.alpha
        if protocol.penalty_unit == "cost":
            # What breaking a constraint by 1 can save: a level or a unit of energy, or a trip.
            price = max(1.0, instance.level_energy) * max(map(abs, instance.prices))
            unit = max(price, instance.unserved_cost) or 1.0
        alpha, penalty = unit * protocol.penalty_scale, protocol.penalty or self.penalty
        return replace(self, alpha=alpha, penalty=penalty)


class FleetHamiltonian(Hamiltonian):
    """What `encode` returns: a Hamiltonian that knows its fleet."""

    def __init__(self, instance: Instance, encoding: str, alpha: float, penalty: str) -> None:
        self.instance, self.encoding, self.penalty = instance, encoding, penalty
        self.alpha = FleetProblem(instance, encoding, alpha, penalty).alpha
        with np.errstate(over="ignore", invalid="ignore"):  # Hamiltonian refuses an overflow.
            energies = violations(instance, encoding, penalty)
            feasible = energies == 0
            energies *= self.alpha
            energies += costs(instance, encoding, penalty)
        energies.flags.writeable = feasible.flags.writeable = False
        super().__init__(site_dims(instance, encoding), energies, feasible)

    @property
    def problem(self) -> FleetProblem:
        """What was encoded, without anything that was `added`."""
        return FleetProblem(self.instance, self.encoding, self.alpha, self.penalty)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """Each cost, and α times each violation. A rounded total is one term on all sites."""
        if self.penalty not in LOCAL_PENALTIES:
            return super().terms
        terms = []
        for term in fleet_terms(self.instance, self.encoding, self.penalty):
            sites, table = term.on_sites()
            terms.append(Term(sites, table if term.kind in COSTS else self.alpha * table).frozen())
        return tuple(terms)

    @cached_property
    def priors(self) -> tuple[tuple[float, ...], ...]:
        """Uniform, but that each of N vehicles takes a trip with probability 1/(N + 1)."""
        return site_priors(self.instance, self.encoding)

    @cached_property
    def energy_scale(self) -> float:
        """That of its `problem`, which needs no energies for it."""
        return self.problem.energy_scale

    def protocol(self, protocol: str | Protocol, depth: int, **parts: Any) -> Protocol:
        """Choose as `Hamiltonian.protocol` does, with a fleet's defaults."""
        return self.problem.protocol(protocol, depth, **parts)

    def reweighted(self, protocol: Protocol) -> "FleetHamiltonian":
        """Return the same fleet under the penalty that `protocol` asks for."""
        problem = self.problem.reweighted(protocol)
        if problem == self.problem:
            return self
        return FleetHamiltonian(**vars(problem)).extended(*self.added)

    def charger(self, vehicle: str | int, step: int) -> Term:
        """Find a vehicle's charger in one step, for `extended`.

        Args:
            vehicle: Its name, or its position from 0.
            step: The step, from 0.

        Returns:
            The charger's sites, and its level in each of their states.

        Examples:
            >>> from evq import busy_instance
            >>> encode(busy_instance(3, 2, 2), "qudit").charger("vehicle 2", step=0)
            Term(sites=(2,), table=array([-1,  0,  1]))
        """
        instance = self.instance
        step = whole("step", step, low=0, high=instance.steps - 1)
        return charger_term(instance, self.encoding, instance.vehicle_position(vehicle), step)

    def trip(self, trip: str | int, vehicle: str | int | None = None) -> Term:
        """Find a trip, for `extended`.

        Args:
            trip: Its name, or its position from 0.
            vehicle: A name or position, if only that vehicle is to count.

        Returns:
            The trip's sites, and how many vehicles serve it in each of their states.

        Examples:
            >>> from evq import busy_instance
            >>> encode(busy_instance(3, 2, 2), "qudit").trip("trip 1", "vehicle 2")
            Term(sites=(6,), table=array([0, 0, 1, 0]))
        """
        instance = self.instance
        n = None if vehicle is None else instance.vehicle_position(vehicle)
        return trip_term(instance, self.encoding, instance.trip_position(trip), n)

    def decode(self, index: BasisState) -> Schedule:
        """Say what one basis state means.

        Args:
            index: Its flat index, or a digit for each site with site 0 first: "021" or (0, 2, 1). A
                string needs sites of at most ten levels.

        Returns:
            Its schedule, feasible or not.
        """
        instance, digits = self.instance, np.array(self.digits(index))
        vehicles = len(instance.vehicles)
        (d, charging_sites), _ = site_counts(instance, self.encoding)
        charging, trips = np.split(digits, [charging_sites])
        by_charger = charging.reshape(vehicles * instance.steps, -1).T
        codes = np.ravel_multi_index(tuple(by_charger), (d,) * len(by_charger))
        levels = np.take(charger_levels(instance, self.encoding), codes).reshape(vehicles, -1)
        if self.encoding == "qudit":
            serves = trips == np.arange(1, vehicles + 1)[:, None]
        else:
            serves = trips.reshape(vehicles, len(instance.trips))
        return Schedule(instance, levels, serves)

    def _content(self) -> tuple[Any, ...]:
        return self.instance, self.encoding, self.alpha, self.penalty, self.added

    def _why_infeasible(self) -> str:
        return why_infeasible(self.instance)


def encode(
    instance: Instance, encoding: str, alpha: float = 10.0, *, penalty: str = "linear"
) -> FleetHamiltonian:
    """Turn a fleet into the Hamiltonian H = cost + `alpha` · violation.

    Args:
        instance: The fleet.
        encoding: "qudit" gives each trip one site, which names its vehicle. "qubit" gives it an
            assignment qubit for each vehicle. "qubit_clipped" and "qubit_summed" put the chargers
            on qubits too, with a spare code that repeats a level.
        alpha: The weight of the penalty.
        penalty: How broken constraints count. "linear" is the paper's, under which a near miss is
            cheap. "rounded_each" rounds each violation up to a whole number, and "rounded" their
            total. "light" is "rounded_each" with less punished twice: a vehicle pays for its worst
            shortfall only, and a second vehicle on a trip counts a tenth. "pairwise" is "light"
            with a trip's cost quadratic in its assignment qubits, which saves qubits many gates.

    Returns:
        A `Hamiltonian` whose `decode` gives a `Schedule`. The chargers' sites come first, vehicle
        by vehicle, and then the trips'.

    Examples:
        >>> from evq import random_instance
        >>> encode(random_instance(3, 2, 2), "qudit")
        Hamiltonian(dims=(3, 3, 3, 3, 3, 3, 4, 4), 11,664 states)
    """
    return FleetHamiltonian(instance, encoding, alpha, penalty)


def log10_states(instance: Instance, encoding: str) -> float:
    """Count the states as a logarithm, since a real fleet's number would overflow a float."""
    return sum(count * math.log10(d) for d, count in site_counts(instance, encoding))


def costs(instance: Instance, encoding: str, penalty: str = "linear") -> np.ndarray:
    """Return the cost of every basis state. `penalty` decides that of a trip with many drivers."""
    local = "linear" if penalty == "rounded" else penalty
    terms = (term for term in fleet_terms(instance, encoding, local) if term.kind in COSTS)
    return _diagonal(instance, encoding, terms)


def violations(instance: Instance, encoding: str, penalty: str = "linear") -> np.ndarray:
    """Return the total violation of every basis state."""
    if penalty == "rounded":
        return rounded_up(violations(instance, encoding))
    terms = (term for term in fleet_terms(instance, encoding, penalty) if term.kind not in COSTS)
    return _diagonal(instance, encoding, terms)


def _diagonal(instance: Instance, encoding: str, terms: Iterable[FleetTerm]) -> np.ndarray:
    """Add up the terms: each owner's on its own sites first, which saves passes over the whole."""
    check_fits(log10_states(instance, encoding))
    dims = site_dims(instance, encoding)

    def joined(group: list[FleetTerm]) -> Term:
        sites = sorted({variable.site for term in group for variable in term.varying})
        table = sum_on(sites, dims, (term.on_sites() for term in group))
        return Term(tuple(sites), table.reshape([dims[site] for site in sites]))

    by_owner = groupby(terms, key=lambda term: term.owner)
    return sum_on(range(len(dims)), dims, (joined(list(group)) for _, group in by_owner))
