"""Getting the results of a step from the oracle."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from skwls._exceptions import OracleError, PerPointError
from skwls._messages import Message, message_of
from skwls._study.journal.recorder import Recorder
from skwls._study.messages.cautions import listed
from skwls._study.refitting import close_step
from skwls._typing import Array
from skwls.runs import (
    IN_FLIGHT,
    CommandOracle,
    Outcome,
    RunTable,
    Status,
    evaluate,
    in_flight,
    runs_serially,
)
from skwls.runs._returns import PER_POINT, wants_one_point
from skwls.sampling import ActiveSampler

Oracle = Callable[[Any], Any]

# This many failures in a row end a study in which no run has succeeded yet. Even if half of the
# domain fails, chance alone does that in only one study of 256.
_PATIENCE_AT_START = 8
# After a success it takes this many, which chance then gives once in 30 million runs.
_PATIENCE = 25


def call_oracle(
    recorder: Recorder,
    runs: Array,
    sampler: ActiveSampler,
    oracle: Oracle,
    progress: Callable[[], None],
) -> None:
    """Get the results of planned runs, and record each before the next is awaited."""
    table = recorder.table
    spare = recorder.stepper.room - len(runs)
    streak = _Streak(recorder, sampler.vectorized and not isinstance(oracle, CommandOracle))
    unwritten: list[int] = []

    def enter(outcome: Outcome) -> int:
        run = int(runs[outcome.position])
        unwritten.append(run)
        recorder.record(run, outcome.y, outcome.cause, table.calls[run] + outcome.calls)
        return run

    def commit() -> None:
        # Results that came together share a transaction, so that a kill cannot split a batch.
        recorder.write(run for run in unwritten if table.status[run] != Status.PLANNED)
        unwritten.clear()
        progress()

    study = recorder.study
    coding, index = study.basis._coding, pd.Index(table.ids[runs], name="run")
    points = coding.frame(table.X[runs], study.basis.input_names_, index)
    alone = runs_serially(sampler.n_jobs, sampler.executor)
    if isinstance(oracle, CommandOracle):
        oracle._join_study(
            points, study.outputs, table.y.shape[1], partial=sampler.partial, alone=alone
        )
    outcomes = evaluate(
        oracle,
        points,
        vectorized=sampler.vectorized,
        as_frame=sampler.as_frame or bool(coding),
        partial=sampler.partial,
        n_jobs=sampler.n_jobs,
        executor=sampler.executor,
        retries=sampler.retries,
        spare=None if np.isinf(spare) else int(spare),
        n_outputs=table.y.shape[1],
        outputs=study.outputs,
        suspects=[i for i, c in enumerate(table.cause[runs]) if c and c.kind == IN_FLIGHT.kind],
        singly=_has_raised(table, sampler.retries),
        before_waiting=commit,
    )
    # In parallel, failures tend to come back first, so giving up has to wait for the whole step.
    with closing(outcomes):
        try:
            for outcome in outcomes:
                streak.add(enter(outcome), outcome)
                if alone and (outcome.error is not None or not sampler.vectorized):
                    streak.give_up_if_hopeless()
        except KeyboardInterrupt as interrupt:
            # The generator first yields the runs that have finished, and then raises it again.
            enter(outcomes.throw(interrupt))
            for outcome in outcomes:
                enter(outcome)
            raise
        except RuntimeError as error:
            if in_flight(error):
                _blame(recorder, error, points, runs)
            raise
        finally:
            commit()
    if not (table.status[runs] == Status.DONE).any():
        streak.give_up_if_hopeless()
    close_step(recorder.study, recorder.stepper.settings)


def _blame(recorder: Recorder, error: RuntimeError, points: pd.DataFrame, runs: Array) -> None:
    """Mark the runs that a crash has cut short, and name them in its error."""
    table, rows = recorder.table, runs[list(in_flight(error))]
    table.cause[suspects := rows[table.status[rows] == Status.PLANNED]] = IN_FLIGHT
    recorder.write(suspects, "void")
    shown = points.iloc[list(in_flight(error))].to_dict("index")
    outcome = (
        "When the study goes on, each is run alone, and fails if it kills its worker again."
        if len(suspects)
        else "It was running alone, and is marked as failed."
    )
    named = listed([f"run {run} at {point}" for run, point in shown.items()])
    error.args = (f"A worker died with these runs under way: {named}. {outcome} {error}",)


def _has_raised(table: RunTable, retries: int) -> bool:
    """Say whether the oracle has raised before. A batch that raises has to be run again singly."""
    causes = table.cause[table.where(Status.FAILED)]
    return bool((table.calls > 1 + retries).any()) or any(cause.raised for cause in causes)


class _Streak:
    """The oracle's failures since the last success."""

    def __init__(self, recorder: Recorder, vectorized: bool) -> None:
        table, self._vectorized = recorder.table, vectorized
        failed, last_done = table.where(Status.FAILED), table.done.max(initial=-1)
        self._recorder = recorder
        self._runs = [
            int(run)
            for run in failed[failed > last_done]
            if table.cause[run].kind != "told_as_failed"
        ]
        self._error: BaseException | None = None

    def add(self, run: int, outcome: Outcome) -> None:
        self._runs = [*self._runs, run] if outcome.y is None else []
        self._error = outcome.error

    def give_up_if_hopeless(self) -> None:
        table, study, runs = self._recorder.table, self._recorder.study, self._runs
        if not runs:
            return
        if len(table.done):
            if len(runs) < _PATIENCE:
                return
        elif len(runs) < _PATIENCE_AT_START and self._recorder.stepper.room > 0:
            return
        # Show a point that failed on its own, since one that failed with its batch may be sound.
        alone = set(table.own_failures().tolist())
        shown = ([run for run in runs if run in alone] or runs)[-1]
        values = study.basis._coding.decode(table.X[shown]).tolist()
        point, cause = dict(zip(study.basis.input_names_, values, strict=True)), table.cause[shown]
        # The fault lies with the oracle, not with these points: once it is mended they run again.
        table.status[runs] = Status.VOID
        self._recorder.write(runs)
        is_misread = self._vectorized and not len(table.done) and wants_one_point(self._error)
        problem = Message(
            "oracle_broken",
            "The oracle failed at {n} points in a row, so the study stops; earlier results are "
            "kept. Call it at {point} to find out why. {hint}The cause there:\n{cause}",
            n=len(runs),
            point=point,
            hint=f"{PER_POINT} " * self._vectorized,
            cause=cause,
            # The same without the traceback.
            reason=message_of(self._error) or str(self._error or cause.splitlines()[0]),
        )
        raise (PerPointError if is_misread else OracleError)(problem) from self._error
