"""Compile a whole run to one-site gates and one kind of two-site gate. See docs/hardware.md."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evq.errors import instance_of, switch
from evq.quantum.memory import check_bytes
from evq.quantum.mixers import site_matrices
from evq.quantum.qaoa import Run
from evq.quantum.simulator import checked_angles
from evq.values import Value, lock_arrays
from evqlab.hardware._circuit.counts import GateCount, Outline, Tally
from evqlab.hardware._cost import compile_cost_layer
from evqlab.hardware._counting import count_gates, count_term_gates, outline_of  # noqa: F401
from evqlab.hardware._gate_kinds import check_gate_fits, chosen_gate
from evqlab.hardware._synthesis.exchange_layer import CostCircuit
from evqlab.hardware._synthesis.mixer_layers import (
    BYTES_PER_GATE,
    Circuits,
    codes_within_memory,
    variable_layers,
)
from evqlab.hardware._synthesis.native_gates import bound
from evqlab.hardware._synthesis.tables import (  # noqa: F401  The limits are public under this module.
    ALPHA,
    BYTES_PER_ENTRY,
    MAX_ENTRIES,
    MAX_TERM_ENTRIES,
    check_local,
)
from evqlab.hardware.codes import TWO_SITE, Code, Gate, merged
from evqlab.hardware.exports import as_cirq, as_mqt, as_qasm
from evqlab.hardware.machine import Machine, gate_of


class Layer(NamedTuple):
    """Diagonal blocks of gates, and then the gates of each variable in turn."""

    cost: Circuits
    variables: Circuits


@dataclass(frozen=True, eq=False, repr=False)
class Gates(Value):
    """What `to_gates` returns: a circuit from |0…0⟩ whose outcomes are distributed as the run's."""

    hardware: str
    codes: tuple[Code, ...]
    _cost: CostCircuit
    _gammas: tuple[float, ...]
    _variables: tuple[Circuits, ...]
    """The start, and then each mixer layer."""
    native: bool = False
    """Whether the two-site gate is the phase where two levels differ, and not the exchange."""
    ancillas: tuple[int, ...] = ()
    """The dimension of each ancilla. They are the last sites, and start and end at level 0."""
    _notes: tuple[str, ...] = ()
    gate: str = ""
    """The kind of two-site gate. By default that which `native` names."""

    def __post_init__(self) -> None:
        vars(self)["gate"] = self.gate or chosen_gate(None, self.native)
        lock_arrays(vars(self))

    @property
    def dims(self) -> tuple[int, ...]:
        """The dimension of each site of the hardware."""
        return tuple(d for code in self.codes for d in code.dims) + self.ancillas

    @property
    def two_site_gates(self) -> int:
        """How many the whole circuit has, the start state included."""
        return self.counts.two_site_gates

    @property
    def two_site_depth(self) -> int:
        """The longest chain of two-site gates that must wait for each other."""
        return self.counts.two_site_depth

    @cached_property
    def counts(self) -> GateCount:
        """Where the two-site gates go."""
        return self._outline().counts()

    @cached_property
    def tally(self) -> Tally:
        """The sites, and the gates of the start and of one layer by their dimension."""
        return self._outline().tally()

    def _outline(self) -> Outline:
        return outline_of(self.codes, self._cost, self._variables, self.ancillas, self._notes)

    @cached_property
    def index(self) -> np.ndarray:
        """For each basis state of the Hamiltonian, its flat index on the hardware, in C order."""
        fits_int64 = math.prod(self.dims) < 2**63
        states = math.prod(code.levels for code in self.codes)
        check_bytes("index", states * (16 if fits_int64 else 128))
        index = np.zeros(1, np.int64 if fits_int64 else object)
        for code in self.codes:
            words = np.array(code.words, index.dtype)
            index = np.add.outer(index * math.prod(code.dims), words).ravel()
        index *= math.prod(self.ancillas)
        index.flags.writeable = False
        return index

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        """Every gate in order. The first layer is the start state."""
        # Each two-site gate comes with up to two one-site gates.
        dims, cost_gates = self.dims, (g for block in self._cost.blocks for g in block.gates)
        entries = sum(
            dims[g[0]] ** 2 + dims[g[1]] ** 2 for g in cost_gates if isinstance(g, TWO_SITE)
        )
        check_bytes("gates", len(self._gammas) * (BYTES_PER_GATE * self.counts.cost + 16 * entries))
        layers = [Layer((), self._variables[0])]
        for gamma, mixers in zip(self._gammas, self._variables[1:], strict=True):
            cost = (merged(bound(block.gates, gamma)) for block in self._cost.blocks)
            layers.append(Layer(tuple(cost), mixers))
        lock_arrays(layers)
        return tuple(layers)

    def __iter__(self) -> Iterator[Gate]:
        return (g for layer in self.layers for block in layer.cost + layer.variables for g in block)

    @property
    def circuit(self) -> Any:
        """A new `cirq.Circuit` on line qids. It needs the Cirq extra."""
        widest = max(self.dims, default=1)
        self._check_export(16 * widest ** (4 if self.native else 2))
        return as_cirq(self, self.dims)

    def to_mqt(self) -> Any:
        """Return a new `QuantumCircuit` of MQT Qudits, whose `ls` is the native gate.

        It needs the mqt extra. Site k is qudit k, and site 0 the most significant.
        """
        widest = max(self.dims, default=1)
        self._check_export(16 * widest ** (2 if self.native else 4))
        return as_mqt(self, self.dims)

    def to_qasm(self, *, measure: bool = False) -> str:
        """Write a circuit on qubits as OpenQASM 2.0, with site k as `q[k]`. `measure` reads all."""
        self._check_export(BYTES_PER_GATE)
        return as_qasm(self, self.dims, switch("measure", measure))

    def _check_export(self, bytes_per_gate: int) -> None:
        check_bytes("gates", (3 * BYTES_PER_GATE + bytes_per_gate) * self.two_site_gates)

    def __repr__(self) -> str:
        kind = "native two-site" if self.native else "two-site"
        sizes = f"{len(self.dims)} sites, {self.two_site_gates:,} {kind} gates"
        return f"Gates({self.hardware!r}, {sizes})"


