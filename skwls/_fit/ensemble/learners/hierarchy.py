"""The prior over a Gaussian process's hyperparameters and its link, and their likelihood.

Every hyperparameter is a function of standard normal variables, which are what is sampled. The
process has bent inputs, directions and a trend (see `Kernel`), and describes t = log(1 + λ v) / λ,
where v is the result, scaled to [−1, 1]. So λ = 0 is no link, and some λ is the plain logarithm.
The constant mean and the amplitude are integrated out. The priors were chosen on the tuning half of
the benchmark's solvers, where the results depend little on their exact values.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import exprel

from skwls._fit.ensemble.learners.kernel import RATE_SHIFTS
from skwls._linalg.scaling import rms
from skwls._models import SHAPES, Coordinates, Kernel
from skwls._typing import Array

# The shapes among which the sampler chooses, by their labels.
SAMPLED_SHAPES = ("Gaussian", "Matérn 5/2", "Matérn 3/2")
# The median length scale of a Matérn 5/2 kernel is this times the root of the number of inputs.
_USUAL_LENGTH = 3.5
# The standard deviation of the log of a factor that all length scales share.
_COMMON_DEVIATION = 0.7
# That of the log of each input's relevance, which divides its length scale.
_RELEVANCE_DEVIATION = 0.8
# That of the log of a further factor for each category, which pools an input's categories.
_CATEGORY_DEVIATION = 0.4
# An input of one sign is expected to be bent this share of the way to its logarithm.
_TOWARDS_LOG_INPUT = 0.5
# The standard deviation of a bend.
_BEND_DEVIATION = 0.25
# Directions let the output vary fastest along combinations of the inputs. There is one for this
# many runs, since short chains explore more of them poorly when the runs say little ...
_ROWS_PER_DIRECTION = 30
# ... but their number stays within this range.
_DIRECTIONS_RANGE = (1, 4)
# The mean and the standard deviation of the log of their joint length.
_LOG_DIRECTION = (-0.8, 1.0)
# The same for the trend, without which predictions far from the runs fall back to their mean.
_LOG_TREND = (-1.0, 1.25)
# The link's strength is the log of the ratio of its slopes at the least and the greatest result.
# For results of one sign, its mean is this share of the strength of the plain logarithm ...
_TOWARDS_LOG_OUTPUT = 0.5
# ... which counts as at most this.
_MOST_USUAL_STRENGTH = 4.0
# Its standard deviation is the hypotenuse of this ...
_STRENGTH_DEVIATION = 1.0
# ... and this share of its mean, so that neither the logarithm nor no link is unlikely.
_STRENGTH_SHARE = 0.7
# There is no link if more than this share of the results repeat the least or the greatest one. The
# likelihood would grow without bound as the link's pole moved onto that value.
_MOST_TIED = 0.1
# A link that is weaker than this counts as this weak, which keeps its pole within reach.
_LEAST_STRENGTH = 1e-3
# The median and the scale of the log of the noise's variance over the signal's.
_LOG_NOISE = (-5.0, 3.0)
# A normal variable u below 0 is stretched to u − c u², since many simulators have no noise at all.
# This is c.
_NOISE_SKEW = 0.2
# The least noise, with which a Cholesky factor still exists.
_LEAST_NOISE = 1e-10
# The loss of a draw for which that fails after all.
_FAILED = 1e30


class Hyperparameters(NamedTuple):
    """The values for several draws, a row for each. `Kernel` describes most of them."""

    rates: Array
    bends: Array
    directions: Array
    direction_scales: Array
    trend: Array
    noise: Array
    curvature: Array


class Hierarchy:
    """The hyperparameters as functions of normal variables, and how well they explain results.

    Parameters
    ----------
    coordinates : Coordinates
    Z : ndarray of shape (n, d)
        The runs in those coordinates.
    v : ndarray of shape (n, k)
        The results, scaled to [−1, 1]. Several outputs share all hyperparameters, and get no link.
    weight : ndarray of shape (n,)
    log_range : float
        The log of the greatest result over the least, or 0 if their signs differ.
    """

    def __init__(
        self, coordinates: Coordinates, Z: Array, v: Array, weight: Array, log_range: float
    ) -> None:
        self.Z, self.v, self.weight, d = Z, v, weight, Z.shape[1]
        inputs = np.unique(coordinates.columns, return_inverse=True)[1]
        self._of_input = np.eye(n_inputs := inputs.max() + 1)[inputs]
        category = np.full(d, -1) if coordinates.category is None else coordinates.category
        self._is_category = category >= 0
        # Runs may lie much further apart than the input law's points do.
        self._spread = np.where(self._is_category, 1.0, np.maximum(rms(Z), 1))
        self._usual_bends = _TOWARDS_LOG_INPUT * _bends_of_logarithms(coordinates)
        self._bend_deviation = _BEND_DEVIATION * ~self._is_category / self._spread
        usual = _TOWARDS_LOG_OUTPUT * np.clip(
            log_range, -_MOST_USUAL_STRENGTH, _MOST_USUAL_STRENGTH
        )
        deviation = np.hypot(_STRENGTH_DEVIATION, _STRENGTH_SHARE * usual)
        n_tied = max(np.count_nonzero(v == v.min()), np.count_nonzero(v == v.max())) - 1
        has_link = v.shape[1] == 1 and n_tied <= _MOST_TIED * len(v)
        self._strength = (usual, deviation) if has_link else (0.0, 0.0)
        self._n_directions = int(np.clip(len(Z) // _ROWS_PER_DIRECTION, *_DIRECTIONS_RANGE))
        # The variables: the common factor, the directions' length, the noise, the link's strength,
        # the trend's size, each input's relevance, and each column's own factor, bend and parts in
        # the directions.
        ends = np.cumsum([1, 1, 1, 1, 1, n_inputs, d, d, d * self._n_directions])
        self._parts, self.size = list(map(slice, [0, *ends], ends)), int(ends[-1])

    def values(self, u: Array, labels: Array) -> Hyperparameters:
        """Return the hyperparameters for the variables ``u``, of shape (n_draws, size)."""
        parts = (u[:, part] for part in self._parts)
        common, length, noise, strength, trend, inputs, own, bends, along = parts
        logs = _RELEVANCE_DEVIATION * inputs @ self._of_input.T
        logs += _CATEGORY_DEVIATION * own * self._is_category
        relevance = np.exp(logs) / (self._spread * np.sqrt(inputs.shape[1]))
        shifts = np.take([RATE_SHIFTS[shape] for shape in SAMPLED_SHAPES], labels)[:, None]
        length = np.exp(_LOG_DIRECTION[0] + _LOG_DIRECTION[1] * length + shifts)
        scales = (relevance * length / np.sqrt(self._n_directions))[..., None]
        strength = self._strength[0] + self._strength[1] * strength
        skewed = noise - _NOISE_SKEW * noise.clip(max=0) ** 2
        return Hyperparameters(
            relevance * np.exp(_COMMON_DEVIATION * common + shifts) / _USUAL_LENGTH,
            self._usual_bends + self._bend_deviation * bends,
            scales * along.reshape(len(u), -1, self._n_directions),
            scales,
            relevance * np.exp(_LOG_TREND[0] + _LOG_TREND[1] * trend),
            np.exp(_LOG_NOISE[0] + _LOG_NOISE[1] * skewed) + _LEAST_NOISE,
            np.tanh(np.copysign(np.abs(strength).clip(_LEAST_STRENGTH), strength) / 2),
        )

    def kernels(self, u: Array, labels: Array) -> list[tuple[Kernel, float]]:
        """Return each draw's kernel, and the λ of its link."""
        found = []
        for label, *own in zip(labels, *self.values(u, labels), strict=True):
            rates, bends, along, _, trend, noise, curvature = own
            values = {"noise": np.log(noise), "rates": np.log(rates), "bends": bends}
            values |= {"bent_directions": along, "trend": trend}
            found.append((Kernel(SAMPLED_SHAPES[label], values), float(curvature[0])))
        return found

    def loss(self, u: Array, labels: Array) -> tuple[Array, Array]:
        """Return minus the log likelihood of each draw, and its gradient by the variables."""
        values, Z, (n, d), k = self.values(u, labels), self.Z, self.Z.shape, self.v.shape[1]
        bends, curvature, diagonal = (
            values.bends[:, None],
            values.curvature[..., None],
            np.arange(n),
        )
        bent = Z * exprel(bends * Z)
        features = np.concatenate([bent * values.rates[:, None], bent @ values.directions], axis=2)
        matrices, decay_rates = _correlations(features, labels)
        matrices[:, diagonal, diagonal] = 1 + (noise := values.noise / self.weight)
        linear = bent * values.trend[:, None]
        matrices += linear @ linear.mT
        inverse, log_determinant = _inverted(matrices)

        slowness = 1 + curvature * self.v
        t = np.log(slowness) / curvature
        pull = inverse.sum(axis=2, keepdims=True)
        total = pull.sum(axis=1, keepdims=True)
        alpha = inverse @ t - pull * (pull.mT @ t) / total
        variance = np.sum(alpha * t, axis=(1, 2), keepdims=True) / (k * (n - 1))
        # The last term is the link's Jacobian, for the n − 1 contrasts that the mean leaves.
        loss = log_determinant + (np.log(total) + (n - 1) * np.log(variance)).ravel()
        loss = loss / 2 + (n - 1) * np.log(slowness).mean(axis=(1, 2))

        # Twice the derivative of the loss by the matrix, and from it those by the hyperparameters.
        lowering = np.concatenate([pull / np.sqrt(total), alpha / np.sqrt(k * variance)], axis=2)
        inverse -= lowering @ lowering.mT
        by_noise = np.sum(inverse[:, diagonal, diagonal] * noise, axis=1, keepdims=True) / 2
        by_linear = inverse @ linear
        by_trend = np.sum(by_linear * linear, axis=1)
        inverse *= decay_rates
        by_feature = inverse @ features - inverse.sum(axis=2, keepdims=True) * features
        by_rate = np.sum(by_feature[..., :d] * features[..., :d], axis=1)
        by_direction = bent.mT @ by_feature[..., d:]
        by_length = np.sum(by_direction * values.directions, axis=2)
        by_bent = by_feature[..., :d] * values.rates[:, None] + by_linear * values.trend[:, None]
        by_bent += by_feature[..., d:] @ values.directions.mT
        by_bend = np.sum(by_bent * (Z * bent + (Z - bent) / np.where(bends, bends, 1)), axis=1)
        change = self.v / slowness
        by_curvature = alpha * (change - t) / (curvature * variance) + change * (n - 1) / n
        by_relevance = by_rate + by_length + by_trend
        slopes = [
            _COMMON_DEVIATION * by_rate.sum(axis=1, keepdims=True),
            _LOG_DIRECTION[1] * by_length.sum(axis=1, keepdims=True),
            _LOG_NOISE[1] * by_noise * (1 - _LEAST_NOISE / values.noise),
            self._strength[1] * by_curvature.sum(axis=1)[:, :1] * (1 - values.curvature**2) / 2,
            _LOG_TREND[1] * by_trend.sum(axis=1, keepdims=True),
            _RELEVANCE_DEVIATION * by_relevance @ self._of_input,
            _CATEGORY_DEVIATION * by_relevance * self._is_category,
            self._bend_deviation * by_bend,
            (by_direction * values.direction_scales).reshape(len(u), -1),
        ]
        slopes[2] *= 1 - 2 * _NOISE_SKEW * u[:, self._parts[2]].clip(max=0)
        gradient = np.hstack(slopes)
        is_sound = np.isfinite(loss) & np.isfinite(gradient).all(axis=1)
        return np.where(is_sound, loss, _FAILED), np.where(is_sound[:, None], gradient, 0.0)


