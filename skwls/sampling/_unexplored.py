"""The parts of an input law that lie beyond a study's runs.

A fit cannot tell how wrong it is there: an output that is linear over the old range of an input
looks exact, whatever it does in the range that a revision has added. So such a part gets the next
runs, has wide error bars, and keeps the study from stopping, until it has a few results.
"""

from collections.abc import Iterable
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from skwls._models import even_points
from skwls._typing import Array
from skwls.bases import Basis
from skwls.runs import Status
from skwls.sampling._state import State

# The law is judged by this many evenly spread points.
N_POINTS = 1024
# A value counts as beyond the runs if it lies this share of their range outside it. Chosen points
# come about that near to the ends of a declared range.
_MARGIN_SHARE = 0.05
# Between runs at many different values, a gap counts if it takes up this share of their range.
_WIDE_GAP_SHARE = 1 / 3
# A range with a smaller share of the law than this is no more than a few dozen runs leave out.
_LEAST_SHARE = 0.05
# A part is explored once it has its share of this many runs ...
_ENOUGH_RUNS = 8
# ... and at least this many, since a fit can pass through one or two results by chance.
_LEAST_RUNS = 3


class Part(NamedTuple):
    """The points at which one ``input`` is between ``low`` and ``high``, or has that category."""

    input: int
    low: float
    high: float

    @classmethod
    def category(cls, position: int, code: int) -> "Part":
        """Return the part in which an input has the category with this code."""
        return cls(position, code - 0.5, code + 0.5)

    def has(self, X: Array) -> Array:
        """Return whether each point lies in the part."""
        return (self.low < X[:, self.input]) & (X[:, self.input] < self.high)


def is_in_any(parts: Iterable[Part], X: Array) -> Array:
    """Return whether each point lies in one of the parts."""
    return np.any([np.zeros(len(X), bool), *(part.has(X) for part in parts)], axis=0)


def parts_beyond(basis: Basis, X: Array) -> list[Part]:
    """Return the categories that some points lack, and the ranges that are far from all of them."""
    parts = []
    for j, column in enumerate(X.T):
        if categories := basis._coding.categories.get(j):
            parts += [Part.category(j, c) for c in range(len(categories)) if c not in column]
            continue
        values = np.unique(column)
        # Points that vary freely leave narrow gaps by chance. A few levels leave them by design.
        is_levels, margin = len(values) <= len(X) / 2, _MARGIN_SHARE * np.ptp(values)
        least = 2 * margin if is_levels else _WIDE_GAP_SHARE * np.ptp(values)
        gaps = pairwise([-np.inf, *values.tolist(), np.inf])
        parts += [Part(j, low + margin, high - margin) for low, high in gaps if high - low > least]
    return parts


def unexplored(state: State, *, planning: bool = False, basis: Basis | None = None) -> list[Part]:
    """Return the parts that the last revision has opened, and that still have too few runs.

    For ``planning``, the runs that are under way count. The law is that of ``basis``, which by
    default is the study's.
    """
    runs, basis = state.runs, basis or state.basis
    ended = runs.where(Status.DONE, Status.FAILED)
    earlier = runs.X[ended[runs.ids[ended] < state.revised.first_run]]
    if not (state.revised.changed and len(earlier)):
        return []
    X = runs.X[np.union1d(ended, runs.open) if planning else ended]
    draws, coded = even_points(basis._input_law, N_POINTS), basis._coding.categories
    return [
        part
        for part in parts_beyond(basis, earlier)
        if basis.input_names_[part.input] in state.revised.changed
        and (share := part.has(draws).mean()) > (0 if part.input in coded else _LEAST_SHARE)
        and part.has(X).sum() < max(_LEAST_RUNS, ceil(share * _ENOUGH_RUNS))
    ]
