"""The questions that every fitted model answers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from skwls._models.moments import Control, integrated_moments
from skwls._typing import Array
from skwls.bases import Basis
from skwls.bases._assumed import InputLaw

if TYPE_CHECKING:
    from skwls._models.expansion import Expansion

Stored = dict[str, Any]

# The name of the linear expansion in ``ensemble_``.
LINEAR = "expansion"
# The fields that have another name in files.
_FILE_NAMES = {
    "coef": "coefficients",
    "errors": "error_estimates",
    "inner": "model",
    "names": "links",
}
_KINDS: dict[str, type["Model"]] = {}


@dataclass(frozen=True)
class Model(ABC):
    """A function with k outputs that knows its own uncertainty, and can be stored.

    A subclass is a frozen dataclass. If its fields are arrays, plain values or other models, it
    needs no code for storage.

    Attributes
    ----------
    kind : str
        The name under which files hold this class. It can never change.
    """

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    @abstractmethod
    def predict(self, X: Array) -> Array:
        """Return the values at n points, of shape (n, k)."""

    @abstractmethod
    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        """Return the standard deviations of the values and of the noise, each of shape (n, k)."""

    @abstractmethod
    def gradient(self, X: Array) -> Array:
        """Return the derivatives of the values, of shape (n, k, n_inputs)."""

    def marginals(self, X: Array) -> tuple[Array, Array, Array]:
        """Return `predict` and `uncertainty` together, which saves time if one needs the other."""
        return self.predict(X), *self.uncertainty(X)

    def correlation(self, X: Array) -> Array:
        """Return how the errors of the values are correlated between n points.

        The shape is (k, n, n), or (1, n, n) if all outputs have the same matrix. Unless a model
        says otherwise, its errors count as independent.
        """
        return np.eye(len(X))[None]

    def covariance(self, X: Array) -> Array:
        """Return the covariance of each output's values, without noise, of shape (k, n, n)."""
        std = self.uncertainty(X)[0].T
        return self.correlation(X) * std[:, None] * std[..., None]

    def stored(self) -> Stored:
        """Return the fields as arrays and plain values. docs/formats.md describes each kind."""
        values = {_FILE_NAMES.get(f.name, f.name): getattr(self, f.name) for f in fields(self)}
        return {"kind": self.kind} | {
            name: value.stored() if isinstance(value, Model) else value
            for name, value in values.items()
        }

    @classmethod
    def restore(cls, basis: Basis, stored: Stored) -> Self:
        """Return the model whose `stored` form this is. A missing field takes its default."""
        keys = {f.name: _FILE_NAMES.get(f.name, f.name) for f in fields(cls)}
        values = {name: stored[key] for name, key in keys.items() if key in stored}
        for name, value in values.items():
            if isinstance(value, dict) and "kind" in value:
                values[name] = restore_model(basis, value)
        return cls(**values)


def restore_model(basis: Basis, stored: Stored) -> Any:
    """Return a stored model of any kind."""
    return _KINDS[stored["kind"]].restore(basis, stored)


class MemberWeight(NamedTuple):
    """A row of ``ensemble_``: one member's part in one output."""

    output: int
    form: str
    weight: float
    error_estimate: float


class Surrogate(Model):
    """The model of a whole study: it has an input law, an error estimate and a linear part.

    Attributes
    ----------
    errors : ndarray of shape (k,)
        The estimated RMSE of each output over its standard deviation, both on its link's scale.
    """

    errors: Array

    @property
    def error(self) -> float:
        """The estimated relative error of the worst output."""
        return float(self.errors.max())

    @property
    @abstractmethod
    def linear(self) -> "Expansion":
        """The expansion that ``basis_`` and ``coef_`` describe."""

    @property
    @abstractmethod
    def is_linear(self) -> Array:
        """For each output, whether that expansion is the prediction."""

    @property
    def law(self) -> InputLaw:
        """The law of the inputs, to which moments, shares and probabilities refer."""
        return self.linear.basis._input_law

    def predict_one(self, X: Array, output: int) -> Array:
        """Return the values of one output, which may take less time than those of all."""
        return self.predict(X)[:, output]

    @property
    def is_orthonormal(self) -> bool:
        """Whether the terms of the expansion are orthonormal under that law."""
        return self.linear.basis._assumed is None

    @property
    def has_closed_forms(self) -> Array:
        """For each output, whether its moments and shares follow from the coefficients."""
        return self.is_linear & self.is_orthonormal

    @property
    def unlinked(self) -> "Surrogate":
        """The model on the scale of the user's links."""
        return self

    @property
    def innermost(self) -> "Surrogate":
        """The expansion or blend that this model wraps. Of several, it is the first."""
        return self

    @property
    def links(self) -> tuple[str | None, ...]:
        """The name of each output's link."""
        return (None,) * len(self.errors)

    @property
    def is_exact(self) -> bool:
        """Whether every output's error is at rounding level."""
        return bool((self.errors <= self.linear.rounding).all())

    def member_weights(self) -> list[MemberWeight]:
        """Return each output's members. Only a blend has others than the linear expansion."""
        return [MemberWeight(k, LINEAR, 1.0, error) for k, error in enumerate(self.errors.tolist())]

    def interval(self, X: Array, width: float) -> tuple[Array, Array]:
        """Return bounds on a new run, ``width`` standard deviations from the prediction."""
        values, *stds = self.marginals(X)
        margin = width * np.hypot(*stds)
        return values - margin, values + margin

    @cached_property
    def control(self) -> Control:
        """The control variate with which figures of this model are sampled."""
        return Control.of(self)

    @cached_property
    def mean_and_std(self) -> tuple[Array, Array]:
        """Each output's mean and standard deviation under the input law.

        Unlike the variance, that neither overflows nor underflows in any unit.
        """
        return integrated_moments(self)
