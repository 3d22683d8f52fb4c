"""Count a large cost layer by pattern, in time that grows in line with its gates.

Tables that differ only by a factor, or by what depends on one variable alone, take the same gates.
They have one *pattern*, which is compiled once. All edges of a colouring have one pattern, and so
have all products a·x·y of a quadratic form.

If patterns are too many for that, the rare ones are sorted by their variables' codes and, to within
a factor of 2, by their number of parities. The median table of each sort is compiled as a *sample*,
and counts for all of them. A note then says that the count is an estimate.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations, starmap
from typing import NamedTuple

import numpy as np

from evq.quantum.terms import Term, sum_on
from evqlab.hardware._circuit.small_tables import CodeShape, compiled_table, shape_of
from evqlab.hardware._circuit.subcircuit import Placement, Subcircuit
from evqlab.hardware._synthesis.parities import ROUND_OFF, Table
from evqlab.hardware._synthesis.tables import tables_of
from evqlab.hardware.codes import Code

RARE = 1 / 200
"""A pattern on over two sites is sampled if it has a smaller share of all tables."""
PARITY_BUDGET = 1500
"""Once dense patterns with so many parities have been compiled, the rest are sampled too."""
PAIR_PARITY_BUDGET = 15_000
"""The same for tables on two sites, where a dense pattern may well be a single native gate."""
FEW_PARITIES = 4
"""A pattern with so few is never dense."""
SEARCHED_PATTERNS = 4
"""So many patterns on over two sites get the full search. The commonest come first."""
BATCH_ENTRIES = 2**21
MOST_NESTING_VARIABLES = 6
SAMPLED = (
    "To save time, some tables or sums of rare patterns were counted as others of their size, so "
    "the count is an estimate."
)
Variables = tuple[int, ...]


class Compiled(NamedTuple):
    """A `subcircuit` with the gates of a table, whose variable k is the table's `axes[k]`."""

    subcircuit: Subcircuit
    axes: Sequence[int]
    is_sample: bool = False
    """Whether it is that of another table, of about the same size."""


class _Pattern(NamedTuple):
    """The tables at some `positions` of a list, which all take the same gates."""

    key: Hashable
    positions: list[int]
    shapes: tuple[CodeShape, ...]
    parities: int
    entries: int

    @property
    def width(self) -> str:
        return "wider" if sum(len(dims) for dims, _ in self.shapes) > 2 else "pair"

    @property
    def size(self) -> Hashable:
        """Equal for patterns that one sample may stand for."""
        return tuple(sorted(self.shapes)), self.parities.bit_length()

    @property
    def sorted_axes(self) -> list[int]:
        return sorted(range(len(self.shapes)), key=self.shapes.__getitem__)


