"""The cost layer exp(−iγH) in native gates. docs/hardware.md follows an example through it.

H comes as parities (see parities.py), and each part of it goes the way that suits its sites:

- On qubits, CNOTs bring a parity onto one qubit, or onto two, where one native gate collects it.
- On qutrits, one native gate adds a qutrit or a qubit to a qutrit, modulo 3. So H is written as
  *waves* ω^(x + 2y + …) with ω = exp(2πi/3), and each sum is brought onto a qutrit.
- A table on two sites is a sum of matchings, each of which is one native gate.
- What is left is compiled to exchanges, which are then translated.
"""

from collections.abc import Callable, Iterable, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from evqlab.hardware._synthesis.exchange_layer import SMALL, Block, CostCircuit, Phase, cost_circuit
from evqlab.hardware._synthesis.exchange_search import wires_of
from evqlab.hardware._synthesis.native_gates import (
    ONE_LEVEL_PRICE,
    THIRD,
    Part,
    flip_if,
    matched,
    matchings_of,
    shift,
    shift_price,
    translated,
)
from evqlab.hardware._synthesis.native_search import (
    Walk,
    passed_on_qubits,
    qubit_walk,
    qutrit_walk,
    search_width,
)
from evqlab.hardware._synthesis.parities import (
    Parities,
    Parity,
    Table,
    add,
    as_tables,
    expanded,
    opened,
    signs_of,
    sparser,
)
from evqlab.hardware.codes import Code, Exchange, PairPhase, two_site_count

Waves = dict[Parity, Any]
"""Each key holds (qutrit, factor) and (other variable, set of levels). It stands for the sum s of
each qutrit times its factor, and of 1 for each other variable that is in its set. With the
complex weight c, its part of H is 2·Re(c·ω^s)."""
OMEGA = np.exp(1j * THIRD)
MOST_MATCHINGS = 40
"""A table that needs more is compiled in another way."""
MOST_MERGED = 1000
"""Up to this many products, groups that share a wire are also tried as one."""


class _Piece(NamedTuple):
    """Part of a cost layer: its blocks, and the energies that it leaves to single variables."""

    blocks: list[Block]
    energies: list[tuple[int, np.ndarray]]


def native_cost_circuit(tables: Sequence[Table], codes: Sequence[Code]) -> CostCircuit:
    """Compile the sum of `tables` to native gates."""
    if all(set(code.dims) <= {2} for code in codes):
        piece = _on_qubits(tables, codes)
    else:
        piece = _on_mixed_sites(expanded(tables, nested=False), codes)
    energies = [np.zeros(code.levels) for code in codes]
    for variable, own in piece.energies:
        energies[variable] += own
    return CostCircuit(piece.blocks, energies)


def _together(pieces: Iterable[_Piece]) -> _Piece:
    whole = _Piece([], [])
    for blocks, energies in pieces:
        whole.blocks.extend(blocks)
        whole.energies.extend(energies)
    return whole


def _length(piece: _Piece) -> int:
    return sum(two_site_count(block.gates) for block in piece.blocks)


def _by_exchanges(tables: Sequence[Table], codes: Sequence[Code]) -> _Piece:
    blocks, energies = cost_circuit(tables, codes)
    dims = [d for code in codes for d in code.dims]
    native = [Block(translated(block.gates, dims), block.turns) for block in blocks]
    return _Piece(native, list(enumerate(energies)))


def _groupings(products: Waves, is_target: Callable[[int], bool]) -> list[list[list[Waves]]]:
    """Split `products` into islands that share no target, and list the ways to group each island.

    One way has a group for each largest set of variables, and the other is the island whole. The
    many pairs of variables that lie in no larger set join no island: each is a group by itself.
    """
    groups: dict[frozenset[int], Waves] = {}
    holders: dict[int, list[frozenset[int]]] = {}
    for key in sorted(products, key=lambda key: -len(key)):
        own = frozenset(v for v, _ in key)
        group = next((group for group in holders.get(key[0][0], ()) if own <= group), own)
        if group not in groups and len(group) > 2:
            for variable in group:
                holders.setdefault(variable, []).append(group)
        groups.setdefault(group, {})[key] = products[key]
    islands: dict[frozenset[int], list[Waves]] = {}
    pairs = []
    for group, members in groups.items():
        if len(group) == 2:
            pairs.append([[members]])
            continue
        targets = frozenset(filter(is_target, group))
        touched = [island for island in islands if island & targets]
        earlier = [own for island in touched for own in islands.pop(island)]
        islands[targets.union(*touched)] = [*earlier, members]
    ways = [[island] for island in islands.values()]
    for options in ways:
        whole = {key: weight for part in options[0] for key, weight in part.items()}
        if len(options[0]) > 1 and len(whole) <= MOST_MERGED:
            options.append([whole])
    return ways + pairs


