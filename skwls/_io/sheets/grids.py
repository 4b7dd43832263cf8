"""Grids of cells, which every kind of file becomes, and the limits on their size."""

import importlib
import re
import unicodedata
from typing import Any, NamedTuple

from skwls._limits import MAX_SHEET_BYTES, MAX_SHEET_CELLS
from skwls._numbers import Number, as_number

# A workbook's XML is this many times as long as the same table in text.
_XML_BULK = 10
# No name or number is longer. Unicode's normal forms take quadratic time on a run of accents, so
# longer text is left as it is.
LONGEST_NAME = 300
# The header is looked for in this many rows, and columns are judged by as many.
SEARCHED_ROWS = 200
# Among numbers, these stand for an empty cell.
NOTHING = frozenset({"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null"})
# The start of a comment, as numpy, Dakota and C write it.
_COMMENT = re.compile(r"(#|%|//)(\s|$)")
# Spreadsheets have two ways to mark what is to stay text.
_MARKED_TEXT = re.compile(r'="(.*)"|\'([-+=@\d].*)', re.S)


class SheetError(ValueError):
    """What is wrong with a file; `read_sheet` puts its name in front."""


class Formula(str):
    """A formula whose value the workbook does not hold."""

    __slots__ = ()


class OpenQuote(str):
    """A cell whose quote is never closed."""

    __slots__ = ()


class Percent(float):
    """A number that a workbook shows as a hundred times its value."""

    __slots__ = ()


class DoubtfulZero(int):
    """The value of a formula that may never have been calculated."""

    __slots__ = ()


class Grid(NamedTuple):
    """Rows of numbers and stripped text, with "" for an empty cell.

    Attributes
    ----------
    rows : list of list
    sheet : str or None
        Its name in a workbook.
    separator : str or None
        That of a text file. A space stands for any run of spaces and tabs.
    labelled : frozenset of int
        The rows of a text file that have their first cell in quotes, and some other cell not.
    remarks : tuple of str
        Warnings to give if the table is taken from this grid.
    refusal : str
        Why no table can be taken from this grid, if there is a reason.
    """

    rows: list[list[Any]]
    sheet: str | None = None
    separator: str | None = None
    labelled: frozenset[int] = frozenset()
    remarks: tuple[str, ...] = ()
    refusal: str = ""

    def cell(self, row: int, column: int) -> str:
        """Return the name of a cell, as a spreadsheet shows it."""
        place = f"cell {letters(column)}{row + 1}"
        return place + (f" of sheet {self.sheet!r}" if self.sheet else "")


class Budget:
    """What is left of the limits. Whatever is parsed is paid for before it is kept.

    Attributes
    ----------
    cells : int
    characters : int
        A workbook can repeat one long text in any number of cells, so its length counts too.
    """

    def __init__(self) -> None:
        self.cells = MAX_SHEET_CELLS
        self.characters = _XML_BULK * MAX_SHEET_BYTES

    def spend(self, cells: int = 0, characters: int = 0) -> None:
        """Count cells and characters, and refuse the file once they are too many."""
        self.cells -= cells
        self.characters -= characters
        if self.cells < 0:
            raise too_large("too many cells")
        if self.characters < 0:
            raise too_large("too much text when it is unpacked")


def too_large(what: str) -> SheetError:
    """Return the refusal of a file that has ``what``."""
    return SheetError(
        f"it has {what}, and the limits are {MAX_SHEET_BYTES / 1e6:.0f} MB and "
        f"{MAX_SHEET_CELLS:,} cells. Split it, or read it with pandas."
    )


def check_size(n_bytes: int) -> None:
    """Refuse a file that is too large to open."""
    if n_bytes > MAX_SHEET_BYTES:
        raise too_large(f"{n_bytes / 1e6:,.0f} MB")


def extra(name: str) -> Any:
    """Import a library that only some files need."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"This file needs {name}: install skwls with the extra 'cli'.") from error


def letters(column: int) -> str:
    """Return the name of a column, such as "AB"."""
    name, column = "", column + 1
    while column:
        column, digit = divmod(column - 1, 26)
        name = chr(ord("A") + digit) + name
    return name


def stripped(text: str) -> str:
    """Return a cell's text without the spaces and marks around it."""
    if not text.isascii():
        text = text.replace("\u200b", "")
        text = unicodedata.normalize("NFC", text) if len(text) <= LONGEST_NAME else text
    text = text.strip()
    if text.startswith(("=", "'")) and (marked := _MARKED_TEXT.fullmatch(text)):
        return marked[1] if marked[2] is None else marked[2]
    return text


def number_in(cell: Any) -> Number | None:
    """Return what a cell holds, or None if that is no number."""
    if isinstance(cell, str) and (not cell or (len(cell) > LONGEST_NAME and not cell.isascii())):
        return None
    return as_number(cell)


def filled(row: list[Any]) -> list[int]:
    """Return the columns in which a row has anything."""
    return [j for j, cell in enumerate(row) if cell != ""]


def numeric(row: list[Any]) -> set[int]:
    """Return the columns in which a row has a number, or a formula that should give one."""
    return {j for j in filled(row) if isinstance(row[j], Formula) or number_in(row[j])}


def is_comment(row: list[Any]) -> bool:
    """Say whether a row begins with the sign of a comment."""
    if not (row and isinstance(row[0], str) and _COMMENT.match(row[0])):
        return False
    # "% yield" is a name if other cells follow. Where spaces separate the cells, a lone sign has
    # been tied to the next word by a no-break space.
    return not row[0].startswith("% ") or len(filled(row)) == 1
