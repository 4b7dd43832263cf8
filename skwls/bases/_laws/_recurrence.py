"""Three-term recurrences of orthonormal polynomials, as plain array functions.

A recurrence is a pair ``(a, b)`` of equal length, one entry per polynomial::

    p[0] = 1,    b[k + 1] p[k + 1] = (z - a[k]) p[k] - b[k] p[k - 1]

``b[0]`` is 1 and plays no part. Sums go through ``einsum`` and not BLAS, whose rounding
depends on the number of threads: a law must give the same coefficients in every process.
"""

from typing import TypeAlias

import numpy as np

from skwls._typing import Array

Recurrence: TypeAlias = tuple[Array, Array]

# Up to this many points, Python floats are quicker than the overhead of three ufunc calls.
_FEW_POINTS = 8
# A new direction this short, relative to the vector it came from, is rounding error.
_BREAKDOWN = 1e-12


def recurrence_values(z: Array, a: Array, b: Array, degree: int) -> Array:
    """Evaluate the polynomials of a recurrence.

    Parameters
    ----------
    z : ndarray of shape (n,)
        The points.
    a, b : ndarray of shape (size,)
        The recurrence.
    degree : int
        The highest degree, below ``size``.

    Returns
    -------
    ndarray of shape (degree + 1, n)
        A point's values are the same, bit for bit, whatever other points come with it.
    """
    if not 0 <= degree < len(a):
        raise ValueError(f"degree must be between 0 and {len(a) - 1}; got {degree}.")
    values = np.empty((degree + 1, len(z)))
    shifts = a[:degree].tolist()
    gains = (1 / b[1 : degree + 1]).tolist()
    ratios = (b[:degree] / b[1 : degree + 1]).tolist()
    z = np.ascontiguousarray(z, dtype=float)
    if len(z) <= _FEW_POINTS:
        for i, point in enumerate(z.tolist()):
            before, now, column = 0.0, 1.0, [1.0]
            for shift, gain, ratio in zip(shifts, gains, ratios, strict=True):
                before, now = now, (point - shift) * gain * now - ratio * before
                column.append(now)
            values[:, i] = column
        return values

    values[0] = 1.0
    rows, scratch = list(values), np.empty(len(z))
    for k in range(degree):
        row = rows[k + 1]
        np.multiply(np.subtract(z, shifts[k], row) if shifts[k] else z, gains[k], row)
        if k:
            row *= rows[k]
            row -= np.multiply(rows[k - 1], ratios[k], scratch)
    return values


def recurrence_derivatives(z: Array, a: Array, b: Array, degree: int) -> Array:
    """Differentiate the polynomials of a recurrence with respect to ``z``.

    Parameters
    ----------
    z : ndarray of shape (n,)
        The points.
    a, b : ndarray of shape (size,)
        The recurrence.
    degree : int
        The highest degree, below ``size``.

    Returns
    -------
    ndarray of shape (degree + 1, n)
    """
    values = recurrence_values(z, a, b, degree)
    slopes = np.zeros_like(values)
    for k in range(degree):
        row = slopes[k + 1]
        np.subtract(z, a[k], out=row)
        row *= slopes[k]
        row += values[k]
        if k:
            row -= b[k] * slopes[k - 1]
        row /= b[k + 1]
    return slopes


def discrete_recurrence(nodes: Array, weights: Array, size: int) -> Recurrence:
    """Find the recurrence of the polynomials that are orthonormal on weighted points.

    Parameters
    ----------
    nodes : ndarray of shape (n,)
        The points, in any order and on any scale; they may repeat.
    weights : ndarray of shape (n,)
        Non-negative, and not all zero. They are scaled to sum to 1.
    size : int
        How many polynomials are wanted, the constant included.

    Returns
    -------
    a, b : ndarray
        Shorter than ``size`` if the points cannot tell that many polynomials apart.

    Notes
    -----
    The coefficients are accurate at every degree, but *evaluating* them is not: once the degree
    nears the number of points, or an isolated point has been resolved, `recurrence_values` loses
    digits at the nodes. Check the Gramian of the values before relying on a high degree.
    """
    nodes, weights = np.asarray(nodes, dtype=float), np.asarray(weights, dtype=float)
    if not (np.isfinite(nodes).all() and np.isfinite(weights).all()):
        raise ValueError("nodes and weights must be finite.")
    if (weights < 0).any() or not weights.any():
        raise ValueError("weights must be non-negative, and not all zero.")
    used = weights > 0
    nodes, where = np.unique(nodes[used], return_inverse=True)
    return lanczos(nodes, np.bincount(where, weights[used]), size)[0]


def lanczos(
    nodes: Array, weights: Array, size: int, *, reorthogonalise: bool = True
) -> tuple[Recurrence, Array]:
    """Return the recurrence on distinct nodes, and the rows ``p[k](nodes) * sqrt(weights)``.

    Without reorthogonalisation this is Stieltjes's procedure, which costs ``size`` times less
    and is as good while the nodes are much denser than the polynomials' zeros.
    """
    weights = weights / weights.sum()
    centre = np.einsum("i,i", weights, nodes)
    unit = np.abs(nodes - centre).max() or 1.0
    z = (nodes - centre) / unit
    size = min(size, len(z))
    a, b, vectors = np.zeros(size), np.ones(size), np.empty((size, len(z)))
    vectors[0] = np.sqrt(weights)
    for k in range(size):
        new = z * vectors[k]
        a[k] = np.einsum("i,i", new, vectors[k])
        if k + 1 == size:
            break
        new -= a[k] * vectors[k]
        if k:
            new -= b[k] * vectors[k - 1]
        if reorthogonalise:
            done = vectors[: k + 1]
            new -= np.einsum("k,ki->i", np.einsum("ki,i->k", done, new), done)
        b[k + 1] = np.sqrt(np.einsum("i,i", new, new))
        if b[k + 1] <= _BREAKDOWN * (abs(a[k]) + (b[k] if k else 0.0)):
            size = k + 1
            break
        vectors[k + 1] = new / b[k + 1]
    b[1:] *= unit
    return (centre + unit * a[:size], b[:size]), vectors[:size]


def scaled_values(z: Array, log_weights: Array, a: Array, b: Array, degrees: range) -> Array:
    """Return ``p[k](z) * sqrt(weights)`` for the given consecutive degrees.

    The weight rides through the recurrence, so the product is found even where the weight
    would underflow and the polynomial's square overflow.
    """
    values = np.empty((len(degrees), len(z)))
    before, now = np.zeros(len(z)), np.exp(log_weights / 2)
    for k in range(degrees.stop):
        if k:
            before, now = now, ((z - a[k - 1]) * now - b[k - 1] * before) / b[k]
        if k >= degrees.start:
            values[k - degrees.start] = now
    return values


def count_orthonormal(vectors: Array, tolerance: float) -> int:
    """Return how many leading rows are orthonormal, entry by entry of their Gramian."""
    with np.errstate(all="ignore"):
        errors = np.abs(np.tril(vectors @ vectors.T) - np.eye(len(vectors))).max(axis=1)
    return count_leading(errors <= tolerance)


def count_leading(passed: Array) -> int:
    """Return the number of True entries before the first False one."""
    return len(passed) if passed.all() else int(passed.argmin())
