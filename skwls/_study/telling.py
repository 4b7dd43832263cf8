"""What a user says about runs: their results, corrections, and that some are given up."""

import copy
from dataclasses import replace as replaced
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skwls._exceptions import warn
from skwls._messages import Message, listed, numbering_rows, row_number
from skwls._models import even_points
from skwls._rows import find_keys
from skwls._study.identity import Assigner, has_own_numbers
from skwls._study.journal.recorder import Recorder
from skwls._study.stepping import drop_planned
from skwls._typing import Array
from skwls.runs import (
    Cause,
    Matches,
    RunTable,
    Source,
    Status,
    Table,
    match_points,
    match_runs,
    ranges_at,
    read_table,
)
from skwls.runs._labelled import are_ids
from skwls.runs._results import RUN, lacks_outputs, trim
from skwls.runs._tables import run_ids

# To match told rows, an input's range is taken from this many evenly spread points. For a normal
# law that is about 5 standard deviations.
_N_POINTS = 128
# This stands for the id of a run that is yet to be added, which comes after all others.
_NEW_RUN = np.iinfo(int).max
# Derivatives are the same if they differ by less than this share of the largest in their column.
_SAME_DERIVATIVE = 1e-3


def read_told(recorder: Recorder, X: Any, y: Any, gradient: Any = None) -> Table:
    """Read what the user tells. Runs from before a revision may lack what that has added."""
    study, table, outputs = recorder.study, recorder.table, recorder.study.outputs
    names, coding = study.input_names, study.basis._coding
    if isinstance(X, pd.DataFrame) and len(X) and names and RUN not in names:
        ids = run_ids(X, True)
        rows = find_keys(ids, table.ids)
        are_asked = (np.append(table.source, -1)[rows] == Source.ASKED).all()
        if are_asked and (ids < study.revised.first_run).all():
            asked, given = coding.frame(table.X[rows], names), set(map(trim, X.columns))
            X = X.assign(**{name: asked[name].to_numpy() for name in names if name not in given})
        if are_asked:
            later = tuple(name for name, first in outputs.first_runs.items() if first > ids.max())
            outputs = replaced(outputs, optional=later)
    told = read_table(X, y, names, table.X.shape[1], outputs, table.y.shape[1], coding, gradient)
    told.outputs.optional = ()
    if (before := told.outputs.before) and (found := told.outputs.names):
        # A table can be told again, so a column that it lacks is more likely a slip than a change.
        if missing := [name for name in before if name not in found]:
            raise lacks_outputs(missing, found, before)
        study.outputs = told.outputs
        recorder.take_other_outputs()
    return told


def tell(recorder: Recorder, told: Table, *, replace: bool, replicate: bool) -> pd.DataFrame:
    """Enter told results, or none if any is refused. Return what became of each row."""
    if len(told.points) == 0:
        recorder.study.outputs = told.outputs
        return _account(told, np.empty(0, int), np.empty(0, str))
    assert told.is_kept is not None
    with numbering_rows(np.flatnonzero(told.is_kept).tolist()):
        return _enter(recorder, told, replace=replace, replicate=replicate)


