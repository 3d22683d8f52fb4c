"""What a circuit does to a chain: its start, and each kind of operator.

Those that link vehicles are matrix product operators (Schollwöck, 2011), of two kinds.

A phase that depends on a total, such as a step's load, carries the running total on the bond:

    0 ─[van 1 adds 1]─ 1 ─[van 2 adds 0]─ 1 ─[van 3 adds 1]─ 2 ─ times phases[2]

A trip's qudit is a one-hot code over the vehicles and one more site for "unserved". Its mixer hands
the trip along the chain, and the complete mixer thereby doubles the bond.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import numpy as np

from evq.quantum.memory import check_bytes
from evqlab.mps._compress import WIDENING, Chain, Site, Transition, Truncation, compressed, safe_svd

ALL = slice(None)
RANK_ROUND_OFF = 1e-13
WIDE_MIXER = 'mixer (on a trip of many vehicles, only "complete" with β2 = 0 is cheap)'

Weights = dict[tuple[int, int, int, int], np.ndarray]
"""One site of a trip's mixer. The key says whether the trip is taken left of the site, before and
after mixing, and then the same with the site included. The value links the mixer's own bonds."""


def block_size(site: Site) -> int:
    """Count the states in each block of `site`."""
    return next(iter(site.values())).shape[1]


def block_states(left: int, right: int, size: int) -> slice:
    """Locate a block's states in the site's tables. Its sectors differ by the trips it takes."""
    first = (left ^ right) * size
    return slice(first, first + size)


def product_start(states: Sequence[np.ndarray]) -> Chain:
    """Build the chain in which each site has its own state."""
    return [{(0, 0): state.astype(complex).reshape(1, -1, 1)} for state in states]


def one_hot_start(
    states: Sequence[np.ndarray], trips: Sequence[np.ndarray], truncation: Truncation
) -> Chain:
    """Build the chain in which site n takes trip i with the amplitude `trips[i][n]`."""
    everything = 2 ** len(trips) - 1
    # What is left of each trip's state from site n on. Dividing by it makes the chain canonical.
    tails = [np.sqrt(np.r_[np.cumsum(abs(trip[::-1]) ** 2)[::-1], 0]) for trip in trips]

    def transitions(n: int) -> Iterator[Transition]:
        ways = []
        for i, (trip, tail) in enumerate(zip(trips, tails, strict=True)):
            bit, rest = 1 << len(trips) - 1 - i, tail[n] or 1.0
            ways.append([(bit, bit, 1), (0, bit, trip[n] / rest), (0, 0, tail[n + 1] / rest)])
        for way in product(*ways):
            left, right, amplitudes = zip((0, 0, 1 + 0j), *way, strict=True)
            if amplitude := math.prod(amplitudes):
                tensor = (amplitude * states[n]).reshape(1, -1, 1)
                yield Transition(sum(left), sum(right), 0, ALL, tensor)

    sites = (list(transitions(n)) for n in range(len(states)))
    return compressed(sites, [len(state) for state in states], {(everything, 0): 1}, truncation)


def apply_phases(chain: Chain, phases: Sequence[np.ndarray]) -> Chain:
    """Multiply each state of each site by its entry in that site's `phases`."""
    return [
        {
            sectors: block * site_phases[block_states(*sectors, block.shape[1]), None]
            for sectors, block in site.items()
        }
        for site, site_phases in zip(chain, phases, strict=True)
    ]


def apply_local(chain: Chain, unitaries: Sequence[Sequence[np.ndarray]]) -> Chain:
    """Apply to each site the Kronecker product of its `unitaries`."""

    def turned(block: np.ndarray, factors: Sequence[np.ndarray]) -> np.ndarray:
        shape, before = block.shape, len(block)
        for factor in factors:
            block = factor @ block.reshape(before, len(factor), -1)
            before *= len(factor)
        return block.reshape(shape)

    return [
        {sectors: turned(block, factors) for sectors, block in site.items()}
        for site, factors in zip(chain, unitaries, strict=True)
    ]


def apply_total(
    chain: Chain, steps: Sequence[np.ndarray], phases: np.ndarray, truncation: Truncation
) -> Chain:
    """Multiply by `phases[total]`, to which each site's state adds its entry in `steps`."""

    def transitions(site: Site, site_steps: np.ndarray) -> Iterator[Transition]:
        for (left, right), block in site.items():
            added = site_steps[block_states(left, right, block.shape[1])]
            for step in sorted(set(added.tolist())):
                states = np.flatnonzero(added == step)
                yield Transition(left, right, step, states, block.take(states, axis=1))

    _, last = next(iter(chain[-1]))
    ends = {(last, total): phase for total, phase in enumerate(phases)}
    sites = (
        list(transitions(site, site_steps)) for site, site_steps in zip(chain, steps, strict=True)
    )
    return compressed(sites, list(map(block_size, chain)), ends, truncation)


