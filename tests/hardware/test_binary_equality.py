"""Circuits for "equal?" between binary codes, against the runs and against counts by hand."""

from itertools import combinations

import numpy as np
import pytest
from circuits import assert_gives_the_run, probabilities_after

import evq
import evqlab
from evqlab.hardware import count_term_gates
from evqlab.hardware._noise.sparse import NoisyCircuit

WITH_ZZ = ["light_shift", "product"]


def max_cut_terms(dims, edges):
    weights = np.random.default_rng(0).uniform(0.5, 2, len(edges))
    tables = (np.eye(dims[a], dims[b]) - 1 for a, b in edges)
    return [(edge, w * table) for edge, w, table in zip(edges, weights, tables, strict=True)]


def checked_gates(dims, terms, gate, beta2=0, mixer="complete"):
    h, angles = evq.Hamiltonian.from_terms(dims, terms), [[0.9, 0.7, beta2], [-2.1, 0.4, beta2]]
    run = evq.run_qaoa(h, 2, budget=0, start=angles, mixer=mixer)
    gates = evqlab.to_gates(run, "binary", gate=gate)
    assert_gives_the_run(gates, run)
    parts = {"depth": 2, "mixer": mixer, "with_beta2": bool(beta2), "gate": gate}
    assert count_term_gates(dims, terms, "binary", **parts) == gates.counts
    return gates


def layer_of(counts):
    return counts.cost + counts.mixer


@pytest.mark.parametrize("gate", WITH_ZZ)
@pytest.mark.parametrize(("colours", "per_node"), [(3, 3), (4, 2)])
def test_a_colouring_takes_three_gates_for_each_edge(gate, colours, per_node):
    dims, edges = [colours] * 4, list(combinations(range(4), 2))
    preferences = [((v,), np.random.default_rng(v).normal(size=colours)) for v in range(4)]
    terms = max_cut_terms(dims, edges) + preferences
    assert layer_of(checked_gates(dims, terms, gate).counts) == 3 * 6 + per_node * 4
    assert layer_of(checked_gates(dims, terms, gate, 0.3, "spin").counts) == 3 * 6 + 3 * 4


@pytest.mark.parametrize("gate", [*WITH_ZZ, "exchange", "cz"])
@pytest.mark.parametrize("dims", [(5, 5), (6, 6), (7, 7), (8, 8), (7, 5)])
def test_an_edge_of_five_to_eight_colours_takes_eleven_zz_gates_or_twelve_cnots(dims, gate):
    gates = checked_gates(dims, max_cut_terms(dims, [(1, 0)]), gate)
    assert gates.counts.cost == (11 if gate in WITH_ZZ else 12)


@pytest.mark.parametrize(("colours", "per_node"), [(3, 3), (4, 2)])
def test_a_large_colouring_is_counted_at_the_same_price(colours, per_node):
    edges = [(v, (v + step) % 300) for v in range(300) for step in (1, 7)]
    terms = max_cut_terms([colours] * 300, edges)
    counts = count_term_gates([colours] * 300, terms, "binary", gate="product", by_pattern=True)
    assert layer_of(counts) == 3 * 600 + per_node * 300


@pytest.mark.slow
@pytest.mark.parametrize("gate", WITH_ZZ)
def test_a_dense_graph_of_five_colours_shares_a_network_in_each_node(gate):
    dims, edges = [5] * 5, list(combinations(range(5), 2))[:8]
    counts = checked_gates(dims, max_cut_terms(dims, edges), gate).counts
    assert (counts.cost, counts.mixer) == (7 * 8 + 6 * 5, 8 * 5)


@pytest.mark.parametrize("gate", ["exchange", "cz"])
def test_an_edge_of_four_colours_takes_six_cnots(gate):
    assert checked_gates([4, 4], max_cut_terms([4, 4], [(0, 1)]), gate).counts.cost == 6


@pytest.mark.parametrize("beta", [0, 1e-9, np.pi, -2])
def test_the_mixer_of_five_levels_holds_at_special_angles(beta):
    h = evq.Hamiltonian.from_terms([5], [((0,), [0, 1, 3, 2, 7])])
    angles = [[0.4, 0.9, 0], [0.7, beta, 0], [0.3, 0.8, 0]]
    run = evq.run_qaoa(h, 3, budget=0, start=angles, mixer="complete")
    assert_gives_the_run(evqlab.to_gates(run, "binary"), run)


@pytest.mark.parametrize(("d", "most"), [(5, 9), (6, 9), (7, 16)])
def test_a_mixer_on_three_qubits_takes_in_any_energies(d, most):
    terms = [((0,), np.random.default_rng(d).normal(size=d))]
    assert checked_gates([d], terms, "light_shift").counts.mixer <= most


@pytest.mark.parametrize("gate", WITH_ZZ)
def test_edges_given_colour_by_colour_are_found_among_other_terms(gate):
    dims, edges = [4, 3, 4, 2, 5], [(0, 1), (2, 1), (0, 2)]
    colours = [[np.arange(d) == colour for d in dims] for colour in range(4)]
    terms = [((a, b), 2.0 * np.outer(has[a], has[b])) for a, b in edges for has in colours]
    others = [((0, 3), np.arange(8).reshape(4, 2) ** 2), ((3, 4), np.eye(2, 5))]
    apart = count_term_gates(dims, others, "binary", gate=gate).cost
    assert checked_gates(dims, terms + others, gate).counts.cost <= apart + 3 * 3 + 3


@pytest.mark.parametrize("on_all_words", [True, False])
@pytest.mark.parametrize("colours", [3, 4])
def test_an_error_acts_after_its_own_gate_where_a_cnot_is_folded(colours, on_all_words):
    dims = [colours] * 4
    gates = checked_gates(dims, max_cut_terms(dims, list(combinations(range(4), 2))), "light_shift")
    noisy = NoisyCircuit(gates)
    noisy.whole_state = noisy.whole_state if on_all_words else None
    for place in range(0, len(noisy.gates) // 2 + 9, 11):
        faulty = list(gates)
        faulty[place + 1 : place + 1] = noisy.error_after(place, np.random.default_rng(place))
        found = noisy.probabilities([place], np.random.default_rng(place))
        np.testing.assert_allclose(found, probabilities_after(faulty, gates), atol=1e-10)


@pytest.mark.slow
def test_a_sparse_term_on_many_four_level_codes_is_not_written_out_in_their_qubits():
    """A colour must be paid for if any of six nodes has it. Written out, that is 18,431 gates."""
    *nodes, paid = np.indices([4] * 6 + [2])
    unpaid = [(np.equal(nodes, colour).any(0) > paid) * 1.0 for colour in range(4)]
    terms = [([*range(6), 6 + colour], table) for colour, table in enumerate(unpaid)]
    assert count_term_gates([4] * 6 + [2] * 4, terms, "binary", gate="light_shift").cost < 4000
