"""Choosing the terms of the shrunk fit, and learning their priors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skwls._linalg.gramian import christoffel_roots
from skwls._linalg.posterior import LEAST_VARIANCE, Observations, Posterior, condition
from skwls._linalg.priors import OFFSET_STD, Lineage, Trend, evidence
from skwls._rows import distinct_rows, find_rows
from skwls._typing import Array
from skwls.bases import Basis
from skwls.bases._base import row_blocks
from skwls.bases._edges import edge_terms

_MAX_SIZE = 5000
_MAX_ITERATIONS = 12
_LEAST_SHARES = np.array([1e-6, 0.03])
_SELECTION_ROWS = 20_000


class Data(NamedTuple):
    """Points, standardised results, their weights, and the size of their rounding errors."""

    X: Array
    y: Array
    weight: Array
    rounding: Array


@dataclass(frozen=True)
class Prior:
    """What has been learned about the coefficients, the most important term first.

    Attributes
    ----------
    terms : ndarray of shape (N, n_axes)
    trend, local, variance : ndarray of shape (N,)
        The two parts of the log prior variance, and the variance in use; see `_linalg.priors`.
    importance : ndarray of shape (N,)
        The expected squared coefficient.
    share : ndarray of shape (N,)
        How far the data determined the coefficient.
    floor : ndarray of shape (N,)
        The least prior variance, where the fit has a jump whose place is uncertain.
    coef : ndarray of shape (N, at most 6)
        The estimates for the first few outputs, from which those jumps are found.
    noise : ndarray of shape (2,)
        The variance of constant noise, and the mean variance of noise that grows with the
        Christoffel function, as the terms that are left out do.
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

    def ranked(self, positions: Array | None = None) -> "Prior":
        """Return the prior of some or all terms, the constant first and then by importance."""
        positions = np.arange(len(self.terms)) if positions is None else positions
        rank = np.where(self.terms[positions].any(axis=1), -self.importance[positions], -np.inf)
        order = positions[np.argsort(rank, kind="stable")]
        arrays = {name: value[order] for name, value in vars(self).items() if name != "noise"}
        return Prior(**arrays, noise=self.noise)

    @property
    def uncertainty(self) -> float:
        """The expected squared error of the coefficients."""
        unresolved = self.variance * (1 - self.share)
        return float(np.minimum(unresolved, self.importance)[self.share < 0.999].sum())


def tail_size(basis: Basis, n: int, work: float = np.inf) -> int:
    """Return the most terms to fit to ``n`` rows, keeping n N² within ``work`` where possible."""
    n = max(n, 1)
    size = min(10 * n, 120 * np.sqrt(n), _MAX_SIZE, max(np.sqrt(work / n), 1500))
    return int(min(max(size, 100, 2 * basis.n_features_in_ + 2), basis.space_.size))


def first_prior(basis: Basis, size: int) -> Prior:
    """Return the prior before any data: simple terms are likelier."""
    terms = basis.space_.leading(size)
    trend = Trend(basis.space_.grades(terms)).guess.clip(-150)
    variance, zeros = np.exp(trend + 1), np.zeros(len(terms))
    prior = Prior(
        terms, trend, zeros, variance, variance, zeros, zeros, zeros[:, None], np.full(2, 1e-4)
    )
    return prior.ranked()


