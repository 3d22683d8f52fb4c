"""Decide how a cost layer is compiled. `to_gates` and the counting functions both ask here.

There are two decisions, and neither looks at the other:

- **Ancillas.** If they are allowed, the layer with registers stands against the very layer that
  there would be without them, and is kept only if it is shorter.
- **Whole or by pattern.** Compiling all terms as a whole finds the gates that they can share. A
  layer too large for that can still be counted, by pattern. Only its size decides.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from evq.errors import InputError, instance_of, whole
from evq.problem.instance import Instance
from evq.quantum.encoding import FleetHamiltonian
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.mixers import site_matrices
from evq.quantum.terms import Term, sum_on
from evqlab.hardware._ancillas.bounds import fewest_gates_of_penalties
from evqlab.hardware._ancillas.constraints import SumPenalty, penalties_of
from evqlab.hardware._ancillas.fleet import has_no_use_for_sums, has_short_day, split_fleet
from evqlab.hardware._ancillas.planner import Allocation, allocate
from evqlab.hardware._ancillas.row_sum import RowSum
from evqlab.hardware._ancillas.scratch_space import gates_of
from evqlab.hardware._circuit.by_pattern import (
    PatternCompiler,
    blocks_by_pattern,
    variables_and_values,
)
from evqlab.hardware._circuit.skeleton import in_place
from evqlab.hardware._circuit.small_tables import laid_out, shape_of
from evqlab.hardware._circuit.subcircuit import Block, Placement, Subcircuit, two_site_gates_of
from evqlab.hardware._synthesis.equality import EqualityGraph
from evqlab.hardware._synthesis.mixer_layers import variable_layers
from evqlab.hardware._synthesis.parities import ROUND_OFF, Table
from evqlab.hardware._synthesis.parts import (
    CostCircuit,
    FoldedBlock,
    folded,
    folded_cnots,
    gate_count,
)
from evqlab.hardware._synthesis.tables import MAX_ENTRIES, check_local, compiled, tables_of
from evqlab.hardware.codes import Code

SIMULABLE_BITS = 34
"""Up to so many bits of state a run is possible, so the count must be that of `to_gates`."""
SMALL_WORK = 6000
"""Up to this work, in entries of tables on two sites, a layer is compiled as a whole."""
AFFORDABLE_WORK = 2**17
"""Up to this it is also counted by pattern, and the shorter is kept. Beyond, only by pattern."""
SHORT_DAY_WORK = MAX_ENTRIES // 4
"""What is small for a fleet with a short day, whose tables compile quickly."""
WIDER_WORK = 6
"""How much longer an entry takes if its table is on more than two sites."""
MANY_VARIABLES = 2000
"""With more, no layer is small."""
DOUBT = 200
"""A guess must exceed the gates with ancillas by so many, to rule out the layer without."""
GENERIC_ANGLES = (0.37, 0.81, 0.23)
"""A γ, β1 and β2 at which no gate happens to vanish."""
Terms = Sequence[Term | Table]


class CostLayer(NamedTuple):
    """The gates of exp(−iγH)."""

    circuit: CostCircuit
    """The blocks that are written out. If all terms were compiled as a whole, it holds them all."""
    ancillas: tuple[int, ...] = ()
    """The dimension of each."""
    notes: tuple[str, ...] = ()
    placements: Sequence[Placement] = ()
    """Further blocks, whose gates are not written out: patterns, and then sums."""
    is_by_pattern: bool = False

    @property
    def two_site_gates(self) -> int:
        """How many the layer has, once the mixers have taken in what they can."""
        return gate_count(folded(self.circuit).blocks) + two_site_gates_of(self.placements)

    def folded(self) -> "CostLayer":
        """Leave to the mixers the last CNOTs that they can take in."""
        return self._replace(circuit=folded(self.circuit))

    def written_out(self) -> "CostLayer":
        """Turn the placements into blocks of the circuit."""
        assert not self.is_by_pattern, "A pattern has its tables' gates, but not their angles."
        sums = [Block(list(gates_of(placement)), []) for placement in self.placements]
        circuit = self.circuit._replace(blocks=[*self.circuit.blocks, *sums])
        return self._replace(circuit=circuit, placements=())


def compile_cost_layer(
    h: Hamiltonian, codes: tuple[Code, ...], gate_kind: str, ancillas: bool
) -> CostLayer:
    """Compile the terms of `h`. With `ancillas`, its sums may be added up in registers."""
    compiler = LayerCompiler(codes, gate_kind, ancillas, needs_gates=True)
    if isinstance(h, FleetHamiltonian):
        check_local(h.penalty, h.dims)
        layer = compiler.of_fleet(
            h.instance, h.encoding, h.penalty, h.alpha, lambda: tables_of(h.terms), h.added.summands
        )
        return layer.written_out()
    try:
        sums = _checked_sums(h)
    except InputError:
        if ancillas:
            raise
        sums = {}  # Without ancillas the terms alone will do.
    terms = [term for position, term in enumerate(h.terms) if position not in sums]
    return compiler.of_terms(terms, penalties_of(list(sums.values()), h.dims)).written_out()


def _checked_sums(h: Hamiltonian) -> dict[int, RowSum]:
    """Return the sums of `h`, each under the position of the term that it stands for."""
    sums = dict(sorted(getattr(h, "sums", {}).items()))
    for position, row_sum in sums.items():
        term = h.terms[whole("sums: a position", position, low=0, high=len(h.terms) - 1)]
        tabulated = instance_of(f"sums[{position}]", row_sum, RowSum).term(h.dims)
        sites = sorted({*term.sites, *tabulated.sites})
        gap = sum_on(sites, h.dims, [term, Term(tabulated.sites, -tabulated.table)])
        if abs(gap).max() > 1e-12 * abs(term.table).max():
            raise InputError(f"sums[{position}]: is not equal to terms[{position}]")
    return sums


@dataclass(frozen=True)
class LayerCompiler:
    """Compiles cost layers for variables with these `codes`."""

    codes: tuple[Code, ...]
    gate_kind: str
    allows_ancillas: bool
    needs_gates: bool = False
    """Whether the gates themselves are wanted, and not only their count."""
    by_pattern: bool = False
    """Whether a layer that is not small is only counted by pattern."""

    @cached_property
    def is_simulable(self) -> bool:
        """Whether the problem is small enough to run."""
        return sum(math.log2(code.levels) for code in self.codes) < SIMULABLE_BITS + 1e-6

    def of_terms(self, terms: Terms, penalties: Sequence[SumPenalty]) -> CostLayer:
        """Compile the sum of some `terms` and `penalties`."""

        def without_ancillas() -> CostLayer:
            tabled = [term for penalty in penalties for term in penalty.terms()]
            return self._of_tables([*terms, *tabled], self._pattern_compiler())

        if not self.allows_ancillas or not penalties:
            return without_ancillas()
        patterns = self._pattern_compiler()
        allocation = allocate(terms, penalties, patterns, self.is_simulable)
        if not allocation.summed:
            return without_ancillas()
        rest = self._of_tables(allocation.terms, patterns)
        return self._if_shorter(allocation, rest, without_ancillas)

    def of_fleet(
        self,
        instance: Instance,
        encoding: str,
        penalty: str,
        alpha: float,
        tables: Callable[[], tuple[Table, ...]],
        added: Sequence[Term] = (),
    ) -> CostLayer:
        """Compile a fleet and some `added` terms. Without ancillas, all that is its `tables`."""

        def without_ancillas() -> CostLayer:
            return CostLayer(compiled(tables(), self.codes, self.gate_kind))

        if not self.allows_ancillas or has_no_use_for_sums(instance, encoding):
            return without_ancillas()
        widest = max((d for code in self.codes for d in code.dims), default=2)
        terms, penalties = split_fleet(instance, encoding, penalty, alpha, widest)
        terms += added
        patterns = self._pattern_compiler()
        allocation = allocate(terms, penalties, patterns, self.is_simulable)
        small_work = SHORT_DAY_WORK if has_short_day(instance) else SMALL_WORK
        if not allocation.summed and self._is_small(allocation.terms, small_work):
            return without_ancillas()
        rest = self._of_tables(allocation.terms, patterns, small_work)
        return self._if_shorter(allocation, rest, without_ancillas)

    # With ancillas or without

    def _if_shorter(
        self, allocation: Allocation, rest: CostLayer, without_ancillas: Callable[[], CostLayer]
    ) -> CostLayer:
        """Join the sums to the `rest`, unless the layer is no longer without ancillas.

        Each sum is shorter than its own table. But tables share gates, and sums do not.
        """
        with_sums = rest._replace(
            ancillas=allocation.ancillas,
            notes=tuple(dict.fromkeys([*allocation.notes, *rest.notes])),
            placements=[*rest.placements, *allocation.sums],
        )
        fewest_without = fewest_gates_of_penalties(allocation.summed, self.codes)
        if fewest_without > with_sums.two_site_gates + DOUBT:
            return with_sums
        try:
            plain = without_ancillas()
        except InputError:  # A table is too wide, or they are too many.
            return with_sums
        return self._shorter(plain, with_sums)

    def _shorter(self, default: CostLayer, rival: CostLayer) -> CostLayer:
        """Take the `rival` only if it saves gates, and the mixers do not spend them again."""
        saving = default.two_site_gates - rival.two_site_gates
        if saving <= 0:
            return default
        # Only on three qubits or more do a mixer's gates depend on the energies that it takes in.
        if any(len(code.sites) > 2 and not code.is_one_hot for code in self.codes):
            saving += self._mixer_gates(default) - self._mixer_gates(rival)
        return rival if saving >= 0 else default

    def _mixer_gates(self, layer: CostLayer) -> int:
        mixers = site_matrices([code.levels for code in self.codes], "complete", None)
        angles = generic_angles(depth=1, with_beta2=False)
        return two_site_gates_of(self.variable_blocks(layer.folded(), angles, "uniform", mixers)[1])

    # Whole or by pattern

    def _pattern_compiler(self) -> PatternCompiler:
        may_sample = not self.is_simulable and not self.needs_gates
        return PatternCompiler(self.codes, self.gate_kind, may_sample)

    def _of_tables(
        self, terms: Terms, patterns: PatternCompiler, small_work: float = SMALL_WORK
    ) -> CostLayer:
        if self._is_small(terms, small_work):
            return CostLayer(compiled(tables_of(terms), self.codes, self.gate_kind))
        counted = self._by_pattern(terms, patterns)
        if self.by_pattern or self._work_exceeds(terms, AFFORDABLE_WORK):
            return counted
        as_whole = CostLayer(compiled(tables_of(terms), self.codes, self.gate_kind))
        return self._shorter(as_whole, counted)

    def _by_pattern(self, terms: Terms, patterns: PatternCompiler) -> CostLayer:
        # The edges of a colouring share gates within their nodes, and compile quickly anyway.
        graph = EqualityGraph(terms, self.codes, self.gate_kind)
        blocks, notes = blocks_by_pattern(graph.other_terms, patterns)
        # What the other terms leave to the mixers is not worked out, so let it be arbitrary.
        with_energies: set[int] = set()
        for term in graph.other_terms:
            variables, values = variables_and_values(term)
            if len(variables) > 1 or len(set(values.flat)) > 1:
                with_energies.update(variables)
        energies = [
            _arbitrary_energies(code.levels) if variable in with_energies else np.zeros(code.levels)
            for variable, code in enumerate(self.codes)
        ]
        circuit = graph.added_to(CostCircuit([], energies))
        return CostLayer(circuit, (), notes, blocks, is_by_pattern=True)

    def _is_small(self, terms: Terms, small_work: float) -> bool:
        if self.needs_gates or self.is_simulable:
            return True
        return len(self.codes) <= MANY_VARIABLES and not self._work_exceeds(terms, small_work)

    def _work_exceeds(self, terms: Terms, limit: float) -> bool:
        work = 0
        for term in terms:
            variables, values = variables_and_values(term)
            if len(variables) > 1:
                sites = sum(len(self.codes[variable].sites) for variable in variables)
                work += values.size * (WIDER_WORK if sites > 2 else 1)
            if work > limit:
                return True
        return False

    # The start and the mixers

    def variable_blocks(
        self, layer: CostLayer, angles: np.ndarray, initial_state: str, mixers: Sequence[np.ndarray]
    ) -> list[list[Placement]]:
        """Return a block for each variable in the start, and in the mixers after each `layer`."""
        codes, gate_kind = self.codes, self.gate_kind
        if not layer.is_by_pattern:
            layers = variable_layers(codes, layer.circuit, angles, initial_state, mixers, gate_kind)
            sites = sum(len(code.sites) for code in codes)
            return [in_place(gates, sites) for gates in layers]
        # Variables that are alike share their blocks, whatever the size of their energies.
        with_cnot = folded_cnots(layer.circuit.blocks, codes)
        known: dict[Any, list[Subcircuit]] = {}
        start, mixer_layer = [], []
        for variable, (code, mixer) in enumerate(zip(codes, mixers, strict=True)):
            energies = layer.circuit.energies[variable].tolist()
            has_energies = max(energies) - min(energies) > ROUND_OFF
            key = shape_of(code), id(mixer), has_energies, variable in with_cnot
            if key not in known:
                alone = laid_out([shape_of(code)])
                cost = _cost_of_one_variable(code.levels, has_energies, variable in with_cnot)
                layers = variable_layers(alone, cost, angles[:1], initial_state, [mixer], gate_kind)
                known[key] = [Subcircuit.of_gates(gates) for (gates,) in layers]
            start.append(Placement(known[key][0], code.sites))
            mixer_layer.append(Placement(known[key][1], code.sites))
        return [start] + [mixer_layer] * len(angles)


@cache
def _arbitrary_energies(levels: int) -> np.ndarray:
    return np.random.default_rng(0).random(levels)


def _cost_of_one_variable(levels: int, has_energies: bool, has_folded_cnot: bool) -> CostCircuit:
    """Make up a cost layer that leaves to a variable's mixer only what is asked for."""
    energies = _arbitrary_energies(levels) if has_energies else np.zeros(levels)
    if not has_folded_cnot:
        return CostCircuit([], [energies])
    block = FoldedBlock([], [])
    block.variables = (0,)
    return CostCircuit([block], [energies])


def generic_angles(depth: int, with_beta2: bool) -> np.ndarray:
    """Return γ, β1 and β2 for each layer, at which no gate happens to vanish."""
    gamma, beta1, beta2 = GENERIC_ANGLES
    return np.tile([gamma, beta1, beta2 if with_beta2 else 0.0], (depth, 1))
