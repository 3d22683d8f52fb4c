"""Measure a circuit by its outline: the sites on which each gate acts, and nothing else."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from evq.values import FrozenDict
from evqlab.hardware.codes import TWO_SITE

Trace = tuple[tuple[int, ...], ...]
"""For each gate in turn, its one or two sites."""
Placed = tuple[Trace, Sequence[int]]
"""A trace that many places can share, and the site that each of its numbers stands for here."""
BlockOutline = Sequence[Placed]
"""Within a block, one-site gates that follow each other on a site are one gate."""


class GateCount(NamedTuple):
    """The size of a circuit. All but `sites` count two-site gates."""

    sites: int
    start: int
    cost: int
    """In one cost layer."""
    mixer: int
    """In one mixer layer; the largest, if they differ."""
    two_site_gates: int
    """In the whole circuit."""
    two_site_depth: int
    """In the longest chain of gates that must wait for each other."""


class Tally(NamedTuple):
    """What a circuit asks of a machine, for its start state and for one layer apart.

    Gates are listed by dimension, and a two-site gate counts under its wider site. A layer is the
    cost and the mixers; the largest, if they differ.
    """

    sites: int
    """With the ancillas."""
    ancillas: int
    largest_site: int
    depth: int
    """The longest chain of two-site gates in one layer."""
    start_two_site: Mapping[int, int]
    layer_two_site: Mapping[int, int]
    start_one_site: Mapping[int, int]
    layer_one_site: Mapping[int, int]
    notes: tuple[str, ...] = ()
    """What a reader of the numbers must know, such as that coefficients were rounded."""


def trace_of(gates: Iterable[Any]) -> Trace:
    """Keep only the sites of some gates, which may still wait for γ."""
    return tuple(gate[:2] if isinstance(gate, TWO_SITE) else gate[:1] for gate in gates)


class _Measured(NamedTuple):
    firsts: list[int]
    seconds: list[int]
    """With `firsts`, the sites of each two-site gate."""
    one_site: Counter[int]


class Outline:
    """A circuit on sites with `dims`, of which the last are `ancillas`.

    `variables` holds the blocks of the start, and then those of each mixer layer.
    """

    def __init__(
        self,
        dims: Sequence[int],
        ancillas: int,
        cost: Iterable[BlockOutline],
        variables: Sequence[Sequence[BlockOutline]],
        notes: tuple[str, ...] = (),
    ) -> None:
        self.dims, self.ancillas, self.notes = dims, ancillas, notes
        self.cost = self._measured(cost)
        distinct = {id(layer): layer for layer in variables}
        measured = {key: self._measured(layer) for key, layer in distinct.items()}
        self.start, *self.mixers = (measured[id(layer)] for layer in variables)

    def counts(self) -> GateCount:
        """Count the two-site gates of the whole circuit."""
        start, cost = len(self.start.firsts), len(self.cost.firsts)
        mixers = [len(own.firsts) for own in self.mixers]
        layers = (part for own in self.mixers for part in (self.cost, own))
        total, depth = start + len(mixers) * cost + sum(mixers), self._depth([self.start, *layers])
        return GateCount(len(self.dims), start, cost, max(mixers, default=0), total, depth)

    def tally(self) -> Tally:
        """Count the gates of the start and of one layer, by dimension."""
        mixer = max(self.mixers, key=lambda own: len(own.firsts), default=self._measured([]))
        layer = [self.cost, mixer]
        return Tally(
            sites=len(self.dims),
            ancillas=self.ancillas,
            largest_site=max(self.dims, default=1),
            depth=self._depth(layer),
            start_two_site=self._two_site([self.start]),
            layer_two_site=self._two_site(layer),
            start_one_site=_by_dimension(self.start.one_site),
            layer_one_site=_by_dimension(self.cost.one_site + mixer.one_site),
            notes=self.notes,
        )

    def _measured(self, blocks: Iterable[BlockOutline]) -> _Measured:
        firsts, seconds, turned = [], [], []
        for block in blocks:
            waiting = set()
            for trace, sites in block:
                for own in trace:
                    first = sites[own[0]]
                    if len(own) == 2:
                        firsts.append(first)
                        seconds.append(second := sites[own[1]])
                        waiting.discard(first)
                        waiting.discard(second)
                    elif first not in waiting:
                        waiting.add(first)
                        turned.append(first)
        return _Measured(firsts, seconds, Counter(map(self.dims.__getitem__, turned)))

    def _two_site(self, parts: Iterable[_Measured]) -> Mapping[int, int]:
        counts, d = Counter[int](), self.dims.__getitem__
        for firsts, seconds, _ in parts:
            counts.update(map(max, map(d, firsts), map(d, seconds)))
        return _by_dimension(counts)

    def _depth(self, parts: Iterable[_Measured]) -> int:
        reached = [0] * len(self.dims)
        for firsts, seconds, _ in parts:
            for first, second in zip(firsts, seconds, strict=True):
                reached[first] = reached[second] = 1 + max(reached[first], reached[second])
        return max(reached, default=0)


def _by_dimension(counts: Counter[int]) -> Mapping[int, int]:
    """Sort the counts. A site of one level takes no real gate."""
    return FrozenDict({d: count for d, count in sorted(counts.items()) if d > 1})
