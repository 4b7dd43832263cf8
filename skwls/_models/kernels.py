"""Covariance functions on standard coordinates."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from skwls._typing import Array

# The bound on the log of the amplitude. The largest variance in the kernel's matrix is then at most
# e¹² times the smallest, which a Cholesky factorisation can still handle.
LARGEST_SWELL = 3.0
# Predictions use blocks of the kernel's matrix with this many entries, which fit in the CPU cache.
BLOCK_ENTRIES = 2**14


def _gaussian(squares: Array) -> tuple[Array, Array]:
    values = np.exp(-0.5 * squares)
    return values, values


def _matern_52(squares: Array) -> tuple[Array, Array]:
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    r += 1
    r *= decay
    decay *= squares
    return r + 5 / 3 * decay, 5 / 3 * r


def _matern_32(squares: Array) -> tuple[Array, Array]:
    r = np.sqrt(3 * squares)
    decay = np.exp(-r)
    r += 1
    return r * decay, 3 * decay


def _exponential(squares: Array) -> tuple[Array, Array]:
    # The cusp at distance 0 is rounded off, so that the model has a gradient at its runs too.
    r = np.sqrt(squares + 1e-6)
    values = np.exp(1e-3 - r)
    return values, values / r


# Each returns the correlation c at squared distances s, and −2 dc/ds. Files hold these names.
SHAPES: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "Gaussian": _gaussian,
    "Matérn 5/2": _matern_52,
    "Matérn 3/2": _matern_32,
    "exponential": _exponential,
}


class Kernel(NamedTuple):
    """The covariance a(z) a(z') c(f(z), f(z')), with an amplitude a, features f and a shape c.

    Attributes
    ----------
    shape : str
        One of `SHAPES`.
    values : dict of ndarray
        The hyperparameters, under the names that files hold. All but the first two are optional.

        - ``noise``: the log of the noise's variance over the signal's.
        - ``rates``: the log of one over each coordinate's length scale.
        - ``derivative_noise``: the same as ``noise``, for the rows that hold derivatives.
        - ``bends``: input warping, in which a coordinate z becomes (exp(b z) − 1) / b.
        - ``directions``: a matrix, whose product with z gives further features.
        - ``bent_directions``: the same for the bent coordinates. A kernel has only one of the two.
        - ``trend``: s, for a further term Σ sⱼ² uⱼ u'ⱼ in the bent coordinates u. It stands for a
          linear function, whose slopes have the standard deviations s.
        - ``front``: (a, b, c), for a further feature c tanh(a·z + b), which is a smoothed step.
        - ``swell``: s, for an amplitude of about exp(s·z), which makes the kernel non-stationary.
        - ``shares``: logits of p. With them the kernel is the product over the features of
          1 − p + p c, which can be a sum of functions of one feature each; without them it is c of
          the distance over all features.
    """

    shape: str
    values: dict[str, Array]

    def changed(self, shape: str | None = None, sharper: float = 0.0, **values: Array) -> Self:
        """Return a kernel with some values changed; ``sharper`` is added to the rates."""
        values = self.values | {"rates": self.values["rates"] + sharper} | values
        return type(self)(shape or self.shape, values)

    @property
    def name(self) -> str:
        """A few words for ``ensemble_``."""
        words = {"bends": "bent inputs", "directions": "directions", "front": "a front"}
        extras = [text for key, text in words.items() if key in self.values]
        name = f"{self.shape}{' product' * ('shares' in self.values)} kernel"
        return f"{name} with {' and '.join(extras)}" if extras else name

    def bent(self, Z: Array) -> Array:
        """Return the bent coordinates of points."""
        if "bends" not in self.values:
            return Z
        bends = self.values["bends"]
        bent = np.expm1(bends * Z)
        bent /= np.where(bends, bends, 1)
        return bent if bends.all() else np.where(bends, bent, Z)

    def features(self, Z: Array, bent: Array | None = None) -> Array:
        """Return the features of points, whose `bent` coordinates may be known already."""
        values, bent = self.values, self.bent(Z) if bent is None else bent
        parts = [bent * np.exp(values["rates"])]
        if "bent_directions" in values:
            parts.append(bent @ values["bent_directions"])
        if "directions" in values:
            parts.append(Z @ values["directions"])
        if "front" in values:
            parts.append(values["front"][-1] * self.crossing(Z)[:, None])
        return np.hstack(parts)

    def crossing(self, Z: Array) -> Array:
        """Return on which side of the front points lie, from −1 to 1."""
        return np.tanh(Z @ self.values["front"][:-2] + self.values["front"][-2])

    def amplitude(self, Z: Array) -> Array:
        """Return the signal's standard deviation at points."""
        if "swell" not in self.values:
            return np.ones(len(Z))
        return np.exp(LARGEST_SWELL * np.tanh(Z @ self.values["swell"] / LARGEST_SWELL))

    def swelling(self, Z: Array) -> Array:
        """Return the derivative of the log of the amplitude by s·z."""
        return 1 - (np.log(self.amplitude(Z)) / LARGEST_SWELL) ** 2

    def correlation(self, a: Array, b: Array) -> Array:
        """Return c between the rows of two arrays of features."""
        shape = SHAPES[self.shape]
        if "shares" not in self.values:
            return shape(cdist(a, b, "sqeuclidean"))[0]
        matrix = np.ones((len(a), len(b)))
        for j, share in enumerate(expit(self.values["shares"])):
            matrix *= 1 - share + share * shape((a[:, j, None] - b[:, j]) ** 2)[0]
        return matrix

    def weighted_sums(self, a: Array, b: Array, weights: Array) -> Array:
        """Return ``correlation(a, b) @ weights`` for any number of rows of ``a``."""
        step, sums = max(BLOCK_ENTRIES // len(b), 16), np.empty((len(a), weights.shape[1]))
        # One product gives |a|² + |b|² − 2 a·b several times faster than differences do.
        left = np.column_stack([a, np.einsum("ij,ij->i", a, a), np.ones(len(a))])
        right = np.vstack([-2 * b.T, np.ones(len(b)), np.einsum("ij,ij->i", b, b)])
        for rows in (slice(start, start + step) for start in range(0, len(a), step)):
            if "shares" in self.values:
                sums[rows] = self.correlation(a[rows], b) @ weights
            else:
                squares = left[rows] @ right
                sums[rows] = SHAPES[self.shape](np.abs(squares, out=squares))[0] @ weights
        return sums

    def without_trend(self, A: Array, B: Array) -> Array:
        """Return the part of the covariance that decays with the distance."""
        matrix = self.correlation(self.features(A), self.features(B))
        if "swell" in self.values:
            matrix *= self.amplitude(A)[:, None]
            matrix *= self.amplitude(B)
        return matrix

    def __call__(self, A: Array, B: Array) -> Array:
        """Return the covariance between the rows of two arrays of points."""
        matrix = self.without_trend(A, B)
        if "trend" in self.values:
            matrix += self.bent(A) * self.values["trend"] ** 2 @ self.bent(B).T
        return matrix

    def variance(self, Z: Array) -> Array:
        """Return the covariance of each point with itself."""
        linear = self.bent(Z) * self.values.get("trend", 0.0)
        return self.amplitude(Z) ** 2 + np.sum(linear**2, axis=1)

    def trend_slopes(self, B: Array, weights: Array) -> Array:
        """Return the trend's slopes in ``self(·, B) @ weights``, of shape (k, d)."""
        return weights.T @ self.bent(B) * self.values.get("trend", 0.0) ** 2

    def gradient(self, A: Array, B: Array, weights: Array, more: Array | float = 0.0) -> Array:
        """Return the derivatives of ``self(A, B) @ weights``, of shape (len(A), k, d).

        Those of a further function are added, given as ``more``: its derivatives by the features.
        """
        values, d, matrix = self.values, A.shape[1], self.without_trend(A, B)
        along = np.stack([slope @ weights for slope in self._slopes(A, B, matrix)], axis=-1) + more
        gradient = along[..., :d] * np.exp(values["rates"]) + self.trend_slopes(B, weights)
        if (axes := values.get("bent_directions")) is not None:
            gradient += along[..., d : d + axes.shape[1]] @ axes.T
        gradient *= np.exp(values.get("bends", 0) * A)[:, None]
        if "directions" in values:
            gradient += along[..., d : d + values["directions"].shape[1]] @ values["directions"].T
        if "front" in values:
            steepness = values["front"][-1] * (1 - self.crossing(A) ** 2)
            gradient += along[..., -1:] * np.outer(steepness, values["front"][:-2])[:, None]
        if "swell" in values:
            gradient += (matrix @ weights * self.swelling(A)[:, None])[..., None] * values["swell"]
        return gradient

    def _slopes(self, A: Array, B: Array, matrix: Array) -> Iterator[Array]:
        """Yield the derivative of the covariance ``matrix`` by each feature of ``A``."""
        a, b, shape = self.features(A), self.features(B), SHAPES[self.shape]
        if "shares" in self.values:
            for j, share in enumerate(expit(self.values["shares"])):
                own, decay_rate = shape((apart := b[:, j] - a[:, j, None]) ** 2)
                yield matrix * apart * decay_rate * share / (1 - share + share * own)
            return
        decay_rate = shape(cdist(a, b, "sqeuclidean"))[1]
        decay_rate *= np.outer(self.amplitude(A), self.amplitude(B))
        for j in range(a.shape[1]):
            yield decay_rate * (b[:, j] - a[:, j, None])
