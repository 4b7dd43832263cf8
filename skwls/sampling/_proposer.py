"""Random points for the strategies."""

from collections.abc import Callable

import numpy as np

from skwls._fit import Region
from skwls._rows import find_close_rows, first_occurrences, row_keys
from skwls._typing import Array

# A pool is nearly empty if fewer than one in this many of its draws are new points.
_NEARLY_EMPTY = 20
# It is then drawn again with this many times the draws, to find the rare values of discrete inputs.
_OVERDRAW = 30


class Proposer:
    """Draws from the measures σ_j of a basis, where runs are likely to succeed.

    Parameters
    ----------
    region : Region
    visited : ndarray of shape (n, d)
        The points that were run, or are about to be.
    rng : numpy.random.Generator

    Attributes
    ----------
    wanted : callable or None
        If it is set, pools have only the points for which it returns True.
    """

    def __init__(self, region: Region, visited: Array, rng: np.random.Generator) -> None:
        self.basis, self.region, self.rng, self._visited = region.basis, region, rng, visited
        self.wanted: Callable[[Array], Array] | None = None

    def draw(self, terms: Array, n: int) -> Array:
        """Draw ``n`` points from the even mixture of the terms' σ_j."""
        return self.region.draw(terms, n, self.rng)

    def is_new(self, X: Array) -> Array:
        """Return whether each point has not been visited."""
        return find_close_rows(X, self._visited) < 0

    def pool(self, terms: Array, n: int, taken: Array | None = None) -> tuple[Array, Array]:
        """Return up to ``n`` distinct points, neither visited nor ``taken``.

        With them comes the probability that each run succeeds. There are fewer points if
        the inputs have few values left.
        """
        known = self._visited if taken is None else np.concatenate([self._visited, taken])
        for size in (n, _OVERDRAW * n):
            X = self.draw(terms, size)
            X = X[first_occurrences(row_keys(X))]
            X = X[self.wanted(X)] if self.wanted else X
            X = X[find_close_rows(X, known) < 0][:n]
            if len(X) > n // _NEARLY_EMPTY:
                break
        return X, self.region.odds(X)
