"""Handing out runs and recording what becomes of them, in the table and the journal alike."""

from collections.abc import Iterable

import numpy as np

from skwls._exceptions import warn
from skwls._study.journal.entries import run_entries, step_entries, stop_entry
from skwls._study.link_domains import check_links
from skwls._study.messages.warnings import report_unused
from skwls._study.refitting import drop_forecast
from skwls._study.stepping import Stepper, drop_planned
from skwls._typing import Array
from skwls.runs import Cause, Entry, Journal, Status, StepEntry
from skwls.sampling._state import Proposal


class Recorder:
    """Keeps a study's table and its journal in step.

    Attributes
    ----------
    stepper : Stepper
    study : Study
    table : RunTable
    journal : Journal or None
    hidden : list of Entry
        The journal's runs that were chosen with the help of data that this study lacks.
    """

    def __init__(self, stepper: Stepper, journal: Journal | None) -> None:
        self.stepper, self.journal = stepper, journal
        self.study, self.table = stepper.study, stepper.study.runs
        self.table.handed_out = np.empty(0, int)
        self.hidden: list[Entry] = []
        self._steps: list[Entry | StepEntry] = []
        self.study.outputs.partial = stepper.settings.partial
        self.study.follow_outputs()
        if journal is not None:
            stepper.before_step = self._note_step

    def _note_step(self, proposal: Proposal) -> None:
        self.add_steps(step_entries(self.study, self.stepper.settings, proposal))

    def add_steps(self, entries: list[Entry | StepEntry]) -> None:
        """Note the entries of a step, for the next `write`."""
        self._steps += entries

    @property
    def has_unwritten_steps(self) -> bool:
        """Whether the journal lacks a step that was planned."""
        return bool(self._steps)

    def write(self, rows: Iterable[int] = (), status: str | None = None) -> None:
        """Put the steps planned since the last call, and these runs, in the journal at once."""
        self.take_other_outputs()
        if self.journal is not None:
            self.journal.agree(self.study.outputs, store=True)
            self.study.follow_outputs()
            self.journal.write([*self._steps, *run_entries(self.table, rows, status)])
            self._steps = []

    def write_stop(self) -> None:
        """Record that the study has ended, if it has."""
        stepper = self.stepper
        if self.journal and (reason := stepper.stop_reason()) and not stepper.recorded_stop():
            self.journal.write([stop_entry(self.study, stepper.settings, reason)])

    def next_runs(self, n: int | None = None, *, one_step: bool = False) -> Array:
        """Return `Stepper.next_runs`, once their steps are in the journal."""
        check_links(self.study, self.stepper.settings)
        rows = self.stepper.next_runs(n, one_step=one_step)
        if len(rows):
            n_hidden = sum(entry.status in ("done", "pending") for entry in self.hidden)
            report_unused(self.study, self.stepper.settings, n_hidden)
        self.write()
        return rows

    def record(
        self,
        run: int,
        y: Array | None,
        cause: Cause | None,
        calls: int,
        gradient: Array | None = None,
    ) -> None:
        """Put a result in the table, or a failure if ``y`` is None."""
        self.take_other_outputs()
        self.study.follow_outputs()
        if y is None:
            self.table.fail(run, cause, calls)
        else:
            widened = self.study.outputs.widened
            gradient = None if gradient is None else widened(gradient)
            self.table.finish(run, widened(np.atleast_1d(y)), calls, gradient)

    def take_other_outputs(self) -> None:
        """Give the table and the journal the outputs of the first results since a revision."""
        study, table, outputs = self.study, self.table, self.study.outputs
        if (before := outputs.before) is None or (names := outputs.names) is None:
            return
        first_run = int(table.ids[np.r_[table.shown(), table.awaited()]].max(initial=-1)) + 1
        outputs.first_runs |= {name: first_run for name in names if name not in before}
        if self.journal is not None:
            self.journal.change_outputs(before, outputs)
        study.change_outputs(before, names)
        outputs.before, study.fit, self.stepper.recorded_stops = None, None, []
        if dropped := [name for name in before if name not in names]:
            warn(
                f"The new results lack the outputs {dropped[:8]}, so the study drops those. To "
                "have their earlier results back, name them in revise(outputs=[...])."
            )

    def move(self, run: int, point: Array | None) -> None:
        """Note where a run was performed, if that is not where the table has it."""
        if point is not None and not np.array_equal(point, self.table.X[run]):
            self.table.X[run] = point
            drop_forecast(self.study, run)

    def overrule(self) -> None:
        """Forget all that rests on a run whose result or derivatives have changed."""
        self.study.forget_fits()
        self.study.fit = None
        drop_planned(self.study, self.stepper.settings, spare=self.table.handed_out)

    def give_up(self, rows: Array) -> None:
        """Return open runs to the budget. Those of a drawn sample stay planned."""
        if len(rows):
            self.table.status[rows] = Status.PLANNED
            self.table.handed_out = np.setdiff1d(self.table.handed_out, rows)
            drop_planned(self.study, self.stepper.settings, spare=self.table.handed_out)

    def hand_out(self, n: int | None) -> Array:
        """Return the rows of the next runs, which are pending from now on."""
        runs = self.next_runs(n)
        # Runs that another process may have started already come first.
        planned = self.table.where(Status.PLANNED)
        order = np.argsort(~np.isin(planned, self.table.handed_out), kind="stable")
        runs = planned[order[: len(runs)]]
        self.write(runs, "pending")
        self.table.status[runs] = Status.PENDING
        return runs

    @property
    def is_pending(self) -> Array:
        """Whether each run awaits a result, whichever process handed it out."""
        return np.isin(np.arange(len(self.table)), self.table.awaited())
