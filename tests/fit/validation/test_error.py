"""The error estimate, on a model whose answers are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from skwls._fit import Results
from skwls._fit.validation.error import Quadrature, estimate_errors


def test_predictions_that_diverge_beyond_a_table_do_not_lower_it():
    X = np.array([[-1.0], [1.0]])
    model = SimpleNamespace(
        is_linear=np.array([False]),
        linear=SimpleNamespace(basis=SimpleNamespace(inferred=True)),
        predict=lambda X: X**9,
        uncertainty=lambda X: (np.full(X.shape, 0.75), np.zeros(X.shape)),
    )
    results = Results(np.arange(2), X, X, np.ones(2), X[:0])
    law = Quadrature(np.array([[-1.0], [1.0], [3.0]]), np.array([0.49, 0.49, 0.02]))
    # The rows have a standard deviation of 1, so the estimate is 0.75 / √(1 + 0.75²).
    assert estimate_errors(model, results, law) == pytest.approx([0.6])
