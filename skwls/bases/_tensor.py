"""Products of bases, each over its own group of inputs."""

import copy
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag
from sklearn.base import clone

from skwls._rows import row_keys
from skwls._typing import Array
from skwls.bases._base import Basis, check_input_count
from skwls.bases._constrained.basis import ConstrainedBasis
from skwls.bases._scores import Marginal
from skwls.bases._spaces import ProductSpace, Space


class TensorBasis(Basis):
    """All products of one term from each of several bases, whose inputs are independent.

    Terms are ordered by their total grade. Each part keeps its own cap, and there is none on the
    product: parts with 4 and 5 terms give 20.

    Parameters
    ----------
    bases : list of Basis
        Each takes the next group of columns. If some parts name their inputs, the other inputs
        are called x0, x1, ... after their column. A part that infers its inputs takes the columns
        left over; several such parts take one column each. The parameters of part i are reached
        as ``bases__<i>__<parameter>``.

    Attributes
    ----------
    bases_ : list of Basis
        Prepared copies of the parts.
    indices_ : ndarray of shape (n_terms, n_axes)
        The indices of the parts' terms, side by side.

    Examples
    --------
    >>> from skwls.bases import FourierBasis, PolynomialBasis
    >>> parts = [PolynomialBasis({"r": (1, 2)}, degree=3), FourierBasis({"angle": (0, 360)})]
    >>> TensorBasis(parts).set_params(bases__1__degree=2).fit().indices_.shape
    (20, 2)
    """

    space_: ProductSpace

    def __init__(self, bases: Any) -> None:
        self.bases = bases

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; with ``deep``, also the parts and theirs."""
        params = super().get_params(deep=False)
        if deep and isinstance(self.bases, list | tuple):
            for i, part in enumerate(self.bases):
                params[f"bases__{i}"] = part
                if isinstance(part, Basis):
                    params |= {f"bases__{i}__{k}": v for k, v in part.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set ``bases``, a part ``bases__<i>``, or a part's ``bases__<i>__<parameter>``."""
        nested = {key: params.pop(key) for key in list(params) if key.startswith("bases__")}
        super().set_params(**params)
        # Sorting puts a part before its own parameters.
        for key in sorted(nested):
            place, _, parameter = key.removeprefix("bases__").partition("__")
            parts = self._parts()
            if not place.isdecimal() or int(place) >= len(parts):
                raise ValueError(
                    f"Invalid parameter {key!r} for TensorBasis. Name a part by its position, "
                    f"from 0 to {len(parts) - 1}, as in 'bases__0__degree'."
                )
            # The part is copied, since the list may hold one object twice.
            part = parts[int(place)]
            new = clone(part).set_params(**{parameter: nested[key]}) if parameter else nested[key]
            parts[int(place)] = new
            self.bases = parts
        return self

    def _parts(self) -> list[Basis]:
        """Return a new list of the parts, checked."""
        if not isinstance(self.bases, list | tuple) or len(self.bases) == 0:
            raise ValueError(
                "bases must be a non-empty list of bases, such as [PolynomialBasis([(0, 1)]), "
                f"FourierBasis([(0, 360)])]; got {self.bases!r}."
            )
        for i, part in enumerate(self.bases):
            if not isinstance(part, Basis):
                raise TypeError(
                    f"bases[{i}] is {part!r}, which is no Basis. Give instances of skwls bases; "
                    "wrap any other transformer in EmpiricalBasis(points, features)."
                )
            if isinstance(part, ConstrainedBasis):
                raise ValueError(
                    f"bases[{i}] is a ConstrainedBasis, which cannot be part of a product. Declare "
                    "all inputs in it; those that no constraint names stay independent."
                )
        return list(self.bases)

    @property
    def inferred(self) -> bool:
        """Whether some part takes its input law from the data given to `fit`."""
        return any(part.inferred for part in self._parts())

    def declared_names(self) -> list[str] | None:
        """Return the inputs' names, if some part has names and none needs data."""
        parts = self._parts()
        groups = [part.declared_names() for part in parts]
        if self.inferred or not any(groups):
            return None
        names: list[str] = []
        for i, (part, group) in enumerate(zip(parts, groups, strict=True)):
            names += group or [f"x{len(names) + j}" for j in range(_copy(part, i).n_features_in_)]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(
                f"The names {repeated} belong to more than one part of the TensorBasis. Give each "
                "input to one part only, under a name of its own."
            )
        return names

    def _declared_categories(self) -> dict[int, tuple[Any, ...]]:
        parts, start = self._parts(), 0
        found: dict[int, tuple[Any, ...]] = {}
        if not any(part._declared_categories() for part in parts):
            return {}
        if self.inferred:
            raise ValueError(
                "A TensorBasis with a Categorical must declare the inputs of all parts."
            )
        for i, part in enumerate(parts):
            found |= {start + j: values for j, values in part._declared_categories().items()}
            start += part._count_inputs() or _copy(part, i).n_features_in_
        return found

    def _marginals(self) -> list[Marginal] | None:
        parts = [part._marginals() for part in self.bases_]
        return None if None in parts else [marginal for part in parts for marginal in part or ()]

    def _settings(self) -> dict[int, Array]:
        parts = zip(self.bases_, self._columns, strict=True)
        return {
            at.start + j: values for part, at in parts for j, values in part._settings().items()
        }

    def _score_correlation(self) -> Array:
        return block_diag(*(part._score_correlation() for part in self.bases_))

    def _swapped(self, laws: dict[int, Any]) -> tuple[Self, dict[int, Any]]:
        parts, replaced = self._parts(), dict[int, Any]()
        for i, at in enumerate(self._columns):
            if own := {j - at.start: law for j, law in laws.items() if at.start <= j < at.stop}:
                parts[i], old = self.bases_[i]._swapped(own)
                replaced |= {at.start + j: law for j, law in old.items()}
        return clone(self).set_params(bases=parts), replaced

    def _count_inputs(self) -> int:
        check_input_count(count := sum(part._count_inputs() for part in self._parts()))
        return count

    def _setup(self, X: Array | None, sample_weight: Array | None) -> Space:
        parts = self._parts()
        ready = {i: _copy(part, i) for i, part in enumerate(parts) if not part.inferred}
        widths = [ready[i].n_features_in_ if i in ready else 0 for i in range(len(parts))]
        if X is not None and self.inferred:
            share = _share(X.shape[1] - sum(widths), widths.count(0))
            widths = [width or share for width in widths]
        check_input_count(sum(widths))
        self.n_features_in_ = sum(widths)
        self._columns = [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]
        self.bases_ = []
        for i, (part, columns) in enumerate(zip(parts, self._columns, strict=True)):
            data = None if X is None else X[:, columns]
            self.bases_.append(ready[i] if i in ready else _copy(part, i, data, sample_weight))
        self._share_names()
        return ProductSpace([part.space_ for part in self.bases_])

    def _share_names(self) -> None:
        """Tell the parts what their columns are called, so that their messages use these names."""
        names = self.input_names_
        # The caller reports a table of the wrong width.
        if len(names) != self.n_features_in_:
            return
        for i, (part, columns) in enumerate(zip(self.bases_, self._columns, strict=True)):
            declared = part.declared_names()
            if hasattr(self, "feature_names_in_") and declared not in (None, names[columns]):
                raise ValueError(
                    f"bases[{i}] has the inputs {declared}, but its columns of X are "
                    f"{names[columns]}. Put the columns in the order of the parts."
                )
            part.feature_names_in_ = np.array(declared or names[columns], dtype=object)

    def _default_space(self) -> Space:
        return ProductSpace([part._default_space() for part in self.bases_])

    def _split(self, indices: Array) -> Iterator[tuple[Basis, slice, Array]]:
        """Yield each part with its columns of X and its share of ``indices``."""
        return zip(self.bases_, self._columns, self.space_.split(indices), strict=True)

    def _product(self, X: Array, indices: Array, along: int | None) -> Array:
        """Multiply the parts' factors, differentiating the one that holds column ``along``."""
        design = np.ones((len(indices), len(X)))
        for part, columns, terms in self._split(indices):
            _, first, where = np.unique(row_keys(terms), return_index=True, return_inverse=True)
            if along is not None and columns.start <= along < columns.stop:
                factors = part.differentiate(X[:, columns], terms[first], along - columns.start)
            else:
                factors = part.evaluate(X[:, columns], terms[first])
            design *= factors.T[where]
        return design.T

    def evaluate(self, X: Array, indices: Array) -> Array:
        """Evaluate any terms of the space; see `Basis.evaluate`."""
        return self._product(X, indices, None)

    def differentiate(self, X: Array, indices: Array, column: int) -> Array:
        """Return the derivatives of the terms along one input, laid out as by `evaluate`."""
        return self._product(X, indices, column)

    def sample_terms(self, indices: Array, rng: np.random.Generator) -> Array:
        """Draw one point from σ_j for each term listed; see `Basis.sample_terms`."""
        return np.hstack([part.sample_terms(terms, rng) for part, _, terms in self._split(indices)])

    def term_inputs(self, indices: Array) -> Array:
        """Return which inputs each term varies with, provided that every part can tell."""
        return np.hstack([part.term_inputs(terms) for part, _, terms in self._split(indices)])

    def _independent_groups(self) -> Array:
        parts = zip(self.bases_, self._columns, strict=True)
        return np.concatenate([at.start + part._independent_groups() for part, at in parts])

    def _term_groups(self, indices: Array) -> Array:
        return np.hstack([part._term_groups(terms) for part, _, terms in self._split(indices)])

    def describe_inputs(self) -> dict[str, str]:
        """Return a text for the law of each input."""
        texts = [text for part in self.bases_ for text in part.describe_inputs().values()]
        return dict(zip(self.input_names_, texts, strict=True))

    def check_support(self, X: Array) -> None:
        """Warn about rows of ``X`` that the input law could not have produced."""
        for part, columns in zip(self.bases_, self._columns, strict=True):
            part.check_support(X[:, columns])

    def _tail_bounds(self) -> Array:
        return np.concatenate([part._tail_bounds() for part in self.bases_], axis=-1)

    def _plausible_range(self) -> Array:
        return np.hstack([part._plausible_range() for part in self.bases_])

    def _at_levels(self, levels: Array, rng: np.random.Generator) -> Array:
        parts = zip(self.bases_, self._columns, strict=True)
        return np.hstack([part._at_levels(levels[:, at], rng) for part, at in parts])

    def _followed(self, growth: float) -> Self:
        other = copy.copy(self)
        other.bases_ = [part._followed(growth) for part in self.bases_]
        return other

    @property
    def _is_pool(self) -> bool:  # type: ignore[override]
        return any(part._is_pool for part in self.bases_)

    def _labels(self, indices: Array, names: list[str]) -> list[str]:
        parts = [part._labels(terms, names[at]) for part, at, terms in self._split(indices)]
        return [
            " ".join(f for f in factors if f != "1") or "1" for factors in zip(*parts, strict=True)
        ]


def _copy(part: Basis, i: int, X: Array | None = None, weights: Array | None = None) -> Basis:
    """Return a prepared copy of part ``i``."""
    try:
        return clone(part).prepare(X, weights)
    except (TypeError, ValueError) as error:
        error.add_note(f"This concerns bases[{i}] of the TensorBasis.")
        raise


def _share(n_columns: int, n_parts: int) -> int:
    """Return how many of the columns left over go to each part that infers its inputs."""
    if n_columns < n_parts:
        raise ValueError(
            f"X has too few columns for the parts of the TensorBasis: {n_parts - n_columns} more "
            "are needed. Give every part at least one column."
        )
    if 1 < n_parts < n_columns:
        raise ValueError(
            f"{n_parts} parts of the TensorBasis have no inputs, and there is no telling how they "
            f"share {n_columns} columns. Declare the inputs of all but one, or list a part for "
            "each column."
        )
    return n_columns // n_parts
