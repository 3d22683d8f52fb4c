"""Write every cost and constraint of a fleet as a term on a few sites. See docs/model.md."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from evq.errors import one_of
from evq.problem.instance import TOLERANCE, Instance, checked_instance, overlap
from evq.quantum.memory import check_bytes
from evq.quantum.terms import Term

__all__ = [
    "ALL_ENCODINGS",
    "COSTS",
    "ENCODINGS",
    "LIGHT_CLAIM",
    "LOCAL_PENALTIES",
    "PENALTIES",
    "SHORTFALLS",
    "FleetTerm",
    "Variable",
    "charger_levels",
    "charger_term",
    "fleet_terms",
    "rounded_up",
    "site_counts",
    "site_dims",
    "site_priors",
    "trip_term",
]

ENCODINGS = ("qubit", "qudit")
"""The paper's two. They differ in the trips, and both give a charger one site of its own size."""
ALL_ENCODINGS = (*ENCODINGS, "qubit_clipped", "qubit_summed")
"""The last two are "qubit" with the chargers on qubits too; see `charger_levels`."""
COSTS = ("price", "unserved")
LOCAL_PENALTIES = ("linear", "rounded_each", "light", "pairwise")
PENALTIES = (*LOCAL_PENALTIES, "rounded")
SHORTFALLS = ("battery not empty", "final charge")
LIGHT_CLAIM = 0.1
"""What the "light" penalty counts of a second vehicle on a trip, which gains nothing by it."""


class Variable(NamedTuple):
    """What a term reads from a site: one value for each digit, such as a level or "serves"."""

    site: int
    values: tuple[int, ...]


class FleetTerm(NamedTuple):
    """A cost or a constraint's violation. No table is built until it is asked for."""

    kind: str
    """One of `COSTS`, or the constraint's name as `Schedule.violations` gives it."""
    owner: str
    """The vehicle or step that it belongs to, or "trips"."""
    variables: tuple[Variable, ...]
    formula: Callable[[Sequence[Any]], Any]
    """The amount, given the value of each variable."""

    @property
    def varying(self) -> tuple[Variable, ...]:
        """The variables that have more than one value."""
        return tuple(v for v in self.variables if len(set(v.values)) > 1)

    def table(self) -> np.ndarray:
        """Tabulate the amounts, with an axis over the distinct values of each of `varying`."""
        distinct = [np.unique(v.values) for v in self.varying]
        check_bytes(f'the term "{self.kind}"', 32 * math.prod(map(len, distinct)))
        axes = dict(zip(self.varying, np.ix_(*distinct), strict=True))
        return np.asarray(self.formula([axes.get(v, v.values[0]) for v in self.variables]), float)

    def on_sites(self) -> Term:
        """Tabulate the amounts with an entry for every digit of each site."""
        check_bytes(f'the term "{self.kind}"', 8 * math.prod(len(v.values) for v in self.varying))
        positions = (np.unique(v.values, return_inverse=True)[1] for v in self.varying)
        table = np.asarray(self.table()[np.ix_(*positions)])
        return Term(tuple(v.site for v in self.varying), table)


def site_counts(instance: Instance, encoding: str) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return (dimension, how many) of the charging sites, and of the trip sites."""
    vehicles = len(checked_instance(instance).vehicles)
    chargers, trips = vehicles * instance.steps, len(instance.trips)
    if one_of("encoding", encoding, ALL_ENCODINGS) == "qudit":
        return (len(instance.levels), chargers), (vehicles + 1, trips)
    if encoding == "qubit":
        return (len(instance.levels), chargers), (2, vehicles * trips)
    return (2, chargers * _charger_qubits(instance, encoding)), (2, vehicles * trips)


def site_dims(instance: Instance, encoding: str) -> tuple[int, ...]:
    """List the dimension of every site: the chargers first, and then the trips."""
    (charger, chargers), (trip, trips) = site_counts(instance, encoding)
    check_bytes("instance", 32 * (chargers + trips))
    return (charger,) * chargers + (trip,) * trips


def site_priors(instance: Instance, encoding: str) -> tuple[tuple[float, ...], ...]:
    """Give each site the probabilities with which the "biased" mixer starts it.

    Each of N vehicles takes a trip with a probability of 1/(N + 1), as it does on a qudit.
    """
    (charger, chargers), (trip, trips) = site_counts(instance, encoding)
    check_bytes("instance", 32 * (chargers + trips))
    share = 1 / (len(instance.vehicles) + 1)
    of_trip = (share,) * trip if encoding == "qudit" else (1 - share, share)
    return ((1 / charger,) * charger,) * chargers + (of_trip,) * trips


def charger_levels(instance: Instance, encoding: str) -> tuple[int, ...]:
    """List the level that each joint state of one charger's sites stands for.

    "qubit_clipped" counts in binary, and its spare codes repeat the top level. "qubit_summed"
    counts how many of its qubits are set.

    >>> from evq import busy_instance
    >>> [charger_levels(busy_instance(1, 1, 1), name) for name in ALL_ENCODINGS[1:]]
    [(-1, 0, 1), (-1, 0, 1, 1), (-1, 0, 0, 1)]
    """
    if one_of("encoding", encoding, ALL_ENCODINGS) in ENCODINGS:
        return instance.levels
    codes, top = 2 ** _charger_qubits(instance, encoding), len(instance.levels) - 1
    check_bytes("levels", 16 * codes)
    counted = int.bit_count if encoding == "qubit_summed" else int
    return tuple(instance.levels[min(counted(code), top)] for code in range(codes))


def charger_term(instance: Instance, encoding: str, n: int, t: int) -> Term:
    """Tabulate the level of vehicle n in step t, on the sites of its charger."""
    (d, sites), _ = site_counts(instance, encoding)
    width = sites // (len(instance.vehicles) * instance.steps)
    first = width * (n * instance.steps + t)
    levels = np.reshape(charger_levels(instance, encoding), (d,) * width)
    return Term(tuple(range(first, first + width)), levels)


def trip_term(instance: Instance, encoding: str, i: int, n: int | None) -> Term:
    """Tabulate how many vehicles serve trip i, or whether vehicle n does, on the trip's sites."""
    trips = "qudit" if encoding == "qudit" else "qubit"
    assignments = (
        _assignments(instance, trips, i) if n is None else (_serves(instance, trips, n, i),)
    )
    (_, charging_sites), _ = site_counts(instance, encoding)
    shift = charging_sites - len(instance.vehicles) * instance.steps
    table = reduce(np.add.outer, (np.array(assignment.values) for assignment in assignments))
    return Term(tuple(assignment.site + shift for assignment in assignments), table)


