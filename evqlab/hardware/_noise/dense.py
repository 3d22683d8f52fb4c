"""Run gates, some of them with errors, on the state vector of the whole hardware.

A cost layer without an error is one diagonal, and a mixer layer a few small matrices. Both are
kept, as is the state before each layer, so that a run starts at its first error.

Ancillas are at 0 between blocks, so they join the state only within a block that uses them.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

import numpy as np

from evq.quantum.memory import check_fits, memory_limit
from evqlab.hardware.codes import Differ, Gate, OneSite
from evqlab.hardware.gates import Gates

BYTES_PER_AMPLITUDE = 96
KEPT_BYTES = 2**29
"""At most this much, and a quarter of the memory limit, is kept from the run without errors."""
JOINT_STATES = 32
"""Neighbouring mixers are applied as one matrix of up to this size."""
LARGEST_MATRIX = 256
"""A block with an error becomes a matrix up to this size. A larger one runs gate by gate."""


class WholeState:
    """Blocks are numbered through the circuit: in each layer the cost blocks, then the mixers."""

    def __init__(self, gates: Gates) -> None:
        self.codes, self.layers, self.ancillas = gates.codes, gates.layers, gates.ancillas
        self.dims = tuple(d for code in self.codes for d in code.dims)
        self.size = math.prod(self.dims)
        check_fits(math.log10(math.prod(gates.dims)), BYTES_PER_AMPLITUDE)
        self.index = gates.index // math.prod(self.ancillas)
        self.firsts = np.cumsum([0, *(len(cost + mixers) for cost, mixers in self.layers)]).tolist()
        self.keeps = 48 * self.size * len(self.layers) <= min(KEPT_BYTES, memory_limit() / 4)
        self.kept: dict[tuple[str, int], np.ndarray] = {}

    def probabilities(
        self, faulty: Mapping[int, Sequence[Gate]], rng: np.random.Generator
    ) -> np.ndarray:
        """Return the distribution over used codes, with the gates of some blocks replaced."""
        spoilt = {int(np.searchsorted(self.firsts, block, "right")) - 1 for block in faulty}
        begin = min(spoilt, default=0)
        if ("state", begin) in self.kept:
            psi = self.kept["state", begin]
        else:
            begin, psi = 0, np.eye(1, self.size, dtype=complex)[0]
        for layer in range(begin, len(self.layers)):
            if self.keeps and not faulty:
                self.kept["state", layer] = psi
            psi = self._mixed(self._phased(psi, layer, faulty, rng), layer, faulty)
        psi = psi[self.index]
        return psi.real**2 + psi.imag**2

    def _phased(
        self,
        psi: np.ndarray,
        layer: int,
        faulty: Mapping[int, Sequence[Gate]],
        rng: np.random.Generator,
    ) -> np.ndarray:
        blocks = dict(enumerate(self.layers[layer].cost, self.firsts[layer]))
        if blocks.keys().isdisjoint(faulty) and self.keeps:
            if ("cost", layer) not in self.kept:
                self.kept["cost", layer] = self._times_diagonals(np.ones_like(psi), blocks)
            return psi * self.kept["cost", layer]
        clean: dict[int, Sequence[Gate]] = {}
        for number, gates in blocks.items():
            if number in faulty:
                psi = self._through(self._times_diagonals(psi, clean), faulty[number], rng)
                clean = {}
            else:
                clean[number] = gates
        return self._times_diagonals(psi, clean)

    def _times_diagonals(self, psi: np.ndarray, blocks: Mapping[int, Sequence[Gate]]) -> np.ndarray:
        """Apply cost blocks without errors. Each is diagonal, so a vector of ones reveals it."""
        phases = np.ones([1] * len(self.dims), complex)
        for number, gates in blocks.items():
            if (diagonal := self.kept.get(("block", number))) is None:
                sites = _sites_of(gates)
                shape = [d if site in sites else 1 for site, d in enumerate(self.dims)]
                ones = np.ones(math.prod(shape), complex)
                own = [site for site in sites if site < len(self.dims)]
                diagonal = self._with_ancillas(gates, ones, own)[:, 0].reshape(shape)
                is_small = diagonal.size * len(self.layers[-1].cost) <= 2**16 + self.size
                if self.keeps and (is_small or own != sites):
                    self.kept["block", number] = diagonal = diagonal.copy()
            phases = phases * diagonal
        return (psi.reshape(self.dims) * phases).ravel() if blocks else psi

    def _with_ancillas(
        self, gates: Sequence[Gate], psi: np.ndarray, sites: Iterable[int]
    ) -> np.ndarray:
        """Apply `gates` to a state of `sites`. Return a column for each state of their ancillas."""
        dims = self.dims + self.ancillas
        ancillas = [site for site in _sites_of(gates) if site >= len(self.dims)]
        joint = np.zeros((psi.size, math.prod(dims[site] for site in ancillas)), complex)
        joint[:, 0] = psi
        return _applied(gates, joint, [*sites, *ancillas], dims).reshape(joint.shape)

    def _through(
        self, psi: np.ndarray, gates: Sequence[Gate], rng: np.random.Generator
    ) -> np.ndarray:
        """Apply a cost block with errors."""
        sites = _sites_of(gates)
        if sites[-1] >= len(self.dims):
            return after_reset(self._with_ancillas(gates, psi, range(len(self.dims))).T, rng)
        states = math.prod(self.dims[site] for site in sites)
        if states > LARGEST_MATRIX or states**2 > self.size:
            return _applied(gates, psi, range(len(self.dims)), self.dims)
        moved = np.moveaxis(psi.reshape(self.dims), sites, range(len(sites)))
        moved = (self._matrix(gates, sites) @ moved.reshape(states, -1)).reshape(moved.shape)
        return np.moveaxis(moved, range(len(sites)), sites).ravel()

    def _mixed(
        self, psi: np.ndarray, layer: int, faulty: Mapping[int, Sequence[Gate]]
    ) -> np.ndarray:
        cost, mixers = self.layers[layer]
        groups: list[list[np.ndarray]] = [[]]
        for number, (code, gates) in enumerate(
            zip(self.codes, mixers, strict=True), self.firsts[layer] + len(cost)
        ):
            if number in faulty:
                matrix = self._matrix(faulty[number], code.sites)
            elif (matrix := self.kept.get(("mixer", number))) is None:  # type: ignore[assignment]
                matrix = self.kept["mixer", number] = self._matrix(gates, code.sites)
            if groups[-1] and math.prod(map(len, groups[-1])) * len(matrix) > JOINT_STATES:
                groups.append([])
            groups[-1].append(matrix)
        for group in groups:
            joint = reduce(np.kron, group)
            # This makes the first axis the last, so a round of all groups restores the order.
            psi = psi.reshape(len(joint), -1).T @ joint.T
        return psi.ravel()

    def _matrix(self, gates: Sequence[Gate], sites: Sequence[int]) -> np.ndarray:
        identity = np.eye(math.prod(self.dims[site] for site in sites), dtype=complex)
        return _applied(gates, identity, sites, self.dims).reshape(identity.shape)


def after_reset(branches: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Measure the ancillas. `branches` has a row for each outcome, with the state it leaves."""
    chances = (branches.real**2 + branches.imag**2).sum(1)
    reached = chances.cumsum()
    if not reached[-1]:
        return branches[0]
    outcome = reached.searchsorted(reached[-1] * (1 - rng.random()))
    return branches[outcome] * np.sqrt(reached[-1] / chances[outcome])


