"""The best forms that we know for each side."""

from collections.abc import Mapping, Sequence
from typing import Any

from evq import Hamiltonian, InputError, Instance
from evq.quantum.encoding import FleetHamiltonian
from evq.quantum.fleet_terms import site_dims
from evq.values import FrozenDict
from evqlab.hardware.codes import codes_of
from evqlab.programs import Program
from evqlab.race._design import WIDEST_IN_BINARY, Design
from evqlab.race._program_designs import program_designs

# A trip's qudit holds a label and no count, so its mixer must link all levels alike.
_PLAIN = {"penalty": "light", "mixer": "complete", "ancillas": True}
_BIASED = _PLAIN | {"mixer": "biased"}
_PAIRWISE = _BIASED | {"penalty": "pairwise"}
_FOR_FLEETS = (
    Design("qubits, binary trips", "qudit", "binary", _PLAIN),
    Design("qubits, one-hot trips", "qudit", "binary_one_hot", _PLAIN),
    Design("qubits, the paper's claims", "qubit", "binary", _PLAIN),
    Design("qubits, biased claims", "qubit", "binary", _BIASED),
    Design("qubits, pairwise claims", "qubit", "binary", _PAIRWISE),
    Design("qubits, top level repeated", "qubit_clipped", "binary", _PAIRWISE),
    Design("qubits, middle level repeated", "qubit_summed", "binary", _PAIRWISE),
    Design("the paper's qudits", "qudit", "qudit", _PLAIN),
    Design("qutrits, one-hot trips", "qudit", "qutrit_one_hot", _PLAIN),
    Design("qudit chargers, the paper's claims", "qubit", "qudit", _PLAIN),
    Design("qudit chargers, biased claims", "qubit", "qudit", _BIASED),
    Design("qudit chargers, pairwise claims", "qubit", "qudit", _PAIRWISE),
)
"""Qubits come first: where a design for qudits is the same circuit, it is the one left out."""
FLEET_DESIGNS: Mapping[str, Design] = FrozenDict((design.name, design) for design in _FOR_FLEETS)
"""Every design for fleets by its name, also those that are one circuit on a small fleet."""
_WIDEST = {"qubits, binary trips": WIDEST_IN_BINARY, "the paper's qudits": 256}
"""On a wider variable these are slow to count, and the one-hot code takes fewer gates."""
MOST_CHARGERS_IN_ALL_FORMS = 2000
"""With more, each side enters only its two leanest forms, to keep an estimate short."""

_CODES = {
    "binary": "qubits, in binary",
    "one_hot": "qubits, one-hot",
    "binary_one_hot": "qubits, one-hot from four levels on",
    "qudit": "qudits",
    "qutrit_one_hot": "qutrits, one-hot from four levels on",
}


def designs(problem: Instance | Program | Hamiltonian) -> list[Design]:
    """List the best designs that we know for `problem`, for qudits and for qubits.

    A Hamiltonian is encoded already, so its designs differ only in the hardware code and the mixer.

    >>> [design.name for design in designs(Hamiltonian([3, 3], range(9)))]
    ['qubits, in binary', 'qubits, one-hot', 'qudits']
    """
    if isinstance(problem, Program):
        return program_designs(problem)
    if isinstance(problem, FleetHamiltonian):
        return [d for d in designs(problem.instance) if d.encoding == problem.encoding]
    if isinstance(problem, Instance):
        return _for_fleet(problem)
    if isinstance(problem, Hamiltonian):
        return _for_sites(problem.dims)
    kind = type(problem).__name__
    raise InputError(f"problem: must be a fleet, a Program or a Hamiltonian, got a {kind}")


def _for_fleet(fleet: Instance) -> list[Design]:
    found: dict[Any, Design] = {}
    is_huge = len(fleet.vehicles) * fleet.steps > MOST_CHARGERS_IN_ALL_FORMS
    for design in _FOR_FLEETS:
        try:
            levels = sorted(set(site_dims(fleet, str(design.encoding))))
        except InputError:  # Not every set of charging levels can be a sum of qubits.
            continue
        if levels[-1] > _WIDEST.get(design.name, levels[-1]):
            continue
        if is_huge and not design.name.endswith(("one-hot trips", "pairwise claims")):
            continue
        has_own_chargers = design.encoding not in ("qudit", "qubit") and len(fleet.levels) > 2
        kind = design.encoding if has_own_chargers else design.encoding == "qudit"
        circuit = (kind, *design.options.values(), codes_of(levels, design.hardware))
        found.setdefault(circuit, design)
    return list(found.values())


def _for_sites(dims: Sequence[int]) -> list[Design]:
    levels = sorted(set(dims))
    codes: dict[Any, str] = {}
    for hardware in _CODES:
        codes.setdefault(codes_of(levels, hardware), hardware)
    # Levels may be labels or counts, and from seven on the two mixers differ.
    mixers: list[dict[str, Any]] = [{}, {"mixer": "complete"}] if levels[-1] > 6 else [{}]
    return [Design(_CODES[own], "qudit", own, mixer) for own in codes.values() for mixer in mixers]
