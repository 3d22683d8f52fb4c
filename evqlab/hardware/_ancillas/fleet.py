"""Write a fleet's wide terms as sums: each battery, each step's load, and each trip's claims."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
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
from evqlab.hardware._ancillas.constraints import Row, rows_of
from evqlab.hardware._ancillas.fixed_point import Amount, Limit, Scaler
from evqlab.hardware._ancillas.planner import Plan
from evqlab.hardware._ancillas.row_sum import RowSum
from evqlab.hardware._synthesis.parities import Table
from evqlab.hardware._synthesis.tables import MAX_TERM_ENTRIES, check_width, fleet_table
from evqlab.hardware.codes import Code

OVERFULL = "battery not overfull"
BYTES_PER_TERM = 500
PRICED_VEHICLES = 64
SHORT_DAY = 256
"""With at most so many plans for a vehicle, its terms compile quickly."""


def fleet_plan(
    instance: Instance,
    encoding: str,
    penalty: str,
    alpha: float,
    codes: tuple[Code, ...],
    gate_kind: str,
    plain: Callable[[], tuple[Table, ...]],
    added: Sequence[Term] = (),
) -> Plan:
    """Plan a fleet's cost layer, with some `added` terms. `plain` is that of `Plan`."""
    widest = max((d for code in codes for d in code.dims), default=2)
    terms, rows = fleet_rows(instance, encoding, penalty, alpha, widest)
    return Plan([*terms, *added], rows, codes, gate_kind, plain, _has_short_day(instance))


def is_for_tables(instance: Instance, encoding: str) -> bool:
    """Say whether all rows are narrow, and too many to price one by one on wide trip variables."""
    count, levels = len(instance.vehicles), instance.levels
    least, most = (count * instance.level_power * level for level in (levels[0], levels[-1]))
    has_free_grid = instance.grid_min <= least and most <= instance.grid_max
    is_wide = encoding == "qudit" and count > PRICED_VEHICLES
    return is_wide and has_free_grid and _has_short_day(instance)


def _has_short_day(instance: Instance) -> bool:
    return len(instance.levels) ** instance.steps * 2 ** len(instance.trips) <= SHORT_DAY


def fleet_rows(
    instance: Instance, encoding: str, penalty: str, alpha: float, widest: int
) -> tuple[list[Term | Table], list[Row]]:
    """Split H into narrow terms and rows. No site of the hardware has over `widest` levels."""
    has_claims = encoding != "qudit" and len(instance.vehicles) > 1
    is_light = penalty in ("light", "pairwise")
    terms: list[Term | Table] = []
    wide: dict[tuple[str, bool], list[FleetTerm]] = defaultdict(list)
    tables: dict[Any, np.ndarray] = {}
    limit = memory_limit()
    # The two differ only in the trips' terms, which are written anew below.
    for term in fleet_terms(instance, encoding, "light" if has_claims and is_light else penalty):
        if term.kind in (*SHORTFALLS, OVERFULL, "grid"):
            wide[term.owner, is_light and term.kind in SHORTFALLS].append(term)
        elif term.kind in COSTS and not (has_claims and term.owner == "trips"):
            terms.append(term.on_sites())
        elif term.owner != "trips" and _spelt_out_entries(term) > MAX_TERM_ENTRIES:
            terms.append(fleet_table(term, alpha))
            check_bytes("instance", BYTES_PER_TERM * len(terms), limit)
        elif term.owner != "trips":
            # These are products of two values, so those that read the same values are alike.
            if (key := tuple(variable.values for variable in term.variables)) not in tables:
                entries = math.prod(len(set(values)) for values in key)
                check_width(f'the term "{term.kind}" of {term.owner}', entries, "Use fewer levels")
                tables[key] = alpha * term.on_sites().table
            terms.append(Term(tuple(variable.site for variable in term.varying), tables[key]))
            check_bytes("instance", BYTES_PER_TERM * len(terms), limit)
    rows, scaler = [], Scaler(alpha, whole_units=penalty != "linear", with_qutrits=widest > 2)
    for (owner, is_worst), own in wide.items():
        number, is_grid = int(owner.split()[1]), own[0].kind == "grid"
        if is_grid:
            events = _grid_events(instance, encoding, number)
        else:
            sides = [-1] if is_worst else [1] if is_light else [-1, 1]
            events = _battery_events(instance, encoding, number, sides)
        variables = tuple(sorted({variable for term in own for variable in term.varying}))
        sites = tuple(variable.site for variable in variables)
        name = "grid" if is_grid else "battery"
        ways, note = scaler.chains(name, list(events), sites, makes_good=is_worst)
        entries = math.prod(len(set(variable.values)) for variable in variables)
        table = partial(_summed, own, variables, alpha)
        pattern = name if is_grid else None
        rows.append(Row(sites, ways, entries, table, pattern=pattern, note=note))
    if has_claims:
        claim_terms, sums = _trips(instance, encoding, penalty, alpha)
        terms += claim_terms
        rows += rows_of(sums, site_dims(instance, encoding))
    return terms, rows


def _spelt_out_entries(term: FleetTerm) -> int:
    return math.prod(len(variable.values) for variable in term.varying)


def _summed(terms: Sequence[FleetTerm], variables: tuple[Any, ...], alpha: float) -> Table:
    """Tabulate `terms` together, with their `variables` numbered from 0."""

    def formula(values: Sequence[Any]) -> Any:
        value_of = dict(zip(variables, values, strict=True))
        own = ([value_of.get(v, v.values[0]) for v in term.variables] for term in terms)
        return sum(term.formula(read) for term, read in zip(terms, own, strict=True))

    local = tuple(variable._replace(site=k) for k, variable in enumerate(variables))
    return fleet_table(terms[0]._replace(variables=local, formula=formula), alpha)


def _grid_events(instance: Instance, encoding: str, t: int) -> Iterator[Amount | Limit]:
    for n in range(len(instance.vehicles)):
        yield Amount(charger_term(instance, encoding, n, t), instance.level_power, is_unit=True)
    yield Limit(-1, instance.grid_min)
    yield Limit(1, instance.grid_max)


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
        yield from limits(-1, 0.0)
        yield Amount(charger_term(instance, encoding, n, t), instance.level_energy, is_unit=True)
        yield from limits(1, vehicle.capacity)
    yield from limits(-1, vehicle.required)


def _trips(
    instance: Instance, encoding: str, penalty: str, alpha: float
) -> tuple[list[Term], list[RowSum]]:
    """Write each trip's cost, and its penalty for a second vehicle, as functions of its claims."""
    terms, sums, cost = [], [], instance.unserved_cost
    weight = alpha * (LIGHT_CLAIM if penalty in ("light", "pairwise") else 1)
    for i in range(len(instance.trips)):
        claims = [trip_term(instance, encoding, i, n) for n in range(len(instance.vehicles))]
        if penalty == "pairwise":
            terms += [Term(sites, -cost * table) for sites, table in claims]
            sums.append(RowSum(claims, 0, 1, weight + cost / 2, "square"))
        else:
            sums.append(RowSum(claims, 1, math.inf, cost, "flat"))
            sums.append(RowSum(claims, 0, 1, weight, "square"))
    return terms, sums
