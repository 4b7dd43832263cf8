"""The regressor among scikit-learn's checks and meta-estimators."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from skwls import ActiveSampler, LegendreBasis, PolynomialBasis, SequentialWLSRegressor


def cubic(X):
    return X[:, 0] ** 3 - X[:, 0] * X[:, 1]


def table(n, seed=0):
    X = np.random.default_rng(seed).uniform(-1, 1, (n, 2))
    return X, cubic(X)


@parametrize_with_checks([SequentialWLSRegressor()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks([SequentialWLSRegressor(ensemble=True)])
def test_estimator_checks_with_the_ensemble(estimator, check):
    check(estimator)


@pytest.mark.slow
def test_column_names_check():
    check_dataframe_column_names_consistency("SequentialWLSRegressor", SequentialWLSRegressor())


def test_no_tag_switches_a_check_off():
    tags = get_tags(SequentialWLSRegressor())
    assert not (tags.regressor_tags.poor_score or tags.non_deterministic or tags.no_validation)
    assert tags.requires_fit and tags.target_tags.multi_output and tags.target_tags.required


def test_clone_shares_the_oracle_and_drops_the_fit():
    class Licensed:
        def __init__(self):
            self.lock = threading.Lock()

        def __call__(self, X):
            return cubic(X)

    sampler = ActiveSampler(Licensed())
    model = SequentialWLSRegressor(LegendreBasis(2), sampler=sampler, max_evals=12, random_state=0)
    copy = clone(model.fit())
    assert copy.sampler is not sampler and copy.sampler.oracle is sampler.oracle
    assert not hasattr(copy, "coef_") and not hasattr(sampler, "X_")
    assert_array_equal(copy.fit().coef_, model.coef_)


def test_pickled_study_predicts_and_goes_on_alike():
    sampler = ActiveSampler(cubic)
    model = SequentialWLSRegressor(LegendreBasis(2), sampler=sampler, random_state=0).partial_fit()
    copy, (X, _) = pickle.loads(pickle.dumps(model)), table(5)
    assert_array_equal(copy.predict(X, return_std=True), model.predict(X, return_std=True))
    assert_array_equal(copy.partial_fit().sampler_.X_, model.partial_fit().sampler_.X_)


def test_pipeline_with_pandas_output():
    (X, y), (fresh, truth) = table(50), table(100, seed=1)
    pipeline = make_pipeline(StandardScaler(), PCA(), SequentialWLSRegressor())
    pipeline.set_output(transform="pandas").fit(pd.DataFrame(1e3 * X, columns=["a", "b"]), y)
    assert pipeline.score(pd.DataFrame(1e3 * fresh, columns=["a", "b"]), truth) > 0.99
    assert list(pipeline[-1].feature_names_in_) == ["pca0", "pca1"]


def test_transformed_target():
    (X, y), (fresh, truth) = table(40), table(20, seed=1)
    inner = SequentialWLSRegressor(LegendreBasis(2, degree=3))
    model = TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp).fit(X, np.exp(y))
    assert_allclose(model.predict(fresh), np.exp(truth), rtol=1e-8)


@pytest.mark.slow
def test_search_over_nested_parameters_in_two_processes():
    X, y = table(24)
    sampler = ActiveSampler(lambda X: X[:, 0] ** 3 - X[:, 0] * X[:, 1])
    model = SequentialWLSRegressor(
        LegendreBasis(2), sampler=sampler, growth="ordered", step=10, tail=False, random_state=0
    )
    grid = {"basis__degree": [1, 3], "sampler__strategy": ["greedy", "queue"]}
    search = GridSearchCV(model, grid, cv=2, n_jobs=2, error_score="raise").fit(X, y)
    exact = search.cv_results_["mean_test_score"] > 1 - 1e-12
    assert_array_equal(exact, search.cv_results_["param_basis__degree"] == 3)
    best = search.best_estimator_
    assert best.sampler_.strategy == search.best_params_["sampler__strategy"]


def test_nested_parameters_reach_the_defaults():
    model = SequentialWLSRegressor().set_params(basis__degree=3, sampler__strategy="queue")
    assert isinstance(model.basis, PolynomialBasis)
    assert (model.basis.degree, model.sampler.strategy) == (3, "queue")
    assert SequentialWLSRegressor().basis is None


def test_every_fold_pays_for_its_own_runs():
    batches = []
    sampler = ActiveSampler(lambda X: batches.append(len(X)) or np.sin(9 * cubic(X)))
    model = SequentialWLSRegressor(LegendreBasis(2), sampler=sampler, max_evals=6, random_state=0)
    cross_val_score(model, *table(12), cv=3)
    assert sum(batches) == 3 * 6
