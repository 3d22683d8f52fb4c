"""Released names whose code stands on the race. Old pickles look for them here too."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    Comparison: Any
    Outcome: Any
    compare_encodings: Any


def __getattr__(name: str) -> Any:
    if name not in ("Comparison", "Outcome", "compare_encodings"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return resolve_name(f"evqlab._compat.race:{name}")
