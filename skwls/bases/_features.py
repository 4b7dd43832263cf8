"""The span of a scikit-learn transformer, orthonormalised on a cloud of points."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone

from skwls._typing import Array
from skwls.bases._arnoldi import CloudPolynomials, gram_schmidt

# Normalising a weaker direction would magnify its rounding errors past 1e-9.
_DEPENDENT = 1e-6
# A polynomial sets the next direction only if this much of its norm is new and in the span.
_ALIGNED = 0.1
_MAX_FEATURES = 5_000
_MAX_ENTRIES = 100_000_000


class CloudFeatures:
    """The constant, then an orthonormal basis of the span of a transformer's columns.

    The order is smooth first: the projections of the cloud's graded polynomials on the span, and
    then whatever they leave of it.

    Parameters
    ----------
    points : ndarray of shape (n_points, n_inputs)
        The cloud.
    transformer : transformer
        It is cloned and fitted on the cloud.
    names : list of str or None
        The column names under which the transformer sees the points.
    max_guides : int
        The most polynomials that may be built to set the order.

    Attributes
    ----------
    size : int
        The number of functions, the constant included.
    """

    def __init__(
        self, points: Array, transformer: Any, names: list[str] | None, max_guides: int
    ) -> None:
        self._names, self._transformer = names, _seeded_clone(transformer)
        self._transformer.fit(self._as_input(points))
        _check_width(len(points), self._columns(points[:1]).shape[1])
        columns = self._columns(points)
        if not np.isfinite(columns).all():
            raise ValueError(
                f"features={transformer!r} returns NaN or infinity on the cloud. Drop the points "
                "at which it is undefined, or use another transformer."
            )
        self._mean = columns.mean(axis=0)
        columns = columns - self._mean
        mix, frame = _orthonormal_mix(columns, self._mean)
        values = mix @ columns.T

        guides = CloudPolynomials(points, min(max_guides, 4 * len(mix) + 16), len(mix) + 1)
        graded = guides.evaluate(points, np.arange(1, len(guides.degrees)))
        # The rows of a tight frame with this floor cannot all be skipped while a direction is left.
        floors = np.repeat([_ALIGNED, 0.5 / np.sqrt(len(frame) + 1)], [len(graded), len(frame)])
        _, rotation = gram_schmidt(np.vstack([graded @ values.T / len(points), frame]), floors)
        self._mix = np.vstack([np.zeros(len(self._mean)), rotation @ mix])
        self._offset = np.concatenate([[1.0], -rotation @ values.mean(axis=1)])
        self.size = len(self._mix)

    def _as_input(self, X: Array) -> Any:
        """Return a copy, since a transformer may work in place."""
        return X.copy() if self._names is None else pd.DataFrame(X, columns=self._names, copy=True)

    def _columns(self, X: Array) -> Array:
        columns = self._transformer.transform(self._as_input(X))
        columns = columns.toarray() if sparse.issparse(columns) else columns
        return np.asarray(columns, dtype=float).reshape(len(X), -1)

    def evaluate(self, X: Array, positions: Array) -> Array:
        """Return the functions at ``positions`` in the list, a row for each."""
        centred = self._columns(X) - self._mean
        return self._mix[positions] @ centred.T + self._offset[positions, None]


def _seeded_clone(transformer: Any) -> Any:
    """Clone with every open seed fixed: a saved model must find the same features again."""
    methods = ("fit", "transform", "get_params")
    if isinstance(transformer, type) or not all(hasattr(transformer, name) for name in methods):
        raise TypeError(
            "features must be a scikit-learn transformer, such as SplineTransformer(), or None "
            f"for polynomials; got {transformer!r}. Wrap a function in FunctionTransformer."
        )
    seeds = {
        name: 0
        for name, value in transformer.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    }
    return clone(transformer).set_params(**seeds)


def _check_width(n_points: int, n_features: int) -> None:
    if n_features > _MAX_FEATURES or n_points * n_features > _MAX_ENTRIES:
        raise ValueError(
            f"features gives {n_features:,} columns on {n_points:,} points, and the limits are "
            f"{_MAX_FEATURES:,} columns and {_MAX_ENTRIES:,} entries. Use fewer features, or a "
            "random subset of the points."
        )


def _orthonormal_mix(centred: Array, mean: Array) -> tuple[Array, Array]:
    """Return combinations of the columns that are orthonormal, and the right singular vectors."""
    peak = np.abs(centred).max(axis=0)
    # A column that is constant but for rounding must not be scaled up into noise.
    weight = np.divide(1, peak, out=np.zeros_like(peak), where=peak > _DEPENDENT * np.abs(mean))
    triangle = np.linalg.qr(centred * (weight / np.sqrt(len(centred))), mode="r")
    _, norms, vectors = np.linalg.svd(triangle, full_matrices=False)
    strong = norms > _DEPENDENT * norms.max(initial=0)
    return vectors[strong] / norms[strong, None] * weight, vectors[strong].T
