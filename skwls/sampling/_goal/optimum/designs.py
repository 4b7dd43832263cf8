"""Judging designs, with every input set or with some of them varying by their laws."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri
from scipy.stats import qmc

from skwls._linalg.scaling import TINY
from skwls._typing import Array
from skwls.bases._assumed import InputLaw
from skwls.bases._scores import FARTHEST, Scores
from skwls.sampling._goal.optimum.problem import (
    AIMED_SHARE,
    Attitude,
    Belief,
    Figures,
    Problem,
    compressed,
)
from skwls.sampling._goal.questions import WIDTH

Judge = Callable[[Array], Figures]

# The recommendation takes the objective to be this many standard deviations worse than predicted.
_OBJECTIVE_CAUTION = 1.0
# If inputs vary, the risk is to hold even if the model errs by this many against every limit.
_LIMIT_CAUTION = 1.0
# While designs are compared, the mean is taken over this many draws of the inputs that vary ...
_N_BULK = 32
# ... and the risk over this many, if the designs lie far apart.
_N_ANYWHERE = 128
# Near one design, each limit gets this many.
_N_TAIL = 48
# The mean that is reported is taken over this many.
_N_REPORTED = 4096
# Near one design, the draws that count are those which are worst there, up to this many risks.
_TAIL_RISKS = 6
# The draws that decide a risk are those whose rarity is within about this log factor of it.
_CRITICAL_WIDTH = 0.5
# Without importance sampling, there are enough draws to have this many in the tail ...
_PLAIN_TAIL_DRAWS = 100
# ... but no more than this many in all.
_MOST_PLAIN_DRAWS = 2**17


class Assessment(NamedTuple):
    """The objective in the user's units, its interval, and the probability that limits hold."""

    value: float
    low: float
    high: float
    probability: float


class Designs:
    """Designs at which every input is set."""

    # Whether the figures of `near` hold everywhere.
    is_exact = True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    def cautious(self) -> Attitude:
        """The attitude of a recommendation."""
        return Attitude(_OBJECTIVE_CAUTION, self.problem.sure)

    def anywhere(self, attitude: Attitude) -> Judge:
        """Return figures by which to compare designs that lie far apart."""
        return partial(self._figures, attitude)

    def near(self, x: Array, attitude: Attitude) -> Judge:
        """Return figures that are accurate near one design."""
        return self.anywhere(attitude)

    def _believe(self, X: Array, attitude: Attitude) -> Belief:
        if attitude.objective or (attitude.limits and self.problem.n_limits):
            return self.problem.believe(X)
        return Belief(mean := self.problem.predict(X), 0 * mean, 0 * mean)

    def _figures(self, attitude: Attitude, X: Array) -> Figures:
        belief = self._believe(X, attitude)
        objective = _shifted(belief.mean[:, 0], belief.signal[:, 0], attitude.objective)
        excesses = (belief.mean + attitude.limits * belief.total)[:, 1:]
        return Figures(objective, np.arcsinh(excesses))

    def assess(self, x: Array) -> Assessment:
        """Return what to expect of a run at a design."""
        belief = self.problem.believe(x[None])
        mean, margin = belief.mean[0, 0], WIDTH * belief.total[0, 0]
        value, *ends = self.problem.in_units(mean + margin * np.array([0, -1, 1])).tolist()
        return Assessment(value, min(ends), max(ends), float(np.exp(belief.log_chance()[0])))


class Draws(NamedTuple):
    """Values of the inputs that vary, and the probability that each stands for."""

    values: Array
    weights: Array


