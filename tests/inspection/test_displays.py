import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skwls import ActiveSampler, LegendreBasis, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import (
    ConvergenceDisplay,
    PredictionDisplay,
    SamplingDisplay,
    SobolDisplay,
    sobol_indices,
)


def response(X):
    a, r, k, _ = np.asarray(X).T
    return np.where(a > 0.7, np.nan, np.exp(a) + 2 * np.log(r) + 0.1 * k)


@pytest.fixture(scope="module")
def model():
    basis = PolynomialBasis(
        {"a": (-1, 1), "r": stats.lognorm(1.5), "k": stats.randint(0, 3), "c": 3}
    )
    sampler = ActiveSampler(response)
    with pytest.warns(UserWarning, match="failed"):
        return SequentialWLSRegressor(basis, sampler=sampler, max_evals=25, random_state=0).fit()


@pytest.fixture
def ax():
    return Figure().subplots()


def test_convergence(model, ax):
    display, history = ConvergenceDisplay.from_estimator(model, ax=ax), model.history_
    assert display.ax_ is ax and display.figure_ is ax.figure
    assert_allclose(ax.lines[0].get_xydata(), history[["n_evals", "error_estimate"]], atol=1e-15)
    deviation, bound = display.stability_ax_.lines
    assert_array_equal(deviation.get_ydata(), history["gramian_deviation"])
    assert_array_equal(bound.get_ydata(), 0.5)


def test_convergence_counts_given_rows(two_outputs, ax):
    assert ConvergenceDisplay.from_estimator(two_outputs, ax=ax).n_runs[-1] == 600


def test_sobol_bars_are_sorted_and_cut(two_outputs, ax):
    SobolDisplay.from_estimator(two_outputs, output="lift", max_rows=2, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "a"]
    assert_allclose([17 * bar.get_width() for bar in ax.patches], [4, 1, 16, 13])
    assert "2 of 3" in ax.get_ylabel()


def test_the_density_is_that_of_the_certified_space(ax):
    X = np.linspace(-1, 1, 12)[:, None]
    fit = SequentialWLSRegressor(LegendreBasis()).fit(X, np.exp(X[:, 0]))
    assert len(fit.coef_) > fit.n_certified_ > 1
    SamplingDisplay.from_estimator(fit, ax=ax)
    density, edges, _ = ax.patches[0].get_data()
    fine = np.linspace(edges[0], edges[-1], 20 * len(density))[:, None]
    exact = (fit.basis_.transform(fine)[:, : fit.n_certified_] ** 2).mean(axis=1) / 2
    assert_allclose(density, exact.reshape(-1, 20).mean(axis=1), rtol=0.2)


@pytest.mark.parametrize("inputs", ["a", "r", "k", "c", ["r", "a"], ["k", "c"]])
def test_failed_runs_are_marked(model, inputs, ax):
    SamplingDisplay.from_estimator(model, inputs, n_draws=2000, ax=ax)
    runs, names = model.sampler_.runs_, list(inputs)
    for status, marks in zip(("done", "failed"), ax.collections[-2:], strict=True):
        expected = runs.loc[runs["status"] == status, names]
        assert_array_equal(marks.get_offsets()[:, : len(names)], expected)
    assert ax.get_xlabel() == names[0]
    assert (ax.get_xscale() == "log") == (names[0] == "r")


@pytest.mark.parametrize("kind", ["actual_vs_predicted", "residual_vs_predicted"])
def test_error_bars(model, kind, ax):
    X = model.sample_inputs(30, random_state=0)
    y = response(X)
    PredictionDisplay.from_estimator(model, X, y, kind=kind, ax=ax)
    done = np.isfinite(y)
    mean, std = model.predict(X[done], return_std=True)
    height = y[done] - (0 if kind == "actual_vs_predicted" else mean)
    bars = np.array(ax.collections[-1].get_segments())
    assert_allclose(bars[:, 0, 0], mean)
    assert_allclose(bars[:, :, 1], height[:, None] + std[:, None] * [-2, 2], atol=1e-12)


def test_observations_are_matched_to_the_output(two_outputs, ax):
    X = two_outputs.sample_inputs(5, random_state=0)
    y = pd.DataFrame({"drag": 10 + X["c"], "lift": 0.0})
    for observed in (y, y["drag"], y[["lift", "drag"]].to_numpy()):
        display = PredictionDisplay.from_estimator(two_outputs, X, observed, output="drag", ax=ax)
        assert_allclose([display.y_true, display.y_pred], [y["drag"]] * 2)


def test_bad_arguments(two_outputs):
    X = np.zeros((4, 3))
    with pytest.raises(ValueError, match="Choose one with output="):
        SobolDisplay.from_estimator(two_outputs)
    with pytest.raises(ValueError, match="several outputs"):
        SobolDisplay(sobol_indices(two_outputs)).plot()
    with pytest.raises(ValueError, match="two different ones"):
        SamplingDisplay.from_estimator(two_outputs, ["a", "b", "c"])
    with pytest.raises(ValueError, match=r"y has shape \(3,\)"):
        PredictionDisplay.from_estimator(two_outputs, X, np.zeros(3), output=0)
    with pytest.raises(ValueError, match="no finite result"):
        PredictionDisplay.from_estimator(two_outputs, X, np.full(4, np.nan), output=0)
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        ConvergenceDisplay.from_estimator(two_outputs, ax=Figure().subplots(2))


def test_a_new_figure_is_made_and_saved(model, tmp_path):
    plt.switch_backend("agg")
    figure = SamplingDisplay.from_estimator(model, n_draws=2000).figure_
    figure.savefig(tmp_path / "points.png")
    plt.close(figure)
    assert plt.imread(tmp_path / "points.png").std() > 0


@pytest.mark.slow
def test_matplotlib_is_needed_only_to_draw():
    script = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "from skwls.inspection import ConvergenceDisplay\n"
        "ConvergenceDisplay(n_runs=[1], error_estimate=[1], gramian_deviation=[0]).plot()"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "skwls[plot]" in result.stderr.splitlines()[-1]
