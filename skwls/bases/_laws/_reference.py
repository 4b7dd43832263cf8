"""The two measures that most inputs reduce to: standard normal, and uniform on [-1, 1]."""

import numpy as np

from skwls._typing import Array
from skwls.bases._laws._classical import hermite, legendre
from skwls.bases._laws._sampling import Measure

_GAUSS_PAIR = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2


def _two_point_rule(edges: Array) -> tuple[Array, Array]:
    widths = np.diff(edges)[:, None]
    return edges[:-1, None] + widths * _GAUSS_PAIR, np.log(widths / 2).repeat(2, axis=1)


def hermite_reach(degree: Array | int) -> Array:
    """Return the |z| beyond which σ_j of the normal law has a mass below 1e-12."""
    # The turning point, and then a multiple of the width of the Airy layer around it.
    return 2 * np.sqrt(degree + 0.5) + 6.6 * (degree + 1.0) ** (-1 / 6)


class Gaussian(Measure):
    """The standard normal law.

    Degree 600 is sampled out to |z| = 51, where its value is about 1e280.
    """

    a, b = hermite(601)
    key = "hermite"
    symmetric = True

    def cells(self, size: int) -> tuple[Array, Array, Array]:
        edges = np.linspace(0, float(hermite_reach(size)), max(768, 6 * size) + 1)
        nodes, log_weights = _two_point_rule(edges)
        return edges, nodes, log_weights - nodes**2 / 2


class Flat(Measure):
    """The uniform law on [-1, 1]."""

    a, b = legendre(2001)
    key = "legendre"
    symmetric = True

    def cells(self, size: int) -> tuple[Array, Array, Array]:
        edges = np.sin(np.linspace(0, np.pi / 2, max(768, 4 * size) + 1))
        return edges, *_two_point_rule(edges)
