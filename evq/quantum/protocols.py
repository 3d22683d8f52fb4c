"""The parts of a QAOA protocol, and the named combinations of them."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import cloudpickle

from evq.errors import InputError, finite, one_of, positive, switch
from evq.quantum.angles import RAMP_START, RAMPS, checked_angles, ramp_numbers
from evq.quantum.fleet_terms import PENALTIES
from evq.quantum.mixers import INITIAL_STATES, Mixer, checked_mixer
from evq.quantum.objectives import TAIL_WEIGHTS
from evq.quantum.optimizers import Optimizer, checked_optimizer
from evq.values import FrozenDict, Value, frozen_copy

__all__ = ["PROTOCOLS", "PROTOCOL_NAMES", "Protocol", "protocol_from"]


@dataclass(frozen=True, eq=False)
class Protocol(Value):
    """Hold all that decides a run, besides its sizes and seed. The defaults are the paper's.

    Args:
        initial_state: "uniform", or "extremal" for the mixer's top eigenstate.
        penalty: The circuit's penalty, as in `encode`. None keeps that of the Hamiltonian.
        penalty_scale: The circuit's α, as a multiple of `penalty_unit`.
        schedule: How the angles are set: "free", "ramp", "midpoint", "interpolated" or "fixed".
        scale_gamma: Whether γ is measured in units of one over the energy scale.
        objective: The "mean" energy of the shots, "cvar" for that of the lowest of them, or
            "soft_cvar" for weights that fall exponentially with a shot's rank.
        cvar_share: The share of the shots that CVaR keeps, or in which the weights fall by e.
        optimizer: "spsa", "scan", a method of `scipy.optimize.minimize`, or a function from
            (objective, start) to a point; see `evq.quantum.optimizers.BudgetedObjective`.
        optimizer_options: Passed to the optimiser. Its limits hold for the whole search.
        restart: Whether an optimiser that stops early under noise goes on to spend the budget.
        count_final_shots: Whether the final shots come out of the budget too.
        mixer: "spin", "complete", "ring", "graded", "biased", or a function from d to a
            Hermitian matrix; see `qaoa_state`.
        ramp_start: The three numbers from which the search of a ramp begins.
        penalty_unit: The "alpha" of the Hamiltonian, or its largest single "cost".
        layers: For the "fixed" schedule, the γ, β1 and β2 of some layers. They are stretched to
            the run's depth, and no shot is spent on optimising.

    >>> Protocol(mixer="ring") == Protocol(mixer="ring") != Protocol()
    True
    """

    initial_state: str = "uniform"
    penalty: str | None = None
    penalty_scale: float = 1.0
    schedule: str = "free"
    scale_gamma: bool = False
    objective: str = "mean"
    cvar_share: float = 0.75
    optimizer: Optimizer = "powell"
    optimizer_options: Mapping[str, Any] = field(default_factory=dict)
    restart: bool = True
    count_final_shots: bool = False
    mixer: Mixer = "spin"
    ramp_start: tuple[float, ...] = RAMP_START
    penalty_unit: str = "alpha"
    layers: tuple[tuple[float, ...], ...] = ()

    def __post_init__(self) -> None:
        checked_mixer(self.mixer)
        one_of("initial_state", self.initial_state, INITIAL_STATES)
        if self.penalty is not None:
            one_of("penalty", self.penalty, PENALTIES)
        positive("penalty_scale", self.penalty_scale)
        one_of("penalty_unit", self.penalty_unit, ("alpha", "cost"))
        object.__setattr__(self, "ramp_start", ramp_numbers(self.ramp_start))
        one_of("schedule", self.schedule, ("free", *RAMPS, "interpolated", "fixed"))
        if self.schedule == "fixed" or not isinstance(self.layers, tuple) or self.layers:
            object.__setattr__(self, "layers", frozen_copy(checked_angles(self.layers, "layers")))
        one_of("objective", self.objective, ("mean", *TAIL_WEIGHTS))
        finite("cvar_share", positive("cvar_share", self.cvar_share), high=1)
        object.__setattr__(self, "optimizer", checked_optimizer(self.optimizer))
        if not isinstance(self.optimizer_options, Mapping):
            raise InputError(f"optimizer_options: must be a dict, got {self.optimizer_options!r}")
        # A user's own optimiser gets the very objects that were given for it.
        freeze = FrozenDict if callable(self.optimizer) else frozen_copy
        object.__setattr__(self, "optimizer_options", freeze(self.optimizer_options))
        for name in ("scale_gamma", "restart", "count_final_shots"):
            switch(name, getattr(self, name))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (cloudpickle.dumps(vars(self)),)  # pickle alone refuses a lambda.


def _unpacked(parts: bytes) -> Protocol:
    return Protocol(**pickle.loads(parts))


PROTOCOLS = {
    "paper": Protocol(),
    "ramp": Protocol(
        initial_state="extremal",
        penalty="rounded",
        penalty_scale=6.0,
        schedule="ramp",
        scale_gamma=True,
        objective="cvar",
        optimizer="cobyla",
        count_final_shots=True,
    ),
    "robust": Protocol(
        mixer="graded",
        initial_state="extremal",
        penalty="light",
        penalty_scale=1.55,
        penalty_unit="cost",
        schedule="midpoint",
        ramp_start=(2.2, 1.3, 0.0),
        scale_gamma=True,
        objective="soft_cvar",
        cvar_share=0.15,
        optimizer="scan",
        count_final_shots=True,
    ),
}

PROTOCOL_NAMES = (*PROTOCOLS, "trained")
"""The parts of "trained" depend on the encoding and the depth; see trained.py."""


def protocol_from(protocol: str | Protocol, parts: Mapping[str, Any]) -> Protocol:
    """Look a protocol up, and replace some of its parts.

    Args:
        protocol: A name, or a `Protocol`.
        parts: New values, by the names of the fields.

    Returns:
        The changed protocol.
    """
    for part in parts:
        one_of("run_qaoa keyword", part, [known.name for known in fields(Protocol)])
    if not isinstance(protocol, Protocol):
        if one_of("protocol", protocol, PROTOCOL_NAMES) not in PROTOCOLS:
            raise InputError(
                f'protocol: "{protocol}" has angles only for fleets, from evq.encode; use "robust"'
            )
        protocol = PROTOCOLS[protocol]
    return replace(protocol, **parts) if parts else protocol
