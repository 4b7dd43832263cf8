"""Points that settle a probability: most lie near the threshold, and the others explore."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from skwls._linalg.scaling import TINY
from skwls._models import Coordinates
from skwls._rows import find_close_rows, first_occurrences, row_keys
from skwls._typing import Array
from skwls.sampling._goal.exceedance.event import Event
from skwls.sampling._proposer import Proposer

# This many candidates stand for the probability that may be on the wrong side of the threshold.
_POOL_SIZE = 500
# Exploring points are chosen from this many candidates.
_EXPLORING_POOL_SIZE = 1000
# This share of the points explore, to find other regions of the event.
_EXPLORING_SHARE = 0.25
# Once the model is sure of the known region, this share does.
_EXPLORING_SHARE_WHEN_SURE = 0.75
# It is sure once less than this share of the probability may be on the wrong side.
_SURE_SHARE = 0.002
# Another region is taken to be a half-space in normal scores. It adds less than a few percent to
# the probability if it lies this much further out than the event's reliability index β.
_OUTER_MARGIN = 0.8
# Once the outside is covered, exploring points move inwards, down to this multiple of β.
_INNER_FACTOR = 0.7
# β is kept within this range.
_INDEX_RANGE = (1.5, 6.0)
# A candidate inside the known event cannot show another region, so its squared distance from the
# runs counts by only this factor.
_INSIDE_FACTOR = 0.25
# A direction need not be explored if a run there has less than this chance to succeed.
_LEAST_ODDS = 0.9


def points_for(event: Event, done: Array, waiting: Array, n: int, proposer: Proposer) -> Array:
    """Choose up to ``n`` points, given the runs that are ``done`` and those still ``waiting``."""
    rng, (points, mass, chance, unsure) = proposer.rng, event.undecided(proposer.rng)
    share = _EXPLORING_SHARE_WHEN_SURE if unsure < _SURE_SHARE else _EXPLORING_SHARE
    metric = _metric(event, np.vstack([done, points]), proposer)
    mass = mass * proposer.region.odds(points) ** 2 * proposer.is_new(points)
    chosen = points[:0]
    if mass.sum() > 0:
        drawn = rng.choice(len(mass), _POOL_SIZE, p=mass / mass.sum())
        picks, counts = np.unique(drawn, return_counts=True)
        n_near = n - min(int(n * share + rng.random()), n) * (event.scores is not None)
        order = _most_settling(metric(points[picks]), counts, metric(done), metric(waiting), n_near)
        chosen = points[picks[order]]
        chosen = chosen[first_occurrences(row_keys(chosen))]
    if len(chosen) < n and event.scores is not None:
        known = np.vstack([done, waiting, chosen])
        others = _exploring(event, chance, metric, known, n - len(chosen), proposer)
        chosen = np.vstack([chosen, others[find_close_rows(others, known) < 0]])
    return chosen


def is_explored(event: Event, chance: float, tried: Array, proposer: Proposer) -> bool:
    """Say whether runs were ``tried`` far out in every direction that leads past the known event.

    A run at z has gone the share z·c / |c|² of the way to a point c of the outer radius. Two runs
    on each of the d axes would go at least 1 / √d of the way to every such point, and that is what
    is asked of the runs. None needs to go further than the event lies.
    """
    if event.scores is None:
        return True
    index, outer = _radii(chance, d := tried.shape[1])
    X = _shell(event, outer, outer, _EXPLORING_POOL_SIZE, proposer.rng)
    Z = (metric := _metric(event, np.vstack([tried, X]), proposer))(X)
    share = min(1 / np.sqrt(d), index / outer)
    is_reached = (Z @ metric(tried).T).max(axis=1) >= share * np.sum(Z**2, axis=1)
    is_open = (event.margin(X) <= 0) & (proposer.region.odds(X) >= _LEAST_ODDS)
    return bool(is_reached[is_open].all())


def _metric(event: Event, seen: Array, proposer: Proposer) -> Coordinates:
    """Return coordinates in which the input law is standardised, and which reach past ``seen``."""
    draws = proposer.draw(proposer.basis.space_.leading(1), _POOL_SIZE)
    return Coordinates.of(draws, seen, np.arange(seen.shape[1])).widened(1.0)


def _most_settling(pool: Array, counts: Array, done: Array, waiting: Array, n: int) -> list[int]:
    """Pick candidates one by one, each settling the most of what the earlier ones leave.

    A run at the distance r from a candidate settles the share exp(−r² / R²) of it, where R is that
    candidate's distance from the nearest run so far.
    """
    radius = cdist(pool, done, "sqeuclidean").min(axis=1, keepdims=True) + TINY
    with np.errstate(over="ignore"):
        settled = np.exp(-cdist(pool, pool, "sqeuclidean") / radius)
        earlier = np.exp(-cdist(pool, waiting, "sqeuclidean") / radius)
    left = counts * np.prod(1 - earlier, axis=1)
    picks: list[int] = []
    while len(picks) < n and left.any():
        picks.append(best := int(np.argmax((left @ settled) * (left > 0))))
        left = left * (1 - settled[:, best])
    return picks


def _radii(chance: float, d: int) -> tuple[float, float]:
    """Return the reliability index β of a probability, and the radius out to which runs explore.

    That is the typical radius on the border of the furthest half-space that matters. A point there
    has β + `_OUTER_MARGIN` along the normal, and a standard normal number in each other direction.
    """
    index = float(np.clip(-ndtri(min(chance, 0.5)), *_INDEX_RANGE))
    return index, float(np.sqrt((index + _OUTER_MARGIN) ** 2 + d - 1))


def _shell(event: Event, inner: float, outer: float, n: int, rng: np.random.Generator) -> Array:
    """Return points in uniformly random directions, with normal scores between two radii."""
    assert event.scores is not None
    U = rng.standard_normal((n, len(event.scores.marginals)))
    radii = rng.uniform(inner, outer, (n, 1))
    return event.scores.points(U * radii / np.linalg.norm(U, axis=1, keepdims=True))


def _exploring(
    event: Event, chance: float, metric: Coordinates, known: Array, n: int, proposer: Proposer
) -> Array:
    """Return points that cover the directions evenly, each as far from all runs as it can be.

    A prediction near the threshold earns no preference. The model knows only the mode of failure
    that it has seen, and where that mode is large, it hides the others.
    """
    index, outer = _radii(chance, known.shape[1])
    size = max(_EXPLORING_POOL_SIZE, 2 * n)
    X = _shell(event, _INNER_FACTOR * index, outer, size, proposer.rng)
    appeal, Z = proposer.region.odds(X) ** 2 * proposer.is_new(X), metric(X)
    appeal *= np.where(event.margin(X) > 0, _INSIDE_FACTOR, 1)
    gaps = cdist(Z, metric(known), "sqeuclidean").min(axis=1)
    picks: list[int] = []
    while len(picks) < n and (gaps * appeal).any():
        picks.append(best := int(np.argmax(gaps * appeal)))
        gaps = np.minimum(gaps, np.sum((Z - Z[best]) ** 2, axis=1))
    return X[picks]
