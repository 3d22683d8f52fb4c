"""Count the gates of a circuit without a run, a state or a diagonal."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from evq.errors import InputError, instance_of, one_of, sequence, switch, whole
from evq.problem.instance import Instance
from evq.quantum.fleet_terms import PENALTIES, site_counts, site_dims, site_priors
from evq.quantum.hamiltonian import checked_priors
from evq.quantum.memory import MAX_SITE_DIMENSION, memory_limit
from evq.quantum.mixers import INITIAL_STATES, Mixer, site_matrices
from evq.quantum.qaoa import MAX_DEPTH
from evqlab.hardware._ancillas.constraints import rows_of
from evqlab.hardware._ancillas.fleet import fleet_plan, is_for_tables
from evqlab.hardware._ancillas.planner import Plan, terms_of
from evqlab.hardware._ancillas.row_sum import RowSum, checked_terms
from evqlab.hardware._circuit.counts import BlockOutline, GateCount, Outline, Tally, Trace, trace_of
from evqlab.hardware._circuit.stencil import laid_out
from evqlab.hardware._synthesis.exchange_layer import CostCircuit
from evqlab.hardware._synthesis.mixer_layers import Circuits, codes_within_memory, variable_layers
from evqlab.hardware._synthesis.tables import (
    ALPHA,
    check_local,
    check_total,
    compiled,
    fleet_tables,
    tables_of,
)
from evqlab.hardware.codes import Code
from evqlab.hardware.machine import Machine, gate_of


@dataclass
class Options:
    """The arguments that all counts share."""

    hardware: str
    depth: int
    mixer: Mixer
    initial_state: str
    with_beta2: bool
    gate_kind: str
    ancillas: bool

    def __post_init__(self) -> None:
        self.with_beta2 = switch("with_beta2", self.with_beta2)
        self.depth = whole("depth", self.depth, low=1, high=MAX_DEPTH)
        self.ancillas = switch("ancillas", self.ancillas)
        one_of("initial_state", self.initial_state, INITIAL_STATES)

    @property
    def angles(self) -> np.ndarray:
        """Angles at which no gate happens to vanish."""
        return np.tile([0.37, 0.81, 0.23 if self.with_beta2 else 0.0], (self.depth, 1))


def fleet_tally(
    instance: Instance,
    encoding: str,
    hardware: str = "qudit",
    *,
    depth: int = 1,
    penalty: str = "rounded_each",
    mixer: Mixer = "complete",
    initial_state: str = "uniform",
    with_beta2: bool = False,
    native: bool | None = None,
    gate: str | None = None,
    machine: Machine | None = None,
    ancillas: bool = False,
) -> Tally:
    """Tally the circuit for an `instance`. The arguments are those of `count_gates`.

    >>> from evq import busy_instance
    >>> fleet_tally(busy_instance(3, 2, 2), "qudit").largest_site
    4
    """
    options = Options(
        hardware, depth, mixer, initial_state, with_beta2, gate_of(gate, native, machine), ancillas
    )
    return fleet_outline(instance, encoding, penalty, options).tally()


def term_tally(
    dims: Sequence[int],
    terms: Iterable[Any],
    hardware: str = "qudit",
    *,
    depth: int = 1,
    mixer: Mixer = "complete",
    initial_state: str = "uniform",
    priors: Sequence[Sequence[float]] | None = None,
    with_beta2: bool = False,
    native: bool | None = None,
    gate: str | None = None,
    machine: Machine | None = None,
    sums: Iterable[RowSum] = (),
    ancillas: bool = False,
) -> Tally:
    """Tally the circuit for `terms` and `sums`. The arguments are those of `count_term_gates`.

    >>> term_tally([3, 3], [([0, 1], np.eye(3))], native=True).layer_two_site
    {3: 1}
    """
    options = Options(
        hardware, depth, mixer, initial_state, with_beta2, gate_of(gate, native, machine), ancillas
    )
    return term_outline(dims, terms, sums, priors, options).tally()


def count_gates(
    instance: Instance,
    encoding: str,
    hardware: str = "qudit",
    *,
    depth: int = 1,
    penalty: str = "rounded_each",
    mixer: Mixer = "complete",
    initial_state: str = "uniform",
    with_beta2: bool = False,
    native: bool | None = None,
    gate: str | None = None,
    machine: Machine | None = None,
    ancillas: bool = False,
) -> GateCount:
    """Count the gates of the circuit for an `instance`, without building its diagonal.

    `encoding` and `penalty` are those of `encode`, `hardware`, `native` and `ancillas` those of
    `to_gates`, and `depth`, `mixer` and `initial_state` those of `run_qaoa`. The angles are
    generic, except that β2 is 0 unless `with_beta2` is set.

    >>> from evq import random_instance
    >>> count_gates(random_instance(10, 2, 2), "qudit", "one_hot").sites
    82
    """
    options = Options(
        hardware, depth, mixer, initial_state, with_beta2, gate_of(gate, native, machine), ancillas
    )
    return fleet_outline(instance, encoding, penalty, options).counts()


def count_term_gates(
    dims: Sequence[int],
    terms: Iterable[Any],
    hardware: str = "qudit",
    *,
    depth: int = 1,
    mixer: Mixer = "complete",
    initial_state: str = "uniform",
    priors: Sequence[Sequence[float]] | None = None,
    with_beta2: bool = False,
    native: bool | None = None,
    gate: str | None = None,
    machine: Machine | None = None,
    sums: Iterable[RowSum] = (),
    ancillas: bool = False,
) -> GateCount:
    """Count the gates of the circuit for a sum of `terms`, which may be too large to simulate.

    `dims`, `terms` and `priors` are those of `Hamiltonian.from_terms`; list a constraint's penalty
    among the terms, or among the `sums`. The other arguments are those of `count_gates`.

    >>> ring = [([node, (node + 1) % 100], np.eye(3)) for node in range(100)]
    >>> count_term_gates([3] * 100, ring, depth=2, native=True).two_site_gates
    200
    """
    options = Options(
        hardware, depth, mixer, initial_state, with_beta2, gate_of(gate, native, machine), ancillas
    )
    return term_outline(dims, terms, sums, priors, options).counts()


def fleet_outline(instance: Instance, encoding: str, penalty: str, options: Options) -> Outline:
    """Outline the circuit of a fleet."""
    kinds_of_site = site_counts(instance, encoding)
    # Each charger has a price for each of its levels.
    check_total(len(instance.vehicles) * instance.steps * len(instance.levels), memory_limit())
    widest = max(d for d, count in kinds_of_site if count)
    if widest > MAX_SITE_DIMENSION:
        raise InputError(
            f"instance: a variable has {widest:,} levels, and the limit is "
            f"{MAX_SITE_DIMENSION:,}; use fewer vehicles or levels"
        )
    dims = site_dims(instance, encoding)
    check_local(one_of("penalty", penalty, PENALTIES), dims)
    mixers = site_matrices(dims, options.mixer, site_priors(instance, encoding))
    codes = codes_within_memory(dims, options.hardware, options.depth)
    plain = partial(fleet_tables, instance, encoding, penalty)
    if not options.ancillas or is_for_tables(instance, encoding):
        return _whole(codes, compiled(plain(), codes, options.gate_kind), mixers, options)
    plan = fleet_plan(instance, encoding, penalty, ALPHA, codes, options.gate_kind, plain)
    outlines = [_planned(plan, mixers, options)]
    if cost := plan.as_plain_tables():
        outlines.insert(0, _whole(codes, cost, mixers, options))
    return min(outlines, key=lambda outline: len(outline.cost.firsts))


def term_outline(
    dims: Sequence[int], terms: Iterable[Any], sums: Iterable[RowSum], priors: Any, options: Options
) -> Outline:
    """Outline the circuit of some terms and sums."""
    dims = [
        whole(f"dims[{site}]", d, low=1, high=MAX_SITE_DIMENSION)
        for site, d in enumerate(sequence("dims", dims))
    ]
    if not dims:
        raise InputError("dims: must not be empty")
    priors = None if priors is None else checked_priors(priors, dims)
    mixers = site_matrices(dims, options.mixer, priors)
    codes = codes_within_memory(dims, options.hardware, options.depth)
    checked = checked_terms(sequence("terms", terms), dims)
    numbered = enumerate(sequence("sums", sums))
    rows = rows_of([instance_of(f"sums[{k}]", row, RowSum) for k, row in numbered], dims)
    if options.ancillas:
        return _planned(Plan(checked, rows, codes, options.gate_kind), mixers, options)
    tables = tables_of(chain(checked, (term for row in rows for term in terms_of(row))))
    return _whole(codes, compiled(tables, codes, options.gate_kind), mixers, options)


def _planned(plan: Plan, mixers: Sequence[np.ndarray], options: Options) -> Outline:
    codes = plan.codes
    if plan.is_small():
        return _whole(codes, plan.whole(), mixers, options, plan)
    blocks = [*plan.pieces.outlines(plan.terms), *plan.sum_outlines()]
    start, mixer = _by_pattern(codes, mixers, options)
    dims = [d for code in codes for d in code.dims] + list(plan.ancillas)
    return Outline(dims, len(plan.ancillas), blocks, [start] + [mixer] * options.depth, plan.notes)


def _by_pattern(
    codes: Sequence[Code], mixers: Sequence[np.ndarray], options: Options
) -> tuple[list[BlockOutline], list[BlockOutline]]:
    """Outline the start and one mixer layer, for arbitrary energies of each variable alone."""
    known: dict[Any, list[Trace]] = {}
    layers = list[BlockOutline](), list[BlockOutline]()
    for code, mixer in zip(codes, mixers, strict=True):
        if (key := (code[1:], id(mixer))) not in known:
            cost = CostCircuit([], [np.random.default_rng(0).random(code.levels)])
            state, gate_kind, own = options.initial_state, options.gate_kind, laid_out([code[1:]])
            circuits = variable_layers(own, cost, options.angles[:1], state, [mixer], gate_kind)
            known[key] = [trace_of(gates) for (gates,) in circuits]
        for layer, trace in zip(layers, known[key], strict=True):
            layer.append([(trace, code.sites)])
    return layers


def _whole(
    codes: Sequence[Code],
    cost: CostCircuit,
    mixers: Sequence[np.ndarray],
    options: Options,
    plan: Plan | None = None,
) -> Outline:
    state, gate_kind = options.initial_state, options.gate_kind
    layers = variable_layers(codes, cost, options.angles, state, mixers, gate_kind)
    if plan is None:
        return outline_of(codes, cost, layers, (), ())
    return outline_of(codes, cost, layers, plan.ancillas, plan.notes, plan.sum_outlines())


def outline_of(
    codes: Sequence[Code],
    cost: CostCircuit,
    layers: Sequence[Circuits],
    ancillas: tuple[int, ...],
    notes: tuple[str, ...],
    sums: Iterable[BlockOutline] = (),
) -> Outline:
    """Outline a circuit whose gates are at hand, but for those of some `sums`."""
    dims = [d for code in codes for d in code.dims] + list(ancillas)
    sites = range(len(dims))
    blocks = ([(trace_of(block.gates), sites)] for block in cost.blocks)
    variables = [[[(trace_of(gates), sites)] for gates in layer] for layer in layers]
    return Outline(dims, len(ancillas), chain(blocks, sums), variables, notes)
