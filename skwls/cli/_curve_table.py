"""Reading a curve from two columns of a table, among whatever else a program has written."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skwls._numbers import Reading, printed_number, printed_values
from skwls._units import unit_of

# A comma comes late, since it may be a decimal mark. None stands for any white space.
_SEPARATORS = (";", "|", "\t", ",", None)
# A header is often written as a comment.
_COMMENT_SIGNS = "#%!*/ \t"
# A unit in brackets at the end of a column's name, as in "time [s]".
_BRACKETED = re.compile(r"[(\[]([^()\[\]]{1,20})[)\]]$")
# A name of a header that is parted by white space. It keeps its quotes, or its unit in brackets.
_NAME = re.compile(r'"[^"]{0,200}+"|\S++(?: [(\[][^()\[\]]{1,20}+[)\]])?')
# A line with digits but without such a word is a damaged row, and no message.
_WORD = re.compile(r"[^\W\d]{2}")


class _Layout(NamedTuple):
    """How a table's lines are parted, how many cells they have, and where x and y are."""

    separator: str | None
    width: int
    x: int
    y: int


class _Block(NamedTuple):
    """Rows that follow each other without any text between them.

    It is ``headed`` if it may start a table, and ``is_other`` if it cannot continue one. ``damage``
    is a line before it that is a row in part.
    """

    rows: list[tuple[str, str]]
    units: tuple[str, str]
    headed: bool
    damage: str | None
    is_other: bool = False


def read_curve(text: str, x: str | int, y: str | int) -> tuple[list[float], list[Reading]]:
    """Return the columns ``x`` and ``y`` of the last table that has them.

    They are names in its header, or numbers from 1. A table goes on past other text, such as a
    repeated header, for as long as x keeps its direction.
    """
    times: list[float] = []
    values: list[Reading] = []
    blocks = list(_blocks(text.splitlines(), x, y))
    # The numbers are read together, since one of them may show what the others' marks mean.
    numbers = iter(printed_values([cell for block in blocks for row in block.rows for cell in row]))
    is_open = False
    for block in blocks:
        rows = [(next(numbers), next(numbers)) for _ in block.rows]
        is_open &= not block.is_other
        goes_on = is_open and (rows[0][0] - times[-1]) * ((times[-1] - times[0]) or 1) >= 0
        if goes_on and block.damage is not None:
            raise ValueError(f"the table has the damaged row {block.damage[:200]!r}")
        if not (is_open := goes_on or block.headed):
            continue
        if not goes_on:
            times, values = [], []
        unit = (
            " against ".join(u or "no unit" for u in block.units[::-1])
            if block.units[0]
            else block.units[1]
        )
        times += [time for time, _ in rows]
        values += [Reading(value, unit) for _, value in rows]
    if not times:
        raise ValueError(
            f"no table has rows of numbers in the columns {x!r} and {y!r}; correct curve in "
            "[simulator]"
        )
    if not np.isfinite(times).all() or times not in (sorted(times), sorted(times, reverse=True)):
        raise ValueError(f"the column {x!r} neither rises nor falls throughout, so it is no axis")
    if 2 * len(set(times)) <= len(set(zip(times, values, strict=True))) > 2:
        raise ValueError(f"each value of {x!r} has several rows; write a table of one curve")
    return times, values


def _blocks(lines: list[str], x: str | int, y: str | int) -> Iterator[_Block]:
    layout, block = None, _Block([], ("", ""), False, None)
    last_read, lacks_rows = None, False
    for line in filter(str.strip, lines):
        if isinstance(x, int) and isinstance(y, int) and not (layout and _row(line, layout)):
            found = _layout_of_row(line, x - 1, y - 1)
            # A row with too few or too many cells is damage, unless a new table starts with it.
            if found and not block.rows:
                layout, block = found, block._replace(headed=True)
        if layout and (row := _row(line, layout)):
            block.rows.append(row)
            last_read, lacks_rows = layout, False
            continue
        if block.rows:
            yield block
            block = _Block([], block.units, False, None)
        if isinstance(x, str) and isinstance(y, str) and (header := _header(line, x, y)):
            layout, units = header
            lacks_rows |= layout == last_read
            block = _Block([], units, True, block.damage)
        elif layout:
            layout, block = _after_text(line, layout, block, x)
    if lacks_rows:
        raise ValueError("the last table has a header, but no whole row")
    if block.rows:
        yield block


