"""Handing a study's results to `_fit`, and deciding when that is due."""

from dataclasses import replace

import numpy as np

from skwls._fit import Design, Effort, Fit, Results, Stage, fit_outputs
from skwls._study.error_bars import worst_error
from skwls._study.link_domains import check_links, link_problem
from skwls._study.study import HistoryRow, Study
from skwls.runs import Source, Status
from skwls.sampling._settings import Settings

# Within a step, the prior is not learned again until the results have grown by this factor.
_RELEARNING_GROWTH = 1.1


def close_step(study: Study, settings: Settings) -> None:
    """Fit the step if none of its runs is still open."""
    if not len(study.runs.open):
        update_base(study, settings)


def update_base(study: Study, settings: Settings) -> None:
    """Make the results so far the base of the next step."""
    if _base_is_stale(study) and not link_problem(study, settings):
        set_base(study, fit_results(study, settings, Effort.STEP))


def set_base(study: Study, fit: Fit) -> None:
    """Make a fit the base of the next step."""
    row = HistoryRow.of(fit, study.runs.n_evals)
    history = [*study.history, row._replace(error_estimate=worst_error(study, fit.model.errors))]
    study.base, study.base_step, study.history = fit, study.step.number, history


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


def fit_results(study: Study, settings: Settings, effort: Effort, *, growing: bool = True) -> Fit:
    """Return a fit of the results so far, without changing the study."""
    check_links(study, settings)
    results, design = results_of(study, settings)
    stage = Stage(study.basis, settings, effort, design, growing and design is None)
    return fit_outputs(results, stage, study.base, study.forecasts)


def results_of(study: Study, settings: Settings) -> tuple[Results, Design | None]:
    """Return the results so far, and what their points were chosen for."""
    runs, step, done, goal = study.runs, study.step, study.runs.done, settings.goal
    rows = done, runs.X[done], runs.results_of(done), runs.weight[done], runs.X[runs.own_failures()]
    emphasis = goal.emphasis(study) if goal and study.is_active else ()
    results = Results(*rows, study.is_exhaustive() and not len(runs.open), *emphasis)
    if study.outputs.first_runs:
        results = replace(results, unmeasured=study.outputs.unmeasured(runs.ids[done]))
    if not study.is_active:
        return results, None
    drawn = settings.strategy.draws_sample and step.is_drawn
    finished = bool(np.isin(runs.status[step.sample], (Status.DONE, Status.FAILED)).all())
    brought = done[(runs.source[done] != Source.ASKED) | (runs.ids[done] < study.revised.first_run)]
    return results, Design(step.terms, step.sample, step.boosts, drawn, finished, brought)


def _base_is_stale(study: Study) -> bool:
    runs, n_results = study.runs, len(study.runs.done)
    if study.base is None or n_results != study.base.n_results:
        return n_results > 0
    if len(runs.open):
        return False
    return (study.base_step, study.history[-1].n_evals) != (study.step.number, runs.n_evals)
