"""What a journal records."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from skwls._typing import Array
from skwls.runs._causes import Cause


@dataclass(frozen=True)
class Entry:
    """One run, or one change to it.

    Attributes
    ----------
    x : ndarray of shape (n_inputs,)
    y : ndarray of shape (n_outputs,), or None
    status : str
        "planned", "pending", "done", "failed" or "cancelled". Only written: "void", which undoes a
        failure; "corrected" and "withdrawn", which overrule a result; "moved", whose ``y`` is the
        point at which the run was performed; and "gradient", whose ``y`` is all its derivatives.
    cause : Cause or None
        Why the run failed.
    calls : int
        How many times the oracle was given the point.
    asked : bool
        Whether the sampler chose the point, rather than the user.
    id : int or None
        The number that the user has seen, if it is known.
    copy : int
        0, or the number of a replicate.
    n_given : int
        On writing: how many of the journal's given points helped to choose this one.
    revision : int
        On reading: how often it was overruled.
    performed : ndarray of shape (n_inputs,), or None
        On reading: where it was moved to.
    gradient : ndarray of shape (n_inputs, n_outputs), or None
        On reading: its derivatives.
    """

    x: Array
    y: Array | None = None
    status: str = "planned"
    cause: Cause | None = None
    calls: int = 0
    asked: bool = True
    id: int | None = None
    copy: int = 0
    n_given: int = 0
    revision: int = 0
    performed: Array | None = None
    gradient: Array | None = None

    @property
    def is_finished(self) -> bool:
        """Whether the run has a result or has failed."""
        return self.status in ("done", "failed")


class StepEntry(NamedTuple):
    """One step, as it was planned. Runs are named by their `run_keys`.

    Attributes
    ----------
    method : dict
        The settings under which such a step is taken.
    number, terms, boosts, repeats
        Of the step.
    points : ndarray
        Those that it proposed.
    finished, waiting : ndarray
        The runs that had ended when it was planned, and those that were still open.
    """

    method: dict[str, Any]
    number: int
    terms: Array | None
    boosts: Array | None
    repeats: int
    points: Array
    finished: Array
    waiting: Array


class StopEntry(NamedTuple):
    """The end of a study.

    Attributes
    ----------
    method : dict
        Its settings, the stops included.
    reason : str
    totals : list of float
        The numbers of its results and calls, and sums by which to know its given results again.
    """

    method: dict[str, Any]
    reason: str
    totals: list[float]


@dataclass
class Contents:
    """What a journal shows to a study.

    Attributes
    ----------
    runs : list of Entry
        Each run as it stands, in order of first writing.
    steps : list of StepEntry
    stops : list of StopEntry
    hidden : list of Entry
        The runs that were chosen with the help of data that the study lacks.
    waiting : list of int
        The ids of the runs that were pending when the study was last revised.
    stopped_by : Cause
        As in `RunTable`.
    """

    runs: list[Entry] = field(default_factory=list)
    steps: list[StepEntry] = field(default_factory=list)
    stops: list[StopEntry] = field(default_factory=list)
    hidden: list[Entry] = field(default_factory=list)
    waiting: list[int] = field(default_factory=list)
    stopped_by: Cause = field(default_factory=lambda: Cause(""))


def merge(changes: list[tuple[int, Entry]]) -> list[tuple[int, Entry]]:
    """Reduce the ranked changes at one point to its run, and any replicates told after it.

    A replicate has the same ``copy`` only in older journals, or if two processes told it at once.
    """
    ranks, runs = [changes[0][0]], [Entry(changes[0][1].x, copy=changes[0][1].copy)]
    for rank, change in changes:
        is_told = change.status == "done" and not change.asked
        if is_told and runs[0].status == "done":
            if not any(_same_result(change, run) for run in runs):
                ranks.append(rank)
                runs.append(change)
            continue
        is_edit = change.status in ("corrected", "withdrawn", "moved", "gradient")
        at = next((i for i, run in enumerate(runs) if is_edit and run.id == change.id), 0)
        runs[at] = _changed(runs[at], change)
    return list(zip(ranks, runs, strict=True))


def _changed(run: Entry, change: Entry) -> Entry:
    """Return a run after one more change."""
    new = replace(change, revision=run.revision, performed=run.performed)
    new = replace(new, asked=change.asked or (run.asked and run.status != "planned"))
    match run.status, change.status:
        case _, "moved":
            return replace(run, performed=change.y)
        case _, "gradient":
            return replace(run, gradient=change.y)
        case _, "corrected" | "withdrawn":
            status = "failed" if change.y is None else "done"
            return replace(new, status=status, revision=run.revision + 1)
        case "done", _:
            return run
        case (_, "void") | ("cancelled", "planned"):
            id_ = run.id if change.id is None else change.id
            return replace(new, status="planned", calls=0, asked=True, id=id_)
        case (_, "done" | "failed") | (
            "planned" | "pending" | "cancelled",
            "pending" | "cancelled",
        ):
            return new
    return run


def _same_result(first: Entry, second: Entry) -> bool:
    return (
        first.y is not None
        and second.y is not None
        and np.array_equal(first.y, second.y, equal_nan=True)
    )
