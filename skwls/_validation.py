"""Checks of parameters and points, shared by the bases and the regressor."""

import inspect
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import check_array, check_X_y
from sklearn.utils.validation import validate_data

from skwls._exceptions import warn
from skwls._messages import Message, listed_names
from skwls._typing import Array, Seed

KEEP_PARTS = Message("keep_parts", "To keep the other outputs of such runs, set $PARTIAL.")


def check_integer(name: str, value: Any, least: int, *, optional: bool = False) -> None:
    """Raise unless ``value`` is an integer of at least ``least``, or None where that is allowed."""
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(
            f"{name} must be an integer >= {least}{' or None' if optional else ''}; got {value!r}."
        )


def check_fraction(name: str, value: Any, *, closed: bool = False) -> None:
    """Raise unless ``value`` lies in (0, 1), or in (0, 1] when ``closed``."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (0 < number < 1 or (closed and number == 1)):
        raise ValueError(
            f"{name} must be a number in (0, 1{']' if closed else ')'}; got {value!r}."
        )


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Raise unless ``value`` is one of ``choices``."""
    if not isinstance(value, str | bool | np.bool_) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def chosen_params(estimator: BaseEstimator) -> dict[str, Any]:
    """Return the parameters that are not defaults, which another release may not know."""
    signature = inspect.signature(type(estimator)).parameters
    defaults = {name: parameter.default for name, parameter in signature.items()}
    return {
        name: value
        for name, value in estimator.get_params(deep=False).items()
        if name != "memory"
        and not (type(value) is type(default := defaults.get(name)) and value == default)
    }


def as_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator that is independent of numpy's global state."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            "random_state must be a non-negative integer, a RandomState, a Generator or None; "
            f"got {random_state!r}."
        ) from None


def check_weights(sample_weight: Any, n_rows: int) -> Array:
    """Return one finite, non-negative weight per row; None stands for equal weights."""
    if sample_weight is None or isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, 1.0 if sample_weight is None else sample_weight)
    weights = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}; give one weight per row, shape ({n_rows},)."
        )
    if weights.min() < 0:
        raise ValueError(f"sample_weight holds {weights.min():g}; give weights that are >= 0.")
    with np.errstate(over="ignore"):
        if np.isinf(weights.sum()):
            raise ValueError("The sum of sample_weight overflows; divide it by a common factor.")
    return weights


def has_data(X: Any, **others: Any) -> bool:
    """Say whether a call brings data, and raise if it brings the other arguments without points."""
    for given in (name for name, value in others.items() if X is None and value is not None):
        raise ValueError(f"{given} was given without X. Pass the points too, or leave out {given}.")
    return X is not None


def check_rows(
    estimator: Any, X: Any, y: Any, sample_weight: Any, partial: bool
) -> tuple[Array, Array, Array]:
    """Return points, results with a column per output, and weights, all as finite floats.

    With ``partial``, a row may have NaN for some of its outputs.
    """
    for name, column in X.items() if isinstance(X, pd.DataFrame) else ():
        if (
            column.dtype.kind not in "biuf"
            and pd.to_numeric(column, errors="coerce").count() < column.count()
        ):
            raise ValueError(
                f"Column {name!r} of X holds text. Declare it as Categorical, or drop it."
            )
    is_indexed = isinstance(X, pd.DataFrame) and isinstance(sample_weight, pd.Series)
    if is_indexed and not X.index.equals(own := sample_weight.index) and set(X.index) == set(own):
        raise ValueError(
            "The indexes of X and sample_weight hold the same labels in a different order. Pass "
            "sample_weight.loc[X.index], or its to_numpy() to pair them by position."
        )
    gaps = np.zeros((), bool)
    is_table = type(y) is np.ndarray and y.ndim == 2 and y.dtype.kind == "f"
    if partial and is_table:
        gaps = ~np.isfinite(y) & np.isfinite(y).any(axis=1, keepdims=True)
        y = np.where(gaps, 0.0, y)
    elif is_table and (np.isnan(y).any(axis=1) & np.isfinite(y).any(axis=1)).any():
        raise ValueError(f"Input y contains NaN for some outputs of a run. {KEEP_PARTS}")
    X, y = check_X_y(X, y, multi_output=True, y_numeric=True, estimator=estimator)
    y = y.toarray() if hasattr(y, "toarray") else y
    if y.dtype.kind not in "biuf" or not np.isfinite(y).all():
        raise ValueError(
            "y must hold finite numbers. Drop the rows of failed runs, or pass them to tell."
        )
    y = (
        (np.where(gaps, np.nan, y) if gaps.any() else y)
        .astype(float, copy=False)
        .reshape(len(X), -1)
    )
    return X.astype(float, copy=False), y, check_weights(sample_weight, len(X))