class PatternCompiler:
    """Compile tables on variables with these `codes`, within one budget of time."""

    def __init__(self, codes: Sequence[Code], gate_kind: str, may_sample: bool = True) -> None:
        self.codes, self.gate_kind, self.may_sample = codes, gate_kind, may_sample
        numbers: dict[CodeShape, int] = {}
        self._shape_numbers = [numbers.setdefault(shape_of(code), len(numbers)) for code in codes]
        self._known: dict[Hashable, Compiled] = {}
        self._samples: dict[Hashable, tuple[Subcircuit, list[int]]] = {}
        self._parities_left = {"pair": PAIR_PARITY_BUDGET, "wider": PARITY_BUDGET}
        self._wider_patterns = 0

    def compiled(self, tables: Sequence[Term | Table]) -> list[Compiled]:
        """Return a circuit for each of `tables` that has its gates, but perhaps other angles."""
        patterns = self._patterns(tables)
        to_sample: dict[Hashable, list[_Pattern]] = defaultdict(list)
        for pattern in sorted(patterns, key=lambda pattern: -len(pattern.positions)):
            if pattern.key in self._known:
                continue
            if self._is_worth_compiling(pattern, len(tables)):
                self._known[pattern.key] = self._exactly(tables[pattern.positions[0]], pattern)
            else:  # Once for each of its tables, so that the median is that of the tables.
                to_sample[pattern.size] += [pattern] * len(pattern.positions)
        for alike in sorted(to_sample.values(), key=len, reverse=True):
            self._sample(alike, tables)
        circuit_at = {
            k: self._known[pattern.key] for pattern in patterns for k in pattern.positions
        }
        return [circuit_at[k] for k in range(len(tables))]

    def _sample(self, alike: Sequence[_Pattern], tables: Sequence[Term | Table]) -> None:
        """Let the median of some patterns of one size stand for the others."""
        median = sorted(alike, key=lambda pattern: pattern.parities)[len(alike) // 2]
        if median.size not in self._samples:
            self._known[median.key] = self._exactly(tables[median.positions[0]], median)
            self._samples[median.size] = self._known[median.key].subcircuit, median.sorted_axes
        subcircuit, sample_axes = self._samples[median.size]
        for pattern in alike:
            axis_for = dict(zip(sample_axes, pattern.sorted_axes, strict=True))
            axes = [axis_for[axis] for axis in range(len(axis_for))]
            self._known.setdefault(pattern.key, Compiled(subcircuit, axes, is_sample=True))

    def _is_worth_compiling(self, pattern: _Pattern, all_tables: int) -> bool:
        """Decide whether a pattern gets a circuit of its own, and if so charge the budget."""
        if not self.may_sample:
            return True
        if pattern.width == "wider" and len(pattern.positions) < RARE * all_tables:
            return False
        if not _is_dense(pattern.parities, pattern.entries):
            return True
        is_affordable = self._parities_left[pattern.width] >= 0
        self._parities_left[pattern.width] -= pattern.parities
        return is_affordable

    def _exactly(self, table: Term | Table, pattern: _Pattern) -> Compiled:
        if pattern.width == "wider":
            self._wider_patterns += 1
        quick_search = self._wider_patterns > SEARCHED_PATTERNS
        axes = tuple(range(len(pattern.shapes)))
        from_zero = replace(tables_of([table])[0], variables=axes)
        return Compiled(
            compiled_table(pattern.shapes, from_zero, self.gate_kind, quick_search), axes
        )

    def _patterns(self, tables: Sequence[Term | Table]) -> list[_Pattern]:
        """Group the tables by their pattern. Those of one shape are worked on as one array."""
        by_shape = defaultdict(list)
        for position, table in enumerate(tables):
            variables = table.sites if isinstance(table, Term) else table.variables
            masks = None if isinstance(table, Term) else table.masks
            by_shape[tuple(map(self._shape_numbers.__getitem__, variables)), masks].append(position)
        patterns: dict[Hashable, _Pattern] = {}
        for shape, positions in by_shape.items():
            variables, values = variables_and_values(tables[positions[0]])
            shapes = tuple(shape_of(self.codes[variable]) for variable in variables)
            batch_size = max(1, BATCH_ENTRIES // values.size)
            for begin in range(0, len(positions), batch_size):
                batch = positions[begin : begin + batch_size]
                weights = shared_weights(
                    np.array([variables_and_values(tables[k])[1] for k in batch])
                )
                names, parities = (
                    _names(weights, shapes),
                    np.count_nonzero(weights, axis=1).tolist(),
                )
                for position, name, count in zip(batch, names, parities, strict=True):
                    if (shape, name) not in patterns:
                        patterns[shape, name] = _Pattern(
                            (shape, name), [], shapes, count, values.size
                        )
                    patterns[shape, name].positions.append(position)
        return list(patterns.values())


def variables_and_values(term: Term | Table) -> tuple[Variables, np.ndarray]:
    """Read a term, whether or not the levels that it treats alike have been joined."""
    return (term.variables, term.values) if isinstance(term, Table) else term


def blocks_by_pattern(
    terms: Iterable[Term | Table], compiler: PatternCompiler
) -> tuple[list[Placement], tuple[str, ...]]:
    """Return a block for each set of variables that `terms` link, and notes on their count.

    A term on one variable joins its mixer, and needs no block.
    """
    codes = compiler.codes
    arrays: dict[Variables, np.ndarray] = {}
    squeezed_tables = []
    for term in terms:
        if isinstance(term, Table):
            squeezed_tables.append(term)
        elif len(term.sites) > 1:
            earlier = arrays.get(term.sites)
            arrays[term.sites] = term.table if earlier is None else earlier + term.table
    _absorb_nested(arrays, [code.levels for code in codes])
    level_orders = {}
    for variables, values in arrays.items():
        orders = _diagonal_orders(variables, values, codes)
        if orders:
            arrays[variables], level_orders[variables] = values[np.ix_(*orders)], orders

    tables: list[Term | Table] = [*starmap(Term, arrays.items()), *squeezed_tables]
    circuits, blocks = compiler.compiled(tables), []
    for table, (subcircuit, axes, _) in zip(tables, circuits, strict=True):
        variables = table.sites if isinstance(table, Term) else table.variables
        orders, sites = level_orders.get(variables), list[int]()
        for axis in axes:
            code = codes[variables[axis]]
            if orders and code.is_one_hot:  # Its last qubit stands for its first level.
                sites += [code.sites[-1 - level] for level in reversed(orders[axis])]
            else:
                sites += code.sites
        blocks.append(Placement(subcircuit, sites))
    return blocks, (SAMPLED,) if any(circuit.is_sample for circuit in circuits) else ()


def _absorb_nested(arrays: dict[Variables, np.ndarray], levels: Sequence[int]) -> None:
    """Add each table to a dense one on more variables, if there is one, which takes it in free."""
    hosts = [variables for variables in arrays if 2 < len(variables) <= MOST_NESTING_VARIABLES]
    for host in sorted(hosts, key=len, reverse=True):
        subsets = (subset for size in range(2, len(host)) for subset in combinations(host, size))
        nested = [subset for subset in subsets if subset in arrays]
        if not nested or host not in arrays:
            continue
        if not _is_dense(count_parities(arrays[host]), arrays[host].size):
            continue
        guests = [Term(subset, arrays.pop(subset)) for subset in nested]
        arrays[host] = arrays[host] + sum_on(host, levels, guests).reshape(arrays[host].shape)


def _diagonal_orders(
    variables: Variables, values: np.ndarray, codes: Sequence[Code]
) -> list[list[int]] | None:
    """Order the levels of two variables so that a table of "same label" is diagonal.

    Relabelling is free on a qudit and in the one-hot code. Other tables get no orders.
    """
    if values.ndim != 2 or min(values.shape) < 4:
        return None
    if not all(codes[v].is_one_hot or len(codes[v].sites) == 1 for v in variables):
        return None
    orders = []
    for used_levels, d in zip(np.nonzero(values), values.shape, strict=True):
        used = used_levels.tolist()
        if len(set(used)) < len(used):
            return None
        orders.append(list(dict.fromkeys([*used, *range(d)])))
    return orders


def count_parities(table: np.ndarray) -> int:
    """Count the parities of a `table` that hold several variables."""
    return int(np.count_nonzero(shared_weights(table[None])))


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


def _is_dense(parities: int, entries: int) -> bool:
    return parities > FEW_PARITIES and 3 * parities > entries


def _names(weights: np.ndarray, shapes: Sequence[CodeShape]) -> list[bytes]:
    """Name the pattern of each table's `weights`. On plain qubits only their places matter."""
    if all(len(words) == 2 for _, words in shapes):
        return list(map(bytes, np.packbits(weights != 0, axis=1)))
    first_nonzero = np.take_along_axis(weights, (weights != 0).argmax(1)[:, None], 1)
    with np.errstate(over="ignore"):
        # Single precision drops the round-off, and adding 0 turns −0 into 0.
        ratios = (weights / np.where(first_nonzero, first_nonzero, 1)).astype("f4") + 0
    return [table.tobytes() for table in ratios]
