"""What a study says of its derivatives and of its guide."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skwls._fit import LEAST_FOR_BLEND, Effort, Fit, Forecasts, fit_outputs, smooth_inputs
from skwls._messages import Message, listed
from skwls._models import GUIDE
from skwls._study.guides import ModelGuide, UserGuide
from skwls._study.refitting import Task
from skwls._study.study import Study
from skwls._study.updates import cached_fit
from skwls.sampling._settings import Settings

# Error estimates are rough, so a guide is said to help only if it divides one by this.
_LEAST_GAIN = 1.3
# Cheap runs are advised if the guide's error estimate is more than this share of the model's. The
# model's estimate counts the guide's errors both as such and as part of the difference from it.
_GUIDES_SHARE = 0.5
# Up to this many outputs get a line each.
_MOST_OUTPUTS = 6


def unused_derivatives(study: Study, settings: Settings) -> Message | None:
    """Return a message if the settings leave derivatives out of the fit."""
    runs, basis = study.runs, study.basis
    if settings.ensemble or not runs.gradient.size:
        return None
    is_unused = np.isfinite(runs.gradient).sum(axis=(0, 2)) > 0
    is_unused[list(basis._coding.categories)] = False
    if settings.tail:
        is_unused &= ~smooth_inputs(basis, runs.X)
    if not is_unused.any():
        return None
    why = (
        "the expansion has no terms that could fit them"
        if settings.tail
        else "tail=False fits values alone"
    )
    text = (
        "The derivatives by {names} are kept but not used, since {why}. Set $ENSEMBLE to use them."
    )
    names = [repr(basis.input_names_[j]) for j in np.flatnonzero(is_unused)]
    return Message("unused_derivatives", text, names=listed(names), why=why)


def derivative_lines(study: Study) -> Iterator[str]:
    """Say how many runs have derivatives, if any do."""
    if n_runs := np.count_nonzero(np.isfinite(study.runs.gradient).any(axis=(1, 2))):
        yield f"Derivatives: {n_runs} of the runs have some. Only values count for stability."


def guide_lines(study: Study, fit: Fit, settings: Settings) -> Iterator[str]:
    """Say how much the guide helps, and which kind of run would help more."""
    if not isinstance(source := study.guide, UserGuide) or study.condensed:
        return
    if fit.n_results < LEAST_FOR_BLEND:
        yield f"Guide: it is not used yet, since that takes {LEAST_FOR_BLEND} results."
        return
    if fit.starts is None or not np.isfinite(errors := fit.model.errors).any():
        return
    gains = _without_guide(study, settings).model.errors / errors.clip(1e-12)
    is_used, own = np.zeros(len(errors), bool), np.zeros(len(errors))
    is_used[[row.output for row in fit.model.member_weights() if GUIDE in row.form]] = True
    gains = np.where(is_used, gains, 1.0)
    if isinstance(source, ModelGuide):
        own = np.append(source.model.errors, 0.0)[source.guide_of(study).columns]
    groups = {f" for {name}": [k] for k, name in enumerate(study.output_labels())}
    if not 1 < len(errors) <= _MOST_OUTPUTS:
        groups = {"" if len(errors) == 1 else ", for a typical output": list(range(len(errors)))}
    for label, outputs in groups.items():
        gain, error, theirs = (float(np.median(v[outputs])) for v in (gains, errors, own))
        if not gain >= _LEAST_GAIN:
            yield f"Guide{label}: it does not clearly help, so more runs of this study are needed."
            continue
        text = f"Guide{label}: it makes the error about {float(f'{gain:.2g}'):,g} times smaller."
        if not theirs:
            yield text
        elif theirs > _GUIDES_SHARE * error:
            yield f"{text} Its own error is much of what is left, so cheap runs would help more."
        else:
            yield f"{text} Its own error matters little, so costly runs would help more."


def _without_guide(study: Study, settings: Settings) -> Fit:
    task = Task.of(study, settings, Effort.STEP, growing=False)
    task = task._replace(results=replace(task.results, guide=None))

    def fit() -> Fit:
        return fit_outputs(task.results, task.stage, None, Forecasts.none())

    return cached_fit(study, lambda: ("without guide", task.facts()), fit)
