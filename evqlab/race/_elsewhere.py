"""Names that this package lists, and that live in other packages."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from evqlab.hardware.machine import HELIOS, HERON, IDEAL, TRANSMON_QUTRITS, TRAP, Machine

if TYPE_CHECKING:
    plot_ratios: Any

__all__ = ["HELIOS", "HERON", "IDEAL", "TRANSMON_QUTRITS", "TRAP", "Machine", "plot_ratios"]


def __getattr__(name: str) -> Any:
    if name != "plot_ratios":  # It loads Matplotlib, so it waits until it is asked for.
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return resolve_name("evqlab._compat.race:plot_ratios")
