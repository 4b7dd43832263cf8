"""Workers that take one run at a time, whenever the caller has one for them."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd
from joblib import cpu_count, effective_n_jobs
from joblib.externals import loky
from joblib.parallel import LokyBackend, get_active_backend

from skwls._exceptions import warn
from skwls.runs._call import Reply
from skwls.runs._evaluate import calls_at, reader_of
from skwls.runs._pools import ExecutorPool
from skwls.runs._results import Outputs
from skwls.runs._returns import PER_POINT
from skwls.runs._tally import Outcome, Tally

# Each worker process gets a share of the cores for these libraries, as it does from joblib.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def count_workers(n_jobs: int | None, executor: Executor | None, batch_size: int) -> int | None:
    """Return how many runs can go on at once, or None if an executor does not show that."""
    if executor is None:
        return int(effective_n_jobs(n_jobs))
    if batch_size > 1:
        return batch_size
    # Executors have no public way to tell. These are the standard library's and Dask's.
    if client := getattr(executor, "_client", None):
        return max(sum(client.nthreads().values()), 1)
    return getattr(executor, "_max_workers", None)


@contextmanager
def joblib_executor(n_workers: int) -> Iterator[Executor]:
    """Yield an executor for joblib's backend, since `Parallel` takes no tasks once it has begun."""
    backend = get_active_backend()[0]
    if client := getattr(backend, "client", None):
        yield client.get_executor()
    elif getattr(backend, "uses_threads", False):
        threads = ThreadPoolExecutor(n_workers)
        try:
            yield threads
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
    elif isinstance(backend, LokyBackend):
        share = str(backend.inner_max_num_threads or max(cpu_count() // n_workers, 1))
        limits = {name: os.environ.get(name, share) for name in _THREAD_VARIABLES}
        processes = loky.ProcessPoolExecutor(n_workers, env=limits)
        try:
            yield processes
        finally:
            processes.shutdown(kill_workers=True)
    else:
        raise ValueError(
            f"rolling=True cannot use joblib's {type(backend).__name__}. Use 'loky', 'threading' "
            "or 'dask' in parallel_config, or set an executor."
        )


class Workers:
    """Makes single runs on an executor. An outcome's ``position`` is the key that its run got.

    The parameters are those of `evaluate`, and ``refusal`` is that of `Reader`.
    """

    def __init__(
        self,
        oracle: Callable[[Any], Any],
        executor: Executor,
        outputs: Outputs,
        *,
        vectorized: bool,
        as_frame: bool,
        partial: bool,
        gradient: bool = False,
    ) -> None:
        self._gradient = gradient
        self.refusal: ValueError | None = None
        self._oracle, self._outputs, self._as_frame = oracle, outputs, as_frame
        self._vectorized = vectorized and getattr(oracle, "vectorized", True) is not False
        self._may_want_points = self._vectorized
        self._pool = ExecutorPool(executor, getattr(oracle, "_end_programs", None))
        self._points: dict[int, pd.DataFrame] = {}
        outputs.partial = partial

    def start(self, key: int, point: pd.DataFrame) -> None:
        """Hand a point, which is a table of one row, to a worker."""
        call = calls_at(self._oracle, point, self._vectorized, self._as_frame, self._gradient)(
            range(1)
        )
        call.rows, self._points[key] = range(key, key + 1), point
        self._pool.submit(call)

    def wait(self, timeout: float) -> list[Reply]:
        """Block until a run has ended or `wake` is called, and return all replies at hand."""
        return self._pool.wait_for_any(timeout)

    def wake(self) -> None:
        """End the present wait, or the next. Any thread may call this."""
        self._pool.wake()

    def outcome(self, reply: Reply, n_outputs: int) -> Outcome:
        """Read the reply of a run whose worker has not died. It raises as `evaluate` does."""
        if self._may_want_points and reply.values and reply.values.cells.shape == ():
            # In a larger batch the shape would show the mistake, but here there is none larger.
            self._may_want_points = False
            warn(f"The oracle was given a batch of one row, and returned a number. {PER_POINT}")
        key, tally = reply.rows.start, Tally([range(1)], 0, None)
        layout = self._points[key], self._vectorized, self._as_frame
        reader = reader_of(self._oracle, *layout, n_outputs, self._outputs)
        reader.take(replace(reply, rows=range(1)), tally)
        reader.give_benefit_of_doubt(tally)
        self.refusal = self.refusal or reader.refusal
        return replace(next(tally.flush()), position=key)

    def stop(self) -> list[Reply]:
        """Cancel what has not started, and return the results that have not been handed back."""
        return [reply for reply in self._pool.stop() if reply.fatal is None and not reply.crashed]
