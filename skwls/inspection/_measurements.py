"""Reading the measurements of a calibration, and the conditions at which they were made."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skwls._regressor import SequentialWLSRegressor
from skwls._study.messages.warnings import report_range
from skwls._typing import Array
from skwls._validation import position
from skwls.bases import Basis
from skwls.runs._labelled import is_count, unpack
from skwls.runs._results import read_results


class Fixed(NamedTuple):
    """The inputs that are known, by position, with numbers for categories.

    Attributes
    ----------
    constant : dict of float
        Those with one value for all measurements.
    by_row : dict of ndarray
        Those with a value for each measured row.
    """

    constant: dict[int, float]
    by_row: dict[int, Array]


def read_fixed(basis: Basis, fixed: Any, n_rows: int) -> Fixed:
    """Check the argument ``fixed``, given the number of measured rows."""
    if isinstance(fixed, pd.Series | pd.DataFrame):
        fixed = dict(fixed.items())
    if not isinstance(fixed := {} if fixed is None else fixed, Mapping):
        raise TypeError(f"fixed must be a dict of inputs and their values; got {fixed!r:.80}.")
    names, coding, found = basis.input_names_, basis._coding, Fixed({}, {})
    points = np.full((max(n_rows, 1), len(names)), np.nan)
    for key, value in fixed.items():
        j, cells = position(key, names, "input"), np.array(value, object, ndmin=1)
        if np.ndim(value) and cells.shape != (n_rows,):
            raise ValueError(
                f"fixed has {cells.size} values for {names[j]!r}, and observed has {n_rows} "
                "row(s). Give a finite number for all rows, or a value for each."
            )
        cells = coding.codes(j, cells, names[j]) if j in coding.categories else cells
        points[:, j] = pd.to_numeric(cells, errors="coerce")
        if not np.isfinite(points[:, j]).all():
            raise ValueError(f"fixed has {value!r:.80} for {names[j]!r}. Give a finite number.")
        if np.ndim(value):
            found.by_row[j] = points[:, j]
        else:
            found.constant[j] = float(points[0, j])
    if not np.isnan(points).any():
        raise ValueError("Every input is fixed, so there is nothing to calibrate. Free one.")
    report_range(basis, points)
    return found


def by_output(model: SequentialWLSRegressor, value: Any, what: str) -> Array:
    """Return a column per output, with NaN for those that are not named."""
    names, cells = model.output_names_, unpack(value)
    if not (is_flat := cells.cells.ndim < 2) and cells.keyed:
        cells = cells.transposed()
    table = read_results(cells, 1 if is_flat else len(cells.cells), [], flat=True).table
    labels = cells.axes[-1] if cells.axes else None
    if is_flat and len(names) == 1 and is_count(labels):
        table, labels = table._replace(cells=table.cells.reshape(-1, 1)), None
    numbers = pd.DataFrame(table.cells).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if (~np.isfinite(numbers) & ~pd.isna(table.cells)).any():
        raise ValueError(f"{what} must hold numbers that are finite; got {value!r:.80}.")
    if cells.cells.ndim == 0 and what == "noise_std":
        return np.full((1, len(names)), numbers.item())
    if labels is None or (is_count(labels) and len(labels) == len(names) and not cells.keyed):
        if numbers.shape[1] != len(names):
            raise ValueError(
                f"{what} has {numbers.shape[1]} value(s), and the model has {len(names)} "
                "output(s). Give one for each, with NaN where none was measured, or use a dict."
            )
        return numbers
    whole = np.full((len(numbers), len(names)), np.nan)
    by_label = {name: k for k, name in enumerate(names)}
    outputs = model._study.outputs
    places = [by_label[key] if key in by_label else outputs.one(key, len(names)) for key in labels]
    whole[:, places] = numbers
    return whole
