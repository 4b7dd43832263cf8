"""Putting the names of a text file above their columns, where the header is one cell off."""

from itertools import pairwise
from typing import Any

from skwls._io.sheets.grids import SEARCHED_ROWS, Grid, filled, is_comment, numeric
from skwls._io.sheets.names import names_rows


def aligned(grid: Grid) -> Grid:
    """Return the grid with a cell added to its header for row names, or a lone sign removed."""
    used = [i for i, row in enumerate(grid.rows[:SEARCHED_ROWS]) if filled(row)]
    widths = set()
    for i, following in pairwise(used):
        top, below = grid.rows[i], grid.rows[following]
        if not numeric(top) and numeric(below) and not is_comment(below):
            body = [k for k in used if k > i and len(grid.rows[k]) == len(below)]
            is_usual = 2 * len(body) > sum(k > i for k in used) and len(below) not in widths
            if is_usual and len(below) == len(top) + 1:
                return _with_row_names(grid, top, body)
            is_sign = top[0] in ("#", "%", "//") and len(below) == len(top) - 1
            if is_usual and is_sign and not _counts([grid.rows[k][0] for k in body]):
                return _replaced(grid, top, top[1:])
        if not is_comment(top):
            widths.add(len(top))
    return grid


def _counts(cells: list[Any]) -> bool:
    """Say whether cells count up from 0 or 1."""
    return any(cells == [str(start + k) for k in range(len(cells))] for start in (0, 1))


def _replaced(grid: Grid, top: list[Any], new: list[Any]) -> Grid:
    return grid._replace(rows=[new if row == top else row for row in grid.rows])


def _with_row_names(grid: Grid, top: list[Any], body: list[int]) -> Grid:
    """Decide whether the column that lacks a name is the first, as R writes it, or the last."""
    rows = [grid.rows[i] for i in body]
    first, last = [row[0] for row in rows], [row[-1] for row in rows]
    shifted = _replaced(grid, top, ["", *top])
    if grid.labelled.issuperset(body) and (any(last) or all(map(str.isdecimal, first))):
        return shifted
    could_be_names = all(map(str.isdecimal, first)) or not numeric(first)
    if not (could_be_names and all(last) and len(set(first)) == len(first)) or names_rows(top[0]):
        return grid
    problem = "the header has one cell fewer than the rows below it"
    if numeric(last):
        # Decimal commas between commas also make rows too long, and are refused later.
        is_slip = grid.separator == "," and not any("." in cell for row in rows for cell in row)
        if is_slip or (numeric(first) and not _counts(first)):
            return grid
        remark = f"{problem}, so the first column is taken for row names, as R writes them."
        return shifted._replace(remarks=(f"{remark} If it is not, name every column.",))
    remark = (
        f"{problem}, so the last column is left out. If the first holds row names, as R writes "
        "them, give it a name."
    )
    is_like_r = grid.separator in ("\t", " ") and _counts(first)
    return grid._replace(remarks=(remark,), refusal=f"{problem}. Name every column." * is_like_r)
