"""Whether a link or the ensemble would serve a user better than the default model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from skwls._fit import SEPARATE_OUTPUTS, Effort, Fit, Forecasts, Stage, fit_outputs
from skwls._messages import Message, listed
from skwls._models import DOMAINS, LINEAR, NAMED, Surrogate, even_points
from skwls._rows import subsample
from skwls._study.refitting import results_of
from skwls._study.study import Study
from skwls.sampling._settings import Settings

# With fewer results than this, a comparison between settings is luck.
_LEAST_RESULTS = 20
# Of more results than this, only this many are used, which keeps the trials to a few seconds.
_MOST_RESULTS = 400
# A change is advised if it divides the error estimate by this. Estimates are good to a factor of 2.
_LEAST_GAIN = 2.5
# The ensemble is advised only if it gives the linear expansion at most this weight.
_MOST_LINEAR_WEIGHT = 0.1
# Nobody needs advice on a smaller relative error than this.
_GOOD_ENOUGH = 1e-6
# A link is also advised if, among this many predictions ...
_N_POINTS = 1024
# ... this share lies outside its domain, while all the results lie inside.
_OUTSIDE_SHARE = 0.01


def advice(study: Study, settings: Settings) -> Iterator[str]:
    """Yield what is worth trying."""
    fit = study.fit
    if fit is None or study.condensed or fit.n_results < _LEAST_RESULTS or settings.ensemble:
        return
    # The trials would compare errors under the study's own laws.
    if study.assumption:
        return
    if any(fit.model.links) or settings.link is not None or fit.model.error <= _GOOD_ENOUGH:
        return
    y, names = study.runs.y[study.runs.done], np.array(study.output_labels())
    if len(names) > SEPARATE_OUTPUTS or np.isnan(y).any():
        return
    yield from _links_for_domains(study, fit)
    own = (_trial(study, settings) if len(y) > _MOST_RESULTS else fit.model).errors
    positive, blend = y.min(axis=0) > 0, _trial(study, settings, ensemble=True)
    # The two estimates err differently, so the blend must also have given the expansion up.
    rows = blend.member_weights()
    kept = [row.output for row in rows if row.form == LINEAR and row.weight > _MOST_LINEAR_WEIGHT]
    errors: dict[str, Any] = {
        Message("setting", "$ENSEMBLE"): np.where(np.isin(range(len(own)), kept), own, blend.errors)
    }
    if positive.any():
        logged = _trial(study, settings, link=["log" if p else None for p in positive]).errors
        errors["link='log', which measures errors on that scale"] = np.where(positive, logged, own)
    for change, other in errors.items():
        gain = own / other.clip(_GOOD_ENOUGH / _LEAST_GAIN)
        if (better := gain > _LEAST_GAIN).any():
            yield Message(
                "gain",
                "{change}. On the same runs, the estimated error of {names} is then about "
                "{times:,.0f} times smaller.",
                change=change,
                names=listed(names[better]),
                times=float(f"{gain[better].min():.1g}"),
            )


def _links_for_domains(study: Study, fit: Fit) -> Iterator[str]:
    """Name the link that would keep predictions where all results are."""
    y = study.runs.y[study.runs.done]
    values = fit.model.predict(even_points(fit.model.law, _N_POINTS))
    names, seen = np.array(study.output_labels()), np.zeros(len(values.T))
    for name, domain in DOMAINS.items():
        link = NAMED[name]
        share = np.mean(~np.isfinite(link.forward(values)), axis=0)
        share *= np.isfinite(link.forward(y)).all(axis=0)
        # Each domain lies within the one before, so only the further share counts.
        if (outside := share - seen > _OUTSIDE_SHARE).any():
            yield (
                f"link={name!r}, if {listed(names[outside])} is always {domain}. The "
                f"results are, but {share[outside].max():.0%} of the predictions are not."
            )
        seen = share


def _trial(study: Study, settings: Settings, **changes: Any) -> Surrogate:
    """Fit a study's results, or a subset of many, with some settings changed."""
    results, design = results_of(study, settings)
    if len(results) > _MOST_RESULTS:
        results = results.only(subsample(len(results), _MOST_RESULTS))
        nothing = results.keys[:0]
        design = design and design._replace(terms=None, sample=nothing, boosts=None, drawn=False)
    stage = Stage(study.basis, replace(settings, **changes), Effort.FINAL, design)
    return fit_outputs(results, stage, None, Forecasts.none()).model
