"""Patterns in a user's own points that hide a part of the input law from any fit."""

from collections.abc import Collection

import numpy as np

from skwls._fit.region import Region
from skwls._linalg.gramian import christoffel_rows, gram
from skwls._typing import Array
from skwls.bases import Basis

# The points are compared with this many draws from the input law.
_N_DRAWS = 500
# The most rows that are looked at.
_MOST_ROWS = 1000
# The most probability that may lie beyond the points at one end of an input.
_UNSEEN_END = 0.2
# The most that may lie between two neighbouring values. Three evenly spaced levels leave a half
# there. Four, which are enough to show a cubic, leave a third.
_UNSEEN_GAP = 0.42
# The probability that random points get a warning.
_FALSE_ALARM = 1e-4
# A combination of simple terms reveals a constraint if its mean square on the points is under this
# share of its mean square under the law.
_CONSTRAINED_SHARE = 1e-3
# That test needs this many rows per term, with which random points keep the share near a fifth.
_ROWS_PER_TERM = 3
# It uses at most this many terms.
_MOST_TERMS = 300
# An input is named as part of the constraint if its terms make up this share of the combination.
_INVOLVED_SHARE = 0.01


# A kind of gap, and the inputs that it concerns. The kind is "levels" if they have too few values,
# "range" if a part of their range is unseen, "singly" if only one changes at a time, or
# "constraint" if they are tied together.
CoverageGap = tuple[str, list[int]]


def coverage_gaps(basis: Basis, X: Array, failed: Array) -> list[CoverageGap]:
    """Return what the points ``X`` cannot show, apart from where runs have ``failed``."""
    rng = np.random.default_rng(0)
    tried = np.vstack([X, failed])
    gaps = _singly(X)
    if len(X) > _MOST_ROWS:
        X = X[rng.choice(len(X), _MOST_ROWS, replace=False)]
    if not basis.inferred:
        draws = Region(basis, X, X[:0]).draw(basis.space_.leading(1), _N_DRAWS, rng)
        gaps = _unseen_values(tried, draws, basis._coding.categories) + gaps
        # A category without runs would look like a constraint. It gets a caution of its own.
        is_whole = all(len(np.unique(X[:, j])) == len(v) for j, v in basis._categories)
        gaps = gaps or (_constraint(basis, X) if is_whole else [])
    return gaps


def _unseen_values(X: Array, draws: Array, coded: Collection[int]) -> list[CoverageGap]:
    n, d = X.shape
    found: dict[str, list[int]] = {"levels": [], "range": []}
    # Random points leave a gap of probability p with a chance of about n (1 - p)^n.
    by_chance = 1 - (_FALSE_ALARM / (n * d)) ** (1 / n)
    for j in (j for j in range(d) if j not in coded):
        values = np.unique(X[:, j])
        # Values may have been rounded on their way here.
        slack = 1e-5 * np.abs(draws[:, j]).clip(max=1e2 * np.ptp(draws[:, j]) or np.inf)
        place = np.searchsorted(values, draws[:, j] - slack)
        unseen = place == np.searchsorted(values, draws[:, j] + slack, side="right")
        mass = np.bincount(place[unseen], minlength=len(values) + 1) / len(draws)
        if mass[1:-1].max(initial=0) > max(_UNSEEN_GAP, by_chance):
            found["levels" if len(values) <= n / 2 else "range"].append(j)
        elif max(mass[0], mass[-1]) > max(_UNSEEN_END, by_chance):
            found["range" if len(values) > 2 else "levels"].append(j)
    return [(kind, inputs) for kind, inputs in found.items() if inputs]


def _singly(X: Array) -> list[CoverageGap]:
    changed = np.median(X, axis=0) != X
    varied = np.flatnonzero(changed.any(axis=0))
    if len(varied) < 2 or changed.sum(axis=1).max() > 1:
        return []
    # The indicator columns of a category also differ in one place, but have two values each.
    is_swept = max(len(np.unique(X[:, j])) for j in varied) > 2
    return [("singly", varied.tolist())] if is_swept else []


def _constraint(basis: Basis, X: Array) -> list[CoverageGap]:
    space, limit = basis.space_, min(len(X) // _ROWS_PER_TERM, _MOST_TERMS)
    terms = space.leading(limit + 1)
    grades = space.grades(terms).sum(axis=1)
    for top in (1, 2):
        if len(space.axes) != X.shape[1] or not 2 < np.count_nonzero(grades <= top) <= limit:
            continue
        simple = terms[grades <= top]
        values, vectors = np.linalg.eigh(gram(christoffel_rows(basis.evaluate(X, simple))) / len(X))
        shares = (vectors[:, values < _CONSTRAINED_SHARE] ** 2).sum(axis=1) @ (simple > 0)
        if np.count_nonzero(shares > _INVOLVED_SHARE) > 1:
            return [("constraint", np.flatnonzero(shares > _INVOLVED_SHARE).tolist())]
    return []
