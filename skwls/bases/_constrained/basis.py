"""A basis for mixtures, and for other linear limits between inputs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skwls._constraints import Constraint, parsed_constraints
from skwls._exceptions import warn
from skwls._messages import Message
from skwls._typing import Array
from skwls.bases._constrained.block import Block
from skwls.bases._constrained.law import (
    AssumedRestrictedLaw,
    blocks_of,
    dependence_error,
    groups_of,
    restricted,
    restricted_at_levels,
)
from skwls.bases._constrained.polynomials import MOST_TERMS, BlockPolynomials
from skwls.bases._constrained.space import BlockSpace
from skwls.bases._family import Family
from skwls.bases._joined import JoinedBasis

# Data may miss a constraint by this share of the ranges of its terms, as rounded parts do.
_ROUNDED = 0.02
# In the text of an input, this comes between its own law and its constraints.
CONSTRAINED = " <given that "


class ConstrainedBasis(JoinedBasis):
    """Orthonormal polynomials for inputs that must meet linear constraints, as a mixture's do.

    The inputs follow their own laws, given that all constraints hold. So ranges give the uniform
    law on the region that is allowed. No point that a study chooses or recommends lies outside it.

    Parameters
    ----------
    inputs : list or dict
        As for `PolynomialBasis`. Those in a list are called x0, x1, ... An input with categories
        cannot be part of a constraint.
    constraints : list of str
        Linear equations and inequalities, such as ``["p + q + r = 1", "p <= 2 * q"]``. The text is
        parsed, and never evaluated. ``<`` means the same as ``<=``.
    degree : int, default=None
        The cap on the total degree, as for `PolynomialBasis`.

    Notes
    -----
    The polynomials of the inputs that are tied together are orthonormal on a fixed sample of over
    16,000 points. An input that follows from an equation needs no terms of its own. So only those
    combinations of derivatives that keep to the equations have a meaning.

    Examples
    --------
    >>> parts = {"oil": (0, 1), "wax": (0, 1), "resin": (0, 1)}
    >>> basis = ConstrainedBasis(parts, ["oil + wax + resin = 1"], degree=1)
    >>> basis.get_feature_names_out().tolist()
    ['1', 'P[oil]', 'P[wax]']
    >>> basis.sample(2, random_state=0).sum(axis=1).round(12)
    array([1., 1.])
    """

    space_: BlockSpace
    _assumed_class = AssumedRestrictedLaw

    def __init__(self, inputs: Any, constraints: Any, *, degree: int | None = None) -> None:
        self.inputs = inputs
        self.constraints = constraints
        self.degree = degree

    def _setup(self, X: Array | None, sample_weight: Array | None) -> BlockSpace:
        self.n_features_in_, self._free = self._count_inputs(), self._template.prepare()
        names = self._free.input_names_
        self._constraints = parsed_constraints(self.constraints, names)
        self._blocks = blocks_of(names, self._free._specs(), self._constraints)
        self._polynomials = [_polynomials(block, self._free.families_) for block in self._blocks]
        pairs = list(zip(self._blocks, self._polynomials, strict=True))
        for block, own in pairs:
            top = own.degrees[-1].sum()
            is_cut = (self.degree or 0) > top - (len(own.degrees) == MOST_TERMS)
            if is_cut and top and all(atoms is None for atoms in block.atoms):
                warn(
                    f"The inputs {', '.join(block.names)} have only {len(own.degrees)} "
                    f"polynomials, so degree={self.degree} is cut within degree {top} for them."
                )
        lists = [(block.columns, own.degrees) for block, own in pairs]
        return BlockSpace(self._free.families_, lists, self.degree)

    def _factors(self, X: Array, places: list[Array]) -> list[Array]:
        """Return each block's part of some terms."""
        parts = zip(self._blocks, self._polynomials, places, strict=True)
        return [own.evaluate(X[:, block.columns], at) for block, own, at in parts]

    def evaluate(self, X: Array, indices: Array) -> Array:
        """Evaluate any terms of the space; see `Basis.evaluate`."""
        rest, places = self.space_.split(indices)
        design = self._free.evaluate(X, rest)
        for factor in self._factors(X, places):
            design *= factor
        return design

    def differentiate(self, X: Array, indices: Array, column: int) -> Array:
        """Return the derivatives of the terms along one input, laid out as by `evaluate`."""
        rest, places = self.space_.split(indices)
        factors, slopes = self._factors(X, places), self._free.differentiate(X, rest, column)
        for i, block in enumerate(self._blocks):
            for j in np.flatnonzero(block.columns == column).tolist():
                factors[i] = self._polynomials[i].derivative(X[:, block.columns], places[i], j)
                slopes = self._free.evaluate(X, rest)
        for factor in factors:
            slopes *= factor
        return slopes

    def sample_terms(self, indices: Array, rng: np.random.Generator) -> Array:
        """Draw one point from σ_j for each term listed; see `Basis.sample_terms`."""
        rest, places = self.space_.split(indices)
        X = self._free.sample_terms(rest, rng)
        for block, polynomials, own in zip(self._blocks, self._polynomials, places, strict=True):
            X[own == 0] = restricted(X[own == 0], [block], rng)
            for place in np.unique(own[own > 0]):
                rows = np.flatnonzero(own == place)
                X[np.ix_(rows, block.columns)] = polynomials.sample(place, len(rows), rng)
        return X

    def _at_levels(self, levels: Array, rng: np.random.Generator) -> Array:
        return restricted_at_levels(self._free._at_levels(levels, rng), self._blocks, levels)

    def _scores(self) -> Any:
        return None if self._blocks else self._free._scores()

    def term_inputs(self, indices: Array) -> Array:
        """Return which inputs each term varies with, provided that there are no constraints."""
        if self._blocks:
            raise dependence_error()
        return indices > 0

    def _independent_groups(self) -> Array:
        return groups_of(self._blocks, self.n_features_in_)

    def describe_inputs(self) -> dict[str, str]:
        """Return a text for the law of each input, with the constraints that it is part of."""
        laws, names = list(self._free.describe_inputs().values()), self._free.input_names_
        for j in range(len(laws)):
            if own := sorted({c.described(names) for c in self._constraints if c.weights[j]}):
                laws[j] += f"{CONSTRAINED}{' and '.join(own)}>"
        return dict(zip(self.input_names_, laws, strict=True))

    def check_support(self, X: Array) -> None:
        """Warn about rows of ``X`` that the input law could not have produced."""
        self._free.check_support(X)
        self._check_constraints(X)

    def _breaches(self, X: Array) -> Iterator[tuple[Constraint, Array]]:
        """Yield each constraint, with whether each row breaks it."""
        for block in self._blocks:
            is_broken = block.polytope.excess(X[:, block.columns]) > _ROUNDED
            yield from zip(block.polytope.constraints, is_broken.T, strict=True)

    def _off_equations(self, X: Array) -> dict[str, Array]:
        return {each.text: rows for each, rows in self._breaches(X) if each.is_equation}

    def _check_constraints(self, X: Array) -> None:
        for constraint, rows in self._breaches(X):
            text = "{n} of {total} runs break the constraint {text!r}. " + (
                "The model takes it to hold, so it cannot explain their results. Check their "
                "units, or leave them out."
                if constraint.is_equation
                else "They are fitted, but new points and all answers keep to it."
            )
            if n := int(rows.sum()):
                warn(Message("broken_constraint", text, n=n, total=len(X), text=constraint.text))

    def _tail_bounds(self) -> Array:
        bounds = self._free._tail_bounds().copy()
        # A constraint may confine an input to its tail, and clipping it would break an equation.
        for block in self._blocks:
            bounds[..., block.columns] = [[-np.inf], [np.inf]]
        return bounds

    def _labels(self, indices: Array, names: list[str]) -> list[str]:
        rest, labels = self.space_.split(indices)[0], []
        for tied, own in zip(indices - rest, self._free._labels(rest, names), strict=True):
            powers = [names[j] + f"^{tied[j]}" * int(tied[j] > 1) for j in np.flatnonzero(tied)]
            parts = [f"P[{' '.join(powers)}]"] * bool(powers) + [own] * (own != "1")
            labels.append(" ".join(parts) or "1")
        return labels


def _polynomials(block: Block, families: list[Family]) -> BlockPolynomials:
    """Return a block's polynomials. They stay with it, since blocks are kept for further use."""
    if block.polynomials is None:
        block.polynomials = BlockPolynomials(block, [families[j] for j in block.columns])
    return block.polynomials
