"""From the bytes that a program wrote to a text, and from what a parser gives to a result."""

import codecs
from typing import Any

import numpy as np
import pandas as pd

from skwls._numbers import Reading
from skwls.runs._curves import at_times, times_of
from skwls.runs._labelled import DIMENSIONLESS, Labelled, is_time
from skwls.runs._notes import caution
from skwls.runs._returns import as_numbers

# A failed run's cause shows this many of its numbers.
_MOST_SHOWN = 10


def decoded(data: bytes) -> str:
    """Return a program's text, with the line ends of any system as newlines."""
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def with_derivatives(
    readings: list[Reading], k: int, d: int, is_bare: bool
) -> tuple[list[Reading], Any]:
    """Split a line into ``k`` results and their derivatives by ``d`` inputs; 0 is an unknown k.

    If a line ``is_bare`` of labels, its results come first even if derivatives are missing.
    """
    is_short = is_bare and k < len(readings) < k * (1 + d)
    k = k or max(len(readings) // (1 + d), 1)
    if len(readings) == k or is_short:
        caution(
            "The program printed too few numbers, so its results are taken without derivatives. On "
            "its last line, print the outputs, and then each output's derivative by each input."
        )
        return readings[:k], None
    if len(readings) != k * (1 + d):
        raise ValueError(
            f"its last line has {len(readings)} numbers, where {k} output(s) and their derivatives "
            f"by {d} input(s) make {k * (1 + d)}; print nan for a derivative that is unknown"
        )
    return readings[:k], np.reshape([reading.value for reading in readings[k:]], (k, d))


def without_units(parsed: Any, outputs: list[Any]) -> tuple[Any, list[str]]:
    """Return the plain numbers of readings, and each output's unit; other results have none."""
    if not isinstance(parsed, list | pd.Series) or not len(parsed):
        return parsed, []
    if not all(isinstance(reading, Reading) for reading in parsed):
        return parsed, []
    values, units = [r.value for r in parsed], [r.unit or DIMENSIONLESS for r in parsed]
    if isinstance(parsed, list):
        return values, units
    # All points of a curve have one unit, whatever their times.
    by_name = {
        None if is_time(label) else label: unit
        for label, unit in zip(parsed.index, units, strict=True)
    }
    return pd.Series(values, parsed.index), [
        by_name[None if is_time(name) else name] for name in outputs
    ]


def is_curve(result: Labelled) -> bool:
    """Say whether a run's result is labelled by times."""
    labels = result.axes[0] if result.cells.ndim == 1 else None
    return (
        labels is not None and not isinstance(labels, pd.RangeIndex) and any(map(is_time, labels))
    )


def at_outputs(parsed: Any, outputs: list[Any]) -> Any:
    """Return a curve at the outputs that are times, as a row; and any other result as it is."""
    times = [name for name in outputs if is_time(name)]
    if not times or not is_curve(result := as_numbers(parsed)) or result.units is not None:
        return parsed
    row = at_times(Labelled(result.cells[None], (None, result.axes[0])), times)
    return pd.DataFrame(row.cells, columns=row.axes[1])[pd.Index(outputs, dtype=object)]


def shown_result(result: Labelled) -> str:
    """Describe a result that has missing values."""
    values, labels = result.cells.ravel(), result.axes[-1] if result.axes else None
    if labels is not None and len(labels) == len(values):
        missing = times_of(labels[~np.isfinite(values)])
        if len(missing) and not isinstance(labels, pd.RangeIndex):
            return f"a curve that has no value at {missing[:_MOST_SHOWN].tolist()}"
    return f"the result {values[:_MOST_SHOWN].tolist()}"
