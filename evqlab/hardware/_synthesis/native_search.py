"""Short walks for the native compiler, in arithmetic modulo 2 (qubits) or 3 (qutrits).

A *wire* holds a number. A *step* adds a multiple of one wire to another, and a *walk* is a list of
steps after which every wire holds its own number again. A wanted sum, such as x + 2y, is a *row*
of factors, (1, 2). The walk must bring each row, or its negative, onto some wire, where a one-site
gate gives it its phase. On qubits a row may also be spread over two wires, at one more gate.

Only the first `writable` wires can be changed, and a step from wire c costs `prices[c]` gates.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextvars import ContextVar
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from evqlab.hardware._synthesis.exchange_search import network

Row = tuple[int, ...]
WIDTH = 48
"""How many unfinished walks of each price the search keeps."""
is_hasty = ContextVar("is_hasty", default=False)
"""Set while a large problem is counted, which has too many patterns for a search."""
WORK = 5e7
"""Multiplications that one search may spend. A larger problem keeps fewer walks, or none."""
MOST_GATHERED = 2000
"""Up to this many rows, a walk that goes out and comes back the same way is tried too."""
GATE = 64
"""What one gate weighs in a rating. Whole numbers give the same walk on every processor."""
SLOPE, STRAY = 0.5, 16
"""How a rating weighs a row that is spread over many wires, and a wire that is not yet restored."""


class Step(NamedTuple):
    """Add `factor` times the wire `control` to the wire `target`."""

    control: int
    target: int
    factor: int = 1


class Walk(NamedTuple):
    """The `steps`, and how many two-site `gates` they and the rows on two wires take."""

    gates: int
    steps: tuple[Step, ...]


def search_width() -> int:
    """Return the `width` with which to look for a walk that will be used."""
    return 0 if is_hasty.get() else WIDTH


@lru_cache(maxsize=4096)
def qubit_walk(rows: tuple[int, ...], wires: int, width: int) -> Walk:
    """Find a walk on qubits. Each row is a set of wires, given as the bits of an integer.

    >>> qubit_walk((0b011, 0b101, 0b110), 3, WIDTH).gates, qubit_walk((0b111,), 3, WIDTH).gates
    (3, 3)
    """
    wide = tuple(row for row in rows if row.bit_count() > 2)
    walks = []
    for toured in dict.fromkeys([wide, rows]):
        steps: list[Step] = []
        last = None
        for move in network(toured, wires, (1,) * wires, (), False):
            if move == last:  # There and back: one gate on the two wires does as much.
                steps.pop()
                last = None
            else:
                steps.append(Step(*move))
                last = move
        walks.append(steps)
    factors = np.array([[row >> wire & 1 for wire in range(wires)] for row in rows], np.int8)
    if wide and len(rows) <= MOST_GATHERED and (there := _gathering(factors)):
        walks.append([*there, *there[::-1]])
    best = min(
        Walk(len(steps) + len(set(rows) - passed_on_qubits(steps, wires)), tuple(steps))
        for steps in walks
    )
    if best.gates > len(rows):
        return _searched(factors, wires, (1,) * wires, 2, best, width)
    return best


def _gathering(rows: np.ndarray) -> list[Step]:
    """Take the step that shortens the long rows most, until each has been on two qubits.

    This finds steps that serve many terms, such as one within each node of a graph. The result is
    empty if no step helps.
    """
    steps, left = [], rows.astype("f4")
    while len(left := left[left.sum(1) > 2]):
        gains = left.T @ (2 * left - 1)
        np.fill_diagonal(gains, 0)
        target, control = divmod(int(gains.argmax()), len(gains))
        if gains[target, control] <= 0:
            return []
        left[:, control] = left[:, control] != left[:, target]
        steps.append(Step(control, target))
    return steps


def passed_on_qubits(steps: Sequence[Step], wires: int) -> set[int]:
    """Return the rows that some qubit holds after one of `steps`."""
    held, passed = [1 << wire for wire in range(wires)], set()
    for control, target, _ in steps:
        held[target] ^= held[control]
        passed.add(held[target])
    return passed


@lru_cache(maxsize=4096)
def qutrit_walk(rows: tuple[Row, ...], writable: int, prices: tuple[int, ...], width: int) -> Walk:
    """Find a walk on qutrits. In each row, the last writable wire that it uses has the factor 1.

    Three steps pass x + y and 2x + y, which with x and y alone make any function of two qutrits:

    >>> qutrit_walk(((1, 1), (2, 1)), 2, (1, 1), WIDTH).gates
    3
    """
    factors, steps = np.array(rows), []
    targets = writable - 1 - (factors[:, writable - 1 :: -1] != 0).argmax(1)
    for target in np.unique(targets).tolist():
        home = np.eye(len(prices), dtype=int)[target]
        stops = _in_gray_order(factors[targets == target], prices)
        for here, there in pairwise([home, *stops, home]):
            change = (there - here) % 3
            steps += [Step(c, target, int(change[c])) for c in np.flatnonzero(change).tolist()]
    best = Walk(sum(prices[step.control] for step in steps), tuple(steps))
    return _searched(factors, writable, prices, 3, best, width)


def _in_gray_order(rows: np.ndarray, prices: Sequence[int]) -> np.ndarray:
    """Sort rows so that neighbours differ in few wires, and dear wires change least often."""
    rank = np.zeros(len(rows), int)
    for wire in sorted(range(len(prices)), key=lambda wire: -prices[wire]):
        digit = np.where(rank % 2, 2 - rows[:, wire], rows[:, wire])
        rank = np.unique(3 * rank + digit, return_inverse=True)[1]
    return rows[np.argsort(rank)]


class _Draft(NamedTuple):
    """An unfinished walk, with everything written as sums of what the wires hold now."""

    rating: float
    missing: np.ndarray
    """The wanted rows. One that has been on a wire is all zeros."""
    settled: np.ndarray
    """Which rows have been on one wire or, on qubits, on two."""
    home: np.ndarray
    """Each wire's own number. At the end this is the identity matrix."""
    steps: tuple[Step, ...]


