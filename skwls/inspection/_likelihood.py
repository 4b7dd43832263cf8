"""How well inputs explain a measurement, allowing for the surrogate's own error."""

from typing import Any

import numpy as np
import pandas as pd

from skwls._linalg.scaling import rms
from skwls._regressor import SequentialWLSRegressor
from skwls._study.error_bars import ErrorBars
from skwls._study.messages.warnings import report_unbounded
from skwls._typing import Array
from skwls._validation import listing
from skwls.bases._base import row_blocks
from skwls.inspection._model import output_names
from skwls.inspection._run_noise import independent_share
from skwls.runs._labelled import is_count, unpack
from skwls.runs._results import read_results

# A few runs' residuals show the correlations of the errors only roughly, so at least this share of
# each output's variance is taken to be its own.
_INDEPENDENT = 0.02
# An exact fit and an exact measurement still differ by this share of the value.
_ROUNDING = 1e-9
# Each measured output also counts as a measurement of the error bars' size. More than this many
# would draw the posterior to wherever those are narrow, so their bars are then held fixed, at their
# size over this many of the posterior's points.
_FEW_OUTPUTS, _N_AVERAGED = 4, 160
# An error that looks like a shift of the inputs, such as one of phase, has another pattern at each
# point, so residuals from all over hide it; and it alone misleads. This share of the variance is
# added in those patterns, which brought 90% intervals near to 90% on three kinds of curve.
_LIKE_A_SHIFT = 0.5


