"""Results with missing values: each output is fitted to the runs that have it."""

from dataclasses import replace

import numpy as np

from skwls._fit.options import SEPARATE_OUTPUTS
from skwls._fit.outputs.components import fit_complete
from skwls._fit.results import Results
from skwls._fit.shrinkage.assembly import assemble, leave_one_out
from skwls._fit.shrinkage.priors import TABLE_WORK, Prior, n_terms_for
from skwls._fit.shrinkage.problem import Problem
from skwls._fit.solution import Fit
from skwls._fit.stage import Stage
from skwls._fit.validation.error import Quadrature, estimate_errors
from skwls._linalg.scaling import TINY, rms
from skwls._models import Expansion, Group, Grouped, Neighbours, Surrogate, even_points
from skwls._typing import Array

# An output with fewer results than this borrows a prior. A few residuals are often small by chance,
# so the variance under a borrowed prior is also multiplied by 1 + this / (number of results).
_FEW_ROWS = 8
# A prior that is passed from group to group is learned again once the runs have fallen to this
# share of those that it was learned from.
_RELEARNING_SHARE = 0.7
# In a final fit it is learned for every group, if there are at most this many.
_MOST_LEARNED = 120
# The error of such a group is averaged over up to this many points of the law, and as many runs.
_N_POINTS = 256


def fit_with_missing(results: Results, stage: Stage, last: Fit | None) -> Fit:
    """Fit outputs in groups that have the same runs, the largest group first.

    If there are few groups, each gets a full fit. If there are many, as when curves end at
    different times, only the first does. Each other one starts from the prior of the one before.
    """
    patterns, places = np.unique(np.isfinite(results.y), axis=1, return_inverse=True)
    order, options = np.argsort(-patterns.sum(axis=0), kind="stable"), stage.options
    are_many = len(order) > SEPARATE_OUTPUTS and options.adaptive and options.tail
    groups, residuals, prior, n_learned = [], np.zeros(results.y.shape), None, np.inf
    fits: list[Fit] = []
    # An output is taken to occur wherever the nearest run has it.
    draws = np.vstack([even_points(stage.basis._input_law, _N_POINTS), results.X[:_N_POINTS]])
    nearest = Neighbours(results.X, draws, results.X).nearest(draws)[:, 0]
    unmeasured, results = results.unmeasured, replace(results, unmeasured=None)
    for place in order:
        seen, outputs = patterns[:, place], np.flatnonzero(places.ravel() == place)
        # A run that was not asked for an output says nothing of whether that occurs there.
        occurs = seen if unmeasured is None else seen | unmeasured[:, outputs].all(axis=1)
        failed = np.vstack([results.failed, results.X[~occurs]])
        own = replace(results.of_outputs(outputs).only(seen), failed=failed)
        found: Array | None = None
        if not seen.any():
            unknown, zeros = np.full(len(outputs), np.nan), np.zeros(len(outputs))
            model: Surrogate
            model = Expansion.constant(stage.basis, unknown, zeros, unknown, zeros + np.inf)
        elif fits and (are_many or (len(own) < _FEW_ROWS and options.tail)):
            learns = len(own) < _RELEARNING_SHARE * n_learned
            learns |= stage.is_final and len(order) <= _MOST_LEARNED
            model, prior, found = _from_prior(own, stage, prior, learns, draws[occurs[nearest]])
            n_learned = len(own) if learns else n_learned
        else:
            fits.append(fit := _in_full(own, stage, last, is_first=not fits))
            model, prior, found = fit.model, fit.prior, fit.residuals
        if found is not None and len(found) == len(own):
            residuals[np.ix_(seen, outputs)] = found
        groups.append(Group(outputs, model, occurs))
    # The next points are chosen for the group that needs them most.
    neediest = max(fits, key=lambda fit: fit.model.error * fit.n_results)
    return replace(
        fits[0],
        model=Grouped(tuple(groups), results.X),
        n_results=len(results),
        prior=neediest.prior or prior,
        outliers=tuple(sorted({key for fit in fits for key in fit.outliers})),
        residuals=residuals,
    )


def _in_full(results: Results, stage: Stage, last: Fit | None, is_first: bool) -> Fit:
    options, design = stage.options, stage.design
    if last and design and design.drawn and not results.has(last.certificate.runs).all():
        last = None
    if not is_first:
        # Only the first group carries its members from step to step.
        last, stage = last and replace(last, starts={}), replace(stage, members=None)
        options = replace(options, ensemble=options.ensemble and stage.is_final)
    design = design and design._replace(brought=design.brought[results.has(design.brought)])
    return fit_complete(results, replace(stage, options=options, design=design), last)


def _from_prior(
    results: Results, stage: Stage, prior: Prior | None, learns: bool, draws: Array
) -> tuple[Expansion, Prior | None, Array | None]:
    """Return an expansion, the prior for the next group, and `Fit.residuals`.

    The error is averaged over the ``draws``.
    """
    basis, n, constant = stage.basis, len(results), stage.basis.space_.leading(1)
    problem = Problem.of(
        basis, results, stage.designed, constant, n_terms_for(basis, results.n_rows, TABLE_WORK)
    )
    if not len(problem.outputs):
        # A few equal results do not prove that an output is constant.
        y, errors = results.y[0], np.full(results.y.shape[1], float(n < _FEW_ROWS))
        return Expansion.constant(basis, y, 0 * errors, np.abs(y) * errors, errors), prior, None
    fit, rng, factor = problem.solve(prior, learns), np.random.default_rng(0), stage.variance_factor
    model = assemble(fit, [fit], constant, factor, rng, flatten=stage.in_bulk, prune=True)
    residuals, std = leave_one_out([fit])
    # The prior may be another output's, so the error bars are widened to fit these residuals.
    wider = rms(residuals / (std + TINY)).clip(1) * np.sqrt(1 + _FEW_ROWS / n)
    model = replace(
        model, spread_scale=model.spread_scale * wider, noise_std=model.noise_std * wider
    )
    draws = draws if len(draws) else results.X
    law, held_out = Quadrature(draws, np.ones(len(draws))), rms(residuals, problem.roots**2)
    model = replace(model, errors=estimate_errors(model, results, law, held_out))
    return model, fit.prior.ranked() if learns else prior, problem.relative(residuals)
