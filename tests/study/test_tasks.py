"""No result under the wrong name: a task owns, and its key covers, all that decides its run."""

import hashlib
import json
import pickle
from dataclasses import fields, replace

import numpy as np
import pytest
from cases import CHAIN, OWN, small_tasks

import evq
import evqlab
from evq.quantum.protocols import PROTOCOLS, Protocol
from evqlab.study import annealing, keys, tasks
from evqlab.study.tasks import perform

FLEET = small_tasks(1)[0].instance


def result(task):
    return {name: value for name, value in perform(task).items() if name != "seconds"}


def test_the_key_covers_every_input_and_the_model_version(monkeypatch):
    (task,) = small_tasks(1)
    changes = [
        {"instance": replace(task.instance, unserved_cost=4)},
        {"encoding": "qubit"},
        {"protocol": "ramp"},
        {"options": {"objective": "cvar"}},
        {"keep_trace": True},
        *({name: 5} for name in ("depth", "repeat", "seed", "alpha", "budget", "shots")),
    ]
    seen = {task.key, *(replace(task, **change).key for change in changes)}
    assert replace(task, alpha=10, depth=2.0).key == task.key
    monkeypatch.setattr(tasks, "MODEL_VERSION", 99)
    assert len(seen | {replace(task).key}) == len(changes) + 2


def test_a_task_is_deaf_to_later_changes_of_its_arguments():
    start, inner, matrix = np.full((2, 3), 0.3), {"xtol": 0.5}, CHAIN(3)
    options = {"start": start, "optimizer_options": inner, "mixer": lambda d: matrix[:d, :d]}
    h = evq.Hamiltonian(OWN.dims, OWN.energies)
    task = evqlab.Task(h, "mine", 2, budget=30, options=options)
    before = result(task)
    start += 1
    matrix *= 2
    inner["xtol"], options["objective"], task.inputs["depth"] = 1e-9, "cvar", 7
    assert (
        result(task) == result(replace(task)) == result(pickle.loads(pickle.dumps(task))) == before
    )
    with pytest.raises(TypeError, match="frozen"):
        task.options["optimizer_options"]["xtol"] = 1


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_changed_default_makes_a_new_task_and_leaves_the_old_one(monkeypatch, name):
    old = evqlab.Task(FLEET, "qudit", 3, protocol=name, budget=0)
    stated = replace(old, options={"penalty_scale": 2})
    before = result(old)
    monkeypatch.setitem(PROTOCOLS, name, replace(PROTOCOLS[name], penalty_scale=1.9))
    assert result(old) == before
    assert replace(old).key != old.key
    assert result(replace(old))["p_optimum"] != before["p_optimum"]
    assert replace(stated).key == stated.key


def test_the_released_record_names_every_part():
    assert set(keys.RELEASED["paper"]) == {part.name for part in fields(Protocol)}


def test_annealing_takes_options_and_its_defaults_are_in_the_key(monkeypatch):
    plain = evqlab.Task(FLEET, "qudit", 1, protocol="annealing", budget=30, shots=200)
    options = {"penalty_scale": 2, "temperatures": (3, 1)}
    hot, h = replace(plain, options=options), evq.encode(FLEET, "qudit")
    samples = annealing.annealed(h, 30, 200, hot.run_seed, **options)
    assert perform(hot)["mean_gap"] == evq.metrics(h, samples).mean_gap
    before = result(plain)
    monkeypatch.setattr(annealing, "TEMPERATURES", (3, 1))
    assert replace(plain).key != plain.key
    assert result(plain) == before


