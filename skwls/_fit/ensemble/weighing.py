"""Weights for entries, by residuals that are as large as their forecasts would be."""

import numpy as np
from scipy.optimize import nnls

from skwls._fit.ensemble.contest import first_kernel, with_front
from skwls._fit.ensemble.forms import Form
from skwls._fit.ensemble.kernel import Kernel
from skwls._fit.ensemble.training import Entry, Trainer, spread_rows
from skwls._fit.folds import Folds
from skwls._fit.scaling import EPS, size_of
from skwls._typing import Array

# Leave-one-out residuals flatter a member, since its priors saw every row. The log of that factor
# is usually this for an expansion, and this per learned value over rows for a kernel, up to a most.
_USUAL_EXPANSION, _USUAL_PER_VALUE, _USUAL_MOST = 0.35, 1.3, 0.7
# A member's own error bars count with this power beside its residuals, up to this ratio of the two.
_FORESIGHT, _MOST_FORESEEN = 0.5, 1e4
# With a goal, errors away from the threshold do no harm until they are large enough to reach it. So
# an error e joins a member's residuals with this weight, times e over the results' spread up to 1.
_REACHING = 0.5
# The weights are averaged over this many reweightings of the rows, which steadies them.
_RESAMPLES = 24
# A member with less weight is not worth its time, and neither are more members than this.
_LEAST_WEIGHT, _MOST_MEMBERS = 0.03, 6
# More residuals than this would not change the weights.
_MOST_RESIDUALS = 4000
# The steps in which a kernel forgets the rows of a fold, and the rows that folds must hold out.
_FOLD_STEPS, _ENOUGH_ROWS = 25, 400
# It keeps the directions that all rows suggested, and with them this share of its flattery.
_LEAKED = 0.5
# A quarter more rows lower a relative error e by no more than e to this power. But a member may
# just have found a sparse formula: this multiple of this power of its own gain is believed.
_LEARNING_RATE, _DOUBT, _BELIEF = 0.3, 7.0, 0.85
# If folds explain next to nothing, a member that does this many times better on all rows has fitted
# the noise, and errs by as much more.
_NOTHING, _FITTED_NOISE = 0.9, 2.0
# Given rows leave corners unseen, where members go astray together. So they count as sharing an
# error, with the weight of this many rows.
_SHARED_ROWS = 12.0


def usual_flattery(entry: Entry) -> float:
    """Return the log of the factor by which an entry's residuals usually fall short."""
    start = entry.form.start
    if not isinstance(start, Kernel):
        return 0.0 if entry.form.core == "mean" else _USUAL_EXPANSION
    n_values = sum(values.size for values in start.values.values())
    return min(_USUAL_PER_VALUE * n_values / len(entry.residuals), _USUAL_MOST)


def corrected(entry: Entry) -> Array:
    """Return an entry's residuals, enlarged by as much as they usually fall short."""
    return entry.residuals * np.exp(usual_flattery(entry))


def foreseen(entry: Entry, trainer: Trainer, X: Array, weights: Array) -> Array:
    """Return a factor on an entry's residuals, for how it expects to do at weighted points.

    The runs are few, and may all miss the places where a member goes astray. With a goal, those
    that count all lie near its threshold, where even a constant predicts them.
    """
    level = size_of(entry.residuals / (entry.std + 1e-300))
    expected = level * size_of(np.hypot(*entry.member.uncertainty(X)), weights)
    factor = expected / (size_of(entry.residuals, trainer.mass) + 1e-300)
    factor = np.nan_to_num(factor, nan=_MOST_FORESEEN)
    if trainer.results.focus is None:
        return factor.clip(1 / _MOST_FORESEEN, _MOST_FORESEEN) ** _FORESIGHT
    spread = size_of((y := trainer.results.y) - y.mean(axis=0)) + np.finfo(float).tiny
    return np.hypot(1, _REACHING * np.fmin(expected, spread) / spread * factor.clip(max=1 / EPS))


