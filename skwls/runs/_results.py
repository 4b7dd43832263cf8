"""The one reader of results, whether they are given, told or returned by an oracle.

`read_results` gives them a row per point and a column per output. `pair_rows` then puts the rows
in the order of the points, and `Outputs.arrange` the columns in that of the study.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skwls._exceptions import warn
from skwls._messages import Message, listed_names
from skwls._typing import Array
from skwls._validation import position
from skwls.runs._curves import on_common_times
from skwls.runs._labelled import Labelled, are_ids, is_count, is_time

RUN = "run"
# The columns of a table of runs that are neither inputs nor outputs.
NOTES = ("status", "source", "calls", "cause")
# No white space lies beyond the ideographic space, U+3000.
_BLANKS = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\ufeff\u200b"


class ResultTable(NamedTuple):
    """Results with two axes.

    Attributes
    ----------
    table : Labelled
        Its ``name`` is set if its one column's label is only the name of a Series.
    ids : ndarray or None
        The run that each row claims to be, or -1.
    """

    table: Labelled
    ids: Array | None

    def rows(self, order: Array) -> "ResultTable":
        """Return the rows in this order."""
        return ResultTable(
            self.table.taken(order, 0), None if self.ids is None else self.ids[order]
        )


def trim(label: Any) -> Any:
    """Return a label without the blanks and marks that files leave around text."""
    if not isinstance(label, str):
        return label.item() if isinstance(label, np.generic) else label
    # The second form is a byte-order mark that was decoded as Latin-1.
    return label.removeprefix("\xef\xbb\xbf").strip(_BLANKS)


def as_ids(cells: Any) -> Array:
    """Return run ids, with -1 for a cell that holds none."""
    numbers = pd.to_numeric(pd.Series(np.asarray(cells, object)), errors="coerce")
    ids = numbers.to_numpy(float, na_value=np.nan)
    return np.where((ids >= 0) & (ids < 2**53) & (ids == np.floor(ids)), ids, -1).astype(int)


def read_results(
    y: Labelled, n_points: int, inputs: list[str], *, flat: bool, rows: pd.Index | None = None
) -> ResultTable:
    """Orient results; the caller checks their number.

    ``flat`` ones may be the outputs of one point, and ``rows`` are the labels of the points.
    """
    if y.cells.ndim > 2:
        raise ValueError(f"The results have shape {y.cells.shape}. Give a row per point.")
    if y.cells.ndim == 2:
        by_key = y.keyed and _keys_are_rows(y, n_points)
        y = y.transposed() if y.keyed and not by_key else y._replace(name=None)
    else:
        y, by_key = _from_flat(y, n_points, inputs, flat, rows)
    index, columns = y.axes
    is_run = np.array([trim(label) == RUN for label in ([] if columns is None else columns)], bool)
    if is_run.sum() == 1 and len(is_run) > 1:
        ids = as_ids(y.cells[:, is_run][:, 0])
        return ResultTable(y.taken(np.flatnonzero(~is_run), 1), ids)
    if index is not None and (trim(index.name) == RUN or by_key):
        return ResultTable(y, as_ids(index))
    return ResultTable(y, None)


def _from_flat(
    y: Labelled, n_points: int, inputs: list[str], flat: bool, rows: pd.Index | None
) -> tuple[Labelled, bool]:
    """Return one row or one column, and whether a mapping's keys name its rows."""
    keys, units = y.axes[0] if y.axes else None, None if y.units is None else y.units.reshape(-1, 1)
    column = Labelled(y.cells.reshape(-1, 1), (keys, None), units)
    is_named = keys is not None and not are_ids(keys)
    if (is_named and y.keyed) or (y.cells.size > 1 and (flat or (is_named and n_points == 1))):
        # The row of a table keeps its label as its name.
        own = pd.Index([y.name]) if isinstance(y.name, Integral) else None
        return column._replace(axes=(keys, own)).transposed(), False
    name = y.name
    if name is None and keys is not None and len(keys) == 1 and not keys.equals(rows):
        name = keys[0]
    # Arithmetic on an input's column leaves that input's name on the result.
    if isinstance(name, str) and trim(name) not in (*inputs, RUN):
        column = column._replace(axes=(keys, pd.Index([name])), name=name)
    return column, y.keyed


def _keys_are_rows(y: Labelled, n_points: int) -> bool:
    """Say whether a mapping of sequences is by run, and not by output."""
    keys, inner = y.axes
    assert keys is not None
    if not are_ids(keys):
        return False
    if inner is not None and not is_count(inner):
        return not are_ids(inner) or y.cells.shape[1] != n_points
    if y.cells.shape == (n_points, n_points) and n_points > 1:
        raise ValueError(
            f"The keys of the results, {list(keys[:8])}, could be runs or outputs. Give a "
            "DataFrame with a row per run."
        )
    return len(keys) == n_points


