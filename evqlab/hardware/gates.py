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
from evqlab.hardware._circuit.counts import GateCount, Tally
from evqlab.hardware._circuit.skeleton import Skeleton, skeleton_of
from evqlab.hardware._cost import compile_cost_layer
from evqlab.hardware._counting import count_gates, count_term_gates  # noqa: F401
from evqlab.hardware._gate_kinds import check_gate_fits, chosen_gate
from evqlab.hardware._readings import code_digits
from evqlab.hardware._routing.circuit import RoutedSkeleton, Routing, check_chip, may_swap, route
from evqlab.hardware._routing.sabre import router_version  # noqa: F401
from evqlab.hardware._synthesis.mixer_layers import (
    BYTES_PER_GATE,
    Circuits,
    codes_within_memory,
    variable_layers,
)
from evqlab.hardware._synthesis.parts import CostCircuit, bound, folded
from evqlab.hardware._synthesis.tables import (  # noqa: F401  The limits are public under this module.
    ALPHA,
    BYTES_PER_ENTRY,
    MAX_ENTRIES,
    MAX_TERM_ENTRIES,
    check_local,
)
from evqlab.hardware.codes import TWO_SITE, Code, Gate, merged
from evqlab.hardware.exports import as_cirq, as_json, as_mqt, as_qasm
from evqlab.hardware.machine import Machine, gate_of


class Layer(NamedTuple):
    """Diagonal blocks of gates, and then the gates of each variable in turn.

    The last block may leave a CNOT within a binary variable for that variable's gates to undo.
    Routing interleaves the two, so a routed layer has all its gates in one block of `cost`.
    """

    cost: Circuits
    variables: Circuits


