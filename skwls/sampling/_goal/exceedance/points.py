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
# Exploring points lie at distances from the centre, in normal scores, between a β and β + b, where
# β is the event's reliability index. This is a.
_INNER_FACTOR = 0.7
# This is b. A region that lies further out would add less than a few percent to the probability.
_OUTER_MARGIN = 0.8
# β is kept within this range.
_INDEX_RANGE = (1.5, 6.0)
# A candidate's appeal is 1 / (c + |margin| / median |margin|), which prefers places that are
# predicted to be near the threshold. This is c. It also discounts places inside the known event.
_NEAR_SHARE = 0.25


def points_for(event: Event, done: Array, waiting: Array, n: int, proposer: Proposer) -> Array:
    """Choose up to ``n`` points, given the runs that are ``done`` and those still ``waiting``."""
    rng, (points, mass, chance, unsure) = proposer.rng, event.undecided(proposer.rng)
    share = _EXPLORING_SHARE_WHEN_SURE if unsure < _SURE_SHARE else _EXPLORING_SHARE
    draws, seen = proposer.draw(event.basis.indices_[:1], _POOL_SIZE), np.vstack([done, points])
    metric = Coordinates.of(draws, seen, np.arange(seen.shape[1])).widened(1.0)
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


def _exploring(
    event: Event, chance: float, metric: Coordinates, known: Array, n: int, proposer: Proposer
) -> Array:
    """Return points far from all runs, at about the distance where the event is known to begin."""
    assert event.scores is not None
    rng, distance = proposer.rng, np.clip(-ndtri(min(chance, 0.5)), *_INDEX_RANGE)
    U = rng.standard_normal((max(_EXPLORING_POOL_SIZE, 2 * n), known.shape[1]))
    radii = rng.uniform(_INNER_FACTOR * distance, distance + _OUTER_MARGIN, (len(U), 1))
    X = event.scores.points(U * radii / np.linalg.norm(U, axis=1, keepdims=True))
    margins, Z = event.margin(X), metric(X)
    nearness = 1 / (_NEAR_SHARE + np.abs(margins) / (np.median(np.abs(margins)) + TINY))
    appeal = proposer.region.odds(X) ** 2 * proposer.is_new(X) * nearness
    appeal *= np.where(margins > 0, _NEAR_SHARE, 1)
    gaps = cdist(Z, metric(known), "sqeuclidean").min(axis=1)
    picks: list[int] = []
    while len(picks) < n and (gaps * appeal).any():
        picks.append(best := int(np.argmax(gaps * appeal)))
        gaps = np.minimum(gaps, np.sum((Z - Z[best]) ** 2, axis=1))
    return X[picks]
