"""Compile exp(−iγH) to controlled exchanges. The circuit is found once, and γ scales its phases.

Take H = Z₁Z₂ on two qubits. A CNOT writes the parity of both onto the second, a one-site phase
there is exp(−iγH), and another CNOT restores the qubit. All else here generalises this, and
docs/hardware.md follows a qutrit and a qubit through it. These words recur:

- A *parity* is a product of signs, each of which depends on one variable; see parities.py.
- A *wire* holds one sign. It is a qubit, a *pair* of levels of a qudit, which can stand in for a
  qubit, or the answer to "is this variable at that level?".
- An *open* variable has wires of the first two kinds, which can be written to. A *closed* one has
  the third kind, which can only be read: it controls exchanges, and is never their target.
- A *block* is a run of exchanges that brings each of some parities onto a wire, gives it its phase
  there, and restores all wires. networks.py finds the order of the exchanges.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from math import prod
from typing import Any, NamedTuple

import numpy as np

from evqlab.hardware._synthesis.exchange_search import network, wires_of
from evqlab.hardware._synthesis.parities import (
    ROUND_OFF,
    Parities,
    Parity,
    Table,
    add,
    expanded,
    fibres,
    joined,
    opened,
    signs_of,
    sparser,
)
from evqlab.hardware.codes import (
    HADAMARD,
    Code,
    Exchange,
    Gate,
    OneSite,
    swap_matrix,
    two_site_count,
)

SMALL = 1500
"""Up to this many parities, several forms of H are compiled and the shortest is kept."""
FEW = 100
"""Up to this many, H is also worked out in full in the form that its terms come in."""


class Phase(NamedTuple):
    """exp(−iγ·energies) on one site."""

    site: int
    energies: np.ndarray

    def at(self, gamma: float) -> OneSite:
        return OneSite(self.site, np.diag(np.exp(-1j * gamma * self.energies)))


class Block(NamedTuple):
    """A diagonal circuit. It is off by a quarter turn on each (variable, level) in `turns`."""

    gates: list[Any]
    """Gates, and parts that become one by `.at(γ)`."""
    turns: list[tuple[int, int]]


class CostCircuit(NamedTuple):
    """What depends on one variable alone is left in `energies`, for its mixer to absorb."""

    blocks: list[Block]
    energies: list[np.ndarray]


class _Draft(NamedTuple):
    """Parities to collect on one `pair` of levels, and their gates before any search."""

    parities: Parities
    closed: Collection[int]
    pair: tuple[int, int]
    price: int


_Plan = tuple[list[_Draft], list[np.ndarray]]
"""Drafts for all that links variables, and the energies that are left for each variable alone."""


def cost_circuit(tables: Sequence[Table], codes: Sequence[Code]) -> CostCircuit:
    """Draft several circuits for the sum of `tables`, and work out the most promising."""
    plain = expanded(tables, nested=False)
    forms = [sparser(plain, codes, 1) if len(plain) * len(codes) < 1e6 else plain]
    if len(plain) <= SMALL:
        forms += [sparser(plain, codes, 0), sparser(plain, codes, 2), expanded(tables, nested=True)]
    distinct = [form for k, form in enumerate(forms) if form not in forms[:k]]
    circuit = _worked_out([plan for form in distinct for plan in _plans(form, codes)], codes)
    if len(plain) > FEW or distinct == [plain]:
        return circuit
    # Its parities share more signs, which only the search can use.
    return min(circuit, _worked_out(_plans(plain, codes), codes), key=lambda c: _length(c.blocks))


def _plans(form: Parities, codes: Sequence[Code]) -> list[_Plan]:
    """List the ways in which one form of H could be compiled."""
    energies = [np.zeros(code.levels) for code in codes]
    for parity in [parity for parity in form if len(parity) == 1]:
        ((variable, mask),) = parity
        energies[variable] += form[parity] * signs_of(mask, codes[variable].levels)
    shared = {parity: weight for parity, weight in form.items() if len(parity) > 1}
    if all(set(code.dims) <= {2} for code in codes):
        return [(_on_qubits(shared, codes), energies)]
    anchors = (True, False) if len(shared) <= SMALL else (True,)
    return [_on_qudits(shared, codes, energies, anchor) for anchor in anchors]


def _worked_out(plans: list[_Plan], codes: Sequence[Code]) -> CostCircuit:
    """Take the plan that looks shortest, and search for its best circuit."""
    drafts, energies = min(plans, key=lambda plan: _price(plan[0]))
    blocks = (_blocks(d.parities, codes, d.closed, d.pair, search=True) for d in drafts)
    return CostCircuit([block for own in blocks for block in own], energies)


def _drafted(
    parities: Parities,
    codes: Sequence[Code],
    closed: Collection[int],
    pair: tuple[int, int] = (0, 1),
) -> list[_Draft]:
    return [_Draft(parities, closed, pair, _length(_blocks(parities, codes, closed, pair, False)))]


def _price(drafts: list[_Draft]) -> int:
    return sum(draft.price for draft in drafts)


def _length(blocks: list[Block]) -> int:
    return sum(two_site_count(block.gates) for block in blocks)


def _on_qubits(parities: Parities, codes: Sequence[Code]) -> list[_Draft]:
    """Draft the parities on qubits, and choose which variables to open.

    A wide binary variable may stay closed, and only answer "are you at this level?". That takes
    many CNOTs, but is asked rarely, whereas opening it multiplies the parities. So the wide ones
    are opened one by one, narrowest first, and each time "open all the rest now" is priced too.
    """
    closed = {v for v, code in enumerate(codes) if code.levels > 3 and not code.is_one_hot}
    parities = opened(parities, codes, set(range(len(codes))) - closed)
    done: list[_Draft] = []
    candidates = []
    while closed := closed & {v for parity in parities for v, _ in parity}:
        growth = sum(prod(codes[v].levels for v, _ in p if v in closed) for p in parities)
        if growth <= 4 * SMALL:
            candidates.append(done + _drafted(opened(parities, codes, closed), codes, ()))
        ready = {p: w for p, w in parities.items() if any(v not in closed for v, _ in p)}
        done = done + _drafted(ready, codes, closed)
        following = min(closed, key=lambda v: (codes[v].levels, v))
        parities = opened({p: w for p, w in parities.items() if p not in ready}, codes, {following})
        closed = closed - {following}
    return min([*candidates, done + _drafted(parities, codes, ())], key=_price)


def _on_qudits(
    parities: Parities, codes: Sequence[Code], energies: list[np.ndarray], anchor: bool
) -> _Plan:
    """Draft the parities on qudits.

    Those that hold a qubit are collected on it, which is cheapest. For the others each qudit is
    the target in turn, narrowest first. With the signs of all other variables fixed, what is left
    of H is a *curve*: an energy for each level of the target. A phase on a pair of levels raises
    one and lowers the other, so pairs can make just the curves that sum to 0. The rest of a curve
    goes back into `parities`, for a later target or for a second round.
    """
    qudits = {v for v, code in enumerate(codes) if code.levels > 2}
    with_qubit = {p: w for p, w in parities.items() if any(v not in qudits for v, _ in p)}
    drafts = _drafted(opened(with_qubit, codes, set(range(len(codes))) - qudits), codes, qudits)
    parities = {p: w for p, w in parities.items() if p not in with_qubit}
    energies, visited = [own.copy() for own in energies], set()
    uses = Counter(v for parity in parities for v, _ in parity)
    targets = sorted(uses, key=lambda v: (codes[v].levels, -uses[v], v))
    for target in [*targets, *targets]:
        d, curves = codes[target].levels, {}
        visited.add(target)
        for others, weights in fibres(parities, target).items():
            curve = np.sum([weight * signs_of(mask, d) for mask, weight in weights.items()], 0)
            for mask in weights:
                del parities[joined(others, target, mask)]
            if not others:
                energies[target] += curve
            elif anchor and d > 3 and any(v not in visited for v, _ in others):
                curves[others] = _balanced_on_level_0(curve, others, target, parities)
            else:
                curves[others] = _less_its_mean(curve, others, parities)
        if curves:
            drafts += min(_by_pairs(curves, codes, target), key=_price)
    for parity, weight in parities.items():
        if parity:
            ((variable, mask),) = parity
            energies[variable] += weight * signs_of(mask, codes[variable].levels)
    return drafts, energies


def _less_its_mean(curve: np.ndarray, others: Parity, parities: Parities) -> np.ndarray:
    """Make a curve sum to 0. Its mean depends on the `others` alone, and joins `parities`."""
    if abs(mean := curve.mean()) <= ROUND_OFF * abs(curve).max():
        return curve
    add(parities, others, mean)
    return curve - mean


def _balanced_on_level_0(
    curve: np.ndarray, others: Parity, target: int, parities: Parities
) -> np.ndarray:
    """Make a curve sum to 0 but keep most of its levels at 0, which then need no pair.

    Its usual value is taken off, and level 0 makes up for the rest. Both join `parities`.
    """
    floor = ROUND_OFF * abs(curve).max()
    usual = float(np.sort(curve[1:])[len(curve) // 2 - 1])
    curve = curve - usual
    half = curve.sum() / 2 if abs(curve.sum()) > floor else 0.0
    curve[0] -= 2 * half
    # "The target is at level 0" is (1 − the sign of that level) / 2.
    add(parities, joined(others, target, 1), -half)
    add(parities, others, usual + half)
    return curve


def _by_pairs(
    curves: dict[Parity, np.ndarray], codes: Sequence[Code], target: int
) -> Iterator[list[_Draft]]:
    """Yield ways to make curves that sum to 0 from phases on pairs of the target's levels.

    The pairs must link all levels. In a *star*, each level is paired with one hub, and that pair
    gives it its energy. In a *path*, neighbours are paired, and each pair passes the sum so far on.
    """
    d, table = codes[target].levels, np.array(list(curves.values()))
    floors = ROUND_OFF * abs(table).max(1)
    is_small = d <= 8 and len(curves) <= SMALL / 10
    hubs = range(d if is_small else 1)
    pairings = [{(a, hub): table[:, a] for a in range(d) if a != hub} for hub in hubs]
    if is_small and d > 3:
        pairings.append(dict(zip(pairwise(range(d)), table.cumsum(1).T, strict=False)))
    for pairing in pairings:
        drafts = []
        for pair, weights in pairing.items():
            wanted = {
                joined(others, target, 1): weight
                for others, weight, floor in zip(curves, weights, floors, strict=True)
                if abs(weight) > floor
            }
            closed = {v for parity in wanted for v, _ in parity} - {target}
            drafts += _drafted(wanted, codes, closed, pair)
        yield drafts


def _blocks(
    parities: Parities,
    codes: Sequence[Code],
    closed: Collection[int],
    pair: tuple[int, int],
    search: bool,
) -> list[Block]:
    """Make one block for each largest set of variables, or one for all if that is shorter."""
    supports = {parity: frozenset(v for v, _ in parity) for parity in parities if parity}
    groups: dict[frozenset[int], Parities] = {}
    holders: dict[int, list[frozenset[int]]] = {}
    for parity, own in sorted(supports.items(), key=lambda item: -len(item[1])):
        group = next((group for group in holders.get(parity[0][0], ()) if own <= group), own)
        if group not in groups:
            for variable in group:
                holders.setdefault(variable, []).append(group)
        groups.setdefault(group, {})[parity] = parities[parity]
    options = [list(groups.values())]
    if len(groups) > 1 and len(supports) <= SMALL:
        options.append([{parity: parities[parity] for parity in supports}])
    return min(
        ([_block(own, codes, closed, pair, search) for own in o] for o in options), key=_length
    )


class _Wiring(NamedTuple):
    """The wires of one block. A set of them is an integer, with a bit for each."""

    wires: list[tuple[int, int]]
    """Each is (variable, qubit) if the variable is open, and (variable, level) if it is closed."""
    writable: int
    """How many are open. These come first."""
    sites: list[int]
    prices: tuple[int, ...]
    """How many two-site gates it takes to read each wire."""
    cycles: tuple[int, ...]
    """For each qudit that has a wire for every level, the set of those wires."""

    def standard(self, held: int) -> tuple[int, int]:
        """Return one name for all sets of wires with the same parity, and the sign between them.

        A qudit is at exactly one level, so the signs of all its levels multiply to −1. A set may
        therefore swap those levels for the others. The standard set is the one without level 0.
        """
        swapped = [cycle for cycle in self.cycles if held & cycle & -cycle]
        return held ^ sum(swapped), (-1) ** len(swapped)


def _wiring(parities: Parities, codes: Sequence[Code], closed: Collection[int]) -> _Wiring:
    used = {(v, bit) for parity in parities for v, mask in parity for bit in wires_of(mask)}
    asked = Counter(v for v, _ in used if v in closed and len(codes[v].sites) == 1)
    # A qudit that is asked about most of its levels gets them all, as that opens shortcuts.
    cyclic = sorted(v for v, count in asked.items() if 2 * count > codes[v].levels)
    used |= {(v, level) for v in cyclic for level in range(codes[v].levels)}
    wires = sorted(used, key=lambda wire: (wire[0] in closed, wire))
    on_many_qubits = {v for v, _ in wires if v in closed and len(codes[v].sites) > 1}
    return _Wiring(
        wires,
        writable=sum(v not in closed for v, _ in wires),
        sites=[codes[v].sites[0 if v in closed else -1 - bit] for v, bit in wires],
        prices=tuple(prod(codes[v].dims) if v in on_many_qubits else 1 for v, _ in wires),
        cycles=tuple(((1 << codes[v].levels) - 1) << wires.index((v, 0)) for v in cyclic),
    )


def _block(
    parities: Parities,
    codes: Sequence[Code],
    closed: Collection[int],
    pair: tuple[int, int],
    search: bool,
) -> Block:
    """Follow a network of exchanges, and give each of `parities` its phase when a wire holds it."""
    wiring = _wiring(parities, codes, closed)
    wires, writable, sites, prices, cycles = wiring
    number = {wire: k for k, wire in enumerate(wires)}
    sets = [sum(1 << number[v, bit] for v, mask in p for bit in wires_of(mask)) for p in parities]
    wanted: dict[int, float] = {}
    for (name, sign), weight in zip(map(wiring.standard, sets), parities.values(), strict=True):
        wanted[name] = wanted.get(name, 0) + sign * weight
    block, held = Block([], []), [1 << wire for wire in range(len(wires))]
    after_last_phase = {}

    def collect(wire: int) -> None:
        name, sign = wiring.standard(held[wire])
        if name in wanted:
            energies = np.zeros(codes[wires[wire][0]].dims[0])
            energies[list(pair)] = sign * wanted.pop(name) * np.array([1, -1])
            block.gates.append(Phase(sites[wire], energies))
            after_last_phase[wire] = len(block.gates)

    for wire in range(writable):
        collect(wire)
    for control, target in network(tuple(sorted(sets)), writable, prices, cycles, search):
        variable, level = wires[control]
        if prices[control] > 1:
            block.gates.extend(_flip_if(codes[variable], level, sites[target]))
            block.turns.append((variable, level))
        else:
            level = level if variable in closed else 1
            block.gates.append(Exchange(sites[control], sites[target], level, pair))
        held[target] ^= held[control]
        collect(target)
    # A wire that went through all levels of a qudit ends flipped, which a one-site gate undoes.
    for wire, place in sorted(after_last_phase.items(), key=lambda item: -item[1]):
        if wiring.standard(held[wire])[1] < 0:
            d = codes[wires[wire][0]].dims[0]
            block.gates.insert(place, OneSite(sites[wire], swap_matrix(d, pair)))
    return block


def _flip_if(code: Code, level: int, target: int) -> Iterator[Gate]:
    """Apply −iX to the target if a binary variable is at `level`.

    "It is at this level" is a sum over all sets of its qubits, so each set gets a small rotation.
    """
    size = prod(code.dims)
    yield OneSite(target, HADAMARD)
    for here, there in pairwise([*(k ^ k >> 1 for k in range(size)), 0]):
        sign = (-1) ** (here & level).bit_count()
        yield Phase(target, np.array([sign, -sign])).at(np.pi / 2 / size)
        yield Exchange(code.sites[-(here ^ there).bit_length()], target)
    yield OneSite(target, HADAMARD)
