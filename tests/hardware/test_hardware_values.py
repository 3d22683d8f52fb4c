"""Circuits, curves and tasks on hardware behave as values, and heed the memory guard."""

import copy
import hashlib
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cirq
import numpy as np
import pytest

import evq
import evqlab
from evqlab.hardware import count_term_gates
from evqlab.hardware.codes import OneSite

FLEET = evq.busy_instance(2, 1, 1)
H = evq.encode(FLEET, "qubit")


def values(depth):
    task = evqlab.Task(
        FLEET, "qubit", depth, budget=0, options={"mixer": lambda d: np.ones((d, d))}
    )
    gates = evqlab.to_gates(task.run(), native=True)
    return [
        gates,
        evqlab.to_gates(task.run(), "one_hot"),
        list(gates)[-1],
        evqlab.error_curve(gates, H.optimal, 1, 2),
        evqlab.NoisyTask(task, "qudit", {2: 0.01, 3: 0.02}, trajectories=2, native=True),
        evqlab.CurveTask(task, "binary", 1, 2),
        evqlab.CountTask(task, "binary", native=True),
    ]


def test_copies_are_equal_and_read_only():
    for value, twin, other in zip(values(1), values(1), values(2), strict=True):
        for same in (twin, copy.deepcopy(value), pickle.loads(pickle.dumps(value))):
            assert same == value != other
            assert hash(same) == hash(value)
            if isinstance(same, evqlab.Gates):
                matrices = [gate.matrix for gate in same if isinstance(gate, OneSite)]
                assert not any(array.flags.writeable for array in [same.index, *matrices])
            elif hasattr(same, "chances"):
                assert not same.chances.flags.writeable
            elif hasattr(same, "perform"):
                assert same.perform() == value.perform()
                assert hashlib.sha256(same.key_text.encode()).hexdigest().startswith(value.key)


def test_a_task_keeps_the_rates_that_it_was_given():
    rates = {2: 0.01, 3: 0.02}
    task = evqlab.NoisyTask(evqlab.Task(FLEET, "qubit", 1), "qudit", rates)
    rates[3] = 0.5
    assert task.error == {2: 0.01, 3: 0.02}
    assert task == replace(task, error={"3": 0.02, "2": 0.01}) != replace(task, native=True)
    with pytest.raises(evq.InputError, match="dimension 3, but rates only for 2"):
        replace(task, error={2: 0.01})


def test_threads_share_a_circuit():
    gates = values(2)[0]
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda _: evqlab.noisy_probabilities(gates, 0.1, None, 3), range(4))
    assert len({p.tobytes() for p in results}) == 1


def test_cirq_reads_back_its_json(tmp_path):
    run = evq.run_qaoa(H, 2, "robust", 0, mixer="biased")
    parts = {"initial_state": run.initial_state, "mixer": run.mixer}
    circuits = [
        evqlab.to_cirq(run.driver, run.angles, **parts),
        *(evqlab.to_gates(run, native=native).circuit for native in (False, True)),
    ]
    for circuit in [*circuits, evqlab.to_cirq(run.driver, run.angles, portable=False, **parts)]:
        loaded = cirq.read_json(json_text=cirq.to_json(circuit))
        assert loaded == circuit
        psi = cirq.final_state_vector(loaded, dtype=np.complex128)
        np.testing.assert_allclose(abs(psi) ** 2, run.probabilities, atol=1e-9)
    assert '"evq.' not in cirq.to_json(circuits)


def test_a_dense_diagonal_is_cut_into_cirq_s_own_gates():
    h, angles = evq.Hamiltonian((3, 1, 5, 4), np.arange(60.0)), [[0.3, 0.7, 0.2]]
    psi = cirq.final_state_vector(evqlab.to_cirq(h, angles), dtype=np.complex128)
    np.testing.assert_allclose(psi, evq.qaoa_state(h, angles), atol=1e-12)


WIDE = evq.Hamiltonian.from_terms([100, 100], [((0, 1), np.eye(100))])


@pytest.mark.parametrize(
    "call",
    [
        lambda: evqlab.count_gates(evq.busy_instance(500, 100, 2), "qubit"),
        lambda: evqlab.count_gates(evq.busy_instance(300, 2, 2), "qubit", penalty="pairwise"),
        lambda: evqlab.count_gates(evq.busy_instance(50, 2, 2), "qudit", depth=1000),
        lambda: count_term_gates([1000] * 1000, [], "one_hot"),
        lambda: evqlab.to_gates(evq.run_qaoa(WIDE, 1, budget=0), native=True).circuit,
        lambda: evqlab.to_cirq(WIDE, np.ones((1000, 3))),
        lambda: evqlab.error_curve(values(1)[0], H.optimal, 1, 10**9),
    ],
)
def test_sizes_that_a_user_chooses_meet_the_memory_guard(monkeypatch, call):
    monkeypatch.setenv("EVQ_MEMORY_GB", "0.02")
    with pytest.raises(evq.InputError, match="EVQ_MEMORY_GB"):
        call()
