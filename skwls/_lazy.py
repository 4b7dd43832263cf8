"""Importing a name only when it is first used, so that the command starts at once."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Pickles of earlier releases name these modules, which are gone; see `_io/format1.py`.
_FORMER_MODULES = (
    "_fit.rare _fit.rare.event _loop _loop.certificate _loop.forecasts _loop.project _loop.state"
    " _loop.stream _loop.surrogate _loop.tail _study.summary runs._ledger"
)


def export_lazily(package: str, homes: Mapping[str, Sequence[str]]) -> None:
    """Let a package import names, and its own modules, on first use. ``homes`` lists the names.

    Type checkers and editors go by the package's imports under ``TYPE_CHECKING``.
    """
    known = vars(sys.modules[package])
    home_of = {name: home for home, names in homes.items() for name in names}

    def find(name: str) -> Any:
        if name in home_of:
            return known.setdefault(name, getattr(import_module(home_of[name]), name))
        if name.isidentifier() and not name.startswith("__") and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    known.update(__getattr__=find, __dir__=lambda: sorted({*known, *home_of}))


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        # Tools that look through all modules ask for such names, and must not cause an import.
        if name[:1].isupper():
            classes = import_module("skwls._io.format1").PICKLED_CLASSES.get(self.__name__, {})
            if name in classes:
                return classes[name]
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def register_former_modules() -> None:
    """Let pickle find classes under the names of modules that are gone."""
    for name in _FORMER_MODULES.split():
        sys.modules[f"skwls.{name}"] = module = _FormerModule(f"skwls.{name}")
        module.__path__ = []
