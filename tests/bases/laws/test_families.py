import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skwls.bases._laws import _choice
from tests.bases.laws._cases import (
    CONTINUOUS,
    DISCRETE,
    continuous_family,
    family_of,
    gramian_error,
    needs_binomial,
    quantile_rule,
)


def moments(family, function, x, weights, degree):
    """Return the mean and the variance that a function's coefficients give."""
    coefficients = family.evaluate(x, np.arange(degree + 1)) @ (weights * function(x))
    return coefficients[0], np.sum(coefficients[1:] ** 2)


def flat_rule(name):
    nodes, weights, _ = quantile_rule(name)
    return nodes.ravel(), weights.ravel()


@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_laws_are_orthonormal(name):
    x, weights = flat_rule(name)
    assert gramian_error(continuous_family(name).evaluate(x, np.arange(31)), weights) < 1e-9


@pytest.mark.parametrize("name", ["truncnorm", "triang", "beta", "histogram", "flood-flow"])
def test_bounded_laws_are_orthonormal_up_to_the_cap(name):
    x, weights = flat_rule(name)
    family = continuous_family(name)
    assert gramian_error(family.evaluate(x, np.arange(family.size)), weights) < 1e-8


@pytest.mark.parametrize("law", [stats.gumbel_r(), stats.gamma(3), stats.logistic()])
def test_unbounded_laws_are_orthonormal_up_to_the_cap(law):
    family = family_of(law)
    # The trapezoidal rule converges geometrically for these integrands.
    t = np.arange(-30, 6.5, 0.002) if law.support()[0] == 0 else np.arange(-650, 650, 0.05)
    x, jacobian = (np.exp(t), 0.002 * np.exp(t)) if law.support()[0] == 0 else (t, 0.05)
    with np.errstate(over="ignore"):
        weights = law.pdf(x) * jacobian
    values = family.evaluate(x[weights > 0], np.arange(101))
    assert gramian_error(values, weights[weights > 0]) < 1e-9


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_laws_are_orthonormal_up_to_the_cap(name):
    law, atoms, size = DISCRETE[name]
    family = family_of(law)
    assert family.size == size
    assert gramian_error(family.evaluate(atoms, np.arange(size)), law.pmf(atoms)) < 1e-9


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_polynomials_are_continuous_at_the_atoms(name):
    law, atoms, size = DISCRETE[name]
    family, ids = family_of(law), np.arange(min(size, 6))
    x = atoms[law.pmf(atoms) > 1e-6].astype(float)
    assert_allclose(
        family.evaluate(np.nextafter(x, np.inf), ids), family.evaluate(x, ids), 1e-7, 1e-7
    )


def test_hermite_is_orthonormal_to_degree_600():
    z = np.arange(-52, 52, 0.02)
    values = family_of(stats.norm()).evaluate(z, np.arange(601)) * np.exp(-(z**2) / 4)
    assert gramian_error(values, 0.02 / np.sqrt(2 * np.pi)) < 1e-11


def test_legendre_is_orthonormal_to_degree_2000():
    x, weights = special.roots_legendre(2001)
    ids = np.append(np.arange(501), np.arange(1980, 2001))
    assert gramian_error(family_of((-1, 1)).evaluate(x, ids), weights / 2) < 1e-8


@pytest.mark.parametrize("name", CONTINUOUS)
def test_each_law_gets_the_variable_that_suits_it(name):
    family, label = continuous_family(name), CONTINUOUS[name].label
    assert family.label(1, "x") == label
    assert family.affine == label.endswith("(x)")
    assert family.size > 60
    x = CONTINUOUS[name].reference.ppf(np.array([0.1, 0.4, 0.95]))
    slopes = np.diff(family.evaluate(x, np.array([1]))[0]) / np.diff(x)
    assert np.isclose(*slopes, rtol=1e-9, atol=0) == family.affine


def test_a_heavy_tail_is_recognised_in_a_law_of_the_users_own():
    class Heavy(stats.rv_continuous):
        def _pdf(self, x):
            return 3 / (1 + x) ** 4

    family = family_of(Heavy(a=0))
    assert not family.affine
    assert_allclose(family.evaluate(np.ones(1), np.array([1])), [[np.sqrt(3) * 0.75]])


def test_a_narrow_component_of_a_mixture_is_not_missed():
    parts = [stats.Normal(), stats.Normal(mu=3, sigma=1e-4)]
    family = family_of(stats.Mixture(parts, weights=[0.99, 0.01]))
    z, weights = special.roots_hermitenorm(40)
    weights = np.outer([0.99, 0.01], weights / weights.sum()).ravel()
    assert family.affine
    assert gramian_error(family.evaluate(np.append(z, 3 + 1e-4 * z), np.arange(31)), weights) < 1e-9


def test_a_law_without_unit_mass_is_refused():
    class Double(stats.rv_discrete):
        def _pmf(self, k):
            return np.full(np.shape(k), 0.5)

    with pytest.raises(ValueError, match=r"'x'.*masses sum to 2"):
        family_of(Double(a=0, b=3))


