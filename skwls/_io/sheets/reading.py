"""`read_sheet`."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from skwls._coding import plain
from skwls._exceptions import warn
from skwls._io.sheets.columns import table_of
from skwls._io.sheets.decoding import decoded
from skwls._io.sheets.finding import Search
from skwls._io.sheets.grids import SheetError, check_size, filled, letters
from skwls._io.sheets.journals import journal_table
from skwls._io.sheets.layout import Layout
from skwls._io.sheets.names import Choices
from skwls._io.sheets.splitting import Text
from skwls._io.sheets.workbooks import workbook_grids
from skwls.bases import Categorical
from skwls.runs import is_journal

# A warning names this many rows at most, and counts the rest.
_MOST_LISTED = 20


def read_sheet(
    path: str | os.PathLike[str], columns: Iterable[Any] | None = None, *, numbered: bool = False
) -> pd.DataFrame:
    """Read a table from a text, .xlsx or .ods file, as people and programs save them.

    It finds the encoding, the separator, the decimal mark, the sheet and the header. It passes
    over titles, notes, a row of units and empty rows, and warns of any row that it leaves out and
    that could be data. It needs the extra ``cli`` for workbooks and for old code pages.

    A study's journal is read too, and left as it is. It gives a row for each run, with the columns
    ``run``, the inputs, the outputs, any derivatives, ``status`` and ``cause``. Its ``attrs`` list
    the ``"inputs"`` and the ``"outputs"``. If it was revised, sheets of the runs before a column's
    entry in ``"first_runs"`` may lack that column.

    Parameters
    ----------
    path : path-like
        The file, of at most 20 MB and 2 million cells over all its visible sheets.
    columns : list or dict, default=None
        Names that the table must have. They find the header, and match it whatever its case, its
        spaces, or a unit in brackets; so does "run". Given a dict of inputs, the cells of each
        `Categorical` are matched to its values, so that "007" stays text and "pd" becomes "Pd".
    numbered : bool, default=False
        Whether the index holds each row's number in the file, as a spreadsheet program shows it.
        Otherwise it counts from 0, as it always does for a journal.

    Returns
    -------
    DataFrame
        Every column that has a name. Numbers are numbers, an empty cell is NaN, and text stays
        text, also among numbers. If columns have data and no name, ``attrs["unnamed_columns"]``
        lists their letters.

    Raises
    ------
    ValueError
        Where the file could mean two things, as 1,234 can. It names the cell and the remedy.
    """
    if isinstance(columns, str):
        raise TypeError(f"columns must be a list of names; write [{columns!r}].")
    wanted = [] if columns is None else [plain(name) for name in columns]
    if is_journal(Path(path).expanduser()):
        return journal_table(path, wanted)
    laws = columns if isinstance(columns, Mapping) else {}
    values = {name: law.values for name, law in laws.items() if isinstance(law, Categorical)}
    choices = {name: Choices(own) for name, own in values.items()}
    known = [word for word in chain(wanted, *values.values()) if isinstance(word, str)]
    try:
        layout, code_page = _layout_of(Path(path).expanduser(), Search(wanted, choices), known)
        table, remarks = table_of(layout, set(wanted), choices, laws.keys() - choices.keys())
    except SheetError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
    for remark in chain(layout.grid.remarks, layout.header.remarks, _left_out(layout), remarks):
        warn(f"{os.fspath(path)}: {remark}")
    if code_page:
        _warn_of_code_page(path, table, code_page)
    used = {j for i in layout.rows for j in filled(layout.grid.rows[i])}
    if unnamed := sorted(used - layout.names.keys()):
        table.attrs["unnamed_columns"] = [letters(j) for j in unnamed]
    if numbered:
        table.index = pd.Index([row + 1 for row in layout.rows], int)
    return table


def _layout_of(path: Path, search: Search, known: Sequence[str]) -> tuple[Layout, str | None]:
    """Return the table of a file, and the code page of its text if that is a guess."""
    check_size(path.stat().st_size)
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):
        return search.in_workbook(workbook_grids(data)), None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise SheetError("it is an old .xls workbook, or has a password. Save it as .xlsx or CSV.")
    text, code_page = decoded(data, known)
    return search.in_text(Text(text)), code_page


def _left_out(layout: Layout) -> Iterator[str]:
    """Yield one warning for each reason for which rows are left out."""
    by_reason: dict[str, list[int]] = {}
    for row, reason in layout.left_out.items():
        by_reason.setdefault(reason, []).append(row + 1)
    for reason, (first, *others) in by_reason.items():
        text = f"row {first} {reason}, and is left out."
        if others:
            listed = ", ".join(f"row {row}" for row in others[:_MOST_LISTED])
            rest = len(others) - _MOST_LISTED
            text += f" The same holds for {listed}{f' and {rest:,} more' * (rest > 0)}."
        yield text


def _warn_of_code_page(path: str | os.PathLike[str], table: pd.DataFrame, code_page: str) -> None:
    words = [*table.columns, *table.select_dtypes(exclude="number").to_numpy().ravel()]
    if odd := [word for word in words if isinstance(word, str) and not word.isascii()]:
        warn(
            f"{os.fspath(path)} does not say how its text is encoded, and is read as "
            f"{code_page}. If {odd[0]!r} looks wrong, save it as CSV UTF-8."
        )
