"""evq beside qsim, on MaxCut: gates on two qubits are what qsim fuses best."""

from collections.abc import Callable
from itertools import combinations, product
from typing import Any

import cirq
import numpy as np
from measure import Rows, interleaved, timed
from peers import with_evq
from qsimcirq import QSimCircuit, QSimOptions, qsim
from workloads import ANGLES, SHOTS

import evq

Edges = list[tuple[int, int]]
FUSED_QUBITS = (2, 3, 4, 5, 6)
LEAST_OVERLAP = 1 - 1e-4
"""Of the two final states. qsim works in single precision."""


def ring(nodes: int) -> Edges:
    return [(node, node + 1) for node in range(nodes - 1)] + [(0, nodes - 1)]


def cubic(nodes: int) -> Edges:
    """Draw a graph with three edges at each node: a ring, and a random chord from each node."""
    rng = np.random.default_rng(0)
    while True:
        chords = np.sort(rng.permutation(nodes).reshape(-1, 2)).tolist()
        edges = {*ring(nodes), *map(tuple, chords)}
        if len(edges) == 3 * nodes // 2:
            return sorted(edges)


GRAPHS = {
    "ring of 20": ring(20),
    "3-regular, 14": cubic(14),
    "3-regular, 20": cubic(20),
    "3-regular, 24": cubic(24),
    "complete, 20": list(combinations(range(20), 2)),
}


def in_rounds(edges: Edges) -> Edges:
    """Reorder the edges into rounds in which no node occurs twice."""
    rounds: list[Edges] = []
    for edge in edges:
        free = next((taken for taken in rounds if not set(edge) & set(np.ravel(taken))), None)
        if free is None:
            free = []
            rounds.append(free)
        free.append(edge)
    return [edge for taken in rounds for edge in taken]


def qsim_circuit(edges: Edges, nodes: int) -> Any:
    """Build the circuit, and translate it for qsim's C++ core."""
    qubits = cirq.LineQubit.range(nodes)
    circuit = cirq.Circuit(cirq.H.on_each(qubits))
    for gamma, beta1, _ in ANGLES:
        circuit.append(cirq.ZZ(qubits[a], qubits[b]) ** (gamma / np.pi) for a, b in edges)
        circuit.append(cirq.rx(beta1).on_each(qubits))
    return QSimCircuit(circuit).translate_cirq_to_qsim(qubits)[0]


def fastest_options(edges: Edges, nodes: int) -> dict[str, Any]:
    """Try each size of fused gate with two orders of the edges."""
    circuits = [qsim_circuit(order, nodes) for order in (edges, in_rounds(edges))]
    tried = [
        QSimOptions(fused, cpu_threads=1, denormals_are_zeros=True).as_dict()
        | {"c": circuit, "s": 0}
        for fused, circuit in product(FUSED_QUBITS, circuits)
    ]
    return min(tried, key=lambda options: timed(lambda: qsim.qsim_sample_final(options, SHOTS)))


def with_qsim(h: evq.Hamiltonian, options: dict[str, Any]) -> Callable[[], float]:
    return lambda: float(h.energies[qsim.qsim_sample_final(options, SHOTS)].mean())


def qsim_rows() -> Rows:
    for label, edges in GRAPHS.items():
        nodes = 1 + int(np.max(edges))
        h = evq.Hamiltonian.from_terms([2] * nodes, [(edge, np.eye(2)) for edge in edges])
        options = fastest_options(edges, nodes)
        qsim_state = qsim.qsim_simulate_fullstate(options, 0).view(np.complex64)
        if (overlap := abs(np.vdot(evq.qaoa_state(h, ANGLES), qsim_state))) < LEAST_OVERLAP:
            raise AssertionError(f"the states differ on {label}: their overlap is {overlap}")
        seconds = interleaved({"evq": with_evq(h, ANGLES), "qsim": with_qsim(h, options)}, 2)
        yield {
            "graph": label,
            "edges": len(edges),
            "evq ms, double": f"{1e3 * seconds['evq']:,.2f}",
            "qsim ms, single": f"{1e3 * seconds['qsim']:,.2f}",
            "qsim ÷ evq": f"{seconds['qsim'] / seconds['evq']:.1f}",
            "qubits in a fused gate": options["f"],
        }
