"""Bringing a study and its journal up to date with each other.

The journal is the truth. Its steps are taken as they were recorded, each after the results that
were known at the time. The fits between them are cached or made again, so on the same machine and
release the study ends as it would have without the interruption; elsewhere it has the same runs.
"""

from itertools import groupby, takewhile

import numpy as np

from skwls._exceptions import warn
from skwls._rows import find_keys
from skwls._study.identity import ends_of
from skwls._study.journal.entries import method_of
from skwls._study.journal.recorder import Recorder
from skwls._study.journal.replanning import Replanned, certify_as_they_are, replan, start_over
from skwls._study.refitting import close_step, update_base
from skwls._study.stepping import drop_planned
from skwls._study.updates import postponing
from skwls._typing import Array
from skwls.runs import (
    IN_FLIGHT,
    Contents,
    Entry,
    Source,
    Status,
    StepEntry,
    is_same_result,
    run_keys,
)
from skwls.sampling._state import Proposal


def resume(recorder: Recorder) -> None:
    """Enter what the journal holds and the study lacks, and the other way round."""
    _reopen(recorder)
    if recorder.journal is not None:
        with postponing(recorder.study):
            _Replay(recorder, recorder.journal.read(), recorder.journal.seed).run()


def _reopen(recorder: Recorder) -> None:
    """Plan again the runs that failed through no fault of their own."""
    table = recorder.table
    table.status[table.where(Status.VOID)] = Status.PLANNED
    untried = np.setdiff1d(table.where(Status.FAILED), table.own_failures())
    table.status[untried[: int(min(recorder.stepper.room, len(untried)))]] = Status.PLANNED


