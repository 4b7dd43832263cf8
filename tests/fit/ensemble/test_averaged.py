"""Kernels that are averaged over their hyperparameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from skwls import Categorical, PolynomialBasis, SequentialWLSRegressor
from skwls._fit import Results
from skwls._fit.ensemble.learners.averaged import _conditioned, _leave_one_out
from skwls._fit.ensemble.learners.hierarchy import Hierarchy
from skwls._models import Coordinates, indicators
from tests.fit.tools import error, rows

RNG = np.random.default_rng(0)
X = np.c_[RNG.uniform(1, 3, (15, 2)), np.arange(15) % 3]
Y = np.exp(X @ [[0.8, 0.1], [-0.5, 0.3], [0.3, -0.2]]) + RNG.normal(0, 0.1, (15, 2))
V = 2 * (Y - Y.min(axis=0)) / np.ptp(Y, axis=0) - 1
WEIGHT = RNG.uniform(0.5, 1.5, 15)
COORDINATES = Coordinates.of(X, X, indicators(np.arange(3), {2: (0, 1, 2)}, 3), [2])
Z = COORDINATES(X)


def hierarchy_and_draws(k=1):
    hierarchy = Hierarchy(COORDINATES, Z, V[:, :k], WEIGHT, 2.0)
    return hierarchy, np.random.default_rng(1).normal(0, 0.7, (3, hierarchy.size)), np.arange(3)


def log_likelihood(kernel, curvature, kept=slice(None)):
    """Return it up to a constant, from scipy's Student t with next to no degrees of freedom."""
    v, weight = V[kept, 0], WEIGHT[kept]
    contrasts = linalg.null_space(np.ones((1, len(v))))
    matrix = kernel(Z[kept], Z[kept]) + np.diag(np.exp(kernel.values["noise"]) / weight)
    law = stats.multivariate_t(shape=contrasts.T @ matrix @ contrasts, df=1e-9)
    return law.logpdf(np.log1p(curvature * v) / curvature @ contrasts)


def test_the_loss_is_that_of_the_kernels_with_the_mean_and_the_amplitude_integrated_out():
    hierarchy, u, labels = hierarchy_and_draws()
    expected = [
        14 * np.log1p(curvature * V[:, 0]).mean() - log_likelihood(kernel, curvature)
        for kernel, curvature in hierarchy.kernels(u, labels)
    ]
    assert_allclose(np.diff(hierarchy.loss(u, labels)[0]), np.diff(expected), atol=1e-5)


@pytest.mark.parametrize("k", [1, 2])
def test_its_gradient(k):
    hierarchy, u, labels = hierarchy_and_draws(k)
    steps = 1e-5 * np.eye(hierarchy.size)
    slopes = [hierarchy.loss(u + h, labels)[0] - hierarchy.loss(u - h, labels)[0] for h in steps]
    assert_allclose(hierarchy.loss(u, labels)[1], np.transpose(slopes) / 2e-5, atol=1e-5)


def test_a_draw_is_weighed_by_the_density_that_it_gives_to_a_row_left_out():
    hierarchy, u, labels = hierarchy_and_draws()
    results, found, expected = Results(np.arange(15), Z, V[:, :1], WEIGHT, Z[:0]), [], []
    for kernel, curvature in hierarchy.kernels(u, labels):
        # The likelihood below takes the weights as they are, and a fit scales their mean to 1.
        scaled = kernel.changed(noise=kernel.values["noise"] - np.log(WEIGHT.mean()))
        found.append(_conditioned(scaled, curvature, results)[3][0, 0])
        gain = log_likelihood(kernel, curvature) - log_likelihood(kernel, curvature, slice(1, None))
        expected.append(gain - np.log1p(curvature * V[0, 0]))
    assert_allclose(np.diff(found), np.diff(expected), atol=1e-5)


