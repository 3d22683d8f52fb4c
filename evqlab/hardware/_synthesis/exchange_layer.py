"""Compile exp(−iγH) to controlled exchanges, by phase-polynomial synthesis.

For qubits the method is that of Amy, Azimzadeh and Mosca (2018): CNOTs bring each parity of H onto
a qubit, a one-site phase there applies its weight, and more CNOTs restore the qubits. It carries
over to qudits. Take H = s·z, where s is −1 if a qutrit is at level 2, and z is a qubit's Z:

    qutrit ──(2)────────────────(2)──      (2): if the qutrit is at level 2,
              │                  │
    qubit  ───⊕─── exp(−iγZ) ────⊕───      flip the qubit. In between, its Z is s·z.

The steps:

1. Write H as a phase polynomial, in a few ways (parities.py).
2. For each, decide where its parities are collected: on qubits, or on pairs of a qudit's levels.
3. Price each such draft by a Gray code, and search for the best circuit of the cheapest one
   (exchange_search.py).

A *wire* holds one sign. An *open* variable has wires that can be written to: its qubits, or a pair
of a qudit's levels, which stands in for a qubit. A *closed* variable only controls exchanges, and
its wires are the answers to "is it at this level?".
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache, lru_cache, reduce
from itertools import pairwise
from math import prod
from typing import NamedTuple

import numpy as np

from evqlab.hardware._circuit.subcircuit import Block
from evqlab.hardware._synthesis.exchange_search import Moves, network, wires_of
from evqlab.hardware._synthesis.parities import (
    ROUND_OFF,
    Parities,
    Parity,
    Table,
    add,
    by_support,
    expanded,
    fibres,
    joined,
    opened,
    signs_of,
    sparser,
)
from evqlab.hardware._synthesis.parts import CostCircuit, Phase, gate_count
from evqlab.hardware.codes import HADAMARD, Code, Exchange, Gate, OneSite, swap_matrix

SMALL = 1500
"""Up to this many parities, several forms of H are compiled and the shortest is kept."""
FEW = 100
"""Up to this many, H is also searched in the form that its terms come in."""
MOST_REWRITTEN = 1e6
"""From this product of parities and variables on, looking for a sparser form takes too long."""
MOST_REMEMBERED = 2**15
"""Up to this many entries a circuit is kept, since other kinds of gate may translate it."""


class _Batch(NamedTuple):
    """Parities to collect on one `pair` of levels, and their `price` in gates before any search."""

    parities: Parities
    closed: Collection[int]
    pair: tuple[int, int]
    price: int


class _Draft(NamedTuple):
    """Batches for all that links variables, and the energies that are left to each variable."""

    batches: list[_Batch]
    energies: list[np.ndarray]


def cost_circuit(tables: Sequence[Table], codes: Sequence[Code]) -> CostCircuit:
    """Compile a cost layer to controlled exchanges.

    Args:
        tables: The terms of H.
        codes: How each variable sits on the hardware.

    Returns:
        The shortest circuit that was found.
    """
    if sum(table.values.size for table in tables) > MOST_REMEMBERED:
        return _shortest_circuit(tables, codes)
    blocks, energies = _remembered_circuit(tuple(tables), tuple(codes))
    return CostCircuit(list(blocks), [of_variable.copy() for of_variable in energies])


def _shortest_circuit(tables: Sequence[Table], codes: Sequence[Code]) -> CostCircuit:
    plain = expanded(tables, nested=False)
    forms = [sparser(plain, codes, 1) if len(plain) * len(codes) < MOST_REWRITTEN else plain]
    if len(plain) <= SMALL:
        forms += [sparser(plain, codes, 0), sparser(plain, codes, 2), expanded(tables, nested=True)]
    distinct = [form for k, form in enumerate(forms) if form not in forms[:k]]
    circuit = _searched([draft for form in distinct for draft in _drafts(form, codes)], codes)
    if len(plain) > FEW or distinct == [plain]:
        return circuit
    # The plain form's parities share more signs, which only the search can use.
    from_plain = _searched(_drafts(plain, codes), codes)
    return min(circuit, from_plain, key=lambda option: gate_count(option.blocks))


_remembered_circuit = lru_cache(maxsize=128)(_shortest_circuit)


def _drafts(form: Parities, codes: Sequence[Code]) -> list[_Draft]:
    """List the ways in which one form of H could be compiled."""
    energies = [np.zeros(code.levels) for code in codes]
    _add_energies(energies, {p: weight for p, weight in form.items() if len(p) == 1})
    shared = {parity: weight for parity, weight in form.items() if len(parity) > 1}
    if all(code.is_on_qubits for code in codes):
        return [_Draft(_on_qubits(shared, codes), energies)]
    ways = (True, False) if len(shared) <= SMALL else (True,)
    return [_on_qudits(shared, codes, energies, keep_sparse) for keep_sparse in ways]


def _add_energies(energies: list[np.ndarray], parities: Parities) -> None:
    """Add parities on one variable to its energies. The constant is a global phase."""
    for parity, weight in parities.items():
        if parity:
            ((variable, mask),) = parity
            energies[variable] += weight * signs_of(mask, len(energies[variable]))


def _searched(drafts: list[_Draft], codes: Sequence[Code]) -> CostCircuit:
    """Take the draft that looks shortest, and search for its best circuit."""
    batches, energies = min(drafts, key=lambda draft: _price(draft.batches))
    blocks = []
    for parities, closed, pair, _ in batches:
        for route in _routes(parities, codes, closed, search=True):
            blocks.append(_block(route, codes, closed, pair))
    return CostCircuit(blocks, energies)


def _batch(parities: Parities, codes: Sequence[Code], closed: Collection[int]) -> _Batch:
    price = _price(_routes(parities, codes, closed, search=False))
    return _Batch(parities, closed, (0, 1), price)


def _price(steps: Iterable["_Batch | _Route"]) -> int:
    return sum(step.price for step in steps)


def _split(parities: Parities, closed: Collection[int]) -> tuple[Parities, Parities]:
    """Return the parities that hold an open variable, and so can be collected, and the others."""
    ready = {p: weight for p, weight in parities.items() if any(v not in closed for v, _ in p)}
    return ready, {p: weight for p, weight in parities.items() if p not in ready}


# Where the parities are collected


def _on_qubits(parities: Parities, codes: Sequence[Code]) -> list[_Batch]:
    """Batch the parities on qubits, and choose which variables to open.

    A wide binary variable may stay closed, and only answer "are you at this level?". That takes
    many CNOTs, but is asked rarely, whereas opening it multiplies the parities. So the wide ones
    are opened one by one, narrowest first, and each time "open all the rest now" is priced too.
    """
    closed = {v for v, code in enumerate(codes) if code.levels > 3 and not code.is_one_hot}
    parities = opened(parities, codes, set(range(len(codes))) - closed)
    done: list[_Batch] = []
    options = []
    while True:
        closed = closed & {v for parity in parities for v, _ in parity}
        if not closed:
            break
        if_opened = sum(prod(codes[v].levels for v, _ in p if v in closed) for p in parities)
        if if_opened <= 4 * SMALL:
            options.append([*done, _batch(opened(parities, codes, closed), codes, ())])
        ready, waiting = _split(parities, closed)
        done.append(_batch(ready, codes, closed))
        narrowest = min(closed, key=lambda v: (codes[v].levels, v))
        parities = opened(waiting, codes, {narrowest})
        closed = closed - {narrowest}
    options.append([*done, _batch(parities, codes, ())])
    return min(options, key=_price)


def _on_qudits(
    parities: Parities, codes: Sequence[Code], energies: list[np.ndarray], keep_sparse: bool
) -> _Draft:
    """Batch the parities on qudits.

    Those that hold a qubit are collected on it, which is cheapest. For the others each qudit is
    the target in turn, narrowest first. With the signs of all other variables fixed, what is left
    of H is a *profile*: an energy for each level of the target. A phase on a pair of levels raises
    one and lowers the other, so pairs can make just the profiles that sum to 0. The rest of a
    profile goes back into `parities`, for a later target or for a second round. With `keep_sparse`
    that rest is chosen so that most levels of a wide target stay at 0.
    """
    qudits = {v for v, code in enumerate(codes) if code.levels > 2}
    qubits = set(range(len(codes))) - qudits
    with_qubit, parities = _split(parities, qudits)
    batches = [_batch(opened(with_qubit, codes, qubits), codes, qudits)]
    energies = [of_variable.copy() for of_variable in energies]
    uses = Counter(v for parity in parities for v, _ in parity)
    targets = sorted(uses, key=lambda v: (codes[v].levels, -uses[v], v))
    visited = set()
    for target in [*targets, *targets]:
        d, profiles = codes[target].levels, {}
        visited.add(target)
        for others, weights in fibres(parities, target).items():
            profile = reduce(np.add, (weight * signs_of(m, d) for m, weight in weights.items()))
            for mask in weights:
                del parities[joined(others, target, mask)]
            if not others:
                energies[target] += profile
            elif keep_sparse and d > 3 and any(v not in visited for v, _ in others):
                profiles[others] = _balanced_on_level_0(profile, others, target, parities)
            else:
                profiles[others] = _less_its_mean(profile, others, parities)
        if profiles:
            batches += min(_by_pairs(profiles, codes, target), key=_price)
    _add_energies(energies, parities)
    return _Draft(batches, energies)


def _less_its_mean(profile: np.ndarray, others: Parity, parities: Parities) -> np.ndarray:
    """Make a profile sum to 0. Its mean depends on the `others` alone, and joins `parities`."""
    mean = profile.mean()
    if abs(mean) <= ROUND_OFF * abs(profile).max():
        return profile
    add(parities, others, mean)
    return profile - mean


def _balanced_on_level_0(
    profile: np.ndarray, others: Parity, target: int, parities: Parities
) -> np.ndarray:
    """Make a profile sum to 0 but keep most of its levels at 0, which then need no pair.

    Its median is taken off, and level 0 makes up for the rest. Both join `parities`.
    """
    floor = ROUND_OFF * abs(profile).max()
    median = float(np.sort(profile[1:])[len(profile) // 2 - 1])
    profile = profile - median
    half_sum = profile.sum() / 2 if abs(profile.sum()) > floor else 0.0
    profile[0] -= 2 * half_sum
    # "The target is at level 0" is (1 − the sign of that level) / 2.
    add(parities, joined(others, target, 1), -half_sum)
    add(parities, others, median + half_sum)
    return profile


def _by_pairs(
    profiles: dict[Parity, np.ndarray], codes: Sequence[Code], target: int
) -> Iterator[list[_Batch]]:
    """Yield ways to make profiles that sum to 0 from phases on pairs of the target's levels.

    The pairs must link all levels. In a *star*, each level is paired with one hub, and that pair
    gives it its energy. In a *path*, neighbours are paired, and each pair passes the sum so far on.
    """
    d, table = codes[target].levels, np.array(list(profiles.values()))
    floors = ROUND_OFF * abs(table).max(1)
    with_target = [joined(others, target, 1) for others in profiles]
    is_small = d <= 8 and len(profiles) <= SMALL / 10

    def batch_for(weights: np.ndarray) -> _Batch:
        wanted = {
            parity: weight
            for parity, weight, floor in zip(with_target, weights, floors, strict=True)
            if abs(weight) > floor
        }
        return _batch(wanted, codes, {v for parity in wanted for v, _ in parity} - {target})

    # A level's batch has the same price whichever hub it is paired with.
    of_level = cache(lambda level: batch_for(table[:, level]))
    for hub in range(d) if is_small else [0]:
        yield [of_level(a)._replace(pair=(a, hub)) for a in range(d) if a != hub]
    if is_small and d > 3:
        path = zip(pairwise(range(d)), table.cumsum(1).T, strict=False)
        yield [batch_for(weights)._replace(pair=pair) for pair, weights in path]


# From a batch to its gates


class _Wiring(NamedTuple):
    """The wires of one block. A set of them is an integer, with a bit for each.

    Attributes:
        wires: Each is (variable, qubit) if the variable is open, and (variable, level) if closed.
        writable: How many are open. These come first.
        sites: The site of each wire.
        prices: How many two-site gates it takes to read each wire.
        cycles: For each qudit that has a wire for every level, the set of those wires.
    """

    wires: list[tuple[int, int]]
    writable: int
    sites: list[int]
    prices: tuple[int, ...]
    cycles: tuple[int, ...]

    def canonical(self, wire_set: int) -> tuple[int, int]:
        """Return one name for all sets of wires with the same parity, and the sign between them.

        A qudit is at exactly one level, so the signs of all its levels multiply to −1. A set may
        therefore swap those levels for the others. The canonical set is the one without level 0.
        """
        sign = 1
        for cycle in self.cycles:
            level_0 = cycle & -cycle
            if wire_set & level_0:
                wire_set, sign = wire_set ^ cycle, -sign
        return wire_set, sign


class _Route(NamedTuple):
    """A block before its gates are made, which is enough to know their `price`.

    Its `moves` pass each of `wire_sets`, and each of those has one of the `weights`.
    """

    wiring: _Wiring
    wire_sets: list[int]
    weights: Collection[float]
    moves: Moves
    price: int


def _routes(
    parities: Parities, codes: Sequence[Code], closed: Collection[int], search: bool
) -> list[_Route]:
    """Plan one block for each largest set of variables, or one for all if that is shorter."""
    groups = by_support(parities).values()
    apart = [_route(group, codes, closed, search) for group in groups]
    together = {parity: weight for parity, weight in parities.items() if parity}
    if len(groups) <= 1 or len(together) > SMALL:
        return apart
    return min(apart, [_route(together, codes, closed, search)], key=_price)


def _route(
    parities: Parities, codes: Sequence[Code], closed: Collection[int], search: bool
) -> _Route:
    signs = set[tuple[int, int]]().union(*parities)
    wiring = _wiring(signs, codes, closed)
    bit_of = {wire: 1 << k for k, wire in enumerate(wiring.wires)}
    wires_in = {(v, mask): sum(bit_of[v, bit] for bit in wires_of(mask)) for v, mask in signs}
    wire_sets = [sum(map(wires_in.__getitem__, parity)) for parity in parities]
    moves = network(tuple(sorted(wire_sets)), wiring.writable, wiring.prices, wiring.cycles, search)
    price = sum(wiring.prices[control] for control, _ in moves)
    return _Route(wiring, wire_sets, parities.values(), moves, price)


def _wiring(
    signs: Collection[tuple[int, int]], codes: Sequence[Code], closed: Collection[int]
) -> _Wiring:
    used = {(v, bit) for v, mask in signs for bit in wires_of(mask)}
    levels_asked = Counter(v for v, _ in used if v in closed and len(codes[v].sites) == 1)
    # A qudit that is asked about most of its levels gets them all, as that opens shortcuts.
    cyclic = sorted(v for v, count in levels_asked.items() if 2 * count > codes[v].levels)
    used |= {(v, level) for v in cyclic for level in range(codes[v].levels)}
    wires = sorted(used, key=lambda wire: (wire[0] in closed, wire))
    sites, prices = [], []
    for variable, bit in wires:
        code, is_closed = codes[variable], variable in closed
        sites.append(code.sites[0] if is_closed else code.sites[-1 - bit])
        prices.append(prod(code.dims) if is_closed and len(code.sites) > 1 else 1)
    cycles = tuple(((1 << codes[v].levels) - 1) << wires.index((v, 0)) for v in cyclic)
    return _Wiring(wires, sum(v not in closed for v, _ in wires), sites, tuple(prices), cycles)


def _block(
    route: _Route, codes: Sequence[Code], closed: Collection[int], pair: tuple[int, int]
) -> Block:
    """Follow a parity network, and give each parity its phase when a wire holds it."""
    wiring = route.wiring
    wires, writable, sites, prices, _ = wiring
    wanted: dict[int, float] = {}
    for wire_set, weight in zip(route.wire_sets, route.weights, strict=True):
        name, sign = wiring.canonical(wire_set)
        wanted[name] = wanted.get(name, 0) + sign * weight
    block, held = Block([], []), [1 << wire for wire in range(len(wires))]
    after_last_phase = {}

    def dimension(wire: int) -> int:
        return codes[wires[wire][0]].dims[0]

    def collect(wire: int) -> None:
        name, sign = wiring.canonical(held[wire])
        if name in wanted:
            energies, weight = np.zeros(dimension(wire)), sign * wanted.pop(name)
            energies[pair[0]], energies[pair[1]] = weight, -weight
            block.gates.append(Phase(sites[wire], energies))
            after_last_phase[wire] = len(block.gates)

    for wire in range(writable):
        collect(wire)
    for control, target in route.moves:
        variable, level = wires[control]
        if variable not in closed:
            block.gates.append(Exchange(sites[control], sites[target], 1, pair))
        elif prices[control] == 1:
            block.gates.append(Exchange(sites[control], sites[target], level, pair))
        else:
            block.gates.extend(_flip_if_at(codes[variable], level, sites[target]))
            block.turns.append((variable, level))
        held[target] ^= held[control]
        collect(target)
    # A wire that went through all levels of a qudit ends flipped, which a one-site gate undoes.
    for wire, place in sorted(after_last_phase.items(), key=lambda item: -item[1]):
        _, sign = wiring.canonical(held[wire])
        if sign < 0:
            block.gates.insert(place, OneSite(sites[wire], swap_matrix(dimension(wire), pair)))
    return block


@lru_cache(maxsize=256)
def _flip_if_at(code: Code, level: int, target: int) -> tuple[Gate, ...]:
    """Apply −iX to the target if a binary variable is at `level`.

    "It is at this level" is a sum over all sets of its qubits, so each set gets a small rotation.
    """
    size = prod(code.dims)
    gray_code = [k ^ (k >> 1) for k in range(size)]
    gates: list[Gate] = []
    for qubits, following in pairwise([*gray_code, 0]):
        sign = (-1) ** (qubits & level).bit_count()
        gates.append(Phase(target, np.array([sign, -sign])).at(np.pi / 2 / size))
        changed = (qubits ^ following).bit_length()
        gates.append(Exchange(code.sites[-changed], target))
    return (OneSite(target, HADAMARD), *gates, OneSite(target, HADAMARD))
