"""Results that would ruin the fit: extreme ones far out in a tail, sentinels and single outliers.

A sentinel is a code for a failure, such as -999. The other two kinds are first suspected from the
numbers, and then confirmed by a fit without them.
"""

import numpy as np

from skwls._fit.results import Results
from skwls._fit.shrinkage.assembly import leave_one_out, posterior_mean
from skwls._fit.shrinkage.problem import ShrunkFit
from skwls._linalg.scaling import TINY, ratio, rms
from skwls._rows import first_occurrences, is_within, row_keys
from skwls._typing import Array
from skwls.bases._base import TAIL_MASSES

# With fewer ordinary results than this, their spread is too uncertain to call anything extreme.
_LEAST_ORDINARY = 12
# A result in a tail is suspect if its squared distance from the median, times the probability of
# that tail, exceeds this share of the variance in the bulk.
_HEAVY_SHARE = 0.03
# Nothing is left out while the median residual in the bulk is under this share of its spread.
_HARMLESS_ERROR = 2e-3
# A tail is left out only if that divides the median residual by at least this.
_LEAST_GAIN = 10
# A sentinel lies this many times the range of the other results away from them.
_SENTINEL_DISTANCE = 10
# If the same value occurs twice, this many times is enough.
_REPEATED_DISTANCE = 1.5
# A distance of this many times marks a sentinel whatever the other results are like.
_CERTAIN_DISTANCE = 1e12
# At most this share of the results are sentinels.
_MOST_SENTINELS = 1 / 3
# Runs have gathered if they share a cell of a grid with this many cells along each input.
_N_CELLS = 8
# A single outlier has at least this share of the sum of the squared standardised residuals.
_OUTLIER_SHARE = 0.3
# With more outputs than this, some run has such a share in one of them by chance ...
_FEW_OUTPUTS = 12
# ... so it must then have it in this share of the outputs.
_AFFECTED_OUTPUTS = 0.3
# A fit without the outlier must miss it by this many error bars, and as many typical residuals.
_LEAST_SURPRISE = 10
# It must also miss it by this share of the output's standard deviation.
_LEAST_MISS = 0.3
# Steep growth outruns any fit. So if a run was predicted to lie in the highest or lowest share of
# the results that is given here, and lies even further out ...
_EXTREME_SHARE = 0.1
# ... it must be this many times as surprising.
_STEEP_FACTOR = 10


def without_extreme_tails(whole: ShrunkFit) -> ShrunkFit:
    """Return a fit without the tails whose results ruin the fit in the bulk of the input law.

    A pole a few standard deviations out does that. Steep but smooth growth gives results that are
    as large, and does no harm. A tail that holds all the rows of a stratum is kept.
    """
    results, table = whole.problem.results, whole.problem.basis._tail_bounds()
    # How many of the tabulated bounds each value passes, on the low and on the high side.
    depth = sum(np.stack([low > results.X, high < results.X], axis=1) * 1 for low, high in table)
    level = np.max(depth, axis=(1, 2))
    bulk = results.y[level == 0]
    if len(bulk) < _LEAST_ORDINARY or not np.ptp(bulk, axis=0).any():
        return whole
    spread = np.where(np.ptp(bulk, axis=0) > 0, rms(bulk - bulk.mean(axis=0)), np.inf)
    sizes = (np.abs(results.y - np.median(bulk, axis=0)) / spread).max(axis=1)
    heavy = sizes * np.sqrt(np.r_[0, TAIL_MASSES][level]) > np.sqrt(_HEAVY_SHARE)

    def bulk_error(fit: ShrunkFit) -> float:
        residuals = leave_one_out([fit])[0][is_within(fit.problem.results.X, table[0])]
        return float((np.median(np.abs(residuals), axis=0) / spread).max())

    best = whole
    for inner in reversed(range(len(table))):
        if bulk_error(best) > _HARMLESS_ERROR and (heavy & (level == inner + 1)).any():
            blamed = (depth == level[:, None, None])[heavy & (level > inner)].any(axis=0)
            bounds = np.where(blamed, table[inner], [[-np.inf], [np.inf]])
            problem = whole.problem.on(results, bounds)
            if not (results.keeps_strata(is_within(results.X, bounds)) and len(problem.outputs)):
                break
            other = problem.solve(None, 1)
            best = other if _LEAST_GAIN * bulk_error(other) < bulk_error(best) else best
    return best


