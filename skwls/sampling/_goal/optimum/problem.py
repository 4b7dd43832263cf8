"""What a model says of the objective and the limits, in units that do not depend on the user's."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from skwls._linalg.scaling import TINY
from skwls._models import IDENTITY, NAMED, Surrogate
from skwls._typing import Array
from skwls.sampling._goal.questions import blocks_of

# No standard deviation counts as less than this, which is about what a search can resolve.
_LEAST_STD = 1e-7
# This share of a variance is added as noise before dividing by it.
_JITTER = 1e-6
# Searches aim at this share of the risk, so that sampling and rounding do not take them past it.
AIMED_SHARE = 0.95


class Limit(NamedTuple):
    """Output ``place`` must not pass ``level``: upwards if ``sign`` is 1, and else downwards."""

    place: int
    level: float
    sign: float


class Belief(NamedTuple):
    """The objective in column 0, and then how far each limit is passed. Less is better in all.

    Each array has the shape (n_points, 1 + n_limits).
    """

    mean: Array
    signal: Array
    noise: Array

    @property
    def total(self) -> Array:
        """The standard deviation of a new run."""
        return np.hypot(self.signal, self.noise)

    def log_chance(self) -> Array:
        """Return the log of the probability that a run meets all limits."""
        return log_ndtr(-self.mean / self.total)[:, 1:].sum(axis=1)


class Figures(NamedTuple):
    """What a search goes by: an ``objective`` to lower, and ``excesses`` that must not pass 0."""

    objective: Array
    excesses: Array


class Attitude(NamedTuple):
    """How many standard deviations the model is taken to err by, against the user if positive."""

    objective: float
    limits: float


def compressed(mean: Array, std: Array) -> tuple[Array, Array]:
    """Return a mean and its standard deviation on a scale that is logarithmic far from 0.

    An output that spans decades has large error bars where it is large. Taken as symmetric, they
    would promise values far below any that was seen.
    """
    return np.arcsinh(mean), std / np.hypot(mean, 1)


def given_run(covariance: Array, belief: Belief, row: int) -> Array:
    """Return what is left of `Problem.covariance` once one of its points has been run."""
    column = covariance[:, row]
    variance = column[:, row].clip(0) + belief.noise[row] ** 2 + _JITTER * belief.signal[row] ** 2
    return covariance - column[:, None] * column[..., None] / variance[:, None, None]


class Problem:
    """An objective and some limits, for designs at which no input varies.

    Outputs are on their links' scales. Each is divided by its typical distance from its limit, or
    the objective by that from its least value, at the points ``typical``.
    """

    def __init__(
        self,
        model: Surrogate,
        objective: Limit,
        limits: list[Limit],
        risk: float,
        typical: Array,
    ) -> None:
        self.model, self.risk, self._link = (
            model.unlinked,
            risk,
            NAMED[model.links[objective.place]],
        )
        self.places, levels, self._signs = map(np.array, zip(objective, *limits, strict=True))
        self._levels, self._scales = levels * 1.0, np.ones(len(levels))
        values = self.predict(typical)
        self._levels[0] += self._signs[0] * (least := values[:, 0].min())
        values[:, 0] -= least
        sizes = np.stack([np.median(np.abs(values), axis=0), np.abs(values).mean(axis=0)])
        sizes = np.vstack([sizes, np.abs(self._levels), np.ones(len(levels))])
        self._scales = sizes[np.argmax(sizes > TINY + 1e-12 * sizes[2], axis=0), range(len(levels))]
        self.spread = float(np.std(values[:, 0] / self._scales[0])) or 1.0

    @property
    def n_limits(self) -> int:
        """The number of one-sided limits."""
        return len(self.places) - 1

    @property
    def sure(self) -> float:
        """The standard deviations by which every limit must be met, to keep within the risk."""
        return float(-ndtri(AIMED_SHARE * self.risk / max(self.n_limits, 1)))

    def _scaled(self, values: Array) -> Array:
        return self._signs * (values - self._levels) / self._scales

    def predict(self, X: Array) -> Array:
        """Return `Belief.mean` alone, which takes less time."""
        parts = [self.model.predict(Z)[:, self.places] for Z in blocks_of(X, self.model)]
        return self._scaled(np.concatenate(parts))

    def believe(self, X: Array) -> Belief:
        """Return what the model says at some points."""
        model = self.model
        parts = [np.stack(model.marginals(Z))[..., self.places] for Z in blocks_of(X, model)]
        values, *stds = np.concatenate(parts, axis=1)
        signal, noise = np.divide(stds, self._scales)
        return Belief(self._scaled(values), signal.clip(_LEAST_STD), noise)

    def covariance(self, X: Array, signal: Array) -> Array:
        """Return the covariance of each column between points, of shape (1 + n_limits, n, n)."""
        correlation = self.model.correlation(X)
        correlation = correlation[self.places] if len(correlation) > 1 else correlation
        return correlation * signal.T[:, None] * signal.T[..., None]

    def in_units(self, objective: Array) -> Array:
        """Return values of the objective as the user knows them."""
        return self._link.inverse(self._levels[0] + self._signs[0] * self._scales[0] * objective)

    def without_link(self, objective: Array, std: Array) -> tuple[Array, Array]:
        """Return the objective and its deviation on a scale that is linear in the user's units."""
        if self._link == IDENTITY:
            return objective, std
        t = self._levels[0] + self._signs[0] * self._scales[0] * objective
        origin, one = self.in_units(np.array([0.0, 1.0]))
        unit = (one - origin) or self._signs[0]
        std = self._link.deviations(t, std * self._scales[0], 0 * std)[0]
        return (self._link.inverse(t) - origin) / unit, std / abs(unit)
