"""How a variable sits on the hardware, and the kinds of gate that act on it.

A *site* is one qubit or qudit. A variable's *code* says which sites hold it, and which of their
joint states, or *words*, stands for each of its levels. Level 2 of a variable with three levels is:

    qudit      |2⟩      one qutrit
    binary     |10⟩     two qubits, of which |11⟩ is unused
    one_hot    |100⟩    three qubits, of which the last stands for level 0
"""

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
        """The sites on which the gate acts."""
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
        """The sites on which the gate acts."""
        return (self.control, self.target)


class Differ(NamedTuple):
    """The light-shift gate: the phase exp(i·`angle`) where the levels of two sites differ.

    Levels are compared by their numbers, so a level that only the wider site has differs from all.
    """

    first: int
    second: int
    angle: float

    @property
    def sites(self) -> tuple[int, ...]:
        """The sites on which the gate acts."""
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
        """The sites on which the gate acts."""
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
        """Return the gate at one γ."""
        return Differ(self.first, self.second, float(-gamma * self.energy))


class ProductPhase(NamedTuple):
    """exp(−iγ·`energy`·a·b) at the levels a and b: a `Product` that waits for its γ."""

    first: int
    second: int
    energy: float

    def at(self, gamma: float) -> Product:
        """Return the gate at one γ."""
        return Product(self.first, self.second, float(-gamma * self.energy))


Gate = OneSite | Exchange | Differ | Product
TWO_SITE = (Exchange, Differ, Product, PairPhase, ProductPhase)
"""The first two fields of each are its sites."""


class Code(NamedTuple):
    """How one variable sits on the hardware.

    Attributes:
        sites: The sites that hold it. The first is the most significant.
        dims: Their dimensions.
        words: For each level, the joint state of those sites, as a flat index in C order.
    """

    sites: tuple[int, ...]
    dims: tuple[int, ...]
    words: tuple[int, ...]

    @property
    def levels(self) -> int:
        """How many values the variable has."""
        return len(self.words)

    @property
    def is_one_hot(self) -> bool:
        """Whether it has a qubit for each level."""
        return len(self.sites) == self.levels > 1

    @property
    def is_on_qubits(self) -> bool:
        """Whether all its sites are qubits."""
        return set(self.dims) <= {2}

    def digits(self, site: int) -> list[int]:
        """List the level of one of its sites at each level of the variable."""
        if len(self.sites) == 1:
            return list(self.words)
        bit = self.sites[::-1].index(site)
        return [word >> bit & 1 for word in self.words]


def codes_of(dims: Sequence[int], hardware: str) -> tuple[Code, ...]:
    """Lay variables out on the sites, one after another.

    Args:
        dims: The levels of each variable.
        hardware: One of `ALL_HARDWARE`.

    Returns:
        The code of each variable.

    >>> codes_of([2, 3], "one_hot")[1]
    Code(sites=(1, 2, 3), dims=(2, 2, 2), words=(1, 2, 4))
    """
    one_of("hardware", hardware, ALL_HARDWARE)
    codes, first = [], 0
    for d in dims:
        site_dims, words = _layout(d, hardware)
        codes.append(Code(tuple(range(first, first + len(site_dims))), site_dims, words))
        first += len(site_dims)
    return tuple(codes)


def _layout(d: int, hardware: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the dimensions of the sites of a variable with `d` levels, and its words."""
    if (hardware == "one_hot" and d != 2) or (hardware.endswith("_one_hot") and d > 3):
        return (2,) * d, tuple(1 << level for level in range(d))
    if hardware in ("qudit", "qutrit_one_hot"):
        return (d,), tuple(range(d))
    return (2,) * (d - 1).bit_length(), tuple(range(d))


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
