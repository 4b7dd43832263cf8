"""A Gaussian process that is averaged over the posterior of its hyperparameters and its link.

A few dozen runs cannot pin down a dozen length scales, nor tell noise from signal. The likeliest
values then fit chance, and give error bars that are far too small.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from skwls._fit.ensemble.learners.hierarchy import SAMPLED_SHAPES, Hierarchy
from skwls._fit.learner import Fitted, Learner, Optimism
from skwls._fit.results import Results
from skwls._fit.stage import Effort, Stage
from skwls._fit.transforms import PLAIN
from skwls._linalg.monte_carlo import Chains, sample
from skwls._linalg.scaling import ratio
from skwls._models import (
    IDENTITY,
    Coordinates,
    Kernel,
    Kriging,
    Link,
    Member,
    Mixture,
    Stored,
    mixed,
)
from skwls._rows import subsample
from skwls._typing import Array

# The tempered moves of chains that start from the prior, by the effort.
_TEMPERED_MOVES = {Effort.QUICK: 10, Effort.STEP: 12, Effort.FINAL: 20}
# The further moves, which are all that chains with a warm start make.
_FURTHER_MOVES = {Effort.QUICK: 4, Effort.STEP: 7, Effort.FINAL: 20}
# Draws are taken at this many times in those moves, the latest ones.
_N_SNAPSHOTS = {Effort.QUICK: 1, Effort.STEP: 2, Effort.FINAL: 4}
# The chains times the squared number of rows, which fixes the time ...
_WORK = 16 * 50**2
# ... unless that would put the number of chains outside this range.
_CHAINS_RANGE = (4, 16)
# The model keeps at most this many draws, by the effort, since each costs a prediction.
_N_KEPT = {Effort.QUICK: 4, Effort.STEP: 4, Effort.FINAL: 10}
# They are chosen to match all draws at this many points of the input law.
_N_POINTS = 128
# Outputs that share the hyperparameters are represented by this many.
_LEARNING_OUTPUTS = 8
# A prediction may lie this many times as far from a link's pole as the farthest result does. So a
# weak link, whose pole is far away, lets a trend go on for many times the results' range.
_HEADROOM = 4.0


class AveragedLearner(Learner):
    """Samples the posterior of `Hierarchy`. Its warm start is `Chains`."""

    kind = "averaged"
    # More rows determine the hyperparameters well, and the likeliest ones are much cheaper to find.
    max_rows = 150
    standalone = False
    is_averaged = True

    def fit(self, results: Results, stage: Stage, start: Chains | None = None) -> Fitted | None:
        """Fit as any learner does, but decline more than ``max_rows`` results."""
        return super().fit(results, stage, start) if len(results) <= self.max_rows else None

    def coordinates(self, results: Results, stage: Stage) -> Coordinates:
        """Return coordinates that do not spread out the rows of a table where they crowd.

        Rows often crowd at one end of a column because the best settings lie there, and the output
        varies no faster for that.
        """
        assert self.columns is not None
        return stage.inputs(results).coordinates(self.columns, self.logs, not stage.basis.inferred)

    def fit_core(self, results: Results, stage: Stage, start: Chains | None) -> Fitted:
        """Draw hyperparameters, and return a few draws that stand for all."""
        inputs, rng = stage.inputs(results), np.random.default_rng(len(results))
        coordinates = self.coordinates(results, stage)
        hierarchy = Hierarchy(coordinates, *_canonical(results), _log_range(results.y))
        count = int(np.clip(_WORK / len(results) ** 2, *_CHAINS_RANGE))
        effort, n_labels = stage.effort, len(SAMPLED_SHAPES)
        moves = 0, _FURTHER_MOVES[effort]
        if start is None or start.position.shape[1] != hierarchy.size:
            start = Chains.from_prior(count, hierarchy.size, n_labels, rng)
            moves = _TEMPERED_MOVES[effort], _FURTHER_MOVES[effort]
        start = start.only(np.arange(len(start.step))[:count])
        with np.errstate(all="ignore"):
            states = sample(hierarchy.loss, start, n_labels, *moves, rng)[: _N_SNAPSHOTS[effort]]
        drawn = [pair for state in states for pair in hierarchy.kernels(*state[:2])]
        draws, *tests = zip(*(_conditioned(*pair, results) for pair in drawn), strict=True)
        points = coordinates(inputs.draws[:_N_POINTS])
        model = _thinned(draws, points, _N_KEPT[effort])
        residuals, std = _leave_one_out(*map(np.array, tests))
        return Fitted(self, model, residuals, std, states[0])

    def name(self, start: Chains) -> str:
        """Return a few words for ``ensemble_``."""
        return "averaged kernels" + f", on {self.power.name}" * (self.power != PLAIN)

    def optimism(self, start: Chains, n_rows: int) -> Optimism:
        """Return none, since its residuals allow for what a row says of the hyperparameters."""
        return Optimism(0.0, 0.0)

    def stored(self, start: Chains) -> Stored:
        """Return the learner and its chains as arrays and plain values."""
        return super().stored(tuple(start))

    @classmethod
    def restore(cls, stored: Stored) -> tuple[Learner, Chains]:
        """Return the learner and its chains."""
        return super().restore(stored)[0], Chains(*stored["start"])


def _canonical(results: Results) -> tuple[Array, Array, Array]:
    """Return the points, the results scaled to [−1, 1], and the weights, for the sampler.

    A chain's course changes with the last bit of its data. So they are rounded and sorted, and then
    neither their units nor the order of the rows makes a difference.
    """
    y = results.y[:, np.ptp(results.y, axis=0) > 0]
    y = y[:, subsample(y.shape[1], _LEARNING_OUTPUTS)]
    v, weight = 2 * ((y - y.min(axis=0)) / np.ptp(y, axis=0)) - 1, results.weight
    table = np.round(np.column_stack([results.X, v, np.log(weight / weight.mean())]), 7) + 0.0
    table, d = table[np.lexsort(table.T)], results.X.shape[1]
    return table[:, :d], table[:, d:-1], np.exp(table[:, -1])


def _log_range(y: Array) -> float:
    """Return the log of the greatest result over the least, or 0 if their signs differ."""
    low, high = y.min(), y.max()
    if low < 0 < high:
        return 0.0
    with np.errstate(divide="ignore"):
        return float(np.round(np.log(abs(high)) - np.log(abs(low)), 7))


def _conditioned(
    kernel: Kernel, curvature: float, results: Results
) -> tuple[Member, Array, Array, Array]:
    """Return one draw's model, and its leave-one-out residuals, deviations and log densities."""
    y, n, link = results.y, len(results), IDENTITY
    if y.shape[1] == 1:
        half = np.ptp(y) / 2
        link = Link(0.0, float(y.min() + half - half / curvature), float(half / curvature))
        link = link._replace(high=float(np.log(_HEADROOM * (1 + abs(curvature)))))
    t, weight = link.forward(y), results.weight / results.weight.mean()
    process, residuals, std = Kriging.fit(kernel, results.X, t, weight)
    # The amplitude is unknown, so the errors follow Student's t. This is its variance.
    process = replace(process, deviation=process.deviation * np.sqrt((n - 1) / max(n - 3, 1)))
    # The share of the misfit that is left without each row, and the amplitude that it implies.
    left = (1 - ratio(residuals, std) ** 2 / (n - 1)).clip(1e-12)
    with np.errstate(divide="ignore"):
        density = (n - 2) / 2 * np.log(left) - np.log(std) - np.log(np.abs(link.slope(t)))
    predicted, std = t - residuals, std * np.sqrt(left * (n - 1) / max(n - 4, 1))
    residuals, std = y - link.inverse(predicted), link.deviations(predicted, std, 0 * std)[0]
    return Member("", process, link), residuals, std, np.nan_to_num(density, posinf=0.0)


