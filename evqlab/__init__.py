"""The companions of `evq`. Each has one job, and stands on the core's public names.

    study      sweeps of many runs, their store, statistics and plots
    paper      the paper's setup, its claims and their evidence
    hardware   gates, qubit codes, noise and circuit exports
    mps        fleets too large for a state vector
    programs   LP and MPS files as Hamiltonians
    race       designs, machines, and the one comparison between them
    solver     the exact classical solver
    depot      a real depot's tables and its day
    cli        the `evq` command

`__init__.pyi` lists what it offers. Each name is loaded on first use.
"""

from importlib import import_module
from typing import Any

import lazy_loader

_COMPANIONS = ("study", "paper", "hardware", "mps", "programs", "solver", "depot")
_listed, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    """Find a companion whether or not something has imported it before."""
    return import_module(f"{__name__}.{name}") if name in _COMPANIONS else _listed(name)
