"""A user's optimiser or kind of Hamiltonian: an edit never gets an old row, and no edit resumes."""

import importlib
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import evq
import evqlab
from evqlab.study._user_code import snapshot

H = evq.Hamiltonian([3, 2], [4, 1, 0, 3, 5, 2])
SOURCES = {
    "body": "def mine(f, x): return x + VALUE",
    "global": "gain = VALUE\ndef mine(f, x): return x + gain",
    "array": "gains = {'a': np.array([VALUE])}\ndef mine(f, x): return x + gains['a']",
    "closure": "mine = (lambda gain: lambda f, x: x + gain)(VALUE)",
    "default": "def mine(f, x, *, gain=VALUE): return x + gain",
    "helper": "gain = VALUE\ndef up(n): return up(n - 1) if n else gain\n"
    "def mine(f, x): return [a + up(2) for a in x]",
    "cached helper": "@functools.cache\ndef up(): return VALUE\ndef mine(f, x): return x + up()",
    "partial": "mine = functools.partial(lambda f, x, gain: x + gain, gain=VALUE)",
    "attribute of the function": "def mine(f, x): return x + mine.gain\nmine.gain = VALUE",
    "dataclass": "@dataclasses.dataclass\nclass Mine:\n gain: float\n"
    " def __call__(self, f, x): return x + self.gain\nmine = Mine(VALUE)",
    "base class": "class Base:\n @property\n def gain(self): return VALUE\n"
    "class Mine(Base):\n def run(self, f, x): return x + self.gain\nmine = Mine().run",
    "decorator": "class Shift:\n def __init__(self, g): functools.update_wrapper(self, g)\n"
    " def __call__(self, f, x): return x + self.gain\n"
    "mine = Shift(lambda f, x: x)\nmine.gain = VALUE",
    "enum": "class Gain(enum.Enum): ONE = VALUE\ndef mine(f, x): return x + Gain.ONE.value",
    "generator": "rng = np.random.default_rng(VALUE)\ndef mine(f, x): return x + rng.random()",
    "set": "names = {'a', 'b', 'c', 'd' * VALUE}\ndef mine(f, x): return x + max(map(len, names))",
    "seeded": "def mine(f, x):\n np.random.seed(VALUE)\n return x + np.random.rand()",
    "scipy": "def mine(f, x):\n from scipy.optimize import minimize\n"
    " return minimize(f, x + VALUE, method='cobyla')",
}
IMPORTS = "import dataclasses, enum, functools, os, pathlib, random, threading, numpy as np\n"


def defined(source, value=1):
    namespace = {"__name__": "__main__"}
    exec(IMPORTS + source.replace("VALUE", str(value)), namespace)
    return namespace


def task_of(optimizer, repeat=0, **options):
    options = {"optimizer": optimizer, "start": [[0, 0, 0]], "restart": False, **options}
    return evqlab.Task(H, "mine", 1, repeat, budget=9, options=options)


def digests():
    return [snapshot(defined(source)["mine"]).digest for source in SOURCES.values()]


@pytest.fixture
def sweep(tmp_path):
    return lambda *tasks, workers=1: evqlab.sweep(tasks, tmp_path / "runs.csv", workers=workers)


@pytest.mark.parametrize("kind", SOURCES)
def test_an_edit_runs_again_and_no_edit_resumes(kind, sweep):
    first, edited = (sweep(task_of(defined(SOURCES[kind], k)["mine"])) for k in (1, 2))
    assert edited.attrs["computed"] == 1
    assert not np.array_equal(first.angles[0], edited.angles[0])
    assert sweep(task_of(defined("# A comment.\n" + SOURCES[kind])["mine"])).attrs["reused"] == 1


def test_another_process_finds_the_same_digests(root, monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "1")
    command = [sys.executable, "-c", "import test_user_code; print(test_user_code.digests())"]
    there = subprocess.check_output(command, cwd=root / "tests/study", text=True)
    assert there.strip() == str(digests())


def test_a_task_runs_the_code_that_it_was_made_with_and_leaves_the_original_alone():
    namespace = defined(
        "gain = 1\nclass Mine:\n calls = 0\n"
        " def __call__(self, f, x):\n  self.calls += 1\n  return x + gain * self.calls"
    )
    task = task_of(mine := namespace["Mine"]())
    namespace["gain"] = 2
    for same_task in (task, task, pickle.loads(pickle.dumps(task)), replace(task)):
        assert (same_task, same_task.run().angles[0, 0]) == (task, 1)
    assert task_of(mine).run().angles[0, 0] == 2
    assert mine.calls == 0


