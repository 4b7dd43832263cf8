"""The terms of a basis in which some groups of inputs have a list of polynomials each."""

from collections.abc import Sequence

from skwls._rows import find_rows
from skwls._typing import Array
from skwls.bases._family import Axis
from skwls.bases._spaces import GradedSpace, Space


class _Listed(Axis):
    """A list of polynomials, graded by their total degrees."""

    def __init__(self, degrees: Array) -> None:
        super().__init__(len(degrees))
        self._grades = degrees.sum(axis=1)

    def grade(self, ids: Array) -> Array:
        """Return the total degree of each polynomial."""
        return self._grades[ids]


class BlockSpace(Space):
    """Products of one listed polynomial per block, and one function of each other input.

    A term still has a degree for every input, so that a prior can tell which inputs matter.

    Parameters
    ----------
    axes : sequence of Axis
        One for each input. Those of the blocks' inputs are replaced.
    lists : list of (ndarray, ndarray)
        Each block's columns, and the degrees of the leading monomial of each of its polynomials.
    degree : int or None
        The cap on the total degree.
    """

    def __init__(
        self, axes: Sequence[Axis], lists: list[tuple[Array, Array]], degree: int | None
    ) -> None:
        self.axes, self._lists, self.capped = list(axes), lists, degree is not None
        # In this space, a block's first column holds the position in its list.
        packed = list(axes)
        for columns, degrees in lists:
            for j, top in zip(columns, degrees.max(axis=0), strict=True):
                self.axes[j] = Axis(int(top) + 1)
                packed[j] = _Listed(degrees) if j == columns[0] else Axis(1)
        self._packed = GradedSpace(packed, degree)

    @property
    def size(self) -> float:
        """The number of terms."""
        return self._packed.size

    def leading(self, n: int) -> Array:
        """Return the first ``n`` terms by their total degree, or all if there are fewer."""
        terms = self._packed.leading(n)
        for columns, degrees in self._lists:
            terms[:, columns] = degrees[terms[:, columns[0]]]
        return terms

    def split(self, indices: Array) -> tuple[Array, list[Array]]:
        """Return the terms without the blocks' parts, and each part's place in its list, or -1."""
        rest, places = indices.copy(), []
        for columns, degrees in self._lists:
            places.append(find_rows(indices[:, columns], degrees))
            rest[:, columns] = 0
        return rest, places

    def contains(self, indices: Array) -> Array:
        """Return whether each row is a term of the space."""
        packed, places = self.split(indices)
        for (columns, _), own in zip(self._lists, places, strict=True):
            packed[:, columns[0]] = own
        return self._packed.contains(packed)

    def up_to(self, grade: int) -> Space:
        """Return an open space with the cap ``grade`` put on it."""
        return BlockSpace(self.axes, self._lists, grade)