# Qubits


def _on_qubits(tables: Sequence[Table], codes: Sequence[Code]) -> _Piece:
    """Write H in several ways as products of Z's, and compile the ways with the fewest."""
    plain = expanded(tables, nested=False)
    wide = {v for v, code in enumerate(codes) if code.levels > 4 and not code.is_one_hot}
    options = []
    if any(v in wide for parity in plain for v, _ in parity):
        options.append(_by_exchanges(tables, codes))  # It need not write those out in their qubits.
        if sum(prod(codes[v].levels for v, _ in p if v in wide) for p in plain) > 4 * SMALL:
            return options[0]
    forms = [plain]
    if any(code.levels > 2 for code in codes):
        spares = range(3 if len(plain) <= SMALL else int(len(plain) * len(codes) < 1e6))
        forms += [sparser(plain, codes, (1 + spare) % 3) for spare in spares]
        if len(plain) <= SMALL:
            forms += [expanded(tables, nested=True), expanded(_by_entry(tables), nested=False)]
    forms = [opened(form, codes, range(len(codes))) for form in forms]
    distinct = list({frozenset(form): form for form in forms}.values())
    if len(distinct) > 2:
        distinct.sort(key=lambda form: _length(_products_of_z(form, codes, search=False)))
    options += [_products_of_z(form, codes, search=True) for form in distinct[:2]]
    return min(options, key=_length)


def _by_entry(tables: Iterable[Table]) -> list[Table]:
    """Split each sparse table on two variables into its entries, such as "both are red"."""
    split = []
    for table in tables:
        entries = np.argwhere(table.values)
        if len(table.variables) != 2 or len(entries) > max(table.values.shape):
            split.append(table)
            continue
        for entry in entries:
            masks = tuple(
                (sum(own) - own[k], own[k]) for own, k in zip(table.masks, entry, strict=True)
            )
            values = np.array([0, 0, 0, table.values[tuple(entry)]])
            split.append(Table(table.variables, masks, values.tobytes()))
    return split


def _products_of_z(products: Parities, codes: Sequence[Code], search: bool) -> _Piece:
    """Compile parities whose masks are sets of qubits."""
    piece, shared, width = _Piece([], []), {}, search_width() if search else 0
    for parity, weight in products.items():
        if len(parity) == 1:
            ((variable, mask),) = parity
            signs = [(-1) ** (word & mask).bit_count() for word in codes[variable].words]
            piece.energies.append((variable, weight * np.array(signs)))
        elif parity:
            sites = (codes[v].sites[-1 - bit] for v, mask in parity for bit in wires_of(mask))
            shared[tuple((site, 1) for site in sorted(sites))] = weight

    def walked(group: Waves) -> tuple[Walk, list[int], dict[int, float]]:
        sites = sorted({site for key in group for site, _ in key})
        wanted = {sum(1 << sites.index(site) for site, _ in key): group[key] for key in group}
        return qubit_walk(tuple(sorted(wanted)), len(sites), width), sites, wanted

    for ways in _groupings(shared, lambda site: True):
        options = [[walked(group) for group in groups] for groups in ways]
        for walk in min(options, key=lambda walks: sum(walk[0].gates for walk in walks)):
            piece.blocks.append(_qubit_block(*walk))
    return piece


