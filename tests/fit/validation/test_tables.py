"""Given data are judged by rows that the fit has not seen, and their blind spots are named."""

import itertools

import numpy as np
import pytest
from scipy import stats

import skwls
from skwls import EmpiricalBasis, FourierBasis, SequentialWLSRegressor
from tests.fit.tools import error, fit, rows


def wavy(X):
    return np.exp(-3 * X[:, 0] * X[:, 3]) * np.cos(4 * X[:, 1] * X[:, 3]) + X[:, 2] ** 2


def sweeps(n_designs, *axes):
    grid = np.array(list(itertools.product(*axes)))
    designs = rows(n_designs, 4 - len(axes))
    return np.hstack([np.repeat(designs, len(grid), axis=0), np.tile(grid, (n_designs, 1))])


TABLES = {
    "random": rows(80, 4),
    "sweeps": sweeps(8, np.linspace(0, 1, 15)),
    "double_sweeps": sweeps(6, np.linspace(0, 1, 4), np.linspace(0, 1, 6)),
    "twins": np.repeat(rows(20, 4), 4, axis=0) * 0.999 + 1e-4 * rows(80, 4, seed=1),
}


@pytest.mark.filterwarnings("ignore:The runs|In the runs")
@pytest.mark.parametrize("inputs", [None, [(0, 1)] * 4], ids=["inferred", "declared"])
@pytest.mark.parametrize("name", TABLES)
def test_the_estimate_is_that_of_new_designs(name, inputs):
    X = TABLES[name]
    model = fit(inputs, X, wavy(X))
    new = X.min(axis=0) + np.ptp(X, axis=0) * rows(3000, 4, seed=3)
    assert 1 / 3 < model.error_estimate_ / error(model, wavy, new) < 4
    predicted, std = model.predict(new, return_std=True)
    assert np.mean(np.abs(predicted - wavy(new)) < 1.96 * std) > 0.75


@pytest.mark.parametrize("n_designs", [3, 4])
def test_a_handful_of_sweeps_do_not_pass_for_exact(n_designs):
    X = sweeps(n_designs, np.linspace(0, 1, 15))
    assert fit(None, X, wavy(X)).error_estimate_ > 0.1


def test_a_category_beside_a_number_is_no_sweep():
    X = np.c_[np.arange(120) % 6, rows(120, 1)]
    assert fit(None, X, np.sin(5 * X[:, 0]) + X[:, 1]).error_estimate_ < 1e-3


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-200, 1), (1e200, 1), (1, 1e-200), (1, 1e160)])
def test_the_estimate_does_not_depend_on_units(x_unit, y_unit):
    X = rows(40, 4)
    expected = fit(None, X, wavy(X)).error_estimate_
    scaled = fit(None, x_unit * X, y_unit * wavy(X))
    assert scaled.error_estimate_ == pytest.approx(expected, rel=0.05)


def one_at_a_time():
    X = np.full((13, 3), 0.5)
    for j in range(3):
        X[1 + 4 * j : 5 + 4 * j, j] = [0, 0.25, 0.75, 1]
    return X


ANGLES = 7 * rows(60, 1)
BLIND = {
    "two_levels": (np.array(list(itertools.product([0.0, 1], repeat=3))), "too few .* 'x0', 'x1'"),
    "one_level": (rows(40, 3) * [1, 0, 1] + [0, 0.5, 0], "too few .* of 'x1', so"),
    "part": (rows(60, 3) * [1, 1, 0.4], "part of the declared range of 'x2', and"),
    "singly": (one_at_a_time(), "'x0', 'x1', 'x2' one at a time"),
    "mixture": (np.random.default_rng(0).dirichlet([0.6] * 3, 60).round(3), "'x2' are tied"),
    "circle": (
        np.hstack([(1 + np.cos(ANGLES)) / 2, (1 + np.sin(ANGLES)) / 2, rows(60, 1, 1)]),
        "'x0', 'x1' are tied",
    ),
}


@pytest.mark.parametrize("name", BLIND)
def test_a_blind_spot_is_named_once(name):
    X, message = BLIND[name]
    with pytest.warns(UserWarning, match=message) as caught:
        model = fit([(0, 1)] * 3, X, X @ [1, 2, 3])
    assert len(caught) == 1
    assert "Beware" in model.partial_fit(X[:1], X[:1] @ [1, 2, 3]).summary()