class Likelihood:
    """The misses are normal, with variance noise² + S C S at each point.

    S holds the surrogate's standard deviations there, and C the correlations of its errors. Of m
    repeated measurements, the mean is used. That divides by m the variance of their own noise and
    of the runs' noise, but not that of the surrogate's error, which they all share.

    Attributes
    ----------
    scatter, excess : float
        The sum of the squared differences of repeated measurements from their mean: over the
        variance of their own noise, and over that together with the runs' noise.
    """

    def __init__(self, model: SequentialWLSRegressor, observed: Any, noise_std: Any) -> None:
        rows = _by_output(model, observed, "observed")
        noise = _by_output(model, noise_std, "noise_std")
        counts, names = np.isfinite(rows).sum(axis=0), np.array(output_names(model), object)
        study, fit = model._study, model._study.fit
        assert fit is not None
        bars = ErrorBars(study)
        self.model, self.places = bars.model, np.flatnonzero(counts)
        if not len(self.places):
            raise ValueError("observed holds no finite value. Give at least one measured output.")
        noise = noise[0, self.places] if len(noise) == 1 else np.full(len(self.places), np.nan)
        if not (is_valid := (noise >= 0) & np.isfinite(noise)).all():
            raise ValueError(
                "noise_std must give one standard deviation of 0 or more for each measured output, "
                f"and does not for {listing(names[self.places[~is_valid]].tolist())}."
            )
        if (unknown := np.isinf(fit.model.errors[self.places])).any():
            raise ValueError(
                f"The model knows nothing of {listing(names[self.places[unknown]].tolist())}. Add "
                "runs, or give NaN for that measurement."
            )
        self.values = (
            np.where(np.isfinite(rows), rows, 0).sum(axis=0)[self.places] / counts[self.places]
        )
        no_scale = bars.no_scale & (counts > 0)
        report_unbounded(study, no_scale[None], no_scale)
        X, y = study.runs.X[study.runs.done], study.runs.y[study.runs.done]
        counts, noise = counts[self.places], np.hypot(noise, _ROUNDING * self.values)
        # An exact measurement of 0 takes its rounding error from the size of the results.
        size = np.fmax.reduce(np.abs(y[:, self.places]), initial=0.0)
        noise = np.where(noise > 0, noise, _ROUNDING * np.where(size > 0, size, 1))
        self.noise = noise / np.sqrt(counts)
        self.n_repeats, self.scatter, self.excess = counts.sum() - len(counts), 0.0, 0.0
        self._left = np.ones(len(counts))
        if self.n_repeats:
            share = independent_share(self.model, X, y, self.places)
            self._left = np.sqrt(1 - share + share / counts)
            # Repeated measurements should also agree with each other, as far as runs do.
            usual = rms(self.model.uncertainty(X)[1][:, self.places]) if len(X) else 0.0
            scales = noise, np.hypot(noise, np.sqrt(share) * usual)
            with np.errstate(over="ignore"):
                apart = rows[:, self.places] - self.values
                self.scatter, self.excess = (np.nansum((apart / s) ** 2) for s in scales)
        modes = np.empty((0, len(names))) if fit.error_modes is None else fit.error_modes
        self.modes = self._usual = np.sqrt(1 - _INDEPENDENT) * modes[:, self.places]
        self.own = np.sqrt((1 - np.sum(self.modes**2, axis=0)).clip(_INDEPENDENT))
        self._fixed: Array | None = None

    def settle(self, X: Array) -> None:
        """Take note of where the posterior lies so far."""
        if len(self.places) <= _FEW_OUTPUTS:
            return
        X = X[:: max(len(X) // _N_AVERAGED, 1)]
        self._fixed = rms(self._std(X))[None]
        values = self.model.predict(X)[:, self.places]
        changes = (values - values.mean(axis=0)) / (self._fixed + _ROUNDING * self.noise)
        shifts = np.linalg.svd(changes, full_matrices=False)[2][
            : np.count_nonzero(np.ptp(X, axis=0))
        ]
        size = np.sqrt(_LIKE_A_SHIFT * len(self.places) / max(len(shifts), 1))
        self.modes = np.vstack([self._usual, size * shifts])

    def _std(self, X: Array) -> Array:
        signal, noise = (std[:, self.places] for std in self.model.uncertainty(X))
        return np.hypot(signal, noise * self._left)

    def misfit(self, X: Array) -> tuple[Array, Array]:
        """Return each point's squared Mahalanobis distance, and the log of the determinant."""
        width = max(self.modes.size, len(self.model.errors))
        parts = [self._misfit(X[rows]) for rows in row_blocks(len(X), width)]
        squares, logs = np.concatenate(parts, axis=1)
        return np.nan_to_num(squares, nan=np.inf), np.nan_to_num(logs, nan=np.inf)

    def _misfit(self, X: Array) -> tuple[Array, Array]:
        std = self._std(X) if self._fixed is None else self._fixed
        scale = np.hypot(self.noise, std * self.own)
        misses = (self.values - self.model.predict(X)[:, self.places]) / scale
        # Woodbury's identity, since there are few modes and may be many outputs.
        shared = self.modes * (std / scale)[:, None]
        root = np.linalg.cholesky(np.eye(len(self.modes)) + shared @ shared.transpose(0, 2, 1))
        explained = np.linalg.solve(root, shared @ misses[..., None])[..., 0]
        logs = np.log(scale).sum(axis=1) + np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        squares = np.sum(misses**2, axis=1) - np.sum(explained**2, axis=1)
        return squares, np.broadcast_to(2 * logs, squares.shape)

    def log(self, X: Array) -> Array:
        """Return the log of the likelihood, up to a constant."""
        return -np.add(*self.misfit(X)) / 2


def _by_output(model: SequentialWLSRegressor, value: Any, what: str) -> Array:
    """Return a column per output, with NaN for those that are not named."""
    names, cells = model.output_names_, unpack(value)
    if not (is_flat := cells.cells.ndim < 2) and cells.keyed:
        cells = cells.transposed()
    table = read_results(cells, 1 if is_flat else len(cells.cells), [], flat=True).table
    labels = cells.axes[-1] if cells.axes else None
    if is_flat and len(names) == 1 and is_count(labels):
        table, labels = table._replace(cells=table.cells.reshape(-1, 1)), None
    numbers = pd.DataFrame(table.cells).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if (~np.isfinite(numbers) & ~pd.isna(table.cells)).any():
        raise ValueError(f"{what} must hold numbers that are finite; got {value!r:.80}.")
    if cells.cells.ndim == 0 and what == "noise_std":
        return np.full((1, len(names)), numbers.item())
    if labels is None or (is_count(labels) and len(labels) == len(names) and not cells.keyed):
        if numbers.shape[1] != len(names):
            raise ValueError(
                f"{what} has {numbers.shape[1]} value(s), and the model has {len(names)} "
                "output(s). Give one for each, with NaN where none was measured, or use a dict."
            )
        return numbers
    whole = np.full((len(numbers), len(names)), np.nan)
    by_label = {name: k for k, name in enumerate(names)}
    outputs = model._study.outputs
    places = [by_label[key] if key in by_label else outputs.one(key, len(names)) for key in labels]
    whole[:, places] = numbers
    return whole
