"""Learning how large each coefficient is likely to be.

A coefficient is normal with a log variance of trend + local + offset. The *trend* is linear in
features of the term's grades. The *local* part is inherited from the term's parents, which lets
a wavelet tree follow a jump. The *offset* is independent and is integrated out, as in expectation
propagation: maximising over it instead would fit noise.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import cg
from scipy.special import gammaln

from skwls._typing import Array

# The share of its parents' local part that a child inherits.
_INHERITED = 0.8
# The offset is integrated on this grid, in units of its deviation.
_NODES = np.linspace(-3.2, 3.2, 9)
_LOG_WEIGHTS = -(_NODES**2) / 2 - np.log(np.exp(-(_NODES**2) / 2).sum())
# The log odds that a coefficient obeys no trend at all.
_LOG_OUTLIER = -12.0
# Far below rounding level, and far above the variance of standardised results.
LEAST_LOG_VARIANCE = -150.0
_LOG_RANGE = (LEAST_LOG_VARIANCE, 10.0)
# Beyond these numbers, the least used inputs get only a slope, and no pairwise features.
_DETAILED_INPUTS, _PAIRED_INPUTS = 30, 12
# A term on which the data have less hold than this is left out of the trend's fit, to save time.
_UNINFORMED = 1e-4
# Continuing a trend is interpolation, so every term counts a little and the ridge is slight.
_SLIGHT = 1e-3


class Freedom(NamedTuple):
    """How far the log variances may stray from a simple decay with the degree.

    Attributes
    ----------
    offset, local : float
        The deviation of a term on its own, and with its family.
    common, slope, presence, detail, pairs : float
        Factors on the deviations in `Trend`: of the features that all inputs share, and of each
        input's rate of decay, overall size, further shape and interactions.
    """

    offset: float
    local: float
    common: float = 1.0
    slope: float = 1.0
    presence: float = 1.0
    detail: float = 1.0
    pairs: float = 1.0


# Exact results resolve each coefficient, so the prior may follow them closely. Under noise that
# freedom fits chance, and a prior with about two numbers per input, like a kernel's, does better.
# These, and the deviations in `Trend`, were chosen on the tuning half of the benchmark problems.
FLEXIBLE = Freedom(1.1, 0.7)
REGULARISED = Freedom(0.4, 0.15, 0.35, 0.7, 2.0, 0.25, 0.1)


class Trend:
    """The log prior variance as a linear function of features of the grades.

    Parameters
    ----------
    grades : ndarray of shape (N, d)
        The terms' grades, the most important term first.
    freedom : Freedom
    """

    def __init__(self, grades: Array, freedom: Freedom = FLEXIBLE) -> None:
        g = grades.astype(float)
        total, active = g.sum(axis=1), grades > 0
        order = active.sum(axis=1)
        (rows, columns), values = np.nonzero(active), g[active]
        usage = np.bincount(columns, 1 / (rows + 1), g.shape[1])
        ranked = np.argsort(-usage, kind="stable")[: np.count_nonzero(usage)]
        main = g[:, ranked[:_DETAILED_INPUTS]]
        used = main > 0

        def summed(per_factor: Array) -> Array:
            return np.bincount(rows, per_factor, len(g))

        # Each feature comes with the prior standard deviation of its weight.
        features = [
            (np.ones(len(g)), 30.0),
            (total == 0, 10.0),
            (total, 3.0),
        ]
        common = [
            (np.log1p(total), 3.0),
            (gammaln(total + 1), 1.0),
            (total % 2, 2.0),
            (order, 2.0),
            (order > 1, 2.0),
            (order > 2, 2.0),
            (np.sqrt(summed(values**2)), 2.0),
            (summed(np.log1p(values)), 2.0),
            (summed(gammaln(values + 1)), 1.0),
            (summed(values == 1), 1.0),
        ]
        detail = [
            (np.log1p(main), 1.5),
            (gammaln(main + 1), 0.3),
            (main % 2, 1.0),
            (main > 1, 1.0),
            (main > 2, 1.0),
        ]
        features += [(feature, freedom.common * std) for feature, std in common]
        features += [(main, 1.5 * freedom.slope), (used, 2.0 * freedom.presence)]
        features += [(feature, freedom.detail * std) for feature, std in detail]
        features.append((used & (order > 1)[:, None], 2.0 * freedom.pairs))
        features.append((g[:, ranked[_DETAILED_INPUTS:]], 2.5 * freedom.slope))
        if len(ranked) > 2:
            i, j = np.triu_indices(min(len(ranked), _PAIRED_INPUTS), 1)
            features.append((used[:, i] & used[:, j], 1.5 * freedom.pairs))
        self.features = np.column_stack([std * feature for feature, std in features])
        self.guess, self._freedom = -2 * total - order, freedom

    def _weights(self, rows: Array, precision: Array, pull: Array, ridge: float = 1.0) -> Array:
        scaled = rows * np.sqrt(precision)[:, None]
        matrix = scaled.T @ scaled
        matrix.flat[:: len(matrix) + 1] += ridge + 1e-12 * matrix.diagonal()
        # LAPACK is called directly, since scipy's checks cost as much as so small a solve.
        _, weights, failed = lapack.dposv(matrix, pull)
        if failed or not np.isfinite(weights).all():
            raise np.linalg.LinAlgError("The trend's matrix is not positive definite.")
        return weights

    def extend(self, trend: Array, share: Array) -> Array:
        """Continue the trend of the leading terms, weighted by ``share``, to all terms."""
        rows, precision = self.features[: len(trend)], share + _SLIGHT
        pull = rows.T @ (precision * (trend - self.guess[: len(trend)]))
        return self.guess + self.features @ self._weights(rows, precision, pull, _SLIGHT)

    def improve(self, trend: Array, seen: Array, expected: Array) -> Array:
        """Return a trend of higher marginal likelihood, given the results of `evidence`."""
        informed = expected > _UNINFORMED
        rows, seen, expected = self.features[informed], seen[informed], expected[informed]
        old = (trend - self.guess)[informed]
        change, weights = np.zeros(len(rows)), np.zeros(rows.shape[1])
        for _ in range(3):
            slope, curvature = _surrogate(change, seen, expected, self._freedom)
            weights = self._weights(rows, curvature, rows.T @ (curvature * (old + change) + slope))
            change = rows @ weights - old
        return np.clip(self.guess + self.features @ weights, *_LOG_RANGE)


class Lineage:
    """The local part of the log prior variance: a Gaussian field over parents and children."""

    def __init__(
        self, children: Array, parents: Array, size: int, freedom: Freedom = FLEXIBLE
    ) -> None:
        self._freedom = freedom
        shares = _INHERITED / np.bincount(children, minlength=size)[children]
        self._inherit = sparse.csr_array((shares, (children, parents)), shape=(size, size))

    def extend(self, local: Array) -> Array:
        """Continue the field of the leading terms to all terms."""
        field = np.zeros(self._inherit.shape[0])
        for _ in range(4):
            field[: len(local)] = local
            field = self._inherit @ field
        field[: len(local)] = local
        return field

    @cached_property
    def _precision(self) -> tuple[sparse.csr_array, Array, Array]:
        """The prior's precision, where its diagonal is stored, and that diagonal.

        `improve` overwrites the stored diagonal: building a matrix costs more than solving with it.
        """
        size = self._inherit.shape[0]
        innovation = sparse.eye_array(size, format="csr") - self._inherit
        matrix = (innovation.T @ innovation).tocsr() / self._freedom.local**2
        rows = np.repeat(np.arange(size), np.diff(matrix.indptr))
        return matrix, np.flatnonzero(matrix.indices == rows), matrix.diagonal()

    def improve(self, local: Array, change: Array, seen: Array, expected: Array) -> Array:
        """Return a field of higher marginal likelihood, once the trend has moved by ``change``."""
        slope, curvature = _surrogate(change, seen, expected, self._freedom)
        matrix, where, diagonal = self._precision
        matrix.data[where] = diagonal + curvature
        return cg(matrix, slope + curvature * local, x0=local, rtol=1e-2, maxiter=20)[0]


def evidence(
    log_variance: Array, square: Array, blur: Array, freedom: Freedom = FLEXIBLE
) -> tuple[Array, Array, Array]:
    """Weigh each term's prior against a normal estimate of its coefficient.

    Parameters
    ----------
    log_variance : ndarray
        Trend plus local part.
    square, blur : ndarray
        The squared estimate and its variance, from `Posterior.cavity`.
    freedom : Freedom

    Returns
    -------
    variance : ndarray
        The variance of the normal prior that gives the same posterior mean as the mixture.
    seen, expected : ndarray
        Half their difference is the slope of the log likelihood in ``log_variance``.
    """
    options = np.empty((len(_NODES) + 1, len(square)))
    np.outer(
        np.exp(freedom.offset * _NODES), np.exp(log_variance.clip(*_LOG_RANGE)), out=options[:-1]
    )
    options[-1] = np.maximum(square, options[-2])
    total = options + blur
    surprise = square / total
    log_odds = -(np.log(total) + surprise) / 2
    log_odds[:-1] += _LOG_WEIGHTS[:, None]
    log_odds[-1] += np.where(square > 4 * blur, _LOG_OUTLIER, -np.inf)
    odds = np.exp(log_odds - log_odds.max(axis=0))
    odds /= odds.sum(axis=0)
    shares = odds * options / total
    expected = shares.sum(axis=0)
    # An outlier pulls on the trend as a coefficient at the edge of the mixture does.
    seen = (shares * surprise).sum(axis=0) + 2 * odds[-1]
    return expected / (odds / total).sum(axis=0), seen, expected


def _surrogate(
    change: Array, seen: Array, expected: Array, freedom: Freedom
) -> tuple[Array, Array]:
    """Return the slope and curvature of a concave stand-in for the log likelihood.

    Terms that the data do not resolve all explain the same residual, so their curvature is that
    of MacKay's update. Each term's own, smaller curvature would make them overshoot together.
    """
    stiffness = 1 - expected + 2 * expected / (2 + freedom.offset**2)
    seen = seen * np.exp(np.clip(-stiffness * change, -30, 8))
    return (seen - expected) / 2, stiffness * np.maximum(seen, expected) / 2
