"""The table of every run of a study."""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Self

import numpy as np
import pandas as pd

from skwls._rows import find_rows, first_occurrences, row_keys
from skwls._typing import Array


class Status(IntEnum):
    """Where a run stands. Saved models hold these numbers."""

    PLANNED = 0  # chosen, but not yet handed to anyone
    PENDING = 1
    DONE = 2
    FAILED = 3
    DROPPED = 4  # planned, and then overtaken by other data
    VOID = 5  # failed because the oracle as a whole was broken, and is to be run again


class Source(IntEnum):
    """Who chose a run's point. Saved models hold these numbers."""

    GIVEN = 0  # data passed to fit or partial_fit
    ASKED = 1
    TOLD = 2  # a result told at a point that was not asked for


@dataclass
class Ledger:
    """One row per run; the row number is the run's id, and rows are never removed.

    Attributes
    ----------
    X : ndarray of shape (n, d)
    y : ndarray of shape (n, k)
        NaN unless the run is done; k is 0 until the first result.
    status, source, calls, weight, cause : ndarray of shape (n,)
        ``calls`` counts the times that the oracle was given the point.
    """

    X: Array
    y: Array
    status: Array
    source: Array
    calls: Array
    weight: Array
    cause: Array

    @classmethod
    def empty(cls, n_inputs: int) -> Self:
        """Return a ledger without runs."""
        status, source, calls = np.empty((3, 0), int)
        X, y = np.empty((0, n_inputs)), np.empty((0, 0))
        return cls(X, y, status, source, calls, np.empty(0), np.empty(0, object))

    def __len__(self) -> int:
        return len(self.X)

    def ids(self, *statuses: Status) -> Array:
        """Return the runs that have one of these statuses."""
        return np.flatnonzero(np.any([self.status == int(s) for s in statuses], axis=0))

    def count(self, *statuses: Status) -> int:
        """Return how many runs have one of these statuses."""
        return sum(int(np.count_nonzero(self.status == int(s))) for s in statuses)

    @property
    def n_evals(self) -> int:
        """The oracle calls made, the paper's C_m."""
        return int(self.calls.sum())

    def append(self, X: Array, source: Source, weight: Array | None = None) -> Array:
        """Add planned runs, and return their ids."""
        n = len(X)
        added = (
            X,
            np.full((n, self.y.shape[1]), np.nan),
            np.full(n, int(Status.PLANNED)),
            np.full(n, int(source)),
            np.zeros(n, int),
            np.ones(n) if weight is None else weight,
            np.full(n, None),
        )
        # One update, so that an interrupt cannot leave columns of different lengths.
        columns = zip(fields(self), added, strict=True)
        vars(self).update({f.name: np.concatenate([vars(self)[f.name], a]) for f, a in columns})
        return np.arange(len(self) - n, len(self))

    def n_unknown(self, X: Array) -> int:
        """Return how many runs `plan` would add for these points."""
        return len(np.unique(row_keys(X[find_rows(X, self.X) < 0])))

    def plan(self, X: Array) -> Array:
        """Return the run at each point, planning one only where there is none yet."""
        unknown = X[find_rows(X, self.X) < 0]
        self.append(unknown[first_occurrences(row_keys(unknown))], Source.ASKED)
        ids = find_rows(X, self.X)
        self.status[ids[self.status[ids] == Status.DROPPED]] = Status.PLANNED
        return ids

    def check_width(self, n_outputs: int) -> None:
        """Raise unless results with this many outputs fit in."""
        if self.y.shape[1] not in (0, n_outputs):
            raise ValueError(
                f"These results have {n_outputs} outputs, but earlier ones had {self.y.shape[1]}. "
                "Give the same outputs every time, or start afresh with fit."
            )

    def finish(self, ids: Array | int, y: Array, calls: Array | int) -> None:
        """Record results, whose last axis runs over the outputs."""
        self.check_width(y.shape[-1])
        if self.y.shape[1] == 0:
            self.y = np.full((len(self), y.shape[-1]), np.nan)
        self.y[ids], self.calls[ids], self.cause[ids] = y, calls, None
        self.status[ids] = Status.DONE

    def fail(self, run: int, cause: str | None, calls: int) -> None:
        """Record a failure."""
        self.calls[run], self.cause[run], self.status[run] = calls, cause, Status.FAILED

    def to_frame(self, input_names: list[str], output_names: list[str]) -> pd.DataFrame:
        """Return the runs that were handed out or brought in."""
        ids = self.ids(Status.PENDING, Status.DONE, Status.FAILED, Status.VOID)
        index = pd.Index(ids, name="run")
        numbers = np.hstack([self.X[ids], self.y[ids]])
        names = [*input_names, *output_names][: numbers.shape[1]]
        statuses = np.array(["failed" if s == Status.VOID else s.name.lower() for s in Status])
        notes = {
            "status": statuses[self.status[ids]],
            "source": np.array([s.name.lower() for s in Source])[self.source[ids]],
            "calls": self.calls[ids],
            "cause": self.cause[ids],
        }
        # The table's own columns keep their names; an input or output gives way.
        names = [f"{name}_" if name in notes else name for name in names]
        return pd.concat([pd.DataFrame(numbers, index, names), pd.DataFrame(notes, index)], axis=1)


def merge_duplicates(X: Array, y: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Drop rows of zero weight, merge equal rows, and sort the rest.

    The result is the same for any order of the rows, and for a weight of 2 as for a repeated row.
    """
    order = np.flatnonzero(weight > 0)
    order = order[np.argsort(X[order, 0])]
    if (np.diff(X[order, 0]) > 0).all():
        return X[order], y[order], weight[order]
    rows = np.hstack([X[order], y[order]])
    ranks = np.lexsort(rows.T[::-1])
    order, rows = order[ranks], rows[ranks]
    starts = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
    return X[order[starts]], y[order[starts]], np.add.reduceat(weight[order], starts)
