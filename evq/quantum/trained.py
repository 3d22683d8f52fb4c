"""Parameter transfer: the "trained" angles, which scripts/train.py learnt once on busy fleets."""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from evq.problem.instance import Instance
from evq.quantum.fleet_terms import site_priors
from evq.quantum.mixers import ROUND_OFF, Mixer, site_matrices
from evq.quantum.protocols import PROTOCOLS, Protocol

__all__ = ["FILE", "SAFE_WEIGHT", "trained_protocol", "warn_of_other_mixer"]

FILE = Path(__file__).with_name("trained.json")
"""An entry for each design and depth. Its "chance" is the success probability, in training."""
SAFE_WEIGHT = 1.3
"""The learnt weights are below 1. On a tight fleet, they would let a broken constraint pay."""


def trained_protocol(
    instance: Instance, encoding: str, depth: int, parts: Mapping[str, Any]
) -> Protocol:
    """Return what was learnt for `encoding`, at the depth nearest to `depth`.

    Of several designs, it takes one with the penalty and mixer that `parts` ask for, and among
    those the one that did best in training.
    """
    entries = [entry for entry in _entries() if entry["encoding"] == encoding]

    def merit(entry: dict[str, Any]) -> tuple[float, ...]:
        wishes_met = [parts.get(name) == entry[name] for name in ("mixer", "penalty")]
        nearness = min(entry["depth"], depth) / max(entry["depth"], depth)
        return *wishes_met, nearness, entry["chance"]

    best = max(entries, key=merit)
    if "layers" not in parts and parts.get("mixer", best["mixer"]) != best["mixer"]:
        priors = set(site_priors(instance, encoding))
        warn_of_other_mixer(best["mixer"], parts["mixer"], priors)
    return replace(
        PROTOCOLS["robust"],
        mixer=best["mixer"],
        penalty=best["penalty"],
        penalty_scale=best["weight"] if _is_roomy(instance) else SAFE_WEIGHT,
        schedule="fixed",
        layers=tuple((g, b, 0.0) for g, b in zip(best["gammas"], best["betas"], strict=True)),
    )


def warn_of_other_mixer(learnt: str, mixer: Mixer, priors: Iterable[Sequence[float]]) -> None:
    """Warn unless `mixer` acts as the `learnt` one does, on sites that have these `priors`."""
    for prior in priors:
        d = len(prior)
        learnt_matrix = site_matrices([d], learnt, [prior])[0]
        difference = learnt_matrix - site_matrices([d], mixer, [prior])[0]
        # A multiple of the identity is only a global phase.
        if abs(difference - difference[0, 0] * np.eye(d)).max() > ROUND_OFF:
            warnings.warn(
                f'protocol="trained" has no angles for this mixer, and those of "{learnt}" may do '
                'far worse with it. Use protocol="robust", or learn angles with '
                'learn_layers(problems, depth, h.protocol("robust", depth, mixer=...)); '
                "see docs/protocols.md",
                stacklevel=1,  # From one place, Python shows it once however many runs there are.
            )
            return


def _is_roomy(instance: Instance) -> bool:
    """Say whether some vehicle has charge to spare, and energy costs much less than a lost trip."""
    largest_cost = max(1.0, instance.level_energy) * max(map(abs, instance.prices))
    has_spare = any(vehicle.required < vehicle.initial for vehicle in instance.vehicles)
    return has_spare and 1.5 * largest_cost <= instance.unserved_cost


@cache
def _entries() -> list[dict[str, Any]]:
    return json.loads(FILE.read_text("utf-8"))
