"""Read points and results that may have been through a spreadsheet."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skwls._coding import Coding
from skwls._typing import Array
from skwls.runs._gradients import read_gradient
from skwls.runs._labelled import Labelled, is_count, unpack
from skwls.runs._results import (
    RUN,
    Outputs,
    ResultTable,
    as_ids,
    other_width,
    pair_rows,
    read_results,
    trim,
)

_PLAIN_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.I | re.A)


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
    outputs : Outputs
        What is known of the outputs, these results included.
    unpaired : ResultTable or None
        The results, if their rows have labels that the points had no ids to check.
    stray_labels : ndarray or None
        Whole numbers in the index of the results, which that of points with ids does not match.
    is_kept : ndarray or None
        For each row that the user gave, whether it is here. Wholly empty ones are not.
    gradient : ndarray of shape (n_rows, n_inputs, n_outputs), or None
    """

    points: Array
    results: Array
    ids: Array
    outputs: Outputs
    unpaired: ResultTable | None = None
    stray_labels: Array | None = None
    is_kept: Array | None = None
    gradient: Array | None = None

    def paired(self, ids: Array) -> Array:
        """Return a row of results per point, once the points are known to be these runs."""
        results = self.results.reshape(len(self.points), -1)
        if self.unpaired is None:
            return results
        numbered = self.unpaired.table._replace(cells=results, units=None)
        return pair_rows(self.unpaired._replace(table=numbered), None, ids).table.cells


