"""Greedy points for the rule: keep every run, and add the fewest that stabilise a space."""

import numpy as np

from skwls._limits import by_size
from skwls._linalg.gramian import christoffel_rows, gram, tune_boosts
from skwls._linalg.picking import pick_by_leverage
from skwls._typing import Array
from skwls.sampling._proposer import Proposer

# The search gives up after this many rounds in which the condition number κ did not fall.
_PATIENCE = 8
# κ counts as having fallen if it is under this share of its lowest value so far.
_PROGRESS_SHARE = 0.99
# The iterations for which the weights are tuned after each pick.
_TUNING = 6
# The further iterations once κ is near its target.
_NEAR_TUNING = 20
# The iterations once there is no point left to pick.
_LAST_TUNING = 200
# κ is near its target within a factor, by the number of terms below which that applies. Tuning is
# slow with many terms.
_NEAR_FACTORS = {100: 1.6, np.inf: 1.15}
# A sample of fewer points than this grows by one point at a time, since checking it costs little.
_SMALL_SAMPLE = 150
# A larger one grows by the share a + b log(κ / target), but at most by c. These are small, because
# a point too many is a wasted run. This is a.
_LEAST_SHARE = 0.01
# This is b.
_SHARE_SLOPE = 0.06
# This is c.
_MOST_SHARE = 0.05
# The pool has this many candidates per term ...
_CANDIDATES_PER_TERM = 10
# ... within this range, which bounds the time ...
_POOL_RANGE = (200, 4000)
# ... and at least this many per pick.
_CANDIDATES_PER_PICK = 3


def stabilise(
    X: Array, boosts: Array, terms: Array, delta: float, proposer: Proposer
) -> tuple[Array, Array] | None:
    """Choose points that, with the runs at ``X``, meet the rule on the span of ``terms``.

    Returns
    -------
    points : ndarray of shape (n_new, n_inputs)
    boosts : ndarray of shape (len(X) + n_new,)
        The factors on Christoffel's weights under which the balanced deviation is within
        ``delta``. None is returned instead of both if no points achieve that.
    """
    m, basis = len(terms), proposer.basis
    target = (1 + delta) / (1 - delta)
    rows, points = christoffel_rows(basis.evaluate(X, terms)), X[:0]
    best, idle, exhausted = np.inf, 0, False
    while idle < _PATIENCE:
        count = m - len(rows)
        if count <= 0:
            boosts, ends = tune_boosts(rows, boosts, delta, _LAST_TUNING if exhausted else _TUNING)
            if target < ends.condition < by_size(_NEAR_FACTORS, m) * target:
                boosts, ends = tune_boosts(rows, boosts, delta, _NEAR_TUNING)
            if ends.balanced_deviation <= delta:
                return points, boosts
            has_fallen = ends.condition < _PROGRESS_SHARE * best
            best, idle = (ends.condition, 0) if has_fallen else (best, idle + 1)
            share = min(_LEAST_SHARE + _SHARE_SLOPE * np.log(ends.condition / target), _MOST_SHARE)
            count = 1 if len(rows) < _SMALL_SAMPLE else 1 + int(len(rows) * share)
        if exhausted:
            break
        size = int(np.clip(_CANDIDATES_PER_TERM * m, *_POOL_RANGE))
        size = max(size, _CANDIDATES_PER_PICK * count)
        pool, odds = proposer.pool(terms, size, points)
        exhausted = len(pool) == 0
        if not exhausted:
            candidates = christoffel_rows(basis.evaluate(pool, terms))
            gramian = gram(rows * np.sqrt(boosts)[:, None])
            picks = pick_by_leverage(gramian, candidates, odds, min(count, len(pool)))
            rows, points = np.vstack([rows, candidates[picks]]), np.vstack([points, pool[picks]])
            boosts = np.concatenate([boosts, np.ones(len(picks))])
    return None
