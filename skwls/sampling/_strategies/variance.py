"""Greedy points that most reduce a model's posterior variance, integrated over the input law."""

import numpy as np

from skwls._fit import Lookahead
from skwls._linalg.gramian import christoffel_roots
from skwls._linalg.picking import pick_by_variance
from skwls._typing import Array
from skwls.sampling._proposer import Proposer

# A batch is chosen in parts of at most this many points, each from a pool of one to three times
# this many candidates. The cost is cubic in the size of the pool.
_PART_SIZE = 400
# The candidates per point, within that range. More gained nothing in the benchmarks.
_CANDIDATES_PER_POINT = 6


def reduce_variance(lookahead: Lookahead, terms: Array, n: int, proposer: Proposer) -> Array:
    """Choose ``n`` points, or fewer if the inputs have no more values.

    The candidates are drawn from μ for ``terms``.
    """
    chosen, terms = np.empty((0, proposer.basis.n_features_in_)), proposer.region.free_terms(terms)
    while (count := min(n - len(chosen), _PART_SIZE)) > 0:
        size = min(max(_CANDIDATES_PER_POINT * count, _PART_SIZE), 3 * _PART_SIZE)
        pool, odds = proposer.pool(terms, size, chosen)
        if len(pool) == 0:
            break
        # With the values scaled by √(dρ/dμ), a sum over the pool is an integral over the law.
        roots = christoffel_roots(proposer.basis.evaluate(pool, terms))
        covariance, variance, with_coefficients = lookahead(pool, roots)
        scale = 1 / np.sqrt(variance)[:, None]
        covariance *= scale
        if with_coefficients is not None and proposer.region.is_whole:
            # The basis is orthonormal, so a sum over the coefficients is that integral exactly.
            effects = with_coefficients * scale
        else:
            effects = covariance * np.sqrt(odds)
        count = min(count, len(pool))
        picks = pick_by_variance(covariance * scale.T, effects @ effects.T, odds, count)
        chosen = np.vstack([chosen, pool[picks]])
    return chosen
