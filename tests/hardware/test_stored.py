"""Tasks on hardware, stored and resumed by `sweep`."""

import pytest

import evq
import evqlab
from evqlab.hardware.gates import GateCount
from evqlab.hardware.noise import ErrorCurve
from evqlab.study.noisy import CountTask, CurveTask

FLEET = evq.random_instance(2, 2, 1)
TASK = evqlab.Task(FLEET, "qudit", 2, protocol="robust", budget=5)


def swept(tasks, folder):
    return evqlab.sweep(tasks, folder / "runs.csv", workers=1, progress=False)


def test_a_noisy_sweep_resumes_and_repeats(tmp_path):
    tasks = [TASK, *(evqlab.NoisyTask(TASK, "one_hot", e, trajectories=10) for e in (0, 0.05))]
    swept(tasks[:2], tmp_path)
    runs = swept(tasks, tmp_path)
    assert runs.attrs == {"reused": 2, "computed": 1}
    plain, ideal, noisy = runs.p_optimum
    assert ideal == pytest.approx(plain)
    assert 0 < noisy < plain / 2
    assert swept(tasks[2:], tmp_path / "again").p_optimum[0] == noisy


def test_curves_and_counts_are_those_of_the_task_s_own_run(tmp_path):
    runs = swept([CurveTask(TASK, "binary", 2, 60), CountTask(TASK, "binary")], tmp_path)
    h = evq.encode(FLEET, "qudit")
    gates = evqlab.to_gates(evq.run_qaoa(h, 2, "robust", 5, seed=TASK.run_seed), "binary")
    assert GateCount(*runs.trace[1]) == gates.counts
    direct = evqlab.noisy_probabilities(gates, 0.005, trajectories=60)[h.optimal].sum()
    assert ErrorCurve.from_trace(runs.trace[0]).at(0.005) == pytest.approx(direct, rel=0.05)


def test_all_that_decides_a_noisy_run_is_in_its_key():
    whole = evq.Hamiltonian([2, 2], [0, 1, 2, 3])
    split = evq.Hamiltonian.from_terms([2, 2], [([0], [0, 2]), ([1], [0, 1])])
    tasks = [
        TASK,
        evqlab.NoisyTask(TASK, "qudit", 0.1),
        evqlab.NoisyTask(TASK, "binary", 0.1),
        evqlab.NoisyTask(TASK, "qudit", 0.2),
        evqlab.NoisyTask(TASK, "qudit", 0.1, 0),
        evqlab.NoisyTask(TASK, "qudit", 0.1, trajectories=5),
        CurveTask(TASK, "qudit"),
        CountTask(TASK, "qudit"),
        *(evqlab.NoisyTask(evqlab.Task(h, "mine", 1), "qudit", 0.1) for h in (whole, split)),
    ]
    assert len({task.key for task in tasks}) == len(tasks)
    assert evqlab.NoisyTask(TASK, "qudit", 0).key == evqlab.NoisyTask(TASK, "qudit", 0.0, 0).key


def test_the_gate_the_readout_and_a_drivers_sums_are_in_the_key():
    noisy = [{}, {"gate": "cz"}, {"gate": "product"}, {"native": True}, {"readout_error": 0.1}]
    keys = [evqlab.NoisyTask(TASK, "qudit", 0.1, **keywords).key for keywords in noisy]
    assert len(set(keys)) == len(keys)
    assert evqlab.NoisyTask(TASK, "qudit", 0.1, gate="light_shift").key == keys[3]

    row = evqlab.hardware.RowSum([([k], [0, 1]) for k in range(3)], 1, 1, 2.0, "flat")
    plain, summed = (evq.Hamiltonian.from_terms([2] * 3, [row.term([2] * 3)]) for _ in range(2))
    summed.sums = {0: row}
    counts = [CountTask(evqlab.Task(h, "h", 1), "qudit", ancillas=True) for h in (plain, summed)]
    assert counts[0].key != counts[1].key


def test_a_count_with_ancillas_has_them_and_replaces_the_released_row(tmp_path):
    task = evqlab.Task(evq.busy_instance(1, 6, 1), "qudit", 1, protocol="robust", budget=0)
    count = CountTask(task, "qudit", native=True, ancillas=True)
    gates = evqlab.to_gates(task.run(), native=True, ancillas=True)
    assert gates.ancillas
    assert GateCount(*swept([count], tmp_path).trace[0])[:5] == gates.counts[:5]
    assert len(count.former_keys) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((FLEET, "qudit", 0.1), "^task:"),
        ((TASK, "qutrit", 0.1), "^hardware:"),
        ((TASK, "qudit", 2), "^error:"),
        ((evqlab.Task(FLEET, "qudit", 1, protocol="annealing"), "qudit", 0.1), "classical"),
        ((evqlab.Task(FLEET, "qudit", 1, protocol="ramp"), "qudit", 0.1), "not local"),
    ],
)
def test_a_task_that_cannot_run_is_refused_before_the_sweep(arguments, message):
    with pytest.raises(evq.InputError, match=message):
        evqlab.NoisyTask(*arguments)


def test_a_large_day_with_ancillas_does_not_reuse_a_count_of_the_last_release():
    def former_keys(*size):
        task = evqlab.Task(evq.busy_instance(*size), "qubit", 1, protocol="robust", budget=0)
        return evqlab.race.TallyTask(task, "qudit", native=True, ancillas=True).former_keys

    assert former_keys(20, 24, 40)
    assert not former_keys(50, 2, 2)
    assert not former_keys(3, 2, 6)
