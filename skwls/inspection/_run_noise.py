"""How much of a model's noise differs from run to run, and how much is a misfit."""

import numpy as np
from scipy import stats

from skwls._linalg.scaling import ratio
from skwls._models import Neighbours, Surrogate
from skwls._typing import Array

# Independent noise is taken for a misfit with this chance, which only widens a posterior.
_FALSE_ALARM = 0.01


def independent_share(model: Surrogate, X: Array, y: Array, outputs: Array) -> Array:
    """Return the share of each output's noise variance that a repeated run would draw anew.

    A fit counts as noise all that its terms cannot follow. Where that is a part of the function,
    it is the same in every run at one point, and the residuals of neighbouring runs are alike.
    If their correlation ρ is significant, the share is 1 − ρ, and otherwise it is 1. For pairs of
    residuals a and b, Σ (a − b)² / Σ (a + b)² estimates (1 − ρ) / (1 + ρ), and has an F
    distribution if ρ is 0. Without any pair of runs to go by, the share is 0.
    """
    if len(X) < 2:
        return np.zeros(len(outputs))
    residuals = (y - model.predict(X))[:, outputs]
    a, b = residuals[_mutual_neighbours(X)]
    n_pairs = np.isfinite(a + b).sum(axis=0)
    apart, alike = (np.hypot.reduce(np.nan_to_num(v), initial=0.0) for v in (a - b, a + b))
    # This is F / (1 + F), which has a beta distribution.
    part = ratio(apart, np.hypot(apart, alike)) ** 2
    chance = stats.beta.cdf(part, n_pairs.clip(1) / 2, n_pairs.clip(1) / 2)
    return np.where(chance < _FALSE_ALARM, 2 * part, 1.0)


def _mutual_neighbours(X: Array) -> Array:
    """Return the pairs of rows that are each other's nearest, of shape (2, n_pairs)."""
    own = np.arange(len(X))
    first, second = Neighbours(X, X, X).nearest(X, 2).T
    other = np.where(first == own, second, first)
    return np.array([own, other])[:, (other[other] == own) & (own < other)]
