"""Write H as a weighted sum of parities: products of signs, each of which depends on one variable.

With s = −1 if a qutrit is at level 2 and +1 otherwise, and likewise z for a qubit at level 1, the
term "4 if the qutrit is at 2 and the qubit at 1" is (1 − s)(1 − z) = 1 − s − z + s·z.

A parity is a tuple of (variable, mask). At first a mask is a set of levels, on which the sign
is −1. Once the variable is *opened*, it is a set of its qubits, whose Z's are multiplied.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product
from math import prod

import numpy as np
from scipy.linalg import hadamard

from evqlab.hardware.codes import Code

Parity = tuple[tuple[int, int], ...]
Parities = dict[Parity, float]
ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Table:
    """A term. Along each axis, every entry of `values` stands for the levels in one of `masks`."""

    variables: tuple[int, ...]
    masks: tuple[tuple[int, ...], ...]
    data: bytes
    """Unlike an array, this can be part of a cache's key."""

    @property
    def values(self) -> np.ndarray:
        return np.frombuffer(self.data).reshape([len(own) for own in self.masks])


def squeezed(
    variables: Sequence[int], values: np.ndarray, positions: Iterable[Sequence[int]]
) -> Table:
    """Join levels that a term treats alike, the largest class first. `positions` index its axes."""
    masks = []
    for axis, own in enumerate(positions):
        slices = [(part + 0.0).tobytes() for part in np.moveaxis(values, axis, 0)]
        classes: dict[bytes, int] = {}
        for level, position in enumerate(own):
            classes[slices[position]] = classes.get(slices[position], 0) | 1 << level
        order = sorted(classes, key=lambda key: -classes[key].bit_count())
        values = values.take([slices.index(key) for key in order], axis)
        masks.append(tuple(classes[key] for key in order))
    return Table(tuple(variables), tuple(masks), values.astype(float).tobytes())


def add(parities: Parities, parity: Parity, weight: float) -> None:
    """Add a weight, and forget a parity whose weights cancel."""
    total = parities.pop(parity, 0.0) + weight
    if abs(total) > ROUND_OFF * abs(weight):
        parities[parity] = total


def expanded(tables: Iterable[Table], nested: bool) -> Parities:
    """Write the sum of `tables` as parities.

    Each sign marks one class of levels or, if `nested`, a class and all that follow it.
    """
    parities: Parities = {}
    for table in tables:
        variables, masks, values = table.variables, table.masks, table.values
        # Under a huge offset, what looks like round-off may be all that the term does.
        floor, signs = min(ROUND_OFF / 10 * abs(values).max(), 1e-10 * np.ptp(values)), []
        for axis, own in enumerate(masks):
            rows = np.moveaxis(values, axis, 0)
            halves = (np.diff(rows, axis=0) if nested else rows[1:] - rows[0]) / 2
            values = np.moveaxis(np.concatenate([[rows[0] + halves.sum(0)], -halves]), 0, axis)
            signs.append([sum(own[k:]) if nested else own[k] for k in range(len(own))])
        for entry in np.argwhere(abs(values) > floor).tolist():
            parity = tuple((variables[axis], signs[axis][k]) for axis, k in enumerate(entry) if k)
            add(parities, parity, float(values[tuple(entry)]))
    return parities


def as_tables(parities: Parities, dims: Sequence[int]) -> list[Table]:
    """Make each parity a table again. The variables have `dims` levels."""
    tables = []
    for parity, weight in parities.items():
        masks = tuple(((1 << dims[v]) - 1 - mask, mask) for v, mask in parity)
        values = reduce(np.multiply.outer, [np.array([1.0, -1.0])] * len(parity), np.array(weight))
        tables.append(Table(tuple(v for v, _ in parity), masks, values.astype(float).tobytes()))
    return tables


def fibres(parities: Parities, variable: int) -> dict[Parity, dict[int, float]]:
    """Group the parities that hold `variable` by their other signs, and give each mask's weight."""
    found: dict[Parity, dict[int, float]] = {}
    for parity, weight in parities.items():
        if mask := dict(parity).get(variable):
            found.setdefault(tuple(p for p in parity if p[0] != variable), {})[mask] = weight
    return found


def joined(rest: Parity, variable: int, mask: int) -> Parity:
    """Multiply the parity `rest` by one more sign."""
    return tuple(sorted([*rest, (variable, mask)]))


def sparser(parities: Parities, codes: Sequence[Code], spare: int) -> Parities:
    """Rewrite the sum with fewer parities.

    A qutrit's three signs add up to 1, so one can go: level `spare`, or one that saves more.
    """
    parities = dict(parities)
    qutrits = sorted({v for parity in parities for v, _ in parity if codes[v].levels == 3})
    for variable in 2 * qutrits:
        for rest, weights in fibres(parities, variable).items():
            keys = [*(joined(rest, variable, 1 << level) for level in range(3)), rest]
            options = []
            for level in range(spare, spare + 3):
                shift = weights.get(1 << level % 3, 0.0)
                option = {key: parities[key] for key in keys if key in parities}
                for key in keys:
                    add(option, key, shift if key == rest else -shift)
                options.append(option)
            for key in keys:
                parities.pop(key, None)
            parities |= min(options, key=lambda option: sum(len(key) > 1 for key in option))
    return parities


def signs_of(mask: int, levels: int) -> np.ndarray:
    """List a variable's sign at each level: −1 on the levels in `mask`, and else 1."""
    return np.array([-1.0 if mask >> level & 1 else 1.0 for level in range(levels)])


def opened(parities: Parities, codes: Sequence[Code], variables: Collection[int]) -> Parities:
    """Return the same sum, with the signs of `variables` written in their qubits."""
    result: Parities = {}
    for parity, weight in parities.items():
        factors = [
            _in_bits(mask, codes[v].levels)
            if v in variables and not codes[v].is_one_hot
            else ((mask, 1.0),)
            for v, mask in parity
        ]
        for choice in product(*factors):
            key = tuple((v, mask) for (v, _), (mask, _) in zip(parity, choice, strict=True) if mask)
            add(result, key, weight * prod(share for _, share in choice))
    return result


@cache
def _in_bits(mask: int, levels: int) -> tuple[tuple[int, float], ...]:
    """Write a sign as products of Z's on a binary code, each with its share.

    Unused codes may take any value, so `levels` products always do, and often one.
    """
    products, wanted = hadamard(1 << (levels - 1).bit_length())[:levels], signs_of(mask, levels)
    overlaps = wanted @ products / levels
    shares = np.where(abs(overlaps) == 1, overlaps, 0)
    if not shares.any():
        shares = np.linalg.solve(products[:, :levels], wanted)
    return tuple((bits, float(x)) for bits, x in enumerate(shares) if abs(x) > 1e-9)
