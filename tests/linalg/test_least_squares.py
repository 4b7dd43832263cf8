import numpy as np
import pytest
from numpy.testing import assert_allclose

from skwls._linalg.gramian import spectrum
from skwls._linalg.least_squares import Summary, solve


def solved(rows, y):
    return solve(rows, y, rows.T @ rows, spectrum(rows.T @ rows))


@pytest.mark.parametrize("condition", [2, 300, 1e7])
def test_solution_and_leave_one_out_agree_with_refitting(condition):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(25, 5)) * np.geomspace(1, condition, 5) @ rng.normal(size=(5, 5))
    y = rng.normal(size=(25, 2))
    solution, tolerance = solved(rows, y), 1e-11 * condition
    assert_allclose(rows @ solution.coef, rows @ np.linalg.lstsq(rows, y)[0], atol=tolerance)
    for i in range(25):
        coef = np.linalg.lstsq(np.delete(rows, i, axis=0), np.delete(y, i, axis=0))[0]
        assert_allclose(solution.loo[i], y[i] - rows[i] @ coef, atol=tolerance)
    whitened = rows @ solution.spread.T
    assert_allclose(whitened.T @ whitened, np.eye(5), atol=tolerance)


def test_too_few_rows_give_the_solution_of_least_norm():
    rng = np.random.default_rng(0)
    rows, y = rng.normal(size=(4, 9)), rng.normal(size=(4, 1))
    assert_allclose(solved(rows, y).coef, np.linalg.pinv(rows) @ y)


def test_a_summary_keeps_the_solution_and_the_residual():
    rng = np.random.default_rng(0)
    rows, y = rng.normal(size=(100, 6)), rng.normal(size=(100, 2))
    summary = Summary.empty(6, 2)
    for part in np.split(np.arange(100), [3, 40]):
        summary = summary.add(rows[part], y[part], len(part))
    coef, leftover = np.linalg.lstsq(rows, y)[:2]
    assert_allclose(np.linalg.solve(summary.rows, summary.y), coef)
    assert_allclose(summary.leftover, leftover)
    assert_allclose(summary.gramian(), rows.T @ rows / 100)
