"""Get one final outcome per point from an oracle, within a budget of extra calls."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from skwls._typing import Array
from skwls.runs._call import Call, Reply
from skwls.runs._pools import ExecutorPool, JoblibPool, Pool, SerialPool, in_flight
from skwls.runs._replies import Reader
from skwls.runs._results import Outputs
from skwls.runs._returns import split
from skwls.runs._tally import Outcome, Tally


def evaluate(
    oracle: Callable[[Any], Any],
    X: Array | pd.DataFrame,
    *,
    vectorized: bool,
    as_frame: bool = False,
    partial: bool = False,
    gradient: bool = False,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    retries: int = 0,
    spare: int | None = None,
    n_outputs: int = 0,
    outputs: Outputs | None = None,
    singly: bool = False,
    suspects: Iterable[int] = (),
    before_waiting: Callable[[], None] = lambda: None,
) -> Generator[Outcome, None, None]:
    """Run the oracle on each point, and yield each outcome as soon as it is final.

    Whatever ends the evaluation early, Ctrl-C included, calls that have not started are
    cancelled and the outcomes at hand are yielded before the exception is raised.

    Parameters
    ----------
    oracle : callable
        It gets copies of the points. If its attribute ``vectorized`` is False, that overrides
        the argument.
    X : ndarray of shape (n_points, n_inputs), or DataFrame
        The points, with the inputs' names and the runs' ids if it has labels.
    vectorized : bool
        Whether the oracle takes a 2-D batch. The points of a batch that raises are run again
        one by one, which costs `spare` but not `retries`.
    as_frame : bool, default=False
        Whether the oracle gets those labels too.
    partial : bool, default=False
        Whether a run succeeds if only some of its outputs are finite.
    gradient : bool, default=False
        Whether the oracle returns derivatives too.
    n_jobs : int, optional
        The number of joblib workers; None follows `joblib.parallel_config`.
    executor : concurrent.futures.Executor, optional
        Used instead of joblib, with one point per task.
    retries : int, default=0
        How many more times a point that failed is tried.
    spare : int, optional
        The most evaluations to make beyond the first of each point. The points of a batch that
        raised have the first claim on them, then retries; within each, earlier rows do, whatever
        the order in which calls end.
    n_outputs : int, default=0
        The number of outputs that each result must have, if it is known.
    outputs : Outputs, optional
        Their names and units. It learns them from the results.
    singly : bool, default=False
        Give a vectorised oracle batches of one row.
    suspects : iterable of int
        The rows that were under way when a worker died. Each is run alone, and fails if it
        kills its worker then.
    before_waiting : callable, optional
        Called whenever all the outcomes at hand have been yielded and more are awaited.

    Yields
    ------
    Outcome
        One per row of `X`.

    Raises
    ------
    ValueError
        If a result has the wrong type or shape.
    RuntimeError
        If the oracle cannot be sent to the workers, or their pool is broken.
    """
    if not len(points := pd.DataFrame(X)):
        return
    vectorized = vectorized and getattr(oracle, "vectorized", True) is not False
    outputs = outputs or Outputs()
    outputs.partial = partial
    reader = reader_of(oracle, points, vectorized, as_frame, n_outputs, outputs)
    suspects = list(suspects)
    pool, n_batches = _choose_pool(oracle, n_jobs, executor, len(points))
    if singly or suspects or not vectorized:
        n_batches = len(points)
    batches = split(len(points), n_batches, points.shape[1], n_outputs)
    tally = Tally(batches, retries, spare)
    call = calls_at(oracle, points, vectorized, as_frame, gradient)
    queue = _Queue(batches, suspects, lambda rows: pool.submit(call(rows)), tally)
    try:
        while tally.n_open:
            queue.release()
            before_waiting()
            if queue.settle(reply := pool.wait()):
                reader.take(reply, tally)
            if queue.is_idle:
                reader.give_benefit_of_doubt(tally)
            yield from tally.flush()
            if reader.refusal:
                raise reader.refusal
            queue.add(tally.grant())
            yield from tally.flush()
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        if queue.alone is not None and in_flight(error) == (queue.alone,):
            tally.record_crash(queue.alone)
        for reply in pool.stop():
            if reply.fatal is None and not reply.crashed:
                with suppress(ValueError):  # only the first problem is reported
                    reader.take(reply, tally)
        with suppress(ValueError):
            reader.give_benefit_of_doubt(tally)
        yield from tally.flush()
        raise
    finally:
        pool.stop()


def calls_at(
    oracle: Callable[[Any], Any],
    points: pd.DataFrame,
    vectorized: bool,
    as_frame: bool,
    gradient: bool,
) -> Callable[[range], Call]:
    """Return a function that makes the call for some rows, in the form that the oracle takes."""
    source = points if as_frame else points.to_numpy(float)
    if as_frame and not vectorized and (points.dtypes != np.float64).any():
        # A row of a table would turn a whole-number category into a float.
        source = points.astype(object)

    def call(rows: range) -> Call:
        at = slice(rows.start, rows.stop) if vectorized else rows.start
        run = None if vectorized else points.index[rows.start]
        return Call(oracle, getattr(source, "iloc", source)[at], rows, run, gradient)

    return call


def reader_of(
    oracle: Callable[[Any], Any],
    points: pd.DataFrame,
    vectorized: bool,
    as_frame: bool,
    n_outputs: int,
    outputs: Outputs,
) -> Reader:
    """Return the reader of an oracle's replies at these points."""
    reader = Reader(points, as_frame, vectorized, n_outputs, outputs)
    # An external program's output can be garbled in one run and sound in the next.
    reader.forgiving, reader.partial = hasattr(oracle, "_n_outputs"), outputs.partial
    return reader


