"""Run gates, some of them with errors, on the state vector of the whole hardware.

A cost layer without an error is one diagonal, and a mixer layer a few small matrices. Both are
kept, as is the state before each layer, so that a run starts at its first error.

Ancillas are at 0 between blocks, so they join the state only within a block that uses them.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from evq.quantum.memory import check_fits, memory_limit
from evqlab.hardware._noise.readout import misread
from evqlab.hardware._synthesis.parts import folded_cnots
from evqlab.hardware.codes import Exchange, Gate, OneSite

if TYPE_CHECKING:  # Routing uses `apply_gates`, and `Gates` uses routing.
    from evqlab.hardware.gates import Gates, Layer

BYTES_PER_AMPLITUDE = 96
KEPT_BYTES = 2**29
"""At most this much, and a quarter of the memory limit, is kept from the run without errors."""
JOINT_STATES = 32
"""Neighbouring mixers are applied as one matrix of up to this size."""
LARGEST_MATRIX = 256
"""A block with an error becomes a matrix up to this size. A larger one runs gate by gate."""


def diagonal_layers(gates: "Gates") -> list["Layer"]:
    """Return the layers of a circuit, with every cost block diagonal.

    If the last block leaves a CNOT to a mixer, it gets that CNOT at its end, and the mixer at its
    start. The two cancel, and neither can fail.
    """
    cnots = folded_cnots(gates._cost.blocks, gates.codes)
    start, *layers = gates.layers
    for k, layer in enumerate(layers if cnots else []):
        *blocks, last = layer.cost
        mixers = list(layer.variables)
        for variable, cnot in cnots.items():
            mixers[variable] = (cnot, *mixers[variable])
        layers[k] = layer._replace(cost=(*blocks, (*last, *cnots.values())), variables=(*mixers,))
    return [start, *layers]


class WholeState:
    """Blocks are numbered through the circuit: in each layer the cost blocks, then the mixers."""

    def __init__(self, gates: "Gates", readout_rates: Sequence[float]) -> None:
        self.codes, self.layers, self.ancillas = gates.codes, diagonal_layers(gates), gates.ancillas
        self.dims = tuple(d for code in self.codes for d in code.dims)
        self.size = math.prod(self.dims)
        check_fits(math.log10(math.prod(gates.dims)), BYTES_PER_AMPLITUDE)
        self.index = gates.index // math.prod(self.ancillas)
        self.readout_rates = readout_rates[: len(self.dims)]
        blocks_by_layer = [len(cost) + len(mixers) for cost, mixers in self.layers]
        self.first_blocks = np.cumsum([0, *blocks_by_layer]).tolist()
        self.keeps = 48 * self.size * len(self.layers) <= min(KEPT_BYTES, memory_limit() / 4)
        self.kept: dict[tuple[str, int], np.ndarray] = {}

    def probabilities(
        self, faulty: Mapping[int, Sequence[Gate]], rng: np.random.Generator
    ) -> np.ndarray:
        """Return the distribution over used codes, with the gates of some blocks replaced."""
        begin = bisect_right(self.first_blocks, min(faulty)) - 1 if faulty else 0
        if ("state", begin) in self.kept:
            psi = self.kept["state", begin]
        else:
            begin, psi = 0, np.eye(1, self.size, dtype=complex)[0]
        for layer in range(begin, len(self.layers)):
            if self.keeps and not faulty:
                self.kept["state", layer] = psi
            psi = self._after_cost(psi, layer, faulty, rng)
            psi = self._after_mixers(psi, layer, faulty)
        return misread(psi.real**2 + psi.imag**2, self.dims, self.readout_rates)[self.index]

    def _after_cost(
        self,
        psi: np.ndarray,
        layer: int,
        faulty: Mapping[int, Sequence[Gate]],
        rng: np.random.Generator,
    ) -> np.ndarray:
        blocks = dict(enumerate(self.layers[layer].cost, self.first_blocks[layer]))
        if blocks.keys().isdisjoint(faulty) and self.keeps:
            if ("cost", layer) not in self.kept:
                self.kept["cost", layer] = self._times_diagonals(np.ones_like(psi), blocks)
            return psi * self.kept["cost", layer]
        clean: dict[int, Sequence[Gate]] = {}
        for number, gates in blocks.items():
            if number in faulty:
                psi = self._times_diagonals(psi, clean)
                psi = self._after_faulty_block(psi, faulty[number], rng)
                clean = {}
            else:
                clean[number] = gates
        return self._times_diagonals(psi, clean)

    def _times_diagonals(self, psi: np.ndarray, blocks: Mapping[int, Sequence[Gate]]) -> np.ndarray:
        """Apply cost blocks without errors."""
        phases = np.ones([1] * len(self.dims), complex)
        for number, gates in blocks.items():
            phases = phases * self._diagonal(number, gates)
        return (psi.reshape(self.dims) * phases).ravel() if blocks else psi

    def _diagonal(self, number: int, gates: Sequence[Gate]) -> np.ndarray:
        """Return a cost block's phases. It is diagonal, so a vector of ones reveals them."""
        if ("block", number) in self.kept:
            return self.kept["block", number]
        sites = _sites_of(gates)
        variable_sites = [site for site in sites if site < len(self.dims)]
        shape = [d if site in sites else 1 for site, d in enumerate(self.dims)]
        ones = np.ones(math.prod(shape), complex)
        diagonal = self._with_ancillas(gates, ones, variable_sites)[:, 0].reshape(shape)
        is_small = diagonal.size * len(self.layers[-1].cost) <= 2**16 + self.size
        has_ancillas = variable_sites != sites
        if self.keeps and (is_small or has_ancillas):
            self.kept["block", number] = diagonal.copy()
        return diagonal

    def _with_ancillas(
        self, gates: Sequence[Gate], psi: np.ndarray, sites: Iterable[int]
    ) -> np.ndarray:
        """Apply `gates` to a state of `sites`. Return a column for each state of their ancillas."""
        dims = self.dims + self.ancillas
        ancillas = [site for site in _sites_of(gates) if site >= len(self.dims)]
        joint = np.zeros((psi.size, math.prod(dims[site] for site in ancillas)), complex)
        joint[:, 0] = psi
        return apply_gates(gates, joint, [*sites, *ancillas], dims).reshape(joint.shape)

    def _after_faulty_block(
        self, psi: np.ndarray, gates: Sequence[Gate], rng: np.random.Generator
    ) -> np.ndarray:
        sites = _sites_of(gates)
        if sites[-1] >= len(self.dims):
            return after_reset(self._with_ancillas(gates, psi, range(len(self.dims))).T, rng)
        states = math.prod(self.dims[site] for site in sites)
        if states > LARGEST_MATRIX or states**2 > self.size:
            return apply_gates(gates, psi, range(len(self.dims)), self.dims)
        moved = np.moveaxis(psi.reshape(self.dims), sites, range(len(sites)))
        moved = (self._matrix(gates, sites) @ moved.reshape(states, -1)).reshape(moved.shape)
        return np.moveaxis(moved, range(len(sites)), sites).ravel()

    def _after_mixers(
        self, psi: np.ndarray, layer: int, faulty: Mapping[int, Sequence[Gate]]
    ) -> np.ndarray:
        cost, mixers = self.layers[layer]
        first_mixer = self.first_blocks[layer] + len(cost)
        groups: list[list[np.ndarray]] = [[]]
        for number, (code, gates) in enumerate(zip(self.codes, mixers, strict=True), first_mixer):
            if number in faulty:
                matrix = self._matrix(faulty[number], code.sites)
            else:
                if ("mixer", number) not in self.kept:
                    self.kept["mixer", number] = self._matrix(gates, code.sites)
                matrix = self.kept["mixer", number]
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
        return apply_gates(gates, identity, sites, self.dims).reshape(identity.shape)


