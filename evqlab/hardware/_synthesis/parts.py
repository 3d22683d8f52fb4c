"""What a compiler returns: blocks of gates, some of which still wait for γ or for their matrix."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from evqlab.hardware._circuit.subcircuit import Block, Subcircuit
from evqlab.hardware.codes import (
    TWO_SITE,
    Code,
    Differ,
    Exchange,
    Gate,
    OneSite,
    PairPhase,
    Product,
    ProductPhase,
    two_site_count,
)


class Phase(NamedTuple):
    """exp(−iγ·energies) on one site."""

    site: int
    energies: np.ndarray

    def at(self, gamma: float) -> OneSite:
        """Return the gate at one γ."""
        return OneSite(self.site, np.diag(np.exp(-1j * gamma * self.energies)))


class Relabel(NamedTuple):
    """Number the `leading` levels of a site 0, 1, and so on, or go `back`.

    On a wide site a matrix for each of these would fill the memory, so it is made only for use.
    """

    site: int
    d: int
    leading: tuple[int, ...]
    back: bool

    def at(self, gamma: float) -> OneSite:
        """Return the gate, which is the same at every γ."""
        order = list(dict.fromkeys([*self.leading, *range(self.d)]))
        matrix = np.eye(self.d)[order]
        return OneSite(self.site, matrix.T if self.back else matrix)


class OnPair(NamedTuple):
    """A 2 × 2 `block` on a `pair` of a site's levels. Its matrix, too, is made only for use."""

    site: int
    d: int
    pair: tuple[int, ...]
    block: np.ndarray

    def at(self, gamma: float) -> OneSite:
        """Return the gate, which is the same at every γ."""
        matrix = np.eye(self.d, dtype=self.block.dtype)
        matrix[np.ix_(self.pair, self.pair)] = self.block
        return OneSite(self.site, matrix)


Part = Gate | Phase | PairPhase | ProductPhase | Relabel | OnPair
"""A gate, or one that still waits for γ or for its matrix."""
Dims = Sequence[int] | Mapping[int, int]
"""The dimension of each site, by its number."""


class CostCircuit(NamedTuple):
    """A compiled cost layer, exp(−iγH).

    Attributes:
        blocks: The gates for all that links variables.
        energies: For each variable, what depends on its level alone. Its mixer absorbs that.
    """

    blocks: list[Block]
    energies: list[np.ndarray]


class FoldedBlock(Block):
    """The last block of a cost layer, if it is not diagonal.

    In each of its `variables`, which have two qubits, it leaves the first added to the second. The
    variable's mixer begins by undoing that.
    """

    variables: tuple[int, ...]


class FoldableBlock(Block):
    """A diagonal block whose last CNOTs the mixers can take in. It then becomes `folded`."""

    folded: FoldedBlock


def folded(cost: CostCircuit) -> CostCircuit:
    """Leave to the mixers the CNOTs that they can take in. No block may be added after that."""
    plain = [block for block in cost.blocks if not isinstance(block, FoldableBlock)]
    last = [block.folded for block in cost.blocks if isinstance(block, FoldableBlock)]
    return CostCircuit([*plain, *last], cost.energies)


def folded_cnots(blocks: Sequence[Block], codes: Sequence[Code]) -> dict[int, Exchange]:
    """Return for each variable the CNOT that the `blocks` of a cost layer leave to its mixer."""
    if not blocks or not isinstance(blocks[-1], FoldedBlock):
        return {}
    return {v: Exchange(codes[v].sites[0], codes[v].sites[1]) for v in blocks[-1].variables}


def bound(parts: Iterable[Part], gamma: float) -> Iterator[Gate]:
    """Turn `parts` into gates, at one γ."""
    return (part if isinstance(part, Gate) else part.at(gamma) for part in parts)


def moved_to(parts: Iterable[Any], sites: Sequence[int]) -> list[Part]:
    """Move `parts` from the sites 0, 1, and so on to other `sites`."""
    moved = []
    for part in parts:
        width = 2 if isinstance(part, TWO_SITE) else 1
        moved.append(type(part)(*(sites[k] for k in part[:width]), *part[width:]))
    return moved


def gate_count(blocks: Iterable[Block]) -> int:
    """Count the two-site gates of some blocks."""
    return sum(two_site_count(block.gates) for block in blocks)


def with_leftovers(gates: list[Part], sites: Sequence[int], rest: np.ndarray) -> Subcircuit:
    """Finish a circuit on two `sites`. The `rest` of its table is a sum of one-site energies."""
    leftovers = [(sites[0], rest.mean(1)), (sites[1], rest.mean(0))]
    return Subcircuit.of_gates(gates, leftovers) if gates else Subcircuit([], leftovers)


def matched(
    gate: Differ | PairPhase | Product | ProductPhase, dims: Dims, *levels: Sequence[int]
) -> list[Part]:
    """Run `gate` as if the `levels` listed for each of its sites were numbered 0, 1, and so on."""
    return relabelled([gate], dict(zip(gate[:2], levels, strict=True)), dims)


def relabelled(
    parts: Iterable[Part], orders: Mapping[int, Sequence[int]], dims: Dims
) -> list[Part]:
    """Run `parts` as if the levels that `orders` lists for a site were numbered 0, 1, and so on."""
    there = [
        Relabel(site, dims[site], tuple(order), back=False)
        for site, order in orders.items()
        if tuple(order) != tuple(range(len(order)))
    ]
    return [*there, *parts, *(relabel._replace(back=True) for relabel in there)]
