"""The compiler's parts, each against plain arithmetic."""

from functools import reduce
from itertools import product

import numpy as np
import pytest

from evqlab.hardware._gate_kinds import GATE_KINDS
from evqlab.hardware._synthesis.exchange_layer import cost_circuit
from evqlab.hardware._synthesis.exchange_search import network
from evqlab.hardware._synthesis.light_shift_gates import matchings_of
from evqlab.hardware._synthesis.mixers import mixer_gates, start_gates
from evqlab.hardware._synthesis.native_gates import shift, translated
from evqlab.hardware._synthesis.native_search import BEAM_WIDTH, qubit_network, qutrit_network
from evqlab.hardware._synthesis.parities import expanded, opened, signs_of, sparser, squeezed
from evqlab.hardware._synthesis.parts import Phase
from evqlab.hardware._synthesis.product_gates import add_multiple
from evqlab.hardware.codes import (
    Differ,
    Exchange,
    OneSite,
    Product,
    codes_of,
    merged,
    swap_matrix,
    two_site_count,
)


def matrix_of(gates, dims, gamma=1.0):
    """Multiply the gates out, from their definitions."""
    states = list(product(*map(range, dims)))
    total = np.eye(len(states), dtype=complex)
    for gate in gates:
        gate = gate.at(gamma) if hasattr(gate, "at") else gate
        if isinstance(gate, OneSite):
            factors = [gate.matrix if k == gate.site else np.eye(d) for k, d in enumerate(dims)]
            matrix = reduce(np.kron, factors)
        elif isinstance(gate, Differ):
            differ = np.array([x[gate.first] != x[gate.second] for x in states])
            matrix = np.diag(np.exp(1j * gate.angle * differ))
        elif isinstance(gate, Product):
            products = np.array([x[gate.first] * x[gate.second] for x in states])
            matrix = np.diag(np.exp(1j * gate.angle * products))
        else:
            matrix = np.zeros_like(total)
            for column, state in enumerate(map(list, states)):
                if state[gate.control] == gate.level and state[gate.target] in gate.pair:
                    state[gate.target] = sum(gate.pair) - state[gate.target]
                matrix[states.index(tuple(state)), column] = 1
        total = matrix @ total
    return total


def assert_same_but_for_a_phase(found, wanted):
    overlap = np.vdot(wanted, found)
    np.testing.assert_allclose(found, wanted * overlap / abs(overlap), atol=1e-10)


def table_of(values):
    return squeezed(range(values.ndim), values, map(range, values.shape))


def energies_of(parities, dims):
    total = np.zeros(dims)
    for parity, weight in parities.items():
        signs = [signs_of(dict(parity).get(v, 0), d) for v, d in enumerate(dims)]
        total += weight * reduce(np.multiply.outer, signs)
    return total


def test_the_documented_term_has_four_parities():
    table = table_of(np.array([[0, 0], [0, 0], [0, 4.0]]))
    s, z = (0, 0b100), (1, 0b10)
    assert table.masks == ((0b011, 0b100), (0b01, 0b10))
    assert expanded([table], nested=False) == {(): 1, (s,): -1, (z,): -1, (s, z): 1}


def test_every_form_of_a_table_has_its_energies():
    values = np.random.default_rng(0).integers(0, 3, (3, 4, 3)) * 1.0
    plain, codes = expanded([table_of(values)], nested=False), codes_of(values.shape, "binary")
    forms = [plain, expanded([table_of(values)], nested=True)]
    for form in forms + [sparser(plain, codes, spare) for spare in range(3)]:
        np.testing.assert_allclose(energies_of(form, values.shape), values, atol=1e-12)
    for levels in np.ndindex(values.shape):
        products = opened(plain, codes, range(3)).items()
        ones = [(sum((levels[v] & mask).bit_count() for v, mask in p), w) for p, w in products]
        assert sum(w * (-1) ** count for count, w in ones) == pytest.approx(values[levels])


@pytest.mark.parametrize("dims", [(2, 2, 2), (3, 2), (3, 3), (5, 4), (3, 2, 4)])
def test_a_cost_circuit_and_its_translation_are_the_exponential(dims):
    values = np.random.default_rng(1).normal(size=dims)
    blocks, energies = cost_circuit([table_of(values)], codes_of(dims, "qudit"))
    alone = list(map(Phase, range(len(dims)), energies))
    for kind in GATE_KINDS if max(dims) <= 3 else GATE_KINDS[:3]:
        gates = [gate for block in blocks for gate in translated(block.gates, dims, kind)]
        wanted = np.diag(np.exp(-0.3j * values.ravel()))
        assert_same_but_for_a_phase(matrix_of(gates + alone, dims, 0.3), wanted)


@pytest.mark.parametrize("seed", range(4))
def test_a_network_passes_every_parity_and_restores_its_wires(seed):
    wanted = tuple(np.random.default_rng(seed).choice(np.arange(1, 32), 9, False).tolist())
    lengths = []
    for search in (False, True):
        held = [1, 2, 4, 8, 16]
        seen, moves = set(held), network(wanted, 5, (1,) * 5, (), search)
        for control, target in moves:
            held[target] ^= held[control]
            seen.add(held[target])
        assert seen >= set(wanted)
        assert held == [1, 2, 4, 8, 16]
        lengths.append(len(moves))
    wide = tuple(row for row in wanted if row.bit_count() > 1)
    assert len(wide) <= qubit_network(wide, 5, BEAM_WIDTH).gates <= lengths[1] <= lengths[0]


