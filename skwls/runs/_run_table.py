"""The table of every run of a study."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skwls._coding import Coding
from skwls._rows import find_close_rows, first_occurrences, row_keys
from skwls._typing import Array
from skwls.runs._causes import Cause
from skwls.runs._gradients import gradient_columns
from skwls.runs._results import other_width

_STORED = {"id": "ids", "points": "X", "results": "y"} | {
    name: name
    for name in ("status", "source", "calls", "weight", "copy", "revision", "site", "cancelled")
}


class Status(IntEnum):
    """Where a run stands. Saved models hold these numbers."""

    PLANNED = 0  # chosen, but not yet handed to anyone
    PENDING = 1
    DONE = 2
    FAILED = 3
    DROPPED = 4  # cancelled, or planned and then overtaken by other data
    VOID = 5  # failed because the oracle as a whole was broken, so its point is not avoided


class Source(IntEnum):
    """Who chose a run's point. Saved models hold these numbers."""

    GIVEN = 0  # data passed to fit or partial_fit
    ASKED = 1
    TOLD = 2  # a result told at a point that was not asked for


@dataclass
class RunTable:
    """One row per run. Rows are never removed, so a row's number stands for its run.

    Attributes
    ----------
    X : ndarray of shape (n, d)
    y : ndarray of shape (n, k)
        NaN unless the run is done and has that output; k is 0 until the first result.
    status, source, calls, weight, cause : ndarray of shape (n,)
        ``calls`` counts the times that the oracle was given the point.
    ids : ndarray of shape (n,)
        What the user calls each run: its row, unless a journal knows it by another number.
    copy : ndarray of shape (n,)
        0, or the number of a replicate that was asked for or told. With the point it names the run.
    revision : ndarray of shape (n,)
        How often the result was corrected.
    site : ndarray of shape (n, d)
        Where the run was asked for, by which a journal knows it. ``X`` is where it was performed.
    cancelled : ndarray of shape (n,)
        Whether the run was handed out and then given up. Its result may still come.
    gradient : ndarray of shape (n, d, k)
        NaN where a derivative is unknown. The shape is (n, 0, 0) until some run has any.
    first_free : int
        The least id for a new run.
    handed_out : ndarray
        The rows that a journal has as pending, whichever process handed them out.
    stopped_by : Cause
        Why a run failed, if failures have stopped the study and no result has come since.
        Otherwise it is empty. A journal knows it, and a model file does not.
    """

    X: Array
    y: Array
    status: Array
    source: Array
    calls: Array
    weight: Array
    cause: Array
    ids: Array
    copy: Array
    revision: Array
    site: Array
    cancelled: Array
    gradient: Array
    first_free = 0
    handed_out = np.empty(0, int)
    stopped_by = Cause("")

    @classmethod
    def empty(cls, n_inputs: int, n_outputs: int = 0) -> Self:
        """Return a table without runs."""
        status, source, calls, ids, copy, revision = np.empty((6, 0), int)
        X, y = np.empty((0, n_inputs)), np.empty((0, n_outputs))
        weight, cause = np.empty(0), np.empty(0, object)
        history = copy, revision, X.copy(), np.empty(0, bool), np.empty((0, 0, 0))
        return cls(X, y, status, source, calls, weight, cause, ids, *history)

    def stored(self) -> dict[str, Any]:
        """Return the form that files hold; see docs/formats.md."""
        rows = np.flatnonzero(self.cause.astype(bool))
        causes = {str(row): str(self.cause[row]) for row in rows}
        stored = {name: vars(self)[field] for name, field in _STORED.items()} | {"causes": causes}
        return stored | ({"gradient": self.gradient} if self.gradient.size else {})

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        """Return a table with its own copy of a `stored` form."""
        cause = np.full(len(stored["id"]), None)
        for row, text in stored["causes"].items():
            cause[int(row)] = Cause.restore(text)
        stored = {"revision": np.zeros(len(cause), int), "site": stored["points"]} | stored
        # Formats 1 and 2 do not say which of the dropped runs had been handed out.
        stored = {"cancelled": np.equal(stored["status"], Status.DROPPED)} | stored
        columns = {field: np.array(stored[name]) for name, field in _STORED.items()}
        gradient = np.array(stored.get("gradient", np.empty((len(cause), 0, 0))))
        return cls(cause=cause, gradient=gradient, **columns)

    def only(self, rows: Array) -> Self:
        """Return a new table with a copy of some rows."""
        return type(self)(*(vars(self)[column.name][rows] for column in fields(self)))

    def __len__(self) -> int:
        return len(self.X)

    def where(self, *statuses: Status) -> Array:
        """Return the rows that have one of these statuses."""
        return np.flatnonzero(np.any([self.status == int(s) for s in statuses], axis=0))

    def count(self, *statuses: Status) -> int:
        """Return how many runs have one of these statuses."""
        return sum(int(np.count_nonzero(self.status == int(s))) for s in statuses)

    @property
    def done(self) -> Array:
        """The rows that have a result."""
        return self.where(Status.DONE)

    @property
    def open(self) -> Array:
        """The rows whose results are still to come."""
        return self.where(Status.PLANNED, Status.PENDING)

    @property
    def kept(self) -> Array:
        """The rows that have a result, or are expected to."""
        return self.where(Status.PLANNED, Status.PENDING, Status.DONE)

    def results_of(self, rows: Array) -> Array:
        """Return these rows of ``y``; the first ones need no copy, which may be large."""
        return self.y[: len(rows)] if np.array_equal(rows, np.arange(len(rows))) else self.y[rows]

    def awaited(self) -> Array:
        """Return the rows that await a result, here or by the journal."""
        return np.union1d(
            self.where(Status.PENDING), np.intersect1d(self.handed_out, self.where(Status.PLANNED))
        )

    def shown(self) -> Array:
        """Return the rows that were handed out or brought in."""
        return self.where(Status.PENDING, Status.DONE, Status.FAILED, Status.VOID)

    def own_failures(self) -> Array:
        """Return the rows that failed on their own account, and not with their batch."""
        failed = self.where(Status.FAILED)
        return failed[[cause.kind != "batch_failed" for cause in self.cause[failed]]]

    @property
    def n_evals(self) -> int:
        """The oracle calls made, the paper's C_m."""
        return int(self.calls.sum())

    def append(
        self, X: Array, source: Source, weight: Array | None = None, copy: Array | int = 0
    ) -> Array:
        """Add planned runs, and return their rows."""
        n = len(X)
        added = (
            X,
            np.full((n, self.y.shape[1]), np.nan),
            np.full(n, int(Status.PLANNED)),
            np.full(n, int(source)),
            np.zeros(n, int),
            np.ones(n) if weight is None else weight,
            np.full(n, None),
            max(self.ids.max(initial=-1) + 1, self.first_free) + np.arange(n),
            np.broadcast_to(copy, n),
            np.zeros(n, int),
            X,
            np.zeros(n, bool),
            np.full((n, *self.gradient.shape[1:]), np.nan),
        )
        # One update, so that an interrupt cannot leave columns of different lengths.
        columns = zip(fields(self), added, strict=True)
        vars(self).update({f.name: np.concatenate([vars(self)[f.name], a]) for f, a in columns})
        return np.arange(len(self) - n, len(self))

    def next_copies(self, X: Array) -> Array:
        """Return the ``copy`` of new runs at these points, each after those that are there."""
        keys = np.r_[row_keys(self.site), row_keys(X)]
        last = pd.Series(np.r_[self.copy, np.full(len(X), -1)]).groupby(keys).transform("max")
        earlier = pd.Series(keys[len(self) :]).groupby(keys[len(self) :]).cumcount()
        return last.to_numpy(int)[len(self) :] + 1 + earlier.to_numpy(int)

    @property
    def keys(self) -> Array:
        """The hashes by which a journal's steps name the runs."""
        return run_keys(self.site, self.copy)

    def find(self, X: Array, copy: Array | int = 0) -> Array:
        """Return the first row of this copy at each point, but for its last digits, or -1."""
        sites = np.column_stack([X, np.broadcast_to(copy, len(X))])
        found = find_close_rows(sites, np.column_stack([self.site, self.copy]))
        if (found < 0).any() and self.is_moved.any():
            performed = find_close_rows(sites, np.column_stack([self.X, self.copy]))
            found = np.where(found < 0, performed, found)
        return found

    @property
    def is_moved(self) -> Array:
        """Whether each run was performed elsewhere than it was asked for."""
        return np.any(self.site != self.X, axis=1)

    def renumber(self, rows: Array, ids: Array, reserved: Array) -> None:
        """Give rows these ids; the earlier claim wins, and a row in the way gets a new id.

        Runs that nobody has seen yet, and those still to come, keep clear of the ``reserved`` ids.
        """
        self.first_free = int(reserved.max(initial=-1)) + 1
        clashes = (self.status == Status.PLANNED) & np.isin(self.ids, reserved)
        if (self.ids[rows] == ids).all() and not clashes.any():
            return
        others = np.flatnonzero(~clashes)
        new, taken = np.full(len(self), -1), set()
        for row, wanted in np.column_stack([np.r_[rows, others], np.r_[ids, self.ids[others]]]):
            if new[row] < 0 and wanted not in taken:
                new[row] = wanted
                taken.add(wanted)
        new[new < 0] = max(new.max() + 1, self.first_free) + np.arange(np.count_nonzero(new < 0))
        self.ids = new

    def n_unknown(self, X: Array, copy: Array | int = 0) -> int:
        """Return how many runs `plan` would add for these points."""
        return len(np.unique(run_keys(X, copy)[self.find(X, copy) < 0]))

    def plan(self, X: Array, copy: Array | int = 0) -> Array:
        """Return the row of each point, planning one only where there is none yet."""
        new = np.flatnonzero(self.find(X, copy) < 0)
        new = new[first_occurrences(run_keys(X, copy)[new])]
        self.append(X[new], Source.ASKED, copy=np.broadcast_to(copy, len(X))[new])
        rows = self.find(X, copy)
        self.status[rows[self.status[rows] == Status.DROPPED]] = Status.PLANNED
        return rows

    def check_width(self, n_outputs: int) -> None:
        """Raise unless results with this many outputs fit in."""
        if self.y.shape[1] not in (0, n_outputs):
            raise other_width(n_outputs, self.y.shape[1])

    def finish(
        self, rows: Array | int, y: Array, calls: Array | int, gradient: Array | None = None
    ) -> None:
        """Record results, whose last axis runs over the outputs, and any derivatives."""
        self.check_width(y.shape[-1])
        if self.y.shape[1] == 0:
            self.y = np.full((len(self), y.shape[-1]), np.nan)
        self.gradient[rows] = np.nan
        self.add_gradient(rows, gradient)
        self.y[rows], self.calls[rows], self.cause[rows] = y, calls, None
        self.status[rows], self.stopped_by = Status.DONE, Cause("")

    def add_gradient(self, rows: Array | int, gradient: Array | None) -> None:
        """Record the derivatives that are not NaN, in the place of any that the runs had."""
        if gradient is None or not (is_known := np.isfinite(gradient)).any():
            return
        if not self.gradient.size:
            self.gradient = np.full((*self.X.shape, self.y.shape[1]), np.nan)
        self.gradient[rows] = np.where(is_known, gradient, self.gradient[rows])

    def gradient_of(self, rows: Array | int) -> Array | None:
        """Return a copy of the derivatives of some runs, or None if they have none."""
        return self.gradient[rows].copy() if np.isfinite(self.gradient[rows]).any() else None

    def rearrange_outputs(self, change: Callable[[Array], Array]) -> None:
        """Apply a function of the last axis to the results and to their derivatives."""
        gradient = change(self.gradient) if self.gradient.size else self.gradient
        vars(self).update(y=change(self.y), gradient=gradient)

    def fail(self, row: int, cause: Cause | None, calls: int) -> None:
        """Record a failure."""
        self.calls[row], self.cause[row], self.status[row] = calls, cause, Status.FAILED
        self.y[row] = self.gradient[row] = np.nan

    def to_frame(
        self, input_names: list[str], output_names: list[Any], coding: Coding
    ) -> pd.DataFrame:
        """Return the runs that were handed out or brought in."""
        rows = self.shown()
        rows = rows[np.argsort(self.ids[rows])]
        index = pd.Index(self.ids[rows], name="run")
        statuses = np.array(["failed" if s == Status.VOID else s.name.lower() for s in Status])
        notes = {
            "status": statuses[self.status[rows]],
            "source": np.array([s.name.lower() for s in Source])[self.source[rows]],
            "calls": self.calls[rows],
            "cause": np.array([cause and str(cause) for cause in self.cause[rows]], object),
        }
        # The table's own columns keep their names; an input or output gives way.
        inputs, outputs = (
            [f"{name}_" if name in notes else name for name in names]
            for names in (input_names, output_names)
        )
        results = pd.DataFrame(self.y[rows], index, outputs[: self.y.shape[1]])
        parts = [coding.frame(self.X[rows], inputs, index), results]
        if self.gradient.size:
            slopes = gradient_columns(self.gradient[rows], input_names, output_names)
            parts.append(slopes.set_axis(index))
        return pd.concat([*parts, pd.DataFrame(notes, index)], axis=1)