def _qubit_block(walk: Walk, sites: list[int], wanted: dict[int, float]) -> Block:
    """Follow `walk`, and give each wanted product its phase as it passes."""
    wires, gates = range(len(sites)), list[Part]()
    held, passed = [1 << wire for wire in wires], passed_on_qubits(walk.steps, len(sites))
    on_two = {row: wanted.pop(row) for row in list(wanted) if row not in passed}

    def collect(wire: int) -> None:
        if held[wire] in wanted:
            gates.append(Phase(sites[wire], wanted.pop(held[wire]) * np.array([1.0, -1.0])))
        for other in wires:
            if (row := held[wire] ^ held[other]) in on_two:
                gates.append(PairPhase(sites[wire], sites[other], -2 * on_two.pop(row)))

    for wire in wires:
        collect(wire)
    for control, target, _ in walk.steps:
        gates += flip_if(Exchange(sites[control], sites[target]), 2)
        held[target] ^= held[control]
        collect(target)
    return Block(gates, [])


# Qudits. Each variable with two levels or more is one site.


def _on_mixed_sites(parities: Parities, codes: Sequence[Code]) -> _Piece:
    """Compile to waves or, if that is shorter, collect on qubits all parities that hold one.

    A qutrit flips a qubit in one gate. That wins where qutrits are asked about few of their levels.
    """
    dims, piece = [code.levels for code in codes], _on_qudits(parities, codes)
    with_qubit = {p: w for p, w in parities.items() if any(dims[v] == 2 for v, _ in p)}
    shared = sum(len(parity) > 1 for parity in parities)  # Each takes about one gate.
    if not with_qubit or 3 not in dims or shared >= min(SMALL, _length(piece)):
        return piece
    others = {parity: weight for parity, weight in parities.items() if parity not in with_qubit}
    apart = [_by_exchanges(as_tables(with_qubit, dims), codes), _on_qudits(others, codes)]
    return min(piece, _together(apart), key=_length)


def _on_qudits(parities: Parities, codes: Sequence[Code]) -> _Piece:
    dims = [code.levels for code in codes]
    waves, rest = _as_waves(parities, dims)
    on_qubits, on_pairs, others = {}, dict[tuple[int, ...], Parities](), {}
    pieces = [_of_waves(waves, dims)]
    for parity, weight in rest.items():
        variables = tuple(v for v, _ in parity)
        if all(dims[v] == 2 for v in variables):
            on_qubits[parity] = weight
        elif len(parity) == 1:
            own = weight * signs_of(parity[0][1], dims[variables[0]])
            pieces.append(_Piece([], [(variables[0], own)]))
        elif len(parity) == 2:
            on_pairs.setdefault(variables, {})[parity] = weight
        else:
            others[parity] = weight
    pieces.append(_products_of_z(opened(on_qubits, codes, range(len(codes))), codes, search=True))
    pieces += [_of_wide_pair(pair, own, codes) for pair, own in on_pairs.items()]
    if others:
        pieces.append(_by_exchanges(as_tables(others, dims), codes))
    return _together(pieces)


def _of_wide_pair(pair: Sequence[int], parities: Parities, codes: Sequence[Code]) -> _Piece:
    dims = [code.levels for code in codes]
    is_one_entry = len(parities) == 1 and all(mask.bit_count() == 1 for _, mask in min(parities))
    if is_one_entry and min(dims[v] for v in pair) > MOST_MATCHINGS:  # It takes one for each level.
        return _by_exchanges(as_tables(parities, dims), codes)
    table = np.zeros([dims[v] for v in pair])
    for parity, weight in parities.items():
        table += weight * np.outer(*(signs_of(mask, dims[v]) for v, mask in parity))
    direct = _by_matchings(pair, table, dims, MOST_MATCHINGS)
    if direct and _length(direct) <= ONE_LEVEL_PRICE:
        return direct
    exchanged = _by_exchanges(as_tables(parities, dims), codes)
    return min(direct, exchanged, key=_length) if direct else exchanged


def _by_matchings(
    pair: Sequence[int], table: np.ndarray, dims: Sequence[int], most: int
) -> _Piece | None:
    """Compile a `table` on a `pair` of sites to at most `most` gates, if that can be done."""
    if (matchings := matchings_of(table, most)) is None:
        return None
    gates, local = list[Part](), table.copy()
    for rows, columns, weight in matchings:
        gate = PairPhase(pair[0], pair[1], -weight)
        gates += matched(gate, dims, rows.tolist(), columns.tolist())
        local[rows, columns] -= weight
    blocks = [Block(gates, [])] if gates else []
    return _Piece(blocks, [(pair[0], local.mean(1)), (pair[1], local.mean(0))])