def pair_rows(results: ResultTable, index: pd.Index | None, ids: Array) -> ResultTable:
    """Put results in the order of points with this ``index`` and these run ``ids``, or refuse."""
    theirs, labels = results.ids, results.table.axes[0]
    if theirs is not None and (theirs >= 0).any() and (ids >= 0).any():
        if np.array_equal(ids, theirs):
            return results
        if len(set(ids)) == len(ids) and set(ids) == set(theirs):
            return results.rows(pd.Index(theirs).get_indexer(ids))
        row = np.argmax(ids != theirs)
        raise ValueError(
            f"X and y hold different runs: row {row} is run {ids[row]} in X and run "
            f"{theirs[row]} in y. Join them on {RUN!r} first."
        )
    if labels is None or (index is not None and index.equals(labels)):
        return results
    # JSON turns the numbers of an index into text.
    if not are_ids(labels) and (as_ids(labels) >= 0).all() and (index is None or are_ids(index)):
        labels = pd.Index(as_ids(labels))
        if labels.equals(index):
            return results
    # Either side may have been sorted, or have an index that means nothing: no guess is safe.
    if index is not None and set(index) == set(labels):
        raise ValueError(
            "The indexes of X and y hold the same labels in a different order. Pass "
            "y.loc[X.index] to pair them by label, or y.to_numpy() to pair them by position."
        )
    if not is_count(labels) and set(labels) == set(ids) and not np.array_equal(labels, ids):
        raise ValueError(
            "The index of y holds the runs of X in a different order. Pass y.rename_axis('run') to "
            "pair them by run, or y.to_numpy() to pair them by position."
        )
    return results


