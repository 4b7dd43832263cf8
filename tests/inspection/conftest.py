import numpy as np
import pandas as pd
import pytest

from skwls import PolynomialBasis, SequentialWLSRegressor


@pytest.fixture(scope="session")
def two_outputs():
    """lift = a + 2 b + 3 a b + 9 a b c and drag = 10 + c, on the cube [-1, 1]^3."""
    X = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (600, 3)), columns=list("abc"))
    a, b, c = X.to_numpy().T
    y = pd.DataFrame({"lift": a + 2 * b + 3 * a * b + 9 * a * b * c, "drag": 10 + c})
    basis = PolynomialBasis(dict.fromkeys("abc", (-1, 1)), degree=3)
    return SequentialWLSRegressor(basis, growth="ordered", tail=False).fit(X, y)