def runs_serially(n_jobs: int | None, executor: Executor | None) -> bool:
    """Say whether the oracle is called in this thread; None follows `joblib.parallel_config`."""
    return executor is None and effective_n_jobs(n_jobs) == 1


def _choose_pool(
    oracle: Callable[[Any], Any], n_jobs: int | None, executor: Executor | None, n_points: int
) -> tuple[Pool, int]:
    """Return the pool, and the number of batches to split the points into."""
    if executor is not None:
        return ExecutorPool(executor, getattr(oracle, "_end_programs", None)), n_points
    if runs_serially(n_jobs, executor):
        return SerialPool(), 1
    return JoblibPool(n_jobs), min(max(effective_n_jobs(n_jobs), 1), n_points)


class _Queue:
    """The calls to be made. After a crash, each point that was under way is run with no other."""

    def __init__(
        self,
        batches: list[range],
        suspects: list[int],
        submit: Callable[[range], None],
        tally: Tally,
    ) -> None:
        self._ready = [rows for rows in batches if rows.start not in suspects]
        self._suspects, self._submit, self._tally = deque(suspects), submit, tally
        self._n_out = 0
        self.alone: int | None = None

    @property
    def is_idle(self) -> bool:
        return not (self._n_out or self._ready or self._suspects)

    def add(self, rows: list[int]) -> None:
        self._ready += [range(row, row + 1) for row in rows]

    def release(self) -> None:
        """Submit whatever may run now."""
        if self._suspects and not self._n_out:
            self.alone, self._n_out = (row := self._suspects.popleft()), 1
            self._submit(range(row, row + 1))
        elif not self._suspects and self.alone is None:
            for rows in self._ready:
                self._submit(rows)
            self._n_out, self._ready = self._n_out + len(self._ready), []

    def settle(self, reply: Reply) -> bool:
        """Count a reply, and say whether it holds anything but a crash."""
        alone, self.alone, self._n_out = self.alone, None, self._n_out - 1
        if reply.crashed and alone is not None:
            self._tally.record_crash(alone)
        elif reply.crashed:
            self._tally.part(reply.rows)
            self._suspects.extend(reply.rows)
        return not reply.crashed
