"""Moments and shares of the variance of any model, by quasi-Monte Carlo.

If the terms of the model's expansion are orthonormal under the law, a sum of them that is close to
the model is a control variate: its own figures follow exactly from its coefficients, and only the
difference is sampled.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.stats import qmc

from skwls._exceptions import warn
from skwls._linalg.scaling import TINY, ratio
from skwls._typing import Array
from skwls.bases import Basis
from skwls.bases._assumed import InputLaw

if TYPE_CHECKING:
    from skwls._models.base import Surrogate

# The number of independently scrambled Sobol sequences. Their scatter gives the standard error.
_N_SEQUENCES = 8
# Each sequence starts with this many points, and doubles until the standard error is small enough.
_FIRST_POINTS = 2**8
# With very many outputs it starts with fewer, to save memory, but with at least this many.
_FEWEST_POINTS = 16
# The most points per sequence for the mean and the variance.
_MOST_FOR_MOMENTS = 2**14
# The most for shares of the variance, which need one more prediction per point and set of inputs.
_MOST_FOR_SHARES = 2**12
# The target standard error of the mean over the standard deviation, and of the relative variance.
_MOMENT_ERROR = 2e-4
# The target standard error of a share of the variance.
_SHARE_ERROR = 1e-3
# The user is warned if the standard error ends at more than this many times its target.
_WARNING_FACTOR = 25
# The expansion serves as a control variate if it differs from the model by less than this share
# of the variance.
_CLOSE_SHARE = 0.01
# If it does not, up to this many of its terms are fitted to the model itself.
_MOST_PROJECTED = 400
# A sequence stops once its points times the outputs exceed this, which is 32 MB.
_MOST_ENTRIES = 2**22
# Sobol points are multiples of this. Half of it is added, since the level 0 has no finite quantile.
_GRID = 2.0**-30


def even_points(law: InputLaw, n: int) -> Array:
    """Return ``n`` points, a power of two, that are spread evenly over the input law."""
    rng = np.random.default_rng(0)
    return law._at_levels(qmc.Sobol(law.n_features_in_, rng=rng).random(n) + _GRID / 2, rng)


class Control(NamedTuple):
    """A control variate for each output that ``is_close``, and otherwise zero.

    It is the sum of the terms of a ``basis`` with the coefficients ``coef``, for the output less
    its ``centre`` and over its ``scale``. In that form, large units cannot overflow or cost digits.
    """

    basis: Basis
    coef: Array
    is_close: Array
    centre: Array
    scale: Array

    @classmethod
    def of(cls, model: "Surrogate") -> "Control":
        """Take the model's expansion where that is close, and elsewhere fit its terms anew."""
        X, basis = even_points(model.law, _first_size(model) * _N_SEQUENCES), model.linear.basis
        centre = np.median(values := model.predict(X), axis=0)
        scale = np.abs(values - centre).max(axis=0)
        scale = np.where(scale > 0, scale, 1.0)
        values, coef = (values - centre) / scale, np.zeros(model.linear.coef.shape)
        if not model.is_orthonormal:
            return cls(basis, coef, np.zeros(len(scale), bool), centre, scale)

        def are_close(coef: Array) -> Array:
            left = np.var(values - basis.combine(X, coef), axis=0)
            return left < _CLOSE_SHARE * np.var(values, axis=0)

        with np.errstate(over="ignore", invalid="ignore"):
            coef = model.linear.coef / scale[:, None]
            coef[:, 0] -= centre / scale
            if (is_far := ~are_close(coef)).any():
                coef[is_far] = _projected(basis, X, values[:, is_far])
            is_close = are_close(coef) if is_far.any() else ~is_far
        return cls(basis, np.where(is_close[:, None], coef, 0.0), is_close, centre, scale)


def _first_size(model: "Surrogate") -> int:
    n_entries = len(model.errors) * _FIRST_POINTS * _N_SEQUENCES
    return max(_FIRST_POINTS >> max(int(np.log2(n_entries / _MOST_ENTRIES)), 0), _FEWEST_POINTS)


def _projected(basis: Basis, X: Array, values: Array) -> Array:
    """Return least squares coefficients, for as many leading terms as the points can vouch for.

    Their Gramian has no eigenvalue below 1/2, so no sum of them is large only far from the points.
    """
    design = basis.evaluate(X, basis.indices_[:_MOST_PROJECTED])
    gramian, coef = design.T @ design / len(X), np.zeros((values.shape[1], len(basis.indices_)))
    first_failed = lapack.dpotrf(np.nan_to_num(gramian) - np.eye(len(gramian)) / 2)[1]
    m = first_failed - 1 if first_failed else len(gramian)
    coef[:, :m] = np.linalg.solve(gramian[:m, :m], design[:, :m].T @ values / len(X)).T
    return coef


