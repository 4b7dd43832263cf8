"""The loop: plan a step, hand out its points, take in results, fit, and decide whether to stop."""

from dataclasses import replace

import numpy as np

from skwls._linalg.threads import threads_for
from skwls._loop.fitting import Effort, Fitter
from skwls._loop.planning import Planner
from skwls._loop.settings import Settings
from skwls._loop.state import Fit, Plan, State
from skwls._loop.surrogate import EPS
from skwls._typing import Array
from skwls.bases import Basis
from skwls.runs import Status

# The most runs spent in pursuit of `tol` alone.
TOL_BUDGET = 10_000
# No estimate of the error is trusted to end a study with fewer results.
_LEAST_RESULTS = 24


class Study:
    """Steers a `State` according to the settings.

    Attributes
    ----------
    basis : Basis
    settings : Settings
    state : State
    blocked : str or None
        Why the last attempt to plan a step came to nothing.
    """

    def __init__(self, basis: Basis, settings: Settings, state: State) -> None:
        self.basis, self.settings, self.state, self.ledger = basis, settings, state, state.ledger
        self.blocked: str | None = None

    @property
    def budget(self) -> float:
        """The cap on oracle calls."""
        settings = self.settings
        if settings.max_evals is not None:
            return settings.max_evals
        if settings.names_a_space(self.basis.space_):
            return np.inf
        return TOL_BUDGET if settings.tol else max(200, 10 * self.basis.n_features_in_)

    @property
    def room(self) -> float:
        """How many more points may be handed out."""
        return max(self.budget - self.ledger.n_evals - self.ledger.count(Status.PENDING), 0)

    def next_runs(self, n: int | None = None, *, one_step: bool = False) -> Array:
        """Return the ids of the next ``n`` points, or of the rest of a step; none after a stop.

        With ``one_step``, a step that needs no new points is not followed by another.
        """
        # Topping up what is left of a step would make the points depend on where it was cut.
        wanted = n or (1 if self.ledger.count(Status.PLANNED) else self.settings.batch_size)
        while self.ledger.count(Status.PLANNED) < wanted and self.plan_step():
            if one_step and not self.ledger.count(Status.PLANNED):
                break
        return self.planned_runs()[:n]

    def planned_runs(self) -> Array:
        """Return the planned runs that may still be handed out."""
        planned = self.ledger.ids(Status.PLANNED)
        return planned[: 0 if self._converged() else int(min(self.room, len(planned)))]

    def plan_step(self) -> bool:
        """Plan one more step, unless a stop is reached."""
        state, ledger = self.state, self.ledger
        if self.room <= ledger.count(Status.PLANNED) or self.blocked:
            return False
        self.settle()
        if self._converged() or self._complete():
            return False
        with threads_for(len(ledger)):
            proposal = Planner(self.basis, self.settings, state).propose()
        if proposal is None:
            pool_is_empty = self.settings.strategy == "greedy" and self._no_points_left()
            self.blocked = "no_points_left" if pool_is_empty else "unstable"
            return False
        if self.settings.strategy != "greedy" and not self._can_finish(proposal.sample):
            return False
        first, tail = len(ledger), proposal.terms is None
        if proposal.boosts is None:
            runs = ledger.plan(proposal.sample)
        else:
            # Replicates share a point, so the runs that are kept cannot be looked up by it.
            kept = ledger.ids(Status.PLANNED, Status.PENDING, Status.DONE)
            runs = np.concatenate([kept, ledger.plan(proposal.sample[len(kept) :])])
        state.plan = Plan(
            state.plan.number + 1, proposal.terms, runs[:0] if tail else runs, *proposal[2:]
        )
        if state.base is not None and self.settings.tail and len(ledger) > first:
            new, base = np.arange(first, len(ledger)), state.base
            state.forecasts = state.forecasts.add(
                self.basis, base.surrogate, base.inflation, ledger.X[new], new
            )
        self.close_step()
        return True

    def _can_finish(self, sample: Array) -> bool:
        """Say whether the budget covers a drawn sample, of which a part would be no use."""
        ledger = self.ledger
        cost = ledger.n_unknown(sample) + ledger.count(Status.PLANNED)
        if cost <= self.room:
            return True
        if len(ledger) == 0:
            raise ValueError(
                f"The first step of strategy={self.settings.strategy!r} takes {cost} runs, but the "
                f"budget is {self.budget:.0f}. Raise max_evals, or use strategy='greedy', which "
                "needs far fewer."
            )
        self.blocked = "max_evals"
        return False

    def _no_points_left(self) -> bool:
        proposer = Planner(self.basis, self.settings, self.state).proposer
        return len(proposer.pool(self.basis.space_.leading(len(self.ledger) + 1), 200)[0]) == 0

    def drop_planned(self) -> None:
        """Forget greedy points that nobody has seen, now that other data have come in."""
        planned = self.ledger.ids(Status.PLANNED)
        if self.settings.strategy == "greedy" and len(planned):
            self.ledger.status[planned] = Status.DROPPED
            self.state.plan = Plan(self.state.plan.number)

    def close_step(self) -> None:
        """Fit the step if no run is open."""
        if not self.ledger.count(Status.PLANNED, Status.PENDING):
            self.settle()

    def settle(self, fit: Fit | None = None) -> None:
        """Make the results so far, or a given fit of them, the base of the next step."""
        if fit is None and self._base_is_stale():
            fit = Fitter(self.basis, self.settings, self.state).fit(Effort.STEP)
        if fit is not None:
            self.state.base, self.state.history = fit, [*self.state.history, fit.summary]

    def _base_is_stale(self) -> bool:
        base, ledger = self.state.base, self.ledger
        n_done = ledger.count(Status.DONE)
        if base is None or n_done != base.n_done:
            return n_done > 0
        is_closed = not ledger.count(Status.PLANNED, Status.PENDING)
        return is_closed and (base.n_steps, base.n_evals) != (
            self.state.plan.number,
            ledger.n_evals,
        )

    def current_fit(self) -> Fit | None:
        """Return the best model of the results so far; more care goes into a study's last."""
        base, n_done = self.state.base, self.ledger.count(Status.DONE)
        if n_done == 0:
            return None
        reason, stale = self.stop_reason(), self._base_is_stale()
        if self.settings.learns_prior and reason not in (None, "tol", "rounding"):
            effort = Effort.FINAL
        elif base is not None and not stale:
            return replace(base, n_evals=self.ledger.n_evals)
        else:
            effort = Effort.QUICK if base and n_done < 1.1 * base.n_done else Effort.STEP
        return Fitter(self.basis, self.settings, self.state).fit(effort)

    def stop_reason(self) -> str | None:
        """Return why the study has ended, or None while it goes on or runs are pending."""
        if self.ledger.count(Status.PENDING):
            return None
        if reason := self._converged():
            return reason
        if not self.ledger.count(Status.PLANNED) and (reason := self._complete()):
            return reason
        if self.room == 0:
            return "max_evals"
        return None if self.ledger.count(Status.PLANNED) else self.blocked

    def _complete(self) -> str | None:
        """Return the reason if the space, as planned, may grow no further."""
        space = self.basis.space_
        if Planner(self.basis, self.settings, self.state).n_terms < self.settings.largest(space):
            return None
        return (
            "space_complete"
            if self.settings.largest(space) == space.size != self.settings.max_terms
            else "max_terms"
        )

    def _converged(self) -> str | None:
        """Return the reason if more runs would not serve the user."""
        base, settings, space = self.state.base, self.settings, self.basis.space_
        if base is None or base.n_done < _LEAST_RESULTS:
            return None
        errors, coef = base.surrogate.errors, base.surrogate.coef
        if settings.tol is not None and errors.max() <= settings.tol:
            return "tol"
        # An ordered space that the user named is finished even so, and so is one within reach.
        named = settings.names_a_space(space)
        if not (named and (not settings.adaptive or settings.largest(space) <= base.n_done)):
            variation = np.abs(coef[:, 1:]).max(axis=1, initial=0)
            offset = np.abs(coef[:, 0]) / np.where(variation > 0, variation, np.inf)
            if (errors <= 1e-12 + 50 * EPS * offset).all():
                return "rounding"
        if settings.tol is not None and self.budget == TOL_BUDGET != settings.max_evals:
            earlier = [row[-1] for row in self.state.history if 100 <= row[1] <= base.n_done / 4]
            if earlier and errors.max() > 0.8 * earlier[-1]:
                return "stalled"
        return None
