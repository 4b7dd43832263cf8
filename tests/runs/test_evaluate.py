import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from fractions import Fraction
from multiprocessing import get_context

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skwls.runs import evaluate


def points(n):
    """Points whose first coordinate is their position."""
    return np.column_stack([np.arange(n), np.ones(n)])


def run(oracle, X, **options):
    outcomes = sorted(evaluate(oracle, X, **options), key=lambda outcome: outcome.position)
    assert [outcome.position for outcome in outcomes] == list(range(len(X)))
    return outcomes


def values(outcomes):
    return [None if outcome.y is None else outcome.y.tolist() for outcome in outcomes]


def until(error, outcomes, match=None):
    """The positions yielded before an error."""
    seen = []
    with pytest.raises(error, match=match):
        for outcome in outcomes:
            seen.append(outcome.position)
    return seen


@contextmanager
def workers(kind):
    if kind == "executor":
        with ThreadPoolExecutor(3) as executor:
            yield {"executor": executor}
    else:
        with joblib.parallel_config(backend="threading"):
            yield {"n_jobs": 3 if kind == "joblib" else 1}


@pytest.mark.parametrize(
    "wrap",
    [
        np.array,
        list,
        pd.Series,
        pd.DataFrame,
        lambda y: y[:, None],
        lambda y: y.astype(int),
        lambda y: pd.Series(y, dtype="Float64"),
        lambda y: [Fraction(v) for v in y],
    ],
)
def test_scalar_results_come_in_any_container(wrap):
    outcomes = run(lambda X: wrap(X.sum(axis=1)), points(2), vectorized=True)
    assert values(outcomes) == [1, 2]
    assert all(o.y.shape == () and o.calls == 1 and o.cause is None for o in outcomes)


@pytest.mark.parametrize("kind", ["serial", "joblib", "executor"])
@pytest.mark.parametrize("vectorized", [True, False])
def test_oracle_may_spoil_its_argument(kind, vectorized):
    def oracle(x):
        x *= 2
        return x

    X = points(7)
    with workers(kind) as options:
        assert values(run(oracle, X, vectorized=vectorized, **options)) == (2 * X).tolist()
    assert_array_equal(X, points(7))


def test_oracle_may_reuse_its_output_buffer():
    buffer = np.empty(2)
    outcomes = run(lambda x: np.add(x, 0, out=buffer), points(2), vectorized=False)
    assert values(outcomes) == [[0, 1], [1, 1]]


@pytest.mark.parametrize(
    ("kind", "singly", "sizes"),
    [
        ("serial", False, [1, 6]),
        ("serial", True, [1] * 7),
        ("joblib", False, [1, 1, 1, 1, 3]),
        ("executor", False, [1] * 7),
    ],
)
def test_batch_sizes(kind, singly, sizes):
    shapes = []
    with workers(kind) as options:
        oracle = lambda X: shapes.append(X.shape) or X[:, 0]  # noqa: E731
        run(oracle, points(7), vectorized=True, singly=singly, **options)
    assert sorted(shapes) == [(size, 2) for size in sizes]


def test_joblib_configuration_sets_the_workers():
    barrier = threading.Barrier(2, timeout=20)
    with joblib.parallel_config(backend="threading", n_jobs=2):
        outcomes = run(lambda x: barrier.wait(), points(2), vectorized=False)
    assert sorted(values(outcomes)) == [0, 1]


def test_attribute_overrides_vectorized():
    def oracle(x):
        return x.ndim

    oracle.vectorized = False
    assert values(run(oracle, points(2), vectorized=True)) == [1, 1]


def test_no_points_means_no_call():
    assert run(lambda X: pytest.fail("called"), points(0), vectorized=True) == []


def test_serial_call_starts_only_when_asked_and_retries_come_first():
    seen = []
    outcomes = evaluate(
        lambda x: seen.append(x[0]) or np.nan, points(50), vectorized=False, retries=2
    )
    assert next(outcomes).calls == 3
    outcomes.close()
    assert seen == [0, 0, 0]


