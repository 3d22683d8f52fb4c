"""Released names that evq itself no longer needs. `evq._moved` finds them here."""

from collections.abc import Mapping
from typing import Any

from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.protocols import Protocol, protocol_from

WITHOUT_FLEET: dict[str, dict[str, Any]] = {"robust": {"cvar_share": 0.03}}


def protocol_with(name: str, parts: Mapping[str, Any], is_fleet: bool = True) -> Protocol:
    """Do what `Hamiltonian.protocol` does."""
    defaults = {} if is_fleet else WITHOUT_FLEET.get(name, {})
    return protocol_from(name, {**defaults, **parts})


def driver_of(h: Hamiltonian, protocol: Protocol) -> Hamiltonian:
    """Return `h.reweighted(protocol)`."""
    return h.reweighted(protocol)


def energy_scale(h: Hamiltonian) -> float:
    """Return `h.energy_scale`."""
    return h.energy_scale