def _enter(recorder: Recorder, told: Table, *, replace: bool, replicate: bool) -> pd.DataFrame:
    study, table = recorder.study, recorder.table
    matches = _matched(recorder, told, own_too=replace and not has_own_numbers(table, told))
    _check_labels(told, table.ids[recorder.is_pending])
    y = told.paired(np.append(table.ids, -1)[matches.runs])
    is_finite, partial = np.isfinite(y), recorder.stepper.settings.partial
    is_excused = told.outputs.unmeasured(np.append(table.ids, _NEW_RUN)[matches.runs]) | partial
    failed: Array = ~np.asarray(is_finite.any(axis=1) & (is_finite | is_excused).all(axis=1))
    rows = matches, told.points, y, failed
    # A longer curve adds outputs, but the table gets them only if no row is refused.
    wide = copy.copy(table)
    wide.y = told.outputs.widened(table.y)
    assigner = Assigner(wide, recorder.is_pending, *rows, replace=replace, replicate=replicate)
    runs, is_known, X, y = assigner.assign()
    new = np.flatnonzero(runs < 0)
    differs = _other_derivatives(table, told, runs, is_known & ~failed, replace=replace)
    _warn_of_new_runs(told, new[matches.runs[new] < 0], new if replace else new[:0])
    _warn_of_guesses(table, matches, runs, is_known)
    if recorder.journal is not None:
        recorder.journal.agree(told.outputs, store=True)
    study.outputs = told.outputs
    runs[new] = table.append(X[new], Source.TOLD, copy=table.next_copies(X[new]))
    news, is_corrected = np.flatnonzero(~is_known), ~is_known & (table.status[runs] == Status.DONE)
    table.revision[runs[is_corrected]] += 1
    for row in news:
        run, incomplete = runs[row], bool(is_finite[row].any())
        recorder.move(run, X[row] if matches.elsewhere[row] else None)
        details = " failed" + " for some outputs" * incomplete
        cause = Cause.of_kind("told_as_failed", details, incomplete=incomplete)
        calls = max(table.calls[run], table.source[run] != Source.GIVEN)
        # A run that only gains further outputs keeps the derivatives that it has.
        kept = None if replace else table.gradient_of(run)
        recorder.record(run, None if failed[row] else y[row], cause, calls, kept)
        if told.gradient is not None and not failed[row]:
            table.add_gradient(run, told.gradient[row])
    # A journal holds no results of given data.
    recorder.write(run for run in np.sort(runs[news]) if table.source[run] != Source.GIVEN)
    if told.gradient is not None and differs.any():
        table.add_gradient(runs[differs], told.gradient[differs])
        recorder.write(runs[differs & (table.source[runs] != Source.GIVEN)], "gradient")
    if (is_corrected := is_corrected | differs).any():
        recorder.overrule()
    if len(new):
        drop_planned(study, recorder.stepper.settings, spare=table.handed_out)
        study.basis.check_support(X[new])
    outcomes = np.select([is_corrected, is_known, failed], ["corrected", "known", "failed"], "new")
    return _account(told, table.ids[runs], outcomes)


def _other_derivatives(
    table: RunTable, told: Table, runs: Array, is_known: Array, *, replace: bool
) -> Array:
    """Return which rows repeat their runs' results, but add derivatives or correct some."""
    if told.gradient is None:
        return np.zeros(len(runs), bool)
    is_given = np.isfinite(told.gradient) & is_known[:, None, None]
    if not table.gradient.size:
        return np.any(is_given, axis=(1, 2))
    known = told.outputs.widened(table.gradient[runs])
    # The derivatives may have been through a spreadsheet since they were first told.
    slack = 0.0 if replace else _SAME_DERIVATIVE * np.fmax.reduce(np.abs(known), axis=0)
    conflicts = is_given & (np.abs(told.gradient - known) > slack)
    for row in np.flatnonzero(conflicts.any(axis=(1, 2)) & (not replace))[:1]:
        text = (
            "$ROW gives run {run} other derivatives than it already has. Nothing was recorded. If "
            "they are a correction, pass them with $REPLACE."
        )
        facts = {"row": row_number(row), "run": table.ids[runs[row]]}
        raise ValueError(Message("conflicting_gradient", text, **facts))
    return np.any(conflicts | (is_given & np.isnan(known)), axis=(1, 2))


def _account(told: Table, ids: Array, outcomes: Array) -> pd.DataFrame:
    """Return the run and the outcome of each row that the user gave, the empty ones included."""
    assert told.is_kept is not None
    columns = {"run": pd.array(ids, "Int64"), "outcome": outcomes.astype(object)}
    rows = pd.DataFrame(columns, np.flatnonzero(told.is_kept)).reindex(range(len(told.is_kept)))
    return rows.assign(outcome=rows["outcome"].where(told.is_kept, "empty"))


def _check_labels(told: Table, pending: Array) -> None:
    stray = told.stray_labels
    if stray is not None and np.isin(stray, pending).all() and (stray != told.ids).any():
        raise ValueError(
            f"X holds the runs {listed(told.ids.tolist())}, and the index of y the pending runs "
            f"{listed(stray.tolist())}. Give both the same runs; or pass y.to_numpy(), if its "
            "index means nothing."
        )


def _listed_rows(rows: Array) -> str:
    return listed([row_number(row) for row in rows])


