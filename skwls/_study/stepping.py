"""Moving a study on: plan steps until there are points to hand out, or a reason to stop."""

from collections.abc import Callable

import numpy as np

from skwls._linalg.threads import threads_for
from skwls._study import stopping
from skwls._study.journal.entries import is_same_stop, stop_entry
from skwls._study.link_domains import link_problem
from skwls._study.refitting import add_forecasts, close_step, update_base
from skwls._study.study import Study
from skwls._typing import Array
from skwls.runs import Status, StopEntry
from skwls.sampling._settings import Settings
from skwls.sampling._state import Proposal, Step


class Stepper:
    """Plans the steps of a study, for the length of one call of the regressor.

    Attributes
    ----------
    study : Study
    settings : Settings
    blocked : str or None
        Why the last attempt to plan a step came to nothing.
    before_step : callable
        Gets each proposal that was planned, before it is taken.
    recorded_stops : list of StopEntry
        Where the journal says that studies have ended.
    """

    def __init__(self, study: Study, settings: Settings) -> None:
        self.study, self.settings = study, settings
        self.blocked: str | None = None
        self.before_step: Callable[[Proposal], None] = lambda proposal: None
        self.recorded_stops: list[StopEntry] = []

    @property
    def room(self) -> float:
        """How many more points may be handed out."""
        return stopping.room(self.study, self.settings)

    def next_runs(self, n: int | None = None, *, one_step: bool = False) -> Array:
        """Return the rows of the next ``n`` points, or of the rest of a step; none after a stop.

        With ``one_step``, a step that needs no new points is not followed by another.
        """
        runs = self.study.runs
        # Topping up what is left of a step would make the points depend on where it was cut.
        wanted = n or (1 if runs.count(Status.PLANNED) else self.settings.batch_size)
        while runs.count(Status.PLANNED) < wanted and self.plan_step():
            if one_step and not runs.count(Status.PLANNED):
                break
        return self.planned_runs()[:n]

    def planned_runs(self) -> Array:
        """Return the planned runs that may still be handed out."""
        planned = self.study.runs.where(Status.PLANNED)
        return planned[: 0 if self.is_over() else int(min(self.room, len(planned)))]

    def stop_reason(self) -> str | None:
        """Return why the study has ended, or None while it goes on or runs are pending."""
        runs = self.study.runs
        if runs.count(Status.PENDING) or link_problem(self.study, self.settings):
            return None
        if reason := self.is_over():
            return reason
        is_open = runs.count(Status.PLANNED)
        if not is_open and (reason := stopping.completion(self.study, self.settings)):
            return reason
        if self.room == 0:
            return "max_evals"
        return None if is_open else self.blocked

    def take(self, proposal: Proposal, number: int | None = None) -> None:
        """Make a proposal the study's next step, or that with this ``number``."""
        study, runs, first = self.study, self.study.runs, len(self.study.runs)
        kept, settings = runs.kept, self.settings
        sample = runs.plan(proposal.points, proposal.copy)
        if proposal.terms is None:
            sample = sample[:0]
        elif proposal.boosts is not None:
            sample = np.concatenate([kept, sample])
        number = number or study.step.number + 1
        study.step = Step(number, proposal.terms, sample, proposal.boosts, proposal.repeats)
        if (settings.tail or settings.ensemble) and len(runs) > first:
            add_forecasts(study, np.arange(first, len(runs)))
        close_step(study, self.settings)

    def cost(self, proposal: Proposal) -> int:
        """Return the runs that must be paid for before a proposal is of any use."""
        planned = self.study.runs.count(Status.PLANNED)
        return self.settings.strategy.cost(self.study, proposal) + planned

    def recorded_stop(self) -> str | None:
        """Return why the study ended, if it did so with these very runs and settings."""
        if not self.recorded_stops:
            return None
        now = stop_entry(self.study, self.settings, "")
        return next((stop.reason for stop in self.recorded_stops if is_same_stop(stop, now)), None)

    def is_over(self) -> str | None:
        """Return the reason if no further run is to be made, not even a planned one."""
        return self.recorded_stop() or stopping.convergence(self.study, self.settings)

    def plan_step(self) -> bool:
        """Plan one more step, unless a stop is reached."""
        study, settings = self.study, self.settings
        if self.room <= study.runs.count(Status.PLANNED) or self.blocked:
            return False
        update_base(study, settings)
        if link_problem(study, settings) or self.is_over() or stopping.completion(study, settings):
            return False
        with threads_for(len(study.runs)):
            proposal = settings.strategy.propose(study, settings)
        if proposal is None:
            used_up = not (settings.strategy.draws_sample or study.has_points_left())
            self.blocked = "no_points_left" if used_up else "unstable"
        elif (cost := self.cost(proposal)) <= self.room:
            self.before_step(proposal)
            self.take(proposal)
        elif len(study.runs):
            self.blocked = "max_evals"
        else:
            raise ValueError(
                f"The first step of strategy={settings.strategy.name!r} takes {cost} runs, but "
                f"the budget is {self.room:.0f}. Raise max_evals, or use strategy='greedy', which "
                "needs far fewer."
            )
        return not self.blocked


def drop_planned(study: Study, settings: Settings, spare: Array | None = None) -> None:
    """Forget greedy points that nobody has seen, now that other data have come in."""
    planned = np.setdiff1d(study.runs.where(Status.PLANNED), [] if spare is None else spare)
    if not settings.strategy.draws_sample and len(planned):
        study.runs.status[planned] = Status.DROPPED
        study.step = Step(study.step.number)
