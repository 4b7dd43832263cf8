"""The regressor with an oracle: budgets, stops and refusals."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from skwls import (
    ActiveSampler,
    LegendreBasis,
    OracleError,
    PolynomialBasis,
    SequentialWLSRegressor,
    StabilityWarning,
)
from tests.recheck import Recorder, assert_consistent

STRATEGIES = ["greedy", "resample", "queue", "guaranteed"]
FRESH = np.random.default_rng(9).uniform(-1, 1, (300, 2))


def wave(X):
    return np.sin(2 * X[:, 0] + X[:, 1])


def study(function=wave, degree=None, strategy="greedy", **params):
    oracle = Recorder(function)
    sampler, basis = ActiveSampler(oracle, strategy=strategy), LegendreBasis(2, degree=degree)
    model = SequentialWLSRegressor(basis, sampler=sampler, random_state=0)
    return model.set_params(**params), oracle


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("budget", [35, 36, 101])
def test_a_budget_is_kept_and_leaves_a_stable_model(strategy, budget):
    model, oracle = study(strategy=strategy, max_evals=budget, growth="ordered", tail=False)
    assert_consistent(model.fit())
    assert model.n_evals_ == len(oracle.points) == oracle.n_distinct <= budget
    assert model.is_stable_ and model.stop_reason_ == "max_evals"


@pytest.mark.parametrize("budget", [1, 2, 3, 5])
@pytest.mark.parametrize("tail", [True, False])
def test_greedy_makes_a_model_of_any_budget(budget, tail):
    model, oracle = study(max_evals=budget, tail=tail)
    assert_consistent(model.fit())
    assert len(oracle.points) == budget and model.is_stable_
    assert model.stop_reason_ == "max_evals" and np.isfinite(model.predict(FRESH)).all()


def test_a_budget_too_small_for_any_model_is_refused_unspent():
    model, oracle = study(strategy="queue", max_evals=34)
    with pytest.raises(ValueError, match=r"takes 35 runs.*Raise max_evals"):
        model.fit()
    assert not oracle.batches


@pytest.mark.parametrize(
    ("params", "reason", "m"),
    [
        ({"max_terms": 7}, "max_terms", 7),
        ({"max_terms": 7, "growth": "ordered", "step": 3}, "max_terms", 7),
        ({"degree": 2}, "space_complete", 6),
        ({"degree": 2, "growth": "ordered", "max_terms": 50}, "space_complete", 6),
        ({"degree": 0}, "space_complete", 1),
    ],
)
@pytest.mark.parametrize("strategy", ["greedy", "queue"])
def test_stops_at_a_number_of_terms(params, reason, m, strategy):
    model = study(strategy=strategy, **params)[0].fit()
    assert_consistent(model)
    assert (model.stop_reason_, model.n_certified_, model.is_stable_) == (reason, m, True)


def test_stops_at_a_tolerance():
    model = study(tol=1e-2)[0].fit()
    assert model.stop_reason_ == "tol" and model.error_estimate_ <= 1e-2
    assert np.std(model.predict(FRESH) - wave(FRESH)) < 3e-2 * np.std(wave(FRESH))


def test_a_missed_tolerance_is_reported():
    with pytest.warns(ConvergenceWarning, match="Raise max_evals"):
        model = study(tol=1e-9, max_evals=12)[0].fit()
    assert model.stop_reason_ == "max_evals"


def test_stops_when_the_fit_is_exact():
    model = study(lambda X: X[:, 0] * X[:, 1])[0].fit()
    assert model.stop_reason_ == "rounding" and model.n_evals_ < 60


@pytest.mark.slow
def test_default_budget():
    model = study(lambda X: np.abs(X[:, 0]) - X[:, 1], growth="ordered", tail=False)[0].fit()
    assert (model.n_evals_, model.stop_reason_) == (200, "max_evals")


def test_history_has_a_row_per_step():
    model, oracle = study(strategy="queue", growth="ordered", step=2, max_terms=7, tail=False)
    history = model.fit().history_
    assert list(history) == [
        "n_certified",
        "n_samples",
        "n_evals",
        "gramian_deviation",
        "condition_number",
        "error_estimate",
    ]
    assert history.n_certified.tolist() == [2, 4, 6, 7]
    assert history.n_evals.tolist() == np.cumsum([len(X) for X in oracle.batches])[1:].tolist()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_partial_fit_takes_the_steps_of_fit(strategy):
    params = {"strategy": strategy, "growth": "ordered", "step": 1, "max_terms": 5, "tail": False}
    whole, (model, oracle) = study(**params)[0].fit(), study(**params)
    for step in range(1, 6):
        assert model.partial_fit().n_certified_ == step
        assert sum(map(len, oracle.batches)) == whole.history_.n_evals[step - 1]
        assert model.stop_reason_ == (None if step < 5 else "max_terms")
    model.partial_fit()
    assert model.history_.equals(whole.history_)
    assert_array_equal(model.coef_, whole.coef_)


def test_fit_starts_afresh():
    model, oracle = study(max_evals=8)
    first = model.fit().coef_
    assert_array_equal(model.fit().coef_, first)
    assert (model.n_evals_, len(oracle.points)) == (8, 16)


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(("strategy", "budget"), [("greedy", 20), ("queue", 40)])
def test_the_oracle_adds_to_given_data(strategy, budget, declared):
    model, oracle = study(strategy=strategy, max_evals=budget)
    model.set_params(basis=model.basis if declared else None)
    X = FRESH[:25]
    assert_consistent(model.fit(X, wave(X)))
    assert 0 < model.n_evals_ == len(oracle.points) <= budget
    assert len(np.unique(np.vstack([X, oracle.points]), axis=0)) == 25 + model.n_evals_
    assert (model.sampler_.runs_.source == "given").sum() == 25
    assert model.is_stable_ and model.score(FRESH, wave(FRESH)) > 0.999


def test_given_data_that_suffice_cost_no_run():
    model, oracle = study(degree=1, growth="ordered")
    assert_consistent(model.fit(FRESH, wave(FRESH)))
    assert not oracle.batches and model.stop_reason_ == "space_complete"


def test_partial_fit_with_data_never_calls_the_oracle():
    model, oracle = study(max_evals=10)
    assert not model.partial_fit(FRESH[:5], wave(FRESH[:5])).n_evals_
    before = model.fit().error_estimate_
    assert_consistent(model.partial_fit(FRESH[:30], wave(FRESH[:30])))
    assert len(oracle.points) == 10 and len(model.sampler_.X_) == 40
    assert model.error_estimate_ < before / 5


def test_a_tiny_weight_still_mutes_a_row_once_the_oracle_has_run():
    model, X = study(lambda X: X[:, 0], degree=1)[0], FRESH[:3]
    model.fit(X, X[:, 0] + [0, 0, 10], sample_weight=[1, 1, 1e-12])
    assert model.n_evals_ > 0
    assert_consistent(model)
    assert_allclose(model.predict(FRESH), FRESH[:, 0], atol=1e-3)


@pytest.mark.parametrize("params", [{"tail": False}, {"growth": "ordered"}])
def test_weights_that_a_study_replaces_are_reported(params):
    model, X = study(degree=1, **params)[0], FRESH[:3]
    with warnings.catch_warnings(action="error"):
        model.fit(X, wave(X))
    with pytest.warns(UserWarning, match="sample_weight .* no effect"):
        model.fit(X, wave(X), sample_weight=[1, 1, 1e-12])


def test_many_outputs_from_the_oracle():
    model = study(lambda X: np.column_stack([wave(X), 1e-9 * X[:, 0] ** 3]), max_evals=30)[0].fit()
    assert_consistent(model)
    assert_allclose(model.predict(FRESH)[:, 1], 1e-9 * FRESH[:, 0] ** 3, atol=1e-13)


@pytest.mark.parametrize("choice", ["truncate", "warn", "zero", "raise"])
def test_an_unlucky_draw_obeys_on_unstable_and_keeps_its_runs(choice):
    params = {"growth": "ordered", "step": 6, "tail": False, "on_unstable": choice, "delta": 0.05}
    model, oracle = study(degree=2, strategy="resample", **params)
    reported = pytest.raises(ValueError) if choice == "raise" else pytest.warns(StabilityWarning)
    with reported:
        model.fit()
    assert_consistent(model)
    assert len(model.sampler_.runs_) == len(oracle.points)
    assert (model.n_certified_ == 6) == (choice in ("warn", "zero")) != model.is_stable_
    assert model.coef_.any() == (choice != "zero")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("basis", [(0, 1)]),
        ("sampler", wave),
        ("growth", "Adaptive"),
        ("step", 0),
        ("step", 1.5),
        ("max_terms", True),
        ("max_evals", 1e3),
        ("tol", 0),
        ("tol", True),
        ("tol", np.nan),
        ("delta", 1),
        ("tail", "no"),
        ("on_unstable", None),
        ("verbose", -1),
        ("random_state", "seed"),
        ("basis__degree", -1),
        ("sampler__oracle", "run.sh"),
        ("sampler__strategy", "optimal"),
        ("sampler__epsilon", 0),
        ("sampler__uniform", None),
        ("sampler__batch_size", 0),
        ("sampler__n_jobs", 0),
        ("sampler__retries", -1),
        ("sampler__executor", 4),
        ("sampler__journal", 4),
    ],
)
def test_a_bad_parameter_is_named_before_any_run(name, value):
    model, oracle = study(**{name: value})
    with pytest.raises((TypeError, ValueError), match=f"{name.split('__')[-1]}.* must be .*got"):
        model.fit()
    assert not oracle.batches


def test_an_oracle_needs_inputs_or_data():
    with pytest.raises(ValueError, match="Give the inputs' distributions"):
        study(basis=PolynomialBasis())[0].fit()


@pytest.mark.parametrize(
    ("params", "error"),
    [
        ({"sampler__strategy": "queue"}, ValueError),
        ({"sampler__oracle": lambda X: 1 / 0}, OracleError),
    ],
)
def test_a_refit_that_gets_no_result_leaves_the_earlier_model(params, error):
    model = study(max_evals=10)[0].fit()
    coef, runs = model.coef_, model.sampler_.runs_
    with pytest.raises(error):
        model.set_params(**params).fit()
    assert model.coef_ is coef and model.sampler_.runs_.equals(runs)


def test_the_unfitted_sampler_says_where_the_runs_are():
    model = study(max_evals=2)[0].fit()
    with pytest.raises(NotFittedError, match=r"model\.sampler_\.runs_"):
        model.sampler.runs_  # noqa: B018
