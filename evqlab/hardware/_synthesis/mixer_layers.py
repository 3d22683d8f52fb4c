"""Put the start state and each layer's mixers on the variables."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from evq.quantum.memory import check_bytes, memory_limit
from evq.quantum.mixers import start_of, unitary_of
from evq.quantum.simulator import checked_angles
from evqlab.hardware._synthesis.mixers import folded_mixer_gates, mixer_gates, start_gates
from evqlab.hardware._synthesis.native_gates import translated
from evqlab.hardware._synthesis.parts import CostCircuit, bound, folded_cnots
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
    """Compile all that acts on one variable at a time.

    Args:
        codes: How each variable sits on the hardware.
        cost: The cost layer. Each mixer first applies the phases that it left to the variable.
        angles: (γ, β1, β2) for each layer.
        initial_state: As in `run_qaoa`.
        mixers: The mixer's matrix for each variable.
        gate_kind: One of `GATE_KINDS`.

    Returns:
        For the start and then for each layer, the gates of each variable.
    """
    angles, dims = checked_angles(angles), [d for code in codes for d in code.dims]
    distinct = {id(matrix): matrix for matrix in mixers}  # Variables that are alike share a matrix.
    quarter_turns = [np.ones(code.levels, complex) for code in codes]
    for block in cost.blocks:
        for variable, level in block.turns:
            quarter_turns[variable][level] *= 1j

    def in_gate_kind(gates: Sequence[Gate]) -> tuple[Gate, ...]:
        return merged(bound(translated(gates, dims, gate_kind), 0))

    states = {key: start_of(matrix, initial_state) for key, matrix in distinct.items()}
    starts = [start_gates(code, states[id(m)]) for code, m in zip(codes, mixers, strict=True)]
    layers = [tuple(in_gate_kind(gates) for gates, _ in starts)]
    owed = [phases for _, phases in starts]
    folded_variables = folded_cnots(cost.blocks, codes)
    limit, used_bytes = memory_limit(), 0
    for gamma, beta1, beta2 in angles:
        unitaries = {key: unitary_of(matrix, beta1, beta2) for key, matrix in distinct.items()}
        layer = []
        for v, code in enumerate(codes):
            phases = owed[v] * quarter_turns[v] * np.exp(-1j * gamma * cost.energies[v])
            compile_mixer = folded_mixer_gates if v in folded_variables else mixer_gates
            gates, owed[v] = compile_mixer(code, unitaries[id(mixers[v])], phases)
            layer.append(in_gate_kind(gates))
            used_bytes += BYTES_PER_GATE * len(layer[-1])
            check_bytes("depth", used_bytes, limit)
        layers.append(tuple(layer))
    return tuple(layers)
