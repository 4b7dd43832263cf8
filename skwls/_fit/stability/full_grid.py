"""Discrete inputs of which every combination has been run."""

from dataclasses import replace

import numpy as np

from skwls._fit.results import Results
from skwls._fit.stability.least_squares import least_squares
from skwls._fit.stability.rule import Checked
from skwls._models import Expansion
from skwls._rows import row_keys
from skwls._typing import Array

# If this many replicates agree with their first runs to the last digit, there is no noise.
ENOUGH_REPLICATES = 4
# Results that take few values, such as counts, often agree by chance. They need this many.
_ENOUGH_COARSE_REPLICATES = 24
# A coefficient under this share of the largest one is rounding error.
_ZERO_SHARE = 1e-9


def is_noisy(X: Array, y: Array) -> bool | None:
    """Say whether replicates differ. Return None if there are too few to tell."""
    n_points = len(np.unique(row_keys(X)))
    if len(np.unique(row_keys(np.hstack([X, y])))) > n_points:
        return True
    is_coarse = len(np.unique(row_keys(y))) <= n_points / 2 or (y % 1 == 0).all()
    enough = _ENOUGH_COARSE_REPLICATES if is_coarse else ENOUGH_REPLICATES
    return False if len(X) - n_points >= enough else None


def is_simple(model: Expansion, n_results: int) -> bool:
    """Say whether a model is exact with so few terms that noise would have shown."""
    sizes = np.abs(model.coef)
    n_terms = (sizes > _ZERO_SHARE * sizes.max(axis=1, keepdims=True)).sum(axis=1).max()
    return model.is_exact and n_terms + ENOUGH_REPLICATES <= n_results


def tabulated(model: Expansion, results: Results, checked: Checked) -> Expansion:
    """Return a model that repeats the results, unless replicates have shown noise."""
    if noisy := is_noisy(results.X, results.y):
        return model
    table = least_squares(model.basis, checked, results)
    zeros = np.zeros_like(table.errors)
    if noisy is False:
        return replace(table, spread_scale=zeros, noise_std=zeros, errors=zeros)
    # Without replicates, whatever the shrunk fit could not explain may be noise.
    std = np.hypot(*model.uncertainty(results.X)).mean(axis=0)
    return replace(table, spread_scale=zeros, noise_std=std, errors=model.errors)
