"""Find a short circuit of CNOTs in which each wanted parity appears on some wire.

To get a + b and a + b + c, add a to b, add c to b, and then add both again to restore b: four
moves. The order of the parities decides the length, as the order of towns does for a salesman.

Wires are bits of an integer. A move (c, t) adds wire c to wire t, at the price `prices[c]`. Only
the first `writable` wires can be targets. A *cycle* is the set of wires for all levels of one
qudit: adding them all flips the target whatever the qudit holds, and a one-site gate undoes that.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

Moves = list[tuple[int, int]]
LONGEST_POLISHED_TOUR = 150
BEAM_WIDTH = 24
SLOPE, HOME = 0.5, 16
"""How the beam search weighs a long sum, and a wire that is not back at its own value."""
BEAM_WORK = 3e8
"""Multiplications that one search may spend. A larger problem gets a narrower beam, or none."""
_UNIT = 64
"""What one gate weighs in a rating. Whole numbers give the same circuit on every processor."""


@lru_cache(maxsize=256)
def network(
    wanted: Collection[int],
    writable: int,
    prices: Sequence[int],
    cycles: Sequence[int] = (),
    search: bool = True,
) -> Moves:
    """Return the moves of a Gray code or, with `search`, of the shortest circuit that turns up.

    Every parity must hold a writable wire. Parities that share no wire are solved apart.

    >>> len(network((0b011, 0b101, 0b110, 0b111), 3, (1, 1, 1)))
    6
    """
    islands: dict[int, list[int]] = {}
    for parity in (parity for parity in wanted if parity.bit_count() > 1):
        touched = [wires for wires in islands if wires & parity]
        islands[sum(touched) | parity] = [p for wires in touched for p in islands.pop(wires)]
        islands[sum(touched) | parity].append(parity)
    moves: Moves = []
    for wires, own in islands.items():
        found = _gray_code(sorted(own), writable, prices, cycles, search)
        kept = list(wires_of(wires))
        if search and (targets := sum(wire < writable for wire in kept)) > 1 and len(own) > 1:
            rows = np.array([[parity >> wire & 1 for wire in kept] for parity in sorted(own)])
            limit = sum(prices[control] for control, _ in found)
            shorter = _beam_search(rows, targets, [prices[wire] for wire in kept], limit)
            found = [(kept[control], kept[target]) for control, target in shorter] or found
        moves += found
    return moves


def _gray_code(
    left: list[int], writable: int, prices: Sequence[int], cycles: Sequence[int], polish: bool
) -> Moves:
    """Take the wire that most parities hold, tour all of those on it, and repeat with the rest."""
    moves: Moves = []
    while left:
        counts = Counter(wire for parity in left for wire in wires_of(parity) if wire < writable)
        target = max(counts, key=counts.__getitem__)
        stops = [parity ^ 1 << target for parity in left if parity >> target & 1]
        moves += [(control, target) for control in _tour(stops, prices, cycles, polish)]
        left = [parity for parity in left if not parity >> target & 1]
    return moves


def wires_of(mask: int) -> Iterator[int]:
    """Yield the numbers of the bits that are set in `mask`."""
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


def _tour(
    stops: list[int], prices: Sequence[int], cycles: Sequence[int], polish: bool
) -> list[int]:
    """List the controls to add to one target, so that it passes every stop and comes home."""
    stops = [0, *stops]
    uses = Counter(wire for stop in stops for wire in wires_of(stop))
    plain = [wire for wire in uses if not any(cycle >> wire & 1 for cycle in cycles)]
    plain.sort(key=lambda wire: (-prices[wire], uses[wire]))

    # A reflected Gray code that skips what is not wanted. Dear and rare wires change least often.
    rank = np.zeros(len(stops), int)
    for group in [*(1 << wire for wire in plain), *cycles]:
        values = {value: k for k, value in enumerate(sorted({stop & group for stop in stops}))}
        digit, top = np.array([values[stop & group] for stop in stops]), len(values) - 1
        rank = rank * (top + 1) + np.where(rank % 2, top - digit, digit)
        rank = np.unique(rank, return_inverse=True)[1]
    order = np.argsort(rank, kind="stable")

    @cache
    def step(change: int) -> list[int]:
        for cycle in cycles:
            if 2 * (change & cycle).bit_count() > cycle.bit_count():
                change ^= cycle
        return list(wires_of(change))

    def controls(order: np.ndarray) -> list[int]:
        return [wire for a, b in pairwise([*order, 0]) for wire in step(stops[a] ^ stops[b])]

    if polish and 3 < len(stops) < min(LONGEST_POLISHED_TOUR, len(controls(order))):
        distance = np.array([[sum(prices[w] for w in step(a ^ b)) for a in stops] for b in stops])
        order = _polished(order, distance)
    return controls(order)


def _polished(order: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Shorten a tour by reversing stretches of it (2-opt), then shuffle the best and try again."""
    rng, best, shortest = np.random.default_rng(0), order, np.inf
    for _ in range(12):
        while True:
            after = np.roll(order, -1)
            legs = distance[order, after]
            swapped = distance[np.ix_(order, order)] + distance[np.ix_(after, after)]
            gains = np.triu(legs + legs[:, None] - swapped, 1)
            i, j = divmod(int(gains.argmax()), len(order))
            if gains[i, j] <= 0:
                break
            order = np.concatenate([order[: i + 1], order[j:i:-1], order[j + 1 :]])
        if legs.sum() <= shortest:
            best, shortest = order, legs.sum()
        a, b, c, d = np.split(best, np.sort(rng.integers(1, len(best), 3)))
        order = np.concatenate([a, c, b, d])
    return best


