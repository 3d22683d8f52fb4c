"""Cut a layer into steps: runs of gates that a router moves as one.

A run on two sites that is diagonal as a whole, such as CNOT, phase, CNOT, is one step. Diagonal
steps commute, so the router may take them in any order. Every other gate is a step by itself.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from evqlab.hardware._noise.dense import apply_gates
from evqlab.hardware._routing.sabre import Pair, RouterStep
from evqlab.hardware._routing.swaps import WIDEST_SWAP, phases_of_sum
from evqlab.hardware._synthesis.native_gates import bound
from evqlab.hardware.codes import Gate, OneSite, two_site_count

LONGEST_RUN = 40
"""A diagonal run of more gates than this is not looked for."""
ROUND_OFF = 1e-12


def cost_steps(
    block: Sequence[Any], dims: Sequence[int], gate_kind: str
) -> Iterator[tuple[RouterStep, int]]:
    """Yield the steps of a cost `block`, each with its number of gates."""
    gates = list(bound(block, _generic_gamma(block)))
    begin = 0
    while begin < len(gates):
        pair, on_pair = _gates_on_one_pair(gates[begin : begin + LONGEST_RUN])
        shape = tuple(dims[site] for site in pair)
        length, saving = _diagonal_run(on_pair, shape, gate_kind)
        if length:
            yield RouterStep(pair, is_diagonal=True, saving=saving), length
        else:
            gate, length = gates[begin], 1
            is_diagonal = isinstance(gate, OneSite) and _is_diagonal(gate.matrix)
            yield RouterStep(sites_of([gate]), is_diagonal), length
        begin += length


def _generic_gamma(block: Sequence[Any]) -> float:
    """Choose a γ at which no phase vanishes, however large or small the energies are."""
    energies = (getattr(part, "energies", getattr(part, "energy", 0.0)) for part in block)
    largest = max((float(np.abs(energy).max()) for energy in energies), default=0.0)
    return 0.7 / (largest or 1.0)


def _gates_on_one_pair(gates: Sequence[Gate]) -> tuple[tuple[int, ...], tuple[Gate, ...]]:
    """Return the first linked pair, and the leading gates that stay on it, on the sites 0 and 1."""
    pair = next((sites_of([gate]) for gate in gates if len(gate.sites) == 2), ())
    number = {site: k for k, site in enumerate(pair)}
    return pair, tuple(moved(takewhile(lambda g: set(g.sites) <= number.keys(), gates), number))


@lru_cache(maxsize=1024)  # Gates of two kinds can be equal as tuples, so the kind is in the key.
def _diagonal_run(
    gates: tuple[Gate, ...], shape: tuple[int, ...], gate_kind: str
) -> tuple[int, int]:
    """Find the shortest diagonal run that begins `gates` and links their two sites.

    Return its length, which is 0 if there is none, and the gates saved by merging it with a swap.
    """
    if not two_site_count(gates) or max(shape) > WIDEST_SWAP:
        return 0, 0
    matrix = np.eye(math.prod(shape), dtype=complex)
    for length, gate in enumerate(gates, 1):
        matrix = apply_gates([gate], matrix, (0, 1), shape).reshape(matrix.shape)
        two_site_gates = two_site_count(gates[:length])
        if two_site_gates and _is_diagonal(matrix):
            form = phases_of_sum(matrix.diagonal().reshape(shape), max(shape))
            return length, two_site_gates if form.misfit < ROUND_OFF else 0
    return 0, 0


def moved(gates: Iterable[Any], place: Mapping[int, int] | Sequence[int]) -> Iterator[Gate]:
    """Move each gate from its sites k to the sites `place[k]`."""
    for gate in gates:
        if isinstance(gate, OneSite):
            yield OneSite(place[gate.site], gate.matrix)
        else:
            yield type(gate)(place[gate[0]], place[gate[1]], *gate[2:])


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
