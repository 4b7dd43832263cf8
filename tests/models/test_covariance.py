"""Every kind of model gives a covariance that agrees with its error bars."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
from skwls._models.kernels import Kernel
from skwls._models.kriging import Kriging

rng = np.random.default_rng(0)
X, NEW = rng.uniform(-1, 1, (40, 2)), rng.uniform(-1, 1, (12, 2))
WAVE = 2 + np.sin(2 * X[:, 0] + X[:, 1]) + rng.normal(0, 0.05, 40)
CURVES = np.cos(np.outer(2 + X[:, 0], np.linspace(0, 2, 300))) + X[:, 1:]
CASES = {
    "expansion": (WAVE, {}),
    "linked": (WAVE, {"link": "log"}),
    "blend": (np.c_[WAVE, np.abs(X[:, 0])], {"ensemble": True}),
    "compressed": (CURVES, {}),
    "joined": (
        np.c_[np.where(X[:, 0] > 0.5, np.nan, WAVE), WAVE, -WAVE],
        {"sampler": ActiveSampler(partial=True)},
    ),
}


@pytest.mark.parametrize("kind", CASES)
def test_it_is_a_covariance_with_the_error_bars_on_its_diagonal(kind):
    y, settings = CASES[kind]
    model = SequentialWLSRegressor(PolynomialBasis([(-1, 1)] * 2), **settings).fit(X, y)._model
    points = np.vstack([NEW, NEW[0] + 1e-7])
    covariance, std = model.covariance(points), model.uncertainty(points)[0].T
    assert model.kind == kind
    assert_allclose(np.einsum("kii->ki", covariance), std**2)
    assert (np.linalg.eigvalsh(covariance)[:, 0] >= -1e-6 * (std**2).sum(axis=1)).all()
    # Two points that nearly coincide have the same error.
    assert_allclose(covariance[:, 0, -1], std[:, 0] * std[:, -1], rtol=0.01)


def test_that_of_least_squares_is_the_textbook_one():
    basis = PolynomialBasis([(-1, 1)] * 2, degree=1)
    model = SequentialWLSRegressor(basis, growth="ordered", tail=False, delta=0.9).fit(X, WAVE)
    design, new = np.c_[np.ones(40), X], np.c_[np.ones(12), NEW]
    expected = new @ np.linalg.inv(design.T @ design) @ new.T * model._model.noise_std**2
    assert_allclose(model._model.covariance(NEW)[0], expected, atol=1e-12)


def test_that_of_kriging_is_the_textbook_one():
    kernel = Kernel("Gaussian", {"noise": np.log([0.01]), "rates": np.zeros(2)})
    model = Kriging.fit(kernel, X, WAVE[:, None], np.ones(40))[0]

    def prior(A, B):
        # A huge constant stands for the unknown mean.
        return 1e6 + np.exp(-((A[:, None] - B) ** 2).sum(axis=-1) / 2)

    gain = np.linalg.solve(prior(X, X) + 0.01 * np.eye(40), prior(X, NEW))
    expected = prior(NEW, NEW) - prior(NEW, X) @ gain
    assert_allclose(model.covariance(NEW)[0] / model.deviation**2, expected, atol=1e-7)