def test_a_qutrit_network_gives_two_numbers_for_each_gate():
    """Two qutrits and two qubits: 14 sums on several sites, each with two free phases."""
    rows = [(*xy, *bits) for xy in [(1, 0), (0, 1), (1, 1), (2, 1)] for bits in np.ndindex(2, 2)]
    rows = [row for row in rows if np.count_nonzero(row) > 1]
    found = qutrit_network(tuple(rows), 2, (1, 1, 1, 1), BEAM_WIDTH)
    held, seen = np.eye(4, dtype=int), set()
    for control, target, factor in found.additions:
        held[target] = (held[target] + factor * held[control]) % 3
        seen |= {tuple(held[target]), tuple(-held[target] % 3)}
    assert seen >= set(rows)
    assert (held == np.eye(4)).all()
    assert len(rows) == 14 <= found.gates <= 16


@pytest.mark.parametrize("factor", [1, 2])
@pytest.mark.parametrize(
    ("mask", "adds", "gates"), [(2, [0, 1], 1), (0, [0, 1, 2], 1), (4, [0, 0, 1, 0], 4)]
)
def test_a_shift_adds_its_control_to_a_qutrit(mask, adds, gates, factor):
    dims = (len(adds), 3)
    wanted = np.zeros((*dims, *dims))
    for level, add in enumerate(adds):
        wanted[level, :, level] = np.roll(np.eye(3), factor * add, 0)
    parts = shift(0, mask, 1, factor, dims)
    assert two_site_count(parts) == gates
    assert_same_but_for_a_phase(matrix_of(parts, dims), wanted.reshape(3 * len(adds), -1))


@pytest.mark.parametrize(
    ("dims", "by_product", "by_cz"),
    [
        ((2, 2), 1, 1),
        ((3, 2), 1, 2),
        ((2, 3), 1, 2),
        ((3, 3), 1, 3),
        ((5, 3), 2, None),
        ((2, 4), 2, None),
        ((4, 5), 4, None),
    ],
)
def test_the_product_gate_and_the_cz_make_every_exchange_exactly(dims, by_product, by_cz):
    for level, pair in product(range(dims[0]), [(0, 1), (dims[1] - 1, 0)]):
        exchange = Exchange(0, 1, level, pair)
        for kind, count in [("product", by_product), ("cz", by_cz)][: 2 if by_cz else 1]:
            parts = translated([exchange], dims, kind)
            assert two_site_count(parts) == count
            assert_same_but_for_a_phase(matrix_of(parts, dims), matrix_of([exchange], dims))


@pytest.mark.parametrize(("dims", "factor"), [((2, 3), 2), ((4, 4), -1), ((5, 3), 1), ((3, 6), 4)])
def test_one_product_gate_adds_a_multiple_of_one_site_to_another(dims, factor):
    wanted = np.zeros((*dims, *dims))
    for level in range(dims[0]):
        wanted[level, :, level] = np.roll(np.eye(dims[1]), factor * level, 0)
    found = matrix_of(add_multiple(0, 1, factor, dims), dims)
    np.testing.assert_allclose(found, wanted.reshape(found.shape), atol=1e-12)


def test_matchings_leave_only_what_depends_on_one_site():
    table = np.random.default_rng(2).normal(size=(3, 5))
    assert matchings_of(table, 7) is None
    for rows, columns, weight in matchings_of(table, 8):
        assert len(set(rows)) == len(set(columns)) == 3
        table[rows, columns] -= weight
    np.testing.assert_allclose(np.diff(np.diff(table, axis=0), axis=1), 0, atol=1e-12)


@pytest.mark.parametrize("hardware", ["binary", "one_hot"])
@pytest.mark.parametrize("d", [3, 5])
def test_a_variable_s_gates_are_right_but_for_the_phases_that_they_owe(hardware, d):
    rng, (code,) = np.random.default_rng(d), codes_of([d], hardware)
    unitary = np.linalg.qr(rng.normal(size=(d, d)) + 1j * rng.normal(size=(d, d)))[0]
    used, phases = list(code.words), np.exp(1j * rng.normal(size=d))
    gates, owed = start_gates(code, unitary[:, 0])
    assert_same_but_for_a_phase(owed * matrix_of(gates, code.dims)[used, 0], unitary[:, 0])
    gates, owed = mixer_gates(code, unitary, phases)
    found = owed[:, None] * matrix_of(gates, code.dims)[np.ix_(used, used)]
    assert_same_but_for_a_phase(found, unitary * phases)


def test_merging_multiplies_only_neighbours():
    turn, swap = np.diag([1, 1j, -1]), swap_matrix(3, (0, 2))
    gates = [OneSite(0, turn), OneSite(0, swap), Exchange(0, 1, 2), OneSite(0, turn)]
    assert merged(gates) == (OneSite(0, swap @ turn), *gates[2:])
