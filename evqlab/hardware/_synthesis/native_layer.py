"""Compile exp(−iγH) to a diagonal two-site gate: the light shift, the product gate or the cz.

H comes as a phase polynomial (parities.py), and each part of it goes the way that suits its sites:

- **Qubits.** CNOTs bring a parity onto one qubit, or onto two, where a ZZ rotation collects it.
  The cz has no free angle, so it takes the circuits of exchange_layer.py, one gate for each CNOT.
- **Qutrits.** One gate adds a qutrit or a qubit to a qutrit, modulo 3. So H is written as a Fourier
  series, in *waves* ω^(x + 2y + …) with ω = exp(2πi/3), and each sum is brought onto a qutrit.
- **Two sites.** Their table may have a shorter circuit: see light_shift_gates.py and
  product_gates.py. The product gate also has one for a table on more wide qudits.
- **The rest** is compiled to exchanges, which are then translated (native_gates.py).

Take a qutrit x and a qubit y, and let H be 4 if x = 2 and y = 1. With g = (4/3, 0, −4/3), H equals
g((x + y) mod 3) − g(x) + 4y/3. The last two parts join the mixers, which leaves:

    y ───●──────────────────●───
         │                  │
    x ──(+y)─ exp(−iγg) ──(−y)──

The phase in the middle sets two numbers on a qutrit, where it would set one on a qubit. So a large
table on qutrits takes about half the gates that exchanges take.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache, reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np

from evqlab.hardware._circuit.subcircuit import Block, Subcircuit
from evqlab.hardware._synthesis.exchange_layer import MOST_REWRITTEN, SMALL, cost_circuit
from evqlab.hardware._synthesis.exchange_search import wires_of
from evqlab.hardware._synthesis.light_shift_gates import ONE_LEVEL_PRICE, by_matchings
from evqlab.hardware._synthesis.native_gates import (
    THIRD,
    flip_if,
    shift,
    shift_price,
    translated,
    zz,
)
from evqlab.hardware._synthesis.native_search import (
    BEAM_WIDTH,
    Network,
    parities_passed,
    qubit_network,
    qutrit_network,
)
from evqlab.hardware._synthesis.parities import (
    Parities,
    Parity,
    Table,
    add,
    as_tables,
    by_support,
    expanded,
    opened,
    shared_count,
    signs_of,
    sparser,
)
from evqlab.hardware._synthesis.parts import CostCircuit, Part, Phase, moved_to
from evqlab.hardware._synthesis.product_gates import pair_circuit, phases_postponed, table_circuit
from evqlab.hardware.codes import Code, Exchange, PairPhase

Waves = dict[Parity, Any]
"""Each key holds (qutrit, factor) and (other variable, set of levels). It stands for the sum s of
each qutrit times its factor, and of 1 for each other variable that is in its set. With the
complex weight c, its part of H is 2·Re(c·ω^s)."""
OMEGA = np.exp(1j * THIRD)
MOST_MATCHINGS = 40
"""A table that needs more is compiled in another way."""
MOST_MERGED = 1000
"""Up to this many parities or waves, groups that share a wire are also tried as one."""
LARGEST_DENSE_TABLE = 2**16
"""Up to this many entries, a term on wide qudits is also written out level by level."""
SPARSE = 32
"""If writing H out in its qubits multiplies its parities by more, exchanges are shorter."""
MOST_GATES_PER_PARITY = 32
"""Translated exchanges take about this many at worst."""


class _Setting(NamedTuple):
    """What all steps need to know. `levels` holds those of each variable."""

    codes: Sequence[Code]
    levels: Sequence[int]
    gate_kind: str
    beam_width: int


def native_cost_circuit(
    tables: Sequence[Table],
    codes: Sequence[Code],
    gate_kind: str = "light_shift",
    quick_search: bool = False,
) -> CostCircuit:
    """Compile the sum of `tables`. The arguments are those of `tables.compiled_afresh`."""
    levels = [code.levels for code in codes]
    setting = _Setting(codes, levels, gate_kind, 0 if quick_search else BEAM_WIDTH)
    if not all(code.is_on_qubits for code in codes):
        circuit = _on_mixed_sites(expanded(tables, nested=False), setting)
    elif gate_kind == "cz":
        circuit = _by_exchanges(tables, setting)
    else:
        circuit = _on_qubits(tables, setting)
    energies = [np.zeros(d) for d in levels]
    for variable, leftover in circuit.leftovers:
        energies[variable] += leftover
    return CostCircuit(list(circuit.blocks), energies)


def _shortest(options: Iterable[Subcircuit | None]) -> Subcircuit:
    return min(filter(None, options), key=lambda circuit: circuit.two_site_gates)


def _by_exchanges(tables: Sequence[Table], setting: _Setting) -> Subcircuit:
    blocks, energies = cost_circuit(tables, setting.codes)
    dims = [d for code in setting.codes for d in code.dims]
    blocks = [Block(translated(gates, dims, setting.gate_kind), turns) for gates, turns in blocks]
    return Subcircuit(blocks, list(enumerate(energies)))


def _groupings(
    terms: Waves, is_target: Callable[[int], bool], pairs_apart: bool
) -> list[list[list[Waves]]]:
    """Split `terms` into components that share no target, and list the ways to group each.

    One way has a group for each largest set of variables, and the other is the component whole.
    With `pairs_apart`, a pair of variables that lies in no larger set is a component by itself.
    """
    components: dict[frozenset[int], list[Waves]] = {}
    pairs = []
    for support, group in by_support(terms).items():
        if pairs_apart and len(support) == 2:
            pairs.append([group])
            continue
        targets = frozenset(filter(is_target, support))
        touched = [wires for wires in components if wires & targets]
        earlier = [other for wires in touched for other in components.pop(wires)]
        components[targets.union(*touched)] = [*earlier, group]
    groupings = []
    for groups in [*components.values(), *pairs]:
        whole = {key: weight for group in groups for key, weight in group.items()}
        can_merge = len(groups) > 1 and len(whole) <= MOST_MERGED
        groupings.append([groups, [whole]] if can_merge else [groups])
    return groupings


# Qubits


def _on_qubits(tables: Sequence[Table], setting: _Setting) -> Subcircuit:
    """Write H in several ways as products of Z's, and compile the two that look shortest."""
    codes, plain = setting.codes, expanded(tables, nested=False)
    wide = {v for v, code in enumerate(codes) if code.levels > 4 and not code.is_one_hot}
    options = []
    if any(v in wide for parity in plain for v, _ in parity):
        # Exchanges need not write wide variables out in their qubits.
        options.append(_by_exchanges(tables, setting))
        if_opened = sum(prod(codes[v].levels for v, _ in p if v in wide) for p in plain)
        if if_opened > 4 * SMALL:
            return options[0]
    elif _is_sparse_on_four_levels(plain, codes):
        return _by_exchanges(tables, setting)
    # Most forms are often the same, and opening one takes long.
    in_qubits = cache(lambda items: opened(dict(items), codes, range(len(codes))))
    forms = [in_qubits(tuple(form.items())) for form in _forms(plain, tables, codes)]
    distinct = list({frozenset(form): form for form in forms}.values())
    if len(distinct) > 2:
        distinct.sort(key=lambda form: _price(_qubit_groups(form, codes, beam_width=0)))
    return _shortest([*options, *(_products_of_z(form, setting) for form in distinct[:2])])


