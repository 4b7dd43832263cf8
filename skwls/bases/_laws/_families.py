"""Orthonormal polynomials of one input, as the bases use them."""

import numpy as np

from skwls._typing import Array
from skwls.bases._family import Family
from skwls.bases._laws._recurrence import Recurrence, recurrence_derivatives, recurrence_values
from skwls.bases._laws._sampling import Measure, accumulate, draw, locate
from skwls.bases._laws._variables import Affine, Variable


class PolynomialFamily(Family):
    """Polynomials in a variable z(x), numbered by degree.

    Parameters
    ----------
    recurrence : tuple of ndarray
        In z; its length is the family's size.
    variable : Variable
        The map from x to z.
    support : tuple of float
        Of x.
    symbol : str
        The polynomials' name in labels.
    limits : tuple of float, optional
        z is held between these, so that a map which is not defined everywhere gives finite
        values. Beyond them the functions are constant.

    Attributes
    ----------
    affine : bool
        Whether the functions are polynomials in x itself.
    """

    def __init__(
        self,
        recurrence: Recurrence,
        variable: Variable,
        support: tuple[float, float],
        symbol: str,
        limits: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(len(recurrence[0]))
        self.a, self.b = recurrence
        self.variable = variable
        self.support = support
        self.symbol = symbol
        self.limits = limits
        self.affine = isinstance(variable, Affine)

    def evaluate(self, x: Array, ids: Array) -> Array:
        z = self.variable.forward(np.asarray(x, dtype=float))
        if self.limits:
            z = z.clip(*self.limits)
        return _select(recurrence_values(z, self.a, self.b, _top(ids)), ids)

    def derivative(self, x: Array, ids: Array) -> Array:
        x = np.asarray(x, dtype=float)
        z = self.variable.forward(x)
        if self.limits:
            moving = ~((z < self.limits[0]) | (z > self.limits[1]))
            z, slope = z.clip(*self.limits), np.zeros(len(x))
            slope[moving] = self.variable.slope(x[moving], z[moving])
        else:
            slope = np.asarray(self.variable.slope(x, z))
        derivatives = _select(recurrence_derivatives(z, self.a, self.b, _top(ids)), ids)
        # The constant is left out: where a density is infinite, so is the slope.
        derivatives[int(len(ids) > 0 and ids[0] == 0) :] *= slope
        return derivatives

    def label(self, j: int, name: str) -> str:
        return f"{self.symbol}{j}({self.variable.pattern.format(name)})"

    def _check_degrees(self, ids: Array) -> Array:
        ids = np.asarray(ids, dtype=np.intp)
        if len(ids) and not 0 <= ids.min() <= ids.max() < self.size:
            raise ValueError(
                f"degree must be between 0 and {self.size - 1}; got {ids.min()} to {ids.max()}."
            )
        return ids


def _top(ids: Array) -> int:
    return int(ids[-1]) if len(ids) else 0


def _select(rows: Array, ids: Array) -> Array:
    """Pick sorted, distinct rows that end with the last one; consecutive ones need no copy."""
    skipped = len(rows) - len(ids)
    return rows[skipped:] if len(ids) == 0 or ids[0] == skipped else rows[ids]


class ContinuousFamily(PolynomialFamily):
    """The first ``size`` polynomials of a continuous measure; all of them by default."""

    def __init__(
        self,
        measure: Measure,
        variable: Variable,
        support: tuple[float, float],
        symbol: str,
        limits: tuple[float, float] | None = None,
        size: int | None = None,
    ) -> None:
        super().__init__((measure.a[:size], measure.b[:size]), variable, support, symbol, limits)
        self.measure = measure

    def sample(self, ids: Array, rng: np.random.Generator) -> Array:
        return self._place(draw(self.measure, self._check_degrees(ids), rng))

    def _place(self, z: Array) -> Array:
        if self.limits:
            z = z.clip(*self.limits)
        return self.variable.inverse(z).clip(*self.support)


class LatticeFamily(ContinuousFamily):
    """Polynomials of a law on more integers than can be listed; draws are rounded to them."""

    def _place(self, z: Array) -> Array:
        return super()._place(np.rint(z))


class DiscreteFamily(PolynomialFamily):
    """Polynomials on listed values, which may be a single one.

    At high degree the recurrence is unstable at the values themselves, so there the functions
    are looked up. Between them, and for derivatives, the recurrence is used.

    Parameters
    ----------
    recurrence, variable, support, symbol
        As for `PolynomialFamily`.
    atoms : ndarray of shape (n,)
        The values of x, increasing.
    vectors : ndarray of shape (size, n)
        The polynomials at the atoms, times the square roots of the masses.
    """

    def __init__(
        self,
        recurrence: Recurrence,
        variable: Variable,
        support: tuple[float, float],
        symbol: str,
        atoms: Array,
        vectors: Array,
    ) -> None:
        super().__init__(recurrence, variable, support, symbol)
        self.atoms = atoms
        self._values = vectors / vectors[0]
        self._cumulative = accumulate(vectors**2).ravel()

    def evaluate(self, x: Array, ids: Array) -> Array:
        x, ids = np.asarray(x, dtype=float), self._check_degrees(ids)
        nearest = np.minimum(np.searchsorted(self.atoms, x), len(self.atoms) - 1)
        values = self._values[ids[:, None], nearest]
        between = self.atoms[nearest] != x
        if between.any():
            values[:, between] = super().evaluate(x[between], ids)
        return values

    def sample(self, ids: Array, rng: np.random.Generator) -> Array:
        ids = self._check_degrees(ids)
        return self.atoms[locate(self._cumulative, ids, rng.random(len(ids))) % len(self.atoms)]
