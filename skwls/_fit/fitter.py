"""From results to a model: learn which terms matter, check the rule, solve, and blend."""

from dataclasses import replace

import numpy as np

from skwls._fit.ensemble.builder import SEARCH_GROWTH, BlendBuilder, can_blend
from skwls._fit.learner import Starts
from skwls._fit.region import Region
from skwls._fit.results import Results
from skwls._fit.shrinkage.assembly import assemble, leave_one_out, with_gaps
from skwls._fit.shrinkage.distillation import distilled
from skwls._fit.shrinkage.learner import ExpansionLearner
from skwls._fit.shrinkage.noise import with_noise_shape
from skwls._fit.shrinkage.priors import STUDY_WORK, TABLE_WORK, n_terms_for
from skwls._fit.shrinkage.problem import Problem, ShrunkFit
from skwls._fit.shrinkage.restarts import or_noisy, solve_with_restarts
from skwls._fit.solution import Fit
from skwls._fit.stability.certification import certify
from skwls._fit.stability.full_grid import tabulated
from skwls._fit.stability.least_squares import least_squares, unless_refused
from skwls._fit.stage import Effort, Stage
from skwls._fit.validation.error import Quadrature, estimate_errors, with_unforeseen_noise
from skwls._fit.validation.folds import cross_validate
from skwls._fit.validation.forecasts import USUAL_FACTOR, widening
from skwls._fit.validation.outliers import outlying_rows, without_extreme_tails
from skwls._models import LINEAR, Expansion, Surrogate
from skwls._rows import is_within
from skwls._typing import Array
from skwls.bases._assumed import with_laws

# How often the terms are chosen anew and their priors learned, by the effort.
_ROUNDS = {Effort.QUICK: 0, Effort.STEP: 1, Effort.FINAL: 3}
# Restarts are tried each time that the results have grown by this factor. That is every second or
# third step, and adds about a third to the time.
_RESTART_GROWTH = 1.4
# Folds are held out until they have this many groups of rows, which gives an error to about 10%.
_TESTED_GROUPS = 200
# An error that has no closed form is averaged over this many points, to within a few percent.
_N_POINTS = 1000


def fit_model(results: Results, stage: Stage, last: Fit | None) -> Fit:
    """Fit results that are on their links' scales and have no missing values.

    ``last`` is an earlier fit of the same study, from which to start.
    """
    stage = replace(stage, n_before=last.n_results if last else 0)
    basis, options, space = stage.basis, stage.options, stage.basis.space_
    # 1. With adaptive growth, learn the prior, which ranks the terms.
    prior, shared = last.trusted_prior if last else None, None
    if options.adaptive:
        planned = stage.design.terms if stage.design else None
        shared = _learn(results, stage, last, space.leading(1) if planned is None else planned)
        prior = shared.prior.ranked() if shared else prior
    # 2. Check the rule on the leading terms.
    terms = prior.terms if prior else None
    checked = certify(results, stage, terms, last.certificate if last else None)
    certificate = checked.certificate
    # With ordered growth, the shrunk fit is needed only for further terms, or for derivatives.
    needs_shrinkage = len(certificate.terms) < space.size or results.derivatives
    if options.tail and not options.adaptive and needs_shrinkage:
        shared = _learn(results, stage, last, certificate.terms)
        prior = shared.prior.ranked() if shared else prior
    # 3. Solve for the linear expansion.
    fits: list[ShrunkFit] = []
    blends, factor = options.ensemble and can_blend(results, stage), 1.0
    if options.tail and shared:
        linear, fits, factor = _shrunk(results, stage, shared, certificate.terms, blends)
    else:
        linear = with_gaps(least_squares(basis, checked, results), results.X)
    is_grid = results.exhaustive and len(certificate.terms) == space.size
    expansion = tabulated(linear, results, checked) if is_grid else linear
    model: Surrogate = unless_refused(expansion, certificate, options)
    # 4. Blend it with other members, unless it has just been replaced by a table or by zero.
    bounds, loo_error = (shared.problem.bounds, shared.loo_error) if shared else (None, 1.0)
    starts: Starts | None = {} if options.ensemble else None
    if blends and model is linear:
        # Forecasts may widen a blend's error bars, but they are too few to narrow them.
        stage = replace(stage, variance_factor=max(stage.variance_factor, USUAL_FACTOR))
        region = _region(results, stage, 0.0, bounds)
        builder = BlendBuilder(fits[0].problem.results if fits else results, stage, linear, region)
        model, starts = builder.build(fits, (last and last.starts) or {})
        factor, loo_error = stage.variance_factor, min(loo_error, model.error)
    residuals = None
    if fits:
        residuals, problem = np.zeros(results.y.shape), fits[0].problem
        residuals[results.rows(problem.results.keys)] = problem.relative(leave_one_out(fits)[0])
    fit = Fit(model, certificate, len(results), prior, factor, bounds, residuals=residuals)
    return replace(fit, outliers=outlying_rows(results, shared), loo_error=loo_error, starts=starts)