def _bends_of_logarithms(coordinates: Coordinates) -> Array:
    """Return the bend that makes each coordinate like the log of its input, or 0 if none does.

    With x = centre + scale z, log x is proportional to z − (scale / centre) z² / 2 + ...
    """
    centre, scale = coordinates.centre, coordinates.scale
    low, high = centre + scale * coordinates.limits
    is_plain = (coordinates.width == 0) & ((low >= 0) | (high <= 0)) & (np.abs(centre) > scale)
    is_plain &= coordinates.category is None or coordinates.category < 0
    return np.float32(-scale / np.where(is_plain, centre, np.inf)).astype(float)


def _correlations(features: Array, labels: Array) -> tuple[Array, Array]:
    """Return what `SHAPES` gives for each draw's distances between the runs."""
    squares = features @ features.mT
    lengths = squares.diagonal(0, 1, 2).copy()
    squares = (lengths[:, None] + lengths[..., None] - 2 * squares).clip(0)
    matrices, decay_rates = np.empty((2, *squares.shape))
    for label in np.unique(labels):
        own = labels == label
        matrices[own], decay_rates[own] = SHAPES[SAMPLED_SHAPES[label]](squares[own])
    return matrices, decay_rates


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """Return the inverses and the log determinants, which are NaN if Cholesky's method fails."""
    for matrix in matrices:
        factor, failed = lapack.dpotrf(matrix, lower=1)
        matrix[:] = np.nan if failed else lapack.dtrtri(factor, lower=1)[0]
    return matrices.mT @ matrices, -2 * np.log(matrices.diagonal(0, 1, 2)).sum(axis=1)
