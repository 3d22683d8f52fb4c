"""Name a run by its content: frozen copies of its settings, and their digests."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from evq.errors import InputError, finite
from evq.quantum.mixers import FixedMixer, fixed_mixer
from evq.quantum.optimizers import DERIVATIVE_FREE, EVALUATION_CAPS, SECOND_ORDER, STEP_TAKERS
from evq.quantum.protocols import Protocol
from evq.values import FrozenDict, frozen_copy
from evqlab.study._user_code import UserCode, snapshot

_FrozenDict = FrozenDict
"""Pickled tasks know it by this name."""

_PAPER: dict[str, Any] = {
    "initial_state": "uniform",
    "penalty": None,
    "penalty_scale": 1.0,
    "schedule": "free",
    "scale_gamma": False,
    "objective": "mean",
    "cvar_share": 0.75,
    "optimizer": "powell",
    "optimizer_options": {},
    "restart": True,
    "count_final_shots": False,
    "mixer": "spin",
    "ramp_start": (1.2, 1.0, 0.1),
    "penalty_unit": "alpha",
    "layers": (),
}
RELEASED: dict[str, dict[str, Any]] = {
    "paper": _PAPER,
    "ramp": {
        **_PAPER,
        "initial_state": "extremal",
        "penalty": "rounded",
        "penalty_scale": 6.0,
        "schedule": "ramp",
        "scale_gamma": True,
        "objective": "cvar",
        "optimizer": "cobyla",
        "count_final_shots": True,
    },
    "annealing": {"penalty": "rounded", "penalty_scale": 4, "temperatures": (0.2, 0.05)},
}
"""What these names mean in a stored key. Never change a value. A new field of `Protocol` gets the
one that runs as before."""
_LATER_PARTS = {"layers": ()}
"""Keys of other protocols spell out every part, but for these values of the newer ones."""

_SCIPY_LIMITS = {
    **dict.fromkeys(("tnc", "slsqp"), 100),
    **dict.fromkeys(("nelder-mead", "bfgs", "cg", "newton-cg", *SECOND_ORDER), 400),
    **dict.fromkeys(("cobyla", "cobyqa", "trust-constr"), 1000),
    "l-bfgs-b": 15_000,
}
"""The fewest calls after which SciPy's default limits end each method."""


def changed_defaults(
    protocol: str, parts: Mapping[str, Any], stated: Iterable[str]
) -> dict[str, Any]:
    """Pick the parts of a run that neither its protocol's name nor its `stated` options tell."""
    record = vars(Protocol()) | RELEASED[protocol] if protocol in RELEASED else _LATER_PARTS
    implied = {*stated, "start"}
    return {k: v for k, v in parts.items() if k not in implied and v != record.get(k, ...)}


def limits_were_disobeyed(parts: Mapping[str, Any], budget: int | None, shots: int | None) -> bool:
    """Say whether the first release may have stored another result under the same inputs.

    It overwrote or restarted past a user's limits, let SciPy's own cut the budget short, and let
    Powell write into the directions of the next run.
    """
    method, options = parts["optimizer"], parts["optimizer_options"]
    if callable(method) or method == "spsa":  # No release could store these.
        return False
    limits = {
        name: finite(f"optimizer_options[{name!r}]", options[name])
        for name in ("maxfev", "maxfun", "maxiter")
        if options.get(name) not in (None, math.inf)
    }
    evaluations = limits.pop(EVALUATION_CAPS.get(method, ""), math.inf)
    ignored = set(limits) if method == "tnc" else set(limits) - {"maxiter"}
    if ignored or "direc" in options:
        return True
    if budget is None:
        return evaluations < math.inf
    per_call = 3 if shots and method not in DERIVATIVE_FREE else 1  # Differences cost evaluations.
    return (
        (evaluations < budget if method == "powell" else evaluations <= budget)
        or bool("maxiter" in limits and shots and parts["restart"])
        or budget > per_call * _SCIPY_LIMITS.get(method, math.inf)
    )


def step_was_ignored(parts: Mapping[str, Any]) -> bool:
    """Say whether a release may have stored this run without heeding its option `eps`."""
    has_step = parts["optimizer_options"].get("eps") is not None
    return has_step and parts["optimizer"] in STEP_TAKERS


def frozen_optimizer(optimizer: Any, options: Any) -> dict[str, Any]:
    """Return the parts that freeze a user's `optimizer` and its `options`; for a name, none."""
    if not callable(optimizer) or not isinstance(options, Mapping):
        return {}
    # The function must get an array as an array, so only the simplest options stand as they are.
    simple = (type(None), bool, int, float, str)
    options = {k: v if type(v) in simple else snapshot(v) for k, v in options.items()}
    return {"optimizer": snapshot(optimizer), "optimizer_options": FrozenDict(options)}


def frozen(value: Any, dims: list[int], name: str = "") -> Any:
    """Copy `value` so that it cannot change. A user's mixer becomes its matrices for `dims`."""
    if isinstance(value, Mapping):
        return FrozenDict({key: frozen(item, dims, key) for key, item in value.items()})
    if name == "mixer" and callable(value):
        return fixed_mixer(dims, value)
    return frozen_copy(value)


def as_json(options: Mapping[str, Any]) -> str:
    """Write `options` as they stand in a table's column."""
    return _dumps(options, separators=(",", ":"))


def key_text_of(content: Any) -> str:
    """Write `content` as the text that `digest` hashes."""
    return _dumps(content)


def digest(content: Any, length: int) -> str:
    """Return the first `length` hexadecimal digits of the SHA-256 of `key_text_of(content)`."""
    return hash_of(key_text_of(content), length)


def hash_of(text: str, length: int) -> str:
    """Return the first `length` hexadecimal digits of the SHA-256 of `text`."""
    return hashlib.sha256(text.encode()).hexdigest()[:length]


def digest_arrays(arrays: Iterable[np.ndarray]) -> str:
    """Name some arrays by their values."""
    content = hashlib.sha256()
    for array in arrays:
        content.update(np.ravel(array + array.dtype.type(0)).data)  # The sum turns −0.0 into 0.0.
    return content.hexdigest()[:16]


def _dumps(content: Any, separators: tuple[str, str] | None = None) -> str:
    try:
        return json.dumps(content, sort_keys=True, separators=separators, default=_name_of)
    except TypeError as error:
        raise InputError(f"options: a stored run takes plain values only: {error}") from None


def _name_of(value: Any) -> str:
    if isinstance(value, UserCode):
        return f"code:{value.name}:{value.digest}"
    if not isinstance(value, FixedMixer):
        raise TypeError(f"{value!r} cannot be stored")
    return f"matrices:{digest_arrays(value.matrices.values())}"
