"""The covariance of a Gaussian process's derivatives, with its values and with each other.

A kernel is a function c₀ of the squared distance s between features f. Write c₁ = −2 dc₀/ds, and
likewise c₂ and c₃. A step along an input moves the features by a *tangent*. For the tangents t and
u at two points whose features differ by Δ,

    cov(derivative along t, value) = −c₁ Δ·t,
    cov(derivative along t, derivative along u) = c₁ t·u − c₂ (Δ·t) (Δ·u).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from skwls._models.kernels import SHAPES, Kernel
from skwls._typing import Array

# An imaginary step of this length gives the derivatives of the features to all their digits.
_COMPLEX_STEP = 1e-30
# Points with a smaller squared distance count as the same. There c₂ and c₃ may be infinite, but
# they are multiplied by 0.
_SAME_POINT = 1e-20


def _matern_52(squares: Array) -> tuple[Array, Array]:
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    return 25 / 3 * decay, 125 / 3 * decay / r


def _matern_32(squares: Array) -> tuple[Array, Array]:
    r = np.sqrt(3 * squares)
    decay = np.exp(-r) / r
    return 9 * decay, 27 * decay * (1 + r) / r**2


_HIGHER: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "Gaussian": SHAPES["Gaussian"],  # Its c₀ to c₃ are all the same.
    "Matérn 5/2": _matern_52,
    "Matérn 3/2": _matern_32,
}


def takes_derivatives(kernel: Kernel) -> bool:
    """Say whether the formulas above hold for a kernel."""
    return kernel.shape in _HIGHER and not kernel.values.keys() & {"shares", "swell", "trend"}


def profile(shape: str, a: Array, b: Array) -> tuple[Array, Array, Array, Array]:
    """Return c₀ to c₃ between the rows of two arrays of features."""
    squares = cdist(a, b, "sqeuclidean")
    higher = _HIGHER[shape](np.where(squares > _SAME_POINT, squares, 1.0))
    second, third = (c * (squares > _SAME_POINT) for c in higher)
    return *SHAPES[shape](squares), second, third


class Along(NamedTuple):
    """Which derivatives some rows hold. Each attribute has an entry per row.

    Attributes
    ----------
    run : ndarray
        The position of its run, in rising order.
    input : ndarray
    step : ndarray
        The row holds the derivative by that input, times this length.
    """

    run: Array
    input: Array
    step: Array

    def moved(self, Z: Array, share: complex) -> Array:
        """Return the point of each row, after this share of its step."""
        points = Z[self.run] + 0 * share
        points[np.arange(len(points)), self.input] += share * self.step
        return points

    def tangents(self, kernel: Kernel, Z: Array) -> Array:
        """Return the tangent of each row, given the points of the runs."""
        return kernel.features(self.moved(Z, 1j * _COMPLEX_STEP)).imag / _COMPLEX_STEP

    def sums(self, n: int) -> sparse.csr_array:
        """Return the matrix that adds up the rows of each of ``n`` runs."""
        m = len(self.run)
        return sparse.csr_array((np.ones(m), (self.run, np.arange(m))), shape=(n, m))


def offsets(features: Array, tangents: Array, run: Array, others: Array) -> Array:
    """Return Δ·t for each row of derivatives, and each row of ``others``, which are features."""
    return np.einsum("ij,ij->i", tangents, features[run])[:, None] - tangents @ others.T


def joint_covariance(shape: str, features: Array, tangents: Array, run: Array) -> Array:
    """Return the covariance of the values of some runs, followed by their derivatives."""
    n, (plain, first, second, _) = len(features), profile(shape, features, features)
    apart, matrix = offsets(features, tangents, run, features), np.empty((n + len(run),) * 2)
    matrix[:n, :n], matrix[n:, :n] = plain, -first[run] * apart
    matrix[:n, n:] = matrix[n:, :n].T
    matrix[n:, n:] = (second[run] * apart)[:, run] * apart.T[run]
    matrix[n:, n:] += first[run][:, run] * (tangents @ tangents.T)
    return matrix
