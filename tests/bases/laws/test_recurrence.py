import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skwls.bases._laws import (
    _classical,
    discrete_recurrence,
    recurrence_derivatives,
    recurrence_values,
)
from tests.bases.laws._cases import gramian_error


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1.0, 1e200])
def test_gauss_points_give_back_the_legendre_recurrence(scale):
    nodes, weights = special.roots_legendre(80)
    a, b = discrete_recurrence(scale * (nodes + 3), weights, 80)
    assert_allclose(a, 3 * scale, rtol=1e-12)
    assert_allclose(b[1:], scale * _classical.legendre(80)[1][1:], rtol=1e-11)


def test_coefficients_hold_up_to_the_number_of_points():
    k = np.arange(151)
    found = discrete_recurrence(k, stats.binom.pmf(k, 150, 0.3), 500)
    assert_allclose(found, _classical.krawtchouk(151, 150, 0.3), rtol=1e-10)


def test_repeats_are_merged_and_weightless_points_ignored():
    found = discrete_recurrence([2, 0, 1, 2, 1e9], [1, 1, 1, 2, 0], 10)
    assert_allclose(found, discrete_recurrence([0, 1, 2], [1, 1, 3], 10))
    assert len(found[0]) == 3


def test_it_stops_at_points_that_only_rounding_tells_apart():
    assert len(discrete_recurrence([0, 1, 1 + 2e-16, 2], np.ones(4), 4)[0]) == 3
    assert_allclose(discrete_recurrence([5, 5], [1, 1], 4), [[5], [1]])


@pytest.mark.parametrize(
    ("nodes", "weights"), [([0, np.nan], [1, 1]), ([0, 1], [1, -1]), ([0, 1], [0, 0])]
)
def test_bad_points_are_refused(nodes, weights):
    with pytest.raises(ValueError, match="weights must be"):
        discrete_recurrence(nodes, weights, 2)


def test_values_are_orthonormal_on_the_data():
    rng = np.random.default_rng(0)
    x, weights = rng.uniform(2000, 2020, 500), rng.random(500)
    values = recurrence_values(x, *discrete_recurrence(x, weights, 31), 30)
    assert gramian_error(values, weights / weights.sum()) < 1e-11


@pytest.mark.parametrize("n", [1, 50])
def test_hermite_values_and_derivatives(n):
    z, k = np.linspace(-3, 4, n), np.arange(21)[:, None]
    expected = special.eval_hermitenorm(k, z) / np.sqrt(special.factorial(k))
    recurrence = _classical.hermite(21)
    assert_allclose(recurrence_values(z, *recurrence, 20), expected, atol=1e-11)
    slopes = np.sqrt(k) * np.roll(expected, 1, axis=0)
    assert_allclose(recurrence_derivatives(z, *recurrence, 20), slopes, atol=1e-11)
