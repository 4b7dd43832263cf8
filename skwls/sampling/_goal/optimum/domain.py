"""The settings among which the best design is sought."""

import numpy as np
from scipy.special import ndtr, ndtri

from skwls._models import even_points
from skwls._rows import find_close_rows
from skwls._typing import Array
from skwls.bases import Basis
from skwls.bases._inferred import looks_discrete
from skwls.bases._scores import FARTHEST

# An input whose law has no end is searched up to the normal score that leaves out 0.1% of it.
_REACH = 3.09
# A law counts as bounded if its quantiles at the normal scores 6 and 8 differ by less than this
# share of that range.
_END_SHARE = 1e-3
# The quantiles at this many levels show whether a law is discrete, and its values.
_N_LEVELS = 2048
# A law counts as discrete if under this share of those quantiles differ from each other.
_DISTINCT_SHARE = 0.9
# A positive input is searched on a log scale if its median is in this lowest share of its range.
_SKEWED_SHARE = 0.25
# Random moves have lengths between these shares of each range, evenly on a log scale.
_MOVE_LENGTHS = (0.002, 0.4)
# This share of the moves may change several inputs.
_JOINT_SHARE = 0.7
# A value is at an end of its range if it is within this share of the range.
_EDGE_SHARE = 1e-4
# Numbers that differ by less than this share of their size differ only by rounding.
_ROUNDING = 4e-15
# A law without marginals, such as a cloud's, is known by this many of its points.
_N_KNOWN = 2**14
# Gradients cannot be followed in such a law, so it gets this many times as many random designs.
_LISTED_FACTOR = 8
# Any other law is represented by this many points.
_N_TYPICAL = 256


