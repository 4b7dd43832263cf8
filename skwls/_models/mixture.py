"""A posterior that is averaged over draws of its hyperparameters."""

from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from skwls._linalg.scaling import correlation_of, ratio
from skwls._models.base import Model, Stored, restore_model
from skwls._typing import Array
from skwls.bases import Basis


def mixed(weights: Array, values: Array) -> Array:
    """Return √(Σ wᵢ vᵢ²) along the first axis, without overflow."""
    return np.hypot.reduce((np.sqrt(weights) * values.T).T)


@dataclass(frozen=True)
class Mixture(Model):
    """One of several models is right, and each has a probability.

    The variance is the mean of theirs, plus the variance of their predictions.

    Attributes
    ----------
    draws : tuple of Model
    weights : ndarray of shape (n_draws,)
    """

    kind = "mixture"

    draws: tuple[Model, ...]
    weights: Array

    def predict(self, X: Array) -> Array:
        """Return the values, of shape (n, k)."""
        return np.tensordot(self.weights, [draw.predict(X) for draw in self.draws], 1)

    def gradient(self, X: Array) -> Array:
        """Return the derivatives, of shape (n, k, n_inputs)."""
        return np.tensordot(self.weights, [draw.gradient(X) for draw in self.draws], 1)

    def parts(self, X: Array) -> tuple[Array, Array, Array, Array]:
        """Return the mean, and each draw's distance from it and two standard deviations."""
        values, signals, noises = np.stack([draw.marginals(X) for draw in self.draws], axis=1)
        mean = np.tensordot(self.weights, values, 1)
        return mean, values - mean, signals, noises

    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        """Return the standard deviations of the values and of the noise, each of shape (n, k)."""
        return self.marginals(X)[1:]

    def marginals(self, X: Array) -> tuple[Array, Array, Array]:
        """Return the values and both standard deviations."""
        mean, apart, signals, noises = self.parts(X)
        return mean, mixed(self.weights, np.hypot(apart, signals)), mixed(self.weights, noises)

    def correlation(self, X: Array) -> Array:
        """Return the correlation, by the law of total covariance."""
        _, apart, signals, _ = self.parts(X)
        total = mixed(self.weights, np.hypot(apart, signals))
        apart, signals = ratio(apart, total).mT[..., None], ratio(signals, total).mT[..., None]
        parts = zip(self.weights, self.draws, apart, signals, strict=True)
        each = (w * (draw.correlation(X) * s * s.mT + a * a.mT) for w, draw, a, s in parts)
        return correlation_of(reduce(np.add, each))

    def stored(self) -> Stored:
        """Return the form that files hold."""
        return super().stored() | {"draws": [draw.stored() for draw in self.draws]}

    @classmethod
    def restore(cls, basis: Basis, stored: Stored) -> Self:
        """Return the model whose `stored` form this is."""
        return cls(tuple(restore_model(basis, draw) for draw in stored["draws"]), stored["weights"])
