"""Get one final outcome per point from an oracle, within a budget of extra calls."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from skwls._typing import Array
from skwls.runs._call import Call, Reply
from skwls.runs._pools import ExecutorPool, JoblibPool, Pool, SerialPool
from skwls.runs._returns import as_rows, is_bare_failure

BATCH_FAILED = "Its batch failed and no budget was left to run it alone"


@dataclass(frozen=True, slots=True)
class Outcome:
    """The final word on one point.

    Attributes
    ----------
    position : int
        The point's row in `X`.
    y : ndarray of shape () or (n_outputs,), or None
        The result; None if the run failed.
    cause : str or None
        Why it failed: a line that stands alone, then the traceback if there is one.
    calls : int
        How many times the point was handed to the oracle.
    error : BaseException or None
        What the oracle raised, unless it could not be sent back from a worker.
    """

    position: int
    y: Array | None
    cause: str | None
    calls: int
    error: BaseException | None = None


def evaluate(
    oracle: Callable[[Array], Any],
    X: Array,
    *,
    vectorized: bool,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    retries: int = 0,
    spare: int | None = None,
    n_outputs: int | None = None,
    singly: bool = False,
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
    X : ndarray of shape (n_points, n_inputs)
        The points.
    vectorized : bool
        Whether the oracle takes a 2-D batch. The points of a batch that raises are run again
        one by one, which costs `spare` but not `retries`.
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
    n_outputs : int, optional
        The number of outputs that each result must have.
    singly : bool, default=False
        Give a vectorised oracle batches of one row.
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
    X = np.asarray(X, dtype=float)
    if not len(X):
        return
    vectorized = vectorized and getattr(oracle, "vectorized", True) is not False
    pool, n_batches = _choose_pool(n_jobs, executor, len(X))
    if singly or not vectorized:
        n_batches = len(X)
    edges = [len(X) * i // n_batches for i in range(n_batches + 1)]
    batches = [range(start, stop) for start, stop in pairwise(edges)]
    tally = _Tally(batches, vectorized, retries, spare, n_outputs)
    try:
        for rows in batches:
            pool.submit(Call(oracle, X, rows, vectorized))
        while tally.n_open:
            before_waiting()
            tally.record(pool.wait())
            yield from tally.flush()
            for row in tally.grant():
                pool.submit(Call(oracle, X, range(row, row + 1), vectorized))
            yield from tally.flush()
    except (Exception, KeyboardInterrupt, SystemExit):
        for reply in pool.stop():
            if reply.fatal is None:
                with suppress(ValueError):  # only the first problem is reported
                    tally.record(reply)
        yield from tally.flush()
        raise
    finally:
        pool.stop()


def _choose_pool(n_jobs: int | None, executor: Executor | None, n_points: int) -> tuple[Pool, int]:
    """Return the pool, and the number of batches to split the points into."""
    if executor is not None:
        return ExecutorPool(executor), n_points
    n_workers = effective_n_jobs(n_jobs)
    if n_workers == 1:
        return SerialPool(), 1
    return JoblibPool(n_jobs), min(max(n_workers, 1), n_points)


class _Tally:
    """Decides, reply by reply, which points are settled and which get another call."""

    def __init__(
        self,
        batches: list[range],
        vectorized: bool,
        retries: int,
        spare: int | None,
        n_outputs: int | None,
    ) -> None:
        sizes = np.array([len(rows) for rows in batches])
        self.n_open = int(sizes.sum())
        self._vectorized = vectorized
        self._spare = spare
        self._n_outputs = n_outputs
        # Extra calls per point: those made, and the most that it may still ask for. The first
        # row is for the run alone after a batch has raised, the second for retries.
        self._spent = np.zeros((2, self.n_open), dtype=int)
        self._claim = np.array([np.repeat(sizes > 1, sizes), np.full(self.n_open, retries)], int)
        # Failures that become final unless another call is granted.
        self._waiting: dict[int, Outcome] = {}
        self._final: deque[Outcome] = deque()

    def flush(self) -> Iterator[Outcome]:
        """Hand over the outcomes that have become final."""
        while self._final:
            yield self._final.popleft()

    def record(self, reply: Reply) -> None:
        """Take in the reply to one call."""
        if reply.fatal is not None:
            raise reply.fatal
        rows, values = reply.rows, reply.values
        if values is None or is_bare_failure(values):
            cause = reply.cause or f"The oracle returned {values}"
            if len(rows) > 1:
                cause = f"{BATCH_FAILED}: {cause}"
            for row in rows:
                self._fail(row, cause, reply.error)
            return
        results = as_rows(values, len(rows), self._vectorized, self._n_outputs)
        if len(rows) > 1:
            self._claim[0, rows.start : rows.stop] = 0  # the batch needs no second run
        finite = np.isfinite(results).all(axis=1)
        good = np.flatnonzero(finite)
        if good.size:
            self._n_outputs = results.shape[1]
            ys = results[:, 0] if self._n_outputs == 1 else results
            calls = int(self._spent[:, rows.start].sum()) + 1
            self._claim[:, rows.start + good] = 0
            self._final.extend([Outcome(rows[i], ys[i, ...], None, calls) for i in good.tolist()])
            self.n_open -= good.size
        for i in np.flatnonzero(~finite):
            column = np.argmin(np.isfinite(results[i]))
            where = f" for output {column}" if results.shape[1] > 1 else ""
            self._fail(rows[i], f"The oracle returned {results[i, column]}{where}", None)

    def _fail(self, row: int, cause: str, error: BaseException | None) -> None:
        outcome = Outcome(row, None, cause, int(self._spent[:, row].sum()) + 1, error)
        if self._claim[:, row].any():
            self._waiting[row] = outcome
        else:
            self._give_up(outcome)

    def _give_up(self, outcome: Outcome) -> None:
        self._claim[:, outcome.position] = 0
        self._final.append(outcome)
        self.n_open -= 1

    def grant(self) -> list[int]:
        """Return the rows to call again, and give up on those that the budget cannot reach.

        A row gets a call only if the budget would cover it even if every earlier claim were
        used in full, and is refused only if the earlier claims have spent it already. In
        between it waits. The result is that of a serial run, whatever the timing.
        """
        granted: list[int] = []
        for kind in (0, 1):
            rows = np.sort(np.fromiter(self._waiting, dtype=int))
            if not rows.size:
                break
            rows = rows[(self._claim[0, rows] > 0) == (kind == 0)]
            if self._spare is not None:
                spent = np.cumsum(self._spent).reshape(2, -1)[kind, rows]
                claimed = (np.cumsum(self._claim).reshape(2, -1) - self._claim)[kind, rows]
                for row in rows[spent >= self._spare].tolist():
                    self._give_up(self._waiting.pop(row))
                rows = rows[spent + claimed < self._spare]
            self._spent[kind, rows] += 1
            self._claim[kind, rows] -= 1
            for row in rows.tolist():
                del self._waiting[row]
                granted.append(row)
        return granted
