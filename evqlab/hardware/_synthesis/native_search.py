"""Networks of additions modulo 2 (qubits) or 3 (qutrits), for the compiler of diagonal gates.

These are the parity networks of exchange_search.py, with two changes. On qutrits a wire holds a
number modulo 3, and an addition has a factor of 1 or 2. Three additions pass x + y and 2x + y:

    x ───●─────────●──────────●──
         │         │          │
    y ──(+)─ x+y ─(+)─ 2x+y ─(+)─ y

On qubits a parity need not come onto one wire: if it is spread over two, one ZZ gate collects it.

A wanted sum, such as x + 2y, is a vector of factors, (1, 2). The network must bring each sum, or
its negative, onto some wire, and at the end restore every wire. Only the first `writable` wires can
be changed, and adding wire c costs `prices[c]` gates. A Gray code gives a first network, and a beam
search tries to beat it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from evqlab.hardware._synthesis.exchange_search import gray_rank, lowest, network

BEAM_WIDTH = 48
"""How many unfinished networks of each price the search keeps."""
BEAM_WORK = 5e7
"""Multiplications that one search may spend. A larger problem gets a narrower beam, or none."""
MOST_FOR_GREEDY = 2000
"""Up to this many parities, a network that goes out and comes back the same way is tried too."""
GATE = 64
"""What one gate weighs in a rating. Whole numbers give the same network on every processor."""
SLOPE, STRAY = 0.5, 16
"""How a rating weighs a sum that is spread over many wires, and a wire that is not yet restored."""


class Addition(NamedTuple):
    """Add `factor` times the wire `control` to the wire `target`."""

    control: int
    target: int
    factor: int = 1


class Network(NamedTuple):
    """The `additions`, and how many two-site `gates` they and the parities on two wires take."""

    gates: int
    additions: tuple[Addition, ...]


# Qubits


@lru_cache(maxsize=4096)
def qubit_network(parities: tuple[int, ...], wires: int, beam_width: int) -> Network:
    """Find a network on qubits. Each parity is a set of wires, given as the bits of an integer.

    >>> qubit_network((0b011, 0b101, 0b110), 3, BEAM_WIDTH)
    Network(gates=3, additions=())
    >>> qubit_network((0b111,), 3, BEAM_WIDTH).gates
    3
    """
    long_parities = tuple(parity for parity in parities if parity.bit_count() > 2)
    options = [
        _without_round_trips(network(toured, wires, (1,) * wires, (), False))
        for toured in dict.fromkeys([long_parities, parities])
    ]
    bits = np.array([[parity >> wire & 1 for wire in range(wires)] for parity in parities], np.int8)
    if long_parities and len(parities) <= MOST_FOR_GREEDY:
        way_out = _greedy_shortening(bits)
        if way_out:
            options.append([*way_out, *reversed(way_out)])

    def priced(additions: list[Addition]) -> Network:
        on_two_wires = set(parities) - parities_passed(additions, wires)
        return Network(len(additions) + len(on_two_wires), tuple(additions))

    best = min(map(priced, options))
    if best.gates <= len(parities):  # Each parity takes at least one gate.
        return best
    return _beam_search(bits, wires, (1,) * wires, 2, best, beam_width)


def _without_round_trips(moves: Iterable[tuple[int, int]]) -> list[Addition]:
    """Drop each CNOT that the next one undoes: one ZZ gate on its two wires does as much."""
    additions: list[Addition] = []
    last = None
    for move in moves:
        if move == last:
            additions.pop()
            last = None
        else:
            additions.append(Addition(*move))
            last = move
    return additions


def _greedy_shortening(bits: np.ndarray) -> list[Addition]:
    """Make the addition that shortens the long parities most, until each has been on two qubits.

    This finds additions that serve many terms, such as one within each node of a graph. The result
    is empty if none helps.
    """
    additions = []
    left = bits[bits.sum(1) > 2].astype("f4")
    while len(left):
        gains = left.T @ (2 * left - 1)
        np.fill_diagonal(gains, 0)
        target, control = divmod(int(gains.argmax()), len(gains))
        if gains[target, control] <= 0:
            return []
        left[:, control] = left[:, control] != left[:, target]
        additions.append(Addition(control, target))
        left = left[left.sum(1) > 2]
    return additions


def parities_passed(additions: Sequence[Addition], wires: int) -> set[int]:
    """Return the parities that some qubit holds after one of `additions`."""
    held, passed = [1 << wire for wire in range(wires)], set()
    for control, target, _ in additions:
        held[target] ^= held[control]
        passed.add(held[target])
    return passed


# Qutrits


@lru_cache(maxsize=4096)
def qutrit_network(
    sums: tuple[tuple[int, ...], ...], writable: int, prices: tuple[int, ...], beam_width: int
) -> Network:
    """Find a network on qutrits. In each sum, the last writable wire that it uses has the factor 1.

    >>> qutrit_network(((1, 1), (2, 1)), 2, (1, 1), BEAM_WIDTH).gates
    3
    """
    factors, additions = np.array(sums), []
    is_used_from_last = factors[:, writable - 1 :: -1] != 0
    targets = writable - 1 - is_used_from_last.argmax(1)
    for target in np.unique(targets).tolist():
        home = np.eye(len(prices), dtype=int)[target]
        stops = _in_gray_order(factors[targets == target], prices)
        for here, there in pairwise([home, *stops, home]):
            change = (there - here) % 3
            for control in np.flatnonzero(change).tolist():
                additions.append(Addition(control, target, int(change[control])))
    by_gray_code = Network(sum(prices[control] for control, _, _ in additions), tuple(additions))
    return _beam_search(factors, writable, prices, 3, by_gray_code, beam_width)


def _in_gray_order(sums: np.ndarray, prices: Sequence[int]) -> np.ndarray:
    """Sort sums so that neighbours differ in few wires, and costly wires change least often."""
    rank = np.zeros(len(sums), int)
    for wire in sorted(range(len(prices)), key=lambda wire: -prices[wire]):
        rank = gray_rank(rank, sums[:, wire], 3)
    return sums[np.argsort(rank)]


# The beam search


class _Candidates(NamedTuple):
    """Unfinished networks, with everything written as sums of what the wires hold now.

    Each array has a first axis over them.

    Attributes:
        rating: A guess at what is left to pay.
        missing: The wanted sums. One that has been on a wire is all zeros.
        is_settled: Which of them have been on one wire or, on qubits, on two.
        home: Each wire's first value. At the end this is the identity matrix.
        step: The network's last step, as a place in the search's list of steps.
    """

    rating: np.ndarray
    missing: np.ndarray
    is_settled: np.ndarray
    home: np.ndarray
    step: np.ndarray


_Steps = list[Sequence[int]]
"""Each holds the place of the step before it, and then the three numbers of an `Addition`."""
_START = -1
"""What comes before a network's first step."""


