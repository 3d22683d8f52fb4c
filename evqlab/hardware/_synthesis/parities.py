"""Write H as a phase polynomial: a weighted sum of parities, which are products of signs.

On qubits this is the Walsh transform, and a parity is a product of Z's (Welch, Greenbaum, Mostame
and Aspuru-Guzik, 2014). Here a sign may also ask a qudit about a set of its levels. With s = −1 if
a qutrit is at level 2 and +1 otherwise, and likewise z for a qubit at level 1, the term "4 if the
qutrit is at 2 and the qubit at 1" is (1 − s)(1 − z) = 1 − s − z + s·z:

>>> term = squeezed([0, 1], np.array([[0, 0], [0, 0], [0, 4]]), [range(3), range(2)])
>>> expanded([term], nested=False)
{(): 1.0, ((1, 2),): -1.0, ((0, 4),): -1.0, ((0, 4), (1, 2)): 1.0}

A parity is a tuple of (variable, mask), and a mask is a set, written as the bits of an integer. At
first it is the set of levels on which the sign is −1: above, 4 = 0b100 is level 2. Once the
variable is *opened*, it is a set of the variable's qubits, whose Z's are multiplied.

Levels that a term treats alike share a sign, so a trip's qudit is only asked whether it names this
vehicle. Equal parities of different terms are added.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from itertools import product
from math import prod
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import hadamard

from evqlab.hardware.codes import Code

Parity = tuple[tuple[int, int], ...]
Parities = dict[Parity, float]
"""A phase polynomial: the weight of each parity."""
Key = TypeVar("Key")
ROUND_OFF = 1e-13
MOST_REMEMBERED_BYTES = 2048
"""The weights of a table up to this size are kept, since many tables differ only in their masks."""


@dataclass(frozen=True)
class Table:
    """A term, with the levels that it treats alike joined into classes.

    Attributes:
        variables: The variable of each axis.
        masks: For each axis, the set of levels that each of its entries stands for.
        data: The bytes of `values`. Unlike an array, they can be part of a cache's key.
    """

    variables: tuple[int, ...]
    masks: tuple[tuple[int, ...], ...]
    data: bytes

    @property
    def values(self) -> np.ndarray:
        """The energies, with an axis for each variable and an entry for each class."""
        return np.frombuffer(self.data).reshape([len(classes) for classes in self.masks])


def squeezed(
    variables: Sequence[int], values: np.ndarray, positions: Iterable[Sequence[int]]
) -> Table:
    """Join the levels that a term treats alike.

    Args:
        variables: The variable of each axis.
        values: The term's energies.
        positions: For each axis, the entry that each level reads.

    Returns:
        The term, with the largest class of levels first on each axis.
    """
    masks = []
    for axis, entry_of_level in enumerate(positions):
        # Adding 0.0 turns −0.0 into 0.0, so that equal slices have equal bytes.
        slices = [(part + 0.0).tobytes() for part in np.moveaxis(values, axis, 0)]
        levels_with: dict[bytes, int] = defaultdict(int)
        for level, entry in enumerate(entry_of_level):
            levels_with[slices[entry]] |= 1 << level
        largest_first = sorted(levels_with, key=lambda key: -levels_with[key].bit_count())
        values = values.take([slices.index(key) for key in largest_first], axis)
        masks.append(tuple(levels_with[key] for key in largest_first))
    return Table(tuple(variables), tuple(masks), values.astype(float).tobytes())


def add(parities: dict[Key, float], parity: Key, weight: float) -> None:
    """Add a weight in place, and forget a parity whose weights cancel."""
    total = parities.pop(parity, 0.0) + weight
    if abs(total) > ROUND_OFF * abs(weight):
        parities[parity] = total


def expanded(tables: Iterable[Table], nested: bool) -> Parities:
    """Write a sum of tables as a phase polynomial.

    Args:
        tables: The terms.
        nested: Whether a sign marks a class of levels and all that follow it, as suits a term that
            grows with the level. Otherwise it marks that class alone.

    Returns:
        The weight of each parity that is not 0.
    """
    parities: Parities = {}
    for table in tables:
        signs = []
        for variable, classes in zip(table.variables, table.masks, strict=True):
            masks = [sum(classes[k:]) for k in range(len(classes))] if nested else classes
            signs.append([(variable, mask) for mask in masks])
        weights_of = _remembered_weights if len(table.data) <= MOST_REMEMBERED_BYTES else _weights
        for entry, weight in weights_of(table.data, tuple(map(len, signs)), nested):
            parity = tuple(of_axis[k] for of_axis, k in zip(signs, entry, strict=True) if k)
            add(parities, parity, weight)
    return parities


def _weights(data: bytes, shape: tuple[int, ...], nested: bool) -> list[tuple[list[int], float]]:
    """List a table's weights that are not 0, each after the sign that it takes on each axis."""
    weights = np.frombuffer(data).reshape(shape)
    # Under a huge offset, what looks like round-off may be all that the term does.
    floor = min(ROUND_OFF / 10 * abs(weights).max(), 1e-10 * np.ptp(weights))
    for axis in range(len(shape)):
        weights = _transformed(weights, axis, nested)
    is_kept = abs(weights) > floor
    return list(zip(np.argwhere(is_kept).tolist(), weights[is_kept].tolist(), strict=True))