def test_leaving_out_a_row_forgets_what_it_says_of_the_hyperparameters():
    # With a standard normal prior on a level and one result with unit noise, the posterior is
    # N(y / 2, 1 / 2). Without that result the prediction is 0, with a variance of 2.
    y, levels = 0.8, np.random.default_rng(0).normal(0.4, 0.5**0.5, (200_000, 1, 1))
    residual, std = _leave_one_out(y - levels, np.ones_like(levels), stats.norm.logpdf(y - levels))
    assert (residual.item(), std.item()) == pytest.approx((y, 2**0.5), rel=0.05)


@pytest.mark.slow
def test_neither_the_units_nor_the_order_of_the_rows_changes_the_fit():
    X, new = rows(30, 3), rows(50, 3, 1)
    y = np.abs(X.sum(axis=1) - 1) + 1 + np.random.default_rng(0).normal(0, 0.05, 30)
    first = SequentialWLSRegressor(PolynomialBasis([(0, 1)] * 3), ensemble=True).fit(X, y)
    second = SequentialWLSRegressor(PolynomialBasis([(0, 25.4)] * 3), ensemble=True)
    second.fit(25.4 * X[::-1], 9.81 * y[::-1])
    assert first.ensemble_.form[0] == "averaged kernels"
    assert_allclose(second.predict(25.4 * new) / 9.81, first.predict(new), atol=0.02 * y.std())


@pytest.mark.slow
def test_categories_share_what_they_have_in_common():
    def response(X):
        return np.tanh(3 * (X[:, 0] + X[:, 1] - 1) + 0.3 * X[:, 2] - 0.6)

    basis, errors = PolynomialBasis([(0, 1), (0, 1), Categorical(range(5))]), []
    new = np.c_[rows(500, 2, 99), np.arange(500) % 5]
    for seed in range(3):
        X = np.c_[rows(40, 2, seed), np.arange(40) % 5]
        y = response(X) + np.random.default_rng(seed).normal(0, 0.03, 40)
        errors.append(error(SequentialWLSRegressor(basis, ensemble=True).fit(X, y), response, new))
    assert np.median(errors) < 0.2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.")
def test_rows_that_crowd_at_a_bound_do_not_distort_the_inputs():
    def response(X):
        return np.sin(X @ [2.0, 1.5, -1.0]) + X[:, 0] * X[:, 2]

    errors = []
    for seed in range(4):
        X = np.vstack([rows(15, 3, seed), 1 - rows(15, 3, seed + 9) ** 8 / 10])
        y = response(X) + np.random.default_rng(seed).normal(0, 0.03, 30)
        errors.append(
            error(SequentialWLSRegressor(ensemble=True).fit(X, y), response, rows(500, 3, 99))
        )
    assert np.median(errors) < 0.35


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.")
@pytest.mark.parametrize(
    ("response", "bound"),
    [
        (lambda X: 1.0 * (X[:, 0] + X[:, 1] > 1), 0.7),
        (lambda X: (np.exp(X[:, 0]) * X[:, 1] + X[:, 2] - 1.4).clip(0), 0.35),
    ],
)
def test_results_that_are_tied_at_an_end_get_no_link(response, bound):
    tables = [rows(30, 3, seed) for seed in range(5)]
    models = [SequentialWLSRegressor(ensemble=True).fit(X, response(X)) for X in tables]
    assert np.mean([error(model, response, rows(500, 3, 99)) for model in models]) < bound


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.")
def test_a_trend_is_not_ruled_out_far_beyond_the_rows():
    covered = []
    for seed in range(12):
        X = rows(30, 2, seed) * [0.15, 1]
        y = 1 + X @ [10, 0.2] + np.random.default_rng(seed + 100).normal(0, 0.02, 30)
        model = SequentialWLSRegressor(PolynomialBasis([(0, 1)] * 2), ensemble=True).fit(X, y)
        low, high = model.predict_interval([[1, 0.5]])
        covered.append(low < 11.1 < high)
    assert sum(covered) >= 10
