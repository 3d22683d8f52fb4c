"""Trajectories against a density matrix that is built from the Cirq circuit alone."""

import math
from itertools import product

import cirq
import numpy as np
import pytest

import evq
import evqlab
from evqlab.hardware.codes import ALL_HARDWARE, HARDWARE
from evqlab.hardware.noise import ErrorCurve


def density_matrix_result(gates, error, one_site_error, readout_error=0):
    """The mean over all Weyl operators, the identity included, leaves their sites fully mixed."""
    dims, n = gates.dims, len(gates.dims)
    rho = np.zeros(2 * dims, complex)
    rho.flat[0] = 1
    for op in gates.circuit.all_operations():
        shape, rows = cirq.qid_shape(op), [qid.x for qid in op.qubits]
        axes, d, u = [*rows, *(n + row for row in rows)], math.prod(shape), cirq.unitary(op)
        rate = (one_site_error, error)[len(rows) - 1]
        share = (rate[max(shape)] if isinstance(rate, dict) else rate) * d**2 / (d**2 - 1)
        identity = np.eye(d).ravel()
        channel = (1 - share) * np.kron(u, u.conj()) + share * np.outer(identity, identity) / d
        rho = np.tensordot(channel.reshape(4 * shape), rho, (range(len(axes), 2 * len(axes)), axes))
        rho = np.moveaxis(rho, range(len(axes)), axes)
    read = np.ones((1, 1))
    for d in dims:
        read = np.kron(read, np.where(np.eye(d), 1 - readout_error, readout_error / (d - 1)))
    return (read @ rho.reshape(math.prod(dims), -1).diagonal().real)[gates.index]


def small_run(dims=(3, 2)):
    table = np.random.default_rng(1).normal(size=dims)
    return evq.run_qaoa(evq.Hamiltonian(dims, table), 2, "ramp", 20, None, mixer="ring")


@pytest.mark.parametrize("hardware", HARDWARE)
@pytest.mark.parametrize(
    ("dims", "error", "one_site_error"), [((3, 2), 0.05, None), ((4, 3), 0, 0.01), ((2, 3), 1, 0)]
)
def test_trajectories_agree_with_a_density_matrix(hardware, dims, error, one_site_error):
    gates, runs = evqlab.to_gates(small_run(dims), hardware), 40
    exact = density_matrix_result(
        gates, error, error / 10 if one_site_error is None else one_site_error
    )
    batches = [evqlab.noisy_probabilities(gates, error, one_site_error, runs, k) for k in range(10)]
    spread = np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))
    assert (abs(np.mean(batches, axis=0) - exact) < 5 * spread + 1e-12).all()
    assert (exact.sum() < 0.99) == (hardware != "qudit")


def test_native_gates_fail_at_the_rate_of_their_wider_site():
    rates = {2: 0.002, 3: 0.03, 4: 0.1}
    terms = [((0, 1), np.eye(2, 3)), ((1, 2), np.eye(3, 4)), ((0, 3), np.eye(2))]
    h = evq.Hamiltonian.from_terms((2, 3, 4, 2), terms)
    gates = evqlab.to_gates(evq.run_qaoa(h, 2, "robust", 0), native=True)
    exact = density_matrix_result(gates, rates, {d: rate / 10 for d, rate in rates.items()})
    batches = [evqlab.noisy_probabilities(gates, rates, None, 30, seed) for seed in range(10)]
    spread = np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))
    assert (abs(np.mean(batches, axis=0) - exact) < 5 * spread).all()
    assert (abs(density_matrix_result(gates, 0.03, 0.003) - exact) > 5 * spread).any()


@pytest.mark.parametrize(
    ("hardware", "gate"),
    [*product(ALL_HARDWARE, ["exchange", "light_shift"]), ("qudit", "product"), ("binary", "cz")],
)
def test_each_trajectory_is_exact(hardware, gate, monkeypatch):
    """The same errors, put into the circuit by hand and simulated on the whole hardware."""
    from evqlab.hardware._noise.sparse import NoisyCircuit
    from evqlab.hardware.exports import as_cirq

    h = evq.encode(evq.random_instance(3, 1, 1, grid_limit=1), "qudit")
    gates = evqlab.to_gates(evq.run_qaoa(h, 2, "robust", 0), hardware, gate=gate)
    if gate == "product":  # It is otherwise too small for the sparse state.
        monkeypatch.setattr("evqlab.hardware._noise.sparse.WholeState", lambda *_: None)
    noisy, kept = NoisyCircuit(gates), 0
    for seed in range(6):
        places = np.random.default_rng(seed).choice(len(noisy.gates), 1 + seed % 3, False)
        rng, faulty = np.random.default_rng(seed), list(gates)
        for place in sorted(places, reverse=True):
            faulty[place + 1 : place + 1] = noisy.error_after(place, rng)
        psi = as_cirq(faulty, gates.dims).final_state_vector(dtype=np.complex128)
        found = noisy.probabilities(places, np.random.default_rng(seed))
        assert abs(found - abs(psi[gates.index]) ** 2).max() < 1e-12
        kept += found.sum()
    assert kept > 0.5


@pytest.mark.parametrize("hardware", HARDWARE)
def test_no_error_gives_the_ideal_run(hardware):
    run = evq.run_qaoa(evq.encode(evq.random_instance(3, 2, 2), "qudit"), 2, "robust", 0)
    found = evqlab.noisy_probabilities(evqlab.to_gates(run, hardware), 0)
    assert abs(found - run.probabilities).max() < 1e-12