def column_names(X: Any) -> list[str] | None:
    """Return the column names of a data frame, if they are all text."""
    columns = list(getattr(X, "columns", ()))
    return columns if columns and all(isinstance(c, str) for c in columns) else None


def select_columns(X: Any, names: Sequence[str]) -> Any:
    """Return the columns of a data frame in the order of ``names``; arrays pass unchanged."""
    columns = list(getattr(X, "columns", ()))
    # One text label is enough: reading such a frame by position could swap inputs unnoticed.
    if not any(isinstance(c, str) for c in columns) or columns == list(names):
        return X
    if missing := [name for name in names if name not in columns]:
        raise ValueError(
            f"X lacks the inputs {missing}; its columns are {columns}. Rename the columns, or "
            f"pass an array with columns in the order {list(names)}."
        )
    return X[list(names)]


def check_points(estimator: Any, X: Any, *, by_name: bool) -> Array:
    """Return the points given to a fitted estimator as a float array.

    With ``by_name`` the user declared the inputs' names, so that data frames are matched by name
    and arrays by position. Otherwise scikit-learn's rules on feature names apply.
    """
    n_inputs = estimator.n_features_in_
    # scikit-learn's validation would take longer than the prediction at one point.
    if (
        type(X) is np.ndarray
        and X.dtype == np.float64
        and X.shape[1:] == (n_inputs,)
        and len(X) > 0
        and (by_name or not hasattr(estimator, "feature_names_in_"))
        and np.isfinite(X.min())
        and np.isfinite(X.max())
    ):
        return X
    if not by_name:
        return validate_data(estimator, X, reset=False, dtype="numeric").astype(float, copy=False)
    names = list(estimator.feature_names_in_)
    X = check_array(select_columns(X, names), dtype=np.float64, input_name="X")
    if X.shape[1] != n_inputs:
        raise ValueError(
            f"X has {X.shape[1]} features, but {type(estimator).__name__} is expecting "
            f"{n_inputs} features as input: {names}."
        )
    return X


def refuse_wrapper(model: Any) -> TypeError:
    """Return the error for something other than the regressor, with the way to get at that."""
    if isinstance(model, Pipeline):
        remedy = "Pass pipeline[-1]; its inputs are then the transformed columns, not yours."
    elif hasattr(model, "best_estimator_"):
        remedy = "Pass search.best_estimator_."
    elif hasattr(model, "regressor_"):
        remedy = "Pass its regressor_; the output is then the transformed target, not yours."
    else:
        remedy = "Pass the regressor itself, after fit."
    return TypeError(f"Expected a SequentialWLSRegressor; got a {type(model).__name__}. {remedy}")


def position(key: Any, names: list[Any], kind: str) -> int:
    """Return the position of the input or output (``kind``) given by its name or position.

    Where names are numbers, a whole number is a position if it can be one.
    """
    if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < len(names):
        if key in names and names[int(key)] != key:
            warn(
                f"{kind}={key} is read as a position, whose label is {names[int(key)]}. For the "
                f"label {key}, write {float(key)}."
            )
        return int(key)
    if isinstance(key, str | Real) and not isinstance(key, bool) and key in names:
        return names.index(key)
    raise ValueError(
        f"The model has no {kind} {key!r}. Give one of the names {listed_names(names)}, or a "
        f"position from 0 to {len(names) - 1}."
    )
