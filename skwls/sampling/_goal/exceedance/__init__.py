"""The probability that an output passes a threshold, as the goal of a study."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from skwls._fit import Fit
from skwls._messages import Message
from skwls._models import Neighbours
from skwls._rows import is_within
from skwls._typing import Array
from skwls._validation import check_choice
from skwls.runs import Status
from skwls.sampling._goal.base import Goal
from skwls.sampling._goal.exceedance.event import Event, Probability
from skwls.sampling._goal.exceedance.points import points_for
from skwls.sampling._proposer import Proposer
from skwls.sampling._state import State

# Runs are aimed once there are this many results. Before that, no model knows where the event is.
_FIRST_RESULTS = 8
# There must also be this many per input, and two more.
_FIRST_PER_INPUT = 1.5
# A result at the distance r from the threshold has the importance 1 / (1 + (r / s)²)², where s is
# this quantile of all the distances.
_NEAR_QUANTILE = 0.35
# The user is warned if failed runs are the nearest ones to this share of the event's probability.
_FAILING_SHARE = 0.3
# An exploring run has about one chance in twice the number of inputs of finding another region of
# the event. So a study does not stop with fewer results per input than this ...
_LEAST_PER_INPUT = 12
# ... unless it has this many in all.
_ENOUGH_RESULTS = 150


@dataclass(frozen=True)
class Exceedance(Goal):
    """A goal for `ActiveSampler`: the probability that an output passes a threshold.

    The runs then go where they most narrow the interval of `inspection.exceedance`, and ``tol`` is
    that interval's half-width over the probability.

    Parameters
    ----------
    threshold : float
        In the output's units.
    below : bool, default=False
        Whether the event is an output below the threshold, as opposed to above it.
    output : str or number, default=None
        The name or position of the output; needed if there are several.
    """

    threshold: float
    below: bool = False
    output: Any = None

    def __init__(self, threshold: float, *, below: bool = False, output: Any = None) -> None:
        is_number = isinstance(threshold, Real) and not isinstance(threshold, bool)
        if not (is_number and np.isfinite(threshold)):
            raise ValueError(f"threshold must be a finite number; got {threshold!r:.80}.")
        check_choice("below", below, (True, False))
        self.__dict__.update(threshold=float(threshold), below=bool(below), output=output)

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
        p, low, high = self._estimate(state, fit)[0]
        name = state.output_labels()[self._place(state)]
        event = f"{name} {'below' if self.below else 'above'} {self.threshold:g}"
        return f"Probability of {event}: {p:.3g} ({low:.3g} to {high:.3g})."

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
        distance = np.where(known := np.isfinite(y), np.abs(y - self.threshold), np.inf)
        if not known.any() or (near := np.quantile(distance[known], _NEAR_QUANTILE)) <= 1e-150:
            return None, None
        return 1 / (1 + np.minimum(distance, 1e3 * near) ** 2 / near**2) ** 2, y > self.threshold

    def may_stop(self, state: State, fit: Fit) -> bool:
        """Say whether there are enough runs to have come across another region of the event."""
        return fit.n_results >= min(_LEAST_PER_INPUT * state.basis.n_features_in_, _ENOUGH_RESULTS)

    def is_tested(self, state: State) -> bool:
        """Say whether there are results on both sides of the threshold."""
        margins = (state.runs.y[:, self._place(state)] - self.threshold) * (-1 if self.below else 1)
        return bool((margins > 0).any() and (margins <= 0).any())

    def identity(self) -> dict[str, Any]:
        """Return the fields without the name of the class, as journals have them."""
        return vars(self)

    def event(self, state: State, fit: Fit) -> Event:
        """Return the event under a fit of the study."""
        seen = state.runs.y[:, place := self._place(state)]
        if len(seen) and np.isnan(seen).all():
            name = state.output_labels()[place]
            raise ValueError(f"No run has a result for {name!r}. Add some first.")
        return Event(fit.model, place, self.threshold, self.below, seen, fit.n_results)

    def cautions(
        self, state: State, fit: Fit, event: Event, rng: np.random.Generator
    ) -> Iterator[Message]:
        """Yield the reasons to doubt the probability that its interval does not show."""
        runs, y = state.runs, state.runs.y[:, event.place]
        if (n := int(np.sum(y == self.threshold))) > 1:
            yield Message(
                "ties_with_threshold",
                "{n} results equal the threshold, and a model falls on either side of it there by "
                "chance. Move the threshold off that value, or return a margin that changes sign.",
                n=n,
            )
        if (out := ~is_within(runs.X, fit.bounds) & np.isfinite(y)).any():
            above = fit.model.predict(runs.X[out])[:, event.place] > self.threshold
            if n := int(np.sum(above != (y[out] > self.threshold))):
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

    def _estimate(self, state: State, fit: Fit) -> tuple[Probability, float]:
        """Return `Event.probability`. It is cached on the fit, since it takes a while."""
        if self not in (cache := fit.__dict__.setdefault("_estimates", {})):
            cache[self] = self.event(state, fit).probability(np.random.default_rng(0))
        return cache[self]
