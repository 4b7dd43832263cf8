"""The settings for choosing points and getting their results."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, Self

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from skwls._coding import Coding
from skwls._limits import MAX_BATCH
from skwls._typing import Array
from skwls._validation import check_choice, check_fraction, check_integer
from skwls.runs import RunTable
from skwls.sampling._goal import Goal
from skwls.sampling._strategies import STRATEGIES


class ActiveSampler(BaseEstimator):
    """How a `SequentialWLSRegressor` chooses points, and how it gets their results.

    Parameters
    ----------
    oracle : callable, default=None
        The simulator. It gets an (n, d) float array in the user's units, with columns in the
        order of the inputs, and returns shape (n,) or (n, k), or a dict or a DataFrame whose
        labels name the outputs. NaN, infinity or an exception marks a failed run. None leaves the
        runs to the user, through ``ask`` and ``tell``.
    vectorized : bool, default=True
        False calls the oracle with one point of shape (d,) at a time.
    strategy : {"greedy", "resample", "queue", "guaranteed"}, default="greedy"
        "greedy" keeps every run and picks the most useful points. The others are the paper's
        Algorithms 1, 2 and 3, which draw at random and need many more runs.
    epsilon : float, default=0.01
        The failure probability behind `sample_size`, for "resample" and "queue".
    uniform : bool, default=False
        Use the schedule of `sample_size` that covers all m at once.
    n_jobs : int, default=None
        The number of joblib workers that call the oracle.
    executor : concurrent.futures.Executor, default=None
        Calls the oracle instead of joblib: a thread pool, or Dask's ``client.get_executor()``.
    batch_size : int, default=1
        The least number of points asked for at once. Set it to the number of workers.
    retries : int, default=0
        How often a failed run is tried again. Each try counts towards ``max_evals``.
    journal : path, default=None
        A file in which each run is recorded as it ends, and from which a study resumes.
    as_frame : bool, default=False
        Hand the oracle named inputs: a DataFrame indexed by run id, or a Series per point. A
        `Categorical` input implies it.
    partial : bool, default=False
        Keep the finite outputs of a run in which others are NaN, such as a curve that ends early.
        Each output is then fitted to the runs that have it; told and given results too.
    goal : Exceedance or Optimum, default=None
        Spend the runs on the probability that an output passes a threshold, or on the best design,
        and not on accuracy everywhere. It needs ``strategy="greedy"``.
    rolling : bool, default=False
        Give each worker its next point as soon as it is free, and fit in the background. The
        points then depend on the order in which runs end. It needs ``strategy="greedy"``, and has
        no effect without workers.
    gradient : bool, default=False
        Each run brings derivatives too. The oracle then returns ``(results, gradient)``, with the
        gradient shaped as ``predict_gradient`` gives it, and NaN for what is unknown. Without an
        oracle, it only lets the first points be chosen with that in mind.

    Attributes
    ----------
    X_, y_, weights_ : ndarray
        On a regressor's ``sampler_``: the sample on which the rule was checked, so that
        ``G = Φᵀ diag(weights_) Φ / len(X_)`` for the certified columns Φ. None once
        ``partial_fit`` has condensed its rows.
    """

    X_: Array | None
    y_: Array | None
    weights_: Array | None

    def __init__(
        self,
        oracle: Callable[[Any], Any] | None = None,
        *,
        vectorized: bool = True,
        strategy: str = "greedy",
        epsilon: float = 0.01,
        uniform: bool = False,
        n_jobs: int | None = None,
        executor: Executor | None = None,
        batch_size: int = 1,
        retries: int = 0,
        journal: str | os.PathLike[str] | None = None,
        as_frame: bool = False,
        partial: bool = False,
        goal: Goal | None = None,
        rolling: bool = False,
        gradient: bool = False,
    ) -> None:
        self.oracle = oracle
        self.vectorized = vectorized
        self.strategy = strategy
        self.epsilon = epsilon
        self.uniform = uniform
        self.n_jobs = n_jobs
        self.executor = executor
        self.batch_size = batch_size
        self.retries = retries
        self.journal = journal
        self.as_frame = as_frame
        self.partial = partial
        self.goal = goal
        self.rolling = rolling
        self.gradient = gradient

    def __sklearn_clone__(self) -> Self:
        # The oracle and the executor may hold locks, licences or counters, so they are not copied.
        return type(self)(**self.get_params(deep=False))

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if hasattr(self, "_runs"):
            state["_runs"] = self._runs[0].stored(), *self._runs[1:]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases lack some parameters.
        super().__setstate__(ActiveSampler().get_params() | state)
        if "_runs" in state:
            table, *names = state["_runs"]
            self._attach(RunTable.restore(table), *names)

    @property
    def runs_(self) -> pd.DataFrame:
        """Every run by id: its inputs, outputs, any derivatives, status, source, calls, cause."""
        if not hasattr(self, "_runs"):
            raise NotFittedError(
                "This sampler holds only settings. The runs are on the regressor's fitted copy, "
                "model.sampler_.runs_."
            )
        table, input_names, output_names, categories = self._runs
        return table.to_frame(input_names, output_names, Coding(dict(categories)))

    @property
    def pending_(self) -> pd.DataFrame:
        """The points that await results, by id; also those that only a journal knows of."""
        index, (table, names, _, categories) = self.runs_.index, self._runs
        rows = table.awaited()
        return Coding(dict(categories)).frame(
            table.X[rows], names, pd.Index(table.ids[rows], name=index.name)
        )

    def _attach(
        self, table: RunTable, input_names: list[str], output_names: list[Any], categories: Any = ()
    ) -> None:
        self._runs = table, input_names, output_names, categories

    def _check_parameters(self) -> None:
        if self.oracle is not None and not callable(self.oracle):
            raise TypeError(
                f"oracle must be a function of the points, or None; got {self.oracle!r}. For an "
                "external program use CommandOracle."
            )
        check_choice("vectorized", self.vectorized, (True, False))
        check_choice("as_frame", self.as_frame, (True, False))
        check_choice("gradient", self.gradient, (True, False))
        check_choice("partial", self.partial, (True, False))
        check_choice("strategy", self.strategy, tuple(STRATEGIES))
        if self.goal is not None and not isinstance(self.goal, Goal):
            raise TypeError(
                f"goal must be Exceedance(threshold), Optimum() or None; got {self.goal!r:.80}."
            )
        if self.goal is not None and STRATEGIES[self.strategy].draws_sample:
            raise ValueError(
                f"strategy={self.strategy!r} draws its points at random, and cannot aim at a goal. "
                "Use strategy='greedy'."
            )
        check_choice("rolling", self.rolling, (True, False))
        if self.rolling and STRATEGIES[self.strategy].draws_sample:
            raise ValueError(
                f"strategy={self.strategy!r} cannot be rolling: each of its steps is one random "
                "sample, which is checked as a whole before the next is drawn. Use "
                "strategy='greedy', or rolling=False."
            )
        check_fraction("epsilon", self.epsilon)
        check_choice("uniform", self.uniform, (True, False))
        check_integer("batch_size", self.batch_size, 1)
        if self.batch_size > MAX_BATCH:
            raise ValueError(
                f"batch_size={self.batch_size:,} exceeds the limit of {MAX_BATCH:,}. Lower "
                "batch_size to the number of runs that can go on at once."
            )
        check_integer("retries", self.retries, 0)
        if self.n_jobs is not None and (not hasattr(self.n_jobs, "__index__") or self.n_jobs == 0):
            raise ValueError(
                f"n_jobs must be a number of workers, -1 for all, or None; got {self.n_jobs!r}."
            )
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor; got {self.executor!r}. For a "
                "Dask client pass client.get_executor()."
            )
        if self.executor is not None and self.n_jobs is not None:
            raise ValueError("n_jobs and executor both say who runs the oracle; set only one.")
        if self.journal is not None and not isinstance(self.journal, str | os.PathLike):
            raise TypeError(f"journal must be the path of a file, or None; got {self.journal!r}.")
