"""Workers that get their next point as soon as they are free."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy import stats

from skwls import Exceedance, OracleError, PolynomialBasis, read_sheet
from skwls._study import refitting
from skwls.inspection import exceedance
from tests.study.simulators import INPUTS, STRATEGIES, Counted, brittle, study, wave

pytestmark = pytest.mark.filterwarnings("ignore:.*runs failed")
# A test fails, and does not hang, if something that it waits for has not happened by then.
PATIENCE = 60


@pytest.fixture
def pool():
    with ThreadPoolExecutor(4) as pool:
        yield pool


def rolling(oracle, max_evals, pool=None, **options):
    return study(oracle, max_evals, executor=pool, rolling=True, vectorized=False, **options)


def slowly(function, x):
    time.sleep(0.1 * (1 + np.sin(1e3 * np.asarray(x)[0])))
    return function(x)


def after_the_fit(function, x):
    """Take longer than fitting and choosing do, however slow the machine is."""
    y = slowly(function, x)
    while any(thread.name == "skwls-planner" for thread in threading.enumerate()):
        time.sleep(0.01)
    return y


def assert_each_run_once(model, oracle, n):
    runs = model.sampler_.runs_
    assert model.n_evals_ == len(runs) == len(oracle.points) == n
    assert sorted(oracle.points) == sorted(zip(runs.a, runs.b, strict=True))
    assert_allclose(runs.y, wave(runs[["a", "b"]]))


@pytest.mark.parametrize("ensemble", [False, True])
def test_a_slow_run_holds_nobody_up(pool, ensemble):
    others_are_done, lock, seen = threading.Event(), threading.Lock(), []

    def oracle(x):
        with lock:
            seen.append(n := len(seen))
        if n == 29:
            others_are_done.set()
        assert n > 0 or others_are_done.wait(PATIENCE)
        return wave(x)

    model = rolling(counted := Counted(oracle), 30, pool, ensemble=ensemble).fit()
    assert_each_run_once(model, counted, 30)
    X = model.sample_inputs(500, 0)
    assert np.std(model.predict(X) - wave(X)) < 0.05 and model.stop_reason_ == "max_evals"


def test_a_slow_fit_holds_up_neither_runs_nor_the_journal(pool, tmp_path, monkeypatch):
    fit, path, recorded = refitting.fit_outputs, tmp_path / "runs", []

    def slow_fit(results, *rest):
        deadline = time.monotonic() + PATIENCE
        while not recorded and time.monotonic() < deadline:
            if (read_sheet(path).status == "done").sum() == 40:
                recorded.append(len(results))
            time.sleep(0.05)
        return fit(results, *rest)

    monkeypatch.setattr(refitting, "fit_outputs", slow_fit)
    model = rolling(oracle := Counted(partial(slowly, wave)), 40, pool, journal=path).fit()
    assert recorded[0] < 30
    assert_each_run_once(model, oracle, 40)


def test_no_more_runs_are_under_way_than_there_are_workers():
    lock, now = threading.Lock(), Counter()

    def oracle(x):
        with lock:
            now["running"] += 1
            now["most"] = max(now["most"], now["running"])
        time.sleep(0.1)
        with lock:
            now["running"] -= 1
        return wave(x)

    with ThreadPoolExecutor(8) as pool:
        rolling(oracle, 15, pool, batch_size=3).fit()
    assert now["most"] == 3


@pytest.mark.parametrize("budget", [3, 23])
def test_retries_count_and_the_budget_is_a_hard_cap(pool, budget):
    tries = Counter()

    def flaky(x):
        tries[x[0]] += 1
        return wave(x) if tries[x[0]] > 1 or x[1] > 0 or len(tries) == 1 else np.nan

    model = rolling(oracle := Counted(flaky), budget, pool, retries=2).fit()
    runs = model.sampler_.runs_
    assert model.n_evals_ == len(oracle.points) == budget
    assert runs.calls.tolist() == [tries[a] for a in runs.a]
    assert (runs.status == "failed").sum() <= 4 and (budget == 3 or runs.calls.max() == 2)


@pytest.mark.slow
def test_a_region_where_runs_fail_is_avoided(pool):
    runs = rolling(partial(after_the_fit, brittle), 60, pool).fit().sampler_.runs_
    assert ((runs.status == "failed") == (runs.a > 0.6)).all()
    assert (runs.status[30:] == "failed").mean() < 0.35


def test_a_broken_oracle_ends_the_study_early_and_its_runs_are_made_again(pool):
    model = rolling(oracle := Counted(lambda x: 1 / 0), 100, pool)
    with pytest.raises(OracleError):
        model.fit()
    assert len(oracle.points) <= 8 + 4
    model.set_params(sampler__oracle=(oracle := Counted()), max_evals=16).partial_fit()
    assert (model.sampler_.runs_.status == "done").all() and len(model.sampler_.runs_) >= 4


def test_tol_stops_it(pool):
    model = rolling(partial(after_the_fit, wave), 400, pool, tol=0.01).fit()
    assert model.stop_reason_ == "tol" and model.n_evals_ < 100
    assert model.error_estimate_ <= 0.01


def test_a_goal_is_served(pool):
    basis = PolynomialBasis({"a": stats.norm(), "b": stats.norm()})
    oracle = partial(after_the_fit, lambda x: np.exp(0.2 * (0.6 * x[0] + 0.8 * x[1])))
    model = rolling(oracle, 40, pool, basis=basis, goal=Exceedance(np.exp(0.6))).fit()
    assert exceedance(model, np.exp(0.6), random_state=0)[0] == approx(stats.norm.sf(3), rel=0.05)
    assert (np.abs(np.log(model.sampler_.runs_.y) / 0.2 - 3) < 0.5).sum() >= 6


def test_a_fixed_space_is_certified(pool, tmp_path):
    options = {"basis": PolynomialBasis(INPUTS, degree=3), "growth": "ordered", "tail": False}
    model = rolling(partial(slowly, wave), None, pool, journal=tmp_path / "j", **options).fit()
    assert (model.stop_reason_, model.n_certified_) == ("space_complete", 10) and model.is_stable_
    again = rolling(pytest.fail, None, pool, journal=tmp_path / "j", **options).fit()
    assert again.n_certified_ == 10


def test_curves_may_grow(pool):
    def curve(x):
        return pd.Series({t / 2: x[0] * t + x[1] for t in range(1, 4 + (len(oracle.points) > 12))})

    model = rolling(oracle := Counted(partial(slowly, curve)), 30, pool, partial=True).fit()
    assert_allclose(model.predict([[0.5, 0.1]]), [[0.6, 1.1, 1.6, 2.1]], atol=0.01)


def test_a_result_outside_the_link_ends_it_at_once(pool):
    model = rolling(oracle := Counted(lambda x: -1.0), 50, pool, link="log")
    with pytest.raises(ValueError, match="log"):
        model.fit()
    assert len(oracle.points) == len(model.sampler_.runs_) <= 8


def test_an_interrupt_keeps_the_finished_runs(pool, tmp_path):
    oracle = Counted(partial(slowly, wave), at=[15])
    model = rolling(oracle, 24, pool, journal=tmp_path / "j")
    with pytest.raises(KeyboardInterrupt):
        model.fit()
    assert model.n_evals_ == (read_sheet(tmp_path / "j").status == "done").sum() >= 11
    assert model.partial_fit().n_evals_ == 24 and len(oracle.points) <= 24 + 4


@pytest.mark.parametrize("has_cache", [True, False])
def test_a_finished_study_opens_with_the_same_model(pool, tmp_path, has_cache, monkeypatch):
    model = rolling(partial(slowly, brittle), 50, pool, journal=tmp_path / "j").fit()
    if has_cache:
        monkeypatch.setattr(refitting, "fit_outputs", pytest.fail)
    else:
        for path in (tmp_path / "j-cache").iterdir():
            path.unlink()
    again = study(pytest.fail, 50, journal=tmp_path / "j").fit()
    assert_frame_equal(again.sampler_.runs_, model.sampler_.runs_)
    assert_frame_equal(again.history_, model.history_)
    assert_allclose(again.coef_, model.coef_, atol=1e-12)


def crashing(bad, x):
    if x[0] == bad:
        os._exit(1)
    return slowly(wave, x)


@pytest.mark.slow
def test_joblib_goes_on_after_a_worker_has_died():
    oracle = partial(crashing, study().ask(4).a[1])
    runs = rolling(oracle, 12, n_jobs=2).fit().sampler_.runs_
    assert runs.index[runs.status != "done"].tolist() == [1] and len(runs) == 12


@pytest.mark.parametrize("way", ["threading", "dask", "executor"])
def test_other_workers(way):
    with Client(
        processes=False, n_workers=3, threads_per_worker=1, dashboard_address=None
    ) as client:
        if way == "executor":
            model = study(wave, 14, executor=client.get_executor(), rolling=True).fit()
        else:
            with joblib.parallel_config(way, n_jobs=3):
                model = study(wave, 14, rolling=True).fit()
    runs = model.sampler_.runs_
    assert len(runs) == 14
    assert_allclose(runs.y, wave(runs[["a", "b"]]))


@pytest.mark.slow
def test_workers_that_arrive_late_are_used(tmp_path):
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with Client(processes=False, **options) as client:
        model = rolling(partial(meeting, tmp_path), 6, client.get_executor())
        with ThreadPoolExecutor(1) as thread:
            fitting = thread.submit(model.fit)
            while not (os.listdir(tmp_path) or fitting.done()):
                time.sleep(0.01)
            client.cluster.scale(3)
    assert (fitting.result().sampler_.runs_.status == "done").sum() == 6


def meeting(folder, x):
    """Succeed only once three runs have started."""
    Path(folder, str(x[0])).touch()
    deadline = time.monotonic() + PATIENCE
    while len(os.listdir(folder)) < 3:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return wave(x)


def test_a_function_of_one_point_is_pointed_out(pool):
    with pytest.warns(UserWarning, match="vectorized=False") as said:
        study(lambda x: np.sum(x[0]), 8, executor=pool, rolling=True).fit()
    assert len(said) == 1


def test_a_resumed_study_chooses_points_while_it_fits(pool, monkeypatch):
    model = rolling(oracle := Counted(partial(slowly, wave)), 36, pool, batch_size=4)
    model.tell(X := model.ask(12), wave(X))
    model.tell(X := model.set_params(sampler__batch_size=8).ask(2), wave(X))
    fit, made = refitting.fit_outputs, []

    def slow_fit(*arguments):
        deadline = time.monotonic() + PATIENCE
        while not made and len(oracle.points) < 22 and time.monotonic() < deadline:
            time.sleep(0.01)
        made.append(len(oracle.points))
        return fit(*arguments)

    monkeypatch.setattr(refitting, "fit_outputs", slow_fit)
    assert model.set_params(sampler__batch_size=4).partial_fit().n_evals_ == 36 and made[0] == 22


def test_an_executor_of_unknown_size_is_pointed_out(pool):
    class Wrapper(Executor):
        submit = staticmethod(pool.submit)

    with pytest.warns(UserWarning, match="Set batch_size"):
        assert rolling(wave, 6, Wrapper()).fit().n_evals_ == 6


def test_without_workers_it_changes_nothing():
    assert_allclose(study(wave, 12, rolling=True).fit().coef_, study(wave, 12).fit().coef_)


@pytest.mark.parametrize("strategy", STRATEGIES[1:])
def test_the_papers_strategies_refuse_it(strategy):
    with pytest.raises(ValueError, match="cannot be rolling: each of its steps is one random"):
        rolling(pytest.fail, 100, strategy=strategy).fit()


KILLED = """
import sys
from concurrent.futures import ThreadPoolExecutor
from tests.study.test_rolling import rolling, slowly, wave