def fleet_terms(instance: Instance, encoding: str, penalty: str = "linear") -> Iterator[FleetTerm]:
    """Yield the costs, and then each constraint that can be broken. H counts the latter α times.

    `penalty` is one of `LOCAL_PENALTIES`, which `encode` explains.
    """
    site_counts(instance, encoding)
    one_of("penalty", penalty, LOCAL_PENALTIES)
    if encoding in ENCODINGS:
        yield from _terms(instance, encoding, penalty)
    else:
        levels = np.array(charger_levels(instance, encoding))
        chargers = len(instance.vehicles) * instance.steps
        for term in _terms(instance, "qubit", penalty):
            yield _with_chargers_on_qubits(term, levels, chargers)


def _terms(instance: Instance, encoding: str, penalty: str) -> Iterator[FleetTerm]:
    amount = _counted if penalty == "linear" else rounded_up
    vehicles, lightened = range(len(instance.vehicles)), penalty in ("light", "pairwise")
    for n, t in product(vehicles, range(instance.steps)):
        price = partial(_times_sum, instance.level_energy * instance.prices[t])
        yield FleetTerm("price", f"vehicle {n}", (_level(instance, n, t),), price)
    for i in range(len(instance.trips)):
        yield from _unserved(_assignments(instance, encoding, i), instance.unserved_cost, penalty)
    for n in vehicles:
        constraints = _vehicle_constraints(instance, encoding, n, amount)
        yield from _worst_shortfall_only(constraints) if lightened else constraints
    weight = LIGHT_CLAIM if lightened else 1
    for i in range(len(instance.trips)):
        assignments = _assignments(instance, encoding, i)
        for group in combinations(assignments, 2) if penalty == "pairwise" else [assignments]:
            if len(group) > 1:
                yield FleetTerm(
                    "one vehicle per trip", "trips", group, lambda k: weight * sum(k) * (sum(k) - 1)
                )

    def overload(levels: Sequence[Any]) -> Any:
        load = instance.level_power * sum(levels)
        return amount(np.maximum(instance.grid_min - load, load - instance.grid_max))

    if any(overload([level * len(vehicles)]) for level in instance.levels):
        for t in range(instance.steps):
            levels = tuple(_level(instance, n, t) for n in vehicles)
            yield FleetTerm("grid", f"step {t}", levels, overload)


def _unserved(assignments: tuple[Variable, ...], cost: float, penalty: str) -> Iterator[FleetTerm]:
    """Yield what a trip with k drivers costs: `cost` if k is 0, and nothing if it is 1."""
    if penalty != "pairwise":
        yield FleetTerm(
            "unserved", "trips", assignments, lambda k: np.where(sum(k) == 0, cost, 0.0)
        )
        return
    # cost · (1 − k + k(k − 1)/2), which needs no term on more than two qubits.
    yield FleetTerm("unserved", "trips", assignments[:1], lambda k: cost * (1 - k[0]))
    for assignment in assignments[1:]:
        yield FleetTerm("unserved", "trips", (assignment,), partial(_times_sum, -cost))
    for pair in combinations(assignments, 2):
        yield FleetTerm("unserved", "trips", pair, lambda k: cost * k[0] * k[1])


