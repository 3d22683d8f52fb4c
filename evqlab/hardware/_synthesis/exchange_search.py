"""Parity networks: short circuits of CNOTs in which each wanted parity appears on some wire.

The problem and its Gray-code solution are those of Amy, Azimzadeh and Mosca (2018). To get a + b
and a + b + c, modulo 2, add a to b, add c to b, and then add both again to restore b:

    a ──●─────────────────●─────
        │                 │
    b ──⊕─ a+b ─⊕─ a+b+c ─⊕──⊕──
                │            │
    c ──────────●────────────●──

The order of the parities decides the length, as the order of towns does for a salesman. So a Gray
code gives a first tour, 2-opt (Croes, 1958) shortens it, and a beam search, which may change the
target at every move, replaces it if it can.

A set of wires is written as the bits of an integer. A move (c, t) adds wire c to wire t, at the
price `prices[c]`. Only the first `writable` wires can be targets. A *cycle* is the set of wires for
all levels of one qudit: adding them all flips the target whatever the qudit holds, and a one-site
gate undoes that.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import cache, lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

Moves = list[tuple[int, int]]
LONGEST_POLISHED_TOUR = 150
RESTARTS = 12
"""How often 2-opt starts again from a shuffled tour."""
BEAM_WIDTH = 24
SLOPE, HOME = 0.5, 16
"""How the beam search weighs a long sum, and a wire that is not back at its first value."""
BEAM_WORK = 3e8
"""Multiplications that one search may spend. A larger problem gets a narrower beam, or none."""
_GATE = 64
"""What one gate weighs in a rating. Whole numbers give the same circuit on every processor."""


@lru_cache(maxsize=1024)
def network(
    wanted: Collection[int],
    writable: int,
    prices: Sequence[int],
    cycles: Sequence[int] = (),
    search: bool = True,
) -> Moves:
    """Find a parity network.

    Args:
        wanted: The parities, each a set of wires that holds a writable one.
        writable: How many wires can be targets.
        prices: The gates that it takes to add each wire to another.
        cycles: For each qudit that has a wire for every level, the set of those wires.
        search: Whether to improve on the Gray code.

    Returns:
        The moves, as (control, target). After them every wire holds its first value again.

    >>> len(network((0b011, 0b101, 0b110, 0b111), 3, (1, 1, 1)))
    6
    """
    moves: Moves = []
    for wire_set, parities in _components(wanted).items():
        found = _gray_network(sorted(parities), writable, prices, cycles, search)
        wires = wires_of(wire_set)
        targets = sum(wire < writable for wire in wires)
        if search and targets > 1 and len(parities) > 1:
            bits = tuple(tuple(p >> wire & 1 for p in sorted(parities)) for wire in wires)
            to_beat = sum(prices[control] for control, _ in found)
            shorter = _beam_search(bits, targets, tuple(prices[wire] for wire in wires), to_beat)
            if shorter:
                found = [(wires[control], wires[target]) for control, target in shorter]
        moves += found
    return moves


@lru_cache(maxsize=2**14)
def wires_of(mask: int) -> tuple[int, ...]:
    """List the numbers of the bits that are set in `mask`."""
    wires = []
    while mask:
        bit = mask & -mask
        wires.append(bit.bit_length() - 1)
        mask ^= bit
    return tuple(wires)


def _components(wanted: Iterable[int]) -> dict[int, list[int]]:
    """Split the parities into groups that share no wire, each under the set of its wires."""
    components: dict[int, list[int]] = {}
    for parity in wanted:
        if parity.bit_count() > 1:
            touched = [wires for wires in components if wires & parity]
            members = components.pop(touched[0]) if touched else []
            for wires in touched[1:]:
                members += components.pop(wires)
            members.append(parity)
            components[sum(touched) | parity] = members
    return components


# The Gray code


def _gray_network(
    left: list[int], writable: int, prices: Sequence[int], cycles: Sequence[int], polish: bool
) -> Moves:
    """Take the wire that most parities hold, tour all of those on it, and repeat with the rest."""
    moves: Moves = []
    while left:
        counts = Counter(chain.from_iterable(wires_of(parity % (1 << writable)) for parity in left))
        target = max(counts, key=counts.__getitem__)
        bit = 1 << target
        stops = [parity ^ bit for parity in left if parity & bit]
        moves += [(control, target) for control in _tour(stops, prices, cycles, polish)]
        left = [parity for parity in left if not parity & bit]
    return moves


def _tour(
    stops: list[int], prices: Sequence[int], cycles: Sequence[int], polish: bool
) -> list[int]:
    """List the controls to add to one target, so that it passes every stop and comes home."""
    stops = [0, *stops]

    def controls_for(change: int) -> tuple[int, ...]:
        for cycle in cycles:  # Asking a qudit about its other levels may take fewer gates.
            if 2 * (change & cycle).bit_count() > cycle.bit_count():
                change ^= cycle
        return wires_of(change)

    def controls_along(order: np.ndarray) -> list[int]:
        legs = pairwise([*order.tolist(), 0])
        return [wire for a, b in legs for wire in controls_for(stops[a] ^ stops[b])]

    @cache
    def distance(change: int) -> int:
        return sum(prices[wire] for wire in controls_for(change))

    order = _gray_order(stops, prices, cycles)
    # A tour with one gate for each stop cannot be shortened.
    if polish and 3 < len(stops) < min(LONGEST_POLISHED_TOUR, len(controls_along(order))):
        distances = tuple(tuple(distance(a ^ b) for a in stops) for b in stops)
        order = _polished(tuple(order.tolist()), distances)
    return controls_along(order)


def _gray_order(stops: list[int], prices: Sequence[int], cycles: Sequence[int]) -> np.ndarray:
    """Order `stops` as in a reflected Gray code. Costly and rare wires change least often."""
    if len(stops) <= 2:  # The first stop is 0, where the code begins.
        return np.arange(len(stops))
    uses = Counter(chain.from_iterable(map(wires_of, stops)))
    single = [wire for wire in uses if not any(cycle >> wire & 1 for cycle in cycles)]
    single.sort(key=lambda wire: (-prices[wire], uses[wire]))
    rank = np.zeros(len(stops), int)
    for digit_wires in [*(1 << wire for wire in single), *cycles]:
        values = sorted({stop & digit_wires for stop in stops})
        digit_of = {value: digit for digit, value in enumerate(values)}
        digits = np.array([digit_of[stop & digit_wires] for stop in stops])
        rank = gray_rank(rank, digits, len(values))
    return np.argsort(rank, kind="stable")


def gray_rank(rank: np.ndarray, digits: np.ndarray, base: int) -> np.ndarray:
    """Refine ranks in a reflected Gray code by one more digit, which runs down under odd ranks."""
    reflected = np.where(rank % 2, base - 1 - digits, digits)
    refined = base * rank + reflected
    is_taken = np.bincount(refined) > 0
    return is_taken.cumsum()[refined] - 1


def lowest(ratings: np.ndarray, count: int) -> np.ndarray:
    """Return the flat places of the `count` lowest `ratings`, in order. Ties go to the first."""
    flat = ratings.ravel()
    last = min(count, len(flat)) - 1
    places = np.flatnonzero(flat <= np.partition(flat, last)[last])
    return places[flat[places].argsort(kind="stable")[:count]]


@lru_cache(maxsize=64)
def _polished(first_order: tuple[int, ...], distances: tuple[tuple[int, ...], ...]) -> np.ndarray:
    """Shorten a tour by 2-opt, then swap two stretches of the best so far, and try again."""
    order, distance = np.array(first_order), np.array(distances)
    rng, best, shortest = np.random.default_rng(0), order, np.inf
    for _ in range(RESTARTS):
        order, length = _two_opt(order, distance)
        if length <= shortest:
            best, shortest = order, length
        i, j, k = sorted(rng.integers(1, len(best), 3).tolist())
        order = np.concatenate([best[:i], best[j:k], best[i:j], best[k:]])
    return best


def _two_opt(order: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, int]:
    """Reverse the stretch that saves most, until none saves any. Return the tour and its length."""
    is_stretch = ~np.tri(len(order), dtype=bool)
    while True:
        closed = np.concatenate([order, order[:1]])
        between = distance[closed][:, closed]
        legs = between.diagonal(1)
        gains = (legs + legs[:, None] - between[:-1, :-1] - between[1:, 1:]) * is_stretch
        i, j = divmod(int(gains.argmax()), len(order))
        if gains[i, j] <= 0:
            return order, legs.sum()
        order = np.concatenate([order[: i + 1], order[j:i:-1], order[j + 1 :]])


# The beam search


class _Beam(NamedTuple):
    """Unfinished circuits. Each array has a first axis over them.

    A sum of wires is a vector of zeros and ones. All sums are written in what the wires hold *now*,
    so a parity has arrived when its vector has a single 1, and the circuit is closed when `home` is
    the identity matrix.

    Attributes:
        missing: A column for each wanted parity, which is cleared when it has arrived.
        lengths: How many wires each of those holds.
        home: A vector for each wire's first value.
        paid: The price of the moves so far.
    """

    missing: np.ndarray
    lengths: np.ndarray
    home: np.ndarray
    paid: np.ndarray


@lru_cache(maxsize=64)
def _beam_search(
    bits: tuple[tuple[int, ...], ...], writable: int, prices: tuple[int, ...], to_beat: int
) -> Moves:
    """Search for moves that cost less than `to_beat`, and return none if that fails.

    `bits` says for each wire which of the wanted parities hold it. Each round adds one move to each
    circuit in every possible way, and keeps those rated best.
    """
    n, wanted = len(prices), np.array(bits).T
    width = min(BEAM_WIDTH, int(BEAM_WORK / (to_beat * (len(wanted) + n) * n * n)))
    if not width:
        return []
    identity = np.eye(n, dtype="f4")
    is_barred = (identity == 1) | (np.arange(n) >= writable)[:, None]
    move_prices = np.where(is_barred, np.inf, _GATE * np.array(prices, "f4"))
    beam = _Beam(np.array([wanted.T], "f4"), wanted.sum(1)[None], identity[None], np.zeros(1))
    circuits: list[Moves] = [[]]
    best: Moves = []
    seen = set()
    while circuits:
        ratings = _ratings(beam, prices) + move_prices
        chosen = np.unravel_index(lowest(ratings, 3 * width), ratings.shape)
        beam = _moved(beam, chosen, move_prices)
        parent, target, control = (numbers.tolist() for numbers in chosen)
        is_missing = beam.lengths > 0
        still_missing, paid = is_missing.sum(1), beam.paid.tolist()
        is_finished = (still_missing == 0) & (beam.home == identity).all((1, 2))
        # Each missing parity takes at least one more move.
        can_win = beam.paid + _GATE * still_missing < _GATE * to_beat
        kept: dict[int, Moves] = {}
        for k in np.flatnonzero(can_win).tolist():
            if len(kept) == width:
                break
            state = hash((beam.home[k].tobytes(), is_missing[k].tobytes()))
            if state in seen or paid[k] >= _GATE * to_beat:
                continue
            seen.add(state)
            moves = [*circuits[parent[k]], (control[k], target[k])]
            if is_finished[k]:
                best, to_beat = moves, paid[k] // _GATE
            else:
                kept[k] = moves
        places, circuits = np.array(list(kept), int), list(kept.values())
        beam = _Beam(*(field.take(places, 0) for field in beam))
    return best


@cache
def _guess_by_length(wires: int) -> np.ndarray:
    guesses = np.round(_GATE * (1 + SLOPE * np.log(np.arange(1, wires + 1))))
    return np.array([0, 0, *guesses], "f4")


def _ratings(beam: _Beam, prices: Sequence[int]) -> np.ndarray:
    """Rate each circuit after each move, by circuit, target and control. Lower is better.

    A rating is the price paid so far, plus a guess at the rest. That guess grows slowly with the
    length of each missing parity, and counts each entry in which `home` is off.
    """
    n = len(prices)
    guess_by_length, lengths = _guess_by_length(n), beam.lengths
    guesses = guess_by_length[lengths]
    is_off = abs(beam.home - np.eye(n, dtype="f4"))
    off_price = HOME * np.array(prices, "f4")
    now = beam.paid + guesses.sum(1) + (is_off * off_price).sum((1, 2))

    # A move flips the control's entry in every vector that holds the target.
    if_shorter, if_longer = guess_by_length[lengths - 1], guess_by_length[lengths + 1]
    if_shared = beam.missing * (if_shorter - if_longer)[:, None]
    change = if_shared @ beam.missing.transpose(0, 2, 1)
    change += np.einsum("ctp,cp->ct", beam.missing, if_longer - guesses)[..., None]
    change += beam.home.transpose(0, 2, 1) @ np.where(is_off == 1, -off_price, off_price)
    return now[:, None, None] + change


def _moved(beam: _Beam, chosen: Sequence[np.ndarray], move_prices: np.ndarray) -> _Beam:
    """Make the `chosen` moves, which come as three arrays: circuit, target and control."""
    circuit, target, control = chosen
    missing, home, each = beam.missing[circuit], beam.home[circuit], np.arange(len(circuit))
    home[each, :, control] = home[each, :, control] != home[each, :, target]
    before = missing[each, control]
    after = before != missing[each, target]
    missing[each, control] = after
    lengths = beam.lengths[circuit] + after - before.astype(int)
    in_circuit, arrived = np.nonzero(lengths == 1)
    missing[in_circuit, :, arrived] = lengths[in_circuit, arrived] = 0
    return _Beam(missing, lengths, home, beam.paid[circuit] + move_prices[target, control])
