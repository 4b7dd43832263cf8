"""Changes of variable, from an input x to the z in which its functions are polynomials."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from skwls._typing import Array
from skwls.bases._laws._law import Law


class Variable(ABC):
    """A monotone map from x to z.

    Attributes
    ----------
    pattern : str
        How z is written in a label; ``{}`` stands for the input's name.
    """

    pattern: str

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Return z; an infinity, and never NaN, where x is too far out to have one."""

    @abstractmethod
    def slope(self, x: Array, z: Array) -> Array | float:
        """Return dz/dx."""

    @abstractmethod
    def inverse(self, z: Array) -> Array:
        """Return x."""


class Affine(Variable):
    """``z = (x - loc) / scale``."""

    pattern = "{}"

    def __init__(self, loc: float, scale: float) -> None:
        self.loc = loc
        self.scale = scale

    def forward(self, x: Array) -> Array:
        return (x - self.loc) / self.scale

    def slope(self, x: Array, z: Array) -> float:
        return 1 / self.scale

    def inverse(self, z: Array) -> Array:
        return self.loc + self.scale * z


class Logarithm(Variable):
    """``z = log((x - loc) / scale) / width``."""

    pattern = "log {}"

    def __init__(self, loc: float, scale: float, width: float) -> None:
        self.loc = loc
        self.scale = scale
        self.width = width

    def forward(self, x: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.log(np.maximum((x - self.loc) / self.scale, 0.0)) / self.width

    def slope(self, x: Array, z: Array) -> Array:
        return 1 / (self.width * (x - self.loc))

    def inverse(self, z: Array) -> Array:
        return self.loc + self.scale * np.exp(self.width * z)


class Score(Variable):
    """A variable defined by the tail probabilities of x.

    Parameters
    ----------
    law : Law
        Of x.
    search : bool
        Find quantiles by bisection. For many laws scipy's tail probabilities hold much farther
        out than its quantiles do.
    """

    pattern = "score {}"

    def __init__(self, law: Law, search: bool) -> None:
        self.law = law
        self.search = search

    def _quantile(self, upper: bool, p: Array) -> Array:
        """Return the s that has probability ``p`` above it, or below it."""
        if not self.search:
            return self.law.standard.call("isf" if upper else "ppf", p)
        # Halving the count of floats in the bracket, not its width, takes 64 steps at any scale.
        ends = _ordered(np.clip(self.law.standard.support(), -1e300, 1e300).view(np.int64))
        low, high = np.full(len(p), ends[0]), np.full(len(p), ends[1])
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            s = _ordered(middle).view(float)
            short = _tail(self.law, "sf", s) > p if upper else _tail(self.law, "cdf", s) < p
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return _ordered(high).view(float)


def _ordered(bits: Array) -> Array:
    """Map the bits of floats to integers that sort as the floats do, or back."""
    return np.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits)


class NormalScore(Score):
    """The standard normal z that has the rank of x."""

    def forward(self, x: Array) -> Array:
        # Each half goes through its own tail probability, which keeps its digits far out.
        s = (x - self.law.loc) / self.law.scale
        upper = s > self.law.quantiles[2]
        z = np.empty(len(s))
        z[upper] = -special.ndtri(_tail(self.law, "sf", s[upper]))
        z[~upper] = special.ndtri(_tail(self.law, "cdf", s[~upper]))
        return z

    def slope(self, x: Array, z: Array) -> Array:
        return _density_ratio(self.law, x, z)

    def inverse(self, z: Array) -> Array:
        upper = z > 0
        s = np.empty(len(z))
        s[upper] = self._quantile(True, special.ndtr(-z[upper]))
        s[~upper] = self._quantile(False, special.ndtr(z[~upper]))
        return self.law.loc + self.law.scale * s


class HalfNormalScore(Score):
    """The half-normal z that has the rank of x, counted from the finite end of a half-line.

    A full normal score stretches that end to infinity. Unless the end is at zero, floating-point
    numbers cannot get close enough to it to follow; and if the density is positive there, the
    stretch turns smooth functions of x into steps.
    """

    def __init__(self, law: Law, search: bool) -> None:
        super().__init__(law, search)
        self.rising = bool(np.isfinite(law.standard.support()[0]))

    def forward(self, x: Array) -> Array:
        s = (x - self.law.loc) / self.law.scale
        return -special.ndtri(_tail(self.law, "sf" if self.rising else "cdf", s) / 2)

    def slope(self, x: Array, z: Array) -> Array:
        return _density_ratio(self.law, x, z) / (2 if self.rising else -2)

    def inverse(self, z: Array) -> Array:
        s = self._quantile(self.rising, 2 * special.ndtr(-z))
        return self.law.loc + self.law.scale * s


class Rank(Variable):
    """``z = 2 F(x) - 1``, which is uniform on [-1, 1] and asks nothing of the far tails."""

    pattern = "rank {}"

    def __init__(self, law: Law) -> None:
        self.law = law

    def forward(self, x: Array) -> Array:
        return 2 * _tail(self.law, "cdf", (x - self.law.loc) / self.law.scale) - 1

    def slope(self, x: Array, z: Array) -> Array:
        return 2 * np.sign(self.law.scale) * self.law.pdf(x)

    def inverse(self, z: Array) -> Array:
        levels = np.clip((z + 1) / 2, 1e-15, 1 - 1e-15)
        return self.law.loc + self.law.scale * self.law.standard.call("ppf", levels)


def _tail(law: Law, method: str, s: Array) -> Array:
    """Return the cdf or the sf, mended where scipy's formula breaks down beyond the quantiles."""
    p = np.clip(law.standard.call(method, s), 0.0, 1.0)
    lost = np.isnan(p)
    if lost.any():
        p[lost & (s < law.quantiles[0])] = method == "sf"
        p[lost & (s > law.quantiles[-1])] = method == "cdf"
    return p


def _density_ratio(law: Law, x: Array, z: Array) -> Array:
    log_density = law.standard.call("logpdf", (x - law.loc) / law.scale)
    return np.exp(log_density + z**2 / 2) * np.sqrt(2 * np.pi) / law.scale
