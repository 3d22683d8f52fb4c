"""Ask whether several sites are all at given levels, in gates that grow in line with their number.

A *literal* is a site and a level. Each step here is right only up to a phase that depends on the
basis state. That is enough, since all steps are undone after use.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from evqlab.hardware._circuit.stencil import Stencil, Use, Workspace, one_site, price_of, undone
from evqlab.hardware._synthesis.native_gates import flip_if, turned_flip
from evqlab.hardware.codes import Code, Exchange, OneSite, swap_matrix

Literal = tuple[int, int]
LARGEST_TABLE = 18
"""On more joint states than this, a ladder is shorter than a table."""


class Conjunction(NamedTuple):
    """After `uses`, all `literals` hold just if all those that were asked about did."""

    uses: list[Use]
    literals: list[Literal]
    borrowed: list[int]
    """The ancillas that are free again once the uses are undone."""


def literals_of(code: Code, level: int) -> list[Literal]:
    """List what holds just if a variable is at `level`."""
    if code.is_one_hot:
        return [(code.sites[-1 - level], 1)]
    if len(code.sites) == 1:
        return [(code.sites[0], level)] if code.levels > 1 else []
    return [(site, level >> bit & 1) for bit, site in enumerate(code.sites[::-1])]


def energy_if(space: Workspace, literals: Sequence[Literal], energy: float) -> list[Use]:
    """Add an `energy` to the cost where all `literals` hold."""

    def by_table(own: Sequence[Literal]) -> list[Use]:
        sites, levels = zip(*own, strict=True)
        table = np.zeros([space.dims[site] for site in sites])
        table[levels] = 1
        return space.energies(sites, table, energy)

    if len(literals) <= 2:
        return by_table(literals)
    before = len(space.dims)
    uses, last, borrowed = _two_left(space, literals)
    ladder = [*uses, *by_table(last), *undone(uses)]
    if len(literals) <= 4 and np.prod([space.dims[site] for site, _ in literals]) <= LARGEST_TABLE:
        table = by_table(literals)
        if price_of(table) <= price_of(ladder):
            del space.dims[before:]
            space.release(site for site in borrowed if site < before)
            return table
    space.release(borrowed)
    return ladder


def flagged(space: Workspace, literals: Sequence[Literal]) -> Conjunction:
    """Set an ancilla qubit if all `literals` hold."""
    uses, last, borrowed = _two_left(space, literals)
    flag = space.fresh(2)
    return Conjunction([*uses, _flip(space, last, flag)], [(flag, 1)], [*borrowed, flag])


def _two_left(space: Workspace, literals: Sequence[Literal]) -> Conjunction:
    """Join literals in pairs until two are left. On qubits this takes one ancilla.

    The first pair is joined on the ancilla. If it held, the levels of its two qubits are known, so
    they can serve as ancillas: one for the next pair, and one on the way back down this ladder.
    If it did not hold, nothing that they then hold matters.
    """
    if len(literals) <= 2:
        return Conjunction([], list(literals), [])
    uses, borrowed = [], []

    def joined(pair: Sequence[Literal], known: Literal | None) -> Literal:
        if known is None or space.dims[known[0]] != 2:
            borrowed.append(space.fresh(2))
            known = (borrowed[-1], 0)
        uses.append(_flip(space, pair, known[0]))
        return known[0], 1 - known[1]

    pairs = list(zip(literals[::2], literals[1::2], strict=False))
    rungs = [joined(pair, pairs[k - 1][1] if k else None) for k, pair in enumerate(pairs)]
    rest = literals[-1] if len(literals) % 2 else rungs.pop()
    for k in reversed(range(1, len(rungs))):
        rest = joined([rest, rungs[k]], pairs[k - 1][0])
    return Conjunction(uses, [rest, rungs[0]], borrowed)


def _flip(space: Workspace, literals: Sequence[Literal], target: int) -> Use:
    """Flip a qubit if one literal holds, or if two do."""
    literals = sorted(literals, key=lambda literal: space.dims[literal[0]] > 3)
    kinds = [(space.dims[site], level) for site, level in literals]
    stencil = _flip_on_one if len(literals) == 1 else _flip_on_two
    return Use(stencil(space.gate_kind, *kinds), (*(site for site, _ in literals), target))


@cache
def _flip_on_one(gate_kind: str, control: tuple[int, int]) -> Stencil:
    d, level = control
    gate = Exchange(0, 1, level)
    if gate_kind != "exchange":
        return Stencil(flip_if(gate, d) if d <= 3 else turned_flip(gate, 1, (d, 2)))
    if d == 2 and level == 0:  # Between qubits, exports know only the CNOT.
        return Stencil([Exchange(0, 1), OneSite(1, swap_matrix(2, (0, 1)))])
    return Stencil([gate])


@cache
def _flip_on_two(gate_kind: str, first: tuple[int, int], second: tuple[int, int]) -> Stencil:
    """Margolus's gate: a Toffoli gate but for a sign, in three flips."""
    cos, sin = np.cos(np.pi / 8), np.sin(np.pi / 8)
    turn = np.array([[cos, -sin], [sin, cos]])
    there, back = one_site(2, turn), one_site(2, turn.T)
    outer = Use(_flip_on_one(gate_kind, first), (0, 2))
    inner = Use(_flip_on_one(gate_kind, second), (1, 2))
    return Stencil(uses=[there, outer, there, inner, back, outer, back])