@dataclass(frozen=True, eq=False, repr=False)
class Gates(Value):
    """What `to_gates` returns: a circuit from |0…0⟩ whose outcomes are distributed as the run's.

    Iterate over it for the gates in order. If it is routed, the sites of its gates, `dims`, `index`
    and `final_codes` are the chip's, while `codes` and `ancillas` describe it before routing.

    Attributes:
        hardware: How variables are put on sites, as in `to_gates`.
        codes: For each variable, its sites and the state of them that stands for each value.
        native: Whether the two-site gate is a phase gate, and not the controlled exchange.
        ancillas: The dimension of each ancilla. They are numbered after the variables' sites, and
            start and end at level 0.
        gate: The kind of two-site gate. By default that which `native` names.
    """

    hardware: str
    codes: tuple[Code, ...]
    _cost: CostCircuit
    _gammas: tuple[float, ...]
    _variables: tuple[Circuits, ...]
    """The start, and then each mixer layer."""
    native: bool = False
    ancillas: tuple[int, ...] = ()
    _notes: tuple[str, ...] = ()
    gate: str = ""
    _routing: Routing | None = None

    def __post_init__(self) -> None:
        vars(self)["gate"] = self.gate or chosen_gate(None, self.native)
        lock_arrays(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # An earlier release pickled no `gate`.

    @property
    def dims(self) -> tuple[int, ...]:
        """The dimension of each site of the hardware. It is 1 for a chip's unused sites."""
        if self._routing:
            return self._routing.chip_dims
        return tuple(d for code in self.codes for d in code.dims) + self.ancillas

    @property
    def is_routed(self) -> bool:
        """Whether it was compiled for a machine with links."""
        return self._routing is not None

    @property
    def swaps(self) -> int:
        """How many swaps routing added to each layer."""
        return self._routing.swaps if self._routing else 0

    @property
    def final_codes(self) -> tuple[Code, ...]:
        """For each variable, its code on the sites that hold it when the circuit ends."""
        if not self._routing:
            return self.codes
        return tuple(self._routing.final_code(code, len(self._gammas)) for code in self.codes)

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
        return self._skeleton.counts()

    @cached_property
    def tally(self) -> Tally:
        """The sites, and the gates of the start and of one layer by their dimension."""
        return self._skeleton.tally()

    @property
    def _skeleton(self) -> Skeleton | RoutedSkeleton:
        blocks = self._cost.blocks
        if self._routing:
            cost, ancillas = [block.gates for block in blocks], len(self.ancillas)
            return RoutedSkeleton(self._routing, ancillas, cost, self._variables, self._notes)
        return skeleton_of(self.codes, blocks, self._variables, self.ancillas, self._notes)

    @cached_property
    def index(self) -> np.ndarray:
        """For each basis state of the Hamiltonian, its flat index on the hardware, in C order."""
        fits_int64 = math.prod(self.dims) < 2**63
        states = math.prod(code.levels for code in self.codes)
        check_bytes("index", states * (16 if fits_int64 else 128))
        index = np.zeros(1, np.int64 if fits_int64 else object)
        dims = self.dims
        for code in self.final_codes:
            strides = np.array([math.prod(dims[site + 1 :]) for site in code.sites], index.dtype)
            index = np.add.outer(index, code_digits(code).astype(index.dtype) @ strides).ravel()
        index.flags.writeable = False
        return index

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        """Every gate in order. The first layer is the start state."""
        layers = self._routed_layers(self._routing) if self._routing else self._plain_layers()
        lock_arrays(layers)
        return tuple(layers)

    def _routed_layers(self, routing: Routing) -> list[Layer]:
        check_bytes("gates", (3 * BYTES_PER_GATE + 32 * max(self.dims) ** 2) * self.two_site_gates)
        cost, (start, *mixer_layers) = [block.gates for block in self._cost.blocks], self._variables
        layers = [routing.start_gates(start)]
        for number, (gamma, mixers) in enumerate(zip(self._gammas, mixer_layers, strict=True), 1):
            layers.append(routing.layer_gates(number, cost, gamma, mixers))
        return [Layer((merged(gates),), ()) for gates in layers]

    def _plain_layers(self) -> list[Layer]:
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
        return layers

    def __iter__(self) -> Iterator[Gate]:
        for layer in self.layers:
            for block in layer.cost + layer.variables:
                yield from block

    @property
    def circuit(self) -> Any:
        """What `to_cirq()` returns."""
        return self.to_cirq()

    def to_cirq(self, *, measure: bool = False) -> Any:
        """Write the circuit in Cirq. It needs the cirq extra.

        Args:
            measure: Whether it ends by measuring all sites in order, under the key "levels".

        Returns:
            A new `cirq.Circuit`, in which site k is the line qid k.
        """
        widest = max(self.dims, default=1)
        self._check_export(16 * widest ** (4 if self.native else 2))
        return as_cirq(self, self.dims, switch("measure", measure))

    def to_mqt(self) -> Any:
        """Write the circuit in MQT Qudits, whose `ls` is the light shift. It needs the mqt extra.

        Returns:
            A new `QuantumCircuit`. Site k is qudit k, and site 0 the most significant.
        """
        widest = max(self.dims, default=1)
        self._check_export(16 * widest ** (2 if self.gate == "light_shift" else 4))
        return as_mqt(self, self.dims)

    def to_qasm(self, *, measure: bool = False) -> str:
        """Write a circuit on qubits as OpenQASM 2.0.

        Args:
            measure: Whether it ends by measuring each `q[k]` into `c[k]`.

        Returns:
            The text, in which site k is `q[k]`.
        """
        self._check_export(BYTES_PER_GATE)
        return as_qasm(self, self.dims, switch("measure", measure))

    def to_json(self) -> str:
        """Write the sites, the gates and the measurement in the plain format of docs/chip.md.

        Returns:
            The text of a JSON file.

        >>> import json
        >>> from evq import Hamiltonian, run_qaoa
        >>> edge = Hamiltonian.from_terms([3, 3], [([0, 1], np.eye(3))])
        >>> played = json.loads(to_gates(run_qaoa(edge, 1, budget=0), native=True).to_json())
        >>> played["dims"], [gate["kind"] for gate in played["gates"]]
        ([3, 3], ['unitary', 'unitary', 'light_shift', 'unitary', 'unitary'])
        """
        self._check_export(200 * max(self.dims, default=1) ** 2)
        return as_json(self, self.dims, self.gate, self.final_codes)

    def _check_export(self, bytes_per_gate: int) -> None:
        check_bytes("gates", (3 * BYTES_PER_GATE + bytes_per_gate) * self.two_site_gates)

    def __repr__(self) -> str:
        kind = "native two-site" if self.native else "two-site"
        sizes = f"{self.counts.sites} sites, {self.two_site_gates:,} {kind} gates"
        if self.is_routed:
            sizes += f", routed with {self.swaps:,} swaps a layer"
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
    """Compile a run to one-site gates and one kind of two-site gate, the start state included.

    Args:
        run: What `run_qaoa` returned. The terms of its driver are compiled.
        hardware: On "qudit" each variable is one site. On "binary" it is ⌈log₂ d⌉ qubits, and on
            "one_hot" d qubits with one of them set, or one qubit if d = 2. "qutrit_one_hot" and
            "binary_one_hot" use the one-hot code from d = 4 on, and "qudit" or "binary" below.
        native: Another way to name the gate: True is "light_shift", and False "exchange".
        ancillas: Whether each constraint of a fleet, and each of the driver's `sums`, may be added
            up in a register, if that takes fewer gates than its table.
        gate: The two-site gate, on the levels a and b. "exchange", the default, swaps two levels
            of one site if the other is at a given level: on qubits, the CNOT. "light_shift" is
            the phase exp(iθ) where a ≠ b: on qubits, a ZZ rotation. "product" is exp(iθ·a·b).
            "cz" is that with θ = ±2π/d, on qubits and qutrits.
        machine: A `Machine`, whose gate is used. If it has `links`, the circuit is placed and
            routed on them, which needs the routing extra.

    Returns:
        The circuit, which can be counted, exported, and simulated with noise.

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
    dims = tuple(d for code in codes for d in code.dims)
    check_gate_fits(gate_kind, max(dims, default=1))
    check_chip(machine, dims)
    cost = compile_cost_layer(h, codes, gate_kind, switch("ancillas", ancillas))
    if machine is not None and machine.links is not None:
        check_chip(machine, dims + cost.ancillas, len(cost.ancillas))
    if not may_swap(machine):
        cost = cost._replace(circuit=folded(cost.circuit))
    angles, mixers = checked_angles(run.angles), site_matrices(h.dims, run.mixer, h.priors)
    layers = variable_layers(codes, cost.circuit, angles, run.initial_state, mixers, gate_kind)
    routing = None
    if machine is not None and machine.links is not None:
        blocks = [block.gates for block in cost.circuit.blocks]
        routing = route(dims + cost.ancillas, blocks, layers, machine)
    return Gates(
        hardware,
        codes,
        cost.circuit,
        _gammas=tuple(angles[:, 0]),
        _variables=layers,
        native=gate_kind != "exchange",
        ancillas=cost.ancillas,
        _notes=cost.notes,
        gate=gate_kind,
        _routing=routing,
    )
