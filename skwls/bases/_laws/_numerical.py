"""Polynomials of a continuous law, constructed from its density."""

import hashlib

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from skwls._typing import Array
from skwls.bases._laws._density import FLOOR, GAUSS_ORDER, Density, Tail, merge, subdivide
from skwls.bases._laws._recurrence import (
    Recurrence,
    count_leading,
    count_orthonormal,
    lanczos,
    scaled_values,
)
from skwls.bases._laws._sampling import Measure

# An exponential tail carries degree 100 out to a density of about 1e-230; not much more fits.
SIZE = 101
_ORTHONORMAL = 1e-10
_UNSEEN_MASS = 1e-12
_TOTAL_MASS = 1e-8


def zeros(a: Array, b: Array) -> Array:
    """Return the zeros of the polynomial that follows the last one of a recurrence."""
    return eigvalsh_tridiagonal(a, b[1:], lapack_driver="sterf") if len(a) > 1 else a


class DensityMeasure(Measure):
    """A law with a density, and its recurrence from a closed form or from `construct`."""

    def __init__(self, density: Density, recurrence: Recurrence) -> None:
        self.density = density
        self.a, self.b = recurrence
        self.key = hashlib.sha256(np.hstack([*recurrence, density.quantiles]).tobytes()).digest()

    def cells(self, size: int) -> tuple[Array, Array, Array]:
        panels = self.density.panels(self.density.tails())
        panels = merge(panels, zeros(self.a[:size], self.b[:size]))
        edges = merge(panels, subdivide(panels, 16))
        return edges, *self.density.rule(edges, 2)[:2]


def are_light(tails: tuple[Tail, Tail]) -> bool:
    """Tell whether polynomials are dense in L² of a law with these tails.

    By Krein's condition they are not when the density falls more slowly than exp(-√|s|) on one
    side, or more slowly than exp(-|s|) on both. The margins allow for measured exponents.
    """
    exponents = [tail.exponent for tail in tails]
    return min(exponents) > 0.55 and max(exponents) > 0.95


def construct(density: Density) -> DensityMeasure | None:
    """Return a law's polynomials, up to the last degree that passes a check on a finer mesh.

    None means that polynomials do not suit the law, or that its density cannot be integrated.
    """
    tails = density.tails()
    if not are_light(tails):
        return None
    edges = density.panels(tails)
    # The first pass shows where the polynomials oscillate; the second resolves them there.
    for _ in range(2):
        nodes, log_weights, _levels = map(np.ravel, density.rule(edges, GAUSS_ORDER))
        weights = np.exp(log_weights)
        if not abs(weights.sum() - 1) < _TOTAL_MASS + _rounding(density):
            return None
        used = weights > 0
        (a, b), _vectors = lanczos(nodes[used], weights[used], SIZE, reorthogonalise=False)
        edges = merge(edges, zeros(a, b))

    nodes, log_weights, levels = map(np.ravel, density.rule(edges, GAUSS_ORDER + 3))
    with np.errstate(over="ignore", invalid="ignore"):
        vectors = scaled_values(nodes, log_weights - np.log(weights.sum()), a, b, range(len(a)))
        fringe = (levels < FLOOR + 40) | (nodes < tails[0].trusted) | (nodes > tails[1].trusted)
        unseen = np.square(vectors[:, fringe]).sum(axis=1)
    size = min(
        count_orthonormal(vectors, _ORTHONORMAL + _rounding(density)),
        count_leading(unseen < _UNSEEN_MASS),
    )
    return DensityMeasure(density, (a[:size], b[:size]))


def _rounding(density: Density) -> float:
    """Return the error to be expected from a law that is narrow for its distance from zero."""
    return float(SIZE**2 * np.spacing(abs(density.quantiles[2])) / density.spread)