@pytest.mark.parametrize("hardware", HARDWARE)
def test_a_curve_agrees_with_a_density_matrix_at_every_rate(hardware):
    run = small_run()
    gates, optimal = evqlab.to_gates(run, hardware), run.driver.optimal
    curve = evqlab.error_curve(gates, optimal, trajectories=400)
    for error in (0, 0.003, 0.03):
        exact = density_matrix_result(gates, error, error / 10)[optimal].sum()
        assert curve.at(error) == pytest.approx(exact, abs=1e-12 + min(3 * error, 0.02))


def test_the_seed_decides_the_result():
    gates = evqlab.to_gates(small_run())
    first, again, other = (evqlab.noisy_probabilities(gates, 0.1, None, 20, s) for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_the_memory_guard_holds(monkeypatch):
    gates = evqlab.to_gates(
        evq.run_qaoa(evq.encode(evq.random_instance(3, 2, 2), "qudit"), budget=0)
    )
    monkeypatch.setenv("EVQ_MEMORY_GB", "0.001")
    with pytest.raises(evq.InputError, match="11,664 states"):
        evqlab.noisy_probabilities(gates, 0.01)


@pytest.mark.parametrize(
    "wrong",
    [
        {"error": -0.1},
        {"error": 1.5},
        {"error": math.nan},
        {"error": "0.1"},
        {"error": {}},
        {"error": {2: 0.1}},
        {"error": {2: 0.1, 3: 2}},
        {"error": {2.5: 0.1}},
        {"one_site_error": {2: 0.1}},
        {"one_site_error": 2},
        {"trajectories": 0},
        {"trajectories": 2.5},
        {"seed": -1},
        {"gates": None},
    ],
)
def test_senseless_arguments_are_refused(wrong):
    arguments = {"gates": evqlab.to_gates(small_run()), "error": 0.0, **wrong}
    with pytest.raises(evq.InputError, match=f"^{next(iter(wrong))}:"):
        evqlab.noisy_probabilities(**arguments)


@pytest.mark.parametrize("mixer", ["complete", "graded"])
def test_a_wide_one_hot_variable_needs_little_memory(monkeypatch, mixer):
    run = evq.run_qaoa(evq.Hamiltonian([18], np.arange(18)), 1, "robust", 0, mixer=mixer)
    gates = evqlab.to_gates(run, "one_hot")
    monkeypatch.setenv("EVQ_MEMORY_GB", "0.02")
    np.testing.assert_allclose(evqlab.noisy_probabilities(gates, 0), run.probabilities, atol=1e-9)


def test_a_mixers_gates_obey_the_memory_guard(monkeypatch):
    gates = evqlab.to_gates(
        evq.run_qaoa(evq.Hamiltonian([24], range(24)), 1, "robust", 0), "one_hot"
    )
    monkeypatch.setenv("EVQ_MEMORY_GB", "0.02")
    with pytest.raises(evq.InputError, match="gates: would take"):
        evqlab.noisy_probabilities(gates, 0.5)


@pytest.mark.parametrize("trace", [None, [], "abc", [[1, 2, 3, 4]]])
def test_a_curve_needs_its_trace(trace):
    with pytest.raises(evq.InputError, match="trace"):
        ErrorCurve.from_trace(trace)


def test_a_faulty_block_is_exact_as_a_matrix_too():
    """A block that is small beside the whole state is multiplied out before it is applied."""
    from test_parts import matrix_of

    from evqlab.hardware._noise.sparse import NoisyCircuit

    h = evq.Hamiltonian.from_terms([3, 2, 2, 3, 2], [((0, 2), np.eye(3, 2)), ((2, 4), np.eye(2))])
    gates = evqlab.to_gates(evq.run_qaoa(h, 2, "robust", 0), native=True)
    noisy = NoisyCircuit(gates)
    for place in np.flatnonzero(noisy.widths == 2):
        faulty = list(gates)
        faulty[place + 1 : place + 1] = noisy.error_after(place, np.random.default_rng(place))
        found = noisy.probabilities([place], np.random.default_rng(place))
        np.testing.assert_allclose(found, abs(matrix_of(faulty, gates.dims)[:, 0]) ** 2, atol=1e-12)


@pytest.mark.parametrize(
    ("hardware", "machine"),
    [
        ("binary", evqlab.Machine(gate="exchange")),
        ("binary", evqlab.Machine()),
        ("qudit", evqlab.Machine(links=[(0, 1), (1, 2)])),
    ],
    ids=["sparse", "dense", "routed"],
)
def test_readout_error_agrees_with_a_density_matrix(hardware, machine):
    terms = [((0, 1), np.eye(3, 2)), ((1, 2), np.eye(2)), ((0, 2), [[0, 1], [1, 0], [0, 0]])]
    run = evq.run_qaoa(evq.Hamiltonian.from_terms((3, 2, 2), terms), 2, "robust", 0)
    gates = evqlab.to_gates(run, hardware, machine=machine)
    exact = density_matrix_result(gates, 0, 0, readout_error=0.2)
    assert evqlab.noisy_probabilities(gates, 0, readout_error=0.2) == pytest.approx(exact)
    curve = evqlab.error_curve(gates, run.driver.optimal, 0, readout_error=0.2)
    assert curve.at(0) == pytest.approx(exact[run.driver.optimal].sum())
    exact = density_matrix_result(gates, 0.05, 0.005, readout_error=0.2)
    batches = [
        evqlab.noisy_probabilities(gates, 0.05, None, 10, seed, readout_error=0.2)
        for seed in range(10)
    ]
    spread = np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))
    assert (abs(np.mean(batches, axis=0) - exact) < 5 * spread).all()
