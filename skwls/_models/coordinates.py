"""Standard coordinates for the inputs, in which their laws are roughly symmetric."""

from collections.abc import Collection
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from skwls._linalg.scaling import rms
from skwls._typing import Array

# An input is not transformed if its non-normality, skewness² + (excess kurtosis)² / 4, is below
# this. Tails that are lighter than normal do not count.
_NEARLY_SYMMETRIC = 0.15
# An input with at most this many distinct values is not transformed either.
_FEW_VALUES = 4
# A transformation is used only if it lowers the non-normality to this share.
_MOST_LEFT = 0.4
# A pole in the middle must leave at least this kurtosis, which is that of a uniform law. With less,
# it has split the values into two clusters, and made a steep step of any smooth function.
_LEAST_KURTOSIS = 1.8
# The pole of a logarithm is tried at these distances from the values, in standard deviations.
_POLE_DISTANCES = (1.0, 0.2, 0.02)
# arsinh(x / w) equals log x, up to a constant and to 12 digits, if w is this share of x.
_LOG_WIDTH = 1e-6
# If an input's values differ by a smaller factor, their logarithm is practically a straight line.
_LEAST_LOG_RATIO = 1.1
# `beyond` counts a distance up to this many times the range, so that it stays finite.
_MOST_RANGES = 1e6
# Towards the pole of a logarithm, `beyond` counts up to this many factors of e. The logarithm
# grows without bound there, while the input itself hardly moves.
_MOST_LOG_DISTANCE = 3.0


class Coordinates(NamedTuple):
    """z = (u − centre) / scale for the inputs in ``columns``, clipped to ``limits``.

    Usually u = arsinh((x − pole) / width), which acts as a logarithm far from the pole and is
    defined everywhere. Where ``width`` is 0, u = x. Where ``category`` is not negative, u is 1 if x
    is that category, and otherwise 0.
    """

    columns: Array
    pole: Array
    width: Array
    centre: Array
    scale: Array
    limits: Array
    category: Array | None = None

    @classmethod
    def of(
        cls,
        draws: Array,
        X: Array,
        columns: Array,
        coded: Collection[int] = (),
        *,
        logs: bool = False,
        poles: bool = True,
    ) -> Self:
        """Return coordinates in which ``draws`` from the input law are standardised.

        With ``logs``, every input that has one sign is replaced by its logarithm. Without
        ``poles``, no other transformation than that plain logarithm is ever used.
        The limits are the range of the draws and of the points ``X``. The ``coded`` inputs have
        categories and keep their numbers; `indicators` gives one-hot columns for them instead.
        """
        category, columns = np.divmod(columns, X.shape[1])
        is_coded = np.isin(columns, list(coded))
        seen = np.vstack([draws, X])
        maps = [(0, 0) if j in coded else _best_map(draws[:, j], seen[:, j], logs) for j in columns]
        pole, width = np.reshape(maps, (-1, 2)).T
        has_one_sign = (seen.min(axis=0) > 0) | (seen.max(axis=0) < 0)
        width = np.where(poles | ((pole == 0) & has_one_sign[columns]), width, 0.0)
        ones, indicated = np.ones(len(columns)), category - 1 if category.any() else None
        raw = cls(columns, pole, width, 0 * ones, ones, np.c_[-ones, ones].T * np.inf, indicated)
        u, every = raw(draws), raw(seen)
        centre = u.mean(axis=0)
        scale = np.where(np.ptp(u, axis=0) > 0, rms(u - centre), np.ptp(every, axis=0))
        scale = np.where(is_coded, np.where(category > 0, 0.5, 1), np.where(scale > 0, scale, 1.0))
        centre = np.where(is_coded & (category == 0), 0.0, centre)
        limits = (np.stack([every.min(axis=0), every.max(axis=0)]) - centre) / scale
        return raw._replace(centre=centre, scale=scale, limits=limits)

    def widened(self, share: float) -> Self:
        """Return the same with each limit further out by this share of the range."""
        return self._replace(limits=self.limits + [[-share], [share]] * np.ptp(self.limits, axis=0))

    def __call__(self, X: Array) -> Array:
        """Return z, a column per input that is used."""
        u, bent = X[:, self.columns], self.width > 0
        u[:, bent] = np.arcsinh((u[:, bent] - self.pole[bent]) / self.width[bent])
        if self.category is not None:
            u = np.where(self.category < 0, u, np.rint(u) == self.category)
        return ((u - self.centre) / self.scale).clip(*self.limits)

    def beyond(self, X: Array) -> Array:
        """Return how far z would go past its limits."""
        far = self.widened(_MOST_RANGES)(X) - self(X)
        is_log = (self.width > 0) & (np.abs(self.centre) > -np.log(_LOG_WIDTH))
        most = np.where(is_log & (far * self.centre < 0), _MOST_LOG_DISTANCE / self.scale, np.inf)
        return far.clip(-most, most)

    def slopes(self, X: Array) -> Array:
        """Return dz/dx, without regard to the limits or to categories."""
        distance = np.hypot(X[:, self.columns] - self.pole, self.width)
        return 1 / (self.scale * np.where(self.width > 0, distance, 1.0))

    def chained(self, X: Array, gradient: Array) -> Array:
        """Apply the chain rule: turn derivatives by z, of shape (n, k, n_z), into those by x."""
        z, slopes = self(X), self.slopes(X)
        slopes *= (self.limits[0] < z) & (z < self.limits[1])
        slopes *= self.category is None or self.category < 0
        whole = np.zeros((*gradient.shape[:2], X.shape[1]))
        whole[..., self.columns] = gradient * slopes[:, None]
        return whole


