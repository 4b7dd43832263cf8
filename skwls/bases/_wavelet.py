"""Bases that refine locally, for responses with kinks and jumps."""

from typing import Any

import numpy as np

from skwls._typing import Array
from skwls._validation import check_integer
from skwls.bases._family import Family
from skwls.bases._inferred import InferredPolynomials, looks_discrete
from skwls.bases._laws import Law, polynomial_family
from skwls.bases._multiwavelets import MAX_LEVEL, Multiwavelets
from skwls.bases._product import ProductBasis
from skwls.bases._spaces import GradedSpace, Space
from skwls.bases._unit import declared_map, inferred_map

# Beyond this order, rounding begins to decide which wavelets of a cell are built.
_MAX_ORDER = 12


class _TreeBasis(ProductBasis):
    """Products of multiwavelets, capped on the sum of their grades."""

    order: int
    level: int | None
    _default_level: int

    def _check_parameters(self) -> None:
        check_integer("order", self.order, 1)
        check_integer("level", self.level, 0, optional=True)
        if self.order > _MAX_ORDER:
            raise ValueError(
                f"order={self.order} exceeds the limit of {_MAX_ORDER}. Lower order, or use "
                "PolynomialBasis for a smooth response."
            )
        if self.level is not None and self.level > MAX_LEVEL:
            raise ValueError(
                f"level={self.level} exceeds the limit of {MAX_LEVEL}. Lower level, or leave it "
                "None for the regressor to choose."
            )

    def _family(self, law: Law) -> Family:
        if law.kind != "continuous":
            return polynomial_family(law)
        return Multiwavelets(declared_map(law), int(self.order))

    def _inferred_family(self, values: Array, weights: Array) -> Family:
        if looks_discrete(values):
            return InferredPolynomials(values, weights, hold=True)
        return Multiwavelets(inferred_map(values, weights), int(self.order))

    def _space(self) -> Space:
        cap = None if self.level is None else self.order - 1 + self.level
        return GradedSpace(self.families_, cap)

    def _default_space(self) -> Space:
        if self.space_.capped:
            return self.space_
        return self.space_.up_to(self.order - 1 + self._default_level)


class WaveletBasis(_TreeBasis):
    """Alpert's multiwavelets: discontinuous piecewise polynomials on dyadic cells.

    The functions are piecewise polynomials in u = F(x), where F is the input's distribution
    function, so the cells of a level are equally probable. Beyond the range of an input they keep
    their value at its end. A discrete input gets its orthonormal polynomials.

    Parameters
    ----------
    inputs : distribution, list or dict, default=None
        As for `PolynomialBasis`. None infers a piecewise linear F from the data given to `fit`.
    order : int, default=3
        The pieces have degree below ``order``, which is at most 12. Order 1 is `HaarBasis`.
    level : int, default=None
        With one input, the space is the piecewise polynomials on ``2**level`` cells, and has
        ``order * 2**level`` terms. With several, the grades of a term's factors sum to at most
        ``order - 1 + level``; a polynomial has its degree as grade, and a wavelet on a cell of
        width ``2**-l`` has ``order + l``. None leaves the tree open to the regressor, and means 1
        for a transformer used alone.

    Attributes
    ----------
    indices_ : ndarray of shape (n_terms, n_inputs)
        The number of each factor. Numbers below ``order`` are the Legendre polynomials in u, and
        ``order * (2**l + s) + k`` is wavelet k on the cell [s, s + 1) / 2**l.

    Examples
    --------
    >>> WaveletBasis({"t": (0, 1)}, order=2, level=1).get_feature_names_out().tolist()
    ['1', 'P1(t)', 'psi0[0,0](t)', 'psi1[0,0](t)']
    """

    _default_level = 1

    def __init__(self, inputs: Any = None, *, order: int = 3, level: int | None = None) -> None:
        self.inputs = inputs
        self.order = order
        self.level = level


class HaarBasis(_TreeBasis):
    """Haar wavelets: piecewise constants on dyadic cells.

    The wavelet of level l and shift k is 2^(l/2) ψ(2^l u − k), where ψ is 1 on [0, 1/2) and −1 on
    [1/2, 1), and u = F(x) is the input's distribution function. Its number is ``2**l + k``, so the
    children of number n are 2n and 2n + 1; number 0 is the constant. A discrete input gets its
    orthonormal polynomials.

    Parameters
    ----------
    inputs : distribution, list or dict, default=None
        As for `PolynomialBasis`. None infers a piecewise linear F from the data given to `fit`.
    level : int, default=None
        With one input, the space is the piecewise constants on ``2**level`` cells, and has that
        many terms. With several, l + 1 summed over a term's wavelets is at most ``level``. None
        leaves the tree open to the regressor, and means 2 for a transformer used alone.
    indices : array-like of shape (n_terms, n_inputs), default=None
        The numbers of each term's factors, instead of ``level``. With one input, a flat list of
        numbers or a list of pairs (l, k) will do. The constant always comes first.

    Attributes
    ----------
    indices_ : ndarray of shape (n_terms, n_inputs)
        The number of each factor.

    Examples
    --------
    >>> HaarBasis([(0, 1)], indices=[(0, 0), (1, 1), (2, 2)]).fit().indices_.ravel()
    array([0, 1, 3, 6])
    """

    order, _default_level = 1, 2

    def __init__(
        self, inputs: Any = None, *, level: int | None = None, indices: Any = None
    ) -> None:
        self.inputs = inputs
        self.level = level
        self.indices = indices

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.level is not None and self.indices is not None:
            raise ValueError("level and indices both describe the space; give only one of them.")

    def _space(self) -> Space:
        if self.indices is None:
            return super()._space()
        indices = np.asarray(self.indices)
        if len(self.families_) == 1 and indices.shape[1:] == (2,) and indices.dtype.kind in "iu":
            indices = _number_pairs(indices.astype(int))
        return self._listed_space(indices)


def _number_pairs(pairs: Array) -> Array:
    """Return the number of each Haar wavelet (level, shift)."""
    level, shift = pairs.T
    n_cells = 1 << level.clip(0, MAX_LEVEL)
    if (wrong := (level < 0) | (level >= MAX_LEVEL) | (shift < 0) | (shift >= n_cells)).any():
        raise ValueError(
            f"indices holds {tuple(pairs[wrong][0].tolist())}, which is no wavelet. Give pairs "
            f"(level, shift) with 0 <= level < {MAX_LEVEL} and 0 <= shift < 2**level."
        )
    return n_cells + shift
