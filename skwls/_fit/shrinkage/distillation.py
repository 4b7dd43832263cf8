"""Distilling a fit of an output's logarithm or reciprocal into the user's basis.

Physical quantities are often products and ratios, whose logarithm or reciprocal needs far fewer
terms than they do. Where leave-one-out residuals show that, the transformed fit becomes a teacher.
The student is an expansion of the output itself, fitted to the real runs and to many synthetic
rows that the teacher predicts. It is linear in the basis, so its moments and Sobol indices are
still exact.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skwls._fit.region import Region
from skwls._fit.shrinkage.evidence import Data
from skwls._fit.shrinkage.priors import Prior, n_terms_for
from skwls._fit.shrinkage.problem import Problem, ShrunkFit
from skwls._linalg.gramian import christoffel_roots
from skwls._typing import Array

# Distillation is tried for this range of runs. With fewer, the comparison is unreliable. With
# more, the cap on the number of terms leaves nothing to gain.
_RUNS_RANGE = (20, 3000)
# An expected squared error below this is rounding, which leaves nothing to gain.
_EXACT = 1e-20
# Results that differ from their median by more than this factor would overflow when squared.
_WIDEST_RATIO = 1e100
# Each transformation is screened with this many terms, or with one per run if that is more.
_SCREENING_SIZE = 200
# The better one is fitted in full if its error is then under this multiple of the direct fit's.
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


class _Transform(NamedTuple):
    """A transformation z(y) of positive results, its inverse, and |dy/dz| as a function of y."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]


_TRANSFORMS = (
    _Transform(np.log, np.exp, np.abs),
    _Transform(np.reciprocal, np.reciprocal, np.square),
)


def distilled(
    direct: ShrunkFit, region: Region, variance_factor: float, rng: np.random.Generator
) -> ShrunkFit | None:
    """Return a student that is better than the ``direct`` fit of one output, if there is one."""
    problem, basis, noise = direct.problem, direct.problem.basis, direct.prior.noise.sum()
    y, scaling = problem.results.y[:, problem.outputs[0]], problem.scaling.only(problem.outputs)
    median, expected = float(np.median(y)), variance_factor * direct.prior.uncertainty + noise
    if not (_RUNS_RANGE[0] <= len(y) <= _RUNS_RANGE[1] and median and expected > _EXACT):
        return None
    # Dividing by the median makes results of either sign positive.
    y, scale = y / median, float(scaling.scale[0]) / abs(median)
    if y.min() < 1 / _WIDEST_RATIO or y.max() > _WIDEST_RATIO:
        return None
    if (teacher := _best_teacher(direct, y, scale)) is None:
        return None

    def synthetic(terms: Array, count: int, safe: bool = False) -> Data:
        """Return standardised rows whose rounding error is the teacher's standard deviation."""
        X, values, std = _trusted_predictions(*teacher, region.draw(terms, count, rng, safe=safe))
        std = std / scale + problem.data.rounding.min() * (1 + values / scale)
        return Data(X, scaling.apply(median * values[:, None]), np.ones(len(X)), std)

    test = synthetic(basis.space_.leading(1), _N_TESTS, safe=True)
    if len(test.X) < _LEAST_TRUSTED:
        return None
    if not region.is_whole:
        # Much of the direct fit's variance may lie in tails that the test points do not reach.
        spread = basis.with_terms(direct.prior.terms).combine(test.X, direct.posterior.spread())
        expected = variance_factor * np.mean(np.sum(spread**2, axis=1)) + noise
    student = _student(problem, direct.prior.ranked(), synthetic)
    values = basis.with_terms(student.prior.terms).combine(test.X, student.posterior.coef.T)
    error = float(np.mean((values - test.y) ** 2) + variance_factor * np.mean(test.rounding**2))
    known = variance_factor * student.posterior.variance.sum() + student.prior.noise.sum()
    return student._replace(extra_variance=max(error - known, 0.0)) if error < expected else None


def _best_teacher(direct: ShrunkFit, y: Array, scale: float) -> tuple[_Transform, ShrunkFit] | None:
    """Return the best transformed fit, if it predicts left-out runs clearly better."""
    basis, data, n = direct.problem.basis, direct.problem.data, len(y)
    roots = christoffel_roots(basis.evaluate(data.X, direct.prior.ranked().terms[: n // 4]))

    def train(transform: _Transform, prior: Prior | None) -> tuple[float, _Transform, ShrunkFit]:
        rounds, size = (2, n_terms_for(basis, n)) if prior else (1, max(n, _SCREENING_SIZE))
        rows = replace(direct.problem.results, y=transform.forward(y)[:, None], weight=data.weight)
        fit = Problem.of(basis, rows, True, basis.space_.leading(1), size).solve(prior, rounds)
        residuals = fit.loo()[0][:, 0] * fit.problem.scaling.scale * transform.slope(y) / scale
        return float(np.linalg.norm(residuals * roots)), transform, fit

    error, transform, fit = min((train(each, None) for each in _TRANSFORMS), key=lambda t: t[0])
    to_beat = np.linalg.norm(direct.loo()[0][:, 0] * roots)
    if not error < _SCREENING_FACTOR * to_beat:
        return None
    error, transform, fit = train(transform, fit.prior)
    return (transform, fit) if error < _TEACHER_SHARE * to_beat else None


def _trusted_predictions(transform: _Transform, fit: ShrunkFit, X: Array) -> tuple[Array, ...]:
    """Return the points at which a teacher is trusted, with its values and deviations there."""
    listed, scaling = fit.problem.basis.with_terms(fit.prior.terms), fit.problem.scaling
    z = listed.combine(X, scaling.restore(fit.posterior.coef.T))[:, 0]
    with np.errstate(all="ignore"):
        std = np.linalg.norm(listed.combine(X, fit.posterior.spread()), axis=1)
        y = transform.inverse(z)
        std = np.hypot(std, np.sqrt(fit.prior.noise.sum())) * scaling.scale * transform.slope(y)
        is_trusted = (y > 0) & (std < _TRUSTED_STD * y)
    return X[is_trusted], y[is_trusted], std[is_trusted]


def _student(problem: Problem, prior: Prior, synthetic: Callable[[Array, int], Data]) -> ShrunkFit:
    """Return the expansion that is fitted to the real runs and many synthetic rows."""
    basis, n = problem.basis, len(problem.results)
    n_more = int(np.clip(_SYNTHETIC_PER_RUN * n, *_SYNTHETIC_RANGE))
    for share, rounds in ((_FIRST_SHARE, 2), (1.0, 2 if n < _MANY_RUNS else 1)):
        more = synthetic(prior.terms[: n_more // 3], int(share * n_more))
        more = more._replace(rounding=_NOISE_SHARE * more.rounding)
        data = Data(*map(np.concatenate, zip(problem.data, more, strict=True)))
        size = min(n_terms_for(basis, len(data.X)), int(_TERMS_PER_ROW * len(data.X)))
        pooled = replace(problem, data=data, required=basis.space_.leading(1), size=size)
        fit = pooled.solve(prior, rounds)
        prior = fit.prior.ranked()
    return fit
