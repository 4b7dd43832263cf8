import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skwls.bases import HaarBasis, WaveletBasis
from tests.bases.quadrature import gramian_error, uniform

UNIT = [(0, 1)]


def test_haar_values_and_numbering():
    basis = HaarBasis(UNIT, level=2).fit()
    r = np.sqrt(2)
    expected = [[1, 1, r, 0], [1, 1, -r, 0], [1, -1, 0, r], [1, -1, 0, -r], [1, -1, 0, -r]]
    assert_array_equal(basis.transform([[0], [0.25], [0.5], [0.75], [1]]), expected)
    assert basis.get_feature_names_out()[-1] == "psi[1,1](x0)"
    assert_array_equal(WaveletBasis(UNIT, order=1, level=2).transform([[0.25]]), expected[1:2])


@pytest.mark.parametrize("indices", [[1, 3, 6], [[0], [1], [3], [6]], [(0, 0), (1, 1), (2, 2)]])
def test_three_ways_to_write_a_tree(indices):
    assert HaarBasis(UNIT, indices=indices).fit().indices_.ravel().tolist() == [0, 1, 3, 6]


def test_pairs_are_numbers_when_there_are_two_inputs():
    assert HaarBasis(UNIT * 2, indices=[(2, 5)]).fit().indices_.tolist() == [[0, 0], [2, 5]]


@pytest.mark.parametrize("order", [1, 2, 3, 7, 12])
def test_level_spans_the_piecewise_polynomials(order):
    points, weights, _ = uniform(0, 1, panels=8, order=2 * order)
    design = WaveletBasis(UNIT, order=order, level=3).transform(points)
    assert design.shape[1] == order * 8
    assert gramian_error(design, weights) < 1e-12
    x = points[:, 0]
    y = np.where(x > 3 / 8, 1 + x ** (order - 1), 0)
    assert_allclose(design @ (design.T @ (weights * y)), y, atol=1e-11)
    # Wavelet k of the root has order + k vanishing moments.
    moments = (design[:, order : 2 * order].T * weights) @ np.polynomial.legendre.legvander(
        2 * x - 1, 2 * order - 1
    )
    assert_array_equal((np.abs(moments) > 1e-11).argmax(axis=1), order + np.arange(order))


@pytest.mark.parametrize("k", [0, 1, 2])
def test_a_deep_wavelet_is_a_scaled_copy_of_the_root(k):
    basis, level, shift = WaveletBasis(UNIT).prepare(), 34, 12_345_678_901
    deep, root = np.array([[3 * (2**level + shift) + k]]), np.array([[3 + k]])
    t = (np.arange(4096)[:, None] + 0.5) / 4096
    shape = basis.evaluate(t, root)
    assert basis.space_.contains(deep).all()
    assert_allclose(basis.evaluate((shift + t) / 2**level, deep), 2 ** (level / 2) * shape)
    draws = basis.sample_terms(np.repeat(deep, 5000, axis=0), np.random.default_rng(k))
    cdf = np.cumsum(shape**2) / len(t)
    test = stats.kstest(draws[:, 0] * 2**level - shift, lambda s: np.interp(s, t[:, 0], cdf))
    assert test.pvalue > 0.001


def test_the_tree_ends_where_floats_run_out():
    basis = HaarBasis([(1e9, 1e9 + 1)]).prepare()
    assert 2**10 < basis.space_.size < 2**23
    last = np.full((200, 1), int(basis.space_.size) - 1)
    assert basis.evaluate(basis.sample_terms(last, np.random.default_rng(0)), last[:1]).all()


def test_neighbours_in_the_tree():
    space = HaarBasis(UNIT).prepare().space_
    assert space.neighbours(np.array([[5]]), 20).ravel().tolist() == [
        *(10, 11, 4, 6, 9, 12),
        *(20, 21, 22, 23, 2),
    ]
    # The last cell of a level does not touch the first cell of the next.
    assert not {8, 16} & set(space.neighbours(np.array([[7]]), 20).ravel())


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("jump", [1 / 3, 0.5 + 1e-3, 0.25 - 1e-3])
def test_refinement_follows_a_jump(order, jump):
    basis = WaveletBasis(UNIT, order=order, level=11).prepare()
    X, weights, _ = uniform(0, 1, panels=2**11, order=order)
    y = (np.floor(X[:, 0] * 2**11) > jump * 2**11) * 1.0
    terms, coef = basis.space_.leading(1), np.array([weights @ y])
    for _ in range(14):
        new = basis.space_.neighbours(terms, 30 * order)
        sizes = (weights * y) @ basis.evaluate(X, new)
        best = np.argsort(-np.abs(sizes))[:order]
        terms, coef = np.vstack([new[best], terms]), np.r_[sizes[best], coef]
    assert coef @ coef == pytest.approx(weights @ y, abs=1e-12)


def test_terms_are_held_beyond_the_range():
    basis = WaveletBasis([(2, 3)], level=2).fit()
    X = np.array([[-1e300], [9.0]])
    assert_array_equal(basis.transform(X), basis.transform([[2], [3]]))
    assert not basis.differentiate(X, basis.indices_, 0).any()


def test_inferred_cells_follow_skewed_weighted_data():
    x = np.random.default_rng(0).lognormal(size=(4000, 1))
    weights = np.where(x[:, 0] > 1, 3.0, 1.0)
    basis = HaarBasis(level=2).fit(x, sample_weight=weights)
    assert gramian_error(basis.transform(x), weights / weights.sum()) < 0.02
    draws = basis.sample(500, random_state=0)
    assert x.min() <= draws.min() < draws.max() <= x.max()


def test_evenly_spread_data_keep_polynomials_exact():
    x = np.random.default_rng(0).uniform(3, 8, (200, 1))
    design = WaveletBasis(level=0).fit_transform(x)
    assert_allclose(design @ np.linalg.lstsq(design, x**2)[0], x**2)


def test_inferred_ties_and_degenerate_columns():
    tied = np.maximum(np.random.default_rng(0).standard_normal(500), 0)
    X = np.column_stack([tied, np.full(500, 7.0), 1 + np.arange(500) % 5 * 2.0**-52])
    basis = WaveletBasis(level=2).fit(X)
    assert not basis.indices_[:, 1].any()
    assert np.isfinite(basis.transform(np.vstack([X, 100 * X, -X]))).all()
    assert np.isfinite(basis.differentiate(X, basis.indices_, 0)).all()
    assert_array_equal(WaveletBasis().fit(X[:1]).transform(X), np.ones((500, 1)))


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        (WaveletBasis(UNIT, order=0), "order must be an integer >= 1"),
        (WaveletBasis(UNIT, order=13), "Lower order"),
        (WaveletBasis(UNIT, level=-1), "level must be an integer >= 0"),
        (HaarBasis(UNIT, level=41), "Lower level"),
        (HaarBasis(UNIT, level=30), "1,073,741,824 terms"),
        (HaarBasis(UNIT, level=1, indices=[1]), "only one of them"),
        (HaarBasis(UNIT, indices=[(2, 4)]), r"\(2, 4\), which is no wavelet"),
        (HaarBasis(UNIT, indices=[(70, 0)]), "no wavelet"),
        (HaarBasis(UNIT, indices=[0.5]), "must be integers"),
    ],
)
def test_refusals(basis, message):
    with pytest.raises(ValueError, match=message):
        basis.fit()
