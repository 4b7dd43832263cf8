"""The cells of an .ods workbook, read by odfdo.

The format stores a run of equal cells or rows once, with a count, and LibreOffice fills a sheet up
to a million rows in that way. Readers that expand those counts cannot be held to a limit, so the
elements are walked here, and each count is paid for before it is expanded.
"""

import math
from typing import IO, Any

from skwls._io.sheets.grids import Budget, Formula, Grid, Percent, SheetError, extra, stripped

# A sheet's rows may stand in groups, but those of a table inside a cell or a drawing do not count.
_ROWS = "descendant::table:table-row[count(ancestor::table:table) = 1]"
# A cell that a merged cell covers still takes up its column.
_CELLS = "*[self::table:table-cell or self::table:covered-table-cell]"
# The names of the styles that hide a sheet.
_HIDING = "//style:style[style:table-properties/@table:display = 'false']/@style:name"
# The types of cell that hold a number.
_NUMBERS = ("float", "percentage", "currency")
# The attributes that hold the value of other types, whatever the language in which it is shown.
_VALUES = {"date": "office:date-value", "boolean": "office:boolean-value"}
# Up to this size, a float holds every whole number exactly.
_EXACT = 2**53


def opendocument_grids(file: IO[bytes]) -> list[Grid]:
    """Return the visible sheets, or all if none is visible."""
    try:
        return _grids(extra("odfdo").Document(file).body, Budget())
    except extra("odfdo.security").SecurityError as error:
        raise SheetError(
            f"it unpacks to more than the reader of .ods files accepts ({error}). Save it as CSV."
        ) from None


def _grids(body: Any, budget: Budget) -> list[Grid]:
    # A run of spaces is stored as a count too.
    spaces = body.xpath("descendant::text:s/@text:c")
    budget.spend(characters=sum(abs(int(count)) for count in spaces))
    hiding, tables = set(map(str, body.xpath(_HIDING))), body.get_elements("table:table")
    visible = [t for t in tables if t.get_attribute_string("table:style-name") not in hiding]
    return [
        Grid(_rows(table, budget), table.get_attribute_string("table:name"))
        for table in visible or tables
    ]


def _count(element: Any, what: str) -> int:
    return max(int(element.get_attribute_string(f"table:number-{what}-repeated") or 1), 1)


def _rows(table: Any, budget: Budget) -> list[list[Any]]:
    """Return the rows up to the last that has anything; the empty ones after it cost nothing."""
    rows: list[list[Any]] = []
    n_empty = 0
    for element in table.xpath(_ROWS):
        cells, count = _cells(element, budget), _count(element, "rows")
        if not cells:
            n_empty += count
            continue
        length = sum(len(cell) for cell in cells if isinstance(cell, str))
        budget.spend(n_empty + (count - 1) * len(cells), (count - 1) * length)
        rows += [[]] * n_empty + [cells] * count
        n_empty = 0
    return rows


def _cells(row: Any, budget: Budget) -> list[Any]:
    cells: list[Any] = []
    n_empty = 0
    for element in row.xpath(_CELLS):
        value, count = _value(element), _count(element, "columns")
        if value == "":
            n_empty += count
            continue
        budget.spend(n_empty + count, count * len(value) if isinstance(value, str) else 0)
        cells += [""] * n_empty + [value] * count
        n_empty = 0
    return cells


def _value(cell: Any) -> Any:
    attribute = cell.get_attribute_string
    kind, formula = attribute("office:value-type"), attribute("table:formula")
    number = attribute("office:value") if kind in _NUMBERS else None
    if number is not None and not formula:
        return _number(number, kind)
    if kind in _VALUES and (value := attribute(_VALUES[kind])):
        return value.capitalize() if kind == "boolean" else value
    lines = [paragraph.inner_text for paragraph in cell.get_elements("text:p")]
    text = stripped(attribute("office:string-value") or "\n".join(lines))
    # LibreOffice takes over the truth values of an .xlsx file as formulas that give 0 and 1.
    if formula in ("of:=TRUE()", "of:=FALSE()"):
        return str("TRUE" in formula)
    # Some programs store 0 for a formula that failed, and show the error only as its text.
    if number is not None and not (text.startswith(("#", "Err:")) and text.strip("#")):
        return _number(number, kind)
    return Formula(formula) if formula and not (lines or text) else text


def _number(text: str, kind: str) -> Any:
    if math.isnan(value := float(text)):
        return ""
    if kind == "percentage":
        return Percent(value)
    return int(value) if value.is_integer() and abs(value) <= _EXACT else value