def _additions_up_to(step: int, steps: _Steps) -> tuple[Addition, ...]:
    additions = []
    while step != _START:
        step, *addition = steps[step]
        additions.append(Addition(*addition))
    return tuple(reversed(additions))


def _lengths(sums: np.ndarray) -> np.ndarray:
    """Count the wires in each sum. Along so short an axis, this is the fastest way."""
    return np.einsum("csw->cs", (sums != 0).astype(np.int32))


def _reach(modulus: int) -> int:
    """Say over how many wires a sum may be spread when it gets its phase."""
    return 2 if modulus == 2 else 1


def _beam_search(
    sums: np.ndarray, writable: int, prices: Sequence[int], modulus: int, best: Network, width: int
) -> Network:
    """Try to beat `best`: of the candidates of each price, extend the `width` best rated."""
    wires = len(prices)
    work_per_candidate = best.gates * (len(sums) + wires) * wires**2 * modulus**2
    width = min(width, int(BEAM_WORK / work_per_candidate))
    if not width:
        return best
    identity = np.eye(wires, dtype=np.int8)
    is_settled = np.count_nonzero(sums, 1) <= _reach(modulus)
    start = (0.0, sums.astype(np.int8), is_settled, identity, _START)
    by_price: dict[int, list[_Candidates]] = defaultdict(list)
    by_price[0].append(_Candidates(*(np.array([field]) for field in start)))
    steps: _Steps = []
    seen: set[bytes] = set()
    while by_price and min(by_price) < best.gates:
        paid = min(by_price)
        pool = _Candidates(*map(np.concatenate, zip(*by_price.pop(paid), strict=True)))
        is_missing = _lengths(pool.missing) > 0
        # Each sum that no wire has held takes at least one more gate.
        least = (paid + is_missing.sum(1)).tolist()
        is_finished = pool.is_settled.all(1) & (pool.home == identity).all((1, 2))
        states = np.hstack([pool.home.reshape(len(least), -1), is_missing, pool.is_settled])
        kept: list[int] = []
        for k in pool.rating.argsort(kind="stable").tolist():
            state = states[k].tobytes()
            if least[k] >= best.gates or state in seen:
                continue
            seen.add(state)
            if is_finished[k]:
                best = Network(least[k], _additions_up_to(pool.step[k], steps))
            elif len(kept) < width:
                kept.append(k)
            else:
                break
        if kept:
            beam = _Candidates(*(field.take(kept, 0) for field in pool))
            for price, longer in _extended(beam, steps, writable, prices, modulus, 3 * width):
                by_price[paid + price].append(longer)
    return best


