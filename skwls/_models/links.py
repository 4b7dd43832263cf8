"""Links: invertible transformations of an output, such as its logarithm."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from skwls._linalg.scaling import ratio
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
