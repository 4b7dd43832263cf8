"""A basis for inputs that are known as a cloud of points."""

from functools import cached_property
from math import comb, isqrt
from typing import Any

import numpy as np
from sklearn.utils import check_array

from skwls._exceptions import warn
from skwls._extent import range_around
from skwls._rows import fingerprints, row_keys
from skwls._typing import Array
from skwls._validation import check_integer, column_names
from skwls.bases._arnoldi import CloudPolynomials
from skwls.bases._base import Basis, check_input_count, row_blocks
from skwls.bases._family import Axis
from skwls.bases._features import CloudFeatures
from skwls.bases._spaces import ListedSpace, Space

_MAX_DEGREE = 60
# Orthonormalising costs points × terms², which an open space keeps below this.
_WORK = 5_000_000_000
_OPEN_TERMS = (100, 1_000)
# What an explicit degree may ask for.
_MAX_TERMS, _MAX_ENTRIES = 3_000, 50_000_000


class EmpiricalBasis(Basis):
    """Functions that are orthonormal for the uniform measure on a cloud of points.

    The cloud stands for the input law, so the inputs may be dependent and the domain irregular.
    Only rows of the cloud are ever sampled, and the stability rule holds for the cloud's measure.
    The terms can be evaluated anywhere, but high degrees grow fast where the cloud is thin.

    Parameters
    ----------
    points : array-like of shape (n_points, n_inputs)
        The cloud. A data frame's columns name the inputs. A repeated row counts as often as it
        appears.
    features : transformer, default=None
        None gives polynomials, in order of total degree. Otherwise a clone of the transformer is
        fitted on the cloud, with any ``random_state=None`` set to 0, and the terms are the
        constant and the span of its columns, smooth functions first. Either way, directions that
        are dependent on the cloud are dropped.
    degree : int, default=None
        The cap on the total degree of the polynomials. None leaves the space open to the
        regressor, up to a size that falls as the cloud grows (1,000 terms for 5,000 points, 500
        for 20,000), and means 2 for a transformer used alone. The polynomials end sooner if
        rounding would spoil their orthonormality.

    Attributes
    ----------
    points_ : ndarray of shape (n_points, n_inputs)
        A copy of the cloud.
    indices_ : ndarray of shape (n_terms, n_inputs) or (n_terms, 1)
        The degrees of each polynomial's leading monomial; with ``features``, each term's position.

    Examples
    --------
    On a circle y² is a combination of 1 and x², and is dropped:

    >>> angle = np.linspace(0, 2 * np.pi, 50, endpoint=False)
    >>> circle = np.column_stack([np.cos(angle), np.sin(angle)])
    >>> EmpiricalBasis(circle, degree=2).fit().indices_.tolist()
    [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1]]
    """

    space_: ListedSpace
    _is_pool = True

    def __init__(self, points: Any, features: Any = None, *, degree: int | None = None) -> None:
        self.points = points
        self.features = features
        self.degree = degree

    def declared_names(self) -> list[str] | None:
        """Return the names of the cloud's columns, if it has any."""
        names = column_names(self.points)
        if names is not None and len(set(names)) < len(names):
            raise ValueError(f"points has the columns {names}; give each a name of its own.")
        return names

    def _setup(self, X: Array | None, sample_weight: Array | None) -> Space:
        check_integer("degree", self.degree, 0, optional=True)
        if self.degree is not None and self.features is not None:
            raise ValueError("degree and features both describe the space; give only one of them.")
        self.points_ = _check_cloud(self.points)
        self.__dict__.pop("_range", None)
        n, self.n_features_in_ = self.points_.shape
        open_terms = max(int(np.clip(isqrt(_WORK // n), *_OPEN_TERMS)), self.n_features_in_ + 1)
        self._functions: CloudPolynomials | CloudFeatures
        if self.features is not None:
            names = self.declared_names()
            self._functions = CloudFeatures(self.points_, self.features, names, open_terms)
            axis = _Ranking(self._functions.size, self.n_features_in_)
            return ListedSpace([axis], np.arange(axis.size)[:, None])
        self._functions = self._polynomials(open_terms)
        degrees = self._functions.degrees
        axes = [Axis(int(top) + 1) for top in degrees.max(axis=0)]
        return ListedSpace(axes, degrees, capped=self.degree is not None)

    def _polynomials(self, open_terms: int) -> CloudPolynomials:
        n, d = self.points_.shape
        if self.degree is None:
            return CloudPolynomials(self.points_, min(open_terms, n), _MAX_DEGREE)
        degree, limit = int(self.degree), max(open_terms, min(_MAX_TERMS, _MAX_ENTRIES // n))
        polynomials = CloudPolynomials(self.points_, min(limit, n, comb(d + degree, d)), degree)
        if not polynomials.complete:
            warn(
                f"degree={degree} is cut after {len(polynomials.degrees):,} terms, within degree "
                f"{polynomials.degrees[-1].sum()}: this cloud allows at most {limit:,}, and only "
                "those that stay orthonormal in double precision. Lower degree, or remove the "
                "cloud's outliers."
            )
        return polynomials

    def evaluate(self, X: Array, indices: Array) -> Array:
        """Evaluate any terms of the space; see `Basis.evaluate`."""
        positions = self._positions(indices)
        design = np.empty((len(indices), len(X)))
        for rows in row_blocks(len(X), 4 * int(self.space_.size)):
            design[:, rows] = self._functions.evaluate(X[rows], positions)
        return design.T

    def differentiate(self, X: Array, indices: Array, column: int) -> Array:
        """Return the derivatives of the terms along one input, laid out as by `evaluate`."""
        if not isinstance(self._functions, CloudPolynomials):
            raise NotImplementedError(
                "EmpiricalBasis cannot differentiate a transformer. Use finite differences of "
                "predict, or features=None for polynomials."
            )
        positions = self._positions(indices)
        slopes = np.empty((len(indices), len(X)))
        for rows in row_blocks(len(X), 4 * int(self.space_.size)):
            slopes[:, rows] = self._functions.derivative(X[rows], positions, column)
        return slopes.T

    def _positions(self, indices: Array) -> Array:
        positions = self.space_.positions(indices)
        if (positions < 0).any():
            raise ValueError(
                f"This cloud has no term {indices[positions < 0][0].tolist()}. Take terms from "
                "space_; a saved model needs the cloud on which it was fitted."
            )
        return positions

    def sample_terms(self, indices: Array, rng: np.random.Generator) -> Array:
        """Draw a row of the cloud from σ_j for each term listed; see `Basis.sample_terms`."""
        _, first, where = np.unique(row_keys(indices), return_index=True, return_inverse=True)
        levels, picks = rng.random(len(indices)), np.empty(len(indices), int)
        for term, values in enumerate(self.evaluate(self.points_, indices[first]).T):
            cdf, draws = np.cumsum(values**2), where == term
            picks[draws] = np.searchsorted(cdf[:-1], levels[draws] * cdf[-1], side="right")
        return self.points_[picks]

    def _at_levels(self, levels: Array, rng: np.random.Generator) -> Array:
        return self.points_[(levels[:, 0] * len(self.points_)).astype(int)]

    def describe_inputs(self) -> dict[str, str]:
        """Return the size and a fingerprint of the cloud, for each input."""
        marks = zip(self.input_names_, fingerprints(self.points_, 16), strict=True)
        return {name: f"cloud of {len(self.points_)} points, {mark}" for name, mark in marks}

    def check_support(self, X: Array) -> None:
        """Warn about rows of ``X`` that lie beyond the cloud by more than its own width."""
        if len(X) == 0:
            return
        low, high = self.points_.min(axis=0), self.points_.max(axis=0)
        least, most = X.min(axis=0), X.max(axis=0)
        margin = high - low + 1e-5 * np.abs(high)
        for j in np.flatnonzero((least < low - margin) | (most > high + margin)):
            warn(
                f"Input {self.input_names_[j]!r} spans [{low[j]:g}, {high[j]:g}] in the cloud, but "
                f"its data span [{least[j]:g}, {most[j]:g}]. Check the units and the order of the "
                "columns."
            )

    def _plausible_range(self) -> Array:
        return self._range

    @cached_property
    def _range(self) -> Array:
        return range_around(self.points_)

    def _labels(self, indices: Array, names: list[str]) -> list[str]:
        if self.features is not None:
            return super()._labels(indices, names)
        powers = [
            " ".join(names[j] + (f"^{row[j]}" if row[j] > 1 else "") for j in np.flatnonzero(row))
            for row in indices
        ]
        return [f"P[{power}]" if power else "1" for power in powers]


class _Ranking(Axis):
    """Functions in order of roughness, graded as the polynomial in the same position would be."""

    def __init__(self, size: int, n_inputs: int) -> None:
        super().__init__(size)
        counts = [1]
        while counts[-1] < size:
            counts.append(comb(len(counts) + n_inputs, n_inputs))
        self._counts = np.array(counts)

    def grade(self, ids: Array) -> Array:
        """Return the total degree of the polynomial in each position."""
        return np.searchsorted(self._counts, ids, side="right")


def _check_cloud(points: Any) -> Array:
    """Return a copy of the cloud as floats; a flat list is one input."""
    try:
        cloud = check_array(points, dtype=float, ensure_2d=False, order="C", copy=True)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "points must be a dense table of finite numbers with a row per point. Drop the rows "
            f"with missing values and encode any text. ({str(error).splitlines()[0]})"
        ) from error
    cloud = cloud.reshape(len(cloud), -1)
    check_input_count(cloud.shape[1])
    return cloud