def regrow(basis: Basis, prior: Prior, X: Array, n: int, size: int, required: Array) -> Prior:
    """Swap the least promising terms for neighbours of the best, keeping at most ``size``.

    ``X`` holds the points to which the prior was fitted, and ``n`` rows are to be fitted next.
    """
    space, old = basis.space_, len(prior.terms)
    if old == space.size:
        return prior
    # Simple terms stay in whatever the prior thinks of them, so that it can be proved wrong.
    simple = space.leading(min(max(n // 2, basis.n_features_in_ + 1), size // 2))
    # In one input there are only two neighbours at a time.
    following = space.leading(size) if len(space.axes) == 1 else simple
    edges, doubts = edge_terms(space, X, prior.terms, prior.coef)
    neighbours = space.neighbours(prior.terms, size)
    terms = distinct_rows(prior.terms, required, following, edges, neighbours)
    trend = Trend(space.grades(terms)).extend(prior.trend, prior.share)
    local = Lineage(*space.parents(terms), len(terms)).extend(prior.local)
    # A new term is not expected to beat those that the data have already resolved.
    ceiling = np.log(prior.importance[min(n // 2, old - 1)] + LEAST_VARIANCE)
    trend = np.r_[prior.trend, np.minimum(trend, ceiling - local)[old:].clip(-150)]
    expected = np.exp(trend + local + OFFSET_STD**2 / 2)[old:].clip(LEAST_VARIANCE)
    variance, importance = np.r_[prior.variance, expected], np.r_[prior.importance, expected]
    share = np.r_[prior.share, np.zeros(len(expected))]
    floor, coef = np.zeros(len(terms)), np.pad(prior.coef, ((0, len(expected)), (0, 0)))
    np.maximum.at(floor, find_rows(edges, terms), doubts)
    variance = np.maximum(variance, floor)
    importance[old:] = variance[old:]

    rank = np.maximum(importance, floor)
    rank[find_rows(np.concatenate([simple, required]), terms)] = np.inf
    order = np.argsort(-rank, kind="stable")
    left_out = np.cumsum(rank[order][::-1])[::-1]
    useful = max(np.count_nonzero(left_out > 0.01 * prior.uncertainty), min(2 * n, 1000), 100)
    kept = order[: max(min(useful, size), np.isinf(rank).sum())]
    grown = Prior(terms, trend, local, variance, importance, share, floor, coef, prior.noise)
    return grown.ranked(kept)


def observe(basis: Basis, data: Data, prior: Prior) -> Posterior:
    """Return the posterior under a fixed prior."""
    n, terms = len(data.X), prior.terms
    listed, leading = basis.with_terms(terms), min(len(terms), n, 1000)
    # Rows are scaled as for weighted least squares, which keeps far points within range.
    whole = _finite(listed.evaluate(data.X, terms)) if n * len(terms) <= 3e7 else None
    if whole is not None:
        roots = christoffel_roots(whole[:, :leading])
        whole *= roots[:, None]
    else:
        blocks = (basis.evaluate(data.X[rows], terms[:leading]) for rows in row_blocks(n, leading))
        roots = np.concatenate([christoffel_roots(_finite(block)) for block in blocks])

    def design(rows: slice) -> Array:
        if whole is not None:
            return whole[rows]
        return _finite(listed.evaluate(data.X[rows], terms)) * roots[rows, None]

    sources = np.array([roots**2 / data.weight, 1 / data.weight])
    observations = Observations(
        design, data.y * roots[:, None], sources, (data.rounding * roots) ** 2
    )
    return condition(observations, prior.variance, prior.noise)


def learn(basis: Basis, data: Data, prior: Prior) -> tuple[Prior, Posterior]:
    """Fit the priors and noise levels of a fixed set of terms, which keep their order."""
    n, size = len(data.X), len(prior.terms)
    features = Trend(basis.space_.grades(prior.terms), _breadth(basis, prior))
    lineage = Lineage(*basis.space_.parents(prior.terms), size)
    prior = _with_noise_revived(prior, n)
    posterior = observe(basis, data, prior)
    trend, local, variance, noise = prior.trend, prior.local, prior.variance, prior.noise
    least = 3 if min(n, size) ** 2 * size < 1e10 else 2
    for iteration in range(1, _MAX_ITERATIONS + 1):
        before = posterior.variance.sum() + noise.sum()
        square, blur = posterior.cavity()
        _, seen, expected = evidence(trend + local, square, blur)
        # The terms at a jump say nothing about the smooth part.
        smooth = np.exp(trend + local) > prior.floor
        seen, expected = seen * smooth, expected * smooth
        offset = np.log(variance) - trend - local
        improved = features.improve(trend, seen, expected)
        local, trend = lineage.improve(local, improved - trend, seen, expected), improved
        wanted, _, expected = evidence(trend + local, square, blur)
        # Terms that can stand in for one another would all give way at once, and then all return.
        damping = 0.5 * (1 - np.minimum(expected, posterior.share) ** 2)
        wanted = np.log(wanted.clip(LEAST_VARIANCE))
        variance = np.exp(wanted + damping * (trend + local + offset - wanted))
        variance = np.maximum(variance, prior.floor).clip(LEAST_VARIANCE)
        noise = _bounded(posterior.next_noise(last=False))
        posterior.update(variance, noise)
        # A fit that is still changing by orders of magnitude has found, or lost, a structure.
        if iteration >= least and 0.5 < (posterior.variance.sum() + noise.sum()) / before < 2:
            break
    importance = np.mean(posterior.coef**2, axis=1) + posterior.variance
    noise = _bounded(posterior.next_noise(last=True))
    learned = Prior(
        prior.terms,
        trend,
        local,
        variance,
        importance,
        posterior.share,
        prior.floor,
        posterior.coef[:, :6].copy(),
        noise,
    )
    return learned, posterior


def refine(
    basis: Basis, data: Data, prior: Prior | None, rounds: int, required: Array, size: int
) -> tuple[Prior, Posterior]:
    """Alternate `regrow` and `learn` on at most ``size`` terms.

    A start from nothing takes extra, smaller rounds. With no rounds the prior is only applied.
    The terms that come back are not ranked.
    """
    n = len(data.X)
    if prior is None:
        prior = first_prior(basis, min(size, max(200, 2 * basis.n_features_in_ + 2)))
        rounds += 2
    if rounds == 0:
        prior = regrow(basis, prior, data.X, n, len(prior.terms), required)
        return prior, observe(basis, data, prior)
    for remaining in reversed(range(rounds)):
        # Terms are chosen on a part of a long table, and fitted on all of it.
        stride = -(-n // _SELECTION_ROWS) if remaining else 1
        room = size if remaining == 0 else min(size, 2 * len(prior.terms))
        prior = regrow(basis, prior.ranked(), data.X, n, room, required)
        prior, posterior = learn(basis, Data(*(part[::stride] for part in data)), prior)
    return prior, posterior


def _with_noise_revived(prior: Prior, n: int) -> Prior:
    """Offer the variance of a flat tail to the noise, and let the data decide between them.

    Thousands of equally small terms explain noise as well as noise does, and predict worse. A
    noise level that has once fallen towards zero would never win that back by small steps.
    """
    unresolved = prior.variance[(prior.share > 0) & (prior.share < 0.5)]
    total = unresolved.sum()
    if total**2 <= n * np.sum(unresolved**2):
        return prior
    return replace(prior, noise=_bounded(np.maximum(prior.noise, [total, 0.0])))


def _breadth(basis: Basis, prior: Prior) -> float:
    """Return how freely each input's trend is learned.

    On a noisy table, a free trend lets some high degree chase the rows at the ends of a column.
    """
    if not basis.inferred:
        return 1.0
    return float(np.interp(np.log10(prior.noise.sum()), [-5, -3], [1.0, 0.25]))


def _bounded(noise: Array) -> Array:
    """Keep both levels alive, since their updates are multiplicative.

    The growing noise is kept well above zero. Otherwise, modest results far out in an unbounded
    input would count as proof that no high term is needed, which for a kink or a step is false.
    """
    return noise.clip(np.maximum(_LEAST_SHARES * noise.max(), LEAST_VARIANCE), 1e3)


def _finite(design: Array) -> Array:
    if not np.isfinite(design.sum()):
        raise ValueError(
            "The basis overflows at some points: they lie far outside the declared inputs. "
            "Check their units, or declare wider distributions."
        )
    return design
