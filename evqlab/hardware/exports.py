"""Write gates in the forms that other programs read. docs/chip.md describes each."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from evq.errors import InputError, missing_extra
from evqlab.hardware._readings import code_digits
from evqlab.hardware.codes import Code, Differ, Exchange, Gate, OneSite, Product, swap_matrix

NATIVE_QASM = "gate zz(theta) a,b { cx a,b; u1(theta) b; cx a,b; }"
"""Readers disagree on whether qelib1.inc has `rzz`, so the file defines its own."""
JSON_VERSION = 1
"""Raise this when a reader of the format in docs/chip.md would misread a file."""
MEASUREMENT_KEY = "levels"


def as_cirq(gates: Iterable[Gate], dims: Sequence[int], measure: bool = False) -> Any:
    """Return a circuit with one Cirq operation for each gate. `measure` reads all sites."""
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
        if isinstance(gate, Differ | Product):
            if shape != (2, 2):
                return cirq.MatrixGate(np.diag(gate.phases(shape).ravel()), qid_shape=shape)
            qubit_gate = cirq.ZZPowGate if isinstance(gate, Differ) else cirq.CZPowGate
            return qubit_gate(exponent=gate.angle / np.pi)
        if shape == (2, 2) and gate.level == 1:
            return cirq.CNOT
        name = "X{}{}".format(*sorted(gate.pair))
        swap = cirq.MatrixGate(
            swap_matrix(shape[1], gate.pair) + 0j, name=name, qid_shape=shape[1:]
        )
        return cirq.ControlledGate(swap, control_values=[gate.level], control_qid_shape=shape[:1])

    circuit = cirq.Circuit(converted(g).on(*(qids[site] for site in g.sites)) for g in gates)
    if measure:
        _check_has_sites(dims)
        circuit.append(cirq.Moment(cirq.measure(*qids, key=MEASUREMENT_KEY)))
    return circuit


def as_mqt(gates: Iterable[Gate], dims: Sequence[int]) -> Any:
    """Return a circuit of MQT Qudits, with `ls` for the light shift and matrices for the rest."""
    try:
        from mqt.qudits.quantum_circuit import QuantumCircuit
    except ModuleNotFoundError as error:
        if error.name not in ("mqt", "mqt.qudits"):
            raise
        raise missing_extra("Gates.to_mqt", "mqt") from None
    gates = list(gates)
    if not gates or any(dims[site] < 2 for gate in gates for site in gate.sites):
        raise InputError("gates: MQT Qudits needs two levels or more on every site")
    used = [site for site, d in enumerate(dims) if d > 1]
    # A chip's unused sites are idle qubits, and those after the last used site are left out.
    circuit = QuantumCircuit(used[-1] + 1, [max(d, 2) for d in dims[: used[-1] + 1]], 0)
    for gate in gates:
        # On unequal sites, MQT gets a two-site gate wrong unless the lower site comes first.
        sites = sorted(map(int, gate.sites))
        if isinstance(gate, OneSite):
            circuit.cu_one(sites[0], gate.matrix.astype(complex))
        elif isinstance(gate, Differ):
            circuit.ls(sites, [float(gate.angle % (2 * np.pi))])
        elif isinstance(gate, Product):
            circuit.cu_two(sites, np.diag(gate.phases([dims[site] for site in sites]).ravel()))
        else:  # MQT's own exchange, cx, adds a phase to the two levels.
            at_level = np.diag(np.eye(dims[gate.control])[gate.level])
            on_target = swap_matrix(dims[gate.target], gate.pair) - np.eye(dims[gate.target])
            factors = {gate.control: at_level, gate.target: on_target}
            change = np.kron(factors[sites[0]], factors[sites[1]])
            circuit.cu_two(sites, np.eye(len(change), dtype=complex) + change)
    return circuit


def as_qasm(gates: Iterable[Gate], dims: Sequence[int], measure: bool) -> str:
    """Write OpenQASM 2.0 with u3, and with cx, zz, cz or cu1 as the two-qubit gate."""
    _check_has_sites(dims)
    if set(dims) - {1} != {2}:
        raise InputError(
            f"hardware: OpenQASM needs qubits, but the sites have dimensions {tuple(dims)}; "
            'compile with hardware="binary" or "one_hot"'
        )
    gates = list(gates)
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";']
    if any(isinstance(gate, Differ) for gate in gates):
        lines.append(NATIVE_QASM)
    used = [site for site, d in enumerate(dims) if d == 2]
    lines.append(f"qreg q[{used[-1] + 1}];")
    for gate in gates:
        if dims[gate.sites[0]] == 1:
            continue
        qubits = ",".join(f"q[{site}]" for site in gate.sites)
        lines.append(f"{_qasm_name(gate)} {qubits};")
    if measure:
        lines.append(f"creg c[{len(dims)}];")
        if len(used) == len(dims):
            lines.append("measure q -> c;")
        else:
            lines += [f"measure q[{site}] -> c[{site}];" for site in used]
    return "\n".join(lines) + "\n"


def _qasm_name(gate: Gate) -> str:
    if isinstance(gate, Exchange):
        return "cx"
    if isinstance(gate, Differ):
        return f"zz({gate.angle:.16f})"
    if isinstance(gate, Product):
        is_cz = abs(abs(gate.angle) - np.pi) < 1e-14
        return "cz" if is_cz else f"cu1({gate.angle:.16f})"
    # Scaled to determinant 1, the matrix is settled by its first column.
    (p, q), (r, s) = gate.matrix
    top, bottom = gate.matrix[:, 0] / np.sqrt(p * s - q * r + 0j)
    theta = 2 * np.arctan2(abs(bottom), abs(top))
    phi, lam = np.angle(bottom) - np.angle(top), -np.angle(bottom) - np.angle(top)
    return f"u3({theta:.16f},{phi:.16f},{lam:.16f})"


def _check_has_sites(dims: Sequence[int]) -> None:
    if not dims:
        raise InputError("gates: no variable has two values, so there is no qubit to export")


def as_json(
    gates: Iterable[Gate], dims: Sequence[int], gate_kind: str, final_codes: Sequence[Code]
) -> str:
    """Write a circuit as JSON, a gate to a line. `final_codes` say where each variable ends."""
    head = {"format": "evq-circuit", "version": JSON_VERSION, "gate": gate_kind, "dims": dims}
    variable_sites = {site for code in final_codes for site in code.sites}
    ancillas = [site for site, d in enumerate(dims) if d > 1 and site not in variable_sites]
    variables = [{"sites": code.sites, "codes": code_digits(code).tolist()} for code in final_codes]
    measurement = {"sites": list(range(len(dims))), "variables": variables, "ancillas": ancillas}

    gate_lines = ",\n".join(f"  {json.dumps(_gate_entry(gate, gate_kind))}" for gate in gates)
    fields = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in head.items()]
    fields += [f' "gates": [\n{gate_lines}\n ]', f' "measurement": {json.dumps(measurement)}']
    return "{\n" + ",\n".join(fields) + "\n}\n"


def _gate_entry(gate: Gate, gate_kind: str) -> dict[str, Any]:
    sites = [int(site) for site in gate.sites]
    if isinstance(gate, OneSite):
        real, imag = gate.matrix.real.tolist(), gate.matrix.imag.tolist()
        return {"kind": "unitary", "sites": sites, "real": real, "imag": imag}
    if isinstance(gate, Exchange):
        pair = [int(level) for level in gate.pair]
        return {"kind": gate_kind, "sites": sites, "level": int(gate.level), "pair": pair}
    return {"kind": gate_kind, "sites": sites, "angle": float(gate.angle)}