def after_reset(branches: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Measure the ancillas. `branches` has a row for each outcome, with the state it leaves."""
    weights = (branches.real**2 + branches.imag**2).sum(1)
    cumulative = weights.cumsum()
    if not cumulative[-1]:
        return branches[0]
    outcome = cumulative.searchsorted(cumulative[-1] * (1 - rng.random()))
    return branches[outcome] * np.sqrt(cumulative[-1] / weights[outcome])


def weyl_error(sites: Sequence[int], dims: Sequence[int], rng: np.random.Generator) -> list[Gate]:
    """Draw an error: on each of some `sites` a shift Xˣ and a phase Zᶻ, not all trivial."""
    shape = [dims[site] for site in sites]
    powers = np.unravel_index(rng.integers(1, math.prod(shape) ** 2), shape + shape)
    shifts, phase_steps = powers[: len(sites)], powers[len(sites) :]
    error: list[Gate] = []
    for site, d, x, z in zip(sites, shape, shifts, phase_steps, strict=True):
        clock = np.diag(np.exp(2j * np.pi * z * np.arange(d) / d))
        error.append(OneSite(site, np.roll(clock, x, axis=0)))
    return error


def _sites_of(gates: Iterable[Gate]) -> list[int]:
    return sorted({site for gate in gates for site in gate.sites})


def apply_gates(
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
        if isinstance(gate, Exchange):
            psi = psi.copy()
            control_first = psi if gate.control == a else psi.swapaxes(1, 3)
            active = control_first[:, gate.level]
            active[:, :, list(gate.pair)] = active[:, :, list(gate.pair[::-1])]
        else:  # Both phase gates treat their two sites alike.
            psi = psi * gate.phases((dims[a], dims[b]))[:, None, :, None]
    return psi.ravel()
