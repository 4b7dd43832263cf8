"""Inputs whose values are listed: choices, and the settings of a dial."""

import copy
from collections.abc import Iterable
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import stats

from skwls._coding import plain
from skwls._limits import MAX_CATEGORIES
from skwls._messages import Message
from skwls._typing import Array

# Probabilities may have been rounded, as 0.33 three times is.
_ROUNDED = 0.011


class Listed:
    """Some different ``values``, with their probabilities ``p``."""

    def __init__(self, values: Iterable[Any], p: Iterable[float] | None = None) -> None:
        kind = type(self).__name__
        if isinstance(values, str | set | frozenset | dict) or not isinstance(values, Iterable):
            raise TypeError(f"{kind} takes a list of values; got {values!r:.80}.")
        self.values = tuple(map(plain, values))
        self._check_values()
        if len(set(self.values)) < len(self.values) or not self.values:
            raise ValueError(f"List at least one value, and none twice; got {values!r:.80}.")
        self.p = None if p is None else tuple(np.asarray(list(p), float).tolist())
        if self.p is not None and not (
            len(self.p) == len(self.values) and min(self.p) > 0 and abs(sum(self.p) - 1) < _ROUNDED
        ):
            raise ValueError(
                f"p must hold a probability above 0 for each of the {len(self.values)} values, and "
                f"sum to 1; got {self.p!r:.80}. Leave out the values that never occur."
            )

    def __repr__(self) -> str:
        p = "" if self.p is None else f", p={list(self.p)}"
        return f"{type(self).__name__}({list(self.values)}{p})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((self.values, self.p))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # The tuples cannot change, and `clone` would otherwise go through each of their values.
        return copy.copy(self)

    def _check_values(self) -> None:
        raise NotImplementedError

    def _numbers(self) -> Array:
        """Return the number that stands for each value inside."""
        return np.array(self.values, float)

    def _atoms(self) -> tuple[Array, Array]:
        """Return those numbers in rising order, and their probabilities."""
        order = np.argsort(numbers := self._numbers())
        masses = np.array(self.p or [1.0] * len(self.values))
        return numbers[order], masses[order] / masses.sum()

    def _law(self) -> Any:
        return stats.rv_discrete(values=self._atoms())

    def _quantiles(self, levels: Array) -> Array:
        numbers, masses = self._atoms()
        return numbers[np.searchsorted(np.cumsum(masses)[:-1], levels)]


class Categorical(Listed):
    """An input that is one of several choices, which have no order.

    Oracles, templates and tables get the values themselves.

    Parameters
    ----------
    values : list of str or numbers
        The choices; at most 100.
    p : list of float, default=None
        How likely each is. None makes them equally so.

    Examples
    --------
    >>> from skwls import PolynomialBasis
    >>> basis = PolynomialBasis({"fuel": Categorical(["H2", "CH4"]), "bar": (1, 30)}, degree=1)
    >>> basis.get_feature_names_out().tolist()
    ['1', 'fuel[CH4]', 'P1(bar)']
    """

    def _check_values(self) -> None:
        if wrong := [v for v in self.values if not isinstance(v, str | Real) or v != v]:
            raise TypeError(f"A category must be text or a number; got {wrong[0]!r:.80}. Name it.")
        if len(self.values) > MAX_CATEGORIES:
            text = (
                "There are {n:,} categories, and the limit is {most}. Merge some, or use $LEVELS "
                "if they are numbers with an order."
            )
            facts = {"n": len(self.values), "most": MAX_CATEGORIES}
            raise ValueError(Message("many_categories", text, **facts))

    def _numbers(self) -> Array:
        return np.arange(len(self.values), dtype=float)


class Levels(Listed):
    """An input that takes only some numbers, such as the settings of a dial.

    Only these are asked for, and the model interpolates between them.

    Parameters
    ----------
    values : list of numbers
        The settings, in any order.
    p : list of float, default=None
        How likely each is. None makes them equally so.

    Examples
    --------
    >>> from skwls import PolynomialBasis, SequentialWLSRegressor
    >>> basis = PolynomialBasis({"celsius": Levels(np.arange(60, 120.5, 0.5))})
    >>> bool((SequentialWLSRegressor(basis).ask(4).celsius % 0.5 == 0).all())
    True
    """

    def _check_values(self) -> None:
        if wrong := [v for v in self.values if not (isinstance(v, Real) and np.isfinite(float(v)))]:
            text = "$LEVELS must be finite numbers; got {value!r:.80}. For text use $CHOICES."
            raise TypeError(Message("level_is_no_number", text, value=wrong[0]))
