"""Means, spreads and ratios that neither overflow nor underflow, whatever the units."""

from typing import NamedTuple

import numpy as np

from skwls._typing import Array

EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)
# The relative rounding error of a result that took a few operations to compute.
ROUNDING = 8 * EPS


class Scaling(NamedTuple):
    """The mean and the standard deviation of each output. A constant output has a scale of 0."""

    centre: Array
    scale: Array

    @classmethod
    def of(cls, y: Array, roots: Array) -> "Scaling":
        """Measure the columns of ``y``; ``roots`` are the square roots of the rows' weights."""
        shares = (roots / roots.max())[:, None]
        shares = shares / np.linalg.norm(shares)
        # Subtracting one of the results first makes the deviations of a constant output exactly 0.
        anchor = y[np.argmax(roots)]
        centre = anchor + ((y - anchor) * shares**2).sum(axis=0)
        deviations = (y - centre) * shares
        peak = np.abs(deviations).max(axis=0) + TINY
        scale = peak * np.linalg.norm(deviations / peak, axis=0)
        return cls(centre, np.where(scale > ROUNDING / 2 * np.abs(centre), scale, 0.0))

    def only(self, outputs: Array) -> "Scaling":
        """Return the scaling of some of the outputs."""
        return Scaling(self.centre[outputs], self.scale[outputs])

    def apply(self, y: Array) -> Array:
        """Return standardised results. Those of a constant output are 0."""
        return ratio(y - self.centre, self.scale)

    def restore(self, coef: Array) -> Array:
        """Return coefficients of shape (k, N) in the user's units. The constant term is first."""
        coef = np.multiply(coef, self.scale[:, None], order="C")
        coef[:, 0] += self.centre
        return coef


def ratio(values: Array, sizes: Array) -> Array:
    """Return ``values / sizes``, or 0 where a size is 0."""
    return values / np.where(sizes > 0, sizes, np.inf)


def rms(values: Array, weights: Array | None = None) -> Array:
    """Return the weighted root mean square of each column."""
    peak = np.abs(values).max(axis=0) + TINY
    return peak * np.sqrt(np.average((values / peak) ** 2, axis=0, weights=weights))


def correlation_of(covariance: Array) -> Array:
    """Return the correlation matrices of covariance matrices on the last two axes."""
    std = np.sqrt(np.einsum("...ii->...i", covariance).clip(0))
    correlation = ratio(covariance, std[..., None] * std[..., None, :]).clip(-1, 1)
    return np.where(np.eye(std.shape[-1]), 1.0, correlation)
