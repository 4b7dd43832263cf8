"""A factor on a blend's variance that follows the size of its residuals over the inputs."""

from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from skwls._models.coordinates import Coordinates
from skwls._typing import Array
from skwls.bases._base import row_blocks

# The powers that are tried. At 0 all runs count alike; at the last, little but the nearest counts.
_POWERS = (0.0, 1.0, 2.0, 3.5)
# A varying factor must beat a constant one by this much log likelihood, since the best of several
# tries gains a little by chance.
_LEAST_GAIN = 2.0
# The mean of all runs joins the average with this weight, where the nearest run has 1. Without it,
# one residual that is small by chance would shrink the error bars around it.
_MEAN_WEIGHT = 0.3
# The likelihood is Student's t with this many degrees of freedom, so one outlier cannot decide.
_DEGREES_OF_FREEDOM = 5
# More runs than this would cost time and memory, and hardly change the factor.
_MOST_RUNS = 1500


class LocalVariance(NamedTuple):
    """An inverse distance weighted average of the runs' squared standardised residuals.

    Attributes
    ----------
    coordinates : Coordinates
        Each input is scaled by how much it matters.
    points, squares : ndarray
        The runs in those coordinates, and each one's squared residual over its expected variance.
    power, softness : float
        A run at the distance r has the weight (r² + softness)^−power.
    """

    coordinates: Coordinates
    points: Array
    squares: Array
    power: float
    softness: float

    @classmethod
    def of(cls, coordinates: Coordinates, X: Array, squares: Array) -> Self:
        """Choose the power with which the other runs best predict each run's square."""
        rows = slice(None, None, -(-len(X) // _MOST_RUNS))
        points, squares = coordinates(X[rows]), squares[rows] + 1e-12
        (distances, softness), nu = spacing(points), _DEGREES_OF_FREEDOM

        def loss(candidate: LocalVariance) -> float:
            level = candidate._averaged(distances) if candidate.power else squares.mean()
            misfit = (nu + 1) * np.log1p(squares / ((nu - 2) * level))
            return np.sum(np.log(level) + misfit) / 2 + _LEAST_GAIN * (candidate.power > 0)

        return min((cls(coordinates, points, squares, p, softness) for p in _POWERS), key=loss)

    def __call__(self, X: Array) -> Array:
        """Return the factor at points."""
        factor = np.full(len(X), self.squares.mean())
        for rows in row_blocks(len(X) if self.power else 0, 8 * len(self.points)):
            distances = cdist(self.coordinates(X[rows]), self.points, "sqeuclidean")
            factor[rows] = self._averaged(distances)
        return factor

    def _averaged(self, distances: Array) -> Array:
        weights = inverse_distance_weights(distances, self.softness, self.power)
        total = weights @ self.squares + _MEAN_WEIGHT * self.squares.mean()
        return total / (weights.sum(axis=1) + _MEAN_WEIGHT)


def spacing(points: Array) -> tuple[Array, float]:
    """Return the squared distances between points, and the median one to a nearest neighbour.

    A point's distance to itself is infinite, which leaves it out of its own average.
    """
    distances = cdist(points, points, "sqeuclidean")
    np.fill_diagonal(distances, np.inf)
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    return distances, float(min(np.median(nearest), 1.0))


def inverse_distance_weights(distances: Array, softness: float, power: float) -> Array:
    """Return (distance + softness)^−power, scaled so that each row's largest weight is 1."""
    distances = distances + softness
    return (distances.min(axis=1, keepdims=True) / distances) ** power