def _sites_of(gates: Iterable[Gate]) -> list[int]:
    return sorted({site for gate in gates for site in gate.sites})


def _applied(
    gates: Iterable[Gate], psi: np.ndarray, sites: Sequence[int], dims: Sequence[int]
) -> np.ndarray:
    """Apply `gates` one by one to `psi`, whose leading axes belong to `sites`, which ascend."""
    before = {site: math.prod(dims[s] for s in sites[:k]) for k, site in enumerate(sites)}
    for gate in gates:
        if isinstance(gate, OneSite):
            d, left = dims[gate.site], before[gate.site]
            right = psi.size // (left * d)
            if d * right <= JOINT_STATES:  # NumPy is slow on many short rows.
                psi = psi.reshape(left, -1) @ np.kron(gate.matrix, np.eye(right)).T
            else:
                psi = gate.matrix @ psi.reshape(left, d, right)
            continue
        a, b = sorted(gate.sites)
        psi = psi.reshape(before[a], dims[a], before[b] // (before[a] * dims[a]), dims[b], -1)
        if isinstance(gate, Differ):
            psi = psi * gate.phases((dims[a], dims[b]))[:, None, :, None]
        else:
            psi = psi.copy()
            active = (psi if gate.control == a else psi.swapaxes(1, 3))[:, gate.level]
            active[:, :, list(gate.pair)] = active[:, :, list(gate.pair[::-1])]
    return psi.ravel()
