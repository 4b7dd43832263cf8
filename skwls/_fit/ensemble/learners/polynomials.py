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
from skwls._models import Member, Terms, basis_of, kurtosis

# A coordinate with more kurtosis than this gets Hermite polynomials, and any other Legendre's.
_NORMAL_KURTOSIS = 2.4
# The more accurate an expansion is, the further it is extrapolated: by this share of each
# coordinate's range, times log(1 / relative error).
_MARGIN_SLOPE = 0.035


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
