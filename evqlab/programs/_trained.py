"""The "trained" protocol for programs: angles that scripts/train_programs.py learnt once."""

import json
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from evq.quantum.protocols import PROTOCOLS, Protocol

FILE = Path(__file__).with_name("trained.json")
"""An entry for each structure and depth. Its "chance" is that of the optimum, in training."""


class Structure(NamedTuple):
    """What decides which angles suit an encoding."""

    family: str
    """Its kind of rows, and their penalty."""
    form: str
    levels: int
    """Of its usual variable."""


def trained_protocol(structure: Structure, depth: int, mixer: str) -> Protocol:
    """Return what was learnt for the family, in the nearest form, levels and depth."""

    def distance(entry: dict[str, Any]) -> tuple[Any, ...]:
        forms = entry["form"] != structure.form, entry["form"] != "binary"
        return *forms, _apart(entry["levels"], structure.levels), _apart(entry["depth"], depth)

    best = min((own for own in _entries() if own["family"] == structure.family), key=distance)
    return replace(
        PROTOCOLS["robust"],
        mixer=mixer,
        penalty_scale=best["weight"],
        schedule="fixed",
        layers=tuple((g, b, 0.0) for g, b in zip(best["gammas"], best["betas"], strict=True)),
    )


def _apart(one: int, other: int) -> Fraction:
    return Fraction(max(one, other), min(one, other))


@cache
def _entries() -> list[dict[str, Any]]:
    return json.loads(FILE.read_text("utf-8"))
