"""The error estimate of any model that has error bars.

The squared error is the mean, over the places where the model will be used, of its predictive
variance, noise included. Where rows were held out, it is at least the error on those. It is
reported relative to the output's standard deviation √(variance of the predictions + error²).
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from skwls._extent import tail_lengths
from skwls._fit.region import Region
from skwls._fit.results import Results
from skwls._fit.validation.dependence import dependent_pairs
from skwls._fit.validation.folds import CrossValidation, groups_of, is_grouped
from skwls._fit.validation.forecasts import widening
from skwls._linalg.scaling import TINY, Scaling, ratio, rms
from skwls._models import Expansion, Surrogate, is_levels
from skwls._typing import Array

# This many points stand for new rows of a table, which gives an error to a few percent.
_N_ROWS = 1000
# Gauss-Laguerre nodes and weights for the distance beyond the data, in lengths of their tail.
_BEYOND = np.polynomial.laguerre.laggauss(3)
# Those lengths assume an exponential tail. Bounded and normal tails end sooner, hence this factor.
_TAIL_FACTOR = 0.5


class Quadrature(NamedTuple):
    """Weighted points that stand for the places where a model will be used.

    They are ``misleading`` if they combine a table's dependent columns as if they were independent,
    and so lie where its rows never do.
    """

    X: Array
    weights: Array
    misleading: bool = False

    @classmethod
    def of(
        cls,
        results: Results,
        region: Region,
        model: Expansion,
        n: int,
        rng: np.random.Generator,
        *,
        is_table: bool,
    ) -> Self:
        """Return about ``n`` points of the region, or for a table points like its rows."""
        if is_table:
            return cls(*_like_the_rows(results, rng), _has_dependent_columns(results))
        terms = model.basis.indices_[: min(len(results) // 4 + 1, _N_ROWS)]
        return cls(*region.quadrature(terms, n, rng))


def _has_dependent_columns(results: Results) -> bool:
    """Say whether a table's columns depend on each other.

    Chance relations among a few designs look significant if every row of their sweeps counts. So
    they must also show in one random row of each group.
    """
    X, weights = results.X, results.weight
    if not dependent_pairs(X, weights):
        return False
    if not is_grouped(groups := groups_of(X)):
        return True
    order = np.random.default_rng(0).permutation(len(X))
    rows = order[np.unique(groups[order], return_index=True)[1]]
    return bool(dependent_pairs(X[rows], weights[rows]))


def estimate_errors(
    model: Surrogate, results: Results, law: Quadrature | None, held_out: Array | None = None
) -> Array:
    """Return each output's relative error. ``held_out`` is the RMSE on rows that tested the model.

    Without a quadrature, the model must be an expansion, and the mean is over the whole input law.
    """
    if held_out is not None and law is not None and law.misleading:
        spread = Scaling.of(results.y, np.sqrt(results.weight)).scale
        return ratio(held_out, np.maximum(spread, held_out))
    error = _mean_error_bar(model, results, law)
    error = error if held_out is None else np.maximum(error, held_out)
    # Where points were chosen, the spread of the results is a poor measure of the output's.
    if law is None:
        spread = np.hypot.reduce(model.linear.coef[:, 1:], axis=1, initial=0.0)
    else:
        spread = Scaling.of(model.predict(law.X), np.sqrt(law.weights)).scale
    if model.linear.basis.inferred:
        # Under a link, predictions can diverge beyond a table's rows. Their error bars are capped
        # there, so their spread must be too, or it would make the relative error look small.
        spread = np.where(model.is_linear, spread, np.minimum(spread, results.scale))
    return ratio(error, np.hypot(spread, error))


def errors_under(model: Surrogate, old: Array, new: Array, n_results: int) -> Array:
    """Return each output's relative error at the ``new`` points, given that at the ``old`` ones.

    Both are draws of an input law. The error changes as the error bars do. That keeps whatever the
    estimate has beyond them, such as the error on rows that were held out.
    """
    (old_bar, old_spread), (bar, spread) = (_bar_and_spread(model, X) for X in (old, new))
    is_known = model.errors < 1
    errors = np.where(is_known, model.errors, 0.0)
    old_error = old_spread * errors / np.sqrt(1 - errors**2)
    # Error bars are wider than the likely error, but only by so much. An estimate that is smaller
    # still has left out places where the model is unsure, and the new law may lie there.
    error = bar * np.maximum(ratio(old_error, old_bar), 1 / np.sqrt(widening(n_results)))
    # If the error bars are 0, only the spread can change.
    error = np.where(old_bar > 0, error, np.maximum(bar, old_error))
    relative = np.where(spread > 0, error / (np.hypot(spread, error) + TINY), error > 0)
    return np.where(is_known, relative, model.errors)


def _bar_and_spread(model: Surrogate, X: Array) -> tuple[Array, Array]:
    """Return the root mean square of the error bars at points, and the predictions' deviation."""
    values, ones = np.nan_to_num(model.predict(X)), np.ones(len(X))
    bars = np.nan_to_num(np.hypot(*model.uncertainty(X)), posinf=0.0)
    # Under a link, one error bar far out can be astronomical; see `capped_rms`.
    largest = np.where(model.is_linear, np.inf, np.ptp(values, axis=0) + np.median(bars, axis=0))
    return rms(np.minimum(bars, largest), ones), Scaling.of(values, ones).scale


