"""Many outputs that are linear combinations of a few."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from skwls._linalg.scaling import Scaling, correlation_of, ratio
from skwls._models.base import MemberWeight, Stored, Surrogate
from skwls._models.expansion import Expansion
from skwls._models.moments import even_points
from skwls._typing import Array
from skwls.bases import Basis

# If the components are not linear in the basis, their covariance is taken from this many points.
_N_POINTS = 2**16
# A remainder below this is only the rounding error of the compression.
_ROUNDING_REMAINDER = 1e-8


@dataclass(frozen=True)
class Compressed(Surrogate):
    """The standardised outputs are the standardised outputs of ``inner``, times ``loadings``.

    Attributes
    ----------
    inner : Surrogate
        The model of c components.
    own, scaling : Scaling
        The scaling of the components, and that of the k outputs.
    loadings : ndarray of shape (c, k)
    gain : ndarray of shape (k,)
        A factor on the error bars that allows for correlation between the components' errors.
    remainder : ndarray of shape (k,)
        The relative size of the part of each output that the components cannot express.
    errors : ndarray of shape (k,)
    """

    kind = "compressed"

    inner: Surrogate
    own: Scaling
    scaling: Scaling
    loadings: Array
    gain: Array
    remainder: Array
    errors: Array

    @property
    def innermost(self) -> Surrogate:
        """The model of the components."""
        return self.inner

    @cached_property
    def _coef(self) -> Array:
        """The coefficients of the standardised components."""
        coef = self.inner.linear.coef.copy()
        coef[:, 0] -= self.own.centre
        return ratio(coef, self.own.scale[:, None])

    @cached_property
    def linear(self) -> Expansion:
        """The expansion of all outputs, whose array of coefficients can be large."""
        coef = (self.loadings * self.scaling.scale).T @ self._coef
        coef[:, 0] += self.scaling.centre
        return self.inner.linear.with_coefficients(coef, self.errors)

    @property
    def is_linear(self) -> Array:
        """For each output, whether that expansion is the prediction."""
        return np.full(len(self.errors), self.inner.is_linear.all())

    @property
    def is_exact(self) -> bool:
        """Whether every output's error is at rounding level."""
        return self.inner.is_exact and bool(self.remainder.max() < _ROUNDING_REMAINDER)

    def member_weights(self) -> list[MemberWeight]:
        """Return for each output the components' members, weighted by the components' variances."""
        sizes, weights = np.sum(self.loadings**2, axis=1), Counter[str]()
        for row in self.inner.member_weights():
            weights.update({row.form: row.weight * sizes[row.output] / sizes.sum()})
        return [
            MemberWeight(k, form, float(weight), error)
            for k, error in enumerate(self.errors.tolist())
            for form, weight in weights.most_common()
            if weight > 0
        ]

    def predict(self, X: Array) -> Array:
        """Return the values, of shape (n, k)."""
        values = self.own.apply(self.inner.predict(X)) @ self.loadings
        values *= self.scaling.scale
        values += self.scaling.centre
        return values

    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        """Return the standard deviations of the values and of the noise, each of shape (n, k)."""
        squares = (self.loadings * self.gain) ** 2
        signal, noise = (ratio(s, self.own.scale) ** 2 @ squares for s in self.inner.uncertainty(X))
        noise += self.remainder**2
        return np.sqrt(signal) * self.scaling.scale, np.sqrt(noise) * self.scaling.scale

    def gradient(self, X: Array) -> Array:
        """Return the derivatives, of shape (n, k, n_inputs)."""
        slopes = ratio(self.inner.gradient(X), self.own.scale[:, None])
        return (self.loadings * self.scaling.scale).T @ slopes

    def correlation(self, X: Array) -> Array:
        """Return the correlation of sums of components whose errors are independent."""
        std = ratio(self.inner.uncertainty(X)[0], self.own.scale).T
        covariance = self.inner.correlation(X) * std[:, None] * std[..., None]
        return correlation_of(np.tensordot(self.loadings.T**2, covariance, 1))

    @cached_property
    def mean_and_std(self) -> tuple[Array, Array]:
        """Each output's mean and standard deviation under the input law."""
        mean, root = self._coef[:, 0], self._coef[:, 1:].T
        if not self.inner.is_linear.all():
            X = even_points(self.inner.linear.basis, _N_POINTS)
            values = self.own.apply(self.inner.predict(X))
            root = (values - (mean := values.mean(axis=0))) / np.sqrt(_N_POINTS)
        std = np.linalg.norm(np.linalg.qr(root, mode="r") @ self.loadings, axis=0)
        centre, scale = self.scaling
        return centre + scale * (mean @ self.loadings), scale * std

    def stored(self) -> Stored:
        """Return the form that files hold."""
        return super().stored() | {"own": tuple(self.own), "scaling": tuple(self.scaling)}

    @classmethod
    def restore(cls, basis: Basis, stored: Stored) -> Self:
        """Return the model whose `stored` form this is."""
        scalings = {name: Scaling(*stored[name]) for name in ("own", "scaling")}
        return super().restore(basis, stored | scalings)
