"""Changes of variable that make an input uniform on [0, 1]."""

from abc import ABC, abstractmethod

import numpy as np

from skwls._typing import Array
from skwls.bases._laws import Law

_PROBES = (np.arange(64) + 0.5) / 64
_EPS = float(np.finfo(float).eps)
_MAX_HALVINGS = 10


class UnitMap(ABC):
    """The distribution function u = F(x) of a continuous input.

    Attributes
    ----------
    support : tuple of float
        The values of x at u = 0 and u = 1.
    """

    support: tuple[float, float]

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Return u, which only an `AffineMap` takes beyond [0, 1]."""

    @abstractmethod
    def slope(self, x: Array) -> Array:
        """Return the derivative of `forward`."""

    @abstractmethod
    def inverse(self, u: Array) -> Array:
        """Return a finite x within the support for each u in [0, 1]."""

    def resolution(self) -> float:
        """Return the step in u between neighbouring floats x, over the bulk of the law."""
        x = self.inverse(_PROBES)
        steps = np.spacing(np.abs(x)) * self.slope(x)
        return float(steps[np.isfinite(steps)].max(initial=_EPS))


class AffineMap(UnitMap):
    """The map of a uniform input, continued beyond its range."""

    def __init__(self, low: float, high: float) -> None:
        self.support, self._low, self._width = (low, high), low, high - low

    def forward(self, x: Array) -> Array:
        """Return u."""
        return (x - self._low) / self._width

    def slope(self, x: Array) -> Array:
        """Return the derivative of `forward`."""
        return np.full(len(x), 1 / self._width)

    def inverse(self, u: Array) -> Array:
        """Return x."""
        return (self._low + self._width * u).clip(*self.support)


class LawMap(UnitMap):
    """The map of a declared law."""

    def __init__(self, law: Law) -> None:
        self.support, self._law = law.support, law

    def forward(self, x: Array) -> Array:
        """Return u."""
        return self._law.cdf(x)

    def slope(self, x: Array) -> Array:
        """Return the density."""
        return self._law.pdf(x)

    def inverse(self, u: Array) -> Array:
        """Return x; the ends are avoided, since their quantiles may be infinite."""
        return self._law.ppf(u.clip(_EPS / 2, 1 - _EPS / 2))


class PolygonMap(UnitMap):
    """A map that is linear between the knots (x, u), which rise strictly."""

    def __init__(self, x: Array, u: Array) -> None:
        self.support, self._x, self._u = (float(x[0]), float(x[-1])), x, u

    def forward(self, x: Array) -> Array:
        """Return u."""
        return np.interp(x, self._x, self._u)

    def slope(self, x: Array) -> Array:
        """Return the derivative of `forward`, from inside the range at its ends."""
        slopes = np.diff(self._u) / np.diff(self._x)
        inside = (x >= self._x[0]) & (x <= self._x[-1])
        return slopes[np.searchsorted(self._x[1:-1], x, side="right")] * inside

    def inverse(self, u: Array) -> Array:
        """Return x."""
        return np.interp(u, self._u, self._x)


def declared_map(law: Law) -> UnitMap:
    """Return the map of a continuous law, recognising a uniform one however it is written."""
    low, high = law.support
    if np.isfinite(high - low):
        affine = AffineMap(low, high)
        x = affine.inverse(_PROBES)
        if np.abs(law.cdf(x) - affine.forward(x)).max() <= 16 * affine.resolution():
            return affine
    return LawMap(law)


def inferred_map(values: Array, shares: Array) -> UnitMap:
    """Return the coarsest polygon that follows a column's distribution within sampling error.

    The empirical distribution function itself would turn a smooth response into a rough function
    of u. The knots are dyadic quantiles, so that the kinks fall on the edges of wavelet cells.

    Parameters
    ----------
    values, shares : ndarray
        At least two sorted distinct values, and their probabilities.
    """
    # Each value's share is spread over the stretch of the range that is nearest to it.
    edges = np.concatenate([values[:1], values[:-1] / 2 + values[1:] / 2, values[-1:]])
    mass = np.concatenate([[0.0], np.cumsum(shares)])
    # The 95% point of Kolmogorov's statistic.
    tolerance = 1.36 / np.sqrt(len(values))
    for halvings in range(_MAX_HALVINGS + 1):
        u = np.linspace(0, 1, 2**halvings + 1)
        x, first = np.unique(np.interp(u * mass[-1], mass, edges), return_index=True)
        polygon = PolygonMap(x, np.append(u[first[:-1]], 1.0))
        if np.abs(polygon.forward(edges) - mass).max() <= tolerance:
            break
    return polygon
