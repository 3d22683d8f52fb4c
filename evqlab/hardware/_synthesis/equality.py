"""Compile "equal?" between variables in the binary code, as colouring and max-k-cut ask it.

Two codes of k qubits are equal if each qubit agrees, so "equal?" is the mean of the 2^k products
Z_S·Z_S′ over all sets S of their qubits. That holds whatever the unused words are. A parity network
within each node brings one set after another onto a wire, where one ZZ rotation serves an edge:

    a1 ──ZZ──────●──────── ● ┄ mixer
    a0 ──│───ZZ──⊕──ZZ──── ⊕ ┄
         │   │      │
    b1 ──ZZ──│───●──│───── ● ┄ mixer
    b0 ──────ZZ──⊕──ZZ──── ⊕ ┄

The CNOTs serve all edges of a node, and on two qubits the last can be *folded* into the mixer. With
n nodes and E edges, a layer then takes 3E + 2n gates for four colours, whose complete mixer is one
gate, and 3E + 3n for three. On three qubits the cost layer takes 7E + 6n.

An edge can also go alone: add one node's qubits to the other's, ask whether all are 0, and add them
again. On three qubits that takes 11 gates. In CNOTs it takes 12, and 6 on two qubits.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from evq.quantum.terms import Term
from evqlab.hardware._circuit.subcircuit import Block
from evqlab.hardware._synthesis.exchange_search import wires_of
from evqlab.hardware._synthesis.light_shift_gates import centred
from evqlab.hardware._synthesis.native_gates import flip_if, translated, zz
from evqlab.hardware._synthesis.parities import ROUND_OFF, Table
from evqlab.hardware._synthesis.parts import CostCircuit, FoldableBlock, FoldedBlock, Part, Phase
from evqlab.hardware._synthesis.product_gates import phases_postponed
from evqlab.hardware.codes import Code, Exchange, PairPhase

Pair = tuple[int, ...]
Z = np.array([1.0, -1.0])


class EqualityGraph:
    """The terms of H that ask "equal?" of two binary variables, and gain by these circuits.

    Args:
        terms: All terms of H. Those on one pair of variables are added up.
        codes: How each variable sits on the hardware.
        gate_kind: One of `GATE_KINDS`.

    Attributes:
        edges: For each pair of variables, the energy where they are equal.
        other_terms: The terms that are left to the general compilers.
    """

    def __init__(
        self, terms: Iterable[Term | Table], codes: Sequence[Code], gate_kind: str
    ) -> None:
        self.codes, self.gate_kind = codes, gate_kind
        terms = list(terms)
        pairs = [self._binary_pair(term) for term in terms]
        self._tables: dict[Pair, np.ndarray] = {}
        for pair, term in zip(pairs, terms, strict=True):
            if pair:
                self._tables[pair] = self._tables.get(pair, 0) + _level_by_level(term)
        weights = {}
        for pair, table in self._tables.items():
            if weight := _weight(table.shape, table.tobytes()):
                weights[pair] = weight
        self._shared, self._alone = self._by_method(list(weights))
        self.edges = {pair: weights[pair] for pair in [*self._shared, *self._alone]}
        self.other_terms = [t for t, p in zip(terms, pairs, strict=True) if p not in self.edges]

    def added_to(self, cost: CostCircuit) -> CostCircuit:
        """Return the `cost` layer of the other terms, with the gates of the edges added."""
        blocks, energies = list(cost.blocks), [levels.copy() for levels in cost.energies]
        for (a, b), weight in self.edges.items():
            rest = self._tables[a, b] - weight * np.eye(len(energies[a]), len(energies[b]))
            energies[a] += rest.mean(1)
            energies[b] += rest.mean(0)
        blocks += map(self._edge_alone, self._alone)
        blocks += [self._qubit_by_qubit(pair, energies) for pair in self._shared]
        for qubits in sorted(set(map(self._qubits, self._shared))):
            edges = [pair for pair in self._shared if self._qubits(pair) == qubits]
            blocks.append(self._networks_in_nodes(edges, qubits, energies))
        return CostCircuit(blocks, energies)

    def _qubits(self, pair: Pair) -> int:
        return len(self.codes[pair[0]].sites)

    def _binary_pair(self, term: Term | Table) -> Pair:
        """Return a term's variables in order if they are two binary codes of one size, else ()."""
        variables = term.variables if isinstance(term, Table) else term[0]
        if len(variables) != 2:
            return ()
        first, second = (self.codes[v] for v in variables)
        if first.is_one_hot or second.is_one_hot or not len(first.sites) == len(second.sites) > 1:
            return ()
        return tuple(sorted(variables))

    def _by_method(self, pairs: Sequence[Pair]) -> tuple[list[Pair], list[Pair]]:
        """Return the edges that share networks in their nodes, and those that go alone.

        Each connected part of the graph takes the cheaper way. Where the general compilers do as
        well, it takes neither.
        """
        parts = DisjointSet(v for pair in pairs for v in pair)
        for pair in pairs:
            parts.merge(*pair)
        nodes, edges = Counter(parts[v] for v in parts), Counter(parts[a] for a, _ in pairs)
        with_four_levels = {parts[v] for v in parts if self.codes[v].levels == 4}
        has_zz = self.gate_kind in ("light_shift", "product")
        shared, alone = [], []
        for pair in pairs:
            part, k = parts[pair[0]], self._qubits(pair)
            # With three levels, four ZZ rotations serve an edge without any CNOT.
            has_three_levels = k == 2 and part not in with_four_levels
            if has_three_levels and not (has_zz and edges[part] > nodes[part]):
                continue
            if_shared = (2**k - 1) * edges[part] + (2**k - 2) * nodes[part]
            if_alone = (2 * k + 2**k - 3) * edges[part]
            if has_zz and (k == 2 or if_shared < if_alone):
                shared.append(pair)
            else:
                alone.append(pair)
        return shared, alone

    def _rotation(self, pair: Pair, wire: int) -> list[Part]:
        """Apply an edge's share to the product of the Z's that one wire holds in both nodes."""
        first, second = (self.codes[v].sites[wire] for v in pair)
        share = self.edges[pair] / 2 ** self._qubits(pair)
        return zz(PairPhase(first, second, -2 * share), self.gate_kind)

    def _edge_alone(self, pair: Pair) -> Block:
        """Add the first node to the second, apply every product of Z's there, and add it again."""
        first, second = (self.codes[v].sites for v in pair)
        share = self.edges[pair] / 2 ** len(first)
        add = list(map(Exchange, first, second))
        gates: list[Part] = [*add, *(Phase(site, share * Z) for site in second)]
        for control, target, is_new in _all_parities(len(first)):
            gates.append(Exchange(second[control], second[target]))
            if is_new:
                gates.append(Phase(second[target], share * Z))
        dims = dict.fromkeys([*first, *second], 2)
        return Block(translated([*gates, *add], dims, self.gate_kind), [])

    def _qubit_by_qubit(self, pair: Pair, energies: list[np.ndarray]) -> Block:
        """Apply an edge's products of one Z in each node. One-site phases join the `energies`."""
        wires = range(self._qubits(pair))
        rotations = [gate for wire in wires for gate in self._rotation(pair, wire)]
        gates, waiting = phases_postponed(rotations)
        for variable in pair:
            code = self.codes[variable]
            for site in waiting.keys() & code.sites:
                energies[variable] += waiting[site][code.digits(site)]
        return Block(gates, [])

    def _networks_in_nodes(
        self, edges: Sequence[Pair], qubits: int, energies: list[np.ndarray]
    ) -> Block:
        """Apply the products of two or more Z's in each node.

        The `energies` of a node of four levels are moved here too, so that its mixer is one gate.
        """
        nodes = sorted({v for pair in edges for v in pair})
        before, between = list[Part](), list[Part]()
        for variable in nodes:
            if self.codes[variable].levels == 4:
                high, low = self.codes[variable].sites
                table = energies[variable].reshape(2, 2)
                before += [Phase(high, table.mean(1)), Phase(low, table.mean(0))]
                weight_of_zz = Z @ table @ Z / 4
                between.append(Phase(low, weight_of_zz * Z))
                energies[variable] = np.zeros(4)
        rounds = []
        for control, target, is_new in _all_parities(qubits):
            gates = self._cnots(nodes, control, target)
            if is_new:
                gates += [gate for pair in edges for gate in self._rotation(pair, target)]
            rounds.append(gates)
        if qubits > 2:
            return Block(_tidied(gate for gates in rounds for gate in gates), [])
        opening, closing = rounds
        folded = FoldedBlock(_tidied([*before, *opening, *between]), [])
        folded.variables = tuple(nodes)
        block = FoldableBlock([*folded.gates, *closing], [])
        block.folded = folded
        return block

    def _cnots(self, nodes: Collection[int], control: int, target: int) -> list[Part]:
        node_sites = (self.codes[v].sites for v in nodes)
        cnots = (Exchange(sites[control], sites[target]) for sites in node_sites)
        return [gate for cnot in cnots for gate in flip_if(cnot, 2, self.gate_kind)]


