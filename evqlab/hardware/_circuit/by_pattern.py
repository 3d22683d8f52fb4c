"""Count a large cost layer by pattern, in time that grows in line with its gates.

Tables that differ only by a factor, or by what depends on one variable alone, take the same gates.
They have one *pattern*, which is compiled once. All edges of a colouring have one pattern, and so
have all products a·x·y of a quadratic form.

If patterns are too many for that, a dense table is counted as a *full* one of its size, in which
no weight is 0. That may overstate its gates, and a note says so.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from evq.quantum.terms import Term, sum_on
from evqlab.hardware._circuit.small_tables import CodeShape, compiled_table, shape_of
from evqlab.hardware._circuit.subcircuit import Placement, Subcircuit
from evqlab.hardware._synthesis.parities import ROUND_OFF, Table, squeezed
from evqlab.hardware._synthesis.tables import SPLIT, check_width
from evqlab.hardware.codes import Code

PARITY_BUDGET = 1500
"""Once dense patterns with so many parities have been compiled, the rest count as full."""
PAIR_PARITY_BUDGET = 15_000
"""The same for tables on two sites, where a dense pattern may well be a single native gate."""
SEARCHED_PATTERNS = 4
"""So many patterns on over two sites get the full search. The commonest come first."""
FEW_PARITIES = 4
"""A pattern with so few is always compiled."""
RARE = 1e-3
"""A dense pattern on over two sites counts as full if it has a smaller share of all tables."""
BATCH_ENTRIES = 2**21
MOST_NESTING_VARIABLES = 6
OVERCOUNTED = (
    "To save time, some tables of rare patterns were counted as if no weight in them were 0, which "
    "may overstate their gates."
)
Variables = tuple[int, ...]


class Compiled(NamedTuple):
    """A `subcircuit` with the gates of a table, whose variable k is the table's `axes[k]`."""

    subcircuit: Subcircuit
    axes: Sequence[int]
    is_full: bool = False


