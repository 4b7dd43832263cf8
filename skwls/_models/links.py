"""Links: invertible transformations of an output, such as its logarithm."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from skwls._linalg.scaling import ratio
from skwls._models.base import MemberWeight, Surrogate
from skwls._models.expansion import Expansion
from skwls._typing import Array

# The exponential of a larger number overflows.
_LARGEST_LOG = 700.0


class Link(NamedTuple):
    """The power transformation t = v^power / power, where v = (y − pole) / unit.

    A power of 0 stands for t = log v, and None for the logit of v. The inverse first clips t to
    the interval from ``low`` to ``high``.
    """

    power: float | None = 1.0
    pole: float = 0.0
    unit: float = 1.0
    low: float = -np.inf
    high: float = np.inf

    def forward(self, y: Array) -> Array:
        """Return t. It is not finite for results outside the link's domain."""
        v = (y - self.pole) / self.unit
        with np.errstate(all="ignore"):
            if self.power is None:
                return logit(v)
            return v**self.power / self.power if self.power else np.log(v)

    def inverse(self, t: Array) -> Array:
        """Return y."""
        t = t.clip(self.low, self.high)
        if self.power is None:
            return self.pole + self.unit * expit(t)
        v = (t * self.power) ** (1 / self.power) if self.power else np.exp(t)
        return self.pole + self.unit * v

    def slope(self, t: Array) -> Array:
        """Return dy/dt. Beyond a limit, it is the slope at that limit."""
        t = t.clip(self.low, self.high)
        if self.power is None:
            return self.unit * expit(t) * expit(-t)
        return self.unit * ((t * self.power) ** (1 / self.power - 1) if self.power else np.exp(t))

    def chained(self, t: Array, gradient: Array) -> Array:
        """Apply the chain rule: return the gradient of y, given that of t on one more axis."""
        return (self.slope(t) * ((self.low <= t) & (t <= self.high)))[..., None] * gradient

    def deviations(self, t: Array, signal: Array, noise: Array) -> tuple[Array, Array]:
        """Convert the standard deviations of t and of its noise into those of y.

        Both are scaled by the factor by which the inverse link stretches t ± one deviation.
        """
        if self == IDENTITY:
            return signal, noise
        std = np.hypot(signal, noise)
        t = t.clip(self.low, self.high)
        width = np.abs(self.inverse(t + std) - self.inverse(t - std)) / 2
        # For a tiny deviation the difference cancels to 0, so the slope is a lower bound.
        factor = np.maximum(ratio(width, std), np.abs(self.slope(t)))
        return signal * factor, noise * factor


IDENTITY = Link()
# The links that a user can name.
NAMED = {
    None: IDENTITY,
    "log": Link(0.0, low=-_LARGEST_LOG, high=_LARGEST_LOG),
    "logit": Link(None),
}
# Where a result must lie for each of them, in words for a message.
DOMAINS: dict[str | None, str] = {"log": "above 0", "logit": "strictly between 0 and 1"}
# The name of each output's link, or None.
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


def link_slopes(t: Array, names: Names) -> Array:
    """Return dy/dt for results on their links' scales."""
    slopes = np.ones(t.shape)
    for link, outputs in _groups(names):
        slopes[:, outputs] = link.slope(t[:, outputs])
    return slopes


@dataclass(frozen=True)
class Linked(Surrogate):
    """A model that was fitted on the scale of the links that the user asked for.

    It predicts the median, which is the inverse link of the inner model's prediction.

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

    def predict_one(self, X: Array, output: int) -> Array:
        """Return the values of one output."""
        t, name = self.inner.predict_one(X, output), self.names[output]
        return NAMED[name].inverse(t) if name else t

    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        """Return the standard deviations of the values and of the noise, each of shape (n, k)."""
        t, signal, noise = map(np.array, self.inner.marginals(X))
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
