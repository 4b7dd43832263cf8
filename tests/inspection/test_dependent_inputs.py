"""Ties among inputs, independent groups of them, and the accuracy of sampled shares."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skwls import (
    ActiveSampler,
    CopulaBasis,
    EmpiricalBasis,
    HermiteBasis,
    PolynomialBasis,
    SequentialWLSRegressor,
    TensorBasis,
)
from skwls._messages import kind_of
from skwls.inspection import _shapley, shapley_effects, sobol_indices

pytestmark = pytest.mark.filterwarnings("error")


def exact(basis, oracle, **params):
    sampler = ActiveSampler(oracle)
    return SequentialWLSRegressor(
        basis, sampler=sampler, growth="ordered", tail=False, random_state=0, **params
    ).fit()


def mixtures(d=9, n=60):
    return np.random.default_rng(0).dirichlet([2] * d, n).round(3)


@pytest.mark.parametrize("inputs", [None, [(0, 1)] * 9], ids=["inferred", "declared"])
def test_a_mixture_is_noticed_also_while_runs_are_pending(inputs):
    model, X = SequentialWLSRegressor(PolynomialBasis(inputs, degree=1)), mixtures()
    with warnings.catch_warnings(action="ignore"):
        model.fit(X, X @ np.arange(9))
        before = model.summary()
        model.ask(3)
    for summary in (before, model.summary()):
        assert "'x7' and 1 more are tied together" in " ".join(summary.split())
    for shares in (sobol_indices, shapley_effects):
        with pytest.warns(UserWarning, match="tied together"):
            shares(model)


def test_results_off_the_tie_end_the_caution():
    model, X = (
        SequentialWLSRegressor(PolynomialBasis([(0, 1)] * 3), random_state=0),
        mixtures(3, 15),
    )
    with warnings.catch_warnings(action="ignore"):
        asked = model.fit(X, X[:, 0]).ask(20)
        model.tell(asked, asked[:, 0])
    assert "tied" not in model.summary()
    sobol_indices(model)


@pytest.mark.parametrize("link", [None, "log"])
def test_a_cloud_is_one_group(link):
    cloud = pd.DataFrame(mixtures(3, 200), columns=["p", "q", "r"])
    parts = [PolynomialBasis({"t": (0, 1)}, degree=1), EmpiricalBasis(cloud, degree=1)]
    m = 2 * cloud.p - cloud.q
    if link:
        model = exact(TensorBasis(parts), lambda X: np.exp(X @ [1, 2, -1, 0]), link=link)
        means, squares = (np.array([np.expm1(k) / k, np.exp(k * m).mean()]) for k in (1, 2))
    else:
        model = exact(TensorBasis(parts), lambda X: X[:, 0] * (1 + X @ [0, 2, -1, 0]))
        means, squares = np.array([1 / 2, (1 + m).mean()]), np.array([1 / 3, ((1 + m) ** 2).mean()])
    # The output is a product of one factor for each group.
    first = (squares - means**2) * means[::-1] ** 2 / (squares.prod() - means.prod() ** 2)
    table = sobol_indices(model, groups={"t": "t", "mix": ["p", "q", "r"]}, pairs=True)
    allowed = 0.02 if link else 1e-9
    assert_allclose(table["first"], [*first, 1 - first.sum()], atol=allowed)
    assert_allclose(table["total"][:2], 1 - first[::-1], atol=allowed)
    assert "tied" not in model.summary()
    for groups in (None, {"some": ["p", "t"]}):
        with pytest.raises(ValueError, match=r"'p', 'q', 'r' as dependent inputs.*groups="):
            sobol_indices(model, groups=groups)


def test_correlated_inputs_are_one_group():
    correlation = [[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]]
    basis = CopulaBasis([stats.norm()] * 3, correlation, degree=2)
    model = exact(basis, lambda X: X[:, 0] + X[:, 2] + 2 * X[:, 1] + X[:, 1] * X[:, 2])
    table = sobol_indices(model, groups={"ends": [0, 2], "middle": [1]})
    assert_allclose(8 * table, [[3, 4], [4, 5]], atol=1e-9)


@pytest.mark.parametrize("scale", [0.3, 0.8, 1.6, 4])
def test_sampled_shapley_effects_are_accurate_or_say_that_they_are_not(scale, monkeypatch):
    monkeypatch.setattr(_shapley, "_MOST_PREDICTIONS", 1e6)
    slopes = scale * np.array([1, 0.6])
    model = exact(HermiteBasis(2, degree=1), lambda X: np.exp(X @ slopes), link="log")
    a, b = np.expm1(slopes**2)
    for seed in range(3):
        with warnings.catch_warnings(record=True, action="always") as said:
            share = shapley_effects(model, random_state=seed).iloc[0]
        is_rough = "rough_shares" in [kind_of(warning.message) for warning in said]
        assert is_rough or share == pytest.approx((a + a * b / 2) / (a + b + a * b), abs=0.016)
        assert scale > 0.5 or not is_rough


def test_one_huge_draw_does_not_pass_for_accuracy():
    gains = np.ones((256, 2))
    gains[0] = 1e9, 0
    assert _shapley._jackknife_error(gains) == pytest.approx(0.5, rel=0.01)
