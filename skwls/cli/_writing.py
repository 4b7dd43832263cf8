"""Writing sheets, in which a user's text stays text."""

import io
import math
import re
from typing import Any

import openpyxl
import pandas as pd

# What a workbook stores as _xHHHH_: the characters that XML forbids or would change, and the
# underscore of any text that looks like such an escape.
_ESCAPED = re.compile(r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def csv_text(table: pd.DataFrame, separator: str = ",") -> str:
    """Return a table as text, with an apostrophe before what would run as a formula."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[-+=@]", cell) else cell

    return (
        table.map(guarded)
        .rename(columns=guarded)
        .to_csv(index=False, sep=separator, lineterminator="\n")
    )


def sheet_bytes(table: pd.DataFrame, suffix: str) -> bytes:
    """Return the content of a file: a workbook for ".xlsx", and otherwise text."""
    if suffix.lower() != ".xlsx":
        text = csv_text(table, "\t" if suffix.lower() == ".tsv" else ",")
        # Without the mark, Excel would take the text for a local code page.
        return text.encode("utf-8" if text.isascii() else "utf-8-sig")
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    sheet = book.active
    for row in [table.columns, *table.astype(object).to_numpy()]:
        sheet.append([_stored(cell) for cell in row])
    for column in sheet.columns:
        sheet.column_dimensions[column[0].column_letter].width = max(
            14, len(str(column[0].value)) + 2
        )
        for cell in column:
            if cell.data_type in ("f", "e"):
                cell.data_type, cell.quotePrefix = "s", True
    sheet.freeze_panes = "A2"
    book.save(buffer)
    return buffer.getvalue()


def _stored(cell: Any) -> Any:
    """Return a cell as a workbook stores it."""
    if isinstance(cell, str):
        return _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", cell)
    # A workbook has no infinite numbers.
    return None if pd.isna(cell) else str(cell) if cell in (-math.inf, math.inf) else cell