class PatternCompiler:
    """Compile tables on variables with these `codes`, within one budget of time."""

    def __init__(self, codes: Sequence[Code], gate_kind: str) -> None:
        self.codes, self.gate_kind = codes, gate_kind
        self._known: dict[Hashable, Compiled] = {}
        self._parities_left = {"pair": PAIR_PARITY_BUDGET, "wider": PARITY_BUDGET}
        self._wider_patterns = 0

    def compiled(self, table: Table, share: float = 1.0) -> Compiled:
        """Compile `table`, though perhaps with other angles. Its pattern has this `share`."""
        shapes = tuple(shape_of(self.codes[variable]) for variable in table.variables)
        weights = shared_weights(table.values[None])
        key = shapes, table.masks, _pattern_keys(weights, shapes)[0]
        if key in self._known:
            return self._known[key]
        width = "wider" if sum(len(dims) for dims, _ in shapes) > 2 else "pair"
        if width == "wider":
            self._wider_patterns += 1
        quick_search = self._wider_patterns > SEARCHED_PATTERNS
        is_dense, is_rare = _is_dense(weights), width == "wider" and share < RARE
        if is_dense and (is_rare or self._parities_left[width] < 0):
            self._known[key] = self._as_full(table, quick_search or is_rare)
            return self._known[key]
        if is_dense:
            self._parities_left[width] -= int(np.count_nonzero(weights))
        axes = tuple(range(len(shapes)))
        from_zero = replace(table, variables=axes)
        subcircuit = compiled_table(shapes, from_zero, self.gate_kind, quick_search)
        self._known[key] = Compiled(subcircuit, axes)
        return self._known[key]

    def _as_full(self, table: Table, quick_search: bool) -> Compiled:
        """Compile a full table. Its variables are sorted, so that few different ones are needed."""
        codes = [self.codes[variable] for variable in table.variables]
        kinds = [(shape_of(code), masks) for code, masks in zip(codes, table.masks, strict=True)]
        axes = sorted(range(len(kinds)), key=kinds.__getitem__)
        shapes, masks = zip(*sorted(kinds), strict=True)
        full = Table(tuple(range(len(axes))), masks, _arbitrary_values(len(table.data) // 8))
        return Compiled(compiled_table(shapes, full, self.gate_kind, quick_search), axes, True)


def blocks_by_pattern(
    terms: Iterable[Term | Table], codes: Sequence[Code], gate_kind: str
) -> tuple[list[Placement], tuple[str, ...]]:
    """Return a block for each set of variables that `terms` link, and notes on their count.

    A term on one variable joins its mixer, and needs no block.
    """
    arrays: dict[Variables, np.ndarray] = {}
    tables = []
    for term in terms:
        if isinstance(term, Table):
            tables.append(term)
        elif len(term.sites) > 1:
            earlier = arrays.get(term.sites)
            arrays[term.sites] = term.table if earlier is None else earlier + term.table
    _absorb_nested(arrays, [code.levels for code in codes])
    level_orders = {}
    for variables, values in arrays.items():
        orders = _diagonal_orders([codes[variable] for variable in variables], values)
        if orders:
            arrays[variables], level_orders[variables] = values[np.ix_(*orders)], orders

    compiler, total = PatternCompiler(codes, gate_kind), len(arrays) + len(tables)
    compiled_at = {}
    for alike in sorted(_by_pattern(arrays, codes), key=len, reverse=True):
        values = arrays[alike[0]]
        table = squeezed(alike[0], values, map(range, values.shape))
        check_width(f"the term on sites {alike[0]}", table.values.size, SPLIT)
        compiled_at.update(dict.fromkeys(alike, compiler.compiled(table, len(alike) / total)))
    placed = [(variables, compiled_at[variables]) for variables in arrays]
    keys = [(tuple(codes[v].dims for v in t.variables), t.masks, t.data) for t in tables]
    copies, known = Counter(keys), {}
    for table, key in zip(tables, keys, strict=True):
        if key not in known:
            known[key] = compiler.compiled(table, copies[key] / total)
        placed.append((table.variables, known[key]))

    blocks = []
    for variables, (subcircuit, axes, _) in placed:
        orders, sites = level_orders.get(variables), list[int]()
        for axis in axes:
            code = codes[variables[axis]]
            if orders and code.is_one_hot:  # Its last qubit stands for its first level.
                sites += [code.sites[-1 - level] for level in reversed(orders[axis])]
            else:
                sites += code.sites
        blocks.append(Placement(subcircuit, sites))
    return blocks, (OVERCOUNTED,) if any(compiled.is_full for _, compiled in placed) else ()


def _absorb_nested(arrays: dict[Variables, np.ndarray], levels: Sequence[int]) -> None:
    """Add each table to a dense one on more variables, if there is one, which takes it in free."""
    hosts = [variables for variables in arrays if 2 < len(variables) <= MOST_NESTING_VARIABLES]
    for host in sorted(hosts, key=len, reverse=True):
        subsets = (subset for size in range(2, len(host)) for subset in combinations(host, size))
        nested = [subset for subset in subsets if subset in arrays]
        if not nested or host not in arrays or not _is_dense(shared_weights(arrays[host][None])):
            continue
        guests = [Term(subset, arrays.pop(subset)) for subset in nested]
        arrays[host] = arrays[host] + sum_on(host, levels, guests).reshape(arrays[host].shape)


def _diagonal_orders(codes: Sequence[Code], values: np.ndarray) -> list[list[int]] | None:
    """Order the levels of two variables so that a table of "same label" is diagonal.

    Relabelling is free on a qudit and in the one-hot code. Other tables get no orders.
    """
    if values.ndim != 2 or min(values.shape) < 4:
        return None
    if not all(code.is_one_hot or len(code.sites) == 1 for code in codes):
        return None
    orders = []
    for used_levels, d in zip(np.nonzero(values), values.shape, strict=True):
        used = used_levels.tolist()
        if len(set(used)) < len(used):
            return None
        orders.append(list(dict.fromkeys([*used, *range(d)])))
    return orders


def _by_pattern(
    arrays: dict[Variables, np.ndarray], codes: Sequence[Code]
) -> Iterable[list[Variables]]:
    """Group the tables by their pattern. Those of one shape are worked on as one array."""
    shape_numbers: dict[CodeShape, int] = {}
    number_of = [shape_numbers.setdefault(shape_of(code), len(shape_numbers)) for code in codes]
    by_shapes = defaultdict(list)
    for variables in arrays:
        by_shapes[tuple(map(number_of.__getitem__, variables))].append(variables)
    groups = defaultdict(list)
    for numbers, members in by_shapes.items():
        shapes = [shape_of(codes[variable]) for variable in members[0]]
        batch_size = max(1, BATCH_ENTRIES // arrays[members[0]].size)
        for begin in range(0, len(members), batch_size):
            batch = members[begin : begin + batch_size]
            weights = shared_weights(np.array([arrays[variables] for variables in batch]))
            for variables, key in zip(batch, _pattern_keys(weights, shapes), strict=True):
                groups[numbers, key].append(variables)
    return groups.values()


def shared_weights(tables: np.ndarray) -> np.ndarray:
    """Return for each of a stack of `tables` the weights of its parities on several variables.

    Round-off and all other weights are 0, as in `parities.expanded`.

    >>> shared_weights(np.array([[[0.0, 0.0], [0.0, 4.0]]])).tolist()
    [[0.0, 0.0, 0.0, 1.0]]
    """
    flat, weights = tables.reshape(len(tables), -1), tables
    floors = np.minimum(ROUND_OFF / 10 * abs(flat).max(1), 1e-10 * np.ptp(flat, axis=1))
    for axis in range(1, tables.ndim):
        slices = weights.swapaxes(0, axis)
        halves = (slices[1:] - slices[0]) / 2
        weights = np.concatenate([[slices[0] + halves.sum(0)], -halves]).swapaxes(0, axis)
    weights = weights.reshape(flat.shape)
    return np.where((abs(weights) > floors[:, None]) & _is_shared(tables.shape[1:]), weights, 0)


@cache
def _is_shared(shape: tuple[int, ...]) -> np.ndarray:
    """Say for each weight of a table whether its parity holds several variables."""
    variables_held = sum((index > 0).astype(int) for index in np.indices(shape, sparse=True))
    return np.ravel(variables_held) > 1


def _is_dense(weights: np.ndarray) -> bool:
    parities = int(np.count_nonzero(weights))
    return parities > FEW_PARITIES and 3 * parities > weights.size


def _pattern_keys(weights: np.ndarray, shapes: Sequence[CodeShape]) -> list[bytes]:
    """Name the pattern of each table's `weights`. On plain qubits only their places matter."""
    if all(len(words) == 2 for _, words in shapes):
        return list(map(bytes, np.packbits(weights != 0, axis=1)))
    first_nonzero = np.take_along_axis(weights, (weights != 0).argmax(1)[:, None], 1)
    with np.errstate(over="ignore"):
        # Single precision drops the round-off, and adding 0 turns −0 into 0.
        ratios = (weights / np.where(first_nonzero, first_nonzero, 1)).astype("f4") + 0
    return [table.tobytes() for table in ratios]


@cache
def _arbitrary_values(entries: int) -> bytes:
    return np.random.default_rng(0).random(entries).tobytes()
