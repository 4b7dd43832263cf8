"""Gaussian posteriors of coefficients with independent priors, for few rows and for many.

A smooth function's prior variances span thirty orders of magnitude, which no Cholesky factor
survives. But a prior far wider than what the data resolve is as good as flat. So variances are
capped at a multiple of that resolution, and the capped priors are moved onto the estimate until
it settles: iterative refinement, which reaches rounding level at the cost of one factorisation.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from skwls._linalg.held_out import rows_of_runs, without_derivatives
from skwls._linalg.least_squares import LEAST_FREEDOM, N_DRAWS, probes
from skwls._typing import Array

# The cap over the resolution. Each refinement gains about that factor, so four are plenty.
_HEADROOM, _REFINEMENTS = 1e7, 4
# A cap is harmless where the data's share is above this; if not, it is raised by this factor.
_OVERRULED, _MORE_HEADROOM = 0.999, 1e3
# Rows are kept in memory up to 480 MB, and otherwise read in blocks of 64 MB.
_CACHED_ENTRIES, _BLOCK_ENTRIES = 6e7, 8e6
# In the normal equations, rows with a smaller share of the median noise would wipe out the others.
_LEAST_NOISE = 1e-6
# The steps in which two noise levels settle their ratio; each is one pass over a vector.
_NOISE_STEPS = 20
# One minus a leverage counts as at least this, since a smaller one is rounding error.
_LEAST_SLACK = 1e-10
# Below the square of rounding level, and far from underflow.
LEAST_VARIANCE = 1e-40


@dataclass(frozen=True)
class Observations:
    """Results, and the rows that explain them.

    Attributes
    ----------
    design : callable
        Returns the values of the terms at a slice of the points.
    y : ndarray of shape (n, k)
    sources : ndarray of shape (n_levels, n)
        The variance of each result per unit of each noise level.
    rounding : ndarray of shape (n,)
        The variance that remains without any noise.
    roots : ndarray of shape (n,) or float
        The factor by which each row and its results were multiplied.
    owners : ndarray or None
        If the last rows hold derivatives, the run of each; see `held_out`.
    """

    design: Callable[[slice], Array]
    y: Array
    sources: Array
    rounding: Array
    roots: Array | float = 1.0
    owners: Array | None = None

    def noise_variance(self, noise: Array) -> Array:
        """Return the variance of each result."""
        return noise @ self.sources + self.rounding


class Posterior(ABC):
    """The posterior for fixed observations; `update` sets it for a prior and noise levels.

    Attributes
    ----------
    coef : ndarray of shape (N, k)
        The posterior mean.
    share : ndarray of shape (N,)
        How far the data determine each coefficient: 1 − posterior / prior variance.
    variance : ndarray of shape (N,)
        The posterior variance.
    prior : ndarray of shape (N,)
        The prior variance, as capped.
    """

    coef: Array
    share: Array
    variance: Array
    prior: Array

    def __init__(self, data: Observations) -> None:
        self.data, self._headroom = data, _HEADROOM
        self._loo: tuple[Array, Array] | None = None

    def update(self, prior: Array, noise: Array) -> None:
        """Condition on the data, for these prior variances and noise levels."""
        self._noise, self._loo = noise, None
        resolution = self._resolution(prior)
        while True:
            self._capped = prior > self._headroom * resolution
            self.prior = np.minimum(prior, self._headroom * resolution)
            self.share = self._factor().clip(1e-100, 1 - 1e-12)
            # Caps do harm among nested wavelets, and the price of a higher cap is some digits.
            if (self.share[self._capped] > _OVERRULED).all():
                break
            self._headroom *= _MORE_HEADROOM
        self.variance = self.prior * (1 - self.share)
        self._solve()

    def _solve(self) -> None:
        self.coef = np.zeros((len(self.prior), self.data.y.shape[1]))
        for _ in range(_REFINEMENTS if self._capped.any() else 1):
            self._centre = self.coef * self._capped[:, None]
            self.coef = self._centre + self._step(self._centre)

    @abstractmethod
    def _resolution(self, prior: Array) -> float:
        """Return roughly the posterior variance of a well determined coefficient."""

    @abstractmethod
    def _factor(self) -> Array:
        """Factor the matrix for the capped prior, and return ``share``."""

    @abstractmethod
    def _step(self, centre: Array) -> Array:
        """Return the posterior mean less the prior mean ``centre``."""

    @abstractmethod
    def next_noise(self, last: bool) -> Array:
        """Return noise levels of higher marginal likelihood; ``last`` if no update follows."""

    @abstractmethod
    def _leave_rows_out(self) -> tuple[Array, Array]:
        """Return `loo` for runs that have one row each."""

    @abstractmethod
    def _leave_runs_out(self, owners: Array) -> tuple[Array, Array]:
        """Return `loo` for runs that have derivatives."""

    def loo(self) -> tuple[Array, Array]:
        """Return each run's leave-one-out residuals, and their variance under the model."""
        if self.data.owners is None:
            return self._leave_rows_out()
        self._loo = self._loo or self._leave_runs_out(self.data.owners)
        return self._loo

    @abstractmethod
    def covariance_with(self, design: Array) -> Array:
        """Return the posterior covariance of the values at new rows with the coefficients."""

    @abstractmethod
    def spread(self) -> Array:
        """Return rows S for which SᵀS estimates the coefficients' posterior covariance."""

    def cavity(self) -> tuple[Array, Array]:
        """Return what the data say of each coefficient without its own prior.

        These are the squared estimate, averaged over the outputs, and its variance.
        """
        estimate = self._centre + (self.coef - self._centre) / self.share[:, None]
        return np.mean(estimate**2, axis=1), self.variance / self.share


