"""The joint law of some inputs that constraints tie together: their own laws, given those.

A fixed sample of that law, the *cloud*, defines the polynomials of a `ConstrainedBasis`. Saved
models build it again when they are loaded, so it must come out the same in every release.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr
from scipy.stats import qmc

from skwls._constraints import Constraint
from skwls._typing import Array
from skwls.bases._constrained.polytope import NEGLIGIBLE, Polytope
from skwls.bases._laws import Levels, as_law
from skwls.bases._product import quick_quantiles

# The cloud has at least this many points, and fewer than twice as many.
_CLOUD_SIZE = 2**14
# Rejection sampling tries at most this many points for it.
_MOST_TRIES = 2**21
# If dials rule out a random walk, a cloud of this many points has to do.
_LEAST_CLOUD = 2**10
# Points are tried in batches of this many, which bounds the memory.
_BATCH = 2**16
# A law without ends is cut where this probability is left.
_TAIL_MASS = 1e-9
# The greatest density of an input is sought among this many of its quantiles.
_N_QUANTILES = 256
# The values of a discrete law are those at this many normal scores.
_N_SCORES = 2**15
# The cloud of a random walk is this many looks at the same chains.
_N_SNAPSHOTS = 4
# The chains take this many steps per dimension between two looks ...
_STEPS_BETWEEN = 12
# ... and this many before the first.
_STEPS_BEFORE = 50
# An equation is solved for a continuous input if it has one. This is added to its preference.
_CONTINUOUS_BONUS = 100.0


class _Input:
    """The law of one input, which `narrow` cuts to the values that the constraints leave it."""

    def __init__(self, spec: Any, name: str) -> None:
        self._spec, self.name, self._law = spec, name, as_law(spec, name)
        self.atoms: Array | None = None
        if isinstance(spec, Levels):
            self.atoms, self._masses = spec._atoms()
        elif self._law.kind == "discrete":
            self.atoms = np.unique(self._law.ppf(ndtr(np.linspace(-6, 6, _N_SCORES))))
            self._masses = self._law.pdf(self.atoms)
        ends = np.array(self._law.support)
        self.ends = np.where(np.isfinite(ends), ends, self._law.ppf([_TAIL_MASS, 1 - _TAIL_MASS]))
        self.is_flat = self.atoms is None and self._law.standard.family == "uniform"

    def narrow(self, low: float, high: float) -> None:
        self._margin, self.ends = NEGLIGIBLE * np.ptp(self.ends), np.array([low, high])
        if self.atoms is not None:
            kept = (low - self._margin <= self.atoms) & (self.atoms <= high + self._margin)
            self.atoms, self._masses = self.atoms[kept], self._masses[kept]
            if not kept.any():
                raise ValueError(
                    f"The constraints leave input {self.name!r} the range from {low:g} to "
                    f"{high:g}, where it has no value. Give it finer steps, or correct the "
                    "constraints."
                )
        self._peak = 1.0
        if low < high:
            values = self.quantiles((np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES)
            self._peak = float(self.acceptance(values).max()) or 1.0

    def quantiles(self, levels: Array) -> Array:
        if self.atoms is not None:
            edges = np.cumsum(self._masses)[:-1] / self._masses.sum()
            return self.atoms[np.searchsorted(edges, levels)]
        if self.is_flat or self.ends[0] == self.ends[1]:
            return self.ends[0] + np.ptp(self.ends) * levels
        start, end = self._law.cdf(self.ends)
        levels = (start + (end - start) * levels).clip(_TAIL_MASS**1.5, 1 - _TAIL_MASS**1.5)
        return quick_quantiles(self._spec, self.name, levels).clip(*self.ends)

    def _nearest(self, x: Array) -> Array:
        assert self.atoms is not None
        return np.searchsorted((self.atoms[1:] + self.atoms[:-1]) / 2, x)

    def snapped(self, x: Array) -> Array:
        """Return the nearest values that the input can take."""
        if self.atoms is not None:
            return self.atoms[self._nearest(x)]
        return x.clip(*self.ends)

    def acceptance(self, x: Array) -> Array:
        """Return the density over its greatest value, for values between the ends."""
        if self.atoms is not None:
            is_atom = np.abs(self.atoms[places := self._nearest(x)] - x) <= self._margin
            return is_atom * self._masses[places] / self._peak
        return np.ones(len(x)) if self.is_flat else self._law.pdf(x) / self._peak

    @property
    def preference(self) -> float:
        """The log of the share of its range over which it is likely, and a bonus if continuous."""
        if self.ends[0] == self.ends[1]:
            return 0.0
        x = np.linspace(self.ends[0], self.ends[1], _N_QUANTILES + 2)[1:-1]
        if self.atoms is None:
            return float(np.log(self.acceptance(x).mean() + _TAIL_MASS)) + _CONTINUOUS_BONUS
        return float(np.log(len(self.atoms)))


class Block:
    """The inputs at some ``columns``, with the laws ``specs`` and the constraints among them.

    Points have only these columns.

    Attributes
    ----------
    polytope : Polytope
    cloud : ndarray of shape (n_points, n_columns)
    polynomials : BlockPolynomials or None
        Set by the first basis that needs them.
    """

    polynomials: Any = None

    def __init__(
        self, columns: Array, names: list[str], specs: list[Any], constraints: list[Constraint]
    ) -> None:
        self.columns, self.names = columns, names
        self._inputs = list(map(_Input, specs, names))
        low, high = np.transpose([each.ends for each in self._inputs])
        self.polytope = region = Polytope(low, high, constraints)
        for each, *ends in zip(self._inputs, region.low, region.high, strict=True):
            each.narrow(*ends)
        preference = np.array([each.preference for each in self._inputs])
        self._solved, self._slopes, self._offsets = region.solved_for(preference)
        self._free = np.setdiff1d(np.flatnonzero(region.width > 0), self._solved)
        self._directions = np.diag(region.width)[:, self._free]
        self._directions[self._solved] = self._slopes @ self._directions
        self.cloud, self._walks = self._first_sample()

    @property
    def dimension(self) -> int:
        """The number of inputs that can vary independently."""
        return len(self._free)

    @property
    def atoms(self) -> list[Array | None]:
        """The values of each discrete input."""
        return [each.atoms for each in self._inputs]

    def _completed(self, X: Array) -> Array:
        """Set the inputs that follow from the equations."""
        X[:, self._solved] = X @ self._slopes.T + self._offsets
        return X

    def _snapped(self, X: Array, columns: Any) -> Array:
        for j in columns:
            X[:, j] = self._inputs[j].snapped(X[:, j])
        return X

    def _acceptance(self, X: Array, columns: Any) -> Array:
        return np.prod(
            [np.ones(len(X)), *(self._inputs[j].acceptance(X[:, j]) for j in columns)], 0
        )

    def _accepted(self, levels: Array) -> Array:
        """Return what rejection sampling keeps of points in a cube of one more dimension."""
        X = np.tile(self.polytope.low, (len(levels), 1))
        for j, own in zip(self._free, levels.T[1:], strict=True):
            X[:, j] = self._inputs[j].quantiles(own)
        inside = self.polytope.contains(self._completed(X))
        X = X[inside][levels[inside, 0] < self._acceptance(X[inside], self._solved)]
        return self._snapped(X, range(X.shape[1]))

    def _first_sample(self) -> tuple[Array, bool]:
        """Return the cloud, and whether it comes from a random walk.

        Rejection from a Sobol sequence is far more even than a walk, so it is used if it can be.
        """
        sobol, rng = qmc.Sobol(self.dimension + 1, scramble=False), np.random.default_rng(0)
        # Without a shift, points would lie on the faces, where rounding decides.
        shift, parts = rng.random(self.dimension + 1), []
        can_walk = all(self._inputs[j].atoms is None for j in (*self._free, *self._solved))
        n_tried, n_kept = 0, 0
        while n_kept < _CLOUD_SIZE and n_tried < _MOST_TRIES:
            count = n_tried or _CLOUD_SIZE
            for _ in range(max(count // _BATCH, 1)):
                parts.append(self._accepted((sobol.random(min(count, _BATCH)) + shift) % 1))
            n_tried, n_kept = n_tried + count, sum(map(len, parts))
            if can_walk and n_kept * _MOST_TRIES < _CLOUD_SIZE * n_tried:
                return self._walked_from_centre(rng), True
        if n_kept < _LEAST_CLOUD:
            raise ValueError(
                f"Only {n_kept:,} of {n_tried:,} random settings of {', '.join(self.names)} meet "
                "the constraints. Check that their steps can add up, narrow their ranges, or "
                "declare them without steps."
            )
        return np.concatenate(parts), False

    @cached_property
    def _centre(self) -> tuple[Array, Array]:
        origin = self._completed(self.polytope.low[None].copy())[0]
        if (found := self.polytope.centre(origin, self._directions)) is None:
            raise ValueError(
                f"The inequalities on {', '.join(self.names)} leave no room between them. If two "
                "of them are meant to hold a sum at one value, write that as an equation."
            )
        return found

    def _walked_from_centre(self, rng: np.random.Generator) -> Array:
        X, parts = np.tile(self._centre[0], (_CLOUD_SIZE // _N_SNAPSHOTS, 1)), []
        for steps in (_STEPS_BEFORE, *[_STEPS_BETWEEN] * (_N_SNAPSHOTS - 1)):
            parts.append(X := self._walked(X, steps, rng.random))
        return np.concatenate(parts)

    def _walked(self, X: Array, steps: int, random: Callable[[Any], Array]) -> Array:
        """Move points by hit-and-run with a Metropolis test, ``steps`` times per dimension."""
        (normals, bounds), axes = self.polytope.faces(self._directions), self._centre[1]
        uneven = [j for j in (*self._free, *self._solved) if not self._inputs[j].is_flat]
        X, density = X.copy(), self._acceptance(X, uneven)
        for step in range(steps * self.dimension):
            # Moves of one input reach the corners, and the ellipsoid's follow a thin region.
            along = self._directions[:, step // 2 % self.dimension]
            along = axes @ (random(self.dimension) - 0.5) if step % 2 else along
            room = (bounds[:, None] - normals @ X.T).clip(1e-300)
            with np.errstate(over="ignore"):
                nearness = (normals @ along)[:, None] / room
            back, forth = 1 / nearness.min(axis=0), 1 / nearness.max(axis=0)
            moved = X + np.outer(back + (forth - back) * random(len(X)), along)
            new = self._acceptance(moved, uneven)
            taken = random(len(X)) * density <= new
            X, density = np.where(taken[:, None], moved, X), np.where(taken, new, density)
        return self._snapped(self._completed(X), range(X.shape[1]))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return new random points of the law."""
        if self._walks:
            starts = self.cloud[rng.integers(len(self.cloud), size=n)]
            return self._walked(starts, _STEPS_BETWEEN // 3, rng.random) if n else starts
        parts, size = [self.cloud[:0]], min(4 * n, _BATCH)
        while sum(map(len, parts)) < n:
            parts.append(self._accepted(rng.random((size, self.dimension + 1))))
            size = min(2 * size, _BATCH)
        return np.concatenate(parts)[:n]

    def repaired(self, X: Array) -> tuple[Array, Array]:
        """Return nearby points that meet the constraints, and whether one was found for each.

        A point outside moves straight towards the middle of the cloud, as far as the first face.
        """
        region, middle = self.polytope, self.cloud.mean(axis=0)
        if not self.dimension:
            return np.tile(self.cloud[0], (len(X), 1)), np.ones(len(X), bool)
        normals, bounds = region.faces(self._directions)
        X = np.where(region.width > 0, X, region.low)
        away = self._completed(X) - middle
        reach = (away @ normals.T / (bounds - normals @ middle).clip(1e-300)).max(axis=1)
        X = middle + away / np.maximum(reach, 1)[:, None]
        # A search ends a hair inside a face, where the user expects the round number.
        for end in (region.low, region.high):
            near = np.where(np.abs(X - end) <= NEGLIGIBLE * region.width, end, X)
            X = np.where(region.contains(self._completed(near))[:, None], near, X)
        X = self._completed(self._snapped(X, self._free))
        is_valid = region.contains(X)
        for j in self._solved:
            is_valid &= self._inputs[j].atoms is None or self._inputs[j].acceptance(X[:, j]) > 0
        return self._snapped(X, range(X.shape[1])), is_valid