class _Beam(NamedTuple):
    """Unfinished circuits. Each array has a first axis over them.

    A sum of wires is a row of zeros and ones. All sums are written in what the wires hold *now*,
    so a parity has arrived when its row has a single 1, and the circuit is closed when `home` is
    the identity matrix.
    """

    missing: np.ndarray
    """A row for each wanted parity, which is cleared when it has arrived."""
    home: np.ndarray
    """A row for each wire's own value."""
    paid: np.ndarray
    moves: list[Moves]


def _beam_search(rows: np.ndarray, writable: int, prices: Sequence[int], limit: int) -> Moves:
    """Search for moves that cost less than `limit`, and return none if that fails.

    Unlike in a Gray code, any wire may be the next target. Each round adds one move to each circuit
    in every possible way, and keeps the few that are rated best.
    """
    n = len(prices)
    width = min(BEAM_WIDTH, int(BEAM_WORK / (limit * (len(rows) + n) * n * n)))
    if not width:
        return []
    identity = np.eye(n, dtype="f4")
    is_barred = (identity == 1) | (np.arange(n) >= writable)[:, None]
    move_prices = np.where(is_barred, np.inf, _UNIT * np.array(prices, "f4"))
    beam = _Beam(np.array([rows], "f4"), identity[None], np.zeros(1), [[]])
    best: Moves = []
    seen = set()
    while beam.moves:
        ratings = _ratings(beam, prices) + move_prices
        chosen = np.argsort(ratings, axis=None, kind="stable")[: 3 * width]
        beam = _moved(beam, np.unravel_index(chosen, ratings.shape), move_prices)
        is_missing = np.asarray(beam.missing.any(2))
        finished = ~is_missing.any(1) & (beam.home == identity).all((1, 2))
        # Each missing parity takes at least one more move.
        can_win = beam.paid + _UNIT * is_missing.sum(1) < _UNIT * limit
        kept: list[int] = []
        for k in np.flatnonzero(can_win).tolist():
            state = hash((beam.home[k].tobytes(), is_missing[k].tobytes()))
            if state not in seen and len(kept) < width and beam.paid[k] < _UNIT * limit:
                seen.add(state)
                if finished[k]:
                    best, limit = beam.moves[k], beam.paid[k] // _UNIT
                else:
                    kept.append(k)
        moves = [beam.moves[k] for k in kept]
        beam = _Beam(beam.missing[kept], beam.home[kept], beam.paid[kept], moves)
    return best


def _ratings(beam: _Beam, prices: Sequence[int]) -> np.ndarray:
    """Rate each circuit after each move, by circuit, target and control. Lower is better.

    A rating is the price paid so far, plus a guess at the rest. That guess grows slowly with the
    length of each missing row, and counts each entry in which `home` is off.
    """
    n = len(prices)
    guesses = np.round(_UNIT * (1 + SLOPE * np.log(np.arange(1, n + 1))))
    by_length = np.array([0, 0, *guesses], "f4")
    lengths, is_off = beam.missing.sum(2).astype(int), abs(beam.home - np.eye(n, dtype="f4"))
    off_price = HOME * np.array(prices, "f4")
    now = beam.paid + by_length[lengths].sum(1) + (is_off * off_price).sum((1, 2))
    # A move flips the control's entry in every row that holds the target.
    shorter, longer = ((by_length[lengths + k] - by_length[lengths])[..., None] for k in (-1, 1))
    change = beam.missing.transpose(0, 2, 1) @ np.where(beam.missing == 1, shorter, longer)
    change += beam.home.transpose(0, 2, 1) @ np.where(is_off == 1, -off_price, off_price)
    return now[:, None, None] + change


def _moved(beam: _Beam, chosen: Sequence[np.ndarray], move_prices: np.ndarray) -> _Beam:
    """Make the `chosen` moves, which come as three arrays: circuit, target and control."""
    circuit, target, control = chosen
    missing, home, new = beam.missing[circuit], beam.home[circuit], np.arange(len(circuit))
    for sums in (missing, home):
        sums[new, :, control] = sums[new, :, control] != sums[new, :, target]
    missing[missing.sum(2) == 1] = 0
    added = zip(circuit.tolist(), control.tolist(), target.tolist(), strict=True)
    moves = [[*beam.moves[k], (c, t)] for k, c, t in added]
    return _Beam(missing, home, beam.paid[circuit] + move_prices[target, control], moves)
