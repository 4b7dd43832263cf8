"""Derivatives as rows of a fit, against finite differences and fits that are made again."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skwls import PolynomialBasis, SequentialWLSRegressor
from skwls._fit import Derivatives
from skwls._fit.ensemble.learners.likelihood import _Loss
from skwls._fit.shrinkage.evidence import Data, observe
from skwls._fit.shrinkage.priors import first_prior
from skwls._linalg.picking import pick_groups_by_variance
from skwls._linalg.posterior import FewRows, ManyRows
from skwls._models import Conditioned, Kernel, Kriging

RNG = np.random.default_rng(0)
Z, WEIGHT = RNG.uniform(-1.5, 1.5, (9, 3)), RNG.uniform(0.5, 2, 9)
Y, SLOPES = RNG.standard_normal((9, 2)), RNG.standard_normal((9, 3, 2))
SLOPES[RNG.random((9, 3)) < 0.3] = SLOPES[4] = np.nan
GIVEN = Derivatives(SLOPES, RNG.uniform(0.5, 2, (9, 3)))
PLAIN = {"noise": np.r_[-3.0], "derivative_noise": np.r_[-2.0], "rates": np.r_[-0.3, 0.1, -0.8]}
KERNELS = [
    Kernel("Gaussian", PLAIN | {"bends": np.r_[0.2, -0.3, 0.1]}),
    Kernel("Matérn 5/2", PLAIN | {"directions": RNG.standard_normal((3, 2)) / 2}),
    Kernel("Matérn 3/2", PLAIN | {"front": np.r_[1.0, -0.5, 0.3, 0.2, 0.7]}),
]


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_process_is_that_of_differences_of_its_kernel(kernel):
    (along, slopes), h, new = GIVEN.rows(), 1e-4, RNG.uniform(-1, 1, (5, 3))
    points, m = np.vstack([Z, along.moved(Z, h), along.moved(Z, -h)]), len(slopes)
    rows = np.block([[np.eye(9), np.zeros((9, 2 * m))], [np.zeros((m, 9)), np.eye(m), -np.eye(m)]])
    rows[9:] /= 2 * h
    noise = np.r_[np.exp(-3) / WEIGHT, np.exp(-2) / WEIGHT[along.run]]
    # A large constant in the kernel stands for the unknown mean.
    is_value, large = np.arange(9 + m) < 9, 1e5
    matrix = rows @ kernel(points, points) @ rows.T + large * np.outer(is_value, is_value)
    cross = kernel(new, points) @ rows.T + large * is_value
    gain = np.linalg.solve(matrix + np.diag(noise), cross.T).T
    model = Kriging.fit(kernel, Z, Y, WEIGHT, (along, slopes))[0]
    assert_allclose(model.predict(new), gain @ np.vstack([Y, slopes]), atol=3e-3)
    variance = 1 + large - np.sum(gain * cross, axis=1)
    assert_allclose((model.uncertainty(new)[0] / model.deviation)[:, 0] ** 2, variance, atol=1e-3)
    differences = [model.predict(new + e) - model.predict(new - e) for e in 1e-6 * np.eye(3)]
    assert_allclose(model.gradient(new), np.stack(differences, axis=-1) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_likelihood_has_the_gradient_of_its_differences(kernel):
    along, slopes = GIVEN.rows()
    loss = _Loss(kernel, Z, np.vstack([Y, slopes]), WEIGHT, along)
    flat = np.concatenate([values.ravel() for values in kernel.values.values()])
    differences = [loss(flat + e)[0] - loss(flat - e)[0] for e in 1e-5 * np.eye(len(flat))]
    assert_allclose(loss(flat)[1], np.divide(differences, 2e-5), atol=1e-5)


def test_a_process_leaves_a_run_out_with_its_derivatives():
    kernel, residuals = KERNELS[1], Kriging.fit(KERNELS[1], Z, Y, WEIGHT, GIVEN.rows())[1]
    along, slopes = GIVEN.rows()
    known, rows = Conditioned(kernel, Z, WEIGHT, along), np.vstack([Y, slopes])
    variance = known.held_out(rows, known.solve(rows)[1])[1]
    for i, rest in enumerate(~np.eye(9, dtype=bool)):
        model = Kriging.fit(kernel, Z[rest], Y[rest], WEIGHT[rest], GIVEN.only(rest).rows())[0]
        assert_allclose(residuals[i], Y[i] - model.predict(Z[[i]])[0], atol=1e-9)
        signal = (model.uncertainty(Z[[i]])[0] / model.deviation)[0, 0] ** 2
        assert variance[i] == pytest.approx(signal + np.exp(-3) / WEIGHT[i])


@pytest.mark.parametrize(("size", "form"), [(40, FewRows), (7, ManyRows)])
def test_an_expansion_is_bayesian_regression_and_leaves_out_whole_runs(size, form):
    basis = PolynomialBasis([(-1.5, 1.5)] * 3).prepare()
    prior = first_prior(basis, size)._replace(noise=np.r_[0.1, 0], derivative_noise=np.r_[0.3, 0])
    posterior = observe(basis, Data(Z, Y, WEIGHT, np.zeros(9), GIVEN), prior)
    along, slopes = GIVEN.rows()
    ahead, behind = (basis.evaluate(along.moved(Z, h), prior.terms) for h in (1e-6, -1e-6))
    design = np.vstack([basis.evaluate(Z, prior.terms), (ahead - behind) / 2e-6])
    runs, y = np.r_[:9, along.run], np.vstack([Y, slopes])
    precision = np.r_[WEIGHT / 0.1, WEIGHT[along.run] / 0.3]

    def solved(rows):
        weighted = design[rows].T * precision[rows]
        covariance = np.linalg.inv(weighted @ design[rows] + np.diag(1 / prior.variance))
        return covariance @ weighted @ y[rows], covariance

    assert isinstance(posterior, form)
    assert_allclose(posterior.coef, solved(runs >= 0)[0], atol=1e-6)
    (residuals, variance), roots = posterior.loo(), posterior.data.roots
    for i in range(9):
        coef, covariance = solved(runs != i)
        assert_allclose(residuals[i] / roots[i], Y[i] - design[i] @ coef, atol=1e-5)
        expected = design[i] @ covariance @ design[i] + 1 / precision[i]
        assert variance[i] / roots[i] ** 2 == pytest.approx(expected, rel=1e-5)


def test_groups_are_picked_as_a_search_over_all_of_them_would():
    factor = np.random.default_rng(1).standard_normal((30, 20))
    whole = factor @ factor.T + np.eye(30)

    def variance_left(groups):
        rows = np.ravel([range(3 * i, 3 * i + 3) for i in groups])
        told = np.linalg.solve(whole[np.ix_(rows, rows)], whole[rows, 24:])
        return np.trace(whole[24:, 24:] - whole[24:, rows] @ told)

    expected = []
    for _ in range(3):
        others = set(range(8)) - set(expected)
        expected.append(min(others, key=lambda i: variance_left([*expected, i])))
    picks = pick_groups_by_variance(whole[:24, :24], whole[:24, 24:], np.ones(8), 3)
    assert picks.tolist() == expected


def test_past_a_limit_whole_runs_keep_their_derivatives():
    full = Derivatives(np.ones((10, 4, 1)), np.ones((10, 4)))
    assert sorted(full.at_most(15).known.sum(axis=1)) == [0] * 7 + [4] * 3
    assert full.at_most(40) is full and not full.at_most(-5).known.any()


BASIS = PolynomialBasis(
    {"a": (0, 1), "b": stats.lognorm(0.5, scale=200), "c": stats.norm(0, 0.01), "e": (-3, 3)}
)


def solver(X):
    a, b, c, e = X.T
    return np.exp(a * np.log(b / 100) / 2 + 20 * c) * (5 + np.sin(e / 2)) + a


def runs(n, seed):
    X = BASIS.prepare()._draw(n, seed)
    gradient = np.column_stack([solver(X + 1e-30j * e).imag / 1e-30 for e in np.eye(4)])
    return X, solver(X), gradient


NEW, TRUTH, _ = runs(500, 99)


def error(model):
    return np.sqrt(np.mean((model.predict(NEW) - TRUTH) ** 2)) / TRUTH.std()


@pytest.mark.parametrize("options", [{}, {"link": "log"}, {"ensemble": True}])
def test_derivatives_lower_the_error_and_the_intervals_hold(options):
    (X, y, gradient), model = runs(16, 0), SequentialWLSRegressor(BASIS, **options)
    without = error(model.fit(X, y))
    assert error(model.fit(X, y, gradient=gradient)) < without / 3
    low, high = model.predict_interval(NEW)
    assert np.mean((low <= TRUTH) & (high >= TRUTH)) > 0.75
    assert_allclose(
        model.predict_gradient(X) / gradient.std(axis=0), gradient / gradient.std(axis=0), atol=0.1
    )


def test_noisy_derivatives_get_a_noise_level_of_their_own():
    X, y, gradient = runs(40, 1)
    gradient += np.random.default_rng(0).standard_normal(X.shape) * y.std() / X.std(axis=0)
    model = SequentialWLSRegressor(BASIS)
    assert error(model.fit(X, y, gradient=gradient)) < 3 * error(model.fit(X, y))
    assert_allclose(model.predict(X), y, atol=0.03 * y.std())


def test_an_output_keeps_the_derivatives_that_another_lacks():
    (X, y, gradient), model = runs(16, 2), SequentialWLSRegressor(BASIS, max_evals=99)
    both = np.stack([gradient, np.nan * gradient], axis=1)
    errors = np.std(model.tell(X, np.c_[y, y], gradient=both).predict(NEW) - np.c_[TRUTH], axis=0)
    assert errors[0] < errors[1] / 3


@pytest.mark.slow
def test_many_outputs_share_their_derivatives_through_components():
    (X, y, gradient), powers = runs(16, 3), np.linspace(0.5, 1.5, 30)
    slopes = (powers * y[:, None] ** (powers - 1))[..., None] * gradient[:, None]
    truth, model = TRUTH[:, None] ** powers, SequentialWLSRegressor(BASIS)
    without = np.std(model.fit(X, y[:, None] ** powers).predict(NEW) - truth)
    assert (
        np.std(model.fit(X, y[:, None] ** powers, gradient=slopes).predict(NEW) - truth)
        < without / 2
    )


MISTAKES = {
    "'e' .* wrong sign": lambda g: g * [1, 1, 1, -1],
    "'b' .* about 1,000 times too large": lambda g: g * [1, 1000, 1, 1],
    "'c' .* about 100 times too small": lambda g: g * [1, 1, 0.01, 1],
    "'a', 'e' .* swapped": lambda g: g[:, [3, 1, 2, 0]],
    "'a', 'b', 'c', 'e' .* wrong sign": lambda g: -g,
}


@pytest.mark.slow
@pytest.mark.parametrize("words", MISTAKES)
def test_a_wrong_derivative_is_named_and_does_not_ruin_the_fit(words):
    (X, y, gradient), model = runs(24, 4), SequentialWLSRegressor(BASIS)
    without = error(model.fit(X, y))
    with pytest.warns(UserWarning, match=f"derivatives of y by {words}"):
        model.fit(X, y, gradient=MISTAKES[words](gradient))
    assert error(model) < 1.5 * without and "disagree with its values" in " ".join(
        model.summary().split()
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_right_derivatives_of_a_rough_output_are_not_disputed(seed):
    X = np.random.default_rng(seed).uniform(-1, 1, (20, 2))
    y, a = np.abs(X[:, 0]) + np.sin(9 * X[:, 1]) / 3, np.sign(X[:, 0])
    model = SequentialWLSRegressor(PolynomialBasis([(-1, 1)] * 2))
    assert not model.fit(X, y, gradient=np.c_[a, 3 * np.cos(9 * X[:, 1])])._study.fit.disputed


def test_a_fixed_space_is_determined_by_fewer_runs_than_it_has_terms():
    X = np.random.default_rng(0).uniform(-1, 1, (7, 3))
    gradient = np.c_[X[:, 1], X[:, 0], 2 * X[:, 2]]
    model = SequentialWLSRegressor(PolynomialBasis([(-1, 1)] * 3, degree=2))
    model.fit(X, X[:, 0] * X[:, 1] + X[:, 2] ** 2, gradient=gradient)
    assert model.mean_ == pytest.approx(1 / 3, abs=1e-4) and model.n_certified_ < 7


def test_plain_least_squares_says_that_it_leaves_them_out():
    X, y, gradient = runs(12, 0)
    with pytest.warns(UserWarning, match="kept but not used, since tail=False"):
        SequentialWLSRegressor(BASIS, tail=False).fit(X, y, gradient=gradient)


@pytest.mark.parametrize(
    ("n", "mistake"),
    [
        (30, lambda g: 0 * g),
        (20, lambda g: g * [1, 0]),
        (30, lambda g: 1.6 * g),
        (10, np.flipud),
        (5, lambda g: 1000 * g),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_derivatives_without_a_repair_are_left_out_if_they_do_harm(n, mistake, seed):
    X, new = np.split(np.random.default_rng(seed).uniform([1, 2], [2, 3], (n + 200, 2)), [n])
    y, model = X[:, 0] / X[:, 1] ** 3, SequentialWLSRegressor(PolynomialBasis([(1, 2), (2, 3)]))
    with warnings.catch_warnings(action="ignore"):
        without = model.fit(X, y).predict(new)
    with warnings.catch_warnings(record=True, action="always") as said:
        model.fit(X, y, gradient=mistake(y[:, None] * [1, -3] / X))
    # Rows in the wrong order may also pass for very noisy derivatives, which do no harm.
    assert mistake is np.flipud or any("disagree with" in str(each.message) for each in said)
    truth = new[:, 0] / new[:, 1] ** 3
    assert np.std(model.predict(new) - truth) < 2 * np.std(without - truth) + 0.01 * truth.std()


def test_a_misspelt_derivative_is_named():
    X, y, gradient = runs(12, 4)
    with pytest.warns(UserWarning, match="'dy/dbb'. are left out"):
        SequentialWLSRegressor(BASIS).fit(X, y, gradient={"dy/da": gradient[:, 0], "dy/dbb": y})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_right_derivatives_by_a_slight_input_with_a_steep_end_are_not_disputed(seed):
    def flow(X):
        return (1 + X[:, 0]) ** 2 * (2 + X[:, 1]) / (1 + 0.05 / np.log(2e3 + 1e6 * X[:, 2]))

    X = np.random.default_rng(seed).random((40, 3))
    gradient = np.transpose([flow(X + 1e-30j * step).imag / 1e-30 for step in np.eye(3)])
    SequentialWLSRegressor(PolynomialBasis([(0, 1)] * 3)).fit(X, flow(X), gradient=gradient)
