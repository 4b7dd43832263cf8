"""The uncertainty in the gaps of an input's data: beyond its range, and between its few levels.

An inferred basis has no terms that describe those places, so its posterior knows nothing of them.
The uncertainty there is taken from how far the model differs from other ways to extrapolate or to
interpolate it.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator, make_interp_spline

from skwls._typing import Array
from skwls.bases import Basis
from skwls.bases._inferred import looks_discrete

# The uncertainty is tabulated at these distances beyond the data, as shares of their range.
_DISTANCES = 2.0 ** np.arange(-9, 2)
# A column with at most this many values may be a set of levels, with nothing seen between them.
_MOST_LEVELS = 20
# The uncertainty along one input is averaged over this many settings of the others.
_N_ROWS = 16
# To save time, only this many inputs get one: those with the largest shares of the variance.
_N_INPUTS = 50
# For the same reason only this many outputs are measured, and the others get their average.
_N_OUTPUTS = 6
# Even a straight line may bend beyond the data. So b tᵖ times the input's effect is added at the
# distance t, in ranges of the data. This is b.
_BEND = 0.3
# This is p. A high power leaves an exact fit its digits just beyond the data.
_BEND_POWER = 4
# The degrees of the polynomials with which the model's extrapolation is compared.
_DEGREES = (1, 2, 3, 5)
# Two cubic interpolants make similar errors, so their difference is multiplied by this.
_CUBIC_FACTOR = 2.0
# A straight line is much worse than the model, so its difference counts only with this factor.
_LINEAR_FACTOR = 0.25


class Gap(NamedTuple):
    """The standard deviation along one input, with a row of ``std`` for each knot."""

    input: int
    knots: Array
    std: Array

    def at(self, x: Array) -> Array:
        """Interpolate at these values. Past the knots, it grows with the squared distance."""
        low, high = self.knots[[0, -1]]
        growth = np.maximum(np.abs(2 * x - low - high) / (high - low), 1) ** 2
        return make_interp_spline(self.knots, self.std, k=1)(x.clip(low, high)) * growth[:, None]


def between_levels(gaps: tuple[Gap, ...]) -> tuple[Gap, ...]:
    """Return the gaps of the inputs that have levels, without what lies beyond the outer ones."""
    inner = slice(len(_DISTANCES), -len(_DISTANCES))
    cut = (Gap(gap.input, gap.knots[inner], gap.std[inner]) for gap in gaps)
    return tuple(gap for gap in cut if len(gap.knots) > 2)


def is_levels(values: Array, n_rows: int) -> bool:
    """Say whether a column with these distinct values is a few settings, used again and again."""
    return len(values) <= _MOST_LEVELS and (len(values) <= n_rows / 2 or looks_discrete(values))


def find_gaps(basis: Basis, coef: Array, X: Array) -> tuple[Gap, ...]:
    """Return the gaps of an expansion along each input, given the rows that it has seen."""
    scale = np.abs(coef[:, 1:]).max(axis=1, initial=0)
    if not (scale > 0).any():
        return ()
    varying = np.flatnonzero(scale > 0)
    measured = varying[:: -(-len(varying) // _N_OUTPUTS)]
    unit = coef[measured] / scale[measured, None]
    rows, gaps = X[np.linspace(0, len(X) - 1, min(len(X), _N_ROWS)).astype(int)], []
    inputs = np.arange(X.shape[1])
    if len(basis.space_.axes) == len(inputs):
        inputs = np.argsort(-(unit**2).sum(axis=0) @ (basis.indices_ > 0))[:_N_INPUTS]
    settings = basis._settings()
    for j in np.sort(inputs).tolist():
        levels = np.unique(X[:, j]) if basis.inferred else settings.get(j, X[:0, j])
        if j not in basis._coding.categories and len(levels) > 1:
            knots, std = _along(_Line(basis, unit, rows, j), levels)
            shares = np.tile(np.sqrt(np.mean(std**2, axis=1, keepdims=True)), len(coef))
            shares[:, measured] = std
            gaps.append(Gap(j, knots, shares * scale))
    return tuple(gaps)


class _Line(NamedTuple):
    """An expansion along one input, through several rows."""

    basis: Basis
    coef: Array
    rows: Array
    column: int

    def __call__(self, x: Array) -> Array:
        """Return the values, of shape x.shape + (n_rows, n_outputs)."""
        points = np.tile(self.rows, (x.size, 1))
        points[:, self.column] = np.repeat(x.ravel(), len(self.rows))
        return self.basis.combine(points, self.coef).reshape(*x.shape, len(self.rows), -1)


def _along(line: _Line, levels: Array) -> tuple[Array, Array]:
    """Return rising knots, and the standard deviation at each."""
    width = levels[-1] - levels[0]
    # The input's effect is the range of the model's values along it.
    effect = _rms(np.ptp(line(np.linspace(levels[0], levels[-1], 5)), axis=0))
    inside = levels[[0, -1]], np.zeros((2, len(effect)))
    parts = [_between(line, levels, effect) if len(levels) <= _MOST_LEVELS else inside]
    parts += [_beyond(line, levels[0], -width, effect), _beyond(line, levels[-1], width, effect)]
    knots, std = map(np.concatenate, zip(*parts, strict=True))
    knots, first = np.unique(knots, return_index=True)
    return knots, np.nan_to_num(std[first])


def _beyond(line: _Line, end: float, width: float, effect: Array) -> tuple[Array, Array]:
    """Compare the model with polynomials through its values just inside the data."""
    knots, differences = end + width * _DISTANCES, []
    spacing = np.minimum(_DISTANCES, 1 / max(_DEGREES))
    model, inner = line(knots), line(end - width * np.outer(spacing, range(max(_DEGREES) + 1)))
    for size in np.add(_DEGREES, 1):
        weights = np.vander(-_DISTANCES / spacing, size) @ np.linalg.inv(np.vander(range(size)))
        differences.append(_rms(model - np.einsum("ti,tirk->trk", weights, inner[:, :size])))
    # The second smallest difference is used: the smallest may be chance, and the largest ones
    # come from high degrees that diverge where the function is rough.
    std = np.maximum.accumulate(np.sort(differences, axis=0)[1])
    return knots, std + _BEND * np.outer(_DISTANCES**_BEND_POWER, effect)


def _between(line: _Line, levels: Array, effect: Array) -> tuple[Array, Array]:
    """Compare the model with other interpolants, and spread that over each gap as a parabola."""
    values, middles = line(levels), (levels[1:] + levels[:-1]) / 2
    model, straight = line(middles), (values[1:] + values[:-1]) / 2
    width = levels[-1] - levels[0]
    smooth, monotone = (
        f(levels / width, values)(middles / width) for f in (CubicSpline, PchipInterpolator)
    )
    std = _CUBIC_FACTOR * _rms(smooth - monotone) + _rms(model - smooth)
    std += _LINEAR_FACTOR * (_rms(model - straight) if len(levels) > 2 else effect)
    # Across one wide gap among narrow ones, a cubic spline swings far beyond any plausible value.
    std = np.minimum(std, np.maximum(effect, _rms(np.ptp(values, axis=0))))
    steps = np.arange(4) / 4
    knots = levels[:-1, None] + np.outer(np.diff(levels), steps)
    std = (4 * steps * (1 - steps))[:, None] * std[:, None]
    return np.r_[knots.ravel(), levels[-1]], np.vstack([*std, np.zeros(len(effect))])


def _rms(values: Array) -> Array:
    """Average over the rows, which are the second axis from the end."""
    return np.sqrt(np.mean(values**2, axis=-2))
