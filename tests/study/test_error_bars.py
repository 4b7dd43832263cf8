"""Error bars where the results give no scale, or say nothing of a category."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skwls
from skwls import ActiveSampler, Categorical, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import ConvergenceDisplay, CurveDisplay, PredictionDisplay

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BOX = PolynomialBasis([(0, 1)] * 2)
X = np.random.default_rng(0).random((40, 2))
NEW = X[-3:]
UNBOUNDED = "error bars of .* are unbounded"


def interval(model, points=NEW):
    with pytest.warns(UserWarning, match=UNBOUNDED):
        return np.array(model.predict_interval(points))


@pytest.mark.parametrize("settings", [{}, {"ensemble": True}, {"growth": "ordered", "tail": False}])
@pytest.mark.parametrize(("n", "value"), [(1, 2.5), (5, 0.0), (18, -7.0)])
def test_few_equal_results_leave_the_error_unbounded(n, value, settings):
    model = SequentialWLSRegressor(**settings).fit(X[:n], np.full(n, value))
    assert interval(model, X[:1]).ravel().tolist() == [-np.inf, np.inf]
    with pytest.warns(UserWarning, match=UNBOUNDED):
        assert_allclose(model.predict(X[:1], return_std=True), [[value], [np.inf]])
    assert model.error_estimate_ == model.history_["error_estimate"].iloc[-1] == np.inf
    assert "not known" in model.summary()


def test_many_equal_results_are_grounds_but_replicates_are_not():
    model = SequentialWLSRegressor(BOX).fit(X[:19], np.ones(19))
    assert_allclose(model.predict_interval(NEW), 1)
    assert model.error_estimate_ == 0
    model.fit(np.repeat(X[:3], 10, axis=0), np.ones(30))
    assert np.isinf(interval(model)).all()


def test_an_exact_fit_and_a_full_grid_are_grounds():
    model = SequentialWLSRegressor(BOX).fit(X[:16], X[:16].sum(axis=1))
    assert np.ptp(model.predict_interval(NEW), axis=0).max() < 1e-3
    grid = pd.DataFrame({"kind": list("abc")})
    model = SequentialWLSRegressor(PolynomialBasis({"kind": Categorical(list("abc"))}))
    assert_allclose(model.fit(grid, np.ones(3)).predict_interval(grid), 1)


def test_bounds_span_the_domain_of_each_link():
    model = SequentialWLSRegressor(BOX, link=["log", "logit", None])
    bounds = interval(model.fit(X[:6], np.full((6, 3), 0.25)))[:, 0]
    assert bounds.tolist() == [[0, 0, -np.inf], [np.inf, 1, np.inf]]


def test_a_fixed_start_does_not_hide_the_error_of_a_curve():
    y = np.exp(-np.outer(X[:12].sum(axis=1), np.linspace(0, 1, 15)))
    model = SequentialWLSRegressor(BOX).fit(X[:12], y)
    assert_array_equal(np.isinf(interval(model)).any(axis=(0, 1)), np.arange(15) == 0)
    assert model.error_estimates_[0] == np.inf
    assert model.error_estimate_ == model.error_estimates_[1:].max() < 1
    with pytest.warns(UserWarning, match=UNBOUNDED):
        display = CurveDisplay.from_estimator(model, NEW[:1])
    display.figure_.canvas.draw()
    assert len(display.ax_.collections) == 2
    plt.close("all")


def test_an_output_that_few_runs_have():
    y = np.c_[X[:, 0], np.where(np.arange(40) < 3, 0, np.nan)]
    model = SequentialWLSRegressor(BOX, sampler=ActiveSampler(partial=True)).fit(X, y)
    assert (np.isinf(interval(model)) == [False, True]).all()


@pytest.mark.parametrize("ensemble", [False, True])
def test_such_a_study_is_saved_drawn_exported_and_goes_on(ensemble, tmp_path):
    model = SequentialWLSRegressor(BOX, ensemble=ensemble, random_state=0)
    model.tell(model.ask(5), np.full(5, 3.0))
    skwls.save(model, tmp_path / "model.skwls")
    for copy in skwls.load(tmp_path / "model.skwls"), pickle.loads(pickle.dumps(model)):
        assert np.isinf(interval(copy)).all() and copy.error_estimate_ == np.inf
    compile(skwls.export(model, "python"), "model", "exec")
    with pytest.warns(UserWarning, match=UNBOUNDED):
        PredictionDisplay.from_estimator(model, NEW, [3, 4, 5]).figure_.canvas.draw()
    ConvergenceDisplay.from_estimator(model).figure_.canvas.draw()
    plt.close("all")
    points = model.ask(6)
    assert len(np.unique(points, axis=0)) == 6
    assert np.isfinite(model.tell(points, points[:, 0]).predict_interval(NEW)).all()


@pytest.mark.parametrize("settings", [{}, {"ensemble": True}, {"link": "log"}])
def test_an_output_without_results_for_a_category(settings):
    table = pd.DataFrame({"x": X[:, 0], "fuel": ["gas", "oil"] * 20})
    results = pd.DataFrame({"heat": 1 + table.x, "soot": np.exp(table.x), "ash": 2.0})
    results.loc[table.fuel == "gas", ["soot", "ash"]] = np.nan
    basis = PolynomialBasis({"x": (0, 1), "fuel": Categorical(["gas", "oil"])})
    model = SequentialWLSRegressor(basis, sampler=ActiveSampler(partial=True), **settings)
    with pytest.warns(UserWarning, match="'fuel' = 'gas' has a result for soot, ash"):
        model.fit(table, results)
    points = pd.DataFrame({"x": 0.5, "fuel": ["gas", "oil"]})
    scale = np.log if "link" in settings else np.asarray
    low, high = interval(model, points)
    width = scale(high[:, :2]) - scale(low[:, :2])
    expected = 2 * 1.96 * np.sqrt(2) * scale(results.soot.dropna()).std(ddof=0)
    assert 0.99 * expected < width[0, 1] < 10 * expected
    assert max(width[0, 0], *width[1]) < 0.01
    assert high[:, 2].tolist() == [np.inf, pytest.approx(2)]


def test_a_category_without_any_run():
    basis = PolynomialBasis({"x": (0, 1), "fuel": Categorical(["gas", "oil", "coal"])})
    table = pd.DataFrame({"x": X[:, 0], "fuel": ["gas", "oil"] * 20})
    with pytest.warns(UserWarning, match="No result has 'fuel' = 'coal'"):
        model = SequentialWLSRegressor(basis).fit(table, np.sin(table.x))
    std = model.predict(pd.DataFrame({"x": 0.5, "fuel": ["coal", "oil"]}), return_std=True)[1]
    assert std[0] > np.sin(table.x).std() > 1e3 * std[1]