_remembered_weights = lru_cache(maxsize=1024)(_weights)


def _transformed(values: np.ndarray, axis: int, nested: bool) -> np.ndarray:
    """Along one axis, turn energies into weights: the constant's first, and then each sign's."""
    slices = np.moveaxis(values, axis, 0)
    rises = np.diff(slices, axis=0) if nested else slices[1:] - slices[0]
    halves = rises / 2  # A rise counts where its sign is −1, which is (1 − sign) / 2.
    constant = slices[0] + halves.sum(0)
    return np.moveaxis(np.concatenate([[constant], -halves]), 0, axis)


def as_tables(parities: Parities, dims: Sequence[int]) -> list[Table]:
    """Make each parity a table again. The variables have `dims` levels."""
    tables, sign = [], np.array([1.0, -1.0])
    for parity, weight in parities.items():
        masks = tuple(((1 << dims[v]) - 1 - mask, mask) for v, mask in parity)
        values = reduce(np.multiply.outer, [sign] * len(parity), np.array(weight))
        tables.append(Table(tuple(v for v, _ in parity), masks, values.astype(float).tobytes()))
    return tables


def by_support(terms: Mapping[Parity, Any]) -> dict[frozenset[int], dict[Parity, Any]]:
    """Group parities by their sets of variables. A set that lies within a larger one joins it."""
    groups: dict[frozenset[int], dict[Parity, Any]] = {}
    supports_with: dict[int, list[frozenset[int]]] = defaultdict(list)
    host_of: dict[tuple[int, ...], frozenset[int]] = {}
    for parity in sorted(filter(None, terms), key=len, reverse=True):
        variables = tuple(dict(parity))
        if variables not in host_of:
            host_of[variables] = _first_superset(frozenset(variables), supports_with[variables[0]])
        support = host_of[variables]
        if support not in groups:
            groups[support] = {}
            for variable in support:
                supports_with[variable].append(support)
        groups[support][parity] = terms[parity]
    return groups


def _first_superset(support: frozenset[int], largest_first: list[frozenset[int]]) -> frozenset[int]:
    for other in largest_first:
        if len(other) <= len(support):
            break
        if support < other:
            return other
    return support


def fibres(parities: Parities, variable: int) -> dict[Parity, dict[int, float]]:
    """Group the parities that hold `variable` by their other signs, and give each mask's weight."""
    found: dict[Parity, dict[int, float]] = {}
    for parity, weight in parities.items():
        mask = dict(parity).get(variable)
        if mask:
            others = tuple(sign for sign in parity if sign[0] != variable)
            found.setdefault(others, {})[mask] = weight
    return found