def oracle(x):
    with open(sys.argv[1] + "/calls", "a") as file:
        file.write(f"{x[0]}\\n")
    return slowly(wave, x)

rolling(oracle, 60, ThreadPoolExecutor(4), journal=sys.argv[1] + "/j").fit()
"""


@pytest.mark.slow
def test_kills_repeat_only_the_runs_in_flight(tmp_path):
    (log := tmp_path / "calls").touch()
    rng, lost = np.random.default_rng(0), Counter()
    line, root = [sys.executable, "-c", KILLED, tmp_path], Path(__file__).parents[2]
    for n_calls in np.cumsum(rng.integers(6, 14, 4)):
        with subprocess.Popen(line, cwd=root) as process:
            while len(log.read_text().split()) < n_calls:
                assert process.poll() is None
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 0.1))
            process.send_signal(signal.SIGKILL)
        done = Counter(map(str, read_sheet(tmp_path / "j").query("status == 'done'").a))
        in_flight = Counter(log.read_text().split()) - done - lost
        assert in_flight.total() <= 4
        lost += in_flight
    subprocess.run(line, cwd=root, check=True)
    runs = read_sheet(tmp_path / "j")
    assert Counter(log.read_text().split()) == Counter(map(str, runs.a)) + lost
    assert len(runs) == 60 and (runs.status == "done").all()
