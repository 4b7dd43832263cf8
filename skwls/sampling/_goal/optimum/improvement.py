"""Points for a study that sets every input: those with the greatest expected improvement."""

import numpy as np
from scipy.special import erfcx, log_ndtr

from skwls._linalg.scaling import TINY
from skwls._typing import Array
from skwls.sampling._goal.optimum.problem import Attitude, Belief, compressed, given_run
from skwls.sampling._goal.optimum.search import Budget, Search, descend, distinct
from skwls.sampling._proposer import Proposer

# The work of the search for the greatest expected improvement.
_FOR_IMPROVEMENT = Budget(n_random=400, n_rounds=3, n_starts=3, n_iterations=0)
# Random moves seldom find a corner between limits, so that search also starts from the predicted
# optimum. This is the work of finding it.
_FOR_OPTIMUM = Budget(n_random=200, n_rounds=1, n_starts=1, n_iterations=20)
# That optimum keeps this many standard deviations inside each limit.
_LIMIT_CAUTION = 0.7
# The objective's error bars count by a factor between these. They are made wide enough to be safe,
# and taken in full they would spend a small budget on the corners of the domain. But once the model
# averages the noise of several runs at the best point, further runs there teach it little.
_ERROR_BAR_FACTORS = (0.4, 1.2)
# The factor rises while the model's value there comes to be worth this many runs.
_AVERAGED_RUNS = (2.5, 5.0)
# A batch is picked from this many candidates, and twice its size.
_POOL_SIZE = 100
# Those differ by at least this in some unit coordinate.
_APART = 0.02
# Added to the odds of success, so that the gain still ranks candidates that all seem hopeless.
_LEAST_ODDS = 1e-6


def improving_points(
    search: Search, done: Array, waiting: Array, n: int, proposer: Proposer
) -> Array:
    """Choose up to ``n`` points, given the runs that are ``done`` and those still ``waiting``."""
    problem, domain = search.designs.problem, search.domain
    known = domain.among(done)
    best, factor = np.inf, _ERROR_BAR_FACTORS[0]
    if len(known) and np.isfinite(best := _incumbent((seen := problem.believe(known)).mean)):
        factor = error_bar_factor(seen, int(np.argmax(seen.mean[:, 0] == best)))

    def cost(X: Array) -> Array:
        return -_log_gain(problem.believe(X), best, factor) - _log_odds(X, proposer)

    predicted = search.best(Attitude(0.0, _LIMIT_CAUTION), known, _FOR_OPTIMUM)[0]
    X = np.vstack([predicted, known, domain.draw(_FOR_IMPROVEMENT.n_random + 4 * n, search.rng)])
    X, costs = descend(cost, domain, X, _FOR_IMPROVEMENT, search.rng)
    X, costs = X[is_new := proposer.is_new(X)], costs[is_new]
    for point in domain.unit(waiting):
        # A run that is under way will tell as much as another one right beside it.
        if (is_apart := np.abs(domain.unit(X) - point).max(axis=1) > _APART).sum() >= n:
            X, costs = X[is_apart], costs[is_apart]
    is_single = n == 1 and not len(waiting)
    X = X[distinct(domain.unit(X), costs, 1 if is_single else _POOL_SIZE + 2 * n, _APART)]
    if is_single or not len(X):
        return X
    X = np.vstack([waiting, X])
    belief, log_odds = problem.believe(X), _log_odds(X, proposer)
    covariance, picks = problem.covariance(X, belief.signal), list[int]()
    # Each run that is still to come is taken to return its prediction (the kriging believer).
    for turn in range(min(len(waiting) + n, len(X))):
        signal = np.sqrt(covariance.diagonal(0, 1, 2).T.clip(TINY))
        gains = _log_gain(belief._replace(signal=signal), best, factor) + log_odds
        gains[picks] = -np.inf
        picks.append(pick := turn if turn < len(waiting) else int(np.argmax(gains)))
        best = min(best, _incumbent(belief.mean[[pick]]))
        covariance = given_run(covariance, belief, pick)
    return X[picks[len(waiting) :]]


def error_bar_factor(belief: Belief, row: int) -> float:
    """Return the factor on the objective's error bars, given the row of the best point."""
    n_averaged = (belief.total[row, 0] / belief.signal[row, 0]) ** 2
    return float(np.interp(n_averaged, _AVERAGED_RUNS, _ERROR_BAR_FACTORS))


def _incumbent(mean: Array) -> float:
    """Return the least predicted objective among points that are predicted to meet the limits."""
    return float(mean[(mean[:, 1:] <= 0).all(axis=1), 0].min(initial=np.inf))


def _log_odds(X: Array, proposer: Proposer) -> Array:
    # As for every goal, the odds are squared, since a failed run teaches the model nothing.
    return 2 * np.log(proposer.region.odds(X) + _LEAST_ODDS)


def _log_gain(belief: Belief, best: float, factor: float) -> Array:
    """Return the log of the expected improvement on ``best``, times the chance that limits hold.

    Until some run meets the limits, it is that chance alone.
    """
    excess, std = compressed(belief.mean[:, 1:], belief.signal[:, 1:])
    log_chance = log_ndtr(-(excess / std).clip(max=1e6)).sum(axis=1)
    if np.isinf(best):
        return log_chance
    gap, std = compressed(belief.mean[:, 0] - best, factor * belief.signal[:, 0])
    return log_chance + np.log(std) + log_improvement(-gap / std)


def log_improvement(z: Array) -> Array:
    """Return log(φ(z) + z Φ(z)), without underflow far below 0."""
    far = np.abs(z).clip(max=1e5)
    rest = (1 - far * np.sqrt(np.pi / 2) * erfcx(far / np.sqrt(2))).clip(1e-12)
    below = np.log(rest) - (far**2 + np.log(2 * np.pi)) / 2
    # The function exceeds its value at −z by z.
    return np.where(z > 0, np.logaddexp(below, np.log(z.clip(TINY))), below)
