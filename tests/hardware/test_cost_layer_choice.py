"""One decision compiles a cost layer: ancillas never lengthen it, and counts are its gates."""

import dataclasses
import itertools
import math

import numpy as np
import pytest

import evq
import evqlab
from evqlab.hardware import RowSum, count_gates, count_term_gates, term_tally
from evqlab.programs import random_program


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


KINDS = ["exchange", "light_shift", "product", "cz"]
MOSTLY_SLOW_KINDS = ["product", *(slow(kind) for kind in KINDS if kind != "product")]
SEEDS = [0, 1, slow(2), 3, *map(slow, range(4, 12))]


def random_problem(seed):
    """Draw sums that overlap, since as tables those share their gates."""
    rng = np.random.default_rng(seed)
    dims = rng.integers(2, 4, 5).tolist()
    terms = [([k, k + 1], rng.normal(size=dims[k : k + 2])) for k in range(seed % 3)]
    sums = []
    for _ in range(rng.integers(1, 4)):
        sites = sorted(rng.choice(5, rng.integers(3, 6), replace=False).tolist())
        parts = [([site], rng.integers(1, 3) * np.arange(dims[site])) for site in sites]
        shape, limit = str(rng.choice(["flat", "linear", "square"])), int(rng.integers(2, 5))
        sums.append(RowSum(parts, limit if shape == "square" else -math.inf, limit, 1.5, shape))
    return dims, terms, sums, str(rng.choice(["qudit", "binary"]))


def assert_no_longer(count):
    without, allowed = count(ancillas=False), count(ancillas=True)
    assert allowed.cost <= without.cost
    assert allowed.two_site_gates <= without.two_site_gates


@pytest.mark.parametrize("seed", SEEDS)
def test_ancillas_never_lengthen_random_sums(seed):
    dims, terms, sums, hardware = random_problem(seed)
    keywords = {"sums": sums, "gate": KINDS[seed % 4]}
    assert_no_longer(lambda **how: count_term_gates(dims, terms, hardware, **keywords, **how))


@pytest.mark.parametrize("gate", MOSTLY_SLOW_KINDS)
def test_many_sums_on_the_same_qubits_share_one_table(gate):
    """Each alone is shorter in a register, but a table on eight qubits takes about 256 gates."""
    parts = [[([k], [0, 1 + (k == heavy)]) for k in range(8)] for heavy in range(5)]
    sums = [RowSum(weights, -math.inf, 4, 1.0, "linear") for weights in parts]
    alone, together = (
        term_tally([2] * 8, [], sums=some, gate=gate, ancillas=True) for some in (sums[:1], sums)
    )
    assert alone.ancillas
    assert not together.ancillas


@pytest.mark.parametrize("seed", SEEDS[3:8])
def test_ancillas_never_lengthen_a_fleet(seed):
    fleet = dataclasses.replace(evq.busy_instance(3 + seed % 2, 2, 1, seed), grid_max=1)
    keywords = {"penalty": "light", "gate": KINDS[seed % 4]}
    assert_no_longer(lambda **how: count_gates(fleet, "qubit", **keywords, **how))


@pytest.mark.parametrize("by_pattern", [True, slow(False)])
def test_terms_within_a_dense_term_cost_nothing_at_any_size(by_pattern):
    rng = np.random.default_rng(0)
    triple, pair = rng.normal(size=(3, 3, 3)), rng.normal(size=(3, 3))

    def cost(sites, **how):
        terms = [([k, k + 1, k + 2], triple) for k in range(0, sites, 3)]
        terms += [([k, k + 1], pair) for k in range(0, sites, 3)]
        return count_term_gates([3] * sites, terms, native=True, by_pattern=by_pattern, **how).cost

    assert cost(120) == cost(120, ancillas=True) == 40 * cost(3)


@pytest.mark.parametrize("gate", MOSTLY_SLOW_KINDS)
@pytest.mark.parametrize("ancillas", [False, True])
def test_a_programs_tally_is_that_of_its_gates(gate, ancillas):
    program = random_program("knapsack", 5, 3, seed=1)
    run = evq.run_qaoa(program.encode("qudit", ancillas=ancillas), 1, "robust", budget=0)
    gates = evqlab.to_gates(run, gate=gate, ancillas=ancillas)
    assert program.tally("qudit", gate=gate, ancillas=ancillas) == gates.tally


@pytest.mark.parametrize("gate", ["light_shift", "product"])
@pytest.mark.parametrize(("colours", "per_node"), [(3, 3), (4, 2)])
def test_a_large_binary_colouring_reaches_the_known_bound(gate, colours, per_node):
    edges = [sorted((k, (k + step) % 300)) for k in range(300) for step in (1, 7)]
    terms = [(edge, np.eye(colours)) for edge in edges]
    tally = term_tally([colours] * 300, terms, "binary", gate=gate, by_pattern=True)
    assert tally.layer_two_site[2] <= 3 * len(edges) + per_node * 300


@pytest.mark.parametrize(
    ("hardware", "d", "gate", "per_product"),
    [
        ("qudit", 5, "product", 1),
        ("qudit", 3, "cz", 3),
        ("binary", 4, "light_shift", 4),
        ("binary", 5, "product", 9),
    ],
)
def test_a_large_quadratic_form_costs_what_its_products_do(hardware, d, gate, per_product):
    rng, pairs = np.random.default_rng(0), list(itertools.combinations(range(45), 2))
    terms = [(pair, rng.normal() * np.outer(range(d), range(d))) for pair in pairs]
    count = count_term_gates([d] * 45, terms, hardware, gate=gate, by_pattern=True)
    assert count.cost == per_product * len(pairs)


def test_a_product_gate_adds_a_qudit_to_a_digit_at_once():
    """A sum up to 400 fits on four digits of five levels, and is added and subtracted."""
    limit = RowSum([([k], np.arange(5)) for k in range(100)], -math.inf, 199, 1.0, "flat")
    count = count_term_gates([5] * 100, [], sums=[limit], gate="product", ancillas=True)
    assert count.cost <= 2 * (100 * 4 + 6)


def test_rare_patterns_are_estimated_closely_and_with_a_note():
    rng = np.random.default_rng(0)
    tables = [rng.integers(0, 2, (3, 3, 2)).astype(float) for _ in range(250)]
    terms = [([3 * k, 3 * k + 1, 3 * k + 2], table) for k, table in enumerate(tables)]
    tally = term_tally([3, 3, 2] * 250, terms, native=True, by_pattern=True)
    some = [count_term_gates([3, 3, 2], [([0, 1, 2], t)], native=True).cost for t in tables[:20]]
    assert sum(tally.layer_two_site.values()) == pytest.approx(250 * np.mean(some), rel=0.15)
    assert "estimate" in tally.notes[0]


def test_the_cz_is_refused_on_wide_sites():
    with pytest.raises(evq.InputError, match="qubits and qutrits only"):
        count_term_gates([4, 4], [], gate="cz")
