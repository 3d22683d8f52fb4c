"""Circuits of the light-shift gate, which adds a phase where the levels of two sites differ.

It is the native gate of the ion trap of Hrmo and others (2023). With the levels of each site
relabelled around it, it gives a phase to any *matching*: pairs of levels, one from each site, that
use every level of the narrower site and no level twice. So "equal?" is one gate, and any other
table is a sum of matchings, but for what depends on one site alone:

    5 2 0       1 0 0       0 1 0
    0 5 2 = 5 · 0 1 0 + 2 · 0 0 1
    2 0 5       0 0 1       1 0 0
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from evqlab.hardware._circuit.subcircuit import Subcircuit
from evqlab.hardware._synthesis.parts import Dims, OnPair, Part, matched, with_leftovers
from evqlab.hardware.codes import HADAMARD, Differ, Exchange, OneSite, PairPhase

Matching = tuple[np.ndarray, np.ndarray, float]
"""The levels of the first site, their partners on the second, and a weight."""
ONE_LEVEL_PRICE = 4
"""The gates that it takes to act on a target if a wide control is at one given level."""


def by_matchings(sites: Sequence[int], table: np.ndarray, most: int) -> Subcircuit | None:
    """Compile a `table` on two `sites` to at most `most` gates, if that can be done."""
    matchings = matchings_of(table, most)
    if matchings is None:
        return None
    dims = dict(zip(sites, table.shape, strict=True))
    gates, rest = list[Part](), table.copy()
    for rows, columns, weight in matchings:
        gate = PairPhase(sites[0], sites[1], -weight)
        gates += matched(gate, dims, rows.tolist(), columns.tolist())
        rest[rows, columns] -= weight
    return with_leftovers(gates, sites, rest)


def matchings_of(table: np.ndarray, most: int) -> list[Matching] | None:
    """Write `table` as a sum of matchings, apart from what depends on one site alone.

    This is orthogonal matching pursuit (Pati, Rezaiifar and Krishnaprasad, 1993): the matching that
    fits the remainder best is added, and all weights are fitted anew, until no remainder is left.
    The result is None if `most` matchings are not enough.

    >>> [round(weight, 9) for *_, weight in matchings_of(5 * np.eye(4), 9)]
    [5.0]
    """
    wanted = rest = centred(table)
    scale = abs(wanted).max()
    found: list[tuple[np.ndarray, np.ndarray]] = []
    basis, weights = [], np.zeros(0)
    while abs(rest).max() > max(1e-13 * scale, 2e-15 * abs(table).max()):
        if len(found) == most:
            return None
        rounded = np.round(rest / abs(rest).max(), 6)  # Ties then break alike on every processor.
        extremes = [linear_sum_assignment(rounded, maximize) for maximize in (True, False)]
        found.append(max(extremes, key=lambda entries: round(abs(rounded[entries].sum()), 4)))
        matching = np.zeros(table.shape)
        matching[found[-1]] = 1
        basis.append(centred(matching).ravel())
        weights = np.linalg.lstsq(np.transpose(basis), wanted.ravel())[0]
        rest = centred(wanted - (weights @ basis).reshape(table.shape))
    weighted = zip(found, weights.tolist(), strict=True)
    return [(*entries, weight) for entries, weight in weighted if abs(weight) > 1e-13 * scale]


def centred(table: np.ndarray) -> np.ndarray:
    """Take from a table on two sites all that depends on one site alone."""
    table = table - table.mean(0)
    return table - table.mean(1, keepdims=True)


def completed(gate: Differ, order: Sequence[int], wanted: np.ndarray) -> list[Part]:
    """Add one-site phases to `gate`, whose first site is read in `order`, to give `wanted`."""
    dims = dict(zip(gate.sites, wanted.shape, strict=True))
    lacking = wanted / gate.phases(wanted.shape)[np.argsort(order)]
    on_first = OneSite(gate.first, np.diag(lacking[:, 0] / lacking[0, 0]))
    on_second = OneSite(gate.second, np.diag(lacking[0]))
    return [*matched(gate, dims, order, ()), on_first, on_second]


def rotate_if(
    where: Exchange, gate_type: type[Differ | PairPhase], amount: float, dims: Dims
) -> list[Part]:
    """Give the target's pair of levels the angles or energies ±`amount`, at one control level.

    The gate cannot ask about one level of a wide control, only about two. So a rotation, which asks
    about our level and a second, is done and undone. In between, a flip asks about our level and a
    third. Only at our level do both happen, and there the two rotations add up.
    """
    control, target, level, pair = where
    second, third = [other for other in range(3) if other != level][:2]
    hadamard = hadamard_on(target, pair, dims)
    sign = matched(Differ(control, target, np.pi), dims, (level, third), pair)
    flip = [hadamard, *sign, hadamard]
    do = matched(gate_type(control, target, -amount), dims, (level, second), pair)
    undo = matched(gate_type(control, target, amount), dims, (level, second), pair)
    return [*do, *flip, *undo, *flip]


def hadamard_on(site: int, pair: Sequence[int], dims: Dims) -> OnPair:
    """Apply a Hadamard gate to a `pair` of a site's levels."""
    return OnPair(site, dims[site], tuple(pair), HADAMARD)
