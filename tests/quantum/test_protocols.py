from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

import evq
from evq.quantum.optimizers import DERIVATIVE_FREE, FIRST_ORDER, SECOND_ORDER, STEP_TAKERS
from evq.quantum.simulator import Simulator
from evq.quantum.spsa import spsa
from evqlab.study.annealing import anneal


@pytest.fixture(scope="module")
def h():
    return evq.encode(evq.random_instance(2, 3, 2, (0, 1)), "qudit")


@pytest.mark.parametrize("depth", [1, 6])
def test_the_paper_protocol_spends_exactly_its_budget(h, depth):
    run = evq.run_qaoa(h, depth)
    assert (run.evaluations, run.samples.shape, run.angles.shape) == (200, (256,), (depth, 3))
    np.testing.assert_allclose(
        run.probabilities, abs(evq.qaoa_state(h, run.angles)) ** 2, atol=1e-12
    )


def test_a_seed_fixes_the_run_and_seeds_differ(h):
    first, again, other = (evq.run_qaoa(h, budget=30, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.samples, again.samples)
    assert not np.isclose(first.angles, other.angles).any()


def test_qubits_alone_have_two_angles_a_layer():
    run = evq.run_qaoa(evq.encode(evq.random_instance(2, 2, 2, (0, 1)), "qubit"), 4, budget=10)
    assert len(run.parameters) == 8
    assert not run.angles[:, 2].any()


@pytest.mark.parametrize("protocol", ["paper", "ramp", "robust"])
def test_an_optimiser_never_sees_the_feasible_set(h, protocol):
    hidden = evq.Hamiltonian(h.dims, h.energies, feasible=np.zeros(h.size, bool))
    known = evq.Hamiltonian(h.dims, h.energies, h.feasible)
    traces = [evq.run_qaoa(each, 3, protocol, 25).trace for each in (hidden, known)]
    assert np.array_equal(*traces)


@pytest.mark.parametrize("encoding", ["qubit", "qudit"])
def test_the_ramp_finds_the_optimum_within_the_papers_shots(encoding):
    scores = []
    for seed in range(4):
        h = evq.encode(evq.random_instance(3, 2, 2, seed=(77, seed)), encoding)
        run = evq.run_qaoa(h, depth=10, protocol="ramp")
        assert run.evaluations * 256 + len(run.samples) <= 200 * 256
        scores.append(evq.metrics(h, run.samples))
    assert np.mean([score.success for score in scores]) == 1
    assert np.mean([score.feasible_share for score in scores]) > 0.5


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1e9, 0), (1, -1e4)])
def test_the_ramp_colours_a_graph_at_any_energy_scale(scale, offset):
    colour = np.indices([3] * 7)
    clashes = sum(
        colour[k] == colour[(k + step) % 7] for k in range(7) for step in (1, 2)[: 1 + k % 2]
    )
    h = evq.Hamiltonian([3] * 7, scale * clashes + offset)
    assert h.optimal.mean() < 0.03
    assert evq.run_qaoa(h, 10, "ramp", 60).probabilities[h.optimal].sum() > 0.5


@pytest.mark.parametrize(
    ("schedule", "objective", "shots"),
    list(product(["free", "ramp", "interpolated"], ["mean", "cvar"], [64, None])),
)
def test_parts_combine(h, schedule, objective, shots):
    run = evq.run_qaoa(h, 3, "ramp", 40, shots, schedule=schedule, objective=objective)
    psi = evq.qaoa_state(run.driver, run.angles, initial_state=run.initial_state)
    assert 0 < run.evaluations <= 40
    np.testing.assert_allclose(run.probabilities, abs(psi) ** 2, atol=1e-12)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("shots", [256, None])
@pytest.mark.parametrize("optimizer", DERIVATIVE_FREE + FIRST_ORDER + SECOND_ORDER)
def test_every_scipy_optimiser_keeps_the_budget(h, optimizer, shots):
    run = evq.run_qaoa(h, 2, "ramp", 30, shots, optimizer=optimizer, objective="mean")
    assert 0 < run.evaluations <= 30
    assert np.isfinite(run.angles).all()