def _is_sparse_on_four_levels(plain: Parities, codes: Sequence[Code]) -> bool:
    """Say whether H has few parities, but very many once its four-level codes are written out."""
    if_opened = 0
    for support, group in by_support(plain).items():
        four_levels = {v for v in support if codes[v].words == (0, 1, 2, 3)}
        others = {tuple(sign for sign in p if sign[0] not in four_levels) for p in group}
        if_opened += 4 ** len(four_levels) * len(others)
    return if_opened > max(4 * SMALL, SPARSE * len(plain))


def _forms(plain: Parities, tables: Sequence[Table], codes: Sequence[Code]) -> list[Parities]:
    """List phase polynomials for the same `tables`, as many as there is time for."""
    if all(code.levels <= 2 for code in codes):
        return [plain]
    if len(plain) <= SMALL:
        rewritten = [sparser(plain, codes, spare) for spare in (1, 2, 0)]
        by_entry = expanded(_by_entry(tables), nested=False)
        return [plain, *rewritten, expanded(tables, nested=True), by_entry]
    if len(plain) * len(codes) < MOST_REWRITTEN:
        return [plain, sparser(plain, codes, 1)]
    return [plain]


def _by_entry(tables: Iterable[Table]) -> list[Table]:
    """Split each sparse table on two variables into its entries, such as "both are red"."""
    split = []
    for table in tables:
        entries = np.argwhere(table.values)
        if len(table.variables) != 2 or len(entries) > max(table.values.shape):
            split.append(table)
            continue
        for entry in entries:
            chosen = zip(table.masks, entry, strict=True)
            masks = tuple((sum(classes) - classes[k], classes[k]) for classes, k in chosen)
            values = np.array([0, 0, 0, table.values[tuple(entry)]])
            split.append(Table(table.variables, masks, values.tobytes()))
    return split


