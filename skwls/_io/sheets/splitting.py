"""From text to cells.

The csv module is not used. Its limit on a cell's length is a global setting, it builds a whole row
before its cells can be counted, and it does not say which cells were in quotes.
"""

import re
from collections.abc import Iterator
from functools import cached_property

from skwls._io.sheets.grids import SEARCHED_ROWS, Budget, Grid, OpenQuote, SheetError, stripped
from skwls._limits import MAX_SHEET_CELLS

# Where two of them would do, the earlier wins: a comma may also be a decimal mark.
_SEPARATORS = "\t;|, "
# No text holds this separator, so it leaves each line as one cell.
_NO_SEPARATOR = "\0"
# The separator is chosen by this many filled rows: those that may precede the header, and as many.
_SAMPLE_ROWS = 2 * SEARCHED_ROWS
# A wide table needs fewer rows for that, so the sample also ends after this many cells.
_SAMPLE_CELLS = 50_000
# However wide a table is, the sample has this many rows, to reach below its header.
_FEWEST_SAMPLE_ROWS = 10
# Between spaces, the sign in front of a header or a comment is no cell of its own.
_SIGNS = ("#", "%", "//")
_LONE_SIGN = re.compile(rf"(?m)^[ \t]*+({'|'.join(_SIGNS)})[ \t]++(?=\S)")
# Excel's way to name the separator in the first line.
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*+(?=\n)', re.I)
# What separates cells where spaces do.
_BLANKS = re.compile(r"[ \t]+")
# A line with one of these is split by it, rather than by the spaces in its names.
_STRONG_SEPARATOR = re.compile(r"[\t;|]")


class Text:
    """The content of a text file, which can be split in several ways."""

    def __init__(self, text: str) -> None:
        if "\0" in text:
            raise SheetError("it is neither text nor a workbook. Save it as CSV, .xlsx or .ods.")
        text = text.replace("\ufeff", "").rstrip("\x1a")
        for ending in ("\r\r\n", "\r\n", "\r"):
            text = text.replace(ending, "\n")
        self.separators = [*(s for s in _SEPARATORS if s in text), _NO_SEPARATOR]
        if declared := _DECLARED.match(text):
            text, self.separators = text[declared.end() :], [declared[1]]
        Budget().spend(text.count("\n"))
        self.text = text

    @cached_property
    def _spaced(self) -> str:
        """The text as it is split at spaces. Most have no sign, and are spared a slow search."""
        has_sign = any(sign in self.text for sign in _SIGNS)
        return _LONE_SIGN.sub("\\1\u00a0", self.text) if has_sign else self.text

    def samples(self) -> list[Grid]:
        """Return the first rows, split in each way that may be meant."""
        grids = []
        for separator in self.separators:
            try:
                grids.append(self.split(separator, is_sample=True))
            except SheetError:
                # The words of long notes are no cells if something else separates those.
                if separator != " " or not grids:
                    raise
        return grids

    def is_split_otherwise(self, row: int) -> bool:
        """Say whether a line and the next have a separator that goes before spaces."""
        lines = self.text.split("\n", row + 2)[row : row + 2]
        return len(self.separators) > 1 and all(map(_STRONG_SEPARATOR.search, lines))

    def split(self, separator: str, is_sample: bool = False) -> Grid:
        """Return the cells between one kind of separator."""
        text = self._spaced if separator == " " else self.text
        if separator == " " and not is_sample and '"' not in text:
            # Counting the words refuses too many cells much sooner than building the rows would.
            Budget().spend(len(text.encode(errors="replace").split(maxsplit=MAX_SHEET_CELLS)))
        rows: list[list[str]] = []
        labelled, n_filled, n_cells = set(), 0, 0
        for row, is_labelled in _rows(text, separator, Budget()):
            if is_labelled:
                labelled.add(len(rows))
            rows.append(row)
            n_filled, n_cells = n_filled + any(row), n_cells + len(row)
            needed = _SAMPLE_ROWS if n_cells < _SAMPLE_CELLS else _FEWEST_SAMPLE_ROWS
            if is_sample and n_filled >= needed:
                break
        for row in rows:
            row[:] = [cell if isinstance(cell, OpenQuote) else stripped(cell) for cell in row]
        return Grid(rows, None, separator, frozenset(labelled))


def _rows(text: str, separator: str, budget: Budget) -> Iterator[tuple[list[str], bool]]:
    """Yield each row, and whether its first cell is in quotes while another is not."""
    start, pattern = 0, _cell_pattern(separator)
    while start < len(text):
        end = text.find("\n", start)
        line = text[start:end] if end >= 0 else text[start:]
        if '"' in line:
            row, quoted, start = _quoted_row(text, start, pattern, budget)
            yield row, quoted[0] and not all(quoted)
            continue
        if separator == " ":
            row = _BLANKS.split(line.strip(" \t"), budget.cells + 1)
        else:
            row = line.split(separator, budget.cells + 1)
        budget.spend(len(row))
        start += len(line) + 1
        yield row, False


def _cell_pattern(separator: str) -> re.Pattern[str]:
    """Return the pattern of one cell and what ends it. No part of it backtracks."""
    mark = r" \t" if separator == " " else re.escape(separator)
    blanks = r"[ \t]*+" if separator == " " else "" if separator == "\t" else " *+"
    # R puts a backslash before a quote inside quotes, where spreadsheets double the quote.
    escaped = rf'"(?P<escaped>(?:[^"\\\n]++|\\"?+)*+)"(?=[{mark}\n]|\Z)'
    doubled = rf'"(?P<doubled>(?:[^"]++|"")*+)(?P<closed>"?)(?P<rest>[^{mark}\n]*+)'
    last = r"[ \t]*+" * (separator == " ") + r"(?P<last>\n|\Z)"
    return re.compile(
        rf"{blanks}(?:{escaped}|{doubled}|(?P<plain>[^{mark}\n]*+))(?:{last}|[{mark}])"
    )


def _quoted_row(
    text: str, start: int, pattern: re.Pattern[str], budget: Budget
) -> tuple[list[str], list[bool], int]:
    """Return a row's cells, which of them are in quotes, and where the next row starts."""
    row, quoted = [], []
    for cell in pattern.finditer(text, start):
        budget.spend(1)
        quoted.append(cell["plain"] is None)
        if cell["plain"] is not None:
            row.append(cell["plain"])
        elif cell["escaped"] is not None:
            row.append(cell["escaped"].replace('\\"', '"'))
        else:
            content = cell["doubled"].replace('""', '"') + cell["rest"]
            row.append(content if cell["closed"] else OpenQuote(content))
        if cell["last"] is not None:
            break
    return row, quoted, cell.end()
