"""Handing out runs and entering their results, in the ledger and the journal alike."""

from collections.abc import Iterable

import numpy as np

from skwls._loop.study import Study
from skwls._rows import find_rows, first_occurrences, row_keys
from skwls._typing import Array
from skwls.runs import Entry, Journal, Source, Status, Table, match_points

TOLD_AS_NAN = "Its result was told as NaN"


class Bookkeeper:
    """Keeps a study's ledger and its journal in step.

    Attributes
    ----------
    study : Study
    ledger : Ledger
    journal : Journal or None
    awaited : ndarray
        The runs that the journal has as pending, whichever process handed them out.
    """

    def __init__(self, study: Study, journal: Journal | None) -> None:
        self.study, self.ledger, self.journal = study, study.ledger, journal
        self.awaited: Array = np.empty(0, int)

    def write(self, runs: Iterable[int], status: str | None = None) -> None:
        """Put runs in the journal, in one transaction."""
        if self.journal is None:
            return
        ledger = self.ledger
        self.journal.write(
            Entry(
                ledger.X[run],
                ledger.y[run] if ledger.status[run] == Status.DONE else None,
                status or Status(ledger.status[run]).name.lower(),
                ledger.cause[run],
                int(ledger.calls[run]),
                bool(ledger.source[run] == Source.ASKED),
            )
            for run in runs
        )

    def record(self, run: int, y: Array | None, cause: str | None, calls: int) -> None:
        """Put a result, or without one a failure, in the ledger."""
        if y is None:
            self.ledger.fail(run, cause, calls)
        else:
            self.ledger.finish(run, np.atleast_1d(y), calls)

    def hand_out(self, n: int | None) -> Array:
        """Return the ids of the next runs, which are pending from now on."""
        runs = self.study.next_runs(n)
        # What may be running already has the first claim on the budget.
        planned = self.ledger.ids(Status.PLANNED)
        runs = planned[np.argsort(~np.isin(planned, self.awaited), kind="stable")][: len(runs)]
        self.write(runs, "pending")
        self.ledger.status[runs] = Status.PENDING
        return runs

    def tell(self, table: Table) -> None:
        """Enter told results, all or none."""
        ledger, X = self.ledger, table.points
        if len(X) == 0:
            return
        y = self._in_journal_order(table.results.reshape(len(X), -1), table.output_names)
        failed = np.asarray(~np.isfinite(y).all(axis=1))
        if not failed.all():
            ledger.check_width(y.shape[1])
        pending = ledger.status == Status.PENDING
        pending[self.awaited] |= ledger.status[self.awaited] == Status.PLANNED
        runs = self._without_conflicts(match_points(X, table.ids, ledger.X, pending), X, y, failed)
        if self.journal is not None and table.output_names and not failed.all():
            self.journal.name_outputs(table.output_names)
        new = np.flatnonzero(runs == -1)
        runs[new] = ledger.append(X[new], Source.TOLD)
        news = np.flatnonzero(runs >= 0)
        for row in news[np.argsort(~failed[news], kind="stable")]:
            result = None if failed[row] else y[row]
            self.record(runs[row], result, TOLD_AS_NAN, max(ledger.calls[runs[row]], 1))
        self.write(np.unique(runs[news]))
        if len(new):
            self.study.drop_planned()
            ledger.plan(ledger.X[self.awaited])
            self.study.basis.check_support(X[new])
        self.study.close_step()

    def _in_journal_order(self, y: Array, names: list[str] | None) -> Array:
        """Return named results with their columns as an earlier process told them."""
        stored = None if self.journal is None else self.journal.output_names
        if names is None or stored is None or len(stored) == 1:
            return y
        if missing := [name for name in stored if name not in names]:
            raise ValueError(
                f"y lacks the outputs {missing}; give the columns {stored} every time."
            )
        return y[:, [names.index(name) for name in stored]]

    def _without_conflicts(self, runs: Array, X: Array, y: Array, failed: Array) -> Array:
        """Return the run of each row: -1 for a new one, and -2 for a row that holds no news."""
        ledger, runs = self.ledger, runs.copy()
        repeated = np.ones(len(X), bool)
        rows = np.hstack([X, np.where(failed[:, None], np.inf, y)])
        repeated[first_occurrences(row_keys(rows))] = False
        # A number outranks a failure at the same point, in whichever order they come.
        repeated |= failed & (find_rows(X, X[~failed]) >= 0)
        results: dict[int, Array] = {}
        for row, run in enumerate(runs.tolist()):
            if repeated[row]:
                runs[row] = -2
            if run < 0 or repeated[row]:
                continue
            known = ledger.y[run] if ledger.status[run] == Status.DONE else results.get(run)
            if known is None:
                if not failed[row]:
                    results[run] = y[row]
                elif ledger.status[run] == Status.FAILED:
                    runs[row] = -2
            elif failed[row] or _same_result(y[row], known):
                runs[row] = -2
            elif ledger.source[run] == Source.ASKED:
                raise ValueError(
                    f"Row {row} gives run {run} the result {y[row].tolist()}, but it already has "
                    f"{known.tolist()}. Nothing was recorded. Remove the row, or pass it to "
                    "partial_fit if it is a replicate."
                )
            else:
                # The user's own point, measured again: new, unless this replicate is known too.
                twins = ledger.y[(ledger.X[run] == ledger.X).all(axis=1)]
                runs[row] = -2 if any(_same_result(y[row], twin) for twin in twins) else -1
        return runs


def _same_result(told: Array, known: Array) -> bool:
    """Say whether a result is the known one, allowing for a spreadsheet's rounding."""
    close = np.abs(told - known) <= 1e-5 * np.abs(known)
    return bool((close | (told == known.round(6)) | (known == told.round(6))).all())
