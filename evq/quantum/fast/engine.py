"""Owns a simulator's arrays and drives the kernels, layer by layer."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numba import typeof

from evq.errors import InputError
from evq.quantum.fast import kernels
from evq.quantum.fast.kernels import PACK
from evq.quantum.fast.lanes import WIDTH
from evq.quantum.fast.layout import Layout, plan
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.memory import DIAGONAL_BYTES
from evq.quantum.mixers import check_range, lz_squared, start_of

Layers = list[list[float]]
_NOTHING = np.zeros(0)
_circuits: dict[np.dtype, Callable[..., complex]] = {}
"""`kernels.run_circuit` for real and for complex mixers. No other type ever varies, and Numba
would take as long to check them all as to run a small circuit."""


class Mixers(NamedTuple):
    """For each kind of site: how many there are, M and Lz²."""

    counts: np.ndarray
    matrices: np.ndarray
    diagonals: np.ndarray


class Unitaries(NamedTuple):
    """One layer's gate for each kind of site, as `kernels.simplify` leaves it."""

    entries: np.ndarray
    mirrored: np.ndarray
    scales: np.ndarray


class Workspace(NamedTuple):
    """Everything that a pass reads and writes, allocated once."""

    layout: Layout
    dims: np.ndarray
    distinct_dims: np.ndarray
    """The dimension of each kind of site. Sites of one kind have the same mixer."""
    kinds: np.ndarray
    """Each site's position in `distinct_dims`."""
    energies: np.ndarray
    largest: float
    start_rows: np.ndarray
    start_columns: np.ndarray
    unitaries: Unitaries
    state: np.ndarray
    tiles: np.ndarray
    """A row for each thread, and one for the adjoint state."""
    spare: np.ndarray
    tail: np.ndarray = _NOTHING
    """The last energies and WIDTH zeros, so that no load runs past the end of `energies`."""


def bytes_needed(dims: tuple[int, ...], threads: int) -> int:
    """Count the diagonals, two padded states, the threads' scratch and the mixer's matrices."""
    layout, threads = plan(dims), _busy(plan(dims), threads)
    packs = 2 * layout.padded_rows * layout.row_packs + (threads + 1) * _scratch(layout)
    packs += 2 * threads * max(dims) + 2 * layout.row_packs + layout.padded_rows
    # Five matrices stay for each kind of site, and diagonalising one takes eight more.
    matrices = 16 * max(dims) ** 2 * (5 * len(set(dims)) + 8)
    return DIAGONAL_BYTES * math.prod(dims) + 8 * PACK * packs + matrices


def shared_layers(one: Layers, other: Layers) -> int:
    """Count the leading layers that two circuits have in common."""
    for count, (a, b) in enumerate(zip(one, other, strict=False)):
        if a != b:
            return count
    return min(len(one), len(other))


