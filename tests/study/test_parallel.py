import os
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from joblib import parallel_config

from tests.study.simulators import assert_same_model, brittle, patchy, study, wave

pytestmark = pytest.mark.filterwarnings("ignore:.*runs failed")


def uneven(function, X):
    """Make the calls end in another order than they began."""
    time.sleep(0.003 * (1 + X.flat[1]))
    return function(X)


@pytest.mark.parametrize(("function", "vectorized"), [(patchy, True), (brittle, False)])
def test_the_number_of_workers_does_not_change_the_model(function, vectorized, tmp_path):
    make = partial(
        study, partial(uneven, function), 15, vectorized=vectorized, batch_size=6, retries=1
    )
    expected = make().fit()
    assert (expected.sampler_.runs_.status == "failed").any()
    with parallel_config("threading"):
        assert_same_model(make(n_jobs=3).fit(), expected)
    with ThreadPoolExecutor(5) as executor:
        assert_same_model(make(executor=executor, journal=tmp_path / "runs").fit(), expected)
    assert_same_model(make(journal=tmp_path / "runs").fit(), expected)


def test_joblib_processes():
    assert_same_model(study(wave, 8, n_jobs=2).fit(), study(wave, 8).fit())


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_killing_a_dask_worker_loses_nothing(tmp_path):
    distributed = pytest.importorskip("distributed")
    log, killed = tmp_path / "calls", tmp_path / "killed"
    expected = study(wave, 16, vectorized=False, batch_size=8).fit()
    fatal = expected.sampler_.X_[10].tolist()

    def oracle(x):
        import numpy as np

        with open(log, "a") as file:
            file.write(f"{x.tolist()}\n")
        if x.tolist() == fatal and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.sin(2 * x[0] + x[1])

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        model = study(oracle, 16, vectorized=False, batch_size=8, executor=client.get_executor())
        model.fit()
    assert_same_model(model, expected)
    calls = Counter(log.read_text().splitlines())
    assert (len(calls), calls[str(fatal)]) == (16, 2)
