"""A model that is linear in the basis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skwls._linalg.scaling import EPS, correlation_of, ratio
from skwls._models.base import Stored, Surrogate
from skwls._models.gaps import Gap
from skwls._typing import Array
from skwls.bases import Basis
from skwls.bases._base import row_blocks

# The relative error that rounding leaves in a least squares solve.
_SOLVE_ROUNDING = 1e-12
# Results lose further digits if their mean is much larger than their variation. The relative
# error from that is this number times the ratio of the two.
_OFFSET_ROUNDING = 50 * EPS


@dataclass(frozen=True)
class Expansion(Surrogate):
    """A sum of basis functions, whose coefficients have a covariance.

    Attributes
    ----------
    basis : Basis
        It lists the N terms, the certified ones first.
    coef : ndarray of shape (k, N)
    spread : ndarray of shape (1 or k, r, N)
        With S = ``spread_scale * spread``, the covariance of an output's coefficients is SᵀS.
    spread_scale, noise_std, errors : ndarray of shape (k,)
    noise_shape : (ndarray of shape (k, N), ndarray of shape (2, k)), or None
        For noise that varies over the inputs: the coefficients of the log of a factor on its
        variance, and the lower and upper limit of that log.
    gaps : tuple of Gap
        Further uncertainty at values of an input that the data do not have.
    growth : float
        How far the terms of inferred inputs are extrapolated; see `extrapolated`.
    n_used : int or None
        The terms after this many have coefficients of 0, and only serve the error bars.
    """

    kind = "expansion"

    basis: Basis
    coef: Array
    spread: Array
    spread_scale: Array
    noise_std: Array
    errors: Array
    noise_shape: tuple[Array, Array] | None = None
    gaps: tuple[Gap, ...] = ()
    growth: float = 0.0
    n_used: int | None = None

    @classmethod
    def constant(
        cls, basis: Basis, values: Array, std: Array, noise_std: Array, errors: Array
    ) -> Self:
        """Return a model that predicts ``values`` everywhere, with a standard error ``std``."""
        listed = basis.with_terms(basis.space_.leading(1))
        return cls(listed, values[:, None].copy(), np.ones((1, 1, 1)), std, noise_std, errors)

    @cached_property
    def linear(self) -> "Expansion":
        """The model without the terms that only its error bars need."""
        if self.n_used is None:
            return self
        basis, used = self.basis.with_terms(self.basis.indices_[: self.n_used]), slice(self.n_used)
        coef, spread = self.coef[:, used].copy(), self.spread[..., used]
        return replace(self, basis=basis, coef=coef, spread=spread, noise_shape=None, n_used=None)

    @property
    def is_linear(self) -> Array:
        """True for each output."""
        return np.ones(len(self.coef), bool)

    @property
    def variation(self) -> Array:
        """Each output's largest coefficient, apart from the constant's."""
        return np.abs(self.coef[:, 1:]).max(axis=1, initial=0)

    @property
    def mean_std(self) -> Array:
        """The root mean square, over the input law, of the standard deviation of the values."""
        return self.spread_scale * np.sqrt((self.spread**2).sum(axis=(1, 2)))

    @property
    def rounding(self) -> Array:
        """The relative error of each output that comes from rounding alone."""
        return _SOLVE_ROUNDING + _OFFSET_ROUNDING * ratio(np.abs(self.coef[:, 0]), self.variation)

    def only(self, outputs: Array) -> Self:
        """Return the model of some outputs."""
        shape = self.noise_shape and (self.noise_shape[0][outputs], self.noise_shape[1][:, outputs])
        names = "coef", "spread_scale", "noise_std", "errors"
        return replace(
            self,
            **{name: getattr(self, name)[outputs] for name in names},
            spread=self.spread if len(self.spread) == 1 else self.spread[outputs],
            noise_shape=shape,
            gaps=tuple(gap._replace(std=gap.std[:, outputs]) for gap in self.gaps),
        )

    def with_coefficients(
        self, coef: Array, errors: Array, terms: Array | None = None
    ) -> "Expansion":
        """Return other outputs on the same basis, without error bars."""
        basis = self.basis if terms is None else self.basis.with_terms(terms)
        zeros, spread = np.zeros(len(coef)), np.zeros((1, 1, coef.shape[1]))
        return Expansion(basis, coef, spread, zeros, zeros, errors, growth=self.growth)

    def extrapolated(self, growth: float) -> Self:
        """Let inferred terms grow by about exp(``growth``) beyond the data, and then stay flat."""
        return replace(self, basis=self.basis._followed(growth), growth=growth)

    def predict(self, X: Array) -> Array:
        """Return the values, of shape (n, k)."""
        return self.linear.basis.combine(X, self.linear.coef)

    def _error_draws(self, X: Array) -> Array:
        """Return the rows of ``spread`` as functions at the points, of shape (n, 1 or k, r)."""
        draws = self.spread.reshape(-1, self.spread.shape[2])
        return self.basis.combine(X, draws).reshape(len(X), *self.spread.shape[:2])

    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        """Return the standard deviations of the values and of the noise, each of shape (n, k)."""
        variance = np.empty((len(X), len(self.spread)))
        for rows in row_blocks(len(X), self.spread[..., 0].size):
            errors = self._error_draws(X[rows])
            variance[rows] = np.einsum("igr,igr->ig", errors, errors)
        signal = np.sqrt(variance) * self.spread_scale
        for gap in self.gaps:
            signal = np.hypot(signal, gap.at(X[:, gap.input]))
        if self.noise_shape is None:
            return signal, np.broadcast_to(self.noise_std, signal.shape)
        coef, limits = self.noise_shape
        return signal, self.noise_std * np.exp(self.basis.combine(X, coef).clip(*limits) / 2)

    def correlation(self, X: Array) -> Array:
        """Return the correlation that the coefficients' covariance implies."""
        errors = self._error_draws(X).swapaxes(0, 1)
        return correlation_of(errors @ errors.mT)

    def gradient(self, X: Array) -> Array:
        """Return the derivatives, of shape (n, k, n_inputs)."""
        return self.linear.basis._combine_slopes(X, self.linear.coef)

    def stored(self) -> Stored:
        """Return the form that files hold, which has the terms in the place of the basis."""
        stored: Stored = super().stored() | {"gaps": list(map(tuple, self.gaps))}
        stored["terms"] = stored.pop("basis").indices_
        return stored

    @classmethod
    def restore(cls, basis: Basis, stored: Stored) -> Self:
        """Return the model whose `stored` form this is."""
        gaps = tuple(Gap(*gap) for gap in stored.get("gaps", ()))
        listed = basis.with_terms(stored["terms"])
        model = super().restore(basis, stored | {"basis": listed, "gaps": gaps})
        return model.extrapolated(model.growth) if model.growth else model