def _learn(results: Results, stage: Stage, last: Fit | None, required: Array) -> ShrunkFit | None:
    """Learn one prior for all outputs, on terms that include the ``required`` ones.

    Return None if no output varies.
    """
    n_derivatives = results.derivatives.largest_count if results.derivatives else 0
    work = STUDY_WORK if stage.designed else TABLE_WORK
    size = n_terms_for(stage.basis, len(results) + n_derivatives, work)
    prior, bounds = (last.trusted_prior, last.bounds) if last else (None, None)
    if last and last.starts and not stage.is_due(results, SEARCH_GROWTH):
        # An expansion that has no weight in the blend only has to stay up to date.
        forms = {row.form for row in last.model.innermost.member_weights()}
        stage = stage if LINEAR in forms else replace(stage, effort=Effort.QUICK)
    restarts = stage.is_due(results, _RESTART_GROWTH)
    if restarts or not (stage.in_bulk and results.keeps_strata(is_within(results.X, bounds))):
        bounds = None
    problem = Problem.of(stage.basis, results, stage.designed, required, size, bounds)
    if not len(problem.outputs):
        return None
    # If each output gets a fit of its own afterwards, the shared prior is only their start.
    is_start = _n_separate(results, stage) > 1
    rounds = _ROUNDS[Effort.STEP if is_start else stage.effort]
    if not restarts:
        return problem.solve(prior, rounds)
    fit = solve_with_restarts(problem, prior, rounds)
    return without_extreme_tails(fit) if stage.in_bulk else fit


def _n_separate(results: Results, stage: Stage) -> int:
    """Return how many outputs get a fit of their own: all that vary, or none."""
    n = np.count_nonzero(np.ptp(results.y, axis=0))
    # A shared fit can use only the derivatives that all outputs have.
    is_due = stage.is_final or (results.derivatives and results.derivatives.differ_by_output)
    return int(n) if is_due and stage.options.tail and n <= stage.n_separate else 0


def _shrunk(
    results: Results, stage: Stage, shared: ShrunkFit, certified: Array, blends: bool
) -> tuple[Expansion, list[ShrunkFit], float]:
    """Return the default model, the fits of which it is made, and the factor on its variance.

    If it ``blends`` afterwards, the ensemble tries links, runs folds and scales error bars itself.
    """
    basis, options, problem = stage.basis, stage.options, shared.problem
    # The seed is fixed, because a fit to given data must not depend on `random_state`.
    rng, factor = np.random.default_rng(0), 1.0 if blends else stage.variance_factor
    fits, tested = [shared], None
    if _n_separate(results, stage):
        # A distilled fit must hold wherever the basis does, even if the law is narrower.
        whole = replace(stage, basis=with_laws(basis, {}))
        region = _region(results, whole, shared.loo_error, problem.bounds)
        fits = _separately(shared, stage, None if basis.inferred or blends else region, rng)
    if stage.lacks_forecasts(results) and not blends:
        learner = ExpansionLearner(noisy=all(fit.noisy for fit in fits), restarts=True)
        own = leave_one_out(fits)[0]
        if tested := cross_validate(learner, None, problem.results, stage, own, _TESTED_GROUPS):
            factor = tested.forecasts.variance_factor(results)
    # Flattening and pruning both cost accuracy in the far tails, which is where a goal may lie.
    has_goal = results.importance is not None
    flatten = stage.in_bulk and not has_goal
    prune = options.adaptive and not options.names_a_space(basis.space_) and not has_goal
    model = assemble(shared, fits, certified, factor, rng, flatten=flatten, prune=prune)
    region, law = _region(results, stage, 0.0, problem.bounds), None
    is_table = basis.inferred and tested is not None
    if is_table or not region.is_whole or model.noise_shape is not None:
        law = Quadrature.of(problem.results, region, model, _N_POINTS, rng, is_table=is_table)
    errors = estimate_errors(model, problem.results, law, tested and tested.error)
    if tested and tested.grouped:
        model = with_unforeseen_noise(model, problem.results, law, tested)
    # The estimate is of the likely error, so only the error bars are widened.
    more = 1.0 if blends else widening(len(results))
    model = replace(model, errors=errors, spread_scale=model.spread_scale * np.sqrt(more))
    return model, fits, factor * more


def _separately(
    shared: ShrunkFit, stage: Stage, region: Region | None, rng: np.random.Generator
) -> list[ShrunkFit]:
    """Fit each output that varies with a prior and a noise level of its own.

    Given a ``region`` in which to draw points, also try to distil a fit of the output's logarithm.
    """
    problems, fits = shared.problem.by_output(), []
    for problem in problems:
        fit = shared
        if len(problems) > 1:
            fit = solve_with_restarts(problem, shared.prior.ranked(), _ROUNDS[Effort.FINAL])
        fit = or_noisy(fit)
        fits.append((region and distilled(fit, stage, region, rng)) or with_noise_shape(fit))
    return fits


def _region(results: Results, stage: Stage, error: float, bounds: Array | None) -> Region:
    """Return where runs succeed and, if far tails are left out, what matters at this error."""
    return Region(stage.basis, results.X, results.failed, error if stage.in_bulk else None, bounds)
