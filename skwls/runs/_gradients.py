"""Reading the derivatives that come with results, and giving them columns in a table.

A user gives them as ``predict_gradient`` does, with the inputs on the last axis. Inside, the shape
is (n_runs, n_inputs, n_outputs), so that what rearranges the outputs of results serves them too.
"""

import re
import reprlib
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from skwls._messages import derivative_name
from skwls._typing import Array
from skwls.runs._labelled import Labelled, is_count
from skwls.runs._notes import caution
from skwls.runs._results import RUN, ResultTable, as_ids, pair_rows, trim


def is_pair(value: Any) -> bool:
    """Say whether an oracle has returned results and a gradient."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    # A list of two rows is the results of two points.
    return isinstance(value, tuple) or _n_axes(value[0]) != _n_axes(value[1])


def _n_axes(value: Any) -> int:
    return 1 + _n_axes(value[0]) if isinstance(value, list | tuple) and value else np.ndim(value)


def copied(gradient: Any) -> Any:
    """Return a copy of a gradient that can leave a worker, or raise if it holds no numbers."""
    if gradient is None or isinstance(gradient, pd.DataFrame | pd.Series):
        return gradient if gradient is None else gradient.copy()
    if isinstance(gradient, Mapping):
        return {key: copied(part) for key, part in gradient.items()}
    if isinstance(gradient, list | tuple) and gradient and all(map(_has_keys, gradient)):
        return pd.DataFrame(list(map(dict, gradient)))
    return _numbers(gradient)


def _has_keys(row: Any) -> bool:
    return isinstance(row, Mapping | pd.Series)


def _numbers(cells: Any) -> Array:
    try:
        if isinstance(cells, pd.Series):
            return cells.to_numpy(float, na_value=np.nan)
        if np.iscomplexobj(cells):
            raise TypeError("it is complex")
        return np.ma.filled(np.ma.array(cells, float, copy=True), np.nan)
    except Exception as error:  # Foreign array types refuse conversion in their own ways.
        raise ValueError(
            f"The gradient must hold real numbers, with NaN for an unknown one; got "
            f"{reprlib.repr(cells)} ({error})."
        ) from None


def read_gradient(
    gradient: Any, index: pd.Index, inputs: Sequence[str], outputs: Sequence[Any]
) -> Array | None:
    """Return derivatives with NaN where one is unknown, or None if all are.

    ``index`` labels the points. Any axis of length 1 may be left out. A table or a dict may name
    each derivative, as in "dy/dx", or else name inputs, or outputs.
    """
    if (gradient := copied(gradient)) is None:
        return None
    values = _read(gradient, index, list(inputs), list(outputs))
    return (
        np.where(is_known, values, np.nan).mT if (is_known := np.isfinite(values)).any() else None
    )


def _read(gradient: Any, index: pd.Index, inputs: list[str], outputs: list[Any]) -> Array:
    """Return the shape (n_runs, n_outputs, n_inputs)."""
    shape = len(index), len(outputs), len(inputs)
    if isinstance(gradient, pd.DataFrame):
        if shape[0] == 1 < shape[1] and set(gradient.index) <= set(outputs):
            gradient = dict(gradient.T.items())
        else:
            gradient = _in_order(gradient, index)
            gradient = gradient.to_numpy() if is_count(gradient.columns) else dict(gradient.items())
    if isinstance(gradient, pd.Series):
        is_named = any(isinstance(label, str) for label in gradient.index) and shape[0] == 1
        gradient = dict(gradient.items()) if is_named else gradient
    if not isinstance(gradient, dict):
        return _shaped(_numbers(gradient), shape)
    values, parts = np.full(shape, np.nan), {trim(key): part for key, part in gradient.items()}
    places = product(enumerate(outputs), enumerate(inputs))
    named = [(k, j, name) for (k, y), (j, x) in places if (name := derivative_name(y, x)) in parts]
    if named:
        _mention_unknown(parts.keys() - {name for _, _, name in named}, named[0][2])
        for k, j, name in named:
            values[:, k, j] = _part(name, parts[name], (shape[0], 1, 1)).ravel()
    elif parts.keys() <= set(inputs):
        for name, part in parts.items():
            values[..., [inputs.index(name)]] = _part(name, part, (*shape[:2], 1))
    elif parts.keys() <= set(outputs):
        for name, part in parts.items():
            if part is not None:
                values[:, [outputs.index(name)]] = _read(part, index, inputs, [name])
    else:
        raise ValueError(
            f"The gradient has the labels {list(parts)[:8]}. Label it by the inputs {inputs[:8]}, "
            f"by the outputs {outputs[:8]}, or as in {derivative_name(outputs[0], inputs[0])!r}."
        )
    return values


def _part(name: Any, cells: Any, shape: tuple[int, int, int]) -> Array:
    """Return the derivatives that a dict or a table has under one name."""
    values, (n, k, _) = _numbers(cells), shape
    if values.ndim and values.size != n * k:
        raise ValueError(
            f"The gradient has {values.size} value(s) under {name!r}, for {n} point(s) and {k} "
            "output(s). Give one for each. In cross-validation, pass a DataFrame or an array, "
            "since scikit-learn does not split a dict into folds."
        )
    return _shaped(values, shape)


def _mention_unknown(labels: set[Any], example: str) -> None:
    if unknown := sorted(str(label) for label in labels if re.fullmatch("d.+/d.+", str(label))):
        caution(
            f"The derivatives {unknown[:8]} are left out, since they do not name an output and an "
            f"input of this study, as {example!r} does. Check their spelling."
        )


def _in_order(table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Return the rows of a table in the order of the points, as results are paired with them."""
    if len(table) != len(index):
        return table
    ids = as_ids(index) if index.name == RUN else np.full(len(index), -1)
    own = table.get(RUN, table.index if table.index.name == RUN else None)
    rows = Labelled(np.arange(len(table))[:, None], (table.index, None))
    try:
        order = pair_rows(ResultTable(rows, None if own is None else as_ids(own)), index, ids)
    except ValueError:
        raise ValueError(
            "The rows of the gradient are labelled in another order than the points, or are other "
            "runs. Put them in the order of the points."
        ) from None
    return table.iloc[order.table.cells[:, 0]].drop(columns=RUN, errors="ignore")


def _shaped(values: Array, shape: tuple[int, int, int]) -> Array:
    if values.ndim == 0 and np.isnan(values):
        return np.full(shape, np.nan)
    if values.ndim == 0 and values == 1 and shape != (1, 1, 1):
        raise ValueError(
            "gradient= takes the derivatives themselves. If the oracle returns them, use "
            "ActiveSampler(oracle, gradient=True)."
        )
    if [size for size in values.shape if size != 1] != [size for size in shape if size != 1]:
        n, k, d = shape
        raise ValueError(
            f"The gradient has shape {values.shape}, and {(n, d) if k == 1 else shape} was "
            f"expected: a row per point{', then a row per output,' * (k > 1)} and a column per "
            "input. Give NaN for a derivative that is unknown, and for an input with categories."
        )
    return values.reshape(shape)


def gradient_columns(
    gradient: Array, inputs: Sequence[str], outputs: Sequence[Any]
) -> pd.DataFrame:
    """Return a column for each derivative that some run has."""
    k, j = np.nonzero(np.isfinite(gradient).any(axis=0).T)
    names = [
        derivative_name(outputs[a], inputs[b]) for a, b in zip(k.tolist(), j.tolist(), strict=True)
    ]
    return pd.DataFrame(gradient[:, j, k], columns=pd.Index(names, dtype=object))
