"""Greedy points for the rule: keep every run, and add the fewest that stabilise a space."""

import numpy as np

from skwls._linalg.gramian import christoffel_rows, gram, tune_boosts
from skwls._linalg.picking import pick_by_leverage
from skwls._typing import Array
from skwls.sampling._proposer import Proposer

# The search gives up after this many rounds in which the condition number did not fall.
_PATIENCE = 8
# A sample this small grows a point at a time; checking after each costs little.
_SINGLY = 150


def greedy(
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
    goal = (1 + delta) / (1 - delta)
    rows, points = christoffel_rows(basis.evaluate(X, terms)), X[:0]
    best, idle, exhausted = np.inf, 0, False
    while idle < _PATIENCE:
        count = m - len(rows)
        if count <= 0:
            boosts, ends = tune_boosts(rows, boosts, delta, 200 if exhausted else 6)
            if goal < ends.condition < (1.6 if m < 100 else 1.15) * goal:
                boosts, ends = tune_boosts(rows, boosts, delta, 20)
            if ends.balanced_deviation <= delta:
                return points, boosts
            best, idle = (ends.condition, 0) if ends.condition < 0.99 * best else (best, idle + 1)
            # Cautious, because a point too many is a run wasted.
            share = min(0.01 + 0.06 * np.log(ends.condition / goal), 0.05)
            count = 1 if len(rows) < _SINGLY else 1 + int(len(rows) * share)
        pool, odds = proposer.pool(terms, max(min(10 * m, 4000), 3 * count, 200), points)
        if exhausted:
            break
        exhausted = len(pool) == 0
        if not exhausted:
            candidates = christoffel_rows(basis.evaluate(pool, terms))
            gramian = gram(rows * np.sqrt(boosts)[:, None])
            picks = pick_by_leverage(gramian, candidates, odds, min(count, len(pool)))
            rows, points = np.vstack([rows, candidates[picks]]), np.vstack([points, pool[picks]])
            boosts = np.concatenate([boosts, np.ones(len(picks))])
    return None
