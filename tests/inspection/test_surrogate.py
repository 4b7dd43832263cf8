"""Questions put to the regressor itself, and through scikit-learn's tools."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.inspection import PartialDependenceDisplay, permutation_importance

from skwls import (
    ActiveSampler,
    EmpiricalBasis,
    FourierBasis,
    HermiteBasis,
    LegendreBasis,
    PolynomialBasis,
    SequentialWLSRegressor,
    TensorBasis,
    WaveletBasis,
)

CLOUD = np.random.default_rng(0).multivariate_normal([5, 1], [[1, 0.8], [0.8, 1]], 300)
SMOOTH = {
    "hermite": HermiteBasis(2, degree=4),
    "legendre": LegendreBasis(2, degree=4),
    "units": PolynomialBasis([stats.norm(1000, 100), (1e-6, 3e-6)], degree=4),
    "classical": PolynomialBasis([stats.beta(2, 3), stats.gamma(3)], degree=4),
    "numerical": PolynomialBasis([stats.truncnorm(-1, 2), stats.gumbel_r()], degree=4),
    "transformed": PolynomialBasis([stats.lognorm(0.5), stats.t(3)], degree=4),
    "inferred": PolynomialBasis(degree=2),
    "fourier": FourierBasis([(0, 360), (0, 1)], degree=2),
    "wavelet": WaveletBasis([(0, 2), stats.norm()], level=1),
    "tensor": TensorBasis([LegendreBasis(degree=3), FourierBasis([(0, 7)], degree=1)]),
    "empirical": EmpiricalBasis(CLOUD, degree=4),
}


def fitted(basis, oracle, *data):
    sampler = ActiveSampler(oracle)
    return SequentialWLSRegressor(
        basis, sampler=sampler, growth="ordered", tail=False, random_state=0
    ).fit(*data)


@pytest.mark.parametrize("n_outputs", [1, 3])
@pytest.mark.parametrize("name", SMOOTH)
def test_gradient_matches_finite_differences(name, n_outputs):
    rng = np.random.default_rng(0)

    def noise(X):
        # Every term then has a coefficient that matters.
        return rng.normal(size=(len(X), 3) if n_outputs > 1 else len(X))

    if SMOOTH[name].inferred:
        data = rng.uniform([0, 100], [1, 300], (300, 2))
        model = fitted(SMOOTH[name], None, data, noise(data))
    else:
        model = fitted(SMOOTH[name], noise)
    X = model.sample_inputs(10, random_state=1)
    gradient = model.predict_gradient(X)
    assert gradient.shape == ((10, 3, 2) if n_outputs > 1 else (10, 2))
    for j, step in enumerate(np.diag(1e-6 * X.std(axis=0))):
        slope = (model.predict(X + step) - model.predict(X - step)) / (2 * step[j])
        assert np.abs(slope).max() > 0
        assert_allclose(gradient[..., j], slope, atol=1e-6 * np.abs(slope).max())


@pytest.fixture(scope="module")
def beam():
    inputs = {"load": stats.norm(10, 2), "width": (0, 1), "bolts": stats.randint(1, 5)}
    return fitted(PolynomialBasis(inputs, degree=2), lambda X: X[:, 0] + 3 * X[:, 1] ** 2)


def test_sample_inputs_follows_the_input_law(beam):
    X = beam.sample_inputs(5000, random_state=0)
    assert X.columns.tolist() == ["load", "width", "bolts"]
    assert stats.kstest(X["load"], stats.norm(10, 2).cdf).pvalue > 0.01
    assert stats.kstest(X["width"], "uniform").pvalue > 0.01
    assert_array_equal(np.unique(X["bolts"]), [1, 2, 3, 4])
    assert stats.chisquare(X["bolts"].value_counts()).pvalue > 0.01
    pd.testing.assert_frame_equal(X, beam.sample_inputs(5000, random_state=0))


def test_partial_dependence(beam):
    X = beam.sample_inputs(100, random_state=0)
    display = PartialDependenceDisplay.from_estimator(beam, X, ["width"], ax=Figure().subplots())
    width, average = display.lines_[0, 0].get_data()
    assert_allclose(average, X["load"].mean() + 3 * width**2)


def test_permutation_importance(beam):
    X = beam.sample_inputs(3000, random_state=0)
    result = permutation_importance(beam, X, X["load"] + 3 * X["width"] ** 2, random_state=0)
    # Shuffling an input costs twice its total Sobol index in R².
    assert_allclose(result.importances_mean, [2 * 4 / 4.8, 2 * 0.8 / 4.8, 0], atol=0.06)
