"""The skeleton of a circuit: the sites on which each gate acts, in order, without any angle.

That is all that counting and routing need. `to_gates` and the counting functions both measure a
skeleton, so they count in one way.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evq.values import FrozenDict
from evqlab.hardware._circuit.counts import GateCount, Tally
from evqlab.hardware._circuit.subcircuit import Block, GateSites, Placement, Subcircuit
from evqlab.hardware.codes import Code


class _Listing(NamedTuple):
    """The gates of the start, of the cost layer or of one mixer layer."""

    firsts: list[int]
    seconds: list[int]
    """With `firsts`, the sites of each two-site gate."""
    one_site: Counter[int]
    """How many one-site gates there are on each dimension."""


@dataclass(frozen=True, eq=False)
class Skeleton:
    """A circuit that runs its start, and then for each mixer layer the cost layer and that one.

    Each placement is one block, whose `gate_sites()` lists its gates. Within a block, one-site
    gates that follow each other on a site count as one. The blocks of a layer commute. Only the
    sites of their gates are to be trusted: a block may stand for others with different angles.
    """

    dims: Sequence[int]
    ancillas: int
    """So many of the last sites are ancillas. They are at level 0 before and after each block."""
    cost: Sequence[Placement]
    start: Sequence[Placement]
    """A block for each variable."""
    mixers: Sequence[Sequence[Placement]]
    """For each layer, a block for each variable. Equal layers may be one object."""
    notes: tuple[str, ...] = ()

    def counts(self) -> GateCount:
        """Count the two-site gates of the whole circuit."""
        start, cost, *mixers = self._listings
        whole = [start]
        for mixer in mixers:
            whole += [cost, mixer]
        return GateCount(
            sites=len(self.dims),
            start=len(start.firsts),
            cost=len(cost.firsts),
            mixer=max((len(mixer.firsts) for mixer in mixers), default=0),
            two_site_gates=sum(len(listing.firsts) for listing in whole),
            two_site_depth=self._two_site_depth(whole),
        )

    def tally(self) -> Tally:
        """Count the gates of the start and of the longest layer, by dimension."""
        start, cost, *mixers = self._listings
        mixer = max(mixers, key=lambda listing: len(listing.firsts), default=self._listed([]))
        return Tally(
            sites=len(self.dims),
            ancillas=self.ancillas,
            largest_site=max(self.dims, default=1),
            depth=self._two_site_depth([cost, mixer]),
            start_two_site=self._two_site_by_dimension([start]),
            layer_two_site=self._two_site_by_dimension([cost, mixer]),
            start_one_site=_by_dimension(start.one_site),
            layer_one_site=_by_dimension(cost.one_site + mixer.one_site),
            notes=self.notes,
        )

    @cached_property
    def _listings(self) -> list[_Listing]:
        """Those of the start, of the cost layer, and of each mixer layer."""
        layers = [self.start, self.cost, *self.mixers]
        distinct = {id(layer): layer for layer in layers}
        listings = {key: self._listed(layer) for key, layer in distinct.items()}
        return [listings[id(layer)] for layer in layers]

    def _listed(self, blocks: Iterable[Placement]) -> _Listing:
        firsts, seconds, one_site = list[int](), list[int](), list[int]()
        known: dict[tuple[Subcircuit, bool], tuple[list[int], ...]] = {}
        for subcircuit, sites, _, _, is_inverse in blocks:
            if (subcircuit, is_inverse) not in known:
                gates = subcircuit.gate_sites
                known[subcircuit, is_inverse] = _sorted_out(gates[::-1] if is_inverse else gates)
            inner_firsts, inner_seconds, inner_one_site = known[subcircuit, is_inverse]
            firsts += map(sites.__getitem__, inner_firsts)
            seconds += map(sites.__getitem__, inner_seconds)
            one_site += map(sites.__getitem__, inner_one_site)
        return _Listing(firsts, seconds, Counter(map(self.dims.__getitem__, one_site)))

    def _two_site_by_dimension(self, listings: Iterable[_Listing]) -> Mapping[int, int]:
        counts, dims = Counter[int](), np.array(self.dims, int)
        for firsts, seconds, _ in listings:
            counts.update(np.maximum(dims[firsts], dims[seconds]).tolist())
        return _by_dimension(counts)

    def _two_site_depth(self, listings: Iterable[_Listing]) -> int:
        depth_at = [0] * len(self.dims)
        for firsts, seconds, _ in listings:
            for first, second in zip(firsts, seconds, strict=True):
                left, right = depth_at[first], depth_at[second]
                depth_at[first] = depth_at[second] = 1 + (left if left > right else right)
        return max(depth_at, default=0)


def _sorted_out(gates: Iterable[GateSites]) -> tuple[list[int], list[int], list[int]]:
    """List the first and the second site of each two-site gate, and that of each one-site gate."""
    firsts, seconds, one_site = [], [], []
    merging: set[int] = set()  # Their last gate is a one-site gate, which takes in any further one.
    for sites in gates:
        if len(sites) == 2:
            firsts.append(sites[0])
            seconds.append(sites[1])
            merging.difference_update(sites)
        elif sites[0] not in merging:
            merging.add(sites[0])
            one_site.append(sites[0])
    return firsts, seconds, one_site


def _by_dimension(counts: Counter[int]) -> Mapping[int, int]:
    """Sort the counts. A site of one level takes no real gate."""
    return FrozenDict({d: count for d, count in sorted(counts.items()) if d > 1})


def skeleton_of(
    codes: Sequence[Code],
    cost_blocks: Iterable[Block],
    variable_layers: Sequence[Sequence[Sequence[Any]]],
    ancillas: tuple[int, ...] = (),
    notes: tuple[str, ...] = (),
) -> Skeleton:
    """Return the skeleton of a circuit whose gates are written out.

    `variable_layers` holds each variable's gates in the start, and then in each mixer layer.
    `ancillas` holds the dimension of each ancilla.
    """
    dims = [d for code in codes for d in code.dims] + list(ancillas)
    cost = in_place((block.gates for block in cost_blocks), len(dims))
    start, *mixers = (in_place(layer, len(dims)) for layer in variable_layers)
    return Skeleton(dims, len(ancillas), cost, start, mixers, notes)


def in_place(blocks: Iterable[Sequence[Any]], sites: int) -> list[Placement]:
    """Place `blocks` of gates that already name their sites in a circuit with so many `sites`."""
    return [Placement(Subcircuit.of_gates(gates), range(sites)) for gates in blocks]
