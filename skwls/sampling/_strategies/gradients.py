"""Choosing points for runs that will bring their gradients.

To a model, a run with its gradient is much the same as that run and a neighbour close by along each
input. So the posterior of any model can judge such runs, without knowing of derivatives.
"""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from skwls._fit import Lookahead, smooth_inputs
from skwls._linalg.gramian import christoffel_roots
from skwls._linalg.picking import pick_groups_by_variance
from skwls._models import Coordinates, even_points
from skwls._typing import Array
from skwls.sampling._proposer import Proposer
from skwls.sampling._state import State

if TYPE_CHECKING:
    from skwls.sampling._settings import Settings

# A neighbour lies this many standard deviations of its input away.
_DISTANCE = 0.1
# Neighbours are added along at most this many inputs, those with the largest derivatives.
_MOST_INPUTS = 12
# The candidates have this many rows together, neighbours included. The cost is cubic in that.
_CANDIDATE_ROWS = 900
# The variance is averaged over this many points.
_N_TARGETS = 256
# A batch is chosen in parts, each of at most this share of the candidates.
_PICKED_SHARE = 0.25
# The inputs' standard deviations are taken from this many points.
_N_DRAWS = 256


class Stencil(NamedTuple):
    """The neighbours of a point along the inputs of some ``coordinates``."""

    coordinates: Coordinates

    @classmethod
    def expected(cls, state: State, settings: "Settings") -> Self | None:
        """Return that of the next runs, or None if they are not expected to bring derivatives.

        They are taken to bring those that the last run did, or all if the sampler says so.
        """
        runs, basis = state.runs, state.basis
        if not (settings.gradient or runs.gradient.size):
            return None
        draws, is_known = even_points(basis, _N_DRAWS), np.isfinite(runs.gradient[runs.done])
        is_wanted = smooth_inputs(basis, draws)
        if not settings.gradient:
            is_wanted &= is_known[-1:].any(axis=(0, 2))
        elif is_known.any():
            is_wanted &= is_known.any(axis=(0, 2))
        if not len(inputs := np.flatnonzero(is_wanted)):
            return None
        if is_known.any():
            slopes = np.fmax.reduce(np.abs(runs.gradient[runs.done][:, inputs]), axis=0)
            sizes = np.nan_to_num(slopes) * np.ptp(draws, axis=0)[inputs, None]
            shares = (sizes / np.where(sizes.any(axis=0), sizes.max(axis=0), 1)).max(axis=1)
            inputs = inputs[np.argsort(-shares, kind="stable")]
        return cls(Coordinates.of(draws, runs.X, np.sort(inputs[:_MOST_INPUTS])))

    @property
    def size(self) -> int:
        """The number of rows that stand for one run."""
        return 1 + len(self.coordinates.columns)

    def __call__(self, X: Array) -> Array:
        """Return each point, followed by its neighbours. Those lie towards the centre."""
        columns, rows = self.coordinates.columns, np.repeat(X[:, None], self.size, axis=1)
        steps = _DISTANCE / self.coordinates.slopes(X)
        rows[:, 1 + np.arange(len(columns)), columns] -= np.copysign(steps, self.coordinates(X))
        return rows.reshape(-1, X.shape[1])

    def of_runs(self, state: State, rows: Array) -> Array:
        """Return the points of runs, with neighbours for those that have or await gradients."""
        runs = state.runs
        has_any = np.isfinite(runs.gradient[rows]).any(axis=(1, 2)) | np.isin(rows, runs.open)
        return np.vstack([runs.X[rows[~has_any]], self(runs.X[rows[has_any]])])


def reduce_variance_with_gradients(
    lookahead: Lookahead, terms: Array, n: int, proposer: Proposer, stencil: Stencil
) -> Array:
    """Choose points as `reduce_variance` does, each for what it tells with its gradient."""
    chosen, terms = np.empty((0, proposer.basis.n_features_in_)), proposer.region.free_terms(terms)
    size = _CANDIDATE_ROWS // stencil.size
    while (count := min(n - len(chosen), int(_PICKED_SHARE * size))) > 0:
        pool, odds = proposer.pool(terms, max(size, _N_TARGETS), chosen)
        if len(pool) == 0:
            break
        roots = christoffel_roots(proposer.basis.evaluate(pool, terms))
        points = np.vstack([stencil(pool[:size]), pool])
        factors = np.r_[np.repeat(roots[:size], stencil.size), roots * np.sqrt(odds)]
        covariance, variance, _ = lookahead(points, factors)
        own = slice(len(points) - len(pool))
        results = covariance[own, own].copy()
        np.fill_diagonal(results, variance[own])
        effects, count = covariance[own, own.stop :], min(count, len(pool))
        picks = pick_groups_by_variance(results, effects, odds[:size], count)
        chosen = np.vstack([chosen, pool[picks]])
    return chosen
