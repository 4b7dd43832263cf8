import numpy as np
import pytest
from numpy.testing import assert_allclose

from skwls._linalg.gramian import (
    christoffel_roots,
    christoffel_rows,
    spectrum,
    stable_prefix,
    tune_boosts,
    tuned_prefix,
)
from skwls._linalg.picking import first_stable_count, pick_by_leverage, pick_by_variance


def deviation(gramian):
    return np.linalg.norm(gramian - np.eye(len(gramian)), 2)


def random_rows(n, m, seed=0):
    rows = np.random.default_rng(seed).normal(size=(n, m))
    rows[:, 0] = 1
    return rows


def test_spectrum_gives_the_norms():
    rows = random_rows(40, 8)
    gramian = rows.T @ rows / 40
    ends = spectrum(gramian)
    assert ends.deviation == pytest.approx(deviation(gramian))
    assert ends.condition == pytest.approx(np.linalg.cond(gramian))
    best = min(deviation(factor * gramian) for factor in np.linspace(0.5, 1.5, 2001))
    assert ends.balanced_deviation == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_stable_prefix_agrees_with_trying_every_size(seed):
    rows = random_rows(150, 30, seed)
    gramian = rows.T @ rows / 150
    blocks = [gramian[:m, :m] for m in range(1, 31)]
    assert stable_prefix(gramian, 0.5) == sum(deviation(block) <= 0.5 for block in blocks)
    expected = sum(np.linalg.cond(block) <= 3 for block in blocks)
    assert stable_prefix(gramian, 0.5, balanced=True) == expected


def test_christoffel_weights_survive_squares_that_overflow():
    roots = christoffel_roots(np.array([[3.0, 4.0], [3e200, 4e200]]))
    assert_allclose(roots, np.sqrt(2) / np.array([5, 5e200]))


def test_tuning_finds_the_weights_of_a_lopsided_sample():
    rows = np.sqrt(3) * np.eye(3)[[0] * 12 + [1] * 3 + [2]]
    boosts, ends = tune_boosts(rows, np.ones(16), 0.05, 200)
    assert ends.condition == pytest.approx(np.linalg.cond(rows.T * boosts @ rows))
    assert ends.balanced_deviation <= 0.05


def test_a_tuned_prefix_passes_and_is_longer_than_an_untuned_one():
    design = random_rows(200, 80)
    size, roots, _ = tuned_prefix(design, np.ones(200), 0.5, 20)
    assert np.linalg.cond(design[:, :size] * roots[:, None]) ** 2 <= 3
    assert size > stable_prefix(design.T @ design, 0.5, balanced=True)


@pytest.mark.parametrize("seed", range(5))
def test_skipping_checks_never_misses_the_first_stable_count(seed):
    rows = christoffel_rows(random_rows(600, 12, seed))
    first = next(n for n in range(12, 600) if deviation(rows[:n].T @ rows[:n] / n) <= 0.5)
    count, total = first_stable_count(rows[:30], np.zeros((12, 12)), 0, 0.5)
    assert count == 0
    assert 30 + first_stable_count(rows[30:], total, 30, 0.5)[0] == first


def test_leverage_fills_the_missing_directions():
    pool = 2 * np.eye(4)[[0, 0, 1, 2, 2, 3]]
    picks = pick_by_leverage(np.diag([4.0, 4.0, 0.0, 0.0]), pool, np.ones(6), 2)
    assert_allclose(pool[picks].sum(axis=0), [0, 0, 2, 2])


def test_variance_picks_are_those_of_recomputing_the_posterior_each_time():
    rng = np.random.default_rng(0)
    pool, covariance = rng.normal(size=(30, 12)), np.diag(0.6 ** np.arange(12))
    pool /= np.sqrt(np.einsum("ij,jk,ik->i", pool, covariance, pool))[:, None]
    effects = pool @ covariance
    picks = pick_by_variance(effects @ pool.T, effects @ effects.T, np.ones(30), 6)
    unused = list(range(30))
    for pick in picks:
        effects = pool[unused] @ covariance
        variances = np.sum(effects * pool[unused], axis=1)
        best = np.argmax(np.sum(effects**2, axis=1) / variances)
        assert unused.pop(best) == pick
        covariance = covariance - np.outer(effects[best], effects[best]) / variances[best]
