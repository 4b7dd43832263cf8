"""Expansions in a basis of their own, on standard coordinates."""

from dataclasses import replace
from typing import Any

import numpy as np

from skwls._fit.learner import Fitted
from skwls._fit.results import Results
from skwls._fit.shrinkage.learner import ExpansionLearner
from skwls._fit.shrinkage.priors import Prior
from skwls._fit.stage import Stage
from skwls._fit.transforms import PLAIN
from skwls._linalg.scaling import rms
from skwls._models import Coordinates, Member, Terms, basis_of, kurtosis
from skwls._typing import Array

# A coordinate with more kurtosis than this gets Hermite polynomials, and any other Legendre's.
_NORMAL_KURTOSIS = 2.4
# The more accurate an expansion is, the further it is extrapolated: by this share of each
# coordinate's range, times log(1 / relative error).
_MARGIN_SLOPE = 0.035
# A transformed coordinate with more skewness than this has a long tail that no run has seen. The
# log of a uniform input that starts at zero has a skewness of 2, and that of a lognormal one has 0.
_LONG_TAIL_SKEWNESS = 1.0
# To test such a tail, this many of the outermost runs are moved outwards ...
_N_MOVED = 4
# ... in this many steps.
_N_STEPS = 16
# The extrapolation ends where their error bars exceed this share of the results' deviation ...
_UNSURE_SHARE = 0.02
# ... and have also grown by this factor.
_UNSURE_GROWTH = 2.0


class PolynomialLearner(ExpansionLearner):
    """Fits polynomials of the inputs' logarithms, or of maps that make their laws symmetric."""

    kind = "polynomials"
    # Bases that stay flat beyond their range have no use for a margin, or for a normal law.
    extrapolates = True

    def _terms(self, results: Results, stage: Stage) -> Terms:
        assert self.columns is not None
        inputs = stage.inputs(results)
        coordinates = inputs.coordinates(self.columns, self.logs)
        normal = (kurtosis(coordinates(inputs.draws)) > _NORMAL_KURTOSIS) & self.extrapolates
        sizes = {j: len(values) for j, values in stage.basis._categories}
        ranges = zip(coordinates.columns, normal, *coordinates.limits.tolist(), strict=True)
        return self.kind, [sizes.get(j, None if is_so else (a, b)) for j, is_so, a, b in ranges]

    def fit_core(self, results: Results, stage: Stage, start: Prior | None) -> Fitted:
        """Fit an expansion in the basis that suits the coordinates."""
        basis = basis_of(self._terms(results, stage))
        return super().fit_core(results, replace(stage, basis=basis), start)

    def extrapolating(
        self, member: Member, results: Results, stage: Stage, headroom: float
    ) -> Member:
        """Return the member with limits that are wider the more accurate it is."""
        assert member.coordinates is not None
        wider = member.coordinates.widened(_MARGIN_SLOPE * np.log(headroom) * self.extrapolates)
        wider = while_sure(wider, member, results, stage.inputs(results).draws)
        return replace(member, coordinates=wider, terms=self._terms(results, stage))

    def name(self, start: Any) -> str:
        """Return a few words for ``ensemble_``."""
        name = "expansion" if self.power == PLAIN else super().name(start)
        return f"{name} in {'log' if self.logs else 'evened'} inputs"


class WaveletLearner(PolynomialLearner):
    """Fits wavelets, which suit jumps and kinks along one input."""

    kind = "wavelets"
    extrapolates = False

    def name(self, start: Any) -> str:
        """Return a few words for ``ensemble_``."""
        return self.kind


def while_sure(
    coordinates: Coordinates, member: Member, results: Results, draws: Array
) -> Coordinates:
    """Return coordinates whose long tails end where the core's error bars become large.

    The logarithm of an input that reaches zero goes on for ever, and a polynomial diverges there.
    ``results`` are those that the core was fitted to.
    """
    if not len(logs := np.flatnonzero(coordinates.width)):
        return coordinates
    limits, skewness = coordinates.limits.copy(), np.mean(coordinates(draws) ** 3, axis=0)
    for j in logs[np.abs(skewness[logs]) > _LONG_TAIL_SKEWNESS]:
        side, Z = int(skewness[j] > 0), results.X
        outermost = Z[np.argsort(-np.sign(skewness[j]) * Z[:, j])[:_N_MOVED]]
        steps = np.linspace(outermost[0, j], limits[side, j], _N_STEPS)
        moved = np.repeat(outermost[None], _N_STEPS, axis=0)
        moved[..., j] = steps[:, None]
        std = member.core.uncertainty(moved.reshape(-1, Z.shape[1]))[0]
        std = std / rms(results.y - results.y.mean(axis=0))
        worst = std.reshape(_N_STEPS, -1).max(axis=1)
        is_sure = worst <= max(_UNSURE_SHARE, _UNSURE_GROWTH * worst[0])
        limits[side, j] = steps[np.minimum.accumulate(is_sure)][-1]
    return coordinates._replace(limits=limits)
