"""The fitted attributes that a regressor shows for a project."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skwls._loop.project import Project
from skwls._loop.settings import Settings
from skwls._loop.state import HISTORY_COLUMNS
from skwls.sampling import ActiveSampler


def fitted_attributes(
    project: Project, sampler: ActiveSampler, settings: Settings, stop_reason: str | None
) -> dict[str, Any]:
    """Return the attributes by name; before the first result, only those of the books."""
    basis, ledger, fit = project.basis, project.state.ledger, project.fit
    sampler = clone(sampler)
    sampler._attach(ledger, basis.input_names_, project.output_labels())
    books = {
        "n_features_in_": basis.n_features_in_,
        "n_evals_": ledger.n_evals,
        "stop_reason_": stop_reason,
        "history_": pd.DataFrame(project.history(), columns=HISTORY_COLUMNS),
        "sampler_": sampler,
    }
    if project.names is not None:
        books["feature_names_in_"] = basis.feature_names_in_
    if fit is None:
        return books
    certificate, coef = fit.certificate, fit.surrogate.coef
    flat = project.flat and len(coef) == 1
    if project.stream:
        sampler.X_ = sampler.y_ = sampler.weights_ = None
    else:
        y = ledger.y[certificate.runs]
        sampler.X_, sampler.y_ = ledger.X[certificate.runs], y[:, 0] if flat else y
        sampler.weights_ = certificate.roots**2
    mean, var = coef[:, 0].copy(), np.einsum("ij,ij->i", coef[:, 1:], coef[:, 1:])
    return books | {
        "basis_": basis.with_terms(fit.surrogate.terms),
        "coef_": coef[0] if flat else coef,
        "mean_": float(mean[0]) if flat else mean,
        "var_": float(var[0]) if flat else var,
        "n_certified_": fit.n_certified,
        "error_estimate_": fit.surrogate.error,
        "gramian_deviation_": certificate.ends.deviation,
        "condition_number_": certificate.ends.condition,
        "is_stable_": bool(certificate.ends.deviation <= settings.delta),
    }
