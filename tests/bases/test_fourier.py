import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skwls.bases import FourierBasis


@pytest.mark.parametrize("law", [(10, 370), stats.uniform(10, 360), stats.Uniform(a=10, b=370)])
def test_values_repeat_beyond_a_uniform_range(law):
    x = np.array([-700.0, 10, 55, 370, 1234])
    t = np.radians(x - 10)
    waves = np.sqrt(2) * np.array([np.cos(t), np.sin(t), np.cos(2 * t), np.sin(2 * t)])
    assert_allclose(FourierBasis([law]).transform(x[:, None])[:, 1:], waves.T, atol=1e-13)


def test_other_laws_go_through_their_distribution_function():
    design = FourierBasis(stats.beta(2, 1), degree=1).transform([[0.5], [3.0]])
    assert_allclose(design, [[1, 0, np.sqrt(2)], [1, np.sqrt(2), 0]], atol=1e-13)


@pytest.mark.parametrize(("term", "sign"), [(199, 1), (200, -1)])
def test_high_frequencies_are_sampled_exactly(term, sign):
    basis = FourierBasis([(0, 1)]).prepare()
    u = basis.sample_terms(np.full((5000, 1), term), np.random.default_rng(0))[:, 0]
    assert stats.kstest(u, "uniform").pvalue > 0.001
    phase = stats.kstest(200 * u % 1, lambda t: t + sign * np.sin(2 * np.pi * t) / (2 * np.pi))
    assert phase.pvalue > 0.001


def test_inferred_hours_have_the_period_of_a_day():
    basis = FourierBasis(degree=3).fit(np.arange(24)[:, None])
    assert_allclose(basis.transform([[25.0]]), basis.transform([[1.0]]), atol=1e-13)


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        (FourierBasis({"month": stats.randint(1, 13)}), "'month' is discrete.*TensorBasis"),
        (FourierBasis([(0, 1)], degree=-1), "degree must be an integer"),
        (FourierBasis([(0, 1)], degree=10**4), "Lower degree"),
    ],
)
def test_refusals(basis, message):
    with pytest.raises(ValueError, match=message):
        basis.fit()
