"""Ordinary kriging: a Gaussian process with a given kernel and an unknown constant mean."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from skwls._linalg.scaling import Scaling, correlation_of
from skwls._models.base import Model, Stored
from skwls._models.kernels import BLOCK_ENTRIES, Kernel
from skwls._typing import Array
from skwls.bases import Basis

# Error bars use blocks of at least this many rows, since each block reads the whole factor.
_SOLVED_ROWS = 512
# If the Cholesky factorisation fails, the noise is multiplied by this factor until it succeeds.
_NOISE_GROWTH = 10.0


class Conditioned:
    """The Cholesky factor L of the runs' covariance, and what follows from it.

    The runs are at the points ``Z``, and the noise of each is divided by its ``weight``.
    """

    def __init__(self, kernel: Kernel, Z: Array, weight: Array) -> None:
        self.kernel, self.Z, self.noise = kernel, Z, float(np.exp(kernel.values["noise"][0]))
        matrix = kernel(Z, Z)
        while (found := lapack.dpotrf(matrix + np.diag(self.noise / weight), lower=1))[1]:
            if self.noise > matrix.max():
                raise np.linalg.LinAlgError("The kernel's matrix is not positive definite.")
            self.noise *= _NOISE_GROWTH
        self.factor = found[0]
        self._ones = self.whitened(np.ones((len(Z), 1)))[:, 0]

    def whitened(self, columns: Array) -> Array:
        """Return L⁻¹ times the columns."""
        return blas.dtrsm(1.0, self.factor, columns, lower=1)

    def solve(self, y: Array) -> tuple[Array, Array, Array]:
        """Return each output's mean, the coefficients of the runs, and the signal's deviation."""
        white = self.whitened(y)
        mean = self._ones @ white / (self._ones @ self._ones)
        white -= np.outer(self._ones, mean)
        weights = blas.dtrsm(1.0, self.factor, white, lower=1, trans_a=1)
        return mean, weights, np.linalg.norm(white, axis=0) / np.sqrt(max(len(y) - 1, 1))

    def precision(self) -> Array:
        """Return one over the variance of each run, given all the others."""
        inverse = lapack.dtrtri(self.factor, lower=1)[0]
        along = self._ones / np.linalg.norm(self._ones)
        inverse -= np.outer(along, along @ inverse)
        return np.einsum("ij,ij->j", inverse, inverse)

    def _explained(self, points: Array) -> tuple[Array, Array]:
        """Return square roots of the variance that the runs remove and that the mean adds."""
        white = self.whitened(self.kernel(points, self.Z).T)
        return white, (1 - self._ones @ white) / np.linalg.norm(self._ones)

    def variance(self, points: Array) -> Array:
        """Return the posterior variance of the signal."""
        removed, added = self._explained(points)
        left = self.kernel.variance(points) - np.einsum("ij,ij->j", removed, removed)
        return left.clip(0) + added**2

    def covariance(self, points: Array) -> Array:
        """Return the posterior covariance of the signal."""
        removed, added = self._explained(points)
        return self.kernel(points, points) - removed.T @ removed + np.outer(added, added)


@dataclass(frozen=True)
class Kriging(Model):
    """The prediction is ``mean + kernel(Z, points) @ coef``.

    Attributes
    ----------
    kernel : Kernel
    points : ndarray of shape (n, d)
    weight : ndarray of shape (n,)
    mean : ndarray of shape (k,)
    deviation : ndarray of shape (k,)
        The prior standard deviation of each output. The kernel itself has a variance near 1.
    coef : ndarray of shape (n, k)
    """

    kind = "kriging"

    kernel: Kernel
    points: Array
    weight: Array
    mean: Array
    deviation: Array
    coef: Array

    @classmethod
    def fit(cls, kernel: Kernel, Z: Array, y: Array, weight: Array) -> tuple[Self, Array, Array]:
        """Return the process, its leave-one-out residuals, and their standard deviations."""
        known, scaling = Conditioned(kernel, Z, weight), Scaling.of(y, np.sqrt(weight))
        (mean, coef, deviation), precision = known.solve(scaling.apply(y)), known.precision()
        coef, deviation, variance = coef * scaling.scale, deviation * scaling.scale, 1 / precision
        kernel = kernel.changed(noise=np.log([known.noise]))
        model = cls(kernel, Z, weight, scaling.centre + mean * scaling.scale, deviation, coef)
        return model, coef * variance[:, None], np.outer(np.sqrt(variance), deviation)

    @cached_property
    def _known(self) -> Conditioned:
        return Conditioned(self.kernel, self.points, self.weight)

    @cached_property
    def terms(self) -> tuple[Array, Array, Array]:
        """The runs' features, their coefficients times their amplitudes, and the trend's slopes."""
        kernel, points = self.kernel, self.points
        coef = self.coef * kernel.amplitude(points)[:, None]
        return kernel.features(points), coef, kernel.trend_slopes(points, self.coef)

    def _blocks(self, X: Array, least: int = 16) -> list[Array]:
        step = max(BLOCK_ENTRIES // len(self.points), least)
        return np.split(X, np.arange(step, len(X), step))

    def predict(self, X: Array) -> Array:
        """Return the values, of shape (n, k)."""
        kernel, (centres, coef, slopes) = self.kernel, self.terms
        sums = kernel.weighted_sums(kernel.features(X, bent := kernel.bent(X)), centres, coef)
        values = self.mean + kernel.amplitude(X)[:, None] * sums
        return values + bent @ slopes.T if "trend" in kernel.values else values

    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        """Return the standard deviations of the values and of the noise, each of shape (n, k)."""
        variance = np.concatenate([self._known.variance(Z) for Z in self._blocks(X, _SOLVED_ROWS)])
        signal = np.outer(np.sqrt(variance), self.deviation)
        return signal, np.broadcast_to(np.sqrt(self._known.noise) * self.deviation, signal.shape)

    def gradient(self, X: Array) -> Array:
        """Return the derivatives, of shape (n, k, n_inputs)."""
        blocks = [self.kernel.gradient(Z, self.points, self.coef) for Z in self._blocks(X)]
        return np.concatenate(blocks)

    def correlation(self, X: Array) -> Array:
        """Return the posterior correlation, which all outputs share."""
        return correlation_of(self._known.covariance(X))[None]

    def stored(self) -> Stored:
        """Return the form that files hold, which has the kernel's fields beside the others."""
        stored = super().stored()
        kernel = stored.pop("kernel")
        return stored | kernel._asdict()

    @classmethod
    def restore(cls, basis: Basis, stored: Stored) -> Self:
        """Return the process whose `stored` form this is."""
        kernel = Kernel(stored["shape"], stored["values"])
        return super().restore(basis, stored | {"kernel": kernel})
