"""Matching a stack's error bars to its held-out residuals."""

from typing import NamedTuple

import numpy as np

from skwls._fit.learner import Fitted
from skwls._fit.results import Results
from skwls._fit.validation.error import Quadrature, capped_rms, unforeseen
from skwls._fit.validation.forecasts import widening
from skwls._linalg.scaling import ratio, rms
from skwls._models import Coordinates, LocalVariance, Stack, combined_std
from skwls._typing import Array

# A blend keeps its own error bars unless its residuals are larger than they claim, or smaller by
# this many standard errors. A few residuals are often small by chance.
_STANDARD_ERRORS = 4.0


class Calibrated(NamedTuple):
    """One stack with two sets of error bars, which differ only if the rows come in groups.

    Attributes
    ----------
    likely : Stack
        Its error bars match the residuals. The error estimate comes from these.
    widened : Stack
        Its error bars also allow for the doubt that a few groups leave. Users get these.
    """

    likely: Stack
    widened: Stack


class Calibration(NamedTuple):
    """A stack without factors on its error bars, and what is needed to find them.

    Attributes
    ----------
    stack : Stack
    members : list of Fitted
    residuals : ndarray of shape (n, k)
        The stack's enlarged residuals, which are those of the folds where these were larger.
    results : Results
    metric : Coordinates
        The coordinates in which runs count as near each other.
    """

    stack: Stack
    members: list[Fitted]
    residuals: Array
    results: Results
    metric: Coordinates

    def for_rows(self, factor: Array | float) -> Stack:
        """Return the stack with error bars that fit the residuals.

        The variance of the values, but not that of the noise, is then multiplied by ``factor``.
        """
        squares = self._squares()
        relative = (squares / squares.mean(axis=0)).mean(axis=1)
        levels = _variance_levels(squares, np.exp(2 * self.stack.weights @ self._optimism()))
        locality = LocalVariance.of(self.metric, self.results.X, relative)
        return self.stack._replace(locality=locality, scales=np.sqrt([levels * factor, levels]))

    def for_groups(self, factor: float, n_groups: int, law: Quadrature) -> Calibrated:
        """Return the stack with error bars that fit folds of whole groups, such as sweeps.

        The members' standard deviations are for a row whose group is known, which can be a thousand
        times easier to predict. So they are matched to the leave-one-out residuals. As in the
        default model, the part of the folds' error that they then fail to foresee counts as noise.
        """
        weights = self.stack.weights * np.exp(self._optimism())
        own = np.tensordot(weights, [fitted.residuals for fitted in self.members], 1)
        within = self._replace(residuals=own)
        likely = within.for_rows(factor)
        bars = np.hypot(*likely.marginals(law.X)[1:])
        foreseen = capped_rms(bars, self.results, law, is_linear=False)
        missing = unforeseen(rms(self.residuals, self.results.mass), foreseen)
        # The widening stops at how much harder the folds found a new group than a new row, which
        # on a grid is hardly at all.
        harder = self._squares().mean(axis=0) / within._squares().mean(axis=0)
        widened = within.for_rows(factor * harder.clip(1, widening(n_groups)))
        return Calibrated(likely._replace(unforeseen=missing), widened._replace(unforeseen=missing))

    def _optimism(self) -> Array:
        return np.array([fitted.optimism(len(self.results)).usual for fitted in self.members])

    def _squares(self) -> Array:
        """Return the squares of the standardised residuals, finite and above zero."""
        stds, own = np.stack([(f.std, f.residuals) for f in self.members], axis=1)
        std = combined_std(self.stack.weights, stds, own)
        return ratio(self.residuals, std).clip(-1e30, 1e30) ** 2 + 1e-12


def _variance_levels(squares: Array, usual: float) -> Array:
    """Return each output's factor on the variance, given its squared standardised residuals."""
    mean, error = squares.mean(axis=0), squares.std(axis=0) / np.sqrt(len(squares))
    return np.clip(usual, mean, mean + _STANDARD_ERRORS * error)
