"""The one place that knows released import paths. Programs written against them keep working.

Nothing here is loaded before a program asks for it, so the core stands alone.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

MODULES = {
    "evq.cli": "evqlab.cli",
    "evq.fleet": "evqlab.depot",
    "evq.hardware": "evqlab.hardware",
    "evq.paper": "evqlab.paper",
    "evq.solver": "evqlab.solver",
    "evq.study": "evqlab.study",
    "evq.problem.arrival": "evqlab.solver.arrival",
    "evq.problem.charging": "evqlab.solver.charging",
    "evq.problem.errors": "evq.errors",
    "evq.problem.export": "evqlab.depot.export",
    "evq.problem.files": "evq.files",
    "evq.problem.fleet": "evqlab.depot.day",
    "evq.problem.formulation": "evqlab.solver.formulation",
    "evq.problem.improvement": "evqlab.solver.improvement",
    "evq.problem.piece": "evqlab.depot.piece",
    "evq.problem.readers": "evqlab.depot.readers",
    "evq.problem.routes": "evqlab.solver.routes",
    "evq.problem.solver": "evqlab.solver.exact",
    "evq.quantum.cirq_export": "evqlab.hardware.cirq_export",
    "evq.quantum.cirq_gate": "evqlab.hardware.cirq_gate",
    "evq.quantum.fast.retired": "evqlab._compat.kernels",
    "evq.quantum.kernels": "evq.quantum.fast.kernels",
    "evq.quantum.lanes": "evq.quantum.fast.lanes",
    "evq.quantum.layout": "evq.quantum.fast.layout",
    "evq.study.claims": "evqlab.paper.claims",
    "evq.study.evidence": "evqlab.paper.evidence",
    "evq.study.experiments": "evqlab.paper.experiments",
    "evq.study.forest": "evqlab.paper.forest",
    "evq.study.lab": "evqlab._compat.lab",
    "evq.study.metrics": "evq.quantum.metrics",
    "evqlab.depot._retired": "evqlab._compat.readers",
    "evqlab.paper.lab": "evqlab._compat.lab",
    "evqlab.hardware._native_gates": "evqlab.hardware._synthesis.native_gates",
    "evqlab.hardware._outline": "evqlab.hardware._circuit.counts",
    "evqlab.hardware._row_sum": "evqlab.hardware._ancillas.row_sum",
    "evqlab.hardware.cost_layer": "evqlab.hardware._synthesis.exchange_layer",
    "evqlab.hardware.networks": "evqlab.hardware._synthesis.exchange_search",
    "evqlab.hardware.parities": "evqlab.hardware._synthesis.parities",
    "evqlab.hardware.trajectories": "evqlab.hardware._noise.sparse",
    "evqlab.hardware.variable_gates": "evqlab.hardware._synthesis.mixers",
    "evqlab.race._angles": "evqlab.race._tune_angles",
    "evqlab.race._comparison": "evqlab._compat.race",
    "evqlab.race._contest": "evqlab._compat.race",
    "evqlab.race._encoded": "evqlab.race._ansatz",
    "evqlab.race._machine": "evqlab.hardware.machine",
    "evqlab.race._track": "evqlab._compat.race",
}
"""A released module or package, and where it is today. A package's modules moved with it."""

