from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.kernel_approximation import RBFSampler
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
)

from skwls.bases import EmpiricalBasis
from tests.bases.clouds import annulus, correlated
from tests.bases.contract import as_set
from tests.bases.quadrature import gramian_error

rng = np.random.default_rng(0)
ANGLE = rng.uniform(0, 2 * np.pi, 400)
CIRCLE = np.column_stack([np.cos(ANGLE), np.sin(ANGLE)])
CLOUDS = {
    "annulus": annulus(1000),
    "correlated": correlated(1000),
    "far and tiny": annulus(400) * [1e-12, 1e12] + [0, 1e18],
    "heavy tails": rng.lognormal(size=(400, 2)),
    "one input": rng.random(400),
    "circle": CIRCLE,
    "rounded circle": CIRCLE.round(6),
    "thin ring": CIRCLE * (1 + 1e-4 * rng.random((400, 1))),
    "wide": rng.random((400, 30)),
    "wider than long": rng.random((10, 30)),
    "one point": np.ones((1, 3)),
}


@pytest.mark.parametrize("name", CLOUDS)
def test_the_whole_open_space_is_orthonormal(name):
    basis = EmpiricalBasis(CLOUDS[name]).prepare()
    terms = basis.space_.leading(5000)
    assert len(terms) >= min(10, len(basis.points_))
    assert gramian_error(basis.evaluate(basis.points_[::-1], terms)) < 1e-8


def test_terms_are_the_orthonormalised_monomials():
    cloud = np.random.default_rng(0).random((200, 3)).cumsum(axis=1) - 1
    basis = EmpiricalBasis(cloud, degree=4).fit()
    assert len(basis.indices_) == 35
    assert_array_equal(basis.space_.grades(basis.indices_), basis.indices_)
    q, r = np.linalg.qr((cloud[:, None] ** basis.indices_).prod(axis=2))
    assert_allclose(basis.transform(cloud), q * np.sign(np.diag(r)) * np.sqrt(200), atol=1e-7)


def test_dependent_monomials_are_dropped():
    assert EmpiricalBasis(CIRCLE, degree=12).fit().space_.size == 25
    grid = np.array(list(product(range(2), range(3), range(4))))
    basis = EmpiricalBasis(np.vstack([grid, grid[:5]]), degree=50).fit()
    assert as_set(basis.indices_) == as_set(grid)


@pytest.mark.parametrize(
    ("cloud", "degree", "bound"), [(annulus, 18, 1e-10), (correlated, 12, 1e-5)]
)
def test_projections_converge_on_fresh_points(cloud, degree, bound):
    def response(X):
        return np.exp(X[:, 0] / 2) * np.cos(X[:, 1] / 2)

    points, fresh = cloud(3000), cloud(500, seed=1)
    basis = EmpiricalBasis(points, degree=degree).fit()
    coef = response(points) @ basis.transform(points) / len(points)
    assert np.sqrt(np.mean((basis.transform(fresh) @ coef - response(fresh)) ** 2)) < bound


def test_a_degree_that_cannot_be_reached_is_reported():
    with pytest.warns(UserWarning, match="degree=40 is cut after"):
        EmpiricalBasis(CLOUDS["heavy tails"], degree=40).fit()


def test_samples_are_rows_of_the_cloud():
    cloud = annulus(50)
    basis = EmpiricalBasis(cloud, degree=4).fit()
    expected = as_set(cloud)
    cloud[:] = 0
    assert as_set(basis.sample(2000, random_state=0)) == expected


def test_the_fingerprint_tells_clouds_apart():
    cloud, moved = annulus(20), annulus(20)
    moved[7, 1] += 1e-15
    texts = [EmpiricalBasis(c).prepare().describe_inputs() for c in (cloud, cloud.tolist(), moved)]
    assert texts[0] == texts[1] != texts[2]


def test_data_far_from_the_cloud_are_reported():
    basis = EmpiricalBasis(pd.DataFrame(annulus(50), columns=["a", "b"]))
    with pytest.warns(UserWarning, match="Input 'b' spans"):
        basis.fit([[0.0, 100.0]])


