"""Standardised results, and their shrunk fit under one prior."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from skwls._fit.derivatives import smooth_inputs
from skwls._fit.results import Results
from skwls._fit.shrinkage.evidence import Data, refine
from skwls._fit.shrinkage.priors import Prior
from skwls._linalg.posterior import Posterior
from skwls._linalg.scaling import ROUNDING, Scaling, ratio
from skwls._rows import is_within
from skwls._typing import Array
from skwls.bases import Basis


@dataclass(frozen=True)
class Problem:
    """A regression problem in which every output has the variance 1, whatever its units.

    Attributes
    ----------
    basis : Basis
    results : Results
        Those within ``bounds``, in the user's units.
    designed : bool
        Whether a study chose the points.
    required : ndarray
        Terms that every fit must have.
    size : int
        The most terms that a fit may have.
    bounds : ndarray of shape (2, d), or None
    roots : ndarray of shape (n,)
        The square roots of weights under which the rows stand for the input law.
    scaling : Scaling
        That of all outputs under those weights.
    outputs : ndarray
        The outputs that are to be fitted. Constant ones never are.
    data : Data
        Those outputs, standardised.
    """

    basis: Basis
    results: Results
    designed: bool
    required: Array
    size: int
    bounds: Array | None
    roots: Array
    scaling: Scaling
    outputs: Array
    data: Data

    @classmethod
    def of(
        cls,
        basis: Basis,
        results: Results,
        designed: bool,
        required: Array,
        size: int,
        bounds: Array | None = None,
    ) -> Self:
        """Standardise the results that lie within the bounds."""
        results = results if bounds is None else results.only(is_within(results.X, bounds))
        y, weight, roots = results.y, results.weight, results.law_roots(basis, designed)
        scaling = Scaling.of(y, roots)
        outputs = np.flatnonzero(scaling.scale > 0)
        sizes = np.abs(y[:, outputs]) / scaling.scale[outputs]
        rounding = ROUNDING * (1 + sizes.max(axis=1, initial=0))
        data = Data(results.X, scaling.apply(y)[:, outputs], weight / weight.mean(), rounding)
        if results.derivatives:
            usable = results.derivatives.where(smooth_inputs(basis, results.X))
            data = data._replace(derivatives=usable.over(scaling.scale).of_outputs(outputs))
        return cls(basis, results, designed, required, size, bounds, roots, scaling, outputs, data)

    def on(self, results: Results, bounds: Array | None = None) -> Self:
        """Return the same problem for other results."""
        return self.of(self.basis, results, self.designed, self.required, self.size, bounds)

    def by_output(self) -> list[Self]:
        """Return a problem for each output."""
        problems, (_, y, _, _, derivatives) = [], self.data
        for j in range(len(self.outputs)):
            own = self.data._replace(
                y=y[:, [j]], derivatives=derivatives and derivatives.of_outputs([j])
            )
            problems.append(replace(self, outputs=self.outputs[[j]], data=own))
        return problems

    def solve(self, prior: Prior | None, rounds: int, noisy: bool = False) -> "ShrunkFit":
        """Improve a prior, or the first guess, for some rounds; see `refine`."""
        found = refine(self.basis, self.data, prior, rounds, self.required, self.size, noisy)
        return ShrunkFit(self, *found, noisy)

    def relative(self, residuals: Array) -> Array:
        """Scale residuals of all outputs so that each column's length is its relative error."""
        roots = self.roots[:, None] / np.linalg.norm(self.roots)
        return ratio(residuals, self.scaling.scale) * roots


class ShrunkFit(NamedTuple):
    """The posterior of a problem's coefficients under a learned prior.

    Attributes
    ----------
    problem : Problem
    prior : Prior
    posterior : Posterior
    noisy : bool
        Whether the prior was learned with the strong regularisation that noisy results need.
    extra_variance : float
        An error that the posterior does not know of. It is added to the noise.
    noise_shape : (ndarray, ndarray) or None
        As in `Expansion`, for one output and the terms of the prior.
    """

    problem: Problem
    prior: Prior
    posterior: Posterior
    noisy: bool = False
    extra_variance: float = 0.0
    noise_shape: tuple[Array, Array] | None = None

    def loo(self) -> tuple[Array, Array]:
        """Return the standardised leave-one-out residuals, and their expected deviations.

        The deviations are the same for all outputs, and so are one column.
        """
        residuals, variance = self.posterior.loo()
        roots = np.clip(self.posterior.data.roots, 1e-100, None)
        return residuals / roots[:, None], (np.sqrt(variance) / roots)[:, None]

    @property
    def loo_error(self) -> float:
        """The size of those residuals under the input law, relative to the outputs' spread."""
        roots = self.problem.roots
        return float(np.linalg.norm(self.loo()[0] * roots[:, None]) / np.linalg.norm(roots))