NAMES: dict[str, dict[str, str]] = {
    "evq": {
        "evqlab": "Fleet Gates NoisyTask SweepError Task charge_on_arrival count_gates error_curve "
        "noisy_probabilities read_fleet read_prices read_results solve_exact sweep to_cirq to_gates"
    },
    "evq.problem": {},
    "evq.quantum": {},
    "evq.quantum.fast": {},
    "evqlab.paper": {},
    "evq.quantum.fast.kernels": {
        "evqlab._compat.kernels": "combine rotate deal mixer_spectrum mixer_unitaries"
    },
    "evq.quantum.fast.lanes": {"evqlab._compat.kernels": "evens odds"},
    "evq.quantum.protocols": {
        "evqlab._compat.protocols": "WITHOUT_FLEET driver_of energy_scale protocol_with"
    },
    "evq.quantum.qaoa": {"evq.quantum.objectives": "cvar"},
    "evq.quantum.simulator": {"evq.quantum.fast.engine": "Workspace"},
    "evqlab._compat.lab": {"evqlab.study.notebook": "FIGURES INSTANCES RESULTS"},
    "evqlab.cli.schedule": {"evqlab._compat.schedule": "how_read as_command"},
    "evqlab.depot.day": {"evqlab.depot.clock": "MAX_HOURS"},
    "evqlab.depot.limits": {"evqlab._compat.readers": "common_power"},
    "evqlab.depot.readers.intervals": {"evqlab._compat.readers": "time_headers intervals"},
    "evqlab.depot.readers.layout": {
        "evqlab._compat.readers": "text_rows workbook_rows",
        "evqlab.depot.readers._files": "DELIMITERS",
    },
    "evqlab.depot.readers.table": {
        "evqlab._compat.readers": "Table read_table",
        "evqlab.depot.readers._cells": "MISSING",
        "evqlab.depot.readers._files": "DELIMITERS",
        "evqlab.depot.readers.vocabulary": "words has_word",
    },
    "evqlab.depot.readers.times": {
        "evqlab._compat.readers": "spelt_out with_dates zone_of",
        "evqlab.depot.readers.zones": "named_zone zone_in stated_zone",
    },
    "evqlab.depot.readers.trips": {"evqlab.depot.readers.vocabulary": "KM_PER_UNIT"},
    "evqlab.depot.readers.vehicles": {"evqlab._compat.readers": "kilowatt_hours"},
    "evqlab.depot.readers.zones": {"evqlab._compat.readers": "zone_of standard_time check_hints"},
    "evqlab.programs._encoding": {"evqlab.programs._hamiltonian": "ProgramHamiltonian"},
    "evqlab.programs._model": {"evqlab._compat.programs": "Row"},
    "evqlab.solver.formulation": {"evqlab._compat.solver": "Outcome"},
    "evqlab.solver.exact": {"evqlab.solver.limits": "MAX_VARIABLES MAX_CELLS"},
}
"""For a module of today: the modules to which its released names went, each with those names."""


def install() -> None:
    """Answer later imports of old paths, and complete the modules that are already loaded."""
    sys.meta_path.insert(0, _Finder())
    for name in NAMES.keys() & sys.modules.keys():
        _forward_missing_names(sys.modules[name], name)
    # `from evq import *` gave these too.
    sys.modules["evq"].__all__ += NAMES["evq"]["evqlab"].split()  # type: ignore[attr-defined]


def run_command() -> None:
    """Run the `evq` command, for `python -m evq`."""
    resolve_name("evqlab.cli.main:main")()


def _home_of(module: str) -> str | None:
    """Return today's path of a `module` that moved, alone or with its package."""
    package, _, last = module.rpartition(".")
    if module in MODULES or not package:
        return MODULES.get(module)
    home = _home_of(package)
    moved = f"{home}.{last}"
    return MODULES.get(moved, moved) if home and find_spec(moved) else None


class _Finder:
    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if home := _home_of(fullname):
            return ModuleSpec(fullname, _Alias(fullname, home))
        if fullname in NAMES:
            spec = PathFinder.find_spec(fullname, path)
            if spec and spec.origin:
                spec.loader = _Forwarding(fullname, spec.origin)
            return spec
        return None


class _Alias(SourceFileLoader):
    """The old path gives the very same module, so classes and patched values are shared."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[self.name] = import_module(str(self.path))
        _forward_missing_names(sys.modules[self.name], self.name)


class _Forwarding(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward_missing_names(module, self.name)


def _forward_missing_names(module: ModuleType, old_path: str) -> None:
    """Let `module` find the names that left it, and the modules once found under `old_path`."""
    first_lookup = vars(module).get("__getattr__")

    def missing(name: str) -> Any:
        for home, names in NAMES.get(module.__name__, {}).items():
            if name in names.split():
                return resolve_name(f"{home}:{name}")
        if "__path__" in vars(module) and name.isidentifier() and not name.startswith("_"):
            path = f"{old_path}.{name}"
            if path in sys.modules or _home_of(path) or find_spec(path):
                return import_module(path)
        if first_lookup:
            return first_lookup(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = missing
