"""A test of whether the columns of a weighted sample are independent."""

import numpy as np
from scipy.special import ndtri

from skwls._typing import Array

# The probability of a false alarm on independent columns, over all pairs together.
_LEVEL = 1e-3
# With enough rows, any trace of dependence is significant. A weaker correlation than this is not
# worth a warning.
_MATERIAL = 0.2
# This many rows are enough to detect such a correlation among thousands of columns.
_MAX_ROWS = 5_000
# Each column is replaced by the polynomials of its rank up to this degree.
_N_SCORES = 3


def dependent_pairs(X: Array, weights: Array) -> list[tuple[int, int, float]]:
    """Return the pairs of columns that are significantly and materially dependent.

    Each column is replaced by three polynomials of its rank, so that curved and ring-shaped
    relations show up as correlations too.

    Parameters
    ----------
    X : ndarray of shape (n_rows, n_columns)
    weights : ndarray of shape (n_rows,)

    Returns
    -------
    list of (int, int, float)
        Two columns and the largest correlation between their scores; the strongest pair first.
    """
    if len(X) > _MAX_ROWS:
        # The rows are taken at random, since every k-th row of a grid could lie on a diagonal.
        rows = np.random.default_rng(0).choice(len(X), _MAX_ROWS, replace=False)
        X, weights = X[rows], weights[rows]
    d = X.shape[1]
    if d < 2 or not weights.any():
        return []
    shares = weights / weights.sum()
    scores = np.hstack([_rank_scores(column, shares) for column in X.T])
    correlation = scores.T @ (shares[:, None] * scores)

    # The variance of a correlation is the largest of three estimates, since each can be too small.
    # That from the weights alone fails if they depend on the columns. That under independence fails
    # if one row has rare values of both. The observed one fails if a few rows have most weight.
    squares, mass = scores**2, shares**2
    spread = mass @ squares
    independent = np.outer(spread, spread) / mass.sum()
    observed = squares.T @ (mass[:, None] * squares) - correlation**2 * mass.sum()
    variance = np.maximum(independent, observed).clip(min=mass.sum())
    critical = ndtri(_LEVEL / (d * (d - 1) * _N_SCORES**2))
    significant = correlation**2 > critical**2 * variance

    strength = (np.abs(correlation) * significant).reshape(d, _N_SCORES, d, _N_SCORES)
    strength = np.triu(strength.max(axis=(1, 3)), 1)
    pairs = [(int(i), int(j), float(strength[i, j])) for i, j in np.argwhere(strength >= _MATERIAL)]
    return sorted(pairs, key=lambda pair: -pair[2])


def _rank_scores(column: Array, shares: Array) -> Array:
    """Return Legendre polynomials of the weighted mid-ranks, standardised; zero where constant."""
    where = np.unique(column, return_inverse=True)[1]
    mass = np.bincount(where, shares)
    ranks = (2 * np.cumsum(mass) - mass - 1)[where]
    scores = np.polynomial.legendre.legvander(ranks, _N_SCORES)[:, 1:]
    scores = scores - shares @ scores
    spread = np.sqrt(shares @ scores**2)
    return scores / np.where(spread > 1e-8, spread, np.inf)
