"""The "trained" protocol for programs: angles that scripts/train_programs.py learnt once."""

import json
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache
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


@lru_cache(maxsize=1024)
def trained_protocol(structure: Structure, depth: int, mixer: str) -> Protocol:
    """Return what was learnt for the family, in the nearest form, levels and depth."""

    def distance(entry: dict[str, Any]) -> tuple[Any, ...]:
        unlike = [entry[name] != getattr(structure, name) for name in ("family", "form")]
        sizes = _apart(entry["levels"], structure.levels), _apart(entry["depth"], depth)
        return *unlike, entry["form"] != "binary", *sizes

    best = min(_entries(), key=distance)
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