@dataclass
class Outputs:
    """What a study knows of its outputs; each is None until some results have shown it.

    ``headed_y`` says that the one name is that of a Series given to ``fit``. Programs written for
    release 0.1.0 find such an output in the column "y" of a table, so it stays there. For each
    output that a revision added, ``first_runs`` has the id of the first run that measures it.

    `stored` lacks the other fields. With ``partial``, a curve that goes beyond the known times adds
    its own, and ``former`` then has the names as they were before. ``counted`` says that outputs
    without names had the labels 0, 1, 2 and so on, which may yet turn out to be times. While
    it ``is_open``, the next results may have other outputs, and ``before`` then has the names
    that the earlier ones go by. Results may lack the outputs that are ``optional``.
    """

    names: list[Any] | None = None
    units: list[str | None] | None = None
    headed_y: bool = False
    first_runs: dict[Any, int] = field(default_factory=dict)
    partial: bool = field(default=False, compare=False)
    former: tuple[list[Any], ...] = field(default=(), compare=False)
    counted: bool = field(default=False, compare=False)
    is_open: bool = field(default=False, compare=False)
    before: list[Any] | None = field(default=None, compare=False)
    optional: tuple[Any, ...] = field(default=(), compare=False)

    def stored(self) -> dict[str, Any]:
        """Return the form that files hold; see docs/formats.md."""
        names = {"names": self.names, "units": self.units, "headed_y": self.headed_y}
        return names | {"first_runs": list(self.first_runs.items())}

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        """Return the outputs of a `stored` form, which may lack any field."""
        first_runs = dict(stored.get("first_runs", ()))
        return cls(
            stored.get("names"), stored.get("units"), stored.get("headed_y", False), first_runs
        )

    def named_among(self, names: list[Any], width: int) -> list[Any]:
        """Return what each output is called in a new list. Those without labels come first."""
        own = self.labels(width) if self.names or width else []
        is_by_position = self.names is None and len(names) >= width and not set(own) & set(names)
        return names[:width] if is_by_position else own

    def changed_to(self, names: list[Any], before: list[Any], first_run: int) -> Self:
        """Return other outputs. Those that are not among the names ``before`` start at this run."""
        units = dict(zip(before, self.units or (), strict=False))
        since = dict.fromkeys(names, first_run) | dict.fromkeys(before, 0) | self.first_runs
        return type(self)(
            list(names),
            [units.get(name) for name in names] if units else None,
            first_runs={name: since[name] for name in names if since[name]},
            partial=self.partial,
        )

    def unmeasured(self, ids: Array) -> Array:
        """Return which outputs the runs with these ids were not asked for; it broadcasts."""
        return ids[:, None] < [self.first_runs.get(name, 0) for name in self.names or [None]]

    def widen(self, names: list[Any]) -> None:
        """Take names that include all those known."""
        if self.names and self.units:
            units = dict(zip(self.names, self.units, strict=True))
            curve = next((unit for name, unit in units.items() if is_time(name)), None)
            self.units = [units.get(name, curve) for name in names]
        self.former, self.names = (*self.former, *filter(None, [self.names])), names

    def widened(self, y: Array) -> Array:
        """Return results from before the last `widen`, with NaN for the outputs that came later."""
        if not self.names or not 0 < (width := y.shape[-1]) < len(self.names):
            return y
        old = next((names for names in self.former if len(names) == width), list(range(width)))
        places = pd.Index(self.names, dtype=object).get_indexer(pd.Index(old, dtype=object))
        if (places < 0).any():
            return y
        wide = np.full((*y.shape[:-1], len(self.names)), np.nan)
        wide[..., places] = y
        return wide

    def headings(self, width: int) -> list[Any]:
        """Return the column of each output in a table."""
        return ["y"] if self.headed_y else self.labels(width)

    def labels(self, width: int) -> list[Any]:
        """Return a name for each output."""
        return self.names or (["y"] if width <= 1 else [f"y{j}" for j in range(width)])

    def one(self, key: Any, width: int) -> int:
        """Return the position of an output; None will do where there is no choice."""
        names = self.labels(width)
        if key is None and len(names) > 1:
            raise ValueError(
                f"The model has {len(names)} outputs, {listed_names(names)}. Choose one with "
                "output=."
            )
        # Outputs also answer to the names that they would have without labels.
        if (
            isinstance(key, str)
            and key not in names
            and key in (plain := Outputs().labels(len(names)))
        ):
            return plain.index(key)
        return 0 if key is None else position(key, names, "output")

    def arrange(self, table: Labelled, width: int, inputs: list[str]) -> Labelled:
        """Return the columns of the outputs, in order; ``width`` is their number, or 0."""
        table = self._on_common_times(self._with_optional(table), width)
        if self.is_open and len(table.cells):
            self._take_other_outputs(table, width, inputs)
        index, columns = table.axes
        known, width = self.labels(width), len(self.names or ()) or width
        if index is not None and width > 1 and not are_ids(index) and set(index) == set(known):
            raise ValueError(f"The results have a row per output, {known[:8]}. Transpose them.")
        if columns is None or not width or (self.headed_y and list(columns) == ["y"]):
            return table
        given = _plain_labels(columns)
        if self.names is None and are_ids(columns) and set(given) == set(range(width)):
            known = list(range(width))
        places = {label: j for j, label in enumerate(given)}
        if missing := [name for name in known if name not in places]:
            if is_count(columns) or (self.names is None and len(missing) == width):
                if width > 1 and not is_count(columns):
                    warn(
                        "The earlier results had no labels, and are taken to be in the order of "
                        f"these: {given[:8]}. If they are not, start afresh."
                    )
                return table
            if table.name is not None and width == 1:
                text = (
                    "These results are named {new!r}, and the earlier ones {old!r}. They are taken "
                    "for the same output; if they are not, correct them with $TELL_REPLACE."
                )
                warn(Message("renamed_output", text, new=table.name, old=known[0]))
                return table
            raise lacks_outputs(missing, given, known)
        ignored = {*known, *inputs, *NOTES}
        if extra := [label for label in given if label not in ignored]:
            text = (
                "The results also have {extra}, which are no outputs of the study. Those values "
                "are left out. To model them too, use $REVISE_OUTPUTS."
            )
            warn(Message("further_outputs", text, extra=extra[:8]))
        return table.taken(np.array([places[name] for name in known]), 1)

    def _with_optional(self, table: Labelled) -> Labelled:
        """Return results with an empty column for each optional output that they lack."""
        if not (self.optional and self.names):
            return table
        columns, (n, width) = table.axes[1], table.cells.shape
        usual = [name for name in self.names if name not in self.optional]
        if columns is None or is_count(columns) or (table.name is not None and len(usual) == 1):
            if width == len(self.names) and n:
                raise ValueError(
                    f"These runs were asked for before {list(self.optional)[:8]} became outputs, "
                    "so it is not clear which column is which. Give the results with their names."
                )
            if width != len(usual) or table.name in self.optional:
                return table
            columns = pd.Index(usual, dtype=object)
        absent = [name for name in self.optional if name not in _plain_labels(columns)]
        units = None if table.units is None else np.c_[table.units, np.full((n, len(absent)), None)]
        axes = table.axes[0], pd.Index([*columns, *absent], dtype=object)
        return Labelled(np.c_[table.cells, np.full((n, len(absent)), np.nan)], axes, units)

    def _take_other_outputs(self, table: Labelled, width: int, inputs: list[str]) -> None:
        """Take the outputs of the first results after a revision, if they are clearly others."""
        columns, width = table.axes[1], len(self.names or ()) or width
        known, n_given = self.labels(width), table.cells.shape[1]
        if pd.isna(table.cells).all():
            return
        self.is_open = False
        if columns is None or is_count(columns):
            names = Outputs().labels(n_given) if self.names is None and n_given > width else known
        else:
            ignored = {*inputs, *NOTES} - set(known)
            names = [label for label in _plain_labels(columns) if label not in ignored]
        before = self.named_among(names, width)
        # The times of a curve may differ from run to run, and are no change.
        if not set(before) & set(names) or set(before) == set(names) or any(map(is_time, before)):
            return
        names = [name for name in dict.fromkeys(before + names) if name in names]
        if self.names is None and before != known:
            warn(f"The earlier results had no labels, and are taken to be those of {before[:8]}.")
        # The study sets the id from which new outputs are expected.
        self.__dict__.update(vars(replace(self.changed_to(names, before, 0), before=before)))

    def _on_common_times(self, table: Labelled, width: int) -> Labelled:
        """Return results that are curves at the study's times, and any others as they are."""
        columns, names = table.axes[1], self.names
        if columns is None or not len(table.cells) or list(columns) == names:
            return table
        own = [label for label in columns if is_time(label)]
        if names is None and width:
            is_count_too = self.partial and own == list(range(len(own))) and len(own) != width
            if not (self.counted or is_count_too) or set(own) == set(range(width)):
                return table
            names = list(range(width))
        known = [name for name in names or () if is_time(name)]
        # Labels that pandas has made up are no times, unless the study's times are the same.
        is_made_up = isinstance(columns, pd.RangeIndex) or len(columns) == len(names or ())
        if (
            is_made_up
            and is_count(columns)
            and not (self.partial and known == list(range(len(known))))
        ):
            return table
        is_plain = (
            not table.ragged and len(set(own)) == len(own) and (not names or set(own) == set(known))
        )
        if not own or is_plain or (names and len(known) < (1 if self.partial else 2)):
            return table
        with suppress(TypeError, ValueError):  # the caller names a cell that is no number
            table = table._replace(cells=table.cells.astype(float))
        if table.cells.dtype != float:
            return table
        table, times = on_common_times(table, known, partial=self.partial)
        if names and (len(times) > len(known) or self.names is None):
            start = names.index(known[0])
            self.names = names
            self.widen(
                [*names[:start], *times, *(name for name in names[start:] if not is_time(name))]
            )
        return table

    def adopt(self, table: Labelled, values: Array) -> None:
        """Take the names and the units of arranged results, unless they contradict those known."""
        # A table without rows says nothing but its names; one of failures may have any columns.
        if len(values) and not np.isfinite(values).any():
            return
        names, columns = self.names, table.axes[1]
        if names is None and columns is not None and not is_count(columns):
            given = _plain_labels(columns)
            is_usable = all(isinstance(label, str | Real) for label in given)
            is_default = given == list(range(len(given))) or given == self.labels(len(given))
            names = given if is_usable and (len(given) == 1 or not is_default) else None
        if names is None and columns is not None and not isinstance(columns, pd.RangeIndex):
            self.counted = list(columns) == list(range(len(columns)))
        if table.units is not None:
            units = list(self.units or [None] * values.shape[1])
            for k, name in enumerate(names or self.labels(len(units))):
                found = {units[k], *table.units[np.isfinite(values[:, k]), k]} - {None}
                if len(found) > 1:
                    raise ValueError(
                        f"The results for {name} come in different units, "
                        f"{sorted(map(str, found))}. Convert all to {units[k] or 'one unit'}."
                    )
                units[k] = found.pop() if found else None
            self.units = units
        self.names, self.headed_y = (
            names,
            self.headed_y and (columns is None or list(columns) != names),
        )