def _warn_of_new_runs(told: Table, at_new_points: Array, meant_to_correct: Array) -> None:
    if (told.ids >= 0).any() and len(nameless := at_new_points[told.ids[at_new_points] < 0]):
        text = (
            "$ROW has no run id, though others have, and counts as a new run. If it is none, such "
            "as a line of averages, tell it again with the result $FAILED and $REPLACE."
        )
        warn(Message("row_without_id", text, row=_listed_rows(nameless)))
    if len(meant_to_correct):
        text = (
            "$ROW is no earlier run, so it corrects nothing and counts as a new one. To correct a "
            "run, give its row as $RUNS has it."
        )
        warn(Message("nothing_to_correct", text, row=_listed_rows(meant_to_correct)))


def _warn_of_guesses(table: RunTable, matches: Matches, runs: Array, is_known: Array) -> None:
    """Point out the rows whose pairing with a run of the user's own may not be what was meant."""
    is_own = (table.source == Source.TOLD) & (table.status == Status.DONE)
    of_own = np.append(is_own, False)[runs]
    # A table that has only grown repeats every earlier result, and leaves no doubt.
    is_separate = (runs < 0).any() and len(np.setdiff1d(np.flatnonzero(is_own), runs))
    if is_separate and len(rows := np.flatnonzero(is_known & of_own & ~matches.by_id)):
        text = (
            "$ROW repeats an earlier run at its point, and is not counted again. If it is a "
            "further measurement, tell it alone with $REPLICATE."
        )
        warn(Message("repeated_row", text, row=_listed_rows(rows)))
    for row in np.flatnonzero(of_own & matches.by_id & ~is_known):
        run = runs[row]
        if matches.elsewhere[row] or np.all(table.X[is_own] == table.X[run], axis=1).sum() > 1:
            text = (
                "$ROW replaces run {run}, which had {y} at {x}. A study gives runs numbers of its "
                "own, which $RUNS lists. If you meant another run, put these values back."
            )
            facts = {"y": table.y[run].tolist()[:8], "x": table.X[run].tolist()[:8]}
            warn(Message("replaced_by_id", text, row=row_number(row), run=table.ids[run], **facts))


def cancel(recorder: Recorder, runs: Any) -> None:
    """Give up pending runs: all for None, or those with these ids or at these points."""
    table, pending = recorder.table, recorder.is_pending
    if runs is None:
        rows = np.flatnonzero(pending)
    elif np.ndim(runs) == 2 or (isinstance(runs, pd.Series) and not are_ids(runs.index)):
        basis, nothing = recorder.study.basis, np.full(len(np.atleast_2d(runs)), np.nan)
        inputs = recorder.study.input_names, basis.n_features_in_
        told = read_table(runs, nothing, *inputs, coding=basis._coding)
        rows = _matched(recorder, told).runs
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
    table.cancelled[rows] = True
    recorder.give_up(rows)


def _matched(recorder: Recorder, told: Table, own_too: bool = False) -> Matches:
    """Return a run at each row's point.

    The ids of the user's own points count only with ``own_too``: they may be a lab's own numbers.
    """
    basis = recorder.study.basis
    _await_hidden(recorder, told, draws := even_points(basis, _N_POINTS))
    return match_runs(
        told.points,
        told.ids,
        recorder.table,
        recorder.is_pending,
        basis.input_names_,
        draws,
        basis._coding,
        (Source.ASKED, Source.TOLD) if own_too else (Source.ASKED,),
    )


def _await_hidden(recorder: Recorder, told: Table, draws: Array) -> None:
    """Take in those of `Recorder.hidden` that the user is telling, with their points and ids."""
    table, entries = recorder.table, [e for e in recorder.hidden if e.status == "pending"]
    if not entries:
        return
    X = np.array([e.x for e in entries])
    ids = np.array([-1 if e.id is None else e.id for e in entries])
    by_id = np.where(np.isin(told.ids, table.ids[table.shown()]), -1, find_keys(told.ids, ids))
    by_id[told.ids < 0] = -1
    no_ids, ranges = np.full(len(told.ids), -1), ranges_at(told.points, draws)
    found = match_points(told.points, no_ids, X, np.ones(len(X), bool), ranges, ids, by_id)
    found = np.unique(found[found >= 0])
    rows = table.plan(X[found], np.array([entries[i].copy for i in found], int))
    seen, has_id = table.shown(), ids[found] >= 0
    table.renumber(np.r_[seen, rows[has_id]], np.r_[table.ids[seen], ids[found][has_id]], ids)
    table.handed_out = np.r_[table.handed_out, rows]
