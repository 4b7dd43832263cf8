"""Index sets: which terms a basis has, in which order, and which may come next."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from math import inf, prod

import numpy as np

from skwls._rows import distinct_rows, find_keys, find_rows, first_occurrences, row_keys, scramble
from skwls._typing import Array
from skwls.bases._family import Axis

# Sums of fractional powers that are equal on paper must compare equal.
_DECIMALS = 9


class Space(ABC):
    """The terms of a basis, each named by a row of integers; the zero row is the constant.

    Attributes
    ----------
    axes : list of Axis
        The numbering along each column.
    capped : bool
        Whether the user bounded the space, as opposed to leaving it open to the regressor.
    """

    axes: list[Axis]
    capped: bool

    @property
    @abstractmethod
    def size(self) -> float:
        """The number of terms, counted without listing them; infinite if too many to count."""

    @abstractmethod
    def leading(self, n: int) -> Array:
        """Return the first ``n`` terms in the space's own order, or all if there are fewer."""

    @abstractmethod
    def contains(self, indices: Array) -> Array:
        """Return whether each row is a term of the space."""

    @abstractmethod
    def up_to(self, grade: int) -> "Space":
        """Return an open space with the cap ``grade`` put on it."""

    def grades(self, indices: Array) -> Array:
        """Return the complexity of each term along each axis: its degree, say."""
        return np.column_stack([axis.grade(indices[:, j]) for j, axis in enumerate(self.axes)])

    def parents(self, indices: Array) -> tuple[Array, Array]:
        """Return the pairs (child, parent) of positions in ``indices``."""
        rows, columns = np.nonzero(indices)
        ids = indices[rows, columns]
        for j in np.unique(columns):
            ids[columns == j] = self.axes[j].parent(ids[columns == j])
        keys = row_keys(indices)
        found = find_keys(_keys_after_move(keys, indices, rows, columns, ids), keys)
        return rows[found >= 0], found[found >= 0]

    def neighbours(self, indices: Array, limit: int) -> Array:
        """Return up to ``limit`` terms that may come next, the most promising first.

        ``indices`` lists the present terms from the most to the least important. The result is
        empty only when they exhaust the space.
        """
        found = self._adjacent(indices, limit)
        return found if len(found) else self._absent(indices, limit)

    def _adjacent(self, indices: Array, limit: int) -> Array:
        """Return up to ``limit`` new terms that differ from a present one in a single entry."""
        # Most moves from the leading terms end on other present terms.
        rows, columns, ids = self._moves(indices, 16 * limit + 8 * len(indices))
        keys = row_keys(indices)
        moved = _keys_after_move(keys, indices, rows, columns, ids)
        fresh = first_occurrences(moved)
        fresh = fresh[find_keys(moved[fresh], keys) < 0]
        found, step = indices[:0], 2 * limit + 256
        for start in range(0, len(fresh), step):
            batch = fresh[start : start + step]
            candidates = indices[rows[batch]]
            candidates[np.arange(len(batch)), columns[batch]] = ids[batch]
            found = np.concatenate([found, candidates[self.contains(candidates)]])
            if len(found) >= limit:
                break
        return found[:limit]

    def _absent(self, indices: Array, limit: int) -> Array:
        """Return the first ``limit`` terms in the space's own order that are not present."""
        terms = self.leading(len(indices) + limit)
        return terms[find_rows(terms, indices) < 0][:limit]

    def _moves(self, indices: Array, limit: int) -> tuple[Array, Array, Array]:
        """Return the best changes of one entry as (row, column, new entry), best first.

        With hundreds of inputs the neighbours are too many to list, so a move is ranked by the
        product of the ranks of its term, of its input, and of the kind of step.
        """
        m = len(indices)
        used = indices > 0
        first_use = np.where(used.any(axis=0), used.argmax(axis=0), m)
        input_rank = np.argsort(np.argsort(first_use, kind="stable")) + 1.0
        moves = []
        for j, axis in enumerate(self.axes):
            near = axis.near(indices[:, j])
            rows, steps = np.nonzero((near >= 0) & (near < axis.size))
            rank = (rows + 1.0) * (steps + 1.0) * np.where(used[rows, j], 1.0, input_rank[j])
            keep = rank <= limit
            moves.append((rank[keep], rows[keep], np.full(keep.sum(), j), near[rows, steps][keep]))
        rank, rows, columns, ids = map(np.concatenate, zip(*moves, strict=True))
        best = np.argsort(rank, kind="stable")[:limit]
        return rows[best], columns[best], ids[best]


