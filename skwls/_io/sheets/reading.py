"""`read_sheet`."""

import difflib
import os
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skwls._coding import plain
from skwls._exceptions import warn
from skwls._io.sheets import layout as finding
from skwls._io.sheets.grids import Formula, Grid, SheetError, grids_of
from skwls._io.sheets.layout import Layout
from skwls._numbers import Marks, Number, as_number, settled
from skwls.bases import Categorical

# Among numbers, these stand for an empty cell.
_NOTHING = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null"}
# Without names to go by, a sheet is the table if it has this many times the cells of any other.
_CLEARLY_LARGEST = 3


def read_sheet(path: str | os.PathLike[str], columns: Iterable[Any] | None = None) -> pd.DataFrame:
    """Read a table from a CSV, TSV or .xlsx file, as people save them.

    It finds the encoding, the separator, the decimal mark, the sheet and the header. It passes
    over titles, notes, a row of units and empty rows. It needs the extra ``cli`` for workbooks and
    for old code pages.

    Parameters
    ----------
    path : path-like
        The file, of at most 20 MB and 2 million cells.
    columns : list or dict, default=None
        Names that the table must have. They find the header, and match it whatever its case, its
        spaces, or a unit in brackets; so does "run". Given a dict of inputs, the cells of each
        `Categorical` are matched to its values, so that "007" stays text and "pd" becomes "Pd".

    Returns
    -------
    DataFrame
        Every column that has a name. Numbers are numbers, an empty cell is NaN, and text stays
        text, also among numbers.

    Raises
    ------
    ValueError
        Where the file could mean two things, as 1,234 can. It names the cell and the remedy.
    """
    if isinstance(columns, str):
        raise TypeError(f"columns must be a list of names; write [{columns!r}].")
    wanted = [] if columns is None else [plain(name) for name in columns]
    laws = columns if isinstance(columns, Mapping) else {}
    choices = {name: law.values for name, law in laws.items() if isinstance(law, Categorical)}
    try:
        known = [word for word in chain(wanted, *choices.values()) if isinstance(word, str)]
        grids = grids_of(Path(path).expanduser(), known)
        layout = _chosen(_by_names(grids, wanted) if wanted else _by_shape(grids), bool(wanted))
        layout = _with_choices(layout, choices)
        table = _table(layout, wanted, choices, laws.keys() - choices.keys())
    except SheetError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
    for row in layout.summaries:
        warn(f"{os.fspath(path)}: row {row + 1} sums up the others, and is left out.")
    words = [*table.columns, *table.select_dtypes(exclude="number").to_numpy().ravel()]
    if layout.grid.guess and (odd := [w for w in words if isinstance(w, str) and not w.isascii()]):
        warn(
            f"{os.fspath(path)} does not say how its text is encoded, and is read as "
            f"{layout.grid.guess}. If {odd[0]!r} looks wrong, save it as CSV UTF-8."
        )
    return table


def _by_names(grids: list[Grid], wanted: list[Any]) -> list[Layout]:
    headers = [(grid, *finding.best_header(grid, wanted)) for grid in grids]
    if whole := [(g, i) for g, i, found in headers if len(found) == len(set(wanted))]:
        return [
            finding.layout_at(g, i, finding.matched(g.rows[i], [*wanted, "run"])) for g, i in whole
        ]
    grid, row, found = max(headers, key=lambda header: len(header[2]), default=(Grid([]), 0, {}))
    missing = next(name for name in wanted if name not in found)
    if not found:
        raise SheetError(
            f"no row names the columns {wanted[:12]}. Put those in a row above the data."
        )
    cells = [str(cell) for cell in grid.rows[row] if cell != ""]
    close = difflib.get_close_matches(str(missing), cells, 1)
    raise SheetError(
        f"the header in row {row + 1} has no column {missing!r}; it has {cells[:12]}. "
        + (f"Rename {close[0]!r} if it is that one." if close else "Add it.")
    )


def _by_shape(grids: list[Grid]) -> list[Layout]:
    headers = [(grid, finding.guessed_header(grid)) for grid in grids]
    layouts = [finding.layout_at(grid, row, {}) for grid, row in headers if row is not None]
    if not layouts:
        raise SheetError("no header was found. Put a row of names above the data, or pass columns.")
    return layouts