class FewRows(Posterior):
    """The kernel form, which factors an n × n matrix."""

    def __init__(self, data: Observations, prior: Array, noise: Array) -> None:
        super().__init__(data)
        self._design = data.design(slice(None))
        self.update(prior, noise)

    def _resolution(self, prior: Array) -> float:
        n, noise = len(self._design), np.median(self.data.noise_variance(self._noise))
        return float(np.sort(prior)[::-1][n - 1 :].sum() + noise) / n

    def _factor(self) -> Array:
        self._root = np.sqrt(self.prior)
        rows = np.multiply(self._design, self._root, order="F")
        signal = np.einsum("ij,ij->i", rows, rows)
        noise = self.data.noise_variance(self._noise) + 1e-14 * signal
        self._scale, self._nugget = 1 / np.sqrt(signal + noise)[:, None], noise / (signal + noise)
        rows *= self._scale
        self._inverse = _inverse_factor(blas.dsyrk(1.0, rows, lower=1))
        self._whitened = blas.dtrmm(1.0, self._inverse, rows, lower=1, overwrite_b=1)
        self._precision = np.einsum("ij,ij->j", self._inverse, self._inverse)
        return np.einsum("ij,ij->j", self._whitened, self._whitened)

    def _step(self, centre: Array) -> Array:
        self._white = self._inverse @ (self._scale * (self.data.y - self._design @ centre))
        return self._root[:, None] * (self._whitened.T @ self._white)

    def next_noise(self, last: bool) -> Array:
        """Return noise levels of higher marginal likelihood."""
        sources = self.data.sources * self._scale.T**2
        surprise = np.mean((self._inverse.T @ self._white) ** 2, axis=1)
        return self._noise * (sources @ surprise) / (sources @ self._precision + 1e-300)

    def _leave_runs_out(self, owners: Array) -> tuple[Array, Array]:
        columns = without_derivatives(self._inverse, owners)
        scale = self._scale[: columns.shape[1]]
        variance = 1 / (np.einsum("ij,ij->j", columns, columns) * scale[:, 0] ** 2)
        return (columns.T @ self._white) * scale * variance[:, None], variance

    def _leave_rows_out(self) -> tuple[Array, Array]:
        variance = 1 / (self._precision * self._scale[:, 0] ** 2)
        return (self._inverse.T @ self._white) * self._scale * variance[:, None], variance

    def covariance_with(self, design: Array) -> Array:
        """Return the posterior covariance of the values at new rows with the coefficients."""
        rows = design * self._root
        rows -= (rows @ self._whitened.T) @ self._whitened
        rows *= self._root
        return rows

    def spread(self) -> Array:
        """Return the errors that the fit would make on functions drawn from the prior."""
        n, size = self._whitened.shape
        draws, noise = np.hsplit(probes(max(size + n, N_DRAWS + 1))[:, : size + n], [size])
        white = draws @ self._whitened.T + (noise * np.sqrt(self._nugget)) @ self._inverse.T
        return (draws - white @ self._whitened) * self._root


