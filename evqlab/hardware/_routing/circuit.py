"""Route one layer, and run it forwards and backwards in turn, so that all layers cost the same.

The router is given a cost layer between two mixer layers, of which the first is mirrored:

    the router's steps   mirrored mixers    cost     mixers
    layers 1, 3, …       only the swaps  →  cost  →  mixers
    layers 2, 4, …       mixers          ←  cost  ←  only the swaps

Going backwards, each gate of the cost layer is transposed. That gives the transpose of the layer,
which is the layer itself, since it is diagonal. The start is routed to end where layer 1 begins.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from evq.errors import InputError
from evq.quantum.memory import check_bytes
from evqlab.hardware._circuit.counts import GateCount, Tally
from evqlab.hardware._circuit.skeleton import Skeleton, in_place
from evqlab.hardware._noise.rates import checked_rates, rate_at
from evqlab.hardware._readings import code_digits
from evqlab.hardware._routing import sabre, swaps
from evqlab.hardware._routing.sabre import ChipLayout, Itinerary, Move, Pair, RouterStep
from evqlab.hardware._routing.steps import cost_steps, moved, sites_of, slots_for, slotted, table_of
from evqlab.hardware._synthesis.native_gates import bound
from evqlab.hardware.codes import Code, Gate, OneSite, two_site_count
from evqlab.hardware.machine import IDEAL, Machine

MAX_ROUTED_GATES = 50_000
"""The two-site gates of a layer, before swaps."""
BYTES_PER_MOVE = 4000

Blocks = Sequence[Sequence[Any]]
"""The gates of each block of the cost layer, or of each variable."""


def check_chip(machine: Machine | None, dims: Sequence[int], ancillas: int = 0) -> None:
    """Refuse a machine that is too small for sites with `dims`, or lacks their gates.

    The last of those sites are so many `ancillas`.
    """
    if machine is None:
        return
    needed = sum(d > 1 for d in dims)
    if machine.sites is not None and needed > machine.sites:
        advice = f", or {needed - ancillas:,} with ancillas=False" if ancillas else ""
        raise InputError(
            f"machine: {_called(machine)} has {machine.sites:,} sites, but the circuit needs "
            f"{needed:,}{advice}"
        )
    error, one_site_error = checked_rates(machine.error, machine.one_site_error)
    for d in sorted(set(dims) - {1}):
        rate_at("error", error, d)
        rate_at("one_site_error", one_site_error, d)
        rate_at("readout_error", machine.readout_error, d)
        machine.gate_cost(d)
    if machine.links is not None:
        sabre.router_version()


def _called(machine: Machine) -> str:
    """A stored task keeps only a chip's gate and links, so the default name may not be its own."""
    return "the chip" if machine.name == IDEAL.name else repr(machine.name)


def may_swap(machine: Machine | None) -> bool:
    """Whether a machine has sites that are not linked. Its cost layers must then be diagonal."""
    if machine is None or machine.links is None:
        return False
    return len(machine.links) < math.comb(machine.sites or 0, 2)


