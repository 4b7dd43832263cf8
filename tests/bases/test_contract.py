import runpy
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.kernel_approximation import RBFSampler
from sklearn.preprocessing import SplineTransformer

from skwls.bases import (
    EmpiricalBasis,
    FourierBasis,
    HaarBasis,
    HermiteBasis,
    LegendreBasis,
    PolynomialBasis,
    TensorBasis,
    WaveletBasis,
)
from tests.bases.clouds import annulus, correlated
from tests.bases.contract import BasisContract
from tests.bases.quadrature import Rule, atoms, by_density, by_quantiles, tensor, uniform

NORMAL = by_density(stats.norm(), -12, 12)
BINOMIAL = atoms([0, 1, 2], [1, 2, 1])


class TestMixedLaws(BasisContract):
    basis = PolynomialBasis(
        {"load": stats.norm(1000, 100), "k": stats.binom(2, 0.5), "g": 3, "b": stats.beta(2, 3)},
        degree=4,
    )
    rule = tensor(
        by_density(stats.norm(1000, 100), -200, 2200),
        BINOMIAL,
        atoms([3]),
        by_density(stats.beta(2, 3), 0, 1, panels=4, order=6),
    )


class TestInferredPolynomials(BasisContract):
    basis = PolynomialBasis(degree=4)
    data = np.column_stack([2000 + np.linspace(0, 3, 50) ** 2, np.arange(50) % 4, np.ones(50)])
    # A continuous column has a tenth of one value's share spread over its range.
    spread = uniform(2000, 2009, panels=2)
    rule = tensor(
        atoms(np.r_[data[:, :1], spread.points], np.r_[[0.998 / 50] * 50, 0.002 * spread.weights]),
        atoms(data[:, 1]),
        atoms([1]),
    )


class TestHyperbolic(BasisContract):
    basis = PolynomialBasis([(0, 1), (2, 5)], degree=9, q=0.5)
    rule = tensor(uniform(0, 1), uniform(2, 5))


class TestExplicitIndices(BasisContract):
    basis = PolynomialBasis([(0, 1), (2, 5)], indices=[(7, 0), (3, 4), (0, 1), (7, 0), (1, 9)])
    rule = TestHyperbolic.rule


class TestHermite(BasisContract):
    basis = HermiteBasis(degree=10)
    rule = by_density(stats.norm(), -14, 14, panels=28)


class TestOpenLegendre(BasisContract):
    basis = LegendreBasis(3)
    rule = tensor(*[uniform(-1, 1, panels=4, order=3)] * 3)


class TestHaar(BasisContract):
    basis = HaarBasis([(2, 5), stats.expon()], level=4)
    rule = tensor(uniform(2, 5, panels=32, order=1), by_quantiles(stats.expon(), 32, 1))


class TestHaarTree(BasisContract):
    basis = HaarBasis([(0, 1)], indices=[(0, 0), (1, 1), (2, 2), (3, 5), (4, 10)])
    rule = uniform(0, 1, panels=64, order=1)


class TestInferredHaar(BasisContract):
    basis = HaarBasis()
    data = np.column_stack([np.linspace(-1, 4, 60), np.arange(60) % 3])
    rule = tensor(uniform(-1, 4), atoms([0, 1, 2]))


class TestWavelet(BasisContract):
    basis = WaveletBasis(stats.norm(5, 2), order=4, level=3)
    rule = by_quantiles(stats.norm(5, 2), panels=64, order=4)


class TestWaveletWithMixedInputs(BasisContract):
    basis = WaveletBasis([(0, 2), stats.binom(2, 0.5), 7, stats.beta(2, 3)], order=2, level=3)
    rule = tensor(uniform(0, 2, 16, 2), BINOMIAL, atoms([7]), by_quantiles(stats.beta(2, 3), 16, 2))


class TestFourier(BasisContract):
    basis = FourierBasis({"angle": (0, 360), "g": 1.0, "z": stats.norm()}, degree=3)
    rule = tensor(uniform(0, 360, 11, 8), atoms([1]), by_quantiles(stats.norm(), 11, 8))


class TestInferredFourier(BasisContract):
    basis = FourierBasis(degree=5)
    data = np.arange(24.0)[:, None]
    rule = uniform(-0.5, 23.5, panels=47)


class TestTensor(BasisContract):
    basis = TensorBasis(
        [
            FourierBasis({"angle": (0, 360)}),
            HaarBasis([(0, 1)], level=2),
            EmpiricalBasis(np.arange(9.0) ** 2, degree=2),
        ]
    )
    rule = tensor(uniform(0, 360, 7, 8), uniform(0, 1, 8, 1), atoms(np.arange(9) ** 2))


class TestTensorWithDependentPart(BasisContract):
    basis = TensorBasis([EmpiricalBasis(annulus(60), degree=2), HermiteBasis(degree=2)])
    rule = tensor(atoms(annulus(60)), NORMAL)
    independent = False


class TestEmpiricalOnAnnulus(BasisContract):
    basis = EmpiricalBasis(pd.DataFrame(annulus(600), columns=["x", "y"]), degree=10)
    rule = atoms(annulus(600))
    independent = False


class TestEmpiricalOnAwkwardTable(BasisContract):
    """Repeated rows, and columns that are constant, binary and linearly dependent."""

    z = np.repeat(correlated(40), np.arange(40) % 3 + 1, axis=0)
    cloud = np.column_stack([np.full(len(z), 0.1), z, z[:, 0] > 0, z.sum(axis=1)])
    basis = EmpiricalBasis(cloud)
    rule = atoms(cloud)
    independent = False


class TestEmpiricalSplines(BasisContract):
    basis = EmpiricalBasis(correlated(300), SplineTransformer(sparse_output=True))
    rule = atoms(correlated(300))
    independent = differentiable = False


class TestEmpiricalRandomFeatures(BasisContract):
    basis = EmpiricalBasis(annulus(300), RBFSampler(n_components=80))
    rule = atoms(annulus(300))
    independent = differentiable = False


# Registered as a module, so that pickle can find the class.
example = sys.modules["custom_basis"] = ModuleType("custom_basis")
EXAMPLE = Path(__file__).parents[2] / "examples" / "custom_basis.py"
vars(example).update(runpy.run_path(str(EXAMPLE), run_name="custom_basis"))


class TestCustomExample(BasisContract):
    basis = example.ZernikeBasis(degree=5)
    # A point (cos a, t sin a) of the disc has the area element sin² a.
    square = tensor(uniform(0, np.pi, panels=6), uniform(-1, 1, panels=40, order=6))
    a, t = square.points.T
    rule = Rule(
        np.column_stack([np.cos(a), t * np.sin(a)]),
        2 * square.weights * np.sin(a) ** 2,
        [np.cos(square.cuts[0]), np.array([-0.5, 0.0, 0.5])],
    )
    independent = differentiable = False
