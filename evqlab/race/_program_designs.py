"""The catalogue for an integer program: each encoding that is worth a try, in each code."""

from typing import Any

from evqlab.hardware.codes import codes_of
from evqlab.programs import Program, candidate_encodings
from evqlab.race._design import WIDEST_IN_BINARY, Design

MOST_IN_MIXED_CODES = 2000
"""With more variables, the two mixed codes are left out, to keep an estimate short."""
_CODES = {
    "binary": "the qudits' circuit in binary",
    "one_hot": "the qudits' circuit in one-hot",
    "binary_one_hot": "the qudits' circuit, wide sites one-hot",
    "qudit": "qudits",
    "qutrit_one_hot": "qutrits, wide sites one-hot",
}


def program_designs(program: Program) -> list[Design]:
    """List each form of plain qubits, the qudits, and their circuit on qubits."""
    candidates = candidate_encodings(program)
    has_forms = any(keywords.get("form") == "implied" for _, keywords in candidates)
    found = []
    for encoding, keywords in candidates:
        if encoding == "qubit":
            form = f", {keywords['form'].replace('_', '-')}" if has_forms else ""
            names = {"binary": f"plain qubits{form}"}
        elif "digits" in keywords:  # On qubits, binary digits do the same with less.
            names = {"qudit": f"qudits, base {keywords['digits']}"}
        else:
            names = _distinct_codes(program.dims(encoding, **keywords))
        for hardware, name in names.items():
            found.append(Design(name + _penalty(keywords), encoding, hardware, keywords))
    return found


def _distinct_codes(dims: tuple[int, ...]) -> dict[str, str]:
    levels, codes = sorted(set(dims)), dict[Any, str]()
    for hardware in _CODES if len(dims) <= MOST_IN_MIXED_CODES else ("binary", "one_hot", "qudit"):
        if hardware != "binary" or levels[-1] <= WIDEST_IN_BINARY:
            codes.setdefault(codes_of(levels, hardware), hardware)
    return {hardware: _CODES[hardware] for hardware in codes.values()}


def _penalty(keywords: dict[str, Any]) -> str:
    words = ["flat" if "flat" in keywords else "ancillas", "reduced"]
    return "".join(f", {word}" for word in words if word in keywords)
