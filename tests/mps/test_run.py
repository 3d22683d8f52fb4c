"""`run_mps` as a user meets it."""

import copy
import io
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from tqdm import tqdm

import evq
from evqlab import Task
from evqlab.mps import MpsTask, TruncationWarning, _run, run_mps

FLEET = evq.busy_instance(3, 1, 2)
ANGLES = [[0.1, -1, 0], [0.2, -0.5, 0]]


@pytest.mark.parametrize(
    ("encoding", "protocol", "parts"),
    [
        ("qudit", "robust", {}),
        ("qubit", "trained", {"penalty": "pairwise", "mixer": "biased"}),
        ("qudit", "ramp", {"penalty": "light"}),
        ("qubit_summed", "paper", {}),
    ],
)
def test_a_protocol_runs_the_circuit_that_run_qaoa_runs(encoding, protocol, parts):
    h = evq.encode(FLEET, encoding)
    expected = evq.run_qaoa(h, 3, protocol, budget=0, **parts)
    run = run_mps(FLEET, encoding, 3, bond=64, protocol=protocol, **parts)
    assert run.angles == pytest.approx(expected.angles)
    assert run.problem == expected.driver.problem
    assert run.p_optimum == pytest.approx(expected.probabilities[h.optimal].sum())


def test_a_wide_trip_gets_the_complete_mixer_unless_another_is_named():
    run = partial(run_mps, evq.busy_instance(7, 1, 1), "qudit", 2)
    assert run() == run(protocol="robust") == run(mixer="complete") != run(mixer="graded")


def test_a_budget_of_shots_mends_poor_angles():
    poor = partial(run_mps, FLEET, "qudit", 3, start=(2.2, 0.6, 0))
    before, after = poor(), poor(budget=40)
    assert (before.evaluations, after.evaluations) == (0, 39)  # The final shots are the 40th.
    assert after.trace[-5:].mean() < after.trace[0]
    assert after.mean_energy() < 0.9 * before.mean_energy()


def test_the_answer_is_the_best_feasible_shot():
    run = run_mps(evq.busy_instance(10, 2, 2), "qudit", 4, shots=100, alpha=5)
    feasible = [schedule.cost for schedule in run.samples if schedule.feasible]
    assert len(run.samples) == 100 > len(feasible)
    assert run.best_schedule.feasible
    assert run.best_schedule.cost == pytest.approx(min(feasible))


def test_two_vehicles_on_one_trip_is_no_state_of_a_qudit():
    shared = evq.Schedule(FLEET, np.zeros((3, 1)), np.ones((3, 2)))
    assert run_mps(FLEET, "qudit", 2).probability(shared) == 0
    assert run_mps(FLEET, "qubit", 2).probability(shared) > 0
    with pytest.raises(evq.InputError, match="another instance"):
        run_mps(evq.busy_instance(3, 1, 2, seed=1), "qudit", 2).probability(shared)


def test_it_warns_only_of_a_large_discarded_weight():
    fleet = evq.busy_instance(6, 1, 2)
    with pytest.warns(TruncationWarning, match="bond 2 discarded"):
        run_mps(fleet, "qubit", 4, bond=2)
    with warnings.catch_warnings(action="error"):
        assert 0 < run_mps(fleet, "qudit", 4).discarded < 0.01


def test_a_bond_too_small_for_the_start_runs_and_says_so():
    with pytest.warns(TruncationWarning, match=r"over 99\.9 % of the state.*a bond of 8 to hold"):
        run = run_mps(evq.busy_instance(12, 1, 3), "qudit", 10, bond=1)
    assert run.discarded > 1
    assert run.kept < 0.001


@pytest.mark.parametrize(
    ("fleet", "encoding", "settings", "cause"),
    [
        (evq.busy_instance(500, 1, 1), "qudit", {"mixer": "spin", "bond": 2}, "mixer"),
        (evq.busy_instance(90, 1, 2), "qudit", {"mixer": "spin"}, "mixer"),
        (evq.busy_instance(150, 1, 2), "qudit", {"angles": [[1, 1, 1]]}, "mixer"),
        (replace(evq.busy_instance(3000, 1, 0), grid_max=5), "qubit", {"bond": 2}, "instance"),
    ],
)
def test_what_would_pass_the_memory_limit_is_refused(fleet, encoding, settings, cause, monkeypatch):
    monkeypatch.setenv("EVQ_MEMORY_GB", "0.1")
    with pytest.raises(evq.InputError, match=f"^{cause}.*GB of memory"):
        run_mps(fleet, encoding, 1, shots=1, **settings)


def test_added_costs_are_refused():
    h = evq.encode(FLEET, "qudit").extended(terms=[([0], [0, 1, 2])])
    with pytest.raises(evq.InputError, match="extended"):
        run_mps(h, "qudit")
    with pytest.raises(evq.InputError, match="extended"):
        MpsTask(Task(h, "mine", 1))


def test_a_run_is_a_value():
    with ThreadPoolExecutor(2) as pool:
        run, again, other = pool.map(lambda seed: run_mps(FLEET, "qudit", 2, seed=seed), (0, 0, 1))
    assert run.samples != other.samples
    assert run.p_optimum == other.p_optimum
    for twin in (again, copy.deepcopy(run), pickle.loads(pickle.dumps(run))):
        assert twin == run != other
        assert hash(twin) == hash(run)
        assert twin.samples == run.samples
        assert not twin.angles.flags.writeable


@pytest.mark.parametrize(("terminal", "progress"), [(True, True), (True, False), (False, True)])
def test_a_long_run_shows_its_progress_on_a_terminal(terminal, progress, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_run, "tqdm", lambda **options: tqdm(**options | {"delay": 0}))
    run_mps(FLEET, "qudit", 2, budget=3, progress=progress)
    assert ("6/6" in screen.getvalue()) == (terminal and progress)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"instance": evq.busy_instance(5, 24, 3)}, r"each vehicle has 2\.3e12 states.*GB"),
        ({"instance": evq.busy_instance(5, 2000, 3)}, r"e955 states"),
        ({"instance": evq.busy_instance(5, 1, 40)}, "40 trips"),
        ({"instance": evq.busy_instance(50, 2, 2), "bond": 10**5}, "at bond 100,000 would take"),
        ({"instance": evq.busy_instance(1100, 1, 1)}, "at most 1,023 vehicles"),
        ({"instance": replace(FLEET, prices=[1e308]), "angles": ANGLES}, "overflow"),
        ({"instance": "fleet"}, "instance"),
        ({"encoding": "qutrit"}, "encoding"),
        ({"shots": 10**14}, "shots"),
        ({"shots": None}, "shots"),
        ({"bond": 0}, "bond"),
        ({"depth": 0}, "depth"),
        ({"bnod": 4}, "did you mean 'bond'"),
        ({"protocol": "ramp"}, '"rounded" is one term on the whole fleet'),
        ({"angles": ANGLES, "depth": 3}, "has 2 layers"),
        ({"angles": ANGLES, "budget": 9}, "run as they are"),
        ({"angles": ANGLES, "protocol": "robust"}, "run as they are"),
        ({"angles": [[1, 2]]}, "angles"),
        ({"angles": [[1e308, 0, 0]]}, "overflows"),
        ({"alpha": -1}, "alpha"),
        ({"alpha": 5, "penalty_scale": 2}, "leave penalty_scale"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(evq.InputError, match=cause):
        run_mps(**{"instance": FLEET, "encoding": "qudit"} | arguments)