class GradedSpace(Space):
    """The terms whose grades have a q-norm of at most ``degree``, ordered by that norm.

    Parameters
    ----------
    axes : sequence of Axis
        The numbering along each column of a multi-index.
    degree : int, default=None
        The cap. None leaves the space open.
    q : float, default=1.0
        1 gives the total degree; less gives a hyperbolic set with fewer interactions.
    """

    def __init__(self, axes: Sequence[Axis], degree: int | None = None, q: float = 1.0) -> None:
        self.axes, self.degree, self.q = list(axes), degree, q
        self.capped = degree is not None
        self._budget = inf if degree is None else degree**q + 10.0 ** (2 - _DECIMALS)

    @cached_property
    def size(self) -> float:
        """The number of terms, counted without listing them; infinite if too many to count."""
        if self.degree is None:
            return prod(float(axis.size) for axis in self.axes)
        costs = np.zeros(1)
        counts: Array = np.ones(1)
        for axis in self.axes:
            per_grade = _count_grades(axis, self.degree)
            steps = np.arange(len(per_grade), dtype=float) ** self.q
            if self.q == 1:
                # Whole-number costs need no sorting, which takes seconds at the highest degrees.
                counts = np.convolve(counts, per_grade)[: self.degree + 1]
            else:
                i, j = _pairs(np.searchsorted(costs, self._budget - steps, side="right"))
                sums = (costs[i] + steps[j]).round(_DECIMALS)
                costs, where = np.unique(sums, return_inverse=True)
                counts = np.bincount(where, counts[i] * per_grade[j])
            if counts.sum() > 1e15 or len(costs) * len(steps) > 2e7:
                return inf
        return float(counts.sum())

    def leading(self, n: int) -> Array:
        """Return the first ``n`` terms in the space's own order, or all if there are fewer."""
        costs = [axis.grade(np.arange(min(axis.size, n))) ** float(self.q) for axis in self.axes]
        return _cheapest_products(costs, n, self._budget)

    def contains(self, indices: Array) -> Array:
        """Return whether each row is a term of the space."""
        sizes = [axis.size for axis in self.axes]
        inside = np.all((indices >= 0) & (indices < sizes), axis=1)
        if self.capped:
            inside[inside] = (self.grades(indices[inside]) ** self.q).sum(axis=1) <= self._budget
        return inside

    def up_to(self, grade: int) -> Space:
        """Return an open space with the cap ``grade`` put on it."""
        return GradedSpace(self.axes, grade, self.q)


class ListedSpace(Space):
    """The terms of a list, in that order, after the constant."""

    def __init__(self, axes: Sequence[Axis], indices: Array, *, capped: bool = True) -> None:
        self.axes, self.capped = list(axes), capped
        self._indices = distinct_rows(np.zeros((1, len(axes)), int), indices)

    @property
    def size(self) -> float:
        """The number of terms."""
        return float(len(self._indices))

    def leading(self, n: int) -> Array:
        """Return the first ``n`` terms."""
        return self._indices[:n].copy()

    def contains(self, indices: Array) -> Array:
        """Return whether each row is a term of the space."""
        return self.positions(indices) >= 0

    def positions(self, indices: Array) -> Array:
        """Return the place of each term in the list, or -1."""
        return find_rows(indices, self._indices)

    def up_to(self, grade: int) -> Space:
        """Return an open space with the cap ``grade`` put on it."""
        low = self.grades(self._indices).sum(axis=1) <= grade
        return ListedSpace(self.axes, self._indices[low])

    def neighbours(self, indices: Array, limit: int) -> Array:
        """Return up to ``limit`` new terms: the adjacent ones, then the rest as listed."""
        # A list may have gaps that no move crosses.
        return distinct_rows(self._adjacent(indices, limit), self._absent(indices, limit))[:limit]


