"""The paper's estimator: weighted least squares on the certified space alone."""

from dataclasses import replace

import numpy as np

from skwls._fit.options import Options
from skwls._fit.results import Results
from skwls._fit.stability.rule import Certificate, Checked
from skwls._linalg.least_squares import solve
from skwls._linalg.scaling import Scaling
from skwls._models import Expansion
from skwls.bases import Basis


def least_squares(basis: Basis, checked: Checked, results: Results) -> Expansion:
    """Return the v in Vₘ that minimises Σ wᵢ (yᵢ − v(xᵢ))² over the checked sample.

    Its error and its noise level are the weighted size of the leave-one-out residuals.
    """
    certificate, rows, gramian = checked
    y, roots, n = results.y[results.rows(certificate.runs)], certificate.roots, len(rows)
    scaling = Scaling.of(y, roots)
    solution = solve(rows, scaling.apply(y) * roots[:, None], n * gramian, certificate.ends)
    errors = np.linalg.norm(solution.loo, axis=0) / np.linalg.norm(roots)
    noise, coef = errors * scaling.scale, scaling.restore(solution.coef.T)
    spread = solution.spread[None].copy(), noise * np.sqrt(np.mean(roots**2))
    errors = errors if n > 1 else np.full_like(errors, np.inf)
    return Expansion(basis.with_terms(certificate.terms), coef, *spread, noise, errors)


def unless_refused(model: Expansion, certificate: Certificate, options: Options) -> Expansion:
    """Return the model; or zero, as in the paper, if the rule fails and the user asks for that."""
    if certificate.refused is None or options.on_unstable != "zero":
        return model
    return replace(model, coef=np.zeros_like(model.coef), errors=np.full(len(model.coef), np.inf))
