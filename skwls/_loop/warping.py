"""A second opinion for outputs of one sign, from a fit of their logarithm or reciprocal.

Physical quantities are often products and ratios, whose logarithm or reciprocal needs far fewer
terms than they do. Where leave-one-out residuals show that, the transformed fit becomes a free
simulator, and the expansion is fitted to many of its runs besides the real ones. The model stays
linear in the basis, so its moments and Sobol indices are still exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skwls._linalg.gramian import christoffel_roots
from skwls._loop import tail
from skwls._loop.surrogate import Part, Scaling, standardise
from skwls._typing import Array
from skwls.bases import Basis
from skwls.sampling._proposer import Proposer

# With fewer runs the comparison is unreliable. With more, the cap on the terms leaves no gain.
_LEAST_RUNS, _MOST_RUNS = 20, 3000
# A transformation must cut the error to this share, or its win may be chance.
_CLEAR_WIN = 0.75


class Warp(NamedTuple):
    """A transformation z(y) of positive results, its inverse, and |dy/dz| as a function of y."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]


_WARPS = (Warp(np.log, np.exp, np.abs), Warp(np.reciprocal, np.reciprocal, np.square))


class _Teacher(NamedTuple):
    warp: Warp
    part: Part
    scaling: Scaling
    loo: Array

    def predict(self, basis: Basis, X: Array) -> tuple[Array, Array]:
        """Return y and its standard deviation, which is infinite where y is not to be trusted."""
        listed, posterior = basis.with_terms(self.part.prior.terms), self.part.posterior
        z = listed.combine(X, self.scaling.restore(posterior.coef.T))[:, 0]
        with np.errstate(all="ignore"):
            std = np.linalg.norm(listed.combine(X, posterior.spread()), axis=1)
            y = self.warp.inverse(z)
            std = np.hypot(std, np.sqrt(self.part.prior.noise.sum())) * self.scaling.scale
            std *= self.warp.slope(y)
            return y, np.where((y > 0) & (std < 0.5 * y), std, np.inf)


def second_opinion(
    proposer: Proposer, data: tail.Data, y: Array, scaling: Scaling, direct: Part, inflation: float
) -> Part:
    """Return a better fit of one output if a transformation gives one, and else ``direct``.

    ``y`` is the output in the user's units, and ``data.y`` is ``scaling`` applied to it.
    """
    basis, n, unit = proposer.basis, len(y), float(np.median(y))
    expected = inflation * direct.prior.uncertainty + direct.prior.noise.sum()
    if not (_LEAST_RUNS <= n <= _MOST_RUNS and unit and expected > 1e-20):
        return direct
    y, scale = y / unit, float(scaling.scale[0]) / abs(unit)
    if y.min() < 1e-100 or y.max() > 1e100:
        return direct
    roots = christoffel_roots(basis.evaluate(data.X, direct.prior.ranked().terms[: n // 4]))

    constant = basis.space_.leading(1)

    def train(warp: Warp, prior: tail.Prior | None) -> _Teacher:
        warped, units = standardise(basis, data.X, warp.forward(y)[:, None], data.weight, True)
        rounds, size = (2, tail.tail_size(basis, n)) if prior else (1, max(n, 200))
        part = Part(*tail.refine(basis, warped, prior, rounds, constant, size))
        return _Teacher(warp, part, units, part.loo()[:, 0] * units.scale * warp.slope(y) / scale)

    def misfit(residuals: Array) -> float:
        return float(np.linalg.norm(residuals * roots))

    teacher = min((train(warp, None) for warp in _WARPS), key=lambda t: misfit(t.loo))
    to_beat = misfit(direct.loo()[:, 0])
    if not misfit(teacher.loo) < 2 * to_beat:
        return direct
    teacher = train(teacher.warp, teacher.part.prior)
    if not misfit(teacher.loo) < _CLEAR_WIN * to_beat:
        return direct

    def free_runs(terms: Array, count: int, safe: bool = False) -> tail.Data:
        """Return the teacher's results at draws from μ; their rounding is its uncertainty."""
        X = proposer.draw(terms, count, safe=safe)
        values, std = teacher.predict(basis, X)
        X, values, std = (part[np.isfinite(std)] for part in (X, values, std))
        std = std / scale + data.rounding.min() * (1 + values / scale)
        return tail.Data(X, scaling.apply(unit * values[:, None]), np.ones(len(X)), std)

    prior, n_free = direct.prior.ranked(), int(np.clip(6 * n, 800, 6000))
    test = free_runs(constant, 1000, safe=True)
    if len(test.X) < 990:
        return direct
    for share, rounds in ((0.4, 2), (1.0, 2 if n < 500 else 1)):
        free = free_runs(prior.terms[: n_free // 3], int(share * n_free))
        # The teacher's errors are smooth, so fitting below them costs nothing.
        free = free._replace(rounding=0.3 * free.rounding)
        pooled = tail.Data(*map(np.concatenate, zip(data, free, strict=True)))
        size = tail.tail_size(basis, len(pooled.X))
        learned, posterior = tail.refine(
            basis, pooled, prior, rounds, constant, min(size, int(0.7 * len(pooled.X)))
        )
        prior = learned.ranked()
    copied = basis.with_terms(learned.terms).combine(test.X, posterior.coef.T)
    error = float(np.mean((copied - test.y) ** 2) + inflation * np.mean(test.rounding**2))
    known = inflation * posterior.variance.sum() + learned.noise.sum()
    return Part(learned, posterior, max(error - known, 0.0)) if error < expected else direct