def _extended(
    beam: _Candidates, steps: _Steps, writable: int, prices: Sequence[int], modulus: int, count: int
) -> Iterator[tuple[int, _Candidates]]:
    """Yield, for each price, the `count` best rated ways to give a candidate one more addition.

    Those additions join the `steps`.
    """
    _, missing, is_settled, home, last_step = beam
    ratings = _ratings(missing, is_settled, home, np.array(prices), modulus)
    wires = np.arange(len(prices))
    ratings[:, :, writable:] = np.inf
    ratings[:, :, wires, wires] = np.inf
    for price in sorted(set(prices)):
        at_price = np.where(np.equal(prices, price), ratings, np.inf)
        chosen = lowest(at_price, count)
        chosen = chosen[np.isfinite(at_price.flat[chosen])]
        if not len(chosen):
            continue
        parent, factor, target, control = np.unravel_index(chosen, at_price.shape)
        factor, each = factor + 1, np.arange(len(chosen))
        new_missing, new_home = missing[parent], home[parent]
        for sums in (new_missing, new_home):
            taken = factor.astype(np.int8)[:, None] * sums[each, :, target]
            sums[each, :, control] = (sums[each, :, control] - taken) % modulus
        lengths = _lengths(new_missing)
        new_missing[lengths == 1] = 0
        new_settled = is_settled[parent] | (lengths <= _reach(modulus))
        new_steps = len(steps) + each
        steps += np.column_stack([last_step[parent], control, target, factor]).tolist()
        new_ratings = at_price.flat[chosen]
        yield price, _Candidates(new_ratings, new_missing, new_settled, new_home, new_steps)


def _ratings(
    missing: np.ndarray, is_settled: np.ndarray, home: np.ndarray, prices: np.ndarray, modulus: int
) -> np.ndarray:
    """Guess what is left to pay after each addition, by candidate, factor, target and control.

    An addition changes only the control's entry of each sum that uses the target: a 0 fills in, and
    `factor` times the target's entry cancels.
    """
    spread = np.maximum(1, np.arange(len(prices) + 2) - _reach(modulus) + 1)
    guess_by_length = np.round(GATE * (1 + SLOPE * np.log(spread))).astype("f4")
    guess_by_length[:2] = 0

    def guess(lengths: np.ndarray) -> np.ndarray:
        guesses = guess_by_length[lengths]
        return np.where(is_settled, np.minimum(guesses, GATE), guesses)

    def summed(at_target: np.ndarray, at_control: np.ndarray) -> np.ndarray:
        return at_target.transpose(0, 2, 1).astype("f4") @ at_control.astype("f4", copy=False)

    lengths, identity = _lengths(missing), np.eye(len(prices), dtype=np.int8)
    now = guess(lengths)
    if_longer = (guess(lengths + 1) - now)[..., None]
    if_shorter = (guess(lengths - 1) - now)[..., None]
    stray_price = (STRAY * prices).astype("f4")
    astray = np.where(home != identity, stray_price, 0)
    for_any_factor = (now.sum(1) + astray.sum((1, 2)))[:, None, None]
    for_any_factor = for_any_factor + summed(missing != 0, (missing == 0) * if_longer)
    ratings = np.repeat(for_any_factor[:, None], modulus - 1, axis=1)
    for factor in range(1, modulus):
        for entry in range(1, modulus):
            taken = factor * entry % modulus
            astray_after = np.where((home - taken) % modulus != identity, stray_price, 0)
            cancelled = (missing == taken) * if_shorter
            ratings[:, factor - 1] += summed(home == entry, astray_after - astray)
            ratings[:, factor - 1] += summed(missing == entry, cancelled)
    return ratings
