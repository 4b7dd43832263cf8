"""The fitted attributes that a regressor shows for a study."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skwls._study.error_bars import estimated_errors, has_no_scale, worst_error
from skwls._study.study import Study
from skwls._study.updates import HistoryRow
from skwls.sampling import ActiveSampler


def fitted_attributes(study: Study, sampler: ActiveSampler) -> dict[str, Any]:
    """Return the attributes by name; before the first result, only those about the runs."""
    basis, runs, fit = study.basis, study.runs, study.fit
    sampler = clone(sampler)
    sampler._attach(
        runs, basis.input_names_, study.outputs.headings(runs.y.shape[1]), basis._categories
    )
    attributes = {
        "n_features_in_": basis.n_features_in_,
        "n_evals_": runs.n_evals,
        "stop_reason_": study.stop_reason,
        "history_": pd.DataFrame(study.shown_history(), columns=HistoryRow._fields),
        "sampler_": sampler,
    }
    if study.input_names is not None:
        attributes["feature_names_in_"] = basis.feature_names_in_
    if runs.y.shape[1]:
        attributes["output_names_"] = list(study.output_labels())
    if fit is None:
        return attributes
    certificate, linear = fit.certificate, fit.model.linear
    flat = study.flat and len(linear.coef) == 1
    if study.condensed:
        sampler.X_ = sampler.y_ = sampler.weights_ = None
    else:
        y = runs.y[certificate.runs]
        sampler.X_ = basis._coding.decode(runs.X[certificate.runs])
        sampler.y_ = y[:, 0] if flat else y
        sampler.weights_ = certificate.roots**2
    members = pd.DataFrame(fit.model.member_weights())
    members["output"] = np.array(study.output_labels(), dtype=object)[members["output"]]
    history = attributes["history_"]
    history.loc[len(history) - 1, "error_estimate"] = worst_error(study, fit.model.errors)
    errors = estimated_errors(study)
    return attributes | {
        "basis_": copy.copy(linear.basis),
        "coef_": linear.coef[0] if flat else linear.coef,
        "ensemble_": members,
        "error_estimates_": np.where(has_no_scale(study), np.inf, errors),
        "n_certified_": fit.n_certified,
        "error_estimate_": worst_error(study, errors),
        "gramian_deviation_": certificate.ends.deviation,
        "condition_number_": certificate.ends.condition,
        "is_stable_": study.is_stable,
    }