class _QubitGroup(NamedTuple):
    """Parities on some `sites`, each a set of wires with its weight, and a network for them."""

    sites: list[int]
    weights: dict[int, float]
    network: Network


def _products_of_z(parities: Parities, setting: _Setting) -> Subcircuit:
    """Compile parities whose masks are sets of qubits."""
    codes, blocks, leftovers = setting.codes, [], []
    for parity, weight in parities.items():
        if len(parity) == 1:
            ((variable, mask),) = parity
            signs = [(-1) ** (word & mask).bit_count() for word in codes[variable].words]
            leftovers.append((variable, weight * np.array(signs)))
    variable_at = {site: v for v, code in enumerate(codes) for site in code.sites}
    for group in _qubit_groups(parities, codes, setting.beam_width):
        gates = _qubit_gates(group, setting.gate_kind)
        if setting.gate_kind == "product":  # Its ZZ rotations come with one-site phases.
            gates, waiting = phases_postponed(gates)
            for site, energies in waiting.items():
                variable = variable_at[site]
                leftovers.append((variable, energies[codes[variable].digits(site)]))
        blocks.append(Block(gates, []))
    return Subcircuit(blocks, leftovers)


def _qubit_groups(parities: Parities, codes: Sequence[Code], beam_width: int) -> list[_QubitGroup]:
    """Group the parities that link variables in the cheapest way, and find each group's network."""
    on_sites = {}
    for parity, weight in parities.items():
        if len(parity) > 1:
            sites = (codes[v].sites[-1 - bit] for v, mask in parity for bit in wires_of(mask))
            on_sites[tuple((site, 1) for site in sorted(sites))] = weight

    def with_network(group: Parities) -> _QubitGroup:
        sites = sorted({site for parity in group for site, _ in parity})
        bit_of = {site: 1 << wire for wire, site in enumerate(sites)}
        weights = {sum(bit_of[site] for site, _ in p): weight for p, weight in group.items()}
        network = qubit_network(tuple(sorted(weights)), len(sites), beam_width)
        return _QubitGroup(sites, weights, network)

    chosen = []
    for groupings in _groupings(on_sites, lambda site: True, pairs_apart=True):
        chosen += min((list(map(with_network, groups)) for groups in groupings), key=_price)
    return chosen


def _price(groups: Iterable[_QubitGroup]) -> int:
    return sum(group.network.gates for group in groups)


def _qubit_gates(group: _QubitGroup, gate_kind: str) -> list[Part]:
    """Follow a network, and give each parity its phase when one wire holds it, or else two."""
    sites, weights, (_, additions) = group
    wires, gates = range(len(sites)), list[Part]()
    held, passed = [1 << wire for wire in wires], parities_passed(additions, len(sites))
    on_one = {parity: weight for parity, weight in weights.items() if parity in passed}
    on_two = {parity: weight for parity, weight in weights.items() if parity not in passed}

    def collect(wire: int) -> None:
        if held[wire] in on_one:
            gates.append(Phase(sites[wire], on_one.pop(held[wire]) * np.array([1.0, -1.0])))
        for other in wires:
            parity = held[wire] ^ held[other]
            if parity in on_two:
                rotation = PairPhase(sites[wire], sites[other], -2 * on_two.pop(parity))
                gates.extend(zz(rotation, gate_kind))

    for wire in wires:
        collect(wire)
    for control, target, _ in additions:
        gates += flip_if(Exchange(sites[control], sites[target]), 2, gate_kind)
        held[target] ^= held[control]
        collect(target)
    return gates


