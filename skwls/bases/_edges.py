"""Terms that may be large because an expansion jumps between two neighbouring points.

Points on either side of a cell's edge fit a jump at that edge exactly, wherever it lies between
them. The coefficients then give no hint that finer terms are needed, so the hint is taken from
the jumps of the expansion itself.
"""

import numpy as np

from skwls._rows import row_keys
from skwls._typing import Array
from skwls.bases._multiwavelets import Multiwavelets
from skwls.bases._spaces import Space


def edge_terms(space: Space, X: Array, indices: Array, coef: Array) -> tuple[Array, Array]:
    """Return terms around an expansion's largest jumps, and the variance that each may have.

    A term may come more than once. ``coef`` has shape (n_terms, n_outputs).
    """
    found = [(indices[:0], np.empty(0))]
    if len(space.axes) != X.shape[1]:
        return found[0]
    edges = []
    trees = {j: axis for j, axis in enumerate(space.axes) if isinstance(axis, Multiwavelets)}
    for j, axis in trees.items():
        rows, places, sizes = axis.jumps(indices[:, j])
        if len(rows) == 0:
            continue
        # Terms that agree in the other inputs make up one function of this input.
        others = indices[rows]
        others[:, j] = places
        _, first, group = np.unique(row_keys(others), return_index=True, return_inverse=True)
        squares = np.mean([np.bincount(group, sizes * c) ** 2 for c in coef[rows].T], axis=0)
        edges += [(s, j, row) for s, row in zip(squares, others[first], strict=True)]
    edges.sort(key=lambda edge: -edge[0])
    for square, j, row in edges[: min(4 + len(X) // 50, 40)]:
        ids, variances = trees[j].around(int(row[j]), X[:, j])
        terms = np.tile(row, (len(ids), 1))
        terms[:, j] = ids
        inside = space.contains(terms)
        found.append((terms[inside], square * variances[inside]))
    terms, variances = map(np.concatenate, zip(*found, strict=True))
    return terms, variances
