import numpy as np
import pytest

from skwls._linalg.ties import linear_ties

INDEPENDENT = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "uniform": lambda rng, shape: rng.random(shape),
    "heavy": lambda rng, shape: rng.lognormal(0, 3, shape),
    "rare": lambda rng, shape: 1.0 * (rng.random(shape) < 0.05),
    "levels": lambda rng, shape: 1.0 * rng.integers(3, size=shape),
}


@pytest.mark.parametrize("kind", INDEPENDENT)
def test_independent_columns_are_seldom_tied(kind):
    rng = np.random.default_rng(0)
    shapes = [(0, 2), (1, 2), (50, 200), *[(4, 3), (8, 2), (9, 8), (10, 20), (30, 3), (99, 8)] * 50]
    assert sum(bool(linear_ties(INDEPENDENT[kind](rng, shape))) for shape in shapes) <= 2


@pytest.mark.parametrize(("n", "d"), [(12, 3), (40, 7), (80, 30), (6000, 5), (15, 25)])
@pytest.mark.parametrize("digits", [3, 15])
def test_fractions_are_found_among_other_columns(n, d, digits):
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(n, 2)), np.full(n, -1), rng.dirichlet([2] * d, n).round(digits)]
    assert linear_ties(X) == [list(range(3, 3 + d))]


def test_any_linear_ties_are_found_in_any_units():
    X = np.random.default_rng(0).normal(size=(60, 12))
    X[:, 0], X[:, 7] = X[:, 1:5] @ [1, -2, 0.1, 3], X[:, 8] - X[:, 9]
    found = linear_ties((X + 1e6) * np.logspace(-200, 200, 12))
    assert sorted(found) == [[0, 1, 2, 3, 4], [7, 8, 9]]


def test_a_grid_and_its_replicates_have_no_tie():
    grid = np.indices((3, 2, 4)).reshape(3, -1).T.astype(float)
    assert linear_ties(np.tile(grid, (5, 1))) == []