class ProductSpace(Space):
    """All products of one term from each of several spaces, ordered by total grade."""

    def __init__(self, spaces: Sequence[Space]) -> None:
        self.spaces = list(spaces)
        self.axes = [axis for space in spaces for axis in space.axes]
        self.capped = all(space.capped for space in spaces)

    @property
    def size(self) -> float:
        """The number of terms."""
        return prod(space.size for space in self.spaces)

    def leading(self, n: int) -> Array:
        """Return the first ``n`` terms in the space's own order, or all if there are fewer."""
        parts = [space.leading(n) for space in self.spaces]
        costs = [
            np.maximum.accumulate(space.grades(part).sum(axis=1, dtype=float))
            for space, part in zip(self.spaces, parts, strict=True)
        ]
        picks = _cheapest_products(costs, n, inf)
        return np.hstack([part[picks[:, j]] for j, part in enumerate(parts)])

    def split(self, indices: Array) -> list[Array]:
        """Return the columns of ``indices`` that belong to each space."""
        return np.hsplit(indices, np.cumsum([len(space.axes) for space in self.spaces])[:-1])

    def contains(self, indices: Array) -> Array:
        """Return whether each row is a term of the space."""
        parts = zip(self.spaces, self.split(indices), strict=True)
        return np.all([space.contains(part) for space, part in parts], axis=0)

    def up_to(self, grade: int) -> Space:
        """Return the product with the cap ``grade`` put on each open factor."""
        return ProductSpace([s if s.capped else s.up_to(grade) for s in self.spaces])


def _keys_after_move(keys: Array, indices: Array, rows: Array, columns: Array, ids: Array) -> Array:
    """Return the keys that ``indices[rows]`` would have with ``ids`` put in ``columns``."""
    return keys[rows] - scramble(indices[rows, columns], columns) + scramble(ids, columns)


def _count_grades(axis: Axis, top: int) -> Array:
    """Count the functions of each grade up to ``top`` by bisection: a tree is too big to list."""
    top = min(top, int(axis.grade(np.array([axis.size - 1]))[0]))
    grades = np.arange(top + 1)
    low, high = np.zeros(top + 1, int), np.full(top + 1, axis.size)
    while (high - low > 1).any():
        middle = (low + high) // 2
        within = axis.grade(middle) <= grades
        low, high = np.where(within, middle, low), np.where(within, high, middle)
    return np.diff(high, prepend=0)


def _pairs(counts: Array) -> tuple[Array, Array]:
    """Return all (i, j) with i < counts[j], ordered by j and then i."""
    j = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(j)) - (np.cumsum(counts) - counts)[j], j


def _cheapest_products(costs: list[Array], n: int, budget: float) -> Array:
    """Pick one entry from each rising list, in the ``n`` cheapest ways within ``budget``."""
    total, trail = np.zeros(1), []
    for steps in costs:
        bound = total[-1] if len(total) == n else budget
        counts = np.searchsorted(total, bound - steps + 10.0**-_DECIMALS, side="right")
        # The pair (i, j) comes after (i + 1)(j + 1) - 1 others.
        i, j = _pairs(np.minimum(counts, n // np.arange(1, len(steps) + 1)))
        total = (total[i] + steps[j]).round(_DECIMALS)
        best = np.argsort(total, kind="stable")[:n]
        total = total[best]
        trail.append((i[best], j[best]))
    picks, rows = np.empty((len(total), len(costs)), int), np.arange(len(total))
    for column in reversed(range(len(costs))):
        i, j = trail[column]
        picks[:, column], rows = j[rows], i[rows]
    return picks
