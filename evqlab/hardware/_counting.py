"""Count the gates of a circuit without a run, a state or a diagonal.

A fleet or some terms become a skeleton, which is then summed up in one of two ways:

                 GateCount           Tally
    a fleet      count_gates         fleet_tally
    terms        count_term_gates    term_tally
"""

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ParamSpec, TypeVar

import numpy as np

from evq.errors import InputError, instance_of, one_of, sequence, switch, whole
from evq.problem.instance import Instance
from evq.quantum.fleet_terms import PENALTIES, site_counts, site_dims, site_priors
from evq.quantum.hamiltonian import checked_priors
from evq.quantum.memory import MAX_SITE_DIMENSION, memory_limit
from evq.quantum.mixers import INITIAL_STATES, Mixer, site_matrices
from evq.quantum.qaoa import MAX_DEPTH
from evqlab.hardware._ancillas.constraints import penalties_of
from evqlab.hardware._ancillas.row_sum import RowSum, checked_terms
from evqlab.hardware._circuit.counts import GateCount, Tally
from evqlab.hardware._circuit.skeleton import Skeleton, in_place
from evqlab.hardware._cost import CostLayer, LayerCompiler, generic_angles
from evqlab.hardware._gate_kinds import check_gate_fits
from evqlab.hardware._routing.circuit import RoutedSkeleton, check_chip, may_swap, routed_outline
from evqlab.hardware._synthesis.mixer_layers import codes_within_memory, variable_layers
from evqlab.hardware._synthesis.tables import ALPHA, check_local, check_total, fleet_tables
from evqlab.hardware.machine import Machine, gate_of

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
AnySkeleton = Skeleton | RoutedSkeleton


@dataclass
class _CircuitSettings:
    """The arguments that fleets and terms share."""

    hardware: str
    depth: int
    initial_state: str
    with_beta2: bool
    gate_kind: str
    machine: Machine | None
    ancillas: bool
    by_pattern: bool

    def __post_init__(self) -> None:
        self.with_beta2 = switch("with_beta2", self.with_beta2)
        self.depth = whole("depth", self.depth, low=1, high=MAX_DEPTH)
        self.ancillas = switch("ancillas", self.ancillas)
        self.by_pattern = switch("by_pattern", self.by_pattern)
        one_of("initial_state", self.initial_state, INITIAL_STATES)

    @property
    def is_routed(self) -> bool:
        """Whether the machine has links."""
        return self.machine is not None and self.machine.links is not None

    def compiler(self, levels: Sequence[int]) -> LayerCompiler:
        """Lay out variables with so many `levels`, and refuse what the machine cannot hold."""
        codes = codes_within_memory(levels, self.hardware, self.depth)
        dims = [d for code in codes for d in code.dims]
        check_gate_fits(self.gate_kind, max(dims, default=1))
        check_chip(self.machine, dims)
        return LayerCompiler(codes, self.gate_kind, self.ancillas, self.is_routed, self.by_pattern)

    def skeleton(
        self, compiler: LayerCompiler, layer: CostLayer, mixers: Sequence[np.ndarray]
    ) -> AnySkeleton:
        """Put the start and the `mixers` around a cost `layer`, and route it if there are links."""
        codes, ancillas = compiler.codes, len(layer.ancillas)
        dims = [d for code in codes for d in code.dims] + list(layer.ancillas)
        angles = generic_angles(self.depth, self.with_beta2)
        if self.is_routed or compiler.is_simulable:
            layer = layer.written_out()  # Its blocks then come in the very order of `to_gates`.
        if not may_swap(self.machine):
            layer = layer.folded()
        cost_gates = [block.gates for block in layer.circuit.blocks]
        if self.machine is not None and self.is_routed:
            state, gate_kind = self.initial_state, self.gate_kind
            layers = variable_layers(codes, layer.circuit, angles, state, mixers, gate_kind)
            return routed_outline(dims, ancillas, cost_gates, layers, layer.notes, self.machine)
        start, *mixer_layers = compiler.variable_blocks(layer, angles, self.initial_state, mixers)
        cost_blocks = [*in_place(cost_gates, len(dims)), *layer.placements]
        return Skeleton(dims, ancillas, cost_blocks, start, mixer_layers, layer.notes)


def fleet_skeleton(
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
) -> AnySkeleton:
    """Return the skeleton of a fleet's circuit.

    Args:
        instance: The fleet.
        encoding: How its plans become variables, as in `encode`.
        hardware: How each variable sits on sites, as in `to_gates`.
        depth: The number of layers.
        penalty: As in `encode`. It must be a sum of small terms, which "rounded" is not.
        mixer: As in `run_qaoa`.
        initial_state: As in `run_qaoa`.
        with_beta2: Whether the mixers have a second angle. All angles are generic.
        native: True stands for `gate="light_shift"`, and False for `gate="exchange"`.
        gate: The two-site gate: "exchange" (the default), "light_shift", "product" or "cz".
        machine: Gives the gate. If it has links, the circuit is routed on them.
        ancillas: Allow wide constraints to be added up in registers, where that saves gates.
    """
    gate_kind = gate_of(gate, native, machine)
    settings = _CircuitSettings(
        hardware, depth, initial_state, with_beta2, gate_kind, machine, ancillas, by_pattern=True
    )
    widest = max(d for d, count in site_counts(instance, encoding) if count)
    # Each charger has a price for each of its levels.
    check_total(len(instance.vehicles) * instance.steps * len(instance.levels), memory_limit())
    if widest > MAX_SITE_DIMENSION:
        raise InputError(
            f"instance: a variable has {widest:,} levels, and the limit is "
            f"{MAX_SITE_DIMENSION:,}; use fewer vehicles or levels"
        )
    levels = site_dims(instance, encoding)
    check_local(one_of("penalty", penalty, PENALTIES), levels)
    mixers = site_matrices(levels, mixer, site_priors(instance, encoding))
    compiler = settings.compiler(levels)
    tables = partial(fleet_tables, instance, encoding, penalty)
    layer = compiler.of_fleet(instance, encoding, penalty, ALPHA, tables)
    return settings.skeleton(compiler, layer, mixers)


