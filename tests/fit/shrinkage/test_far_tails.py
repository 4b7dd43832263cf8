"""Points stay where the input law has mass, and wild values far out ruin nothing."""

import numpy as np
import pytest
from scipy import stats

import skwls
from skwls import HermiteBasis, PolynomialBasis, SequentialWLSRegressor, TensorBasis
from skwls._fit.region import Region
from skwls._fit.shrinkage.priors import flat_prior, regrow
from tests.fit.tools import error, fit, study

HEIGHT = stats.norm(1, 0.15)


def beam(X):
    return X[:, 0] / X[:, 1] ** 3


def beam_moments():
    """Return the mean and variance within five deviations, the load being N(1, 0.2²)."""
    first, second = (HEIGHT.expect(lambda h, p=p: h**-p, lb=0.25, ub=1.75) for p in (3, 6))
    return first, 1.04 * second - first**2


def test_a_pole_in_a_far_tail_is_never_visited():
    model = study([stats.norm(1, 0.2), HEIGHT], beam, 60)
    assert model.sampler_.X_[:, 1].min() > HEIGHT.ppf(1e-6)
    assert error(model, beam) < 1e-3
    assert (model.mean_, model.var_) == pytest.approx(beam_moments(), rel=0.03)


@pytest.mark.parametrize(
    "law", [stats.lognorm(1), stats.t(3), stats.gamma(2), stats.truncnorm(-9, 9)]
)
def test_points_keep_to_the_bulk_of_any_long_tailed_law(law):
    X = study([law], lambda X: np.abs(np.arctan(X[:, 0]) - 0.8), 50).sampler_.X_
    assert np.minimum(law.cdf(X), law.sf(X)).max() > 0.4
    assert law.sf(X).min() >= 0.99e-6


def test_a_poor_model_counts_less_of_a_tail_than_a_good_one():
    basis, X, rng = (
        PolynomialBasis([stats.norm()]).prepare(),
        np.zeros((1, 1)),
        np.random.default_rng(0),
    )
    terms = basis.space_.leading(30)
    poor, good = (
        np.abs(Region(basis, X, X[:0], e).draw(terms, 2000, rng)).max() for e in (1, 1e-4)
    )
    assert poor < 3.8 and good > 4.5


def test_points_go_further_as_the_error_falls():
    basis = TensorBasis([HermiteBasis(), PolynomialBasis([(0, 1)])])
    model = SequentialWLSRegressor(basis, max_evals=60, random_state=0)
    while len(X := model.ask()):
        model.tell(X, np.sin(X[:, 0] + X[:, 1]))
    z = np.abs(model.sampler_.X_[:, 0])
    assert z[:8].max() < 3.8 and 4.3 < z.max() < 4.76


def test_a_short_tail_is_not_cut():
    law = stats.beta(3, 3)
    X = study([law], lambda X: np.sin(90 * X[:, 0]), 60).sampler_.X_
    assert law.cdf(X.min()) < 1e-3


@pytest.mark.parametrize("settings", [{"basis__degree": 20}, {"max_terms": 21}])
def test_a_space_that_the_user_fixes_still_draws_from_mu(settings):
    model = SequentialWLSRegressor(HermiteBasis(), growth="ordered", random_state=0)
    model.set_params(sampler__oracle=lambda X: np.sin(X[:, 0]), **settings).fit()
    assert model.n_certified_ == 21
    assert np.abs(model.sampler_.X_).max() > 6


def test_wild_results_far_out_are_left_out_and_named(tmp_path):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(1, 0.2, 80), rng.normal(1, 0.2, 80).clip(0.45)])
    X[:3, 1] = [0.01, -0.004, -0.02]
    with pytest.warns(UserWarning, match=r"'x1' below 0\.28.*leaves out the row .*truncated"):
        model = fit([stats.norm(1, 0.2), HEIGHT], X, beam(X))
    assert error(model, beam) < 0.01
    assert (model.mean_, model.var_) == pytest.approx(beam_moments(), rel=0.1)
    skwls.save(model, tmp_path / "model")
    assert "wild far out" in skwls.load(tmp_path / "model").summary()


@pytest.mark.parametrize("seed", [0, 1])
def test_a_tame_long_tail_keeps_the_variance(seed):
    def ratio(X):
        return X[:, 0] / X[:, 1]

    model = study([(1, 2), stats.gamma(8)], ratio, 80, seed)
    assert error(model, ratio) < 0.01
    assert model.var_ == pytest.approx(7 / 3 / 42 - (1.5 / 7) ** 2, rel=0.02)


def test_steep_but_smooth_growth_is_not_wild():
    model = study([stats.norm()], lambda X: np.exp(2 * X[:, 0]), 30)
    assert model.mean_ == pytest.approx(np.exp(2), rel=2e-3)


def test_rare_discrete_values_are_run_last_but_run():
    model = study([stats.binom(6, 0.02)], lambda X: X[:, 0] ** 2, 20)
    assert set(model.sampler_.X_[:, 0]) == set(range(7))


def test_a_prior_of_one_term_can_be_regrown():
    # The constant alone can be the best start, where a few results dwarf the others.
    basis = PolynomialBasis([(0, 1)] * 2).prepare()
    constant, X = basis.space_.leading(1), np.random.default_rng(0).random((20, 2))
    grown = regrow(basis, flat_prior(constant, np.ones(1), 0.1), X, len(X), 1, constant)
    assert grown.terms.tolist() == [[0, 0]]
