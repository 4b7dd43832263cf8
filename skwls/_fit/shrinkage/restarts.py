"""Restarts that keep a learned prior from getting stuck in a local optimum.

A prior is improved by small steps, so an early mistake can stay. An input may have been written
off, or a ripple put down to noise because its degrees lie far from all that mattered so far. Each
restart is judged by its leave-one-out error.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from skwls._fit.shrinkage.priors import Prior, flat_prior
from skwls._fit.shrinkage.problem import Problem, ShrunkFit
from skwls._rows import distinct_rows
from skwls._typing import Array

# With fewer rows than this, leave-one-out errors are too erratic to compare.
_LEAST_ROWS = 12
# A relative error below this is rounding, which leaves nothing to gain.
EXACT = 1e-11
# A fresh start must lower the error to this share, since the old prior has passed more forecasts.
_FRESH_SHARE = 0.6
# With more rows than this a fresh start is slow, and the old prior has had many chances to recover.
_MOST_FRESH_ROWS = 1000
# The scan for high degrees fits plain least squares with up to this many terms per row ...
_TERMS_PER_ROW = 0.9
# ... and up to this many in all.
_MOST_TERMS = 600
# It uses about this many rows per term at most, which determine the coefficients well enough.
_ROWS_PER_TERM = 4
# It also follows single inputs to high degrees: this many of the most important ones.
_SCANNED_INPUTS = 8
# It must lower the error to this share, since the best of many tries is partly luck.
_SCAN_SHARE = 0.5
# A flexible prior fits some of the noise, which its own residuals do not show. To be kept, its
# error must be under a share of that of a strongly regularised prior. The share is interpolated in
# the log of the latter's relative error between these.
_FLEXIBLE_SHARE_BY_ERROR = {0.02: 0.95, 0.2: 0.6}
# Below this relative error, noise does no harm to a flexible prior.
_HARMLESS_ERROR = 3e-3


def solve_with_restarts(
    problem: Problem, prior: Prior | None, rounds: int, noisy: bool = False
) -> ShrunkFit:
    """Return the best of `Problem.solve`, a fresh start, and a start from terms of high degree."""
    fit, n = problem.solve(prior, rounds, noisy), len(problem.results)
    if noisy or n < _LEAST_ROWS or fit.loo_error <= EXACT:
        return fit
    if prior is not None and n <= _MOST_FRESH_ROWS:
        fit = or_fresh(fit, rounds)
    return or_high_degrees(fit)


def or_fresh(fit: ShrunkFit, rounds: int) -> ShrunkFit:
    """Return a fit that starts from the first guess, if it is clearly better than ``fit``."""
    fresh = fit.problem.solve(None, rounds)
    return fresh if fresh.loo_error < _FRESH_SHARE * fit.loo_error else fit


def or_noisy(fit: ShrunkFit) -> ShrunkFit:
    """Return a strongly regularised fit that starts from much noise, unless ``fit`` is better."""
    if len(fit.problem.results) < _LEAST_ROWS or fit.loo_error < _HARMLESS_ERROR:
        return fit
    other = fit.problem.solve(None, 1, noisy=True)
    errors, shares = zip(*_FLEXIBLE_SHARE_BY_ERROR.items(), strict=True)
    share = np.interp(np.log(other.loo_error), np.log(errors), shares)
    return fit if fit.loo_error < share * other.loo_error else other


def or_high_degrees(fit: ShrunkFit) -> ShrunkFit:
    """Return a fit that starts from terms of high degree, if those predict clearly better."""
    problem, n = fit.problem, len(fit.problem.results)
    n_terms = min(int(_TERMS_PER_ROW * n), _MOST_TERMS, problem.size)
    rows = slice(None, None, max(n // (_ROWS_PER_TERM * _MOST_TERMS), 1))
    tries = [_best_prefix(problem, rows, terms) for terms in _orders(fit, n_terms)]
    (error, terms, squares), roots = min(tries, key=lambda found: found[0]), problem.roots[rows]
    if not error < _SCAN_SHARE * np.linalg.norm(fit.loo()[0][rows] * roots[:, None]):
        return fit
    prior = flat_prior(terms, squares, (error / np.linalg.norm(roots)) ** 2)
    return min(fit, problem.solve(prior, 0), problem.solve(prior, 2), key=lambda f: f.loo_error)


def _orders(fit: ShrunkFit, n_terms: int) -> Iterator[Array]:
    """Yield the basis's own order of terms; then the best terms and all degrees of one input."""
    space, ranked = fit.problem.basis.space_, fit.prior.ranked()
    yield space.leading(n_terms)
    if len(space.axes) == 1:
        return
    found = ranked.terms[(ranked.share > 0.5) | ~ranked.terms.any(axis=1)][: n_terms // 4 + 1]
    for axis in np.argsort(-(ranked.importance @ (ranked.terms > 0)))[:_SCANNED_INPUTS]:
        line = np.zeros((min(n_terms, space.axes[axis].size), len(space.axes)), int)
        line[:, axis] = np.arange(len(line))
        yield distinct_rows(found, line[space.contains(line)])[:n_terms]


def _best_prefix(problem: Problem, rows: slice, terms: Array) -> tuple[float, Array, Array]:
    """Fit every leading part of the terms by least squares, from one QR factorisation.

    Return the best part's norm of leave-one-out residuals, its terms, and their mean squared
    coefficients.
    """
    roots = problem.roots[rows, None]
    design = problem.basis.evaluate(problem.data.X[rows], terms) * roots
    if not np.isfinite(design).all():
        return np.inf, terms, np.zeros(len(terms))
    q, r = linalg.qr(design, mode="economic", check_finite=False)
    # The search ends at the first term that the points cannot tell from earlier ones.
    independent = np.abs(r.diagonal()) > 1e-10 * np.linalg.norm(design, axis=0)[: len(r)]
    y, slack, best = problem.data.y[rows] * roots, np.ones(len(q)), (np.inf, 1)
    along = q.T @ y
    for m in range(np.append(independent, False).argmin()):
        # The residuals, and one minus the leverages, with one more term.
        y, slack = y - np.outer(q[:, m], along[m]), slack - q[:, m] ** 2
        best = min(best, (float(np.linalg.norm(y / slack.clip(1e-12)[:, None])), m + 1))
    error, m = best
    coef = linalg.solve_triangular(r[:m, :m], along[:m], check_finite=False)
    return error, terms[:m], np.mean(coef**2, axis=1)
