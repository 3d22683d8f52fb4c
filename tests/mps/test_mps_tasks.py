"""Stored runs without a state vector, held to those with one."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from cases import awkward_instance, without_times
from distributed import LocalCluster
from solver_clock import solver_clock  # noqa: F401

import evq
import evqlab
from evq.quantum.encoding import FleetProblem, log10_states
from evqlab.mps import AnnealingTask, MpsTask, _optima
from evqlab.mps._annealing import anneal_fleet
from evqlab.mps._tables import tables_of

FLEET = evq.busy_instance(3, 1, 2)


def circuit(fleet=FLEET, encoding="qudit", **settings):
    return evqlab.Task(fleet, encoding, 3, **{"protocol": "robust", "budget": 0} | settings)


def annealing(fleet=FLEET, encoding="qudit", **settings):
    settings = {"protocol": "annealing", "budget": 50, "shots": 20} | settings
    return evqlab.Task(fleet, encoding, 1, **settings)


@pytest.mark.parametrize("encoding", ["qudit", "qubit_clipped"])
def test_a_row_scores_as_the_state_vector_does(encoding, tmp_path):
    task = circuit(encoding=encoding, alpha=7, shots=20_000)
    rows = evqlab.sweep([MpsTask(task, 32), task], tmp_path / "runs.csv", workers=1)
    chain, vector = rows.itertuples()
    assert chain.p_optimum == pytest.approx(vector.p_optimum)
    for score in ("mean_gap", "min_gap", "feasible_share", "success"):
        assert getattr(chain, score) == pytest.approx(getattr(vector, score), rel=0.05)

    h, details = task.hamiltonian(), MpsTask.details(rows[:1]).iloc[0]
    assert details.optimum == pytest.approx(h.optimum)
    cost = np.average(h.energies, weights=task.run().probabilities * h.feasible)
    assert details.feasible_gap == pytest.approx(cost - h.optimum, rel=1e-5)
    with pytest.raises(evq.InputError, match="MpsTask"):
        MpsTask.details(rows)


@pytest.mark.parametrize("encoding", ["qudit", "qubit", "qubit_summed"])
def test_the_chance_of_a_near_optimum_is_that_of_the_state_vector(encoding, tmp_path):
    fleets = [
        fleet for fleet in map(awkward_instance, range(40)) if log10_states(fleet, encoding) < 3.5
    ]
    fleets = [fleet for fleet in fleets if evq.encode(fleet, "qudit").feasible.any()]
    tasks = [MpsTask(circuit(fleet, encoding), 256, False, within=0.6) for fleet in fleets]
    details = MpsTask.details(evqlab.sweep(tasks, tmp_path / "runs.csv", workers=1))
    for task, found in zip(tasks, details.p_within, strict=True):
        h = task.task.hamiltonian()
        near = h.feasible & (h.energies <= h.optimum + 0.6 * abs(h.optimum) + 1e-9)
        assert found == pytest.approx(task.task.run().probabilities[near].sum(), rel=1e-5)
    assert (details.p_within > details.p_optimum).sum() >= 3
    assert details.p_optimum_at_half.isna().all()


def test_near_optima_of_too_many_costs_have_no_chance(monkeypatch, tmp_path):
    monkeypatch.setattr(_optima, "MOST_ARROWS", 2)
    tasks = [MpsTask(circuit(), within=0.5), MpsTask(circuit())]
    details = MpsTask.details(evqlab.sweep(tasks, tmp_path / "runs.csv", workers=1))
    assert details.p_within.isna().all()
    assert details.p_optimum_at_half[0] == details.p_optimum_at_half[1] > 0


def test_a_score_that_has_not_converged_stays_empty(tmp_path):
    task = circuit(evq.busy_instance(8, 1, 2), "qubit")
    rows = evqlab.sweep([MpsTask(task, 2), MpsTask(task, 32)], tmp_path / "runs.csv", workers=1)
    details = MpsTask.details(rows)
    assert list(abs(details.p_optimum / details.p_optimum_at_half - 1) < 0.05) == [False, True]
    assert list(rows.p_optimum.notna()) == list(rows.mean_gap.notna()) == [False, True]


def test_under_a_binding_grid_two_bonds_that_agree_are_not_enough():
    fleet = replace(evq.busy_instance(5, 1, 2, 13), grid_min=-1, grid_max=1)
    task = evqlab.Task(fleet, "qubit", 4, protocol="robust", budget=0)
    exact, coarse = task.perform()["p_optimum"], MpsTask(task, 8).perform()
    _, _, at_eight, _, _, at_four, *_ = json.loads(coarse["trace"])
    assert MpsTask.has_converged(at_eight, at_four)
    assert at_eight != pytest.approx(exact, rel=0.1)
    assert "p_optimum" not in coarse
    assert MpsTask(task, 128).perform()["p_optimum"] == pytest.approx(exact, rel=0.01)


def test_a_cluster_resumes_a_sweep_and_rows_rebuild_their_tasks(tmp_path):
    tasks = [MpsTask(circuit(budget=budget), bond) for budget in (0, 3) for bond in (8, 16)]
    tasks += [
        AnnealingTask(annealing(), within=0.1),
        MpsTask(circuit(protocol="trained"), 4, False, within=0.1, scales=[2, 1]),
    ]
    evqlab.sweep(tasks[:2], tmp_path / "runs.csv", workers=1)
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **loopback) as cluster:
        there = evqlab.sweep(tasks, tmp_path / "runs.csv", scheduler=cluster.scheduler_address)
    assert there.attrs == {"reused": 2, "computed": 4}
    here = evqlab.sweep(tasks, tmp_path / "here.csv", workers=1)
    assert without_times(there) == without_times(here)

    for task, row in zip(tasks, there.itertuples(), strict=True):
        fleet = evq.load_instance(tmp_path / "instances" / f"{row.instance}.json")
        assert type(task).from_row(row, fleet) == task == pickle.loads(pickle.dumps(task))
    with pytest.raises(evq.InputError, match="another task"):
        AnnealingTask.from_row(row, FLEET)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: MpsTask(FLEET), "task"),
        (lambda: MpsTask(circuit(), 1), "bond"),
        (lambda: MpsTask(circuit(), within=-1), "within"),
        (lambda: MpsTask(circuit(), scales=(1, 1)), "fixed angles"),
        (lambda: MpsTask(circuit(shots=None)), "needs shots"),
        (lambda: MpsTask(circuit(evq.encode(FLEET, "qudit"))), "task.instance"),
        (lambda: MpsTask(annealing()), "AnnealingTask"),
        (lambda: MpsTask(circuit(protocol="ramp")), "rounded"),
        (lambda: MpsTask(circuit(evq.busy_instance(3, 30, 2))), "each vehicle has"),
        (lambda: MpsTask(circuit(replace(evq.busy_instance(60, 6, 1), grid_max=5)), 2), "optima"),
        (lambda: AnnealingTask(circuit()), "annealing"),
        (lambda: AnnealingTask(annealing(encoding="qubit")), "qudit"),
        (lambda: AnnealingTask(annealing(budget=10**14)), "budget"),
    ],
)
def test_a_task_that_cannot_run_is_refused_before_any_does(make, cause, tmp_path):
    with pytest.raises(evq.InputError, match=cause):
        evqlab.sweep([MpsTask(circuit()), make()], tmp_path / "runs.csv", workers=1)
    assert not (tmp_path / "runs.csv").exists()


def test_long_annealing_finds_the_optimum_of_awkward_fleets():
    checked = 0
    for seed in range(60):
        fleet = awkward_instance(seed)
        if (h := evq.encode(fleet, "qudit")).feasible.any():
            problem, rng = FleetProblem(fleet, "qudit", 10, "light"), np.random.default_rng(seed)
            picks = anneal_fleet(problem, 20_000, 2, (1, 0.01), rng)
            found = [tables_of(fleet, "qudit", "light").schedule(pick) for pick in picks]
            assert all(schedule.feasible for schedule in found)
            assert min(schedule.cost for schedule in found) == pytest.approx(h.optimum)
            checked += 1
    assert checked > 20


def test_annealing_with_no_moves_to_speak_of_is_guessing():
    fleet = evq.busy_instance(2, 1, 1)
    alone = replace(fleet, levels=(0,), vehicles=[evq.Vehicle(2, 0, 9)] * 2)
    row = AnnealingTask(annealing(alone, budget=1, shots=3000)).perform()
    assert row["p_optimum"] == pytest.approx(evq.encode(alone, "qudit").optimal.mean(), abs=0.03)


def test_annealing_counts_the_chains_that_came_near(tmp_path):
    tasks = [AnnealingTask(annealing(budget=3, shots=200), within=share) for share in (0, 1e9)]
    rows = evqlab.sweep(tasks, tmp_path / "runs.csv", workers=1)
    assert rows.p_optimum[0] < rows.feasible_share[1] < 1
    assert list(AnnealingTask.details(rows).p_within) == [rows.p_optimum[0], rows.feasible_share[1]]


def test_annealing_reaches_the_proven_optimum_of_fifty_vehicles():
    fleet, options = evq.busy_instance(50, 2, 2), {"temperatures": (0.03, 0.0005)}
    problem, rng = FleetProblem(fleet, "qudit", 10, "light"), np.random.default_rng(0)
    picks = anneal_fleet(problem, 20_000, 10, options["temperatures"], rng)
    found = map(tables_of(fleet, "qudit", "light").schedule, picks)
    cheapest = min(schedule.cost for schedule in found if schedule.feasible)
    assert cheapest == pytest.approx(evqlab.solve_exact(fleet).cost)
