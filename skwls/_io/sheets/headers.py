"""Finding the row that names the columns."""

import math
from collections import Counter
from itertools import pairwise
from typing import Any, NamedTuple

from skwls._io.sheets.grids import SEARCHED_ROWS, Grid, filled, is_comment, number_in, numeric
from skwls._io.sheets.names import Wanted, names_rows, unsigned
from skwls._io.sheets.words import describes_columns, has_marked_unit, has_only_roles, is_missing

# Fewer numbers than this are evenly spaced by chance too often.
_FEWEST_EVEN = 3
# Numbers in a title or a header tip the counts of a table of up to this many rows, so there a
# column with just half as many numbers as the fullest is a column of numbers too.
_SHORT = 4
# These stand for a missing result, but are just as often the name of an output.
_ALSO_NAMES = ("error", "err", "failure", "none", "missing")


class Header(NamedTuple):
    """A header's ``row``, the columns ``found`` for each wanted name, and any ``remarks``."""

    row: int
    found: dict[Any, list[int]]
    remarks: tuple[str, ...] = ()


def best_header(grid: Grid, wanted: Wanted) -> Header:
    """Return the row above the data that has most of these names."""
    best, places, has_data = Header(0, {}), set[int](), False
    for i, row in enumerate(grid.rows[:SEARCHED_ROWS]):
        found = wanted.matched(row)
        # A title may hold the names too, so a later row with as many goes before it.
        is_as_good = len(found) == len(best.found) and not has_data and row != grid.rows[best.row]
        if len(found) > len(best.found) or is_as_good:
            best, has_data = Header(i, found), False
            places = {j for own in found.values() for j in own}
        elif numeric(row) & places:
            has_data = True
            if len(best.found) == len(wanted.names):
                break
    return best


def guessed_header(grid: Grid) -> Header | None:
    """Return the row of names above the first numbers, or the first full row if there are none."""
    used = {i: row for i, row in enumerate(grid.rows[:SEARCHED_ROWS]) if filled(row)}
    rows = {i: row for i, row in used.items() if not is_comment(row)}
    numbers = {i: numeric(row) for i, row in rows.items()}
    counts = Counter(j for own in numbers.values() for j in own)
    if not counts:
        fullest = max(rows, key=lambda i: len(filled(rows[i])), default=None)
        return None if fullest is None else Header(fullest, {})
    most = max(counts.values())
    usual = {j for j, count in counts.items() if 2 * count + (most <= _SHORT) > most}
    widths = sorted(len(filled(rows[i])) for i in rows if numbers[i] & usual)
    width = widths[len(widths) // 2]
    above: list[int] = []
    comments: list[int] = []
    for i, row in used.items():
        own = set(filled(row))
        is_full, covers = 2 * len(own) > width, usual <= own | {0}
        if i not in rows:
            if covers and len(own) >= width and _has_names([unsigned(row[0]), *row[1:]], usual):
                comments.append(i)
        elif covers and (_has_names(row, usual) or (not above and _has_labels(i, rows, usual))):
            above.append(i)
        elif is_full and 2 * len(numbers[i] & usual) > len(usual) and (above or covers):
            # A title such as "Year, 2024" looks like data, but the header is still to come.
            is_title = len(own) == 2 and _is_name(row[min(own)]) and not (above or comments)
            if not is_title:
                break
    # A comment is the header only if no other row is, and if it has a cell for each column.
    if fitting := [i for i in comments if len(used[i]) <= max(map(len, rows.values()))]:
        is_units = all(describes_columns(used[i]) and i > fitting[-1] for i in above)
        above = fitting + above if is_units else above
    return _among(above, used) if above else None


def _is_name(cell: Any) -> bool:
    return isinstance(cell, str) and any(map(str.isalpha, cell)) and not is_missing(cell)


def _values(row: list[Any], columns: set[int]) -> list[float]:
    return [number.value for j in sorted(columns) if j < len(row) and (number := number_in(row[j]))]


def _is_even(values: list[float]) -> bool:
    steps = [b - a for a, b in pairwise(values)]
    is_even = all(step and math.isclose(step, steps[0]) for step in steps)
    return is_even and len(values) >= _FEWEST_EVEN


def _has_names(row: list[Any], usual: set[int]) -> bool:
    """Say whether a row has names above columns of numbers; times may follow those names."""
    numbers = numeric(row) & usual
    names = [j for j in filled(row) if j in usual and j not in numbers]
    if not numbers:
        return not all(is_missing(row[j]) and row[j].lower() not in _ALSO_NAMES for j in names)
    names = [j for j in names if _is_name(row[j]) and not row[j][0].isdigit()]
    values = _values(row, numbers)
    if names and names[0] == min(usual):
        return len(names) > 1 or values in (sorted(set(values)), sorted(set(values))[::-1])
    # pandas numbers the columns of an array from 0.
    return bool(names) and (_is_even(values) or values == list(range(len(values))))


def _has_labels(i: int, rows: dict[int, list[Any]], usual: set[int]) -> bool:
    """Say whether a row of numbers is a header all the same, as "sample,0,0.5,1" is."""
    first = rows[i][0]
    if 0 in usual or not _is_name(first):
        return False
    others = [row for k, row in rows.items() if k > i]
    if any(row[0] == first for row in others):
        return False
    return names_rows(first) or (
        _is_even(_values(rows[i], usual))
        and not any(_is_even(_values(row, usual)) for row in others[:_FEWEST_EVEN])
    )


def _among(above: list[int], rows: dict[int, list[Any]]) -> Header:
    """Return the last of the rows above the data that is no second header row."""
    while len(above) > 1 and _is_second(above[-1], above[-2], rows):
        above.pop()
    last = above[-1]
    upper = rows.get(last - 1, [])
    is_alike = last - 1 in above and filled(upper) == filled(rows[last])
    is_title = is_alike and _is_title(upper) and not (is_comment(upper) and is_comment(rows[last]))
    if is_alike and not (_has_repeats(upper) or describes_columns(upper) or is_title):
        remark = (
            f"rows {last} and {last + 1} could both be the header, and row {last + 1} is taken. "
            "If that is wrong, remove it or pass columns."
        )
        return Header(last, {}, (remark,))
    return Header(last, {})


def _is_title(row: list[Any]) -> bool:
    return is_comment(row) or len(filled(row)) == 1 or str(row[filled(row)[0]]).endswith(":")


def _has_repeats(row: list[Any]) -> bool:
    return len({row[j] for j in filled(row)}) < len(filled(row))


def _is_second(i: int, k: int, rows: dict[int, list[Any]]) -> bool:
    """Say whether row ``i`` describes the columns that the earlier row ``k`` names."""
    cells, upper = [unsigned(rows[i][0]), *rows[i][1:]], rows[k]
    if _has_repeats(upper) or (_is_title(upper) and not is_comment(upper)):
        return False
    if _has_repeats(cells) or (has_marked_unit(cells) and describes_columns(cells)):
        return True
    # Words such as "m" and "value" may be names too, so they must stand right below other names.
    return i == k + 1 and describes_columns(cells) and not has_only_roles(upper)
