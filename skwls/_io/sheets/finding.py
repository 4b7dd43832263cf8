"""Choosing the table: among the sheets of a workbook, or among the ways to split a text."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

from skwls._io.sheets.alignment import aligned
from skwls._io.sheets.grids import SEARCHED_ROWS, Budget, Grid, SheetError, filled, numeric
from skwls._io.sheets.headers import Header, best_header, guessed_header
from skwls._io.sheets.layout import Layout, check_text, layout_at, overflow
from skwls._io.sheets.names import Choices, Wanted
from skwls._io.sheets.splitting import Text

# Without names to go by, a sheet is the table if it has this many times the numbers of any other.
_CLEARLY_LARGEST = 3
# Tables are compared by the numbers in this many of their rows.
_COMPARED_ROWS = 100
# A message lists this many names at most.
_MOST_LISTED = 12
# A message shows this many characters of a name at most.
_MOST_SHOWN = 60
# A misspelt name is looked for among this many cells, since each comparison is slow.
_MOST_COMPARED = 2_000
_NO_HEADER = "no header was found. Put a row of names above the data, or pass columns."


class Search:
    """What is known of the table: the ``names`` that it must have, and their ``choices``."""

    def __init__(self, names: Sequence[Any], choices: Mapping[Any, Choices]) -> None:
        self.wanted, self.with_run = Wanted(names), Wanted([*names, "run"])
        self.choices = choices

    def in_text(self, text: Text) -> Layout:
        """Return the table of a text file; its first rows decide how it is split."""
        samples = [aligned(grid) for grid in text.samples()]
        headers = [
            (grid, header)
            for grid, header in self._headers(samples)
            if grid.separator != " " or not text.is_split_otherwise(header.row)
        ]
        best = max(self._layouts(headers), key=_merit)
        # Split in the wrong way, numbers without a header would pass for a column of text.
        if not self.wanted.names and not _n_numbers(best) and any(map(_is_bare, samples)):
            raise SheetError(_NO_HEADER)
        grid = aligned(text.split(str(best.grid.separator)))
        layout = self._layouts(self._headers([grid]))[0]
        Budget().spend(_size(layout))
        check_text(layout)
        return layout

    def in_workbook(self, grids: list[Grid]) -> Layout:
        """Return the table on the one sheet that is meant."""
        layouts, by_names = self._layouts(self._headers(grids)), bool(self.wanted.names)
        Budget().spend(sum(map(_size, layouts)))
        # A blank copy of the form is not the table.
        used = [one for one in layouts if all(filled(one.column(j)) for j in one.names)]
        first, *others = sorted((by_names and used) or layouts, key=_n_numbers, reverse=True)
        least, columns = 0 if by_names else _n_numbers(first), [*map(first.column, first.names)]
        for other in others:
            is_large = _n_numbers(other) * _CLEARLY_LARGEST > least
            if is_large and columns != [*map(other.column, other.names)]:
                raise SheetError(
                    f"the sheets {first.grid.sheet!r} and {other.grid.sheet!r} could both be the "
                    "table. Remove or hide one of them."
                )
        if not by_names and not _n_numbers(first) and any(map(_is_bare, grids)):
            raise SheetError(_NO_HEADER)
        return first

    def _headers(self, grids: list[Grid]) -> list[tuple[Grid, Header]]:
        if self.wanted.names:
            return [(grid, best_header(grid, self.wanted)) for grid in grids]
        return [(grid, header) for grid in grids if (header := guessed_header(grid))]

    def _layouts(self, headers: list[tuple[Grid, Header]]) -> list[Layout]:
        whole = [
            (g, header) for g, header in headers if len(header.found) == len(self.wanted.names)
        ]
        if not whole:
            raise self._lacking(headers)
        if self.wanted.names:
            whole = [(g, h._replace(found=self.with_run.matched(g.rows[h.row]))) for g, h in whole]
        return [layout_at(grid, header, self.choices) for grid, header in whole]

    def _lacking(self, headers: list[tuple[Grid, Header]]) -> SheetError:
        if not (names := self.wanted.names):
            return SheetError(_NO_HEADER)
        if not any(header.found for _, header in headers):
            return SheetError(
                f"no row names the columns {names[:_MOST_LISTED]}. Put those in a header row above "
                "the data."
            )
        grid, header = max(headers, key=lambda pair: len(pair[1].found))
        missing = next(name for name in names if name not in header.found)
        cells = [str(cell)[:_MOST_SHOWN] for cell in grid.rows[header.row] if cell != ""]
        close = difflib.get_close_matches(str(missing), cells[:_MOST_COMPARED], 1)
        return SheetError(
            f"the header in row {header.row + 1} has no column {missing!r}; it has "
            f"{cells[:_MOST_LISTED]}. "
            + (f"Rename {close[0]!r} if it is that one." if close else "Add it.")
        )


def _size(layout: Layout) -> int:
    """Return the cells of the table, which short rows make more than those of the file."""
    return len(layout.names) * len(layout.rows)


def _n_numbers(layout: Layout) -> int:
    rows = (layout.grid.rows[i] for i in layout.rows[:_COMPARED_ROWS])
    return sum(j in layout.names for row in rows for j in numeric(row))


def _merit(layout: Layout) -> tuple[bool, int, int]:
    """Rank a way to split a text: by whether it fits its header, by its numbers, by its columns."""
    count = _n_numbers(layout)
    return (
        count > 0 and not overflow(layout),
        count,
        (layout.grid.separator != " ") * len(layout.names),
    )


def _is_bare(grid: Grid) -> bool:
    """Say whether a grid has rows of numbers, and no header."""
    rows = [row for row in grid.rows[:SEARCHED_ROWS] if filled(row)]
    # Between spaces, or on a sheet of notes, a few numbers may well be part of the prose.
    least = len(rows) / 2 if grid.separator in (" ", None) else 0
    return sum(bool(numeric(row)) for row in rows) > least and not guessed_header(grid)