@pytest.mark.parametrize(
    ("features", "size"),
    [
        (SplineTransformer(n_knots=5, sparse_output=True), 13),
        (FunctionTransformer(lambda X: np.hstack([X, 2 * X, 0 * X, np.sin(X), 0 * X + 0.1])), 5),
        (make_pipeline(StandardScaler(copy=False), RBFSampler(n_components=15)), 16),
        (make_pipeline(FunctionTransformer(np.sign), OneHotEncoder()), 3),
        (FunctionTransformer(np.ones_like), 1),
    ],
)
def test_features_keep_their_span(features, size):
    cloud = annulus(300)
    basis = EmpiricalBasis(cloud, features).fit()
    design = basis.transform(cloud)
    assert basis.space_.capped
    assert design.shape[1] == size
    assert gramian_error(design) < 1e-8
    seeds = {key: 0 for key in features.get_params() if key.endswith("random_state")}
    columns = features.set_params(**seeds).fit_transform(cloud.copy())
    columns = columns.toarray() if sparse.issparse(columns) else columns
    assert_allclose(design @ (design.T @ columns) / len(cloud), columns, atol=1e-9)


def test_features_are_ordered_smooth_first():
    x = np.linspace(0, 1, 500)[:, None]
    design = EmpiricalBasis(x, SplineTransformer(n_knots=12)).transform(x)
    assert_array_equal((np.diff(np.sign(design[:, :8]), axis=0) != 0).sum(axis=0), np.arange(8))
    cloud = correlated(300)
    by_features = EmpiricalBasis(cloud, PolynomialFeatures(3)).fit()
    by_degree = EmpiricalBasis(cloud, degree=3).fit()
    assert_allclose(by_features.transform(cloud), by_degree.transform(cloud), atol=1e-9)
    grades = by_features.space_.grades(by_features.indices_)
    assert_array_equal(grades[:, 0], by_degree.indices_.sum(axis=1))


def test_features_do_not_depend_on_the_rounding_of_the_sums():
    cloud, features = annulus(500), RBFSampler(n_components=120)
    forward, backward = (EmpiricalBasis(c, features).transform(cloud) for c in (cloud, cloud[::-1]))
    assert features.random_state is None
    assert_allclose(forward, backward, atol=1e-6)


def test_features_see_the_column_names():
    frame = pd.DataFrame(annulus(100), columns=["a", "b"])
    features = make_column_transformer((SplineTransformer(), ["b"]))
    design = EmpiricalBasis(frame, features).transform([[0.0, 0.5], [0.9, 0.5]])
    assert_allclose(design[0], design[1])


@pytest.mark.parametrize(
    ("basis", "error", "message"),
    [
        (EmpiricalBasis([[0, 1], [np.nan, 2]]), ValueError, "missing values"),
        (EmpiricalBasis([["a", "b"]]), ValueError, "encode any text"),
        (EmpiricalBasis(np.empty((0, 2))), ValueError, "a row per point"),
        (EmpiricalBasis(pd.DataFrame(CIRCLE, columns=["a", "a"])), ValueError, "name of its own"),
        (EmpiricalBasis(CIRCLE, degree=1.5), ValueError, "degree must be an integer"),
        (EmpiricalBasis(CIRCLE, SplineTransformer(), degree=2), ValueError, "only one of them"),
        (EmpiricalBasis(CIRCLE, np.sin), TypeError, "FunctionTransformer"),
        (EmpiricalBasis(CIRCLE, RBFSampler(n_components=6000)), ValueError, "fewer features"),
        (EmpiricalBasis(CIRCLE, FunctionTransformer(lambda X: X + np.inf)), ValueError, "infinity"),
    ],
)
def test_refusals(basis, error, message):
    with pytest.raises(error, match=message):
        basis.fit()


def test_a_term_of_another_cloud_is_refused():
    with pytest.raises(ValueError, match=r"no term \[0, 2\]"):
        EmpiricalBasis(CIRCLE).prepare().evaluate(CIRCLE, np.array([[0, 2]]))
