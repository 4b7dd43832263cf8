"""Entering results in a study: from the oracle, from `tell`, and from a journal."""

from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any

import numpy as np

from skwls._exceptions import OracleError
from skwls._loop.study import Study
from skwls._rows import find_rows, first_occurrences, row_keys
from skwls._typing import Array
from skwls.runs import Entry, Journal, Outcome, Source, Status, Table, evaluate, match_points
from skwls.sampling import ActiveSampler

Oracle = Callable[[Array], Any]

# So many failures in a row end a study: before any run has succeeded, and after.
_PATIENCE_AT_START, _PATIENCE = 8, 25
_NOT_A_NUMBER = "Its result was told as NaN"


class Bookkeeper:
    """Keeps a study's ledger and its journal in step."""

    def __init__(self, study: Study, journal: Journal | None) -> None:
        self.study, self.ledger, self.journal = study, study.ledger, journal

    def _write(self, runs: Iterable[int], status: str | None = None) -> None:
        if self.journal is None:
            return
        ledger = self.ledger
        self.journal.write(
            Entry(
                ledger.X[run],
                ledger.y[run] if ledger.status[run] == Status.DONE else None,
                status or Status(ledger.status[run]).name.lower(),
                ledger.cause[run],
                int(ledger.calls[run]),
                bool(ledger.source[run] == Source.ASKED),
            )
            for run in runs
        )

    def _record(self, run: int, y: Array | None, cause: str | None, calls: int) -> None:
        if y is None:
            self.ledger.fail(run, cause, calls)
        else:
            self.ledger.finish(run, np.atleast_1d(y), calls)

    def hand_out(self, n: int | None) -> Array:
        """Return the ids of the next runs, which are pending from now on."""
        runs = self.study.next_runs(n)
        self._write(runs, "pending")
        self.ledger.status[runs] = Status.PENDING
        return runs

    def tell(self, table: Table) -> None:
        """Enter told results, all or none."""
        ledger, X = self.ledger, table.points
        if len(X) == 0:
            return
        y = table.results.reshape(len(X), -1)
        failed = np.asarray(~np.isfinite(y).all(axis=1))
        if not failed.all():
            ledger.check_width(y.shape[1])
        runs = match_points(X, table.ids, ledger.X, ledger.status == Status.PENDING)
        runs = self._without_conflicts(runs, X, y, failed)
        new = np.flatnonzero(runs == -1)
        runs[new] = ledger.append(X[new], Source.TOLD)
        news = np.flatnonzero(runs >= 0)
        for row in news[np.argsort(~failed[news], kind="stable")]:
            result = None if failed[row] else y[row]
            self._record(runs[row], result, _NOT_A_NUMBER, max(ledger.calls[runs[row]], 1))
        self._write(np.unique(runs[news]))
        if len(new):
            self.study.basis.check_support(X[new])
            self.study.drop_planned()
        self.study.close_step()

    def _without_conflicts(self, runs: Array, X: Array, y: Array, failed: Array) -> Array:
        """Return the run of each row: -1 for a new one, and -2 for a row that holds no news."""
        ledger, runs = self.ledger, runs.copy()
        repeated = np.ones(len(X), bool)
        repeated[first_occurrences(row_keys(np.hstack([X, np.nan_to_num(y), failed[:, None]])))] = (
            False
        )
        results: dict[int, Array] = {}
        for row, run in enumerate(runs.tolist()):
            if repeated[row]:
                runs[row] = -2
            if run < 0 or repeated[row]:
                continue
            known = ledger.y[run] if ledger.status[run] == Status.DONE else results.get(run)
            if known is None:
                if not failed[row]:
                    results[run] = y[row]
            elif failed[row] or _same_result(y[row], known):
                runs[row] = -2
            elif ledger.source[run] == Source.ASKED:
                raise ValueError(
                    f"Row {row} gives run {run} the result {y[row].tolist()}, but it already has "
                    f"{known.tolist()}. Nothing was recorded. Remove the row, or pass it to "
                    "partial_fit if it is a replicate."
                )
            else:
                # The user's own point, measured again: new, unless this replicate is known too.
                twins = ledger.y[(ledger.X[run] == ledger.X).all(axis=1)]
                runs[row] = -2 if any(_same_result(y[row], twin) for twin in twins) else -1
        return runs

    def run(
        self, runs: Array, sampler: ActiveSampler, oracle: Oracle, progress: Callable[[], None]
    ) -> None:
        """Get the results of planned runs from the oracle, recording each as it arrives."""
        ledger, spare = self.ledger, self.study.room - len(runs)
        failed = ledger.ids(Status.FAILED)
        # Once a batch has raised, batches would keep being paid for twice.
        singly = (ledger.calls > 1 + sampler.retries).any() or any(
            "Traceback" in str(cause) for cause in ledger.cause[failed]
        )
        outcomes = evaluate(
            oracle,
            ledger.X[runs],
            vectorized=sampler.vectorized,
            n_jobs=sampler.n_jobs,
            executor=sampler.executor,
            retries=sampler.retries,
            spare=None if np.isinf(spare) else int(spare),
            n_outputs=ledger.y.shape[1] or None,
            singly=bool(singly),
        )
        last_done = ledger.ids(Status.DONE).max(initial=-1)
        streak, any_done = failed[failed > last_done].tolist(), last_done >= 0

        def enter(outcome: Outcome) -> None:
            run = int(runs[outcome.position])
            self._record(run, outcome.y, outcome.cause, ledger.calls[run] + outcome.calls)
            self._write([run])
            progress()

        with closing(outcomes):
            try:
                for outcome in outcomes:
                    enter(outcome)
                    if outcome.y is not None:
                        streak, any_done = [], True
                        continue
                    streak.append(int(runs[outcome.position]))
                    # Side by side, failures tend to come back first; the rest must be awaited.
                    alone = sampler.executor is None and sampler.n_jobs in (None, 1)
                    if alone and (outcome.error is not None or not sampler.vectorized):
                        self._give_up_if_hopeless(streak, any_done, outcome.error)
            except KeyboardInterrupt as interrupt:
                # The generator hands over what has finished, and raises again.
                enter(outcomes.throw(interrupt))
                for outcome in outcomes:
                    enter(outcome)
                raise
        if not (ledger.status[runs] == Status.DONE).any():
            self._give_up_if_hopeless(streak, any_done, outcome.error)
        self.study.close_step()

    def _give_up_if_hopeless(
        self, streak: list[int], any_done: bool, error: BaseException | None
    ) -> None:
        ledger = self.ledger
        out_of_budget = not any_done and self.study.room == 0
        if len(streak) < (_PATIENCE if any_done else _PATIENCE_AT_START) and not out_of_budget:
            return
        names, last = self.study.basis.input_names_, streak[-1]
        point, cause = dict(zip(names, ledger.X[last].tolist(), strict=True)), ledger.cause[last]
        # The fault lies with the oracle, not with these points: once it is mended they run again.
        self._write(streak, "void")
        ledger.status[streak] = Status.VOID
        raise OracleError(
            f"The oracle failed at {len(streak)} points in a row, so the study stops; earlier "
            f"results are kept. Call it at {point} to find out why, and check `vectorized`. "
            f"The cause there:\n{cause}"
        ) from error

    def catch_up(self) -> None:
        """Enter what the journal holds and the ledger lacks.

        The study is replayed with the journal as its oracle, so that it takes the course it would
        have taken without the interruption. Where it asks for other points than it did then, the
        remaining runs are entered as they are.
        """
        study, ledger = self.study, self.ledger
        ledger.status[ledger.ids(Status.VOID)] = Status.PLANNED
        if self.journal is None:
            return
        entries = self._enter_known(self.journal.read())
        while any(entry.asked for entry in entries) and len(study.next_runs()):
            entries = self._enter_known(entries)
            if len(study.planned_runs()):
                break
            study.close_step()
        adopted = False
        for entry in entries:
            if entry.status == "pending":
                # Known to `tell`, and handed out again by `ask`, in case it was never run.
                ledger.plan(entry.x[None])
            elif entry.calls <= study.room or not entry.asked:
                if not adopted:
                    study.drop_planned()
                run = ledger.append(entry.x[None], Source.ASKED if entry.asked else Source.TOLD)
                self._record(run[0], entry.y, entry.cause, entry.calls)
                adopted = True
        study.close_step()

    def _enter_known(self, entries: list[Entry]) -> list[Entry]:
        """Record the entries whose points are in the ledger, and return the others."""
        if not entries:
            return entries
        ledger, others = self.ledger, []
        runs = find_rows(np.array([entry.x for entry in entries]), ledger.X)
        for entry, run in zip(entries, runs.tolist(), strict=True):
            if run < 0:
                others.append(entry)
            elif ledger.status[run] == Status.DONE:
                if not entry.asked and entry.y is not None:
                    twins = ledger.y[(entry.x == ledger.X).all(axis=1)]
                    if not (twins == entry.y).all(axis=1).any():
                        others.append(entry)
            elif entry.status != "pending":
                is_paid_for = ledger.status[run] in (Status.PENDING, Status.FAILED)
                if is_paid_for or entry.calls <= self.study.room:
                    self._record(run, entry.y, entry.cause, entry.calls)
        return others


def _same_result(told: Array, known: Array) -> bool:
    """Say whether a result is the known one, allowing for a spreadsheet's rounding."""
    close = np.abs(told - known) <= 1e-5 * np.abs(known)
    return bool((close | (told == known.round(6)) | (known == told.round(6))).all())
