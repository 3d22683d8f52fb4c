"""Angles that are learnt once."""

import json
import warnings
from statistics import geometric_mean

import numpy as np
import pytest

import evq
from evq.quantum.fleet_terms import ALL_ENCODINGS
from evq.quantum.simulator import Simulator
from evq.quantum.trained import FILE
from evqlab.study.training import learn_layers

ENTRIES = json.loads(FILE.read_text("utf-8"))


def chance(h, depth, protocol, **parts):
    return evq.run_qaoa(h, depth, protocol, 0, **parts).probabilities[h.optimal].sum()


@pytest.mark.parametrize(
    ("vehicles", "encoding", "least"), [(3, "qudit", 1.7), (4, "qudit", 1.7), (3, "qubit", 1.15)]
)
def test_it_beats_the_default_ramp_on_fresh_fleets(vehicles, encoding, least):
    problems = (evq.encode(evq.busy_instance(vehicles, 2, 2, k), encoding) for k in range(20))
    gains = [chance(h, 10, "trained") / chance(h, 10, "robust") for h in problems]
    assert geometric_mean(gains) > least


@pytest.mark.parametrize("encoding", ALL_ENCODINGS)
@pytest.mark.parametrize("depth", [1, 5, 33])
def test_it_spends_no_shot_and_its_angles_ignore_the_seed(encoding, depth):
    h = evq.encode(evq.busy_instance(2, 2, 1), encoding)
    run, other = (evq.run_qaoa(h, depth, "trained", seed=seed) for seed in (0, 1))
    state = evq.qaoa_state(run.driver, run.angles, initial_state=run.initial_state, mixer=run.mixer)
    assert (run.evaluations, run.angles.shape) == (0, (depth, 3))
    np.testing.assert_array_equal(run.angles, other.angles)
    np.testing.assert_allclose(run.probabilities, abs(state) ** 2, atol=1e-12)


def test_each_design_has_its_own_angles_which_score_as_recorded():
    assert len({tuple(entry["gammas"]) for entry in ENTRIES}) == len(ENTRIES)
    for entry in ENTRIES:
        h = evq.encode(evq.busy_instance(1, 1, 1), entry["encoding"])
        found = h.protocol(
            "trained", entry["depth"], penalty=entry["penalty"], mixer=entry["mixer"]
        )
        assert [layer[0] for layer in found.layers] == entry["gammas"]
    problems = [evq.encode(evq.busy_instance(3, 2, 2, k), "qudit") for k in range(1000, 1048)]
    entry = next(e for e in ENTRIES if (e["encoding"], e["depth"]) == ("qudit", 3))
    found = geometric_mean(chance(h, 3, "trained", penalty_scale=entry["weight"]) for h in problems)
    assert found == pytest.approx(entry["chance"], abs=1e-5)


def test_summed_qubits_behave_as_the_qutrit_on_which_they_are_trained():
    fleet, claim = evq.busy_instance(2, 2, 1), np.sqrt([2 / 3, 1 / 3])
    summed, qutrits = (evq.encode(fleet, name) for name in ("qubit_summed", "qubit"))
    protocol = summed.protocol("trained", 4)

    def stand_in(d):
        return np.outer(claim, claim) if d == 2 else evq.quantum.mixers.mixer_matrix(d, "spin")

    assert chance(summed, 4, protocol) == pytest.approx(
        chance(qutrits, 4, protocol, mixer=stand_in)
    )


def test_a_tight_fleet_gets_a_penalty_that_holds():
    for seed in range(4):
        h = evq.encode(evq.random_instance(3, 2, 2, seed=seed), "qudit")
        driver = evq.run_qaoa(h, 10, "trained").driver
        assert h.optimal[driver.energies.argmin()]


def test_it_is_refused_where_it_makes_no_sense():
    with pytest.raises(evq.InputError, match="only for fleets"):
        evq.run_qaoa(evq.Hamiltonian([2], [0, 1]), 2, "trained")
    with pytest.raises(evq.InputError, match="fixed angles"):
        evq.run_qaoa(evq.encode(evq.busy_instance(1, 1, 1), "qudit"), 1, "trained", start=[[0] * 3])
    with pytest.raises(evq.InputError, match="layers"):
        evq.Protocol(schedule="fixed")


def test_the_gradient_of_an_observable_matches_differences():
    h, gradients = evq.encode(evq.busy_instance(2, 2, 1), "qubit"), []
    for backend in ("fast", "plain"):
        simulator = Simulator(h, "extremal", mixer="biased", backend=backend)
        simulator.run([[0.1, -0.8, 0.2], [0.3, -0.4, 0.1]])
        gradients.append(simulator.gradient(h.feasible))
    np.testing.assert_allclose(*gradients, atol=1e-8)


def test_learning_ends_at_a_maximum():
    problems = [evq.encode(evq.busy_instance(2, 2, 1, k), "qudit") for k in range(3)]
    learnt = learn_layers(problems, 2)

    def score(**parts):
        return geometric_mean(chance(h, 2, learnt, **parts) for h in problems)

    for factor in (0.85, 1.15):
        assert score() > score(penalty_scale=factor * learnt.penalty_scale)
        assert score() > score(layers=np.multiply(learnt.layers, [factor, 1, 1]))
        assert score() > score(layers=np.multiply(learnt.layers, [1, factor, 1]))


@pytest.mark.parametrize(
    ("encoding", "mixer", "warns"),
    [
        ("qudit", "spin", True),
        ("qudit", lambda d: np.eye(d)[::-1], True),
        ("qubit_clipped", "complete", True),
        ("qudit", "graded", False),  # On so few levels, these three are the complete mixer.
        ("qudit", "biased", False),
        ("qudit", lambda d: (1 - np.eye(d)) / d, False),
        ("qubit", "complete", False),
        ("qubit", "biased", False),
    ],
)
def test_angles_learnt_for_another_mixer_warn_once(encoding, mixer, warns):
    h = evq.encode(evq.busy_instance(2, 1, 1), encoding)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for depth in (1, 2):
            evq.run_qaoa(h, depth, "trained", mixer=mixer)
    assert ["learn_layers" in str(each.message) for each in caught] == [True] * warns
