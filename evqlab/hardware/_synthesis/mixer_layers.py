"""Put the start state and each layer's mixers on the variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evq.quantum.memory import check_bytes, memory_limit
from evq.quantum.mixers import start_of, unitary_of
from evq.quantum.simulator import checked_angles
from evqlab.hardware._synthesis.exchange_layer import CostCircuit
from evqlab.hardware._synthesis.mixers import mixer_gates, start_gates
from evqlab.hardware._synthesis.native_gates import bound, translated
from evqlab.hardware.codes import Code, Gate, codes_of, merged

BYTES_PER_GATE = 400
"""Without its matrix."""
Circuits = tuple[tuple[Gate, ...], ...]


def codes_within_memory(dims: Sequence[int], hardware: str, depth: int) -> tuple[Code, ...]:
    """Lay the variables out. Each site has a gate in each layer, which must fit too."""
    check_bytes("dims", sum(BYTES_PER_GATE + 200 * d for d in dims))
    codes = codes_of(dims, hardware)
    layer = sum(BYTES_PER_GATE + 16 * d * d for code in codes for d in code.dims)
    check_bytes("depth", (1 + depth) * layer)
    return codes


def variable_layers(
    codes: Sequence[Code],
    cost: CostCircuit,
    angles: ArrayLike,
    initial_state: str,
    mixers: Sequence[np.ndarray],
    gate_kind: str,
) -> tuple[Circuits, ...]:
    """Return the gates of the start, and of the mixers after each `cost` layer."""
    angles, dims = checked_angles(angles), [d for code in codes for d in code.dims]
    distinct = {id(matrix): matrix for matrix in mixers}  # Sites that are alike share a matrix.
    turns = [np.ones(code.levels, complex) for code in codes]
    for variable, level in (turn for block in cost.blocks for turn in block.turns):
        turns[variable][level] *= 1j

    def finished(gates: Sequence[Any]) -> tuple[Gate, ...]:
        return merged(bound(translated(gates, dims), 0) if gate_kind != "exchange" else gates)

    states = {key: start_of(matrix, initial_state) for key, matrix in distinct.items()}
    starts = [start_gates(code, states[id(own)]) for code, own in zip(codes, mixers, strict=True)]
    layers, owed = [tuple(finished(gates) for gates, _ in starts)], [own for _, own in starts]
    limit, used = memory_limit(), 0
    for gamma, beta1, beta2 in angles:
        unitaries = {key: unitary_of(matrix, beta1, beta2) for key, matrix in distinct.items()}
        layer = []
        for v, code in enumerate(codes):
            phases = owed[v] * turns[v] * np.exp(-1j * gamma * cost.energies[v])
            gates, owed[v] = mixer_gates(code, unitaries[id(mixers[v])], phases)
            layer.append(finished(gates))
            check_bytes("depth", used := used + BYTES_PER_GATE * len(layer[-1]), limit)
        layers.append(tuple(layer))
    return tuple(layers)
