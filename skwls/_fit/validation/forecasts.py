"""Calibrating error bars by true forecasts: each batch is predicted before it is fitted."""

from typing import NamedTuple, Self

import numpy as np

from skwls._fit.options import representative_outputs
from skwls._fit.results import Results
from skwls._models import Model
from skwls._typing import Array
from skwls.bases._base import row_blocks

# The most forecasts per batch. Twice as many are kept, which is plenty to estimate one factor.
_MOST_PER_BATCH = 400
# The latest quarter of the results is judged, but at least this many, since fewer would be erratic.
_LEAST_WINDOW = 30
# A prior that was learned from the data it explains is too sure of itself. This factor on the
# variance is assumed until forecasts say otherwise.
USUAL_FACTOR = 3.0
# The scale of the prior on the log of the factor, about the log of that usual value.
_LOG_FACTOR_SCALE = 0.6
# The factors that are tried. They leave the error bars as they are, or widen them up to 20 times.
_FACTORS = np.geomspace(1, 400, 40)
# Both that prior and the residuals follow Student's t with this many degrees of freedom. So clear
# evidence can overrule the prior, and one shock that has long been fitted cannot.
_DEGREES_OF_FREEDOM = 6
# A factor that is right on average is far too small in some fits of few runs. Like the quantiles of
# Student's t, intervals must be wider for that: the variance grows by 1 + this / (number of runs).
_WIDENING_RUNS = 55.0


class Forecasts(NamedTuple):
    """What the model predicted for recent runs when they were planned.

    Attributes
    ----------
    runs : ndarray of shape (n,)
        Their keys.
    mean, signal, noise : ndarray of shape (n, k)
        The prediction, its standard deviation before any factor, and that of the noise.
    """

    runs: Array
    mean: Array
    signal: Array
    noise: Array

    @classmethod
    def none(cls) -> Self:
        """Return an empty record."""
        return cls(np.empty(0, int), *np.empty((3, 0, 0)))

    def add(
        self, model: Model, factor: float, X: Array, runs: Array, *, every_output: bool = False
    ) -> "Forecasts":
        """Return the record with a model's predictions for ``runs``, whose points are ``X``.

        ``factor`` is the one that the model's variance has been multiplied by. Of very many
        outputs, only representative ones are kept unless ``every_output`` is set.
        """
        chosen = slice(None, None, -(-len(runs) // _MOST_PER_BATCH))
        X, runs, k = X[chosen], runs[chosen], model.predict(X[:1]).shape[1]
        columns, parts = np.arange(k) if every_output else representative_outputs(k), []
        for rows in row_blocks(len(X), k):
            parts.append([values[:, columns] for values in model.marginals(X[rows])])
        mean, signal, noise = np.concatenate(parts, axis=1)
        new = (runs, mean, signal / np.sqrt(factor), noise)
        if len(self.runs) == 0 or self.mean.shape[1] != len(columns):
            return Forecasts(*new)
        pairs = zip(self, new, strict=True)
        return Forecasts(*(np.concatenate(pair)[-2 * _MOST_PER_BATCH :] for pair in pairs))

    def without(self, run: int) -> "Forecasts":
        """Return the record without a run, for when it was performed at another point."""
        return Forecasts(*(values[self.runs != run] for values in self))

    def variance_factor(self, results: Results) -> float:
        """Return the factor on the model's variance that best explains the latest results."""
        tested = np.flatnonzero(results.has(self.runs))
        tested = tested[-max(_LEAST_WINDOW, len(results) // 4) :]
        y = results.y[results.rows(self.runs[tested])]
        y = y if y.shape[1] == self.mean.shape[1] else y[:, representative_outputs(y.shape[1])]
        if y.shape[1] != self.mean.shape[1]:
            return USUAL_FACTOR
        # A constant output has a variance of 0, and far out in a normal law one can overflow.
        known = (self.signal[tested] > 0) & np.isfinite(self.signal[tested]) & np.isfinite(y)
        if not known.any():
            return USUAL_FACTOR
        signal, noise = self.signal[tested][known], self.noise[tested][known]
        std = np.hypot(signal, noise)
        residuals = (y - self.mean[tested])[known]
        squares, share = (residuals / std).clip(-1e9, 1e9) ** 2, (signal / std) ** 2
        # Twice the negative log posterior of each factor. All outputs together count as one.
        nu, n_outputs = _DEGREES_OF_FREEDOM, known.any(axis=0).sum()
        departures = np.log(_FACTORS / USUAL_FACTOR) / _LOG_FACTOR_SCALE
        losses = (nu + 1) * np.log1p(departures**2 / nu)
        for i, factor in enumerate(_FACTORS):
            variance = 1 + (factor - 1) * share
            loss = np.log(variance) + (nu + 1) * np.log1p(squares / ((nu - 2) * variance))
            losses[i] += loss.sum() / n_outputs
        return float(_FACTORS[np.argmin(losses)])


def widening(n_runs: int) -> float:
    """Return a further factor on a model's variance, for the doubt about the first."""
    return 1 + _WIDENING_RUNS / n_runs