def term_skeleton(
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
    by_pattern: bool = False,
) -> AnySkeleton:
    """Return the skeleton of the circuit for some terms and sums.

    Args:
        dims: The number of levels of each variable.
        terms: Pairs (variables, table), as in `Hamiltonian.from_terms`. List a constraint's
            penalty here, or among the `sums`.
        hardware: How each variable sits on sites, as in `to_gates`.
        depth: The number of layers.
        mixer: As in `run_qaoa`.
        initial_state: As in `run_qaoa`.
        priors: As in `Hamiltonian.from_terms`.
        with_beta2: Whether the mixers have a second angle. All angles are generic.
        native: True stands for `gate="light_shift"`, and False for `gate="exchange"`.
        gate: The two-site gate: "exchange" (the default), "light_shift", "product" or "cz".
        machine: Gives the gate. If it has links, the circuit is routed on them.
        sums: Penalties that each depend on one sum.
        ancillas: Allow the `sums` to be added up in registers, where that saves gates.
        by_pattern: Count a large layer only term by term, and do not also try it as a whole. That
            is much quicker, but misses the gates that terms could share. It has no effect on a
            problem small enough to run, or on a routed circuit.
    """
    gate_kind = gate_of(gate, native, machine)
    settings = _CircuitSettings(
        hardware, depth, initial_state, with_beta2, gate_kind, machine, ancillas, by_pattern
    )
    levels = [
        whole(f"dims[{site}]", d, low=1, high=MAX_SITE_DIMENSION)
        for site, d in enumerate(sequence("dims", dims))
    ]
    if not levels:
        raise InputError("dims: must not be empty")
    checked = None if priors is None else checked_priors(priors, levels)
    mixers = site_matrices(levels, mixer, checked)
    compiler = settings.compiler(levels)
    tables = checked_terms(sequence("terms", terms), levels)
    row_sums = [
        instance_of(f"sums[{k}]", row_sum, RowSum)
        for k, row_sum in enumerate(sequence("sums", sums))
    ]
    layer = compiler.of_terms(tables, penalties_of(row_sums, levels))
    return settings.skeleton(compiler, layer, mixers)


def _with_arguments_of(
    source: Callable[Arguments, Any],
) -> Callable[[Callable[..., Result]], Callable[Arguments, Result]]:
    """Give a function the signature of `source`, and its "Args:" in front of its own "Returns:"."""

    def decorate(function: Any) -> Any:
        returns = inspect.signature(function).return_annotation
        function.__signature__ = inspect.signature(source).replace(return_annotation=returns)
        function.__annotations__ = {**source.__annotations__, "return": returns}
        if source.__doc__:  # `python -OO` keeps none.
            arguments = source.__doc__[source.__doc__.index("Args:") :].rstrip()
            function.__doc__ = function.__doc__.replace("Returns:", f"{arguments}\n\n    Returns:")
        return function

    return decorate


@_with_arguments_of(fleet_skeleton)
def count_gates(*arguments: Any, **keywords: Any) -> GateCount:
    """Count the gates of a fleet's circuit, without building its diagonal.

    Returns:
        The sites, and the two-site gates of each part of the circuit.

    >>> from evq import random_instance
    >>> count_gates(random_instance(10, 2, 2), "qudit", "one_hot").sites
    82
    """
    return fleet_skeleton(*arguments, **keywords).counts()


@_with_arguments_of(fleet_skeleton)
def fleet_tally(*arguments: Any, **keywords: Any) -> Tally:
    """Tally the gates of a fleet's circuit by dimension, as a `Machine` needs them.

    Returns:
        The sites, and the gates of the start and of one layer.

    >>> from evq import busy_instance
    >>> fleet_tally(busy_instance(3, 2, 2), "qudit").largest_site
    4
    """
    return fleet_skeleton(*arguments, **keywords).tally()


@_with_arguments_of(term_skeleton)
def count_term_gates(*arguments: Any, **keywords: Any) -> GateCount:
    """Count the gates of the circuit for a sum of terms, which may be too large to simulate.

    Returns:
        The sites, and the two-site gates of each part of the circuit.

    >>> ring = [([node, (node + 1) % 100], np.eye(3)) for node in range(100)]
    >>> count_term_gates([3] * 100, ring, depth=2, gate="light_shift").two_site_gates
    200
    """
    return term_skeleton(*arguments, **keywords).counts()


@_with_arguments_of(term_skeleton)
def term_tally(*arguments: Any, **keywords: Any) -> Tally:
    """Tally the gates of the circuit for a sum of terms by dimension, as a `Machine` needs them.

    Returns:
        The sites, and the gates of the start and of one layer.

    >>> term_tally([3, 3], [([0, 1], np.eye(3))], gate="light_shift").layer_two_site
    {3: 1}
    """
    return term_skeleton(*arguments, **keywords).tally()
