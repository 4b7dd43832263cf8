"""The probability that an output passes a threshold, as the goal of a study."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from skwls._fit import Fit
from skwls._messages import Message, event_text
from skwls._models import Neighbours
from skwls._rows import is_within
from skwls._typing import Array
from skwls._validation import check_choice
from skwls.bases._laws._description import is_number, is_pair
from skwls.runs import Status
from skwls.sampling._goal.base import Goal
from skwls.sampling._goal.exceedance.event import Event, Probability
from skwls.sampling._goal.exceedance.points import is_explored, points_for
from skwls.sampling._goal.exceedance.ties import (
    ROUNDING_SHARE,
    is_grid,
    lattice_step,
    rounding_allowance,
)
from skwls.sampling._proposer import Proposer
from skwls.sampling._state import State

# Runs are aimed once there are this many results. Before that, no model knows where the event is.
_FIRST_RESULTS = 8
# There must also be this many per input, and two more.
_FIRST_PER_INPUT = 1.5
# A result at the distance r from the threshold has the importance 1 / (1 + (r / s)²)², where s is
# this quantile of all the distances.
_NEAR_QUANTILE = 0.35
# The ratio r / s is capped at this, so that every result keeps some importance.
_MOST_DISTANCE = 1e3
# The user is warned if failed runs are the nearest ones to this share of the event's probability.
_FAILING_SHARE = 0.3
# A run that touches another region of the event needs further runs to follow it up. So a study does
# not stop with fewer results per input than this ...
_LEAST_PER_INPUT = 12
# ... unless it has this many in all.
_ENOUGH_RESULTS = 150
# An input is continuous if this many draws of it are all different.
_CONTINUITY_DRAWS = 200


@dataclass(frozen=True)
class Exceedance(Goal):
    """A goal for `ActiveSampler`: the probability that an output passes a threshold.

    The runs then go where they most narrow the interval of `inspection.exceedance`, and ``tol`` is
    that interval's half-width over the probability.

    Parameters
    ----------
    threshold : float or (low, high)
        In the output's units. An output that equals it, as a count may, does not pass it. With a
        pair, the event is an output outside that window.
    below : bool, default=False
        Whether the event is an output below the threshold, as opposed to above it.
    output : str or number, default=None
        The name or position of the output; needed if there are several.
    """

    threshold: float | tuple[float, float]
    below: bool = False
    output: Any = None

    def __init__(
        self, threshold: float | tuple[float, float], *, below: bool = False, output: Any = None
    ) -> None:
        ends: Any = threshold if (is_window := is_pair(threshold)) else [threshold]
        if not (all(map(is_number, ends)) and np.isfinite(ends := tuple(map(float, ends))).all()):
            raise ValueError(
                "threshold must be a finite number, or a (low, high) pair of them; got "
                f"{threshold!r:.80}."
            )
        check_choice("below", below, (True, False))
        if is_window and not ends[0] < ends[1]:
            raise ValueError(f"threshold={threshold!r} is no window. Put the lower end first.")
        if is_window and below:
            raise ValueError(
                "With a window as the threshold, the event is a result outside it, so leave out "
                "`below`. The probability of a result inside is 1 minus that."
            )
        checked = ends if is_window else ends[0]
        self.__dict__.update(threshold=checked, below=bool(below), output=output)

    @property
    def _limits(self) -> list[tuple[float, float]]:
        """Each threshold, with the sign 1 if the event lies above it and -1 if below."""
        if isinstance(self.threshold, tuple):
            return [(self.threshold[0], -1.0), (self.threshold[1], 1.0)]
        return [(self.threshold, -1.0 if self.below else 1.0)]

    def propose(self, state: State, n: int, proposer: Proposer) -> Array:
        """Return the points that most narrow the interval, once the model can tell where."""
        runs, base, place = state.runs, state.base, self._place(state)
        assert base is not None
        least = max(_FIRST_RESULTS, _FIRST_PER_INPUT * state.basis.n_features_in_ + 2)
        is_known = np.isfinite(base.model.errors[place]) and state.varies()[place]
        if base.n_results < least or not is_known:
            return runs.X[:0]
        event = self.event(state, base)
        return points_for(event, runs.X[runs.done], runs.X[runs.open], n, proposer)

    def shortfall(self, state: State, fit: Fit, tol: float) -> float:
        """Return the interval's relative half-width.

        The sampling error counts for at most half of ``tol``, since no run can lower it.
        """
        if not self.is_tested(state):
            return np.inf
        (p, low, high), from_model = self._estimate(state, fit)
        return min((high - low) / (2 * p), from_model + tol / 2) if p else np.inf

    def describe(self, state: State, fit: Fit) -> str:
        """Return the probability and its interval."""
        name, chance = state.output_labels()[place := self._place(state)], "not known yet"
        if not np.isinf(fit.model.errors[place]):
            p, low, high = self._estimate(state, fit)[0]
            chance = f"{p:.3g} (95% interval: {low:.3g} to {high:.3g})"
        text = "Probability of {name} {where}: {chance}."
        where = event_text(self.threshold, self.below)
        return Message("probability", text, name=name, where=where, chance=chance)

    def check(self, state: State) -> None:
        """Raise unless the study has the goal's output."""
        self._place(state)

    def describe_shortfall(self, shortfall: float) -> str:
        """Say why the probability is not known well enough."""
        if np.isinf(shortfall):
            return "all results lie on one side of the threshold"
        return f"the probability's interval has a relative half-width of {shortfall:.2g}"

    def emphasis(self, state: State) -> tuple[Array | None, Array | None]:
        """Weigh results by their nearness to the threshold, and keep some from each side of it."""
        try:
            y = state.runs.y[state.runs.done, self._place(state)]
        except ValueError:
            # The output's name is wrong. `propose` reports that, once the results are safe.
            return None, None
        nearest = np.abs(y[:, None] - self.threshold).min(axis=1)
        distance = np.where(known := np.isfinite(y), nearest, np.inf)
        # Ties are left out of the quantile, since a count may have so many that it would be 0.
        if not (apart := distance[known & (distance > 0)]).size:
            return None, None
        near = np.quantile(apart, _NEAR_QUANTILE)
        importance = 1 / (1 + (np.minimum(distance, _MOST_DISTANCE * near) / near) ** 2) ** 2
        return importance, self._passes(y) != self.below

    def may_stop(self, state: State, fit: Fit) -> bool:
        """Say whether the runs have looked for other regions of the event in every direction."""
        least = min(_LEAST_PER_INPUT * state.basis.n_features_in_, _ENOUGH_RESULTS)
        if fit.n_results < least or not self.is_tested(state):
            return False
        runs, (_, low, high) = state.runs, self._estimate(state, fit)[0]
        tried = runs.X[runs.where(Status.DONE, Status.FAILED)]
        return is_explored(self.event(state, fit), min(high, 1 - low), tried, state.proposer())

    def is_tested(self, state: State) -> bool:
        """Say whether there are results on both sides of the threshold."""
        y = state.runs.y[:, self._place(state)]
        passes = self._passes(y)[~np.isnan(y)]
        return bool(passes.any() and not passes.all())

    def identity(self) -> dict[str, Any]:
        """Return the fields without the name of the class, as journals have them."""
        return vars(self)

    def event(self, state: State, fit: Fit) -> Event:
        """Return the event under a fit of the study."""
        seen = state.runs.y[:, place := self._place(state)]
        if len(seen) and np.isnan(seen).all():
            name = state.output_labels()[place]
            raise ValueError(f"No run has a result for {name!r}. Add some first.")
        # This is the continuity correction, which a count needs unless its fit is exact.
        share = 0.0 if self._is_exact(state, fit) else 0.5
        limits = [(t + sign * share * self._step(state, t), sign) for t, sign in self._limits]
        return Event(fit.model, place, limits, seen, fit.n_results)

    def cautions(
        self, state: State, fit: Fit, event: Event, rng: np.random.Generator
    ) -> Iterator[Message]:
        """Yield the reasons to doubt the probability that its interval does not show."""
        runs, y = state.runs, state.runs.y[:, event.place]
        n = max(int(np.sum(y == t)) * (not self._step(state, t)) for t, _ in self._limits)
        if n > 1 and not self._is_exact(state, fit):
            yield Message(
                "ties_with_threshold",
                "{n} results equal the threshold, and a model falls on either side of it there by "
                "chance. Move the threshold off that value, or return a margin that changes sign.",
                n=n,
            )
        if (out := ~is_within(runs.X, fit.bounds) & np.isfinite(y)).any():
            inside = (event.margin(runs.X[out]) > 0) != event.is_complement
            if n := int(np.sum(inside != self._passes(y[out]))):
                yield Message(
                    "event_in_excluded_tail",
                    "The model leaves out wild results in a far tail, and puts {n} of them on the "
                    "wrong side of the threshold, so the probability may be far off. For a "
                    'positive output, try link="log".',
                    n=n,
                )
        if runs.count(Status.FAILED):
            (points, weights), rows = event.typical(rng), runs.where(Status.DONE, Status.FAILED)
            nearest = rows[Neighbours(runs.X[rows], runs.X[rows], points).nearest(points)[:, 0]]
            if weights @ (runs.status[nearest] == Status.FAILED) > _FAILING_SHARE * weights.sum():
                yield Message(
                    "event_where_runs_fail",
                    "Much of this probability lies where runs fail, so it is a guess. Mend those "
                    "runs; or, if they mean failure, give them a result beyond the threshold.",
                )

    def _place(self, state: State) -> int:
        return state.outputs.one(self.output, state.runs.y.shape[1])

    def _passes(self, y: Array) -> Array:
        """Return whether each result is in the event, which a tie up to rounding is not."""
        return np.any([sign * (y - t) > rounding_allowance(y, t) for t, sign in self._limits], 0)

    def _is_exact(self, state: State, fit: Fit) -> bool:
        """Say whether the output varies, and is fitted up to rounding."""
        place, model = self._place(state), fit.model
        is_exact = model.is_exact or model.errors[place] < ROUNDING_SHARE
        return bool(is_exact and state.varies()[place])

    def _step(self, state: State, threshold: float) -> float:
        """Return the step of an output that is a count and can equal the threshold, or else 0."""
        runs, basis = state.runs, state.basis
        if not (step := lattice_step(runs.y[:, self._place(state)], threshold)):
            return 0.0
        draws = basis._draw(_CONTINUITY_DRAWS, 0)
        return 0.0 if is_grid(runs.X[runs.done], draws) else step

    def _estimate(self, state: State, fit: Fit) -> tuple[Probability, float]:
        """Return `Event.probability`. It is cached on the fit, since it takes a while."""
        rng = np.random.default_rng(0)
        return self._cached(fit, lambda: self.event(state, fit).probability(rng))
