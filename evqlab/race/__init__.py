"""Which design finds the optimum in the fewest gates? See docs/race.md.

`__init__.pyi` lists what it offers. Each name is loaded on first use.
"""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


class _Companion(ModuleType):
    """`evqlab.race` names both this package and its main function, so the package is callable."""

    @property
    def __call__(self) -> Callable[..., Any]:
        return self.race

    @property
    def __signature__(self) -> Any:
        import inspect

        return inspect.signature(self.race)


sys.modules[__name__].__class__ = _Companion
