"""The chain against the state vector, and against TeNPy where no state vector fits."""

import math
import runpy
from dataclasses import replace

import numpy as np
import pytest
from cases import awkward_instance
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare
from solver_clock import solver_clock  # noqa: F401

import evq
import evqlab
from evq.quantum.encoding import log10_states
from evq.quantum.fleet_terms import ALL_ENCODINGS, LOCAL_PENALTIES
from evqlab.mps import _compress, run_mps

UNLIMITED = 10**6
ANGLES = [[0.1, -1.1, 0], [0.2, -0.7, 0], [0.3, -0.4, 0]]


def dense(run):
    """Contract the whole chain, and put its amplitudes in the order of the state vector."""
    instance, on_qudits = run.problem.instance, run.problem.encoding == "qudit"
    vehicles, trips = len(instance.vehicles), len(instance.trips)
    paths = {(0, ()): np.ones((1, 1))}
    for site in run._chain:
        paths = {
            (right, (*masks, left ^ right)): (rows @ block.reshape(len(block), -1)).reshape(
                -1, block.shape[2]
            )
            for (sector, masks), rows in paths.items()
            for (left, right), block in site.items()
            if left == sector
        }
    if not on_qudits:
        (state,) = paths.values()
        charging = next(iter(run._chain[0].values())).shape[1] >> trips
        axes = [*range(1, 2 * vehicles, 2), *range(0, 2 * vehicles, 2)]
        return state.reshape([2**trips, charging] * vehicles).transpose(axes).ravel()
    charging = len(instance.levels) ** (vehicles * instance.steps)
    state = np.zeros((charging, *[vehicles + 1] * trips), complex)
    for (_, masks), amplitudes in paths.items():
        owners = [np.argmax(np.array(masks) >> trips - 1 - i & 1) for i in range(trips)]
        state[:, *owners] = amplitudes.ravel()
    return state.ravel()


def small_fleet(seed, encoding):
    while log10_states(fleet := awkward_instance(seed), encoding) > math.log10(10_000):
        seed += 1
    return fleet


@settings(max_examples=80)
@given(
    seed=st.integers(0, 2**32),
    encoding=st.sampled_from(ALL_ENCODINGS),
    penalty=st.sampled_from(LOCAL_PENALTIES),
    mixer=st.sampled_from(["complete", "biased", "spin", "ring"]),
    start=st.sampled_from(["extremal", "uniform"]),
    with_beta2=st.booleans(),
)
def test_with_room_enough_it_is_the_state_vector(seed, encoding, penalty, mixer, start, with_beta2):
    fleet, rng = small_fleet(seed, encoding), np.random.default_rng(seed)
    angles, alpha = rng.uniform(-2, 2, (3, 3)), rng.uniform(1, 10)
    if not with_beta2:
        angles[:, 2] = 0
    parts = {"mixer": mixer, "initial_state": start}
    run = run_mps(
        fleet, encoding, angles=angles, alpha=alpha, bond=UNLIMITED, penalty=penalty, **parts
    )
    h = evq.encode(fleet, encoding, alpha, penalty=penalty)
    state = evq.qaoa_state(h, angles, backend="plain", **parts)
    assert np.linalg.norm(dense(run) - state) < 1e-9
    assert run.discarded < 1e-18

    chances = abs(state) ** 2
    assert run.mean_energy(alpha, penalty) == pytest.approx(chances @ h.energies, abs=1e-8)
    if not h.feasible.any():
        with pytest.raises(evq.InfeasibleError):
            _ = run.p_optimum
        return
    assert run.optimum == pytest.approx(h.optimum, abs=1e-9)
    assert run.p_optimum == pytest.approx(chances[h.optimal].sum(), abs=1e-9)
    by_assignment = (-1, math.prod(h.dims[len(h.dims) - trip_sites(fleet, encoding) :]))
    is_right = h.optimal.reshape(by_assignment).any(axis=0)
    expected = chances.reshape(by_assignment)[:, is_right].sum()
    assert run.p_assignment == pytest.approx(expected, abs=1e-9)


def trip_sites(fleet, encoding):
    return len(fleet.trips) * (1 if encoding == "qudit" else len(fleet.vehicles))


@pytest.mark.parametrize(
    ("size", "encoding", "mixer"),
    [
        ((4, 1, 2), "qubit", "biased"),
        ((5, 1, 3), "qudit", "complete"),
        ((7, 1, 1), "qudit", "graded"),
        ((3, 2, 2), "qudit", "spin"),
    ],
)
def test_longer_chains_under_a_tight_grid_are_exact_too(size, encoding, mixer):
    fleet = replace(evq.busy_instance(*size, seed=1), grid_min=-1, grid_max=1)
    run = run_mps(fleet, encoding, angles=ANGLES, alpha=7, bond=UNLIMITED, mixer=mixer)
    h = evq.encode(fleet, encoding, 7, penalty="light")
    state = evq.qaoa_state(h, ANGLES, mixer=mixer, initial_state="extremal")
    assert np.linalg.norm(dense(run) - state) < 1e-9
    assert run.p_optimum == pytest.approx((abs(state[h.optimal]) ** 2).sum(), abs=1e-9)


