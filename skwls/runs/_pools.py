"""Where calls run: in this thread, on joblib's workers, or on the user's executor."""

import heapq
import uuid
import warnings
from collections.abc import Generator
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Protocol

from joblib import Parallel, delayed

from skwls.runs._call import Call, Reply, headline, run_oracle


class Pool(Protocol):
    """Something that takes calls and hands back their replies as they end."""

    def submit(self, call: Call) -> None:
        """Queue a call."""

    def wait(self) -> Reply:
        """Block until one more call has ended."""

    def stop(self) -> list[Reply]:
        """Cancel what has not started, and return the replies not yet handed back."""


class SerialPool:
    """Makes a call only when a reply is asked for.

    The lowest row goes first, so a point is retried before the next one is tried, and an
    oracle that always fails shows it within a few calls.
    """

    def __init__(self) -> None:
        self._queue: list[tuple[int, Call]] = []

    def submit(self, call: Call) -> None:
        heapq.heappush(self._queue, (call.rows.start, call))

    def wait(self) -> Reply:
        return run_oracle(heapq.heappop(self._queue)[1])

    def stop(self) -> list[Reply]:
        return []


class JoblibPool:
    """Runs calls in rounds, since joblib takes no more tasks once its input has run dry."""

    def __init__(self, n_jobs: int | None) -> None:
        self._parallel = Parallel(
            n_jobs=n_jobs, return_as="generator_unordered", batch_size=1, pre_dispatch="n_jobs"
        )
        self._queue: list[Call] = []
        self._round: Generator[Reply, None, None] | None = None
        self._n_received = 0

    def submit(self, call: Call) -> None:
        self._queue.append(call)

    def wait(self) -> Reply:
        try:
            while self._round is None or (reply := next(self._round, None)) is None:
                calls, self._queue, self._n_received = self._queue, [], 0
                self._round = self._parallel(delayed(run_oracle)(call) for call in calls)
        except Exception as error:
            raise _pool_error(error) from error
        self._n_received += 1
        return reply

    def stop(self) -> list[Reply]:
        if self._round is None:
            return []
        replies, self._round = self._round, None
        finished = []
        # The generator cannot be polled, but this many replies come without blocking.
        n_ready = getattr(self._parallel, "n_completed_tasks", 0) - self._n_received
        with suppress(Exception):  # a dead pool has nothing more to give
            for _ in range(n_ready):
                finished.append(next(replies))
        with warnings.catch_warnings():
            # joblib would advise against the cancelling that is meant here.
            warnings.filterwarnings("ignore", category=UserWarning, module="joblib")
            replies.close()
        return finished


class ExecutorPool:
    """Runs calls on an executor, which stays the user's to shut down."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._futures: dict[range, Future[Reply]] = {}
        self._replies: SimpleQueue[Reply] = SimpleQueue()

    def submit(self, call: Call) -> None:
        try:
            future = self._executor.submit(run_oracle, call, uuid.uuid4().hex)
        except Exception as error:
            raise _pool_error(error) from error
        self._futures[call.rows] = future
        future.add_done_callback(partial(self._collect, call.rows))

    def _collect(self, rows: range, future: Future[Reply]) -> None:
        # The future is dropped at once: as long as it lives, Dask runs the call again
        # if the worker that holds its result dies.
        self._futures.pop(rows, None)
        self._replies.put(_reply_of(future, rows))

    def wait(self) -> Reply:
        return self._replies.get()

    def stop(self) -> list[Reply]:
        # Last first, or a worker that comes free would start the next call in line.
        for future in reversed(self._futures.copy().values()):
            future.cancel()
        return [self._replies.get() for _ in range(self._replies.qsize())]


def _reply_of(future: Future[Reply], rows: range) -> Reply:
    error = RuntimeError("a run was cancelled") if future.cancelled() else future.exception()
    if error is None:
        return future.result()
    # Dask gives this up only after the same call took several workers down with it, so the
    # point is to blame. It is known by name because Dask is optional.
    if type(error).__name__ == "KilledWorker":
        cause = f"KilledWorker: every worker that ran this point died\n{error}"
        return Reply(rows, cause=cause, error=error)
    return Reply(rows, fatal=_pool_error(error) if isinstance(error, Exception) else error)


def _pool_error(error: Exception) -> RuntimeError:
    """Explain an error that came from the workers' machinery and not from the oracle."""
    text = f"{type(error).__name__} {error}".lower()
    if any(word in text for word in ("pickl", "serializ")):
        problem = "The oracle cannot be sent to the workers"
        remedy = (
            "Define it at the top level of an importable module and let it open its own locks "
            "and connections, or run it in threads with executor=ThreadPoolExecutor()."
        )
    else:
        problem = "The pool of workers is broken or shut down"
        remedy = (
            "Go on with a working pool. If the oracle crashes its process or cannot be "
            "imported there, run it without workers to see why."
        )
    wrapped = RuntimeError(f"{problem} ({headline(error)}). No run is marked as failed. {remedy}")
    wrapped.__cause__ = error
    return wrapped
