"""Compare the compiler with Qiskit and qaoa, its kinds of gate, and trajectories with Cirq."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from importlib.util import find_spec
from itertools import combinations, cycle
from typing import Any

import numpy as np
from measure import interleaved
from scipy.linalg import hadamard

import evq
import evqlab
from evqlab.hardware import count_term_gates
from evqlab.hardware._noise.sparse import NoisyCircuit
from evqlab.hardware.codes import Code, Gate
from evqlab.hardware.exports import as_cirq
from evqlab.hardware.gates import Gates
from evqlab.hardware.noise import ONE_SITE_SHARE

Rows = Iterator[dict[str, Any]]
Paulis = dict[tuple[int, ...], float]
"""The weight of each product of Z's, by its qubits."""

FLEETS = {
    **{f"uni 2×3×{trips}": (2, 3, trips, (0, 1)) for trips in (2, 3, 4)},
    "bi 3×2×2": (3, 2, 2, (-1, 0, 1)),
}
INSTANCES, GAMMA = 2, 0.0137
NOISY = [
    ("uni 2×3×2", "qudit", "qudit"),
    ("uni 2×3×2", "qudit", "one_hot"),
    ("uni 2×3×4", "qudit", "qudit"),
    ("uni 2×3×4", "qubit", "qudit"),
    ("bi 3×2×2", "qudit", "qudit"),
    ("bi 3×2×2", "qudit", "binary"),
    ("bi 3×2×2", "qubit", "qudit"),
]
NODES, EDGES = 10, 25
QISKIT_NAMES = {"light_shift": "rzz", "exchange": "cx"}
DEPTH, ERROR, TRAJECTORIES = 5, 0.003, 100


def count_rows() -> Rows:
    """Count the two-qubit gates in one cost layer, for each of `INSTANCES` instances."""
    for fleet, size in FLEETS.items():
        designs = [("qubit", "binary"), ("qudit", "binary"), ("qudit", "one_hot")]
        designs += [("qubit", "one_hot")] * (len(size[3]) > 2)
        for encoding, hardware in designs:
            for penalty in ("linear", "light"):
                counts = [
                    _counts(evq.random_instance(*size, seed), encoding, hardware, penalty)
                    for seed in range(INSTANCES)
                ]
                row = {"fleet": fleet, "encoding": encoding, "code": hardware, "penalty": penalty}
                yield row | {name: ", ".join(str(c[name]) for c in counts) for name in counts[0]}


def native_rows() -> Rows:
    """Count one layer of a busy fleet with two steps and two trips, in two kinds of gate."""
    fleets = {vehicles: evq.busy_instance(vehicles, 2, 2) for vehicles in (3, 10, 50)}
    for design in evqlab.designs(fleets[3]):
        row = {"design": design.name}
        for vehicles, fleet in fleets.items():
            tallies = [design.tally(fleet, gate=gate) for gate in ("exchange", "light_shift")]
            layers = (sum(tally.layer_two_site.values()) for tally in tallies)
            row[f"{vehicles} vehicles"] = "/".join(f"{gates:,}" for gates in layers)
        yield row


def colouring_rows() -> Rows:
    """Count max-k-cut on binary codes, beside the qaoa package. Each entry is evq/qaoa."""
    if find_spec("qaoa") is None:
        print("Skipped: this needs `pip install qaoa==2.1.0`, which is under the GPL.")
        return
    pairs = list(combinations(range(NODES), 2))
    graph = [pairs[k] for k in np.random.default_rng(0).permutation(len(pairs))[:EDGES]]
    for colours in range(3, 9):
        row: dict[str, Any] = {"colours": colours}
        for gate, name in (("light_shift", "ZZ"), ("exchange", "CNOT")):
            edge, mixer = (
                _our_colouring(colours, [(0, 1)], 2, gate),
                _our_colouring(colours, [], 1, gate),
            )
            layer = _our_colouring(colours, graph, NODES, gate)
            their_edge, their_mixer = _their_colouring(colours, [(0, 1)], gate)
            their_layer = _their_colouring(colours, graph, gate)[0] + NODES * their_mixer
            row[f"edge, {name}"] = f"{edge.cost}/{their_edge}"
            row[f"mixer, {name}"] = f"{mixer.mixer}/{their_mixer}"
            row[f"layer, {name}"] = f"{layer.cost + layer.mixer}/{their_layer}"
        yield row


