"""Split one part of a sum into the addends that are cheapest to add to a register.

Take a variable with the values 0, 0, 5, 0 on two qubits a and b. It can be added in three forms:

    as a table          one subcircuit on a, b and each digit
    as a polynomial     5·a − 5·a·b, where a·b is first computed on an ancilla
    entry by entry      5·[a = 1 and b = 0], which is computed likewise
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evqlab.hardware._ancillas.digit_phases import IntegerTable, level_of_site, times_digit
from evqlab.hardware._ancillas.multi_control import Literal, flag_if_all, literals_of
from evqlab.hardware._ancillas.scratch_space import ScratchSpace
from evqlab.hardware._circuit.small_tables import laid_out
from evqlab.hardware._circuit.subcircuit import two_site_gates_of
from evqlab.hardware.codes import Code

LARGEST_COMPILED = 64
"""A part on several sites with more entries than this is never added as a table."""


class Addend(NamedTuple):
    """`scale` times a `table` on `sites` or, if there are `literals`, times "they all hold"."""

    table: IntegerTable
    sites: tuple[int, ...]
    scale: int
    literals: tuple[Literal, ...] = ()

    def on(self, sites: Sequence[int]) -> "Addend":
        """Let each site number stand for one of `sites`."""
        literals = tuple((sites[site], level) for site, level in self.literals)
        return Addend(self.table, tuple(sites[site] for site in self.sites), self.scale, literals)


class SplitPart(NamedTuple):
    """A `constant` plus some `addends`."""

    constant: int
    addends: tuple[Addend, ...]

    @property
    def needs_flags(self) -> bool:
        """Whether any addend must first be computed on an ancilla."""
        return any(addend.literals for addend in self.addends)


@lru_cache(maxsize=4096)
def split_part(part: IntegerTable, bits: int, gate_kind: str) -> SplitPart:
    """Return the form of `part` that takes the fewest gates on a register of so many `bits`."""
    codes = laid_out(part.shapes)
    dims = [d for code in codes for d in code.dims]
    forms = []
    uses_low_words = len(codes) == 1 or len(part.values) == 2 ** len(dims)
    if set(dims) <= {2} and uses_low_words and not any(code.is_one_hot for code in codes):
        polynomial = _as_polynomial(part.values, dims)
        if not polynomial.needs_flags:
            return polynomial
        forms.append(polynomial)
    by_entry = _entry_by_entry(part.values, codes, dims)
    forms.append(by_entry)
    if by_entry.needs_flags and (len(dims) == 1 or len(part.values) <= LARGEST_COMPILED):
        forms.insert(0, _as_table(part, len(dims)))
    return min(forms, key=lambda form: _gates_to_add(form, codes, bits, gate_kind))


def _gates_to_add(form: SplitPart, codes: Sequence[Code], bits: int, gate_kind: str) -> int:
    space, gates = ScratchSpace(codes, gate_kind), 0
    for addend in form.addends:
        gates += bits * times_digit(addend.table, 2, gate_kind).two_site_gates
        if addend.literals:
            gates += 2 * two_site_gates_of(flag_if_all(space, addend.literals).placements)
    return gates


def _as_table(part: IntegerTable, sites: int) -> SplitPart:
    least = min(part.values)
    scale = math.gcd(*(value - least for value in part.values))
    reduced = IntegerTable(part.shapes, tuple((value - least) // scale for value in part.values))
    return SplitPart(least, (Addend(reduced, tuple(range(sites)), scale),))


def _as_polynomial(values: Sequence[int], dims: Sequence[int]) -> SplitPart:
    """Write `values` as a weighted sum of products of bits, by a Möbius transform."""
    weights = list(values)
    for bit in range(len(dims)):
        for word in range(len(values)):
            if word >> bit & 1:
                weights[word] -= weights[word ^ 1 << bit]
    addends = []
    for word in range(1, len(values)):
        ones = [(len(dims) - 1 - bit, 1) for bit in range(len(dims)) if word >> bit & 1]
        if weights[word]:
            addends.append(_indicator(ones, weights[word], dims))
    return SplitPart(weights[0], tuple(addends))


def _entry_by_entry(values: Sequence[int], codes: Sequence[Code], dims: Sequence[int]) -> SplitPart:
    """Take the commonest value as the constant, and give each other entry an addend."""
    ((commonest, _),) = Counter(values).most_common(1)
    addends = []
    for levels, value in zip(np.ndindex(*(code.levels for code in codes)), values, strict=True):
        if value == commonest:
            continue
        literals = []
        for code, level in zip(codes, levels, strict=True):
            literals += literals_of(code, level)
        addends.append(_indicator(literals, value - commonest, dims))
    return SplitPart(commonest, tuple(addends))


def _indicator(literals: Sequence[Literal], scale: int, dims: Sequence[int]) -> Addend:
    """Return `scale` where all `literals` hold. "This qubit is 1" is just the qubit's level."""
    site, level = literals[0]
    if len(literals) == 1 and dims[site] == 2 and level == 1:
        return Addend(level_of_site(2), (site,), scale)
    return Addend(level_of_site(2), (), scale, tuple(literals))