def test_a_users_optimiser_is_cut_off_at_the_budget(h):
    def endless(objective, start):
        while True:
            objective(start + 0.1)

    def wrapped(objective, start):
        return minimize(objective, start, method="nelder-mead")

    assert evq.run_qaoa(h, budget=17, optimizer=endless).evaluations == 17
    run = evq.run_qaoa(h, 2, budget=None, shots=None, optimizer=wrapped)
    assert run.probabilities @ h.energies == pytest.approx(run.trace.min())


def test_cvar_is_the_mean_of_the_best_share():
    h = evq.Hamiltonian([4], [8, 0, 2, 4])
    options = {"objective": "cvar", "cvar_share": 0.5, "start": [[0, 0, 0]]}
    assert evq.run_qaoa(h, 1, budget=1, shots=None, **options).trace[0] == pytest.approx(1)
    assert evq.run_qaoa(h, 1, budget=1, shots=10**5, **options).trace[0] == pytest.approx(
        1, abs=0.03
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"protocol": "rmap"}, "did you mean 'ramp'"),
        ({"optimiser": "powell"}, "did you mean 'optimizer'"),
        ({"depth": 0}, "depth"),
        ({"shots": 1.5}, "shots"),
        ({"seed": -1}, "seed"),
        ({"cvar_share": 2}, "cvar_share"),
        ({"optimizer_options": 3}, "optimizer_options: must be a dict"),
        ({"start": [[0, 0, 0]]}, "start"),
        ({"budget": -1}, "budget"),
        ({"budget": True}, "budget"),
        ({"threads": 0}, "threads"),
        ({"restart": "no"}, "restart"),
        ({"penalty_scale": float("nan")}, "penalty_scale"),
        ({"penalty_unit": "costs"}, "did you mean 'cost'"),
        ({"optimizer_options": {"maxfevs": 3}}, "maxfevs"),
        ({"optimizer": lambda objective, start: start * np.nan}, "finite parameters"),
        ({"protocol": "robust", "start": [1, 1]}, "three numbers"),
        ({"protocol": "robust", "optimizer_options": {"tol": 1}}, "takes none"),
    ],
)
def test_bad_arguments(h, arguments, message):
    with pytest.raises(evq.InputError, match=message):
        evq.run_qaoa(h, **arguments)


def test_uniform_metrics_against_simulation(h):
    draws = np.random.default_rng(0).integers(h.size, size=(4000, 64))
    simulated = np.array([evq.metrics(h, samples) for samples in draws])
    errors = simulated.std(axis=0) / len(draws) ** 0.5
    assert (abs(simulated.mean(axis=0) - evq.uniform_metrics(h, 64)) < 4 * errors).all()


def test_annealing_beats_as_many_blind_guesses():
    h = evq.encode(evq.random_instance(3, 2, 2), "qudit", 40, penalty="rounded")
    assert h.optimal[anneal(h, 300, 200)].mean() > 5 * evq.uniform_metrics(h, 300).success


@pytest.mark.parametrize("protocol", ["paper", "ramp", "robust"])
@pytest.mark.parametrize("any_feasible", [True, False])
def test_the_best_sample_is_the_best_of_all_shots(protocol, any_feasible, monkeypatch):
    rng, shots, sample = np.random.default_rng(0), [], Simulator.sample
    h = evq.Hamiltonian([4] * 5, rng.normal(size=1024), (rng.random(1024) < 0.2) & any_feasible)

    def recorded(*arguments):
        shots.extend(drawn := sample(*arguments))
        return drawn

    monkeypatch.setattr(Simulator, "sample", recorded)
    run = evq.run_qaoa(h, 2, protocol, budget=30, shots=4, cvar_share=0.15)
    assert run.best_sample == min(shots, key=lambda shot: (not h.feasible[shot], h.energies[shot]))
    assert run.best_sample not in run.samples


@pytest.mark.parametrize(
    ("optimizer", "option"),
    [("powell", "maxfev"), ("cobyla", "maxiter"), ("nelder-mead", "maxfev"), ("tnc", "maxfun")],
)
@pytest.mark.parametrize("budget", [None, 200])
def test_a_users_limit_holds_for_the_whole_search(h, optimizer, option, budget):
    run = evq.run_qaoa(h, 2, budget=budget, optimizer=optimizer, optimizer_options={option: 25})
    assert 10 < run.evaluations <= 25


