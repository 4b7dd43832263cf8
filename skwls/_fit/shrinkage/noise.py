"""Noise whose level varies over the inputs."""

import numpy as np
from scipy.special import ndtri
from sklearn.linear_model import GammaRegressor

from skwls._fit.shrinkage.evidence import learn
from skwls._fit.shrinkage.problem import ShrunkFit
from skwls._linalg.scaling import ratio
from skwls._typing import Array

# The log of the noise's variance is a sum of at most this many features. One candidate is the
# prediction itself, which suits noise that is a share of the result. The others are simple terms.
_MOST_FEATURES = 6
# The highest total degree of those terms.
_HIGHEST_GRADE = 3
# The most terms that are candidates.
_MOST_CANDIDATES = 100
# The probability that constant noise is taken to vary.
_FALSE_ALARM = 0.01
# With fewer rows than this, a change in the noise cannot be told from chance.
_LEAST_ROWS = 30
# More rows than this would only take time.
_MOST_ROWS = 20_000
# The noise must be at least this share of the residuals' variance, or they say little about it.
_LEAST_NOISE_SHARE = 0.2
# No row gets more than this many times the weight of a row with the mean noise.
_MOST_WEIGHT = 100.0
# The rows are weighted by their noise only if that raises the error by less than this factor.
_MOST_LOSS = 1.02


def with_noise_shape(fit: ShrunkFit) -> ShrunkFit:
    """Return the fit of one output with heteroscedastic noise, if its residuals clearly vary."""
    if (found := _shape(fit)) is None:
        return fit
    (shape, variance), problem = found, fit.problem
    weighted = problem.data._replace(weight=problem.data.weight / variance)
    refitted = ShrunkFit(problem, *learn(problem.basis, weighted, fit.prior, fit.noisy), fit.noisy)
    # If the weights make it worse, the large residuals were a rough part of the function.
    best = refitted if refitted.loo_error <= _MOST_LOSS * fit.loo_error else fit
    return best._replace(noise_shape=shape)


def _shape(fit: ShrunkFit) -> tuple[tuple[Array, Array], Array] | None:
    """Return `ShrunkFit.noise_shape`, and the noise's variance at each row over its mean."""
    basis, data, prior, n = fit.problem.basis, fit.problem.data, fit.prior, len(fit.problem.results)
    squares = fit.loo()[0][:, 0] ** 2 * data.weight
    least = _LEAST_NOISE_SHARE * squares.mean()
    if n < _LEAST_ROWS or not prior.noise.sum() > least > data.rounding.max() ** 2:
        return None
    grades = basis.space_.grades(prior.terms).sum(axis=1)
    simple = np.flatnonzero((grades > 0) & (grades <= _HIGHEST_GRADE))
    simple = simple[np.argsort(grades[simple], kind="stable")[:_MOST_CANDIDATES]]
    candidates = np.zeros((len(simple) + 1, len(prior.terms)))
    candidates[np.arange(len(simple)), simple], candidates[-1] = 1.0, fit.posterior.coef[:, 0]
    rows, listed = slice(None, None, -(-n // _MOST_ROWS)), basis.with_terms(prior.terms)
    weights = _select(listed.combine(data.X[rows], candidates), squares[rows] / squares.mean())
    if not weights.any():
        return None
    coef = weights @ candidates
    levels = listed.combine(data.X, coef[None])[:, 0]
    shift = np.log(np.mean(np.exp(levels - levels.max()))) + levels.max()
    coef[~prior.terms.any(axis=1)] -= shift
    limits = max(levels.min() - shift, -np.log(_MOST_WEIGHT)), levels.max() - shift
    return (coef, np.array(limits)), np.exp((levels - shift).clip(*limits))


def _select(features: Array, squares: Array) -> Array:
    """Return the weights of a gamma regression of the squares, by forward selection."""
    critical = -ndtri(_FALSE_ALARM / (2 * features.shape[1]))
    scale, squares = features.std(axis=0), squares.clip(1e-12)
    features = ratio(features - features.mean(axis=0), scale)
    chosen: list[int] = []
    level, weights = np.ones(len(squares)), np.zeros(features.shape[1])
    for _ in range(_MOST_FEATURES):
        # The test uses ranks, so that one outlier cannot decide it.
        ranks = np.argsort(np.argsort(squares / level))
        scores = np.abs((ranks - ranks.mean()) @ features) / (ranks.std() * np.sqrt(len(ranks)))
        scores[chosen] = 0
        if scores.max() < critical:
            break
        chosen.append(int(scores.argmax()))
        regression = GammaRegressor(alpha=2 / len(squares), solver="newton-cholesky")
        regression.fit(features[:, chosen], squares)
        level, weights[chosen] = regression.predict(features[:, chosen]), regression.coef_
    return ratio(weights, scale)
