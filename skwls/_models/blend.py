"""A weighted mean of members."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from skwls._models.base import LINEAR, MemberWeight, Stored, Surrogate, restore_model
from skwls._models.coordinates import Coordinates
from skwls._models.expansion import Expansion
from skwls._models.gaps import Gap
from skwls._models.local_variance import LocalVariance
from skwls._models.member import Member
from skwls._typing import Array
from skwls.bases import Basis


def combined_std(weights: Array, stds: Array, values: Array) -> Array:
    """Return a blend's standard deviation, given its members' along the first axis.

    The variance is (Σ wᵢ sᵢ)² + Σ wᵢ (vᵢ − v)², where v is the weighted mean of the ``values``.
    The first part takes the members' errors as fully correlated. The second is their disagreement.
    """
    deviations = np.sqrt(weights)[:, None, None] * np.abs(values - np.tensordot(weights, values, 1))
    return np.hypot(np.tensordot(weights, stds, 1), np.hypot.reduce(deviations))


class Case(NamedTuple):
    """The points at which one ``input`` has one ``category``, both given by their positions.

    ``share`` is their probability under the input law, and ``label`` reads like "fuel = methane".
    """

    input: int
    category: int
    share: float
    label: str

    def holds(self, X: Array) -> Array:
        """Return whether each point has this category."""
        return np.rint(X[:, self.input]) == self.category


class Stack(NamedTuple):
    """The members that predict some outputs, with their stacking weights. Files call it a team.

    Attributes
    ----------
    outputs : ndarray of shape (k,)
    members : tuple of Member
    weights : ndarray of shape (n_members,)
    errors : ndarray of shape (n_members, k)
        Each member's own relative error.
    locality : LocalVariance or None
        A factor on the variance. None leaves the error bars of a single member as they are.
    scales : ndarray of shape (2, k), or None
        Further factors on the standard deviations of the values and of the noise.
    case : Case or None
        The points that it predicts. None is all points.
    unforeseen : ndarray of shape (k,), or None
        The error on held-out groups of rows that its error bars lack. It counts as further noise.
    """

    outputs: Array
    members: tuple[Member, ...]
    weights: Array
    errors: Array
    locality: LocalVariance | None = None
    scales: Array | None = None
    case: Case | None = None
    unforeseen: Array | None = None

    def rows(self, X: Array) -> Array:
        """Return the positions of the points that it predicts."""
        return np.flatnonzero(self.case.holds(X)) if self.case else np.arange(len(X))

    def predict(self, X: Array) -> Array:
        """Return the values of its outputs."""
        return np.tensordot(self.weights, [member.predict(X) for member in self.members], 1)

    def gradient(self, X: Array) -> Array:
        """Return their derivatives."""
        return np.tensordot(self.weights, [member.gradient(X) for member in self.members], 1)

    def marginals(self, X: Array) -> tuple[Array, Array, Array]:
        """Return their values, and the standard deviations of those and of their noise."""
        if self.locality is None or self.scales is None:
            return self.members[0].marginals(X)
        values, signals, noises = np.stack([each.marginals(X) for each in self.members], axis=1)
        signal = combined_std(self.weights, signals, values)
        level, noise = np.sqrt(self.locality(X))[:, None], np.tensordot(self.weights, noises, 1)
        mean = np.tensordot(self.weights, values, 1)
        noise = noise * level * self.scales[1]
        if self.unforeseen is not None:
            noise = np.hypot(noise, self.unforeseen)
        return mean, signal * level * self.scales[0], noise

    def stored(self) -> Stored:
        """Return the form that files hold, in which None stands for the linear expansion."""
        members = [None if member.form == LINEAR else member.stored() for member in self.members]
        local, case = self.locality, self.case and self.case._asdict()
        locality = local and local._asdict() | {"coordinates": local.coordinates._asdict()}
        return self._asdict() | {"members": members, "locality": locality, "case": case}

    @classmethod
    def restore(cls, basis: Basis, linear: Expansion, stored: Stored) -> Self:
        """Return the stack whose `stored` form this is."""
        own, local = Member(LINEAR, linear.only(stored["outputs"])), stored["locality"]
        members = tuple(restore_model(basis, m) if m else own for m in stored["members"])
        if local:
            local = LocalVariance(**local | {"coordinates": Coordinates(**local["coordinates"])})
        case = Case(**stored["case"]) if stored.get("case") else None
        return cls(**stored)._replace(members=members, locality=local, case=case)


@dataclass(frozen=True)
class Blend(Surrogate):
    """The model of ``ensemble=True``.

    Attributes
    ----------
    expansion : Expansion
        The linear expansion of all outputs.
    stacks : tuple of Stack
        Each output is in one stack, or in one for each category of an input.
    errors : ndarray of shape (k,)
    gaps : tuple of Gap
        A floor on the standard deviation between an input's levels, where there are no residuals
        to go by. It is stored apart from the expansion's, since a file without it must keep its
        error bars.
    """

    kind = "blend"

    expansion: Expansion
    stacks: tuple[Stack, ...]
    errors: Array
    gaps: tuple[Gap, ...] = ()

    @property
    def linear(self) -> Expansion:
        """The linear expansion, whatever its weight."""
        return self.expansion.linear

    @property
    def is_linear(self) -> Array:
        """For each output, whether that expansion is the prediction."""
        is_linear = np.ones(len(self.errors), bool)
        for stack in self.stacks:
            is_linear[stack.outputs] &= [member.form for member in stack.members] == [LINEAR]
        return is_linear

    def member_weights(self) -> list[MemberWeight]:
        """Return each output's members, by falling weight."""
        rows = []
        for outputs, members, weights, errors, _, _, case, _ in self.stacks:
            share, label = (case.share, f", for {case.label}") if case else (1.0, "")
            for member, weight, own in zip(members, weights * share, errors.tolist(), strict=True):
                pairs = zip(outputs.tolist(), own, strict=True)
                rows += [MemberWeight(k, member.form + label, weight, error) for k, error in pairs]
        return sorted(rows, key=lambda row: (row.output, -row.weight))

    def _gathered(self, X: Array, ask: Callable[[Stack, Array], Array]) -> Array:
        """Put together what each stack answers for its own points and outputs."""
        whole, k = np.empty(0), len(self.errors)
        for stack in self.stacks:
            if len(rows := stack.rows(X)):
                part = ask(stack, X[rows])
                whole = whole if whole.size else np.zeros((len(X), k, *part.shape[2:]))
                whole[np.ix_(rows, stack.outputs)] = part
        return whole

    def predict(self, X: Array) -> Array:
        """Return the values, of shape (n, k)."""
        return self._gathered(X, Stack.predict)

    def predict_one(self, X: Array, output: int) -> Array:
        """Return the values of one output, from its own stacks alone."""
        stacks = tuple(stack for stack in self.stacks if output in stack.outputs)
        return replace(self, stacks=stacks).predict(X)[:, output]

    def uncertainty(self, X: Array) -> tuple[Array, Array]:
        """Return the standard deviations of the values and of the noise, each of shape (n, k)."""
        return self.marginals(X)[1:]

    def marginals(self, X: Array) -> tuple[Array, Array, Array]:
        """Return the values and both standard deviations."""
        table = self._gathered(X, lambda stack, X: np.stack(stack.marginals(X), -1))
        values, signal, noise = np.moveaxis(table, -1, 0)
        for gap in self.gaps:
            signal = np.maximum(signal, gap.at(X[:, gap.input]))
        return values, signal, noise

    def correlation(self, X: Array) -> Array:
        """Return the weighted mean of the members' correlations. Stacks are independent."""
        whole = np.zeros((len(self.errors), len(X), len(X)))
        for stack in self.stacks:
            if len(rows := stack.rows(X)):
                for weight, member in zip(stack.weights, stack.members, strict=True):
                    whole[np.ix_(stack.outputs, rows, rows)] += weight * member.correlation(X[rows])
        return whole

    def gradient(self, X: Array) -> Array:
        """Return the derivatives, of shape (n, k, n_inputs)."""
        return self._gathered(X, Stack.gradient)

    def stored(self) -> Stored:
        """Return the form that files hold."""
        stored: Stored = super().stored() | {"gaps": list(map(tuple, self.gaps))}
        stored["teams"] = [stack.stored() for stack in stored.pop("stacks")]
        return stored

    @classmethod
    def restore(cls, basis: Basis, stored: Stored) -> Self:
        """Return the model whose `stored` form this is."""
        linear = Expansion.restore(basis, stored["expansion"])
        stacks = tuple(Stack.restore(basis, linear, stack) for stack in stored["teams"])
        gaps = tuple(Gap(*gap) for gap in stored.get("gaps", ()))
        return cls(linear, stacks, stored["error_estimates"], gaps)
