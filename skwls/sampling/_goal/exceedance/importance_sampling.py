"""Importance sampling of a rare event: that a function of standard normal numbers is positive.

Subset simulation walks there, and a mixture of normal laws is fitted to where it arrives. That
mixture then draws an importance sample, whose error is that of independent draws.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from skwls._linalg.scaling import TINY
from skwls._typing import Array

# A function of points that is positive inside the event, and rises towards it from outside.
Margin = Callable[[Array], Array]

# Each level keeps one in this many points. Keeping fewer would lose small regions on the way.
_THINNING = 5
# This many levels reach a probability of 1e-13.
_MOST_LEVELS = 19
# The length of a move is adapted until this share of the moves is accepted.
_ACCEPTED_SHARE = 0.44
# The length of the first moves, where 1 is an independent draw.
_FIRST_STRIDE = 0.6
# The most clusters in a mixture.
_MOST_CLUSTERS = 8
# Each cluster needs this many points, and two more per input.
_POINTS_PER_CLUSTER = 20
# The iterations of k-means that place the clusters.
_N_ITERATIONS = 5
# This share is drawn from the input law itself, which bounds the importance weights.
_DEFENSIVE_SHARE = 0.03
# The least variance of a component. Above 1/2 in every direction, the weights have finite variance.
_LEAST_VARIANCE = 0.7
# A small event would then rarely be hit. So a narrow cluster gets a second component, with this
# multiple of its own variances ...
_NARROW_FACTOR = 1.5
# ... which are kept above this, to stay clear of rounding.
_LEAST_NARROW_VARIANCE = 1e-18
# Subset simulation finds no slope towards a rare category, or towards a region that only one input
# leads to. So a first sample also has components at these places on each input's axis.
_AXIS_PLACES = (-5.0, -3.5, 3.5, 5.0)
# They make up this share of that sample.
_AXIS_SHARE = 0.3
# With more inputs than this, they are left out.
_MOST_AXES = 50


def subset_simulation(
    margin: Margin, d: int, n: int, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Return draws from the event, and True; or those that came nearest to it, and False."""
    points = rng.standard_normal((n, d))
    values, stride = margin(points), _FIRST_STRIDE
    for _ in range(_MOST_LEVELS):
        level = np.quantile(values, 1 - 1 / _THINNING, method="lower")
        if level > 0 or not (above := np.flatnonzero(values > level)).size:
            break
        seeds = np.resize(above, n // _THINNING)
        chain = [(points[seeds], values[seeds])]
        for _ in range(_THINNING - 1):
            old, old_values = chain[-1]
            # The preconditioned Crank-Nicolson move, which leaves the normal law unchanged.
            new = np.sqrt(1 - stride**2) * old + stride * rng.standard_normal(old.shape)
            taken = (new_values := margin(new)) > level
            moved = np.where(taken[:, None], new, old)
            chain.append((moved, np.where(taken, new_values, old_values)))
            stride = min(stride * np.exp(taken.mean() - _ACCEPTED_SHARE), 1.0)
        points, values = map(np.concatenate, zip(*chain, strict=True))
    if (values > 0).any():
        return points[values > 0], True
    return points[np.argsort(-values)[: n // _THINNING]], False


class Mixture(NamedTuple):
    """Normal laws, each with a variance ``along`` its centre's direction and one ``across``."""

    shares: Array
    centres: Array
    along: Array
    across: Array

    @classmethod
    def around(cls, points: Array, rng: np.random.Generator, weights: Array | None = None) -> Self:
        """Fit a mixture to weighted points by k-means. Small clusters get more than their share."""
        n, d = points.shape
        weights = np.full(n, 1 / n) if weights is None else weights / weights.sum()
        count = int(
            np.clip(1 / np.sum(weights**2) / (_POINTS_PER_CLUSTER + 2 * d), 1, _MOST_CLUSTERS)
        )
        centres = points[[rng.choice(n, p=weights)]]
        while len(centres) < count:
            odds = cdist(points, centres, "sqeuclidean").min(axis=1) ** 2 * weights + 1e-300
            centres = np.vstack([centres, points[rng.choice(n, p=odds / odds.sum())]])
        for _ in range(_N_ITERATIONS):
            nearest = cdist(points, centres, "sqeuclidean").argmin(axis=1)
            members = (nearest == np.unique(nearest)[:, None]) * weights
            mass = members.sum(axis=1) + 1e-300
            centres = members @ points / mass[:, None]
        radii = np.linalg.norm(centres, axis=1)[:, None]
        lengthwise = (_directions(centres) @ points.T - radii) ** 2
        along = np.sum(members * lengthwise, axis=1) / mass
        whole = np.sum(members * cdist(centres, points, "sqeuclidean"), axis=1) / mass
        across = (whole - along) / (d - 1) if d > 1 else along
        narrow = np.flatnonzero(across < _LEAST_VARIANCE / _NARROW_FACTOR)
        shares = np.sqrt(np.append(mass, mass[narrow]))
        return cls(
            np.append(shares / shares.sum() * (1 - _DEFENSIVE_SHARE), _DEFENSIVE_SHARE),
            np.vstack([centres, centres[narrow], np.zeros(d)]),
            np.r_[
                along.clip(_LEAST_VARIANCE),
                (_NARROW_FACTOR * along[narrow]).clip(_LEAST_NARROW_VARIANCE),
                1.0,
            ],
            np.r_[
                across.clip(1.0),
                (_NARROW_FACTOR * across[narrow]).clip(_LEAST_NARROW_VARIANCE),
                1.0,
            ],
        )

    def with_axes(self) -> Self:
        """Return the same with further components far out along each input."""
        if (d := self.centres.shape[1]) > _MOST_AXES:
            return self
        ones = np.ones(d * len(_AXIS_PLACES))
        shares = _AXIS_SHARE / (1 - _AXIS_SHARE) * ones / len(ones)
        more = shares, np.kron(np.eye(d), np.c_[list(_AXIS_PLACES)]), ones, ones
        shares, *rest = map(np.concatenate, zip(self, more, strict=True))
        return type(self)(shares / shares.sum(), *rest)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return points, and weights whose mean over an event is its probability."""
        d, directions = self.centres.shape[1], _directions(self.centres)
        parts, noise = rng.choice(len(self.shares), n, p=self.shares), rng.standard_normal((n, d))
        stretch = (np.sqrt(self.along) - np.sqrt(self.across))[parts]
        stretch *= np.einsum("ij,ij->i", noise, directions[parts])
        points = self.centres[parts] + np.sqrt(self.across)[parts, None] * noise
        points += stretch[:, None] * directions[parts]
        squares, heights = np.einsum("ij,ij->i", points, points), directions @ points.T
        lengthwise = (heights - np.linalg.norm(self.centres, axis=1)[:, None]) ** 2
        crosswise = cdist(self.centres, points, "sqeuclidean") - lengthwise
        logs = lengthwise / self.along[:, None] + crosswise.clip(0) / self.across[:, None]
        logs += (np.log(self.along / self.shares**2) + (d - 1) * np.log(self.across))[:, None]
        return points, np.exp(-squares / 2 - logsumexp(-logs / 2, axis=0))


def _directions(centres: Array) -> Array:
    return centres / (np.linalg.norm(centres, axis=1, keepdims=True) + TINY)
