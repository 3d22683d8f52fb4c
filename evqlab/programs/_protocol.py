"""What the "robust" and the "trained" protocol mean for an encoded program.

"trained" is parameter transfer: scripts/train_programs.py learnt angles once for each `Structure`,
on generated programs, and a new program takes those of the nearest.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache
from pathlib import Path
from statistics import median_low
from typing import Any, NamedTuple

from evq.quantum.protocols import PROTOCOLS, Protocol, protocol_from
from evq.quantum.trained import warn_of_other_mixer
from evqlab.programs._encoding import Encoding

PENALTY_SCALE = 1.1
"""The robust protocol's penalty, in largest steps. benchmarks/tune_programs.py chose it."""
CVAR_SHARE = 0.03
"""The share of the best shots that the robust protocol's search looks at."""
WIDEST_GRADED_GROUP = 6
"""A wider group takes the complete mixer."""
FILE = Path(__file__).with_name("trained.json")
"""An entry for each structure and depth. Its "chance" is the success probability in training."""


class Structure(NamedTuple):
    """What decides which angles suit an encoding."""

    family: str
    """Its kind of constraints, and their penalty."""
    form: str
    levels: int
    """Of its usual variable."""


def protocol_for(
    encoding: Encoding, protocol: str | Protocol, depth: int, parts: Mapping[str, Any]
) -> Protocol:
    """Return what a `protocol` means for an `encoding`, with some `parts` replaced."""
    if protocol == "robust":
        mixer = mixer_for(encoding)
        parts = {"mixer": mixer, "penalty_scale": PENALTY_SCALE, "cvar_share": CVAR_SHARE, **parts}
    elif protocol == "trained":
        mixer = mixer_for(encoding)
        protocol = _trained_protocol(structure_of(encoding), depth, mixer)
        if "mixer" in parts:
            warn_of_other_mixer(mixer, parts["mixer"], set(encoding.layout.priors))
    return protocol_from(protocol, parts)


def mixer_for(encoding: Encoding) -> str:
    """Name the mixer. Near values of an integer link more, and a group's choices all alike."""
    has_wide_group = any(group.levels > 2 for group in encoding.groups)
    if has_wide_group and encoding.form in ("one_hot", "implied"):
        return "biased"
    if encoding.flat and encoding.reduced:  # Near values are then no more alike than far ones.
        return "complete"
    carriers = encoding.layout.carriers
    wide = [carrier for carrier in carriers if max(carrier.dims) > WIDEST_GRADED_GROUP]
    all_are_groups = all(len(carrier.adds) > 1 for carrier in wide)
    return "complete" if wide and all_are_groups else "graded"


def structure_of(encoding: Encoding) -> Structure:
    """Say what the trained angles are chosen by. Forms that are one circuit get one answer."""
    groups, form = encoding.groups, encoding.form
    integers = [min(d, encoding.digits or d) for d in encoding.integer_levels.values()]
    wide_levels = [d for d in (*integers, *(group.levels for group in groups)) if d > 2]
    if form == "one_hot" and not any(group.exactly_one for group in groups):
        form = "implied"
    if form == "implied" and all(group.levels == 2 for group in groups):
        form = "binary"
    if form == "qudit" and not wide_levels:
        form = "binary"
    return Structure(_family_of(encoding), form, median_low(wide_levels or [2]))


def _family_of(encoding: Encoding) -> str:
    if not encoding.breakables:
        return "free"
    limits = [breakable for breakable in encoding.breakables if not breakable.is_choice]
    if not limits:
        return "clashes"
    if any(limit.is_equality and (limit.narrow or encoding.flat) for limit in limits):
        penalty = "flat" if encoding.flat else "squared"
        return f"{penalty}, reduced" if encoding.reduced else penalty
    if encoding.flat == "all":
        return "flat limits"
    penalty = "summed" if encoding.ancillas else "tabled"
    variables = "choices" if encoding.groups else "counts"
    return f"{penalty} limits on {variables}"


@lru_cache(maxsize=1024)
def _trained_protocol(structure: Structure, depth: int, mixer: str) -> Protocol:
    """Return what was learnt for the family, in the nearest form, levels and depth."""

    def distance(entry: dict[str, Any]) -> tuple[Any, ...]:
        return (
            entry["family"] != structure.family,
            entry["form"] != structure.form,
            entry["form"] != "binary",
            _ratio(entry["levels"], structure.levels),
            _ratio(entry["depth"], depth),
        )

    nearest = min(_entries(), key=distance)
    angles = zip(nearest["gammas"], nearest["betas"], strict=True)
    return replace(
        PROTOCOLS["robust"],
        mixer=mixer,
        penalty_scale=nearest["weight"],
        schedule="fixed",
        layers=tuple((gamma, beta, 0.0) for gamma, beta in angles),
    )


def _ratio(one: int, other: int) -> Fraction:
    return Fraction(max(one, other), min(one, other))


@cache
def _entries() -> list[dict[str, Any]]:
    return json.loads(FILE.read_text("utf-8"))
