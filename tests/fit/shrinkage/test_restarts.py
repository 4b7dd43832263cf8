"""Neither an early mistake nor a ripple stays in the fit."""

import numpy as np
import pytest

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


def test_a_fresh_start_finds_what_a_carried_prior_wrote_off():
    welch = pytest.importorskip("uqtestfuns").Welch20D()

    def function(X):
        return np.ravel(welch(X))

    assert error(study([(-0.5, 0.5)] * 20, function, 80), function) < 1e-3
