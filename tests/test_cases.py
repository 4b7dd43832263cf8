"""Problems with known answers, of the kinds on which surrogate libraries tend to go wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import linalg, stats
from sklearn.model_selection import GridSearchCV

from skwls import (
    ActiveSampler,
    EmpiricalBasis,
    HermiteBasis,
    LegendreBasis,
    PolynomialBasis,
    SequentialWLSRegressor,
    StabilityWarning,
)
from skwls.inspection import sobol_indices
from tests.recheck import Recorder

GROWTHS = pytest.mark.parametrize("growth", ["adaptive", "ordered"])
EXP_MOMENTS = approx((1.6487212707, 4.6707742705), abs=1e-8)


def run(basis, oracle, **params):
    sampler = ActiveSampler(oracle)
    return SequentialWLSRegressor(basis, sampler=sampler, random_state=0, **params).fit()


def moments(model):
    return model.mean_, model.var_


def first_order(model):
    return sobol_indices(model)["first"].tolist()


@GROWTHS
def test_off_centre_input(growth):
    basis = PolynomialBasis(stats.norm(1000, 1), degree=8)
    model = run(basis, lambda X: X[:, 0] ** 2, growth=growth)
    assert moments(model) == approx((1_000_001, 4_000_002), rel=1e-10)


@GROWTHS
def test_unscaled_data(growth):
    X = np.linspace(2000, 2020, 41)[:, None]
    model = SequentialWLSRegressor(PolynomialBasis(degree=5), growth=growth)
    assert model.fit(X, ((X[:, 0] - 2010) / 10) ** 5).predict([[2015]]) == approx(
        0.03125, abs=1e-10
    )


@pytest.mark.slow
@GROWTHS
def test_high_degree(growth):
    model = run(HermiteBasis(degree=200), lambda X: np.exp(X[:, 0]), growth=growth)
    assert moments(model) == EXP_MOMENTS
    assert growth == "adaptive" or model.n_certified_ == 201


@pytest.mark.parametrize("degree", range(1, 16))
def test_truncated_law(degree):
    basis = PolynomialBasis(stats.truncnorm(-2, 2, loc=2e5, scale=4e3), degree=degree)
    model = run(basis, lambda X: X[:, 0], growth="ordered")
    assert np.sqrt(model.var_) == approx(3518.502644, abs=1e-6)


def test_heavy_tail():
    assert moments(run(PolynomialBasis(stats.lognorm(1)), lambda X: 1 / X[:, 0])) == EXP_MOMENTS


@pytest.mark.parametrize("law", [(5, 2), stats.uniform(5, -3), stats.lognorm(500)])
def test_impossible_law(law):
    oracle = Recorder(np.sum)
    with pytest.raises(ValueError, match="input 'depth' cannot be used"):
        run(PolynomialBasis({"load": (0, 1), "depth": law}), oracle)
    assert not oracle.batches


@GROWTHS
def test_finite_support(growth):
    basis = PolynomialBasis([stats.binom(2, 0.5), stats.norm()], degree=5)
    model = run(basis, lambda X: X[:, 0] ** 2 + X[:, 1], growth=growth)
    assert len(model.coef_) == 15
    assert moments(model) == approx((1.5, 3.25))
    assert first_order(model) == approx([9 / 13, 4 / 13])


def test_integer_input():
    oracle = Recorder(lambda X: [{1: 1, 2: 2, 3: 3, 4: 4}[k] for k in X[:, 0]])
    model = run(PolynomialBasis(stats.randint(1, 5)), oracle)
    assert moments(model) == approx((2.5, 1.25))
    assert sorted(oracle.points[:, 0]) == [1, 2, 3, 4]


def test_fixed_input():
    model = run(PolynomialBasis([stats.norm(), 3]), lambda X: X[:, 0] * X[:, 1])
    assert model.var_ == approx(9)
    assert first_order(model) == approx([1, 0])


def test_constant_output():
    model = run(LegendreBasis(2), lambda X: np.full(len(X), 0.1))
    assert moments(model) == (0.1, 0)
    with pytest.warns(UserWarning, match="constant"):
        assert np.isnan(first_order(model)).all()


def test_data_off_the_law():
    with pytest.warns(UserWarning, match=r"'depth' is declared on \[0, 1\].*\[2, 5\]"):
        SequentialWLSRegressor(PolynomialBasis({"depth": (0, 1)})).fit(
            [[2], [3], [4], [5]], range(4)
        )


def test_weighted_leave_one_out():
    x, weights = np.array([-1.0, 0, 1, 2]), np.array([1, 2, 3, 4])
    model = SequentialWLSRegressor(PolynomialBasis(degree=1), growth="ordered", tail=False)
    assert_allclose(model.fit(x[:, None], x**2, weights).predict([[0], [1]]), [0.6, 2])
    residuals = np.array([18 / 5, -1, -10 / 7, 3])
    variance = np.cov(x**2, aweights=weights, ddof=0)
    assert model.error_estimate_**2 * variance == approx(np.average(residuals**2, weights=weights))


def test_zero_weight():
    X, y = np.arange(4.0)[:, None], np.array([1, 3, 5, 1e6])
    model = SequentialWLSRegressor().fit(X, y, [1, 1, 1, 0])
    assert_array_equal(model.predict(X), SequentialWLSRegressor().fit(X[:3], y[:3]).predict(X))


def test_correlated_inputs():
    # Whitened first, so that the cloud has exactly this covariance.
    white = np.random.default_rng(0).normal(size=(500, 2))
    white = np.linalg.qr(white - white.mean(axis=0))[0] * np.sqrt(500)
    cloud = white @ np.linalg.cholesky([[1, 0.5], [0.5, 1]]).T
    model = run(EmpiricalBasis(cloud), lambda X: X.sum(axis=1))
    assert model.var_ == approx(3)
    with pytest.raises(ValueError, match="dependent"):
        sobol_indices(model)


def test_correlated_inputs_given_as_data():
    X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 200)
    model = SequentialWLSRegressor().fit(X, X.sum(axis=1))
    with pytest.warns(UserWarning, match="'x0' and 'x1' are dependent"):
        sobol_indices(model)


@pytest.mark.slow
def test_many_inputs():
    model = run(LegendreBasis(40, degree=2), lambda X: X.sum(axis=1))
    assert model.var_ == approx(40 / 3)
    assert first_order(model) == approx([1 / 40] * 40)


def test_absurd_space():
    oracle = Recorder(np.sum)
    with pytest.raises(ValueError, match=r"4,598,126 terms.*Lower its degree"):
        run(LegendreBasis(100, degree=4), oracle, growth="ordered")
    assert not oracle.batches


def test_many_outputs():
    k = np.arange(1, 1001)
    model = run(LegendreBasis(6, degree=4), lambda X: np.outer(X[:, 0], k))
    assert_allclose(model.var_, k**2 / 3)


def test_many_outputs_share_one_factorisation(monkeypatch):
    calls, cholesky = [], linalg.cholesky
    monkeypatch.setattr(linalg, "cholesky", lambda *a, **k: calls.append(1) or cholesky(*a, **k))
    X, k = np.random.default_rng(0).uniform(-1, 1, (600, 6)), np.arange(1, 1001)
    model = SequentialWLSRegressor(LegendreBasis(6, degree=4), growth="ordered", on_unstable="warn")
    with pytest.warns(StabilityWarning):
        model.fit(X, np.outer(X[:, 0], k))
    assert_allclose(model.var_, k**2 / 3)
    assert len(calls) == 1


def test_outputs_mixed_up():
    model = run(PolynomialBasis([(0, 1), (0, 1)]), lambda X: X + np.array([0, 10]))
    assert_allclose(model.mean_, [0.5, 10.5])
    assert first_order(model) == approx([1, 0, 0, 1], abs=1e-12)


@pytest.mark.slow
def test_search():
    X = np.random.default_rng(0).uniform(-1, 1, (30, 1))
    search = GridSearchCV(SequentialWLSRegressor(), {"basis__degree": [1, 2, 3]}, n_jobs=2)
    assert search.fit(X, X[:, 0] ** 3).best_params_ == {"basis__degree": 3}