class Neighbours:
    """Finds the nearest of some ``points``, in the coordinates that ``draws`` and ``X`` give."""

    def __init__(self, points: Array, draws: Array, X: Array) -> None:
        self._coordinates = Coordinates.of(draws, X, np.arange(X.shape[1]))
        self._tree = KDTree(self._coordinates(points))

    def nearest(self, X: Array, count: int = 1) -> Array:
        """Return the positions of up to ``count`` points for each row, of shape (n, count)."""
        return self._tree.query(self._coordinates(X), range(1, min(count, self._tree.n) + 1))[1]


def indicators(inputs: Array, categories: dict[int, tuple[Any, ...]], d: int) -> Array:
    """Return columns for `Coordinates.of` in which each category of an input has one of its own.

    Category c of input j is numbered j + (c + 1) d. One column is enough for two categories.
    """
    each = [
        j + d * (1 + np.arange(len(categories[j]) == 2, len(categories[j])))
        if j in categories
        else [j]
        for j in inputs.tolist()
    ]
    return np.concatenate(each).astype(int)


def kurtosis(z: Array) -> Array:
    """Return the kurtosis of each column of standardised values: 1.8 if uniform, 3 if normal."""
    return np.mean(z**4, axis=0)


def _standardised(values: Array) -> Array:
    return (values - values.mean()) / rms(values - values.mean())


def _is_whole(values: Array) -> bool:
    return bool(kurtosis(_standardised(values)) >= _LEAST_KURTOSIS)


def _non_normality(values: Array) -> float:
    z = _standardised(values)
    return float(np.mean(z**3) ** 2 + (kurtosis(z) - 3).clip(0) ** 2 / 4)


def _best_map(draws: Array, seen: Array, logs: bool) -> tuple[float, float]:
    """Return the pole and the width that make one input most nearly normal, or two zeros."""
    if len(np.unique(draws)) < 2:
        return 0.0, 0.0
    low, high, nearest = seen.min(), seen.max(), np.abs(seen).min()
    log = [(0.0, _LOG_WIDTH * nearest)] if low > 0 or high < 0 else []
    if logs and log and high - low > (_LEAST_LOG_RATIO - 1) * nearest:
        return log[0]
    if len(np.unique(draws)) <= _FEW_VALUES or (own := _non_normality(draws)) < _NEARLY_SYMMETRIC:
        return 0.0, 0.0
    median, spread = np.median(draws), rms(draws - draws.mean())
    gaps = np.multiply(_POLE_DISTANCES, spread)
    maps = log + [(end, _LOG_WIDTH * gap) for gap in gaps for end in (low - gap, high + gap)]
    maps += [(median, gap) for gap in gaps if _is_whole(np.arcsinh((draws - median) / gap))]
    scores = [_non_normality(np.arcsinh((draws - pole) / width)) for pole, width in maps]
    # Physical laws are often simple in the plain logarithm, so it wins if it is good enough.
    best = 0 if log and scores[0] < _NEARLY_SYMMETRIC else int(np.argmin(scores))
    return maps[best] if scores[best] < _MOST_LEFT * own else (0.0, 0.0)
