"""Distilling a fit of an output's logarithm or reciprocal into the user's basis.

Physical quantities are often products and ratios, whose logarithm or reciprocal needs far fewer
terms than they do. Where leave-one-out residuals show that, the transformed fit becomes a teacher.
The student is an expansion of the output itself, fitted to the real runs and to many synthetic
rows that the teacher predicts. It is linear in the basis, so its moments and Sobol indices are
still exact.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skwls._fit.learner import Fitted
from skwls._fit.region import Region
from skwls._fit.shrinkage.assembly import leave_one_out
from skwls._fit.shrinkage.evidence import Data
from skwls._fit.shrinkage.learner import ExpansionLearner
from skwls._fit.shrinkage.priors import Prior, n_terms_for
from skwls._fit.shrinkage.problem import Problem, ShrunkFit
from skwls._fit.stage import Effort, Stage
from skwls._fit.transforms import LOG, RECIPROCAL
from skwls._linalg.gramian import christoffel_roots
from skwls._typing import Array

# Distillation is tried for this range of rows. With fewer, the comparison is unreliable. With
# more, the cap on the number of terms leaves nothing to gain.
_ROWS_RANGE = (20, 3000)
# An expected squared error below this is rounding, which leaves nothing to gain.
_EXACT = 1e-20
# Both transformations are screened. The better one is fitted in full if its error is under this
# multiple of the direct fit's.
_SCREENING_FACTOR = 2
# The full fit must lower the error to this share. A smaller gain may be chance.
_TEACHER_SHARE = 0.75
# The teacher is not trusted where its standard deviation exceeds this share of its prediction,
# since the slope of the transformation no longer gives an error bar there.
_TRUSTED_STD = 0.5
# This many synthetic rows per real run determine the student's small coefficients.
_SYNTHETIC_PER_RUN = 6
# Their number is kept within this range, which bounds the time.
_SYNTHETIC_RANGE = (800, 6000)
# The student is tested against the teacher at this many points.
_N_TESTS = 1000
# The teacher must be trusted at this many of them.
_LEAST_TRUSTED = 990
# The student's first pass only chooses terms, so it gets this share of the synthetic rows.
_FIRST_SHARE = 0.4
# From this many real runs on, the first pass chooses well, and the second needs only one round.
_MANY_RUNS = 500
# The noise of a synthetic row is this share of the teacher's standard deviation. The teacher's
# errors are smooth, so following it more closely than its error bars does no harm.
_NOISE_SHARE = 0.3
# The student has at most this many terms per row, so that it is solved in the cheaper form.
_TERMS_PER_ROW = 0.7


def distilled(
    direct: ShrunkFit, stage: Stage, region: Region, rng: np.random.Generator
) -> ShrunkFit | None:
    """Return a student that is better than the ``direct`` fit of one output, if there is one."""
    problem, basis, noise = direct.problem, stage.basis, direct.prior.noise.sum()
    scaling, factor = problem.scaling.only(problem.outputs), stage.variance_factor
    expected = factor * direct.prior.uncertainty + noise
    if not (_ROWS_RANGE[0] <= problem.data.n_rows <= _ROWS_RANGE[1] and expected > _EXACT):
        return None
    if (teacher := _best_teacher(direct, stage)) is None:
        return None

    def synthetic(terms: Array, count: int, safe: bool = False) -> Data:
        """Return standardised rows whose rounding error is the teacher's standard deviation."""
        X = region.draw(terms, count, rng, safe=safe)
        y, std = teacher.model.predict(X), np.hypot(*teacher.model.uncertainty(X))
        trusted = np.flatnonzero(std < _TRUSTED_STD * np.abs(y))
        std = std / scaling.scale + problem.data.rounding.min() * (1 + np.abs(y) / scaling.scale)
        return Data(X[trusted], scaling.apply(y[trusted]), np.ones(len(trusted)), std[trusted, 0])

    test = synthetic(basis.space_.leading(1), _N_TESTS, safe=True)
    if len(test.X) < _LEAST_TRUSTED:
        return None
    if not region.is_whole:
        # Much of the direct fit's variance may lie in tails that the test points do not reach.
        spread = basis.with_terms(direct.prior.terms).combine(test.X, direct.posterior.spread())
        expected = factor * np.mean(np.sum(spread**2, axis=1)) + noise
    student = _student(problem, direct.prior.ranked(), synthetic)
    values = basis.with_terms(student.prior.terms).combine(test.X, student.posterior.coef.T)
    error = float(np.mean((values - test.y) ** 2) + factor * np.mean(test.rounding**2))
    known = factor * student.posterior.variance.sum() + student.prior.noise.sum()
    return student._replace(extra_variance=max(error - known, 0.0)) if error < expected else None


def _best_teacher(direct: ShrunkFit, stage: Stage) -> Fitted | None:
    """Return the best transformed fit, if it predicts left-out runs clearly better."""
    results, outputs = direct.problem.results, direct.problem.outputs
    design = stage.basis.evaluate(results.X, direct.prior.ranked().terms[: len(results) // 4])
    results = replace(results.of_outputs(outputs), mass=christoffel_roots(design) ** 2)
    to_beat = results.relative_error(leave_one_out([direct])[0][:, outputs])
    quick = replace(stage, effort=Effort.QUICK)
    screened = (ExpansionLearner(power).fit(results, quick) for power in (LOG, RECIPROCAL))
    best = min(filter(None, screened), key=lambda fitted: fitted.error, default=None)
    if best is None or not best.error < _SCREENING_FACTOR * to_beat:
        return None
    best = best.learner.fit(results, stage, best.start)
    return best if best and best.error < _TEACHER_SHARE * to_beat else None


def _student(problem: Problem, prior: Prior, synthetic: Callable[[Array, int], Data]) -> ShrunkFit:
    """Return the expansion that is fitted to the real runs and many synthetic rows."""
    basis, n = problem.basis, problem.data.n_rows
    n_more = int(np.clip(_SYNTHETIC_PER_RUN * n, *_SYNTHETIC_RANGE))
    for share, rounds in ((_FIRST_SHARE, 2), (1.0, 2 if n < _MANY_RUNS else 1)):
        more = synthetic(prior.terms[: n_more // 3], int(share * n_more))
        more = more._replace(rounding=_NOISE_SHARE * more.rounding)
        # The teacher passes on what the derivatives say, so the student does without their rows.
        X, y, weight, rounding = map(np.concatenate, zip(problem.data[:4], more[:4], strict=True))
        data = Data(X, y, weight, rounding)
        size = min(n_terms_for(basis, len(data.X)), int(_TERMS_PER_ROW * len(data.X)))
        pooled = replace(problem, data=data, required=basis.space_.leading(1), size=size)
        fit = pooled.solve(prior, rounds)
        prior = fit.prior.ranked()
    return fit
