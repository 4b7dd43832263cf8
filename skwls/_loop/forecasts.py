"""Keeping error bars honest: each batch is predicted before it is fitted."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skwls._loop.surrogate import Surrogate
from skwls._typing import Array
from skwls.bases import Basis
from skwls.runs import Ledger, Status

_KEPT = 400
_LEAST_WINDOW = 30
# Priors that were learned from the data they explain come out too sure of themselves. This is the
# factor on the variance that is assumed until forecasts say otherwise, and its log's deviation.
_USUAL_INFLATION, _INFLATION_STD = 3.0, 1.0


@dataclass(frozen=True)
class Forecasts:
    """What the model predicted for recent runs when they were planned.

    Attributes
    ----------
    runs : ndarray of shape (n,)
    mean, signal, noise : ndarray of shape (n, k)
        The prediction, and the two parts of its standard deviation before any inflation.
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
        self, basis: Basis, surrogate: Surrogate, inflation: float, X: Array, runs: Array
    ) -> "Forecasts":
        """Return the record with the predictions for ``runs``, whose points are ``X``."""
        chosen = slice(None, None, -(-len(runs) // _KEPT))
        X, runs = X[chosen], runs[chosen]
        mean = basis.with_terms(surrogate.terms).combine(X, surrogate.coef)
        signal = surrogate.signal_std(basis, X) / np.sqrt(inflation)
        new = (runs, mean, signal, np.tile(surrogate.noise_std, (len(X), 1)))
        if len(self.runs) == 0:
            return Forecasts(*new)
        pairs = zip(vars(self).values(), new, strict=True)
        return Forecasts(*(np.concatenate(pair)[-2 * _KEPT :] for pair in pairs))

    def inflation(self, ledger: Ledger) -> float:
        """Return the factor on the model's variance that best explains the latest results."""
        tested = np.flatnonzero(ledger.status[self.runs] == Status.DONE)
        tested = tested[-max(_LEAST_WINDOW, ledger.count(Status.DONE) // 4) :]
        # A constant output has no variance to inflate, and far out in a normal law it overflows.
        known = (self.signal[tested] > 0) & np.isfinite(self.signal[tested])
        if not known.any():
            return _USUAL_INFLATION
        signal, noise = self.signal[tested][known], self.noise[tested][known]
        std = np.hypot(signal, noise)
        residuals = (ledger.y[self.runs[tested]] - self.mean[tested])[known]
        squares, share = (residuals / std).clip(-1e9, 1e9) ** 2, (signal / std) ** 2
        factors = np.geomspace(1, 400, 40)
        losses = (np.log(factors / _USUAL_INFLATION) / _INFLATION_STD) ** 2
        for i, factor in enumerate(factors):
            variance = 1 + (factor - 1) * share
            # Student's law with 6 degrees of freedom: one shock, long since fitted, must not rule.
            loss = np.log(variance) + 7 * np.log1p(squares / (4 * variance))
            losses[i] += loss.sum() / known.any(axis=0).sum()
        return float(factors[np.argmin(losses)])
