"""Sampling a posterior whose prior is standard normal, with several chains at once.

The chains move by Hamiltonian Monte Carlo. If they start from the prior, the likelihood is raised
to a power that grows from 0 to 1, and chains are resampled by how well they explain the data, as
in sequential Monte Carlo. Each chain also has a label, for a discrete choice with a uniform prior.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from skwls._typing import Array

# From positions of shape (n_chains, D) and their labels, to minus the log likelihood of each and
# its gradient.
Loss = Callable[[Array, Array], tuple[Array, Array]]

# The leapfrog steps in one move.
_N_LEAPS = 6
# The first length of a step, in standard deviations.
_FIRST_STEP = 0.3
# Each chain's step is adapted so that this share of its moves is accepted, which is about the best.
_ACCEPTANCE = 0.65
# After a move, the log of the step changes by this times (its chance of acceptance − that share).
_ADAPTATION = 0.6
# Each move draws a factor on its step from this range, so that no chain goes round in circles.
_JITTER = (0.6, 1.3)
# The estimate of the likelihood's curvature keeps this share of its last value.
_MEMORY = 0.6
# A move stays within this many prior standard deviations, where nothing overflows.
_FARTHEST = 7.0
# Positions count as separate draws if they are this many moves apart.
_THINNING = 3


class Chains(NamedTuple):
    """Each chain's ``position``, of shape (n_chains, D), its ``label`` and its ``step`` length."""

    position: Array
    label: Array
    step: Array

    @classmethod
    def from_prior(cls, count: int, size: int, n_labels: int, rng: np.random.Generator) -> Self:
        """Return ``count`` chains in ``size`` dimensions."""
        labels, steps = np.arange(count) % n_labels, np.full(count, _FIRST_STEP)
        return cls(rng.standard_normal((count, size)), labels, steps)

    def only(self, chains: Array) -> Self:
        """Return some of the chains."""
        return type(self)(*(values[chains] for values in self))


def sample(
    loss: Loss,
    chains: Chains,
    n_labels: int,
    n_tempered: int,
    n_more: int,
    rng: np.random.Generator,
) -> list[Chains]:
    """Make tempered moves, and then ``n_more``.

    Return the state of the chains after some of the latter, the last one first.
    """
    value, gradient = loss(chains.position, chains.label)
    power, log_weights, curvature, draws = float(not n_tempered), 0 * value, 0 * gradient[0], []
    for done in range(1, n_tempered + n_more + 1):
        before, power = power, min(done / max(n_tempered, 1), 1) ** 2
        log_weights -= (power - before) * value
        weights = np.exp(log_weights - log_weights.max())
        if done == n_tempered or 2 * weights.sum() ** 2 < len(weights) * (weights @ weights):
            kept = _resampled(weights, rng)
            chains, value, gradient = chains.only(kept), value[kept], gradient[kept]
            log_weights[:] = 0
        # Under the posterior, the mean square of the gradient is the mean curvature. The median of
        # a normal variable's square is about half of its mean, and one stray chain cannot sway it.
        seen = 2 * np.median((power * gradient) ** 2, axis=0)
        curvature = seen if done == 1 else _MEMORY * curvature + (1 - _MEMORY) * seen
        chains = _moved(loss, chains, value, gradient, power, 1 / np.sqrt(1 + curvature), rng)
        chains = _relabelled(loss, chains, value, gradient, power, n_labels, rng)
        if done > n_tempered and (n_tempered + n_more - done) % _THINNING == 0:
            draws.append(chains)
    return draws[::-1]


def _resampled(weights: Array, rng: np.random.Generator) -> Array:
    """Return the chains that systematic resampling keeps."""
    levels = (np.arange(len(weights)) + rng.random()) / len(weights)
    return np.searchsorted(np.cumsum(weights)[:-1] / weights.sum(), levels)


def _moved(
    loss: Loss,
    chains: Chains,
    value: Array,
    gradient: Array,
    power: float,
    scales: Array,
    rng: np.random.Generator,
) -> Chains:
    """Make one Hamiltonian move. The loss's ``value`` and ``gradient`` are updated in place."""
    x, slope, momentum = chains.position, gradient, rng.standard_normal(chains.position.shape)
    step = np.outer(chains.step * rng.uniform(*_JITTER, len(x)), scales)
    energy = power * value + np.sum(x**2 + momentum**2, axis=1) / 2
    for _ in range(_N_LEAPS):
        momentum -= step / 2 * (power * slope + x)
        x = (x + step * momentum).clip(-_FARTHEST, _FARTHEST)
        found, slope = loss(x, chains.label)
        momentum -= step / 2 * (power * slope + x)
    chance = np.exp(np.minimum(energy - power * found - np.sum(x**2 + momentum**2, axis=1) / 2, 0))
    moves = rng.random(len(x)) < chance
    value[moves], gradient[moves] = found[moves], slope[moves]
    steps = chains.step * np.exp(_ADAPTATION * (chance - _ACCEPTANCE))
    return Chains(np.where(moves[:, None], x, chains.position), chains.label, steps)


def _relabelled(
    loss: Loss,
    chains: Chains,
    value: Array,
    gradient: Array,
    power: float,
    n_labels: int,
    rng: np.random.Generator,
) -> Chains:
    """Make one Metropolis move to another label, and update the loss as `_moved` does."""
    labels = (chains.label + rng.integers(1, n_labels, len(value))) % n_labels
    found, slope = loss(chains.position, labels)
    moves = power * (found - value) < rng.exponential(size=len(value))
    value[moves], gradient[moves] = found[moves], slope[moves]
    return chains._replace(label=np.where(moves, labels, chains.label))
