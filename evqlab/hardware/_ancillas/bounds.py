"""Guess how few gates a penalty could take without ancillas, to skip compiling a hopeless table.

The guesses are meant to err on the low side. They rest on one fact: a table is a sum of parities,
and a gate brings only so many new parities within reach of a one-site phase.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

from evqlab.hardware._ancillas.constraints import SquaredSum, SumPenalty
from evqlab.hardware._circuit.by_pattern import count_parities
from evqlab.hardware._synthesis.parities import Table
from evqlab.hardware._synthesis.tables import MAX_ENTRIES, MAX_TERM_ENTRIES, tables_of
from evqlab.hardware.codes import Code

MOST_TABULATED_PENALTIES = 200
PARITIES_PER_GATE = 3
PARITIES_PER_PAIR_GATE = 30
"""On two wide sites, one native gate can serve many."""


def fewest_gates_of_table(table: Table, codes: Sequence[Code]) -> float:
    """Guess low for one `table`, on variables with these `codes`."""
    parities = count_parities(table.values)
    if len(table.variables) <= 2:
        return parities / PARITIES_PER_PAIR_GATE
    table_codes = [codes[variable] for variable in table.variables]
    has_qudits = any(d > 2 for code in table_codes for d in code.dims)
    if has_qudits or any(len(masks) > 2 for masks in table.masks):
        return parities / PARITIES_PER_GATE
    # On qubits a yes-or-no question has no other parities, and each takes a gate. "Is this binary
    # code at that level?" takes four, unless it is a single product of Z's.
    questions = zip(table_codes, table.masks, strict=True)
    costly_questions = sum(not _is_one_product(code, masks[-1]) for code, masks in questions)
    return parities * (4 if costly_questions > 2 else 1)


def _is_one_product(code: Code, mask: int) -> bool:
    """Say whether the sign that is −1 on the levels in `mask` is ± a product of Z's."""
    if code.is_one_hot or code.levels <= 3:
        return True
    signs = [mask >> level & 1 for level in range(code.levels)]
    bits = sum(1 << bit for bit in range(len(code.sites)) if signs[1 << bit] != signs[0])
    return all(sign == signs[0] ^ (word & bits).bit_count() % 2 for word, sign in enumerate(signs))


def fewest_gates_of_penalties(penalties: Sequence[SumPenalty], codes: Sequence[Code]) -> float:
    """Guess low for a layer that holds all `penalties` as terms, where they may share gates."""
    singles = [member for penalty in penalties for member in penalty.members or [penalty]]
    squares = [penalty.squared for penalty in singles if penalty.squared]
    narrow = [p for p in singles if not p.squared and p.entries <= MAX_TERM_ENTRIES]
    tables, entries = list[Table](), 0.0
    for penalty in sorted(narrow, key=lambda p: -p.entries)[:MOST_TABULATED_PENALTIES]:
        entries += penalty.entries
        if entries > MAX_ENTRIES:
            break
        tables += tables_of(penalty.terms())
    return max(_linked_pairs(squares), _fewest_gates_of_tables(tables, codes))


def _linked_pairs(squares: Sequence[SquaredSum]) -> int:
    """Count the pairs of variables that some square multiplies. Each takes a gate."""
    partners: dict[int, int] = defaultdict(int)  # Sets of variables, as the bits of an integer.
    for parts, _ in squares:
        variables = {part.sites[0] for part in parts if part.table.min() < part.table.max()}
        members = sum(1 << variable for variable in variables)
        for variable in variables:
            partners[variable] |= members
    return sum(members.bit_count() - 1 for members in partners.values()) // 2


def _fewest_gates_of_tables(tables: Sequence[Table], codes: Sequence[Code]) -> float:
    """Let each table share its gates with as many others as could have the same parities."""

    def questions(table: Table) -> list[Hashable]:
        """Different yes-or-no questions to one variable give different parities."""
        pairs = zip(table.variables, table.masks, strict=True)
        return [(variable, masks if len(masks) == 2 else None) for variable, masks in pairs]

    askers = Counter(question for table in tables for question in questions(table))
    gates = []
    for table in tables:
        if len(table.variables) > 1:
            # A parity holds two variables or more, and is shared only with those that ask both.
            sharers = sorted(askers[question] for question in questions(table))[-2]
            gates.append(fewest_gates_of_table(table, codes) / sharers)
    return math.fsum(gates)
