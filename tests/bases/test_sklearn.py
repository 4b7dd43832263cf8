"""The bases as scikit-learn transformers."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils import estimator_checks

from skwls.bases import FourierBasis, HaarBasis, PolynomialBasis, TensorBasis, WaveletBasis

BASES = [
    PolynomialBasis(),
    HaarBasis(),
    WaveletBasis(),
    FourierBasis(),
    TensorBasis([PolynomialBasis(degree=2)]),
]


@estimator_checks.parametrize_with_checks(BASES)
def test_default_checks(estimator, check):
    check(estimator)


# The checks of set_output fit on an array and transform a data frame, and the reverse.
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("basis", BASES, ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
    ],
)
def test_checks_that_are_not_run_by_default(basis, check):
    getattr(estimator_checks, check)(type(basis).__name__, basis)


def test_search_reaches_the_parts_of_a_tensor_basis():
    X = np.random.default_rng(0).random((80, 2))
    y = X[:, 0] ** 2 * np.sin(4 * np.pi * X[:, 1])
    basis = TensorBasis([PolynomialBasis([(0, 1)]), FourierBasis([(0, 1)])])
    grid = {"basis__bases__0__degree": [1, 2], "basis__bases__1__degree": [1, 2]}
    pipeline = Pipeline([("basis", basis), ("fit", LinearRegression())])
    search = GridSearchCV(pipeline, grid, cv=2).fit(X, y)
    assert search.best_params_ == dict.fromkeys(grid, 2)
    assert search.best_score_ == pytest.approx(1)
