"""Orthonormal bases, and the pieces from which to build another."""

from typing import TYPE_CHECKING

from skwls._lazy import export_lazily

if TYPE_CHECKING:
    from skwls.bases._base import Basis
    from skwls.bases._constrained.basis import ConstrainedBasis
    from skwls.bases._copula import CopulaBasis
    from skwls.bases._empirical import EmpiricalBasis
    from skwls.bases._family import Axis
    from skwls.bases._fourier import FourierBasis
    from skwls.bases._laws import Categorical, Levels
    from skwls.bases._polynomial import HermiteBasis, LegendreBasis, PolynomialBasis
    from skwls.bases._spaces import GradedSpace
    from skwls.bases._tensor import TensorBasis
    from skwls.bases._wavelet import HaarBasis, WaveletBasis

__all__ = [
    "Axis",
    "Basis",
    "Categorical",
    "ConstrainedBasis",
    "CopulaBasis",
    "EmpiricalBasis",
    "FourierBasis",
    "GradedSpace",
    "HaarBasis",
    "HermiteBasis",
    "LegendreBasis",
    "Levels",
    "PolynomialBasis",
    "TensorBasis",
    "WaveletBasis",
]

export_lazily(
    __name__,
    {
        "skwls.bases._base": ["Basis"],
        "skwls.bases._constrained.basis": ["ConstrainedBasis"],
        "skwls.bases._copula": ["CopulaBasis"],
        "skwls.bases._empirical": ["EmpiricalBasis"],
        "skwls.bases._family": ["Axis"],
        "skwls.bases._fourier": ["FourierBasis"],
        "skwls.bases._laws": ["Categorical", "Levels"],
        "skwls.bases._polynomial": ["HermiteBasis", "LegendreBasis", "PolynomialBasis"],
        "skwls.bases._spaces": ["GradedSpace"],
        "skwls.bases._tensor": ["TensorBasis"],
        "skwls.bases._wavelet": ["HaarBasis", "WaveletBasis"],
    },
)
