"""How many runs a study may make, and when it has made enough."""

import numpy as np

from skwls._fit import Fit
from skwls._study.study import Study
from skwls.runs import Status
from skwls.sampling._settings import Settings
from skwls.sampling._strategies.greedy import needs_replicates
from skwls.sampling._unexplored import unexplored

# The budget of a study that has no other stop, which is enough for a first picture ...
_DEFAULT_BUDGET = 200
# ... or this many runs per input, if that is more.
_RUNS_PER_INPUT = 10
# The budget of a study whose only stop is `tol`.
_TOL_BUDGET = 10_000
# The same for a study with a goal.
_GOAL_BUDGET = 500
# No error estimate is trusted to end a study that has fewer results than this.
_LEAST_RESULTS = 24
# A study that pursues `tol` alone has stalled if this many times the results ...
_STALL_GROWTH = 4
# ... still leave this share of the error. Even averaging pure noise would have halved it.
_STALL_SHARE = 0.8
# Steps with fewer results than this are too erratic to compare with.
_STALL_RESULTS = 100


def budget(study: Study, settings: Settings) -> float:
    """Return the cap on oracle calls."""
    if settings.max_evals is not None:
        return settings.max_evals
    if settings.names_a_space(study.basis.space_):
        return np.inf
    if settings.tol is not None:
        return _GOAL_BUDGET if settings.goal else _TOL_BUDGET
    return max(_DEFAULT_BUDGET, _RUNS_PER_INPUT * study.basis.n_features_in_)


def room(study: Study, settings: Settings) -> float:
    """Return how many more points may be handed out."""
    return max(budget(study, settings) - study.runs.n_evals - study.runs.count(Status.PENDING), 0)


def completion(study: Study, settings: Settings) -> str | None:
    """Return the reason if the space, as planned, may grow no further."""
    space = study.basis.space_
    if settings.ensemble and space.capped and settings.stays_in_bulk(space):
        return None
    largest = settings.largest(space)
    if settings.strategy.n_terms(study) < largest or needs_replicates(study, settings):
        return None
    return "space_complete" if largest == space.size != settings.max_terms else "max_terms"


def shortfall(study: Study, fit: Fit, settings: Settings) -> float:
    """Return what ``tol`` bounds: the error estimate, or a goal's own measure."""
    if settings.goal is None or settings.tol is None:
        return fit.model.error
    return settings.goal.shortfall(study, fit, settings.tol)


def convergence(study: Study, settings: Settings) -> str | None:
    """Return the reason if more runs would not serve the user."""
    base, space = study.base, study.basis.space_
    if base is None or base.n_results < _LEAST_RESULTS:
        return None
    # What a revision has added needs results of its own.
    n_measured = np.sum(~study.outputs.unmeasured(study.runs.ids[study.runs.done]), axis=0)
    if (study.outputs.first_runs and n_measured.min() < _LEAST_RESULTS) or unexplored(study):
        return None
    # With a goal, an exact fit so far is no reason to leave a budget unused.
    goal, uses_budget = settings.goal, settings.max_evals is not None and not settings.tol
    if goal and (uses_budget or not goal.may_stop(study, base)):
        return None
    # Equal results prove nothing about the points not yet run, so a budget that was set is used.
    # If only some outputs are constant, tol may still end the study.
    varies = study.varies()
    if settings.max_evals is not None and not (varies.any() if settings.tol else varies.all()):
        return None
    if settings.tol is not None and shortfall(study, base, settings) <= settings.tol:
        return "tol"
    named = settings.names_a_space(space)
    # A space that the user fixed is completed even after an exact fit, if it is ordered or small.
    owed = named and (not settings.adaptive or settings.largest(space) <= base.n_results)
    # A goal's answer may lie where an exact formula no longer holds, so runs must have gone there.
    if base.model.is_exact and not owed and (goal is None or goal.is_tested(study)):
        return "rounding"
    if settings.tol is not None and settings.max_evals is None and not (named or goal):
        earlier = [
            row.error_estimate
            for row in study.history
            if _STALL_RESULTS <= row.n_samples <= base.n_results / _STALL_GROWTH
        ]
        if earlier and base.model.error > _STALL_SHARE * earlier[-1]:
            return "stalled"
    return None