def _our_colouring(
    colours: int, edges: list[tuple[int, int]], nodes: int, gate: str
) -> evqlab.GateCount:
    terms = [(edge, np.eye(colours)) for edge in edges]
    return count_term_gates([colours] * nodes, terms, "binary", gate=gate)


def _their_colouring(colours: int, edges: list[tuple[int, int]], gate: str) -> tuple[int, int]:
    """Count the cost layer, in the package's best form, and its Grover mixer for one node."""
    import networkx
    from qaoa import initialstates, mixers, problems
    from qiskit import transpile

    def count(part: Any) -> int:
        part.create_circuit()
        circuit = part.circuit.assign_parameters([0.37] * part.circuit.num_parameters)
        options = [
            transpile(circuit, basis_gates=["u", name], optimization_level=3, seed_transpiler=0)
            for name in {QISKIT_NAMES[gate], "cx"}  # A CNOT is one ZZ rotation too.
        ]
        return min(option.num_nonlocal_gates() for option in options)

    graph = networkx.Graph()
    graph.add_edges_from(edges, weight=1.0)
    # The mixer keeps the unused words empty, so the cost of the next power of two serves too.
    padded, methods = 1 << (colours - 1).bit_length(), ("PauliBasis", "Diffusion")
    with redirect_stdout(None):  # It comments on nodes with one edge.
        costs = [problems.MaxKCutBinaryPowerOfTwo(graph, padded, method) for method in methods]
        if colours < padded:
            costs += [problems.MaxKCutBinaryFullH(graph, colours, "LessThanK", m) for m in methods]
    return min(map(count, costs)), count(mixers.Grover(initialstates.LessThanK(colours)))


def _counts(fleet: evq.Instance, encoding: str, hardware: str, penalty: str) -> dict[str, int]:
    from qiskit import QuantumCircuit, transpile
    from qiskit.circuit.library import PauliEvolutionGate
    from qiskit.quantum_info import SparsePauliOp
    from qiskit.synthesis import synth_cnot_phase_aam
    from qiskit.transpiler.passes import HLSConfig

    h = evq.encode(fleet, encoding, penalty=penalty)
    gates = evqlab.to_gates(evq.run_qaoa(h, 1, budget=0), hardware)
    paulis, n = _paulis(h, gates), len(gates.dims)
    operator = SparsePauliOp.from_sparse_list([("Z" * len(q), q, w) for q, w in paulis.items()], n)
    evolution = QuantumCircuit(n)
    evolution.append(PauliEvolutionGate(operator, GAMMA), range(n))
    shared = {qubits: weight for qubits, weight in paulis.items() if len(qubits) > 1}
    parities = [[int(qubit in qubits) for qubits in shared] for qubit in range(n)]
    gray = synth_cnot_phase_aam(parities, [2 * GAMMA * w for w in shared.values()], min(2, n))
    rustiq = HLSConfig(PauliEvolution=[("rustiq", {"preserve_order": False})])
    best = partial(transpile, basis_gates=["u", "cx"], optimization_level=3, seed_transpiler=0)
    theirs = {
        "Qiskit, level 3": best(evolution),
        "with Rustiq": best(evolution, hls_config=rustiq),
        "with Gray synthesis": best(gray),
    }
    return {"evq": gates.counts.cost} | {k: c.count_ops().get("cx", 0) for k, c in theirs.items()}


