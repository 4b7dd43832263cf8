"""Handing a study's results to `_fit`, and deciding when that is due."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from skwls._fit import Derivatives, Design, Effort, Fit, Results, Stage, fit_outputs
from skwls._study.error_bars import has_no_scale
from skwls._study.guides import UserGuide
from skwls._study.link_domains import check_links, link_problem
from skwls._study.study import Study
from skwls._study.updates import HistoryRow, Position, Update, cached_fit, position_of, update
from skwls._typing import Array
from skwls.runs import Source, Status
from skwls.sampling._settings import Settings

# Within a step, the prior is not learned again until the results have grown by this factor.
_RELEARNING_GROWTH = 1.1
# The values of this many terms are a part of a fit's key in the cache.
_PROBE_TERMS = 20


class Task(NamedTuple):
    """A fit that is to be made, with what its row of the history needs besides."""

    results: Results
    stage: Stage
    n_evals: int
    has_no_scale: bool

    @classmethod
    def of(cls, study: Study, settings: Settings, effort: Effort, *, growing: bool = True) -> Self:
        """Return the task of fitting the results so far."""
        check_links(study, settings)
        results, design = results_of(study, settings)
        stage = Stage(study.basis, settings, effort, design, growing and design is None)
        return cls(results, stage, study.runs.n_evals, bool(has_no_scale(study).all()))

    def fit(self, study: Study) -> Fit:
        """Make the fit, starting from what a study has learned."""
        return fit_outputs(self.results, self.stage, study.base, study.forecasts)

    def facts(self) -> Any:
        """Return what the fit depends on, besides the study's settings."""
        stage, basis = self.stage, self.stage.basis
        # The code of a user's own basis may have changed, which only its values can show.
        probe = basis.evaluate(self.results.X[:1], basis.space_.leading(_PROBE_TERMS))
        results, guide = vars(self.results) | {"guide": None}, self.results.guide
        results["guide"] = guide and guide.marginals(self.results.X)
        return results, stage.effort.name, stage.design, stage.growing, probe


def close_step(study: Study, settings: Settings) -> None:
    """Fit the step if none of its runs is still open."""
    if not len(study.runs.open):
        update_base(study, settings)


def update_base(study: Study, settings: Settings) -> None:
    """Make the results so far the base of the next step."""
    if needs_base(study, settings):
        set_base(study, Task.of(study, settings, Effort.STEP))


def set_base(study: Study, task: Task, fit: Fit | None = None) -> None:
    """Make the fit of a task the base of the next step. It may have been made already."""
    position = Position(len(task.results), study.step.number, task.n_evals)

    def apply(study: Study) -> None:
        base = fit or task.fit(study)
        row = HistoryRow.of(base, task.n_evals)
        row = row._replace(error_estimate=np.inf) if task.has_no_scale else row
        study.base, study.base_step, study.history = base, position.step, [*study.history, row]

    update(study, Update(apply, lambda: (task.facts(), position), position))


def add_forecasts(study: Study, rows: Array) -> None:
    """Note what the base predicts for runs that have just been planned."""
    X = study.runs.X[rows]

    def apply(study: Study) -> None:
        if (base := study.base) is not None:
            model, factor = base.model.unlinked, base.variance_factor
            study.forecasts = study.forecasts.add(model, factor, X, rows)

    update(study, Update(apply, lambda: ("forecasts", X, rows)))


def drop_forecast(study: Study, row: int) -> None:
    """Forget the forecast for a run that was performed at another point."""

    def apply(study: Study) -> None:
        study.forecasts = study.forecasts.without(row)

    update(study, Update(apply, lambda: ("moved", row)))


def best_fit(
    study: Study, settings: Settings, stop_reason: str | None, *, anew: bool = False
) -> Fit | None:
    """Return the best model of the results so far. A study's last model gets more effort.

    With ``anew``, the base will not do, since the settings may have changed.
    """
    base, n_results = study.base, len(study.runs.done)
    if n_results == 0:
        return None
    if link_problem(study, settings):
        return study.fit
    if settings.learns_prior and stop_reason not in (None, "tol", "rounding"):
        return fit_results(study, settings, Effort.FINAL)
    if not (anew or _base_is_stale(study)):
        return base
    quick = base and not anew and n_results < _RELEARNING_GROWTH * base.n_results
    return fit_results(study, settings, Effort.QUICK if quick else Effort.STEP)


def fit_results(study: Study, settings: Settings, effort: Effort) -> Fit:
    """Return a fit of the results so far, without changing the study."""
    task = Task.of(study, settings, effort)
    return cached_fit(study, task.facts, lambda: task.fit(study))


def results_of(study: Study, settings: Settings) -> tuple[Results, Design | None]:
    """Return the results so far, and what their points were chosen for."""
    runs, step, done, goal = study.runs, study.step, study.runs.done, settings.goal
    rows = done, runs.X[done], runs.results_of(done), runs.weight[done], runs.X[runs.own_failures()]
    emphasis = goal.emphasis(study) if goal and study.is_active else ()
    results = Results(*rows, study.is_exhaustive() and not len(runs.open), *emphasis)
    if study.outputs.first_runs:
        results = replace(results, unmeasured=study.outputs.unmeasured(runs.ids[done]))
    if (gradient := runs.gradient_of(done)) is not None:
        results = replace(results, derivatives=Derivatives(gradient, np.ones(results.X.shape)))
    if isinstance(study.guide, UserGuide):
        results = replace(results, guide=study.guide.guide_of(study))
    if not study.is_active:
        return results, None
    drawn = settings.strategy.draws_sample and step.is_drawn
    finished = bool(np.isin(runs.status[step.sample], (Status.DONE, Status.FAILED)).all())
    brought = done[(runs.source[done] != Source.ASKED) | (runs.ids[done] < study.revised.first_run)]
    return results, Design(step.terms, step.sample, step.boosts, drawn, finished, brought)


def needs_base(study: Study, settings: Settings) -> bool:
    """Say whether the base is out of date, and the results can be fitted."""
    return _base_is_stale(study) and not link_problem(study, settings)


def _base_is_stale(study: Study) -> bool:
    runs, n_results, position = study.runs, len(study.runs.done), position_of(study)
    if position is None or n_results != position.n_results:
        return n_results > 0
    return not len(runs.open) and position != (n_results, study.step.number, runs.n_evals)
