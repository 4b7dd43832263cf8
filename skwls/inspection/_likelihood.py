"""How well inputs explain measurements, allowing for the surrogate's own error."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from skwls._linalg.scaling import ratio, rms
from skwls._messages import listed_names
from skwls._regressor import SequentialWLSRegressor
from skwls._study.error_bars import ErrorBars
from skwls._study.messages.warnings import report_unbounded
from skwls._typing import Array
from skwls.bases._base import row_blocks
from skwls.inspection._measurements import by_output
from skwls.inspection._model import output_names
from skwls.inspection._run_noise import independent_share

# A few runs' residuals show the correlations of the errors only roughly, so at least this share of
# each output's variance is taken to be its own.
_INDEPENDENT = 0.02
# An exact fit and an exact measurement still differ by this share of the value.
_ROUNDING = 1e-9
# Each measured output also counts as a measurement of the error bars' size. More than this many
# would draw the posterior to wherever those are narrow, so their bars are then held fixed ...
_FEW_OUTPUTS = 4
# ... at their size over this many of the posterior's points.
_N_AVERAGED = 160
# An error that looks like a shift of the inputs, such as one of phase, has another pattern at each
# point, so residuals from all over hide it; and it alone misleads. This share of the variance is
# added in those patterns, which brought 90% intervals near to 90% on three kinds of curve.
_LIKE_A_SHIFT = 0.5
# Residuals say nothing of how errors go together between conditions. So there the worst is assumed:
# all of the model's error looks like a shift, and no number of conditions averages it out.
_LIKE_A_SHIFT_BETWEEN_CONDITIONS = 1.0
# All conditions together get at most this many patterns of errors, since the cost is cubic.
_MOST_MODES = 30
# Before the measurements, an unknown noise is this share of the results' standard deviation ...
_USUAL_NOISE = 0.05
# ... and its logarithm has this standard deviation, which is a factor of 10.
_NOISE_BREADTH = float(np.log(10))


class Likelihood:
    """The misses are normal, with variance noise² + S C S at each point.

    S holds the surrogate's standard deviations there, and C the correlations of its errors. A
    *cell* is one output at one condition. Of m repeated measurements of a cell, the mean is used.
    That divides by m the variance of their own noise and of the runs' noise, but not that of the
    surrogate's error, which they all share.

    A point has a column per input, and then a standard normal number per unknown noise level.

    Parameters
    ----------
    model : SequentialWLSRegressor
    rows : ndarray of shape (n_rows, n_outputs)
        The measurements, with NaN for none.
    noise_std
        As `calibrate` takes it.
    conditions : dict of ndarray
        The inputs that have a value for each row, by position.

    Attributes
    ----------
    places : ndarray of shape (n_cells,)
        The output of each cell.
    level_names : list of str
        A heading for each noise level that is to be learned.
    n_repeats : int
        How many measurements there are beyond the first of each cell.
    """

    def __init__(
        self,
        model: SequentialWLSRegressor,
        rows: Array,
        noise_std: Any,
        conditions: dict[int, Array],
    ) -> None:
        study, fit, names = model._study, model._study.fit, np.array(output_names(model), object)
        assert fit is not None
        bars = ErrorBars(study)
        self.model, self._columns = bars.model, list(conditions)
        self._n_inputs = model.n_features_in_
        self._gather(rows, np.reshape(list(conditions.values()), (len(conditions), len(rows))).T)
        if (unknown := np.isinf(fit.model.errors[measured := np.unique(self.places)])).any():
            raise ValueError(
                f"The model knows nothing of {listed_names(names[measured[unknown]].tolist())}. "
                "Add runs, or give NaN for that measurement."
            )
        no_scale = bars.no_scale & np.isin(np.arange(len(names)), measured)
        report_unbounded(study, no_scale[None], no_scale)
        X, y = study.runs.X[study.runs.done], study.runs.y[study.runs.done]
        # An exact measurement of 0 takes its rounding error from the size of the results.
        size = np.fmax.reduce(np.abs(y[:, self.places]), initial=0.0)
        size = np.where(self.values != 0, np.abs(self.values), np.where(size > 0, size, 1))
        self._rounding, self.level_names = _ROUNDING * size, list[str]()
        if noise_std is None:
            self._learn_noise(names, self.model.mean_and_std[1])
        else:
            self._noise = _checked_noise(model, noise_std, measured)[self.places]
        # The share of the runs' noise that each measurement draws anew, and the size of that part.
        self._share, self._run_noise = np.zeros((2, len(self.places)))
        if self.n_repeats or len(self._settings) > 1:
            self._share = independent_share(self.model, X, y, self.places)
            usual = rms(self.model.uncertainty(X)[1][:, self.places]) if len(X) else 0.0
            self._run_noise = np.sqrt(self._share) * usual
        modes = np.empty((0, len(names))) if fit.error_modes is None else fit.error_modes
        modes = np.sqrt(1 - _INDEPENDENT) * modes[: _MOST_MODES // len(self._settings)]
        blocks = np.split(modes[:, self.places], np.flatnonzero(np.diff(self._groups)) + 1, axis=1)
        self.modes = self._usual = block_diag(*blocks) if len(modes) else modes[:, self.places]
        self.own = np.sqrt((1 - np.sum(self.modes**2, axis=0)).clip(_INDEPENDENT))
        self._fixed: Array | None = None

    def _gather(self, rows: Array, settings: Array) -> None:
        """Find the cells, with the mean, the count and the scatter of their measurements."""
        if not (is_used := np.isfinite(rows).any(axis=1)).any():
            raise ValueError("observed holds no finite value. Give at least one measured output.")
        self._settings, group = np.unique(settings[is_used], axis=0, return_inverse=True)
        rows, group = rows[is_used], group.ravel()
        counts, means, scatter = np.zeros((3, len(self._settings), rows.shape[1]))
        np.add.at(counts, group, is_finite := np.isfinite(rows))
        np.add.at(means, group, np.where(is_finite, rows, 0))
        means /= counts.clip(1)
        np.hypot.at(scatter, group, np.where(is_finite, rows - means[group], 0))
        self._groups, self.places = cells = np.nonzero(counts)
        self.values, self._counts, self._scatter = means[cells], counts[cells], scatter[cells]
        self.n_repeats = int(self._counts.sum()) - len(self.places)

    def _learn_noise(self, names: Array, spread: Array) -> None:
        """Give each named output a noise level to learn, and the points of a curve a common one."""
        labels = [name if isinstance(name, str) else None for name in names[self.places]]
        kinds = list(dict.fromkeys(labels))
        self._levels = np.array([kinds.index(label) for label in labels])
        is_alone = len(kinds) == 1
        self.level_names = ["noise_std" if is_alone or not k else f"noise_std_{k}" for k in kinds]
        spread = np.maximum(spread[self.places], self._rounding)
        typical = np.array([rms(spread[self._levels == i]) for i in range(len(kinds))])
        self._noise = _USUAL_NOISE * typical

    def noise_levels(self, points: Array) -> Array:
        """Return the noise levels that are learned, a row for each point."""
        scores = points[:, self._n_inputs :]
        return self._noise * np.exp(_NOISE_BREADTH * scores) if self.level_names else scores

    def _noise_at(self, points: Array) -> Array:
        """Return the noise of a single measurement of each cell, in one row if it is given."""
        noise = (
            self.noise_levels(points)[:, self._levels] if self.level_names else self._noise[None]
        )
        return np.hypot(noise, self._rounding)

    def _at_cells(self, points: Array) -> Array:
        """Return each point at each condition, as inputs of the model."""
        X = np.repeat(points[:, None, : self._n_inputs], len(self._settings), axis=1)
        X[:, :, self._columns] = self._settings
        return X.reshape(-1, self._n_inputs)

    def _of_cells(self, values: Array) -> Array:
        """Return what the model has answered for `_at_cells`, with a column per cell."""
        return values.reshape(-1, len(self._settings), values.shape[1])[
            :, self._groups, self.places
        ]

    def settle(self, points: Array) -> None:
        """Take note of where the posterior lies so far."""
        if len(self.places) <= _FEW_OUTPUTS and len(self._settings) == 1:
            return
        points = points[:: max(len(points) // _N_AVERAGED, 1)]
        shared, drawn = self._stds(X := self._at_cells(points))
        self._fixed = rms(np.hypot(shared, drawn))[None]
        values = self._of_cells(self.model.predict(X))
        least = _ROUNDING * rms(self._noise_at(points)) / np.sqrt(self._counts)
        changes = (values - values.mean(axis=0)) / (self._fixed + least)
        n_free = np.count_nonzero(np.ptp(X[:: len(self._settings)], axis=0))
        shifts = np.linalg.svd(changes, full_matrices=False)[2][:n_free]
        share = _LIKE_A_SHIFT
        if len(self._settings) > 1:
            share = _LIKE_A_SHIFT_BETWEEN_CONDITIONS * np.mean(ratio(rms(shared), self._fixed) ** 2)
        size = np.sqrt(share * len(self.places) / max(len(shifts), 1))
        self.modes = np.vstack([self._usual, size * shifts])

    def _stds(self, X: Array) -> tuple[Array, Array]:
        """Return the model's error at the cells: what all runs there share, and what each draws."""
        signal, noise = map(self._of_cells, self.model.uncertainty(X))
        shared = np.hypot(signal, noise * np.sqrt(1 - self._share))
        return shared, noise * np.sqrt(self._share / self._counts)

    def misfit(self, points: Array) -> tuple[Array, Array]:
        """Return each point's squared Mahalanobis distance, and the log of the determinant."""
        width = max(self.modes.size, len(self.model.errors) * len(self._settings))
        parts = [self._misfit(points[rows]) for rows in row_blocks(len(points), width)]
        squares, logs = np.concatenate(parts, axis=1)
        return np.nan_to_num(squares, nan=np.inf), np.nan_to_num(logs, nan=np.inf)

    def _misfit(self, points: Array) -> tuple[Array, Array]:
        X = self._at_cells(points)
        std = np.hypot(*self._stds(X)) if self._fixed is None else self._fixed
        scale = np.hypot(self._noise_at(points) / np.sqrt(self._counts), std * self.own)
        misses = (self.values - self._of_cells(self.model.predict(X))) / scale
        # Woodbury's identity, since there are few modes and may be many outputs.
        shared = self.modes * (std / scale)[:, None]
        root = np.linalg.cholesky(np.eye(len(self.modes)) + shared @ shared.transpose(0, 2, 1))
        explained = np.linalg.solve(root, shared @ misses[..., None])[..., 0]
        logs = np.log(scale).sum(axis=1) + np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        squares = np.sum(misses**2, axis=1) - np.sum(explained**2, axis=1)
        return squares, np.broadcast_to(2 * logs, squares.shape)

    def scatter(self, points: Array, *, with_runs: bool = True) -> tuple[Array, Array]:
        """Return the same as `misfit` for the differences between repeated measurements.

        They differ by their own noise and, ``with_runs``, by that of noisy runs.
        """
        scale = np.hypot(self._noise_at(points), self._run_noise * with_runs)
        with np.errstate(over="ignore"):
            squares = np.sum((self._scatter / scale) ** 2, axis=1)
        return squares, 2 * np.log(scale) @ (self._counts - 1)

    def log(self, points: Array) -> Array:
        """Return the log of the likelihood, up to a constant."""
        repeats = np.add(*self.scatter(points)) if self.level_names else 0.0
        return -(np.add(*self.misfit(points)) + repeats) / 2


def _checked_noise(model: SequentialWLSRegressor, noise_std: Any, measured: Array) -> Array:
    """Return the noise of each output, once that of the ``measured`` ones is known to be valid."""
    rows, names = by_output(model, noise_std, "noise_std"), np.array(output_names(model), object)
    noise = rows[0] if len(rows) == 1 else np.full(len(names), np.nan)
    if not (is_valid := (noise[measured] >= 0) & np.isfinite(noise[measured])).all():
        raise ValueError(
            "noise_std must give one standard deviation of 0 or more for each measured output, "
            f"and does not for {listed_names(names[measured[~is_valid]].tolist())}."
        )
    return noise
