"""Turning the parts of a model into JSON and raw arrays, and back; see docs/formats.md."""

import importlib
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skwls import bases
from skwls._codec import PlainDecoder, PlainEncoder
from skwls._validation import chosen_params
from skwls.bases._laws import describe_law, is_law, law_from_description
from skwls.sampling import ActiveSampler
from skwls.sampling._goal.base import GOALS, Goal

_CLASSES: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        *(ActiveSampler, bases.PolynomialBasis, bases.HermiteBasis),
        *(bases.LegendreBasis, bases.HaarBasis, bases.WaveletBasis, bases.FourierBasis),
        *(bases.TensorBasis, bases.EmpiricalBasis, bases.CopulaBasis),
        *(bases.ConstrainedBasis, bases.Categorical, bases.Levels),
    )
} | GOALS
# Where the `features` of an EmpiricalBasis may come from. They are fitted again on loading.
_SKLEARN_MODULES = (
    "compose",
    "decomposition",
    "kernel_approximation",
    "pipeline",
    "preprocessing",
    "random_projection",
)


class Encoder(PlainEncoder):
    """Also encodes paths, tables, laws, transformers and the package's own classes."""

    def _object(self, value: Any, where: str) -> Any:
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, pd.DataFrame):
            # The index is not kept, so a square table whose rows are named is put in one order.
            if set(value.index) == set(value.columns) and value.index.dtype.kind == "O":
                value = value.loc[value.columns]
            return [
                "frame",
                self.encode(list(value.columns), where),
                self._array(value.to_numpy(float), where),
            ]
        if _CLASSES.get(type(value).__name__) is type(value):
            return ["object", type(value).__name__, self._members(_arguments(value), where)]
        reason = f"{getattr(value, '__name__', type(value).__name__)} is code from outside skwls"
        if is_law(value):
            try:
                return ["law", describe_law(value)]
            except TypeError as error:
                reason = str(error).rstrip(".")
        elif isinstance(value, BaseEstimator):
            module, name = (*type(value).__module__.split("."), "")[1], type(value).__name__
            if _sklearn_class(module, name) is type(value):
                return ["sklearn", module, name, self._members(chosen_params(value), where)]
        elif value is np.float64:
            return ["float64"]
        raise TypeError(
            f"{where} cannot be saved without pickle: {reason}. Nothing was written. Use "
            "joblib.dump for this model, or keep its runs in a journal."
        )


class Decoder(PlainDecoder):
    """Decodes what `Encoder` wrote. ``classes`` are those of an earlier format."""

    def __init__(self, read: Callable[[str], bytearray], classes: dict[str, Any]) -> None:
        super().__init__(read)
        self._classes = _CLASSES | classes

    def _object(self, data: Any) -> Any:
        """Return the value. Only the classes that are listed are ever built."""
        match data:
            case ["frame", columns, values]:
                return pd.DataFrame(self.decode(values), columns=self.decode(columns))
            case ["object", name, members]:
                return self._classes[name](**self._members(members))
            case ["law", description]:
                return law_from_description(description)
            # A pipeline's `memory` names a folder of pickles.
            case ["sklearn", module, name, members] if "memory" not in members:
                return _sklearn_class(module, name)(**self._members(members))
            case ["float64"]:
                return np.float64
        return super()._object(data)


def array_names(data: Any) -> Iterator[str]:
    """Yield the name of an array for each time that decoding would read it."""
    waiting = [data]
    while waiting:
        match waiting.pop():
            case ["array", str() as name, _, list()]:
                yield name
            case list() as items:
                waiting += items
            case dict() as members:
                waiting += members.values()


def _arguments(value: Any) -> dict[str, Any]:
    """Return the arguments from which one of our own classes is built again."""
    if isinstance(value, Goal):
        return value.arguments()
    params = value.get_params(deep=False) if isinstance(value, BaseEstimator) else vars(value)
    return (
        params | {"oracle": None, "executor": None} if isinstance(value, ActiveSampler) else params
    )


def _sklearn_class(module: str, name: str) -> Any:
    """Return a public scikit-learn transformer class, or None."""
    if module not in _SKLEARN_MODULES:
        return None
    found = getattr(importlib.import_module(f"sklearn.{module}"), name, None)
    return found if isinstance(found, type) and issubclass(found, BaseEstimator) else None