def _level_by_level(term: Term | Table) -> np.ndarray:
    """Write a term on two variables with an entry for each level, the lower variable first."""
    if isinstance(term, Table):
        variables, entries = term.variables, []
        for classes in term.masks:
            class_of = {level: k for k, mask in enumerate(classes) for level in wires_of(mask)}
            entries.append([class_of[level] for level in range(len(class_of))])
        values = term.values[np.ix_(*entries)]
    else:
        variables, values = term
    return np.asarray(values if variables[0] < variables[1] else values.T, float)


@lru_cache(maxsize=256)
def _weight(shape: tuple[int, int], data: bytes) -> float:
    """Return w if a table is w·"equal?" but for one-site energies, and else 0."""
    table = np.frombuffer(data).reshape(shape)
    weight = Z @ table[:2, :2] @ Z / 2
    floor = min(ROUND_OFF * abs(table).max(), 1e-10 * np.ptp(table))
    is_equality = abs(centred(table - weight * np.eye(*shape))).max() <= floor < abs(weight)
    return float(weight) if is_equality else 0.0


def _all_parities(wires: int) -> Iterator[tuple[int, int, bool]]:
    """Yield CNOTs that pass every parity of some wires, along a Gray code, and restore them.

    Each comes as its control, its target, and whether the target then holds a new parity.
    """
    for target in range(1, wires):
        gray_code = [k ^ (k >> 1) for k in range(2**target)]
        for here, there in pairwise([*gray_code, 0]):
            yield (here ^ there).bit_length() - 1, target, there != 0


def _tidied(parts: Iterable[Part]) -> list[Part]:
    """Gather the one-site phases, so that few of them stand alone. Drop those that do nothing."""
    gates, waiting = phases_postponed(parts)
    gates += [Phase(site, energies) for site, energies in waiting.items()]
    return [gate for gate in gates if not isinstance(gate, Phase) or np.ptp(gate.energies)]