def _leave_one_out(residuals: Array, std: Array, log_density: Array) -> tuple[Array, Array]:
    """Return the residuals and deviations of the mixture, given those of each draw.

    Without a row, a draw's probability is divided by the density that it gives to that row. These
    importance weights are truncated at √(number of draws) times their mean (Ionides, 2008).
    """
    weights = softmax(-log_density, axis=0).clip(max=len(std) ** -0.5)
    weights /= weights.sum(axis=0)
    mean = np.sum(weights * residuals, axis=0)
    return mean, np.hypot.reduce(np.sqrt(weights) * np.hypot(std, residuals - mean))


def _thinned(draws: tuple[Member, ...], points: Array, count: int) -> Mixture:
    """Return up to ``count`` draws with the mean and the variances of all, chosen by herding."""
    even = np.full(len(draws), 1 / len(draws))
    _, apart, signals, noises = Mixture(draws, even).parts(points)
    signals = np.hypot(apart, signals)
    total = mixed(even, np.hypot(signals, noises))
    moments = [ratio(apart, total), ratio(signals, total) ** 2 / 2, ratio(noises, total) ** 2 / 2]
    features = np.hstack(moments).reshape(len(draws), -1)
    features -= features.mean(axis=0)
    products, times = features @ features.T, np.zeros(len(draws))
    for _ in range(count):
        times[np.argmin(np.round(2 * products @ times + products.diagonal(), 6))] += 1
    return Mixture(tuple(draws[i] for i in np.flatnonzero(times)), times[times > 0] / count)