def test_options_reach_the_function_as_they_were_given():
    def mine(objective, start, shift, steps):
        return start + (shift * steps.pop())[:3]

    options = [{"shift": np.arange(3.0) + k, "steps": [2]} for k in (0, 1)]
    tasks = [task_of(mine, optimizer_options=given) for given in options]
    protocol = evq.Protocol(optimizer=mine, optimizer_options=options[0], restart=False)
    tasks.append(evqlab.Task(H, "mine", 1, protocol=protocol, options={"start": [[0, 0, 0]]}))
    options[0]["shift"] += 7
    assert len({task.key for task in tasks}) == 3
    assert [task.run().angles[0, 1] for task in tasks * 2] == [2, 4, 2] * 2


def test_workers_run_a_module_as_it_was_loaded(tmp_path, monkeypatch, sweep):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (file := tmp_path / "my_gains.py").write_text("GAIN = 1\ndef shifted(x): return x + GAIN")
    mine = defined("import my_gains\ndef mine(f, x): return my_gains.shifted(x)")["mine"]
    file.write_text(file.read_text().replace("1", "2"))
    before = [task_of(mine, repeat) for repeat in range(2)]
    importlib.reload(sys.modules["my_gains"])
    runs = sweep(*before, task_of(mine), workers=2)
    del sys.modules["my_gains"]
    assert [angles[0, 0] for angles in runs.angles] == [1, 1, 2]


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("def mine(f, x): return x + len(os.environ)", "environ"),
        ("def mine(f, x): return x + len(pathlib.Path(np.__file__).read_text())", "read_text"),
        ("from os import getenv as get\ndef mine(f, x): return x + len(get('A', ''))", "getenv"),
        ("def mine(f, x): return x + np.random.rand()", "objective.rng"),
        ("def mine(f, x, draw=random.random): return x + draw()", "objective.rng"),
        ("def mine(f, x):\n import cases\n return x", "imports cases"),
        ("lock = threading.Lock()\ndef mine(f, x):\n with lock: return x", "in this process"),
    ],
)
def test_where_an_edit_could_be_missed_it_runs_again_and_says_so(source, reason, sweep, tmp_path):
    task = task_of(defined(source)["mine"])
    for _ in range(2):
        with pytest.warns(UserWarning, match=reason):
            runs = sweep(task, workers=2)
        assert (runs.attrs["computed"], runs.key[0]) == (1, task.key)
    assert len(evqlab.read_results(tmp_path / "runs.csv")) == 2


@pytest.mark.parametrize(
    "member",
    [
        "def reweighted(self, p): return evq.Hamiltonian(self.dims, self.energies**weight)",
        "def protocol(self, *a, **k):\n"
        "  return dataclasses.replace(super().protocol(*a, **k), ramp_start=(weight, 1, 0))",
        "energy_scale = property(lambda self: weight)",
        "optimal = property(lambda self: self.energies < weight)",
    ],
)
def test_a_subclass_is_keyed_by_what_it_does(member, sweep):
    namespace = defined(f"import evq\nweight = 1\nclass Mine(evq.Hamiltonian):\n {member}")
    h = namespace["Mine"](H.dims, H.energies)
    plain = evqlab.Task(H, "mine", 2, protocol="ramp", budget=0, options={"ramp_start": (1, 1, 0)})
    old = replace(plain, instance=h)
    first = sweep(old).p_optimum[0]
    assert (old.former_keys, sweep(replace(old)).attrs["reused"]) == ((plain.key,), 1)
    namespace["weight"] = 2
    assert sweep(replace(old)).p_optimum[0] != first
    with pytest.raises(evq.InputError, match="no longer behaves"):
        old.run()


def test_a_subclass_that_only_decodes_keeps_its_key():
    h = defined("import evq\nclass Mine(evq.Hamiltonian): decode = str")["Mine"](H.dims, H.energies)
    assert h.optimum == 0
    assert evqlab.Task(h, "mine", 1).key == evqlab.Task(H, "mine", 1).key


def test_a_row_that_ignored_its_step_is_not_reused():
    task = task_of("bfgs", optimizer_options={"eps": 0.3})
    assert task.former_keys == ("3d23aef5aa1f57ea",) != (task.key,)
    assert not task_of("bfgs", optimizer_options={"gtol": 0.3}).former_keys
