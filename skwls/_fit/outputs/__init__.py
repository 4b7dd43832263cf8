"""Fitting any number of outputs, under links and with missing values."""

from dataclasses import replace

import numpy as np
from sklearn.utils.extmath import randomized_svd

from skwls._fit.outputs.components import fit_complete
from skwls._fit.outputs.missing import fit_with_missing
from skwls._fit.results import Results
from skwls._fit.solution import Fit
from skwls._fit.stage import Stage
from skwls._fit.validation.forecasts import Forecasts
from skwls._linalg.scaling import TINY
from skwls._linalg.threads import threads_for
from skwls._models import on_scale, with_links
from skwls._typing import Array

# The correlation between the outputs' errors is kept up to this rank. The rest counts as none.
_N_MODES = 30


def fit_outputs(results: Results, stage: Stage, last: Fit | None, forecasts: Forecasts) -> Fit:
    """Fit results in the user's units, starting from the ``last`` fit of the same study."""
    links = stage.options.links(results.y.shape[1])
    results = replace(results, y=on_scale(results.y, links))
    stage = replace(stage, variance_factor=forecasts.variance_factor(results))
    fit_all = fit_with_missing if np.isnan(results.y).any() else fit_complete
    with threads_for(len(results)):
        fit = fit_all(results, stage, last)
        modes = _error_modes(fit.residuals)
    return replace(fit, model=with_links(fit.model, links), residuals=None, error_modes=modes)


def _error_modes(residuals: Array | None) -> Array | None:
    if residuals is None or residuals.shape[1] == 1:
        return None
    unit = residuals / (np.linalg.norm(residuals, axis=0) + TINY)
    _, sizes, patterns = randomized_svd(unit, min(_N_MODES, *unit.shape), n_iter=2, random_state=0)
    return sizes[:, None] * patterns
