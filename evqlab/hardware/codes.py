"""How a variable sits on the hardware, and the kinds of gate that act on it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from evq.errors import one_of
from evq.values import same

HARDWARE = ("qudit", "binary", "one_hot")
ALL_HARDWARE = (*HARDWARE, "qutrit_one_hot", "binary_one_hot")
"""The last two put variables of four levels or more in the one-hot code, and the others not."""
HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


class OneSite(NamedTuple):
    """Any unitary on one site."""

    site: int
    matrix: np.ndarray

    @property
    def sites(self) -> tuple[int, ...]:
        return (self.site,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OneSite) and same(tuple(self), tuple(other))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((self.site, *self.matrix[0].tolist()))


class Exchange(NamedTuple):
    """If `control` is at `level`, swap a `pair` of the target's levels. By default, a CNOT."""

    control: int
    target: int
    level: int = 1
    pair: tuple[int, int] = (0, 1)

    @property
    def sites(self) -> tuple[int, ...]:
        return (self.control, self.target)


class Differ(NamedTuple):
    """The native gate: the phase exp(i·`angle`) where the levels of two sites differ.

    Levels are compared by their numbers, so a level that only the wider site has differs from all.
    """

    first: int
    second: int
    angle: float

    @property
    def sites(self) -> tuple[int, ...]:
        return (self.first, self.second)

    def phases(self, dims: Sequence[int]) -> np.ndarray:
        """Return the gate's diagonal as a table, given the `dims` of its two sites."""
        return np.exp(1j * self.angle * (1 - np.eye(dims[0], dims[1])))


class Product(NamedTuple):
    """The phase exp(i·`angle`·a·b) where the two sites are at the levels a and b.

    It is exp(iθ·Lz⊗Lz) up to one-site phases. A cz is this gate with the angle ±2π/d, where the
    wider site has d levels.
    """

    first: int
    second: int
    angle: float

    @property
    def sites(self) -> tuple[int, ...]:
        return (self.first, self.second)

    def phases(self, dims: Sequence[int]) -> np.ndarray:
        """Return the gate's diagonal as a table, given the `dims` of its two sites."""
        return np.exp(1j * self.angle * np.outer(range(dims[0]), range(dims[1])))


class PairPhase(NamedTuple):
    """exp(−iγ·`energy`) where the levels of two sites differ: a `Differ` that waits for its γ."""

    first: int
    second: int
    energy: float

    def at(self, gamma: float) -> Differ:
        return Differ(self.first, self.second, float(-gamma * self.energy))


Gate = OneSite | Exchange | Differ | Product
TWO_SITE = (Exchange, Differ, Product, PairPhase)
"""The first two fields of each are its sites."""


class Code(NamedTuple):
    """One variable on `sites` with `dims`. Level a is their joint state `words[a]`, in C order."""

    sites: tuple[int, ...]
    dims: tuple[int, ...]
    words: tuple[int, ...]

    @property
    def levels(self) -> int:
        return len(self.words)

    @property
    def is_one_hot(self) -> bool:
        return len(self.sites) == self.levels > 1


def codes_of(dims: Sequence[int], hardware: str) -> tuple[Code, ...]:
    """Lay out variables with `dims` levels, one after another.

    >>> codes_of([2, 3], "one_hot")[1]
    Code(sites=(1, 2, 3), dims=(2, 2, 2), words=(1, 2, 4))
    """
    one_of("hardware", hardware, ALL_HARDWARE)
    codes, first = [], 0
    for d in dims:
        kind = hardware
        if hardware not in HARDWARE:
            narrow = "qudit" if hardware == "qutrit_one_hot" else "binary"
            kind = "one_hot" if d > 3 else narrow
        if kind == "one_hot" and d != 2:
            own, words = (2,) * d, tuple(1 << level for level in range(d))
        else:
            own, words = (d,) if kind == "qudit" else (2,) * (d - 1).bit_length(), (*range(d),)
        codes.append(Code(tuple(range(first, first + len(own))), own, words))
        first += len(own)
    return tuple(codes)


def swap_matrix(d: int, pair: tuple[int, int]) -> np.ndarray:
    """Return the d × d matrix that exchanges two levels."""
    matrix = np.eye(d)
    matrix[list(pair)] = matrix[list(pair[::-1])]
    return matrix


def merged(gates: Iterable[Gate]) -> tuple[Gate, ...]:
    """Return the same circuit, with neighbouring one-site gates multiplied into one."""
    done: list[Gate] = []
    waiting: dict[int, np.ndarray] = {}
    for gate in gates:
        if isinstance(gate, OneSite):
            earlier = waiting.get(gate.site)
            waiting[gate.site] = gate.matrix if earlier is None else gate.matrix @ earlier
        else:
            done += [OneSite(site, waiting.pop(site)) for site in gate.sites if site in waiting]
            done.append(gate)
    return (*done, *(OneSite(*item) for item in waiting.items()))


def two_site_count(gates: Iterable[object]) -> int:
    """Count the gates that act on two sites."""
    return sum(isinstance(gate, TWO_SITE) for gate in gates)