@pytest.mark.parametrize("encoding", ALL_ENCODINGS)
def test_shots_and_chances_follow_the_state(encoding):
    fleet, shots = evq.busy_instance(2, 1, 2), 3000
    run = run_mps(fleet, encoding, angles=ANGLES, shots=shots)
    h = evq.encode(fleet, encoding, penalty="light")
    expected = {}
    for index, amplitude in enumerate(evq.qaoa_state(h, ANGLES, mixer="complete")):
        schedule = h.decode(index)  # On spare codes, several states are one schedule.
        expected[schedule] = expected.get(schedule, 0) + abs(amplitude) ** 2
    assert list(map(run.probability, expected)) == pytest.approx(list(expected.values()), abs=1e-9)

    counts = dict.fromkeys(expected, 0)
    for schedule in run.samples:
        counts[schedule] += 1
    seen, due = np.array(list(counts.values())), shots * np.array(list(expected.values()))
    rare = due < 5
    seen, due = (
        np.append(x[~rare], x[rare].sum())[: (~rare).sum() + rare.any()] for x in (seen, due)
    )
    assert chisquare(seen, due).pvalue > 1e-3


@pytest.mark.filterwarnings("ignore::evqlab.mps.TruncationWarning")
@pytest.mark.parametrize("encoding", ["qudit", "qubit"])
def test_the_discarded_weight_is_about_the_infidelity(encoding):
    fleet = evq.busy_instance(4, 1, 2)
    h = evq.encode(fleet, encoding, penalty="light")
    state, errors = evq.qaoa_state(h, 2 * ANGLES, mixer="complete"), []
    for bond in (4, 8, 16):
        run = run_mps(fleet, encoding, angles=2 * ANGLES, bond=bond)
        assert np.linalg.norm(dense(run)) == pytest.approx(1)
        errors.append(1 - abs(np.vdot(state, dense(run))) ** 2)
        assert run.discarded / 3 < errors[-1] < 3 * run.discarded
    assert errors == sorted(errors, reverse=True)


@pytest.mark.filterwarnings("ignore::evqlab.mps.TruncationWarning")
def test_counting_the_cut_weight_as_a_miss_comes_closer_to_the_truth():
    fleet, design = evq.busy_instance(7, 1, 2), {"penalty": "pairwise", "mixer": "biased"}
    fleet = replace(fleet, levels=(0,), vehicles=[evq.Vehicle(2, 1.4, 9)] * 7)
    h = evq.encode(fleet, "qubit")
    exact = evq.run_qaoa(h, 10, "trained", **design).probabilities[h.optimal].sum()
    run = run_mps(fleet, "qubit", 10, bond=8, protocol="trained", **design)
    assert abs(run.p_optimum - exact) < abs(run.p_optimum / run.kept - exact) / 3


def test_tenpy_agrees_beyond_any_state_vector(root):
    peers = runpy.run_path(str(root / "benchmarks" / "mps_peers.py"))
    fleet = evq.busy_instance(12, 2, 1)
    best, run = evqlab.solve_exact(fleet), run_mps(fleet, "qudit", depth=3, bond=16)
    model = peers["Model"](fleet, run.problem.alpha, best)
    assert run.probability(best) == pytest.approx(peers["with_tenpy"](model, run.angles, 16), 1e-3)
    assert run.optimum == pytest.approx(best.cost)


def test_equal_weights_at_the_cut_go_together():
    matrix = np.diag(np.sqrt([0.5, 0.2, 0.2, 0.1]))
    truncation = _compress.Truncation(2)
    values, _ = truncation.leading({0: matrix}, 2)[0]
    assert values**2 == pytest.approx([0.5])
    assert truncation.discarded == pytest.approx(0.5)


@pytest.mark.filterwarnings("ignore::evqlab.mps.TruncationWarning")
@pytest.mark.parametrize("encoding", ["qudit", "qubit"])
@pytest.mark.parametrize("bond", [1, 2, 6])
def test_another_processors_round_off_changes_nothing(encoding, bond, monkeypatch):
    """Twin vehicles and twin trips make many weights equal, and round-off then orders them."""
    fleet = evq.busy_instance(6, 1, 1)
    fleet = replace(fleet, vehicles=fleet.vehicles[:1] * 6, trips=fleet.trips * 2)
    here, rng = run_mps(fleet, encoding, angles=ANGLES, bond=bond), np.random.default_rng(0)

    def jittered(decompose):
        return lambda matrix: decompose(matrix * (1 + 1e-15 * rng.normal(size=matrix.shape)))

    for name in ("_by_gram", "_by_svd"):
        monkeypatch.setattr(_compress, name, jittered(getattr(_compress, name)))
    there = run_mps(fleet, encoding, angles=ANGLES, bond=bond)
    assert there.mean_energy() == pytest.approx(here.mean_energy(), rel=1e-7)
    assert np.array_equal(there._picks, here._picks)


def test_an_svd_that_fails_is_tried_another_way(monkeypatch):
    fleet = evq.busy_instance(3, 1, 1)
    expected = run_mps(fleet, "qudit", angles=ANGLES).p_optimum

    def fail(*arguments, **keywords):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", fail)
    assert run_mps(fleet, "qudit", angles=ANGLES).p_optimum == pytest.approx(expected)
