"""Learning the priors of the shrunk fit by maximising the evidence, or marginal likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from skwls._fit.derivatives import Derivatives
from skwls._fit.shrinkage.priors import Prior, first_prior, regrow
from skwls._linalg.gramian import christoffel_roots
from skwls._linalg.posterior import LEAST_VARIANCE, Observations, Posterior, condition
from skwls._linalg.priors import FLEXIBLE, REGULARISED, Lineage, Trend, evidence
from skwls._typing import Array
from skwls.bases import Basis
from skwls.bases._base import row_blocks

# The least number of iterations, and the most. More gained nothing in the benchmarks.
_ITERATIONS_RANGE = (3, 12)
# From this many operations per iteration on, the least number is lower by one.
_COSTLY_WORK = 1e10
# Noise hides the change that would keep the iterations going, so noisy results get this many more.
_NOISY_ITERATIONS = 3
# The iterations go on while the expected squared error changes by more than this factor.
_STILL_CHANGING = 2
# An update keeps at most this share of a variance's last value, on a log scale.
_DAMPING = 0.5
# The least variance of the constant noise and of the growing noise, as shares of the larger one.
_LEAST_NOISE_SHARES = np.array([1e-6, 0.03])
# The results have the variance 1, so this bound on the noise only keeps it finite.
_MOST_NOISE = 1e3
# A fit without a warm start begins with this many terms.
_FIRST_SIZE = 200
# It takes this many more rounds to grow from them.
_FIRST_ROUNDS = 2
# This many rows are enough to choose terms by.
_SELECTION_ROWS = 20_000
# Here the Christoffel weights only prevent overflow, for which this many terms are enough.
_WEIGHTING_TERMS = 1000
# A design matrix with more entries than this, which is 240 MB, is read in blocks.
_WHOLE_ENTRIES = 3e7
# The coefficients of this many outputs are kept, to look for jumps. More would only take memory.
_KEPT_OUTPUTS = 6
# A coefficient whose `share` is smaller than this is determined more by its prior than by the data.
_UNRESOLVED_SHARE = 0.5


class Data(NamedTuple):
    """Points, standardised results, their weights, their rounding errors, and derivatives."""

    X: Array
    y: Array
    weight: Array
    rounding: Array
    derivatives: Derivatives | None = None

    @property
    def n_rows(self) -> int:
        """The number of values and derivatives."""
        return len(self.X) + (int(self.derivatives.known.sum()) if self.derivatives else 0)

    def every(self, stride: int) -> "Data":
        """Return one run in so many."""
        runs = slice(None, None, stride)
        derivatives = self.derivatives and self.derivatives.only(runs)
        return Data(self.X[runs], self.y[runs], self.weight[runs], self.rounding[runs], derivatives)


def observe(basis: Basis, data: Data, prior: Prior) -> Posterior:
    """Return the posterior under a fixed prior."""
    n, terms = len(data.X), prior.terms
    listed, leading = basis.with_terms(terms), min(len(terms), n, _WEIGHTING_TERMS)
    # Rows are scaled as for weighted least squares, so that far points cannot overflow.
    whole = _finite(listed.evaluate(data.X, terms)) if n * len(terms) <= _WHOLE_ENTRIES else None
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
        design, data.y * roots[:, None], sources, (data.rounding * roots) ** 2, roots
    )
    if data.n_rows > n:
        observations = _with_derivatives(observations, listed, data, roots)
    return condition(observations, prior.variance, _levels(prior, data))


def _levels(prior: Prior, data: Data) -> Array:
    """Return the two noise levels of values, and then those of derivatives if there are any."""
    return np.r_[prior.noise, prior.derivative_noise] if data.n_rows > len(data.X) else prior.noise


def _with_derivatives(
    values: Observations, listed: Basis, data: Data, roots: Array
) -> Observations:
    """Add a row for each derivative. It is scaled as the value of its run is."""
    assert data.derivatives
    (along, slopes), n, terms = data.derivatives.rows(), len(data.X), listed.indices_

    def design(rows: slice) -> Array:
        start, stop, _ = rows.indices(n + len(slopes))
        run, inputs, step = (part[max(start - n, 0) : max(stop - n, 0)] for part in along)
        matrix = np.empty((len(run), len(terms)))
        for j in np.unique(inputs).tolist():
            matrix[inputs == j] = listed.differentiate(data.X[run[inputs == j]], terms, j)
        matrix = _finite(matrix) * (step * roots[run])[:, None]
        return (
            np.vstack([values.design(slice(start, min(stop, n))), matrix]) if start < n else matrix
        )

    return Observations(
        design,
        np.vstack([values.y, slopes * roots[along.run, None]]),
        block_diag(values.sources, values.sources[:, along.run]),
        np.r_[values.rounding, values.rounding[along.run]],
        roots,
        along.run,
    )


def learn(basis: Basis, data: Data, prior: Prior, noisy: bool = False) -> tuple[Prior, Posterior]:
    """Fit the priors and noise levels of a fixed set of terms, which keep their order.

    This is expectation propagation. Each iteration asks what the data say of each coefficient
    without its own prior, fits the trend and the local part to that, and conditions again.
    """
    n, size = data.n_rows, len(prior.terms)
    freedom = REGULARISED if noisy else FLEXIBLE
    features = Trend(basis.space_.grades(prior.terms), freedom)
    lineage = Lineage(*basis.space_.parents(prior.terms), size, freedom)
    prior = with_noise_restarted(prior, n)
    posterior = observe(basis, data, prior)
    trend, local, variance, noise = prior.trend, prior.local, prior.variance, _levels(prior, data)
    least, most = _ITERATIONS_RANGE
    least += noisy * _NOISY_ITERATIONS - (min(n, size) ** 2 * size >= _COSTLY_WORK)
    for iteration in range(1, most + 1):
        before = posterior.variance.sum() + noise.sum()
        square, square_variance = posterior.cavity()
        _, seen, expected = evidence(trend + local, square, square_variance, freedom)
        # Terms whose variance was raised for a jump say nothing about the smooth trend.
        smooth = np.exp(trend + local) > prior.floor
        seen, expected = seen * smooth, expected * smooth
        offset = np.log(variance) - trend - local
        improved = features.improve(trend, seen, expected)
        local, trend = lineage.improve(local, improved - trend, seen, expected), improved
        wanted, _, expected = evidence(trend + local, square, square_variance, freedom)
        # Without damping, correlated terms would all shrink in one step and grow in the next.
        damping = _DAMPING * (1 - np.minimum(expected, posterior.share) ** 2)
        wanted = np.log(wanted.clip(LEAST_VARIANCE))
        variance = np.exp(wanted + damping * (trend + local + offset - wanted))
        variance = np.maximum(variance, prior.floor).clip(LEAST_VARIANCE)
        noise = _bounded(posterior.next_noise(last=False))
        posterior.update(variance, noise)
        # A large change means that the fit has just found or lost a structure, so it goes on.
        change = (posterior.variance.sum() + noise.sum()) / before
        if iteration >= least and 1 / _STILL_CHANGING < change < _STILL_CHANGING:
            break
    importance = np.mean(posterior.coef**2, axis=1) + posterior.variance
    noise = _bounded(posterior.next_noise(last=True))
    sizes, coef = (trend, local, variance, importance), posterior.coef[:, :_KEPT_OUTPUTS].copy()
    noises = noise[:2], noise[2:] if len(noise) > 2 else prior.derivative_noise
    return Prior(prior.terms, *sizes, posterior.share, prior.floor, coef, *noises), posterior


def refine(
    basis: Basis,
    data: Data,
    prior: Prior | None,
    rounds: int,
    required: Array,
    size: int,
    noisy: bool = False,
) -> tuple[Prior, Posterior]:
    """Alternate `regrow` and `learn` on at most ``size`` terms.

    Without a prior, it takes extra rounds on fewer terms. With 0 rounds the prior is only applied.
    The terms that come back are not ranked.
    """
    n = data.n_rows
    if prior is None:
        prior = first_prior(basis, min(size, max(_FIRST_SIZE, 2 * basis.n_features_in_ + 2)), noisy)
        rounds += _FIRST_ROUNDS
    if rounds == 0:
        prior = regrow(basis, prior, data.X, n, len(prior.terms), required)
        return prior, observe(basis, data, prior)
    for remaining in reversed(range(rounds)):
        # Terms are chosen on a part of a long table, and fitted on all of it.
        stride = -(-n // _SELECTION_ROWS) if remaining else 1
        room = size if remaining == 0 else min(size, 2 * len(prior.terms))
        prior = regrow(basis, prior.ranked(), data.X, n, room, required)
        prior, posterior = learn(basis, data.every(stride), prior, noisy)
    return prior, posterior


def with_noise_restarted(prior: Prior, n: int) -> Prior:
    """Raise the noise to the total variance of the unresolved terms, if those are all alike.

    Thousands of equally small terms fit noise as well as a noise level does, but predict worse. The
    updates are multiplicative, so a noise level near zero would never win that variance back.
    """
    unresolved = prior.variance[(prior.share > 0) & (prior.share < _UNRESOLVED_SHARE)]
    total = unresolved.sum()
    if total**2 <= n * np.sum(unresolved**2):
        return prior
    return prior._replace(noise=_bounded(np.maximum(prior.noise, [total, 0.0])))


def _bounded(noise: Array) -> Array:
    """Keep both noise levels away from zero, which multiplicative updates could never leave.

    The growing noise is kept well above zero. Otherwise, modest results far out in an unbounded
    input would count as proof that no high term is needed, which for a kink or a step is false.
    """
    pairs = noise.reshape(-1, 2)
    least = np.maximum(_LEAST_NOISE_SHARES * pairs.max(axis=1, keepdims=True), LEAST_VARIANCE)
    return pairs.clip(least, _MOST_NOISE).ravel()


def _finite(design: Array) -> Array:
    if not np.isfinite(design.sum()):
        raise ValueError(
            "The basis overflows at some points: they lie far outside the declared inputs. "
            "Check their units, or declare wider distributions."
        )
    return design