@pytest.mark.parametrize(
    "result",
    [
        [[1, 2], [3, np.inf], [5, 6]],
        [[1, 2], np.nan, [5, 6]],
        np.ma.masked_equal([[1, 2], [3, 4], [5, 6]], 4),
        pd.DataFrame({"a": [1, 3, 5], "b": pd.array([2, None, 6], dtype="Int64")}),
    ],
)
def test_one_missing_output_fails_its_point_only(result):
    outcomes = run(lambda X: result, points(3), vectorized=True, n_outputs=2)
    assert values(outcomes) == [[1, 2], None, [5, 6]]
    assert outcomes[1].cause.startswith("The oracle returned")


def test_bare_nan_does_not_fix_the_number_of_outputs():
    outcomes = run(lambda x: x if x[0] == 1 else np.nan, points(3), vectorized=False)
    assert values(outcomes) == [None, [1, 1], None]


def diverge_at_two(X):
    if (X[..., 0] == 2).any():
        raise ArithmeticError("diverged\nat step 12")
    return X[..., 0]


def test_bad_point_does_not_lose_its_batch():
    outcomes = run(diverge_at_two, points(4), vectorized=True, retries=1, n_outputs=1)
    assert values(outcomes) == [0, 1, None, 3]
    assert [outcome.calls for outcome in outcomes] == [2, 2, 3, 2]
    assert outcomes[2].cause.splitlines()[0] == "ArithmeticError: diverged"
    assert "in diverge_at_two" in outcomes[2].cause
    assert isinstance(outcomes[2].error, ArithmeticError)


def test_points_beyond_the_spare_calls_blame_their_batch():
    outcomes = run(diverge_at_two, points(5), vectorized=True, spare=3, n_outputs=1)
    assert values(outcomes) == [0, 1, None, None, None]
    assert [o.cause.kind == "batch_failed" for o in outcomes[2:]] == [False, True, True]
    assert [outcome.calls for outcome in outcomes] == [2, 2, 2, 1, 1]


@pytest.mark.parametrize("kind", ["serial", "joblib", "executor"])
@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("spare", [0, 1, 4, 9, None])
def test_spare_calls_go_to_the_earliest_points(kind, vectorized, spare):
    failures, retries = np.array([1, 0, 5, 2, 0, 1, 5, 1]), 2
    made = np.zeros(8, dtype=int)

    def oracle(x):
        rows = x[..., 0].astype(int)
        time.sleep(0.0005 * (8 - rows.min()))  # later points tend to end first
        made[rows] += 1
        return np.where(made[rows] > failures[rows], 1.0, np.nan)

    with workers(kind) as options:
        outcomes = run(
            oracle, points(8), vectorized=vectorized, retries=retries, spare=spare, **options
        )
    total = np.cumsum(np.minimum(failures, retries)).clip(0, spare)
    expected = 1 + np.diff(total, prepend=0)
    assert [outcome.calls for outcome in outcomes] == made.tolist() == expected.tolist()
    assert [outcome.y is not None for outcome in outcomes] == (expected > failures).tolist()


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ([1, 2], r"shape \(2,\) for a batch of 3.*vectorized=False"),
        (1.0, r"shape \(\) for a batch of 3.*vectorized=False"),
        (np.ones((2, 3)), "transpose"),
        (np.ones((3, 2, 2)), r"shape \(3, 2, 2\)"),
        (np.ones((3, 0)), r"shape \(3, 0\)"),
        (np.ones((3, 2)), "2 output.*expected 1"),
        (None, "returned None"),
        ([1, None, 3], "None is not a number"),
        (["1", "2", "3"], "text"),
        (pd.Series(["1", "2", "3"]), "text"),
        (np.ones(3) * 1j, "complex"),
        ({1, 2, 3}, "a set is not a number"),
        ([[1, 2], [1], [1, 2]], "different shapes"),
    ],
)
def test_malformed_result_is_named(result, message):
    with pytest.raises(ValueError, match=message):
        run(lambda X: result, points(3), vectorized=True, n_outputs=1)


def test_per_point_function_is_not_taken_for_several_outputs():
    with pytest.raises(ValueError, match="vectorized=False"):
        run(lambda x: x[0] ** 2, points(3), vectorized=True, singly=True)


def test_change_in_outputs_raises_after_the_good_results():
    outcomes = evaluate(lambda x: x if x[0] == 2 else 1.0, points(5), vectorized=False)
    assert until(ValueError, outcomes, match="2 output.*expected 1") == [0, 1]


