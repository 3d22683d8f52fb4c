"""Additions and exchanges, made from a diagonal gate: the light shift, the product gate or the cz.

Each is a table of phases between two changes of the target's basis, as a CNOT is a CZ between two
Hadamard gates. The two-site gates that they take:

                                          light shift   product   cz
    flip a qubit by a qubit                    1           1       1
    flip a qubit by a qutrit                   1           1       2
    add a qubit or qutrit to a qutrit          1           1       1
    exchange on two qutrits                    4           1       3
    exchange with one wider site               4           2
    exchange on two wider sites                4           4
"""

from collections import Counter
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from evqlab.hardware._synthesis.light_shift_gates import (
    ONE_LEVEL_PRICE,
    completed,
    hadamard_on,
    rotate_if,
)
from evqlab.hardware._synthesis.parts import (  # noqa: F401  Released pickles find Relabel here.
    Dims,
    OnPair,
    Part,
    Phase,
    Relabel,
    bound,
    matched,
    moved_to,
    relabelled,
)
from evqlab.hardware._synthesis.product_gates import (
    add_multiple,
    by_ramps,
    in_full,
    sign_flip,
    with_fixed_angles,
    zz_as_product,
)
from evqlab.hardware.codes import HADAMARD, Differ, Exchange, OneSite, PairPhase, two_site_count

THIRD = 2 * np.pi / 3
FOURIER = np.exp(1j * THIRD * np.outer(range(3), range(3))) / np.sqrt(3)


def shift(
    control: int, mask: int, target: int, factor: int, dims: Dims, gate_kind: str = "light_shift"
) -> list[Part]:
    """Add `factor` times the control to a qutrit, modulo 3.

    A qutrit counts with its level, and any other control as 1 if its level is in the set `mask`.
    """
    d, angle = dims[control], factor * THIRD
    values = np.arange(3) if d == 3 else np.array([mask >> level & 1 for level in range(d)])
    phases: list[Part] = []
    if gate_kind != "light_shift":
        if d <= 3:
            addition = add_multiple(control, target, factor, dims)
            return relabelled(addition, {control: np.argsort(values).tolist()}, dims)
        phases = with_fixed_angles(by_ramps((control, target), angle * np.outer(values, range(3))))
    elif d <= 3:
        gate = Differ(control, target, angle * (values[1] - values[0]))
        phases = completed(gate, range(d), np.exp(1j * angle * np.outer(values, range(3))))
    else:
        for level in np.flatnonzero(values).tolist():
            phases += rotate_if(Exchange(control, target, level, (1, 2)), Differ, angle, dims)
    return [OneSite(target, FOURIER), *phases, OneSite(target, FOURIER.conj())]


def shift_price(d: int, mask: int, gate_kind: str) -> int:
    """Count the two-site gates of a `shift` from a control with `d` levels."""
    if d <= 3:
        return 1
    return ONE_LEVEL_PRICE * mask.bit_count() if gate_kind == "light_shift" else 2


def flip_if(gate: Exchange, d: int, gate_kind: str = "light_shift") -> list[Part]:
    """Flip a qubit if a control of `d` = 2 or 3 levels is at one level."""
    return list(_flip_if(gate.control, gate.target, gate.level, d, gate_kind))


@lru_cache(maxsize=4096)
def _flip_if(control: int, target: int, level: int, d: int, gate_kind: str) -> tuple[Part, ...]:
    """Make a flip once. A network uses the same few many times."""
    if gate_kind == "light_shift":
        level_last = sorted(range(d), key=lambda other: other == level)
        wanted = np.ones((d, 2))
        wanted[level, 1] = -1
        angle = np.pi / 2 if d == 2 else np.pi
        phases = completed(Differ(control, target, angle), level_last, wanted)
    else:
        phases = sign_flip(Exchange(control, target, level), {control: d, target: 2}, gate_kind)
    return (OneSite(target, HADAMARD), *phases, OneSite(target, HADAMARD))


