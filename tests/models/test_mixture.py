"""A mixture has the moments of a draw from one of its models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skwls._models import Kernel, Kriging, Mixture


@pytest.mark.parametrize("unit", [1.0, 2.0**500])
def test_the_moments_are_those_of_sampling_a_model_and_then_its_values(unit):
    rng, weights = np.random.default_rng(0), np.array([0.3, 0.7])
    Z, new = rng.normal(size=(8, 1)), np.array([[-1.5], [-1.2], [0.2], [2.0]])
    y = np.sin(3 * Z)
    kernels = [
        Kernel("Gaussian", {"noise": np.array([noise]), "rates": np.array([rate])})
        for noise, rate in [(-1.0, -0.5), (-4.0, 0.7)]
    ]
    parts = [Kriging.fit(kernel, Z, y, np.ones(8))[0] for kernel in kernels]
    values = np.vstack(
        [
            rng.multivariate_normal(p.predict(new)[:, 0], p.covariance(new)[0], int(w * 400_000))
            for p, w in zip(parts, weights, strict=True)
        ]
    )
    model = Mixture(tuple(Kriging.fit(k, Z, y * unit, np.ones(8))[0] for k in kernels), weights)
    signal, noise = np.array(model.uncertainty(new))[..., 0] / unit
    assert_allclose(model.predict(new)[:, 0] / unit, values.mean(axis=0), atol=0.01)
    assert_allclose(signal, values.std(axis=0), rtol=0.01)
    assert_allclose(model.correlation(new)[0], np.corrcoef(values.T), atol=0.01)
    assert_allclose(noise**2, weights @ [p.uncertainty(new)[1][:, 0] ** 2 for p in parts])