def _after_text(
    line: str, layout: _Layout, block: _Block, x: str | int
) -> tuple[_Layout | None, _Block]:
    """Return the layout and the coming block after a line that is neither a row nor the header."""
    cells = _filled(_cells(line, layout.separator))
    is_wordless = re.search(r"\d", line) and not _WORD.search(line)
    if is_wordless or (len(cells) > layout.x and printed_number(cells[layout.x])):
        return layout, block._replace(damage=line.strip())
    is_header = len(cells) == layout.width and all(re.search(r"[^\W\d]", cell) for cell in cells)
    if isinstance(x, int):
        return layout, block._replace(headed=True, is_other=block.is_other or is_header)
    if len(cells) == layout.width and block.headed and any(map(unit_of, cells)):
        return layout, block._replace(units=(unit_of(cells[layout.x]), unit_of(cells[layout.y])))
    # Below a header that has its rows, a word for each column starts another table.
    return (None if is_header and not block.headed else layout), block


def _cells(line: str, separator: str | None) -> list[str]:
    line = line.strip().strip("|") if separator == "|" else line
    return [cell.strip().strip('"') for cell in line.split(separator)]


def _filled(cells: list[str]) -> list[str]:
    """Return the cells up to the last that is not empty."""
    return cells[: max((j + 1 for j, cell in enumerate(cells) if cell), default=0)]


def _row(line: str, layout: _Layout) -> tuple[str, str] | None:
    """Return the two cells of a line, if it is a row of the table."""
    cells = _cells(line, layout.separator)
    if len(cells) < layout.width or any(cells[layout.width :]):
        return None
    row = cells[layout.x], cells[layout.y]
    return row if all(map(printed_number, row)) else None


def _layout_of_row(line: str, x: int, y: int) -> _Layout | None:
    """Return the layout of a table without a header, if this line has nothing but numbers."""
    # "0,5 1,5" is parted by its space, and "0.5, 1.5" by its comma.
    for separator in (";", "|", None, ","):
        cells = _filled(_cells(line, separator))
        if len(cells) > max(x, y) and all(map(printed_number, cells)):
            return _Layout(separator, len(cells), x, y)
    return None


def _header(line: str, x: str, y: str) -> tuple[_Layout, tuple[str, str]] | None:
    """Return the layout and the units of a table, if this line names both columns."""
    if x not in line:
        return None
    line = line.lstrip(_COMMENT_SIGNS)
    for separator in _SEPARATORS:
        names = _filled(_cells(line, separator))
        names = names if separator else [name.strip('"') for name in _NAME.findall(line)]
        i, j = _place(x, names), _place(y, names)
        if i is not None and j is not None and i != j:
            return _Layout(separator, len(names), i, j), (_parts(names[i])[1], _parts(names[j])[1])
    return None


def _parts(name: str) -> tuple[str, str]:
    """Return a column's name without its unit, and that unit."""
    found = _BRACKETED.search(name)
    if found is None:
        return name, ""
    # Round brackets without a space may also hold an argument, as in "v(out)".
    is_set_off = found[0][0] == "[" or name[: found.start()].endswith(" ")
    unit = unit_of(found[1]) or found[1] * is_set_off
    return (name[: found.start()].strip(), unit) if unit else (name, "")


def _place(wanted: str, names: list[str]) -> int | None:
    """Return the column with this name, or with this name and a unit. Letter case counts."""
    for candidates in (names, [_parts(name)[0] for name in names]):
        if candidates.count(wanted) > 1:
            raise ValueError(f"the table has several columns {wanted!r}; give the columns' numbers")
        if wanted in candidates:
            return candidates.index(wanted)
    return None
