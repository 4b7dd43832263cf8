"""Pairs of points that share some of the inputs which constraints tie together."""

import numpy as np
from scipy.spatial import KDTree

from skwls._rows import row_keys
from skwls._typing import Array
from skwls.bases._constrained.block import Block

# A search tree is built for each subset of the inputs, and those of this many are kept.
_MOST_TREES = 1024
# Points are moved at random by this many standard deviations, to break the ties between dials.
_JITTER = 1e-6
# A tree holds this many points ...
_N_POINTS = 2**14
# ... or this many, if there are more inputs than the next number and so too many subsets.
_FEW_POINTS = 2**10
_MANY_INPUTS = 8


class Partners:
    """Stands in for a draw given some inputs by the point of a sample that is nearest in those.

    This is the estimator of Broto, Bachoc and Depecker (2020). It is slightly biased where many
    inputs are given, since the nearest point is then not very near.
    """

    def __init__(self, block: Block, rng: np.random.Generator) -> None:
        size = _FEW_POINTS if len(block.columns) > _MANY_INPUTS else _N_POINTS
        # In the block's own cloud, which is evenly spread, neighbours are far from independent.
        self._block, self._rng, self._sample = block, rng, block.draw(size, rng)
        self._scale = np.where(block.polytope.width > 0, self._sample.std(axis=0), np.inf)
        self._scale = np.where(self._scale > 0, self._scale, np.inf)
        self._trees: dict[bytes, KDTree] = {}

    def _coordinates(self, X: Array, shared: Array) -> Array:
        Z = ((X - self._sample[0]) / self._scale)[:, shared]
        return Z + _JITTER * self._rng.standard_normal(Z.shape)

    def repair(self, points: Array, first: Array, shared: Array) -> None:
        """Set the block's inputs in ``points``, where each row has some ``shared`` with ``first``.

        The points have the shape (n, n_points, d), and ``shared`` has the shape (n, d).
        """
        columns = self._block.columns
        keys = row_keys(shared[:, columns].astype(int))
        for key in np.unique(keys):
            own = shared[rows := np.flatnonzero(keys == key)][0, columns]
            if own.any() and not own.all():
                at = np.ix_(rows, np.arange(points.shape[1]), columns)
                points[at] = self._partners(first[at].reshape(-1, len(own)), own).reshape(
                    len(rows), -1, len(own)
                )

    def _partners(self, X: Array, shared: Array) -> Array:
        region = self._block.polytope
        rest = region.E[:, others := ~shared & (region.width > 0)] * region.width[others]
        if not others.any() or (len(rest) and np.linalg.matrix_rank(rest) == others.sum()):
            return X  # The equations leave the other inputs no choice.
        if (key := shared.tobytes()) not in self._trees:
            if len(self._trees) == _MOST_TREES:
                self._trees.clear()
            self._trees[key] = KDTree(self._coordinates(self._sample, shared))
        return self._sample[self._trees[key].query(self._coordinates(X, shared))[1]]
