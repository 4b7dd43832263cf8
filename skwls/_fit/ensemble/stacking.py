"""Stacking: weights for members that minimise the held-out residuals of their mean.

Leave-one-out residuals are too small, because a member's hyperparameters have seen every row and
the best of many members is partly lucky. So they are enlarged before they are compared.
"""

import numpy as np
from scipy.optimize import nnls

from skwls._fit.learner import Fitted
from skwls._fit.results import Results
from skwls._fit.shrinkage.restarts import EXACT
from skwls._fit.stage import Stage
from skwls._fit.validation.error import Quadrature
from skwls._fit.validation.folds import cross_validate
from skwls._linalg.scaling import EPS, TINY, ratio, rms
from skwls._models import LINEAR
from skwls._rows import subsample
from skwls._typing import Array

# Without a goal, a candidate whose error is this many times the best one gets no weight.
_HOPELESS_FACTOR = 30.0
# These are always cross-validated, since the others may turn out to have overfitted.
_BASELINES = (LINEAR, "mean")
# A member's residuals are multiplied by (its mean error bar / their size) to this power ...
_ERROR_BAR_POWER = 0.5
# ... where that ratio is kept between this number and its reciprocal.
_MOST_RATIO = 1e4
# With a goal, an error e away from the important rows does no harm until it nears the spread s of
# the results. So c e² / s joins the residuals in quadrature, and this is c.
_DISTANT_WEIGHT = 0.5
# Folds are held out until they have this many groups of rows. Weights need more than one error.
_TESTED_GROUPS = 400
# Folds overrule a member's leave-one-out residuals where they are this many times as large.
_OVERRULING_FACTOR = 1.25
# A fold's error is scaled down, since the real fit has a quarter more rows. A relative error e is
# believed to fall by no more than the factor e to this power ...
_LEARNING_RATE = 0.3
# ... unless the member has just found a sparse formula. If its own residuals are r times the
# folds', the factor may be as small as a rᵇ. This is a.
_FORMULA_FACTOR = 7.0
# This is b.
_FORMULA_POWER = 0.85
# If that least factor is above this, the folds have explained next to nothing.
_NOTHING_EXPLAINED = 0.9
# A member whose own residuals are then this many times smaller has fitted the noise, and is taken
# to err by as much more than the folds did.
_OVERFITTING_FACTOR = 2.0
# The weights are averaged over this many Bayesian bootstraps of the rows, which steadies them.
_N_BOOTSTRAPS = 24
# More residuals than this would not change the weights.
_MOST_RESIDUALS = 4000
# Given rows leave corners unseen, where all members err together. So their errors count as having
# a common part, with the weight of this many rows.
_COMMON_ROWS = 12.0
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
    # With a goal none is dropped, since the best at the important rows may be lost elsewhere.
    worst = _HOPELESS_FACTOR * ranked[-1].error if results.importance is None else np.inf
    baselines = _BASELINES if use_folds else ()
    candidates = [f for f in candidates if f.error <= worst or f.model.form in baselines]
    residuals = np.array([without_optimism(fitted) for fitted in candidates])
    factors = np.ones((len(candidates), 1, 1))
    if not law.misleading:
        factors = np.array([[error_bar_factor(fitted, results, law)] for fitted in candidates])
    weights = _weights(results, stage, own := residuals * factors)
    chosen = np.flatnonzero(weights + [fitted.model.form in baselines for fitted in candidates])
    tests = [fold_residuals(candidates[i], results, stage) for i in chosen] if use_folds else []
    if any(tested is not None for tested in tests):
        for i, tested in zip(chosen, tests, strict=True):
            if tested is not None:
                usual = _OVERRULING_FACTOR * results.relative_error(residuals[i]) + EXACT
                own[i] *= max(results.relative_error(tested) / usual, 1)
                residuals[i] = tested
        weights[chosen] = _weights(results, stage, own[chosen], (residuals * factors)[chosen])
    kept = np.flatnonzero(weights)
    return [candidates[i] for i in kept], residuals[kept], weights[kept]


def without_optimism(fitted: Fitted) -> Array:
    """Return a member's leave-one-out residuals, enlarged by as much as they usually fall short."""
    optimism = fitted.learner.optimism(fitted.start, len(fitted.residuals))
    return fitted.residuals * np.exp(optimism.leave_one_out)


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
        return factor.clip(1 / _MOST_RATIO, _MOST_RATIO) ** _ERROR_BAR_POWER
    spread = rms(results.y - results.y.mean(axis=0)) + TINY
    distant = _DISTANT_WEIGHT * np.fmin(expected, spread) / spread
    return np.hypot(1, distant * factor.clip(max=1 / EPS))


def fold_residuals(fitted: Fitted, results: Results, stage: Stage) -> Array | None:
    """Return a member's cross-validated residuals, scaled to a fit of all rows."""
    learner, start, own, mass = fitted.learner, fitted.start, fitted.residuals, results.mass
    if (found := cross_validate(learner, start, results, stage, own, _TESTED_GROUPS)) is None:
        return None
    held, optimism = np.isfinite(found.residuals).all(axis=1), learner.optimism(start, len(own))
    size, tested = rms(own, mass), rms(found.residuals[held], mass[held]).clip(TINY, results.scale)
    least = (tested / results.scale) ** _LEARNING_RATE
    if not optimism.separates_rows:
        least = np.minimum(least, _FORMULA_FACTOR * (size / tested) ** _FORMULA_POWER)
    overfits = (least > _NOTHING_EXPLAINED) & (_OVERFITTING_FACTOR * size < tested)
    factor = np.where(overfits, _OVERFITTING_FACTOR, np.maximum(found.gain, least))
    residuals = found.residuals * factor * np.exp(optimism.folds)
    # A row that was in no fold keeps its own residual, enlarged as much as the others were.
    enlargement = ratio(rms(residuals[held], mass[held]), rms(own[held], mass[held]))
    return np.where(np.c_[held], residuals, own * enlargement)


def _weights(results: Results, stage: Stage, *tests: Array) -> Array:
    """Return the mean of the best weights for each array of residuals, without the small ones."""
    weights = np.mean([_best_weights(results, stage, residuals) for residuals in tests], axis=0)
    least = min(_LEAST_WEIGHT, weights.max())
    weights[(weights < least) | (np.argsort(np.argsort(-weights)) >= _MOST_MEMBERS)] = 0
    return weights / weights.sum()


def _best_weights(results: Results, stage: Stage, residuals: Array) -> Array:
    """Minimise ‖Σ wᵢ rᵢ‖ over weights that are not negative and sum to 1."""
    relative = np.sqrt(results.mass)[:, None] / results.scale
    rows = subsample(relative.size, _MOST_RESIDUALS)
    matrix = np.column_stack([(r * relative).ravel()[rows] for r in residuals]) + 1e-100
    # The columns can differ by many orders of magnitude, so they are scaled to length 1.
    sizes, rng = rms(matrix), np.random.default_rng(0)
    matrix, costs = matrix / (sizes * np.sqrt(len(matrix))), sizes.min() / sizes
    weights, target = np.zeros(len(sizes)), np.append(np.zeros(len(matrix) + 1), 1.0)
    common = np.full(len(sizes), np.sqrt(_COMMON_ROWS / len(results)) * (not stage.designed))
    for roots in np.sqrt(rng.exponential(size=(_N_BOOTSTRAPS, len(matrix), 1))):
        # The last row fixes the sum of the weights up to a factor, which is divided out.
        found = nnls(np.vstack([matrix * roots, common, costs]), target, maxiter=1000)[0] * costs
        weights += found / found.sum()
    return weights / _N_BOOTSTRAPS