def trip_weights(unitary: np.ndarray, taken_bytes: float = 0) -> list[Weights]:
    """Write a `unitary` on one trip's qudit as an operator along the chain.

    Its entry [m, n] hands the trip from site n to site m, which crosses the bonds between them.
    It is refused as soon as it would not fit in memory beside the `taken_bytes`.
    """
    weights, both_ways = [], (_crossings(matrix, taken_bytes) for matrix in (unitary, unitary.T))
    for n, (rightwards, leftwards) in enumerate(zip(*both_ways, strict=True)):
        one = np.ones((1, 1))
        site_weights = {(0, 0, 0, 0): one, (1, 1, 1, 1): one, (0, 0, 1, 1): unitary[n, n] * one}
        for taken, (leave, cross, arrive) in (((1, 0), rightwards), ((0, 1), leftwards)):
            site_weights |= {(0, 0, *taken): leave, (*taken, *taken): cross, (*taken, 1, 1): arrive}
        weights.append({key: matrix for key, matrix in site_weights.items() if matrix.size})
    return weights


def _crossings(matrix: np.ndarray, taken_bytes: float) -> list[tuple[np.ndarray, ...]]:
    """Factor each entry [m, n] below the diagonal as leave[n] · cross[n + 1] ⋯ arrive[m].

    The factors are as wide as the rank of a corner of `matrix`, which is 1 for the complete mixer.
    """
    factors: list[tuple[np.ndarray, ...]] = []
    corner = np.zeros((0, len(matrix)), complex)
    for n in reversed(range(len(matrix))):
        leave = corner[None, :, n].copy()  # A view would keep the whole corner alive.
        vectors, values, rest = safe_svd(np.vstack([matrix[n, :n], corner[:, :n]]))
        rank = np.count_nonzero(values > RANK_ROUND_OFF)
        factors.append((leave, vectors[1:, :rank].T, vectors[:1, :rank].T))
        corner = values[:rank, None] * rest[:rank]
        taken_bytes += 2 * vectors.nbytes  # The other direction takes as much.
        if rank > 1:
            check_bytes(WIDE_MIXER, taken_bytes)
    return factors[::-1]


def apply_trip_mixers(
    chain: Chain, trips: int, unitary: np.ndarray, truncation: Truncation, taken_bytes: float = 0
) -> Chain:
    """Apply `unitary` to the qudit of each of the `trips`.

    `taken_bytes` is what the run needs with an operator of rank 1. The rank is known only here.
    """
    weights, sizes = trip_weights(unitary, taken_bytes), list(map(block_size, chain))
    # An operator of rank 1 doubles the bonds, so there is room for two before they must be cut.
    is_narrow = all(
        matrix.size == 1 for site_weights in weights for matrix in site_weights.values()
    )
    together = 2 if is_narrow else 1
    for first in range(0, trips, together):
        if not is_narrow:
            check_bytes(WIDE_MIXER, taken_bytes + _widened_bytes(chain, weights, truncation.bond))
        widened: Iterable[Site] = chain
        for place in range(first, min(first + together, trips)):
            widened = _mixed(widened, 1 << place, weights)
        sites = (
            [Transition(*key, 0, ALL, block) for key, block in site.items()] for site in widened
        )
        chain = compressed(sites, sizes, {(2**trips - 1, 0): 1}, truncation)
    return chain


def _widened_bytes(chain: Chain, weights: Sequence[Weights], bond: int) -> int:
    """Bound the memory of one trip's `weights`, and of the sweeps that apply them to `chain`."""
    held, passing, left = 0, 0, 1
    for site, site_weights in zip(chain, weights, strict=True):
        width = sum({right: block.shape[2] for (_, right), block in site.items()}.values())
        rank = max(matrix.shape[1] for matrix in site_weights.values())
        right, size = width * (1 + rank), block_size(site)
        held += sum(matrix.size for matrix in site_weights.values())
        held += min(left, WIDENING * bond) * (size * right + left)
        passing = max(passing, 4 * left * size * right + 6 * right**2)
        left = right
    return 16 * (held + passing)


def _mixed(sites: Iterable[Site], bit: int, weights: Sequence[Weights]) -> Iterator[Site]:
    """Apply the `weights` to the trip that has this `bit` in the sectors, and cut nothing."""
    places, widths = {(0, 0): slice(0, 1)}, {0: 1}
    for site, site_weights in zip(sites, weights, strict=True):
        # A widened sector has two parts: that in which the trip was on this side before mixing
        # too, and that in which it crosses the bond. `places` finds a part by (before, after).
        parts, new_places, new_widths = [], {}, defaultdict[int, int](int)
        for (left, right), block in site.items():
            was = bool(left & bit), bool(right & bit)
            for left_bit, right_bit in ((0, 0), (0, bit), (bit, bit)):
                new_left, new_right = left & ~bit | left_bit, right & ~bit | right_bit
                matrix = site_weights.get((was[0], bool(left_bit), was[1], bool(right_bit)))
                if matrix is None or (left, new_left) not in places:
                    continue
                part = _linked(matrix, block)
                if (right, new_right) not in new_places:
                    first = new_widths[new_right]
                    new_widths[new_right] += part.shape[2]
                    new_places[right, new_right] = slice(first, new_widths[new_right])
                rows, columns = places[left, new_left], new_places[right, new_right]
                parts.append((new_left, new_right, rows, columns, part))
        tensors: Site = {}
        for left, right, rows, columns, part in parts:
            if (left, right) not in tensors:
                shape = (widths[left], part.shape[1], new_widths[right])
                tensors[left, right] = np.zeros(shape, complex)
            tensors[left, right][rows, :, columns] = part
        yield tensors
        places, widths = new_places, new_widths


def _linked(matrix: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Join the bonds of an operator's `matrix` to those of a `block`."""
    if matrix.size == 1:
        return matrix.item() * block
    return np.kron(matrix[:, None, :], block)
