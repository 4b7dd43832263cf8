"""Which terms the shrunk fit has, and how large each is expected to be."""

from typing import NamedTuple

import numpy as np

from skwls._linalg.posterior import LEAST_VARIANCE
from skwls._linalg.priors import FLEXIBLE, LEAST_LOG_VARIANCE, Lineage, Trend
from skwls._rows import distinct_rows, find_rows
from skwls._typing import Array
from skwls.bases import Basis
from skwls.bases._edges import edge_terms

# The cap on n N², which is the cost of fitting N terms to n rows, in a study.
STUDY_WORK = 3e11
# The cap for given data. A row of a table deserves less computing than a run that took hours.
TABLE_WORK = 3e10
# Those caps never push the number of terms below this.
_AFFORDABLE_SIZE = 1500
# More terms than this many per row added time and no accuracy in the benchmarks.
_TERMS_PER_ROW = 10
# The same was true of more terms than this many times the square root of the number of rows.
_TERMS_PER_ROOT = 120
# Fewer terms than this save no time.
_LEAST_SIZE = 100
# A square matrix of this size takes 200 MB.
_MAX_SIZE = 5000
# The two noise variances before any data. They are small, so the first results are read as signal.
_FIRST_NOISE = (1e-4, 1e-4)
# The same for results that are taken to be noisy, so only what stands out is read as signal. The
# iterations are slow to cross from one of these starts to the other.
_MUCH_NOISE = (0.2, 0.006)
# A coefficient whose `share` is larger than this is settled: its variance is rounding error.
_SETTLED_SHARE = 0.999
# The least important terms are dropped while their total variance is under this share of the
# expected squared error.
_NEGLIGIBLE_SHARE = 0.01
# Two terms per row are kept anyway, up to this many, as room for structure that has yet to show.
_SPARE_TERMS = 1000


class Prior(NamedTuple):
    """What has been learned about the coefficients, the most important term first.

    Attributes
    ----------
    terms : ndarray of shape (N, n_axes)
    trend, local, variance : ndarray of shape (N,)
        The two parts of the log prior variance, and the variance in use; see `_linalg.priors`.
    importance : ndarray of shape (N,)
        The expected squared coefficient.
    share : ndarray of shape (N,)
        How far the data determine the coefficient: 1 − posterior variance / prior variance.
    floor : ndarray of shape (N,)
        The least prior variance, where the fit has a jump whose place is uncertain.
    coef : ndarray of shape (N, at most 6)
        The estimates for the first few outputs, from which those jumps are found.
    noise : ndarray of shape (2,)
        The variance of constant noise, and the mean variance of a noise that is proportional to
        kₘ(x) = Σ φⱼ(x)². The second stands for the terms that are left out, which grow likewise.
    derivative_noise : ndarray of shape (2,)
        The same for derivatives.
    """

    terms: Array
    trend: Array
    local: Array
    variance: Array
    importance: Array
    share: Array
    floor: Array
    coef: Array
    noise: Array
    derivative_noise: Array = np.array(_FIRST_NOISE)

    def ranked(self, positions: Array | None = None) -> "Prior":
        """Return the prior of some or all terms, the constant first and then by importance."""
        positions = np.arange(len(self.terms)) if positions is None else positions
        rank = np.where(self.terms[positions].any(axis=1), -self.importance[positions], -np.inf)
        order = positions[np.argsort(rank, kind="stable")]
        by_term = (name for name in self._fields if name not in ("noise", "derivative_noise"))
        return self._replace(**{name: getattr(self, name)[order] for name in by_term})

    @property
    def uncertainty(self) -> float:
        """The expected squared error of the coefficients."""
        unresolved = self.variance * (1 - self.share)
        return float(np.minimum(unresolved, self.importance)[self.share < _SETTLED_SHARE].sum())


def n_terms_for(basis: Basis, n: int, work: float = np.inf) -> int:
    """Return the most terms to fit to ``n`` rows, keeping n N² within ``work`` where possible."""
    n = max(n, 1)
    affordable = max(np.sqrt(work / n), _AFFORDABLE_SIZE)
    size = min(_TERMS_PER_ROW * n, _TERMS_PER_ROOT * np.sqrt(n), _MAX_SIZE, affordable)
    return int(min(max(size, _LEAST_SIZE, 2 * basis.n_features_in_ + 2), basis.space_.size))


