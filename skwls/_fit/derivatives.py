"""The derivatives of results, as a fit takes them."""

from typing import NamedTuple, Self

import numpy as np

from skwls._models import Along, Coordinates
from skwls._rows import subsample
from skwls._typing import Array
from skwls.bases import Basis

# An input with fewer terms than this, as one with a few levels has, cannot follow its derivatives.
_LEAST_TERMS = 5


class Derivatives(NamedTuple):
    """By how much each output changes along a step in each input, to first order.

    A step is one standard deviation of the input, or of its logarithm if its law is skewed. So all
    derivatives have the unit of their output, and one noise level can serve them all.

    Attributes
    ----------
    values : ndarray of shape (n, d, k)
        NaN where a derivative is not known.
    steps : ndarray of shape (n, d)
    """

    values: Array
    steps: Array

    @classmethod
    def of(cls, gradient: Array, X: Array, coordinates: Coordinates) -> Self:
        """Return the derivatives in a gradient at ``X``, given coordinates for all inputs."""
        steps = 1 / coordinates.slopes(X)
        return cls(gradient * steps[..., None], steps)

    @property
    def known(self) -> Array:
        """Whether each run has the derivatives of all outputs by each input, of shape (n, d)."""
        return np.asarray(np.isfinite(self.values).all(axis=2))

    @property
    def largest_count(self) -> int:
        """The number of derivatives of the output that has most."""
        return int(np.isfinite(self.values).sum(axis=(0, 1)).max())

    @property
    def differ_by_output(self) -> bool:
        """Whether some outputs have derivatives that others lack."""
        return bool((np.isfinite(self.values).any(axis=2) != self.known).any())

    def rows(self) -> tuple[Along, Array]:
        """Return the known derivatives as rows: which they are, and a value for each output."""
        at = np.nonzero(self.known)
        return Along(at[0], at[1], self.steps[at]), self.values[at]

    def only(self, runs: Array | slice) -> Self:
        """Return the derivatives of some runs."""
        return type(self)(self.values[runs], self.steps[runs])

    def of_outputs(self, outputs: Array | list[int]) -> Self:
        """Return the derivatives of some outputs."""
        return self._replace(values=self.values[..., outputs])

    def over(self, divisors: Array) -> Self:
        """Divide by a number per output, or one per run and output. A divisor of 0 gives 0."""
        values = self.values / np.where(divisors != 0, divisors, 1.0)[..., None, :]
        return self._replace(values=np.where(divisors[..., None, :] != 0, values, 0.0))

    def where(self, kept: Array) -> Self:
        """Return the same with NaN outside a mask that broadcasts to (n, d)."""
        return self._replace(values=np.where(kept[..., None], self.values, np.nan))

    def at_most(self, count: int) -> Self:
        """Keep the derivatives of as many whole runs as have at most ``count`` rows together."""
        sizes = self.known.sum(axis=1)
        if sizes.sum() <= max(count, 0):
            return self
        having = np.flatnonzero(sizes)
        kept = having[subsample(len(having), max(count, 0) // sizes.max())]
        return self.where(np.isin(np.arange(len(sizes)), kept)[:, None])

    def in_coordinates(self, X: Array, coordinates: Coordinates) -> Self:
        """Return the same with the columns and the steps of other coordinates."""
        columns = coordinates.columns
        return type(self)(self.values[:, columns], self.steps[:, columns] * coordinates.slopes(X))


def smooth_inputs(basis: Basis, X: Array) -> Array:
    """Return for each input whether the terms of a basis can follow derivatives by it.

    It is tried at the first of the points ``X``. Terms that keep to an equation between inputs mean
    nothing off its plane, where the derivative by one of those inputs leads.
    """
    d, space = basis.n_features_in_, basis.space_
    try:
        basis.differentiate(X[:1], space.leading(1), 0)
    except NotImplementedError:
        return np.zeros(d, bool)
    is_smooth = ~np.isin(np.arange(d), list(basis._coding.categories))
    if len(space.axes) == d and not basis._mixes_inputs and not basis._blocks:
        is_smooth &= [axis.size >= _LEAST_TERMS for axis in space.axes]
    for block in basis._blocks:
        is_smooth[block.columns] &= ~block.polytope.E.any(axis=0)
    return is_smooth
