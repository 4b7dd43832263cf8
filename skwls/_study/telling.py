"""What a user says about runs: their results, corrections, and that some are given up."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skwls._exceptions import warn
from skwls._messages import Message
from skwls._models import even_points
from skwls._rows import find_keys, find_rows, first_occurrences, row_keys
from skwls._study.journal.recorder import Recorder
from skwls._study.messages.cautions import listed
from skwls._study.stepping import drop_planned
from skwls._typing import Array
from skwls.runs import Cause, RunTable, Source, Status, Table, match_points, match_runs, read_table
from skwls.runs._labelled import are_ids

# A spreadsheet may round a result to this many significant digits, or to this many decimals.
_SHEET_DIGITS = 6
# To match told rows, an input's range is taken from this many evenly spread points. For a normal
# law that is about 5 standard deviations.
_N_POINTS = 128
# In the place of a row's run, this says that the row is a new run.
_NEW = -1
# This says that the row repeats what the study already has.
_NO_NEWS = -2


def tell(recorder: Recorder, told: Table, *, replace: bool) -> None:
    """Enter told results, or none if any is refused. ``replace`` overrules earlier ones."""
    study, table, X = recorder.study, recorder.table, told.points
    if len(X) == 0:
        study.outputs = told.outputs
        return
    runs, elsewhere = _matched(recorder, told, own_too=replace)
    stray, waiting = told.stray_labels, table.ids[recorder.is_pending]
    if stray is not None and np.isin(stray, waiting).all() and (stray != told.ids).any():
        raise ValueError(
            f"X holds the runs {listed(told.ids.tolist())}, and the index of y the pending runs "
            f"{listed(stray.tolist())}. Give both the same runs; or pass y.to_numpy(), if its "
            "index means nothing."
        )
    y = told.paired(np.append(table.ids, -1)[runs])
    is_finite, partial = np.isfinite(y), recorder.stepper.settings.partial
    failed = ~(np.any if partial else np.all)(is_finite, axis=1)
    if replace:
        _check_replicates(table, runs, told.ids)
    runs = _without_conflicts(table, runs, X, y, failed, replace, elsewhere)
    new = np.flatnonzero(runs == _NEW)
    if (told.ids >= 0).any() and len(nameless := new[told.ids[new] < 0]):
        text = (
            "$ROW has no run id, though others have, and counts as a new run. If it is none, such "
            "as a line of averages, tell it again with the result $FAILED and $REPLACE."
        )
        warn(Message("row_without_id", text, row=listed(nameless)))
    if replace and len(new):
        text = (
            "$ROW is no earlier run, so it corrects nothing and counts as a new one. To correct a "
            "run, give its row as $RUNS has it."
        )
        warn(Message("nothing_to_correct", text, row=listed(new)))
    if recorder.journal is not None:
        recorder.journal.agree(told.outputs, store=True)
    study.outputs = told.outputs
    runs[new] = table.append(X[new], Source.TOLD)
    news = np.flatnonzero(runs >= 0)
    corrected = np.unique(runs[news][table.status[runs[news]] == Status.DONE])
    table.revision[corrected] += 1
    for row in news[np.argsort(~failed[news], kind="stable")]:
        recorder.move(runs[row], X[row] if elsewhere[row] else None)
        result = None if failed[row] else y[row]
        incomplete = bool(is_finite[row].any())
        details = " failed" + " for some outputs" * incomplete
        cause = Cause.of_kind("told_as_failed", details, incomplete=incomplete)
        is_given = table.source[runs[row]] == Source.GIVEN
        recorder.record(runs[row], result, cause, max(table.calls[runs[row]], not is_given))
    # A journal holds no results of given data.
    recorder.write(run for run in np.unique(runs[news]) if table.source[run] != Source.GIVEN)
    if len(corrected):
        recorder.overrule()
    if len(new):
        drop_planned(study, recorder.stepper.settings, spare=table.handed_out)
        study.basis.check_support(X[new])


def cancel(recorder: Recorder, runs: Any) -> None:
    """Give up pending runs: all for None, or those with these ids or at these points."""
    table, pending = recorder.table, recorder.is_pending
    if runs is None:
        rows = np.flatnonzero(pending)
    elif np.ndim(runs) == 2 or (isinstance(runs, pd.Series) and not are_ids(runs.index)):
        basis, nothing = recorder.study.basis, np.full(len(np.atleast_2d(runs)), np.nan)
        inputs = recorder.study.input_names, basis.n_features_in_
        told = read_table(runs, nothing, *inputs, coding=basis._coding)
        rows = _matched(recorder, told)[0]
        if (rows < 0).any():
            raise ValueError(f"Row {rows.argmin()} is no run of this study. Nothing was cancelled.")
    else:
        ids = [runs] if np.ndim(runs) == 0 and not hasattr(runs, "__iter__") else list(runs)
        if not all(isinstance(i, Integral) and not isinstance(i, bool) for i in ids):
            raise TypeError(f"runs must be run ids, rows from ask, or None; got {runs!r:.80}.")
        rows = find_keys(np.array(ids, int), table.ids)
        if (rows < 0).any():
            text = "There is no run {run}. Nothing was cancelled; $PENDING lists the pending ones."
            raise ValueError(Message("unknown_run", text, run=ids[rows.argmin()]))
    if len(ended := rows[np.isin(table.status[rows], (Status.DONE, Status.FAILED))]):
        text = (
            "Run {run} has ended, and only pending runs can be cancelled. Nothing was cancelled. "
            "To withdraw a result, tell $FAILED for it with $REPLACE."
        )
        raise ValueError(Message("run_has_ended", text, run=table.ids[ended[0]]))
    rows = np.unique(rows[pending[rows]])
    recorder.write(rows, "cancelled")
    recorder.give_up(rows)


def _matched(recorder: Recorder, told: Table, own_too: bool = False) -> tuple[Array, Array]:
    """Return each row's run or -1, and whether it was performed elsewhere than asked.

    The ids of the user's own points count only with ``own_too``: they may be a lab's own numbers.
    """
    basis = recorder.study.basis
    _await_hidden(recorder, told)
    return match_runs(
        told.points,
        told.ids,
        recorder.table,
        recorder.is_pending,
        basis.input_names_,
        lambda: np.ptp(even_points(basis, _N_POINTS), axis=0),
        basis._coding,
        (Source.ASKED, Source.TOLD) if own_too else (Source.ASKED,),
    )


def _await_hidden(recorder: Recorder, told: Table) -> None:
    """Take in those of `Recorder.hidden` that the user is telling, with their points and ids."""
    table, entries = recorder.table, [e for e in recorder.hidden if e.status == "pending"]
    if not entries:
        return
    X = np.array([e.x for e in entries])
    ids = np.array([-1 if e.id is None else e.id for e in entries])
    by_id = np.where(np.isin(told.ids, table.ids[table.shown()]), -1, find_keys(told.ids, ids))
    by_id[told.ids < 0] = -1
    found = match_points(
        told.points, np.full(len(told.ids), -1), X, np.ones(len(X), bool), ids, by_id
    )
    found = np.unique(found[found >= 0])
    rows = table.plan(X[found], np.array([entries[i].copy for i in found], int))
    seen, has_id = table.shown(), ids[found] >= 0
    table.renumber(np.r_[seen, rows[has_id]], np.r_[table.ids[seen], ids[found][has_id]], ids)
    table.handed_out = np.r_[table.handed_out, rows]


def replicates_of(table: RunTable, run: int) -> Array:
    """Return the runs with a result at this run's point."""
    return np.flatnonzero((table.X[run] == table.X).all(axis=1) & (table.status == Status.DONE))


