"""Matching names and categories, however they are typed."""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from skwls._io.sheets.grids import LONGEST_NAME, filled, number_in

# A bracket opens a unit, unless it opens one of these words: "y (std)" is another quantity than y.
_BRACKET = re.compile(
    r"[(\[](?!(std?|sd|se|err(or)?|dev|max|low|high|old|pred\w*+|target|planned)\b|[±+])", re.I
)
# The sign that numpy, gnuplot or Dakota puts in front of a header.
_SIGN = re.compile(r"(#++|%|//)\s*+(?=\S)")
# What a name may differ in besides its case.
_SPELLING = re.compile(r"^#\s|[\s_]+|(?<=\w)-(?=\w)")
# The usual names of a column that names the rows.
_ROW_NAMES = re.compile(r"#|(run|sample|trial|case|row|eval)?(s|no\.?|nr|id|number|name)?|label")
# A spreadsheet keeps 15 digits, so labels this close, relative to the largest, are the same.
_LAST_DIGITS = 1e-14
# A label that was printed with six digits, as %g does, is off by up to this share of its size.
_SIX_DIGITS = 5e-6
# Such a label is accepted only if it is off by less than this share of the way to the next.
_SHARE_OF_GAP = 1e-3
# Differences of labels beyond this size could overflow.
_HUGE = 1e300


def key(name: Any) -> Any:
    """Return what is left of a name or a category without its case, spaces and spelling."""
    if number := number_in(name):
        return number.value
    text = unicodedata.normalize("NFKC", name) if len(name) <= LONGEST_NAME else name
    return _SPELLING.sub("", text.casefold())


def names_rows(cell: Any) -> bool:
    """Say whether a cell is a usual name for a column of ids."""
    name = key(unsigned(cell))
    return isinstance(name, str) and name != "" and bool(_ROW_NAMES.fullmatch(name))


def unsigned(cell: Any) -> Any:
    """Return a cell without the sign of a comment in front."""
    sign = isinstance(cell, str) and _SIGN.match(cell)
    return cell[sign.end() :] if sign else cell


def _without_unit(cell: Any) -> Any:
    """Return "y" for "y [kg]", "y / kg" and "y in kg"."""
    if not isinstance(cell, str):
        return cell
    end, words = len(cell), cell.rsplit(None, 2)
    if len(words) == 3 and words[1].lower() in ("/", "in"):
        end = len(words[0])
    if cell.endswith((")", "]")) and (bracket := _BRACKET.search(cell)):
        end = min(end, bracket.start())
    return cell[:end].rstrip()


class Labels:
    """Numbers that serve as names, such as times, which a file may have rounded."""

    def __init__(self, names: Iterable[Any]) -> None:
        values = ((key(name), name) for name in names)
        self.names = {
            v: name for v, name in values if isinstance(v, int | float) and abs(v) < _HUGE
        }
        self.values = sorted(self.names)

    def find(self, cell: Any) -> Any:
        """Return the name that a cell is a rounding of, or None."""
        values = self.values
        if not values or not (number := number_in(cell)):
            return None
        after = bisect_left(values, number.value)
        near = [k for k in (after - 1, after) if 0 <= k < len(values)]
        k = min(near, key=lambda k: abs(values[k] - number.value))
        gaps = [abs(values[k] - values[n]) for n in (k - 1, k + 1) if 0 <= n < len(values)]
        printed = min(_SIX_DIGITS * abs(values[k]), _SHARE_OF_GAP * min(gaps, default=0))
        # Labels over many orders of magnitude must not merge at their small end.
        stored = min([_LAST_DIGITS * max(-values[0], values[-1]), *(gap / 4 for gap in gaps)])
        is_same = abs(values[k] - number.value) <= max(printed, stored)
        return self.names[values[k]] if is_same else None


class Wanted:
    """The names that a header is searched for."""

    def __init__(self, names: Iterable[Any]) -> None:
        self.names = list(dict.fromkeys(names))
        self.exact = {name: name for name in self.names}
        self.loose: dict[Any, list[Any]] = {}
        for name in self.names:
            self.loose.setdefault(key(name), []).append(name)
        self.labels = Labels(self.names)

    def matched(self, row: list[Any]) -> dict[Any, list[int]]:
        """Return the cells that have each name: exactly, or but for spelling, unit or rounding."""
        found: dict[Any, list[int]] = {}
        left = filled(row)
        ways: list[Callable[[int], Any]] = [
            lambda j: self.exact.get(row[j]),
            lambda j: self.exact.get(unsigned(row[j])) if j == 0 else None,
            lambda j: self._loosely(row[j], j, found),
            lambda j: self._loosely(_without_unit(row[j]), j, found),
            lambda j: self.labels.find(row[j]),
        ]
        for way in ways:
            new: dict[Any, list[int]] = {}
            for j in left:
                if (name := way(j)) is not None and name not in found:
                    new.setdefault(name, []).append(j)
            found |= new
            taken = {j for places in new.values() for j in places}
            left = [j for j in left if j not in taken]
        return found

    def _loosely(self, cell: Any, column: int, found: dict[Any, list[int]]) -> Any:
        for form in (cell, unsigned(cell)) if column == 0 else (cell,):
            for name in self.loose.get(key(form), ()):
                if name not in found:
                    return name
        return None


class Choices:
    """The values of a categorical input."""

    def __init__(self, values: Sequence[Any]) -> None:
        self.labels = Labels(value for value in values if not isinstance(value, str))
        self.lookups = []
        for form in (lambda value: value, lambda value: str(value).lstrip("'"), key):
            lookup: dict[Any, list[Any]] = {}
            for value in values:
                lookup.setdefault(form(value), []).append(value)
            self.lookups.append((form, lookup))

    def find(self, cell: Any) -> list[Any]:
        """Return the one category that a cell can mean, in a list that is empty if none."""
        for form, lookup in self.lookups:
            if len(found := lookup.get(form(cell), [])) == 1:
                return found
        return [] if (label := self.labels.find(cell)) is None else [label]
