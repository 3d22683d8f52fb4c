"""Turn terms into the compiler's tables, refuse those that are too large, and compile them."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial

import numpy as np

from evq.errors import InputError
from evq.problem.instance import Instance
from evq.quantum.fleet_terms import COSTS, LOCAL_PENALTIES, FleetTerm, fleet_terms
from evq.quantum.memory import check_bytes, format_count, memory_limit
from evq.quantum.terms import Term
from evqlab.hardware._gate_kinds import check_gate_fits
from evqlab.hardware._synthesis.equality import EqualityGraph
from evqlab.hardware._synthesis.exchange_layer import SMALL, cost_circuit
from evqlab.hardware._synthesis.mixed_codes import Compiler, site_by_site
from evqlab.hardware._synthesis.native_layer import native_cost_circuit
from evqlab.hardware._synthesis.parities import Table, squeezed
from evqlab.hardware._synthesis.parts import CostCircuit, folded, gate_count
from evqlab.hardware.codes import Code

MAX_TERM_ENTRIES = 2**16
MAX_ENTRIES = 2**20
ALPHA = 10.0
"""Any positive penalty weight needs the same gates."""
BYTES_PER_ENTRY = 2000
"""What an entry of a table, with its term and its gates, weighs while it is compiled."""
SPLIT = "Give H as smaller terms, with Hamiltonian.from_terms"
_SHRINK = {
    "grid": "Use fewer vehicles, or a grid limit that cannot bind",
    "unserved": 'Use penalty="pairwise", fewer vehicles, or the "qudit" encoding',
}


def compiled_afresh(
    tables: tuple[Table, ...],
    codes: tuple[Code, ...],
    gate_kind: str,
    *,
    quick_search: bool = False,
) -> CostCircuit:
    """Compile the sum of `tables` as one cost layer.

    Args:
        tables: The terms of H.
        codes: How each variable sits on the hardware.
        gate_kind: One of `GATE_KINDS`.
        quick_search: Whether to skip the beam search for the diagonal gates. A large problem has
            too many patterns for it.

    Returns:
        The circuit, whose phases wait for γ.
    """
    check_gate_fits(gate_kind, max((d for code in codes for d in code.dims), default=1))
    compiler: Compiler = cost_circuit
    if gate_kind != "exchange":
        compiler = partial(native_cost_circuit, gate_kind=gate_kind, quick_search=quick_search)
    has_qudits = not all(code.is_on_qubits for code in codes)
    if has_qudits and any(code.is_one_hot for code in codes):
        return site_by_site(compiler, tables, codes)
    graph = EqualityGraph(tables, codes, gate_kind)
    if not graph.edges:
        return compiler(tables, codes)
    others = tables_of(graph.other_terms)
    options = [graph.added_to(compiler(others, codes))]
    # The general compilers may share gates with other terms, or between edges that take CNOTs, or
    # find a better network on wide codes.
    has_other_links = any(len(table.variables) > 1 for table in others)
    qubits = max(len(codes[a].sites) for a, _ in graph.edges)
    can_lose = has_other_links or qubits > 3 or (qubits == 2 and gate_kind in ("exchange", "cz"))
    if can_lose and sum(table.values.size for table in tables) <= SMALL:
        options.append(compiler(tables, codes))
    return min(options, key=lambda cost: gate_count(folded(cost).blocks))


compiled = lru_cache(maxsize=8)(compiled_afresh)


def tables_of(terms: Iterable[Term | Table]) -> tuple[Table, ...]:
    """Join the levels that each term treats alike, and refuse terms that are too large."""
    tables, total, limit = [], 0, memory_limit()
    for term in terms:
        if isinstance(term, Table):
            table = term
        else:
            variables, values = term
            table = squeezed(variables, values, map(range, values.shape))
        check_width(f"the term on sites {table.variables}", table.values.size, SPLIT)
        total += table.values.size
        check_total(total, limit)
        tables.append(table)
    return tuple(tables)


def fleet_tables(instance: Instance, encoding: str, penalty: str) -> tuple[Table, ...]:
    """Return the terms of `h.terms`, before a yes or no is spread over a qudit's levels."""
    terms, total, limit = [], 0, memory_limit()
    for term in fleet_terms(instance, encoding, penalty):
        entries = math.prod(len(set(variable.values)) for variable in term.varying)
        advice = _SHRINK.get(term.kind, "Use fewer steps or trips") + ". Or pass ancillas=True"
        check_width(f'the term "{term.kind}" of {term.owner}', entries, advice)
        total += entries
        check_total(total, limit)
        terms.append(term)
    return tuple(fleet_table(term, ALPHA) for term in terms)


def fleet_table(term: FleetTerm, alpha: float) -> Table:
    """Tabulate a cost, or `alpha` times a violation."""
    positions = (np.unique(v.values, return_inverse=True)[1].tolist() for v in term.varying)
    values = term.table() * (1 if term.kind in COSTS else alpha)
    return squeezed([v.site for v in term.varying], np.asarray(values), positions)


def check_local(penalty: str, dims: Sequence[int]) -> None:
    """Refuse a `penalty` that is no sum of small terms."""
    if penalty not in LOCAL_PENALTIES:
        raise InputError(
            f'penalty: "{penalty}" is not local: it is one term on all {len(dims):,} sites, with '
            f"{format_count(sum(map(math.log10, dims)))} entries, each about one gate. "
            'Use penalty="rounded_each" or protocol="robust"'
        )


def check_width(name: str, entries: int, advice: str) -> None:
    """Refuse a table with too many `entries`."""
    if entries > MAX_TERM_ENTRIES:
        raise InputError(
            f"terms: {name} is too wide to compile: it has {format_count(math.log10(entries))} "
            f"entries, each about one gate, and the limit is {MAX_TERM_ENTRIES:,}. {advice}"
        )


def check_total(entries: int, limit: float) -> None:
    """Refuse more `entries` than can be compiled at all, or within `limit` bytes."""
    if entries > MAX_ENTRIES:
        raise InputError(
            f"terms: together they have {entries:,} entries or more, and the limit is "
            f"{MAX_ENTRIES:,}. Use fewer or smaller terms: fewer vehicles, steps or trips"
        )
    check_bytes("terms", BYTES_PER_ENTRY * entries, limit)
