"""Small circuits of the native gate, which adds a phase where the levels of two sites differ.

With the levels of each site relabelled around it, the gate gives a phase to any *matching*: pairs
of levels, one from each site, that use every level of the narrower site and no level twice.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from evqlab.hardware._synthesis.exchange_layer import Phase
from evqlab.hardware.codes import HADAMARD, Differ, Exchange, Gate, OneSite, PairPhase


class Relabel(NamedTuple):
    """Number the `leading` levels of a site 0, 1, and so on, or go `back`.

    On a wide site a matrix for each of these would fill the memory, so it is made only for use.
    """

    site: int
    d: int
    leading: tuple[int, ...]
    back: bool

    def at(self, gamma: float) -> OneSite:
        matrix = np.eye(self.d)[list(dict.fromkeys([*self.leading, *range(self.d)]))]
        return OneSite(self.site, matrix.T if self.back else matrix)


class OnPair(NamedTuple):
    """A 2 × 2 `block` on a `pair` of a site's levels. Its matrix, too, is made only for use."""

    site: int
    d: int
    pair: tuple[int, ...]
    block: np.ndarray

    def at(self, gamma: float) -> OneSite:
        matrix = np.eye(self.d, dtype=self.block.dtype)
        matrix[np.ix_(self.pair, self.pair)] = self.block
        return OneSite(self.site, matrix)


Part = Gate | Phase | PairPhase | Relabel | OnPair
"""A gate, or one that still waits for γ or for its matrix."""
THIRD = 2 * np.pi / 3
FOURIER = np.exp(1j * THIRD * np.outer(range(3), range(3))) / np.sqrt(3)
ONE_LEVEL_PRICE = 4
"""The gates that it takes to act on a target if a wide control is at one given level."""


def bound(parts: Iterable[Part], gamma: float) -> Iterator[Gate]:
    """Turn `parts` into gates, at one γ."""
    return (part if isinstance(part, Gate) else part.at(gamma) for part in parts)


def matched(
    gate: Differ | PairPhase, dims: Sequence[int] | Mapping[int, int], *levels: Sequence[int]
) -> list[Part]:
    """Run `gate` as if the `levels` listed for each of its sites were numbered 0, 1, and so on."""
    relabelled = []
    for site, leading in zip(gate[:2], levels, strict=True):
        if tuple(leading) != tuple(range(len(leading))):
            relabelled.append(Relabel(site, dims[site], tuple(leading), False))
    return [*relabelled, gate, *(own._replace(back=True) for own in relabelled)]


def matchings_of(table: np.ndarray, most: int) -> list[tuple[np.ndarray, np.ndarray, float]] | None:
    """Write `table` as a sum of matchings, apart from what depends on one site alone.

    Each matching comes as its rows, its columns and its weight. The one that fits the remainder
    best is added, until none is left. The result is None if `most` are not enough.

    >>> [round(weight, 9) for *_, weight in matchings_of(5 * np.eye(4), 9)]
    [5.0]
    """
    wanted = rest = _centred(table)
    scale, columns = abs(wanted).max(), []
    found: list[tuple[np.ndarray, np.ndarray]] = []
    weights = np.zeros(0)
    while abs(rest).max() > max(1e-13 * scale, 2e-15 * abs(table).max()):
        if len(found) == most:
            return None
        rounded = np.round(rest / abs(rest).max(), 6)  # Ties then break alike on every processor.
        options = [linear_sum_assignment(rounded, maximize) for maximize in (True, False)]
        found.append(max(options, key=lambda option: round(abs(rounded[option].sum()), 4)))
        matching = np.zeros(table.shape)
        matching[found[-1]] = 1
        columns.append(_centred(matching).ravel())
        weights = np.linalg.lstsq(np.transpose(columns), wanted.ravel())[0]
        rest = _centred(wanted - (weights @ columns).reshape(table.shape))
    pairs = zip(found, weights.tolist(), strict=True)
    return [(*matching, weight) for matching, weight in pairs if abs(weight) > 1e-13 * scale]


def _centred(table: np.ndarray) -> np.ndarray:
    table = table - table.mean(0)
    return table - table.mean(1, keepdims=True)


def shift(control: int, mask: int, target: int, factor: int, dims: Sequence[int]) -> list[Part]:
    """Add `factor` times the control to a qutrit, modulo 3.

    A qutrit counts with its level, and any other control as 1 if its level is in the set `mask`.
    In the target's Fourier basis this is a table of phases, which is one gate for a narrow control.
    """
    d, angle = dims[control], factor * THIRD
    values = np.arange(3) if d == 3 else np.array([mask >> level & 1 for level in range(d)])
    phases: list[Part] = []
    if d <= 3:
        gate = Differ(control, target, angle * (values[1] - values[0]))
        phases = _completed(gate, range(d), np.exp(1j * angle * np.outer(values, range(3))))
    else:
        for level in np.flatnonzero(values).tolist():
            phases += _turn_if(Exchange(control, target, level, (1, 2)), Differ, angle, dims)
    return [OneSite(target, FOURIER), *phases, OneSite(target, FOURIER.conj())]


