"""The recurrences that are known in closed form, each for the first ``size`` polynomials."""

import numpy as np

from skwls._typing import Array
from skwls.bases._laws._recurrence import Recurrence


def _pack(a: Array, b_squared: Array) -> Recurrence:
    return a, np.sqrt(np.concatenate([[1.0], b_squared]))


def hermite(size: int) -> Recurrence:
    """Return the recurrence of the standard normal law."""
    return _pack(np.zeros(size), np.arange(1.0, size))


def legendre(size: int) -> Recurrence:
    """Return the recurrence of the uniform law on [-1, 1]."""
    k = np.arange(1.0, size)
    return _pack(np.zeros(size), k**2 / (4 * k**2 - 1))


def laguerre(size: int, shape: float) -> Recurrence:
    """Return the recurrence of the gamma law of unit scale."""
    k = np.arange(float(size))
    return _pack(2 * k + shape, k[1:] * (k[:-1] + shape))


def jacobi(size: int, p: float, q: float) -> Recurrence:
    """Return the recurrence of the beta law on [0, 1], of density ∝ z^(p-1) (1-z)^(q-1)."""
    # The coefficients are sums and products of the positive terms of a continued fraction. The
    # usual formulas subtract, and lose digits when the law crowds against 0.
    k, total = np.arange(1.0, size), p + q
    odd = (k + p) * (k - 1 + total) / ((2 * k - 1 + total) * (2 * k + total))
    odd = np.concatenate([[p / total], odd])
    even = k * (k - 1 + q) / ((2 * k - 2 + total) * (2 * k - 1 + total))
    return _pack(odd + np.concatenate([[0.0], even]), odd[:-1] * even)


def charlier(size: int, mean: float) -> Recurrence:
    """Return the recurrence of the Poisson law."""
    k = np.arange(float(size))
    return _pack(k + mean, k[1:] * mean)


def krawtchouk(size: int, n: float, p: float) -> Recurrence:
    """Return the recurrence of the binomial law, for ``size <= n + 1``."""
    k = np.arange(float(size))
    return _pack(p * (n - k) + (1 - p) * k, k[1:] * (n - k[:-1]) * p * (1 - p))


def discrete_chebyshev(size: int, low: float, high: float) -> Recurrence:
    """Return the recurrence of the uniform law on ``range(low, high)``."""
    k, count = np.arange(1.0, size), float(high - low)
    return _pack(np.full(size, (low + high - 1) / 2), k**2 * (count**2 - k**2) / (16 * k**2 - 4))


def meixner(size: int, n: float, p: float) -> Recurrence:
    """Return the recurrence of the law of the failures before the ``n``-th success."""
    k = np.arange(float(size))
    return _pack((k + (k + n) * (1 - p)) / p, k[1:] * (k[:-1] + n) * (1 - p) / p**2)
