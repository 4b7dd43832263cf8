import multiprocessing
import os
import signal
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, KFold

from skwls import PolynomialBasis
from skwls.runs import Journal
from tests.study.simulators import (
    INPUTS,
    STRATEGIES,
    Counted,
    assert_same_model,
    brittle,
    patchy,
    study,
    wave,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*runs failed")


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "runs.sqlite"


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_twenty_kills_repeat_only_the_runs_in_flight(journal, tmp_path):
    log, context = tmp_path / "calls", multiprocessing.get_context("fork")

    def fit(n_calls=None, signaller=None):
        made = []

        def oracle(x):
            with open(log, "a") as file:
                file.write(f"{x.tolist()}\n")
            made.append(x)
            if len(made) == n_calls:
                signaller.send(None)
            time.sleep(0.004)
            return wave(x)

        model = study(oracle, 56, vectorized=False, journal=journal, tail=False).fit()
        if signaller is not None:
            signaller.send(None)
            time.sleep(60)
        return model

    expected = study(wave, 56, vectorized=False, tail=False).fit()
    rng, in_flight = np.random.default_rng(0), Counter()
    for _ in range(20):
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=fit, args=(rng.integers(1, 4), sender))
        child.start()
        assert receiver.poll(60)
        # The kill lands in a run, in a write to the journal, or in a fit.
        time.sleep(rng.uniform(0, 0.008))
        child.kill()
        child.join()
        assert child.exitcode == -signal.SIGKILL
        in_flight[log.read_text().splitlines()[-1]] += 1
    assert_same_model(fit(), expected)
    calls = Counter(log.read_text().splitlines())
    assert len(calls) == 56
    assert all(count - 1 <= in_flight[point] for point, count in calls.items())


def test_twenty_runs_and_twenty_more_are_forty_straight(journal):
    oracle = Counted()
    study(oracle, 20, journal=journal).fit()
    assert_same_model(study(oracle, 40, journal=journal).fit(), study(wave, 40).fit())
    assert len(oracle.points) == 40


@pytest.mark.filterwarnings("ignore::skwls.StabilityWarning")
@pytest.mark.parametrize(("strategy", "batch_size"), [("greedy", 1), *((s, 7) for s in STRATEGIES)])
def test_a_study_with_failures_resumes_in_the_middle_of_a_step(journal, strategy, batch_size):
    options = {"strategy": strategy, "batch_size": batch_size, "vectorized": False, "tail": False}
    options |= {"max_evals": 300 if strategy in ("resample", "queue") else 24, "max_terms": 3}
    if strategy == "greedy":
        options |= {"max_evals": 14, "max_terms": None, "tail": True}
    straight, oracle = Counted(patchy), Counted(patchy, at=(3,))
    expected = study(straight, **options).fit()
    with pytest.raises(KeyboardInterrupt):
        study(oracle, journal=journal, **options).fit()
    assert_same_model(study(oracle, journal=journal, **options).fit(), expected)
    assert oracle.points[:2] + oracle.points[3:] == straight.points


def test_an_unseeded_study_takes_the_seed_of_the_journal(journal):
    oracle = Counted()
    first = study(oracle, 10, journal=journal, random_state=None).fit()
    assert_same_model(study(oracle, 10, journal=journal, random_state=None).fit(), first)
    assert len(oracle.points) == 10


@pytest.mark.parametrize("change", [{"random_state": 1}, {"tail": False}])
def test_other_settings_keep_the_runs(journal, change):
    oracle = Counted()
    study(oracle, 10, journal=journal).fit()
    model = study(oracle, 14, journal=journal, **change).fit()
    assert len(oracle.points) == model.n_evals_ == 14
    assert set(map(tuple, model.sampler_.X_)) == set(oracle.points)


def test_a_smaller_budget_calls_nothing_even_if_retries_do_not_fit(journal):
    flaky = Counted(at=(2, 3), error=OSError)
    study(flaky, 8, journal=journal, vectorized=False, retries=2).fit()
    oracle = Counted()
    model = study(oracle, 3, journal=journal, vectorized=False, retries=2).fit()
    assert (oracle.points, model.n_evals_) == ([], 3)


def test_a_larger_budget_runs_the_points_of_a_batch_that_raised_at_the_end(journal):
    oracle = Counted(at=(3,), error=OSError)
    runs = study(oracle, 8, journal=journal).fit().sampler_.runs_
    assert list(runs.status) == ["done"] * 4 + ["failed"] * 4
    model = study(oracle, 16, journal=journal).fit()
    assert list(model.sampler_.runs_.status) == ["done"] * 12
    assert len(oracle.points) == model.n_evals_ == 16
    assert_same_model(study(brittle, 16, journal=journal).fit(), model)


