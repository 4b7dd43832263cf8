"""Turn whatever an oracle returns into a row of numbers per point."""

import reprlib
from typing import Any

import numpy as np
import pandas as pd

from skwls._typing import Array

_PER_POINT = "If the oracle takes one point at a time, pass vectorized=False."


def as_numbers(value: Any) -> Array:
    """Copy an oracle's result into a float array; missing values become NaN.

    Raises
    ------
    ValueError
        If the result is not made of real numbers.
    """
    try:
        return _convert(value)
    except Exception as error:  # foreign array types refuse conversion in their own ways
        shown = "None" if value is None else f"{reprlib.repr(value)} ({type(value).__name__})"
        raise ValueError(
            f"The oracle returned {shown}, where real numbers were expected: {error}. Return "
            "the same count of floats for every point, and NaN for a run that failed."
        ) from None


def _convert(value: Any) -> Array:
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, _convert(value.data))
    try:
        array = np.asarray(value)
    except ValueError:
        return _stack_rows([_convert(row) for row in value])
    if array.dtype.kind in "fiub":
        return array.astype(float)
    if array.dtype.kind == "c":
        raise TypeError("it is complex, so give its real and imaginary parts as two outputs")
    if array.dtype.kind in "US":
        raise TypeError("it holds text")
    if array.dtype.kind != "O":
        raise TypeError(f"it holds {array.dtype} values")
    if array.ndim == 0:
        return np.array(_convert_object(array.item()))
    return _stack_rows([_convert(row) for row in array])


def _convert_object(item: Any) -> float:
    if item is pd.NA:
        return np.nan
    if item is None:
        raise TypeError("None is not a number (is a return statement missing?)")
    if not hasattr(item, "__float__"):
        raise TypeError(f"a {type(item).__name__} is not a number")
    return float(item)


def _stack_rows(rows: list[Array]) -> Array:
    """Stack rows, letting one bare NaN stand for all the outputs of a failed point."""
    shapes = {row.shape for row in rows if not is_bare_failure(row)}
    if len(shapes) > 1:
        raise TypeError(f"its rows have different shapes, {sorted(shapes)}")
    shape = shapes.pop() if shapes else ()
    return np.array([np.broadcast_to(row, shape) for row in rows], dtype=float)


def is_bare_failure(values: Array) -> bool:
    """Tell whether a result is a lone NaN or infinity, which has no shape to check."""
    return values.ndim == 0 and not np.isfinite(values)


def as_rows(values: Array, n_points: int, vectorized: bool, n_outputs: int | None) -> Array:
    """Give a result the shape (n_points, n_outputs), or say why it cannot have it.

    Parameters
    ----------
    values : ndarray
        What one call returned.
    n_points : int
        How many points the call was given.
    vectorized : bool
        Whether they were given as a 2-D batch.
    n_outputs : int or None
        The number of outputs, if it is known.

    Returns
    -------
    ndarray of shape (n_points, n_outputs)
        If no point succeeded, the number of columns is left as it came.
    """
    shape = values.shape
    # A flat result for a one-row batch is what a per-point function gives by mistake, so it
    # counts as the outputs of that row only when their number is known to agree.
    flat = not vectorized or (n_points == 1 and values.size in (1, n_outputs))
    if values.size and flat and values.ndim <= 1:
        rows = values.reshape(1, -1)
    elif values.size and values.ndim in (1, 2) and shape[0] == n_points:
        rows = values.reshape(n_points, -1)
    elif vectorized:
        transposed = values.ndim == 2 and shape[1] == n_points
        raise ValueError(
            f"The oracle returned shape {shape} for a batch of {n_points} point(s); expected "
            f"({n_points},) or ({n_points}, n_outputs), a row per point. "
            + ("If it gives a row per output, transpose the result. " if transposed else "")
            + _PER_POINT
        )
    else:
        raise ValueError(
            f"The oracle returned shape {shape} for one point; expected a number or a flat, "
            "non-empty sequence of outputs. Flatten the result, for instance with numpy.ravel."
        )
    if n_outputs not in (None, rows.shape[1]) and np.isfinite(rows).all(axis=1).any():
        raise ValueError(
            f"The oracle returned {rows.shape[1]} output(s) per point (shape {shape}); expected "
            f"{n_outputs}, as in the earlier results. Return the same outputs for every point, "
            "and NaN for a run that failed." + (f" {_PER_POINT}" if vectorized else "")
        )
    return rows
