"""Cut a layer into steps: runs of gates that a router moves as one.

A run on two sites that is diagonal as a whole, such as CNOT, phase, CNOT, is one step. Diagonal
steps commute, so the router may take them in any order. Every other gate is a step by itself.
"""

from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from evqlab.hardware._noise.dense import apply_gates
from evqlab.hardware._routing.sabre import Pair, RouterStep
from evqlab.hardware._routing.swaps import WIDEST_SWAP, phases_of_sum
from evqlab.hardware._synthesis.native_gates import bound
from evqlab.hardware.codes import Exchange, Gate, OneSite, two_site_count

LONGEST_RUN = 40
"""A diagonal run of more gates than this is not looked for."""
ROUND_OFF = 1e-12


def cost_steps(
    block: Sequence[Any], dims: Sequence[int], can_merge: bool
) -> Iterator[tuple[RouterStep, int]]:
    """Yield the steps of a cost `block`, each with its number of gates.

    With `can_merge`, a step says how many two-site gates a swap on its sites would take in free.
    """
    gates = list(bound(block, _generic_gamma(block)))
    begin = 0
    while begin < len(gates):
        run = _diagonal_run(gates[begin : begin + LONGEST_RUN], dims)
        if run:
            sites = sites_of(run)
            saving = 0
            if can_merge:
                table = table_of(run, sites, dims)
                if phases_of_sum(table, max(table.shape)).misfit < ROUND_OFF:
                    saving = two_site_count(run)
            step, length = RouterStep(sites, is_diagonal=True, saving=saving), len(run)
        else:
            gate = gates[begin]
            is_diagonal = isinstance(gate, OneSite) and _is_diagonal(gate.matrix)
            step, length = RouterStep(sites_of([gate]), is_diagonal), 1
        yield step, length
        begin += length


def _generic_gamma(block: Sequence[Any]) -> float:
    """Choose a γ at which no phase vanishes, however large or small the energies are."""
    energies = (getattr(part, "energies", getattr(part, "energy", 0.0)) for part in block)
    largest = max((float(np.abs(energy).max()) for energy in energies), default=0.0)
    return 0.7 / (largest or 1.0)


def _diagonal_run(gates: Sequence[Gate], dims: Sequence[int]) -> Sequence[Gate]:
    """Return the shortest diagonal run that begins `gates` and links two sites, or else none."""
    pair = next((sorted(gate.sites) for gate in gates if len(gate.sites) == 2), None)
    if pair is None or max(dims[site] for site in pair) > WIDEST_SWAP:
        return ()
    if not isinstance(gates[0], OneSite | Exchange):
        return gates[:1]
    on_pair = list(takewhile(lambda gate: set(gate.sites) <= set(pair), gates))
    if not two_site_count(on_pair):
        return ()
    states = dims[pair[0]] * dims[pair[1]]
    matrix, is_linked = np.eye(states, dtype=complex), False
    for length, gate in enumerate(on_pair, 1):
        matrix = apply_gates([gate], matrix, pair, dims).reshape(states, states)
        is_linked = is_linked or len(gate.sites) == 2
        if is_linked and _is_diagonal(matrix):
            return gates[:length]
    return ()


def _is_diagonal(matrix: np.ndarray) -> bool:
    return abs(matrix - np.diag(matrix.diagonal())).max() < ROUND_OFF


def sites_of(gates: Sequence[Gate]) -> tuple[int, ...]:
    """List the sites on which some `gates` act, in ascending order."""
    return tuple(sorted({int(site) for gate in gates for site in gate.sites}))


def table_of(run: Sequence[Gate], pair: Sequence[int], dims: Sequence[int]) -> np.ndarray:
    """Return the phases of a diagonal `run`, with an axis for each of an ascending `pair`."""
    shape = [dims[site] for site in pair]
    return apply_gates(run, np.ones(shape, complex), pair, dims).reshape(shape)


class Slotted(NamedTuple):
    """The start or a mixer layer, sorted into slots that each have room for one two-site gate."""

    slots: list[list[Gate]]
    """In each, nothing; or a two-site gate after the one-site gates that it waits for."""
    last: list[Gate]
    """The one-site gates that no two-site gate waits for."""


def slots_for(layers: Sequence[Sequence[Sequence[Gate]]]) -> tuple[tuple[Pair, ...], ...]:
    """List, for each variable, pairs of sites among which each layer finds its own, in order.

    At special angles a mixer may lack some gates, so the layers can differ.
    """
    all_slots = []
    for circuits in zip(*layers, strict=True):
        by_layer = [[_pair_of(g) for g in gates if len(g.sites) == 2] for gates in circuits]
        longest = max(by_layer, key=len)
        slots = longest.copy()
        for pairs in by_layer:
            free = iter(tuple(slots))
            slots += [pair for pair in pairs if pair not in free]  # `in` uses up the iterator.
        all_slots.append(tuple(slots))
    return tuple(all_slots)


def slotted(layer: Sequence[Sequence[Gate]], slots: Sequence[Sequence[Pair]]) -> Slotted:
    """Put each variable's gates into its `slots`."""
    result = Slotted([], [])
    for gates, pairs in zip(layer, slots, strict=True):
        filled: list[list[Gate]] = [[] for _ in pairs]
        waiting: list[Gate] = []
        next_slot = 0
        for gate in gates:
            if isinstance(gate, OneSite):
                waiting.append(gate)
                continue
            slot = pairs.index(_pair_of(gate), next_slot)
            filled[slot] = [*(g for g in waiting if g.sites[0] in gate.sites), gate]
            waiting = [g for g in waiting if g.sites[0] not in gate.sites]
            next_slot = slot + 1
        result.slots.extend(filled)
        result.last.extend(waiting)
    return result


def _pair_of(gate: Gate) -> Pair:
    first, second = sites_of([gate])
    return first, second
