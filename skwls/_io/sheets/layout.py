"""Telling the rows of data below a header from units, notes, comments and totals."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from skwls._io.sheets import words
from skwls._io.sheets.grids import (
    SEARCHED_ROWS,
    Grid,
    OpenQuote,
    SheetError,
    filled,
    is_comment,
    numeric,
)
from skwls._io.sheets.headers import Header
from skwls._io.sheets.names import Choices, unsigned

# A note has at most this many cells, such as "Operator:" and a name.
_NOTE_CELLS = 2
# Without a digit, a note or a comment holds no measurement.
_DIGIT = re.compile(r"\d")
# The reason for a row that is left out without a warning, since it cannot be data.
_NO_DATA = ""


class Layout(NamedTuple):
    """Where a table stands in its grid.

    Attributes
    ----------
    grid : Grid
    header : Header
    names : dict
        The name of each column that has one.
    rows : list of int
        The rows of data.
    left_out : dict
        The reason for each row that could be data, and is not taken.
    """

    grid: Grid
    header: Header
    names: dict[int, Any]
    rows: list[int]
    left_out: dict[int, str]

    def column(self, j: int) -> list[Any]:
        """Return the data of a column."""
        rows = self.grid.rows
        return [rows[i][j] if j < len(rows[i]) else "" for i in self.rows]


def layout_at(grid: Grid, header: Header, choices: Mapping[Any, Choices]) -> Layout:
    """Return the table below a header, in which the names that were found replace those written."""
    names, top = _names(grid, header), grid.rows[header.row]
    below = [i for i, row in enumerate(grid.rows) if i > header.row and row != top and filled(row)]
    judge = _Judge(names, [grid.rows[i] for i in below[:SEARCHED_ROWS]], choices)
    rows: list[int] = []
    left_out = {
        i: "stands above the header"
        for i, row in enumerate(grid.rows[: header.row])
        if judge.usual and judge.usual <= numeric(row) and filled(row) == list(names)
    }
    for i in below:
        reason = judge.reason(grid.rows[i], is_first=not rows)
        if reason is None:
            rows.append(i)
        elif reason != _NO_DATA:
            left_out[i] = reason
    return Layout(grid, header, names, rows, left_out)


def _names(grid: Grid, header: Header) -> dict[int, Any]:
    top = grid.rows[header.row]
    names = {j: top[j] for j in filled(top)}
    # "% yield" and "# of cycles" are names, but numpy's "# x" and Dakota's "%eval_id" have signs.
    if grid.separator and 0 in names:
        is_numpys = top[0].startswith(("# ", "// ")) and not top[0].lower().startswith("# of ")
        if is_numpys or grid.separator == " " or top[0] == "%eval_id":
            names[0] = unsigned(top[0])
    for name, places in header.found.items():
        if len(places) > 1:
            raise SheetError(
                f"{grid.cell(header.row, places[0])} and {grid.cell(header.row, places[1])} both "
                f"name the column {name!r}. Rename or remove one."
            )
        names[places[0]] = name
    return names


class _Judge:
    """Judges each row by what the columns usually hold.

    Attributes
    ----------
    usual : set of int
        The columns of numbers.
    labels : set of tuple
        The pairs of a column and a text that occur in rows with numbers.
    """

    def __init__(
        self, names: dict[int, Any], sample: list[list[Any]], choices: Mapping[Any, Choices]
    ) -> None:
        self.names = names
        self.choices = {j: choices[name] for j, name in names.items() if name in choices}
        sample = [row for row in sample if any(j in names for j in filled(row))]
        sample = [row for row in sample if not is_comment(row)] or sample
        numbers = [numeric(row) for row in sample]
        counts = Counter(j for own in numbers for j in own if j in names)
        self.usual = {j for j, count in counts.items() if 2 * count >= len(sample) - 2}
        self.last_usual = max(self.usual, default=-1)
        self.labels = {
            (j, row[j])
            for row, own in zip(sample, numbers, strict=True)
            if own & self.usual
            for j in filled(row)
            if j in names and j not in self.usual and not words.is_missing(row[j])
        }

    def reason(self, row: list[Any], is_first: bool) -> str | None:
        """Return why a row is left out, or None if it is data."""
        own, numbers = filled(row), numeric(row)
        if not any(j in self.names for j in own):
            return "has numbers only outside the named columns" if numbers else _NO_DATA
        if self._is_choice(row, own[0]):
            return None
        has_numbers = not self.usual.isdisjoint(numbers)
        if is_comment(row) and self._is_commented_out(row, own, has_numbers):
            return "is a comment" if _has_digits(row) and len(own) > 1 else self._lone(row)
        if self.usual and not has_numbers:
            return self._without_numbers(row, own, is_first)
        return "sums up the others" if self._is_summary(row, own) else None

    def _is_choice(self, row: list[Any], j: int) -> bool:
        return j in self.choices and bool(self.choices[j].find(row[j]))

    def _is_commented_out(self, row: list[Any], own: list[int], has_numbers: bool) -> bool:
        """Say whether the sign makes a comment; "# 7" may also be the label of a row of data."""
        if 0 in self.usual or (self.usual and not has_numbers):
            return True
        return len(own) < len(self.names)

    @staticmethod
    def _lone(row: list[Any]) -> str:
        """Judge a comment of one cell, which may be a row that has another separator."""
        return "is a comment" if unsigned(row[0]).lstrip("-+.")[:1].isdigit() else _NO_DATA

    def _without_numbers(self, row: list[Any], own: list[int], is_first: bool) -> str | None:
        """Judge a row that has no number where the others have theirs."""
        in_usual = [row[j] for j in own if j in self.usual]
        in_others = [j for j in own if j in self.names and j not in self.usual]
        if any(self._is_choice(row, j) or (j, row[j]) in self.labels for j in in_others):
            return None
        could_be_label = not all(words.is_description(row[j]) for j in in_others)
        if is_first and words.describes_columns(row) and not could_be_label:
            return _NO_DATA
        if in_usual and all(map(words.is_missing, in_usual)):
            return None
        if len(own) <= _NOTE_CELLS and len(own) < len(self.names) and own[0] <= self.last_usual:
            is_prose = str(row[own[0]]).endswith(":") or (len(own) == 1 and not in_others)
            return _NO_DATA if is_prose and not _has_digits(row) else "is taken for a note"
        if is_first and in_usual:
            return "has no numbers, so it is taken for a second header row"
        return "sums up the others" if self._is_summary(row, own) else None

    def _is_summary(self, row: list[Any], own: list[int]) -> bool:
        j = own[0]
        is_label = j in self.usual or j not in self.names or len(own) < len(self.names) - 1
        return is_label and isinstance(row[j], str) and words.is_summary(row[j], j in self.usual)


def _has_digits(row: list[Any]) -> bool:
    return any(_DIGIT.search(str(cell)) for cell in row)


def overflow(layout: Layout) -> str | None:
    """Return a cell of a text file that holds a number beyond the last column, if there is one."""
    grid, width = layout.grid, max(layout.names) + 1
    for i in layout.rows if grid.separator else ():
        if beyond := numeric(grid.rows[i][width:]):
            return grid.cell(i, width + min(beyond))
    return None


def check_text(layout: Layout) -> None:
    """Refuse a text file in which cells or rows may have slipped."""
    grid, width = layout.grid, len(layout.names)
    if grid.refusal:
        raise SheetError(grid.refusal)
    if cell := overflow(layout):
        raise SheetError(
            f"{cell} holds a number beyond the last column. If commas are both the separator and "
            "the decimal mark, save it with semicolons; or give every column a name."
        )
    for i, row in enumerate(grid.rows):
        for j, cell in enumerate(row):
            if isinstance(cell, OpenQuote) or ("\n" in cell and _has_rows(cell, grid, width)):
                raise SheetError(f"{grid.cell(i, j)} opens a quote that swallows rows. Close it.")
    last = max(layout.names)
    for i in layout.rows if grid.separator == " " else ():
        if len(grid.rows[i]) <= last:
            raise SheetError(
                f"row {i + 1} lacks a cell, and spaces do not show which. Write NaN for it, or "
                "separate the cells by commas."
            )


def _has_rows(cell: str, grid: Grid, width: int) -> bool:
    """Say whether the later lines of a cell look like rows of the table."""
    lines = (line.split(grid.separator) for line in cell.split("\n")[1:])
    return any(len(line) >= width > 1 and numeric(line) for line in lines)