def test_told_points_have_blind_spots_too():
    X = BLIND["two_levels"][0]
    with pytest.warns(UserWarning, match="too few different values"):
        SequentialWLSRegressor(skwls.PolynomialBasis([(0, 1)] * 3)).tell(X, X @ [1, 2, 3])


@pytest.mark.parametrize("n", [3, 12, 100])
def test_ordinary_rows_have_none(n):
    laws = [
        stats.norm(),
        stats.lognorm(1),
        stats.uniform(),
        stats.binom(3, 0.4),
        stats.bernoulli(0.1),
    ]
    for seed in range(4):
        X = np.column_stack([law.ppf(u) for law, u in zip(laws, rows(n, 5, seed).T, strict=True)])
        model = SequentialWLSRegressor(skwls.PolynomialBasis(laws), growth="ordered", tail=False)
        assert "The runs" not in model.fit(X, X.sum(axis=1)).summary()


@pytest.mark.filterwarnings("ignore:Some points lie far")
@pytest.mark.parametrize("function", [np.square, np.exp, lambda x: np.sin(4 * x)])
def test_error_bars_grow_beyond_the_data(function, tmp_path):
    X = rows(60, 2)
    skwls.save(fit(None, X, function(X[:, 0]) + X[:, 1]), tmp_path / "model")
    x = np.array([0.5, 1.1, 1.4, 2, 3.5])
    value, std = skwls.load(tmp_path / "model").predict(np.c_[x, 0 * x + 0.5], return_std=True)
    assert std[0] < 1e-6 and (np.diff(std) > 0).all()
    assert (np.abs(value - function(x) - 0.5) < 3 * std + 1e-9).all()


def test_an_exact_fit_is_followed_beyond_the_data(tmp_path):
    def function(X):
        return X[:, 0] ** 5 + X[:, 0] * X[:, 1] ** 3

    X, beyond = np.random.default_rng(0).normal(size=(80, 2)), np.array([[3.2, 0], [1, -3.2]])
    assert np.abs(X).max() < 2.6
    skwls.save(fit(None, X, function(X)), tmp_path / "model")
    model = skwls.load(tmp_path / "model")
    assert model.predict(beyond) == pytest.approx(function(beyond), rel=1e-6)
    assert model.basis_.transform(beyond) @ model.coef_ == pytest.approx(function(beyond), rel=1e-6)


def test_error_bars_grow_between_levels():
    def drag(angle):
        return 0.002 * np.exp(angle / 5) + 0.004 * np.maximum(angle - 7, 0)

    angles = np.arange(0.0, 13)
    value, std = fit(None, angles[::2, None], drag(angles[::2])).predict(angles[:, None], True)
    assert np.abs(value - drag(angles)).max() < 3 * std.max() < np.ptp(value)
    assert std[7] > 1.2 * std[[6, 8]].max()


@pytest.mark.parametrize(
    ("basis", "far"),
    [
        (None, 2.0),
        (skwls.PolynomialBasis([(0, 1)] * 2), 1.2),
        (skwls.PolynomialBasis([stats.norm(0.5, 0.3)] * 2), 4.0),
        (skwls.TensorBasis([FourierBasis([(0, 1)]), skwls.WaveletBasis([(0, 1)])]), -0.2),
        (EmpiricalBasis(rows(200, 2)), 1.5),
    ],
)
def test_predict_warns_once_of_points_far_outside(basis, far):
    X = rows(40, 2)
    model = SequentialWLSRegressor(basis, growth="ordered", tail=False).fit(X, X[:, 1])
    model.predict(rows(2000, 2, seed=1))
    with pytest.warns(UserWarning, match="far outside the range of 'x1' that") as caught:
        model.predict([[0.5, far]] * 3, return_std=True)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "law", [stats.uniform(), stats.norm(), stats.expon(), stats.poisson(3), stats.poisson(0.3)]
)
def test_held_out_rows_are_not_far_outside(law):
    X = law.ppf(rows(600, 4))
    model = SequentialWLSRegressor(growth="ordered", tail=False).fit(X[:100], X[:100, 0])
    assert model.score(X[100:], X[100:, 0]) > 0.99
