"""Finding the place of earlier runs among changed inputs and outputs, or why they have none."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skwls._coding import Coding, find_category, plain
from skwls._exceptions import warn
from skwls._messages import Message
from skwls._models import even_points
from skwls._typing import Array
from skwls._validation import position
from skwls.bases import Basis
from skwls.runs import Column, Layout, Outputs

# An input is fixed if this many evenly spread points of its law are all the same.
_N_POINTS = 256
# Values of a fixed input are the same if they agree to the six digits that a spreadsheet may keep.
_SAME_VALUE = 1e-5


class OtherOutputs(NamedTuple):
    """The new ``outputs`` with their ``names``, and the names that the ones ``before`` go by."""

    outputs: Outputs
    names: list[Any]
    before: list[Any]


def other_outputs(
    outputs: Outputs, width: int, names: list[Any], first_run: int
) -> OtherOutputs | None:
    """Return the change to outputs with these names, or None if there is none.

    The results so far have ``width`` outputs, which is 0 if there are no results.
    """
    if (outputs.names or width) and outputs.labels(width) == names:
        return None
    before = outputs.named_among(names, width)
    if width and not set(before) & set(names):
        raise ValueError(
            f"The runs have results for {before[:8]}, and none of those is among the new outputs. "
            "Nothing was changed. Keep at least one under its name, or start a new study."
        )
    return OtherOutputs(
        outputs.changed_to(names, before, first_run if before else 0), names, before
    )


class Earlier(NamedTuple):
    """The points ``X`` of the runs that a model or a journal holds, and their ``layout``."""

    layout: Layout
    X: Array


class Carrier:
    """Works out how earlier runs carry over to the inputs of a prepared basis.

    Parameters
    ----------
    declared : Basis
    holders : list of Earlier
    fill : dict or None
        As `revise` takes it.

    Attributes
    ----------
    wider : dict
        See `Revised`.
    columns : list of list of Column
        Those of each holder.
    fill : dict
        The value in the earlier runs of each input that is new, by name.
    """

    def __init__(self, declared: Basis, holders: list[Earlier], fill: Any) -> None:
        self._names, self._declared = declared.input_names_, declared._coding
        draws = even_points(declared, _N_POINTS)
        self._fixed = {j: draws[0, j] for j in np.flatnonzero(np.ptp(draws, axis=0) == 0).tolist()}
        self._ends = draws.min(axis=0), draws.max(axis=0)
        self._wanted, self.fill = self._checked(fill), dict[str, Any]()
        sources = [self._sources(holder) for holder in holders]
        self.wider: dict[str, dict[str, list[Any]]] = {}
        self.columns: list[list[Column]] = [[] for _ in holders]
        for j in range(len(self._names)):
            pairs = [(holder, own[j]) for holder, own in zip(holders, sources, strict=True)]
            values = [value for pair in pairs for value in self._values(j, *pair)]
            categories = self._cover(j, values)
            for columns, pair in zip(self.columns, pairs, strict=True):
                columns.append(self._column(j, *pair, categories))
                self._check_fill(j, *pair)

    def _checked(self, fill: Any) -> dict[int, Any]:
        fill = fill.to_dict() if isinstance(fill, pd.Series) else {} if fill is None else fill
        if not isinstance(fill, Mapping):
            raise TypeError(f"fill must be a dict of new inputs and values; got {fill!r:.80}.")
        found = {}
        for key, value in fill.items():
            name = self._names[j := position(key, self._names, "input")]
            if categories := self._declared.categories.get(j):
                found[j] = categories[int(self._declared.codes(j, [value], name)[0])]
            elif np.ndim(value) or not np.isfinite(number := pd.to_numeric(value, errors="coerce")):
                raise ValueError(f"{name!r} cannot have been {value!r}. Give a finite number.")
            else:
                found[j], (low, high) = float(number), (ends[j] for ends in self._ends)
                if low < high and not 2 * low - high <= number <= 2 * high - low:
                    warn(
                        f"The earlier value {number:g} of {name!r} lies far outside its values "
                        f"from {low:.3g} to {high:.3g}. Check it before further runs are made."
                    )
        return found

    def _sources(self, holder: Earlier) -> list[int | None]:
        """Return the earlier position of each input. Inputs without names go by position."""
        old, new = holder.layout.names, self._names
        is_unnamed = any(names == [f"x{j}" for j in range(len(names))] for names in (old, new))
        if is_unnamed and not set(old) & set(new):
            old = [*new, *old[len(new) :]][: len(old)]
        for i, name in enumerate(old):
            if name not in new and len(np.unique(holder.X[:, i])) > 1:
                text = (
                    "The runs differ in {name!r}, which is no longer an input, so their results "
                    "could not be explained. Nothing was changed. Keep that input under its name; "
                    "to hold it still from now on, give it a fixed value."
                )
                raise ValueError(Message("input_dropped", text, name=holder.layout.names[i]))
        return [old.index(name) if name in old else None for name in new]

    def _values(self, j: int, holder: Earlier, source: int | None) -> list[Any]:
        """Return the different values that some runs have for an input, as the user knows them."""
        if not len(holder.X):
            return []
        if source is None:
            return [self._filled(j)]
        numbers = np.unique(holder.X[:, source]).tolist()
        if known := holder.layout.coding.categories.get(source):
            return [known[round(number)] for number in numbers]
        categories = self._declared.categories.get(j)
        if categories and (odd := [x for x in numbers if find_category(x, categories) < 0]):
            raise ValueError(
                f"Input {self._names[j]!r} was a number, and a run has {odd[0]:g}, which is none "
                "of its new categories. Nothing was changed. Add that value, or keep the number."
            )
        return numbers

    def _filled(self, j: int) -> Any:
        name, categories = self._names[j], self._declared.categories.get(j)
        if j in self._wanted:
            self.fill[name] = self._wanted[j]
        elif j in self._fixed:
            self.fill[name] = categories[0] if categories else plain(self._fixed[j])
        else:
            text = (
                "Input {name!r} is new. Nothing was changed. Say which value it had in the earlier "
                "runs, with $FILL."
            )
            raise ValueError(Message("needs_fill", text, name=name))
        return self.fill[name]

    def _check_fill(self, j: int, holder: Earlier, source: int | None) -> None:
        """Refuse a value for an input that is not new, unless it only repeats an earlier call."""
        # If the input was ever new, the first run is from before that.
        first = self._values(j, holder._replace(X=holder.X[:1]), source)
        if j in self._wanted and first and first != [self._wanted[j]]:
            raise ValueError(
                f"Input {self._names[j]!r} is not new, so the runs have their values of it "
                "already. Nothing was changed. To mend a wrong value before any further run, "
                "remove the input, revise, and add it again."
            )

    def _cover(self, j: int, values: list[Any]) -> tuple[Any, ...] | None:
        """Note any values that the declared law lacks, and return all categories of the input."""
        name = self._names[j]
        if declared := self._declared.categories.get(j):
            table = pd.DataFrame({name: pd.Series(values, dtype=object)})
            every = Coding({0: declared}).extended(table, new_columns=False).categories[0]
            if len(every) > len(declared):
                self.wider[name] = {"categories": list(every)}
            return every
        if words := [value for value in values if not isinstance(value, Real)]:
            raise ValueError(
                f"Input {name!r} is now a number, but a run has {words[0]!r}. Nothing was changed. "
                "To hold it at one category, list that as its only one."
            )
        if j in self._fixed and not np.allclose(values, self._fixed[j], _SAME_VALUE, 0):
            ends = min(*values, self._fixed[j]), max(*values, self._fixed[j])
            self.wider[name] = {"range": list(map(float, ends))}
        return None

    def _column(
        self, j: int, holder: Earlier, source: int | None, categories: tuple[Any, ...] | None
    ) -> Column:
        def number(value: Any) -> float:
            if categories is None:
                return float(value) if isinstance(value, Real) else np.nan
            return float(code) if (code := find_category(value, categories)) >= 0 else np.nan

        if source is None:
            # With no runs to fill, any number will do.
            return Column(None, fill=number(self.fill[self._names[j]]) if len(holder.X) else 0.0)
        known = holder.layout.coding.categories.get(source)
        if known == categories:
            return Column(source)
        old = enumerate(known) if known else ((x, x) for x in self._values(j, holder, source))
        pairs = [[float(code), number(value)] for code, value in old]
        return Column(source, [pair for pair in pairs if not np.isnan(pair[1])])
