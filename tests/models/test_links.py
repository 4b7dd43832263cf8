"""`link` and `predict_interval`, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit

from skwls import ActiveSampler, LegendreBasis, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import sobol_indices
from tests.fit.tools import rows, study

SLOPES = np.array([0.6, 0.4, 0.2])
NORMAL, SQUARE = [stats.norm()] * 3, [(0, 1)] * 2


def lognormal(X):
    # A matrix product may round a row differently in a batch of another size, unlike this sum.
    return np.exp((X * SLOPES).sum(axis=1))


def hinge(X):
    return np.maximum(X[:, 0] + X[:, 1] - 0.7, 0)


@pytest.fixture(scope="module")
def model():
    return study(NORMAL, lognormal, 30, link="log")


def test_the_expansion_is_on_the_scale_of_the_link(model):
    X = 4 * rows(20, 3) - 2
    assert_allclose(model.basis_.transform(X) @ model.coef_, X @ SLOPES, atol=1e-8)
    assert_allclose(model.predict(X), lognormal(X), rtol=1e-8)
    assert_allclose(model.predict_gradient(X), np.outer(lognormal(X), SLOPES), rtol=1e-6)
    assert_array_equal(model.sampler_.y_, lognormal(model.sampler_.X_))


def test_moments_are_in_the_users_units(model):
    law = stats.lognorm(np.linalg.norm(SLOPES))
    assert model.mean_ == pytest.approx(law.mean(), rel=1e-3)
    assert model.var_ == pytest.approx(law.var(), rel=1e-2)


def test_sobol_indices_are_in_the_users_units(model):
    own, whole = np.expm1(SLOPES**2), np.expm1(SLOPES @ SLOPES)
    table = sobol_indices(model, pairs=True)
    assert_allclose(table["first"][:3], own / whole, atol=0.01)
    assert_allclose(table["total"][:3], own / (1 + own) * (1 + whole) / whole, atol=0.01)
    assert_allclose(
        table.loc["x0:x1"], own[0] * own[1] / whole * np.array([1, 1 + own[2]]), atol=0.015
    )
    grouped = sobol_indices(model, groups={"ab": [0, 1]})
    assert grouped["first"].item() == pytest.approx(np.expm1(0.52) / whole, abs=0.01)


def test_a_variance_that_sampling_cannot_pin_down_warns():
    model = study(NORMAL, lambda X: lognormal(X) ** 4, 30, link="log")
    with pytest.warns(UserWarning, match="standard error"):
        assert model.var_ > 0


def test_points_are_chosen_on_the_scale_of_the_link():
    def wave(X):
        return np.sin(5 * X[:, 0] * X[:, 1])

    linked = study(SQUARE, lambda X: np.exp(wave(X)), 16, link="log").sampler_.runs_
    assert_allclose(linked.iloc[:, :2], study(SQUARE, wave, 16).sampler_.runs_.iloc[:, :2])


def test_intervals_follow_relative_noise():
    rng, X, new = np.random.default_rng(0), rows(300, 2), rows(3000, 2, 1)
    y, fresh = (np.exp(6 * x[:, 0] + 0.5 * rng.normal(size=len(x))) for x in (X, new))
    model = SequentialWLSRegressor(PolynomialBasis(SQUARE), link="log").fit(X, y)
    for coverage in (0.5, 0.95):
        low, high = model.predict_interval(new, coverage)
        assert np.mean((low < fresh) & (fresh < high)) == pytest.approx(coverage, abs=0.05)
    assert_allclose(low * high, model.predict(new) ** 2)


def test_without_a_link_an_interval_is_so_many_deviations():
    model, X = study(SQUARE, hinge, 12), rows(5, 2)
    values, std = model.predict(X, return_std=True)
    assert_allclose(model.predict_interval(X), [values - 1.959964 * std, values + 1.959964 * std])
    with pytest.raises(ValueError, match="coverage must be a number in"):
        model.predict_interval(X, 95)


def test_a_link_per_output():
    def three(X):
        t = 6 * X[:, 0] - 3 * X[:, 1]
        return np.column_stack([t, np.exp(t), expit(t)])

    model, X = study(SQUARE, three, 30, link=[None, "log", "logit"]), rows(9, 2)
    assert_allclose(model.predict(X), three(X), rtol=1e-7)
    assert model.var_[0] == pytest.approx(45 / 12)
    assert_allclose(sobol_indices(model, output=0)["total"], [0.8, 0.2])
    with pytest.raises(ValueError, match="lists 2 links, but there are 3 outputs"):
        model.set_params(link=["log", None]).fit()
    assert model.n_evals_ > 0


@pytest.mark.parametrize("link", ["Log", np.log, ["log", "sqrt"], True])
def test_an_unknown_link_is_refused(link):
    with pytest.raises(ValueError, match="'log', 'logit'"):
        SequentialWLSRegressor(link=link).fit(rows(9, 2), np.ones(9))


@pytest.mark.parametrize("journal", [False, True])
def test_a_result_outside_the_domain_is_kept_and_stops_the_study(journal, tmp_path):
    paid = []

    def oracle(x):
        paid.append(tuple(x))
        return hinge(x[None])[0]

    sampler = ActiveSampler(oracle, vectorized=False, journal=tmp_path / "j" if journal else None)
    model = SequentialWLSRegressor(
        PolynomialBasis(SQUARE), sampler=sampler, link="log", max_evals=20, random_state=0
    )
    message = r"link='log' needs results above 0, but run \d+ at .* has y = 0.* All runs are kept"
    for again in (model.fit, model.partial_fit, model.ask, *[model.fit] * journal):
        with pytest.raises(ValueError, match=message):
            again()
    assert model.sampler_.runs_.y.notna().sum() == len(paid) < 20
    assert "not fitted" in model.summary()
    model.set_params(link=None)
    while model.stop_reason_ is None:
        model.partial_fit()
    assert len(set(paid)) == len(paid) == 20


def test_a_told_result_outside_the_domain_is_kept():
    model = SequentialWLSRegressor(PolynomialBasis(SQUARE), link="logit", random_state=0)
    X = model.ask(3)
    with pytest.raises(ValueError, match=r"strictly between 0 and 1, but run 1 .* share = 1\b"):
        model.tell(X, pd.DataFrame({"share": [0.5, 1.0, 0.2]}))
    assert model.sampler_.runs_.share.tolist() == [0.5, 1.0, 0.2]


def test_given_data_outside_the_domain_leave_the_model_as_it_was():
    X = rows(20, 2)
    model = SequentialWLSRegressor(link="log").fit(X, np.exp(X[:, 0]))
    for method in (model.fit, model.partial_fit):
        with pytest.raises(ValueError, match="the row at"):
            method(X, X[:, 0] - 0.5)
    assert_allclose(model.predict(X), np.exp(X[:, 0]))


def test_a_link_can_be_set_on_a_finished_study():
    model = study(NORMAL, lognormal, 24).set_params(link="log").partial_fit()
    assert model.n_evals_ == 24
    assert_allclose(model.predict([[1, 1, 1]]), np.exp(1.2), rtol=1e-8)


def test_condensed_rows():
    X = 2 * rows(10_100, 3) - 1
    model = SequentialWLSRegressor(LegendreBasis(3, degree=1), growth="ordered", tail=False)
    model.set_params(link="log").partial_fit(X, lognormal(X)).partial_fit(X[:9], lognormal(X[:9]))
    assert model.sampler_.X_ is None
    assert_allclose(model.predict(X[:5]), lognormal(X[:5]))
    with pytest.raises(ValueError, match="needs results above 0"):
        model.partial_fit(X[:9], -lognormal(X[:9]))
    with pytest.raises(ValueError, match="link can no longer change"):
        model.set_params(link=None).partial_fit(X[:9], lognormal(X[:9]))
