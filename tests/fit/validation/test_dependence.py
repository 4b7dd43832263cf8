import numpy as np
import pytest

from skwls._fit import dependent_pairs

COLUMNS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "rare": lambda rng, shape: 1.0 * (rng.random(shape) < 0.05),
    "levels": lambda rng, shape: 1.0 * rng.integers(3, size=shape),
}


@pytest.mark.parametrize("spread", [0, 2])
@pytest.mark.parametrize("kind", COLUMNS)
def test_independent_columns_pass(kind, spread):
    rng = np.random.default_rng(0)
    for shape in [(1, 2), (50, 200), *[(8, 2), (30, 3), (100, 8)] * 20]:
        weights = rng.lognormal(0, spread, shape[0])
        assert dependent_pairs(COLUMNS[kind](rng, shape), weights) == []


@pytest.mark.parametrize(
    "relation",
    [
        lambda t: (t, np.exp(5 * t)),
        lambda t: (t, t**2),
        lambda t: (np.cos(np.pi * t), np.sin(np.pi * t)),
        lambda t: (t, t > 0),
    ],
    ids=["monotone", "parabola", "ring", "binary"],
)
def test_the_dependent_pair_is_found(relation):
    t, noise = np.random.default_rng(0).uniform(-1, 1, (2, 150))
    X = np.column_stack([noise, *relation(t), np.ones(150)])
    assert [pair[:2] for pair in dependent_pairs(X, np.ones(150))] == [(1, 2)]


def test_slight_dependence_and_grids_pass_however_many_rows():
    slight = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.1], [0.1, 1]], 20_000)
    grid = np.indices((100, 100, 2)).reshape(3, -1).T.astype(float)
    for X in (slight, grid):
        assert dependent_pairs(X, np.ones(20_000)) == []