def to_gates(
    run: Run,
    hardware: str = "qudit",
    *,
    native: bool | None = None,
    ancillas: bool = False,
    gate: str | None = None,
    machine: Machine | None = None,
) -> Gates:
    """Compile a `run` from the terms of its driver, the start state included.

    On `hardware` "qudit" each variable is one site. On "binary" it is ⌈log₂ d⌉ qubits, and on
    "one_hot" d qubits with one of them set, or one qubit if d = 2. "qutrit_one_hot" and
    "binary_one_hot" use the one-hot code from d = 4 on, and "qudit" or "binary" below.

    The two-site gate is the controlled exchange, which on qubits is the CNOT. With `native` it is
    the phase exp(iθ) where the levels of two sites differ, which on qubits is a ZZ rotation.

    With `ancillas`, each row of a fleet and each of the driver's `sums` may be added up in a
    register, if that takes fewer gates than its table.

    >>> from evq import Hamiltonian, run_qaoa
    >>> h = Hamiltonian.from_terms([2, 3], [([0, 1], [[0, 0, 0], [0, 0, 5]])])
    >>> to_gates(run_qaoa(h, depth=2, budget=0), "binary")
    Gates('binary', 3 sites, 9 two-site gates)
    >>> edge = Hamiltonian.from_terms([3, 3], [([0, 1], np.eye(3))])
    >>> to_gates(run_qaoa(edge, depth=1, budget=0), native=True)
    Gates('qudit', 2 sites, 1 native two-site gates)
    """
    h = instance_of("run", run, Run).driver
    codes = codes_within_memory(h.dims, hardware, len(run.angles))
    gate_kind = gate_of(gate, native, machine)
    check_gate_fits(gate_kind, max((d for code in codes for d in code.dims), default=1))
    cost = compile_cost_layer(h, codes, gate_kind, switch("ancillas", ancillas))
    angles, mixers = checked_angles(run.angles), site_matrices(h.dims, run.mixer, h.priors)
    layers = variable_layers(codes, cost.circuit, angles, run.initial_state, mixers, gate_kind)
    is_native, gammas = gate_kind != "exchange", tuple(angles[:, 0])
    return Gates(
        hardware,
        codes,
        cost.circuit,
        gammas,
        layers,
        is_native,
        cost.ancillas,
        cost.notes,
        gate_kind,
    )
