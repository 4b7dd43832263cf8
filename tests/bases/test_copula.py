"""Correlated inputs, and Shapley effects, against closed forms."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skwls
from skwls import ActiveSampler, CopulaBasis, SequentialWLSRegressor
from skwls.inspection import shapley_effects, sobol_indices
from tests.study.simulators import assert_true_gramian

R = np.array([[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]])
MIXED = {"a": stats.uniform(1, 2), "b": stats.lognorm(0.3), "c": stats.gamma(4)}


def study(basis, oracle, max_evals=30, **params):
    sampler = ActiveSampler(oracle)
    return SequentialWLSRegressor(
        basis, sampler=sampler, max_evals=max_evals, random_state=0, **params
    ).fit()


def joint_draws(n):
    scores = stats.qmc.MultivariateNormalQMC(np.zeros(3), R, rng=0).random(n)
    return np.column_stack(
        [law.ppf(stats.norm.cdf(z)) for law, z in zip(MIXED.values(), scores.T, strict=True)]
    )


def test_the_terms_are_orthonormal_under_the_joint_law():
    design = CopulaBasis(MIXED, R, degree=2).transform(joint_draws(2**16))
    assert_allclose(design.T @ design / len(design), np.eye(10), atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("ensemble", [False, True])
def test_draws_moments_gradients_and_files(ensemble, tmp_path):
    def function(X):
        return X[:, 0] * X[:, 1] + np.sqrt(X[:, 2])

    named = pd.DataFrame(R, list(MIXED), list(MIXED)).loc[["c", "a", "b"], ["b", "c", "a"]]
    model, true = (
        study(CopulaBasis(MIXED, named), function, 50, ensemble=ensemble),
        function(joint_draws(2**16)),
    )
    assert (model.mean_, model.var_) == pytest.approx((true.mean(), true.var()), rel=0.02)
    assert_true_gramian(model)
    X = model.sample_inputs(20_000, 0)
    assert_allclose(X.corr("spearman"), 6 / np.pi * np.arcsin(R / 2), atol=0.02)
    assert stats.kstest(X.c, MIXED["c"].cdf).pvalue > 0.001
    X = X.to_numpy()[:5]
    steps = [model.predict(X + h) - model.predict(X - h) for h in 1e-5 * np.eye(3)]
    assert_allclose(model.predict_gradient(X), np.transpose(steps) / 2e-5, atol=1e-4)
    skwls.save(model, tmp_path / "m")
    assert_allclose(skwls.load(tmp_path / "m").predict(X), model.predict(X))


def closed_form(slopes, covariance):
    def explained(known):
        cross = covariance[known] @ slopes
        return cross @ np.linalg.solve(covariance[np.ix_(known, known)], cross) if known else 0

    effects = np.zeros(len(slopes))
    for order in map(list, permutations(range(len(slopes)))):
        effects[order] += np.diff([explained(order[:n]) for n in range(len(order) + 1)])
    return effects / effects.sum()


@pytest.mark.parametrize("d", [2, 3, 6])
def test_shapley_effects_of_a_linear_model(d):
    rng = np.random.default_rng(d)
    correlation, slopes, stds = (
        np.corrcoef(rng.normal(size=(d, d + 3))),
        rng.normal(size=d),
        np.arange(1, d + 1),
    )
    model = study(
        CopulaBasis([stats.norm(5, std) for std in stds], correlation), lambda X: X @ slopes
    )
    effects = shapley_effects(model, random_state=0)
    assert effects.sum() == pytest.approx(1)
    assert_allclose(effects, closed_form(slopes * stds, correlation), atol=0.01)
    with pytest.raises(ValueError, match="Use shapley_effects"):
        sobol_indices(model)


def test_shapley_effects_of_independent_inputs_under_a_link():
    model = study(skwls.HermiteBasis(2), lambda X: np.exp(X @ [0.5, 0.3]), link="log")
    a, b = np.expm1([0.25, 0.09])
    assert_allclose(
        shapley_effects(model, random_state=0),
        (np.array([a, b]) + a * b / 2) / (a + b + a * b),
        atol=0.01,
    )


def test_a_journal_knows_the_correlation(tmp_path):
    def ask(correlation):
        sampler = ActiveSampler(journal=tmp_path / "j")
        return SequentialWLSRegressor(CopulaBasis(MIXED, correlation), sampler=sampler).ask(2)

    assert ask(R).equals(ask(np.nextafter(R, 0)))
    with pytest.raises(ValueError, match="other inputs"):
        ask((R + np.eye(3)) / 2)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        (0.5, "3 by 3"),
        (2 * R, "diagonal must be 1"),
        (np.triu(R), "symmetric"),
        (np.where(R == 0.7, 1.2, R), "between -1 and 1"),
        (np.where(R == 0, 0.9, R), "cannot all hold at once"),
        (np.ones((3, 3)), "a function of the others"),
    ],
)
def test_a_matrix_that_is_no_correlation_is_refused(correlation, message):
    with pytest.raises(ValueError, match=message):
        CopulaBasis(MIXED, correlation).fit()


def test_only_continuous_inputs_can_be_correlated():
    inputs = MIXED | {"c": skwls.Categorical(["x", "y"])}
    with pytest.raises(ValueError, match="'c' is discrete"):
        CopulaBasis(inputs, R).fit()
    basis = CopulaBasis(inputs, np.where(R < 0, 0, R))
    assert set(SequentialWLSRegressor(basis, random_state=0).ask(12).c) == {"x", "y"}
