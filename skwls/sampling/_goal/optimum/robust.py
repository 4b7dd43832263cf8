"""Points for a study in which some inputs vary, to learn the mean and the risk of good designs."""

import numpy as np

from skwls._typing import Array
from skwls.sampling._goal.optimum.designs import RobustDesigns
from skwls.sampling._goal.optimum.problem import Attitude, given_run
from skwls.sampling._goal.optimum.search import Budget, Search
from skwls.sampling._proposer import Proposer

# The runs serve two designs, each found with this much work. One is the predicted optimum. The
# other is the optimum if the model errs in the user's favour, which leads to where it knows little.
_SEARCHES = {
    Attitude(0.0, 0.0): Budget(n_random=24, n_rounds=1, n_starts=1, n_iterations=8, n_restarts=1),
    Attitude(-1.5, -1.5): Budget(n_random=16, n_rounds=0, n_starts=1, n_iterations=4),
}
# The searches also start from the designs of this many of the latest runs.
_N_LATEST = 6
# Each design is represented by this many draws for the mean, and as many for the risk.
_N_TARGETS = 24
# Runs may also go to this many neighbours of those points.
_N_NEIGHBOURS = 60


def robust_points(search: Search, done: Array, waiting: Array, n: int, proposer: Proposer) -> Array:
    """Choose the ``n`` points that most lower the variance of what decides between good designs."""
    designs, domain, rng = search.designs, search.domain, search.rng
    assert isinstance(designs, RobustDesigns)
    problem, known = designs.problem, domain.among(done[-_N_LATEST:])
    parts, weights = [], []
    for attitude, budget in _SEARCHES.items():
        x = search.best(attitude, known, budget)[0][:1]
        parts.append(designs.points(x, designs.bulk[rng.choice(len(designs.bulk), _N_TARGETS)]))
        weights.append(np.tile(np.eye(1 + problem.n_limits)[0], (_N_TARGETS, 1)))
        if problem.n_limits:
            parts.append(designs.points(x, designs.critical(x[0], _N_TARGETS, rng)))
            excess = problem.predict(parts[-1])[:, 1:]
            weights.append(np.c_[np.zeros(_N_TARGETS), excess == excess.max(axis=1, keepdims=True)])
    targets, weight = np.vstack(parts), np.vstack(weights)
    neighbours = domain.near(targets[rng.choice(len(targets), _N_NEIGHBOURS + n)], rng)
    values = targets[rng.choice(len(targets), len(neighbours))]
    neighbours[:, designs.varying] = values[:, designs.varying]
    X = np.vstack([targets, neighbours, waiting])
    belief = problem.believe(X)
    covariance, m = problem.covariance(X, belief.signal), len(targets)
    appeal = proposer.region.odds(X) ** 2 * proposer.is_new(X)
    picks = list(range(len(X) - len(waiting), len(X)))
    for turn in range(len(waiting) + n):
        if turn >= len(waiting):
            variance = covariance.diagonal(0, 1, 2).clip(1e-6 * belief.signal.T**2)
            lowered = np.einsum("tk,ktc->kc", weight, covariance[:, :m] ** 2)
            gains = np.sum(lowered / (variance + belief.noise.T**2), axis=0) * appeal
            if not gains.any():
                break
            picks.append(int(np.argmax(gains)))
        appeal[(X[picks[turn]] == X).all(axis=1)] = 0
        covariance = given_run(covariance, belief, picks[turn])
    return X[picks[len(waiting) :]]
