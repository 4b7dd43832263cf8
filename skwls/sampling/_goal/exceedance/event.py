"""An output beyond its limits: the probability of that, and where the model is unsure of it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from skwls._linalg.scaling import TINY
from skwls._models import NAMED, Surrogate
from skwls._typing import Array
from skwls.sampling._goal.exceedance.importance_sampling import Mixture, subset_simulation
from skwls.sampling._goal.exceedance.ties import rounding_allowance
from skwls.sampling._goal.questions import WIDTH, blocks_of

# The points per level of subset simulation, when it needs only predictions.
_SEARCH_POINTS = 3000
# The same when it needs error bars, which cost more.
_COSTLY_POINTS = 1000
# The importance sample is drawn in blocks of this many points ...
_BLOCK = 12_000
# ... until its relative standard error is below this ...
_STANDARD_ERROR = 0.007
# ... or there are this many blocks.
_MOST_BLOCKS = 16
# Each end of the interval rests on the error bars at this many draws.
_COSTLY_DRAWS = 3000
# If the threshold lies beyond all results, the model extrapolates to reach it. This share of the
# distance from the nearest result is then added to the error bars.
_EXTRAPOLATION_SHARE = 0.25
# A fit with a smaller relative error than this may have found the true formula. The addition then
# shrinks with the square root of the error ...
_CONVINCING_ERROR = 1e-3
# ... but not below this factor, since a formula may hold only up to some load.
_LEAST_FACTOR = 0.1
# This many draws show whether the event is likelier than its opposite.
_SIDE_DRAWS = 200
# An event that n runs did not show can still have a probability of this over n, at the 95% level.
_RULE_OF_THREE = 3.0
# The search cannot resolve a smaller probability than this.
_RESOLUTION = 1e-13


class Probability(NamedTuple):
    """A probability, and the ends of its 95% interval."""

    probability: float
    low: float
    high: float


class Undecided(NamedTuple):
    """The places that the model may have put on the wrong side of the threshold.

    Attributes
    ----------
    points, mass : ndarray
        Draws, each with its weight times the probability that it is on the wrong side.
    chance : float
        The probability that the event is possible, given the error bars.
    unsure : float
        The share of that which may be on the wrong side.
    """

    points: Array
    mass: Array
    chance: float
    unsure: float


class Event:
    """Output ``place`` of a model passes one of its ``limits``; ``seen`` are its results.

    A limit is a threshold and a sign, which is 1 if the event lies above it and -1 if below. A
    window has two. The event is the union of their *sides*.
    """

    def __init__(
        self,
        model: Surrogate,
        place: int,
        limits: list[tuple[float, float]],
        seen: Array,
        n_results: int,
    ) -> None:
        self.model, self.place, self.law = model.unlinked, place, model.law
        link, self.n_results = NAMED[model.links[place]], n_results
        thresholds, signs = np.transpose(limits)
        # A threshold outside a link's domain is passed by every value, or by none.
        ends = link.inverse(np.array([-np.inf, np.inf]))
        levels = link.forward(np.clip(thresholds, 0 if ends[0] >= 0 else -np.inf, ends[1]))
        # An end of a window that every value passes settles the event, and one that none does
        # plays no part in it.
        is_passed, is_finite = signs * levels == -np.inf, np.isfinite(levels)
        is_settled = is_passed.any() or not is_finite.any()
        kept = is_passed.argmax(keepdims=True) if is_settled else np.flatnonzero(is_finite)
        levels, self.signs = levels[kept], signs[kept]
        results = link.forward(seen[np.isfinite(seen)])
        # A prediction that passes the threshold by rounding alone is a tie.
        self.levels = levels + self.signs * [rounding_allowance(results, t) for t in levels]
        margins = self.signs * (results[:, None] - self.levels)
        gaps = np.zeros(len(levels))
        if len(margins):
            gaps = np.maximum(-margins.max(axis=0), margins.min(axis=0)).clip(0)
        factor = np.clip((model.errors[place] / _CONVINCING_ERROR) ** 0.5, _LEAST_FACTOR, 1.0)
        self.extra_std = _EXTRAPOLATION_SHARE * gaps * factor
        self.scores = self.law._scores()
        # Importance sampling works on the rarer of the event and its opposite, so `margin` is
        # positive on that one.
        is_inside = self._past(self.law._draw(_SIDE_DRAWS, 0)).max(axis=1) > 0
        self.is_complement = is_inside.mean() > 1 / 2

    def _asked(self, question: Callable[[Array], Array], X: Array) -> Array:
        blocks = blocks_of(X, self.model)
        return np.concatenate([question(block)[:, [self.place]] for block in blocks])

    def _past(self, X: Array) -> Array:
        """Return how far the prediction is past each limit, of shape (n, n_limits)."""
        return self.signs * (self._asked(self.model.predict, X) - self.levels)

    def _stds(self, X: Array) -> Array:
        """Return the standard deviations of those distances."""
        own = self._asked(lambda X: np.hypot(*self.model.uncertainty(X)), X)
        return np.hypot(own, self.extra_std)

    def _sides(self, X: Array, width: float = 0.0) -> Array:
        """Return a margin for each side of the rarer outcome, if the model errs in its favour.

        The error is ``width`` standard deviations. The inside of a window is a single side.
        """
        past, error = self._past(X), width * self._stds(X) if width else 0.0
        return (error - past).min(axis=1, keepdims=True) if self.is_complement else past + error

    def margin(self, X: Array) -> Array:
        """Return how far the prediction lies inside the rarer outcome."""
        return self._sides(X).max(axis=1)

    def margin_and_std(self, X: Array) -> tuple[Array, Array]:
        """Return the margin at the limit that is likeliest to be passed, and its deviation."""
        past, stds = self._past(X), self._stds(X)
        with np.errstate(over="ignore"):
            at = np.arange(len(X)), np.argmax(past / (stds + TINY), axis=1)
        return -past[at] if self.is_complement else past[at], stds[at]

    def _sampler(
        self, width: float, n: int, rng: np.random.Generator
    ) -> tuple[Callable[[int], tuple[Array, Array]], bool]:
        """Return an importance sampler for where `_sides` has a positive margin, and if it does."""
        if (scores := self.scores) is None:
            return lambda n: (self.law._draw(n, rng), np.ones(n)), True
        d = len(scores.marginals)

        def search(side: int) -> tuple[Array, bool]:
            return subset_simulation(
                lambda U: self._sides(scores.points(U), width)[:, side], d, n, rng
            )

        # Each side gets its own search, since a joint one would follow the nearer limit alone.
        searches = [search(side) for side in range(1 if self.is_complement else len(self.levels))]
        reached = any(is_reached for _, is_reached in searches)
        found = np.vstack([U for U, is_reached in searches if is_reached or not reached])
        mixture = Mixture.around(found, rng)
        # The points of the search are correlated, so the mixture is fitted again to its own draws.
        U, weights = mixture.with_axes().draw(n, rng)
        if (inside := self._sides(scores.points(U), width).max(axis=1) > 0).sum() > len(U[0]):
            reached = True
            mixture = Mixture.around(U[inside], rng, weights[inside] + TINY)

        def draw(n: int) -> tuple[Array, Array]:
            U, weights = mixture.draw(n, rng)
            return scores.points(U), weights

        return draw, reached

    def probability(self, rng: np.random.Generator) -> tuple[Probability, float]:
        """Return the probability, and the relative half-width of its interval without sampling.

        The ends are the probabilities if the model erred by `WIDTH` deviations everywhere at once.
        """
        (p, low, high), half_width = self._of_the_rarer(rng)
        if self.is_complement:
            p, low, high = 1 - p, 1 - high, 1 - low
        return Probability(p, low, high), half_width / p if p else np.inf

    def _of_the_rarer(self, rng: np.random.Generator) -> tuple[Probability, float]:
        if np.isinf(self.levels[0]):
            return Probability(0.0, 0.0, _RESOLUTION), 0.0
        (draw, reached), terms = self._sampler(0.0, _SEARCH_POINTS, rng), np.empty(0)
        for _ in range(_MOST_BLOCKS if reached else 1):
            X, weights = draw(_BLOCK)
            terms = np.append(terms, weights * ((margins := self.margin(X)) > 0))
            if (error := _standard_error(terms)) < _STANDARD_ERROR * terms.mean():
                break
        p, kept, extra, extra_error = min(float(terms.mean()), 1.0), 1.0, 0.0, 0.0
        if self.extra_std.any() or not (self.model.is_exact and p > 0):
            # The lower end keeps only the share of the event that the model is sure of. The upper
            # end adds the probability of the places that may belong to it.
            if (inside := np.flatnonzero(margins > 0)[:_COSTLY_DRAWS]).size:
                is_sure = self._sides(X[inside], -WIDTH).max(axis=1) > 0
                kept = float(np.average(is_sure, weights=weights[inside] + TINY))
            X, weights = self._sampler(WIDTH, _COSTLY_POINTS, rng)[0](_COSTLY_DRAWS)
            margins, std = self.margin_and_std(X)
            terms = weights * (margins <= 0) * (margins > -WIDTH * std)
            extra, extra_error = float(terms.mean()), _standard_error(terms)
        high = p + extra + WIDTH * np.hypot(error, extra_error)
        if p == 0:
            high = max(high, _RULE_OF_THREE / self.n_results)
        elif self.scores is None:
            high += _RULE_OF_THREE / (_BLOCK * _MOST_BLOCKS)
        low = kept * max(p - WIDTH * error, 0.0)
        return Probability(p, float(low), float(min(high, 1.0))), (extra + p * (1 - kept)) / 2

    def undecided(self, rng: np.random.Generator) -> Undecided:
        """Return the places that the model may have put on the wrong side."""
        X, weights = self._sampler(WIDTH, _COSTLY_POINTS, rng)[0](_COSTLY_DRAWS)
        margins, std = self.margin_and_std(X)
        std = std + TINY
        with np.errstate(over="ignore"):
            distance = np.abs(margins) / std
        chance = max(float(np.mean(weights * (margins > -WIDTH * std))), _RESOLUTION)
        unsure = float(np.mean(weights * ndtr(-distance))) / chance
        # Where the model is sure of every point, those nearest to the threshold still test it.
        distance /= max(np.quantile(distance.clip(max=1e100), 0.02), 1.0)
        return Undecided(X, weights * ndtr(-distance), chance, unsure)

    def typical(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return weighted points on the rarer side of the threshold."""
        X, weights = self._sampler(0.0, _COSTLY_POINTS, rng)[0](_COSTLY_POINTS)
        return X[inside := self.margin(X) > 0], weights[inside]


def _standard_error(terms: Array) -> float:
    return float(terms.std() / np.sqrt(len(terms)))