@pytest.mark.parametrize("law", [stats.zipf(1.01), stats.yulesimon(3), stats.zipfian(1.2, 10**6)])
def test_a_discrete_law_too_wide_to_list_is_refused(law):
    with pytest.raises(ValueError, match=r"'x'.*too heavy.*as levels"):
        family_of(law)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_derivatives_match_finite_differences(name):
    family, ids = continuous_family(name), np.array([0, 1, 2, 5, 9])
    x = CONTINUOUS[name].reference.ppf(np.array([0.11, 0.35, 0.58, 0.9]))
    step = 1e-6 * np.minimum(np.abs(x[:, None] - family.support).min(axis=1), x[-1] - x[0])
    above, below = x + step, x - step
    differences = family.evaluate(above, ids) - family.evaluate(below, ids)
    assert_allclose(family.derivative(x, ids) * (above - below), differences, 1e-5, 1e-12)


@pytest.mark.parametrize("name", [name for name in CONTINUOUS if name != "subclass"])
def test_values_survive_pickle_and_a_fresh_construction(name):
    family, ids = continuous_family(name), np.arange(31)
    x = CONTINUOUS[name].reference.ppf(np.linspace(0.01, 0.99, 12))
    _choice._construct_catalogued.cache_clear()
    for copy in (pickle.loads(pickle.dumps(family)), family_of(CONTINUOUS[name].spec)):
        assert_array_equal(copy.evaluate(x, ids), family.evaluate(x, ids))


@pytest.mark.parametrize("spec", [(0, 1), stats.gamma(2), stats.cauchy(), stats.poisson(3)])
def test_values_do_not_depend_on_the_rest_of_the_call(spec):
    family, x = family_of(spec), np.linspace(0, 4, 21)
    before = pickle.dumps(family)
    table = family.evaluate(x, np.arange(12))
    for ids in ([0], [4], [3, 4, 5], [0, 2, 11], []):
        ids = np.array(ids, dtype=int)
        assert_array_equal(family.evaluate(x, ids), table[ids])
        assert_array_equal(family.evaluate(x[3:5], ids), table[ids, 3:5])
    assert family.evaluate(x[:0], np.arange(3)).shape == (3, 0)
    assert pickle.dumps(family) == before


@pytest.mark.parametrize(
    "name", ["lognormal", "loguniform", "weibull-heavy", "pareto", "betaprime", "skewcauchy"]
)
def test_transformed_laws_are_finite_outside_their_support(name):
    family = continuous_family(name)
    x, ids = np.tile([-1e300, -1.0, 0.0, 1e300], 3), np.arange(family.size)
    assert np.isfinite(family.evaluate(x, ids)).all()
    assert np.isfinite(family.derivative(x, ids)).all()


@pytest.mark.parametrize("spec", [(0, 1), stats.binom(2, 0.5)])
def test_a_degree_above_the_cap_is_refused(spec):
    family = family_of(spec)
    with pytest.raises(ValueError, match=f"between 0 and {family.size - 1}"):
        family.evaluate(np.zeros(1), np.array([family.size]))
    with pytest.raises(ValueError, match=f"between 0 and {family.size - 1}"):
        family.sample(np.array([0, family.size]), np.random.default_rng(0))


def test_off_centre_input():
    mean, variance = moments(continuous_family("normal"), np.square, *flat_rule("normal"), 8)
    assert_allclose([mean, variance], [1_000_001, 4_000_002], rtol=1e-9)


def test_exponential_of_a_normal_input_at_degree_200():
    z = np.arange(-35, 35, 0.05)
    result = moments(family_of(stats.norm()), np.exp, z, 0.05 * stats.norm.pdf(z), 200)
    assert_allclose(result, [1.6487212707, 4.6707742705], rtol=1e-10)


@pytest.mark.parametrize("degree", [1, 2, 15])
def test_a_truncated_normal_reproduces_its_input(degree):
    _, variance = moments(continuous_family("truncnorm"), np.copy, *flat_rule("truncnorm"), degree)
    assert_allclose(np.sqrt(variance), 3518.502644, rtol=1e-9)


def test_reciprocal_of_a_lognormal_input():
    z = np.arange(-20, 20, 0.1)
    family = family_of(stats.lognorm(1))
    result = moments(family, np.reciprocal, np.exp(z), 0.1 * stats.norm.pdf(z), 30)
    assert_allclose(result, [1.6487212707, 4.6707742705], rtol=1e-10)


def test_integer_input():
    family = family_of(stats.randint(1, 5))
    assert family.size == 4
    assert_allclose(moments(family, np.copy, np.arange(1.0, 5), 0.25, 3), [2.5, 1.25])


@needs_binomial
def test_finite_support():
    family = family_of(stats.Binomial(n=2, p=0.5))
    assert (family.size, family.label(2, "k")) == (3, "K2(k)")
    assert_allclose(moments(family, np.square, np.arange(3.0), [0.25, 0.5, 0.25], 2), [1.5, 2.25])


@pytest.mark.parametrize("spec", [3, stats.randint(3, 4), stats.binom(3, 1.0)])
def test_fixed_input(spec):
    family, ids = family_of(spec), np.zeros(1, dtype=int)
    assert family.size == 1
    assert_array_equal(family.evaluate(np.array([3.0, 4.0]), ids), [[1, 1]])
    assert_array_equal(family.derivative(np.array([3.0]), ids), [[0]])
    assert_array_equal(family.sample(ids.repeat(2), np.random.default_rng(0)), [3, 3])
