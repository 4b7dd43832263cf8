"""The defaults: greedy points, adaptive terms, the tail, and their error estimates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import cross_val_score

from skwls import (
    ActiveSampler,
    HaarBasis,
    HermiteBasis,
    LegendreBasis,
    PolynomialBasis,
    SequentialWLSRegressor,
    WaveletBasis,
)


def study(basis, oracle, seed=0, **settings):
    sampler = ActiveSampler(oracle)
    return SequentialWLSRegressor(basis, sampler=sampler, random_state=seed, **settings).fit()


def true_error(model, function, n=5000):
    X = model.sample_inputs(n, random_state=1)
    y = function(X)
    valid = np.isfinite(y).reshape(n, -1).all(axis=1)
    return np.sqrt(
        np.mean((model.predict(X[valid]) - y[valid]) ** 2, axis=0) / y[valid].var(axis=0)
    )


def ripple(X):
    return np.sin(X @ (1 / np.arange(1, X.shape[1] + 1) ** 1.5))


def test_greedy_steps_meet_the_rule_with_few_runs_and_keep_them_all():
    model = study(LegendreBasis(2, degree=7), ripple, growth="ordered", tail=False)
    assert (model.history_.gramian_deviation <= 0.5).all()
    assert model.n_certified_ == 36
    assert len(model.sampler_.X_) == model.n_evals_ < 2 * 36
    assert (model.sampler_.weights_ > 0).all()


def test_pure_least_squares_is_near_the_best_approximation():
    # exp has the coefficients √(e / k!).
    exact = np.sqrt(np.e / np.cumprod(np.r_[1.0, 1:40]))
    best = np.linalg.norm(exact[9:])
    ratios = []
    for seed in range(11):
        model = study(
            HermiteBasis(degree=8), lambda X: np.exp(X[:, 0]), seed, growth="ordered", tail=False
        )
        ratios.append(np.hypot(best, np.linalg.norm(model.coef_ - exact[:9])) / best)
    # The rule bounds the excess error by the size of the omitted terms at the runs, which is
    # random. The ratio's median is 1.2; one seed in ten exceeds 1.6, and one in fifty exceeds 2.
    assert np.median(ratios) < 1.6


@pytest.mark.slow
def test_adaptive_terms_and_the_tail_each_gain_accuracy():
    variants = [{"growth": "ordered", "tail": False}, {"tail": False}, {}]
    models = [study(LegendreBasis(6), ripple, max_evals=120, **kwargs) for kwargs in variants]
    ordered, adaptive, default = (true_error(model, ripple) for model in models)
    assert default < adaptive / 1.3 < ordered / 2.6
    assert all((model.history_.gramian_deviation <= 0.5).all() for model in models)


@pytest.mark.slow
def test_the_error_estimate_and_the_intervals_are_honest():
    coverages = []
    for seed, d in enumerate([4, 6, 8] * 3):
        model = study(LegendreBasis(d), ripple, seed, max_evals=80)
        assert 1 / 3 < model.error_estimate_ / true_error(model, ripple) < 3
        X = model.sample_inputs(3000, random_state=2)
        predicted, std = model.predict(X, return_std=True)
        coverages.append(np.mean(np.abs(predicted - ripple(X)) < 1.96 * std))
    # A study's intervals share one estimated scale, so they are all too narrow or too wide at once.
    # About one study in six covers less than 85%, and one in fifty less than 70%.
    assert np.sum(np.less(coverages, 0.7)) <= 1
    assert 0.85 < np.median(coverages) < 0.995


def test_tol_stops_near_that_error():
    model = study(LegendreBasis(3), ripple, tol=1e-4)
    assert model.stop_reason_ == "tol"
    assert 1e-6 < true_error(model, ripple) < 3e-4


def test_a_study_stops_at_rounding_level():
    model = study(LegendreBasis(), lambda X: np.sin(5 * X[:, 0]), max_evals=1000)
    assert model.stop_reason_ == "rounding"
    assert model.n_evals_ < 80
    assert true_error(model, lambda X: np.sin(5 * X[:, 0])) < 1e-11


def test_noise_is_learned_and_averaged_out():
    rng = np.random.default_rng(0)
    model = study(
        LegendreBasis(2), lambda X: ripple(X) + 0.05 * rng.normal(size=len(X)), max_evals=200
    )
    std = ripple(model.sample_inputs(5000, 0)).std()
    assert true_error(model, ripple) * std < 0.02
    assert model.error_estimate_ * std == pytest.approx(0.05, rel=0.3)


@pytest.mark.slow
def test_noise_in_many_inputs_is_not_taken_for_a_flat_tail():
    rng = np.random.default_rng(0)

    def plane(X):
        return X @ 0.6 ** np.arange(8) + 0.2 * X[:, 0] * X[:, 1]

    errors = []
    for seed in range(5):
        model = study(
            LegendreBasis(8),
            lambda X: plane(X) + 0.1 * rng.normal(size=len(X)),
            seed,
            max_evals=150,
        )
        errors.append(true_error(model, plane) * np.sqrt(model.var_))
    # Fitting p terms to n runs with noise σ leaves an error near σ √(p / n). That is 0.026 for the
    # ten true terms, and 0.04 for 24. A single study now and then takes in more by chance.
    assert np.median(errors) < 0.04


def test_pure_noise_gives_a_flat_model():
    rng = np.random.default_rng(0)
    model = study(HermiteBasis(2), lambda X: rng.normal(size=len(X)), max_evals=120)
    assert model.mean_**2 + model.var_ < 0.1
    assert model.error_estimate_ > 0.7


@pytest.mark.parametrize(("basis", "bound"), [(LegendreBasis(), 0.25), (HermiteBasis(), 0.6)])
def test_a_step_does_not_break_polynomials(basis, bound):
    def step(X):
        return 1.0 * (X[:, 0] > 0.3)

    model = study(basis, step, max_evals=120)
    assert model.is_stable_
    assert true_error(model, step) < bound


@pytest.mark.slow
def test_hermite_degree_500():
    model = study(
        HermiteBasis(degree=500), lambda X: np.sin(X[:, 0]), growth="ordered", step=250, tail=False
    )
    assert (model.n_certified_, model.is_stable_) == (501, True)
    assert model.var_ == pytest.approx((1 - np.exp(-2)) / 2, abs=1e-12)


def test_a_product_is_found_through_its_logarithm():
    def product(X):
        return np.prod(X ** np.array([1.5, -1.0, 0.7, 0.5, -0.3]), axis=1)

    def shifted(X):
        return product(X) - 2.5

    basis = PolynomialBasis([(1, 3)] * 5)
    helped, plain = (study(basis, f, max_evals=60) for f in (product, shifted))
    assert true_error(helped, product) < true_error(plain, shifted) / 3
    assert 1 / 3 < helped.error_estimate_ / true_error(helped, product) < 3
    powers = np.array([2.5, 1.7, 1.5, 0.7])
    assert helped.mean_ == pytest.approx(
        np.prod((3**powers - 1) / (2 * powers)) * np.log(3) / 2, rel=1e-3
    )


def test_each_output_counts_whatever_its_units_and_has_its_own_noise():
    rng = np.random.default_rng(0)

    def clean(X):
        return np.column_stack([1e-9 * np.sin(3 * X[:, 0]), 1e9 * X[:, 1] ** 3])

    def noisy(X):
        return clean(X) + rng.normal(size=(len(X), 2)) * [0, 2e7]

    small, large = true_error(study(LegendreBasis(2), noisy, max_evals=80), clean)
    assert small < 1e-6
    assert large < 0.03


@pytest.mark.parametrize("family", [WaveletBasis, HaarBasis])
def test_wavelets_close_in_on_a_jump(family):
    def step(X):
        return 1.0 * (X[:, 0] > 1 / 3)

    model = study(family([(-1, 1)]), step, max_evals=150)
    assert true_error(model, step, 50_000) < 0.02
    assert np.mean(np.abs(model.sampler_.X_ - 1 / 3) < 0.02) > 0.25


@pytest.mark.slow
def test_the_sampler_keeps_out_of_a_failing_region():
    def partial(X):
        return np.where(X[:, 0] > 0.6, np.nan, ripple(2 * X))

    with pytest.warns(UserWarning, match="runs failed"):
        model = study(LegendreBasis(3), partial, max_evals=120)
    assert (model.sampler_.runs_.status == "failed").mean() < 0.15
    whole = study(LegendreBasis(3), lambda X: ripple(2 * X), max_evals=120)
    assert true_error(model, partial) < 3 * true_error(whole, partial)


def test_given_data_with_awkward_columns():
    rng = np.random.default_rng(0)
    a, level, heavy = rng.normal(size=400), rng.integers(3, size=400), rng.lognormal(0, 1.5, 400)
    X = np.column_stack([a, 2 * a + 1, a + 0.1 * rng.normal(size=400), level, np.ones(400), heavy])
    clean = np.sin(a) * (1 + level) + np.log1p(heavy)
    model = SequentialWLSRegressor().fit(X[:300], (clean + 0.05 * rng.normal(size=400))[:300])
    misses = np.abs(model.predict(X[300:]) - clean[300:])
    assert model.is_stable_
    assert np.median(misses) < 0.04
    assert misses.max() < np.ptp(clean)


def test_an_unseen_level_of_an_integer_column_is_predicted_soberly():
    rng = np.random.default_rng(0)
    age = rng.choice([1, 3, 7, 14, 28, 56, 90, 91, 100, 365], 300)
    model = SequentialWLSRegressor().fit(age[:, None], np.log(age) + 0.01 * rng.normal(size=300))
    assert_allclose(model.predict([[40], [180], [270]]), np.log([40, 180, 270]), atol=1.0)


@pytest.mark.slow
def test_given_data_that_are_mostly_noise():
    X, y = load_diabetes(return_X_y=True)
    ours, ridge = (
        cross_val_score(m, X, y, cv=2).mean() for m in (SequentialWLSRegressor(), RidgeCV())
    )
    assert ours > ridge - 0.02