def _as_waves(parities: Parities, dims: Sequence[int]) -> tuple[Waves, Parities]:
    """Split H into its waves, and the parities that are left, which hold no qutrit."""

    def of_qutrit(variable: int, mask: int) -> dict[int, Any]:
        if dims[variable] != 3:
            return {mask: 1.0}
        return dict(enumerate(np.fft.fft(signs_of(mask, 3)) / 3))

    def of_other(variable: int, mask: int) -> dict[int, Any]:
        if dims[variable] == 3:
            return {mask: 1.0}
        return {0: (OMEGA + 1) / (OMEGA - 1), mask: -2 / (OMEGA - 1)}  # This is 1 at 0 and −1 at 1.

    waves, rest = {}, {}
    for key, weight in _multiplied_out(parities, of_qutrit).items():
        factors = [factor for v, factor in key if dims[v] == 3]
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
            if left[0] not in known:
                known[left[0]] = shares(*left[0])
            for label, share in known[left[0]].items():
                longer = (*done, (left[0][0], label)) if label else done
                add(pending, (longer, left[1:]), weight * share)  # type: ignore[arg-type]
    return result


def _wave(weight: complex, sums: np.ndarray) -> np.ndarray:
    return 2 * (weight * OMEGA ** (sums % 3)).real


def _of_waves(waves: Waves, dims: Sequence[int]) -> _Piece:
    alone = [(key[0][0], _wave(waves[key], np.arange(3))) for key in waves if len(key) == 1]
    shared = {key: weight for key, weight in waves.items() if len(key) > 1}
    pieces = [_Piece([], alone)]
    for ways in _groupings(shared, lambda variable: dims[variable] == 3):
        options = (_together(_of_group(group, dims) for group in groups) for groups in ways)
        pieces.append(min(options, key=_length))
    return _together(pieces)


def _of_group(waves: Waves, dims: Sequence[int]) -> _Piece:
    """Compile waves by one walk or, on two sites, by matchings if that is shorter."""
    walked = _Piece([_qutrit_block(waves, dims)], [])
    if len(pair := sorted({v for key in waves for v, _ in key})) > 2:
        return walked

    def summand(variable: int, label: int) -> np.ndarray:
        if dims[variable] == 3:
            return label * np.arange(3)
        return (signs_of(label, dims[variable]) < 0).astype(int)

    table = np.zeros([dims[v] for v in pair])
    for (first, second), weight in waves.items():
        table += _wave(weight, np.add.outer(summand(*first), summand(*second)))
    return _by_matchings(pair, table, dims, min(MOST_MATCHINGS, _length(walked) - 1)) or walked


def _qutrit_block(waves: Waves, dims: Sequence[int]) -> Block:
    """Walk through the sums of `waves`, and give each its phases as it passes."""
    qutrits = sorted({(v, 0) for key in waves for v, _ in key if dims[v] == 3})
    wires = qutrits + sorted({factor for key in waves for factor in key if dims[factor[0]] != 3})
    wanted = {}
    for key, weight in waves.items():
        factors = dict(((v, 0), label) if dims[v] == 3 else ((v, label), 1) for v, label in key)
        wanted[tuple(factors.get(wire, 0) for wire in wires)] = weight
    prices = tuple(shift_price(dims[v], mask) for v, mask in wires)
    gates, held = list[Part](), np.eye(len(wires), dtype=int)
    for control, target, factor in qutrit_walk(
        tuple(sorted(wanted)), len(qutrits), prices, search_width()
    ).steps:
        site = wires[target][0]
        gates += shift(*wires[control], site, factor, dims)
        held[target] = (held[target] + factor * held[control]) % 3
        for sign in (1, -1):
            if (row := tuple((sign * held[target] % 3).tolist())) in wanted:
                gates.append(Phase(site, _wave(wanted.pop(row), sign * np.arange(3))))
    return Block(gates, [])