class Engine:
    """Run circuits of `h` in place, with the mixer `matrices[key]` on a site of each of `keys`.

    By default a site's key is its dimension. With `reuse`, the engine keeps the state before the
    first layer that changed between two circuits.
    """

    def __init__(
        self,
        h: Hamiltonian,
        initial_state: str,
        threads: int,
        matrices: Mapping[int, np.ndarray],
        reuse: bool,
        keys: Sequence[int] | None = None,
    ) -> None:
        layout, widest, self._reuse = plan(h.dims), max(h.dims), reuse
        threads, split, width = (
            _busy(layout, threads),
            layout.passes[0, 0],
            WIDTH * layout.row_packs,
        )
        order = list(matrices)
        kinds = np.array([order.index(key) for key in keys or h.dims])
        distinct = np.array([len(matrix) for matrix in matrices.values()])
        # On a qubit Lz² is a global phase, which `amplitudes` adds.
        diagonals = [lz_squared(d) if d > 2 else np.zeros(d) for d in distinct]
        self._mixers = Mixers(
            np.bincount(kinds, minlength=len(order)),
            np.array([_padded(matrix, widest, widest) for matrix in matrices.values()]),
            np.array([_padded(diagonal, widest) for diagonal in diagonals]),
        )
        starts = [start_of(matrix, initial_state) for matrix in matrices.values()]
        states = [starts[kind] for kind in kinds]

        def start(sites: list[np.ndarray], length: int) -> np.ndarray:
            factors = [state for state in sites if len(state) > 1]
            product = reduce(np.multiply.outer, factors, np.ones(1, complex))
            return _padded(product.reshape(-1), length)

        columns = start(states[split:], width).reshape(-1, WIDTH)
        self._work = Workspace(
            layout=layout,
            dims=np.array(h.dims),
            distinct_dims=distinct,
            kinds=kinds,
            **_diagonal(h.energies, layout),
            start_rows=start(states[:split], layout.padded_rows),
            start_columns=np.hstack([columns.real, columns.imag]).reshape(-1),
            unitaries=Unitaries(
                np.zeros((len(distinct), widest, widest), complex),
                np.zeros(len(distinct), bool),
                np.zeros(len(distinct)),
            ),
            state=_aligned(2 * layout.padded_rows * width),
            tiles=_aligned((threads + 1) * PACK * _scratch(layout)).reshape(threads + 1, -1),
            spare=_aligned(threads * PACK * 2 * widest).reshape(threads, -1),
        )
        self._largest_entry = max(float(abs(matrix).max()) for matrix in matrices.values())
        self._widest = widest
        self._angles = _NOTHING
        self._layers: Layers = []
        """The circuit whose state is prepared, but for the global phase `_phase`."""
        self._kept: Layers = []
        """The layers whose state is in `_second`, which gradients use as well."""
        self._second, self._phase, self._kept_phase = _NOTHING, 1 + 0j, 1 + 0j

    def run(self, angles: np.ndarray) -> None:
        layers = angles.tolist()
        check_range(layers, self._work.largest, self._largest_entry, self._widest)
        shared = shared_layers(layers, self._layers) if self._reuse else 0
        if shared == len(layers) == len(self._layers):
            return
        self._angles, self._layers, shared = angles, [], min(shared, len(layers) - 1)
        if len(self._kept) > shared:
            self._kept = []
        done = len(self._kept)
        source, phase = (self._second, self._kept_phase) if done else (_NOTHING, 1 + 0j)
        if done < shared:
            phase = self._kept_phase = self._advance(source, angles[done:shared], phase)
            source = self._second_state()
            source[:], self._kept = self._work.state, layers[:shared]
        self._phase, self._layers = self._advance(source, angles[shared:], phase), layers

    def _advance(self, source: np.ndarray, angles: np.ndarray, phase: complex) -> complex:
        """Do what `kernels.run_circuit` does, on any number of threads."""
        work, threads, kind = self._work, len(self._work.spare), self._mixers.matrices.dtype
        if threads == 1:
            arguments = work, self._mixers, source, angles, phase
            if kind not in _circuits:
                _circuits[kind] = kernels.run_circuit.compile(tuple(map(typeof, arguments)))
            return _circuits[kind](*arguments)
        with ThreadPoolExecutor(threads) as pool:
            for gamma, beta1, beta2 in angles:
                shortfall = kernels.layer_gates(
                    work.distinct_dims, self._mixers, beta1, beta2, work.unitaries
                )
                scale, phase = kernels.size_and_turned(shortfall, phase)
                for step in range(len(work.layout.passes)):
                    share = partial(kernels.run_pass, work, source, step, gamma, scale)
                    try:
                        shares = pool.map(share, range(threads))
                    except RuntimeError as error:
                        raise InputError(f"threads: cannot start {threads}: {error}") from None
                    list(shares)
                source = work.state
        return phase

    def _second_state(self) -> np.ndarray:
        """Hand the second state to a new use, which ends the last one."""
        self._kept = []
        if not self._second.size:
            self._second = _aligned(self._work.state.size)
        return self._second

    def _prepared(self) -> Workspace:
        if not self._layers:  # A gradient uses the state up.
            if not self._angles.size:
                raise InputError("simulator: has no state yet; call run(angles) first")
            self.run(self._angles)
        return self._work

    def _make_room(self) -> None:
        """Free the second state, whose place in the memory guard's count a copy then takes."""
        self._reuse, self._kept, self._second = False, [], _NOTHING

    def sample(self, uniforms: np.ndarray) -> np.ndarray:
        layout, found = self._prepared().layout, np.empty(len(uniforms), np.int64)
        uniforms.sort()
        kernels.sample(self._work.state, layout.columns, layout.row_packs, uniforms, found)
        return found

    def draw(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        return self.sample(rng.random(shots))

    def expectation(self) -> float:
        return kernels.mean_energy(self._prepared())

    def gradient(self, observable: np.ndarray | None = None) -> np.ndarray:
        work, adjoint = self._prepared(), self._second_state()
        self._layers = []
        observed = None
        if observable is not None:
            observed = work._replace(**_diagonal(observable, work.layout))
        gradient = kernels.run_backwards(work, self._mixers, adjoint, self._angles, observed)
        if not np.isfinite(gradient).all():
            raise InputError("h: the gradient overflows; scale the energies or the mixer down")
        return gradient

    def probabilities(self) -> np.ndarray:
        self._make_room()
        found = np.empty(len(self._prepared().energies) + WIDTH)
        kernels.write_probabilities(self._work.state, self._work.layout, found)
        return found[:-WIDTH]

    def amplitudes(self) -> np.ndarray:
        self._make_room()
        layout, qubits = self._prepared().layout, np.sum(self._work.dims == 2)
        packs = self._work.state.reshape(layout.padded_rows, -1, 2, WIDTH)[: layout.rows]
        psi = np.empty((layout.rows, layout.columns), complex)
        for lane in range(WIDTH):
            columns = psi[:, lane::WIDTH]
            columns.real = packs[:, : columns.shape[1], 0, lane]
            columns.imag = packs[:, : columns.shape[1], 1, lane]
        psi *= self._phase * np.exp(-0.25j * self._angles[:, 2]).prod() ** qubits
        return psi.reshape(-1)


def _diagonal(values: np.ndarray, layout: Layout) -> dict[str, Any]:
    """Return the fields of a `Workspace` that hold a diagonal operator."""
    return {
        "energies": _read_only(values),
        "tail": _read_only(np.append(values[-layout.columns - WIDTH :], np.zeros(WIDTH))),
        "largest": float(max(-values.min(), values.max())),
    }


def _busy(layout: Layout, threads: int) -> int:
    """Count the threads that would have work. More would only take memory."""
    return min(threads, int(layout.passes[:, 4].max()))


def _scratch(layout: Layout) -> int:
    """Count the packs of one thread's tiles."""
    largest_tile = int(layout.passes[1:, 2].max(initial=0))
    return max(WIDTH * layout.row_packs, layout.tiles_at_once * (largest_tile + 1))


def _padded(array: np.ndarray, *shape: int) -> np.ndarray:
    larger = np.zeros(shape, array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger


def _read_only(array: np.ndarray) -> np.ndarray:
    """View `array` as read-only, since Numba would compile once more for one that is not."""
    view = np.ascontiguousarray(array, float).view()
    view.flags.writeable = False
    return view


def _aligned(size: int) -> np.ndarray:
    """Allocate zeros that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(size + 8)
    offset = -raw.ctypes.data % 64 // 8
    return raw[offset : offset + size]
