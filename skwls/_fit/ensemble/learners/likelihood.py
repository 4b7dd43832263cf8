"""Learning a kernel's hyperparameters by restricted maximum likelihood, with weak priors."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse
from scipy.linalg import lapack
from scipy.spatial.distance import cdist
from scipy.special import expit, exprel

from skwls._models import SHAPES, Along, Kernel, joint_covariance, noise_variances, offsets, profile
from skwls._typing import Array

# The log of the least noise, with which a Cholesky factor of a few hundred rows still exists.
_LEAST_NOISE = -26.5
# The bounds within which L-BFGS searches, by the names in `Kernel.values`.
_BOUNDS = {
    "noise": (_LEAST_NOISE, 3.0),
    "derivative_noise": (_LEAST_NOISE, 3.0),
    "rates": (-9.0, 4.0),
    "bends": (-1.5, 1.5),
    "directions": (-30.0, 30.0),
    "front": (-200.0, 200.0),
    "swell": (-3.0, 3.0),
    "shares": (-10.0, 8.0),
}
# The standard deviations of normal priors about 0. They prevent overfitting to few runs.
_DEVIATIONS = {"bends": 0.25, "directions": 1.0, "front": 20.0, "swell": 0.3, "shares": 3.0}
# The rates follow Student's law with 3 degrees of freedom and this scale about their mean, so an
# input can drop out.
_RATE_SCALE = 2.0
# The search stops once a step gains less than this share of the loss per row.
_TOLERANCE = 1e-5
# While a kernel is learned, tangents are differences of the features over this share of a step.
_DIFFERENCE = 1e-4


def learn_kernel(
    start: Kernel, Z: Array, y: Array, weight: Array, steps: int, along: Along | None = None
) -> tuple[Kernel, float]:
    """Return a kernel that explains standardised results better, and its loss; see `_Loss`.

    With ``along``, the rows of ``y`` after the values hold those derivatives.
    """
    loss = _Loss(start, Z, y, weight, along)
    bounds = np.array([_BOUNDS[name] for name, v in start.values.items() for _ in range(v.size)])
    flat = np.concatenate([v.ravel() for v in start.values.values()]).clip(*bounds.T)
    options = {"maxiter": steps, "maxfun": steps + steps // 4, "ftol": _TOLERANCE, "maxcor": 20}
    optimize.minimize(loss, flat, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return loss.best, loss.least


class _Loss:
    """Minus the log of likelihood times prior, per row, and its gradient.

    The constant mean is integrated out, and the signal's variance is set to its likeliest value.
    The best kernel seen is kept, since L-BFGS may end on a step whose factorisation failed.
    """

    def __init__(
        self, start: Kernel, Z: Array, y: Array, weight: Array, along: Along | None = None
    ) -> None:
        self.Z, self.y, self.weight, self.along = Z, y, weight, along
        self.best, self.least = start, np.inf
        self._ends = np.cumsum([v.size for v in start.values.values()])[:-1]
        self._correlate = _Product(len(Z)) if "shares" in start.values else _radial
        self._is_value = np.arange(len(y)) < len(Z)
        if along:
            self._correlate = _WithDerivatives(len(Z), along)
            self.Z = np.vstack(
                [Z, along.moved(Z, _DIFFERENCE / 2), along.moved(Z, -_DIFFERENCE / 2)]
            )

    def __call__(self, flat: Array) -> tuple[float, Array]:
        parts = zip(self.best.values.items(), np.split(flat.copy(), self._ends), strict=True)
        kernel = Kernel(self.best.shape, {name: v.reshape(old.shape) for (name, old), v in parts})
        Z, values, n = self.Z, kernel.values, len(self.y)
        features, noise = kernel.features(Z), noise_variances(kernel, self.weight, self.along)
        correlation, pull_back = self._correlate(kernel, features)
        # The amplitude is divided out of the results, which leaves the values a variance of 1.
        amplitude = kernel.amplitude(Z[:n])
        signal = np.where(self._is_value, 1.0, correlation.diagonal())
        correlation.flat[:: n + 1] = signal + noise / amplitude**2
        factor, failed = lapack.dpotrf(correlation, lower=1)
        if failed:
            return min(self.least / n, 0) + 100, np.zeros_like(flat)
        y, ones = self.y / amplitude[:, None], self._is_value / amplitude
        solved = lapack.dpotrs(factor, np.column_stack([ones, y]), lower=1)[0]
        pull, total = solved[:, 0], abs(ones @ solved[:, 0])
        mean = ones @ solved[:, 1:] / total
        alpha, y = solved[:, 1:] - np.outer(pull, mean), y - np.outer(ones, mean)
        variance = max(float(np.sum(y * alpha)) / (y.size - y.shape[1]), 1e-200)
        loss = ((n - 1) * np.log(variance) + np.log(total)) / 2
        loss += np.log(factor.diagonal() * amplitude).sum()

        # Twice the derivative of the loss by the matrix.
        half = lapack.dpotri(factor, lower=1, overwrite_c=1)[0]
        sensitivity = half + half.T
        sensitivity.flat[:: n + 1] /= 2
        lowering = np.column_stack([pull / np.sqrt(total), alpha / np.sqrt(variance * y.shape[1])])
        sensitivity -= lowering @ lowering.T
        by_noise = sensitivity.diagonal() * noise / amplitude**2
        slopes = {
            "noise": by_noise[self._is_value].sum(keepdims=True) / 2,
            "derivative_noise": by_noise[~self._is_value].sum(keepdims=True) / 2,
        }
        if "swell" in values:
            fitted = np.mean(y * alpha, axis=1) / variance + ones * pull / total
            slopes["swell"] = ((1 - fitted - by_noise) * kernel.swelling(Z)) @ Z
        by_feature, slopes["shares"] = pull_back(sensitivity)
        slopes |= _through_features(kernel, Z, features, by_feature)
        loss += _add_prior(values, slopes)
        if loss < self.least:
            self.best, self.least = kernel, float(loss)
        return loss / n, np.concatenate([slopes[name].ravel() for name in values]) / n


# One step of backpropagation: from twice the loss's derivative by the correlation matrix, to its
# derivatives by the features and by the shares.
_PullBack = Callable[[Array], tuple[Array, Array]]


def _radial(kernel: Kernel, features: Array) -> tuple[Array, _PullBack]:
    """Return the correlation matrix of a kernel that depends on one distance over all features."""
    matrix, decay_rate = SHAPES[kernel.shape](cdist(features, features, "sqeuclidean"))

    def pull_back(sensitivity: Array) -> tuple[Array, Array]:
        sensitivity *= decay_rate
        np.fill_diagonal(sensitivity, 0)
        return sensitivity @ features - sensitivity.sum(axis=1)[:, None] * features, np.empty(0)

    return matrix, pull_back


class _WithDerivatives:
    """The covariance of values and derivatives, in the notation of `derivative_rows`.

    It takes the features of the runs, and then those half a difference ahead and behind each row.
    """

    def __init__(self, n: int, along: Along) -> None:
        self._n, self._run, self._sums = n, along.run, along.sums(n)

    def __call__(self, kernel: Kernel, features: Array) -> tuple[Array, _PullBack]:
        n, run, sums = self._n, self._run, self._sums
        f, (ahead, behind) = features[:n], np.split(features[n:], 2)
        tangents = (ahead - behind) / _DIFFERENCE

        def pull_back(sensitivity: Array) -> tuple[Array, Array]:
            (_, first, second, third), apart = (
                profile(kernel.shape, f, f),
                offsets(f, tangents, run, f),
            )
            plain, mixed, both = sensitivity[:n, :n], sensitivity[n:, :n], sensitivity[n:, n:]
            # The sensitivities of c₁ and of c₂, for each pair of runs.
            crossed, turned = sums @ (mixed * apart), (sums @ (both * apart[:, run])).T
            of_first = sums @ (sums @ (both * (tangents @ tangents.T))).T - crossed - crossed.T
            by_square = first * plain + second * of_first + third * (sums @ (turned * apart))
            np.fill_diagonal(by_square, 0)
            by_offset = second[run] * turned - first[run] * mixed
            totals = by_offset.sum(axis=1, keepdims=True)
            by_feature = by_square @ f - by_square.sum(axis=1)[:, None] * f
            by_feature += sums @ (totals * tangents) - by_offset.T @ tangents
            by_tangent = (both * first[run][:, run]) @ tangents + totals * f[run] - by_offset @ f
            by_tangent /= _DIFFERENCE
            return np.vstack([by_feature, by_tangent, -by_tangent]), np.empty(0)

        return joint_covariance(kernel.shape, f, tangents, run), pull_back


class _Product:
    """The correlation matrix of a product kernel. Only its lower triangle is filled."""

    def __init__(self, n: int) -> None:
        rows, columns = np.tril_indices(n, -1)
        self._n, self._places = n, rows * n + columns
        signs, ends = np.tile([1.0, -1.0], len(rows)), np.column_stack([rows, columns]).ravel()
        # This matrix maps a column to its differences over all pairs of rows.
        self._apart = sparse.csr_array(
            (signs, ends, np.arange(0, len(ends) + 1, 2)), (len(rows), n)
        )
        self._together = self._apart.T

    def __call__(self, kernel: Kernel, features: Array) -> tuple[Array, _PullBack]:
        shares, product, kept = expit(kernel.values["shares"]), np.ones(len(self._places)), []
        for column, share in zip(features.T, shares, strict=True):
            apart = self._apart @ column
            own, decay_rate = SHAPES[kernel.shape](apart * apart)
            apart *= decay_rate
            own *= share
            own += 1 - share
            product *= own
            kept.append((own, apart))
        matrix = np.zeros((self._n, self._n))
        matrix.ravel()[self._places] = product

        def pull_back(sensitivity: Array) -> tuple[Array, Array]:
            pairs = sensitivity.take(self._places) * product
            by_feature, by_share, whole = [], [], pairs.sum()
            for own, slope in kept:
                rest = pairs / own
                by_share.append(whole - rest.sum())
                by_feature.append(self._together @ (rest * slope))
            return -np.column_stack(by_feature) * shares, by_share * (1 - shares)

        return matrix, pull_back


def _through_features(
    kernel: Kernel, Z: Array, features: Array, by_feature: Array
) -> dict[str, Array]:
    """Return the loss's derivatives by the values that make the features."""
    values, d = kernel.values, Z.shape[1]
    slopes = {"rates": np.sum(by_feature[:, :d] * features[:, :d], axis=0)}
    if "bends" in values:
        t = values["bends"] * Z
        tiny = np.abs(t) < 1e-6
        change = np.where(tiny, 0.5, (np.exp(t) - exprel(t)) / np.where(tiny, 1, t)) * Z**2
        slopes["bends"] = np.sum(by_feature[:, :d] * change, axis=0) * np.exp(values["rates"])
    if "directions" in values:
        slopes["directions"] = Z.T @ by_feature[:, d : d + values["directions"].shape[1]]
    if "front" in values:
        side = kernel.crossing(Z)
        inner = by_feature[:, -1] * values["front"][-1] * (1 - side**2)
        slopes["front"] = np.r_[inner @ Z, inner.sum(), by_feature[:, -1] @ side]
    return slopes


def _add_prior(values: dict[str, Array], slopes: dict[str, Array]) -> float:
    """Return the prior's part of the loss, and add its derivatives to ``slopes``."""
    apart = values["rates"] - values["rates"].mean()
    spread = 1 + apart**2 / (3 * _RATE_SCALE**2)
    pull = 4 * apart / (3 * _RATE_SCALE**2 * spread)
    slopes["rates"] += pull - pull.mean()
    loss = 2 * np.log(spread).sum()
    for name, deviation in _DEVIATIONS.items():
        if name in values:
            loss += np.sum(values[name] ** 2) / (2 * deviation**2)
            slopes[name] += values[name] / deviation**2
    return float(loss)
