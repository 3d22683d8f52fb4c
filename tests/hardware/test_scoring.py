"""Counts in every form that a laboratory keeps, scored against sums done by hand."""

import math
from collections import Counter

import cirq
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import evq
import evqlab
from evqlab.hardware import Machine, line, score_counts

H = evq.Hamiltonian([2, 3], [5, 4, 3, 2, 1, 0], feasible=[1, 1, 1, 1, 1, 0])
SHOTS = [(1, 1)] * 3 + [(0, 2)] * 5 + [(1, 2)] * 2


@pytest.mark.parametrize(
    "counts",
    [
        {"11": 3, "02": 5, "12": 2, "00": 0},
        {"1 1": 1, "11": 2.0, "0,2": np.int64(5), (1, 2): 2},
        SHOTS,
        np.array(SHOTS, np.uint8),
        np.array(SHOTS, float),
        [f"{a}{b}" for a, b in SHOTS],
        pd.DataFrame(SHOTS),
        pd.Series({"11": 3, "02": 5, "12": 2}),
        pd.Series([f"{a}{b}" for a, b in SHOTS]),
    ],
)
def test_every_form_of_counts_gives_the_same_score(counts):
    score = score_counts(counts, H)
    assert score.success_probability == pytest.approx(
        (0.3, *stats.binomtest(3, 10).proportion_ci())
    )
    assert (score.shots, score.feasible_share, score.invalid_share) == (10, 0.8, 0)
    assert score.mean_energy == pytest.approx(1.8)
    assert score.guessing == pytest.approx((1 / 6, 5 / 6, 2.5))
    assert (score.best_energy, score.best_solution) == (1, (1, 1))  # The cheapest is infeasible.


def test_wide_sites_are_read_from_separated_numbers():
    h = evq.Hamiltonian([12, 12], -np.arange(144))
    assert score_counts(["11 10", "34"], h).best_solution == (11, 10)
    with pytest.raises(evq.InputError, match="ambiguous"):
        score_counts(["110"], h)


def test_a_score_of_invalid_shots_has_no_solution():
    gates = evqlab.to_gates(evq.run_qaoa(H, 1, budget=0), "binary")
    score = score_counts({"011": 4}, H, gates)
    assert (score.invalid_share, score.best_solution, score.best_energy) == (1, None, None)
    assert score.success_probability == pytest.approx((0, 0, 1 - 0.025 ** (1 / 4)))
    assert math.isnan(score.mean_energy)
    assert "none" in str(score)
    with pytest.raises(evq.InputError, match="gates: were compiled for"):
        score_counts({"011": 4}, evq.Hamiltonian([3, 2], range(6)), gates)


@pytest.mark.parametrize("hardware", ["qudit", "binary"])
def test_shots_from_cirq_come_back_through_routing_and_code(hardware):
    terms = [([0, 1], np.eye(3)), ([1, 2], np.eye(3, 2)), ([0, 2], [[0, 1], [2, 0], [1, 3]])]
    h = evq.Hamiltonian.from_terms([3, 3, 2], terms)
    run = evq.run_qaoa(h, 3, "robust", 0)
    gates = evqlab.to_gates(run, hardware, machine=Machine(links=line(6)))
    shots = cirq.Simulator(seed=0).run(gates.to_cirq(measure=True), repetitions=3000)
    score = score_counts(shots.measurements["levels"], h, gates, confidence=0.999)
    assert gates.swaps
    assert score.success_probability.low < run.probabilities[h.optimal].sum()
    assert score.success_probability.high > run.probabilities[h.optimal].sum()
    assert score.invalid_share == 0
    for state in range(h.size):
        levels = np.array(np.unravel_index(gates.index[state], gates.dims))
        levels[np.equal(gates.dims, 1)] = 1  # An unused site is ignored.
        assert score_counts([levels], h, gates).best_solution == h.decode(state)


def test_qiskits_counts_are_reversed():
    from qiskit import qasm2
    from qiskit.providers.basic_provider import BasicSimulator

    run = evq.run_qaoa(H, 2, "robust", 0)
    gates = evqlab.to_gates(run, "one_hot", machine=Machine(gate="exchange", links=line(6)))
    circuit = qasm2.loads(gates.to_qasm(measure=True))
    counts = BasicSimulator().run(circuit, shots=2000, seed_simulator=0).result().get_counts()
    score = score_counts(counts, H, gates, reverse=True)
    assert score.invalid_share == 0
    assert score.mean_energy == pytest.approx(run.probabilities @ H.energies, abs=0.1)
    assert score_counts(counts, H, gates).invalid_share > 0


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ({"011": 1}, "has 3 levels, but the circuit has 2 sites"),
        ({"01 2": 1}, "has 3 levels"),
        (np.zeros((2, 5)), "has 5 levels"),
        ({"20": 1}, "site 0 is read as 2, but its highest level is 1"),
        ({(0, -1): 1}, "a level"),
        ([(0, 0.5)], "a level"),
        ({"0x1": 1}, "only digits"),
        ({"01": -1}, r"counts\['01'\]"),
        ({"01": 0.25}, "whole"),
        ({"01": "3"}, "number"),
        ({}, "no shots"),
        (Counter({"01": 0}), "no shots"),
        ({12: 3}, "leading zeros"),
        ([0, 1], "flat index"),
        ("01", "must be a dict"),
        (None, "must be a dict"),
        (np.zeros((2, 2, 2)), "must be a dict"),
    ],
)
def test_wrong_counts_are_refused_with_the_cause(counts, cause):
    with pytest.raises(evq.InputError, match=cause):
        score_counts(counts, H)
