"""Let each penalty take the shorter of its terms and its register, and lay out the ancillas.

On n qubits a table takes about 2ⁿ gates, and a register of m qubits about 2nm + m². So the table
wins for x + 2y + 3z ≤ 4, and the register for a knapsack of ten items.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from evq.quantum.memory import check_bytes, memory_limit
from evq.quantum.terms import Term
from evqlab.hardware._ancillas.bounds import fewest_gates_of_table
from evqlab.hardware._ancillas.constraints import SquaredSum, SumPenalty, product_term
from evqlab.hardware._ancillas.sum_circuit import SumCircuit, sum_circuit
from evqlab.hardware._circuit.by_pattern import SAMPLED, PatternCompiler
from evqlab.hardware._circuit.small_tables import laid_out, shape_of
from evqlab.hardware._circuit.subcircuit import Placement
from evqlab.hardware._synthesis.parities import Table
from evqlab.hardware._synthesis.tables import MAX_TERM_ENTRIES, tables_of

TRIED_ENTRIES = 4096
"""A larger table is tried only against a register that takes about as many gates."""
SEARCHED_PENALTIES = 60
"""In a problem too large to run, only so many patterns of penalty try several registers.

After those, a penalty with a small table counts the register of the first one of its size.
"""
MANY_PATTERNS = 1000
"""Among more, the search for so few would hardly change the count."""
BYTES_PER_COUNTED_GATE = 500


class Allocation(NamedTuple):
    """Which penalties take a register."""

    terms: list[Term | Table]
    """All that is compiled without ancillas."""
    summed: list[SumPenalty]
    """The other penalties."""
    sums: list[Placement]
    """Their circuits, on the sites of the hardware. One that no state breaks needs none."""
    ancillas: tuple[int, ...]
    """The dimension of each ancilla. All sums draw on the same ones."""
    notes: tuple[str, ...]


class _Choice(NamedTuple):
    """The `gates` of a penalty, and the `circuit` that takes them, unless its terms do."""

    gates: float
    circuit: SumCircuit | None = None
    is_sample: bool = False
    """Whether the circuit is that of another penalty, of the same size."""


def allocate(
    terms: Sequence[Term | Table],
    penalties: Sequence[SumPenalty],
    compiler: PatternCompiler,
    is_simulable: bool,
) -> Allocation:
    """Choose a form for each of `penalties`, in a layer that also has some `terms`.

    If the `compiler` may sample, the circuits serve only for counting.
    """
    codes, chooser = compiler.codes, _Chooser(terms, penalties, compiler, is_simulable)
    # Time for compiling may run out, so the commonest patterns come first.
    copies = Counter(penalty.pattern for penalty in penalties)
    for penalty in sorted(penalties, key=lambda penalty: -copies[penalty.pattern]):
        chooser.best(penalty)
    all_terms, summed, sums = list(terms), [], []
    ancillas: list[int] = []
    notes: list[str] = []
    first_ancilla = sum(len(code.sites) for code in codes)
    for penalty, choice in chooser.choices(penalties):
        if choice.circuit is None:
            all_terms += penalty.terms()
            continue
        summed.append(penalty)
        subcircuit, wanted = choice.circuit
        if subcircuit.placements:
            sites = [site for variable in penalty.variables for site in codes[variable].sites]
            sites += [first_ancilla + place for place in _lent(ancillas, wanted)]
            sums.append(Placement(subcircuit, sites))
            notes += [penalty.rounding_note, SAMPLED if choice.is_sample else ""]
    distinct_notes = tuple(note for note in dict.fromkeys(notes) if note)
    return Allocation(all_terms, summed, sums, tuple(ancillas), distinct_notes)


def _lent(pool: list[int], wanted: Sequence[int]) -> list[int]:
    """Find a place in the `pool` for each `wanted` dimension, and add those that it lacks."""
    pool += (Counter(wanted) - Counter(pool)).elements()
    free, places = list(pool), []
    for d in wanted:
        places.append(free.index(d))
        free[places[-1]] = 0
    return places


class _Chooser:
    """Counts the gates of each form of a penalty. Each pattern is worked out once."""

    def __init__(
        self,
        terms: Sequence[Term | Table],
        penalties: Sequence[SumPenalty],
        compiler: PatternCompiler,
        is_simulable: bool,
    ) -> None:
        self.compiler, self.codes, self.is_simulable = compiler, compiler.codes, is_simulable
        self.widest = max([2, *(d for code in self.codes for d in code.dims)])
        patterns = len({penalty.pattern for penalty in penalties})
        self._searched = SEARCHED_PENALTIES if patterns <= MANY_PATTERNS else 0
        self.squares = _SquareCounter(terms, penalties, self.compiler)
        self._known: dict[Hashable, _Choice] = {}
        self._samples: dict[Hashable, _Choice] = {}
        self._memory, self._gates_kept = memory_limit(), 0
        self._gates_of_small: dict[int, int] = {}
        if compiler.may_sample:  # Thousands of small tables are much quicker to count all at once.
            small = [penalty for penalty in penalties if penalty.bits]
            circuits = self.compiler.compiled([penalty.terms()[0] for penalty in small])
            for penalty, circuit in zip(small, circuits, strict=True):
                self._gates_of_small[id(penalty)] = circuit.subcircuit.two_site_gates

    def choices(self, penalties: Sequence[SumPenalty]) -> Iterator[tuple[SumPenalty, _Choice]]:
        """Pair each penalty with its choice. One that is better apart gives way to its members."""
        for penalty in penalties:
            choice = self.best(penalty)
            if choice.circuit is None and penalty.members:
                yield from self.choices(penalty.members)
            else:
                yield penalty, choice

    def best(self, penalty: SumPenalty) -> _Choice:
        """Choose among all forms of a `penalty`."""
        shapes = tuple(shape_of(self.codes[variable]) for variable in penalty.variables)
        key = id(penalty) if penalty.pattern is None else (penalty.pattern, shapes)
        if key not in self._known:
            self._known[key] = self._table_or_register(penalty)
        choice = self._known[key]
        if penalty.members:
            gates = sum(self.best(member).gates for member in penalty.members)
        elif penalty.squared:
            gates = self.squares.gates(penalty.squared, to_beat=choice.gates)
        else:
            return choice
        return _Choice(gates) if gates <= choice.gates else choice

    def _table_or_register(self, penalty: SumPenalty) -> _Choice:
        largest_exact = MAX_TERM_ENTRIES if self.is_simulable else TRIED_ENTRIES
        if penalty.rounding_note and penalty.entries <= largest_exact:
            return _Choice(0)  # Its table is exact, and so wins at any length.
        if penalty.entries <= 4:
            return _Choice(self._gates_of_table(penalty, to_beat=math.inf))
        register = self._register(penalty)
        if penalty.entries > min(MAX_TERM_ENTRIES, max(TRIED_ENTRIES, 2 * register.gates)):
            return register
        table = _Choice(self._gates_of_table(penalty, to_beat=register.gates))
        return table if table.gates <= register.gates else register

    def _register(self, penalty: SumPenalty) -> _Choice:
        quick_search = not self.is_simulable and len(self._known) > self._searched
        shapes = tuple(shape_of(self.codes[variable]) for variable in penalty.variables)
        size = shapes, penalty.bits
        if quick_search and id(penalty) in self._gates_of_small and size in self._samples:
            return self._samples[size]
        circuits = [
            sum_circuit(form, laid_out(shapes), self.compiler.gate_kind, self.widest, quick_search)
            for form in penalty.with_ancillas()
        ]
        circuit = min(circuits, key=SumCircuit.size)
        gates = circuit.subcircuit.two_site_gates
        self._gates_kept += gates
        check_bytes("sums", BYTES_PER_COUNTED_GATE * self._gates_kept, self._memory)
        if penalty.bits and len(circuit.ancillas) > 1:  # A clause would be no fair sample.
            self._samples.setdefault(size, _Choice(gates, circuit, is_sample=True))
        return _Choice(gates, circuit)

    def _gates_of_table(self, penalty: SumPenalty, to_beat: float) -> float:
        if id(penalty) in self._gates_of_small:
            return self._gates_of_small[id(penalty)]
        (table,) = tables_of(penalty.terms())
        if fewest_gates_of_table(table, self.codes) > to_beat:
            return math.inf
        return self.compiler.compiled([table])[0].subcircuit.two_site_gates


class _SquareCounter:
    """Counts the gates of a square that is multiplied out into a term for each pair of parts."""

    def __init__(
        self,
        terms: Sequence[Term | Table],
        penalties: Sequence[SumPenalty],
        compiler: PatternCompiler,
    ) -> None:
        self.compiler = compiler
        self._linked = {term.sites for term in terms if isinstance(term, Term)}
        """The sets of variables that have a term anyway, which a further one joins for free."""
        self._squares_with: dict[tuple[int, ...], set[int]] = defaultdict(set)
        """For the variables of each part, the squares that have such a part."""
        singles = (member for penalty in penalties for member in penalty.members or [penalty])
        for number, penalty in enumerate(singles):
            if penalty.squared:
                for part in penalty.squared.parts:
                    self._squares_with[part.sites].add(number)
        self._known: dict[int, float] = {}

    def gates(self, squared: SquaredSum, to_beat: float) -> float:
        """Count until `to_beat` is passed. Squares that link the same two parts share its gates."""
        if id(squared) in self._known:
            return self._known[id(squared)]
        parts = [part for part in squared.parts if part.table.min() < part.table.max()]
        numbers: dict[Hashable, int] = {}
        patterns = [numbers.setdefault(self._pattern_of(part), len(numbers)) for part in parts]
        pair_gates: dict[tuple[int, int], float] = {}
        gates = 0.0
        for first, second in combinations(range(len(parts)), 2):
            left, right = parts[first].sites, parts[second].sites
            if left + right in self._linked or right + left in self._linked:
                continue
            key = patterns[first], patterns[second]
            if key not in pair_gates:
                pair_gates[key] = self._gates_of_product(parts[first], parts[second])
            gates += pair_gates[key] / len(self._squares_with[left] & self._squares_with[right])
            if gates > to_beat + 1:
                break
        self._known[id(squared)] = round(gates, 6)
        return self._known[id(squared)]

    def _pattern_of(self, part: Term) -> Hashable:
        """Name a part, but for a factor and a constant."""
        steps = part.table - part.table.flat[0]
        shapes = tuple(shape_of(self.compiler.codes[variable]) for variable in part.sites)
        return shapes, (steps // np.gcd.reduce(steps.ravel())).tobytes()

    def _gates_of_product(self, left: Term, right: Term) -> float:
        product = product_term(left, Term(right.sites, right.table.astype(float)))
        if product.table.size > MAX_TERM_ENTRIES:
            return math.inf
        return self.compiler.compiled(tables_of([product]))[0].subcircuit.two_site_gates