def turned_flip(
    gate: Exchange, sign: int, dims: Dims, gate_kind: str = "light_shift"
) -> list[Part]:
    """Make any exchange. With the light shift, it has a factor of `sign` · i where it acts."""
    hadamard = hadamard_on(gate.target, gate.pair, dims)
    if gate_kind == "light_shift":
        return [hadamard, *rotate_if(gate, Differ, sign * np.pi / 2, dims), hadamard]
    return [hadamard, *sign_flip(gate, dims, gate_kind), hadamard]


def translated(parts: Sequence[Part], dims: Dims, gate_kind: str = "light_shift") -> list[Part]:
    """Replace the exchanges among `parts` by gates of another kind.

    For the light shift, the parts must be one block of a cost layer, or a mixer, and a qubit may
    control only qubits. The other kinds make every exchange exactly.
    """
    if gate_kind == "exchange":
        return list(parts)
    done: list[Part] = []
    uses: Counter[Exchange] = Counter()
    flip = cache(lambda gate, sign: turned_flip(gate, sign, dims, gate_kind))
    place = 0
    while place < len(parts):
        gate = parts[place]
        place += 1
        if not isinstance(gate, Exchange):
            done.append(gate)
            continue
        shortcut = _round_trip(gate, parts[place : place + 2], dims, gate_kind)
        if shortcut:
            done += shortcut
            place += 2
        elif dims[gate.target] == 2 and dims[gate.control] <= 3:
            done += flip_if(gate, dims[gate.control], gate_kind)
        else:
            # The light shift's factor of i on the pair cancels against −i in the next use.
            done += flip(gate, (-1) ** uses[gate])
            uses[gate] += 1
    # A block asks about a level an odd number of times only if it does so about all levels.
    for gate, count in uses.items():
        if gate_kind == "light_shift" and count % 2 and gate.level == 0:
            done.append(OnPair(gate.target, dims[gate.target], gate.pair, -1j * np.eye(2)))
    return done


def zz(gate: Differ | PairPhase, gate_kind: str) -> list[Part]:
    """Make a ZZ rotation of two qubits, which is one light-shift gate or one product gate."""
    return [gate] if gate_kind == "light_shift" else zz_as_product(gate)


def _round_trip(
    gate: Exchange, following: Sequence[Part], dims: Dims, gate_kind: str
) -> list[Part]:
    """Shorten `gate`, a phase on its target, and `gate` again. Return nothing for other gates."""
    if gate_kind == "cz" or len(following) < 2:
        return []
    middle, last = following
    if not isinstance(last, Exchange) or last != gate:
        return []
    if not isinstance(middle, Phase | OneSite) or middle.site != gate.target:
        return []
    control, target, level, (a, b) = gate
    shape = dims[control], dims[target]
    if shape == (2, 2) and level == 1:
        if isinstance(middle, Phase):
            same, different = middle.energies
            return zz(PairPhase(control, target, different - same), gate_kind)
        (same, up), (down, different) = middle.matrix
        if up or down:
            return []
        return zz(Differ(control, target, np.angle(different / same)), gate_kind)
    if not isinstance(middle, Phase) or shape[0] == 2 or shape == (3, 2):
        return []
    change = middle.energies[b] - middle.energies[a]
    if gate_kind == "light_shift":
        return [middle, *rotate_if(gate, PairPhase, change, dims)]
    direct = _by_ramps_if_shorter(shape, level, (a, b), change, gate_kind)
    return [] if direct is None else [middle, *moved_to(direct, (control, target))]


@lru_cache(maxsize=1024)
def _by_ramps_if_shorter(
    shape: tuple[int, int], level: int, pair: tuple[int, int], change: float, gate_kind: str
) -> list[Part] | None:
    """Give a `pair` of site 1 the energies ±`change` at one `level` of site 0, by product gates."""
    table = np.zeros(shape)
    table[level, list(pair)] = change, -change
    direct = in_full(by_ramps((0, 1), table))
    exchange = two_site_count(sign_flip(Exchange(0, 1, level, pair), shape, gate_kind))
    return direct if two_site_count(direct) < 2 * exchange else None
