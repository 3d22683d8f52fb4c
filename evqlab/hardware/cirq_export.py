"""Write a QAOA circuit in Cirq, with each cost layer as one operation."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evq.errors import missing_extra, one_of, switch
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.memory import check_bytes
from evq.quantum.mixers import (
    INITIAL_STATES,
    Mixer,
    check_range,
    site_matrices,
    start_of,
    unitary_of,
)
from evq.quantum.simulator import checked_angles, checked_hamiltonian
from evq.quantum.terms import Term

MOST_PORTABLE_ENTRIES = 2**16
SLICE_ENTRIES = 16
"""Cirq has no diagonal gate on qudits, so a table is cut into matrices of about this size."""


def to_cirq(
    h: Hamiltonian,
    angles: ArrayLike,
    *,
    initial_state: str = "uniform",
    mixer: Mixer = "spin",
    portable: bool = True,
) -> Any:
    """Write a QAOA circuit in Cirq, without compiling it. It needs the cirq extra.

    For a run, pass `run.driver, run.angles, initial_state=run.initial_state, mixer=run.mixer`. Each
    cost layer is one diagonal operation on all sites; `to_gates` gives elementary ones.

    Args:
        h: The Hamiltonian of the cost layers.
        angles: (γ, β1, β2) for each layer.
        initial_state: As in `run_qaoa`.
        mixer: As in `run_qaoa`.
        portable: Whether to use only Cirq's own gates, so that Cirq alone can read the circuit's
            JSON. Otherwise, and if the terms have over 65,536 entries, a cost layer is a
            `CostLayer`, which simulates faster.

    Returns:
        A `cirq.Circuit` on line qids that takes |0…0⟩ to `qaoa_state(h, angles)`.

    >>> circuit = to_cirq(Hamiltonian([3, 2], range(6)), [[0.1, 0.2, 0]])
    >>> len(circuit), [qid.dimension for qid in sorted(circuit.all_qubits())]
    (3, [3, 2])
    """
    angles, dims = checked_angles(angles), checked_hamiltonian(h).dims
    one_of("initial_state", initial_state, INITIAL_STATES)
    mixers = site_matrices(dims, mixer, h.priors)
    largest_entry = max(float(abs(matrix).max()) for matrix in mixers)
    check_range(angles.tolist(), h.largest_magnitude, largest_entry, max(dims))
    entries = sum(term.table.size for term in h.terms) if switch("portable", portable) else math.inf
    portable = entries <= MOST_PORTABLE_ENTRIES
    layer_bytes = sum(1000 + 16 * d * d for d in dims)
    if portable:
        layer_bytes += int(entries) * (500 + 16 * max(SLICE_ENTRIES, *dims))
    check_bytes("angles", len(angles) * layer_bytes)
    try:
        import cirq

        from evqlab.hardware.cirq_gate import CostLayer
    except ModuleNotFoundError as error:
        if error.name != "cirq":
            raise
        raise missing_extra("to_cirq", "cirq") from None
    qids = cirq.LineQid.for_qid_shape(dims)

    def on_every_site(name: str, unitaries: Iterable[np.ndarray]) -> Any:
        return cirq.Moment(
            cirq.MatrixGate(unitary + 0j, name=name, qid_shape=(qid.dimension,)).on(qid)
            for qid, unitary in zip(qids, unitaries, strict=True)
        )

    moments = [on_every_site("start", (_reflection_to(start_of(m, initial_state)) for m in mixers))]
    for gamma, beta1, beta2 in angles.tolist():
        if portable:
            slices = [op for term in h.terms for op in _phases_of(term, gamma, qids)]
            idle = [cirq.IdentityGate(qid_shape=(qid.dimension,)).on(qid) for qid in qids]
            cost: Any = cirq.CircuitOperation(cirq.FrozenCircuit(idle, slices))
        else:
            cost = CostLayer(dims, h.energies, gamma).on(*qids)
        moments.append(cirq.Moment(cost))
        moments.append(on_every_site("mix", (unitary_of(m, beta1, beta2) for m in mixers)))
    return cirq.Circuit(moments)


def _phases_of(term: Term, gamma: float, qids: Sequence[Any]) -> Iterator[Any]:
    """Yield exp(−iγ·term): a gate on its last sites for each joint state of its first ones."""
    import cirq

    sites, table = term
    if not sites:
        sites, table = (0,), np.full(qids[0].dimension, table)
    cut = len(sites) - 1
    while cut and math.prod(table.shape[cut - 1 :]) <= SLICE_ENTRIES:
        cut -= 1
    for levels in np.ndindex(table.shape[:cut]):
        if table[levels].any():
            phases = np.exp(-1j * gamma * table[levels].ravel())
            gate: Any = cirq.MatrixGate(np.diag(phases), name="cost", qid_shape=table.shape[cut:])
            if cut:
                gate = cirq.ControlledGate(gate, cut, levels, table.shape[:cut])
            yield gate.on(*(qids[site] for site in sites))


def _reflection_to(state: np.ndarray) -> np.ndarray:
    """Return a Householder reflection, times the phase with which it takes |0⟩ to `state`."""
    phase, identity = np.exp(1j * np.angle(state[0])), np.eye(len(state))
    normal = state / phase + identity[0]
    return phase * (2 * np.outer(normal, normal.conj()) / np.vdot(normal, normal) - identity)