def _paulis(h: evq.Hamiltonian, gates: Gates) -> Paulis:
    """Write H on the qubits, from its terms and without the compiler."""
    weights: Counter[tuple[int, ...]] = Counter()
    for sites, table in h.terms:
        products = []
        for axis, site in enumerate(sites):
            of_site, matrix = _in_products(gates.codes[site], np.moveaxis(table, axis, 0))
            table = np.moveaxis(np.tensordot(matrix, table, (1, axis)), 0, axis)
            products.append(of_site)
        for entry in np.ndindex(table.shape):
            qubits = (q for of_site, k in zip(products, entry, strict=True) for q in of_site[k])
            weights[tuple(sorted(qubits))] += table[entry]
    paulis = {qubits: float(w) for qubits, w in sorted(weights.items()) if abs(w) > 1e-9}
    signs = 1 - 2 * np.array(np.unravel_index(gates.index, gates.dims))
    energies = sum(w * signs[list(qubits)].prod(0) for qubits, w in paulis.items())
    if not np.allclose(energies, h.energies):
        raise AssertionError("Qiskit would get another Hamiltonian")
    return {qubits: weight for qubits, weight in paulis.items() if qubits}


def _in_products(code: Code, slices: np.ndarray) -> tuple[list[tuple[int, ...]], np.ndarray]:
    """List products of Z's, and the matrix from levels to their weights. Unused codes add none."""
    d, qubits = code.levels, code.sites[::-1]
    if not code.is_one_hot:
        products = [tuple(q for bit, q in enumerate(qubits) if k >> bit & 1) for k in range(d)]
        return products, np.linalg.inv(hadamard(2 ** len(qubits))[:d, :d])
    usual = max(range(d), key=lambda a: sum(np.allclose(slices[a], other) for other in slices))
    steps = (np.eye(d) - np.eye(d)[usual]) / 2
    return [(), *((q,) for q in qubits)], np.vstack([np.eye(d)[usual] + steps.sum(0), -steps])


def noise_rows() -> Rows:
    """Time one trajectory with at least one error. Cirq gets its errors and circuits free."""
    import cirq

    simulator = cirq.Simulator(dtype=np.complex128, split_untangled_states=False)
    for fleet, encoding, hardware in NOISY:
        h = evq.encode(evq.random_instance(*FLEETS[fleet]), encoding)
        gates = evqlab.to_gates(evq.run_qaoa(h, DEPTH, "robust", 0), hardware)
        noisy, circuits = NoisyCircuit(gates), []
        for seed in range(3):
            faulty, expected = _with_errors(noisy, seed)
            circuits.append(as_cirq(faulty, gates.dims))
            psi = simulator.simulate(circuits[-1]).final_state_vector
            if not np.allclose(abs(psi[gates.index]) ** 2, expected, atol=1e-9):
                raise AssertionError(f"the simulators disagree on {fleet}")
        sample = partial(
            evqlab.noisy_probabilities, gates, ERROR, None, TRAJECTORIES, progress=False
        )
        theirs = map(simulator.simulate, cycle(circuits))
        seconds = interleaved({"evq": sample, "Cirq": theirs.__next__}, 4)
        ours = seconds["evq"] / TRAJECTORIES
        yield {
            "fleet": fleet,
            "encoding": encoding,
            "hardware": hardware,
            "states": f"{math.prod(gates.dims):,}",
            "gates": f"{len(noisy.gates):,}",
            "evq, ms": f"{1e3 * ours:,.1f}",
            "Cirq, ms": f"{1e3 * seconds['Cirq']:,.0f}",
            "Cirq ÷ evq": round(seconds["Cirq"] / ours),
        }


def _with_errors(noisy: NoisyCircuit, seed: int) -> tuple[list[Gate], np.ndarray]:
    """Return a circuit with its errors written in, and the distribution that evq finds for it."""
    rates, rng = ERROR * np.array([0, ONE_SITE_SHARE, 1])[noisy.widths], np.random.default_rng(seed)
    while not (places := np.flatnonzero(rng.random(len(rates)) < rates).tolist()):
        pass
    faulty, rng = list(noisy.gates), np.random.default_rng(seed)
    for place in reversed(places):
        faulty[place + 1 : place + 1] = noisy.error_after(place, rng)
    return faulty, noisy.probabilities(places, np.random.default_rng(seed))
