"""The shrunk fit as a learner."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skwls._fit.learner import Fitted, Joint, Learner, Lookahead
from skwls._fit.results import Results
from skwls._fit.shrinkage.assembly import assemble, leave_one_out
from skwls._fit.shrinkage.evidence import Data, observe
from skwls._fit.shrinkage.priors import TABLE_WORK, Prior, n_terms_for, next_prior
from skwls._fit.shrinkage.problem import Problem
from skwls._fit.shrinkage.restarts import or_noisy, solve_with_restarts
from skwls._fit.stage import Effort, Stage
from skwls._fit.transforms import PLAIN
from skwls._linalg.gramian import christoffel_roots
from skwls._linalg.scaling import ROUNDING
from skwls._models import Stored
from skwls._rows import subsample
from skwls._typing import Array
from skwls.bases import Basis

# A quick fit without a start only screens a link. It has this many terms, or one per row.
_SCREENING_SIZE = 200
# Above this relative error, a final fit is compared with one that assumes noisy results.
_NOISY_ERROR = 0.03
# A posterior variance below this share of the prior variance is rounding error.
_RESOLUTION = 1e-13


@dataclass(frozen=True)
class ExpansionLearner(Learner):
    """Fits an expansion in the user's basis. Its warm start is a `Prior`.

    Attributes
    ----------
    noisy : bool
        Whether the results are known to be noisy; see `ShrunkFit`.
    restarts : bool
        Whether to try restarts, as the default model does.
    """

    # Files hold this name, which stands for the user's own basis.
    kind = "own"
    standalone = False

    noisy: bool = False
    restarts: bool = False

    def fit_core(self, results: Results, stage: Stage, start: Prior | None) -> Fitted:
        """Learn the priors for one round, or for two in a final fit."""
        basis, n = stage.basis, results.n_rows
        size, constant = n_terms_for(basis, n, TABLE_WORK), basis.space_.leading(1)
        if start is None and stage.effort == Effort.QUICK:
            size = min(size, max(n, _SCREENING_SIZE))
        problem = Problem.of(basis, results, stage.designed, constant, size)
        solve = solve_with_restarts if self.restarts else Problem.solve
        fit = solve(problem, start, 1 + stage.is_final, self.noisy)
        if stage.is_final and not self.noisy and fit.loo_error > _NOISY_ERROR:
            fit = or_noisy(fit)
        rng, flatten = np.random.default_rng(0), stage.in_bulk or self.columns is not None
        model = assemble(fit, [fit], constant, 1.0, rng, flatten=flatten, prune=True)
        residuals, std = leave_one_out([fit])
        fitted = Fitted(replace(self, noisy=fit.noisy), model, residuals, std, fit.prior.ranked())
        return fitted._replace(rows_per_run=problem.data.n_rows / len(results))

    def name(self, start: Any) -> str:
        """Return a few words for ``ensemble_``."""
        return "shrunk expansion" if self.power == PLAIN else f"expansion of {self.power.name}"

    def lookahead(self, core: Any, start: Prior, done: Array, pending: Array, n: int) -> Lookahead:
        """Return the posterior of the larger expansion that the next fit will have."""
        Z = np.vstack([done, pending])
        Z = Z if self.columns is None else Z[subsample(len(Z), self.max_rows)]
        prior = next_prior(core.basis, start, Z, len(Z) + n, TABLE_WORK)
        return expansion_lookahead(core.basis, prior, Z, len(Z) + n)

    def stored(self, start: Prior) -> Stored:
        """Return the learner and its prior as arrays and plain values."""
        return super().stored(start._asdict())

    @classmethod
    def restore(cls, stored: Stored) -> tuple[Learner, Prior]:
        """Return the learner and its prior. Older files have ``stiff`` for ``noisy``."""
        learner, start = super().restore({"noisy": stored.get("stiff")} | stored)
        return learner, Prior(**start)


def expansion_lookahead(basis: Basis, prior: Prior, X: Array, n: int) -> Lookahead:
    """Return the posterior of an expansion, given runs at ``X`` and ``n`` runs after this step."""
    # A posterior covariance depends on the points alone, so any results will do.
    data = Data(X, np.zeros((len(X), 1)), np.ones(len(X)), np.full(len(X), ROUNDING))
    posterior = observe(basis, data, prior)

    def at(points: Array, factors: Array) -> Joint:
        design = basis.evaluate(points, prior.terms)
        growth = factors / christoffel_roots(design[:, :n])
        design *= factors[:, None]
        with_coefficients = posterior.covariance_with(design)
        covariance = with_coefficients @ design.T
        signal = covariance.diagonal().clip(_RESOLUTION * (design**2 @ posterior.prior))
        variance = signal + prior.noise[0] * factors**2 + prior.noise[1] * growth**2
        return Joint(covariance, variance, with_coefficients)

    return at