def _n_numbers(layout: Layout) -> int:
    few = layout._replace(rows=layout.rows[:100])
    return sum(bool(as_number(cell)) for j in layout.names for cell in few.column(j))


def _chosen(layouts: list[Layout], by_names: bool) -> Layout:
    """Return the one sheet that is meant, or the best way to split a text."""
    if layouts[0].grid.separator:
        best = max(
            layouts,
            key=lambda one: (
                not finding.overflow(one) and _n_numbers(one) > 0,
                _n_numbers(one),
                one.grid.separator != " " and len(one.names),
            ),
        )
        finding.check_text(best)
        return best
    # A blank copy of the form is no rival.
    filled = [one for one in layouts if all(any(c != "" for c in one.column(j)) for j in one.names)]
    first, *others = sorted((by_names and filled) or layouts, key=_n_numbers, reverse=True)
    for other in others:
        is_same = [*map(first.column, first.names)] == [*map(other.column, other.names)]
        is_rival = _n_numbers(other) * _CLEARLY_LARGEST > (0 if by_names else _n_numbers(first))
        if is_rival and not is_same:
            raise SheetError(
                f"the sheets {first.grid.sheet!r} and {other.grid.sheet!r} could both be the "
                "table. Remove or hide one of them."
            )
    return first


def _with_choices(layout: Layout, choices: dict[Any, Any]) -> Layout:
    """Take back the rows that only looked like summaries, by a category such as "average"."""
    lines = layout._replace(rows=layout.summaries)
    data = {
        row
        for j, name in layout.names.items()
        for row, cell in zip(lines.rows, lines.column(j), strict=True)
        if name in choices
        and lines.grid.rows[row][:j] == [""] * j
        and _choice(cell, choices[name]) in list(choices[name])
    }
    return layout._replace(
        rows=sorted({*layout.rows, *data}), summaries=sorted(set(lines.rows) - data)
    )


def _table(
    layout: Layout, wanted: list[Any], choices: dict[Any, Any], numeric: set[Any]
) -> pd.DataFrame:
    cells = {j: layout.column(j) for j in layout.names}
    numbers = {
        j: [as_number(cell) for cell in cells[j]]
        for j, name in layout.names.items()
        if name not in choices
    }
    marks, columns = Marks.of(n for column in numbers.values() for n in column), {}
    for j, name in layout.names.items():
        is_needed = name in wanted or not wanted
        if name in columns and is_needed:
            raise SheetError(
                f"{layout.grid.cell(layout.header, j)} repeats the name {name!r}. Rename it."
            )
        if name in choices:
            columns[name] = pd.Series([_choice(cell, choices[name]) for cell in cells[j]])
        elif name not in columns:
            nothing = _NOTHING if name in numeric or any(numbers[j]) else {""}
            columns[name] = _column(layout, j, numbers[j], marks, nothing, is_needed)
    return pd.DataFrame(columns)


def _choice(cell: Any, values: Any) -> Any:
    """Return the one category that a cell can mean; or else the cell, for `tell` to refuse."""
    if cell == "":
        return np.nan
    for form in (lambda value: value, lambda value: str(value).lstrip("'"), finding.key):
        if len(found := [value for value in values if form(value) == form(cell)]) == 1:
            return found[0]
    return cell


def _column(
    layout: Layout,
    j: int,
    numbers: list[Number | None],
    table: Marks,
    nothing: set[str],
    is_needed: bool,
) -> pd.Series:
    grid, own, values = layout.grid, Marks.of(numbers), []
    for row, cell, number in zip(layout.rows, layout.column(j), numbers, strict=True):
        value = number and settled(number, own, table, grid.separator)
        if is_needed and number and value is None:
            raise SheetError(
                f"{grid.cell(row, j)} holds {cell}, which could be {number.value} or "
                f"{1000 * number.value:.0f}. Write {cell}0 if that mark is decimal, or else "
                "leave the mark out."
            )
        if is_needed and isinstance(cell, Formula):
            raise SheetError(
                f"{grid.cell(row, j)} has a formula without its value. Open the workbook in a "
                "spreadsheet program, and save it."
            )
        values.append(
            value if value is not None else np.nan if cell.lower() in nothing else str(cell)
        )
    return pd.Series(values, dtype=None if values else float)
