"""Sampled figures are right, and need few predictions where an expansion can follow the model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skwls import PolynomialBasis, SequentialWLSRegressor
from skwls._models.links import Linked
from skwls.inspection import shapley_effects


@pytest.mark.parametrize(("rate", "is_close"), [(0.2, True), (1, False)])
def test_the_figures_of_a_product_match_their_closed_forms(rate, is_close, monkeypatch):
    X, rates = np.random.default_rng(0).random((40, 2)), rate * np.array([1, 2])
    model = SequentialWLSRegressor(PolynomialBasis([(0, 1)] * 2), link="log")
    model.fit(X, np.exp(X @ rates))
    mean, square = np.expm1(rates) / rates, np.expm1(2 * rates) / 2 / rates
    counts, predict = [], Linked.predict_one
    monkeypatch.setattr(Linked, "predict_one", lambda *a: counts.append(len(a[1])) or predict(*a))
    alone, variance = (square - mean**2) * mean[::-1] ** 2, square.prod() - mean.prod() ** 2
    expected = (alone + (variance - alone.sum()) / 2) / variance
    assert_allclose(shapley_effects(model, random_state=0), expected, atol=0.006)
    assert not is_close or (model._model.control.is_close.all() and sum(counts) < 60_000)
    assert_allclose([model.mean_, model.var_], [mean.prod(), variance], rtol=1e-3)


def test_a_control_variate_hides_no_variance_in_the_tails():
    X = np.random.default_rng(0).normal(size=(200, 1))
    basis = PolynomialBasis([stats.norm()], degree=30)
    model = SequentialWLSRegressor(basis, link="logit").fit(X, 1 / (1 + np.exp(-X[:, 0])))
    expected = stats.norm.expect(lambda x: np.tanh(x / 2) ** 2 / 4)
    assert_allclose(model.var_, expected, rtol=2e-3)


@pytest.mark.parametrize("link", [None, [None, "log"]])
def test_one_output_of_a_blend_is_predicted_as_among_all(link):
    X = np.random.default_rng(0).random((25, 2))
    y = np.c_[np.abs(X[:, 0] - X[:, 1]), np.exp(np.sin(5 * X[:, 0]) * X[:, 1])]
    model = SequentialWLSRegressor(ensemble=True, link=link).fit(X, y)
    for k in (0, 1):
        assert_allclose(model._model.predict_one(X, k), model.predict(X)[:, k], rtol=1e-12)