class Routing(NamedTuple):
    """Where a circuit's sites are on a chip, and how they move. It holds no angle."""

    gate_kind: str
    circuit_dims: tuple[int, ...]
    chip_dims: tuple[int, ...]
    """1 for a site that is not used. Sites that swap with each other are as wide as the widest."""
    number: dict[int, int]
    """For each site of the circuit with two levels or more, its number in steps and layouts."""
    start_slots: tuple[tuple[Pair, ...], ...]
    mixer_slots: tuple[tuple[Pair, ...], ...]
    step_lengths: tuple[int, ...]
    """How many gates each step of the cost layer has."""
    start: Itinerary
    layer: Itinerary

    @property
    def swaps(self) -> int:
        """How many a layer has."""
        return sum(move.swap is not None for move in self.layer.moves)

    def runs_backwards(self, layer: int) -> bool:
        """Whether the layer of this number does. The start is layer 0."""
        return layer % 2 == 0 and self.swaps > 0

    def final_code(self, code: Code, depth: int) -> Code:
        """Return a variable's `code` on the chip's sites that hold it after `depth` layers."""
        if code.levels == 1:
            return Code((), (), (0,))
        layout = self.layer.after if depth % 2 else self.layer.before
        sites = tuple(layout[self.number[site]] for site in code.sites)
        dims = tuple(self.chip_dims[site] for site in sites)
        words = np.zeros(code.levels, object)
        for levels, d in zip(code_digits(code).T, dims, strict=True):
            words = words * d + levels.astype(object)
        return Code(sites, dims, tuple(words))

    def start_gates(self, start: Blocks) -> Iterator[Gate]:
        """Write the gates of the start on the chip."""
        slots, last = slotted(start, self.start_slots)
        return self._on_chip(self.start, slots, last)

    def layer_gates(self, layer: int, cost: Blocks, gamma: float, mixers: Blocks) -> Iterator[Gate]:
        """Write the gates of the layer with this number on the chip."""
        check_bytes("gates", BYTES_PER_MOVE * len(self.layer.moves))
        gates = bound(chain.from_iterable(cost), gamma)
        steps = [list(islice(gates, length)) for length in self.step_lengths]
        slots, last = slotted(mixers, self.mixer_slots)
        skipped: list[list[Gate]] = [[] for _ in slots]
        if not self.runs_backwards(layer):
            return self._on_chip(self.layer, skipped + steps + slots, last)
        steps = [[_transposed(gate) for gate in reversed(step)] for step in steps]
        return self._on_chip(self.layer.backwards(), slots[::-1] + steps + skipped, last)

    def _on_chip(
        self, itinerary: Itinerary, gates_by_step: Sequence[Sequence[Gate]], last: Sequence[Gate]
    ) -> Iterator[Gate]:
        place = {site: itinerary.before[number] for site, number in self.number.items()}
        circuit_site = list(self.number)
        for step, swap in itinerary.moves:
            gates = () if step is None else gates_by_step[step]
            if swap is None:
                yield from self._step_gates(gates, place)
                continue
            first, second = pair = [circuit_site[number] for number in swap]
            ends, d = (place[first], place[second]), self.chip_dims[place[first]]
            if gates:
                table = table_of(gates, pair, self.circuit_dims)
                yield from moved(swaps.swap_with_phases(table, d, self.gate_kind), ends)
            else:
                yield from moved(swaps.swap_gates(d, self.gate_kind), ends)
            place[second], place[first] = ends
        yield from self._widened(last, place)

    def _step_gates(self, gates: Sequence[Gate], place: dict[int, int]) -> Iterator[Gate]:
        if not self._needs_qutrit_cz(gates, place):
            yield from self._widened(gates, place)
            return
        # A step with one two-site gate may have any one-site gates around it. Others are diagonal.
        begin, end = 0, len(gates)
        if two_site_count(gates) == 1:
            begin = next(k for k, gate in enumerate(gates) if len(gate.sites) == 2)
            end = begin + 1
        control, target = pair = sites_of(gates)
        table = table_of(gates[begin:end], pair, self.circuit_dims)
        if self.chip_dims[place[target]] == 2:
            control, target, table = target, control, table.T
        by_qutrit_cz = swaps.qubit_phases_by_qutrit_cz(table, self.chip_dims[place[control]])
        yield from self._widened(gates[:begin], place)
        yield from moved(by_qutrit_cz, (place[control], place[target]))
        yield from self._widened(gates[end:], place)

    def _needs_qutrit_cz(self, gates: Sequence[Gate], place: dict[int, int]) -> bool:
        """Whether a step has a cz on two qubits, of which one is held by a qutrit."""
        if self.gate_kind != "cz":
            return False
        sites = sites_of(gates)
        are_qubits = [self.circuit_dims[site] for site in sites] == [2, 2]
        return are_qubits and any(self.chip_dims[place[site]] == 3 for site in sites)

    def _widened(self, gates: Iterable[Gate], place: dict[int, int]) -> Iterator[Gate]:
        """Move gates to the chip's sites, which may have more levels than the circuit's."""
        on_real_sites = (gate for gate in gates if gate.sites[0] in place)
        for gate in moved(on_real_sites, place):
            if isinstance(gate, OneSite):
                gate = OneSite(gate.site, swaps.padded(gate.matrix, self.chip_dims[gate.site]))
            yield gate


def _transposed(gate: Gate) -> Gate:
    """Every kind of two-site gate is symmetric as a matrix."""
    return OneSite(gate.site, gate.matrix.T) if isinstance(gate, OneSite) else gate