class RobustDesigns(Designs):
    """Designs at which the inputs in ``varying`` follow their law.

    The objective is the mean over those. The first excess is the quantile, at the level 1 − risk,
    of the largest excess over any limit. That of each limit by itself follows, so that a search by
    gradients sees it coming. The risk rests on ``n_draws`` draws.
    """

    is_exact = False

    def __init__(
        self,
        problem: Problem,
        law: InputLaw,
        varying: Array,
        n_draws: int,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(problem)
        self.varying, self._risk = varying, AIMED_SHARE * problem.risk
        m, scores = len(varying), _scores_of(law, varying)
        if scores is None:
            size = int(np.clip(_PLAIN_TAIL_DRAWS / self._risk, n_draws, _MOST_PLAIN_DRAWS))
            self.bulk = law._draw(max(size, _N_REPORTED), rng)[:, varying]
            self._all = Draws(self.bulk, np.full(len(self.bulk), 1 / len(self.bulk)))
            return
        Z = ndtri(qmc.Sobol(m, rng=rng).random(max(n_draws, _N_REPORTED))).clip(-FARTHEST, FARTHEST)
        # Mirrored pairs make the mean of a linear function exact.
        self.bulk = scores.points(np.stack([Z, -Z], axis=1).reshape(-1, m)[:_N_REPORTED])
        # The draws are spread out to the typical radius on the border of a half-space of that risk.
        stretch, Z = np.sqrt(1 + ndtri(min(self._risk, 0.5)) ** 2 / m), Z[:n_draws]
        weights = stretch**m * np.exp((1 - stretch**2) * np.sum(Z**2, axis=1) / 2) / len(Z)
        self._all = Draws(scores.points(stretch * Z), weights)

    @property
    def cautious(self) -> Attitude:
        """The attitude of a recommendation."""
        return Attitude(_OBJECTIVE_CAUTION, _LIMIT_CAUTION)

    def points(self, X: Array, values: Array) -> Array:
        """Return every design with every draw, the draws of the first design first."""
        points = np.repeat(X, len(values), axis=0)
        points[:, self.varying] = np.tile(values, (len(X), 1))
        return points

    def anywhere(self, attitude: Attitude) -> Judge:
        """Return figures from few draws, by which to compare designs that lie far apart."""
        values, weights = self._all
        tail = Draws(values[:_N_ANYWHERE], weights[:_N_ANYWHERE] * len(values) / _N_ANYWHERE)
        return partial(self._averaged, attitude, tail, 0.0)

    def near(self, x: Array, attitude: Attitude) -> Judge:
        """Return figures from the draws that decide the risk at a design, and are exact there."""
        if not self.problem.n_limits:
            return self.anywhere(attitude)
        belief = self._believe(self.points(x[None], self._all.values), attitude)
        excess = _excesses(belief, attitude)
        exact = _quantiles(excess.max(axis=1)[None], self._all.weights, self._risk)[0]
        if attitude == self.cautious:
            exact = max(exact, self._doubtful_quantile(belief))
        tail = self._tail(excess)
        rough = self._averaged(attitude, tail, 0.0, x[None]).excesses[0, 0]
        return partial(self._averaged, attitude, tail, exact - np.sinh(rough))

    def critical(self, x: Array, n: int, rng: np.random.Generator) -> Array:
        """Return ``n`` of the draws that decide the risk at a design: those around its quantile."""
        values, weights = self._all
        order = np.argsort(-self.problem.predict(self.points(x[None], values))[:, 1:].max(axis=1))
        apart = np.log(np.cumsum(weights[order]) / self._risk + TINY) / _CRITICAL_WIDTH
        mass = weights[order] * np.exp(-(apart**2) / 2) + TINY
        return values[rng.choice(order, n, p=mass / mass.sum())]

    def _tail(self, excess: Array) -> Draws:
        """Return each limit's worst draws, thinned so that more are kept at small probabilities."""
        (values, weights), orders = self._all, np.argsort(-excess, axis=0)
        # A draw belongs to the limit for which it is the rarest.
        rarity = np.take_along_axis(np.cumsum(weights[orders], axis=0), np.argsort(orders, 0), 0)
        owners, rows, masses = rarity.argmin(axis=1), [], []
        for k, order in enumerate(orders.T):
            if len(order := order[owners[order] == k]):
                mass = np.cumsum(weights[order])
                top = min(_TAIL_RISKS * self._risk, mass[-1])
                edges = top * np.linspace(0, 1, _N_TAIL + 1) ** 2
                rows.append(order[np.searchsorted(mass[:-1], (edges[1:] + edges[:-1]) / 2)])
                masses.append(np.diff(edges))
        return Draws(values[np.concatenate(rows)], np.concatenate(masses))

    def _chance_to_fail(self, belief: Belief, slack: float = 0.0) -> float:
        chance = belief._replace(mean=belief.mean - slack).log_chance()
        return float(self._all.weights @ -np.expm1(chance))

    def _doubtful_quantile(self, belief: Belief) -> float:
        """Return the quantile of the largest excess, if the model's error is random too."""
        reach = FARTHEST * belief.total[:, 1:].max()
        ends = belief.mean[:, 1:].min() - reach, belief.mean[:, 1:].max() + reach
        if self._chance_to_fail(belief, ends[0]) <= self._risk:
            return ends[0]
        return brentq(lambda q: self._chance_to_fail(belief, q) - self._risk, *ends, xtol=1e-9)

    def _averaged(self, attitude: Attitude, tail: Draws, shift: float, X: Array) -> Figures:
        n_limits, values = self.problem.n_limits, self.bulk[:_N_BULK]
        values = np.vstack([values, tail.values]) if n_limits else values
        belief = self._believe(self.points(X, values), attitude)
        both = self.problem.without_link(belief.mean[:, 0], belief.signal[:, 0])
        mean, std = (a.reshape(len(X), -1)[:, :_N_BULK].mean(axis=1) for a in both)
        excesses = np.empty((len(X), 0))
        if n_limits:
            each = _excesses(belief, attitude).reshape(len(X), -1, n_limits)[:, _N_BULK:]
            tables = [each.max(axis=2), *np.moveaxis(each, 2, 0)[: n_limits * (n_limits > 1)]]
            excesses = np.column_stack([_quantiles(t, tail.weights, self._risk) for t in tables])
            # The shift is exact for the first. No other is larger, so they change no decision.
            excesses = np.arcsinh(excesses + shift)
        return Figures(_shifted(mean, std, attitude.objective), excesses)

    def assess(self, x: Array) -> Assessment:
        """Return the mean at a design. Its ends are those if the model errs alike at every draw."""
        belief = self.problem.believe(self.points(x[None], self.bulk[:_N_REPORTED]))
        values = belief.mean[:, 0] + WIDTH * belief.signal[:, 0] * np.c_[[0, -1, 1]]
        value, *ends = self.problem.in_units(values).mean(axis=1).tolist()
        chance = 0.0
        if self.problem.n_limits:
            belief = self.problem.believe(self.points(x[None], self._all.values))
            chance = self._chance_to_fail(belief)
            # The weights sum to 1 only on average, which matters where most draws fail.
            chance /= self._all.weights.sum() if chance > 0.5 else 1.0
        return Assessment(value, min(ends), max(ends), float(np.clip(1 - chance, 0, 1)))


def _shifted(mean: Array, std: Array, width: float) -> Array:
    """Return an objective that is ``width`` deviations off, on the scale of `compressed`."""
    if width >= 0:
        return np.arcsinh(mean + width * std)
    mean, std = compressed(mean, std)
    return mean + width * std


def _excesses(belief: Belief, attitude: Attitude) -> Array:
    return (belief.mean + attitude.limits * belief.signal)[:, 1:]


def _quantiles(excess: Array, weights: Array, risk: float) -> Array:
    """Return the value that each row passes with the probability ``risk``."""
    order = np.argsort(-excess, axis=1)
    mass = np.cumsum(weights[order], axis=1) - weights[order] / 2
    rows = zip(mass, np.take_along_axis(excess, order, axis=1), strict=True)
    return np.array([np.interp(risk, *row) for row in rows])


def _scores_of(law: InputLaw, varying: Array) -> Scores | None:
    """Return some inputs as functions of normal numbers, if their law allows that."""
    marginals = law._marginals()
    if marginals is None or any(np.isin(block.columns, varying).any() for block in law._blocks):
        return None
    correlation = np.eye(len(marginals)) if law._blocks else law._score_correlation()
    return Scores([marginals[j] for j in varying], correlation[np.ix_(varying, varying)])
