"""Stand-ins for modules that a release had. A pickle names each class by its module, and would not load without."""

import importlib
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any


class _FormerModule(ModuleType):
    def __init__(self, name: str, homes: Mapping[str, str]) -> None:
        super().__init__(name, "The classes of this module have moved. It serves old pickles alone.")
        self._homes = homes

    def __getattr__(self, name: str) -> Any:
        if name not in self._homes:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(self._homes[name]), name)


def keep_former_modules(modules: Mapping[str, Mapping[str, str]]) -> None:
    """Let pickles find classes in modules that are gone. Nothing is imported until one asks.

    ``modules`` gives for each former module the present module of each of its classes.
    """
    for name, homes in modules.items():
        sys.modules[name] = _FormerModule(name, homes)