@pytest.mark.parametrize("kind", ["serial", "joblib", "executor"])
def test_interrupt_in_the_oracle_is_not_a_failure(kind):
    def oracle(x):
        raise KeyboardInterrupt

    with workers(kind) as options:
        outcomes = evaluate(oracle, points(3), vectorized=False, **options)
        assert until(KeyboardInterrupt, outcomes) == []


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["joblib", "executor"])
@pytest.mark.parametrize("interrupt", [True, False])
def test_stopping_hands_over_what_ended_and_cancels_the_rest(kind, interrupt):
    started, release = [], threading.Event()
    # Once all three workers are stuck on later points, the first four have been delivered.
    stuck = threading.Semaphore(0)

    def oracle(x):
        started.append(x[0])
        if x[0] >= 4:
            stuck.release()
            release.wait(20)
        return x[0]

    with workers(kind) as options:
        outcomes = evaluate(oracle, points(30), vectorized=False, **options)
        seen = [next(outcomes).position]
        assert all(stuck.acquire(timeout=20) for _ in range(3))
        if interrupt:
            seen.append(outcomes.throw(KeyboardInterrupt()).position)
            assert sorted(seen + until(KeyboardInterrupt, outcomes)) == [0, 1, 2, 3]
        else:
            outcomes.close()
        release.set()
        if kind == "executor":
            assert options["executor"].submit(abs, -1).result() == 1
    assert len(started) == 7


def test_traceback_comes_back_from_another_process():
    class Picky(Exception):
        def __init__(self, code, step):
            super().__init__(f"code {code} at step {step}")

    def oracle(x):
        if x[0] == 1:
            raise Picky(3, 12)
        return os.getpid()

    outcomes = run(oracle, points(3), vectorized=False, n_jobs=2)
    assert outcomes[0].y not in (None, os.getpid())
    assert outcomes[1].cause.splitlines()[0] == "Picky: code 3 at step 12"
    assert "Traceback" in outcomes[1].cause and "in oracle" in outcomes[1].cause


def test_oracle_that_cannot_travel_fails_no_run():
    lock = threading.Lock()
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as executor:
        for options in ({"n_jobs": 2}, {"executor": executor}):
            outcomes = evaluate(lambda x: lock.locked(), points(1), vectorized=False, **options)
            assert until(RuntimeError, outcomes, match="cannot be sent to the workers") == []


def test_shut_down_executor_fails_no_run():
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    outcomes = evaluate(np.sum, points(2), vectorized=False, executor=executor)
    assert until(RuntimeError, outcomes, match="broken or shut down") == []


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def counter(folder):
    """A function that counts the calls at a point across processes."""

    def count(x):
        with open(folder / str(int(x[0])), "ab") as file:
            file.write(b".")
            return file.tell()

    return count


def test_dask_runs_a_retry_again(client, tmp_path):
    count = counter(tmp_path)
    outcomes = run(
        lambda x: 1 / (count(x) // 3),
        points(3),
        vectorized=False,
        retries=2,
        executor=client.get_executor(),
    )
    assert values(outcomes) == [1, 1, 1]
    assert [outcome.calls for outcome in outcomes] == [3, 3, 3]


def test_dask_refuses_an_oracle_that_cannot_travel(client):
    lock = threading.Lock()
    outcomes = evaluate(
        lambda x: lock.locked(), points(2), vectorized=False, executor=client.get_executor()
    )
    assert until(RuntimeError, outcomes, match="cannot be sent to the workers") == []


def test_killed_dask_worker_loses_nothing(client, tmp_path):
    count = counter(tmp_path)

    def oracle(x):
        if count(x) == 1 and x[0] == 5:
            os.kill(os.getpid(), signal.SIGKILL)
        return x[0]

    outcomes = run(oracle, points(10), vectorized=False, executor=client.get_executor())
    assert values(outcomes) == list(range(10))
    assert (tmp_path / "5").stat().st_size == 2


@pytest.mark.slow
def test_point_that_kills_every_dask_worker_fails(client):
    (outcome,) = run(
        lambda x: os.kill(os.getpid(), signal.SIGKILL),
        points(1),
        vectorized=False,
        executor=client.get_executor(),
    )
    assert outcome.y is None
    assert "worker died" in outcome.cause