def outlying_rows(results: Results, fit: ShrunkFit | None) -> tuple[int, ...]:
    """Return the keys of the sentinels, or else that of a run which the others contradict."""
    y, rows = results.y, np.arange(len(results))
    if results.importance is not None:
        # A goal's runs gather in one place, and beside their results all others look far out.
        is_extreme = ((y == y.min(axis=0)) | (y == y.max(axis=0))).any(axis=1)
        rows = rows[is_extreme | _is_first_in_cell(results.X)]
    found = rows[_sentinels(y[rows])]
    return tuple(results.keys[found].tolist() or (_single_outlier(fit) if fit else ()))


def _is_first_in_cell(X: Array) -> Array:
    """Return whether each point is the first in its cell of a grid over the points' range."""
    cells = (_N_CELLS * ratio(X - X.min(axis=0), np.ptp(X, axis=0))).astype(int)
    return np.isin(np.arange(len(X)), first_occurrences(row_keys(cells)))


def _sentinels(y: Array) -> Array:
    """Return which rows stand far apart, in some output, from a majority that does vary."""
    found, n = np.zeros(len(y), bool), len(y)
    distance = np.abs(y - np.quantile(y, 0.5, axis=0, method="lower"))
    # Look for a jump between neighbours in the upper half of the sorted distances from the median.
    ranked, n_ordinary = np.sort(distance, axis=0), np.arange(n // 2 + 1, n)[:, None]
    inner, outer = ranked[n // 2 : -1], ranked[n // 2 + 1 :]
    if len(outer) == 0:
        return found
    repeats = (outer == ranked[-1]) & (ranked[-2] == ranked[-1])
    is_jump = outer / (1 + 2 * np.where(repeats, _REPEATED_DISTANCE, _SENTINEL_DISTANCE)) > inner
    # The ordinary results must fill their range. Those of a peak span orders of magnitude instead.
    is_jump &= inner / (2 * _SENTINEL_DISTANCE) < ranked[n // 3]
    is_jump &= n_ordinary >= max(_LEAST_ORDINARY, n * (1 - _MOST_SENTINELS))
    varies = inner > np.abs(y).min(axis=0) / _CERTAIN_DISTANCE
    is_jump |= (outer / _CERTAIN_DISTANCE > inner) & varies
    for k in np.flatnonzero(is_jump.any(axis=0)):
        found |= distance[:, k] >= outer[is_jump[:, k].argmax(), k]
    return found


def _single_outlier(whole: ShrunkFit) -> list[int]:
    """Return the key of a run that the others contradict, in a list that may be empty."""
    problem, results = whole.problem, whole.problem.results
    if len(results) <= 2 * _LEAST_ORDINARY:
        return []
    residuals, variance = whole.posterior.loo()
    squares = residuals**2 / variance[:, None]
    shares = squares / (squares.sum(axis=0) + TINY)
    row, column = np.unravel_index(shares.argmax(), shares.shape)
    is_large = (
        shares[row, column] >= _OUTLIER_SHARE and abs(whole.loo()[0][row, column]) > _LEAST_MISS
    )
    is_shared = np.mean(shares[row] > _OUTLIER_SHARE) > _AFFECTED_OUTPUTS
    if not (is_large and (is_shared or shares.shape[1] <= _FEW_OUTPUTS)):
        return []
    k, others = problem.outputs[column], problem.on(results.only(np.arange(len(results)) != row))
    if k not in others.outputs:
        return []
    model = posterior_mean([rest := others.solve(None, 1)], problem.required)
    X, result = results.X[[row]], results.y[row, k]
    value, bar = model.predict(X)[0, k], np.hypot(*model.uncertainty(X))[0, k]
    low, high = np.quantile(others.results.y[:, k], [_EXTREME_SHARE, 1 - _EXTREME_SHARE])
    is_steep = result > value > high or result < value < low
    expected = max(bar, rms(leave_one_out([rest])[0])[k]) * (_STEEP_FACTOR if is_steep else 1)
    least = max(_LEAST_SURPRISE * expected, _LEAST_MISS * others.scaling.scale[k])
    return [int(results.keys[row])] if abs(result - value) > least else []
