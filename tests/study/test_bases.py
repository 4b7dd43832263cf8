"""Every family of terms in the loop."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.preprocessing import SplineTransformer

from skwls import (
    ActiveSampler,
    EmpiricalBasis,
    FourierBasis,
    HaarBasis,
    HermiteBasis,
    LegendreBasis,
    PolynomialBasis,
    SequentialWLSRegressor,
    TensorBasis,
    WaveletBasis,
)
from tests.recheck import Recorder, assert_consistent

CLOUD = np.random.default_rng(0).uniform(-1, 1, (300, 2))
SQUARE, CIRCLE = [(-1, 1)] * 2, [(-np.pi, np.pi)]
BASES = {
    "polynomial": PolynomialBasis([stats.lognorm(0.3), stats.triang(0.3, -1, 2)]),
    "mixed": PolynomialBasis([stats.norm(), stats.binom(3, 0.3), 7.0]),
    "hermite": HermiteBasis(2),
    "legendre": LegendreBasis(2),
    "haar": HaarBasis(SQUARE),
    "wavelet": WaveletBasis(SQUARE, order=2),
    "fourier": FourierBasis(CIRCLE * 2),
    "tensor": TensorBasis([FourierBasis(CIRCLE), LegendreBasis()]),
    "cloud": EmpiricalBasis(CLOUD),
    "splines": EmpiricalBasis(CLOUD, SplineTransformer()),
}
STRATEGIES = ["greedy", "resample", "queue", "guaranteed"]
MODES = list(product(["adaptive", "ordered"], [True, False]))
# Each basis meets each strategy and each mode, and each strategy meets each mode.
COVER = [
    (name, strategy, *MODES[(i + j) % 4])
    for i, name in enumerate(BASES)
    for j, strategy in enumerate(STRATEGIES)
]


def run(basis, function, strategy="greedy", **params):
    oracle = Recorder(function)
    sampler = ActiveSampler(oracle, strategy=strategy)
    return SequentialWLSRegressor(basis, sampler=sampler, random_state=0, **params).fit(), oracle


def relative_error(model, function, X):
    return np.sqrt(np.mean((model.predict(X) - function(X)) ** 2)) / np.std(function(X))


@pytest.mark.parametrize(("name", "strategy", "growth", "tail"), COVER)
def test_every_basis_with_every_strategy(name, strategy, growth, tail):
    def function(X):
        return np.sin(X[:, 0]) - 0.8 + 0.2 * np.sin(X[:, 1])

    stop = {"max_evals": 24} if strategy == "greedy" else {"max_terms": 6, "step": 3}
    model, oracle = run(BASES[name], function, strategy, growth=growth, tail=tail, **stop)
    assert_consistent(model)
    assert model.is_stable_ and model.n_certified_ >= 4
    assert model.n_evals_ == len(oracle.points) == oracle.n_distinct
    assert relative_error(model, function, model.sample_inputs(500, 0)) < 0.7


@pytest.mark.slow
def test_flood_model_through_its_own_laws():
    flood = pytest.importorskip("uqtestfuns").Flood()

    class Gumbel(stats.rv_continuous):
        def _pdf(self, x):
            law = stats.gumbel_r(1013, 558)
            return law.pdf(x) / (law.cdf(3000) - law.cdf(500))

        def _cdf(self, x):
            law = stats.gumbel_r(1013, 558)
            return (law.cdf(x) - law.cdf(500)) / (law.cdf(3000) - law.cdf(500))

    laws = [
        Gumbel(a=500, b=3000)(),
        stats.truncnorm(-15 / 8, np.inf, 30, 8),
        *(stats.triang(0.5, low, width) for low, width in [(49, 2), (54, 2)]),
        (7, 9),
        *(stats.triang(0.5, low, width) for low, width in [(55, 1), (4990, 20), (295, 10)]),
    ]
    levels = np.random.default_rng(0).random((2000, 8))
    marginals = flood.prob_input.marginals
    X = np.column_stack([law.icdf(u) for law, u in zip(marginals, levels.T, strict=True)])
    model = run(PolynomialBasis(laws), flood, max_evals=60)[0]
    drawn = model.sample_inputs(2000, 1)
    assert all(stats.kstest(drawn[:, j], law.cdf).pvalue > 1e-3 for j, law in enumerate(marginals))
    assert model.is_stable_ and relative_error(model, flood, X) < 0.01


def annulus(n, rng):
    radius, angle = np.sqrt(rng.uniform(0.25, 1, n)), rng.uniform(0, 2 * np.pi, n)
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def correlated(n, rng):
    return rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], n)


def smooth(X):
    return np.sin(X[:, 0] + 0.5 * X[:, 1])


@pytest.mark.parametrize("draw", [annulus, correlated])
def test_a_cloud_meets_the_rule_and_converges_on_fresh_points(draw):
    rng = np.random.default_rng(0)
    cloud, fresh, errors = draw(1000, rng), draw(1000, rng), []
    for budget in (20, 60):
        model, oracle = run(EmpiricalBasis(cloud, degree=14), smooth, max_evals=budget)
        assert_consistent(model)
        assert model.is_stable_ and oracle.n_distinct == budget
        assert set(map(tuple, oracle.points)) <= set(map(tuple, cloud))
        errors.append(relative_error(model, smooth, fresh))
    assert errors[1] < min(errors[0] / 5, 0.05)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("growth", ["adaptive", "ordered"])
def test_a_small_pool_is_used_up_cleanly(strategy, growth):
    pool = CLOUD[:9]
    model, oracle = run(EmpiricalBasis(pool), smooth, strategy, growth=growth, max_evals=50)
    assert_consistent(model)
    assert len(oracle.points) == oracle.n_distinct == 9
    assert model.is_stable_ and model.stop_reason_ in ("space_complete", "no_points_left")
    assert relative_error(model, smooth, pool) < 1e-8


def test_a_named_pool_with_repeated_rows_through_ask_and_tell():
    pool = pd.DataFrame(CLOUD[[0, 0, 0, 1, 2, 3, 4, 4, 5]], columns=["a", "b"])
    model = SequentialWLSRegressor(EmpiricalBasis(pool), tail=False, random_state=0)
    while len(X := model.ask(4)):
        model.tell(X, smooth(X.to_numpy()))
    assert model.n_evals_ == 6 and model.stop_reason_ is not None
    assert model.mean_ == pytest.approx(smooth(pool.to_numpy()).mean())


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_all_inputs_discrete(strategy):
    laws = [stats.binom(2, 0.3), stats.randint(1, 4)]
    model, oracle = run(PolynomialBasis(laws), smooth, strategy)
    assert_consistent(model)
    grid = np.array(list(product(range(3), range(1, 4))), float)
    assert sorted(map(tuple, oracle.points)) == list(map(tuple, grid))
    masses = laws[0].pmf(grid[:, 0]) * laws[1].pmf(grid[:, 1])
    assert model.mean_ == pytest.approx(masses @ smooth(grid))
    assert (model.stop_reason_, model.n_certified_) == ("space_complete", 9)
