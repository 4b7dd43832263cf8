"""A test for linear ties among many columns, such as fractions that sum to 1.

Among seven such fractions, each pair has a correlation of only −1/6, so a test of pairs sees
nothing. Here each column is regressed on all the others.
"""

import numpy as np
from scipy.special import betainc

from skwls._typing import Array

# A column is tied to others if they leave under this share of its variance unexplained. That allows
# for fractions that were rounded or measured, and for a small one that was left out.
_UNEXPLAINED = 0.1
# The probability of a false alarm on independent normal columns, over all columns together.
_LEVEL = 1e-4
# A column is shuffled this often, to see whether rare or extreme values explain its tie by chance.
_N_SHUFFLES = 2_000
# A long column is shuffled less often, so that its shuffles hold this many numbers at most.
_MOST_ENTRIES = 1_000_000
# This many rows are enough for the most columns that a basis takes.
_MOST_ROWS = 5_000
# This is added to the diagonal of the correlations, so that exact ties leave them invertible.
_RIDGE = 1e-9
# A column is named in a tie if its coefficient exceeds this many standard errors.
_STANDARD_ERRORS = 4
# At most this many columns are examined.
_MOST_TRIED = 4
# With fewer rows than columns, a sum counts as constant if its variance is under this share of the
# sum of the columns' variances.
_CONSTANT_SUM = 1e-2
# A constant sum is no evidence with fewer rows than this.
_LEAST_ROWS = 8


def linear_ties(X: Array) -> list[list[int]]:
    """Return sets of columns in which one follows linearly from the others; the closest tie first.

    Parameters
    ----------
    X : ndarray of shape (n_rows, n_columns)
        Repeated rows count once.

    Returns
    -------
    list of list of int
    """
    rng = np.random.default_rng(0)
    if len(X) > _MOST_ROWS:
        X = X[rng.choice(len(X), _MOST_ROWS, replace=False)]
    X = np.unique(X, axis=0)
    columns = np.flatnonzero((X[:1] != X).any(axis=0))
    if len(columns) < 2:
        return []
    ties = _regressed(_standardised(X[:, columns]), rng) or _constant_sum(X[:, columns])
    return [columns[tie].tolist() for tie in ties]


def _standardised(X: Array) -> Array:
    """Return columns with mean 0 and length 1, whatever their units."""
    Z = X / np.abs(X).max(axis=0)
    Z = Z - Z.mean(axis=0)
    return Z / np.linalg.norm(Z, axis=0).clip(np.finfo(float).tiny)


def _regressed(Z: Array, rng: np.random.Generator) -> list[Array]:
    (n, d), ties, tried = Z.shape, [], np.zeros(Z.shape[1], bool)
    if n <= d:
        return []
    correlation = Z.T @ Z + _RIDGE * np.eye(d)
    unexplained = (1 / np.diag(np.linalg.inv(correlation))).clip(0, 1)
    # For independent normal columns, the unexplained share follows a beta law.
    is_significant = betainc((n - d) / 2, (d - 1) / 2, unexplained) < _LEVEL / d
    for _ in range(_MOST_TRIED):
        left = np.flatnonzero(is_significant & (unexplained < _UNEXPLAINED) & ~tried)
        if not len(left):
            break
        j = left[unexplained[left].argmin()]
        others = np.delete(np.arange(d), j)
        inverse = np.linalg.inv(correlation[np.ix_(others, others)])
        coef = np.abs(inverse @ correlation[others, j])
        is_partner = coef > _STANDARD_ERRORS * np.sqrt(unexplained[j] * np.diag(inverse) / (n - d))
        is_partner[coef.argmax()] = True
        tried[j] = True
        if not _is_chance(Z[:, j], Z[:, others], unexplained[j], rng):
            ties.append(np.sort(np.append(others[is_partner], j)))
            tried[ties[-1]] = True
    return ties


def _is_chance(column: Array, others: Array, unexplained: float, rng: np.random.Generator) -> bool:
    """Tell whether the others explain some shuffle of a column about as well as the column."""
    count = min(_N_SHUFFLES, _MOST_ENTRIES // len(column))
    shuffles = rng.permuted(np.tile(column, (count, 1)), axis=1)
    explained = np.sum((shuffles @ np.linalg.qr(others)[0]) ** 2, axis=1)
    return bool(1 - explained.max() <= 2 * unexplained)


def _constant_sum(X: Array) -> list[Array]:
    """Return all columns, or all fractions or percentages, if they have a constant sum.

    This needs no regression, and so it also works with fewer rows than columns.
    """
    for top in (1, 100, np.inf):
        (tie,) = np.nonzero(((X >= 0) & (top >= X)).all(axis=0))
        if len(X) >= _LEAST_ROWS and len(tie) > 2:
            parts = X[:, tie] / X[:, tie].max()
            variances = parts.var(axis=0)
            # The largest two are left out, so that two columns that mirror each other by chance
            # are not enough.
            if parts.sum(axis=1).var() < _CONSTANT_SUM * np.sort(variances)[:-2].sum():
                return [tie]
    return []