def _vehicle_constraints(
    instance: Instance, encoding: str, n: int, amount: Callable[[Any], Any]
) -> Iterator[FleetTerm]:
    vehicle, trips, owner = instance.vehicles[n], instance.trips, f"vehicle {n}"
    levels = [_level(instance, n, t) for t in range(instance.steps)]
    serves = [_serves(instance, encoding, n, i) for i in range(len(trips))]

    def battery(kind: str, steps: int, t: int, excess: Callable[..., Any]) -> Iterator[FleetTerm]:
        """Limit the charge after `steps` of charging, and the departures up to step t."""
        left = [i for i, trip in enumerate(trips) if trip.start <= t and trip.energy]

        def formula(values: Sequence[Any]) -> Any:
            charged, spent = vehicle.initial, 0.0
            for level in values[:steps]:
                charged = charged + instance.level_energy * level
            for i in sorted(left, key=lambda i: trips[i].start):
                spent = spent + trips[i].energy * values[steps + left.index(i)]
            return amount(excess(charged, spent))

        emptiest = [instance.levels[0]] * steps + [1] * len(left)
        fullest = [instance.levels[-1]] * steps + [0] * len(left)
        if formula(emptiest) or formula(fullest):
            yield FleetTerm(kind, owner, (*levels[:steps], *(serves[i] for i in left)), formula)

    for i, j in combinations(range(len(trips)), 2):
        if overlap(trips[i], trips[j]):
            yield FleetTerm("overlap", owner, (serves[i], serves[j]), _size_of_product)
    for t in range(instance.steps):
        for trip, served in zip(trips, serves, strict=True):
            if trip.start <= t <= trip.end:
                yield FleetTerm(
                    "no charging on a trip", owner, (levels[t], served), _size_of_product
                )
        yield from battery("battery not empty", t, t, lambda got, spent: spent - got)
        yield from battery(
            "battery not overfull", t + 1, t, lambda got, spent: got - vehicle.capacity - spent
        )
    end = instance.steps
    yield from battery("final charge", end, end, lambda got, spent: vehicle.required - got + spent)


def _worst_shortfall_only(constraints: Iterator[FleetTerm]) -> Iterator[FleetTerm]:
    """Count missing energy once, though it breaks the limit of every later step too."""
    shortfalls = []
    for term in constraints:
        if term.kind in SHORTFALLS:
            shortfalls.append(term)
        else:
            yield term
    variables = tuple(sorted({variable for term in shortfalls for variable in term.variables}))

    def worst(values: Sequence[Any]) -> Any:
        value_of = dict(zip(variables, values, strict=True))
        amounts = (term.formula([value_of[v] for v in term.variables]) for term in shortfalls)
        return reduce(np.maximum, amounts)

    if shortfalls:
        yield shortfalls[-1]._replace(variables=variables, formula=worst)


def rounded_up(violation: Any) -> Any:
    """Round up to a whole number, unless the violation is within round-off of one."""
    return np.ceil(_counted(violation) - TOLERANCE / 2) + 0.0


def _counted(violation: Any) -> Any:
    return np.where(violation <= TOLERANCE, 0.0, violation)


def _times_sum(factor: float, values: Sequence[Any]) -> Any:
    return factor * sum(values)


def _size_of_product(values: Sequence[Any]) -> Any:
    return abs(values[0] * values[1])


def _charger_qubits(instance: Instance, encoding: str) -> int:
    top = max(1, len(instance.levels) - 1)
    return top if encoding == "qubit_summed" else top.bit_length()


def _with_chargers_on_qubits(term: FleetTerm, levels: np.ndarray, chargers: int) -> FleetTerm:
    """Rewrite a term of the "qubit" encoding, so that it reads each level from some qubits."""
    width = len(levels).bit_length() - 1
    variables = []
    for site, values in term.variables:
        if site < chargers:
            variables += [Variable(site * width + place, (0, 1)) for place in range(width)]
        else:
            variables.append(Variable(site + chargers * (width - 1), values))

    def formula(values: Sequence[Any]) -> Any:
        bits, read = iter(values), []
        for site, _ in term.variables:
            if site < chargers:
                read.append(levels[sum(next(bits) << place for place in reversed(range(width)))])
            else:
                read.append(next(bits))
        return term.formula(read)

    return term._replace(variables=tuple(variables), formula=formula)


def _level(instance: Instance, n: int, t: int) -> Variable:
    return Variable(n * instance.steps + t, instance.levels)


def _serves(instance: Instance, encoding: str, n: int, i: int) -> Variable:
    """Return the variable that is 1 if vehicle n serves trip i."""
    first = len(instance.vehicles) * instance.steps
    if encoding == "qubit":
        return Variable(first + n * len(instance.trips) + i, (0, 1))
    return Variable(first + i, tuple(int(q == n + 1) for q in range(len(instance.vehicles) + 1)))


def _assignments(instance: Instance, encoding: str, i: int) -> tuple[Variable, ...]:
    """Return variables whose sum is the number of vehicles that serve trip i."""
    vehicles = len(instance.vehicles)
    if encoding == "qubit":
        return tuple(_serves(instance, encoding, n, i) for n in range(vehicles))
    return (Variable(vehicles * instance.steps + i, (0, *[1] * vehicles)),)