def test_a_hamiltonian_and_a_mixer_are_keyed_by_content():
    def key(h=OWN, mixer=CHAIN):
        return evqlab.Task(h, "mine", 2, options={"mixer": mixer}).key

    same = evq.Hamiltonian([2, 3], OWN.energies.reshape(2, 3).tolist())
    assert key() == key(same) == key(mixer=lambda d: CHAIN(d) if d < 4 else None)
    encoded = evq.encode(FLEET, "qudit")
    others = [
        key(evq.Hamiltonian((3, 2), OWN.energies)),
        key(evq.Hamiltonian(OWN.dims, OWN.energies + 1e-12)),
        key(evq.Hamiltonian(OWN.dims, OWN.energies, OWN.energies > 1)),
        key(mixer=lambda d: CHAIN(d) * (-1) ** d),
        key(mixer="ring"),
        key(encoded),
        key(evq.Hamiltonian(encoded.dims, encoded.energies, encoded.feasible)),
    ]
    assert len({key(), *others}) == len(others) + 1


def test_terms_count_where_they_can_decide_a_run():
    split = evq.Hamiltonian.from_terms((2, 3), [([0], [0, 1]), ([1], [2, 0, 1])])
    whole = evq.Hamiltonian(split.dims, split.energies)
    for protocol, count in (("paper", 1), ("robust", 2)):
        assert (
            len({evqlab.Task(h, "mine", 2, protocol=protocol).key for h in (split, whole)}) == count
        )


@pytest.mark.parametrize("label", ['a "b", c', "NA", "007", "=1+1", "'quoted", "λ"])
def test_a_users_problem_is_stored_under_any_label_and_resumes(tmp_path, label):
    def swept():
        task = evqlab.Task(OWN, label, 2, budget=9, options={"mixer": lambda d: CHAIN(d)})
        return task, evqlab.sweep([task], tmp_path / "runs.csv", progress=False)

    (task, first), (_, again) = swept(), swept()
    run = evq.run_qaoa(OWN, 2, budget=9, seed=task.run_seed, mixer=CHAIN)
    assert (first.attrs["computed"], again.attrs["computed"], again.encoding[0]) == (1, 0, label)
    assert again.p_optimum[0] == pytest.approx(run.probabilities[4])
    assert ",=" not in (tmp_path / "runs.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"instance": None}, "instance"),
        ({"encoding": "mine"}, "encoding"),
        ({"instance": OWN, "encoding": "two\nlines"}, "encoding"),
        ({"instance": OWN, "alpha": 3}, "alpha"),
        ({"repeat": 10**30}, "repeat"),
        ({"keep_trace": "no"}, "keep_trace"),
        ({"options": None}, "options"),
        ({"options": {"optimizer_options": {"xtol": min}}}, "plain values"),
        ({"options": {"start": [np.nan]}}, "start"),
        ({"options": {"mixer": lambda d: np.eye(d, k=1)}}, "Hermitian"),
        ({"protocol": "annealing", "options": {"temperature": 1}}, "'temperatures'"),
        ({"protocol": "annealing", "options": {"temperatures": [1]}}, "first and a last"),
        ({"protocol": "annealing", "budget": None}, "budget"),
    ],
)
def test_a_senseless_task_is_refused_when_it_is_made(changes, cause):
    with pytest.raises(evq.InputError, match=cause):
        replace(small_tasks(1)[0], **changes)


@pytest.mark.parametrize("values", [[1, 1.0001, 1.0003], [[1e307, 0.5, 0]]])
def test_stored_numbers_keep_their_differences(values):
    np.testing.assert_allclose(json.loads(tasks.compact(np.array(values), 2)), values)


def test_a_task_shows_the_text_of_its_key():
    task = evqlab.Task(FLEET, "qudit", 3, protocol="robust")
    assert hashlib.sha256(task.key_text.encode()).hexdigest().startswith(task.key)
    assert json.loads(task.key_text)[0] == task.inputs


def test_a_protocol_object_is_stored_as_its_name_or_its_changes():
    def task(protocol, **options):
        return evqlab.Task(FLEET, "qudit", 2, protocol=protocol, options=options)

    assert task(PROTOCOLS["ramp"]) == task("ramp")
    assert task(Protocol(mixer="ring"), restart=False) == task("paper", mixer="ring", restart=False)
