"""The cells of an .xlsx workbook, read by openpyxl."""

import re
import zipfile
from functools import lru_cache
from typing import IO, Any

from skwls._io.sheets.grids import Budget, DoubtfulZero, Formula, Grid, Percent, extra, stripped

# The workbook's settings for calculation. No tag of that kind is longer.
_CALCULATION = re.compile(rb"calcPr\s[^<>]{0,500}")
# A writer that calculates nothing, such as XlsxWriter, leaves one of these settings.
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false)""")
# The way in which a workbook stores a character that XML would lose, as in _x000D_.
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
# The parts of a number format that are shown as they are, and so do not scale the number.
_LITERAL = re.compile(r'"[^"]*+"?|[\\_*].')
# Excel accepts no longer number format.
_LONGEST_FORMAT = 255
# Whole numbers from this size on do not fit a column of integers.
_HUGE = 2**63


def excel_grids(file: IO[bytes], archive: zipfile.ZipFile) -> list[Grid]:
    """Return the visible sheets, or all if none is visible."""
    load = extra("openpyxl").load_workbook
    books = [load(file, read_only=True, data_only=only, keep_links=False) for only in (True, False)]
    pairs = list(zip(*(book.worksheets for book in books), strict=True))
    budget, is_calculated = Budget(), _is_calculated(archive)
    return [
        Grid(_cells(values, formulas, budget, is_calculated), values.title)
        for values, formulas in [p for p in pairs if p[0].sheet_state == "visible"] or pairs
    ]


def _is_calculated(archive: zipfile.ZipFile) -> bool:
    """Say whether the values of formulas can be trusted.

    The XML is asked, since openpyxl reports fullCalcOnLoad also where the file does not set it.
    """
    parts = {name for name in archive.namelist() if name.endswith("workbook.xml")}
    tags = (tag for name in parts for tag in _CALCULATION.findall(archive.read(name)))
    return not any(map(_NOT_CALCULATED.search, tags))


def _cells(values: Any, formulas: Any, budget: Budget, is_calculated: bool) -> list[list[Any]]:
    empty = extra("openpyxl.cell.read_only").EMPTY_CELL
    rows: list[list[Any]] = []
    zeros, with_values = [], set()
    # The size that a sheet declares is often wrong.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for row, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        budget.spend(len(row) or 1)
        cells: list[Any] = [""] * len(row)
        for j in [j for j, cell in enumerate(row) if cell is not empty]:
            formula = _formula(written[j])
            budget.spend(characters=len(formula) + len(str(row[j].value)))
            cells[j] = _value(row[j], formula)
            if formula and not is_calculated and cells[j] == 0:
                zeros.append((cells, j, formula))
            elif formula and not isinstance(cells[j], Formula):
                with_values.add(j)
        rows.append(cells)
    # A writer can be given the values of its formulas, and then 0 may well be one of them.
    for cells, j, formula in zeros:
        cells[j] = DoubtfulZero() if j in with_values else Formula(formula)
    return rows


def _formula(written: Any) -> str:
    """Return the text of a cell's formula, or "" if it has none."""
    if written.data_type != "f":
        return ""
    return written.value if isinstance(written.value, str) else getattr(written.value, "text", "=")


def _value(cell: Any, formula: str) -> Any:
    value = cell.value
    if value is None:
        # A formula that gave empty text is marked as text.
        return Formula(formula) if formula and cell.data_type != "str" else ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return stripped(_ESCAPE.sub(_unescaped, str(value)).replace("\r\n", "\n"))
    value = value if abs(value) < _HUGE else float(str(value))
    return Percent(value) if _is_percent(_format_of(cell)) else value


def _unescaped(escape: re.Match[str]) -> str:
    character = chr(int(escape[1], 16))
    # No writer escapes a letter or a digit, so such text is meant as it stands.
    return escape[0] if character.isalnum() or "\ud800" <= character <= "\udfff" else character


def _format_of(cell: Any) -> str:
    try:
        return cell.number_format[:_LONGEST_FORMAT]
    # Some writers name styles that they do not define.
    except (IndexError, TypeError):
        return ""


@lru_cache
def _is_percent(number_format: str) -> bool:
    return "%" in _LITERAL.sub("", number_format)
