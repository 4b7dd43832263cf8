"""Which polynomials each law gets."""

import numpy as np

from skwls.bases._laws._families import ContinuousFamily, DiscreteFamily, PolynomialFamily
from skwls.bases._laws._law import Law, unusable
from skwls.bases._laws._reference import Flat, Gaussian
from skwls.bases._laws._variables import Affine, Logarithm


def polynomial_family(law: Law) -> PolynomialFamily:
    """Return the orthonormal polynomials of a law."""
    family = law.standard.family
    if law.kind == "fixed":
        recurrence, atoms = (np.zeros(1), np.ones(1)), np.array([law.loc])
        return DiscreteFamily(
            recurrence, Affine(law.loc, 1.0), law.support, "P", atoms, np.ones((1, 1))
        )
    if family == "uniform":
        half = abs(law.scale) / 2
        return ContinuousFamily(Flat(), Affine(law.support[0] + half, half), law.support, "P")
    if family == "norm":
        return ContinuousFamily(Gaussian(), Affine(law.loc, abs(law.scale)), law.support, "He")
    if family == "lognorm":
        variable = Logarithm(law.loc, law.scale, *law.standard.shapes)
        return ContinuousFamily(Gaussian(), variable, law.support, "He", (-52.0, 52.0))
    raise unusable(law.name, "it has no polynomial family. Use a uniform or a normal law.")
