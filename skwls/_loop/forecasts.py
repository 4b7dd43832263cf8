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
        The prediction, and the two parts of its variance before any inflation.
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
        signal = surrogate.signal_variance(basis, X) / inflation
        new = (runs, mean, signal, np.tile(surrogate.noise_variance, (len(X), 1)))
        if len(self.runs) == 0:
            return Forecasts(*new)
        pairs = zip(vars(self).values(), new, strict=True)
        return Forecasts(*(np.concatenate(pair)[-2 * _KEPT :] for pair in pairs))

    def tested(self, ledger: Ledger) -> Array:
        """Return the positions of the latest forecasts whose results are in."""
        done = np.flatnonzero(ledger.status[self.runs] == Status.DONE)
        return done[-max(_LEAST_WINDOW, ledger.count(Status.DONE) // 4) :]

    def residuals(self, ledger: Ledger) -> Array:
        """Return the results less the forecasts, at the positions `tested`."""
        tested = self.tested(ledger)
        return ledger.y[self.runs[tested]] - self.mean[tested] if len(tested) else np.empty((0, 1))

    def inflation(self, ledger: Ledger) -> float:
        """Return the factor on the model's variance that best explains the latest results."""
        tested = self.tested(ledger)
        signal, noise = self.signal[tested], self.noise[tested]
        varying = (signal > 0).any(axis=0) if len(tested) else np.zeros(0, bool)
        if not varying.any():
            return _USUAL_INFLATION
        squares = self.residuals(ledger)[:, varying] ** 2
        signal, noise = signal[:, varying], noise[:, varying] + np.finfo(float).tiny
        known = signal > 0
        factors = np.geomspace(1, 400, 40)
        losses = (np.log(factors / _USUAL_INFLATION) / _INFLATION_STD) ** 2
        for i, factor in enumerate(factors):
            variance = (factor * signal + noise)[known]
            # Student's law with 6 degrees of freedom: one shock, long since fitted, must not rule.
            loss = np.log(variance) + 7 * np.log1p(squares[known] / (4 * variance))
            losses[i] += loss.sum() / varying.sum()
        return float(factors[np.argmin(losses)])