def _searched(
    rows: np.ndarray, writable: int, prices: Sequence[int], modulus: int, best: Walk, width: int
) -> Walk:
    """Try to beat `best` by a beam search: of the drafts of each price, extend the best rated."""
    wires = len(prices)
    width = min(width, int(WORK / (best.gates * (len(rows) + wires) * wires**2 * modulus**2)))
    if not width:
        return best
    reach = 2 if modulus == 2 else 1
    identity = np.eye(wires, dtype=np.int8)
    start = _Draft(0, rows.astype(np.int8), np.count_nonzero(rows, 1) <= reach, identity, ())
    drafts: dict[int, list[_Draft]] = defaultdict(list, {0: [start]})
    seen: set[bytes] = set()
    while drafts and (paid := min(drafts)) < best.gates:
        kept: list[_Draft] = []
        for draft in sorted(drafts.pop(paid), key=lambda draft: draft.rating):
            open_rows = draft.missing.any(1)
            # Each row that no wire has held takes at least one more gate.
            least = paid + int(np.count_nonzero(open_rows))
            key = draft.home.tobytes() + open_rows.tobytes() + draft.settled.tobytes()
            if least >= best.gates or key in seen:
                continue
            seen.add(key)
            if draft.settled.all() and np.array_equal(draft.home, identity):
                best = Walk(least, draft.steps)
            elif len(kept) < width:
                kept.append(draft)
            else:
                break
        if kept:
            for price, draft in _extended(kept, writable, prices, modulus, reach, 3 * width):
                drafts[paid + price].append(draft)
    return best


def _extended(
    drafts: list[_Draft], writable: int, prices: Sequence[int], modulus: int, reach: int, count: int
) -> list[tuple[int, _Draft]]:
    """Return, for each price, the `count` best rated ways to add one step to one of `drafts`."""
    _, *fields, steps = zip(*drafts, strict=True)
    missing, settled, home = map(np.array, fields)
    ratings = _ratings(missing, settled, home, np.array(prices), modulus, reach)
    wires = np.arange(len(prices))
    ratings[:, :, writable:] = ratings[:, :, wires, wires] = np.inf
    longer = []
    for price in sorted(set(prices)):
        own = np.where(np.equal(prices, price), ratings, np.inf)
        chosen = np.argsort(own, axis=None, kind="stable")[:count]
        chosen = chosen[np.isfinite(own.flat[chosen])]
        draft, factor, target, control = np.unravel_index(chosen, own.shape)
        factor, new = factor + 1, np.arange(len(chosen))
        new_missing, new_home = missing[draft], home[draft]
        for sums in (new_missing, new_home):
            taken = factor[:, None] * sums[new, :, target]
            sums[new, :, control] = (sums[new, :, control] - taken) % modulus
        sizes = np.count_nonzero(new_missing, 2)
        new_missing[sizes == 1] = 0
        new_settled = settled[draft] | (sizes <= reach)
        added = map(Step, control.tolist(), target.tolist(), factor.tolist())
        paths = ((*steps[k], step) for k, step in zip(draft, added, strict=True))
        parts = (own.flat[chosen].tolist(), new_missing, new_settled, new_home, paths)
        longer += [(price, child) for child in map(_Draft, *parts)]
    return longer


def _ratings(
    missing: np.ndarray,
    settled: np.ndarray,
    home: np.ndarray,
    prices: np.ndarray,
    modulus: int,
    reach: int,
) -> np.ndarray:
    """Guess what is left to pay after each step, by draft, factor, target and control.

    A step changes only the control's entry of each row that uses the target: a 0 fills in, and
    `factor` times the target's entry cancels.
    """
    spread = np.maximum(1, np.arange(len(prices) + 2) - reach + 1)
    guesses = np.round(GATE * (1 + SLOPE * np.log(spread))).astype("f4")
    guesses[:2] = 0

    def guess(sizes: np.ndarray) -> np.ndarray:
        return np.where(settled, np.minimum(guesses[sizes], GATE), guesses[sizes])

    def summed(at_target: np.ndarray, at_control: np.ndarray) -> np.ndarray:
        return at_target.transpose(0, 2, 1).astype("f4") @ at_control.astype("f4")

    sizes, identity = np.count_nonzero(missing, 2), np.eye(len(prices), dtype=np.int8)
    now = guess(sizes)
    grows, shrinks = ((guess(sizes + change) - now)[..., None] for change in (1, -1))
    stray = (STRAY * prices).astype("f4")
    astray = np.where(home != identity, stray, 0)
    common = (now.sum(1) + astray.sum((1, 2)))[:, None, None]
    common = common + summed(missing != 0, np.where(missing == 0, grows, 0))
    ratings = np.repeat(common[:, None], modulus - 1, axis=1)
    for factor in range(1, modulus):
        for entry in range(1, modulus):
            taken = factor * entry % modulus
            astray_after = np.where((home - taken) % modulus != identity, stray, 0)
            ratings[:, factor - 1] += summed(home == entry, astray_after - astray)
            ratings[:, factor - 1] += summed(
                missing == entry, np.where(missing == taken, shrinks, 0)
            )
    return ratings
