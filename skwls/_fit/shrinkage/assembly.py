"""From shrunk fits to an expansion in the user's units."""

from dataclasses import replace

import numpy as np

from skwls._fit.shrinkage.corners import moderated
from skwls._fit.shrinkage.far_tails import flattened
from skwls._fit.shrinkage.problem import ShrunkFit
from skwls._fit.shrinkage.pruning import pruned
from skwls._linalg.least_squares import N_DRAWS
from skwls._linalg.scaling import EPS, TINY
from skwls._models import Expansion, find_gaps
from skwls._rows import distinct_rows, find_rows
from skwls._typing import Array

# Beyond the data, the terms of an inferred input are extrapolated until they have grown by the
# factor (1 / relative error) to this power. At a power of 1, the error could grow to the size of
# the output.
_EXTRAPOLATION_POWER = 0.7


def assemble(
    shared: ShrunkFit,
    fits: list[ShrunkFit],
    certified: Array,
    variance_factor: float,
    rng: np.random.Generator,
    *,
    flatten: bool,
    prune: bool,
) -> Expansion:
    """Return the model of some fits, made safe for use away from their runs.

    ``fits`` holds the ``shared`` fit of all outputs, or a fit for each. The ``certified`` terms
    come first. The caller sets the model's error estimates.
    """
    X, error = shared.problem.results.X, shared.loo_error
    model = posterior_mean(fits, certified, variance_factor, rng if flatten else None)
    if prune:
        model = pruned(model, len(certified), error)
    if model.basis.inferred:
        model = model.extrapolated(-_EXTRAPOLATION_POWER * float(np.log(np.clip(error, EPS, 1))))
    return with_gaps(model, X)


def with_gaps(model: Expansion, X: Array) -> Expansion:
    """Add the uncertainty beyond the data of inferred inputs, and between an input's levels."""
    if not (model.basis.inferred or model.basis._settings()):
        return model
    return replace(model, gaps=find_gaps(model.linear.basis, model.linear.coef, X))


def posterior_mean(
    fits: list[ShrunkFit],
    certified: Array,
    variance_factor: float = 1.0,
    rng: np.random.Generator | None = None,
) -> Expansion:
    """Return the fits as one expansion. Given a generator, they are made safe in far places."""
    basis, scaling = fits[0].problem.basis, fits[0].problem.scaling
    terms = distinct_rows(certified, *(fit.prior.ranked().terms for fit in fits))
    k, is_shared = len(scaling.scale), len(fits) == 1
    coef, factor, noise = np.zeros((k, len(terms))), np.zeros(k), np.zeros(k)
    spread = np.zeros((1 if is_shared else k, N_DRAWS, len(terms)))
    shapes = np.zeros((k, len(terms))), np.zeros((2, k))
    for fit in fits:
        safer = rng and (flattened(fit, rng) or moderated(fit, variance_factor, rng))
        mean, draws = safer or (fit.posterior.coef, fit.posterior.spread())
        outputs, columns = fit.problem.outputs, find_rows(fit.prior.terms, terms)
        coef[np.ix_(outputs, columns)] = mean.T
        spread[0 if is_shared else outputs[0]][: len(draws), columns] = draws
        factor[outputs] = 1.0
        if fit.noise_shape is not None:
            shapes[0][outputs[0], columns], shapes[1][:, outputs[0]] = fit.noise_shape
        if len(outputs) > 1:
            # Outputs that share a prior differ in how well it predicts them, so each one's variance
            # is scaled by its own standardised residuals.
            residuals, variance = fit.posterior.loo()
            squares = np.mean(residuals**2 / variance[:, None], axis=0) + TINY
            factor[outputs] = squares / squares.mean()
        noise[outputs] = (fit.prior.noise.sum() + fit.extra_variance) * factor[outputs]
    scales = np.sqrt(factor * variance_factor) * scaling.scale, np.sqrt(noise) * scaling.scale
    model = Expansion(basis.with_terms(terms), scaling.restore(coef), spread, *scales, np.ones(k))
    return replace(model, noise_shape=shapes) if shapes[0].any() else model


def leave_one_out(fits: list[ShrunkFit]) -> Array:
    """Return the residuals of all outputs and their expected deviations, in the user's units.

    The shape is (2, n, k), and constant outputs have zeros.
    """
    results, scaling = fits[0].problem.results, fits[0].problem.scaling
    both = np.zeros((2, *results.y.shape))
    for fit in fits:
        # A distilled fit has synthetic rows after the real ones.
        for whole, own in zip(both, fit.loo(), strict=True):
            whole[:, fit.problem.outputs] = own[: len(results)]
    return both * scaling.scale
