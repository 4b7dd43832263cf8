"""Stacking: weights for members that minimise the held-out residuals of their mean.

Leave-one-out residuals are too small, because a member's hyperparameters have seen every row and
the best of many members is partly lucky. So they are enlarged before they are compared.
"""

import numpy as np
from scipy.optimize import nnls

from skwls._fit.learner import Fitted
from skwls._fit.results import Results
from skwls._fit.stage import Stage
from skwls._fit.validation.error import Quadrature
from skwls._fit.validation.folds import cross_validate
from skwls._linalg.scaling import EPS, TINY, ratio, rms
from skwls._rows import subsample
from skwls._typing import Array

# A member's residuals are multiplied by (its mean error bar / their size) to this power ...
_ERROR_BAR_POWER = 0.5
# ... or to this one if there are derivatives, which make error bars more telling than residuals ...
_POWER_WITH_DERIVATIVES = 1.0
# ... where that ratio is kept between this number and its reciprocal.
_MOST_RATIO = 1e4
# With derivatives, a member's residuals are also multiplied by its likelihood per row, relative to
# the best one, to the power of minus this ...
_LIKELIHOOD_POWER = 3.0
# ... or by this at most, as are those of a member without such a likelihood.
_UNLIKELY_FACTOR = 5.0
# With a goal, an error e away from the important rows does no harm until it nears the spread s of
# the results. So c e² / s joins the residuals in quadrature, and this is c.
_DISTANT_WEIGHT = 0.5
# Folds are held out until they have this many groups of rows. Weights need more than one error.
_TESTED_GROUPS = 400
# The weights are averaged over this many Bayesian bootstraps of the rows, which steadies them.
_N_BOOTSTRAPS = 24
# More residuals than this would not change the weights.
_MOST_RESIDUALS = 4000
# A member with less weight than this is not worth the time of its predictions.
_LEAST_WEIGHT = 0.03
# For the same reason, a stack has at most this many members.
_MOST_MEMBERS = 6


def stack(
    candidates: list[Fitted], results: Results, stage: Stage, law: Quadrature, use_folds: bool
) -> tuple[list[Fitted], Array, Array]:
    """Return the candidates that earn a weight, their enlarged residuals, and their weights."""
    # Of two candidates with one name, the worse one adds time and next to nothing else.
    ranked = sorted(candidates, key=lambda fitted: -fitted.error)
    candidates = list({fitted.model.form: fitted for fitted in ranked}.values())
    optimism = np.exp([f.optimism(len(results)) for f in candidates])
    residuals = np.array([f.residuals for f in candidates]) * optimism[:, :1, None]
    factors = optimism[:, 1:, None]
    if results.derivatives and not results.guide:
        factors = factors * _likelihood_factors(candidates)[:, None, None]
    if not law.misleading:
        factors = factors * [[error_bar_factor(fitted, results, law)] for fitted in candidates]
    # Folds are costly, so they test only members that would get weight, until all of those passed.
    untested = np.array([use_folds and not fitted.learner.is_averaged for fitted in candidates])
    while (due := untested & ((weights := _weights(results, residuals * factors)) > 0)).any():
        for i in np.flatnonzero(due):
            residuals[i] = after_folds(residuals[i], candidates[i], results, stage)
        untested &= ~due
    kept = np.flatnonzero(weights)
    return [candidates[i] for i in kept], residuals[kept], weights[kept]


def _likelihood_factors(candidates: list[Fitted]) -> Array:
    """Return factors on the residuals, for how well the members explain the derivatives too.

    A run has one residual but many rows, so the likelihood of all rows says more than they do.
    """
    losses = np.array([f.loss if f.rows_per_run > 1 else np.inf for f in candidates])
    if not np.isfinite(losses.min()):
        return np.ones(len(losses))
    return np.exp(np.fmin(_LIKELIHOOD_POWER * (losses - losses.min()), np.log(_UNLIKELY_FACTOR)))


def error_bar_factor(fitted: Fitted, results: Results, law: Quadrature) -> Array:
    """Return a factor on a member's residuals, for how it expects to do away from the runs.

    The runs are few, and may all miss the places where a member goes astray. With a goal, those
    that count may all have nearly the same result, so that even a constant predicts them.
    """
    calibration = rms(fitted.residuals / (fitted.std + 1e-300))
    expected = calibration * rms(np.hypot(*fitted.model.uncertainty(law.X)), law.weights)
    factor = np.nan_to_num(
        expected / (rms(fitted.residuals, results.mass) + 1e-300), nan=_MOST_RATIO
    )
    if results.importance is None:
        power = _ERROR_BAR_POWER if results.derivatives is None else _POWER_WITH_DERIVATIVES
        return factor.clip(1 / _MOST_RATIO, _MOST_RATIO) ** power
    spread = rms(results.y - results.y.mean(axis=0)) + TINY
    distant = _DISTANT_WEIGHT * np.fmin(expected, spread) / spread
    return np.hypot(1, distant * factor.clip(max=1 / EPS))


def after_folds(residuals: Array, fitted: Fitted, results: Results, stage: Stage) -> Array:
    """Return a member's cross-validated residuals, if they are larger than these."""
    own, mass = fitted.residuals, results.mass
    found = cross_validate(fitted.learner, fitted.start, results, stage, own, _TESTED_GROUPS)
    if found is None:
        return residuals
    held = np.isfinite(found.residuals).all(axis=1)
    enlargement = ratio(found.error, rms(residuals[held], mass[held]))
    # A row that was in no fold keeps its own residual, enlarged as much as the others were.
    tested = np.where(np.c_[held], found.gain * found.residuals, enlargement * residuals)
    return np.where(rms(tested, mass) > rms(residuals, mass), tested, residuals)


def _weights(results: Results, residuals: Array) -> Array:
    """Return the best weights, without the small ones."""
    weights = _best_weights(results, residuals)
    least = min(_LEAST_WEIGHT, weights.max())
    weights[(weights < least) | (np.argsort(np.argsort(-weights)) >= _MOST_MEMBERS)] = 0
    return weights / weights.sum()


def _best_weights(results: Results, residuals: Array) -> Array:
    """Minimise ‖Σ wᵢ rᵢ‖ over weights that are not negative and sum to 1."""
    relative = np.sqrt(results.mass)[:, None] / results.scale
    rows = subsample(relative.size, _MOST_RESIDUALS)
    matrix = np.column_stack([(r * relative).ravel()[rows] for r in residuals]) + 1e-100
    # The columns can differ by many orders of magnitude, so they are scaled to length 1.
    sizes, rng = rms(matrix), np.random.default_rng(0)
    matrix, costs = matrix / (sizes * np.sqrt(len(matrix))), sizes.min() / sizes
    weights, target = np.zeros(len(sizes)), np.append(np.zeros(len(matrix)), 1.0)
    for roots in np.sqrt(rng.exponential(size=(_N_BOOTSTRAPS, len(matrix), 1))):
        # The last row fixes the sum of the weights up to a factor, which is divided out.
        found = nnls(np.vstack([matrix * roots, costs]), target, maxiter=1000)[0] * costs
        weights += found / found.sum()
    return weights / _N_BOOTSTRAPS
