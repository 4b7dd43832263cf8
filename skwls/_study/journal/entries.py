"""Describing a study's runs, steps and stops as entries of its journal."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skwls._rows import LAST_DIGITS
from skwls._study.study import Study
from skwls._validation import chosen_params
from skwls.runs import Entry, RunTable, Source, Status, StepEntry, StopEntry, run_keys
from skwls.sampling._goal import Goal
from skwls.sampling._settings import Settings
from skwls.sampling._state import Proposal

# A recorded step is followed only by a study with the same basis, strategy and these settings. The
# seed, the batch size and the stops may differ, since they only decide which steps are taken.
_METHOD = ("growth", "step", "tail", "delta", "epsilon", "uniform", "link", "ensemble", "goal")
_STOPS = ("max_evals", "max_terms", "tol")
# Given results are the same if their sums agree to this share of their spread, as they mostly do
# after a spreadsheet.
_SAME_RESULTS = 1e-5


def run_entries(runs: RunTable, rows: Iterable[int], status: str | None = None) -> list[Entry]:
    """Return these runs as they stand, or with another ``status``.

    The status "gradient" gives their derivatives alone.
    """
    n_given = np.cumsum(runs.source == Source.GIVEN) * (runs.source == Source.ASKED)
    entries, is_moved = [], runs.is_moved
    for row in rows:
        entry = Entry(
            runs.site[row],
            runs.y[row] if runs.status[row] == Status.DONE else None,
            status or Status(runs.status[row]).name.lower(),
            runs.cause[row],
            int(runs.calls[row]),
            bool(runs.source[row] == Source.ASKED),
            int(runs.ids[row]),
            int(runs.copy[row]),
            int(n_given[row]),
        )
        if runs.revision[row] and entry.is_finished:
            entry = replace(entry, status="withdrawn" if entry.y is None else "corrected")
        if status != "gradient":
            entries += [replace(entry, y=runs.X[row], status="moved")] * int(is_moved[row])
            entries.append(entry)
        if (gradient := runs.gradient_of(row)) is not None:
            entries.append(replace(entry, y=gradient, status="gradient"))
    return entries


def step_entries(study: Study, settings: Settings, proposal: Proposal) -> list[Entry | StepEntry]:
    """Return a step that is about to be taken, after the points that the journal may lack."""
    runs, is_own = study.runs, study.runs.source != Source.GIVEN
    keys, finished = runs.keys, np.isin(runs.status, (Status.DONE, Status.FAILED))
    waiting = np.isin(runs.status, (Status.PLANNED, Status.PENDING))
    rows, points = runs.find(proposal.points, proposal.copy), proposal.points.copy()
    points[rows >= 0] = runs.site[rows[rows >= 0]]
    is_written = np.append(finished & is_own, False)[rows]
    step = StepEntry(
        method_of(study, settings),
        study.step.number + 1,
        proposal.terms,
        proposal.boosts,
        proposal.repeats,
        run_keys(points, proposal.copy),
        keys[finished & is_own],
        keys[waiting],
    )
    n_given = int(np.count_nonzero(~is_own))
    copies = np.broadcast_to(proposal.copy, len(points))
    sites = zip(points[~is_written], copies[~is_written], strict=True)
    return [*(Entry(x, copy=copy, n_given=n_given) for x, copy in sites), step]


def stop_entry(study: Study, settings: Settings, reason: str) -> StopEntry:
    """Return the record that the study, as it stands, has ended."""
    runs, given = study.runs, np.flatnonzero(study.runs.source == Source.GIVEN)
    method = method_of(study, settings) | _plain({name: vars(settings)[name] for name in _STOPS})
    method |= _plain({"corrections": int(runs.revision.sum()) or None})
    totals: list[float] = [len(runs.done), runs.n_evals]
    if len(given):
        # The journal does not hold given results. Three sums per output reveal if they change.
        given = given[np.lexsort(runs.X[given].T)]
        values = np.nan_to_num(np.column_stack([runs.y[given], runs.weight[given]]))
        centred = values - values.mean(axis=0)
        pattern = np.cos(np.arange(len(given))) @ centred / len(given)
        totals += np.r_[np.abs(centred).mean(axis=0), values.mean(axis=0), pattern].tolist()
    return StopEntry(method, reason, totals)


def is_same_stop(first: StopEntry, second: StopEntry) -> bool:
    """Say whether two studies stand at the same place, with the same settings and data."""
    marks = [(stop.method, stop.totals[:2], len(stop.totals)) for stop in (first, second)]
    if marks[0] != marks[1]:
        return False
    one, other = (np.reshape(stop.totals[2:], (3, -1)) for stop in (first, second))
    return bool((np.abs(one - other) <= _SAME_RESULTS * one[0] + LAST_DIGITS * np.abs(one)).all())


def method_of(study: Study, settings: Settings) -> dict[str, Any]:
    """Return the basis and the settings under which the study takes its steps, as JSON data."""
    space = study.basis.space_
    basis: dict[str, Any] = {"basis": study.basis, "size": space.size if space.capped else None}
    basis["strategy"] = settings.strategy.name
    return _plain(basis | {name: vars(settings)[name] for name in _METHOD})


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    """Return JSON data without None and False.

    A parameter that a later release adds will have one of those as its default, and so will not
    make an old journal look like another study.
    """
    # The journal compares laws and clouds itself, and to a tolerance.
    plain = {name: _described(v) for name, v in values.items() if name not in ("inputs", "points")}
    return {name: value for name, value in plain.items() if value is not None}


def _described(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return True if value else None
    if isinstance(value, Real):
        return f"{float(value):.10g}"
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, np.ndarray):
        return _described(value.tolist())
    if isinstance(value, list | tuple | range):
        return [_described(part) for part in value]
    if isinstance(value, dict):
        return _plain({str(name): part for name, part in value.items()})
    if isinstance(value, Goal):
        return _plain(value.identity())
    if isinstance(value, BaseEstimator):
        chosen = {name: repr(v) if v is False else v for name, v in chosen_params(value).items()}
        return _plain({"class": type(value).__name__, **chosen})
    return getattr(value, "__qualname__", type(value).__name__)
