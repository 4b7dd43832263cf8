"""Where calls run: in this thread, on joblib's workers, or on the user's executor."""

import heapq
import threading
import warnings
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Protocol

from joblib import Parallel, delayed

from skwls.runs._call import Call, Reply, headline, run_oracle
from skwls.runs._flight import Flight, run_marked

# While calls are being ended, this is how often those that were only starting are ended too.
_ENDING_SECONDS = 0.05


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


def in_flight(error: BaseException) -> tuple[int, ...]:
    """Return the rows that were under way when a worker died, if that is what broke the pool."""
    return getattr(error, "_in_flight", ())


def _new_parallel(n_jobs: int | None) -> Parallel:
    try:
        return Parallel(
            n_jobs=n_jobs, return_as="generator_unordered", batch_size=1, pre_dispatch="n_jobs"
        )
    except ValueError as error:
        raise ValueError(
            f"This joblib backend cannot hand over each result as it ends ({error}). Use "
            "'loky', 'threading' or 'dask' in parallel_config, or set an executor."
        ) from None


class JoblibPool:
    """Runs calls in rounds, since joblib takes no more tasks once its input has run dry.

    After a crash joblib starts new workers, so the calls that had not started are made then.
    """

    def __init__(self, n_jobs: int | None) -> None:
        self._n_jobs, self._parallel = n_jobs, _new_parallel(n_jobs)
        self._queue: list[Call] = []
        self._salvaged: list[Reply] = []
        self._round: Generator[Reply, None, None] | None = None
        self._flight, self._n_received = Flight(), 0

    def submit(self, call: Call) -> None:
        self._queue.append(call)

    def wait(self) -> Reply:
        if self._salvaged:
            return self._salvaged.pop()
        try:
            while self._round is None or (reply := next(self._round, None)) is None:
                tasks = [delayed(run_marked)(*self._flight.add(call)) for call in self._queue]
                self._queue, self._n_received = [], 0
                self._round = self._parallel(tasks)
        except Exception as error:
            self._round, (self._salvaged, unstarted) = None, self._flight.wreckage()
            if not (_is_crash(error) and self._salvaged):
                raise _pool_error(error) from error
            # A `Parallel` keeps the tasks that it had not dispatched, and would run them again.
            self._queue, self._parallel = self._queue + unstarted, _new_parallel(self._n_jobs)
            return self._salvaged.pop()
        self._n_received += 1
        return self._flight.land(reply)

    def stop(self) -> list[Reply]:
        self._flight.close()
        finished, self._salvaged = self._salvaged, []
        if self._round is None:
            return finished
        replies, self._round = self._round, None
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
    """Runs calls on an executor, which stays the user's to shut down.

    Threads outlive an interrupt, and would finish their calls unrecorded. If ``end_calls`` can end
    those, `stop` does so and waits for them, so that each is either cut short or handed back.
    """

    def __init__(self, executor: Executor, end_calls: Callable[[], None] | None = None) -> None:
        self._executor = executor
        self._end_calls = end_calls if isinstance(executor, ThreadPoolExecutor) else None
        # Held while a future has left `_futures` and its reply is not yet in the queue.
        self._collecting = threading.RLock()
        self._futures: dict[range, Future[Reply]] = {}
        self._replies: SimpleQueue[Reply] = SimpleQueue()
        self._flight = Flight()

    def submit(self, call: Call) -> None:
        try:
            future = self._executor.submit(run_marked, *self._flight.add(call))
        except Exception as error:
            raise self._broken(error) from error
        self._futures[call.rows] = future
        future.add_done_callback(partial(self._collect, call.rows))

    def _collect(self, rows: range, future: Future[Reply]) -> None:
        # The future is dropped at once: as long as it lives, Dask runs the call again
        # if the worker that holds its result dies.
        with self._collecting:
            if self._futures.pop(rows, None) is not None:
                self._answer(rows, future)

    def _answer(self, rows: range, future: Future[Reply]) -> None:
        error = RuntimeError("a run was cancelled") if future.cancelled() else future.exception()
        if error is None:
            self._replies.put(self._flight.land(future.result()))
        elif _is_crash(error) and not isinstance(error, BrokenExecutor):
            # Dask blames every call that was queued on the worker, and goes on with new ones.
            self._replies.put(self._flight.land(Reply(rows, crashed=True)))
        else:
            self._replies.put(Reply(rows, fatal=error, error=error))

    def wait(self, timeout: float | None = None) -> Reply:
        reply = self._replies.get(timeout=timeout)
        if isinstance(reply.fatal, Exception) and reply.error is reply.fatal:
            raise self._broken(reply.fatal)
        return reply

    def wait_for_any(self, timeout: float) -> list[Reply]:
        """Block until a call has ended or `wake` is called, and return all replies at hand."""
        try:
            replies = [self.wait(timeout)]
        except Empty:
            return []
        try:
            while not self._replies.empty():
                replies.append(self.wait())
        except BaseException:
            # `stop` hands these back.
            for reply in replies:
                self._replies.put(reply)
            raise
        return [reply for reply in replies if reply.rows]

    def wake(self) -> None:
        """End the present `wait_for_any`, or the next, from any thread."""
        self._replies.put(Reply(range(0)))

    def _broken(self, error: Exception) -> RuntimeError:
        """Return the error for a pool that has failed, and keep the results that it took along."""
        broken = _pool_error(error)
        for reply in self._flight.wreckage()[0] if _is_crash(error) else ():
            if reply.crashed:
                vars(broken)["_in_flight"] = (*in_flight(broken), *reply.rows)
            else:
                self._replies.put(reply)
        return broken

    def stop(self) -> list[Reply]:
        # Last first, or a worker that comes free would start the next call in line.
        for future in reversed(self._futures.copy().values()):
            future.cancel()
        while self._end_calls is not None and (running := list(self._futures.values())):
            self._end_calls()
            wait(running, _ENDING_SECONDS)
            for rows, future in self._futures.copy().items():
                if future.done():
                    self._collect(rows, future)
        self._flight.close()
        with self._collecting:
            replies = [self._replies.get() for _ in range(self._replies.qsize())]
        return [reply for reply in replies if reply.rows]


def _is_crash(error: BaseException) -> bool:
    """Say whether a worker has died. Dask's error is known by name, because Dask is optional."""
    is_death = isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"
    return is_death and "un-serialize" not in str(error)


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
            "Go on with a working pool. A script that starts processes must do so under "
            "`if __name__ == '__main__':`, and they must be able to import the oracle."
        )
    wrapped = RuntimeError(f"{problem} ({headline(error)}). {remedy}")
    wrapped.__cause__ = error
    return wrapped
