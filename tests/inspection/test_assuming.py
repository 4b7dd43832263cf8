"""Answers under other laws, against closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import stats

import skwls
from skwls import Categorical, CopulaBasis, EmpiricalBasis, Exceedance, Levels, PolynomialBasis
from skwls import SequentialWLSRegressor as Regressor
from skwls.inspection import CurveDisplay, calibrate, exceedance, shapley_effects, sobol_indices
from tests.study.simulators import Counted, study

INPUTS = {"a": (-4, 4), "b": (-4, 4), "fuel": Categorical(["H2", "CH4", "NH3"])}
SHIFTS = {"H2": 0.0, "CH4": 1.0, "NH3": 5.0}
pytestmark = pytest.mark.filterwarnings("ignore:What is assumed")


def formula(X):
    return X.a + X.a * X.b + X.fuel.map(SHIFTS).astype(float)


@pytest.fixture(scope="module")
def model():
    return study(formula, 50, basis=PolynomialBasis(INPUTS, degree=2)).fit()


def test_predictions_and_error_bars_stay_and_the_original_is_untouched():
    model = study(oracle := Counted(), 20).fit()
    X, before = model.sample_inputs(50, 0), (model.mean_, model.error_estimate_, oracle.n_calls)
    other = model.assuming({"a": (0, 0.5)})
    assert_array_equal(other.predict(X, return_std=True), model.predict(X, return_std=True))
    assert (model.mean_, model.error_estimate_, oracle.n_calls) == before
    model.set_params(max_evals=30).partial_fit()
    assert len(other.sampler_.runs_) == 20
    for go_on in (other.ask, other.partial_fit, other.cancel, lambda: other.tell([], [])):
        with pytest.raises(ValueError, match="only answers questions"):
            go_on()


def test_moments_and_shares_match_their_closed_forms(model):
    # With a = 1 + u / 2 and b = 0.4 v, y = 2 + u / 2 + 0.4 v + 0.2 u v.
    other = model.assuming({"a": stats.norm(1, 0.5), 1: stats.norm(0, 0.4), "fuel": "CH4"})
    assert (other.mean_, other.var_) == approx((2, 0.45), rel=2e-3)
    table = sobol_indices(other) * 0.45
    assert_allclose(table, [[0.25, 0.29], [0.16, 0.2], [0, 0]], atol=2e-3)
    assert_allclose(shapley_effects(other, random_state=0) * 0.45, [0.27, 0.18, 0], atol=4e-3)
    assert "a 64%, b 44%." in " ".join(other.summary().split())
    assert "fuel is 'CH4'" in " ".join(other.summary().split())


def test_categories_take_other_probabilities_in_any_order(model):
    other = model.assuming({"fuel": Categorical(["NH3", "H2"], [0.2, 0.8]), "a": Levels([0])})
    assert (other.mean_, other.var_) == approx((1, 4), rel=2e-3)
    assert set(other.sample_inputs(100, 0).fuel) == {"H2", "NH3"}


@pytest.mark.parametrize(
    ("threshold", "truth"),
    [
        (2.75, stats.norm.sf(3.5)),
        ((-0.5, 2.75), stats.norm.sf(3) + stats.norm.sf(3.5)),
        ((0.99, 1.02), 1 - stats.norm.cdf(0.04) + stats.norm.cdf(-0.02)),
    ],
)
def test_probabilities_match_their_closed_forms(model, threshold, truth):
    other = model.assuming({"a": stats.norm(1, 0.5), "b": 0, "fuel": "H2"})
    found = exceedance(other, threshold, random_state=0).probability
    assert (found, 1 - found) == approx((truth, 1 - truth), rel=0.04)


def test_both_ends_of_a_window_are_found_when_one_is_far_nearer():
    basis = PolynomialBasis([stats.norm()] * 4)
    model = study(lambda X: np.exp(X.sum(axis=1) / 2), 30, basis=basis, link="log").fit()
    found = exceedance(model, np.exp([-4.5, 4.5]), random_state=0)
    assert found.probability == approx(2 * stats.norm.sf(4.5), rel=0.04)
    # No value passes an end outside the link's domain.
    assert exceedance(model, (-1, np.exp(3)), random_state=0)[0] == approx(0.00135, rel=0.04)
    assert exceedance(model, (-2, -1), random_state=0).probability == 1


@pytest.mark.slow
def test_a_window_can_be_the_goal(tmp_path):
    basis, goal = PolynomialBasis([stats.norm()] * 2), Exceedance((-6.05, 10.017875))
    model = study(lambda X: np.sinh(X @ [0.6, 0.8]), 50, basis=basis, goal=goal, ensemble=True)
    skwls.save(model.fit(), tmp_path / "model")
    model = skwls.load(tmp_path / "model")
    truth = stats.norm.sf(np.arcsinh([6.05, 10.017875])).sum()
    assert exceedance(model, model.sampler.goal.threshold, random_state=0)[0] == approx(truth, 0.1)
    # The summary repeats the limits as they were given, without rounding them.
    assert "below -6.05 or above 10.017875:" in model.summary()


@pytest.mark.parametrize(
    ("arguments", "text"),
    [({"threshold": (2, 1)}, "lower end first"), ({"threshold": (1, 2), "below": True}, "outside")]
    + [({"threshold": bad}, "finite number") for bad in [(1, np.inf), (1, 2, 3), ("1", "2")]],
)
def test_a_wrong_window_is_refused(arguments, text):
    with pytest.raises(ValueError, match=text):
        Exceedance(**arguments)


def test_with_every_input_fixed_there_is_one_value(model):
    other = model.assuming({"a": 1, "b": 2}).assuming({"fuel": "NH3"})
    assert (other.mean_, other.var_) == approx((8, 0))
    assert [exceedance(other, level, random_state=0)[0] for level in (7, 9)] == approx([1, 0], 0.02)
    with pytest.warns(UserWarning, match="is constant"):
        assert sobol_indices(other).isna().all(axis=None)
    assert "Assuming" in other.summary()


def test_the_assumed_law_is_the_prior_of_a_calibration(model):
    other = model.assuming({"a": stats.norm(1, 0.3), "b": 0, "fuel": "H2"})
    draws = calibrate(other, 2.0, 0.4, random_state=0)
    assert (draws.a.mean(), draws.a.std()) == approx((1.36, 0.24), abs=0.025)
    assert set(draws.fuel) == {"H2"}


def test_correlations_are_kept_unless_an_input_is_fixed():
    basis = CopulaBasis({"a": stats.norm(), "b": stats.norm()}, [[1, 0.6], [0.6, 1]], degree=1)
    model = study(lambda X: X.sum(axis=1), 30, basis=basis).fit()
    other = model.assuming({"b": stats.norm(1, 0.5)})
    assert (other.mean_, other.var_) == approx((1, 1.85), rel=2e-3)
    assert other.sample_inputs(20_000, 0).corr().iloc[0, 1] == approx(0.6, abs=0.02)
    # Knowing a removes 1.3² of the variance, and knowing b removes 1.1².
    share = (1.69 + 1.85 - 1.21) / 2 / 1.85
    assert shapley_effects(other, random_state=0)["a"] == approx(share, abs=0.01)
    with pytest.raises(ValueError, match="dependent inputs"):
        sobol_indices(other)
    fixed = model.assuming({"a": 1})
    assert (fixed.mean_, fixed.var_) == approx((1, 1), rel=2e-3)
    assert_allclose(sobol_indices(fixed)["total"], [0, 1], atol=3e-3)


@pytest.mark.parametrize("is_cloud", [False, True])
def test_laws_that_come_from_data_can_be_replaced(is_cloud):
    X = pd.DataFrame(np.random.default_rng(0).random((200, 2)), columns=["a", "b"])
    model = Regressor(EmpiricalBasis(X, degree=2) if is_cloud else None).fit(X, X.a * X.b)
    other = model.assuming({"a": (0.6, 0.8)})
    assert other.mean_ == approx(0.7 * X.b.mean(), rel=0.01)
    assert sobol_indices(other).loc["b", "first"] > 0.95


@pytest.mark.parametrize("ensemble", [False, True])
def test_the_error_estimate_follows_the_law(ensemble):
    def bump(X):
        return np.sin(3 * X[:, 0] + X[:, 1]) / (2 + X[:, 0] * X[:, 1])

    model = study(bump, 30, ensemble=ensemble).fit()
    assert model.assuming({"a": (-1, 1)}).error_estimate_ == approx(model.error_estimate_, rel=0.3)
    outside = model.assuming({"a": (1, 2)})
    assert outside.error_estimate_ > 3 * model.error_estimate_
    assert outside.history_.equals(model.history_)


def test_noise_counts_for_more_where_the_output_varies_less():
    rng = np.random.default_rng(0)
    model = study(lambda X: X[:, 0] + 0.05 * rng.standard_normal(len(X)), 100).fit()
    truth = 0.05 / np.hypot(0.05, 0.4 / np.sqrt(12))
    assert model.assuming({"a": (0, 0.4)}).error_estimate_ == approx(truth, rel=0.35)


@pytest.mark.filterwarnings("error")
def test_a_law_beyond_the_runs_is_named(model):
    model.assuming({"a": (-3, 3), "b": stats.norm(0, 1)})
    with pytest.warns(UserWarning, match="assumed of 'b' reaches beyond the runs"):
        other = model.assuming({"a": 0, "b": stats.norm(4, 1)})
    assert "'b' reaches beyond" in other.summary()


def test_a_category_without_runs_leaves_the_probability_open():
    X = pd.DataFrame({"a": np.linspace(-4, 4, 30), "b": 0.0, "fuel": ["H2", "CH4"] * 15})
    model = Regressor(PolynomialBasis(INPUTS | {"b": 0})).fit(X, formula(X))
    with pytest.warns(UserWarning, match="assumed of 'fuel'"):
        other = model.assuming({"fuel": "NH3"})
    _, low, high = exceedance(other, 4, random_state=0)
    assert low < 5 / 8 < high
    assert other.error_estimate_ > 0.5


@pytest.mark.parametrize(
    ("inputs", "text"),
    [
        ({"c": 1}, "no input 'c'"),
        ({"fuel": "Oil"}, "no category 'Oil'"),
        ({"fuel": stats.norm()}, "has categories"),
        ({"fuel": ["H2", "CH4"]}, "list some in Categorical"),
        ({"a": "high"}, "is a number"),
        ({"a": (2, 1)}, "'a'"),
        ([(0, 1)], "must be a dict"),
    ],
)
def test_wrong_laws_are_refused(model, inputs, text):
    with pytest.raises((TypeError, ValueError), match=text):
        model.assuming(inputs)


def test_it_is_saved_pickled_and_exported(model, tmp_path):
    other = model.assuming({"a": stats.norm(1, 0.5), "fuel": "CH4"})
    skwls.save(other, tmp_path / "model")
    for opened in skwls.load(tmp_path / "model"), pickle.loads(pickle.dumps(other)):
        assert (opened.mean_, opened.error_estimate_) == (approx(2, 2e-3), other.error_estimate_)
    assert skwls.export(other, "c") == skwls.export(model, "c")


def test_a_curve_is_drawn_under_the_new_laws():
    model = study(lambda X: X[:, :1] * [1, 2, 3] + X[:, 1:], 20).fit()
    display = CurveDisplay.from_estimator(model.assuming({"a": (0.4, 0.6), "b": 0}))
    assert_allclose(display.middle, [0.5, 1, 1.5], atol=1e-3)
    assert_allclose(display.indices, [[1, 0]] * 3, atol=5e-3)


def test_an_input_that_never_varied_leaves_the_error_open():
    X = pd.DataFrame({"a": np.linspace(0, 1, 20), "b": 1.0})
    model = Regressor(PolynomialBasis({"a": (0, 1), "b": 1.0})).fit(X, X.a)
    with pytest.warns(UserWarning, match="'b' reaches beyond"):
        assert model.assuming({"b": (0, 2)}).error_estimate_ > 0.5
    assert model.assuming({"b": 1.0}).error_estimate_ < 1e-6