def cross_validated(trainer: Trainer, entry: Entry, folds: Folds) -> Array | None:
    """Return an entry's residuals by fits that learned nothing from a row or from its group."""
    results, forecasts, own = trainer.results, np.full(entry.residuals.shape, np.nan), []
    for rest, held in folds.splits(_ENOUGH_ROWS):
        if other := _relearned(trainer.only(rest), entry.form):
            forecasts[held] = results.y[held] - other.member.predict(results.X[held])
            own.append(size_of(other.residuals, trainer.mass[rest]))
    if not own:
        return None
    held, mass = np.isfinite(forecasts).all(axis=1), trainer.mass
    start, size = entry.form.start, size_of(entry.residuals, mass)
    learned = start.values if isinstance(start, Kernel) else {}
    tested = size_of(forecasts[held], mass[held]).clip(np.finfo(float).tiny, trainer.scale)
    least = (tested / trainer.scale) ** _LEARNING_RATE
    # A front can part any rows that a plane parts, and so proves nothing by fitting them exactly.
    if "front" not in learned:
        least = np.minimum(least, _DOUBT * (size / tested) ** _BELIEF)
    gain = folds.gain(size, size_of(np.array(own)))
    is_lucky = (least > _NOTHING) & (_FITTED_NOISE * size < tested)
    forecasts *= np.where(is_lucky, _FITTED_NOISE, np.maximum(gain, least))
    if "directions" in learned:
        forecasts *= np.exp(_LEAKED * usual_flattery(entry))
    sizes = [size_of(residuals[held], mass[held]) for residuals in (forecasts, entry.residuals)]
    factor = sizes[0] / np.where(sizes[1] > 0, sizes[1], np.inf)
    return np.where(held[:, None], forecasts, entry.residuals * factor)


def _relearned(trainer: Trainer, form: Form) -> Entry | None:
    """Fit a form to other rows, forgetting as much as is practical of those that it has seen."""
    if not isinstance(kernel := form.start, Kernel):
        return trainer.train(form._replace(start=None), 1)
    if "front" not in kernel.values:
        return trainer.train(form, _FOLD_STEPS)
    plain = trainer.train(
        form._replace(start=first_kernel(len(kernel.values["rates"]))), _FOLD_STEPS
    )
    return plain and trainer.train(
        form._replace(start=with_front(plain, kernel.shape)), _FOLD_STEPS
    )


def best_weights(trainer: Trainer, *tests: Array) -> Array:
    """Return the weights, of sum 1 and none negative, that leave the least residuals.

    Each test holds the residuals of all entries, and counts as much as another.
    """
    weights = np.mean([_stacked(trainer, residuals) for residuals in tests], axis=0)
    least = min(_LEAST_WEIGHT, weights.max())
    weights[(weights < least) | (np.argsort(np.argsort(-weights)) >= _MOST_MEMBERS)] = 0
    return weights / weights.sum()


def _stacked(trainer: Trainer, residuals: Array) -> Array:
    relative = np.sqrt(trainer.mass)[:, None] / trainer.scale
    rows = spread_rows(relative.size, _MOST_RESIDUALS)
    matrix = np.column_stack([(r * relative).ravel()[rows] for r in residuals]) + 1e-100
    sizes, rng = size_of(matrix), np.random.default_rng(0)
    matrix, costs = matrix / (sizes * np.sqrt(len(matrix))), sizes.min() / sizes
    weights, target = np.zeros(len(sizes)), np.append(np.zeros(len(matrix) + 1), 1.0)
    shared = np.full(len(sizes), np.sqrt(_SHARED_ROWS / len(trainer.mass)) * (not trainer.designed))
    for roots in np.sqrt(rng.exponential(size=(_RESAMPLES, len(matrix), 1))):
        # The last row fixes the sum up to a factor, which is divided out.
        found = nnls(np.vstack([matrix * roots, shared, costs]), target, maxiter=1000)[0] * costs
        weights += found / found.sum()
    return weights / _RESAMPLES