def route(
    dims: Sequence[int], cost: Blocks, variables: Sequence[Blocks], machine: Machine
) -> Routing:
    """Place and route a circuit. `variables` holds the start, and then each mixer layer."""
    check_chip(machine, dims)
    links, gate_kind, widest = machine.links or (), str(machine.gate), max(dims, default=1)
    start_slots, mixer_slots = slots_for(variables[:1]), slots_for(variables[1:])
    layer_gates = sum(map(two_site_count, cost)) + sum(map(len, mixer_slots))
    if layer_gates > MAX_ROUTED_GATES:
        raise InputError(
            f"machine: a layer has {layer_gates:,} two-site gates, and at most "
            f"{MAX_ROUTED_GATES:,} can be routed. Leave out the links to count them"
        )
    real_sites = [site for site, d in enumerate(dims) if d > 1]
    number = {site: k for k, site in enumerate(real_sites)}

    def renumbered(steps: Iterable[RouterStep]) -> list[RouterStep]:
        return [
            step._replace(sites=tuple(number[site] for site in step.sites if site in number))
            for step in steps
        ]

    cuts = [cut for block in cost for cut in cost_steps(block, dims, gate_kind)]
    if gate_kind == "exchange" and widest > 2:  # Merging needs an addition that takes one gate.
        cuts = [(step._replace(saving=0), length) for step, length in cuts]
    start = renumbered(map(RouterStep, chain.from_iterable(start_slots)))
    mixers = renumbered(map(RouterStep, chain.from_iterable(mixer_slots)))
    layer = [*reversed(mixers), *renumbered(step for step, _ in cuts), *mixers]

    pairs: list[Any] = [step.sites for step in start + layer if len(step.sites) == 2]
    layout = sabre.without_swaps(pairs, len(number), links)
    if layout is not None:
        start_itinerary, layer_itinerary = _in_order(start, layout), _in_order(layer, layout)
    elif widest > swaps.WIDEST_SWAP:
        raise InputError(
            f"machine: the links of {_called(machine)} call for swaps, which we have only for "
            f"qubits and qutrits, and a site has {widest} levels. Use a code such as "
            'hardware="qutrit_one_hot"'
        )
    else:
        layer_itinerary = sabre.best_itinerary(tuple(layer), len(number), links)
        start_itinerary = sabre.itinerary_ending_at(start, layer_itinerary.before, links)

    swapped = [move.swap for move in start_itinerary.moves + layer_itinerary.moves if move.swap]
    chip_dims = [1] * (machine.sites or 0)
    held_dims = _widths([dims[site] for site in real_sites], swapped)
    for chip_site, d in zip(layer_itinerary.before, held_dims, strict=True):
        chip_dims[chip_site] = d
    return Routing(
        gate_kind,
        tuple(dims),
        tuple(chip_dims),
        number,
        start_slots,
        mixer_slots,
        tuple(length for _, length in cuts),
        start_itinerary,
        layer_itinerary,
    )


def _in_order(steps: Sequence[RouterStep], layout: ChipLayout) -> Itinerary:
    return Itinerary(layout, tuple(map(Move, range(len(steps)))), layout)


def _widths(dims: Sequence[int], swapped: Sequence[Pair]) -> list[int]:
    """Widen each site to the widest of those with which it is swapped, directly or not."""
    widths = list(dims)
    while unequal := [(a, b) for a, b in swapped if widths[a] != widths[b]]:
        for a, b in unequal:
            widths[a] = widths[b] = max(widths[a], widths[b])
    return widths


class RoutedSkeleton:
    """Count a routed circuit. Swaps count with the cost layer, and unused sites not at all."""

    def __init__(
        self,
        routing: Routing,
        ancillas: int,
        cost: Blocks,
        variables: Sequence[Blocks],
        notes: tuple[str, ...],
    ) -> None:
        start, *mixer_layers = variables
        chip_sites, known, layers = len(routing.chip_dims), {}, []
        self.mixer_gates = 0
        for number, mixers in enumerate(mixer_layers, 1):
            key = id(mixers), routing.runs_backwards(number)
            if key not in known:
                gates = list(routing.layer_gates(number, cost, 0.0, mixers))
                known[key] = in_place([gates], chip_sites)
                self.mixer_gates = max(self.mixer_gates, sum(map(two_site_count, mixers)))
            layers.append(known[key])
        placed_start = in_place([list(routing.start_gates(start))], chip_sites)
        # To this skeleton, each whole layer is a mixer layer.
        self.skeleton = Skeleton(routing.chip_dims, ancillas, [], placed_start, layers, notes)
        self.sites = len(routing.number)

    def counts(self) -> GateCount:
        """Count the two-site gates of the whole circuit."""
        counts = self.skeleton.counts()
        cost = counts.mixer - self.mixer_gates
        return counts._replace(sites=self.sites, cost=cost, mixer=self.mixer_gates)

    def tally(self) -> Tally:
        """Count the gates of the start and of the longest layer, by dimension."""
        return self.skeleton.tally()._replace(sites=self.sites)


def routed_outline(
    dims: Sequence[int],
    ancillas: int,
    cost: Iterable[Sequence[Any]],
    variables: Sequence[Blocks],
    notes: tuple[str, ...],
    machine: Machine,
) -> RoutedSkeleton:
    """Route a circuit as `to_gates` does, to count it. The last `dims` are so many `ancillas`."""
    check_chip(machine, dims, ancillas)
    blocks = [list(block) for block in cost]
    routing = route(dims, blocks, variables, machine)
    return RoutedSkeleton(routing, ancillas, blocks, variables, notes)
