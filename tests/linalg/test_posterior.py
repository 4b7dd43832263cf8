import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skwls._linalg.posterior import FewRows, ManyRows, Observations
from skwls._linalg.priors import FLEXIBLE, Trend, evidence

both_forms = pytest.mark.parametrize("form", [FewRows, ManyRows])


def observations(design, y, rounding=0.0):
    n = len(y)
    sources = np.array([np.ones(n), np.linspace(0.5, 1.5, n)])
    return Observations(design.__getitem__, y, sources, np.full(n, rounding))


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    design, prior = rng.normal(size=(30, 20)), 0.5 ** np.arange(20)
    y = design @ (np.sqrt(prior)[:, None] * rng.normal(size=(20, 2))) + 0.1 * rng.normal(
        size=(30, 2)
    )
    return design, observations(design, y), prior, np.array([0.01, 0.002])


def textbook(design, y, prior, variance):
    covariance = np.linalg.inv(design.T / variance @ design + np.diag(1 / prior))
    return covariance @ (design.T / variance) @ y, covariance


@both_forms
def test_mean_and_covariance_are_the_textbook_ones(form, problem):
    design, data, prior, noise = problem
    mean, covariance = textbook(design, data.y, prior, data.noise_variance(noise))
    posterior = form(data, prior, noise)
    assert_allclose(posterior.coef, mean, atol=1e-9)
    assert_allclose(posterior.variance, covariance.diagonal(), rtol=1e-7)
    assert_allclose(posterior.covariance_with(design[:3]), design[:3] @ covariance, atol=1e-9)
    # The spread may be a random estimate, from 96 draws.
    assert np.sum(posterior.spread() ** 2) == pytest.approx(covariance.trace(), rel=0.2)


@both_forms
def test_the_cavity_is_the_posterior_under_a_flat_prior_on_that_term(form, problem):
    design, data, prior, noise = problem
    square, blur = form(data, prior, noise).cavity()
    for j in (0, 7, 19):
        flat = np.where(np.arange(20) == j, np.inf, prior)
        mean, covariance = textbook(design, data.y, flat, data.noise_variance(noise))
        assert square[j] == pytest.approx(np.mean(mean[j] ** 2), rel=1e-5)
        assert blur[j] == pytest.approx(covariance[j, j], rel=1e-5)


def test_leave_one_out_agrees_with_refitting(problem):
    design, data, prior, noise = problem
    residuals, variance = FewRows(data, prior, noise).loo()[0], data.noise_variance(noise)
    for i in (0, 11, 29):
        others = np.arange(30) != i
        mean, _ = textbook(design[others], data.y[others], prior, variance[others])
        assert_allclose(residuals[i], data.y[i] - design[i] @ mean, atol=1e-9)


@both_forms
def test_the_noise_level_is_recovered(form):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(400, 30))
    y = design @ rng.normal(size=(30, 1)) + 0.03 * rng.normal(size=(400, 1))
    posterior = form(observations(design, y), np.ones(30), np.ones(2))
    for _ in range(5):
        noise = posterior.next_noise(last=False)
        posterior.update(np.ones(30), noise)
    assert np.sqrt(noise.sum()) == pytest.approx(0.03, rel=0.1)


@pytest.mark.parametrize(("form", "n"), [(FewRows, 60), (ManyRows, 300)])
def test_variances_over_thirty_orders_reach_rounding_level(form, n):
    rng = np.random.default_rng(0)
    design, sizes = rng.normal(size=(n, 150)), np.maximum(0.4 ** np.arange(150), 1e-18)
    coef = (sizes * rng.normal(size=150))[:, None]
    posterior = form(observations(design, design @ coef, 1e-31), sizes**2, np.full(2, 1e-32))
    assert_allclose(posterior.coef, coef, atol=1e-13)


@pytest.mark.parametrize("estimate", [0.1, 1.0, 3.0])
def test_evidence_gives_the_posterior_mean_of_the_mixture(estimate):
    blur = 0.5

    def integral(power):
        def integrand(offset):
            variance = np.exp(offset)
            density = stats.norm.pdf(estimate, scale=np.sqrt(variance + blur))
            return (
                stats.norm.pdf(offset, scale=FLEXIBLE.offset)
                * density
                * (variance / (variance + blur)) ** power
            )

        return integrate.quad(integrand, -10, 10)[0]

    variance = evidence(np.zeros(1), np.array([estimate**2]), np.array([blur]))[0][0]
    assert variance / (variance + blur) == pytest.approx(integral(1) / integral(0), rel=2e-3)


def test_the_trend_learns_each_inputs_decay():
    grades = np.indices((20, 20)).reshape(2, -1).T
    true = -grades @ [0.5, 3.0]
    square = np.exp(true) * np.random.default_rng(0).chisquare(1, 400)
    model = Trend(grades)
    trend = model.guess
    for _ in range(40):
        trend = model.improve(trend, *evidence(trend, square, np.full(400, 1e-60))[1:])
    slopes = np.polyfit(grades[:, 0], trend, 1)[0], np.polyfit(grades[:, 1], trend, 1)[0]
    assert_allclose(slopes, [-0.5, -3.0], atol=0.06)
