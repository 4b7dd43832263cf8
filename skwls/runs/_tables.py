"""Read points and results that may have been through a spreadsheet."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from skwls._typing import Array

_RUN = "run"
_PLAIN_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_BLANKS = re.compile(r"^[\s\ufeff\u200b]+|[\s\ufeff\u200b]+$")


@dataclass(frozen=True)
class Table:
    """Runs as numbers.

    Attributes
    ----------
    points : ndarray of shape (n_rows, n_inputs)
        Finite, with the columns in the order of the inputs.
    results : ndarray of shape (n_rows,) or (n_rows, n_outputs)
        NaN where a run failed. A single output is always 1-D.
    ids : ndarray of shape (n_rows,)
        The run id that each row claims to have, or -1.
    output_names : list of str or None
        The labels of the results, if they have any.
    """

    points: Array
    results: Array
    ids: Array
    output_names: list[str] | None


def read_table(X: Any, y: Any, names: list[str] | None, n_inputs: int) -> Table:
    """Turn what the user tells into numbers, or say which cell is wrong.

    Parameters
    ----------
    X : DataFrame, mapping, Series or array-like
        The points, or one point. Labelled columns are found by name and others are ignored.
        Ids come from a column or an index named "run"; an unnamed index is not used, since
        reading a file makes one up.
    y : DataFrame, Series, array-like or float
        The results. An empty cell, None or an infinity is a failed run.
    names : list of str or None
        The names of the inputs, if they have any.
    n_inputs : int
        The number of inputs.

    Returns
    -------
    Table
        Without the rows that are wholly empty.
    """
    frame, single = _point_frame(X, names, n_inputs)
    inputs = _input_columns(frame, names, n_inputs)
    id_column = _RUN not in (names or ())
    ids = _run_ids(frame, id_column)
    outputs = _result_frame(y, single)
    if len(outputs) != len(frame):
        raise ValueError(
            f"X has {len(frame)} row(s) and y has {len(outputs)}. Give one result per point, "
            "with NaN for a failed run, and leave out the points that have not been run."
        )
    labelled = (pd.DataFrame, pd.Series)
    if isinstance(X, labelled) and isinstance(y, labelled) and not single:
        outputs = _pair_rows(frame, ids, outputs)
    if outputs.shape[1] > 1:
        outputs = outputs.loc[:, [label != _RUN for label in outputs.columns]]
    if not outputs.shape[1]:
        raise ValueError("y has no column. Give at least one result per point.")

    points, results = _numbers(inputs, "X"), _numbers(outputs, "y")
    keep: Array = ~np.all(np.isnan(np.hstack([points, results])), axis=1)
    for row, column in np.argwhere(~np.isfinite(points) & keep[:, None])[:1]:
        value = points[row, column]
        raise ValueError(
            f"{_cell(inputs, 'X', row, column)} is {'empty' if np.isnan(value) else value}, in a "
            "row that is not empty. Fill in the value that was run, or remove the row."
        )
    results = np.where(np.isfinite(results), results, np.nan)[keep]
    labels = list(outputs.columns)
    return Table(
        points[keep],
        results[:, 0] if len(labels) == 1 else results,
        ids[keep],
        labels if all(isinstance(label, str) for label in labels) else None,
    )


def _trim(label: Any) -> Any:
    if not isinstance(label, str):
        return label
    # The second form is a byte-order mark that was decoded as Latin-1.
    return _BLANKS.sub("", label.removeprefix("\xef\xbb\xbf"))


def _as_frame(data: Any, what: str) -> pd.DataFrame:
    """Wrap a 1-D or 2-D container, trimming its labels and leaving its cells as they are."""
    if isinstance(data, pd.Series):
        data = data.to_frame()
    elif hasattr(data, "columns") and not isinstance(data, pd.DataFrame):
        # Another library's table must not lose its names and be read by position.
        labels = getattr(data, "column_names", data.columns)
        data = pd.DataFrame({label: np.asarray(data[label]) for label in labels})
    elif not isinstance(data, pd.DataFrame):
        if isinstance(data, np.ma.MaskedArray):
            data = np.where(np.ma.getmaskarray(data), np.array(None), data.data)
        array = data if isinstance(data, np.ndarray) else np.array(data, dtype=object)
        if array.ndim > 2:
            raise ValueError(f"{what} has shape {array.shape}. Give a table with a row per run.")
        data = pd.DataFrame(np.atleast_1d(array))
    return data.set_axis([_trim(label) for label in data.columns], axis=1)


def _from_mapping(data: Mapping[Any, Any]) -> pd.Series | pd.DataFrame:
    if all(np.ndim(value) == 0 for value in data.values()):
        return pd.Series(dict(data), dtype=object)
    return pd.DataFrame(dict(data))


def _point_frame(X: Any, names: list[str] | None, n_inputs: int) -> tuple[pd.DataFrame, bool]:
    """Return the points with a row each, and whether they came as one flat point."""
    if isinstance(X, Mapping):
        X = _from_mapping(X)
    elif isinstance(X, list) and X and all(isinstance(row, Mapping) for row in X):
        X = pd.DataFrame(X)
    frame = _as_frame(X, "X")
    if hasattr(X, "columns") and not isinstance(X, pd.Series):
        return frame, False
    n_axes = X.ndim if hasattr(X, "ndim") else np.array(X, dtype=object).ndim
    if n_axes == 2:
        return frame, False
    if not len(frame):
        return pd.DataFrame(np.empty((0, n_inputs))), False
    if n_inputs > 1 or n_axes == 0 or any(_trim(label) in (names or ()) for label in frame.index):
        return _as_frame(frame.T.reset_index(drop=True), "X"), True
    return frame, False


def _input_columns(frame: pd.DataFrame, names: list[str] | None, n_inputs: int) -> pd.DataFrame:
    labels = list(frame.columns)
    if names is None:
        defaults = [f"x{i}" for i in range(n_inputs)]
        digits = [str(i) for i in range(n_inputs)]  # the header of a saved array
        names = next((c for c in (defaults, digits) if set(c) <= set(labels)), None)
    if names is None or labels == list(range(len(labels))):
        frame = frame.loc[:, [label != _RUN for label in labels]]
        if frame.shape[1] != n_inputs:
            raise ValueError(
                f"X has {frame.shape[1]} value(s) per point, and the model has {n_inputs} "
                "input(s). Give a row per run and a column per input, in the order of the inputs."
            )
        return frame if names is None else frame.set_axis(names, axis=1)
    wanted = [_trim(name) for name in names]
    if missing := [name for name in wanted if name not in labels]:
        raise ValueError(
            f"X has no column {missing[0]!r}; its columns are {labels}. "
            + _header_remedy(frame, missing[0], wanted)
        )
    for name in wanted:
        # pandas renames the second column of a name when it reads a file.
        if labels.count(name) > 1 or (f"{name}.1" in labels and f"{name}.1" not in wanted):
            raise ValueError(f"X has the column {name!r} more than once. Keep only the right one.")
    return frame.iloc[:, [labels.index(name) for name in wanted]]


def _header_remedy(frame: pd.DataFrame, name: str, wanted: list[str]) -> str:
    for label in map(str, frame.columns):
        # Not matched for the user: T and t are different quantities.
        if label.casefold() == name.casefold() and label not in wanted:
            return f"Case matters: rename {label!r} if it is that input."
        if label.startswith("sep="):
            return "The first line names the separator: read the file with skiprows=1."
        for separator in ";\t,|":
            if name in (_trim(part).strip('"') for part in label.split(separator)):
                return f"The columns were not split: read the file with sep={separator!r}."
    if name in frame.index.names:
        return "It is in the index: call reset_index() first."
    if any(_trim(cell) == name for cell in frame.head(10).to_numpy().flat if isinstance(cell, str)):
        return "The header is further down: read the file with skiprows= to pass the lines above."
    return f"Name the columns after the inputs, {wanted}."


def _result_frame(y: Any, single: bool) -> pd.DataFrame:
    if isinstance(y, Mapping):
        y = _from_mapping(y)
    frame = _as_frame(y, "y")
    if single and frame.shape[1] == 1 and len(frame) > 1 and np.ndim(y) == 1:
        return _as_frame(frame.T, "y")  # the outputs of the one point
    return frame


def _run_ids(frame: pd.DataFrame, use_column: bool = True) -> Array:
    labels = list(frame.columns)
    if use_column and labels.count(_RUN) == 1:
        cells = frame.iloc[:, labels.index(_RUN)]
    elif _trim(frame.index.name) == _RUN:
        cells = frame.index.to_series()
    else:
        return np.full(len(frame), -1)
    ids = pd.to_numeric(cells.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where((ids >= 0) & (ids < 2**53) & (ids == np.floor(ids)), ids, -1).astype(int)


def _pair_rows(frame: pd.DataFrame, ids: Array, outputs: pd.DataFrame) -> pd.DataFrame:
    """Put the results in the order of the points, if their labels say that they are not."""
    theirs = _run_ids(outputs)
    if (ids >= 0).any() and (theirs >= 0).any():
        if np.array_equal(ids, theirs):
            return outputs
        if len(set(ids)) == len(ids) and set(ids) == set(theirs):
            return outputs.iloc[pd.Index(theirs).get_indexer(ids)]
        row = np.argmax(ids != theirs)
        raise ValueError(
            f"X and y hold different runs: row {row} is run {ids[row]} in X and run "
            f"{theirs[row]} in y. Join them on {_RUN!r} first."
        )
    # Either side may have been sorted, or have an index that means nothing: no guess is safe.
    if not frame.index.equals(outputs.index) and set(frame.index) == set(outputs.index):
        raise ValueError(
            "The indexes of X and y hold the same labels in a different order. Pass "
            "y.loc[X.index] to pair them by label, or y.to_numpy() to pair them by position."
        )
    return outputs


def _numbers(frame: pd.DataFrame, what: str) -> Array:
    values = np.empty(frame.shape)
    for column, (_, cells) in enumerate(frame.items()):
        if cells.dtype.kind in "fiub":
            values[:, column] = cells.to_numpy(float, na_value=np.nan)
            continue
        for row, cell in enumerate(cells):
            if (number := _number(cell)) is None:
                where = _cell(frame, what, row, column)
                raise ValueError(f"{where} holds {cell!r}, not a number. {_remedy(cell, what)}")
            values[row, column] = number
    return values


def _number(cell: Any) -> float | None:
    if isinstance(cell, np.ndarray) and cell.size == 1:
        cell = cell.item()
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return np.nan
    if isinstance(cell, str):
        text = _trim(cell).replace("\N{MINUS SIGN}", "-") or "nan"
        return float(text) if _PLAIN_NUMBER.fullmatch(text) else None
    if isinstance(cell, numbers.Real | Decimal | np.bool_):
        return float(cell)
    return None


def _remedy(cell: Any, what: str) -> str:
    if isinstance(cell, str) and re.fullmatch(r"[-+\d.\s]*\d,\d[-+\d.,eE\s]*", _trim(cell)):
        return (
            "Read the file with decimal=',' if that is a decimal comma, or with thousands=',' "
            "if it groups digits."
        )
    if isinstance(cell, list | tuple | np.ndarray):
        return "Give every row the same number of values."
    if what == "y":
        return "Write a plain number such as 1.5e3, or leave the cell empty if the run failed."
    return "Write a plain number such as 1.5e3, or remove the row if it is not a run."


def _cell(frame: pd.DataFrame, what: str, row: int, column: int) -> str:
    label = frame.index[row]
    index = "" if str(label) == str(row) else f"; {frame.index.name or 'index'} {label}"
    return f"Column {frame.columns[column]!r} of {what}, row {row} (counting from 0{index}),"
