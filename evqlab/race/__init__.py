"""The race between designs. `__init__.pyi` lists what it offers, each loaded on first use."""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


class _Companion(ModuleType):
    """`evqlab.race` names both this package and its main function, so it acts as that function."""

    @property
    def __call__(self) -> Callable[..., Any]:
        return self.race

    @property
    def __signature__(self) -> Any:
        import inspect

        return inspect.signature(self.race)

    @property
    def __doc__(self) -> str | None:  # type: ignore[override]
        return self.race.__doc__


sys.modules[__name__].__class__ = _Companion
