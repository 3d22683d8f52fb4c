"""Compile the cost layer of a Hamiltonian, with or without ancillas."""

from functools import partial
from typing import NamedTuple

from evq.errors import InputError, instance_of, whole
from evq.quantum.encoding import FleetHamiltonian
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.terms import Term, sum_on
from evqlab.hardware._ancillas.constraints import rows_of
from evqlab.hardware._ancillas.fleet import fleet_plan
from evqlab.hardware._ancillas.planner import Plan
from evqlab.hardware._ancillas.row_sum import RowSum
from evqlab.hardware._synthesis.exchange_layer import CostCircuit
from evqlab.hardware._synthesis.tables import check_local, compiled, tables_of
from evqlab.hardware.codes import Code


class CostLayer(NamedTuple):
    """The gates of exp(−iγH), and the dimension of each ancilla that they use."""

    circuit: CostCircuit
    ancillas: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()


def compile_cost_layer(
    h: Hamiltonian, codes: tuple[Code, ...], gate_kind: str, ancillas: bool
) -> CostLayer:
    """Compile the terms of `h`. With `ancillas`, its sums may be added up in registers."""
    if isinstance(h, FleetHamiltonian):
        check_local(h.penalty, h.dims)
    if not ancillas:
        return CostLayer(compiled(tables_of(h.terms), codes, gate_kind))
    plan = _plan_of(h, codes, gate_kind)
    cost = plan.whole()
    return CostLayer(
        cost._replace(blocks=cost.blocks + plan.sum_blocks()), plan.ancillas, plan.notes
    )


def _plan_of(h: Hamiltonian, codes: tuple[Code, ...], gate_kind: str) -> Plan:
    if isinstance(h, FleetHamiltonian):
        fleet, plain = (h.instance, h.encoding, h.penalty, h.alpha), partial(tables_of, h.terms)
        return fleet_plan(*fleet, codes, gate_kind, plain, h.added.summands)
    sums = dict(sorted(getattr(h, "sums", {}).items()))
    for place, row in sums.items():
        term = h.terms[whole("sums: a position", place, low=0, high=len(h.terms) - 1)]
        own = instance_of(f"sums[{place}]", row, RowSum).term(h.dims)
        sites = sorted({*term.sites, *own.sites})
        gap = sum_on(sites, h.dims, [term, Term(own.sites, -own.table)])
        if abs(gap).max() > 1e-12 * abs(term.table).max():
            raise InputError(f"sums[{place}]: is not equal to terms[{place}]")
    terms = [term for place, term in enumerate(h.terms) if place not in sums]
    return Plan(terms, rows_of(list(sums.values()), h.dims), codes, gate_kind)