def shift_price(d: int, mask: int) -> int:
    """Count the two-site gates of a `shift` from a control with `d` levels."""
    return 1 if d <= 3 else ONE_LEVEL_PRICE * mask.bit_count()


def _completed(gate: Differ, order: Sequence[int], wanted: np.ndarray) -> list[Part]:
    """Add one-site phases to `gate`, whose first site is read in `order`, to give `wanted`."""
    dims = dict(zip(gate.sites, wanted.shape, strict=True))
    lacking = wanted / gate.phases(wanted.shape)[np.argsort(order)]
    local = (lacking[:, 0] / lacking[0, 0], lacking[0])
    return [*matched(gate, dims, order, ()), *map(OneSite, gate.sites, map(np.diag, local))]


def _turn_if(
    where: Exchange, kind: type[Differ | PairPhase], amount: float, dims: Sequence[int]
) -> list[Part]:
    """Give the target's pair of levels the angles or energies ±`amount`, at one control level.

    The native gate cannot ask about one level of a wide control, only about two. So a turn, which
    asks about our level and a second, is done and undone. In between, a flip asks about our level
    and a third. Only at our level do both happen, and there the two turns add up.
    """
    control, target, level, pair = where
    second, third = [other for other in range(3) if other != level][:2]
    hadamard = _hadamard_on(target, pair, dims)
    flip = [
        hadamard,
        *matched(Differ(control, target, np.pi), dims, (level, third), pair),
        hadamard,
    ]
    do, undo = (
        matched(kind(control, target, size), dims, (level, second), pair)
        for size in (-amount, amount)
    )
    return [*do, *flip, *undo, *flip]


def turned_flip(gate: Exchange, sign: int, dims: Sequence[int]) -> list[Part]:
    """Make any exchange from four gates. Where it acts, it comes with a factor of `sign` · i."""
    hadamard = _hadamard_on(gate.target, gate.pair, dims)
    return [hadamard, *_turn_if(gate, Differ, sign * np.pi / 2, dims), hadamard]


def _hadamard_on(site: int, pair: Sequence[int], dims: Sequence[int]) -> OnPair:
    return OnPair(site, dims[site], tuple(pair), HADAMARD)


def translated(parts: Sequence[Part], dims: Sequence[int]) -> list[Part]:
    """Replace the exchanges in one block of a cost layer, or in a mixer, by native gates.

    As in all that `cost_circuit` returns, a qubit controls only qubits.
    """
    done: list[Part] = []
    uses: Counter[Exchange] = Counter()
    place = 0
    while place < len(parts):
        gate = parts[place]
        if not isinstance(gate, Exchange):
            done.append(gate)
        elif shortcut := _there_and_back(gate, parts[place + 1 : place + 3], dims):
            done += shortcut
            place += 2
        elif dims[gate.target] == 2 and dims[gate.control] <= 3:
            done += flip_if(gate, dims[gate.control])
        else:
            # This exchange comes with a factor of i on its pair, and its next use with −i.
            done += turned_flip(gate, (-1) ** uses[gate], dims)
            uses[gate] += 1
        place += 1
    # A block asks about a level an odd number of times only if it does so about all levels.
    for _, target, level, pair in (gate for gate, count in uses.items() if count % 2):
        if level == 0:
            done.append(OnPair(target, dims[target], pair, -1j * np.eye(2)))
    return done


def flip_if(gate: Exchange, d: int) -> list[Part]:
    """Flip a qubit if a control of `d` = 2 or 3 levels is at one level, in one gate."""
    control, target, level, _ = gate
    order = sorted(range(d), key=lambda other: other == level)
    wanted = np.ones((d, 2))
    wanted[level, 1] = -1
    angle = np.pi / 2 if d == 2 else np.pi
    phases = _completed(Differ(control, target, angle), order, wanted)
    return [OneSite(target, HADAMARD), *phases, OneSite(target, HADAMARD)]


def _there_and_back(gate: Exchange, following: Sequence[Part], dims: Sequence[int]) -> list[Part]:
    """Shorten `gate`, a phase on its target, and `gate` again. Return nothing for other gates."""
    if len(following) < 2 or not isinstance(following[1], Exchange) or following[1] != gate:
        return []
    control, target, _, (a, b) = gate
    middle = following[0]
    if not isinstance(middle, Phase | OneSite) or middle.site != target:
        return []
    if dims[control] == dims[target] == 2 and gate.level == 1:
        if isinstance(middle, Phase):
            same, different = middle.energies
            return [PairPhase(control, target, different - same)]
        if not (middle.matrix[0, 1] or middle.matrix[1, 0]):
            return [Differ(control, target, np.angle(middle.matrix[1, 1] / middle.matrix[0, 0]))]
    elif (
        isinstance(middle, Phase) and dims[control] > 2 and (dims[control], dims[target]) != (3, 2)
    ):
        change = middle.energies[b] - middle.energies[a]
        return [middle, *_turn_if(gate, PairPhase, change, dims)]
    return []