def lacks_outputs(missing: list[Any], given: list[Any], known: list[Any]) -> ValueError:
    """Return the error for results without some of a study's outputs."""
    text = (
        "The result lacks the outputs {missing}; it has {given}. Give the outputs {known} every "
        "time, or drop some with $REVISE_OUTPUTS."
    )
    facts = {"missing": missing[:8], "given": given[:8], "known": known[:8]}
    return ValueError(Message("lacks_outputs", text, **facts))


def other_width(n_outputs: int, expected: int) -> ValueError:
    """Return the error for results with another number of outputs than the study has."""
    text = (
        "These results have {n} outputs, but earlier ones had {expected}. Give the same outputs "
        "every time, or change them with $REVISE_OUTPUTS."
    )
    return ValueError(Message("other_width", text, n=n_outputs, expected=expected))


def _plain_labels(columns: pd.Index) -> list[Any]:
    labels = [
        " ".join(map(str, label)) if isinstance(label, tuple) else trim(label) for label in columns
    ]
    labels = [label if isinstance(label, str | Real) else str(label) for label in labels]
    if len(set(labels)) < len(labels):
        twice = pd.Index(labels)[pd.Index(labels).duplicated()][0]
        raise ValueError(f"The results have the column {twice!r} more than once. Rename one.")
    return labels
