"""The kernels against scikit-learn's, finite differences and refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from sklearn.gaussian_process.kernels import DotProduct, Matern

from skwls._fit.ensemble.learners.likelihood import _Loss, learn_kernel
from skwls._models.kernels import SHAPES, Kernel
from skwls._models.kriging import Kriging

RNG = np.random.default_rng(0)
Z, POINTS, WEIGHT = RNG.normal(size=(25, 3)), RNG.normal(size=(4, 3)), RNG.uniform(0.5, 2, 25)
Y = np.column_stack([np.sin(Z[:, 0] + Z[:, 1]), Z[:, 2] ** 2])
PLAIN = {"noise": np.array([-4.0]), "rates": np.array([-0.3, -1.0, 0.1])}
EXTRAS = {
    "plain": {},
    "bent": {"bends": np.array([0.2, 0.0, -0.1]), "swell": np.array([0.1, -0.2, 0.3])},
    "turned": {"directions": RNG.normal(size=(3, 2)) / 2},
    "front": {"front": np.array([1.0, -0.5, 0.3, 0.2, 0.7])},
    "product": {"shares": RNG.normal(size=4), "directions": RNG.normal(size=(3, 1))},
}
SAMPLED = {
    "bends": np.array([0.2, 0.0, -0.1]),
    "bent_directions": RNG.normal(size=(3, 2)) / 2,
    "trend": np.array([0.5, 2.0, 1.0]),
}
KERNELS = [
    pytest.param(Kernel(shape, PLAIN | extra), id=f"{shape}-{name}")
    for shape in SHAPES
    for name, extra in EXTRAS.items()
]


@pytest.mark.parametrize(("shape", "nu"), list(zip(SHAPES, (np.inf, 2.5, 1.5, 0.5), strict=True)))
def test_shapes_are_the_matern_family(shape, nu):
    expected = Matern(np.exp(-PLAIN["rates"]), nu=nu)(POINTS, Z)
    assert_allclose(Kernel(shape, PLAIN)(POINTS, Z), expected, rtol=2e-3 if nu == 0.5 else 1e-12)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_likelihood_has_the_slope_that_it_states(kernel):
    loss = _Loss(kernel, Z, Y, WEIGHT)
    flat = np.concatenate([values.ravel() for values in kernel.values.values()])
    assert_allclose(loss(flat)[1], approx_fprime(flat, lambda v: loss(v)[0], 1e-7), atol=2e-5)


def test_a_trend_adds_a_linear_kernel():
    kernel = Kernel("Gaussian", PLAIN | {"trend": (slopes := np.array([0.5, 2.0, 1.0]))})
    linear = DotProduct(0)(POINTS * slopes, Z * slopes)
    assert_allclose(kernel(POINTS, Z), Kernel("Gaussian", PLAIN)(POINTS, Z) + linear)
    assert_allclose(kernel.variance(Z), kernel(Z, Z).diagonal())


@pytest.mark.parametrize("kernel", [*KERNELS, Kernel("Matérn 5/2", PLAIN | SAMPLED)])
def test_gradients_match_differences(kernel):
    process = Kriging.fit(kernel, Z, Y, WEIGHT)[0]
    steps = [process.predict(POINTS + h) - process.predict(POINTS - h) for h in 1e-6 * np.eye(3)]
    assert_allclose(process.gradient(POINTS), np.stack(steps, axis=-1) / 2e-6, atol=1e-6)


def test_leave_one_out_is_a_refit_without_the_row():
    kernel = Kernel("Matérn 5/2", PLAIN | EXTRAS["bent"])
    residuals = Kriging.fit(kernel, Z, Y, np.ones(25))[1]
    for row in (0, 7):
        rest = np.arange(25) != row
        refit = Kriging.fit(kernel, Z[rest], Y[rest], np.ones(24))[0]
        assert_allclose(residuals[row], Y[row] - refit.predict(Z[[row]])[0], atol=1e-9)


def test_an_idle_input_drops_out():
    rates = learn_kernel(Kernel("Gaussian", PLAIN), Z, Y[:, :1], WEIGHT, 60)[0].values["rates"]
    assert rates[2] < rates[:2].min() - 3
