"""Taking in the data that are passed to `fit` and `partial_fit`."""

from dataclasses import replace
from typing import Any

import numpy as np

from skwls._coding import Coding
from skwls._fit import CondensedRows, Effort, Fit
from skwls._models import on_scale, with_links
from skwls._rows import find_rows
from skwls._study.guides import UserGuide
from skwls._study.link_domains import outside_domain
from skwls._study.refitting import Task, set_base
from skwls._study.stepping import drop_planned
from skwls._study.study import Study, prepare_basis
from skwls._typing import Array
from skwls.bases import Basis
from skwls.runs import GivenRows, Outputs, RunTable, Source, index_of, read_gradient
from skwls.sampling._settings import Settings

# `partial_fit` keeps this many rows before it condenses them. Up to here, it is cheap enough to fit
# them all again at each call.
_KEPT_ROWS = 10_000


def with_gradient(
    rows: tuple[Array, Array, Array], gradient: Any, X: Any, inputs: list[str], outputs: Outputs
) -> GivenRows:
    """Return checked rows with the derivatives that the user gave for the points ``X``."""
    if gradient is not None:
        labels = outputs.labels(rows[1].shape[1])
        gradient = read_gradient(gradient, index_of(X, inputs), inputs, labels)
    return GivenRows(*rows, gradient)


def study_of(
    template: Basis,
    seed: int,
    rows: GivenRows,
    names: list[str] | None,
    coding: Coding,
) -> Study:
    """Start a study with some rows."""
    X, y, weight, gradient = rows.merged()
    if len(X) == 0:
        raise ValueError("Every sample_weight is zero; give some row a positive weight.")
    basis, runs = prepare_basis(template, X, weight, names, coding), RunTable.empty(X.shape[1])
    runs.finish(runs.append(X, Source.GIVEN, weight), y, 0, gradient)
    return Study(basis, runs, seed, weight)


def fit_table(study: Study, settings: Settings, *, growing: bool = False) -> None:
    """Fit the given data. ``growing`` says that the oracle is about to add to them."""
    set_base(study, Task.of(study, settings, Effort.FINAL, growing=growing))
    study.fit = study.base


def fit_chunk(study: Study, settings: Settings) -> Study:
    """Return the study fitted to its given data, which are condensed if they are many."""
    runs = study.runs
    is_long = len(runs) > _KEPT_ROWS
    if is_long and not settings.partial and CondensedRows.suits(study.basis, settings):
        return _condensed(study, settings, runs.X, runs.y, runs.weight)
    fit_table(study, settings)
    return study


def with_chunk(
    study: Study,
    settings: Settings,
    outputs: Outputs,
    coding: Coding,
    rows: GivenRows,
) -> Study:
    """Return a new study that is fitted to the given data of this one and to more rows."""
    (X, y, weight, _), runs = rows, replace(study.runs)
    if not study.condensed:
        runs.rearrange_outputs(outputs.widened)
    runs.check_width(y.shape[1])
    if study.condensed:
        if np.isnan(y).any():
            raise ValueError("partial_fit has condensed its rows, so later ones need every output.")
        study.condensed.check_options(study.basis, settings)
        study.basis.check_support(X[weight > 0])
        return _condensed(replace(study, outputs=outputs), settings, X, y, weight)
    results = runs.y.reshape(-1, y.shape[1]), runs.weight, runs.gradient_of(np.arange(len(runs)))
    rows = GivenRows(runs.X, *results).joined(rows)
    other = study_of(study.basis, study.seed, rows, study.input_names, coding)
    settings.check_space(other.basis.space_)
    other.flat, other.outputs, other.history = study.flat, outputs, study.history
    other.journal, other.topics_reported = study.journal, study.topics_reported
    if isinstance(guide := study.guide, UserGuide):
        other.guide = guide.for_study(other)
    return fit_chunk(other, settings)


def add_rows(study: Study, settings: Settings, outputs: Outputs, rows: GivenRows) -> None:
    """Add given data to a study that chooses points."""
    runs = study.runs
    replace(runs, y=outputs.widened(runs.y)).check_width(rows.y.shape[1])
    X, y, weight, gradient = rows = rows.merged()
    study.basis.check_support(X)
    study.outputs = outputs
    study.follow_outputs()
    known = np.full(len(X), -1)
    if len(runs.done):
        known = find_rows(np.hstack([X, y]), np.hstack([runs.X, runs.y]))
    np.add.at(runs.weight, known[known >= 0], weight[known >= 0])
    if gradient is not None and (known >= 0).any():
        study.forget_fits()
        runs.add_gradient(known[known >= 0], gradient[known >= 0])
    new = rows.only(known < 0)
    runs.finish(runs.append(new.X, Source.GIVEN, new.weight), new.y, 0, new.gradient)
    drop_planned(study, settings)


def _condensed(study: Study, settings: Settings, X: Array, y: Array, weight: Array) -> Study:
    X, y, weight = X[weight > 0], y[weight > 0], weight[weight > 0]
    if problem := outside_domain(study, settings, X, y, np.full(len(X), -1)):
        raise ValueError(problem)
    links = settings.links(y.shape[1])
    if study.condensed and study.fit and study.fit.model.links != links:
        raise ValueError(
            "partial_fit has condensed its rows, so link can no longer change. Set it back, or "
            "start afresh with fit."
        )
    y = on_scale(y, links)
    rows = study.condensed or CondensedRows.start(study.basis, settings, y[0])
    rows = rows.add(study.basis, X, y, weight)
    runs = RunTable.empty(X.shape[1], y.shape[1])
    # The history is dropped too, or it would still grow with every chunk.
    emptied = replace(study, runs=runs, basis_weight=np.empty(0), base=None, history=[])
    model, certificate = rows.fit(study.basis, settings)
    fit = Fit(with_links(model, links), certificate, rows.summary.n_rows)
    return replace(emptied, condensed=rows, fit=fit)
