"""`tune_angles`, and races of fleets that run as matrix product states."""

import numpy as np
import pandas as pd
import pytest

import evq
import evqlab
from evqlab.race import AngleTuning, tune_angles
from evqlab.race._tune_angles import Setting, _cost, _search

FLEETS = [evq.busy_instance(2, 1, 1, seed) for seed in range(2)]
CLAIMS = evqlab.Design("claims", "qubit", penalty="pairwise", mixer="biased")
GRIDS = dict.fromkeys(Setting._fields, range(9))


def searched(cost, budget=200):
    tried = []

    def costs_of(settings):
        tried.extend(settings)
        return [cost(*setting) for setting in settings]

    return _search(costs_of, Setting(4, 4, 4, 4), GRIDS, budget), tried


def test_the_search_finds_the_bottom_of_a_bowl_and_tries_nothing_twice():
    best, tried = searched(lambda *setting: sum(np.subtract(setting, (8, 0, 5, 4)) ** 2))
    assert best == (8, 0, 5, 4)
    assert len(tried) == len(set(tried))


def test_the_search_climbs_the_ridge_between_gamma_and_weight():
    best, _ = searched(lambda depth, gamma, beta, weight: 9 * abs(gamma + weight - 8) - gamma)
    assert (best.gamma, best.weight) == (8, 0)


@pytest.mark.parametrize("budget", [1, 5, 9, 10, 12])
def test_the_search_keeps_to_its_budget(budget):
    best, tried = searched(lambda *setting: sum(setting), budget)
    assert len(tried) == budget
    assert best == min(tried, key=sum)


def test_the_tuned_design_is_the_circuit_that_was_timed(tmp_path):
    place = {"output": tmp_path, "workers": 1}
    tuned = tune_angles(CLAIMS, FLEETS, [3], [0.7, 1.3], [0.9, 1.2], budget=4, **place)
    assert tuned.setting == np.log(tuned.times).mean(axis=1).idxmin()

    depth, gamma, beta, weight = tuned.setting
    learnt, options = CLAIMS.task(FLEETS[0], depth, protocol="trained").chosen, tuned.design.options
    scaled = np.multiply(learnt.layers, [gamma, beta, 0])
    assert np.array(options["layers"]) == pytest.approx(scaled, abs=0.0051)
    assert options["penalty_scale"] == pytest.approx(weight * learnt.penalty_scale, abs=1e-3)

    vector, chain = (evqlab.race(FLEETS, [tuned.design], [], bond=b, **place) for b in (None, 8))
    assert list(chain.runs.chance) == pytest.approx(list(vector.runs.chance), rel=1e-5)
    assert (chain.runs.p_within >= chain.runs.chance).all()
    layers = depth * np.log(0.01) / np.log(1 - vector.runs.chance)
    assert list(tuned.times.loc[tuned.setting]) == pytest.approx(list(layers), rel=1e-4)


def test_a_choice_that_hangs_on_one_fleet_is_not_stable():
    tuning = AngleTuning(CLAIMS, Setting(1, 1, 1, 1), pd.DataFrame([[2, 2, 1], [1, 1, 32]]))
    assert list(tuning.stability(0)) == [1, 1]
    assert list(tuning.stability(1)) == pytest.approx([2 / 3, 2], abs=0.05)


def test_one_hopeless_fleet_does_not_outvote_the_others():
    slower_on_most, quicker_on_most = _cost(np.log([[20, 20, 20, 1e20], [10, 10, 10, 1e25]]))
    assert quicker_on_most < slower_on_most


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"fleets": []}, "fleets"),
        ({"fleets": [evq.encode(FLEETS[0], "qudit")]}, "fleets"),
        ({"design": "qudit"}, "design"),
        ({"design": evqlab.Design("own", evq.encode)}, "no trained angles"),
        ({"factors": []}, "factors"),
        ({"weights": [0]}, "weights"),
        ({"budget": 0}, "budget"),
        ({"bond": 1}, "bond"),
        ({"start": (4, 1, 1, 1)}, "start"),
    ],
)
def test_what_cannot_be_tuned_is_refused(arguments, cause, tmp_path):
    with pytest.raises(evq.InputError, match=cause):
        tune_angles(**{"design": CLAIMS, "fleets": FLEETS, "output": tmp_path} | arguments)
