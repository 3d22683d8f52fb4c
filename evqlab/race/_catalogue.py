"""The best forms that we know for each side."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from evq import Hamiltonian, InputError, Instance
from evq.quantum.encoding import FleetHamiltonian
from evq.quantum.fleet_terms import site_dims
from evq.values import FrozenDict
from evqlab.hardware.codes import codes_of
from evqlab.programs import Program, candidate_encodings
from evqlab.race._ansatz import TermList, levels_of
from evqlab.race._design import Design

WIDEST_IN_BINARY = 8
"""Past this, a qudit's circuit in binary takes many times the gates of the one-hot code."""
MOST_IN_ALL_FORMS = 2000
"""With more chargers or variables only the leanest forms enter, to keep an estimate short."""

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

_NAMES_BY_CODE = {
    "binary": ("qubits, in binary", "the qudits' circuit in binary"),
    "one_hot": ("qubits, one-hot", "the qudits' circuit in one-hot"),
    "binary_one_hot": (
        "qubits, one-hot from four levels on",
        "the qudits' circuit, wide sites one-hot",
    ),
    "qudit": ("qudits", "qudits"),
    "qutrit_one_hot": ("qutrits, one-hot from four levels on", "qutrits, wide sites one-hot"),
}
"""What a design with each hardware code is called: for a Hamiltonian, and for a Program."""


def designs(problem: Instance | Program | Hamiltonian) -> list[Design]:
    """List the best designs that we know for a problem, for qudits and for qubits.

    Args:
        problem: A fleet, a Program or a Hamiltonian. A Hamiltonian is encoded already, so its
            designs differ only in the hardware code and the mixer.

    Returns:
        The designs. Those that would be one circuit appear once.

    >>> [design.name for design in designs(Hamiltonian([3, 3], range(9)))]
    ['qubits, in binary', 'qubits, one-hot', 'qudits']
    """
    return designs_for_all([problem])


def designs_for_all(problems: Sequence[Any]) -> list[Design]:
    """List each design that suits one of the `problems`, unless it repeats another on all."""
    offered = dict.fromkeys(design for problem in problems for design in _offered(problem))
    by_circuits: dict[Any, Design] = {}
    for design in offered:
        circuits = tuple(_circuit_of(design, problem) for problem in problems)
        by_circuits.setdefault(circuits, design)
    return list(by_circuits.values())


def _circuit_of(design: Design, problem: Any) -> Any:
    """Return a key that two designs share if they are one circuit on `problem`."""
    encoding, fleet = design.encoding, getattr(problem, "instance", problem)
    try:
        subject = design.subject(problem)
        levels = sorted(set(levels_of(subject, design.label(subject))))
    except InputError:
        return design.name
    if isinstance(fleet, Instance) and len(fleet.levels) <= 2 and encoding != "qudit":
        encoding = "qubit"  # Such a charger is one qubit in any case.
    return encoding, frozenset(design.options.items()), codes_of(levels, design.hardware)


def _offered(problem: Any) -> Iterable[Design]:
    if isinstance(problem, Program):
        return _for_program(problem)
    if isinstance(problem, Instance):
        return _for_fleet(problem)
    if isinstance(problem, FleetHamiltonian):
        return (d for d in _for_fleet(problem.instance) if d.encoding == problem.encoding)
    if isinstance(problem, Hamiltonian | TermList):
        return _for_sites(problem)
    kind = type(problem).__name__
    raise InputError(f"problem: must be a fleet, a Program or a Hamiltonian, got a {kind}")


def _for_fleet(fleet: Instance) -> Iterator[Design]:
    is_huge = len(fleet.vehicles) * fleet.steps > MOST_IN_ALL_FORMS
    for design in _FOR_FLEETS:
        if is_huge and not design.name.endswith(("one-hot trips", "pairwise claims")):
            continue
        with suppress(InputError):  # Not every set of charging levels can be a sum of qubits.
            widest = max(site_dims(fleet, str(design.encoding)))
            if widest <= _WIDEST.get(design.name, widest):
                yield design


def _for_sites(problem: Hamiltonian | TermList) -> Iterator[Design]:
    options: dict[str, Any] = {"ancillas": True} if getattr(problem, "sums", None) else {}
    for hardware, (name, _) in _NAMES_BY_CODE.items():
        yield Design(name, "qudit", hardware, options)
        if max(problem.dims) > 6:  # Levels may be labels or counts, and now their mixers differ.
            yield Design(name, "qudit", hardware, options, mixer="complete")


def _for_program(program: Program) -> Iterator[Design]:
    """List each form of plain qubits, the qudits, and their circuit on qubits."""
    candidates = candidate_encodings(program)
    has_forms = any(keywords.get("form") == "implied" for _, keywords in candidates)
    for encoding, keywords in candidates:
        if encoding == "qubit":
            form = f", {keywords['form'].replace('_', '-')}" if has_forms else ""
            names = {"binary": f"plain qubits{form}"}
        elif "digits" in keywords:  # On qubits, binary digits do the same with less.
            names = {"qudit": f"qudits, base {keywords['digits']}"}
        else:
            dims = program.dims(encoding, **keywords)
            names = {code: name for code, (_, name) in _NAMES_BY_CODE.items()}
            if max(dims) > WIDEST_IN_BINARY:
                del names["binary"]
            if len(dims) > MOST_IN_ALL_FORMS:
                del names["binary_one_hot"], names["qutrit_one_hot"]
        words = ["flat" if "flat" in keywords else "ancillas", "reduced"]
        penalty = "".join(f", {word}" for word in words if word in keywords)
        for hardware, name in names.items():
            design = Design(name + penalty, encoding, hardware, keywords)
            yield design
            if encoding == "qudit" and not program.rows:  # Free integers like small steps.
                yield design.changed(mixer="spin", protocol="robust")
