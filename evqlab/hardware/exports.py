"""Write gates in the forms that other programs read."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from evq.errors import InputError, missing_extra
from evqlab.hardware.codes import Differ, Gate, OneSite, swap_matrix

NATIVE_QASM = "gate zz(theta) a,b { cx a,b; u1(theta) b; cx a,b; }"
"""Readers disagree on whether qelib1.inc has `rzz`, so the file defines its own."""


def as_cirq(gates: Iterable[Gate], dims: Sequence[int]) -> Any:
    """Return a circuit with one Cirq operation for each gate."""
    try:
        import cirq
    except ModuleNotFoundError as error:
        if error.name != "cirq":
            raise
        raise missing_extra("Gates.circuit", "cirq") from None
    qids = cirq.LineQid.for_qid_shape(dims)

    def converted(gate: Gate) -> Any:
        shape = tuple(dims[site] for site in gate.sites)
        if isinstance(gate, OneSite):
            return cirq.MatrixGate(gate.matrix.astype(complex), qid_shape=shape)
        if isinstance(gate, Differ):
            if shape == (2, 2):
                return cirq.ZZPowGate(exponent=gate.angle / np.pi)
            return cirq.MatrixGate(np.diag(gate.phases(shape).ravel()), qid_shape=shape)
        if shape == (2, 2):
            return cirq.CNOT
        name = "X{}{}".format(*sorted(gate.pair))
        swap = cirq.MatrixGate(
            swap_matrix(shape[1], gate.pair) + 0j, name=name, qid_shape=shape[1:]
        )
        return cirq.ControlledGate(swap, control_values=[gate.level], control_qid_shape=shape[:1])

    return cirq.Circuit(converted(gate).on(*(qids[site] for site in gate.sites)) for gate in gates)


def as_mqt(gates: Iterable[Gate], dims: Sequence[int]) -> Any:
    """Return a circuit of MQT Qudits, with `ls` for the native gate and matrices for the others."""
    try:
        from mqt.qudits.quantum_circuit import QuantumCircuit
    except ModuleNotFoundError as error:
        if error.name not in ("mqt", "mqt.qudits"):
            raise
        raise missing_extra("Gates.to_mqt", "mqt") from None
    if min(dims, default=1) < 2:
        raise InputError("gates: MQT Qudits needs two levels or more on every site")
    circuit = QuantumCircuit(len(dims), list(dims), 0)
    for gate in gates:
        # On unequal sites, MQT gets a two-site gate wrong unless the lower site comes first.
        sites = sorted(map(int, gate.sites))
        if isinstance(gate, OneSite):
            circuit.cu_one(sites[0], gate.matrix.astype(complex))
        elif isinstance(gate, Differ):
            circuit.ls(sites, [float(gate.angle % (2 * np.pi))])
        else:  # MQT's own exchange, cx, adds a phase to the two levels.
            active, d = np.diag(np.eye(dims[gate.control])[gate.level]), dims[gate.target]
            factors = active, swap_matrix(d, gate.pair) - np.eye(d)
            change = np.kron(*(factors if gate.control < gate.target else factors[::-1]))
            circuit.cu_two(sites, np.eye(len(change), dtype=complex) + change)
    return circuit


def as_qasm(gates: Iterable[Gate], dims: Sequence[int], measure: bool) -> str:
    """Write OpenQASM 2.0 with the gates u3 and cx, or with u3 and the native gate."""
    if not dims:
        raise InputError("gates: no variable has two values, so there is no qubit to export")
    if set(dims) != {2}:
        raise InputError(
            f"hardware: OpenQASM needs qubits, but the sites have dimensions {tuple(dims)}; "
            'compile with hardware="binary" or "one_hot"'
        )
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{len(dims)}];"]
    gates = list(gates)
    if any(isinstance(gate, Differ) for gate in gates):
        lines.insert(2, NATIVE_QASM)
    for gate in gates:
        if isinstance(gate, Differ):
            lines.append(f"zz({gate.angle:.16f}) q[{gate.first}],q[{gate.second}];")
        elif isinstance(gate, OneSite):
            (p, q), (r, s) = gate.matrix
            top, bottom = gate.matrix[:, 0] / np.sqrt(p * s - q * r + 0j)
            theta, a, b = 2 * np.arctan2(abs(bottom), abs(top)), np.angle(top), np.angle(bottom)
            lines.append(f"u3({theta:.16f},{b - a:.16f},{-b - a:.16f}) q[{gate.site}];")
        else:
            lines.append(f"cx q[{gate.control}],q[{gate.target}];")
    if measure:
        lines += [f"creg c[{len(dims)}];", "measure q -> c;"]
    return "\n".join(lines) + "\n"