# Qudits. Each variable is one site, and has that site's number.


def _on_mixed_sites(parities: Parities, setting: _Setting) -> Subcircuit:
    """Compile all that holds a qutrit to waves, and keep another way if it is shorter."""
    levels, best = setting.levels, _on_qudits(parities, setting)
    if 3 not in levels:
        return best
    # A qutrit flips a qubit in one gate. That wins where it is asked about few of its levels.
    with_qubit = {p: weight for p, weight in parities.items() if any(levels[v] == 2 for v, _ in p)}
    if with_qubit and shared_count(parities) < min(SMALL, best.two_site_gates):
        others = {parity: weight for parity, weight in parities.items() if parity not in with_qubit}
        apart = [_by_exchanges(as_tables(with_qubit, levels), setting), _on_qudits(others, setting)]
        best = _shortest([best, Subcircuit.joined(apart)])
    # Waves ask a wider qudit about one level at a time, and a product gate can add it whole.
    if setting.gate_kind == "product" and max(levels) > 3 and any(len(p) > 2 for p in parities):
        to_beat = best.two_site_gates
        best = _by_dense_tables(parities, levels, to_beat, lambda gates: gates >= to_beat) or best
    return best


def _on_qudits(parities: Parities, setting: _Setting) -> Subcircuit:
    """Compile what holds a qutrit, what is on qubits alone, and what is on wider sites."""
    codes, levels = setting.codes, setting.levels
    waves, rest = _as_waves(parities, levels)
    on_qubits, on_wide, leftovers = {}, {}, []
    for parity, weight in rest.items():
        if all(levels[v] == 2 for v, _ in parity):
            on_qubits[parity] = weight
        elif len(parity) == 1:
            ((variable, mask),) = parity
            leftovers.append((variable, weight * signs_of(mask, levels[variable])))
        else:
            on_wide[parity] = weight
    if setting.gate_kind == "cz":
        of_qubits = _by_exchanges(as_tables(on_qubits, levels), setting)
    else:
        of_qubits = _products_of_z(opened(on_qubits, codes, range(len(codes))), setting)
    of_waves, of_wide = _of_waves(waves, setting), _on_wide_qudits(on_wide, setting)
    return Subcircuit.joined([of_waves, Subcircuit([], leftovers), of_qubits, of_wide])


def _on_wide_qudits(parities: Parities, setting: _Setting) -> Subcircuit:
    """Compile each pair of variables by its table, and all larger terms by exchanges."""
    levels, on_pairs, others = setting.levels, dict[tuple[int, ...], Parities](), {}
    for parity, weight in parities.items():
        if len(parity) == 2:
            on_pairs.setdefault(tuple(v for v, _ in parity), {})[parity] = weight
        else:
            others[parity] = weight

    @cache
    def apart() -> Subcircuit:
        circuits = [_of_wide_pair(pair, group, setting) for pair, group in on_pairs.items()]
        if others:
            circuits.append(_by_exchanges(as_tables(others, levels), setting))
        return Subcircuit.joined(circuits)

    def is_beaten(gates: int) -> bool:
        """With at most a gate for each parity, tables are taken without a look at the rival."""
        return gates > len(parities) and gates >= apart().two_site_gates

    if others and setting.gate_kind == "product":
        to_beat = MOST_GATES_PER_PARITY * len(parities)
        return _by_dense_tables(parities, levels, to_beat, is_beaten) or apart()
    return apart()


