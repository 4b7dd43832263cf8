"""Wild results are named, and no ranking is made of noise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from skwls import PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import sobol_indices
from tests.fit.tools import fit, rows, study

CUBE = [(0, 1)] * 3


@pytest.mark.parametrize("code", [999.0, -999.0, 1e30])
def test_sentinels_from_an_oracle_are_named_and_kept(code):
    def simulate(X):
        return np.where(X.sum(axis=1) > 1.7, code, 150 + 100 * X[:, 0] + 20 * X[:, 1])

    with pytest.warns(UserWarning, match="far from all others.*return NaN") as caught:
        model = study([(0, 1)] * 2, simulate, 40)
    runs = model.sampler_.runs_
    assert f"run {runs.index[runs.y == code][0]} with y = {code:g}" in str(caught[0].message)
    assert len(caught) == 1 and len(model.sampler_.y_) == 40


@pytest.mark.parametrize(
    ("n", "n_wrong", "code"), [(80, 3, 1e30), (80, 39, 1e30), (8, 1, 1e30), (40, 2, 1e300)]
)
def test_a_huge_sentinel_is_named_among_any_results(n, n_wrong, code):
    X = rows(n, 2)
    y = np.where(np.arange(n) < n_wrong, code, np.exp(8 * X[:, 0] + X[:, 1]))
    with pytest.warns(UserWarning, match=r"far from all others.* = 1e\+30"):
        fit(None, X, y)


@pytest.mark.parametrize(("noise", "wrong"), [(0, 0.5), (0.05, 3), (0.05, 30)])
def test_a_lone_outlier_is_named_by_its_point(noise, wrong):
    X = rows(80, 3)
    y = X @ [1.0, 2, 0] + noise * np.random.default_rng(1).normal(size=80)
    y[5] += wrong
    with pytest.warns(UserWarning, match=rf"others: the row at \({X[5, 0]:.6g},.* = {y[5]:.6g}"):
        fit(CUBE, X, y)


def test_a_mistyped_result_is_reported_by_the_tell_that_brings_it():
    model = SequentialWLSRegressor(PolynomialBasis(CUBE), random_state=0)
    X = model.ask(20)
    model.tell(X, 60 + X.sum(axis=1))
    X = model.ask(8)
    with pytest.warns(UserWarning, match=r"run 20 with y = 635"):
        model.tell(X[0], 635)
    model.tell(X[1:], 60 + X[1:].sum(axis=1))


@pytest.mark.parametrize(
    "function",
    [
        lambda X: 1.0 * (X[:, 0] > 0.8),
        lambda X: X[:, 1] + 1.5 * (X[:, 0] > 0.8),
        lambda X: np.exp(6 * X[:, 0] * X[:, 1]),
        lambda X: np.maximum(X.sum(axis=1) - 1.8, 0),
    ],
)
def test_steps_and_steep_growth_are_not_wild(function):
    X = rows(100, 3)
    assert "far from all others" not in fit(CUBE, X, function(X)).summary()


@pytest.mark.parametrize("offset", [0, 1])
def test_solver_noise_is_not_ranked(offset):
    X = rows(60, 3)
    noise = offset + 1e-9 * np.random.default_rng(1).normal(size=60)
    model = fit(CUBE, X, pd.DataFrame({"lift": X @ [1, 2, 0], "balance": noise}))
    with pytest.warns(UserWarning, match="Next to nothing of 'balance'"):
        first = sobol_indices(model)["first"]
    assert first["balance"].isna().all()
    assert_allclose(first["lift"], [0.2, 0.8, 0], atol=1e-9)
    assert_allclose(sobol_indices(model, output="lift")["first"], first["lift"])


def test_sobol_indices_of_a_poor_fit_come_with_a_warning():
    X = rows(300, 3)
    model = fit(CUBE, X, X[:, 0] + 0.38 * np.random.default_rng(1).normal(size=300))
    with pytest.warns(UserWarning, match="less than half"):
        assert sobol_indices(model)["first"].iloc[0] > 0.9


def test_the_summary_of_a_sound_model():
    model = study({"load": (0, 1), "width": (0, 1)}, lambda X: np.exp(X @ [2.0, 1.0]), 12)
    text = " ".join(model.summary().split())
    total = sobol_indices(model)["total"]
    assert text.startswith("Runs: 12 with a result; the budget is used. Error of y: an estimated ")
    assert f"{100 * model.error_estimate_:.2g}% of its standard deviation" in text
    assert f"holds for the {model.n_certified_} leading terms" in text
    assert text.endswith(f"load {total['load']:.0%}, width {total['width']:.0%}.")
    assert repr(model.summary()) == model.summary()


def test_the_summary_at_other_stages():
    model = SequentialWLSRegressor(PolynomialBasis(CUBE), random_state=0)
    with pytest.raises(NotFittedError):
        model.summary()
    X = model.ask(4)
    assert model.summary() == "Runs: 0 with a result, 4 pending; the study goes on."
    with pytest.warns(UserWarning, match="runs failed"):
        model.tell(X[:3], [1, 2, np.nan])
    assert "Beware: 1 of 3 runs failed" in model.summary()
