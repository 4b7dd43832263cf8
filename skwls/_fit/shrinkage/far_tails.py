"""Flattening an expansion in the far tails of the input law, where there are no runs.

Polynomials that fit the runs can be huge beyond them. Those places have little probability, but
enough to carry many times the true variance. So the posterior is conditioned on faint
pseudo-observations there, each equal to the fit's own value at the edge of the runs.
"""

import numpy as np

from skwls._fit.shrinkage.problem import ShrunkFit
from skwls._linalg.gramian import christoffel_roots
from skwls._rows import is_within
from skwls._typing import Array

# This many points are drawn from μ, and those beyond the runs become pseudo-observations. That
# gives a few for each direction in which a fit can diverge.
_N_DRAWS = 600
# The noise of a pseudo-observation, relative to the output's standard deviation. Only what the
# runs leave undetermined gives way, so growth that they have shown is kept.
_MEAN_NOISE = 0.002
# The error bars are conditioned with this larger noise, since the pseudo-observations are guesses.
_SPREAD_NOISE = 0.03


def flattened(fit: ShrunkFit, rng: np.random.Generator) -> tuple[Array, Array] | None:
    """Return the conditioned coefficients and spread, or None if there are no far tails."""
    basis, X, posterior = fit.problem.basis, fit.problem.results.X, fit.posterior
    inner, terms, coef = basis._tail_bounds()[0], fit.prior.terms, posterior.coef
    bounds = np.stack([np.minimum(inner[0], X.min(axis=0)), np.maximum(inner[1], X.max(axis=0))])
    if not np.isfinite(bounds).any():
        return None
    # Terms are drawn by how far they can move the fit. The square root keeps the largest from
    # crowding out the rest.
    odds = np.sqrt(posterior.variance + np.mean(coef**2, axis=1) * (1 - posterior.share))
    odds = odds / odds.sum()
    far = basis.sample_terms(terms[rng.choice(len(terms), _N_DRAWS, p=odds)], rng)
    far = far[~is_within(far, bounds)]
    design = basis.evaluate(far, terms)
    if len(far) == 0 or not np.isfinite(design).all():
        return None
    roots = christoffel_roots(design * np.sqrt(odds * len(terms)))[:, None] / np.sqrt(len(terms))
    design *= roots
    residuals = roots * basis.evaluate(far.clip(*bounds), terms) @ coef - design @ coef
    effects = posterior.covariance_with(design)
    matrix, eye, spread = effects @ design.T, np.eye(len(far)), posterior.spread()
    shift = effects.T @ np.linalg.solve(matrix + _MEAN_NOISE**2 * eye, residuals)
    spread -= np.linalg.solve(matrix + _SPREAD_NOISE**2 * eye, design @ spread.T).T @ effects
    return coef + shift, spread
