"""Fitting and choosing points in the background, while a rolling study's runs go on.

Two threads work on copies of the study. One fits the results so far. The other chooses the next
step from the latest fit, and takes all runs that this fit lacks to be still under way. That is also
how the journal records the step, so a replay makes the same fits.

Each starts just early enough to finish before the planned points run out. If a fit is late, the
step is chosen from the one before.
"""

import threading
import time
from bisect import bisect_left
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from skwls._fit import Effort, Fit
from skwls._study.journal.entries import step_entries
from skwls._study.journal.recorder import Recorder
from skwls._study.refitting import Task, needs_base, set_base
from skwls._study.stepping import Stepper
from skwls._study.study import Study
from skwls._typing import Array
from skwls.runs import Entry, Status, StepEntry

T = TypeVar("T")

# A job is started as if it took this many times as long as the last of its kind. Jobs grow with the
# runs, and vary.
_TIME_FACTOR = 2.0
# Runs may end together by chance, so points are kept ready for this share of the workers, and one.
_SPARE_SHARE = 0.125


class _Job(Generic[T]):
    """Work of one kind, of which one piece at a time runs in a thread of its own."""

    def __init__(self, when_done: Callable[[], None]) -> None:
        self.future: Future[T] | None = None
        self.seconds, self._when_done = 0.0, when_done

    def start(self, work: Callable[[], T]) -> None:
        future = self.future = Future[T]()

        def run() -> None:
            start = time.monotonic()
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)
            self.seconds = time.monotonic() - start
            self._when_done()

        # A fit cannot be interrupted, and must not keep Python from exiting after Ctrl-C.
        threading.Thread(target=run, name="skwls-planner", daemon=True).start()

    def collect(self) -> T | None:
        """Return the outcome once, when it is there."""
        if (future := self.future) is None or not future.done():
            return None
        self.future = None
        return future.result()


class _Fitted(NamedTuple):
    """The rows that had ``ended`` when a fit began, and that fit, unless the base has them all."""

    ended: Array
    task: Task | None = None
    fit: Fit | None = None


class _Planned(NamedTuple):
    """The ``stepper`` of a copy of the study, after it has tried to plan a step."""

    stepper: Stepper
    entries: list[Entry | StepEntry]
    has_step: bool
    is_over: bool


class Planner:
    """Keeps a study supplied with planned points, for as long as some of its runs are under way.

    Attributes
    ----------
    is_over : bool
        Whether the latest fit has met a stop such as ``tol``, so that no more runs are to start.
    """

    def __init__(self, recorder: Recorder, wake: Callable[[], None]) -> None:
        self._recorder, self._study = recorder, recorder.study
        self._settings = replace(recorder.stepper.settings, batch_size=1)
        self._fitting, self._choosing = _Job[_Fitted](wake), _Job[_Planned](wake)
        self._latest = _Fitted(self._ended_in_base())
        self._is_latest_used, self._has_no_step, self.is_over = True, False, False
        self._times: list[float] = []

    def note_end(self) -> None:
        """Note that a run has ended just now."""
        self._times.append(time.monotonic())

    @property
    def is_busy(self) -> bool:
        """Whether a thread is at work."""
        return bool(self._fitting.future or self._choosing.future)

    def collect(self) -> None:
        """Take over what the threads have finished."""
        if (fitted := self._fitting.collect()) and self._is_current(fitted.task):
            self._latest, self._is_latest_used, self._has_no_step = fitted, False, False
        if planned := self._choosing.collect():
            self._take(planned)

    def advance(self, n_ready: int, n_workers: int) -> None:
        """Start the jobs that are due, if this many planned points still wait for a worker."""
        study, stepper = self._study, self._recorder.stepper
        if self.is_over or stepper.room <= study.runs.count(Status.PLANNED):
            return
        choosing, fitting = self._choosing, self._fitting
        is_free = self._is_latest_used and not (fitting.future or choosing.future)
        has_news = len(ended := self._ended()) > len(self._latest.ended)
        long_lead = self._lead(fitting.seconds + choosing.seconds, n_workers)
        if is_free and has_news and n_ready <= long_lead + 1:
            self._start_fit(ended)
        lead = self._lead(choosing.seconds, n_workers)
        is_due = n_ready <= lead or not self._is_latest_used
        if is_due and not (choosing.future or self._has_no_step):
            self._start_choice(2 * lead + 1 - n_ready)

    def _ended(self) -> Array:
        return self._study.runs.where(Status.DONE, Status.FAILED)

    def _ended_in_base(self) -> Array:
        """Return the ended rows without the results that a resumed study's base still lacks."""
        runs, base = self._study.runs, self._study.base
        if base is None or len(np.intersect1d(base.certificate.runs, runs.done)) != base.n_results:
            return self._ended()
        return np.union1d(base.certificate.runs, runs.where(Status.FAILED))

    def _lead(self, seconds: float, n_workers: int) -> int:
        """Return how many points the workers may well take during a job of this length."""
        since = time.monotonic() - _TIME_FACTOR * seconds
        n_recent = len(self._times) - bisect_left(self._times, since)
        return n_recent + int(_SPARE_SHARE * n_workers)

    def _copy(self) -> Study:
        study = self._study
        runs = study.runs.only(np.arange(len(study.runs)))
        runs.first_free, runs.handed_out = study.runs.first_free, study.runs.handed_out
        return replace(study, runs=runs, outputs=replace(study.outputs))

    def _is_current(self, task: Task | None) -> bool:
        """Say whether a fit has the study's outputs, which a longer curve may have added to."""
        return task is None or task.results.y.shape[1] == self._study.runs.y.shape[1]

    def _start_fit(self, ended: Array) -> None:
        study, settings = self._copy(), self._settings

        def work() -> _Fitted:
            if not needs_base(study, settings):
                return _Fitted(ended)
            return _Fitted(ended, task := Task.of(study, settings, Effort.STEP), task.fit(study))

        self._fitting.start(work)

    def _start_choice(self, least: int) -> None:
        study, latest, is_new = self._copy(), self._latest, not self._is_latest_used
        later = np.setdiff1d(self._ended(), latest.ended)
        runs, self._is_latest_used = study.runs, True
        runs.status[later], runs.y[later], runs.calls[later] = Status.PLANNED, np.nan, 0
        # With these runs open, the stepper keeps to the base that it is given.
        stepper = Stepper(study, replace(self._settings, least_batch=least))
        entries: list[Entry | StepEntry] = []
        if self._recorder.journal:
            stepper.before_step = lambda new: entries.extend(
                step_entries(study, self._settings, new)
            )
        has_fit = is_new and self._is_current(latest.task)

        def work() -> _Planned:
            if has_fit and latest.task:
                set_base(study, latest.task, latest.fit)
            has_step = stepper.plan_step()
            return _Planned(stepper, entries, has_step, not has_step and bool(stepper.is_over()))

        self._choosing.start(work)

    def _take(self, planned: _Planned) -> None:
        """Give the study the step and the base of its copy."""
        study, other = self._study, planned.stepper.study
        self._has_no_step, self.is_over = not planned.has_step, planned.is_over
        # The journal knows of a base only through a step, so without one it is not kept.
        if not planned.has_step:
            return
        if other.base is None or other.runs.y.shape[1] == study.runs.y.shape[1]:
            study.base, study.base_step, study.history = other.base, other.base_step, other.history
            study.forecasts, study.updates = other.forecasts, other.updates
        new = np.arange(len(study.runs), len(other.runs))
        study.runs.plan(other.runs.X[new], other.runs.copy[new])
        study.step = other.step
        self._recorder.add_steps(planned.entries)
