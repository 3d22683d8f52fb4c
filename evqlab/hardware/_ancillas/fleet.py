"""Write a fleet's wide terms as sums: each battery, each step's load, and each trip's vehicles."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from evq.problem.instance import Instance
from evq.quantum.fleet_terms import (
    COSTS,
    LIGHT_CLAIM,
    SHORTFALLS,
    FleetTerm,
    charger_term,
    fleet_terms,
    site_dims,
    trip_term,
)
from evq.quantum.memory import check_bytes, memory_limit
from evq.quantum.terms import Term
from evqlab.hardware._ancillas.constraints import SumPenalty, penalties_of
from evqlab.hardware._ancillas.fixed_point import LOWER, UPPER, Amount, Limit, Scaler
from evqlab.hardware._ancillas.row_sum import RowSum
from evqlab.hardware._synthesis.parities import Table
from evqlab.hardware._synthesis.tables import MAX_TERM_ENTRIES, check_width, fleet_table

SUMMED_KINDS = (*SHORTFALLS, "battery not overfull", "grid")
LIGHT_PENALTIES = ("light", "pairwise")
"""These charge only a battery's worst shortfall."""
BYTES_PER_TERM = 500
MANY_VEHICLES = 64
SHORT_DAY = 256
"""With at most so many plans for a vehicle, its terms compile quickly."""


def has_short_day(instance: Instance) -> bool:
    """Say whether each battery is a small table."""
    return len(instance.levels) ** instance.steps * 2 ** len(instance.trips) <= SHORT_DAY


def has_no_use_for_sums(instance: Instance, encoding: str) -> bool:
    """Say whether all constraints are narrow, and too many to try on wide trip variables."""
    vehicles = len(instance.vehicles)
    least_load = vehicles * instance.level_power * instance.levels[0]
    most_load = vehicles * instance.level_power * instance.levels[-1]
    has_free_grid = instance.grid_min <= least_load and most_load <= instance.grid_max
    has_wide_trips = encoding == "qudit" and vehicles > MANY_VEHICLES
    return has_wide_trips and has_free_grid and has_short_day(instance)


def split_fleet(
    instance: Instance, encoding: str, penalty: str, alpha: float, widest: int
) -> tuple[list[Term | Table], list[SumPenalty]]:
    """Split H into narrow terms and penalties on sums. No site has over `widest` levels."""
    has_assignment_qubits = encoding != "qudit" and len(instance.vehicles) > 1
    is_light = penalty in LIGHT_PENALTIES
    # The light penalties differ only in the trips' terms, which are written anew below.
    listed_penalty = "light" if has_assignment_qubits and is_light else penalty
    terms: list[Term | Table] = []
    summed: dict[tuple[str, bool], list[FleetTerm]] = defaultdict(list)
    shared_tables: dict[Any, np.ndarray] = {}
    limit = memory_limit()
    for term in fleet_terms(instance, encoding, listed_penalty):
        if term.kind in SUMMED_KINDS:
            refills = is_light and term.kind in SHORTFALLS
            summed[term.owner, refills].append(term)
        elif term.kind in COSTS and not (has_assignment_qubits and term.owner == "trips"):
            terms.append(term.on_sites())
        elif term.owner != "trips":
            terms.append(_conflict_term(term, alpha, shared_tables))
            check_bytes("instance", BYTES_PER_TERM * len(terms), limit)

    scaler = Scaler(alpha, whole_units=penalty != "linear", with_qutrits=widest > 2)
    penalties = []
    for (owner, refills), wide_terms in summed.items():
        number = int(owner.split()[1])  # Of the step or the vehicle.
        if wide_terms[0].kind == "grid":
            name, events = "grid", _grid_events(instance, encoding, number)
        else:
            sides = _battery_sides(is_light, refills)
            name, events = "battery", _battery_events(instance, encoding, number, sides)
        variables = tuple(sorted({variable for term in wide_terms for variable in term.varying}))
        sites = tuple(variable.site for variable in variables)
        running_sums, note = scaler.running_sums(name, list(events), sites, refills)
        penalties.append(
            SumPenalty(
                variables=sites,
                with_ancillas=running_sums.copy,
                entries=math.prod(len(set(variable.values)) for variable in variables),
                table=cache(partial(_joint_table, wide_terms, variables, alpha)),
                pattern="grid" if name == "grid" else None,  # All steps have the same limits.
                rounding_note=note,
            )
        )
    if has_assignment_qubits:
        trip_costs, trip_sums = _trips(instance, encoding, penalty, alpha)
        terms += trip_costs
        penalties += penalties_of(trip_sums, site_dims(instance, encoding))
    return terms, penalties


