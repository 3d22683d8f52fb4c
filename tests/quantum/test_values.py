"""Whatever a user can hold survives copies, pickles and threads, and cannot change."""

import copy
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

import evq
import evqlab


def fleet(k=0):
    return evq.busy_instance(2, 2, 1, k)


def chain(strength):
    return lambda d: strength * (np.eye(d, k=1) + np.eye(d, k=-1))


def own(k=0):
    return evq.Hamiltonian.from_terms([2, 3], [([0], [0, 1 + k]), ([1], [2, 0, 1])])


MAKERS = {
    "instance": fleet,
    "schedule": lambda k: evq.encode(fleet(), "qudit").decode(k),
    "energies": lambda k: evq.Hamiltonian([2, 3], np.arange(6) + k),
    "feasible states": lambda k: evq.Hamiltonian([3], [0, 1, 2], [True, True, k]),
    "priors": lambda k: evq.Hamiltonian([2], [0, 1], priors=[[0.5 - k / 4, 0.5 + k / 4]]),
    "terms": own,
    "encoded fleet": lambda k: evq.encode(fleet(), "qubit", 10 + k),
    "protocol": lambda k: evq.Protocol(optimizer_options={"direc": np.eye(3) + k}),
    "protocol with a mixer": lambda k: evq.Protocol(mixer=chain(k)),
    "run": lambda k: evq.run_qaoa(own(), 2, budget=5, seed=k),
    "run with a mixer": lambda k: evq.run_qaoa(own(), 1, budget=0, mixer=chain(1 + k)),
    "task": lambda k: evqlab.Task(fleet(), "qudit", 1 + k),
    "task with a mixer": lambda k: evqlab.Task(fleet(), "qudit", 1, options={"mixer": chain(k)}),
    "task with a protocol": lambda k: evqlab.Task(
        own(), "mine", 1, protocol=evq.Protocol(mixer=chain(k))
    ),
    "task on a Hamiltonian": lambda k: evqlab.Task(own(k), "mine", 1),
}


def twins_of(value):
    pickles = [pickle.loads(pickle.dumps(value, protocol)) for protocol in (2, 4, 5)]
    return [copy.copy(value), copy.deepcopy(value), *pickles]


def arrays_in(value):
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple | list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from arrays_in(item)
    elif type(value).__module__.startswith("evq"):
        yield from arrays_in(vars(value))


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_copies_are_equal_and_read_only_and_others_differ(make):
    value = make(0)
    for cached in ("optimal", "terms", "charge"):
        getattr(value, cached, None)
    twins = [value, make(0), *twins_of(value)]
    assert all(twin == value for twin in twins)
    assert make(1) != value != "something else"
    assert len({*twins, make(1)}) == 2
    assert not any(array.flags.writeable for array in arrays_in(twins))
    for twin in twins:
        with pytest.raises(FrozenInstanceError):
            setattr(twin, next(iter(vars(twin))), None)


def test_a_protocol_keeps_its_own_options():
    options = {"xtol": 0.5}
    protocol = evq.Protocol(optimizer_options=options)
    options["xtol"] = 1
    assert protocol.optimizer_options == {"xtol": 0.5}
    with pytest.raises(TypeError, match="frozen"):
        protocol.optimizer_options["xtol"] = 1


def test_a_copied_mixer_still_serves_other_dimensions():
    run = evq.run_qaoa(own(), 1, budget=0, mixer=chain(2))
    for twin in [*twins_of(run), *twins_of(evq.Protocol(mixer=chain(2)))]:
        for d in (3, 5):
            np.testing.assert_array_equal(twin.mixer(d), chain(2)(d))


def test_threads_share_a_hamiltonian():
    h = evq.encode(fleet(), "qubit")

    def work(seed):
        angles = np.random.default_rng(seed).normal(size=(3, 3))
        mixer = ("spin", "ring", chain(seed))[seed % 3]
        run = evq.run_qaoa(h, 2, budget=20, seed=seed, mixer=mixer)
        return run, evq.qaoa_state(h, angles, mixer=mixer).tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(12))) == list(map(work, range(12)))


def test_a_search_leaves_the_warning_filters_alone(monkeypatch):
    seen, sample = [], evq.quantum.simulator.Simulator.sample

    def watching(*arguments):
        seen.append(list(warnings.filters))
        return sample(*arguments)

    monkeypatch.setattr(evq.quantum.simulator.Simulator, "sample", watching)
    evq.run_qaoa(own(), 1, budget=3)
    assert seen == [list(warnings.filters)] * 4


@pytest.mark.parametrize("name", ["paper", "ramp", "robust", "trained"])
def test_a_protocol_object_runs_like_its_name(name):
    h = evq.encode(fleet(), "qudit")
    protocol = h.protocol(name, 2)
    assert evq.run_qaoa(h, 2, protocol, 8) == evq.run_qaoa(h, 2, name, 8)
    changed = evq.run_qaoa(h, 2, replace(protocol, mixer="ring"), 8)
    assert evq.run_qaoa(h, 2, protocol, 8, mixer="ring") == changed
    assert evqlab.Task(fleet(), "qudit", 2, protocol=protocol).chosen == protocol


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(home := tmp_path / "home"))
    monkeypatch.setenv("USERPROFILE", str(home))
    monkeypatch.chdir(tmp_path)
    evq.save_instance(fleet(), "~/fleet.json")
    evqlab.sweep([evqlab.Task(fleet(), "qudit", 1, budget=1)], "~/runs.csv", progress=False)
    assert evq.load_instance("~/fleet.json") == fleet()
    assert len(evqlab.read_results("~/runs.csv")) == 1
    assert list(tmp_path.iterdir()) == [home]
