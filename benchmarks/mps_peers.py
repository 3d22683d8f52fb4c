"""The qudit circuit as a matrix product state in plain NumPy, quimb and TeNPy.

They share no code with evqlab.mps. Each takes a fleet whose grid limits cannot bind, and returns
the probability of one schedule. All use the complete mixer, which on a trip is 1 + c·S⁺S⁻.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

import evq

RAISE = np.array([[0.0, 0], [1, 0]])
CUTOFF = 1e-7
"""Smaller singular values are dropped."""


class Model:
    """A site's state is (charging, trips served). The last site holds the unserved trips."""

    def __init__(self, fleet: evq.Instance, alpha: float, schedule: evq.Schedule) -> None:
        self.trips, self.steps, self.levels = len(fleet.trips), fleet.steps, len(fleet.levels)
        self.energies = []
        for vehicle in fleet.vehicles:
            alone = replace(fleet, vehicles=(vehicle,), unserved_cost=0)
            self.energies.append(evq.encode(alone, "qubit", alpha, penalty="light").energies)
        masks = range(2**self.trips)
        self.energies.append(np.array([fleet.unserved_cost * mask.bit_count() for mask in masks]))
        self.sizes = [len(energies) for energies in self.energies]
        self.first = [0] * len(fleet.vehicles) + [masks[-1]]

        dims = [self.levels] * self.steps + [2] * self.trips
        digits = np.hstack([schedule.levels - fleet.levels[0], schedule.serves])
        unserved = sum(2**place for place, q in enumerate(schedule.assignment[::-1]) if q == 0)
        self.wanted = [int(np.ravel_multi_index(tuple(row), dims)) for row in digits] + [unserved]

    def raising(self, size: int, trip: int) -> np.ndarray:
        """Build S⁺ of a `trip` on one site."""
        after = 2 ** (self.trips - 1 - trip)
        return reduce(np.kron, [np.eye(size // (2 * after)), RAISE, np.eye(after)])

    def operator(self, trip: int, identity: complex, c: complex) -> list[np.ndarray]:
        """Build `identity` + `c`·S⁺S⁻, as tensors of (left, right, out, in)."""
        by_size = {}
        for size in set(self.sizes):
            up, one = self.raising(size, trip), np.eye(size)
            tensor = np.zeros((4, 4, size, size), complex)
            tensor[range(4), range(4)] = one
            tensor[0, 1:] = up, up.T, c * up @ up.T
            tensor[1:3, 3] = c * up.T, c * up
            by_size[size] = tensor
        tensors = [by_size[size] for size in self.sizes]
        last = identity * tensors[-1][:, :1] + tensors[-1][:, 3:]
        return [tensors[0][:1], *tensors[1:-1], last]

    def on_chargers(self, gate: np.ndarray) -> list[np.ndarray]:
        """Build for each site the matrix that applies `gate` to all its chargers."""
        serves = np.eye(2**self.trips)
        return [reduce(np.kron, [*[gate] * self.steps, serves])] * (len(self.sizes) - 1) + [serves]

    def stages(self, angles: np.ndarray) -> Iterator[tuple[list[np.ndarray], list[list]]]:
        """Yield local unitaries, and then operators on trips. The first stage makes the start."""
        d, trips = self.levels, range(self.trips)
        spread = np.fft.fft(np.eye(d)) / np.sqrt(d)
        yield self.on_chargers(spread), [self.operator(trip, 0, 1) for trip in trips]
        for gamma, beta, _ in angles:
            turn = np.exp(-1j * beta) - 1
            mixers = zip(self.on_chargers(np.eye(d) + turn / d), self.energies, strict=True)
            local = [mixer * np.exp(-1j * gamma * energies) for mixer, energies in mixers]
            yield local, [self.operator(trip, 1, turn / len(self.sizes)) for trip in trips]


def with_numpy(model: Model, angles: np.ndarray, bond: int) -> float:
    """Apply each operator whole, then sweep once with QR and once with SVD: the textbook way."""
    starts = zip(model.sizes, model.first, strict=True)
    chain = [np.eye(size)[state].reshape(1, -1, 1) for size, state in starts]
    for local, operators in model.stages(angles):
        chain = [gate @ site for gate, site in zip(local, chain, strict=True)]
        for operator in operators:
            for n, tensor in enumerate(operator):
                site = np.tensordot(tensor, chain[n], (3, 1)).transpose(0, 3, 2, 1, 4)
                chain[n] = site.reshape(len(tensor) * len(chain[n]), model.sizes[n], -1)
            for n in range(len(chain) - 1):
                q, r = np.linalg.qr(chain[n].reshape(-1, chain[n].shape[2]))
                chain[n] = q.reshape(*chain[n].shape[:2], -1)
                chain[n + 1] = np.tensordot(r, chain[n + 1], 1)
            for n in range(len(chain) - 1, 0, -1):
                u, s, v = np.linalg.svd(chain[n].reshape(len(chain[n]), -1), full_matrices=False)
                kept = min(bond, int(np.count_nonzero(s > CUTOFF * s[0])))
                chain[n] = v[:kept].reshape(kept, model.sizes[n], -1)
                chain[n - 1] = chain[n - 1] @ (u[:, :kept] * s[:kept])
            chain[0] /= np.linalg.norm(chain[0])
    matrices = [site[:, state] for site, state in zip(chain, model.wanted, strict=True)]
    return abs(reduce(np.matmul, matrices).item()) ** 2


def with_quimb(model: Model, angles: np.ndarray, bond: int, method: str = "dm") -> float:
    """Let quimb apply each operator, by one of its methods of compression."""
    import quimb.tensor as qtn

    starts = zip(model.sizes, model.first, strict=True)
    state = qtn.MPS_product_state([np.eye(size, dtype=complex)[k] for size, k in starts])
    for local, operators in model.stages(angles):
        for n, gate in enumerate(local):
            state.gate_(gate, n, contract=True)
        for first, *middle, last in operators:
            operator = qtn.MatrixProductOperator([first[0], *middle, last[:, 0]], shape="lrud")
            state = qtn.tensor_network_1d_compress(
                state.gate_with_op_lazy(operator),
                max_bond=bond,
                cutoff=CUTOFF**2,
                method=method,
                normalize=True,
            )
    return abs(state.isel(dict(zip(state.site_inds, model.wanted, strict=True))) ^ all) ** 2


def with_tenpy(model: Model, angles: np.ndarray, bond: int, method: str = "SVD") -> float:
    """Let TeNPy apply each operator, with the drivers on each trip as a conserved charge."""
    from tenpy.linalg import np_conserved as npc
    from tenpy.networks.mpo import MPO
    from tenpy.networks.mps import MPS
    from tenpy.networks.site import Site

    charges, by_size = npc.ChargeInfo([1] * model.trips), {}
    for size in set(model.sizes):
        drivers = [model.raising(size, trip).sum(axis=1) for trip in range(model.trips)]
        by_size[size] = Site(npc.LegCharge.from_qflat(charges, np.array(drivers, int).T))
    sites = [by_size[size] for size in model.sizes]

    def converted(matrix: np.ndarray) -> npc.Array | None:
        if not matrix.any():
            return None
        site = by_size[len(matrix)]
        ordered, legs = matrix[np.ix_(site.perm, site.perm)], [site.leg, site.leg.conj()]
        return npc.Array.from_ndarray(ordered, legs, labels=["p", "p*"])

    def basis_state(states: list[int]) -> MPS:
        return MPS.from_product_state(sites, states, dtype=complex, unit_cell_width=len(sites))

    state = basis_state(model.first)
    limits = {"chi_max": bond, "svd_min": CUTOFF}
    for local, operators in model.stages(angles):
        for n, gate in enumerate(local):
            state.apply_local_op(n, converted(gate), unitary=True)
        for tensors in operators:
            ends = (tensors[0], tensors[1], tensors[-1])
            first, middle, last = ([list(map(converted, row)) for row in t] for t in ends)
            grids = [first, *[middle] * (len(sites) - 2), last]
            operator = MPO.from_grids(sites, grids, IdL=0, IdR=0, mps_unit_cell_width=len(sites))
            with warnings.catch_warnings(action="ignore"):  # It warns of options left unread.
                options = {"compression_method": method, "trunc_params": limits}
                operator.apply(state, options | {"max_trunc_err": 1.0})
    return abs(basis_state(model.wanted).overlap(state) / state.norm) ** 2
