"""Workers that die, and pools that cannot work."""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import joblib
import pytest

from skwls import OracleError
from tests.study.simulators import study, wave

pytestmark = pytest.mark.filterwarnings("ignore:.*runs failed")


def crashing(bad, x):
    if x[0] == bad:
        os._exit(1)
    return x[1]


@pytest.fixture
def oracle():
    return partial(crashing, study().ask(4).a[1])


@pytest.mark.slow
def test_joblib_goes_on_past_a_point_that_kills_its_worker(oracle):
    runs = study(oracle, 8, vectorized=False, n_jobs=2).fit().sampler_.runs_
    assert runs.index[runs.status != "done"].tolist() == [1]
    assert "worker died" in runs.cause[1] and len(runs) == 8


def crashing_beside_a_slow_run(points, log, x):
    """Crash at point 2 once the other worker is busy, so that joblib holds point 3 in reserve."""
    with open(log, "a") as file:
        print(run := points.index(x[0]), file=file)
    n_starts = log.read_text().split().count(str(run))
    deadline = time.monotonic() + 20
    while run in (1, 2) and n_starts == 1 and time.monotonic() < deadline:
        if run == 2 and "1" in log.read_text().split():
            break
        time.sleep(0.01)
    return crashing(points[2], x)


@pytest.mark.slow
def test_a_point_that_waited_during_a_crash_is_run_once(tmp_path):
    points, log = study(batch_size=6).ask(6).a.tolist(), tmp_path / "starts"
    oracle = partial(crashing_beside_a_slow_run, points, log)
    runs = study(oracle, 6, vectorized=False, n_jobs=2, batch_size=6).fit().sampler_.runs_
    assert runs.calls.tolist() == [1] * 6
    # Run 1 starts once or twice, since joblib may notice the crash only after that run has ended.
    assert sorted(log.read_text().replace("1", "").split()) == list("022345")


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_broken_executor_names_its_points_and_a_resume_gets_past_them(oracle, tmp_path):
    errors = []
    for _ in range(3):
        with ProcessPoolExecutor(1, get_context("fork")) as pool:
            model = study(oracle, 8, vectorized=False, executor=pool, journal=tmp_path / "j")
            try:
                model.fit()
            except RuntimeError as error:
                errors.append(str(error))
    assert len(errors) == 2 and "marked as failed" in errors[1]
    assert f"under way: run 1 at {{'a': {oracle.args[0]}" in errors[0] and "run 2" not in errors[0]
    assert model.sampler_.runs_.status.tolist() == ["done", "failed", *["done"] * 6]


def test_configured_workers_finish_their_step_before_giving_up():
    slow = study(batch_size=12).ask(12).a[11]

    def oracle(x):
        time.sleep(0.3 * (x[0] == slow))
        return x[1] if x[0] == slow else float("nan")

    with joblib.parallel_config("threading", n_jobs=12):
        model = study(oracle, 12, vectorized=False, batch_size=12).fit()
    assert (model.sampler_.runs_.status == "done").sum() == 1
    with pytest.raises(OracleError):
        model.fit()


def test_an_unsupported_backend_gets_its_remedy():
    with joblib.parallel_config("multiprocessing"), pytest.raises(ValueError, match="Use 'loky'"):
        study(wave, 4, n_jobs=2).fit()


@pytest.mark.slow
def test_a_missing_main_guard_is_named(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import concurrent.futures as f, multiprocessing as m, numpy, skwls\n"
        "pool = f.ProcessPoolExecutor(1, m.get_context('spawn'))\n"
        "sampler = skwls.ActiveSampler(numpy.sum, executor=pool)\n"
        "skwls.SequentialWLSRegressor(skwls.LegendreBasis(), sampler=sampler).fit()\n"
    )
    last = subprocess.run([sys.executable, script], capture_output=True, text=True).stderr
    assert "if __name__ == '__main__'" in last.splitlines()[-1] and "under way" not in last
