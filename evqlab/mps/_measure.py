"""Read shots, probabilities and mean energies from a right-canonical chain.

Shots come from perfect sampling (Ferris and Vidal, 2012). All that lies right of a bond is
orthonormal, so a site's probabilities need only the sites already drawn:

    P(s1, s2, s3) = P(s1) · P(s2 | s1) · P(s3 | s1, s2)
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from evqlab.mps._compress import Chain
from evqlab.mps._operators import apply_phases, block_size, block_states
from evqlab.mps._tables import ChainTables

SiteMoves: TypeAlias = Mapping[Hashable, Sequence[tuple[np.ndarray, Hashable]]]
"""One site of a set of schedules: from each node, which states lead to which next node."""

BATCH_AMPLITUDES = 2**20
TILT = 1e-4


def draw(chain: Chain, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Draw independent shots: a state for each site, given those to its left."""
    widest = max(sum(block[0].size for block in site.values()) for site in chain)
    batch = max(1, BATCH_AMPLITUDES // widest)
    counts = [min(batch, shots - first) for first in range(0, shots, batch)]
    return np.concatenate([_draw(chain, rng.random((count, len(chain)))) for count in counts])


def _draw(chain: Chain, dice: np.ndarray) -> np.ndarray:
    picks = np.empty(dice.shape, int)
    groups = {0: (np.arange(len(dice)), np.ones((len(dice), 1), complex))}
    for n, site in enumerate(chain):
        size, arrivals = block_size(site), defaultdict(list)
        for left, (shots, vectors) in groups.items():
            rights = sorted(right for sector, right in site if sector == left)
            amplitudes = [np.tensordot(vectors, site[left, right], 1) for right in rights]
            probabilities = np.hstack([(a.real**2 + a.imag**2).sum(axis=2) for a in amplitudes])
            below = probabilities.cumsum(axis=1)
            drawn = (below[:, :-1] <= dice[shots, n, None] * below[:, -1:]).sum(axis=1)
            for place, right in enumerate(rights):
                if len(rows := np.flatnonzero(drawn // size == place)):
                    states, norms = (
                        drawn[rows] % size,
                        np.sqrt(probabilities[rows, drawn[rows], None]),
                    )
                    picks[shots[rows], n] = block_states(left, right, size).start + states
                    arrivals[right].append((shots[rows], amplitudes[place][rows, states] / norms))
        groups = {
            right: (
                np.concatenate([s for s, _ in arrived]),
                np.concatenate([v for _, v in arrived]),
            )
            for right, arrived in arrivals.items()
        }
    return picks


def probabilities_by_end(
    chain: Chain, starts: Iterable[Hashable], moves: Iterable[SiteMoves]
) -> dict[Hashable, float]:
    """Sum the probabilities of all paths through `moves`, for each node at which some path ends."""
    densities = {(node, 0): np.ones((1, 1), complex) for node in starts}
    for site, site_moves in zip(chain, moves, strict=True):
        following: dict[tuple[Hashable, int], np.ndarray] = {}
        for (node, sector), density in densities.items():
            for (left, right), block in site.items():
                if left != sector:
                    continue
                place = block_states(left, right, block.shape[1])
                for states, target in site_moves[node]:
                    inside = states[(place.start <= states) & (states < place.stop)]
                    if len(inside):
                        added, _ = _carried(density, block[:, inside - place.start])
                        following[target, right] = following.get((target, right), 0) + added
        densities = following
    return {node: float(density.real.item()) for (node, _), density in densities.items()}


def _carried(density: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Carry a bond's `density` over a `block`. Also return its states' probabilities."""
    weighted, width = (density @ block.reshape(len(block), -1)), block.shape[2]
    probabilities = (block.conj() * weighted.reshape(block.shape)).real.sum(axis=(0, 2))
    return block.reshape(-1, width).conj().T @ weighted.reshape(-1, width), probabilities


def mean_energy(chain: Chain, tables: ChainTables, alpha: float) -> float:
    """Compute the mean of cost + `alpha` · violation exactly, without shots."""
    total, densities = 0.0, {0: np.ones((1, 1), complex)}
    for site, amounts in zip(chain, tables.sites, strict=True):
        following: dict[int, np.ndarray] = {}
        for (left, right), block in site.items():
            if left in densities:
                added, probabilities = _carried(densities[left], block)
                following[right] = following.get(right, 0) + added
                total += (
                    probabilities
                    @ amounts.energy(alpha)[block_states(left, right, len(probabilities))]
                )
        densities = following
    for link in tables.links:
        energies = link.amounts.energy(alpha)
        moves = (_adding(steps, len(energies)) for steps in tables.steps_of(link))
        for end, probability in probabilities_by_end(chain, [0], moves).items():
            total += probability * energies[end]  # type: ignore[call-overload]
    return float(total)


def mean_feasible_cost(chain: Chain, tables: ChainTables) -> float:
    """Compute the mean cost of the feasible shots. It is NaN with none, or if the grid can bind.

    With Z(ε) the sum of probability · exp(ε · cost) over them, it is the slope of log Z at 0.
    """
    if tables.loads:
        return math.nan
    masks, fine = range(2 ** len(tables.instance.trips)), tables.instance.unserved_cost
    moves: list[SiteMoves] = []
    for site in tables.sites:
        by_mask = (site.violation == 0).reshape(len(masks), -1)
        states = [
            mask * len(feasible) + np.flatnonzero(feasible) for mask, feasible in enumerate(by_mask)
        ]
        moves.append({k: [(states[m], k | m) for m in masks if not k & m] for k in masks})

    def tilted(tilt: float) -> float:
        weighted = apply_phases(chain, [np.exp(tilt * site.cost / 2) for site in tables.sites])
        ends = probabilities_by_end(weighted, [0], moves)
        fines = {taken: fine * (masks[-1] ^ taken).bit_count() for taken in masks}
        return sum(ends.get(taken, 0) * math.exp(tilt * fines[taken]) for taken in masks)

    tilt = TILT / (max(fine, *(abs(site.cost).max() for site in tables.sites)) or 1)
    above, below = tilted(tilt), tilted(-tilt)
    return math.log(above / below) / (2 * tilt) if min(above, below) > 0 else math.nan


def _adding(steps: np.ndarray, totals: int) -> SiteMoves:
    """Let the nodes be the running totals of `steps`."""
    groups = [(np.flatnonzero(steps == step), step) for step in sorted(set(steps.tolist()))]
    return {total: [(states, total + step) for states, step in groups] for total in range(totals)}