def _by_dense_tables(
    parities: Parities, levels: Sequence[int], to_beat: int, is_beaten: Callable[[int], bool]
) -> Subcircuit | None:
    """Compile the table of each largest set of variables to product gates, if that may pay.

    Begin only if fewer gates than `to_beat` are expected, and give up once their count `is_beaten`.
    """
    groups, circuits, gates = by_support(parities), [], 0
    shapes = [[levels[v] for v in support] for support in groups if len(support) > 2]
    expected_gates = sum(prod(shape) // max(shape) for shape in shapes)
    if expected_gates >= to_beat or max(map(prod, shapes)) > LARGEST_DENSE_TABLE:
        return None
    for support, group in groups.items():
        circuit = table_circuit(sorted(support), _tabulated(group, sorted(support), levels))
        if circuit is None:
            return None
        gates += circuit.two_site_gates
        if is_beaten(gates):
            return None
        circuits.append(circuit)
    return Subcircuit.joined(circuits)


def _tabulated(parities: Parities, variables: Sequence[int], levels: Sequence[int]) -> np.ndarray:
    """Add `parities` up to a table with an axis for each of `variables`."""
    table = np.zeros([levels[v] for v in variables])
    for parity, weight in parities.items():
        masks = dict(parity)
        signs = [signs_of(masks.get(v, 0), levels[v]) for v in variables]
        # Going from the last axis keeps the long one innermost, which is much faster.
        table += reduce(lambda rest, of_axis: np.multiply.outer(of_axis, rest), signs[::-1], weight)
    return table


def _of_wide_pair(pair: Sequence[int], parities: Parities, setting: _Setting) -> Subcircuit:
    levels = setting.levels
    if setting.gate_kind == "product":
        return _by_product_gates(pair, _tabulated(parities, pair, levels))
    # A single entry takes a matching for each level.
    is_one_entry = len(parities) == 1 and all(mask.bit_count() == 1 for _, mask in min(parities))
    direct = None
    if not is_one_entry or min(levels[v] for v in pair) <= MOST_MATCHINGS:
        direct = by_matchings(pair, _tabulated(parities, pair, levels), MOST_MATCHINGS)
    if direct and direct.two_site_gates <= ONE_LEVEL_PRICE:
        return direct
    return _shortest([direct, _by_exchanges(as_tables(parities, levels), setting)])


def _by_product_gates(pair: Sequence[int], table: np.ndarray) -> Subcircuit:
    """Compile the `table` of a `pair`. All edges of a graph have one table, and share the work."""
    circuit = _pair_circuit_from_zero(table.shape, table.tobytes())
    blocks = [Block(moved_to(block.gates, pair), []) for block in circuit.blocks]
    return Subcircuit(blocks, [(pair[k], energies) for k, energies in circuit.leftovers])


@lru_cache(maxsize=64)
def _pair_circuit_from_zero(shape: tuple[int, ...], data: bytes) -> Subcircuit:
    return pair_circuit((0, 1), np.frombuffer(data).reshape(shape))


# Qutrits


def _as_waves(parities: Parities, levels: Sequence[int]) -> tuple[Waves, Parities]:
    """Split H into its waves, and the parities that are left, which hold no qutrit."""

    def of_qutrit(variable: int, mask: int) -> dict[int, Any]:
        if levels[variable] != 3:
            return {mask: 1.0}
        return dict(enumerate(np.fft.fft(signs_of(mask, 3)) / 3))

    def of_other(variable: int, mask: int) -> dict[int, Any]:
        if levels[variable] == 3:
            return {mask: 1.0}
        # This sum of 1 and ω^k is the sign: 1 at k = 0, and −1 at k = 1.
        return {0: (OMEGA + 1) / (OMEGA - 1), mask: -2 / (OMEGA - 1)}

    waves, rest = {}, {}
    for key, weight in _multiplied_out(parities, of_qutrit).items():
        factors = [factor for v, factor in key if levels[v] == 3]
        if not factors:
            rest[key] = float(weight.real)
        elif factors[-1] == 1:  # The others are the complex conjugates of these.
            waves[key] = weight
    return _multiplied_out(waves, of_other), rest


def _multiplied_out(products: Waves, shares: Callable[[int, int], dict[int, Any]]) -> Waves:
    """Replace each (variable, label) by its `shares` of new labels, of which 0 stands for 1."""
    known: dict[tuple[int, int], dict[int, Any]] = {}
    result: Waves = {}
    # One factor at a time, so that equal products join before they multiply any further.
    pending: dict[Any, Any] = {((), tuple(sorted(key))): weight for key, weight in products.items()}
    while pending:
        earlier, pending = pending, {}
        for (done, left), weight in earlier.items():
            if not left:
                add(result, done, weight)
                continue
            factor, variable = left[0], left[0][0]
            if factor not in known:
                known[factor] = shares(*factor)
            for label, share in known[factor].items():
                longer = (*done, (variable, label)) if label else done
                add(pending, (longer, left[1:]), weight * share)
    return result


def _wave(weight: complex, sums: np.ndarray) -> np.ndarray:
    return 2 * (weight * OMEGA ** (sums % 3)).real


def _of_waves(waves: Waves, setting: _Setting) -> Subcircuit:
    alone = [(key[0][0], _wave(waves[key], np.arange(3))) for key in waves if len(key) == 1]
    shared = {key: weight for key, weight in waves.items() if len(key) > 1}
    circuits = [Subcircuit([], alone)]
    # The cz has no shorter circuit for a pair, so there pairs may gain by sharing additions.
    pairs_apart = setting.gate_kind != "cz"
    for groupings in _groupings(shared, lambda v: setting.levels[v] == 3, pairs_apart):
        options = ([_of_wave_group(group, setting) for group in groups] for groups in groupings)
        circuits.append(_shortest(map(Subcircuit.joined, options)))
    return Subcircuit.joined(circuits)


def _of_wave_group(waves: Waves, setting: _Setting) -> Subcircuit:
    """Compile waves by one network or, on two sites, by their table if that is shorter."""
    levels, by_network = setting.levels, Subcircuit.of_gates(_qutrit_gates(waves, setting))
    variables = sorted({v for key in waves for v, _ in key})
    if len(variables) > 2 or setting.gate_kind == "cz":
        return by_network

    def summand(variable: int, label: int) -> np.ndarray:
        if levels[variable] == 3:
            return label * np.arange(3)
        return (signs_of(label, levels[variable]) < 0).astype(int)

    table = np.zeros([levels[v] for v in variables])
    for (first, second), weight in waves.items():
        table += _wave(weight, np.add.outer(summand(*first), summand(*second)))
    if setting.gate_kind == "product":
        return _shortest([by_network, _by_product_gates(variables, table)])
    most = min(MOST_MATCHINGS, by_network.two_site_gates - 1)
    return by_matchings(variables, table, most) or by_network


def _qutrit_gates(waves: Waves, setting: _Setting) -> list[Part]:
    """Follow a network through the sums of `waves`, and give each its phases as it passes.

    A qutrit's wire is (qutrit, 0). Another variable has a wire (variable, mask) for each question.
    """
    levels, gate_kind = setting.levels, setting.gate_kind
    qutrits = sorted({(v, 0) for key in waves for v, _ in key if levels[v] == 3})
    wires = qutrits + sorted({(v, mask) for key in waves for v, mask in key if levels[v] != 3})
    wanted = {}
    for key, weight in waves.items():
        factors = {(v, 0): factor for v, factor in key if levels[v] == 3}
        factors |= {(v, mask): 1 for v, mask in key if levels[v] != 3}
        wanted[tuple(factors.get(wire, 0) for wire in wires)] = weight
    prices = tuple(shift_price(levels[v], mask, gate_kind) for v, mask in wires)
    network = qutrit_network(tuple(sorted(wanted)), len(qutrits), prices, setting.beam_width)
    gates, held = list[Part](), np.eye(len(wires), dtype=int)

    @cache
    def addition(control: int, site: int, factor: int) -> list[Part]:
        return shift(*wires[control], site, factor, levels, gate_kind)

    wave = cache(lambda weight, sign: _wave(weight, sign * np.arange(3)))
    for control, target, factor in network.additions:
        site = wires[target][0]
        gates += addition(control, site, factor)
        held[target] = (held[target] + factor * held[control]) % 3
        for sign in (1, -1):
            total = tuple((sign * held[target] % 3).tolist())
            if total in wanted:
                gates.append(Phase(site, wave(wanted.pop(total), sign)))
    return gates
