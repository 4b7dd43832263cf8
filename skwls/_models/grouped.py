"""Outputs that were fitted in groups, because some runs lack some of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from skwls._models.base import MemberWeight, Stored, Surrogate, restore_model
from skwls._models.coordinates import Neighbours
from skwls._models.expansion import Expansion
from skwls._rows import distinct_rows, find_rows
from skwls._typing import Array
from skwls.bases import Basis

# An output's error bars are widened near runs that lack it, by the factor 1 + (W − 1) sᵖ. Here s
# is the share of this many nearest runs that lack the output.
_N_NEIGHBOURS = 5
# W: the factor where none of them has the output, so that the model only extrapolates.
_MOST_WIDENING = 10.0
# p: a high power keeps a few scattered missing values from widening anything.
_WIDENING_POWER = 4


class Group(NamedTuple):
    """Some ``outputs``, their ``model``, and for each run whether it has ``seen`` them.

    A run from before these outputs were added counts as having seen them.
    """

    outputs: Array
    model: Surrogate
    seen: Array


@dataclass(frozen=True)
class Grouped(Surrogate):
    """The model of results with missing values.

    Attributes
    ----------
    groups : tuple of Group
        Each output is in one. The first has the most runs, and the certified terms.
    points : ndarray of shape (n, d)
        The points of all runs.
    """

    kind = "joined"

    groups: tuple[Group, ...]
    points: Array

    def __post_init__(self) -> None:
        errors = self._joined([group.model.errors for group in self.groups], axis=0)
        object.__setattr__(self, "errors", errors)

    def _joined(self, parts: Any, axis: int = 1) -> Array:
        """Join the groups' arrays along their axis of outputs, in the outputs' own order."""
        order = np.argsort(np.concatenate([group.outputs for group in self.groups]))
        return np.concatenate(parts, axis).take(order, axis)

    @property
    def innermost(self) -> Surrogate:
        """That of the first group."""
        return self.groups[0].model.innermost

    @cached_property
    def linear(self) -> Expansion:
        """The groups' expansions, on the union of their terms."""
        parts = [group.model.linear for group in self.groups]
        terms = distinct_rows(*(part.basis.indices_ for part in parts))
        coef = np.zeros((len(self.errors), len(terms)))
        for group, part in zip(self.groups, parts, strict=True):
            coef[np.ix_(group.outputs, find_rows(part.basis.indices_, terms))] = part.coef
        return min(parts, key=lambda part: part.growth).with_coefficients(coef, self.errors, terms)

    @property
    def is_linear(self) -> Array:
        """For each output, whether that expansion is the prediction."""
        return self._joined([group.model.is_linear for group in self.groups], axis=0)

    @property
    def is_exact(self) -> bool:
        """Whether every output's error is at rounding level."""
        return all(group.model.is_exact for group in self.groups)

    def member_weights(self) -> list[MemberWeight]:
        """Return each output's members."""
        rows = [
            row._replace(output=int(group.outputs[row.output]))
            for group in self.groups
            for row in group.model.member_weights()
        ]
        return sorted(rows, key=lambda row: row.output)

    def predict(self, X: Array) -> Array:
        """Return the values, of shape (n, k)."""
        if self.is_linear.all():
            return self.linear.predict(X)
        return self._joined([group.model.predict(X) for group in self.groups])

    def gradient(self, X: Array) -> Array:
        """Return the derivatives, of shape (n, k, n_inputs)."""
        if self.is_linear.all():
            return self.linear.gradient(X)
        return self._joined([group.model.gradient(X) for group in self.groups])

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.points, self.points, self.points)

    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        """Return the standard deviations of the values and of the noise, each of shape (n, k)."""
        nearest, parts = self._neighbours.nearest(X, _N_NEIGHBOURS), []
        for group in self.groups:
            lacking = 1 - group.seen[nearest].mean(axis=1, keepdims=True)
            factor = 1 + (_MOST_WIDENING - 1) * lacking**_WIDENING_POWER
            parts.append([std * factor for std in group.model.uncertainty(X)])
        signals, noises = zip(*parts, strict=True)
        return self._joined(signals), self._joined(noises)

    def correlation(self, X: Array) -> Array:
        """Return the correlation of each output's own model."""
        parts = [g.model.correlation(X) * np.ones((len(g.outputs), 1, 1)) for g in self.groups]
        return self._joined(parts, axis=0)

    def stored(self) -> Stored:
        """Return the form that files hold."""
        groups = [group._asdict() | {"model": group.model.stored()} for group in self.groups]
        return super().stored() | {"groups": groups}

    @classmethod
    def restore(cls, basis: Basis, stored: Stored) -> Self:
        """Return the model whose `stored` form this is."""
        groups = (g | {"model": restore_model(basis, g["model"])} for g in stored["groups"])
        return cls(tuple(Group(**group) for group in groups), stored["points"])
