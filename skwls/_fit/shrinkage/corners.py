"""Keeping an expansion moderate in the corners of a small table, where it has no rows.

The rows of a table often crowd along a path, as when they come from an optimisation. Products of
its columns' polynomials are then huge in the corners that no row has visited, so that the prior
allows values there which are many times the range of the results. That prior is corrected by
pseudo-observations, at as few points as are needed.
"""

import numpy as np

from skwls._fit.shrinkage.problem import ShrunkFit
from skwls._typing import Array

# Longer tables are left as they are, since they determine the leading terms and take more time.
_MOST_ROWS = 300
# The corners are sought among this many combinations of the columns' values.
_N_POINTS = 600
# Those values reach this share of a column's range beyond it, as new rows often do.
_MARGIN = 0.15
# A point gets a pseudo-observation if its error bar exceeds this many deviations of the results.
_LARGEST_STD = 1.5
# The noise of a pseudo-observation in those units. It says no more than that the value is ordinary.
_NOISE = 1.0
# There are at most this many.
_MOST_OBSERVATIONS = 60


def moderated(
    fit: ShrunkFit, variance_factor: float, rng: np.random.Generator
) -> tuple[Array, Array] | None:
    """Return the conditioned coefficients and spread, or None if there is no need.

    Each pseudo-observation is the fit's own value, held within the range of the results.
    """
    basis, data, posterior = fit.problem.basis, fit.problem.data, fit.posterior
    if not basis.inferred or len(data.X) > _MOST_ROWS:
        return None
    coded = basis._coding.categories
    points = np.column_stack([_values_like(x, j in coded, rng) for j, x in enumerate(data.X.T)])
    design, coef = basis.evaluate(points, fit.prior.terms), posterior.coef
    largest, noise = np.square([_LARGEST_STD, _NOISE]) / variance_factor
    effects, spread = posterior.covariance_with(design), None
    for _ in range(_MOST_OBSERVATIONS):
        variance = np.einsum("ij,ij->i", effects, design)
        if not variance[worst := variance.argmax()] > largest:
            break
        spread = posterior.spread() if spread is None else spread
        row, total = design[worst], variance[worst] + noise
        gain, value = effects[worst] / total, row @ coef
        coef = coef + np.outer(gain, value.clip(data.y.min(axis=0), data.y.max(axis=0)) - value)
        # This is Potter's square root form of the update.
        spread = spread - np.outer(spread @ row, gain) / (1 + np.sqrt(noise / total))
        effects = effects - np.outer(effects @ row, gain)
    return None if spread is None else (coef, spread)


def _values_like(column: Array, is_category: bool, rng: np.random.Generator) -> Array:
    """Draw values that a column has, or that lie between them or a little beyond them."""
    values = np.unique(column)
    if is_category or len(values) <= 2:
        return rng.choice(values, _N_POINTS)
    margin = _MARGIN * np.ptp(values)
    knots = np.r_[values[0] - margin, values, values[-1] + margin]
    # Half of the points lie as the values do, and half are spread evenly over their range.
    levels, even = rng.random((2, _N_POINTS // 2))
    like = np.interp(levels, np.linspace(0, 1, len(knots)), knots)
    return np.r_[like, knots[0] + even * np.ptp(knots)]
