"""Noise is neither fitted nor overlooked."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skwls
from skwls import PolynomialBasis, SequentialWLSRegressor
from tests.fit.tools import error, fit, rows, study

GRID = [stats.randint(0, 4), stats.randint(0, 3)]


def rough(X):
    return np.sin(7 * X[:, 0] * X[:, 1] + X[:, 0])


@pytest.mark.parametrize("inputs", [None, [(0, 1)] * 10])
def test_a_noisy_plane_is_fitted_nearly_as_well_as_by_a_plane(inputs):
    def plane(X):
        return X @ 0.8 ** np.arange(10)

    X = rows(300, 10)
    y = plane(X) + 0.15 * np.random.default_rng(1).normal(size=300)
    best = np.linalg.lstsq(np.c_[np.ones(300), X], y)[0]
    new = rows(3000, 10, seed=2)
    to_match = np.sqrt(np.mean((best[0] + new @ best[1:] - plane(new)) ** 2)) / plane(new).std()
    assert error(fit(inputs, X, y), plane, new) < 1.6 * to_match


@pytest.mark.parametrize(
    "level", [lambda X: 0.01 + 0.5 * X[:, 0] ** 3, lambda X: 0.03 * np.exp(3 * X[:, 0] * X[:, 1])]
)
def test_error_bars_follow_the_noise(level, tmp_path):
    X, rng = rows(300, 2), np.random.default_rng(1)
    skwls.save(
        fit([(0, 1)] * 2, X, X.sum(axis=1) + level(X) * rng.normal(size=300)), tmp_path / "m"
    )
    points = np.array([[0.2, 0.3], [0.9, 0.9]])
    ratio = skwls.load(tmp_path / "m").predict(points, return_std=True)[1] / level(points)
    assert ((ratio > 0.55) & (ratio < 2.5)).all()


def test_constant_noise_gets_no_shape():
    X, rng = rows(300, 3), np.random.default_rng(1)
    std = fit(None, X, X.sum(axis=1) + 0.1 * rng.normal(size=300)).predict(X, return_std=True)[1]
    assert_allclose(std, 0.1, rtol=0.25)


def test_a_budget_goes_into_replicates_of_a_noisy_grid(tmp_path):
    rng, calls = np.random.default_rng(0), []

    def noisy(X):
        calls.append(len(X))
        return X @ [0.3, 0.2] + rng.normal(size=len(X))

    model = study(GRID, noisy, 60, journal=tmp_path / "runs")
    value, std = model.predict([[1, 1]], return_std=True)
    assert (model.n_evals_, model.stop_reason_) == (60, "max_evals")
    assert model.sampler_.runs_.groupby(["x0", "x1"]).size().eq(5).all()
    assert (value[0], std[0]) == pytest.approx((0.5, 1), abs=0.35)
    again = study(GRID, noisy, 60, journal=tmp_path / "runs")
    assert sum(calls) == 60
    assert_array_equal(again.coef_, model.coef_)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_two_levels_fit_noise_exactly_and_prove_nothing(d):
    rng = np.random.default_rng(0)
    model = study([stats.bernoulli(0.5)] * d, lambda X: X[:, 0] + rng.normal(size=len(X)), 30)
    assert model.n_evals_ == 30 and model.error_estimate_ > 0.5


def test_a_constant_output_does_not_hold_up_tol():
    model = study([(0, 1)] * 2, lambda X: np.c_[np.exp(X.prod(axis=1)), 0 * X[:, 0]], 60, tol=0.01)
    assert (model.stop_reason_, model.n_evals_) == ("tol", 24)


def test_replicates_go_through_ask_and_tell():
    basis, rng = PolynomialBasis(dict(zip("ab", GRID, strict=True))), np.random.default_rng(0)
    model, told = SequentialWLSRegressor(basis, max_evals=50, random_state=0), []
    while len(X := model.ask(15)):
        told += list(y := rng.normal(size=len(X)))
        model.tell(X, y).tell(X, y)
    assert_array_equal(model.sampler_.runs_.y, told)
    assert len(told) == 50


def test_a_few_replicates_prove_that_a_grid_has_no_noise():
    model = study(GRID, rough, 100)
    assert (model.n_evals_, model.error_estimate_) == (16, 0)
    assert_allclose(model.predict(model.sampler_.X_), rough(model.sampler_.X_), atol=1e-12)


def test_without_a_budget_a_grid_is_run_once_and_the_doubt_is_told():
    with pytest.warns(UserWarning, match="cannot show whether they are noisy"):
        model = study(GRID, rough, None)
    assert model.n_evals_ == 12 and model.error_estimate_ > 0
    assert_allclose(model.predict(model.sampler_.X_), rough(model.sampler_.X_), atol=1e-12)


def test_an_exact_fit_of_a_grid_needs_no_replicates():
    assert study(GRID, lambda X: X @ [0.3, 0.2], 100).n_evals_ == 12


@pytest.mark.filterwarnings("ignore:Some results are far")
def test_equal_first_results_do_not_end_a_budget():
    calls = []

    def threshold(X):
        calls.append(len(X))
        return (sum(calls) > 30) * np.maximum(X[:, 0] - 0.5, 0)

    assert study([(0, 1)] * 2, threshold, 50).n_evals_ == 50


@pytest.mark.parametrize(("budget", "n_evals"), [(None, 24), (30, 30)])
def test_a_constant_is_reported(budget, n_evals):
    with pytest.warns(UserWarning, match="are the same.*raise max_evals"):
        assert study([(0, 1)] * 2, lambda X: 0 * X[:, 0] + 3, budget).n_evals_ == n_evals
