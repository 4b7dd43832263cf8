"""Checking a model, and finding its inputs and outputs by name."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skwls._regressor import SequentialWLSRegressor


def check_model(model: Any) -> None:
    """Raise unless ``model`` is a fitted regressor of this package, with no wrapper around it."""
    if isinstance(model, SequentialWLSRegressor):
        check_is_fitted(model, msg="The model is not fitted yet. Call fit, or tell it results.")
        return
    if isinstance(model, Pipeline):
        remedy = "Pass pipeline[-1]; its inputs are then the transformed columns, not yours."
    elif hasattr(model, "best_estimator_"):
        remedy = "Pass search.best_estimator_."
    elif hasattr(model, "regressor_"):
        remedy = "Pass its regressor_; the output is then the transformed target, not yours."
    else:
        remedy = "Pass the regressor itself, after fit."
    raise TypeError(f"Expected a SequentialWLSRegressor; got a {type(model).__name__}. {remedy}")


def output_names(model: SequentialWLSRegressor) -> list[str]:
    """Return the outputs' names, which follow the inputs' in the table of runs."""
    start = model.n_features_in_
    return list(model.sampler_.runs_.columns[start : start + len(np.atleast_2d(model.coef_))])


def position(key: Any, names: list[str], kind: str) -> int:
    """Return the position of the input or output (``kind``) given by its name or position."""
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < len(names):
        return int(key)
    raise ValueError(
        f"The model has no {kind} {key!r}. Give one of the names {listing(names)}, or a position "
        f"from 0 to {len(names) - 1}."
    )


def one_output(model: SequentialWLSRegressor, output: Any) -> tuple[int, str]:
    """Return the position and name of an output; None will do where there is no choice."""
    names = output_names(model)
    if output is None and len(names) > 1:
        raise ValueError(
            f"The model has {len(names)} outputs, {listing(names)}. Choose one with output=."
        )
    place = 0 if output is None else position(output, names, "output")
    return place, names[place]


def listing(names: list[str]) -> str:
    """Return names for a message, cut short where there are many."""
    return ", ".join(map(repr, names[:10])) + (", ..." if len(names) > 10 else "")