def run_keys(X: Array, copy: Array | int) -> Array:
    """Return a hash of each run's point and copy; journals store these."""
    return row_keys(X) + np.asarray(copy, np.uint64)


class GivenRows(NamedTuple):
    """Data for a fit, a row per run. ``gradient`` is None or as in `RunTable`."""

    X: Array
    y: Array
    weight: Array
    gradient: Array | None = None

    def only(self, rows: Array) -> "GivenRows":
        """Return some of the rows."""
        gradient = None if self.gradient is None else self.gradient[rows]
        return GivenRows(self.X[rows], self.y[rows], self.weight[rows], gradient)

    def joined(self, other: "GivenRows") -> "GivenRows":
        """Return these rows, and then the others."""
        both, gradient = (self, other), None
        if any(part.gradient is not None for part in both):
            unknown = [np.full((*part.X.shape, part.y.shape[1]), np.nan) for part in both]
            pairs = zip(both, unknown, strict=True)
            gradient = np.vstack([nan if p.gradient is None else p.gradient for p, nan in pairs])
        X, y, weight = (np.concatenate(pair) for pair in zip(self[:3], other[:3], strict=True))
        return GivenRows(X, y, weight, gradient)

    def merged(self) -> "GivenRows":
        """Drop rows of zero weight, merge equal rows, and sort the rest.

        The result is the same for any order of the rows, and for a weight of 2 as for a repeated
        row.
        """
        X, order = self.X, np.flatnonzero(self.weight > 0)
        order = order[np.argsort(X[order, 0])]
        if (np.diff(X[order, 0]) > 0).all():
            return self.only(order)
        rows = np.hstack([X[order], self.y[order]])
        if self.gradient is not None:
            slopes = np.nan_to_num(self.gradient[order], nan=np.inf)
            rows = np.hstack([rows, slopes.reshape(len(rows), -1)])
        ranks = np.lexsort(rows.T[::-1])
        order, rows = order[ranks], rows[ranks]
        starts = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
        weight = np.add.reduceat(self.weight[order], starts)
        return self.only(order[starts])._replace(weight=weight)
