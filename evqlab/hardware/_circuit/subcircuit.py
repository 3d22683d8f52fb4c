"""A small circuit that is worked out once, and the places where it is used.

A `Subcircuit` numbers its sites from 0, and a `Placement` says which sites those are in a larger
circuit. So a thousand edges of a graph share one subcircuit, and counting their gates never makes
a matrix.

>>> from evqlab.hardware.codes import Exchange
>>> cnot = Subcircuit.of_gates([Exchange(0, 1)])
>>> ladder = Subcircuit(placements=[Placement(cnot, (0, 1)), Placement(cnot, (1, 2))])
>>> ladder.two_site_gates, list(Placement(ladder, (7, 8, 9), is_inverse=True).gate_sites())
(2, [(8, 9), (7, 8)])
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evqlab.hardware.codes import TWO_SITE, two_site_count

GateSites = tuple[int, ...]
"""The one or two sites on which a gate acts."""


class Block(NamedTuple):
    """A diagonal circuit. It is off by a quarter turn on each (variable, level) in `turns`."""

    gates: list[Any]
    """Gates, and parts that become one by `.at(γ)`."""
    turns: list[tuple[int, int]]


class Subcircuit:
    """Some `blocks` of gates, followed by some `placements` of other subcircuits.

    Attributes:
        leftovers: Pairs of a variable and an energy for each of its levels. A subcircuit for a
            table leaves out what depends on one variable alone, since a mixer takes that in free.
        two_site_gates: How many it has in all.
    """

    def __init__(
        self,
        blocks: Sequence[Block] = (),
        leftovers: Sequence[tuple[int, np.ndarray]] = (),
        placements: Sequence["Placement"] = (),
    ) -> None:
        self.blocks, self.leftovers, self.placements = blocks, leftovers, placements
        in_blocks = sum(two_site_count(block.gates) for block in blocks)
        self.two_site_gates: int = in_blocks + two_site_gates_of(placements)

    @classmethod
    def of_gates(
        cls, gates: Iterable[Any], leftovers: Sequence[tuple[int, np.ndarray]] = ()
    ) -> "Subcircuit":
        """Make one block of `gates`."""
        return cls([Block(list(gates), [])], leftovers)

    @classmethod
    def joined(cls, parts: Iterable["Subcircuit"]) -> "Subcircuit":
        """Put together the blocks and leftovers of `parts`, which number their sites alike."""
        parts = list(parts)
        whole = cls((), [leftover for part in parts for leftover in part.leftovers])
        whole.blocks = [block for part in parts for block in part.blocks]
        for part in parts:  # They have counted their gates already.
            whole.two_site_gates += part.two_site_gates - two_site_gates_of(part.placements)
        return whole

    @cached_property
    def gate_sites(self) -> tuple[GateSites, ...]:
        """The sites of each gate, in order."""
        gates = (gate for block in self.blocks for gate in block.gates)
        sites = [gate[:2] if isinstance(gate, TWO_SITE) else gate[:1] for gate in gates]
        for placement in self.placements:
            sites += placement.gate_sites()
        return tuple(sites)


class Placement(NamedTuple):
    """A `subcircuit` whose site k is `sites[k]`."""

    subcircuit: Subcircuit
    sites: Sequence[int]
    scale: float = 0.0
    """The subcircuit's energies E become the fixed phases exp(i·`scale`·E)."""
    is_cost: bool = False
    """If set, `scale`·E is instead a part of H, and its phases wait for the layer's γ."""
    is_inverse: bool = False

    def gate_sites(self) -> Iterator[GateSites]:
        """Yield the sites of each gate in the larger circuit, in order."""
        sites, inner = self.sites, self.subcircuit.gate_sites
        for gate in reversed(inner) if self.is_inverse else inner:
            yield (sites[gate[0]], sites[gate[1]]) if len(gate) == 2 else (sites[gate[0]],)


def two_site_gates_of(placements: Iterable[Placement]) -> int:
    """Count the two-site gates of some `placements`."""
    return sum(placement.subcircuit.two_site_gates for placement in placements)
