"""Integration against a density that is known only by its values."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from skwls._typing import Array
from skwls.bases._laws._scipy import take_apart
from skwls.bases._laws._standard import Standard, standardise

# A density below exp(FLOOR), per unit of the law's spread, is about to underflow and counts as 0.
FLOOR = -660.0
GAUSS_ORDER = 12

# Where a tail is probed, in units of the distance from the median to the outer quantile.
_PROBES = 2.0 ** np.concatenate([np.arange(0, 12, 1 / 8), np.arange(12, 100)])
_PROBES_AT_ONCE = 24
_RELATIVE_ERROR = 1e-11
_NARROWEST = 2.0**-44
_MAX_ROUNDS = 60
_MAX_SPLITS = 128
# Above this density per unit of spread, the rounding of a node matters, or the density is
# singular nearby. Such panels take their mass from the distribution function.
_SPIKE = 1e3


class Tail(NamedTuple):
    """One side of a density.

    Attributes
    ----------
    points : ndarray
        From the outer quantile to the end of the support, or to where the density is lost.
    exponent : float
        The density falls like ``exp(-|s| ** exponent)``: near 0 for a power law, and infinite
        if the support ends.
    trusted : float
        A polynomial with weight beyond this point cannot be normalised.
    """

    points: Array
    exponent: float
    trusted: float


@cache
def _gauss(order: int) -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@cache
def _lobatto(order: int) -> tuple[Array, Array]:
    top = legendre.Legendre.basis(order - 1)
    nodes = np.concatenate([[-1], top.deriv().roots(), [1]])
    return (nodes + 1) / 2, 1 / (order * (order - 1) * top(nodes) ** 2)


def subdivide(edges: Array, parts: int) -> Array:
    """Cut each interval of a mesh into equal parts."""
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(parts) / parts)
    return np.append(inner, edges[-1])


class Density:
    """The density of a continuous law, with meshes and quadrature rules for it.

    Parameters
    ----------
    standard : Standard
        The law.
    quantiles : ndarray of shape (5,)
        Its outer quantiles, quartiles and median, increasing.
    """

    def __init__(self, standard: Standard, quantiles: Array) -> None:
        self.standard = standard
        self.quantiles = quantiles
        self.spread = float(quantiles[-1] - quantiles[0])

    def level(self, s: Array) -> Array:
        """Return the log density per unit of spread; -inf where scipy has no finite value."""
        levels = self.standard.call("logpdf", s.ravel()).reshape(s.shape) + np.log(self.spread)
        return np.where(np.isfinite(levels), levels, -np.inf)

    def tails(self) -> tuple[Tail, Tail]:
        """Probe the lower and the upper tail."""
        low, high = self.standard.support()
        return self._tail(-1, low), self._tail(1, high)

    def _tail(self, side: int, end: float) -> Tail:
        median, outer = self.quantiles[2], self.quantiles[2 + 2 * side]
        distances = max(abs(outer - median), 1e-3 * self.spread) * _PROBES
        points = median + side * distances
        if np.isfinite(end):
            inside = points[::4][side * points[::4] < side * end]
            return Tail(np.append(inside, end), np.inf, side * np.inf)

        levels = self._probe(points)
        if len(levels) < 2 or (len(levels) < len(points) and levels[-1] > -30):
            # The density stops short: the support is narrower than scipy declares.
            return Tail(points[: len(levels) + 1], np.inf, side * np.inf)
        last = len(levels) - 1
        before = max(int(np.searchsorted(distances, distances[last] / 2, side="right")) - 1, 0)
        growth = max(-levels[last], 1.0) / max(-levels[before], 1.0)
        exponent = np.log(growth) / np.log(distances[last] / distances[before])
        alive = int(np.flatnonzero(levels > FLOOR).max(initial=1))
        # A density that scipy loses before it reaches the floor has unseen mass beyond.
        trusted = side * np.inf if alive < last else points[alive - 1]
        return Tail(points[: alive + 2], float(exponent), trusted)

    def _probe(self, points: Array) -> Array:
        """Return the levels at successive points, up to the first that is not finite."""
        levels = np.empty(0)
        # In batches, to spare scipy the absurd arguments that lie beyond a light tail.
        for start in range(0, len(points), _PROBES_AT_ONCE):
            try:
                batch = self.level(points[start : start + _PROBES_AT_ONCE])
            except ArithmeticError:
                break
            lost = np.flatnonzero(np.isinf(batch))
            levels = np.append(levels, batch[: lost[0]] if len(lost) else batch)
            if len(lost) or levels[-1] < -1e6:
                break
        return levels

    def panels(self, tails: tuple[Tail, Tail]) -> Array:
        """Return the edges of panels on each of which the Gauss rule integrates the density."""
        low, high = tails[0].points[-1], tails[1].points[-1]
        cosines = (1 - np.cos(np.linspace(0, np.pi, 65)[1:-1])) / 2
        seeds = [
            tails[0].points,
            tails[1].points,
            subdivide(self.quantiles, 4),
            low + (high - low) * cosines,
            _landmarks(self.standard),
            self._grading(low, self.quantiles[0], 1),
            self._grading(high, self.quantiles[-1], -1),
        ]
        edges = merge(np.array([low, high]), np.concatenate(seeds))
        return self._refine(edges)

    def _grading(self, end: float, quantile: float, inward: int) -> Array:
        """Return points that close in on an end, for as long as there is mass to resolve."""
        closest = max(abs(quantile - end), _NARROWEST * abs(end), 1e-290)
        halvings = np.arange(1, np.log2(self.spread) - np.log2(closest))
        return end + inward * self.spread * 2.0**-halvings

    def _refine(self, edges: Array) -> Array:
        found = [edges]
        left, right = edges[:-1], edges[1:]
        parent_errors = None
        for _ in range(_MAX_ROUNDS):
            masses, errors = self._integrate(left, right)
            width, magnitude = right - left, np.maximum(np.abs(left), np.abs(right))
            rounding = 4 * np.spacing(magnitude) / width
            split = errors > (_RELATIVE_ERROR + rounding) * masses
            split &= (width > _NARROWEST * np.maximum(magnitude, self.spread)) & (
                masses > np.exp(FLOOR)
            )
            if parent_errors is not None:
                # Halving cures a smooth panel and confines a kink to one half. If it does
                # neither, the error is noise in the density itself.
                noisy = (split & (errors < 1e-6 * masses)).reshape(2, -1).all(axis=0)
                noisy &= errors.reshape(2, -1).sum(axis=0) > parent_errors / 8
                split &= ~np.tile(noisy, 2)
            worst = np.flatnonzero(split)
            worst = worst[np.argsort(-errors[worst], kind="stable")[:_MAX_SPLITS]]
            if not len(worst):
                break
            middle, parent_errors = (left[worst] + right[worst]) / 2, errors[worst]
            left, right = np.append(left[worst], middle), np.append(middle, right[worst])
            found.append(middle)
        return np.unique(np.concatenate(found))

    def _integrate(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Return the mass of each panel and an estimate of its error."""
        # Lobatto's rule looks at the ends, where a jump could hide from any Gauss rule.
        gauss, lobatto = _gauss(GAUSS_ORDER), _lobatto(GAUSS_ORDER + 1)
        width = right - left
        nodes = left[:, None] + width[:, None] * np.append(gauss[0], lobatto[0])
        margin = 4 * np.spacing(np.maximum(np.abs(left), np.abs(right)))
        nodes[:, GAUSS_ORDER], nodes[:, -1] = left + margin, right - margin
        values = np.exp(self.level(nodes) + np.log(width / self.spread)[:, None])
        masses = np.einsum("ij,j->i", values[:, :GAUSS_ORDER], gauss[1])
        check = np.einsum("ij,j->i", values[:, GAUSS_ORDER:], lobatto[1])
        return np.maximum(masses, check), np.abs(masses - check)

    def rule(self, edges: Array, order: int) -> tuple[Array, Array, Array]:
        """Return the nodes, log weights and levels of a Gauss rule, a row per panel."""
        points, weights = _gauss(order)
        width = np.diff(edges)[:, None]
        nodes = edges[:-1, None] + width * points
        levels = self.level(nodes)
        log_weights = levels + np.log(width / self.spread) + np.log(weights)
        log_weights[levels < FLOOR] = -np.inf
        spikes = np.flatnonzero(levels.max(axis=1) > np.log(_SPIKE))
        if len(spikes):
            below = self.standard.call("cdf", np.stack([edges[spikes], edges[spikes + 1]]))
            ratios = (below[1] - below[0]) / np.exp(log_weights[spikes]).sum(axis=1)
            usable = np.isfinite(ratios) & (ratios > 0)
            log_weights[spikes[usable]] += np.log(ratios[usable])[:, None]
        return nodes, log_weights, levels


def merge(edges: Array, points: Array) -> Array:
    """Add points to a mesh, except those outside it and those within rounding of another."""
    points = np.unique(points[(points > edges[0]) & (points < edges[-1])])
    gap = 64 * np.spacing(np.abs(points))
    after = np.searchsorted(edges, points)
    apart = (edges[after] - points > gap) & (points - edges[after - 1] > gap)
    apart &= np.diff(points, prepend=-np.inf) > gap
    return np.union1d(edges, points[apart])


def _landmarks(standard: Standard) -> Array:
    """Return points at which the density may jump, or have a peak too narrow to stumble on."""
    kind, _, parameters, inner = take_apart(standard.source)
    found = [np.zeros(1)]
    if kind == "histogram":
        found.append(parameters["edges"])
    if kind in ("mixture", "truncate"):
        levels = np.array([0, 1e-12, 1e-6, 0.01, 0.5])
        for part, loc, scale in map(standardise, inner):
            points = [part.call("ppf", levels), part.call("isf", levels), _landmarks(part)]
            found.append(loc + scale * np.concatenate(points))
    return np.concatenate(found)
