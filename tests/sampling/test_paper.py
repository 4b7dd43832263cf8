"""The paper's statements, on its own experiment: Hermite polynomials in one input."""

from functools import cache
from math import factorial

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermevander
from scipy import integrate, stats

from skwls import ActiveSampler, HaarBasis, HermiteBasis, SequentialWLSRegressor
from skwls.sampling import sample_size
from tests.recheck import Recorder, assert_consistent

ALGORITHMS = ["resample", "queue", "guaranteed"]
C = 2 / (1 - np.log(2))
COEF = 0.7 ** np.arange(10) * (-1) ** np.arange(10)
M, N_TRIALS = 6, 20


def hermite(x, m):
    return hermevander(x, m - 1) / np.sqrt([float(factorial(j)) for j in range(m)])


def known(X):
    return hermite(X[:, 0], len(COEF)) @ COEF


def mu_cdf(m):
    grid = np.linspace(-12, 12, 24001)
    density = (hermite(grid, m) ** 2).mean(axis=1) * stats.norm.pdf(grid)
    levels = integrate.cumulative_trapezoid(density, grid, initial=0)
    return lambda x: np.interp(x, grid, levels)


def deviation(x, m):
    rows = hermite(x, m)
    rows *= np.sqrt(m / (rows**2).sum(axis=1))[:, None]
    return np.linalg.norm(rows.T @ rows / len(x) - np.eye(m), 2)


def experiment(strategy, m, seed, step=1, basis=None, **options):
    sampler = ActiveSampler(Recorder(known), strategy=strategy, **options)
    return SequentialWLSRegressor(
        basis or HermiteBasis(),
        sampler=sampler,
        growth="ordered",
        step=step,
        max_terms=m,
        tail=False,
        on_unstable="zero",
        random_state=seed,
    )


@cache
def trials(strategy, uniform=False):
    return [experiment(strategy, M, seed, uniform=uniform).fit() for seed in range(N_TRIALS)]


def test_sample_size():
    assert [sample_size(m) for m in (0, 1, 50)] == [0, 35, 3002]
    assert sample_size(50, uniform=True) == 5714
    assert sample_size(10, 0.5) == np.ceil(C * 10 * np.log(40))


@pytest.mark.parametrize("uniform", [False, True])
def test_expected_cost_of_algorithm_1(uniform):
    n = np.array([sample_size(m, uniform=uniform) for m in range(M + 1)])
    cost = np.mean([model.n_evals_ for model in trials("resample", uniform)])
    assert n[M] + n[M - 1] / 2 - (6 if uniform else 2) * C <= cost <= n[M] + n[M - 1] + 1
    # Each of the n(k) points is replaced with probability 1 / (k + 1).
    chance = 1 / np.arange(1, M + 1)
    error = np.sqrt(n[:M] @ (chance * (1 - chance)) / N_TRIALS)
    assert cost == pytest.approx(n[M] + n[:M] @ chance, abs=4 * error)


@pytest.mark.slow
def test_the_queue_is_cheaper_and_the_guarantee_cheaper_still():
    first, second, third = (np.mean([t.n_evals_ for t in trials(name)]) for name in ALGORITHMS)
    assert third < sample_size(M) <= second < 1.1 * sample_size(M) < first


@pytest.mark.parametrize("strategy", ["resample", "queue"])
@pytest.mark.parametrize(("uniform", "epsilon"), [(False, 0.2), (True, 0.01)])
def test_samples_follow_the_schedule(strategy, uniform, epsilon):
    model = experiment(strategy, 8, 0, step=3, uniform=uniform, epsilon=epsilon).fit()
    assert model.history_.n_samples.tolist() == [
        sample_size(m, epsilon, uniform) for m in (3, 6, 8)
    ]


@pytest.mark.parametrize("strategy", ALGORITHMS)
def test_one_call_per_step_and_no_point_twice(strategy):
    for model in trials(strategy):
        oracle, costs = model.sampler.oracle, np.diff(model.history_.n_evals, prepend=0)
        assert model.history_.n_certified.tolist() == list(range(1, M + 1))
        # A first step of several points comes in two calls, which show the results' layout.
        sizes, calls = list(map(len, oracle.batches)), min(2, costs[0])
        assert [sum(sizes[:calls]), *sizes[calls:]] == costs[costs > 0].tolist()
        assert oracle.n_distinct == model.n_evals_


@pytest.mark.parametrize("strategy", ALGORITHMS)
def test_weights_are_christoffels(strategy):
    model = trials(strategy)[0]
    assert_consistent(model)
    christoffel = (hermite(model.sampler_.X_[:, 0], M) ** 2).sum(axis=1)
    assert model.sampler_.weights_ == pytest.approx(M / christoffel)


@pytest.mark.parametrize("strategy", ["resample", "queue"])
@pytest.mark.parametrize("step", [1, 3])
def test_recycled_samples_are_distributed_as_mu(strategy, step):
    models = [experiment(strategy, 7, seed, step, epsilon=1e-60).fit() for seed in range(2)]
    x = np.concatenate([model.sampler_.X_[:, 0] for model in models])
    assert stats.kstest(x, mu_cdf(7)).pvalue > 0.01
    assert max(stats.kstest(x, mu_cdf(m)).pvalue for m in (6, 8)) < 1e-4


@pytest.mark.parametrize("step", [1, 4])
def test_algorithm_3_stops_at_the_first_stable_point(step):
    model = experiment("guaranteed", 12, 0, step)
    for m in range(step, 13, step):
        x = model.partial_fit().sampler_.X_[:, 0]
        assert model.n_certified_ == m and deviation(x, m) <= 0.5
        assert all(deviation(x[:n], m) > 0.5 for n in range(m, len(x)))


def test_algorithm_3_never_ends_a_step_above_one_half():
    assert max(model.history_.gramian_deviation.max() for model in trials("guaranteed")) <= 0.5


@pytest.mark.parametrize("strategy", ["resample", "queue"])
def test_error_bound_in_expectation(strategy):
    best = np.sum(COEF[M:] ** 2)
    error = best + np.mean([np.sum((model.coef_ - COEF[:M]) ** 2) for model in trials(strategy)])
    assert error <= 3 * best + 0.01 * np.sum(COEF**2)
    # The refined constant, which is the sharper test when no draw was unstable.
    assert error <= (1 + C / np.log(2 * M / 0.01)) * best


# The rule may fail on a draw, and does on one of these; the cost is the same.
@pytest.mark.filterwarnings("ignore::skwls.StabilityWarning")
def test_a_haar_tree_costs_the_same():
    tree = HaarBasis([(0, 1)], indices=[(0, 0), (1, 1), (2, 2), (3, 5), (1, 0)])
    costs = [experiment("resample", M, seed, basis=tree).fit().n_evals_ for seed in range(5)]
    reference = np.mean([model.n_evals_ for model in trials("resample")])
    assert np.mean(costs) == pytest.approx(reference, rel=0.05)
