"""Giving each worker its next point as soon as it is free.

This thread only hands out runs and records them. The `Planner` fits and chooses points meanwhile.
"""

import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, suppress

import numpy as np

from skwls._exceptions import warn
from skwls._study.calling import Oracle, Streak, blame, points_of, suspects_among
from skwls._study.journal.recorder import Recorder
from skwls._study.link_domains import link_problem
from skwls._study.planning import Planner
from skwls._study.refitting import close_step
from skwls._typing import Array
from skwls.runs import (
    IN_FLIGHT,
    CommandOracle,
    Outcome,
    Reply,
    Status,
    Workers,
    count_workers,
    in_flight,
    joblib_executor,
    runs_serially,
)
from skwls.sampling import ActiveSampler

# Called with the rows that are under way, whenever those change.
Progress = Callable[[Array], None]
# The workers of a cluster come and go, so they are counted this often.
_COUNTING_SECONDS = 2.0


def rolling_workers(sampler: ActiveSampler) -> int:
    """Return how many runs a rolling study keeps under way, or 0 if the study goes by steps."""
    if not sampler.rolling or runs_serially(sampler.n_jobs, sampler.executor):
        return 0
    if (count := count_workers(sampler.n_jobs, sampler.executor, sampler.batch_size)) is None:
        warn(
            "The executor does not say how many workers it has, so one run is made at a time. Set "
            "batch_size to their number."
        )
    return count or 1


def roll(
    recorder: Recorder, sampler: ActiveSampler, oracle: Oracle, n_workers: int, progress: Progress
) -> None:
    """Make the planned runs and further ones, until none is under way and none may start.

    That is so at a stop, but also after a worker's death or a long series of failures.
    """
    with ExitStack() as stack:
        executor = sampler.executor or stack.enter_context(joblib_executor(n_workers))
        dispatcher = _Dispatcher(recorder, sampler, oracle, executor, n_workers)
        try:
            dispatcher.run(progress)
        except RuntimeError as error:
            if not in_flight(error):
                raise
            blame(recorder, error, np.array(in_flight(error)))
            # The next call starts new workers of joblib's. An executor is the user's to replace.
            if sampler.executor:
                raise
    close_step(recorder.study, recorder.stepper.settings)


class _Dispatcher:
    """The runs that are under way, by their rows. In the table they stay planned until they end."""

    def __init__(
        self,
        recorder: Recorder,
        sampler: ActiveSampler,
        oracle: Oracle,
        executor: Executor,
        n_workers: int,
    ) -> None:
        self._recorder, self._table, self._study = recorder, recorder.table, recorder.study
        self._sampler, self._oracle, self._n_workers = sampler, oracle, n_workers
        self._workers = Workers(
            oracle,
            executor,
            self._study.outputs,
            vectorized=sampler.vectorized,
            as_frame=sampler.as_frame or bool(self._study.basis._coding),
            partial=sampler.partial,
            gradient=sampler.gradient,
        )
        self._planner = Planner(recorder, self._workers.wake)
        self._streak = Streak(
            recorder, sampler.vectorized and not isinstance(oracle, CommandOracle)
        )
        self._under_way: set[int] = set()
        # The calls made for each run that has not ended, and the ended runs that the journal lacks.
        self._tries, self._unwritten = Counter[int](), list[int]()
        self._replies: list[Reply] = []
        self._has_stray_result, self._counted_at = False, time.monotonic()

    def run(self, progress: Progress) -> None:
        try:
            while True:
                self._planner.collect()
                # A result is on the disk before its worker gets another run.
                self._commit()
                self._count_workers()
                self._hand_out()
                progress(np.array(sorted(self._under_way), int))
                if not (self._under_way or self._planner.is_busy):
                    break
                self._replies = self._workers.wait(_COUNTING_SECONDS)
                while self._replies:
                    self._take(self._replies.pop(0))
        except BaseException:
            for reply in [*self._replies, *self._workers.stop()]:
                # Only the first problem is reported.
                with suppress(ValueError):
                    if reply.fatal is None:
                        self._take(reply, may_retry=False)
            raise
        finally:
            self._workers.stop()
            self._commit()
        if self._workers.refusal:
            raise self._workers.refusal
        self._streak.give_up_if_hopeless()

    def _commit(self) -> None:
        if self._unwritten or self._recorder.has_unwritten_steps:
            self._recorder.write(self._unwritten)
            self._unwritten = []

    def _count_workers(self) -> None:
        if time.monotonic() - self._counted_at < _COUNTING_SECONDS:
            return
        sampler, self._counted_at = self._sampler, time.monotonic()
        # If the scheduler is gone, the runs under way report that with a remedy.
        with suppress(Exception):
            count = count_workers(sampler.n_jobs, sampler.executor, sampler.batch_size)
            self._n_workers = count or 1

    @property
    def _room(self) -> float:
        return self._recorder.stepper.room - self._tries.total()

    def _hand_out(self) -> None:
        """Start runs on the free workers, and have more points chosen in time."""
        planned = self._table.where(Status.PLANNED)
        must_wait = self._streak.is_long or self._has_stray_result or self._planner.is_over
        if must_wait or self._workers.refusal or suspects_among(self._table, planned):
            return
        ready = [row for row in planned.tolist() if row not in self._under_way]
        while ready and len(self._under_way) < self._n_workers and self._room > 0:
            self._start(ready.pop(0))
        if self._under_way:
            n_idle = max(self._n_workers - len(self._under_way), 0)
            self._planner.advance(len(ready) - n_idle, self._n_workers)

    def _start(self, row: int) -> None:
        point = points_of(self._study, np.array([row]), self._sampler, self._oracle)
        self._workers.start(row, point)
        self._under_way.add(row)
        self._tries[row] += 1

    def _take(self, reply: Reply, may_retry: bool = True) -> None:
        self._under_way.discard(row := reply.rows.start)
        self._planner.note_end()
        if reply.crashed:
            # It is run again alone, once the others have ended.
            self._table.cause[row] = IN_FLIGHT
            self._recorder.write([row], "void")
            del self._tries[row]
            return
        outcome = self._workers.outcome(reply, self._table.y.shape[1])
        has_tries = self._tries[row] <= self._sampler.retries and self._room > 0
        if outcome.y is None and has_tries:
            if may_retry:
                self._start(row)
        else:
            self._record(row, outcome)

    def _record(self, row: int, outcome: Outcome) -> None:
        calls = self._table.calls[row] + self._tries.pop(row)
        self._recorder.record(row, outcome.y, outcome.cause, calls, outcome.gradient)
        self._unwritten.append(row)
        self._streak.add(row, outcome)
        # A result outside the domain of its link ends the study, with an error that names it.
        settings = self._recorder.stepper.settings
        self._has_stray_result |= bool(settings.link and link_problem(self._study, settings))