def read_table(
    X: Any,
    y: Any,
    names: list[str] | None,
    n_inputs: int,
    known: Outputs | None = None,
    width: int = 0,
    coding: Coding | None = None,
    gradient: Any = None,
) -> Table:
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
    known : Outputs, optional
        What earlier results showed; it is left as it is.
    width : int, default=0
        Their number of outputs, if there are any.
    coding : Coding, optional
        The inputs' categories.
    gradient : optional
        The derivatives, in the order of the points; see `read_gradient`.

    Returns
    -------
    Table
        Without the rows that are wholly empty.
    """
    frame, single = _point_frame(X, names, n_inputs)
    inputs = _input_columns(frame, names, n_inputs)
    ids = run_ids(frame, RUN not in (names or ()))
    index = frame.index if isinstance(X, pd.DataFrame | pd.Series) and not single else None
    outputs, labels = replace(known or Outputs()), [str(label) for label in inputs.columns]
    found = _paired(y, len(frame), index, ids, labels, flat=single or len(frame) == 1)
    inputs, coding = inputs.copy(), coding or Coding()
    for j in coding.categories:
        inputs.isetitem(j, coding.codes(j, inputs.iloc[:, j], labels[j], missing_ok=True))
    points, results = _numbers(inputs, "X"), _arranged(found.table, outputs, width, labels)
    keep: Array = ~np.all(np.isnan(np.hstack([points, results])), axis=1)
    for row, column in np.argwhere(~np.isfinite(points) & keep[:, None])[:1]:
        value = points[row, column]
        raise ValueError(
            f"{_cell(inputs, 'X', row, column)} is {'empty' if np.isnan(value) else value}, in a "
            "row that is not empty. Fill in the value that was run, or remove the row."
        )
    results = np.where(np.isfinite(results), results, np.nan)[keep]
    is_open = (ids < 0).all() and (found.ids is not None or not is_count(found.table.axes[0]))
    unpaired = found.rows(np.flatnonzero(keep)) if is_open else None
    results = results[:, 0] if results.shape[1] == 1 else results
    theirs = found.table.axes[0]
    is_stray = not (
        is_open or found.ids is not None or is_count(theirs) or frame.index.equals(theirs)
    )
    stray = as_ids(theirs)[keep] if is_stray else None
    if gradient is not None and np.isfinite(results).any():
        shown = names or [f"x{j}" for j in range(n_inputs)]
        labels = outputs.labels(results.size // len(results))
        gradient = read_gradient(gradient, index_of(frame, shown), shown, labels)
    gradient = gradient[keep] if gradient is not None and np.isfinite(results).any() else None
    return Table(points[keep], results, ids[keep], outputs, unpaired, stray, keep, gradient)


def index_of(X: Any, inputs: list[str]) -> pd.Index:
    """Return the labels of some points: the ids of their runs if all have one, or their index."""
    if not isinstance(X, pd.DataFrame):
        return pd.RangeIndex(X.shape[0] if hasattr(X, "shape") else len(X))
    ids = run_ids(X, RUN not in inputs)
    return pd.Index(ids, name=RUN) if (ids >= 0).all() else X.index


def read_given(
    X: Any, y: Any, inputs: list[str], known: Outputs, width: int
) -> tuple[Any, Outputs]:
    """Return the results that go with given points, bare and in order, and what they show.

    Results without labels or marks pass unchanged, for scikit-learn to check.
    """
    if np.ma.is_masked(X):
        raise ValueError("X has masked values. Drop those rows, or fill them in.")
    is_bare = type(y) is np.ndarray and y.dtype.kind != "O" and y.dtype.names is None
    if y is None or is_bare or sparse.issparse(y):
        return y, known
    is_frame, outputs = isinstance(X, pd.DataFrame), replace(known)
    n_points = X.shape[0] if hasattr(X, "shape") else len(np.asarray(X))
    ids = run_ids(X, RUN not in inputs) if is_frame else np.full(n_points, -1)
    found = _paired(y, n_points, X.index if is_frame else None, ids, inputs, flat=False)
    is_by_run = found.ids is not None and getattr(found.table.axes[0], "name", None) != RUN
    if is_by_run and not is_frame and (np.diff(np.asarray(found.ids)) < 0).any():
        raise ValueError(
            "y has run ids that are out of order, and X has none to pair them with. Give X a 'run' "
            "column or index, or pass the results alone, in the order of X."
        )
    values = _arranged(found.table, outputs, width, inputs)
    if isinstance(y, pd.Series) and len(outputs.names or ()) == 1:
        outputs.headed_y = known.names is None or known.headed_y
    if len(missing := np.flatnonzero(~np.isfinite(values).any(axis=1))):
        raise ValueError(
            f"y contains NaN, infinity or a masked value in row {missing[0]}. Drop the rows of "
            "failed runs, or pass them to tell."
        )
    return values[:, 0] if values.shape[1] == 1 and not _has_columns(y) else values, outputs


def _has_columns(y: Any) -> bool:
    """Say whether one output came with an axis of its own, which its predictions then keep."""
    return not isinstance(y, Mapping) and unpack(y).cells.ndim == 2


def _paired(
    y: Any, n_points: int, index: pd.Index | None, ids: Array, inputs: list[str], *, flat: bool
) -> ResultTable:
    try:
        cells = unpack(y)
    except ValueError as error:
        raise ValueError(f"y cannot be read: {error}.") from None
    found = read_results(cells, n_points, inputs, flat=flat, rows=index)
    if (n_rows := len(found.table.cells)) != n_points:
        raise ValueError(
            f"X has {n_points} row(s) and y has {n_rows}. Give one result per point, "
            "with NaN for a failed run, and leave out the points that have not been run."
        )
    if not found.table.cells.shape[1]:
        raise ValueError("y has no column. Give at least one result per point.")
    return pair_rows(found, index, ids)


def _arranged(table: Labelled, outputs: Outputs, width: int, inputs: list[str]) -> Array:
    """Return the numbers of a table in the order of the outputs, which learn from it."""
    if table.cells.shape[1] > 1 or not pd.isna(table.cells).all():
        table = outputs.arrange(table, width, inputs)
    values = _numbers(pd.DataFrame(table.cells, *table.axes), "y")
    expected = len(outputs.names or ()) or width
    if expected not in (0, values.shape[1]) and np.isfinite(values).any():
        raise other_width(values.shape[1], expected)
    outputs.adopt(table, values)
    return values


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
    return data.set_axis([trim(label) for label in data.columns], axis=1)


def _from_mapping(data: Mapping[Any, Any]) -> pd.Series | pd.DataFrame:
    if all(np.ndim(value) == 0 for value in data.values()):
        return pd.Series(dict(data), dtype=object)
    return pd.DataFrame(dict(data))


def _has_labels(row: Any) -> bool:
    return isinstance(row, Mapping | pd.Series) or hasattr(row, "_asdict")


def _point_frame(X: Any, names: list[str] | None, n_inputs: int) -> tuple[pd.DataFrame, bool]:
    """Return the points with a row each, and whether they came as one flat point."""
    if isinstance(X, Mapping):
        X = _from_mapping(X)
    elif isinstance(X, list | tuple) and X and all(map(_has_labels, X)):
        X = pd.DataFrame(list(X))
    elif hasattr(X, "_asdict"):
        X = _from_mapping(X._asdict())
    elif getattr(getattr(X, "dtype", None), "names", None):
        X = pd.DataFrame(np.atleast_1d(X))
    frame = _as_frame(X, "X")
    if hasattr(X, "columns") and not isinstance(X, pd.Series):
        return frame, False
    n_axes = X.ndim if hasattr(X, "ndim") else np.array(X, dtype=object).ndim
    if n_axes == 2:
        return frame, False
    if not len(frame):
        return pd.DataFrame(np.empty((0, n_inputs))), False
    if n_inputs > 1 or n_axes == 0 or any(trim(label) in (names or ()) for label in frame.index):
        return _as_frame(frame.T.reset_index(drop=True), "X"), True
    return frame, False


def _input_columns(frame: pd.DataFrame, names: list[str] | None, n_inputs: int) -> pd.DataFrame:
    labels = list(frame.columns)
    if names is None:
        defaults = [f"x{i}" for i in range(n_inputs)]
        digits = [str(i) for i in range(n_inputs)]  # the header of a saved array
        names = next((c for c in (defaults, digits) if set(c) <= set(labels)), None)
    if names is None or labels == list(range(len(labels))):
        frame = frame.loc[:, [label != RUN for label in labels]]
        if frame.shape[1] != n_inputs:
            raise ValueError(
                f"X has {frame.shape[1]} value(s) per point, and the model has {n_inputs} "
                "input(s). Give a row per run and a column per input, in the order of the inputs."
            )
        return frame if names is None else frame.set_axis(names, axis=1)
    wanted = [trim(name) for name in names]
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
            if name in (trim(part).strip('"') for part in label.split(separator)):
                return f"The columns were not split: read the file with sep={separator!r}."
    if name in frame.index.names:
        return "It is in the index: call reset_index() first."
    if any(trim(cell) == name for cell in frame.head(10).to_numpy().flat if isinstance(cell, str)):
        return "The header is further down: read the file with skiprows= to pass the lines above."
    return f"Name the columns after the inputs, {wanted}."


def run_ids(frame: pd.DataFrame, use_column: bool = True) -> Array:
    """Return the ids in a table's column or index named "run", and -1 where there is none."""
    labels = [trim(label) for label in frame.columns]
    if use_column and labels.count(RUN) == 1:
        return as_ids(frame.iloc[:, labels.index(RUN)])
    return as_ids(frame.index) if trim(frame.index.name) == RUN else np.full(len(frame), -1)


def _numbers(frame: pd.DataFrame, what: str) -> Array:
    if all(kind == np.float64 for kind in set(frame.dtypes)):
        return frame.to_numpy(float, copy=True)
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
        text = trim(cell).replace("\N{MINUS SIGN}", "-") or "nan"
        return float(text) if _PLAIN_NUMBER.fullmatch(text) else None
    if isinstance(cell, numbers.Real | Decimal | np.bool_):
        return float(cell)
    return None


def _remedy(cell: Any, what: str) -> str:
    if isinstance(cell, str) and re.fullmatch(r"[-+\d.\s]*\d,\d[-+\d.,eE\s]*", trim(cell)):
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