class _Replay:
    """One reading of a journal. Its runs are named by their positions in ``entries``."""

    def __init__(self, recorder: Recorder, contents: Contents, seed: int) -> None:
        self.recorder, self.stepper, self.table = recorder, recorder.stepper, recorder.table
        self.study, self.settings = recorder.study, recorder.stepper.settings
        self.contents, self.entries, self.seed = contents, contents.runs, seed
        self.X = np.array([entry.x for entry in self.entries]).reshape(-1, self.table.X.shape[1])
        self.copy = np.array([entry.copy for entry in self.entries], int)
        self.keys = run_keys(self.X, self.copy)
        names = [entry.status.replace("cancelled", "dropped").upper() for entry in self.entries]
        self.statuses = np.array([Status[name] for name in names], int)
        self.is_out = ~np.isin(self.statuses, (Status.PLANNED, Status.DROPPED))
        self.asked = np.array([entry.asked for entry in self.entries], bool)
        has_first = find_keys(run_keys(self.X, 0), self.keys) >= 0
        self._repeats_a_run = (self.copy > 0) & ~self.asked & has_first
        self.unread = np.array([entry.is_finished for entry in self.entries], bool)
        # For each of the journal's runs: its row in the study, and whether no recorded step has it.
        self.rows, self.adopted = np.full(len(self.entries), -1), np.zeros(len(self.entries), bool)

    def run(self) -> None:
        table, recorder = self.table, self.recorder
        self._warn_if_data_came_from_journal()
        self._apply_corrections()
        seen = np.setdiff1d(table.shown(), np.flatnonzero(table.source == Source.GIVEN))
        self._carry_over()
        method = method_of(self.study, self.settings)
        for step in self.contents.steps:
            if step.method == method and step.number > self.study.step.number:
                self._replan(until=step.number - 1)
                self._follow(step)
        lost_track = self._replan(until=np.inf)
        self._take_in(np.flatnonzero(self.unread))
        if lost_track:
            certify_as_they_are(self.study, self.settings)
        # Pending runs are known to `tell`. `ask` hands them out again, in case they were never run.
        pending = self.statuses == Status.PENDING
        table.handed_out = self.rows[pending] = table.plan(self.X[pending], self.copy[pending])
        self._note_interruptions()
        if self.entries:
            close_step(self.study, self.settings)
        self._restore_ids(seen)
        self.stepper.recorded_stops = self.contents.stops
        table.stopped_by = self.contents.stopped_by
        recorder.hidden, last = self.contents.hidden, self.study.step
        adopted = self.rows[self.adopted & (self.statuses == Status.DONE)]
        unused = np.setdiff1d(adopted, last.sample if last.boosts is None else [])
        self.study.n_adopted += len(unused)
        recorder.write(self._unjournalled())

    def _carry_over(self) -> None:
        """Enter the runs from before the last revision, as they stood then, whatever the budget."""
        assert self.recorder.journal is not None
        study, table, revised = self.study, self.table, self.recorder.journal.revised
        if not revised.step:
            return
        ids = np.array([-1 if entry.id is None else entry.id for entry in self.entries], int)
        is_new = self._find(slice(None)) < 0
        for place in np.flatnonzero((ids < revised.first_run) & self.is_out & is_new):
            entry = self.entries[place]
            source = Source.ASKED if entry.asked else Source.TOLD
            self.rows[place] = row = table.append(entry.x[None], source, copy=entry.copy)[0]
            table.ids[row] = table.ids[row] if entry.id is None else entry.id
            if entry.is_finished and entry.id not in self.contents.waiting:
                self._record(row, entry, entry.calls)
                self.unread[place] = False
        if study.revised.step < revised.step:
            drop_planned(study, self.settings, spare=self._handed_out())
            start_over(study, self.settings, revised)
        table.first_free = max(table.first_free, revised.first_run)

    def _apply_corrections(self) -> None:
        """Overrule the results that were corrected since the study last saw the journal."""
        table = self.table
        for entry in self.entries:
            if not entry.revision:
                continue
            rows = np.flatnonzero((table.site == entry.x).all(axis=1) & (table.copy == entry.copy))
            rows = rows[table.source[rows] != Source.GIVEN]
            rows = rows[table.ids[rows] == entry.id] if len(rows) > 1 else rows
            if len(rows) and table.calls[row := rows[0]] and table.revision[row] < entry.revision:
                self._record(row, entry, table.calls[row])
                self.recorder.overrule()

    def _record(self, row: int, entry: Entry, calls: int) -> None:
        self.recorder.move(row, entry.performed)
        self.recorder.record(row, entry.y, entry.cause, calls, entry.gradient)
        self.table.revision[row] = max(entry.revision, self.table.revision[row])

    def _note_interruptions(self) -> None:
        """Give up the runs that were cancelled, and mark those that a crash has cut short."""
        table, places = self.table, np.flatnonzero(self.statuses == Status.DROPPED)
        # A run that is cancelled keeps its id, in case its result comes after all.
        new = places[self._find(places) < 0]
        added = table.plan(self.X[new], self.copy[new])
        table.status[added] = Status.DROPPED
        self.rows[places] = rows = self._find(places)
        table.cancelled[rows] = True
        self.recorder.give_up(rows[np.isin(table.status[rows], (Status.PLANNED, Status.PENDING))])
        kinds = [entry.cause and entry.cause.kind for entry in self.entries]
        rows = self._find(np.array([kind == IN_FLIGHT.kind for kind in kinds], bool))
        rows = rows[rows >= 0]
        table.cause[rows[table.status[rows] == Status.PLANNED]] = IN_FLIGHT

    def _follow(self, step: StepEntry) -> None:
        """Take a recorded step, if the basis's cap and the stops allow it."""
        study, table, space, terms = self.study, self.table, self.study.basis.space_, step.terms
        places = find_keys(step.points, self.keys)
        if step.number <= study.step.number or (places < 0).any():
            return
        if terms is not None and not (
            terms.shape[1] == len(space.axes)
            and len(terms) <= self.settings.largest(space)
            and space.contains(terms).all()
        ):
            return
        self._take_in(np.flatnonzero(self.unread & (find_keys(self.keys, step.finished) >= 0)))
        waiting = self._find(find_keys(self.keys, step.waiting) >= 0)
        drop_planned(study, self.settings, spare=np.r_[waiting, self._handed_out()])
        proposal = Proposal(terms, self.X[places], step.boosts, step.repeats, self.copy[places])
        if self.stepper.cost(proposal) > self.stepper.room:
            return
        n_sample = len(table.kept) + table.n_unknown(proposal.points)
        if step.boosts is not None and n_sample != len(step.boosts):
            # The weights were tuned for other runs than the study has, so only the points are used.
            proposal = Proposal(None, proposal.points)
        update_base(study, self.settings)
        self.stepper.take(proposal, step.number)

    def _replan(self, until: float) -> bool:
        """Plan again the steps that were not recorded. Return True if that fails partway."""
        while self.study.step.number < until:
            unknown = self._unknown()
            if not self.asked[unknown].any():
                return False
            told = list(takewhile(lambda place: not self.asked[place], unknown))
            known = np.setdiff1d(np.flatnonzero(self.unread), unknown)
            self._take_in(np.union1d(known, told).astype(int))
            if self.table.count(Status.PLANNED):
                return False
            unplaced = unknown[self.asked[unknown]]
            if (outcome := replan(self.recorder, self.X[unplaced], self.seed)) != Replanned.FOUND:
                # Only journals of format 1 lack ids. In a later format, runs that cannot be planned
                # again belong to another study.
                return outcome == Replanned.LOST and self.entries[unplaced[0]].id is None
        return False

    def _find(self, places: Array | slice) -> Array:
        """Return the study's row for each of these runs, or -1."""
        rows = self.table.find(self.X[places], self.copy[places])
        # Given rows may be the journal's own runs, whose replicates have then lost their numbers.
        if (lost := (rows < 0) & self._repeats_a_run[places]).any():
            first = self.table.find(self.X[places][lost])
            rows[lost] = np.where(
                np.append(self.table.source, -1)[first] == Source.GIVEN, first, -1
            )
        return rows

    def _unknown(self) -> Array:
        """Return the runs, handed out or told, at points that the study does not have."""
        return np.flatnonzero((self._find(slice(None)) < 0) & self.is_out)

    def _handed_out(self) -> Array:
        """Return the rows of the runs that somebody has been given."""
        return self._find(self.is_out)

    def _take_in(self, places: Array) -> None:
        """Enter finished runs, as far as the budget goes: the study's own, and then the others."""
        self.unread[places] = False
        rows = self._find(places)
        # They are entered in the order of their rows, so that a smaller budget takes the runs that
        # it would have made.
        order = np.argsort(rows, kind="stable")
        others = [places[i] for i in order if rows[i] < 0 or not self._enter(places[i], rows[i])]
        _reopen(self.recorder)
        for asked, group in groupby(sorted(others), self.asked.__getitem__):
            if not asked or self.stepper.room > 0:
                close_step(self.study, self.settings)
                drop_planned(self.study, self.settings, spare=self._handed_out())
                self._adopt(list(group))
        if len(places):
            close_step(self.study, self.settings)

    def _enter(self, place: int, row: int) -> bool:
        """Give a run its outcome; return False for a replicate, which needs a row of its own."""
        table, entry = self.table, self.entries[place]
        if table.revision[row] > entry.revision and table.ids[row] == entry.id:
            self.rows[place] = row
            return True  # The study corrected it while the journal was not set.
        if table.status[row] == Status.DONE and entry.y is not None:
            self._complete(row, entry)
            row = self._same_run(entry, row)
        if row < 0:
            return False
        self.rows[place], status, counted = row, table.status[row], table.calls[row]
        if status == Status.DONE:
            self._add_gradient(row, entry)
            return True
        if status == Status.PENDING and entry.cause and entry.cause.kind == "batch_failed":
            return True  # It has been handed out again.
        if status in (Status.PENDING, Status.FAILED):
            self._record(row, entry, max(entry.calls, counted))
        elif (room := self.stepper.room) > 0:
            # Its retries may not fit in the budget. It counts anyway, or it would be run again.
            calls = int(np.clip(entry.calls, counted, counted + room))
            self._record(row, entry, calls)
        return True

    def _complete(self, row: int, entry: Entry) -> None:
        """Give a run its results for outputs that a revision had dropped, and that are back."""
        known, found = self.table.y[row], entry.y
        if found is None or self.table.ids[row] != entry.id or known.shape != found.shape:
            return
        if (is_back := np.isnan(known) & np.isfinite(found)).any():
            self.recorder.overrule()
            known[is_back] = found[is_back]

    def _add_gradient(self, row: int, entry: Entry) -> None:
        """Give a finished run the derivatives that were told to the journal since."""
        table = self.table
        if entry.gradient is None or entry.gradient.shape[1] != table.y.shape[1]:
            return
        known = table.gradient_of(row)
        if known is None or (np.isfinite(entry.gradient) & (known != entry.gradient)).any():
            self.recorder.overrule()
            table.add_gradient(row, entry.gradient)

    def _same_run(self, entry: Entry, row: int) -> int:
        """Return the study's row for an entry, among those at this row's point; or -1 if none."""
        table, done = self.table, self.table.status == Status.DONE
        runs = np.flatnonzero((table.X[row] == table.X).all(axis=1) & done)
        is_given = table.source[runs] == Source.GIVEN
        assert entry.y is not None
        if entry.asked and len(own := runs[~is_given]):
            return row if row in own else int(own[0])
        for run in runs[~is_given & (table.copy[runs] == entry.copy)].tolist():
            if np.array_equal(table.y[run], entry.y, equal_nan=True):
                return run
        # Given rows may be the journal's own runs, after a trip through a spreadsheet.
        ends = ends_of(table.y[done], entry.y[None]) if is_given.any() else entry.y
        given = runs[is_given].tolist() if table.y.shape[1] == len(entry.y) else []
        return next((run for run in given if is_same_result(table.y[run], entry.y, ends)), -1)

    def _adopt(self, places: list[int]) -> None:
        """Add finished runs that the study did not plan; only those asked for need a budget."""
        self.stepper.blocked, asked = None, self.asked[places[0]]
        calls = np.array([self.entries[place].calls for place in places])
        if asked:
            left = self.stepper.room - (np.cumsum(calls) - calls)
            calls = np.minimum(calls, left)[left > 0].astype(int)
        places, source = places[: len(calls)], Source.ASKED if asked else Source.TOLD
        rows = self.table.append(self.X[places], source, copy=self.copy[places])
        for place, row, count in zip(places, rows, calls, strict=True):
            self._record(row, self.entries[place], count)
        self.rows[places], self.adopted[places] = rows, asked

    def _restore_ids(self, seen: Array) -> None:
        """Give runs the journal's ids, pending ones first; those ``seen`` already keep theirs."""
        table, ids = self.table, np.array([-1 if e.id is None else e.id for e in self.entries], int)
        places = np.argsort(self.statuses != Status.PENDING, kind="stable")
        places = places[(ids[places] >= 0) & (self.rows[places] >= 0)]
        reserved = np.array([e.id for e in self.contents.hidden if e.id is not None], int)
        rows = np.r_[seen, self.rows[places]]
        table.renumber(rows, np.r_[table.ids[seen], ids[places]], reserved)
        table.first_free = max(table.first_free, self.study.revised.first_run)

    def _unjournalled(self) -> Array:
        """Return the runs made before the journal was set, or while it could not be written."""
        table = self.table
        rows = table.where(Status.PENDING, Status.DONE, Status.FAILED)
        rows = rows[table.source[rows] != Source.GIVEN]
        places, entered = find_keys(table.keys[rows], self.keys), find_keys(rows, self.rows)
        places = np.where(entered >= 0, entered, places)
        written = np.append(self.statuses, -1)[places]
        revisions = np.array([*(entry.revision for entry in self.entries), 0])[places]
        counts = [0 if e.gradient is None else np.isfinite(e.gradient).sum() for e in self.entries]
        has_more = (
            np.isfinite(table.gradient[rows]).sum(axis=(1, 2)) > np.array([*counts, 0])[places]
        )
        return rows[(written != table.status[rows]) | (revisions < table.revision[rows]) | has_more]

    def _warn_if_data_came_from_journal(self) -> None:
        if self.study.is_active:
            return
        done = np.flatnonzero(self.statuses == Status.DONE)
        rows = zip(done, self._find(done), strict=True)
        given = np.array(
            [row >= 0 and self._same_run(self.entries[at], row) >= 0 for at, row in rows]
        )
        if given.any() and not given.all():
            warn(
                f"{given.sum()} of the rows given are runs of the journal, whose {(~given).sum()} "
                "other results may join the fit. If those are meant to be held out, as in "
                "cross-validation, set sampler=None."
            )
