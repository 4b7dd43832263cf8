"""Getting the results of a step from the oracle."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from skwls._exceptions import OracleError, PerPointError
from skwls._messages import Message, listed, message_of
from skwls._study.journal.recorder import Recorder
from skwls._study.refitting import close_step
from skwls._study.study import Study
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
    progress: Callable[[Array], None],
) -> None:
    """Get the results of planned runs, and record each before the next is awaited.

    ``progress`` gets the rows that are under way.
    """
    table = recorder.table
    spare = recorder.stepper.room - len(runs)
    streak = Streak(recorder, sampler.vectorized and not isinstance(oracle, CommandOracle))
    unwritten: list[int] = []

    def enter(outcome: Outcome) -> int:
        run = int(runs[outcome.position])
        unwritten.append(run)
        calls = table.calls[run] + outcome.calls
        recorder.record(run, outcome.y, outcome.cause, calls, outcome.gradient)
        return run

    def commit() -> None:
        # Results that came together share a transaction, so that a kill cannot split a batch.
        recorder.write(run for run in unwritten if table.status[run] != Status.PLANNED)
        unwritten.clear()
        # Programs start in order, as workers come free.
        waiting = runs[table.status[runs] == Status.PLANNED]
        progress(waiting[: sampler.batch_size] if isinstance(oracle, CommandOracle) else waiting)

    study, alone = recorder.study, runs_serially(sampler.n_jobs, sampler.executor)
    outcomes = evaluate(
        oracle,
        points_of(study, runs, sampler, oracle),
        vectorized=sampler.vectorized,
        as_frame=sampler.as_frame or bool(study.basis._coding),
        partial=sampler.partial,
        gradient=sampler.gradient,
        n_jobs=sampler.n_jobs,
        executor=sampler.executor,
        retries=sampler.retries,
        spare=None if np.isinf(spare) else int(spare),
        n_outputs=table.y.shape[1],
        outputs=study.outputs,
        suspects=suspects_among(table, runs),
        singly=_has_raised(table, sampler.retries) or _has_untried_output(study),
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
                blame(recorder, error, runs[list(in_flight(error))])
            raise
        finally:
            commit()
    if not (table.status[runs] == Status.DONE).any():
        streak.give_up_if_hopeless()
    close_step(recorder.study, recorder.stepper.settings)


def points_of(study: Study, runs: Array, sampler: ActiveSampler, oracle: Oracle) -> pd.DataFrame:
    """Return the points of runs that are about to start. A program gets to check them first."""
    points = _frame(study, runs)
    if isinstance(oracle, CommandOracle):
        width, alone = study.runs.y.shape[1], runs_serially(sampler.n_jobs, sampler.executor)
        oracle._join_study(points, study.outputs, width, partial=sampler.partial, alone=alone)
    return points


def _frame(study: Study, runs: Array) -> pd.DataFrame:
    index = pd.Index(study.runs.ids[runs], name="run")
    return study.basis._coding.frame(study.runs.X[runs], study.basis.input_names_, index)


def suspects_among(table: RunTable, runs: Array) -> list[int]:
    """Return the positions of those runs that were under way when a worker died."""
    return [
        i for i, cause in enumerate(table.cause[runs]) if cause and cause.kind == IN_FLIGHT.kind
    ]


def blame(recorder: Recorder, error: RuntimeError, rows: Array) -> None:
    """Mark the runs that a crash has cut short, and name them in its error."""
    table = recorder.table
    table.cause[suspects := rows[table.status[rows] == Status.PLANNED]] = IN_FLIGHT
    recorder.write(suspects, "void")
    shown = _frame(recorder.study, rows).to_dict("index")
    outcome = (
        "When the study goes on, each is run alone, and fails if it kills its worker again."
        if len(suspects)
        else "It was running alone, and is marked as failed."
    )
    named = listed([f"run {run} at {point}" for run, point in shown.items()])
    error.args = (f"A worker died with these runs under way: {named}. {outcome} {error}",)


def _has_untried_output(study: Study) -> bool:
    """Say whether a new output has no result yet. A slip in its name is then to cost one run."""
    return bool(study.outputs.first_runs and np.isnan(study.runs.y).all(axis=0).any())


def _has_raised(table: RunTable, retries: int) -> bool:
    """Say whether the oracle has raised before. A batch that raises has to be run again singly."""
    causes = table.cause[table.where(Status.FAILED)]
    return bool((table.calls > 1 + retries).any()) or any(cause.raised for cause in causes)


class Streak:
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
        """Count the outcome of the run in this row."""
        self._runs = [*self._runs, run] if outcome.y is None else []
        self._error = outcome.error

    @property
    def is_long(self) -> bool:
        """Whether there are so many that the oracle is likely to be broken."""
        return len(self._runs) >= (
            _PATIENCE if len(self._recorder.table.done) else _PATIENCE_AT_START
        )

    def give_up_if_hopeless(self) -> None:
        """Raise if it is long, or if the budget is used without any success."""
        table, study, runs = self._recorder.table, self._recorder.study, self._runs
        is_last_chance = not len(table.done) and self._recorder.stepper.room <= 0
        if not (self.is_long or (runs and is_last_chance)):
            return
        # Show a point that failed on its own, since one that failed with its batch may be sound.
        alone = set(table.own_failures().tolist())
        shown = ([run for run in runs if run in alone] or runs)[-1]
        values = study.basis._coding.decode(table.X[shown]).tolist()
        point, cause = dict(zip(study.basis.input_names_, values, strict=True)), table.cause[shown]
        # The fault lies with the oracle, so these points must not count as places where runs fail.
        table.status[runs], table.stopped_by = Status.VOID, cause
        self._recorder.write(runs)
        is_misread = self._vectorized and not len(table.done) and wants_one_point(self._error)
        problem = Message(
            "oracle_broken",
            "The oracle failed at {n} points in a row, so the study stops; earlier results are "
            "kept. Call it at {point} to find out why. {hint}The cause there:\n{cause}",
            n=len(runs),
            point=point,
            settings=", ".join(
                map("{} = {}".format, point, study.basis._coding.shown(table.X[shown]))
            ),
            hint=f"{PER_POINT} " * self._vectorized,
            cause=cause,
            # The same without the traceback.
            reason=message_of(self._error) or str(self._error or cause.splitlines()[0]),
        )
        raise (PerPointError if is_misread else OracleError)(problem) from self._error
