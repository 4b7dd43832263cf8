"""Finding the table in a grid: its header, and the rows that hold data."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from skwls._io.sheets.grids import END, Grid, SheetError
from skwls._numbers import as_number

# The header is looked for in this many rows, and columns are judged by as many.
_SEARCHED = 200
# A unit after a name; but "y (std)" is another quantity than y.
_OTHER = r"(?!(std?|sd|se|err(or)?|dev|max|low|high|old|pred\w*|target|planned)\b|[±+])"
_UNIT = re.compile(rf"\s*[(\[]{_OTHER}.*[)\]]$|\s+(/|in)\s+\S+$", re.I)
_PLAIN_UNIT = re.compile(r"[(\[].*[)\]]|-+|units?|.{0,7}[°%/µ²³].{0,6}|k?g|[mck]m|[kMG]?Pa|bar")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|average|avg|mean|median)\b.{0,12}", re.I)
# These may also be somebody's name, so they count only in a column of numbers.
_STATISTIC = re.compile(r"(max|min|s[td]|var|count)[\w .]{0,16}", re.I)


class Layout(NamedTuple):
    """The ``header``'s row, the ``names`` by column, the ``rows`` of data, and ``summaries``."""

    grid: Grid
    header: int
    names: dict[int, Any]
    rows: list[int]
    summaries: list[int]

    def column(self, j: int) -> list[Any]:
        """Return the data of a column."""
        return [_at(self.grid.rows[i], j) for i in self.rows]


def _at(row: list[Any], j: int) -> Any:
    return row[j] if j < len(row) else ""


def _filled(row: list[Any]) -> list[int]:
    return [j for j, cell in enumerate(row) if cell != ""]


def _numeric(row: list[Any]) -> set[int]:
    return {j for j in _filled(row) if as_number(row[j])}


def _is_comment(row: list[Any]) -> bool:
    return bool(row) and isinstance(row[0], str) and bool(re.match(r"(#|//)(\s|$)", row[0]))


def key(name: Any) -> Any:
    """Return what is left of a name or a category without its case, spaces and spelling."""
    if number := as_number(name):
        return number.value
    text = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"^#\s|[\s_]+|(?<=\w)-(?=\w)", "", text)


def matched(row: list[Any], wanted: Sequence[Any]) -> dict[Any, list[int]]:
    """Return the cells that have each name: exactly; or but for case, spaces or a unit."""
    found: dict[Any, list[int]] = {}
    for form in (lambda c: c, key, lambda c: key(_UNIT.sub("", c) if isinstance(c, str) else c)):
        taken, cells = {j for places in found.values() for j in places}, dict[Any, list[int]]()
        for j in set(_filled(row)) - taken:
            cells.setdefault(form(row[j]), []).append(j)
        for name in wanted:
            sought = name if form(name) is name else key(name)
            if name not in found and sought in cells:
                found[name] = sorted(cells.pop(sought))
    return found


def best_header(grid: Grid, wanted: Sequence[Any]) -> tuple[int, dict[Any, list[int]]]:
    """Return the row above the data that has most of these names, and where it has them."""
    found = [matched(row, wanted) for row in grid.rows[:_SEARCHED]] or [{}]
    header = max(range(len(found)), key=lambda i: len(found[i]))
    for i in range(header + 1, len(found)):
        if len(found[i]) == len(found[header]):
            header = i
        elif _numeric(grid.rows[i]) & {j for places in found[header].values() for j in places}:
            break
    return header, found[header]


