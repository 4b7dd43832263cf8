"""Greedy choices of rows from a pool of candidates."""

import numpy as np
from scipy import linalg

from skwls._linalg.gramian import gram
from skwls._typing import Array

# The barrier's distance from the least eigenvalue, as a share of the mean one. Nearer, a pick would
# serve a single direction; further, all alike.
_BARRIER = 0.15
# Added to the chance of success, so that leverage still ranks candidates that all seem hopeless.
_LEAST_ODDS = 1e-3
# What remains of a candidate's variance below this share is rounding error.
_DETERMINED = 1e-7


def pick_by_leverage(gramian: Array, pool: Array, odds: Array, n: int) -> Array:
    """Pick ``n`` rows of ``pool``, each the one that most lifts the weak end of the spectrum.

    Leverage is taken against a barrier just under the least eigenvalue, and is set against the
    row's share in the strong directions, which it would push further up. ``odds`` are the chances
    that the runs succeed.
    """
    values, vectors = np.linalg.eigh(gramian)
    m, length = len(values), float(pool[0] @ pool[0])
    gap = _BARRIER * max(values.mean(), length / m)
    rotated = pool @ vectors
    whitened = rotated / np.sqrt(values - values[0] + gap)
    leverage = np.einsum("ij,ij->i", whitened, whitened)
    appeal = (odds + _LEAST_ODDS) / (rotated**2 @ (1 / (values[-1] - values + 2 * gap)))
    picks, updates = np.empty(n, int), np.empty((n, len(pool)))
    for k in range(n):
        picks[k] = i = np.argmax(leverage * appeal)
        shared = whitened @ whitened[i] - updates[:k, i] @ updates[:k]
        updates[k] = shared / np.sqrt(1 + leverage[i])
        leverage -= updates[k] ** 2
        leverage[i] = -np.inf
    return picks


def pick_by_variance(covariance: Array, benefit: Array, odds: Array, n: int) -> Array:
    """Pick ``n`` candidates, each the one whose result most lowers the integrated variance.

    Parameters
    ----------
    covariance : ndarray of shape (n_pool, n_pool)
        Of the candidates' results, noise included, scaled to a unit diagonal.
    benefit : ndarray of shape (n_pool, n_pool)
        Entry (i, j) is the integral over x of cov(u(x), y_i) cov(u(x), y_j), in that scaling.
    odds : ndarray of shape (n_pool,)
        A factor on each candidate's gain: the chance that its run succeeds, say.
    n : int
        How many to pick.
    """
    variance, gain = np.ones(len(odds)), benefit.diagonal().copy()
    left, right = np.empty((2, n, len(odds)))
    picks, taken = np.empty(n, int), np.zeros(len(odds), bool)
    for k in range(n):
        score = np.where(
            variance > _DETERMINED, odds * gain.clip(0) / variance.clip(_DETERMINED), 0.0
        )
        picks[k] = i = np.argmax(np.where(taken, -1.0, score))
        taken[i] = True
        if variance[i] <= _DETERMINED:
            left[k] = right[k] = 0.0
            continue
        root = np.sqrt(variance[i])
        left[k] = (covariance[i] - left[:k, i] @ left[:k]) / root
        right[k] = (benefit[i] - left[:k, i] @ right[:k] - right[:k, i] @ left[:k]) / root
        right[k] -= left[k] * gain[i] / (2 * variance[i])
        gain -= 2 * left[k] * right[k]
        variance -= left[k] ** 2
    return picks


def pick_groups_by_variance(covariance: Array, effects: Array, odds: Array, n: int) -> Array:
    """Pick ``n`` candidates that bring several results each, as `pick_by_variance` does.

    Parameters
    ----------
    covariance : ndarray of shape (n_pool m, n_pool m)
        Of the results, noise included. Each candidate has m rows, one after the other.
    effects : ndarray of shape (n_pool m, n_targets)
        Their covariance with the values whose variances are to be lowered.
    odds : ndarray of shape (n_pool,)
    n : int
    """
    scale, pool = 1 / np.sqrt(covariance.diagonal())[:, None], np.arange(len(odds))
    covariance, effects, m = covariance * scale * scale.T, effects * scale, len(scale) // len(pool)
    picks: list[int] = []
    for _ in range(n):
        values, axes = np.linalg.eigh(covariance.reshape(len(pool), m, -1, m)[pool, :, pool])
        whitening = axes.mT / np.sqrt(np.where(values > _DETERMINED, values, np.inf))[..., None]
        white = whitening @ effects.reshape(len(pool), m, -1)
        gains = odds * np.sum(white**2, axis=(1, 2))
        gains[picks] = -1.0
        picks.append(i := int(np.argmax(gains)))
        told = whitening[i] @ covariance[i * m : (i + 1) * m]
        covariance -= told.T @ told
        effects -= told.T @ white[i]
    return np.array(picks)


def first_stable_count(rows: Array, total: Array, n_before: int, delta: float) -> tuple[int, Array]:
    """Find how many of ``rows`` must join a sample before it first meets the rule.

    Parameters
    ----------
    rows : ndarray of shape (n, m)
        Christoffel-weighted rows, in the order drawn.
    total : ndarray of shape (m, m)
        The sum of the outer products of the ``n_before`` rows already in the sample.
    n_before : int
        The size of the sample so far.
    delta : float
        The bound of the rule.

    Returns
    -------
    count : int
        The number of rows needed, or 0 if all of them are not enough.
    total : ndarray
        The sum with those rows added.
    """
    m, used = len(total), 0
    wait = max(1, m - n_before)
    while used < len(rows):
        total = total + gram(rows[used : used + wait])
        used = min(used + wait, len(rows))
        n = n_before + used
        values = linalg.eigvalsh(total, check_finite=False)
        excess, lack = values[-1] - (1 + delta) * n, (1 - delta) * n - values[0]
        if max(excess, lack) <= 0:
            return used, total
        # By Weyl's inequality a row lowers no eigenvalue and lifts none by more than m, so the
        # rule cannot hold before this many more rows.
        wait = max(1, int(excess / (1 + delta)), int(lack / (m - 1 + delta)))
    return 0, total