def with_unforeseen_noise(
    model: Expansion, results: Results, law: Quadrature | None, tested: CrossValidation
) -> Expansion:
    """Add to the noise what the error on held-out groups has beyond the model's error bars."""
    foreseen = np.minimum(tested.claimed, _mean_error_bar(model, results, law))
    return replace(model, noise_std=np.hypot(model.noise_std, unforeseen(tested.error, foreseen)))


def unforeseen(error: Array, foreseen: Array) -> Array:
    """Return what must be added to ``foreseen`` in quadrature, so that it reaches ``error``."""
    return error * np.sqrt(1 - ratio(np.minimum(foreseen, error), error) ** 2)


def _mean_error_bar(model: Surrogate, results: Results, law: Quadrature | None) -> Array:
    """Return the root mean square of the standard deviation of a new result."""
    if law is None:
        assert isinstance(model, Expansion)
        return np.hypot(model.mean_std, model.noise_std)
    return capped_rms(np.hypot(*model.uncertainty(law.X)), results, law, model.is_linear)


def capped_rms(bars: Array, results: Results, law: Quadrature, is_linear: Array | bool) -> Array:
    """Return the root mean square of a model's error bars at the points of ``law``.

    Under a link, one error bar far out can be astronomical, and would be all of the mean. So the
    error bars of a model that is not linear are capped at the range of the results.
    """
    largest = np.where(is_linear, np.inf, np.ptp(results.y, axis=0))
    return rms(np.fmin(bars, largest), law.weights)


def _like_the_rows(results: Results, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return weighted points for new rows with independent columns, some beyond the range seen."""
    X, (n, d), (nodes, node_weights) = results.X, results.X.shape, _BEYOND
    levels, points = rng.random((_N_ROWS, d)), np.empty((_N_ROWS, d))
    for j, order in enumerate(np.argsort(X, axis=0).T):
        values, mass = X[order, j], np.cumsum(results.weight[order]) / results.weight.sum()
        if is_levels(np.unique(values), n):
            points[:, j] = values[np.searchsorted(mass, levels[:, j]).clip(max=n - 1)]
        else:
            points[:, j] = np.interp(levels[:, j], (mass - mass[0]) / (1 - mass[0]), values)
    # One new row in n + 1 falls beyond each end of a column. For each end and each node, some of
    # the points are copied and moved there.
    ends = np.stack([X.min(axis=0), X.max(axis=0)])
    lengths = tail_lengths(X) * [[-1], [1]] * _TAIL_FACTOR
    sides, columns = np.nonzero(lengths)
    repeats = max(_N_ROWS // (2 * len(nodes) * max(len(sides), 1)), 1)
    end, node = np.divmod(np.arange(repeats * len(sides) * len(nodes)) // repeats, len(nodes))
    beyond, at = points[np.arange(len(end)) % _N_ROWS], (sides[end], columns[end])
    last, step = ends[at], nodes[node] * lengths[at]
    # A column of one sign is taken to keep it, so a step towards zero never gets there.
    shrinks = (np.sign(ends).prod(axis=0)[at[1]] > 0) & (np.sign(last) != np.sign(step))
    share = np.divide(step, last, out=np.zeros_like(step), where=shrinks)
    beyond[np.arange(len(end)), at[1]] = np.where(shrinks, last / (1 - share), last + step)
    weights = np.r_[np.full(_N_ROWS, 1 / _N_ROWS), node_weights[node] / (repeats * (n + 1))]
    return np.vstack([points, beyond]), weights / weights.sum()
