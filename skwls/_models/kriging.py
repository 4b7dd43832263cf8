"""Ordinary kriging: a Gaussian process with a given kernel and an unknown constant mean."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from skwls._linalg.held_out import without_derivatives
from skwls._linalg.scaling import Scaling, correlation_of, ratio
from skwls._models.base import Model, Stored
from skwls._models.derivative_rows import Along, joint_covariance, offsets, profile
from skwls._models.kernels import BLOCK_ENTRIES, Kernel
from skwls._typing import Array
from skwls.bases import Basis

# Error bars use blocks of at least this many rows, since each block reads the whole factor.
_SOLVED_ROWS = 512
# If the Cholesky factorisation fails, the noise is multiplied by this factor until it succeeds.
_NOISE_GROWTH = 10.0


def noise_variances(kernel: Kernel, weight: Array, along: Along | None) -> Array:
    """Return the variance of the noise in each row, given the weight of each run."""
    own = np.exp(kernel.values["noise"][0]) / weight
    if along is None:
        return own
    return np.r_[own, np.exp(kernel.values["derivative_noise"][0]) / weight[along.run]]


def _noisier(kernel: Kernel) -> Kernel:
    names = kernel.values.keys() & {"noise", "derivative_noise"}
    more = {name: kernel.values[name] + np.log(_NOISE_GROWTH) for name in names}
    return kernel._replace(values=kernel.values | more)


class Conditioned:
    """The Cholesky factor L of the runs' covariance, and what follows from it.

    The runs are at the points ``Z``, and the noise of each is divided by its ``weight``. Their
    values are the first rows. ``along`` describes any further rows, which hold derivatives.
    """

    def __init__(self, kernel: Kernel, Z: Array, weight: Array, along: Along | None = None) -> None:
        self.Z, self.along = Z, along
        if along:
            self._features, self._tangents = kernel.features(Z), along.tangents(kernel, Z)
            matrix = joint_covariance(kernel.shape, self._features, self._tangents, along.run)
        else:
            matrix = kernel(Z, Z)
        noises = noise_variances(kernel, weight, along)
        while (found := lapack.dpotrf(matrix + np.diag(noises), lower=1))[1]:
            if noises.min() > matrix.max():
                raise np.linalg.LinAlgError("The kernel's matrix is not positive definite.")
            kernel = _noisier(kernel)
            noises = noise_variances(kernel, weight, along)
        self.kernel, self.factor = kernel, found[0]
        self.noise = float(np.exp(kernel.values["noise"][0]))
        self._ones = self.whitened(1.0 * (np.arange(len(matrix)) < len(Z))[:, None])[:, 0]

    def whitened(self, columns: Array) -> Array:
        """Return L⁻¹ times the columns."""
        return blas.dtrsm(1.0, self.factor, columns, lower=1)

    def contrasts(self, y: Array) -> tuple[Array, Array]:
        """Return each output's mean, and L⁻¹ times what that leaves of the rows."""
        white = self.whitened(y)
        mean = self._ones @ white / (self._ones @ self._ones)
        return mean, white - np.outer(self._ones, mean)

    def solve(self, y: Array) -> tuple[Array, Array, Array]:
        """Return each output's mean, the coefficients of the runs, and the signal's deviation."""
        mean, white = self.contrasts(y)
        weights = blas.dtrsm(1.0, self.factor, white, lower=1, trans_a=1)
        return mean, weights, np.linalg.norm(white, axis=0) / np.sqrt(max(len(y) - 1, 1))

    def held_out(self, y: Array, coef: Array) -> tuple[Array, Array]:
        """Return each value less its prediction from the other runs, and the variance of that.

        ``coef`` are the coefficients that `solve` gives for ``y``.
        """
        inverse = lapack.dtrtri(self.factor, lower=1)[0]
        unit = self._ones / np.linalg.norm(self._ones)
        inverse -= np.outer(unit, unit @ inverse)
        if self.along:
            inverse = without_derivatives(inverse, self.along.run)
            coef = inverse.T @ self.whitened(y)
        variance = 1 / np.einsum("ij,ij->j", inverse, inverse)
        return coef * variance[:, None], variance

    def _explained(self, points: Array) -> tuple[Array, Array]:
        """Return square roots of the variance that the runs remove and that the mean adds."""
        if self.along:
            features, run = self.kernel.features(points), self.along.run
            plain, first, _, _ = profile(self.kernel.shape, self._features, features)
            apart = offsets(self._features, self._tangents, run, features)
            white = self.whitened(np.vstack([plain, -first[run] * apart]))
        else:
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
    """The prediction is ``mean + kernel(Z, points) @ coef``, and a like sum for derivatives.

    Attributes
    ----------
    kernel : Kernel
    points : ndarray of shape (n, d)
    weight : ndarray of shape (n,)
    mean : ndarray of shape (k,)
    deviation : ndarray of shape (k,)
        The prior standard deviation of each output. The kernel itself has a variance near 1.
    coef : ndarray of shape (n, k)
    along : Along or None
        The derivatives that the process was given too.
    derivative_coef : ndarray of shape (n_derivatives, k), or None
    """

    kind = "kriging"

    kernel: Kernel
    points: Array
    weight: Array
    mean: Array
    deviation: Array
    coef: Array
    along: Along | None = None
    derivative_coef: Array | None = None

    @classmethod
    def fit(
        cls,
        kernel: Kernel,
        Z: Array,
        y: Array,
        weight: Array,
        derivatives: tuple[Along, Array] | None = None,
    ) -> tuple[Self, Array, Array]:
        """Return the process, its leave-one-out residuals, and their standard deviations."""
        n, (along, slopes) = len(Z), derivatives or (None, y[:0])
        known, scaling = Conditioned(kernel, Z, weight, along), Scaling.of(y, np.sqrt(weight))
        rows = np.vstack([scaling.apply(y), ratio(slopes, scaling.scale)])
        mean, coef, deviation = known.solve(rows)
        residuals, variance = known.held_out(rows, coef)
        coef, deviation = coef * scaling.scale, deviation * scaling.scale
        fields = scaling.centre + mean * scaling.scale, deviation, coef[:n]
        model = cls(known.kernel, Z, weight, *fields, along, coef[n:] if along else None)
        return model, residuals * scaling.scale, np.outer(np.sqrt(variance), deviation)

    @cached_property
    def _known(self) -> Conditioned:
        return Conditioned(self.kernel, self.points, self.weight, self.along)

    @cached_property
    def terms(self) -> tuple[Array, Array, Array]:
        """The runs' features, their coefficients times their amplitudes, and the trend's slopes."""
        kernel, points = self.kernel, self.points
        coef = self.coef * kernel.amplitude(points)[:, None]
        return kernel.features(points), coef, kernel.trend_slopes(points, self.coef)

    @cached_property
    def pulls(self) -> Array:
        """For each run, the sum of its tangents times their coefficients: (n, n_features, k).

        The derivatives add Σ c₁ Δ·pull to the prediction; see `derivative_rows`.
        """
        assert self.along and self.derivative_coef is not None
        tangents, sums = (
            self.along.tangents(self.kernel, self.points),
            self.along.sums(len(self.coef)),
        )
        return np.stack([sums @ (tangents * own[:, None]) for own in self.derivative_coef.T], -1)

    def _pulled(self, Z: Array) -> tuple[Array, Array, Array, Array]:
        """Return the features, c₁, c₂ and Δ·pull. The last has the shape (len(Z), n, k)."""
        features, centres = self.kernel.features(Z), self.terms[0]
        _, first, second, _ = profile(self.kernel.shape, features, centres)
        own = np.einsum("bf,bfk->bk", centres, self.pulls)
        return features, first, second, np.tensordot(features, self.pulls, (1, 1)) - own

    def _blocks(self, X: Array, least: int = 16) -> list[Array]:
        step = max(BLOCK_ENTRIES // len(self.points), least)
        return np.split(X, np.arange(step, len(X), step))

    def predict(self, X: Array) -> Array:
        """Return the values, of shape (n, k)."""
        kernel, (centres, coef, slopes) = self.kernel, self.terms
        sums = kernel.weighted_sums(kernel.features(X, bent := kernel.bent(X)), centres, coef)
        values = self.mean + kernel.amplitude(X)[:, None] * sums
        if self.along and len(X):
            blocks = map(self._pulled, self._blocks(X))
            values += np.concatenate([np.einsum("ab,abk->ak", c, p) for _, c, _, p in blocks])
        return values + bent @ slopes.T if "trend" in kernel.values else values

    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        """Return the standard deviations of the values and of the noise, each of shape (n, k)."""
        variance = np.concatenate([self._known.variance(Z) for Z in self._blocks(X, _SOLVED_ROWS)])
        signal = np.outer(np.sqrt(variance), self.deviation)
        return signal, np.broadcast_to(np.sqrt(self._known.noise) * self.deviation, signal.shape)

    def gradient(self, X: Array) -> Array:
        """Return the derivatives, of shape (n, k, n_inputs)."""
        return np.concatenate([self._gradient(Z) for Z in self._blocks(X)])

    def _gradient(self, Z: Array) -> Array:
        more = 0.0
        if self.along:
            features, first, second, pulled = self._pulled(Z)
            pulled *= second[..., None]
            more = np.tensordot(first, self.pulls, 1).mT + pulled.mT @ self.terms[0]
            more -= pulled.sum(axis=1)[..., None] * features[:, None]
        return self.kernel.gradient(Z, self.points, self.coef, more)

    def correlation(self, X: Array) -> Array:
        """Return the posterior correlation, which all outputs share."""
        return correlation_of(self._known.covariance(X))[None]

    def stored(self) -> Stored:
        """Return the form that files hold, which has the kernel's fields beside the others."""
        stored = super().stored()
        kernel = stored.pop("kernel")
        return stored | kernel._asdict() | {"along": self.along and tuple(self.along)}

    @classmethod
    def restore(cls, basis: Basis, stored: Stored) -> Self:
        """Return the process whose `stored` form this is."""
        kernel = Kernel(stored["shape"], stored["values"])
        along = Along(*stored["along"]) if stored.get("along") else None
        return super().restore(basis, stored | {"kernel": kernel, "along": along})