class ManyRows(Posterior):
    """The form that factors an N × N matrix, and reads the rows in blocks.

    The rows are weighted once, by the noise levels given here; updates only scale those weights.
    """

    def __init__(self, data: Observations, prior: Array, noise: Array) -> None:
        super().__init__(data)
        n, size = len(data.y), len(prior)
        base = data.noise_variance(noise)
        self._first_noise, self._base = noise, base.clip(_LEAST_NOISE * np.median(base))
        self._least_level = float(np.median(data.rounding / self._base))
        self._block = max(64, int(_BLOCK_ENTRIES / size))
        self._cache = list(self._read()) if n * size <= _CACHED_ENTRIES else None
        self._gram = np.zeros((size, size), order="F")
        self._anchor = np.zeros((size, data.y.shape[1]))
        self._pull = np.zeros_like(self._anchor)
        for rows, y in self._cache or self._read():
            blas.dsyrk(1.0, rows, beta=1.0, c=self._gram, trans=1, lower=1, overwrite_c=1)
            self._pull += rows.T @ y
        self.update(prior, noise)
        # Taken from a first solution, small residuals do not drown in the rounding of yᵀy.
        self._anchor, self._pull, self._misfit = self.coef, np.zeros_like(self._pull), 0.0
        for rows, y in self._cache or self._read():
            residual = y - rows @ self._anchor
            self._pull += rows.T @ residual
            self._misfit += float(np.sum(residual**2))
        self._solve()

    def _read(self) -> Iterator[tuple[Array, Array]]:
        for start in range(0, len(self._base), self._block):
            part = slice(start, start + self._block)
            scale = 1 / np.sqrt(self._base[part])[:, None]
            yield np.multiply(self.data.design(part), scale, order="F"), self.data.y[part] * scale

    def _times_gram(self, coef: Array) -> Array:
        return blas.dsymm(1.0, self._gram, coef, lower=1)

    @property
    def _level(self) -> float:
        """The noise variance relative to that with which the rows were weighted."""
        return max(float(self._noise.sum() / self._first_noise.sum()), self._least_level)

    def _resolution(self, prior: Array) -> float:
        information = self._gram.diagonal()
        return 100 * self._level / float(np.median(information[information > 0]))

    def _factor(self) -> Array:
        reach = self._gram.diagonal() * self.prior / self._level
        self._scale = np.sqrt(self.prior / (1 + reach * (1 + 1e-14)))
        matrix = self._gram * (self._scale / self._level)
        matrix *= self._scale[:, None]
        self._inverse = _inverse_factor(matrix)
        share = (
            1 - np.einsum("ij,ij->j", self._inverse, self._inverse) * self._scale**2 / self.prior
        )
        # The difference has no digits left for a term that the data hardly touch.
        return np.where(share > 1e-9, share, np.minimum(reach, 1e-9))

    def _step(self, centre: Array) -> Array:
        pull = (self._pull - self._times_gram(centre - self._anchor)) / self._level
        scale = self._scale[:, None]
        return scale * (self._inverse.T @ (self._inverse @ (scale * pull)))

    def _freedom(self) -> float:
        """Return the share of the rows that the fit does not use up."""
        return max(1 - float(self.share.sum()) / len(self._base), LEAST_FREEDOM)

    def _residuals(self) -> Array:
        blocks = [y - rows @ self.coef for rows, y in self._cache or self._read()]
        return np.concatenate(blocks) * np.sqrt(self._base)[:, None]

    def next_noise(self, last: bool) -> Array:
        """Return noise levels of higher marginal likelihood; their ratio moves only if ``last``."""
        data = self.data
        if not last:
            change = self.coef - self._anchor
            misfit = self._misfit + np.sum(change * (self._times_gram(change) - 2 * self._pull))
            return (
                self._first_noise
                * max(float(misfit), 1e-12 * self._misfit)
                / (data.y.size * self._freedom())
            )
        squares, noise = np.mean(self._residuals() ** 2, axis=1) / self._freedom(), self._noise
        for _ in range(_NOISE_STEPS):
            variance = data.noise_variance(noise)
            sources = data.sources / variance
            noise = noise * (sources @ (squares / variance)) / (sources.sum(axis=1) + 1e-300)
            noise = noise.clip(LEAST_VARIANCE)
        return noise

    def _leave_runs_out(self, owners: Array) -> tuple[Array, Array]:
        """Solve (I − H) r = the residuals of a run, where H is its block of the hat matrix."""
        n, std = len(self._base) - len(owners), np.sqrt(self._base * self._level)[:, None]
        runs, fitted = list(rows_of_runs(n, owners)), self._residuals() / std
        residuals, variance = np.empty((n, fitted.shape[1])), np.empty(n)
        step = max(self._block // max(map(len, runs)), 1)
        for first in range(0, n, step):
            values = slice(first, min(first + step, n))
            others = slice(*(n + np.searchsorted(owners, [values.start, values.stop])))
            rows = np.r_[values, others]
            design = np.vstack([self.data.design(values), self.data.design(others)])
            white = (design * self._scale / std[rows]) @ self._inverse.T
            for run in range(values.start, values.stop):
                own = white[np.searchsorted(rows, runs[run])]
                slack, axes = np.linalg.eigh(np.eye(len(own)) - own @ own.T)
                last = (axes[-1] / slack.clip(_LEAST_SLACK)) @ axes.T
                residuals[run], variance[run] = last @ fitted[runs[run]], last[-1]
        return residuals * std[:n], variance * std[:n, 0] ** 2

    def _leave_rows_out(self) -> tuple[Array, Array]:
        """Return the residuals of generalised cross-validation, and their variance."""
        freedom = self._freedom()
        return self._residuals() / freedom, self._base * self._level / freedom

    def covariance_with(self, design: Array) -> Array:
        """Return the posterior covariance of the values at new rows with the coefficients."""
        rows = np.multiply(design, self._scale, order="F")
        rows = blas.dtrmm(1.0, self._inverse, rows, side=1, lower=1, trans_a=1, overwrite_b=1)
        return blas.dtrmm(1.0, self._inverse, rows, side=1, lower=1, overwrite_b=1) * self._scale

    def spread(self) -> Array:
        """Return rows S for which SᵀS estimates the coefficients' posterior covariance."""
        return probes(len(self._scale)) @ self._inverse * self._scale


def condition(data: Observations, prior: Array, noise: Array) -> Posterior:
    """Return the posterior in whichever form is cheaper."""
    return (FewRows if len(data.y) <= len(prior) else ManyRows)(data, prior, noise)


def _inverse_factor(matrix: Array) -> Array:
    """Return the inverse Cholesky factor of a lower triangle whose diagonal is taken to be 1."""
    for jitter in (0.0, 1e-12, 1e-9, 1e-6):
        np.fill_diagonal(matrix, 1 + jitter)
        factor, failed = lapack.dpotrf(matrix, lower=1)
        if not failed:
            return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
    raise np.linalg.LinAlgError("The posterior's matrix is not positive definite.")
