"""A model that was fitted on the scale of the links that the user asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from skwls._models.base import MemberWeight, Surrogate
from skwls._models.expansion import Expansion
from skwls._models.links import NAMED, Link
from skwls._typing import Array

Names = Sequence[str | None]


def _groups(names: Names) -> Iterator[tuple[Link, Array]]:
    """Yield each link that is in use, with its outputs."""
    for name in dict.fromkeys(filter(None, names)):
        yield NAMED[name], np.flatnonzero([own == name for own in names])


def on_scale(y: Array, names: Names) -> Array:
    """Return results on their links' scales. Those outside a link's domain are not finite."""
    y = y.copy() if any(names) else y
    for link, outputs in _groups(names):
        y[:, outputs] = link.forward(y[:, outputs])
    return y


@dataclass(frozen=True)
class Linked(Surrogate):
    """It predicts the median, which is the inverse link of the inner model's prediction.

    Attributes
    ----------
    inner : Surrogate
    names : tuple
        For each output "log", "logit" or None.
    """

    kind = "linked"

    inner: Surrogate
    names: tuple[str | None, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "errors", self.inner.errors)

    @property
    def linear(self) -> Expansion:
        """The expansion, on the links' scales."""
        return self.inner.linear

    @property
    def is_linear(self) -> Array:
        """For each output, whether that expansion is the prediction."""
        return self.inner.is_linear & [name is None for name in self.names]

    @property
    def unlinked(self) -> Surrogate:
        """The inner model."""
        return self.inner

    @property
    def innermost(self) -> Surrogate:
        """That of the inner model."""
        return self.inner.innermost

    @property
    def is_exact(self) -> bool:
        """Whether every output's error is at rounding level."""
        return self.inner.is_exact

    def member_weights(self) -> list[MemberWeight]:
        """Return the members of the inner model."""
        return self.inner.member_weights()

    @property
    def links(self) -> tuple[str | None, ...]:
        """The name of each output's link."""
        return self.names

    def _inverse(self, t: Array) -> Array:
        for link, outputs in _groups(self.names):
            t[:, outputs] = link.inverse(t[:, outputs])
        return t

    def predict(self, X: Array) -> Array:
        """Return the values, of shape (n, k)."""
        return self._inverse(self.inner.predict(X))

    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        """Return the standard deviations of the values and of the noise, each of shape (n, k)."""
        t, (signal, noise) = self.inner.predict(X), map(np.array, self.inner.uncertainty(X))
        for link, k in _groups(self.names):
            signal[:, k], noise[:, k] = link.deviations(t[:, k], signal[:, k], noise[:, k])
        return signal, noise

    def interval(self, X: Array, width: float) -> tuple[Array, Array]:
        """Return bounds on a new run, which are symmetric on the link's scale."""
        low, high = self.inner.interval(X, width)
        return self._inverse(low), self._inverse(high)

    def gradient(self, X: Array) -> Array:
        """Return the derivatives, of shape (n, k, n_inputs)."""
        t, gradient = self.inner.predict(X), self.inner.gradient(X)
        for link, k in _groups(self.names):
            gradient[:, k] = link.chained(t[:, k], gradient[:, k])
        return gradient

    def correlation(self, X: Array) -> Array:
        """Return the inner model's correlation, which a link leaves unchanged to first order."""
        return self.inner.correlation(X)


def with_links(inner: Surrogate, names: tuple[str | None, ...]) -> Surrogate:
    """Return a model that was fitted `on_scale`, in the user's units."""
    return Linked(inner, names) if any(names) else inner