def test_scipys_own_limit_does_not_cut_the_budget_short(h):
    assert evq.run_qaoa(h, 1, budget=1100, shots=8, optimizer="nelder-mead").evaluations == 1100


def test_a_run_leaves_its_arguments_alone(h):
    options, start = {"direc": np.eye(6)}, np.ones((2, 3))
    evq.run_qaoa(h, 2, budget=300, shots=None, start=start, optimizer_options=options)
    assert options.keys() == {"direc"}
    assert np.array_equal(options["direc"], np.eye(6))
    assert (start == 1).all()


def test_an_optimizer_with_other_arguments_is_refused():
    with pytest.raises(evq.InputError, match="optimizer: must take"):
        evq.run_qaoa(evq.Hamiltonian([2], [0, 1]), optimizer=len)


@pytest.mark.parametrize("budget", [0, 1, 7, 60, 201])
def test_spsa_keeps_the_budget_and_its_seed(h, budget):
    run, again = (evq.run_qaoa(h, 2, budget=budget, optimizer="spsa", seed=3) for _ in range(2))
    assert run.evaluations == budget - budget % 2
    assert run == again


@pytest.mark.parametrize("width", [0.05, 1])
def test_spsa_finds_a_noisy_valley_of_any_width_in_any_unit(width):
    def search(unit, seed):
        rng = np.random.default_rng(seed)

        def valley(x):
            return unit * (rng.normal(0, 0.01) - np.exp(-np.sum((x / width - 0.5) ** 2)))

        return spsa(valley, np.zeros(4), 200, rng) / width

    found = np.array([search(1, seed) for seed in range(9)])
    assert np.median(np.linalg.norm(found - 0.5, axis=1)) < 0.25  # It starts 1 away.
    np.testing.assert_allclose(search(1e200, 0), found[0])


@pytest.mark.parametrize("reports", [True, False])
def test_an_optimiser_that_is_cut_off_ends_where_it_last_reported(h, reports):
    probes, iterates = [], []

    def wander(objective, point):
        while True:
            assert objective.remaining == 9 - len(probes)
            probe = point + objective.rng.normal(size=len(point))
            probes.append((objective(probe), list(probe)))
            iterates.append(point := point + 0.1)
            if reports:
                objective.report(point)

    run = evq.run_qaoa(h, 1, budget=9, optimizer=wander)
    assert list(run.parameters) == (list(iterates[-1]) if reports else min(probes)[1])


@pytest.mark.parametrize("shots", [None, 64])
@pytest.mark.parametrize("optimizer", STEP_TAKERS)
def test_eps_is_the_step_of_the_differences(h, optimizer, shots):
    options = {"optimizer": optimizer, "optimizer_options": {"eps": [0.3, 0.2, 0.1]}}
    run = evq.run_qaoa(h, 1, budget=3, shots=shots, start=[[0.1, 0.2, 0.3]], **options)
    probes = iter([[0.1, 0.2, 0.3], [0.4, 0.2, 0.3], [0.1, 0.4, 0.3]])

    def by_hand(objective, start):
        return [objective(probe) for probe in probes]

    same = evq.run_qaoa(h, 1, budget=3, shots=shots, start=[[0, 0, 0]], optimizer=by_hand)
    np.testing.assert_allclose(run.trace, same.trace)


@pytest.mark.parametrize(
    ("optimizer", "options"),
    [
        ("bfgs", {"finite_diff_rel_step": 0.1}),
        ("bfgs", {"eps": 0}),
        ("cg", {"eps": [1, 2]}),
        ("powell", {"return_all": True}),
        ("cobyla", {"catol": 1}),
        ("dogleg", {"inexact": True}),
        ("spsa", {"step": -1}),
        ("spsa", {"eps": 1}),
    ],
)
def test_an_option_that_cannot_take_effect_is_refused(h, optimizer, options):
    with pytest.raises(evq.InputError, match=next(iter(options))):
        evq.run_qaoa(h, 1, optimizer=optimizer, optimizer_options=options)
