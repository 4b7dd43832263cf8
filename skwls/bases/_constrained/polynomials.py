"""The polynomials of the inputs that constraints tie together."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from skwls._typing import Array
from skwls.bases._arnoldi import CloudPolynomials
from skwls.bases._constrained.block import Block
from skwls.bases._family import Family
from skwls.bases._laws._variables import Logarithm

# A block gets at most this many polynomials ...
MOST_TERMS = 200
# ... of at most this degree. Higher ones would be large in corners that the cloud hardly reaches.
_MOST_DEGREE = 16


class BlockPolynomials:
    """Polynomials that are orthonormal on a block's cloud. Points have only the block's columns.

    An input whose own ``families`` entry is in its logarithm keeps that variable, unless it is part
    of an equation. That would no longer be linear, so no input would drop out.

    Attributes
    ----------
    logs : dict
        The families of those inputs, by their positions.
    inner : CloudPolynomials
    """

    def __init__(self, block: Block, families: Sequence[Family]) -> None:
        self._cloud, uses = block.cloud, np.count_nonzero(block.polytope.E, axis=0)
        self.logs: dict[int, Any] = {
            j: family
            for j, family in enumerate(families)
            if not uses[j] and isinstance(vars(family).get("variable"), Logarithm)
        }
        self.inner = CloudPolynomials(self._variables(block.cloud), MOST_TERMS, _MOST_DEGREE)
        self.degrees = self.inner.degrees

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_distributions"}

    def _variables(self, X: Array) -> Array:
        Z = X.copy()
        for j, family in self.logs.items():
            Z[:, j] = family.variable.forward(X[:, j]).clip(*family.limits)
        return Z

    def evaluate(self, X: Array, places: Array) -> Array:
        """Return the polynomials at these places in the list, a column for each."""
        return self.inner.evaluate(self._variables(X), places).T

    def derivative(self, X: Array, places: Array, j: int) -> Array:
        """Return their derivatives along one input."""
        slopes = self.inner.derivative(Z := self._variables(X), places, j).T
        if family := self.logs.get(j):
            is_inside = (family.limits[0] < Z[:, j]) & (Z[:, j] < family.limits[1])
            with np.errstate(divide="ignore"):
                slopes *= np.where(is_inside, family.variable.slope(X[:, j], Z[:, j]), 0)[:, None]
        return slopes

    @cached_property
    def _distributions(self) -> Array:
        values = self.evaluate(self._cloud, np.arange(len(self.degrees))).T
        return np.cumsum(values**2, axis=1)

    def sample(self, place: int, n: int, rng: np.random.Generator) -> Array:
        """Draw points of the cloud in proportion to the square of one polynomial."""
        cdf = self._distributions[place]
        return self._cloud[np.searchsorted(cdf[:-1], rng.random(n) * cdf[-1], side="right")]
