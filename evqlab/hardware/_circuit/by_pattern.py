"""Count a large cost layer piece by piece, in time that grows in line with its gates.

The terms on one set of variables are one piece. Pieces that differ only by a factor, or by what
depends on one variable alone, take the same gates, so each such pattern is compiled once.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from evq.quantum.terms import Term
from evqlab.hardware._circuit.counts import BlockOutline
from evqlab.hardware._circuit.stencil import Shape, Stencil, of_table
from evqlab.hardware._synthesis.parities import ROUND_OFF, Table, squeezed
from evqlab.hardware._synthesis.tables import SPLIT, check_width
from evqlab.hardware.codes import Code

SEARCHED_PARITIES = 1500
"""Once patterns with so many parities have been compiled, a dense one is counted as if full."""
SEARCHED_PAIR_PARITIES = 15_000
"""The same for tables on two sites, where a dense pattern may well be a single native gate."""
CAREFUL_PATTERNS = 4
"""So many patterns on over two sites get the full search. The commonest come first."""
FEW_PARITIES = 4
"""So few are always compiled."""
BATCH_ENTRIES = 2**21


class Pieces:
    """Compile tables on variables with these `codes`, and remember their patterns."""

    def __init__(self, codes: Sequence[Code], gate_kind: str) -> None:
        self.codes, self.gate_kind = codes, gate_kind
        self.shapes = [code[1:] for code in codes]
        numbers: dict[Shape, int] = {}
        self._kinds = [numbers.setdefault(shape, len(numbers)) for shape in self.shapes]
        self._known: dict[Hashable, Stencil] = {}
        self._stand_ins: set[Stencil] = set()
        self._left = {"pair": SEARCHED_PAIR_PARITIES, "wider": SEARCHED_PARITIES}
        self._wide_patterns = 0
        self._is_overcounted = False

    @property
    def notes(self) -> tuple[str, ...]:
        """Say if any of the outlines so far is longer than it need be."""
        if not self._is_overcounted:
            return ()
        return (
            "To save time, some tables of rare patterns were counted as if no weight in them were "
            "0, which may overstate their gates.",
        )

    def stencil(self, table: Table) -> Stencil:
        """Return a circuit that has the gates of `table`, though perhaps other angles."""
        (weights,) = shared_weights(table.values[None])
        shapes = tuple(self.shapes[v] for v in table.variables)
        key = shapes, table.masks, _keys(weights[None], shapes)[0]
        if key not in self._known:
            own = replace(table, variables=tuple(range(len(shapes))))
            parities = int(np.count_nonzero(weights))
            is_dear = parities > FEW_PARITIES and 3 * parities > weights.size
            kind = "wider" if sum(len(dims) for dims, _ in shapes) > 2 else "pair"
            self._wide_patterns += kind == "wider"
            hasty = self._wide_patterns > CAREFUL_PATTERNS
            if is_dear and self._left[kind] < 0:
                full = replace(own, data=_arbitrary(weights.size))
                self._known[key] = of_table(shapes, full, self.gate_kind, hasty)
                self._stand_ins.add(self._known[key])
            else:
                self._known[key] = of_table(shapes, own, self.gate_kind, hasty)
                self._left[kind] -= is_dear * parities
        return self._known[key]

    def outlines(self, terms: Iterable[Term | Table]) -> Iterator[BlockOutline]:
        """Yield a block for each piece. A term on one variable joins its mixer, and needs none."""
        merged: dict[tuple[int, ...], np.ndarray] = {}
        tables = []
        for term in terms:
            if isinstance(term, Table):
                tables.append(term)
            elif len(sites := term[0]) > 1:
                merged[sites] = merged[sites] + term[1] if sites in merged else term[1]
        places = {}
        for sites, values in merged.items():
            if orders := self._diagonal_orders(sites, values):
                merged[sites] = values[np.ix_(*orders)]
                places[sites] = orders
        patterns = self._patterns(merged)
        first = dict(zip(reversed(patterns.values()), reversed(patterns), strict=True))
        stencils = {}
        for pattern, _ in Counter(patterns.values()).most_common():
            values = merged[sites := first[pattern]]
            table = squeezed(sites, values, map(range, values.shape))
            check_width(f"the term on sites {sites}", table.values.size, SPLIT)
            stencils[pattern] = self.stencil(table)
        for sites in merged:
            yield self._placed(stencils[patterns[sites]], sites, places.get(sites))
        alike: dict[Hashable, Stencil] = {}
        for table in tables:
            key = tuple(self._kinds[v] for v in table.variables), table.masks, table.data
            if key not in alike:
                alike[key] = self.stencil(table)
            yield self._placed(alike[key], table.variables)

    def _diagonal_orders(self, variables: Sequence[int], values: np.ndarray) -> list[list[int]]:
        """Order the levels of two variables so that a table of "same label" is diagonal.

        Relabelling is free on a qudit and in the one-hot code. Other tables get no orders.
        """
        codes = [self.codes[v] for v in variables]
        if values.ndim != 2 or min(values.shape) < 4:
            return []
        if not all(code.is_one_hot or len(code.sites) == 1 for code in codes):
            return []
        entries = [own.tolist() for own in np.nonzero(values)]
        if any(len(set(own)) < len(own) for own in entries):
            return []
        pairs = zip(entries, values.shape, strict=True)
        return [list(dict.fromkeys([*own, *range(d)])) for own, d in pairs]

    def _placed(
        self, stencil: Stencil, variables: Sequence[int], orders: list[list[int]] | None = None
    ) -> BlockOutline:
        self._is_overcounted |= stencil in self._stand_ins
        sites: list[int] = []
        for k, code in enumerate(map(self.codes.__getitem__, variables)):
            if orders and code.is_one_hot:
                sites += [code.sites[-1 - level] for level in reversed(orders[k])]
            else:
                sites += code.sites
        return [(stencil.trace, sites)]

    def _patterns(self, tables: dict[tuple[int, ...], np.ndarray]) -> dict[tuple[int, ...], int]:
        """Number the pattern of each table. Those of one shape are worked out together."""
        batches = defaultdict(list)
        for sites in tables:
            batches[tuple(map(self._kinds.__getitem__, sites))].append(sites)
        numbers: dict[Hashable, int] = {}
        patterns = {}
        for kinds, members in batches.items():
            shapes = [self.shapes[v] for v in members[0]]
            count = max(1, BATCH_ENTRIES // tables[members[0]].size)
            for begin in range(0, len(members), count):
                own = members[begin : begin + count]
                keys = _keys(shared_weights(np.array([tables[sites] for sites in own])), shapes)
                for sites, key in zip(own, keys, strict=True):
                    patterns[sites] = numbers.setdefault((kinds, key), len(numbers))
        return patterns


def shared_weights(tables: np.ndarray) -> np.ndarray:
    """Return for each of a stack of `tables` the weights of its parities on several variables.

    Round-off and all other weights are 0, as in `parities.expanded`.
    """
    flat, weights = tables.reshape(len(tables), -1), tables
    floors = np.minimum(ROUND_OFF / 10 * abs(flat).max(1), 1e-10 * np.ptp(flat, axis=1))
    for axis in range(1, tables.ndim):
        rows = weights.swapaxes(0, axis)
        halves = (rows[1:] - rows[0]) / 2
        weights = np.concatenate([[rows[0] + halves.sum(0)], -halves]).swapaxes(0, axis)
    weights = weights.reshape(flat.shape)
    return np.where((abs(weights) > floors[:, None]) & _is_shared(tables.shape[1:]), weights, 0)


@cache
def _is_shared(shape: tuple[int, ...]) -> np.ndarray:
    return np.ravel(sum((index > 0).astype(int) for index in np.indices(shape, sparse=True))) > 1


def _keys(weights: np.ndarray, shapes: Sequence[Shape]) -> list[bytes]:
    """Name the pattern of each row of `weights`. On plain qubits only their places matter."""
    if all(len(words) == 2 for _, words in shapes):
        return list(map(bytes, np.packbits(weights != 0, axis=1)))
    leading = np.take_along_axis(weights, (weights != 0).argmax(1)[:, None], 1)
    with np.errstate(over="ignore"):
        ratios = (weights / np.where(leading, leading, 1)).astype("f4") + 0
    return [row.tobytes() for row in ratios]


def _arbitrary(entries: int) -> bytes:
    return np.random.default_rng(0).random(entries).tobytes()
