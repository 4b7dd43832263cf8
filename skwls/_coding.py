"""Categories as users see them, and as the numbers 0, 1, 2, ... that stand for them inside."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from skwls._limits import MAX_CATEGORIES
from skwls._messages import Message
from skwls._typing import Array

# A column in which at least this share of the different values are numbers has typing errors.
_MOSTLY_NUMBERS, _FEW_VALUES = 0.75, 8
_SHOWN = 12


@dataclass(frozen=True)
class Coding:
    """The ``categories`` of each input that has them, by its position. It is false if none has."""

    categories: dict[int, tuple[Any, ...]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.categories)

    def extended(self, X: Any, *, new_columns: bool) -> Self:
        """Return the same with the further categories of a data frame, after those known."""
        categories = dict(self.categories)
        for j, (name, column) in enumerate(X.items() if isinstance(X, pd.DataFrame) else ()):
            if j in categories or (new_columns and _is_categorical(str(name), column)):
                known = categories.get(j, ())
                seen = [plain(value) for value in column.dropna().unique()]
                added = {
                    v.strip() if isinstance(v, str) else v
                    for v in seen
                    if find_category(v, known) < 0
                }
                categories[j] = (*known, *sorted(added, key=lambda v: (isinstance(v, str), v)))
                if len(categories[j]) > MAX_CATEGORIES:
                    raise ValueError(
                        f"Column {name!r} has {len(categories[j]):,} categories, and the limit is "
                        f"{MAX_CATEGORIES}. Drop it if it only names the rows, or merge rare ones."
                    )
        return type(self)(categories)

    def codes(self, j: int, cells: Any, name: str, *, missing_ok: bool = False) -> Array:
        """Return the number of the category in each cell of input ``j``; NaN for an empty one."""
        known, (places, values) = self.categories[j], pd.factorize(np.asarray(cells, object))
        found = np.array([*(find_category(plain(value), known) for value in values), np.nan])
        if (found < 0).any():
            value = plain(values[np.argmax(found < 0)])
            shown = f"{list(known[:_SHOWN])}{' and more' * (len(known) > _SHOWN)}"
            text = (
                "Input {name!r} has no category {value!r}; it has {known}. "
                "Use one of those$NEW_CATEGORY."
            )
            raise ValueError(Message("unknown_category", text, name=name, value=value, known=shown))
        if not missing_ok and (places < 0).any():
            raise ValueError(
                f"Input {name!r} is empty in row {places.argmin()}. Fill in its category. If "
                "that is a word such as None or NA, read the file with skwls.read_sheet."
            )
        return found[places]

    def encode(self, X: Any, names: Sequence[str]) -> Any:
        """Return points with numbers for their categories; what has a wrong shape is left alone."""
        if not self:
            return X
        if isinstance(X, pd.DataFrame):
            X, labels = X.copy(), list(X.columns)
            by_name = any(isinstance(label, str) for label in labels) and set(names) <= set(labels)
            for j in self.categories if by_name or len(labels) == len(names) else ():
                place = labels.index(names[j]) if by_name else j
                X.isetitem(place, self.codes(j, X.iloc[:, place], names[j]))
            return X
        if (X := np.array(X, object)).shape[1:] == (len(names),):
            for j in self.categories:
                X[:, j] = self.codes(j, X[:, j], names[j])
        return X

    def decode(self, X: Array) -> Array:
        """Return points as users see them: an array of objects, if any input has categories."""
        if not self:
            return X
        decoded = X.astype(object)
        for j, values in self.categories.items():
            decoded[..., j] = np.array(values, object)[np.rint(X[..., j]).astype(int)]
        return decoded

    def frame(self, X: Array, names: Sequence[str], index: pd.Index | None = None) -> pd.DataFrame:
        """Return the same as a table."""
        table = pd.DataFrame(self.decode(X), index, list(names))
        kinds = {name: float for j, name in enumerate(names) if j not in self.categories}
        return table.astype(kinds).infer_objects() if self else table

    def shown(self, x: Array) -> list[str]:
        """Return a point's values for a message."""
        return [
            repr(v) if j in self.categories else f"{v:.6g}" for j, v in enumerate(self.decode(x))
        ]


def plain(value: Any) -> Any:
    """Return Python's own type for one of numpy's, and text for an interval of `pandas.cut`."""
    if isinstance(value, pd.Interval):
        return str(value)
    return value.item() if isinstance(value, np.generic) else value


def find_category(value: Any, known: tuple[Any, ...]) -> int:
    """Return the position of a category, even if a trip through a file has changed its type."""
    if value in known:
        return known.index(value)
    # A sheet marks text that looks like a formula with a leading apostrophe.
    forms = _loose(value), _loose(value.removeprefix("'") if isinstance(value, str) else value)
    places = [j for j, category in enumerate(known) if _loose(category) in forms]
    return places[0] if len(places) == 1 else -1


def _loose(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    try:
        number = float(value)
        return number if np.isfinite(number) else value.strip()
    except ValueError:
        return {"true": True, "false": False}.get(value.strip().lower(), value.strip())


def _is_categorical(name: str, column: pd.Series) -> bool:
    if column.dtype.kind != "O":
        return False
    values = [plain(value) for value in column.dropna().unique()]
    if not all(isinstance(value, str | Real) for value in values):
        return False
    words = [value for value in values if isinstance(value, str) and _is_word(value)]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return bool(words) or not column.dtype.ordered
    if words and len(values) > _FEW_VALUES and len(words) <= (1 - _MOSTLY_NUMBERS) * len(values):
        raise ValueError(
            f"Column {name!r} holds numbers, but also {words[0]!r}. Correct that cell; or, if they "
            "are categories, convert the column with astype('category')."
        )
    return bool(words)


def _is_word(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return True
    return False
