"""Posteriors against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skwls
from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import calibrate
from skwls.inspection._likelihood import Likelihood

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
A = np.array([[1.0, 0.5, 0.0], [0.0, 1.0, -1.0], [2.0, 0.0, 1.0]])
R = np.array([[1, 0.6, 0], [0.6, 1, 0.3], [0, 0.3, 1]])


def study(basis, oracle, max_evals=30):
    sampler = ActiveSampler(oracle)
    return SequentialWLSRegressor(basis, sampler=sampler, max_evals=max_evals, random_state=0).fit()


@pytest.fixture(scope="module")
def model():
    return study(skwls.CopulaBasis(dict.fromkeys("abc", stats.norm()), R), lambda X: X @ A.T)


def assert_normal(draws, rows, values, noise):
    gain = R @ rows.T @ np.linalg.inv(rows @ R @ rows.T + np.diag(np.square(noise)))
    covariance = R - gain @ rows @ R
    scale = np.sqrt(covariance.diagonal().clip(1e-12))
    assert_allclose((draws.mean() - gain @ values) / scale, 0, atol=0.12)
    assert_allclose((draws.cov() - covariance) / np.outer(scale, scale), 0, atol=0.15)


@pytest.mark.parametrize("noise", [0.5, 1e-4])
def test_a_linear_model(model, noise):
    draws = calibrate(model, [1.0, np.nan, 0.5], noise, random_state=0)
    assert draws.shape == (2000, 3) and list(draws) == ["a", "b", "c"]
    assert_normal(draws, A[[0, 2]], [1, 0.5], [noise] * 2)


def test_a_fixed_input_tells_of_those_correlated_with_it(model):
    draws = calibrate(model, {"y2": 0.5}, {"y2": 1.0}, fixed={"b": 1.5}, random_state=0)
    assert (draws.b == 1.5).all()
    assert_normal(draws, np.array([A[2], [0, 1, 0]]), [0.5, 1.5], [1, 0])


def test_repeated_measurements_count_as_their_mean(model):
    twice = calibrate(
        model, [[0.5, 1, np.nan], [1.5, np.nan, np.nan]], [2**0.5, 1, 1], n=9, random_state=0
    )
    assert_allclose(twice, calibrate(model, [1, 1, np.nan], 1, n=9, random_state=0))


@pytest.mark.parametrize(("repeats", "own"), [(1, 0.2), (40, 0.2), (40, 0.01)])
def test_repeats_average_out_the_noise_of_the_runs(repeats, own):
    rng, n, slope, noise = np.random.default_rng(0), 400, 3, 0.2
    x = rng.uniform(-1, 1, (n, 1))
    y = slope * x[:, 0] + noise * rng.standard_normal(n)
    basis = PolynomialBasis([(-1, 1)], degree=1)
    model = SequentialWLSRegressor(basis, growth="ordered", tail=False).fit(x, y)
    observed = np.hypot(own, noise) * rng.standard_normal((repeats, 1))
    draws = calibrate(model, observed, own, random_state=0).x0
    # In the middle of its range, a fitted line has the variance noise² / n.
    expected = np.sqrt((own**2 + noise**2) / repeats + noise**2 / n) / slope
    assert draws.std() == pytest.approx(expected, rel=0.12)
    assert draws.mean() == pytest.approx((observed.mean() - model.mean_) / slope, abs=expected / 3)


def test_repeats_do_not_average_out_a_misfit():
    x = np.random.default_rng(0).uniform(-1, 1, (100, 1))
    basis = PolynomialBasis([(-1, 1)], degree=1)
    model = SequentialWLSRegressor(basis, growth="ordered", tail=False)
    model.fit(x, 3 * x[:, 0] + 0.2 * np.cos(9 * x[:, 0]))
    draws = calibrate(model, np.full((40, 1), 0.2), 0.01, random_state=0).x0
    assert draws.std() == pytest.approx(0.2 / np.sqrt(2) / 3, rel=0.2)
    assert draws.quantile(0.01) < 0 < draws.quantile(0.99)


def test_an_exact_measurement_of_zero_is_explained(model):
    draws = calibrate(model, {"y0": 0.0, "y1": 1.0}, {"y0": 0.0, "y1": 1.0}, n=50, random_state=0)
    assert_allclose(draws @ A[0], 0, atol=1e-6)


def test_separate_parts_and_categories_get_their_shares():
    basis = PolynomialBasis(
        {"x": stats.norm(0.3, 1), "kind": skwls.Categorical(["plain", "raised"])}
    )
    model = study(basis, lambda X: X.x**2 + 3 * (X.kind == "raised"))
    draws = calibrate(model, 4.0, 0.05, random_state=0)
    roots = np.array([-2, -1, 1, 2])
    odds = stats.norm.pdf(roots, 0.3) / np.abs(roots)
    assert_allclose(
        [np.mean(np.abs(draws.x - root) < 0.2) for root in roots], odds / odds.sum(), atol=0.05
    )
    assert set(draws.kind[draws.x.abs() > 1.5]) == {"plain"}


def test_the_surrogates_error_counts_once_along_a_curve():
    def curve(X):
        return np.abs(X[:, :1] - 0.4) ** 1.5 * np.linspace(1, 2, 50) + X[:, :1] * np.linspace(
            0, 3, 50
        )

    model = study(PolynomialBasis([(0, 1)]), curve, 12)
    truths = np.array([[0.15], [0.45], [0.8]])
    for x, observed in zip(truths, curve(truths), strict=True):
        low, high = calibrate(model, observed, 1e-4, n=500, random_state=0).x0.quantile(
            [0.005, 0.995]
        )
        assert low < x < high < low + 0.2
    likelihood = Likelihood(model, np.atleast_2d(observed), 0.01, {})
    mean, std = (part[0] for part in model.predict([[0.3]], return_std=True))
    correlation = likelihood.modes.T @ likelihood.modes + np.diag(likelihood.own**2)
    normal = stats.multivariate_normal(mean, 1e-4 * np.eye(50) + correlation * np.outer(std, std))
    assert likelihood.log(np.array([[0.3]])) - 25 * np.log(2 * np.pi) == pytest.approx(
        normal.logpdf(observed)
    )


def test_a_cloud_is_weighed_as_it_is():
    cloud = np.random.default_rng(0).normal(size=(2000, 2))
    draws = calibrate(
        study(skwls.EmpiricalBasis(cloud), lambda X: X[:, 0]), 1.0, 1.0, random_state=0
    )
    assert_allclose(draws.mean(), [0.5, 0], atol=0.08)


@pytest.mark.slow
def test_a_measurement_that_nothing_explains_warns(model):
    with pytest.warns(UserWarning, match="No input explains"):
        calibrate(model, [40, 0, 0], 0.1, random_state=0)
    with pytest.warns(UserWarning, match="its rows differ by 14 times"):
        calibrate(model, [[1, 0, 0], [-1, np.nan, np.nan]], 0.1, random_state=0)


def test_chains_that_cannot_mix_warn(monkeypatch):
    monkeypatch.setattr("skwls.inspection._chains._MOST_ROUNDS", 1)
    ring = study(skwls.HermiteBasis(2), lambda X: (X**2).sum(axis=1))
    with pytest.warns(UserWarning, match="not converged"):
        calibrate(ring, 1.0, 1e-5, random_state=0)


@pytest.mark.parametrize(
    ("observed", "noise", "fixed", "message"),
    [
        ([1, 2], 1, None, "has 2 value"),
        ([np.nan] * 3, 1, None, "no finite value"),
        ({"lift": 1}, 1, None, "no output 'lift'"),
        ([1, 2, 3], -1, None, "0 or more"),
        ([1, 2, 3], {"y0": 1}, None, "does not for 'y1', 'y2'"),
        ([1, 2, "x"], 1, None, "must hold numbers"),
        ([1, 2, np.inf], 1, None, "must hold numbers"),
        ([1, 2, 3], 1, {"a": (0, 1)}, "Give a finite number"),
        ([1, 2, 3], 1, {"d": 1}, "no input 'd'"),
        ([1, 2, 3], 1, dict.fromkeys("abc", 0), "nothing to calibrate"),
    ],
)
def test_mistakes_are_named(model, observed, noise, fixed, message):
    with pytest.raises(ValueError, match=message):
        calibrate(model, observed, noise, fixed=fixed)
