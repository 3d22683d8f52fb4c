"""Circuits of the product gate and of the cz, against the runs that they came from."""

import math
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from cases import awkward_instance
from circuits import assert_gives_the_run
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import evq
import evqlab
from evqlab.hardware import count_term_gates
from evqlab.hardware._gate_kinds import GATE_KINDS
from evqlab.hardware.codes import ALL_HARDWARE, OneSite, Product, codes_of

SEEDS = st.integers(0, 10**6)


def checked_gates(h, gate, hardware="qudit", seed=0, **parts):
    angles = np.random.default_rng(seed).uniform(-3, 3, (2, 3)) * [1, 1, seed % 2]
    run = evq.run_qaoa(h, 2, budget=0, start=angles, **parts)
    gates = evqlab.to_gates(run, hardware, gate=gate)
    two_site = [one for one in gates if not isinstance(one, OneSite)]
    assert len(two_site) == gates.two_site_gates
    for one in two_site:
        assert isinstance(one, Product)
        widest = max(gates.dims[site] for site in one.sites)
        assert gate != "cz" or abs(one.angle) == pytest.approx(2 * np.pi / widest, abs=1e-12)
    assert_gives_the_run(gates, run)
    return gates


def gates_for(table, gate):
    h = evq.Hamiltonian.from_terms(table.shape, [(range(table.ndim), table)])
    return checked_gates(h, gate).counts.cost


def disguised(table, seed=0):
    """Relabel the levels of both sites, scale the table, and add energies of each site alone."""
    rng = np.random.default_rng(seed)
    rows, columns = (rng.permutation(d) for d in table.shape)
    alone = np.add.outer(*(10 * rng.normal(size=d) for d in table.shape))
    return rng.normal() * table[np.ix_(rows, columns)] + alone


def can_check(dims, hardware, gate):
    sites = [d for code in codes_of(dims, hardware) for d in code.dims]
    return math.prod(sites) <= 2**10 and (gate != "cz" or max(sites, default=1) <= 3)


@pytest.mark.parametrize("gate", ["product", "cz"])
@pytest.mark.parametrize("hardware", ALL_HARDWARE)
@settings(max_examples=3)
@given(dims=st.lists(st.integers(1, 6), min_size=2, max_size=4), seed=SEEDS)
def test_your_own_terms_compile(gate, hardware, dims, seed):
    assume(can_check(dims, hardware, gate) and math.prod(dims) <= 80)
    rng, terms = np.random.default_rng(seed), []
    for _ in range(3):
        sites = rng.permutation(len(dims))[: rng.integers(1, len(dims) + 1)]
        shape = [dims[site] for site in sites]
        terms.append((sites, rng.normal(size=shape) * (rng.random(shape) < rng.random())))
    mixer = rng.choice(["complete", "spin"]).item()
    h = evq.Hamiltonian.from_terms(dims, terms)
    checked_gates(h, gate, hardware, seed, mixer=mixer, initial_state="extremal")


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["product", "cz"])
@settings(max_examples=5)
@given(encoding=st.sampled_from(["qubit", "qudit"]), seed=SEEDS)
def test_a_fleet_compiles(gate, encoding, seed):
    h = evq.encode(awkward_instance(seed), encoding)
    assume(can_check(h.dims, "qudit", gate))
    checked_gates(h, gate, seed=seed)


SHAPES = [(2, 2), (2, 3), (3, 3), (4, 3), (4, 4), (2, 6), (5, 5), (5, 7), (6, 6), (9, 8)]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_product_gate_takes_one_gate_for_a_product_and_two_for_equal(shape):
    assert gates_for(disguised(np.outer(*map(range, shape))), "product") == 1
    assert gates_for(disguised(np.eye(*shape)), "product") <= 2
    assert gates_for(np.random.default_rng(0).normal(size=shape), "product") <= min(shape)


@pytest.mark.parametrize("d", [3, 4, 5, 9])
def test_variables_that_share_only_some_labels_take_at_most_six_product_gates(d):
    for shared in range(1, d):
        table = np.diag(np.arange(d) < shared) * 1.0
        assert gates_for(disguised(table, shared), "product") <= min(d, 6)


@pytest.mark.parametrize("d", [3, 4, 5])
def test_a_squared_sum_takes_one_product_gate_for_each_pair(d):
    total = sum(weight * x for weight, x in zip([1, -2, 3], np.indices([d] * 3), strict=True))
    assert gates_for((total - 2.5) ** 2, "product") == 3


@pytest.mark.parametrize("shape", [(4, 4, 4), (2, 4, 5), (3, 4, 5), (5, 5, 5)])
def test_a_dense_table_on_wide_sites_takes_about_a_gate_for_each_level_of_all_but_one(shape):
    table = np.random.default_rng(0).normal(size=shape)
    assert gates_for(table, "product") <= shape[0] * shape[1] + shape[0] + 2


def test_the_cz_takes_two_gates_for_equal_and_three_for_any_table_on_qutrits():
    assert gates_for(disguised(np.eye(3)), "cz") == 2
    assert gates_for(np.random.default_rng(0).normal(size=(3, 3)), "cz") == 3
    assert gates_for(np.random.default_rng(0).normal(size=(2, 3)), "cz") == 2


def test_the_manual_s_table_of_terms_holds():
    page = (Path(__file__).parents[2] / "docs/hardware.md").read_text("utf-8")
    for table_of in [
        np.eye,
        lambda d: np.outer(range(d), range(d)),
        lambda d: np.diag(np.arange(d) < 2) * 1.0,
        lambda d: np.random.default_rng(0).normal(size=(d, d)),
    ]:
        cells = []
        for gate in GATE_KINDS:
            sizes = [3] if gate == "cz" else [3, 4, 5]
            counts = (count_term_gates([d, d], [((0, 1), table_of(d))], gate=gate) for d in sizes)
            cells.append(", ".join(str(count.cost) for count in counts))
        assert f"| {' | '.join(cells)} |" in page


def test_the_cz_refuses_wider_sites():
    with pytest.raises(evq.InputError, match="qubits and qutrits only"):
        count_term_gates([4, 4], [((0, 1), np.eye(4))], gate="cz")


@pytest.mark.parametrize("hardware", ["binary", "one_hot"])
def test_on_qubits_the_product_gate_ties_with_the_light_shift_and_the_cz_with_the_cnot(hardware):
    rng, dims = np.random.default_rng(0), [2, 3, 4, 2]
    pairs = combinations(range(4), 2)
    terms = [((a, b), rng.normal(size=(dims[a], dims[b]))) for a, b in pairs]
    for gate, twin in [("product", "light_shift"), ("cz", "exchange")]:
        counts = [count_term_gates(dims, terms, hardware, gate=kind) for kind in (gate, twin)]
        assert counts[0] == counts[1]
