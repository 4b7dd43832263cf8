"""The runs of a journal as a table, without a model."""

import os
from typing import Any

import numpy as np
import pandas as pd

from skwls._messages import listed_names
from skwls.runs import Entry, gradient_columns, reading

_NOTES = ("run", "status", "cause")


def journal_table(path: str | os.PathLike[str], wanted: list[Any]) -> pd.DataFrame:
    """Return every run that was handed out or told, if it has the ``wanted`` columns."""
    with reading(path) as tables:
        entries, (names, coding), outputs = tables.made, tables.layout, tables.outputs
        first_run = tables.revised.first_run
    width = next(
        (len(entry.y) for entry in entries if entry.y is not None), len(outputs.names or ())
    )
    X = np.reshape([e.x if e.performed is None else e.performed for e in entries], (-1, len(names)))
    y = np.reshape(
        [np.full(width, np.nan) if e.y is None else e.y for e in entries], (len(entries), width)
    )
    # The table's own columns keep their names; an input or output gives way.
    inputs, labels = (
        [f"{name}_" if name in _NOTES else name for name in own]
        for own in (names, outputs.labels(width)[:width])
    )
    # A journal of format 1 has no ids.
    ids = [row if entry.id is None else entry.id for row, entry in enumerate(entries)]
    notes = {
        "status": pd.Series([entry.status for entry in entries], dtype=object),
        "cause": pd.Series([entry.cause and str(entry.cause) for entry in entries], dtype=object),
    }
    parts = (
        pd.Series(ids, dtype=int, name="run"),
        coding.frame(X, inputs),
        pd.DataFrame(y, None, labels),
    )
    table = pd.concat([*parts, _derivatives(entries, names, labels), pd.DataFrame(notes)], axis=1)
    if missing := [name for name in wanted if name not in table]:
        raise ValueError(
            f"{os.fspath(path)}: the journal has no {listed_names(missing)}. Its inputs are "
            f"{listed_names(inputs)}, and its outputs {listed_names(labels)}."
        )
    table = table.sort_values("run", kind="stable", ignore_index=True)
    table.attrs["inputs"], table.attrs["outputs"] = inputs, labels
    table.attrs["first_runs"] = dict.fromkeys(inputs, first_run) | outputs.first_runs
    return table


def _derivatives(
    entries: list[Entry], inputs: list[str], outputs: list[Any]
) -> pd.DataFrame | None:
    if all(entry.gradient is None for entry in entries):
        return None
    unknown = np.full((len(inputs), len(outputs)), np.nan)
    gradient = np.array([unknown if e.gradient is None else e.gradient for e in entries])
    return gradient_columns(gradient, inputs, outputs)
