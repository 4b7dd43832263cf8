"""The error bars that a user sees, which allow for what the runs cannot have shown.

A fit measures its error by how the results vary. So it finds none in one result, in a few equal
ones, at a category for which an output has no result, or in a range that a revision has just added.
Its own error bars stay finite, since the next points are chosen by them, and are widened here.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skwls._linalg.scaling import ROUNDING, Scaling
from skwls._models import NAMED, Expansion, Surrogate, even_points, on_scale, with_links
from skwls._rows import row_keys
from skwls._study.study import Study
from skwls._typing import Array
from skwls.bases._assumed import with_laws
from skwls.sampling._unexplored import N_POINTS, Part, is_in_any, unexplored

# After equal results at n random points, the next one differs with a chance of up to 1 / (n + 1).
# From this many points on, an interval of zero width therefore holds 95% of new runs.
LEAST_EQUAL = 19
# Results are equal if their range is under this share of their size. A fit sees nothing smaller.
_EQUAL_SHARE = 4 * ROUNDING
# Where it was not seen, an output is taken to differ from its prediction as two unrelated results
# differ from each other, which is by this many of its standard deviations.
_UNRELATED = np.sqrt(2)


class UnseenCategory(NamedTuple):
    """One ``category`` of one ``input``, and for each output whether it ``lacks`` results there."""

    input: int
    category: int
    lacks: Array


def has_no_scale(study: Study) -> Array:
    """Return for each output whether its results are all equal, and too few to show a constant."""
    runs = study.runs
    if study.condensed or not (few := _is_constant(runs.y)).any() or study.is_exhaustive():
        return np.zeros(runs.y.shape[1], bool)
    # Replicates say nothing about other points, so each point counts once.
    keys, point = np.unique(row_keys(runs.X), return_inverse=True)
    seen = np.zeros((len(keys), few.sum()), bool)
    np.logical_or.at(seen, point, np.isfinite(runs.y[:, few]))
    few[few] = seen.sum(axis=0) < LEAST_EQUAL
    return few


def worst_error(study: Study, errors: Array) -> float:
    """Return the error estimate of the worst output, or infinity if no output has a scale.

    A curve often starts from a fixed value, which must not hide the error of its other points.
    """
    return np.inf if has_no_scale(study).all() else float(errors.max())


def unexplored_parts(study: Study) -> list[Part]:
    """Return the `unexplored` parts of the study's own law, whatever is assumed."""
    if not study.revised.changed:
        return []
    return unexplored(study, basis=with_laws(study.basis, study.narrower))


def estimated_errors(study: Study) -> Array:
    """Return each output's relative error, with that in the unexplored parts of the law."""
    if study.assumption or not (parts := unexplored_parts(study)):
        return study.errors
    return with_unseen(study.errors, parts, even_points(study.basis._input_law, N_POINTS))


def with_unseen(errors: Array, parts: list[Part], draws: Array) -> Array:
    """Add to relative errors that of a mere guess at those draws which lie in some parts."""
    more = _UNRELATED**2 * is_in_any(parts, draws).mean()
    return np.sqrt((errors**2 + more) / (1 + more)) if more else errors


def unseen_categories(study: Study) -> list[UnseenCategory]:
    """Return the categories that have no result for an output which has some elsewhere."""
    if study.condensed or not study.basis._categories:
        return []
    X, seen = study.runs.X, np.isfinite(study.runs.y)
    occurs = seen.any(axis=0)
    return [
        UnseenCategory(j, category, lacks)
        for j, values in study.basis._categories
        for category in range(len(values))
        if (lacks := occurs & ~seen[X[:, j] == category].any(axis=0)).any()
    ]


def _is_constant(y: Array) -> Array:
    """Return whether each column has numbers, and they are equal. NaN is ignored."""
    low, high = (extreme.reduce(y, initial=np.nan) for extreme in (np.fmin, np.fmax))
    return high - low <= _EQUAL_SHARE * np.abs(high)


class ErrorBars:
    """The uncertainty of a fitted study's predictions.

    Attributes
    ----------
    model : Surrogate
        The study's model, with wide but finite error bars where an output was not seen.
    no_scale : ndarray of shape (k,)
        The outputs whose error bars are infinite everywhere.
    """

    def __init__(self, study: Study) -> None:
        assert study.fit is not None
        self.model, self.no_scale = study.fit.model, has_no_scale(study)
        self._unseen = [(Part.category(j, c), lacks) for j, c, lacks in unseen_categories(study)]
        self._unseen += [(part, np.isfinite(study.errors)) for part in unexplored_parts(study)]
        self._constant = np.zeros_like(self.no_scale)
        if self._unseen:
            y, links = study.runs.y, self.model.links
            self._constant = _is_constant(y)
            floor = _UNRELATED * _spread(on_scale(y, links))
            self.model = with_links(_Floored(self.model.unlinked, self._unseen, floor), links)

    def is_unbounded(self, X: Array) -> Array:
        """Return where the results give no scale for the error, of shape (n, k)."""
        return self.no_scale | (self._constant & _is_unseen(self._unseen, X))

    def std(self, X: Array) -> Array:
        """Return the standard deviation of a new run about the prediction, of shape (n, k)."""
        return np.where(self.is_unbounded(X), np.inf, np.hypot(*self.model.uncertainty(X)))

    def interval(self, X: Array, width: float) -> tuple[Array, Array]:
        """Return `Surrogate.interval`, or the whole domain of the link where there is no scale."""
        low, high = self.model.interval(X, width)
        if not (unbounded := self.is_unbounded(X)).any():
            return low, high
        ends = {
            name: link._replace(low=-np.inf, high=np.inf).inverse(np.array([-np.inf, np.inf]))
            for name, link in NAMED.items()
        }
        least, most = np.transpose([ends[name] for name in self.model.links])
        return np.where(unbounded, least, low), np.where(unbounded, most, high)


def _is_unseen(unseen: list[tuple[Part, Array]], X: Array) -> Array:
    """Return whether each point is in a part that each output lacks; it broadcasts to (n, k)."""
    found = np.zeros((len(X), 1), bool)
    for part, lacks in unseen:
        found = found | np.outer(part.has(X), lacks)
    return found


def _spread(y: Array) -> Array:
    """Return the standard deviation of the finite values in each column."""
    seen = np.isfinite(y)
    y = np.where(seen, y, np.nan)
    y = np.where(seen, y - np.fmin.reduce(y), 0)
    counts = seen.sum(axis=0).clip(1)
    # With the mean in the place of missing values, only the count has to be corrected.
    filled = np.where(seen, y, y.sum(axis=0) / counts)
    return Scaling.of(filled, np.ones(len(y))).scale * np.sqrt(len(y) / counts)


@dataclass(frozen=True)
class _Floored(Surrogate):
    """A model whose values have a standard deviation of at least ``floor`` in unseen parts."""

    inner: Surrogate
    unseen: list[tuple[Part, Array]]
    floor: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "errors", self.inner.errors)

    @property
    def linear(self) -> Expansion:
        return self.inner.linear

    @property
    def is_linear(self) -> Array:
        return self.inner.is_linear

    @property
    def is_exact(self) -> bool:
        return False

    def predict(self, X: Array) -> Array:
        return self.inner.predict(X)

    def gradient(self, X: Array) -> Array:
        return self.inner.gradient(X)

    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        signal, noise = self.inner.uncertainty(X)
        return np.maximum(signal, self.floor * _is_unseen(self.unseen, X)), noise