class Domain:
    """The values of the ``chosen`` inputs that a user can set.

    Points have all inputs. Those that are not chosen stand at some typical value, and never move.
    In *unit coordinates*, each range goes from 0 to 1.

    Attributes
    ----------
    chosen : ndarray
        The positions of those inputs.
    typical : ndarray of shape (n, d)
        Some points of the input law.
    is_listed : bool
        Whether the law is known only by its points, as a cloud's is. Designs are then such points.
    low, high : ndarray of shape (d,)
    blocks : list of Block
        The chosen inputs that constraints tie together.
    """

    def __init__(self, basis: Basis, chosen: Array) -> None:
        self._law = law = basis._input_law
        self.chosen, self._names = chosen, basis.input_names_
        self.blocks = [b for b in law._blocks if np.isin(b.columns, chosen).any()]
        marginals, d = law._marginals(), basis.n_features_in_
        self.is_listed = marginals is None
        self.typical = even_points(law, _N_KNOWN if self.is_listed else _N_TYPICAL)
        self.low, self.high = self.typical.min(axis=0), self.typical.max(axis=0)
        self._values: dict[int, Array] = {}
        self._is_log, self._is_chosen = np.zeros(d, bool), np.isin(np.arange(d), chosen)
        self._is_category = np.isin(np.arange(d), list(basis._coding.categories))
        if marginals is None:
            self._groups = law._independent_groups()
            return
        assumed, settings = basis._assumed.columns if basis._assumed else [], law._settings()
        levels = ndtri((np.arange(_N_LEVELS) + 0.5) / _N_LEVELS).clip(-_REACH, _REACH)
        for j in chosen.tolist():
            is_inferred = basis.inferred and j not in assumed
            scores = np.r_[-FARTHEST, 2 - FARTHEST, levels, FARTHEST - 2, FARTHEST]
            self._read_law(j, np.asarray(marginals[j](scores), float), is_inferred)
            # The quantiles may miss a rare value.
            if j in settings:
                self._values[j] = settings[j]
            elif self._is_category[j] and j not in assumed:
                self._values[j] = np.arange(len(basis._coding.categories[j]), dtype=float)
            if j in self._values:
                self.low[j], self.high[j] = self._values[j][[0, -1]]
        self._ends = self.low.copy(), self.high.copy()
        for block in self.blocks:
            # A search by gradients needs the constraints to be linear in its coordinates.
            self._is_log[block.columns] = False
            self.low[block.columns] = np.maximum(self.low[block.columns], block.polytope.low)
            self.high[block.columns] = np.minimum(self.high[block.columns], block.polytope.high)
            # The constraints may push an input into a tail of its own law.
            low, high = np.quantile(block.cloud, [tail := ndtr(-_REACH), 1 - tail], axis=0)
            self.low[block.columns] = np.minimum(self.low[block.columns], low)
            self.high[block.columns] = np.maximum(self.high[block.columns], high)

    def _read_law(self, j: int, quantiles: Array, is_inferred: bool) -> None:
        """Find an input's range, and its values if it is discrete."""
        bulk = quantiles[2:-2]
        slack = _END_SHARE * np.ptp(bulk)
        ends = [
            quantiles[last] if abs(quantiles[last] - quantiles[before]) <= slack else bulk[last]
            for last, before in ((0, 1), (-1, -2))
        ]
        values = np.unique(np.r_[bulk, ends])
        is_discrete = len(np.unique(bulk)) < _DISTINCT_SHARE * len(bulk) or not (values % 1).any()
        if looks_discrete(values) if is_inferred and not self._is_category[j] else is_discrete:
            self._values[j] = values
        elif not is_inferred:
            # The farthest quantiles fall short of a range's ends in the last digit.
            digits, rounding = 12 - int(np.log10(np.ptp(ends))), _ROUNDING * np.abs(ends).max()
            ends = [r if abs((r := round(float(e), digits)) - e) < rounding else e for e in ends]
        self.low[j], self.high[j] = low, high = ends
        self._is_log[j] = low > 0 and np.median(bulk) - low < _SKEWED_SHARE * (high - low)

    @property
    def _moving(self) -> Array:
        return self._is_chosen & (self.high > self.low)

    def numeric(self, *, with_dials: bool) -> Array:
        """Return the inputs that a search by gradients can move."""
        is_dial = np.isin(np.arange(len(self.low)), list(self._values))
        is_smooth = self._moving & ~self._is_category & (with_dials | ~is_dial)
        return np.flatnonzero(is_smooth & (not self.is_listed))

    def _warped(self, X: Array) -> Array:
        return np.where(self._is_log, np.log(np.where(self._is_log & (X > 0), X, 1)), X)

    def unit(self, X: Array) -> Array:
        """Return unit coordinates; they are 0 for inputs that do not move."""
        low, high = self._warped(self.low), self._warped(self.high)
        return (self._warped(X) - low) / np.where(self._moving, high - low, np.inf)

    def from_unit(self, U: Array) -> Array:
        """Return the points with these unit coordinates, whether or not they can be set."""
        low, high = self._warped(self.low), self._warped(self.high)
        X = low + (high - low) * U
        X = np.where(self._is_log, np.exp(np.where(self._is_log, X, 0)), X)
        X = np.where(U <= 0, self.low, np.where(U >= 1, self.high, X))
        return self.as_designs(np.where(self._is_category, np.rint(X), X))

    def as_designs(self, X: Array) -> Array:
        """Return points with the typical values for the inputs that are not chosen."""
        return np.where(self._is_chosen, X, self.typical[0])

    def settable(self, X: Array) -> Array:
        """Return the nearest points that can be set. Some rows may have none, and are left out."""
        X, is_valid = self.as_designs(X.clip(self.low, self.high)), np.ones(len(X), bool)
        for j, values in self._values.items():
            X[:, j] = values[np.searchsorted((values[1:] + values[:-1]) / 2, X[:, j])]
        for block in self.blocks:
            X[:, block.columns], found = block.repaired(X[:, block.columns])
            is_valid &= found
        return X[is_valid]

    def among(self, X: Array) -> Array:
        """Return the designs of those points, such as earlier runs, that can be set."""
        X = self.as_designs(X)
        if self.is_listed:
            # A run that the user has brought need not be a point of the cloud.
            return X[find_close_rows(X, self.as_designs(self.typical)) >= 0]
        near = self.settable(X)
        return near[find_close_rows(near, X) >= 0]

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return designs from all over the domain."""
        if self.is_listed:
            return self.as_designs(self._law._draw(_LISTED_FACTOR * n, rng))
        X = self.from_unit(rng.random((n, len(self.low))))
        for j, values in self._values.items():
            X[:, j] = rng.choice(values, n)
        for block in self.blocks:
            low, high, cloud = self.low[block.columns], self.high[block.columns], block.cloud
            X[:, block.columns] = rng.choice(
                cloud[((low <= cloud) & (cloud <= high)).all(axis=1)], n
            )
        return X

    def near(self, X: Array, rng: np.random.Generator) -> Array:
        """Return a random neighbour of each design. Some may be missing."""
        n, moving = len(X), np.flatnonzero(self._moving)
        if not len(moving):
            return X
        # Each move changes one input, and most also change a random share of the others.
        changes = rng.random(X.shape) < rng.random((n, 1)) * (rng.random((n, 1)) < _JOINT_SHARE)
        changes &= ~self._is_category | (rng.random(X.shape) < 1 / len(moving))
        changes[np.arange(n), rng.choice(moving, n)] = True
        if self.is_listed:
            changes = changes @ (self._groups[:, None] == self._groups)
            return np.where(changes, self.as_designs(self._law._draw(n, rng)), X)
        shortest, longest = np.log(_MOVE_LENGTHS)
        lengths = np.exp(rng.uniform(shortest, longest, (n, 1))) * np.ones(X.shape)
        for j, values in self._values.items():
            lengths[:, j] = np.maximum(lengths[:, j], 1 / len(values))
        moved = self.from_unit(self.unit(X) + lengths * rng.standard_normal(X.shape))
        for j in np.flatnonzero(self._is_category & self._moving).tolist():
            moved[:, j] = rng.choice(self._values[j], n)
        return self.settable(np.where(changes, moved, X))

    def linear_constraints(self) -> list[tuple[Array, Array, bool]]:
        """Return rows, bounds and whether they are equations, for unit coordinates."""
        found, width = [], self.high - self.low
        for block in self.blocks:
            region, columns = block.polytope, block.columns
            for matrix, bounds, is_equation in (
                (region.A, region.b, False),
                (region.E, region.f, True),
            ):
                rows = np.zeros((len(bounds), len(width)))
                rows[:, columns] = matrix * width[columns]
                size = np.abs(rows).max(axis=1, initial=0)
                rest = (bounds - matrix @ self.low[columns])[size > 0] / size[size > 0]
                found.append((rows[size > 0] / size[size > 0, None], rest, is_equation))
        return found

    def at_edges(self, x: Array) -> list[str]:
        """Return a few words for each input that is at an end of its own range."""
        if self.is_listed:
            return []
        (low, high), words = self._ends, []
        for j in self.numeric(with_dials=True):
            # An input with only two values is always at an end, so it is not worth a warning.
            if len(self._values.get(j, range(3))) > 2:
                margin = _EDGE_SHARE * min(high[j] - low[j], x[j] if self._is_log[j] else np.inf)
                words += [f"the lowest {self._names[j]!r}"] * int(x[j] <= low[j] + margin)
                words += [f"the highest {self._names[j]!r}"] * int(x[j] >= high[j] - margin)
        return words
