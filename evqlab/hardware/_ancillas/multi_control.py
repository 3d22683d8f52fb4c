"""Multi-controlled gates: ask whether several sites are all at given levels.

A *literal* is a site and a level. Two literals are joined on a qubit by Margolus's relative-phase
Toffoli gate (Barenco and others, 1995), which takes three flips where a Toffoli gate takes six.
With R = Ry(π/4):

    a: ──────●───────────────●───────
    b: ──────│──────●────────│───────
    t: ──R───X──R───X───R†───X───R†──

It is right only up to a phase that depends on the basis state. That is enough, since every flip is
uncomputed after use. More literals are joined along a ladder on conditionally clean ancillas
(Khattar and Gidney, 2024), so the gates grow in line with their number.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from evqlab.hardware._ancillas.scratch_space import ScratchSpace, uncomputed, unitary
from evqlab.hardware._circuit.subcircuit import Placement, Subcircuit, two_site_gates_of
from evqlab.hardware._synthesis.native_gates import flip_if, turned_flip
from evqlab.hardware.codes import Code, Exchange, OneSite, swap_matrix

Literal = tuple[int, int]
LARGEST_TABLE = 18
"""On more joint states than this, a ladder is shorter than a table."""


class Flag(NamedTuple):
    """A qubit at `site`, which the `placements` set just if some literals all hold."""

    placements: list[Placement]
    site: int
    borrowed: list[int]
    """The ancillas that are free again once the placements are uncomputed."""


class _Ladder(NamedTuple):
    """After the `placements`, the `last_two` literals hold just if all the given ones did."""

    placements: list[Placement]
    last_two: list[Literal]
    borrowed: list[int]


def literals_of(code: Code, level: int) -> list[Literal]:
    """List what holds just if a variable is at `level`.

    >>> literals_of(Code(sites=(4, 5), dims=(2, 2), words=(0, 1, 2)), 2)
    [(5, 0), (4, 1)]
    """
    if code.is_one_hot:
        return [(code.sites[-1 - level], 1)]
    if len(code.sites) == 1:
        return [(code.sites[0], level)] if code.levels > 1 else []
    return [(site, level >> bit & 1) for bit, site in enumerate(code.sites[::-1])]


def cost_if_all(space: ScratchSpace, literals: Sequence[Literal], energy: float) -> list[Placement]:
    """Add an `energy` to H where all `literals` hold."""
    if len(literals) <= 2:
        return _cost_by_table(space, literals, energy)
    sites_before = len(space.dims)
    climb, last_two, borrowed = _ladder(space, literals)
    by_ladder = [*climb, *_cost_by_table(space, last_two, energy), *uncomputed(climb)]
    if math.prod(space.dims[site] for site, _ in literals) <= LARGEST_TABLE:
        by_table = _cost_by_table(space, literals, energy)
        if two_site_gates_of(by_table) <= two_site_gates_of(by_ladder):
            del space.dims[sites_before:]  # Only the ladder needed these ancillas.
            space.give_back(site for site in borrowed if site < sites_before)
            return by_table
    space.give_back(borrowed)
    return by_ladder


def _cost_by_table(
    space: ScratchSpace, literals: Sequence[Literal], energy: float
) -> list[Placement]:
    sites, levels = zip(*literals, strict=True)
    table = np.zeros([space.dims[site] for site in sites])
    table[levels] = 1
    return space.table_cost(sites, table, energy)


def flag_if_all(space: ScratchSpace, literals: Sequence[Literal]) -> Flag:
    """Set an ancilla qubit if all `literals` hold."""
    climb, last_two, borrowed = _ladder(space, literals)
    flag = space.borrow(2)
    return Flag([*climb, _flip(space, last_two, flag)], flag, [*borrowed, flag])


def _ladder(space: ScratchSpace, literals: Sequence[Literal]) -> _Ladder:
    """Join literals in pairs until two are left. On qubits this takes one ancilla.

    The first pair is joined on the ancilla. If it held, the levels of its two qubits are known, so
    they can serve as ancillas: one for the next pair, and one on the way back down the ladder.
    If it did not hold, nothing that they then hold matters.
    """
    if len(literals) <= 2:
        return _Ladder([], list(literals), [])
    flips, borrowed = [], []

    def joined(pair: Sequence[Literal], known: Literal | None) -> Literal:
        """Flip a qubit of `known` level if the `pair` holds, and return "it was flipped"."""
        if known is None or space.dims[known[0]] != 2:
            borrowed.append(space.borrow(2))
            known = (borrowed[-1], 0)
        site, level = known
        flips.append(_flip(space, pair, site))
        return site, 1 - level

    pairs = list(zip(literals[::2], literals[1::2], strict=False))
    rungs = [joined(pairs[0], known=None)]
    for k in range(1, len(pairs)):
        rungs.append(joined(pairs[k], known=pairs[k - 1][1]))
    all_above = literals[-1] if len(literals) % 2 else rungs.pop()
    for k in reversed(range(1, len(rungs))):
        all_above = joined([all_above, rungs[k]], known=pairs[k - 1][0])
    return _Ladder(flips, [all_above, rungs[0]], borrowed)


def _flip(space: ScratchSpace, literals: Sequence[Literal], target: int) -> Placement:
    """Flip a qubit if one literal holds, or if two do."""
    # A Toffoli gate asks its second control only once, so a wide site, which is costly, goes there.
    widest_cheap = 2 if space.gate_kind == "cz" else 3
    literals = sorted(literals, key=lambda literal: space.dims[literal[0]] > widest_cheap)
    controls = [(space.dims[site], level) for site, level in literals]
    gate = _controlled_flip if len(literals) == 1 else _relative_phase_toffoli
    return Placement(gate(space.gate_kind, *controls), (*(site for site, _ in literals), target))


@cache
def _controlled_flip(gate_kind: str, control: tuple[int, int]) -> Subcircuit:
    """Flip qubit 1 if site 0 is at some level. `control` is its dimension and that level."""
    d, level = control
    flip = Exchange(0, 1, level)
    if gate_kind != "exchange" and d <= 3:
        return Subcircuit.of_gates(flip_if(flip, d, gate_kind))
    if gate_kind != "exchange":
        return Subcircuit.of_gates(turned_flip(flip, 1, (d, 2), gate_kind))
    if d == 2 and level == 0:  # Between qubits, exports know only the CNOT.
        return Subcircuit.of_gates([Exchange(0, 1), OneSite(1, swap_matrix(2, (0, 1)))])
    return Subcircuit.of_gates([flip])


@cache
def _relative_phase_toffoli(
    gate_kind: str, first: tuple[int, int], second: tuple[int, int]
) -> Subcircuit:
    """Flip qubit 2 if sites 0 and 1 are both at their levels, as drawn at the top of this file."""
    cos, sin = np.cos(np.pi / 8), np.sin(np.pi / 8)
    rotation = np.array([[cos, -sin], [sin, cos]])
    there, back = unitary(2, rotation), unitary(2, rotation.T)
    outer = Placement(_controlled_flip(gate_kind, first), (0, 2))
    inner = Placement(_controlled_flip(gate_kind, second), (1, 2))
    return Subcircuit(placements=[there, outer, there, inner, back, outer, back])
