"""Neither an early mistake nor a ripple stays in the fit."""

import numpy as np
import pytest

from skwls import PolynomialBasis
from skwls._fit import Results
from skwls._fit.shrinkage.evidence import learn
from skwls._fit.shrinkage.priors import flat_prior
from skwls._fit.shrinkage.problem import Problem
from skwls._fit.shrinkage.restarts import solve_with_restarts
from tests.fit.tools import error, fit, rows, study


@pytest.mark.parametrize(
    ("d", "function"),
    [
        (1, lambda X: X[:, 0] ** 2 + 0.1 * np.sin(30 * X[:, 0])),
        (1, lambda X: np.exp(X[:, 0]) + 0.01 * np.cos(45 * X[:, 0])),
        (3, lambda X: X[:, 0] ** 2 + X[:, 1] * X[:, 2] + 0.1 * np.sin(20 * X[:, 1])),
    ],
)
def test_a_ripple_is_signal(d, function):
    assert error(study([(-1, 1)] * d, function, 100), function) < 1e-6


def test_a_ripple_in_given_data_is_signal():
    def function(X):
        return X[:, 0] + 0.05 * np.sin(50 * X[:, 0])

    X = rows(150, 1)
    assert error(fit([(0, 1)], X, function(X)), function) < 1e-3


def problem(X, y):
    basis, n = PolynomialBasis([(0, 1)] * X.shape[1]).prepare(), len(X)
    results = Results(np.arange(n), X, y[:, None], np.ones(n), X[:0])
    return Problem.of(basis, results, False, basis.space_.leading(1), 10 * n)


def test_a_fresh_start_finds_what_a_carried_prior_wrote_off():
    for seed in range(3):
        X = rows(60, 12, seed)
        carried = problem(X, np.exp(3 * X[:, 0] * X[:, 1])).solve(None, 3).prior
        changed = problem(X, X[:, 11] * X[:, 10] + X[:, 9] ** 3 + X[:, 8] * X[:, 7])
        fresh = changed.solve(None, 2).loo_error
        assert solve_with_restarts(changed, carried, 2).loo_error < 2 * fresh + 1e-9


def test_noise_that_many_small_terms_have_taken_up_is_won_back():
    X = rows(80, 6)
    noisy = problem(X, X[:, 0] + np.random.default_rng(1).normal(0, 0.1, 80))
    share = 0.1**2 / (0.1**2 + 1 / 12)
    terms = noisy.basis.space_.leading(800)
    variances = np.where(terms[:, 1:].any(axis=1) | (terms[:, 0] > 1), share / 800, 1.0)
    prior = flat_prior(terms, variances, 1e-12)._replace(share=np.where(variances < 1, 0.05, 1))
    assert learn(noisy.basis, noisy.data, prior)[0].noise.sum() > share / 10
