"""Running a study's simulator."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import click
import numpy as np

from skwls import CommandOracle, SequentialWLSRegressor
from skwls._progress import Watcher, watching
from skwls.cli._messages import say
from skwls.cli._session import in_words, lock_of, model_of, progress_of
from skwls.cli._simulator import oracle_of
from skwls.cli._study import StudyFile
from skwls.cli._under_way import listing_runs_under_way


@contextmanager
def _workers(
    oracle: CommandOracle, scheduler: str | None, workers: int | None
) -> Iterator[tuple[Executor | None, int]]:
    """Yield who makes the runs, and how many go on at once."""
    if scheduler is None:
        pool = ThreadPoolExecutor(workers) if workers and workers > 1 else None
        try:
            yield pool, workers or 1
        finally:
            if pool:
                pool.shutdown(cancel_futures=True)
        return
    try:
        from dask.distributed import Client
    except ImportError:
        raise ImportError("A scheduler needs Dask. Install skwls with the extra 'dask'.") from None
    with Client(scheduler, set_as_default=False) as client:
        try:
            yield client.get_executor(), workers or max(sum(client.nthreads().values()), 1)
        except KeyboardInterrupt:
            # Nobody would read the results of the programs that the workers are running.
            with suppress(Exception):
                client.run(oracle._end_programs, on_error="ignore")
            raise


def _line_per_fit() -> Watcher:
    """Return a watcher that says how far a rolling study is, whenever its error has changed."""
    errors = [np.inf]

    def say_progress(kind: str, facts: dict[str, Any]) -> None:
        if kind == "running" and facts["error"] not in (np.inf, errors[-1]):
            errors.append(facts["error"])
            say(f"{in_words(facts, facts['error'])}, as of {facts['n_fitted']} runs")

    return say_progress


def run_simulator(
    file: StudyFile, workers: int | None, scheduler: str | None
) -> SequentialWLSRegressor:
    """Make runs until the study ends, and return its model."""
    keys, oracle = file.simulator, oracle_of(file)
    with ExitStack() as stack:
        with lock_of(file, "edit"):
            stack.enter_context(lock_of(file, "run", timeout=0))
            model = model_of(file, oracle=oracle)
            if n_pending := len(model.sampler_.pending_):
                model.ask(n_pending)
        workers, scheduler = workers or keys.get("workers"), scheduler or keys.get("scheduler")
        pool, count = stack.enter_context(_workers(oracle, scheduler, workers))
        rolling = keys.get("rolling", False) and workers != 1
        model.set_params(
            sampler__executor=pool,
            # Without a batch size, a rolling study keeps counting a cluster's workers itself.
            sampler__batch_size=1 if rolling and not workers else count,
            sampler__retries=keys.get("retries", 0),
            sampler__rolling=rolling,
        )
        stack.enter_context(listing_runs_under_way(file))
        if rolling and pool:
            stack.enter_context(watching(_line_per_fit()))
        before = None
        # Each line of progress counts the failed runs, and the summary gives their cause.
        click.get_current_context().meta["hushed"] = {"failed_runs"}
        click.get_current_context().meta["fatal"] = {"changed_simulator"}
        warnings.simplefilter("always", UserWarning)
        while model.stop_reason_ is None and model.n_evals_ != before:
            before = model.n_evals_
            say(progress_of(model.partial_fit()))
    return model
