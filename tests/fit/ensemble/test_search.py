"""Each part of the search finds what the others miss."""

import numpy as np
import pytest

from skwls import Categorical, PolynomialBasis, SequentialWLSRegressor
from tests.fit.tools import error, rows

pytestmark = pytest.mark.filterwarnings("ignore:Some results are far")


def blend(laws, X, y):
    return SequentialWLSRegressor(PolynomialBasis(laws), ensemble=True).fit(X, y)


@pytest.mark.slow
def test_each_category_may_follow_a_formula_of_its_own():
    def response(X):
        return np.where(X[:, 2] == 1, X[:, 0] ** 2.5 / X[:, 1], X[:, 0] - X[:, 1] ** 2)

    X, new = (np.c_[1 + 2 * rows(n, 2, n), np.arange(n) % 2] for n in (60, 500))
    assert error(blend([(1, 3), (1, 3), Categorical([0, 1])], X, response(X)), response, new) < 1e-6


@pytest.mark.slow
def test_a_sum_of_kinks_gets_a_product_kernel():
    def response(X):
        return np.abs(X @ [1, 1, 0] - 1) + np.abs(X @ [0, 1, -1])

    model = blend([(0, 1)] * 3, X := rows(200, 3), response(X))
    assert "product" in model.ensemble_.form[0] and error(model, response) < 0.04


def test_a_smooth_bump_gets_a_smooth_kernel():
    def response(X):
        return np.exp(-12 * np.sum((X - 0.45) ** 2, axis=1)) + np.sin(5 * X[:, 0] * X[:, 1])

    model = blend([(0, 1)] * 2, X := rows(160, 2), response(X))
    assert "Gaussian" in " ".join(model.ensemble_.form)


def test_a_jump_along_one_input_gets_wavelets():
    X = rows(200, 2)
    model = blend([(0, 1)] * 2, X, (X[:, 0] > 0.25) + (X[:, 1] > 0.5) * 2.0 - (X[:, 0] > 0.75))
    assert "wavelets" in model.ensemble_.form.tolist()


@pytest.mark.slow
def test_error_bars_follow_noise_that_varies():
    X = rows(200, 2)
    noise = np.random.default_rng(1).normal(0, 0.01 + 0.3 * X[:, 0] ** 3)
    model = blend([(0, 1)] * 2, X, np.abs(X.sum(axis=1) - 1) * 3 + noise)
    line = np.linspace(0.1, 0.9, 9)
    quiet, loud = (model.predict(np.c_[0 * line + a, line], True)[1].mean() for a in (0.1, 0.95))
    assert loud > 2 * quiet