def _check_replicates(table: RunTable, runs: Array, ids: Array) -> None:
    for row in np.flatnonzero((runs >= 0) & (ids != np.append(table.ids, -1)[runs])):
        if len(others := replicates_of(table, runs[row])) > 1:
            raise ValueError(
                f"Row {row} is at the point of the runs {listed(table.ids[others].tolist())}. "
                "Nothing was recorded. Give it a 'run' column, to say which of them to correct."
            )


def _without_conflicts(
    table: RunTable, runs: Array, X: Array, y: Array, failed: Array, replace: bool, elsewhere: Array
) -> Array:
    """Return the run of each row, or `_NEW`, or `_NO_NEWS`.

    A row of ``y`` that adds outputs to a run is filled up with those that the run has.
    """
    runs, sites = runs.copy(), np.column_stack([X, runs])
    repeated = np.ones(len(X), bool)
    keys = row_keys(np.column_stack([sites, np.where(failed[:, None], np.inf, y)]))
    repeated[first_occurrences(keys)] = False
    # If one run is told both with a number and as failed, the number counts.
    repeated |= failed & (find_rows(sites, sites[~failed]) >= 0)
    runs[repeated] = _NO_NEWS
    results: dict[int, Array] = {}
    for row, run in enumerate(runs.tolist()):
        if run < 0:
            continue
        is_done = table.status[run] == Status.DONE
        fuller = _completed(y[row], table.y[run]) if is_done and not replace else None
        if is_done and run not in results and (replace or fuller is not None):
            y[row] = y[row] if fuller is None else fuller
            results[run] = y[row]
            if same_result(y[row], table.y[run], exactly=True) and not elsewhere[row]:
                runs[row] = _NO_NEWS
        elif (known := results.get(run, table.y[run] if is_done else None)) is None:
            if not failed[row]:
                results[run] = y[row]
            elif table.status[run] == Status.FAILED:
                runs[row] = _NO_NEWS
        elif failed[row] or any(
            same_result(y[row], r) for r in (known, *table.y[replicates_of(table, run)])
        ):
            runs[row] = _NO_NEWS
        elif table.source[run] == Source.ASKED or replace:
            text = (
                "$ROW gives run {run} the result {new}, but it already has {old}. Nothing was "
                "recorded. Remove the row, or pass it alone with $REPLACE if it is a correction."
                "$REPLICATES"
            )
            facts = {"run": table.ids[run], "new": y[row].tolist()[:8], "old": known.tolist()[:8]}
            raise ValueError(Message("conflicting_result", text, row=row, **facts))
        else:
            runs[row] = _NEW  # The user has measured a point of their own again.
    return runs


def _completed(told: Array, known: Array) -> Array | None:
    """Return a run's outputs with those that a result adds, unless it contradicts them."""
    if told.shape != known.shape or not np.isfinite(told[~(had := np.isfinite(known))]).any():
        return None
    return np.where(had, known, told) if same_result(told[had], known[had]) else None


def same_result(told: Array, known: Array, *, exactly: bool = False) -> bool:
    """Say whether a result is the known one, allowing for missing values and a sheet's rounding."""
    if told.shape != known.shape:
        return False
    if exactly:
        return np.array_equal(told, known, equal_nan=True)
    close = np.abs(told - known) <= 10.0 ** (1 - _SHEET_DIGITS) * np.abs(known)
    rounded = (told == known.round(_SHEET_DIGITS)) | (known == told.round(_SHEET_DIGITS))
    return bool((close | rounded | np.isnan(told)).all())