class _Integral:
    """Averages functions of ``copies`` independent draws of the inputs."""

    def __init__(self, model: "Surrogate", copies: int) -> None:
        self.model, self.copies, self.first = model, copies, _first_size(model)
        self._control = control = model.control
        self.centre, self.scale = control.centre, control.scale
        self.mean, self.squares = control.coef[:, 0], control.coef[:, 1:] ** 2

    def values(self, X: Array) -> Array:
        """Return the model and its control variate, standardised."""
        own, (basis, coef, is_close, *_) = self.model.predict(X), self._control
        control = basis.combine(X, coef) if is_close.any() else np.zeros(own.shape)
        return np.array([(own - self.centre) / self.scale, np.where(is_close, control, 0.0)])

    def run(
        self,
        means: Callable[..., Array],
        figures: Callable[[Array], Array],
        error: Callable[[Array], float],
        enough: float,
        most: int,
    ) -> Array:
        """Sample until the standard error is ``enough``, or each sequence has ``most`` points.

        ``means`` averages the integrands over some draws, ``figures`` turns such averages into the
        answer, and ``error`` turns the sequences' answers into one standard error.
        """
        law, rng = self.model.law, np.random.default_rng(1)
        d = law.n_features_in_
        engines = [qmc.Sobol(self.copies * d, rng=rng) for _ in range(_N_SEQUENCES)]
        n, size, totals = 0, self.first, np.zeros(1)
        while True:
            levels = np.array([np.hsplit(e.random(size) + _GRID / 2, self.copies) for e in engines])
            draws = law._at_levels(levels.reshape(-1, d), rng).reshape(levels.shape)
            totals = totals + size * np.array([means(*points) for points in draws])
            n = size = n + size
            left = error(np.array([figures(total / n) for total in totals]))
            if n >= most or n * len(self.scale) > _MOST_ENTRIES or left <= enough:
                break
        if left > _WARNING_FACTOR * enough:
            warn(
                f"This figure was sampled, and has a standard error of {left:.1%} or more: much "
                "of the output's variance lies in rare, large values. Quantiles of "
                "predict(sample_inputs(n)) describe such an output better."
            )
        return figures(totals.mean(axis=0) / n)


def _standard_error(each: Array) -> Array:
    return each.std(axis=0, ddof=1) / np.sqrt(len(each))


def integrated_moments(model: "Surrogate") -> tuple[Array, Array]:
    """Return the mean and the standard deviation of each output."""
    coef, known = model.linear.coef, model.has_closed_forms
    mean, std = coef[:, 0].copy(), np.hypot.reduce(coef[:, 1:], axis=1, initial=0.0)
    if known.all():
        return mean, std
    integral = _Integral(model, 1)

    def means(X: Array) -> Array:
        own, linear = integral.values(X)
        return np.array([own - linear, own**2 - linear**2]).mean(axis=1)

    def figures(sampled: Array) -> Array:
        first = sampled[0] + integral.mean
        second = sampled[1] + integral.mean**2 + integral.squares.sum(axis=1)
        return np.array([first, (second - first**2).clip(0)])

    def error(each: Array) -> float:
        variance = each[:, 1].mean(axis=0) + TINY
        return float(np.nanmax(_standard_error(each) / [np.sqrt(variance), variance]))

    first, second = integral.run(means, figures, error, _MOMENT_ERROR, _MOST_FOR_MOMENTS)
    with np.errstate(over="ignore"):
        sampled = integral.centre + integral.scale * first, integral.scale * np.sqrt(second)
    return np.where(known, mean, sampled[0]), np.where(known, std, sampled[1])


def integrated_shares(model: "Surrogate", sets: Array, enough: float = _SHARE_ERROR) -> Array:
    """Return the closed and the total Sobol index of some sets of independent inputs.

    ``sets`` holds a row of booleans per set. The shape of the result is (2, n_outputs, n_sets).
    Inputs that depend on each other must be in the same sets. Sampling goes on until the
    standard error is ``enough``.
    """
    basis, coef = model.linear.basis, model.linear.coef[:, 1:]
    varies = basis._term_groups(basis.indices_)[1:].astype(float)
    involved = varies @ sets.T
    counted = np.array([involved == varies.sum(axis=1, keepdims=True), involved > 0])
    largest = np.abs(coef).max(axis=1, keepdims=True, initial=TINY)
    squares = (coef / largest) ** 2
    known = squares @ counted / squares.sum(axis=1, keepdims=True).clip(1)
    if (is_known := model.has_closed_forms).all():
        return known
    return np.where(is_known[:, None], known, _sampled_shares(model, sets, counted, enough))


def _sampled_shares(model: "Surrogate", sets: Array, counted: Array, enough: float) -> Array:
    """Return `integrated_shares`, given the terms of the expansion that each share counts."""
    integral = _Integral(model, 2)
    exact = integral.squares @ counted

    def means(A: Array, B: Array) -> Array:
        # The estimators of Saltelli and of Jansen; the last column is the whole variance.
        a, b = integral.values(A), integral.values(B)
        centred, found = b - b.mean(axis=1, keepdims=True), []
        for inputs in sets:
            change = integral.values(np.where(inputs, B, A)) - a
            found.append(np.array([centred * change, change**2 / 2]).mean(axis=2))
        found.append(np.array([np.concatenate([a, b], axis=1).var(axis=1)] * 2))
        both = np.stack(found, axis=-1)
        return both[:, 0] - both[:, 1]

    def figures(sampled: Array) -> Array:
        variance = sampled[..., -1:] + integral.squares.sum(axis=1, keepdims=True)
        return ratio(sampled[..., :-1] + exact, variance)

    def error(each: Array) -> float:
        return float(np.nanmax(_standard_error(each)))

    return integral.run(means, figures, error, enough, _MOST_FOR_SHARES)
