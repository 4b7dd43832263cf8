import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skwls.bases._laws import as_law, is_law
from tests.bases.laws._cases import CONTINUOUS, Ramp


@pytest.mark.parametrize("name", CONTINUOUS)
def test_functions_agree_with_an_independent_quantile_function(name):
    law = pickle.loads(pickle.dumps(as_law(CONTINUOUS[name].spec, "load")))
    levels = np.array([0.05, 0.33, 0.57, 0.92])
    ppf = CONTINUOUS[name].reference.ppf
    x = ppf(levels)
    assert (law.name, law.kind) == ("load", "continuous")
    assert_allclose(law.ppf(levels), x, rtol=1e-9)
    assert_allclose(law.cdf(x), levels, rtol=1e-9)
    assert_allclose(law.pdf(x), 2e-5 / (ppf(levels + 1e-5) - ppf(levels - 1e-5)), rtol=1e-5)
    assert_allclose(law.ppf([0, 1]), law.support)


def test_a_pair_keeps_its_exact_bounds():
    law = as_law((-0.1, 0.2), "x")
    assert law.support == (-0.1, 0.2)
    assert_array_equal(law.ppf([0, 1, 1.5]), [-0.1, 0.2, np.nan])
    assert_array_equal(law.cdf([-1, 1]), [0, 1])
    assert_array_equal(law.pdf([-1, 1]), [0, 0])


def test_a_discrete_law_with_a_fractional_shift_finds_its_own_values():
    law = as_law(stats.binom(9, 0.5, loc=0.1), "k")
    x = np.arange(10) + 0.1
    assert (law.kind, law.support) == ("discrete", (0.1, 9.1))
    assert_allclose(law.pdf(x), stats.binom.pmf(np.arange(10), 9, 0.5))
    assert_array_equal(law.ppf([0, 0.4, 1]), x[[0, 4, 9]])


@pytest.mark.parametrize("spec", [3, 3.0, np.float32(3), np.array(3)])
def test_a_number_is_a_fixed_input(spec):
    law = as_law(spec, "x")
    assert (law.kind, law.support) == ("fixed", (3, 3))
    assert_array_equal(law.cdf([2, 3, 4]), [0, 1, 1])
    assert_array_equal(law.pdf([2, 3]), [0, 1])
    assert_array_equal(law.ppf([0.1, 0.9]), [3, 3])


def test_is_law():
    laws = [stats.norm, stats.norm(), stats.poisson(1), stats.Normal(), Ramp(a=0, b=1)]
    others = [(0, 1), 3, "norm", None, [stats.norm()], stats.Normal, stats.multivariate_normal()]
    assert all(map(is_law, laws))
    assert not any(map(is_law, others))


@pytest.mark.parametrize(
    ("make", "error", "reason"),
    [
        (lambda: (5, 2), ValueError, "empty.*low < high"),
        (lambda: (2, 2), ValueError, "single number"),
        (lambda: (0, np.inf), ValueError, "finite bounds"),
        (lambda: (0, np.nan), ValueError, "finite bounds"),
        (lambda: (-1e308, 1e308), ValueError, "no finite width"),
        (lambda: (1, 1 + 1e-15), ValueError, "too small.*offset"),
        (lambda: np.nan, ValueError, "finite number"),
        (lambda: stats.uniform(5, -3), ValueError, "scale=-3.*must be positive"),
        (lambda: stats.norm(0, 0), ValueError, "given as a number"),
        (lambda: stats.norm(1e20, 1), ValueError, "too small"),
        (lambda: stats.norm(np.inf, 1), ValueError, "must be finite"),
        (lambda: stats.norm(np.nan, 1), ValueError, "loc is NaN"),
        (lambda: stats.norm([0, 1], 1), ValueError, "one law per input"),
        (lambda: stats.beta(-1, 2), ValueError, "rejects.*a=-1"),
        (lambda: stats.poisson(-1), ValueError, "rejects.*mu=-1"),
        (lambda: stats.lognorm(1000), ValueError, "overflow.*logarithm"),
        (lambda: stats.pareto(0.001), ValueError, "overflow"),
        (lambda: stats.exp(stats.Normal(mu=1000, sigma=1)), ValueError, "finite"),
        (lambda: stats.Uniform(a=5, b=2), ValueError, "out of range"),
        (lambda: stats.Normal(mu=[0, 1]), ValueError, "one law per input"),
        (lambda: stats.truncate(stats.Normal(), 2, 1), ValueError, "out of range"),
        (lambda: stats.vonmises(2), ValueError, "vonmises_line"),
        (lambda: stats.levy_stable(1.5, 0), ValueError, "rv_histogram"),
        (lambda: stats.gamma, TypeError, r"gamma\(a\)"),
        (lambda: stats.Normal, TypeError, "Call it"),
        (lambda: stats.multivariate_normal([0, 0]), TypeError, "EmpiricalBasis"),
        (lambda: stats.dirichlet([1, 2]), TypeError, "EmpiricalBasis"),
        (lambda: "normal", TypeError, "pair.*got 'normal'"),
        (lambda: (0, 1, 2), TypeError, r"got \(0, 1, 2\)"),
        (lambda: True, TypeError, "got True"),
        (lambda: None, TypeError, "got None"),
    ],
)
def test_refusals_name_the_input_and_the_reason(make, error, reason):
    with np.errstate(all="ignore"):
        spec = make()
    with pytest.raises(error, match=f"input 'width'.*{reason}"):
        as_law(spec, "width")
