"""Alpert's multiwavelets of one input, and the tree on which they are numbered."""

import numpy as np
from numpy.polynomial import legendre

from skwls._typing import Array
from skwls.bases._family import Family
from skwls.bases._unit import UnitMap

MAX_LEVEL = 40
# The finest cells hold at least 2**8 floats, so that rounding seldom moves a draw out of its cell.
_SPARE_BITS = 8


class Multiwavelets(Family):
    """Piecewise polynomials of degree below ``order`` on the dyadic cells of u = F(x).

    Function k of node n has the number ``order * n + k``. Node 0 holds the Legendre polynomials
    on [0, 1]. Node ``2**l + s`` holds the wavelets on the cell [s, s + 1) / 2**l, and its children
    are the nodes 2n and 2n + 1. Beyond the range, every function keeps its value at the end.
    """

    def __init__(self, unit: UnitMap, order: int) -> None:
        n_levels = np.clip(int(-np.log2(unit.resolution())) - _SPARE_BITS, 1, MAX_LEVEL)
        super().__init__(order * 2 ** int(n_levels))
        self.support, self._unit, self._order = unit.support, unit, order
        self._shapes = _alpert_shapes(order)
        self._slopes = legendre.legder(self._shapes, scl=4, axis=2)
        self._masses = _integrated_squares(self._shapes)

    def grade(self, ids: Array) -> Array:
        """Return the degree of a polynomial, and ``order`` plus the level of a wavelet."""
        return np.where(ids < self._order, ids, self._order + _level(ids // self._order))

    def parent(self, ids: Array) -> Array:
        """Return the same shape on the parent cell; the root's wavelets refine the polynomials."""
        order = self._order
        node, k = np.divmod(ids, order)
        return np.where(node > 1, node // 2 * order + k, np.minimum(ids, order) - 1)

    def near(self, ids: Array) -> Array:
        """Return the children, then the siblings, the adjacent cells and the grandchildren.

        A jump close to the edge of a cell leaves small coefficients there for several levels, so
        the children alone would lose it.
        """
        order = self._order
        node, k = np.divmod(ids[:, None], order)
        shapes = (k + np.arange(order)) % order
        children = order * (2 * node[:, None] + np.arange(2)) + shapes[:, :, None]
        # The cell on the side away from the sibling, and the halves that touch this cell.
        beyond = node + 2 * (node % 2) - 1
        touching = 2 * node + np.array([-1, 2])
        cells = np.hstack(
            [
                np.where(node > 1, node ^ 1, -1),
                np.where((node > 1) & (_level(beyond) == _level(node)), beyond, -1),
                np.where(_level(touching) == _level(2 * node), touching, -1),
                4 * node + np.arange(4),
            ]
        )
        near = np.hstack(
            [
                children.reshape(len(ids), 2 * order),
                order * node + shapes[:, 1:],
                order * cells + k,
                self.parent(ids)[:, None],
            ]
        )
        # A polynomial leads on to the later ones and to the first two levels.
        onward = ids[:, None] + np.arange(1, near.shape[1])
        near[:, :-1] = np.where(node > 0, near[:, :-1], np.where(onward < 4 * order, onward, -1))
        return near

    def jumps(self, ids: Array) -> tuple[Array, Array, Array]:
        """Return the jumps at the ends and the middle of each cell.

        Each comes as a position in ``ids``, a place u 2**MAX_LEVEL, and a size.
        """
        rows = np.flatnonzero(ids >= self._order)
        node, k = np.divmod(ids[rows, None], self._order)
        level = _level(node)
        places = (2 * (node - (1 << level)) + np.arange(3)) << (MAX_LEVEL - 1 - level)
        wavelets = self._shapes[self._order :]
        starts, ends = wavelets @ (-1.0) ** np.arange(self._order), wavelets.sum(axis=2)
        steps = np.column_stack([starts[:, 0], starts[:, 1] - ends[:, 0], -ends[:, 1]])
        inner = (places > 0) & (places < 1 << MAX_LEVEL)
        sizes = steps[k[:, 0]] * 2.0 ** (level / 2)
        return np.repeat(rows, inner.sum(axis=1)), places[inner], sizes[inner]

    def around(self, place: int, x: Array) -> tuple[Array, Array]:
        """Return the wavelets of a unit jump near ``place``, and their likely squared sizes.

        The jump may lie anywhere between the two values of ``x`` that enclose the place.
        """
        u, edge = self._unit.forward(x), place / 2.0**MAX_LEVEL
        low, high = u[u < edge].max(initial=0.0), u[u >= edge].min(initial=1.0)
        gap = max(high - low, 2.0**-MAX_LEVEL)
        nodes, variances = [], []
        for level in range(min(int(-np.log2(gap)) + 3, MAX_LEVEL)):
            width = 2.0**-level
            for shift in range(int(low / width), min(int(high / width) + 1, 1 << level)):
                # A jump at distance t from the nearer end of a cell gives coefficients t / √width.
                reach = min(high - shift * width, (shift + 1) * width - low, width / 2)
                nodes.append((1 << level) + shift)
                variances.append(reach**2 / width * min(1.0, width / gap))
        ids = self._order * np.array(nodes)[:, None] + np.arange(self._order)
        return ids.ravel(), np.repeat(variances, self._order) / self._order

    def evaluate(self, x: Array, ids: Array) -> Array:
        """Return the values, of shape (len(ids), len(x))."""
        return self._tabulate(self._unit.forward(x), ids, self._shapes, 0.5)

    def derivative(self, x: Array, ids: Array) -> Array:
        """Return the derivatives in the user's units, from the right at a cell's edge."""
        u = self._unit.forward(x)
        slopes = self._tabulate(u, ids, self._slopes, 1.5)
        # The density may be infinite at an end, where a flat function still has slope zero.
        density = np.where((u < 0) | (u > 1), 0.0, self._unit.slope(x))
        return np.multiply(slopes, density, out=slopes, where=slopes != 0)

    def _tabulate(self, u: Array, ids: Array, series: Array, power: float) -> Array:
        """Evaluate ``series``, scaled by ``2**(power * level)``, on the cell of each function."""
        order = self._order
        # A point lies in one cell per level, so only those entries are computed.
        first_nodes = np.unique(np.where(ids < order, 0, 1 << _level(ids // order)))[:, None]
        n_cells = np.maximum(first_nodes, 1)
        position = u.clip(0, 1) * n_cells
        shift = np.minimum(position.astype(int), n_cells - 1)
        active = order * (first_nodes + shift) + np.arange(order)[:, None, None]
        rows = np.searchsorted(ids, active).clip(max=len(ids) - 1)
        k, tier, point = np.nonzero(ids[rows] == active)

        t = position[tier, point] - shift[tier, point]
        half = (t >= 0.5).astype(int)
        coef = series[k + order * (first_nodes[tier, 0] > 0), half].T
        values = legendre.legval(4 * t - 2 * half - 1, coef, tensor=False)
        table = np.zeros((len(ids), len(u)))
        table[rows[k, tier, point], point] = values * (n_cells[:, 0] ** power)[tier]
        return table

    def sample(self, ids: Array, rng: np.random.Generator) -> Array:
        """Draw one value from σ_j for each entry j of ``ids``, by inverting its exact CDF."""
        node, k = np.divmod(ids, self._order)
        shape = k + self._order * (node > 0)
        # A Legendre series takes the sum of its coefficients at the right end.
        totals = self._masses.sum(axis=2)
        half = (rng.random(len(ids)) > totals[shape, 0]).astype(int)
        s = _solve_rising(self._masses[shape, half].T, rng.random(len(ids)) * totals[shape, half])
        n_cells = 1 << _level(node)
        return self._unit.inverse((node % n_cells + (s + 1 + 2 * half) / 4) / n_cells)

    def label(self, j: int, name: str) -> str:
        """Return ``P<degree>(name)``, or ``psi<k>[level,shift](name)`` for a wavelet."""
        node, k = divmod(j, self._order)
        if node == 0:
            return f"P{k}({name})"
        level = node.bit_length() - 1
        return f"psi{k if self._order > 1 else ''}[{level},{node - 2**level}]({name})"


def _level(nodes: Array) -> Array:
    """Return the level of each node; node 0 spans the whole range, as the root does."""
    return np.frexp(np.maximum(nodes, 1))[1].astype(int) - 1


def _alpert_shapes(order: int) -> Array:
    """Return the Legendre series, on each half of [0, 1], of the polynomials and then the wavelets.

    Projecting the polynomials of degree 0 to 2 order - 1 on the piecewise ones and orthonormalising
    them in turn gives wavelet k its order + k vanishing moments.
    """
    if order == 1:
        # Written out, so that Haar values carry no rounding error.
        return np.array([[[1.0], [1.0]], [[1.0], [-1.0]]])
    s, weights = legendre.leggauss(2 * order)
    norms = np.sqrt(2 * np.arange(order) + 1)
    pieces = (legendre.legvander(s, order - 1) * norms).T * weights
    halves = [pieces @ legendre.legvander((s + side) / 2, 2 * order - 1) for side in (-1, 1)]
    q, r = np.linalg.qr(np.vstack(halves))
    q *= np.sign(np.diag(r)) * np.repeat([1, -1], order)
    return q.T.reshape(2 * order, 2, order) * norms * np.sqrt(2)


def _integrated_squares(shapes: Array) -> Array:
    """Return the Legendre series of the mass of each squared shape, from the start of each half."""
    masses = np.zeros((*shapes.shape[:2], 2 * shapes.shape[2]))
    for piece in np.ndindex(shapes.shape[:2]):
        series = legendre.legint(legendre.legmul(shapes[piece], shapes[piece]), lbnd=-1, scl=0.25)
        masses[piece][: len(series)] = series
    return masses


def _solve_rising(series: Array, targets: Array) -> Array:
    """Return where in (-1, 1) each column's rising Legendre series meets its target."""
    s = np.zeros(len(targets))
    for step in 0.5 ** np.arange(1, 51):
        s += np.where(legendre.legval(s, series, tensor=False) < targets, step, -step)
    return s
