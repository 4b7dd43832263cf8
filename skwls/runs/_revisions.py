"""How the runs of a study carry over when its inputs change."""

import ast
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from skwls._coding import Coding
from skwls._typing import Array

# In the text of a law, the list of an input's categories follows one of these.
_BEFORE_CATEGORIES = ("Categorical(", "inferred from data among ")


class Revised(NamedTuple):
    """What a study remembers of the last change to its inputs or its basis.

    Attributes
    ----------
    step : int
        The number of the step with which it started over, or 0 if it never has.
    first_run : int
        The runs with lower ids were chosen before that.
    wider : dict
        The inputs of which some runs have values that the declared law no longer has, by name. The
        model is fitted over all of their ``"categories"``, or over a ``"range"``.
    changed : list of str
        The inputs that any revision has added, or given another law.
    """

    step: int = 0
    first_run: int = 0
    wider: Mapping[str, dict[str, list[Any]]] = {}
    changed: Sequence[str] = ()


class Layout(NamedTuple):
    """What the numbers of a point mean: the inputs' ``names``, and the ``coding`` of categories."""

    names: list[str]
    coding: Coding

    @classmethod
    def described(cls, inputs: dict[str, str], revised: Revised) -> Self:
        """Return the layout of a journal, which has a text for the law of each input."""
        categories = {}
        for j, (name, law) in enumerate(inputs.items()):
            if values := revised.wider.get(name, {}).get("categories") or _categories_in(law):
                categories[j] = tuple(values)
        return cls(list(inputs), Coding(categories))


def _categories_in(law: str) -> list[Any] | None:
    """Return the categories that the text of a law lists as Python would, if it has any."""
    start = next((len(words) for words in _BEFORE_CATEGORIES if law.startswith(words)), None)
    if start is None:
        return None
    # A category may hold a bracket, so the list ends at the first one that makes it whole.
    for end in (i + 1 for i in range(start, len(law)) if law[i] == "]"):
        try:
            items = ast.parse(law[start:end], mode="eval").body
        except SyntaxError:
            continue
        assert isinstance(items, ast.List)
        return [_literal(item) for item in items.elts]
    return None


def _literal(item: ast.expr) -> Any:
    text = ast.unparse(item)
    return float(text) if text in ("inf", "-inf") else ast.literal_eval(item)


class Column(NamedTuple):
    """How one input of the revised study gets its number in the earlier runs.

    Attributes
    ----------
    source : int or None
        Its position before, or None if it is new.
    pairs : list of [old, new], or None
        The new number for each old one, if they differ. Any other number has no counterpart.
    fill : float or None
        The number of a new input.
    """

    source: int | None
    pairs: list[list[float]] | None = None
    fill: float | None = None

    def of(self, X: Array) -> Array:
        """Return the input's numbers for earlier points, with NaN where it has none."""
        if self.source is None:
            return np.full(len(X), self.fill, float)
        if self.pairs is None:
            return X[:, self.source]
        known = {pair[0]: pair[1] for pair in self.pairs}
        return np.array([known.get(old, np.nan) for old in X[:, self.source].tolist()], float)


def carried_points(X: Array, columns: list[Column]) -> Array:
    """Return earlier points as the revised study has them."""
    return np.column_stack([column.of(X) for column in columns])


def carried_gradient(gradient: Array, columns: list[Column]) -> Array:
    """Return earlier derivatives by the revised inputs, which are the last axis but one."""
    if not gradient.size:
        return gradient
    padded = np.concatenate([gradient, np.full_like(gradient[..., :1, :], np.nan)], axis=-2)
    sources = [-1 if c.source is None or c.pairs is not None else c.source for c in columns]
    return padded.take(sources, axis=-2)


def carried_results(y: Array, before: list[Any], names: list[Any]) -> Array:
    """Turn results of the outputs ``before`` into those with these names, with NaN for new ones."""
    places = {name: k for k, name in enumerate(before)}
    padded = np.concatenate([y, np.full((*y.shape[:-1], 1), np.nan)], axis=-1)
    return padded[..., [places.get(name, -1) for name in names]]