def _conflict_term(
    term: FleetTerm, alpha: float, shared_tables: dict[Any, np.ndarray]
) -> Term | Table:
    """Tabulate a product of two values. Those that read the same values share one table."""
    if math.prod(len(variable.values) for variable in term.varying) > MAX_TERM_ENTRIES:
        return fleet_table(term, alpha)
    key = tuple(variable.values for variable in term.variables)
    if key not in shared_tables:
        entries = math.prod(len(set(values)) for values in key)
        check_width(f'the term "{term.kind}" of {term.owner}', entries, "Use fewer levels")
        shared_tables[key] = alpha * term.on_sites().table
    return Term(tuple(variable.site for variable in term.varying), shared_tables[key])


def _joint_table(terms: Sequence[FleetTerm], variables: tuple[Any, ...], alpha: float) -> Table:
    """Tabulate `terms` together, with their `variables` numbered from 0."""

    def total(values: Sequence[Any]) -> Any:
        value_of = dict(zip(variables, values, strict=True))
        # A variable that is not among them has only one value.
        return sum(
            term.formula([value_of.get(v, v.values[0]) for v in term.variables]) for term in terms
        )

    renumbered = tuple(variable._replace(site=k) for k, variable in enumerate(variables))
    return fleet_table(terms[0]._replace(variables=renumbered, formula=total), alpha)


def _grid_events(instance: Instance, encoding: str, t: int) -> Iterator[Amount | Limit]:
    for n in range(len(instance.vehicles)):
        yield Amount(charger_term(instance, encoding, n, t), instance.level_power, is_unit=True)
    yield Limit(LOWER, instance.grid_min)
    yield Limit(UPPER, instance.grid_max)


def _battery_sides(is_light: bool, refills: bool) -> list[int]:
    """A light penalty takes two sums, since only the one for the lower limits is refilled."""
    if not is_light:
        return [LOWER, UPPER]
    return [LOWER] if refills else [UPPER]


def _battery_events(
    instance: Instance, encoding: str, n: int, sides: Sequence[int]
) -> Iterator[Amount | Limit]:
    """Follow what vehicle n gains and spends through the day, with its limits on some `sides`."""
    vehicle = instance.vehicles[n]

    def limits(side: int, charge: float) -> list[Limit]:
        return [Limit(side, charge - vehicle.initial)] if side in sides else []

    for t in range(instance.steps):
        for i, trip in enumerate(instance.trips):
            if trip.start == t and trip.energy:
                yield Amount(trip_term(instance, encoding, i, n), -trip.energy)
        yield from limits(LOWER, 0.0)
        yield Amount(charger_term(instance, encoding, n, t), instance.level_energy, is_unit=True)
        yield from limits(UPPER, vehicle.capacity)
    yield from limits(LOWER, vehicle.required)


def _trips(
    instance: Instance, encoding: str, penalty: str, alpha: float
) -> tuple[list[Term], list[RowSum]]:
    """Write each trip's cost, and its penalty for a second vehicle, on its assignment qubits."""
    terms, sums, cost = [], [], instance.unserved_cost
    weight = alpha * (LIGHT_CLAIM if penalty in LIGHT_PENALTIES else 1)
    for i in range(len(instance.trips)):
        assigned = [trip_term(instance, encoding, i, n) for n in range(len(instance.vehicles))]
        if penalty == "pairwise":
            terms += [Term(sites, -cost * table) for sites, table in assigned]
            sums.append(RowSum(assigned, 0, 1, weight + cost / 2, "square"))
        else:
            sums.append(RowSum(assigned, 1, math.inf, cost, "flat"))
            sums.append(RowSum(assigned, 0, 1, weight, "square"))
    return terms, sums
