"""Predicting each run by a fit that has not seen it, as a check of the error estimate."""

import numpy as np

from skwls._fit import Design, Effort, Forecasts, Results, Stage, fit_outputs
from skwls._progress import announce
from skwls._study.refitting import Task
from skwls._study.study import Study
from skwls._typing import Array
from skwls.sampling._settings import Settings

# Each run is predicted by a fit without its share of the runs, which is one in this many.
_N_FOLDS = 5
# With fewer results than this, none is held out.
_LEAST_RUNS = 10
# Of more than this, a random choice is used, to bound the time.
_MOST_RUNS = 500


def held_out(study: Study, settings: Settings, width: float) -> Array | None:
    """Return results, their predictions and the ends of intervals of ``width`` deviations.

    The shape is (4, n, n_outputs), and None stands for too few runs.
    """
    if len(study.runs.done) < _LEAST_RUNS:
        return None
    task = Task.of(study, settings, Effort.STEP)
    if (cache := study.updates.cache) is None or study.fit is None:
        return _predicted(study, settings, task.results, width)
    key = cache.key(task.facts(), width, study.fit.model.member_weights())
    if (table := cache.load("held_out", key, np.asarray)) is None:
        cache.save("held_out", key, table := _predicted(study, settings, task.results, width))
    return table


def _predicted(study: Study, settings: Settings, results: Results, width: float) -> Array:
    order = np.random.default_rng(0).permutation(len(results))[:_MOST_RUNS]
    results, nothing = results.only(np.sort(order)), results.keys[:0]
    folds, table = np.argsort(order) % _N_FOLDS, np.array([results.y] * 4)
    members = study.fit.starts if study.fit else None
    design = Design(None, nothing, None, drawn=False, finished=True, brought=nothing)
    # Each fit starts afresh, but it does not search again for the kinds of a blend's members.
    stage = Stage(study.basis, settings, Effort.FINAL, design, members=members)
    for fold in range(_N_FOLDS):
        announce("checking", text=f"Predicting held-out runs, part {fold + 1} of {_N_FOLDS}")
        model = fit_outputs(results.only(folds != fold), stage, None, Forecasts.none()).model
        X = results.X[folds == fold]
        table[1:, folds == fold] = model.predict(X), *model.interval(X, width)
    return table