def guessed_header(grid: Grid) -> int | None:
    """Return the row of names above the first numbers, or the first full row if there are none."""
    rows = {
        i: row
        for i, row in enumerate(grid.rows[:_SEARCHED])
        if _filled(row) and not _is_comment(row)
    }
    numeric = {i: _numeric(row) for i, row in rows.items()}
    counts = [
        sum(j in own for own in numeric.values())
        for j in range(max(map(len, rows.values()), default=0))
    ]
    if not any(counts):
        return max(rows, key=lambda i: len(_filled(rows[i])), default=None)
    usual = {j for j, count in enumerate(counts) if count > max(counts) / 2}
    widths = sorted(len(_filled(rows[i])) for i in rows if numeric[i] & usual)
    above: list[int] = []
    for i, row in rows.items():
        is_full = 2 * len(_filled(row)) > widths[len(widths) // 2]
        # A header may have numbers, such as times, but begins with a name.
        is_data = min(usual) in numeric[i] and 2 * len(numeric[i] & usual) > len(usual)
        if above and is_full and is_data:
            break
        if usual <= set(_filled(row)) | {0} or (above and is_full and _has_units(row)):
            above.append(i)
    if len(above) > 1 and _has_units(rows[above[-1]]):
        above.pop()
    return above[-1] if above and len(numeric[above[-1]]) < len(_filled(rows[above[-1]])) else None


def _has_units(row: list[Any]) -> bool:
    """Say whether a row's cells are brackets, signs or short words, and not all plain names."""
    cells = [str(row[j]) for j in _filled(row)]
    marked = [cell for cell in cells if _PLAIN_UNIT.fullmatch(cell)]
    return bool(marked) and all(cell in marked or len(cell) <= 5 for cell in cells)


def layout_at(grid: Grid, header: int, found: dict[Any, list[int]]) -> Layout:
    """Return the table below a header, in which the ``found`` names replace those written."""
    top = grid.rows[header]
    names = {j: top[j] for j in _filled(top)}
    for name, places in found.items():
        if len(places) > 1:
            raise SheetError(
                f"{grid.cell(header, places[0])} and {grid.cell(header, places[1])} both name the "
                f"column {name!r}. Rename or remove one."
            )
        names[places[0]] = name
    below = [
        i
        for i, row in enumerate(grid.rows)
        if i > header
        and names.keys() & _filled(row)
        and row != top
        and not (_is_comment(row) and len(_filled(row)) < len(names))
    ]
    sample = [_numeric(grid.rows[i]) for i in below[:_SEARCHED]]
    usual = {j for j in names if 2 * sum(j in own for own in sample) >= max(len(sample) - 2, 1)}
    rows: list[int] = []
    summaries: list[int] = []
    for i in below:
        row = grid.rows[i]
        filled, first = _filled(row), row[_filled(row)[0]]
        is_words = usual and not any(as_number(_at(row, j)) for j in usual)
        # Units stand right below the header, and a note has a line to itself.
        if is_words and (
            (not rows and usual & set(filled))
            or (len(filled) <= 2 and len(filled) < len(names) and filled[0] <= max(usual))
        ):
            continue
        is_label = isinstance(first, str) and (
            filled[0] in usual or filled[0] not in names or len(filled) < len(names) - 1
        )
        is_summary = is_label and (
            _SUMMARY.fullmatch(first) or (filled[0] in usual and _STATISTIC.fullmatch(first))
        )
        (summaries if is_summary else rows).append(i)
    return Layout(grid, header, names, rows, summaries)


def overflow(layout: Layout) -> str | None:
    """Return a cell of a text file that holds a number beyond the last column, if there is one."""
    grid, width = layout.grid, max(layout.names) + 1
    for i in layout.rows if grid.separator else ():
        if beyond := _numeric(grid.rows[i][width:]):
            return grid.cell(i, width + min(beyond))
    return None


def check_text(layout: Layout) -> None:
    """Refuse a text file in which cells or rows may have slipped."""
    grid, width = layout.grid, len(layout.names)
    if cell := overflow(layout):
        raise SheetError(
            f"{cell} holds a number beyond the last column. If commas are both the separator and "
            "the decimal mark, save it with semicolons; or give every column a name."
        )
    for i, row in enumerate(grid.rows):
        for j in (j for j, cell in enumerate(row) if "\n" in cell or END in cell):
            lines = [line.split(grid.separator) for line in row[j].splitlines()[1:]]
            if END in row[j] or any(len(line) >= width > 1 and _numeric(line) for line in lines):
                raise SheetError(f"{grid.cell(i, j)} opens a quote that swallows rows. Close it.")
    for i in layout.rows if grid.separator == " " else ():
        if len(_filled(grid.rows[i])) < width:
            raise SheetError(
                f"row {i + 1} lacks a cell, and spaces do not show which. Write NaN for it, or "
                "separate the cells by commas."
            )
