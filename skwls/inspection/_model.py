"""Checking a model, and finding its inputs and outputs by name."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skwls._regressor import SequentialWLSRegressor
from skwls._typing import Array
from skwls._validation import refuse_wrapper
from skwls.runs._results import NOTES


def check_model(model: Any) -> None:
    """Raise unless ``model`` is a fitted regressor of this package, with no wrapper around it."""
    if not isinstance(model, SequentialWLSRegressor):
        raise refuse_wrapper(model)
    check_is_fitted(model, msg="The model is not fitted yet. Call fit, or tell it results.")


def mean_and_variation(model: SequentialWLSRegressor) -> Array:
    """Return a centre and a spread for each output, by which to tell whether it varies at all.

    They are those of the linear expansion, which takes no sampling, unless other laws are assumed.
    """
    if not (inner := model._model).is_orthonormal:
        return np.array(inner.mean_and_std)
    coef = inner.linear.coef
    return np.array([coef[:, 0], np.hypot.reduce(coef[:, 1:], axis=1, initial=0.0)])


def output_names(model: SequentialWLSRegressor) -> list[Any]:
    """Return the outputs' names as the table of runs has them."""
    return [
        f"{name}_" if name in NOTES else name
        for name in model._study.outputs.headings(len(model.output_names_))
    ]


def one_output(model: SequentialWLSRegressor, output: Any) -> tuple[int, Any]:
    """Return the position and name of an output; None will do where there is no choice."""
    names = output_names(model)
    is_renamed = isinstance(output, str) and output in names
    place = names.index(output) if is_renamed else model._study.outputs.one(output, len(names))
    return place, names[place]


def curve_outputs(model: SequentialWLSRegressor, outputs: Any) -> list[int]:
    """Return the positions of some outputs; for None those labelled by numbers, or else all."""
    names = output_names(model)
    if outputs is None:
        numbered = [k for k, name in enumerate(names) if not isinstance(name, str)]
        return numbered or list(range(len(names)))
    keys = [outputs] if isinstance(outputs, str) or not isinstance(outputs, Iterable) else outputs
    return [one_output(model, key)[0] for key in keys]
