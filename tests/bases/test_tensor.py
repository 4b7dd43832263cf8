import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import SplineTransformer

from skwls.bases import FourierBasis, HaarBasis, LegendreBasis, PolynomialBasis, TensorBasis

X = np.random.default_rng(0).random((30, 4))


def test_terms_are_all_products_of_the_parts():
    parts = [LegendreBasis(2, degree=3), TensorBasis([FourierBasis([(0, 1)]), HaarBasis([(0, 1)])])]
    kernels = [
        design @ design.T for design in (parts[0].transform(X[:, :2]), parts[1].transform(X[:, 2:]))
    ]
    design = TensorBasis(parts).transform(X)
    assert design.shape[1] == 10 * 5 * 4
    assert_allclose(design @ design.T, kernels[0] * kernels[1], atol=1e-10)
    assert not hasattr(parts[0], "space_")


def test_names_come_from_the_parts_and_the_positions():
    basis = TensorBasis([FourierBasis({"angle": (0, 1)}), LegendreBasis(2), HaarBasis([(0, 1)])])
    assert basis.fit().input_names_ == ["angle", "x1", "x2", "x3"]
    assert "sin1(angle) psi[0,0](x3)" in basis.get_feature_names_out()
    with pytest.warns(UserWarning, match="Input 'x3' is declared"):
        basis.fit(X + np.array([0, 0, 0, 5]))


def test_inferred_parts_take_the_columns_left_over():
    def widths(parts):
        return [part.n_features_in_ for part in TensorBasis(parts).fit(X).bases_]

    assert widths([HaarBasis(), LegendreBasis()]) == [3, 1]
    assert widths([HaarBasis(), LegendreBasis(2), FourierBasis()]) == [1, 2, 1]


def test_a_frame_must_match_the_named_parts():
    basis = TensorBasis([PolynomialBasis(), FourierBasis({"d": (0, 1)})])
    frame = pd.DataFrame(X, columns=list("abcd"))
    assert basis.fit(frame).input_names_ == list("abcd")
    with pytest.raises(ValueError, match="order of the parts"):
        basis.fit(frame[list("dabc")])


def test_nested_parameters():
    shared = LegendreBasis()
    basis = TensorBasis([shared, shared]).set_params(bases__0__degree=5)
    assert [basis.get_params()[f"bases__{i}__degree"] for i in (0, 1)] == [5, None]
    basis.set_params(bases__1__level=3, bases__1=HaarBasis([(0, 1)]))
    assert basis.fit().space_.size == 6 * 8
    with pytest.raises(ValueError, match="from 0 to 1"):
        basis.set_params(bases__2__degree=1)


@pytest.mark.parametrize(
    ("parts", "error", "message"),
    [
        ([], ValueError, "non-empty list"),
        (LegendreBasis(), ValueError, "non-empty list"),
        ([SplineTransformer()], TypeError, r"bases\[0\].*EmpiricalBasis"),
        ([HaarBasis({"a": (0, 1)})] * 2, ValueError, r"\['a'\] belong to more than one"),
        ([HaarBasis(), FourierBasis()], ValueError, "share 4 columns"),
        ([LegendreBasis(4), HaarBasis()], ValueError, "too few columns"),
        ([LegendreBasis(3)], ValueError, "4 columns but the basis has 3 inputs"),
        ([LegendreBasis(3), HaarBasis([(1, 0)])], ValueError, r"bases\[1\]"),
    ],
)
def test_refusals(parts, error, message):
    with pytest.raises(error, match=message):
        TensorBasis(parts).fit(X)
