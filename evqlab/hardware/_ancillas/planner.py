"""Let each row take the cheaper of its table and its sum, and lay the ancillas out."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from evq.errors import InputError
from evq.quantum.memory import check_bytes, memory_limit
from evq.quantum.terms import Term
from evqlab.hardware._ancillas.constraints import Row, Squared, product_term
from evqlab.hardware._ancillas.register import Circuit, circuit_of, size_of
from evqlab.hardware._circuit.by_pattern import Pieces, shared_weights
from evqlab.hardware._circuit.counts import BlockOutline
from evqlab.hardware._circuit.stencil import Use, gates_of, laid_out, price_of
from evqlab.hardware._synthesis.exchange_layer import Block, CostCircuit
from evqlab.hardware._synthesis.parities import Table, expanded, squeezed
from evqlab.hardware._synthesis.tables import MAX_ENTRIES, MAX_TERM_ENTRIES, compiled, tables_of
from evqlab.hardware.codes import Code, two_site_count

SIMULABLE_BITS = 34
"""Up to so many bits of state a run is possible, so the count must be that of `to_gates`."""
WHOLE_WORK, WHOLE_VARIABLES = 6000, 2000
"""Beyond this work, in entries of tables on two sites, a layer is counted piece by piece."""
WIDER_WORK = 6
"""How much longer an entry takes if its table is on more sites."""
PRICED_ENTRIES = 4096
"""A larger table is tried only against a sum that is about as long."""
PLAIN_ENTRIES = 2**15
"""If all rows together have no more, a layer too large to run is also tried with no ancillas."""
PRICED_TABLES, TINY_ENTRIES = 12, 16
"""In a problem too large to run, only so many larger tables are tried against their sums."""
CAREFUL_ROWS = 60
"""There, only so many patterns of row try several registers."""
PARITIES_PER_GATE = 3
"""Unless all variables have two levels, one gate may serve about so many."""
BYTES_PER_COUNTED_GATE = 500
UNTRIED = "To save time, some rows of rare patterns took a register, though a table may be shorter."


class _Choice(NamedTuple):
    """For a row: its gates, and the circuit that takes them, unless its table or pairs do."""

    price: float
    circuit: Circuit | None = None


class Plan:
    """A cost layer of `terms` and `rows`, on variables with these `codes`.

    `plain` makes the tables that it would have without ancillas, by default from the rows. With
    `is_short`, the caller knows that they compile quickly, however many they are.

    Attributes:
        terms: All that is compiled as tables.
        sums: The circuit of each other row, on the sites of the hardware.
        ancillas: The dimension of each ancilla. All rows draw on the same ones.
    """

    def __init__(
        self,
        terms: Sequence[Term | Table],
        rows: Sequence[Row],
        codes: tuple[Code, ...],
        gate_kind: str,
        plain: Callable[[], tuple[Table, ...]] | None = None,
        is_short: bool = False,
    ) -> None:
        self.codes, self.gate_kind, self.pieces = codes, gate_kind, Pieces(codes, gate_kind)
        self._given, self._rows, self._plain, self._is_short = terms, rows, plain, is_short
        self._single_rows = [own for row in rows for own in row.apart or [row]]
        self._widest = max([2, *(d for code in codes for d in code.dims)])
        self._is_simulable = sum(math.log2(code.levels) for code in codes) < SIMULABLE_BITS + 1e-6
        self._known: dict[Hashable, _Choice] = {}
        self._limit, self._gates, self._tables_left = memory_limit(), 0, PRICED_TABLES
        self.terms, self.sums = list(terms), list[Use]()
        self.ancillas: tuple[int, ...] = ()
        self._remarks: dict[str, None] = {}
        # Time for compiling tables may run out, so the commonest patterns come first.
        common = Counter(row.pattern for row in rows)
        for row in sorted(rows, key=lambda row: -common[row.pattern]):
            self._best(row)
        for row in rows:
            self._take(row)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was rounded, or counted roughly."""
        return (*self._remarks, *self.pieces.notes)

    def is_small(self) -> bool:
        """Say whether the tables can be compiled as a whole, which finds more savings."""
        if self._is_simulable:
            return True
        if len(self.codes) > WHOLE_VARIABLES:
            return False
        work, most = 0, MAX_ENTRIES // 4 if self._is_short else WHOLE_WORK
        for term in self.terms:
            variables, values = (term.variables, term.values) if isinstance(term, Table) else term
            sites = sum(len(self.codes[v].sites) for v in variables)
            if (
                len(variables) > 1
                and (work := work + values.size * (WIDER_WORK if sites > 2 else 1)) > most
            ):
                return False
        return True

    def whole(self) -> CostCircuit:
        """Compile the tables together. If that serves all rows in fewer gates, drop the sums."""
        if not self.sums:
            return compiled(self._all_tables(), self.codes, self.gate_kind)
        cost = compiled(tables_of(self.terms), self.codes, self.gate_kind)
        price = _length(cost) + price_of(self.sums)
        # Rows on the same variables share their gates as tables, but not as sums.
        if len(self._rows) + len(self._given) > 1 and self._may_all_be_tables(price):
            other = compiled(self._all_tables(), self.codes, self.gate_kind)
            if _length(other) <= price:
                self.sums, self.ancillas, self._remarks = [], (), {}
                return other
        return cost

    def as_plain_tables(self) -> CostCircuit | None:
        """Compile a layer that is too large to run as if there were no ancillas, if that is quick.

        Its rows were priced one by one, but as tables they share gates, and may then be shorter.
        """
        is_as_planned = self.is_small() and not self.sums
        if self._is_simulable or is_as_planned or sum(self._table_sizes()) > PLAIN_ENTRIES:
            return None
        try:
            return compiled(self._all_tables(), self.codes, self.gate_kind)
        except InputError:  # A table is too wide, or they are too many.
            return None

    def sum_blocks(self) -> list[Block]:
        """Write out the gates of the sums."""
        return [Block(list(gates_of(use)), []) for use in self.sums]

    def sum_outlines(self) -> Iterator[BlockOutline]:
        """Outline the sums."""
        return ([(use.stencil.trace, use.sites)] for use in self.sums)

    def _all_tables(self) -> tuple[Table, ...]:
        if self._plain:
            return self._plain()
        return tables_of([*self._given, *(term for row in self._rows for term in terms_of(row))])

    def _table_sizes(self) -> list[float]:
        rows = self._single_rows
        return [4 * len(row.squared.parts) ** 2 if row.squared else row.entries for row in rows]

    def _may_all_be_tables(self, price: int) -> bool:
        sizes = self._table_sizes()
        if not self._is_simulable or max(sizes) > 2 * PRICED_ENTRIES or sum(sizes) > 2**16:
            return False
        try:
            parities = expanded(self._all_tables(), nested=False)
        except InputError:  # They are too many.
            return False
        return self._could_win(sum(len(own) > 1 for own in parities), self.codes, price)

    @staticmethod
    def _could_win(parities: int, codes: Sequence[Code], price: float) -> bool:
        are_qubits = all(code.levels <= 2 for code in codes)
        return parities <= price * (1 if are_qubits else PARITIES_PER_GATE)

    # Choosing

    def _best(self, row: Row) -> _Choice:
        """Price a row in each way. Rows of one pattern are worked out once."""
        shapes = tuple(self.pieces.shapes[v] for v in row.variables)
        key = id(row) if row.pattern is None else (row.pattern, shapes)
        if key not in self._known:
            self._known[key] = self._by_sum_or_table(row, laid_out(shapes))
        choice = self._known[key]
        if row.apart:
            price = sum(self._best(own).price for own in row.apart)
        else:
            price = self._price_of_pairs(row.squared, choice.price) if row.squared else math.inf
        return _Choice(price) if price <= choice.price else choice

    def _by_sum_or_table(self, row: Row, codes: tuple[Code, ...]) -> _Choice:
        exact_up_to = MAX_TERM_ENTRIES if self._is_simulable else PRICED_ENTRIES
        if row.note and row.entries <= exact_up_to:
            return _Choice(0)
        if row.entries <= 4:
            return self._by_table(row, codes, math.inf)
        hasty = len(self._known) > CAREFUL_ROWS and not self._is_simulable
        circuits = (circuit_of(way, codes, self.gate_kind, self._widest, hasty) for way in row.ways)
        circuit = min(circuits, key=size_of)
        price = circuit.stencil.price
        self._gates += price
        check_bytes("sums", BYTES_PER_COUNTED_GATE * self._gates, self._limit)
        if row.entries <= min(MAX_TERM_ENTRIES, max(PRICED_ENTRIES, 2 * price)) and self._has_time(
            row
        ):
            tabled = self._by_table(row, codes, price)
            if tabled.price <= price:
                return tabled
        return _Choice(price, circuit)

    def _has_time(self, row: Row) -> bool:
        """Say whether to price a row's table, and count it if so."""
        if self._is_simulable or self._is_short or row.entries <= TINY_ENTRIES:
            return True
        self._tables_left -= 1
        if self._tables_left < 0:
            self._remarks[UNTRIED] = None
        return self._tables_left >= 0

    def _by_table(self, row: Row, codes: Sequence[Code], to_beat: float) -> _Choice:
        (table,) = terms_of(row)
        assert isinstance(table, Table)
        parities = int(np.count_nonzero(shared_weights(table.values[None])))
        # On two wide sites, one native gate can serve many more.
        is_pair = len(table.variables) <= 2 and parities <= PARITIES_PER_GATE * 10 * to_beat
        if is_pair or self._could_win(parities, codes, to_beat):
            return _Choice(self.pieces.stencil(table).price)
        return _Choice(math.inf)

    @cached_property
    def _linked(self) -> set[tuple[int, ...]]:
        """The sets of variables that have a term anyway, which a further one joins for free."""
        return {term.sites for term in self._given if isinstance(term, Term)}

    @cached_property
    def _squares_with(self) -> dict[tuple[int, ...], set[int]]:
        """For the sites of each part, the squared rows that have such a part."""
        holders: dict[tuple[int, ...], set[int]] = {}
        for k, row in enumerate(self._single_rows):
            for sites, _ in row.squared.parts if row.squared else ():
                holders.setdefault(sites, set()).add(k)
        return holders

    def _price_of_pairs(self, squared: Squared, to_beat: float) -> float:
        """Price the terms of a square. Rows that link the same two parts share their price."""
        if (known := self._known.get(id(squared))) is not None:
            return known.price
        shapes, numbers, price = self.pieces.shapes, dict[Hashable, int](), 0.0
        parts = []
        for part in squared.parts:
            if part.table.min() < part.table.max():
                steps = part.table - part.table.flat[0]
                key = (
                    tuple(shapes[v] for v in part.sites),
                    (steps // np.gcd.reduce(steps.ravel())).tobytes(),
                )
                parts.append(
                    (part, numbers.setdefault(key, len(numbers)), self._squares_with[part.sites])
                )
        prices: dict[tuple[int, int], int] = {}
        for (left, kind, rows), (right, other_kind, other_rows) in combinations(parts, 2):
            if left.sites + right.sites in self._linked or right.sites + left.sites in self._linked:
                continue
            if (kind, other_kind) not in prices:
                sites, values = product_term(left, Term(right.sites, right.table.astype(float)))
                is_narrow = values.size <= MAX_TERM_ENTRIES
                table = squeezed(sites, values, map(range, values.shape)) if is_narrow else None
                prices[kind, other_kind] = self.pieces.stencil(table).price if table else 2**62
            if (price := price + prices[kind, other_kind] / len(rows & other_rows)) > to_beat + 1:
                break
        self._known[id(squared)] = _Choice(round(price, 6))
        return round(price, 6)

    def _take(self, row: Row) -> None:
        if (circuit := self._best(row).circuit) is None:
            for own in row.apart:
                self._take(own)
            self.terms += [] if row.apart else terms_of(row)
        elif circuit.stencil.uses:
            sites = [site for v in row.variables for site in self.codes[v].sites]
            self.sums.append(Use(circuit.stencil, sites + self._borrowed(circuit.ancillas)))
            if row.note:
                self._remarks[row.note] = None

    def _borrowed(self, wanted: Sequence[int]) -> list[int]:
        """Find a site for each of the ancillas of one row, and add those that are lacking."""
        self.ancillas += tuple((Counter(wanted) - Counter(self.ancillas)).elements())
        places = {
            d: iter([site for site, own in enumerate(self.ancillas, self._first) if own == d])
            for d in set(wanted)
        }
        return [next(places[d]) for d in wanted]

    @cached_property
    def _first(self) -> int:
        return sum(len(code.sites) for code in self.codes)


def terms_of(row: Row) -> list[Term | Table]:
    """Write a row without ancillas."""
    if row.apart:
        return [term for own in row.apart for term in terms_of(own)]
    if row.squared:
        check_bytes("sums", 200 * len(row.squared.parts) ** 2)
        return list(row.squared.terms())
    if row.table is None or row.entries > MAX_TERM_ENTRIES:
        raise InputError(
            f"sums: a sum on {len(row.variables):,} sites is too wide for a table, which may have "
            f"{MAX_TERM_ENTRIES:,} entries. Use ancillas=True"
        )
    table = row.table()
    return [replace(table, variables=tuple(row.variables[k] for k in table.variables))]


def _length(cost: CostCircuit) -> int:
    return sum(two_site_count(block.gates) for block in cost.blocks)
