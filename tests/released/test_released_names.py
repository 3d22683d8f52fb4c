"""The first promise. Each release's names.json lists its public names, with their arguments."""

import inspect
import json
import subprocess
import sys
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest

NAMES = {
    (path.parent.name, module): names
    for path in sorted(Path(__file__).parent.glob("*/names.json"))
    for module, names in json.loads(path.read_text("utf-8")).items()
}
KERNELS_ONLY = ("lanes", "kernels", "butterflies")
"""Only kernels can call the vector intrinsics and the kernels' own helpers."""


@pytest.mark.parametrize(("release", "module"), NAMES)
def test_every_released_name_takes_its_arguments(release, module):
    for name, arguments in NAMES[release, module].items():
        value = attrgetter(name)(import_module(module))
        value = getattr(value, "py_func", value)
        if not arguments or module.endswith(KERNELS_ONLY):
            continue
        today = inspect.signature(value).parameters
        assert set(arguments.split()) - {"*"} <= set(today), name
        added = [p for p in today.values() if p.name not in ("self", *arguments.split())]
        assert all(p.default is not p.empty or p.kind.name.startswith("VAR") for p in added), name
        if release != "5ae3ee1":  # Its record does not mark keywords.
            in_order = arguments.partition("*")[0].split()
            positional = [p.name for p in today.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
            assert positional[: len(in_order)] == in_order, name


def test_old_paths_give_the_same_objects_as_attributes_too():
    program = """
import pickle, evq
assert evq.problem.errors.InputError is evq.InputError
assert evq.problem.readers.prices.read_prices is evq.read_prices
assert evq.study.metrics.metrics is evq.metrics
from evq.quantum import kernels
assert kernels is evq.quantum.fast.kernels
assert pickle.loads(b"cevq.problem.fleet\\nFleet\\n.") is evq.Fleet
assert not hasattr(evq.problem, "nothing")
assert not hasattr(evq.study, "nothing")

import evq.study.plots
from evq.study import claims, store
from evq.study.noisy import CountTask
from evq import *
import evqlab.study.plots
assert evq.study.plots is evqlab.study.plots and store is evqlab.study.store
assert claims is evq.paper.claims and CountTask is evqlab.CountTask and sweep is evqlab.sweep
assert evq.fleet.day.Fleet is evqlab.Fleet and evq.hardware.gates.Gates is evqlab.Gates
"""
    subprocess.run([sys.executable, "-c", program], check=True)