def joined(rest: Parity, variable: int, mask: int) -> Parity:
    """Multiply the parity `rest` by one more sign."""
    return tuple(sorted([*rest, (variable, mask)]))


def sparser(parities: Parities, codes: Sequence[Code], spare: int) -> Parities:
    """Rewrite a sum with fewer parities. A qutrit's three signs add up to 1, so one can go.

    Args:
        parities: The sum.
        codes: The code of each variable.
        spare: The level whose sign goes, unless another saves more.

    Returns:
        The same energies as another sum.
    """
    parities = dict(parities)
    qutrits = sorted({v for parity in parities for v, _ in parity if codes[v].levels == 3})
    for variable in [*qutrits, *qutrits]:  # A change on one qutrit may open one on an earlier.
        for others in fibres(parities, variable):
            keys = [*(joined(others, variable, 1 << level) for level in range(3)), others]
            before = [(k, parities.pop(key)) for k, key in enumerate(keys) if key in parities]
            for k, weight in _sparsest(tuple(before), len(others), spare):
                parities[keys[k]] = weight
    return parities


@lru_cache(maxsize=4096)
def _sparsest(
    weights: tuple[tuple[int, float], ...], other_signs: int, spare: int
) -> tuple[tuple[int, float], ...]:
    """Rewrite the `weights` of a qutrit's signs 0 to 2 and of none (3), times some other signs."""
    variables = [other_signs + 1] * 3 + [other_signs]
    options = []
    for level in range(spare, spare + 3):
        option = dict(weights)
        weight = option.get(level % 3, 0.0)
        for sign in range(3):
            add(option, sign, -weight)
        add(option, 3, weight)
        options.append(option)
    return tuple(min(options, key=lambda option: sum(variables[k] > 1 for k in option)).items())


def shared_count(parities: Parities) -> int:
    """Count the parities on several variables. Each takes about one two-site gate."""
    return sum(len(parity) > 1 for parity in parities)


@lru_cache(maxsize=1024)
def signs_of(mask: int, levels: int) -> np.ndarray:
    """List a variable's sign at each level: −1 on the levels in `mask`, and else 1."""
    signs = np.array([-1.0 if mask >> level & 1 else 1.0 for level in range(levels)])
    signs.flags.writeable = False
    return signs


def opened(parities: Parities, codes: Sequence[Code], variables: Collection[int]) -> Parities:
    """Return the same sum, with the signs of `variables` written as Z's of their qubits."""

    @cache
    def shares_of(variable: int, mask: int) -> tuple[tuple[int, float], ...]:
        # In the one-hot code, a set of levels is already a set of qubits.
        if variable not in variables or codes[variable].is_one_hot:
            return ((mask, 1.0),)
        return _walsh_shares(mask, codes[variable].levels)

    result: Parities = {}
    for parity, weight in parities.items():
        for choice in product(*(shares_of(*sign) for sign in parity)):
            signs = zip(parity, choice, strict=True)
            on_qubits = tuple((v, qubits) for (v, _), (qubits, _) in signs if qubits)
            add(result, on_qubits, weight * prod(share for _, share in choice))
    return result


@cache
def _walsh_shares(mask: int, levels: int) -> tuple[tuple[int, float], ...]:
    """Write a sign as products of Z's on a binary code: each set of qubits, with its share.

    Unused codes may take any value, so `levels` products always do, and often one.
    """
    products = hadamard(1 << (levels - 1).bit_length())[:levels]
    wanted = signs_of(mask, levels)
    overlaps = wanted @ products / levels
    shares = np.where(abs(overlaps) == 1, overlaps, 0)
    if not shares.any():
        shares = np.linalg.solve(products[:, :levels], wanted)
    return tuple((qubits, float(x)) for qubits, x in enumerate(shares) if abs(x) > 1e-9)