def test_a_batch_is_written_in_one_transaction(journal, monkeypatch):
    sizes, write = [], Journal.write

    def spy(self, entries):
        entries = list(entries)
        sizes.append(sum(getattr(entry, "status", None) == "done" for entry in entries))
        write(self, entries)

    monkeypatch.setattr(Journal, "write", spy)
    study(wave, 8, journal=journal).fit()
    assert [size for size in sizes if size] == [3, 1, 4]


def test_a_journal_set_later_gets_the_earlier_runs(journal):
    model = study(wave, 8).fit()
    model.set_params(sampler__journal=journal, max_evals=12).partial_fit()
    oracle = Counted()
    assert_same_model(study(oracle, 12, journal=journal).fit(), model)
    assert oracle.points == []


def test_a_journal_of_other_inputs_is_refused_before_any_run(journal):
    study(wave, 4, journal=journal).fit()
    oracle, basis = Counted(), PolynomialBasis(INPUTS | {"b": (-1, 2)})
    with pytest.raises(ValueError, match="other inputs: 'b' is"):
        study(oracle, basis=basis, journal=journal).fit()
    assert oracle.points == []


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_pending_points_outlive_the_process(journal, strategy):
    def restart():
        return study(None, 400, journal=journal, strategy=strategy, tail=False)

    X = restart().ask(10)
    model = restart().tell(X[:6].round(6), wave(X[:6]))
    assert sorted(model.sampler_.runs_.a) == sorted(X.a[:6])
    assert sorted(restart().ask(4).a) == sorted(X.a[6:])
    assert restart().tell(X, wave(X)).n_evals_ == 10


def test_coarse_rounding_is_noticed_in_a_new_process(journal):
    X = study(journal=journal).ask()
    with pytest.warns(UserWarning, match="looks like the pending run"):
        study(journal=journal).tell(X.round(3).to_numpy(), wave(X))


def test_outputs_keep_their_names_in_a_new_process(journal):
    X = study(journal=journal).ask(8)
    y = pd.DataFrame({"low": X.a, "high": 10 + X.b})
    study(journal=journal).tell(X[:4], y[:4])
    model = study(journal=journal).tell(X[4:], y[4:][["high", "low"]])
    assert_array_equal(
        model.sampler_.runs_[["low", "high"]].sort_values("low"), y.sort_values("low")
    )
    with pytest.raises(ValueError, match=r"lacks the outputs \['high'\]"):
        study(journal=journal).tell(X, y[["low"]])


def test_own_points_and_replicates_come_back_once(journal):
    X, y = [[0.5, 0.5], [0.5, 0.5], [0.5, 0.5], [0.1, 0.2]], [np.nan, 1.0, -2.0, 3.0]
    for model in (study(journal=journal).tell(X, y), study(journal=journal)):
        assert np.array_equal(model.tell(X, y).sampler_.runs_.y, y, equal_nan=True)


def test_a_study_that_began_with_own_points_resumes_on_its_course(journal):
    X = np.random.default_rng(0).uniform(-1, 1, (5, 2))
    oracle = Counted(at=(3,))
    with pytest.raises(KeyboardInterrupt):
        study(oracle, 9, journal=journal, vectorized=False).tell(X, wave(X)).partial_fit()
    expected = study(wave, 9, vectorized=False).tell(X, wave(X)).partial_fit()
    assert_same_model(study(oracle, 9, journal=journal, vectorized=False).fit(), expected)


@pytest.mark.slow
def test_clones_in_a_search_share_a_journal_but_no_held_out_row(journal):
    X = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (12, 2)), columns=["a", "b"])

    def leaks(model, X_test, y_test):
        return model.sampler_.runs_.a.isin(X_test.a).sum()

    model, grid = study(wave, 4, journal=journal), {"basis__degree": [4, 5]}
    search = GridSearchCV(model, grid, cv=2, n_jobs=2, scoring=leaks, error_score="raise")
    assert_array_equal(search.fit(X, wave(X)).cv_results_["mean_test_score"], 0)
    steered = []
    for train, _ in KFold(2).split(X):
        oracle = Counted()
        runs = study(oracle, 4, journal=journal).fit(X.iloc[train], wave(X)[train]).sampler_.runs_
        assert oracle.points == []
        assert_allclose(runs.y, wave(runs[["a", "b"]]))
        steered.append(set(runs.a))
    assert not steered[0] & steered[1]


def test_holding_out_runs_of_the_journal_itself_warns(journal):
    runs = study(wave, 8, journal=journal).fit().sampler_.runs_[:5]
    with pytest.warns(UserWarning, match="5 of the rows given .* 3 other results"):
        study(wave, 8, journal=journal).fit(runs[["a", "b"]], runs.y)
