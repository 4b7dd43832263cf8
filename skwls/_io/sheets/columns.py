"""From the cells of a table to its columns of numbers, text and categories."""

import math
from collections.abc import Collection, Iterator, Mapping
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from skwls._io.sheets.grids import NOTHING, DoubtfulZero, Formula, Percent, SheetError, number_in
from skwls._io.sheets.layout import Layout
from skwls._io.sheets.names import Choices
from skwls._numbers import Marks, Number, settled

# A percentage shows 100 times its value. Plain numbers that are larger than the percentages by
# more than the square root of that are nearer to what is shown than to what is stored.
_HALFWAY = 10


def table_of(
    layout: Layout,
    wanted: Collection[Any],
    choices: Mapping[Any, Choices],
    with_laws: Collection[Any],
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table and the warnings about it. Only ``wanted`` columns, if any, are checked."""
    cells = {j: layout.column(j) for j in layout.names}
    numbers = {
        j: [number_in(cell) for cell in cells[j]]
        for j, name in layout.names.items()
        if name not in choices
    }
    marks = Marks.of(n for column in numbers.values() for n in column)
    columns: dict[Any, Any] = {}
    remarks: list[str] = []
    for j, name in layout.names.items():
        is_needed = name in wanted or not wanted
        if name in columns and is_needed:
            raise SheetError(
                f"{layout.grid.cell(layout.header.row, j)} repeats the name {name!r}. Rename it."
            )
        if is_needed and layout.grid.separator is None:
            remarks += [*_check_formulas(layout, j, cells[j]), *_check_percent(layout, j, cells[j])]
        if name in choices:
            columns[name] = pd.Series([_choice(cell, choices[name]) for cell in cells[j]])
        elif name not in columns:
            nothing = NOTHING if name in with_laws or any(numbers[j]) else {""}
            columns[name] = _column(layout, j, numbers[j], marks, nothing, is_needed)
    return pd.DataFrame(columns), remarks


def _plain(cell: Any) -> Any:
    """Return a cell without the type that marks it."""
    kind = {Percent: float, DoubtfulZero: int, Formula: str}.get(type(cell))
    return kind(cell) if kind else cell


def _choice(cell: Any, choices: Choices) -> Any:
    """Return the one category that a cell can mean; or else the cell, for `tell` to refuse."""
    return np.nan if cell == "" else (choices.find(cell) or [_plain(cell)])[0]


def _check_formulas(layout: Layout, j: int, cells: list[Any]) -> Iterator[str]:
    remedy = "Open the workbook in a spreadsheet program, recalculate it, and save it."
    doubtful = []
    for row, cell in zip(layout.rows, cells, strict=True):
        if isinstance(cell, Formula):
            raise SheetError(
                f"{layout.grid.cell(row, j)} has a formula without its value. {remedy}"
            )
        if isinstance(cell, DoubtfulZero):
            doubtful.append(row)
    if doubtful:
        yield (
            f"{layout.grid.cell(doubtful[0], j)} has a formula whose value of 0 may never have "
            f"been calculated. {remedy}"
        )


def _check_percent(layout: Layout, j: int, cells: list[Any]) -> Iterator[str]:
    """Point out a column that mixes percentages and plain numbers; refuse it if they disagree."""
    if not any(isinstance(cell, Percent) for cell in cells):
        return
    percent: dict[int, float] = {}
    plain: dict[int, float] = {}
    for row, cell in zip(layout.rows, cells, strict=True):
        if (number := number_in(cell)) and number.value and math.isfinite(number.value):
            (percent if isinstance(cell, Percent) else plain)[row] = number.value
    if not (percent and plain):
        return
    if len(percent) <= len(plain):
        row, value = next(iter(percent.items()))
        problem = f"shows {100 * value:g}% among plain numbers, and holds {value:g}"
    else:
        row, value = next(iter(plain.items()))
        problem = f"holds the plain number {value:g} among percentages, where 1 means 100%"
    text = f"{layout.grid.cell(row, j)} {problem}. Give the column one format, and check that cell."
    if median(map(abs, plain.values())) > _HALFWAY * median(map(abs, percent.values())):
        raise SheetError(text)
    yield text


def _column(
    layout: Layout,
    j: int,
    numbers: list[Number | None],
    table: Marks,
    nothing: Collection[str],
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
        if value is None:
            value = np.nan if cell.lower() in nothing else cell
        values.append(_plain(value))
    return pd.Series(values, dtype=None if values else float)
