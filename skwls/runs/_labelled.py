"""Taking any container apart into its cells, and whatever labels or marks them."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skwls._typing import Array

DIMENSIONLESS = "dimensionless"
_PLAIN = (float, int, np.number, np.bool_)
# Curves on their own times share one table with a column for each time, of at most this size.
_MAX_RAGGED_CELLS = 50_000_000


class Labelled(NamedTuple):
    """The cells of a container. A masked cell is NaN.

    Attributes
    ----------
    cells : ndarray
        Of floats if all are plain numbers, and otherwise of objects.
    axes : tuple
        For each axis its labels as an Index, or None.
    units : ndarray or None
        The name of each cell's unit, or None for a cell without one.
    name : object
        That of a Series.
    keyed : bool
        Whether the first axis is the keys of a mapping, which may name rows or columns.
    ragged : bool
        Whether the rows are curves on their own times. A row is then NaN at the times that it does
        not have, and infinite where it has a time but no value.
    """

    cells: Array
    axes: tuple[pd.Index | None, ...]
    units: Array | None = None
    name: Any = None
    keyed: bool = False
    ragged: bool = False

    @property
    def is_bare_failure(self) -> bool:
        """Whether it is a lone NaN or infinity, which can stand for any number of outputs."""
        return self.cells.ndim == 0 and self.cells.dtype == float and not np.isfinite(self.cells)

    def transposed(self) -> "Labelled":
        """Return the same with its axes reversed."""
        return Labelled(self.cells.T, self.axes[::-1], None if self.units is None else self.units.T)

    def taken(self, places: Array, axis: int) -> "Labelled":
        """Return some of its rows, or columns."""
        axes = tuple(
            a[places] if a is not None and j == axis else a for j, a in enumerate(self.axes)
        )
        units = None if self.units is None else self.units.take(places, axis)
        return self._replace(cells=self.cells.take(places, axis), axes=axes, units=units)


def unpack(value: Any) -> Labelled:
    """Return a copy of the cells of a number, an array, a table, a mapping, or a nest of those."""
    if isinstance(value, pd.DataFrame):
        return _table(value)
    if isinstance(value, pd.Series):
        inner = _column(value)
        return inner._replace(axes=(value.index, *inner.axes[1:]), name=value.name, keyed=False)
    if (unit := _unit_of(value)) is not None:
        inner = unpack(value.magnitude if hasattr(value, "magnitude") else value.value)
        return inner._replace(units=np.full(inner.cells.shape, unit, object))
    if (fields := _fields(value)) is not None:
        keys = pd.Index(list(fields), dtype=object, tupleize_cols=False)
        return _stacked([unpack(part) for part in fields.values()], keys)._replace(keyed=True)
    if hasattr(value, "to_pandas") and hasattr(value, "dims") and 0 < value.ndim <= 2:
        return unpack(value.to_pandas())
    if isinstance(value, np.ma.MaskedArray):
        inner = unpack(np.asarray(value.data))
        inner.cells[np.ma.getmaskarray(value)] = np.nan
        return inner
    if isinstance(value, list | tuple) and not all(isinstance(v, _PLAIN) for v in value):
        parts = [unpack(part) for part in value]
        # The rows of a table keep their labels as their names.
        are_rows = all(isinstance(part.name, Integral) for part in parts)
        rows = pd.Index([part.name for part in parts]) if are_rows else None
        return _ragged(parts, rows) or _stacked(parts, rows)
    return _array(np.asarray(np.nan if value is pd.NA or value is pd.NaT else value))


def are_ids(labels: pd.Index) -> bool:
    """Say whether all labels are whole numbers, as those of runs are."""
    return labels.dtype.kind in "iu" or all(isinstance(label, Integral) for label in labels)


def is_count(labels: pd.Index | None) -> bool:
    """Say whether labels only count from 0, as pandas makes them up, or are absent."""
    return labels is None or (are_ids(labels) and np.array_equal(labels, np.arange(len(labels))))


def is_time(label: Any) -> bool:
    """Say whether a label is a number, and so a place on a curve."""
    return isinstance(label, Real) and not isinstance(label, bool) and abs(float(label)) < np.inf


def _unit_of(value: Any) -> str | None:
    """Return the unit of a quantity of pint, astropy or unyt, and None for anything else."""
    if not (hasattr(value, "magnitude") or hasattr(value, "value")) or hasattr(value, "columns"):
        return None
    unit = getattr(value, "units", getattr(value, "unit", None))
    if unit is None or isinstance(unit, str):
        return None
    return str(unit) or DIMENSIONLESS


def _fields(value: Any) -> Mapping[Any, Any] | None:
    """Return the parts of anything whose parts have names."""
    if isinstance(value, Mapping):
        return value
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return value._asdict()
    if names := getattr(getattr(value, "dtype", None), "names", None):
        return {name: value[name] for name in names}
    if hasattr(value, "columns"):
        return {name: value[name] for name in getattr(value, "column_names", value.columns)}
    is_columns = isinstance(value, list | tuple) and all(
        isinstance(part, pd.Series) and isinstance(part.name, str) and are_ids(part.index)
        for part in value
    )
    if is_columns and len(columns := {part.name: part for part in value}) == len(value) > 1:
        return columns
    return None


def _array(array: Array) -> Labelled:
    if array.dtype.kind in "fiub":
        return Labelled(array.astype(float), (None,) * array.ndim)
    if array.dtype.kind in "mM":
        array = array.astype(str)
    if array.dtype.kind != "O" or array.ndim == 0:
        return Labelled(array.astype(object), (None,) * array.ndim)
    return _stacked([unpack(part) for part in array])


def _column(column: pd.Series) -> Labelled:
    if hasattr(column.array, "quantity"):
        return unpack(column.array.quantity)
    if column.dtype.kind in "fiub":
        return _array(column.to_numpy(float, na_value=np.nan))
    return _array(column.to_numpy(object))


def _table(frame: pd.DataFrame) -> Labelled:
    if all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in set(frame.dtypes)):
        return Labelled(frame.to_numpy(float, copy=True), (frame.index, frame.columns))
    table = _stacked([_column(column) for _, column in frame.items()]).transposed()
    return table._replace(axes=(*table.axes[:-2], frame.index, frame.columns))


def _stacked(parts: Sequence[Labelled], keys: pd.Index | None = None) -> Labelled:
    """Stack parts along a new first axis, bringing their labels into one order."""
    parts = [part.transposed() if part.keyed and part.cells.ndim == 2 else part for part in parts]
    whole = [part for part in parts if not part.is_bare_failure]
    if len(shapes := {part.cells.shape for part in whole}) > 1:
        raise ValueError(
            f"its parts have different shapes, {sorted(shapes)}. Give every row the same number of "
            "values"
        )
    shape = shapes.pop() if shapes else ()
    axes = [
        next((part.axes[j] for part in whole if part.axes[j] is not None), None)
        for j in range(len(shape))
    ]
    parts = [part if part.is_bare_failure else _aligned(part, axes) for part in parts]
    is_plain = all(part.cells.dtype == float for part in parts)
    cells = np.empty((len(parts), *shape), float if is_plain else object)
    units = None if all(part.units is None for part in parts) else np.full(cells.shape, None)
    for i, part in enumerate(parts):
        cells[i] = part.cells[()]
        if units is not None and part.units is not None:
            units[i] = part.units[()]
    return Labelled(cells, (keys, *axes), units)


def _ragged(parts: Sequence[Labelled], keys: pd.Index | None) -> Labelled | None:
    """Stack curves whose times differ; return None for any other parts."""
    curves = {i: part for i, part in enumerate(parts) if not part.is_bare_failure}
    if any(
        p.cells.ndim != 1 or p.cells.dtype != float or p.units is not None for p in curves.values()
    ):
        return None
    axes = [part.axes[0] for part in curves.values()]
    if any(axis is None or isinstance(axis, pd.RangeIndex) for axis in axes):
        return None
    labels = [list(axis) for axis in axes if axis is not None]
    names = {frozenset(label for label in own if not is_time(label)) for own in labels}
    if len(names) != 1 or len(set(map(frozenset, labels))) == 1:
        return None
    every = dict.fromkeys(label for own in labels for label in own)
    if len(parts) * len(every) > _MAX_RAGGED_CELLS:
        raise ValueError(f"its curves have {len(every):,} different times. Give fewer runs at once")
    places, cells = (
        {label: j for j, label in enumerate(every)},
        np.full((len(parts), len(every)), np.nan),
    )
    for (i, part), own in zip(curves.items(), labels, strict=True):
        cells[i, [places[label] for label in own]] = np.where(
            np.isnan(part.cells), np.inf, part.cells
        )
    columns = pd.Index(list(every), dtype=object, tupleize_cols=False)
    return Labelled(cells, (keys, columns), ragged=True)


def _aligned(part: Labelled, axes: list[pd.Index | None]) -> Labelled:
    for j, (own, wanted) in enumerate(zip(part.axes, axes, strict=True)):
        if own is None or wanted is None or own.equals(wanted):
            continue
        if own.is_unique and set(own) == set(wanted):
            part = part.taken(own.get_indexer(wanted), j)
        else:
            raise ValueError(
                f"its parts have different labels, {list(wanted[:8])} and {list(own[:8])}. Give "
                "every part the same ones"
            )
    return part
