"""Fitting any number of outputs, under links and with missing values."""

from dataclasses import replace

import numpy as np
from sklearn.utils.extmath import randomized_svd

from skwls._fit.derivatives import Derivatives
from skwls._fit.outputs.components import fit_complete
from skwls._fit.outputs.missing import fit_with_missing
from skwls._fit.results import Results
from skwls._fit.solution import Fit
from skwls._fit.stage import Stage
from skwls._fit.validation.consistency import disputes, harmful_derivatives, without_disputed
from skwls._fit.validation.forecasts import Forecasts
from skwls._linalg.scaling import TINY
from skwls._linalg.threads import threads_for
from skwls._models import Model, link_slopes, on_scale, with_links
from skwls._typing import Array

# The correlation between the outputs' errors is kept up to this rank. The rest counts as none.
_N_MODES = 30
# Derivatives are checked in a final fit, and each time that the results have grown by this factor.
_CHECK_GROWTH = 1.3


def fit_outputs(results: Results, stage: Stage, last: Fit | None, forecasts: Forecasts) -> Fit:
    """Fit results in the user's units, starting from the ``last`` fit of the same study."""
    links = stage.options.links(results.y.shape[1])
    results = _on_scale(results, stage, links)
    stage = replace(stage, variance_factor=forecasts.variance_factor(results))
    fit_all = fit_with_missing if np.isnan(results.y).any() else fit_complete

    def fit_values(values: Results, plain: Stage) -> Model:
        return fit_all(values, plain, None).model

    with threads_for(len(results)):
        since_last = replace(stage, n_before=last.n_results if last else 0)
        is_due = since_last.is_due(results, _CHECK_GROWTH)
        disputed = last.disputed if last and not is_due else disputes(results, stage)
        fit = fit_all(trusted := without_disputed(results, disputed), stage, last)
        if is_due and (harmful := harmful_derivatives(trusted, stage, fit.model, fit_values)):
            disputed += harmful
            fit = fit_all(without_disputed(results, disputed), stage, last)
        modes = _error_modes(fit.residuals)
    model = with_links(fit.model, links)
    return replace(fit, model=model, residuals=None, error_modes=modes, disputed=disputed)


def _on_scale(results: Results, stage: Stage, links: tuple[str | None, ...]) -> Results:
    """Return the results on their links' scales, with derivatives along standard steps."""
    t, derivatives, guide = on_scale(results.y, links), results.derivatives, results.guide
    inputs = stage.inputs(results)
    if derivatives:
        columns = np.arange(results.X.shape[1])
        is_number = ~np.isin(columns, list(stage.basis._coding.categories))
        derivatives = Derivatives.of(derivatives.values, results.X, inputs.coordinates(columns))
        derivatives = derivatives.where(is_number).over(link_slopes(t, links))
    guide = guide and guide.on_scale(links, results.y, inputs.draws)
    return replace(results, y=t, derivatives=derivatives, guide=guide)


def _error_modes(residuals: Array | None) -> Array | None:
    if residuals is None or residuals.shape[1] == 1:
        return None
    unit = residuals / (np.linalg.norm(residuals, axis=0) + TINY)
    _, sizes, patterns = randomized_svd(unit, min(_N_MODES, *unit.shape), n_iter=2, random_state=0)
    return sizes[:, None] * patterns
