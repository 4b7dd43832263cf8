"""Which run each told row is.

A run's id settles that. Rows without one are paired with the runs at their point, one row to one
run, and a row that is left over is a further measurement. So two equal rows of a table are two
runs, and telling the table again adds none.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from skwls._messages import Message, listed, row_number
from skwls._rows import find_keys, row_keys
from skwls._typing import Array
from skwls.runs import Matches, RunTable, Source, Status, Table, is_same_result


class Assignment(NamedTuple):
    """What becomes of each row.

    Attributes
    ----------
    runs : ndarray of shape (n,)
        Its row in the table of runs, or -1 for a new run.
    is_known : ndarray of shape (n,)
        Whether the run has that outcome already.
    X, y : ndarray
        The point of a new run, and the result with any outputs that its run had before.
    """

    runs: Array
    is_known: Array
    X: Array
    y: Array


class Assigner:
    """Pairs rows of points ``X`` and results ``y`` with runs. It changes nothing in the table.

    ``failed`` marks the rows that are failures, and ``pending`` the runs that await a result.
    ``replace`` and ``replicate`` are the arguments of ``tell``.
    """

    def __init__(
        self,
        table: RunTable,
        pending: Array,
        matches: Matches,
        X: Array,
        y: Array,
        failed: Array,
        *,
        replace: bool,
        replicate: bool,
    ) -> None:
        self.table, self.pending, self.matches = table, pending, matches
        self.X, self.y, self.failed = X.copy(), y.copy(), failed
        self.replace, self.replicate = replace, replicate
        self.runs, self.is_known = np.full(len(X), -1), np.zeros(len(X), bool)
        self._is_done = table.status == Status.DONE
        self._ends = ends_of(table.y[self._is_done], y[~failed])
        # The rows that each run stands for so far, and the first of them.
        self._n_rows: Counter[int] = Counter()
        self._first: dict[int, int] = {}
        self._keys = row_keys(table.X).tolist()
        self._at_point = defaultdict(list)
        for run, key in enumerate(self._keys):
            self._at_point[key].append(run)

    def assign(self) -> Assignment:
        """Return the pairs, or raise if a row contradicts its run."""
        # Numbers come before failures, so that a run which is told as both keeps its number.
        rows = np.argsort(self.failed, kind="stable")
        rows = rows[self.matches.runs[rows] >= 0]
        has_id = self.matches.by_id[rows]
        left = [row for row in rows[has_id].tolist() if not self._by_id(row)]
        left += rows[~has_id].tolist()
        if not self.replicate:
            left = [row for row in left if not self._as_known(row, exactly=True)]
        if not (self.replicate or self.replace):
            left = [row for row in left if not self._as_known(row, exactly=False)]
        for row in left:
            self._as_news(row)
        # A replicate that was asked for may well repeat a result, and must not stay pending.
        for row in rows[~has_id & self.is_known[rows]].tolist() if not self.replace else ():
            if waiting := [run for run in self._free(row) if self.pending[run]]:
                self._pair(row, waiting[0])
        return Assignment(self.runs, self.is_known, self.X, self.y)

    def _pair(self, row: int, run: int, *, known: bool = False) -> bool:
        self.runs[row], self.is_known[row] = run, known
        self._n_rows[run] += 1
        self._first.setdefault(run, row)
        return True

    def _free(self, row: int) -> list[int]:
        """Return the runs at a row's point that have no row yet. A weight of 2 has room for two."""
        runs, weight = self._at_point[self._keys[self.matches.runs[row]]], self.table.weight
        return [run for run in runs if self._n_rows[run] < max(round(weight[run]), 1)]

    def _is_same(self, row: int, known: Array, *, exactly: bool = False) -> bool:
        if exactly or self.y[row].shape != known.shape:
            return np.array_equal(self.y[row], known, equal_nan=True)
        return is_same_result(self.y[row], known, self._ends)

    def _by_id(self, row: int) -> bool:
        """Give a row to the run that it names. Return False if that run has another result."""
        run, failed = int(self.matches.runs[row]), self.failed[row]
        if run in self._first:
            is_repeat = failed or self._is_same(row, self.y[self._first[run]])
            return is_repeat and not self.replicate and self._pair(row, run, known=True)
        if not self._is_done[run]:
            return self._pair(row, run, known=failed and self.table.status[run] == Status.FAILED)
        if self.replicate:
            return False
        if self.replace:
            is_same = self._is_same(row, self.table.y[run], exactly=True)
            return self._pair(row, run, known=is_same and not self.matches.elsewhere[row])
        if self._completes(row, run):
            return self._pair(row, run)
        is_repeat = failed or self._is_same(row, self.table.y[run])
        return is_repeat and self._pair(row, run, known=True)

    def _as_known(self, row: int, *, exactly: bool) -> bool:
        """Give a row to a run at its point that has its outcome already, if there is one."""
        table = self.table
        for run in self._free(row):
            if self.failed[row]:
                is_same = table.status[run] == Status.FAILED
            else:
                is_same = self._is_done[run] and self._is_same(row, table.y[run], exactly=exactly)
            if is_same:
                return self._pair(row, run, known=True)
        return False

    def _completes(self, row: int, run: int) -> bool:
        """Say whether a row adds outputs to a run and agrees on the rest, which it then takes."""
        told, known = self.y[row], self.table.y[run]
        if told.shape != known.shape or not np.isfinite(told[~(had := np.isfinite(known))]).any():
            return False
        if agrees := is_same_result(told[had], known[had], self._ends[:, had]):
            told[had] = known[had]
        return agrees

    def _first_completed(self, row: int, runs: list[int]) -> int | None:
        """Return the first of these runs to which a row adds outputs."""
        return next((run for run in runs if self._completes(row, run)), None)

    def _as_news(self, row: int) -> None:
        """Give a row to a run that lacks it, or leave it as a new run; or refuse it."""
        table, run, free = self.table, int(self.matches.runs[row]), self._free(row)
        free = [] if self.replicate else free
        done = [other for other in free if self._is_done[other]]
        if self.matches.by_id[row]:
            if not self.replicate:
                raise self._conflict(row, run)
        elif not self.replace and (fuller := self._first_completed(row, done)) is not None:
            self._pair(row, fuller)
        elif self.replace and len(done) > 1:
            text = (
                "$ROW is at the point of the runs {runs}. Nothing was recorded. Give it a 'run' "
                "column, to say which of them to correct."
            )
            facts = {"row": row_number(row), "runs": listed(table.ids[done].tolist())}
            raise ValueError(Message("several_to_correct", text, **facts))
        elif self.replace and done:
            self._pair(row, done[0])
        elif unfinished := self._unfinished(row, free):
            self._pair(row, unfinished[0])
        elif self.failed[row] and done:
            self._pair(row, done[0], known=True)
        elif asked := [other for other in done if table.source[other] == Source.ASKED]:
            raise self._conflict(row, asked[0])
        # A replicate joins its run's exact point, but a point of the user's own stays as it is.
        is_replicate = (
            run in self._first or self.matches.by_id[row] or table.source[run] == Source.ASKED
        )
        if is_replicate and not self.matches.elsewhere[row]:
            self.X[row] = table.X[run]

    def _unfinished(self, row: int, free: list[int]) -> list[int]:
        """Return those of the runs that can take a row's outcome, the pending ones first."""
        # A failed run takes a number, but a further failure is a run of its own.
        ended = [Status.DONE, *[Status.FAILED] * bool(self.failed[row])]
        runs = [run for run in free if self.table.status[run] not in ended]
        return sorted(runs, key=lambda run: not self.pending[run])

    def _conflict(self, row: int, run: int) -> ValueError:
        old = self.y[self._first[run]] if run in self._first else self.table.y[run]
        text = (
            "$ROW gives run {run} the result {new}, but it already has {old}. Nothing was "
            "recorded. If it is a correction, pass it with $REPLACE. If it is a further "
            "measurement, pass it alone with $REPLICATE."
        )
        facts = {
            "run": self.table.ids[run],
            "new": self.y[row].tolist()[:8],
            "old": old.tolist()[:8],
        }
        return ValueError(Message("conflicting_result", text, row=row_number(row), **facts))


def has_own_numbers(table: RunTable, told: Table) -> bool:
    """Say whether a table numbers its rows in its own way, as a row with the wrong id shows."""
    y = told.results.reshape(len(told.points), -1)
    if y.shape[1] != table.y.shape[1]:
        return False
    rows, runs = row_keys(np.hstack([told.points, y])), row_keys(np.hstack([table.X, table.y]))
    claimed = find_keys(told.ids, table.ids)
    is_other = (claimed < 0) | (runs[claimed] != rows)
    is_repeat = (find_keys(rows, runs[table.done]) >= 0) & (told.ids >= 0) & is_other
    # One row alone may well correct a run to the result of its replicate.
    return len(y) > 1 and bool(is_repeat.any())


def ends_of(known: Array, told: Array) -> Array:
    """Return each output's least and greatest value over the results so far and the told ones."""
    y = np.vstack([known, told]) if known.shape[1] == told.shape[1] else told
    return np.nan_to_num([f.reduce(y, axis=0, initial=np.nan) for f in (np.fmin, np.fmax)])
