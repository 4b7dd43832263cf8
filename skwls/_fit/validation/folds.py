"""Grouped cross-validation of any learner.

Leave-one-out residuals are too small for two reasons. The hyperparameters have seen every row. And
a row with a near duplicate, or in a sweep of one design, is predicted by its neighbours, where a
new design has none. So folds learn the hyperparameters again, and hold out such rows together.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from skwls._fit.learner import Learner
from skwls._fit.results import Results
from skwls._fit.stage import Effort, Stage
from skwls._fit.validation.forecasts import Forecasts
from skwls._linalg.scaling import ratio, rms
from skwls._rows import row_keys
from skwls._typing import Array
from skwls.bases._inferred import looks_discrete

# Each fold holds out one group in this many.
_N_FOLDS = 5
# Of a longer table, only whole groups that add up to about this many rows are used, to save time.
_MOST_ROWS = 3000
# A sweep varies at most this many inputs, and holds the others fixed. Those others are its design.
_MOST_SWEPT = 2
# An input counts as swept if ignoring it cuts the number of distinct rows to this share.
_SWEPT_SHARE = 0.7
# With fewer groups than this, none can be predicted from the others.
_LEAST_GROUPS = 3
# Two rows are near duplicates if their distance is under this share of the distance ...
_DUPLICATE_SHARE = 0.03
# ... to this neighbour.
_NTH_NEIGHBOUR = 10
# Residuals within groups say little about new groups, so for grouped rows `gain` is at least this.
_LEAST_GROUPED_GAIN = 0.6


class CrossValidation(NamedTuple):
    """What the folds showed.

    Attributes
    ----------
    forecasts : Forecasts
        The predictions for the rows that were held out.
    residuals : ndarray of shape (n, k)
        The results minus those predictions. The other rows have NaN.
    gain : ndarray of shape (k,)
        The error of a fit to all rows over that of a fold's, by their leave-one-out residuals.
    error, claimed : ndarray of shape (k,)
        The RMSE to expect of the fit to all rows, and the RMSE that its error bars would claim.
    grouped : bool
        Whether many rows have near duplicates or lie in sweeps.
    """

    forecasts: Forecasts
    residuals: Array
    gain: Array
    error: Array
    claimed: Array
    grouped: bool


def cross_validate(
    learner: Learner, start: Any, results: Results, stage: Stage, own: Array, enough: int
) -> CrossValidation | None:
    """Predict rows by fits without their groups, until ``enough`` groups have been held out.

    ``start`` and ``own`` are the hyperparameters and the leave-one-out residuals of the fit to all
    rows. Return None if there are too few groups.
    """
    groups, mass, stage = groups_of(results.X), results.mass, replace(stage, effort=Effort.STEP)
    forecasts, sizes = Forecasts.none(), []
    for train, test in _splits(groups, enough):
        if fitted := learner.refit(results.only(train), stage, start):
            X, keys = results.X[test], results.keys[test]
            forecasts = forecasts.add(fitted.model, 1.0, X, keys, every_output=True)
            sizes.append(rms(fitted.residuals, mass[train]))
    if not sizes:
        return None
    rows, residuals = results.rows(forecasts.runs), np.full(own.shape, np.nan)
    residuals[rows] = results.y[rows] - forecasts.mean
    grouped = is_grouped(groups)
    gain = ratio(rms(own, mass), rms(np.array(sizes))).clip(_LEAST_GROUPED_GAIN * grouped, 1)
    signal = forecasts.signal * np.sqrt(forecasts.variance_factor(results))
    error, claimed = (
        rms(v, mass[rows]) for v in (residuals[rows], np.hypot(signal, forecasts.noise))
    )
    return CrossValidation(forecasts, residuals, gain, gain * error, gain * claimed, grouped)


def _splits(groups: Array, enough: int) -> Iterator[tuple[Array, Array]]:
    """Yield masks of the rows to fit and of those to predict."""
    n_groups = groups.max() + 1
    place = np.random.default_rng(0).permutation(n_groups)[groups]
    used = place < max(n_groups * _MOST_ROWS / len(groups), _N_FOLDS)
    for fold in range(min(_N_FOLDS, n_groups) if n_groups >= _LEAST_GROUPS else 0):
        test = used & (place % _N_FOLDS == fold)
        yield used & ~test, test
        if (enough := enough - len(np.unique(place[test]))) <= 0:
            return


def is_grouped(groups: Array) -> bool:
    """Say whether many rows have near duplicates or lie in sweeps, given their labels."""
    return bool(groups.max() + 1 <= _SWEPT_SHARE * len(groups))


def groups_of(X: Array) -> Array:
    """Return a label per row. Replicates, near duplicates and the rows of a sweep share theirs."""
    varied = np.ptp(X, axis=0) > 0
    X = X[:, varied]
    if not varied.any():
        return np.zeros(len(X), int)
    # A column of a few whole numbers is a setting that new rows will share, so it makes no design.
    n_values = np.array([len(v) * (not looks_discrete(v)) for v in map(np.unique, X.T)])
    fixed, n_designs = np.arange(X.shape[1]), len(np.unique(row_keys(X)))
    # Greedily drop the column without which the fewest distinct rows remain. The test on the
    # counts of values saves time: a column without repeats rules out every sweep but its own.
    for _ in range(_MOST_SWEPT):
        tries = [
            (len(np.unique(row_keys(X[:, rest]))), j)
            for j in fixed
            if _LEAST_GROUPS
            <= n_values[rest := fixed[fixed != j]].max(initial=0)
            <= _SWEPT_SHARE * n_designs
        ]
        if not tries or min(tries)[0] > _SWEPT_SHARE * n_designs:
            break
        n_designs, swept = min(tries)
        fixed = fixed[fixed != swept]
    designs, labels = np.unique(X[:, fixed], axis=0, return_inverse=True)
    return _near_duplicates(designs)[labels.ravel()]


def _near_duplicates(X: Array) -> Array:
    """Label distinct rows, giving near duplicates the same label."""
    if len(X) <= _NTH_NEIGHBOUR or len(X) > 10 * _MOST_ROWS:
        return np.arange(len(X))
    Z = X / rms(X - X.mean(axis=0))
    distance, nearest = KDTree(Z).query(Z, _NTH_NEIGHBOUR + 1, eps=1)
    rows, places = np.nonzero(distance < _DUPLICATE_SHARE * distance[:, -1:])
    links = coo_array((np.ones(len(rows)), (rows, nearest[rows, places])), shape=(len(X),) * 2)
    return connected_components(links, directed=False)[1]
