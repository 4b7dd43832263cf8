"""The input law of a basis, with other laws for some of its inputs.

The terms stay as they are, so a model predicts what it did. They are no longer orthonormal under
the law of its answers, which are therefore sampled and not read from the coefficients.
"""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from skwls._messages import Message
from skwls._typing import Array, Seed
from skwls._validation import as_generator
from skwls.bases._base import Basis
from skwls.bases._laws import Categorical, Levels, is_law
from skwls.bases._polynomial import PolynomialBasis
from skwls.bases._scores import FARTHEST, Marginal, Scores


def with_laws(basis: Basis, laws: Mapping[str, Any]) -> Basis:
    """Return a copy of a prepared basis, whose `Basis._input_law` has these laws, by name."""
    plain = copy.copy(basis)
    plain.__dict__.pop("_assumed", None)
    if not laws:
        return plain
    other = copy.copy(plain)
    other._assumed = (plain._assumed_class or AssumedLaw)(plain, laws)
    return other


class AssumedLaw:
    """Answers the same questions about the input law as a `Basis` does.

    Every other input keeps its own law. The correlation of normal scores is kept too, except that a
    fixed input has none. Where a cloud of points is a part of the law, an input with a new law is
    drawn independently of the others.

    Attributes
    ----------
    columns : list of int
        The positions of the inputs that have other laws.
    """

    _blocks: Sequence[Any] = ()

    def __init__(self, basis: Basis, laws: Mapping[str, Any]) -> None:
        self._basis, self._laws = basis, dict(laws)
        self.n_features_in_ = basis.n_features_in_
        self.columns = [basis.input_names_.index(name) for name in laws]
        pairs = zip(self.columns, laws.items(), strict=True)
        self._own = PolynomialBasis({name: self._coded(j, name, law) for j, (name, law) in pairs})
        self._own.prepare()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._basis, self._laws)

    def _coded(self, j: int, name: str, law: Any) -> Any:
        """Return a law of the numbers that stand for an input's values."""
        coding, is_listed = self._basis._coding, isinstance(law, Categorical | Levels)
        if j not in coding.categories:
            if any(isinstance(value, str) for value in (law.values if is_listed else [law])):
                raise ValueError(
                    f"Input {name!r} is a number, and cannot be {law!r:.80}. Give a number, a "
                    "(low, high) pair or a distribution."
                )
            return Levels(law.values, law.p) if is_listed else law
        if not is_listed and (is_law(law) or np.ndim(law)):
            text = (
                "Input {name!r} has categories, and cannot get a range or a distribution. Give one "
                "of them, or list some in $CHOICES."
            )
            raise ValueError(Message("law_for_categories", text, name=name))
        codes = coding.codes(j, law.values if is_listed else [law], name)
        return Levels(codes, law.p if is_listed else None)

    def imposed(self, X: Array, rng: np.random.Generator) -> Array:
        """Return the points, with independent draws for the inputs that have other laws."""
        X[:, self.columns] = self._own._draw(len(X), rng)
        return X

    def _draw(self, n: int, random_state: Seed) -> Array:
        X = self._basis._draw(n, rng := as_generator(random_state))
        if (scores := self._correlated) is None:
            return self.imposed(X, rng)
        return scores.points(rng.standard_normal(X.shape))

    def _at_levels(self, levels: Array, rng: np.random.Generator) -> Array:
        if (scores := self._correlated) is not None:
            return scores.points(ndtri(levels).clip(-FARTHEST, FARTHEST))
        others = levels.copy()
        # The other inputs must learn nothing from these levels.
        others[:, self.columns] = rng.random((len(levels), len(self.columns)))
        X = self._basis._at_levels(others, rng)
        X[:, self.columns] = self._own._at_levels(levels[:, self.columns], rng)
        return X

    @cached_property
    def _correlated(self) -> Scores | None:
        """The `_scores`, if they are needed to keep the correlation of an input with a new law."""
        groups = self._basis._independent_groups()
        return self._scores() if np.bincount(groups)[groups[self.columns]].max() > 1 else None

    def _marginals(self) -> list[Marginal] | None:
        if (marginals := self._basis._marginals()) is None:
            return None
        for j, marginal in zip(self.columns, self._own._marginals(), strict=True):
            marginals[j] = marginal
        return marginals

    def _settings(self) -> dict[int, Array]:
        kept = {j: values for j, values in self._basis._settings().items() if j not in self.columns}
        return kept | {self.columns[j]: values for j, values in self._own._settings().items()}

    def _scores(self) -> Scores | None:
        marginals = self._marginals()
        return None if marginals is None else Scores(marginals, self._score_correlation())

    def _score_correlation(self) -> Array:
        matrix = self._basis._score_correlation().copy()
        fixed = np.compress([family.size == 1 for family in self._own.families_], self.columns)
        matrix[fixed], matrix[:, fixed] = 0.0, 0.0
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def _independent_groups(self) -> Array:
        if self._correlated is not None:
            return connected_components(self._correlated.correlation != 0, directed=False)[1]
        groups = self._basis._independent_groups().copy()
        groups[self.columns] = groups.max() + 1 + np.arange(len(self.columns))
        return groups


InputLaw = Basis | AssumedLaw