def first_prior(basis: Basis, size: int, noisy: bool = False) -> Prior:
    """Return the prior before any data, in which the variance falls with the degree."""
    terms = basis.space_.leading(size)
    trend = Trend(basis.space_.grades(terms)).guess.clip(LEAST_LOG_VARIANCE)
    variance, zeros = np.exp(trend + 1), np.zeros(len(terms))
    noise = np.array(_MUCH_NOISE if noisy else _FIRST_NOISE)
    sizes = trend, zeros, variance, variance
    return Prior(terms, *sizes, zeros, zeros, zeros[:, None], noise, noise).ranked()


def flat_prior(terms: Array, squares: Array, noise: float) -> Prior:
    """Return a prior that expects these squared coefficients, and this much noise."""
    # Each term may be as large as any that follows it, so that none is written off by chance.
    variance = np.maximum.accumulate(squares[::-1])[::-1].clip(max(noise, LEAST_VARIANCE))
    zeros, levels = np.zeros(len(terms)), np.full(2, max(noise / 4, LEAST_VARIANCE))
    share = np.ones(len(terms))
    sizes = np.log(variance), zeros, variance, squares
    return Prior(terms, *sizes, share, zeros, zeros[:, None], levels, levels).ranked()


def next_prior(
    basis: Basis, prior: Prior | None, X: Array, n: int, work: float = STUDY_WORK
) -> Prior:
    """Return the prior that a fit of ``n`` runs would start from, given one fitted at ``X``."""
    size = n_terms_for(basis, n, work)
    return regrow(basis, prior, X, n, size, prior.terms[:1]) if prior else first_prior(basis, size)


def regrow(basis: Basis, prior: Prior, X: Array, n: int, size: int, required: Array) -> Prior:
    """Swap the least promising terms for neighbours of the best, keeping at most ``size``.

    ``X`` holds the points to which the prior was fitted, and ``n`` rows are to be fitted next.
    """
    space = basis.space_
    if len(prior.terms) == space.size:
        return prior
    # Simple terms stay in whatever the prior thinks of them, so that it can be proved wrong.
    simple = space.leading(min(max(n // 2, basis.n_features_in_ + 1), size // 2 or 1))
    # With one input, neighbours alone would add only a term or two per round.
    following = space.leading(size) if len(space.axes) == 1 else simple
    edges, floors = edge_terms(space, X, prior.terms, prior.coef)
    neighbours = space.neighbours(prior.terms, size)
    terms = distinct_rows(prior.terms, required, following, edges, neighbours)
    floor = np.zeros(len(terms))
    np.maximum.at(floor, find_rows(edges, terms), floors)
    grown = _extended(basis, prior, terms, floor, n)
    fixed = find_rows(np.concatenate([simple, required]), terms)
    return _pruned(grown, fixed, _NEGLIGIBLE_SHARE * prior.uncertainty, n, size)


def _extended(basis: Basis, prior: Prior, terms: Array, floor: Array, n: int) -> Prior:
    """Continue a prior from its own terms, with which ``terms`` begin, to all of them."""
    space, old = basis.space_, len(prior.terms)
    trend = Trend(space.grades(terms)).extend(prior.trend, prior.share)
    local = Lineage(*space.parents(terms), len(terms)).extend(prior.local)
    # A new term is not expected to beat those that the data have already resolved.
    ceiling = np.log(prior.importance[min(n // 2, old - 1)] + LEAST_VARIANCE)
    trend = np.r_[prior.trend, np.minimum(trend, ceiling - local)[old:].clip(LEAST_LOG_VARIANCE)]
    expected = np.exp(trend + local + FLEXIBLE.offset**2 / 2)[old:].clip(LEAST_VARIANCE)
    variance = np.maximum(np.r_[prior.variance, expected], floor)
    importance = np.r_[prior.importance, variance[old:]]
    share = np.r_[prior.share, np.zeros(len(expected))]
    coef = np.pad(prior.coef, ((0, len(expected)), (0, 0)))
    noises = prior.noise, prior.derivative_noise
    return Prior(terms, trend, local, variance, importance, share, floor, coef, *noises)


def _pruned(prior: Prior, fixed: Array, negligible: float, n: int, size: int) -> Prior:
    """Keep the terms at the positions ``fixed``, and up to ``size`` in all that matter."""
    rank = np.maximum(prior.importance, prior.floor)
    rank[fixed] = np.inf
    order = np.argsort(-rank, kind="stable")
    left_out = np.cumsum(rank[order][::-1])[::-1]
    useful = max(np.count_nonzero(left_out > negligible), min(2 * n, _SPARE_TERMS), _LEAST_SIZE)
    return prior.ranked(order[: max(min(useful, size), np.isinf(rank).sum())])
