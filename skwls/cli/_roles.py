"""Which columns of a table are outputs, which are inputs, and why the others are left out."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from skwls.cli._counters import counts_rows, is_counter, is_id_by_name
from skwls.cli._headings import name_and_unit
from skwls.cli._keys import suggestion
from skwls.cli._study import _RESERVED


def n_numbers(column: pd.Series) -> int:
    """Return how many cells of a column are numbers."""
    return sum(not isinstance(cell, str) for cell in column.dropna())


def _is_numeric(column: pd.Series) -> bool:
    """Say whether most of a column's entries are numbers, apart from runs that failed."""
    entries = column[[str(cell).lower() != "failed" for cell in column]]
    return 2 * n_numbers(entries) > entries.count()


class Roles:
    """Sorts the columns of a table, given the names of any ``outputs`` as they were typed.

    Attributes
    ----------
    outputs, inputs : list
    left_out : dict
        The reason for each other column.
    remarks : list of str
        Decisions that the user should check.
    """

    def __init__(self, table: pd.DataFrame, outputs: Sequence[str]) -> None:
        self.table = table
        self.remarks: list[str] = []
        self.outputs = list(dict.fromkeys(map(self._named, outputs)))
        reasons = {name: self._reason(name) for name in table if name not in self.outputs}
        self.left_out = {name: reason for name, reason in reasons.items() if reason}
        self.inputs = [name for name, reason in reasons.items() if not reason]
        if outputs:
            self._point_out_later_columns()
        else:
            self._take_last_output()
        self._leave_out_sparse()
        for name in [name for name in self.inputs if counts_rows(table[name])]:
            self._judge_count(name)

    def leave_out(self, name: Any, reason: str) -> None:
        """Take a column from the inputs."""
        self.inputs.remove(name)
        self.left_out[name] = reason

    def _named(self, typed: str) -> Any:
        """Return the column that --output names."""
        loose = typed.strip().casefold()
        found = (
            [name for name in self.table if str(name) == typed]
            or [name for name in self.table if str(name).casefold() == loose]
            or [name for name in self.table if name_and_unit(name)[0].casefold() == loose]
        )
        if len(found) != 1:
            raise ValueError(
                f"--output names {typed!r}, which is no column of the table. "
                + suggestion(typed, map(str, self.table))
            )
        if found[0] in _RESERVED:
            raise ValueError(f"skwls uses the name {typed!r} itself. Rename that column.")
        if self.table[found[0]].count() and not _is_numeric(self.table[found[0]]):
            raise ValueError(
                f"--output names {typed!r}, which holds text. Name a column of numbers."
            )
        return found[0]

    def _reason(self, name: Any) -> str:
        """Return why a column is neither an input nor an output, or "" if it may be one."""
        column = self.table[name].dropna()
        if column.empty:
            return "it is empty"
        if is_id_by_name(name, column):
            return "its name and values are those of an id or a note"
        if name == "interface" and "eval_id" in self.table:
            return "it is Dakota's name for the simulator"
        if name in _RESERVED:
            return "skwls uses that name itself, so rename the column if it is a setting"
        if not _is_numeric(column) and 2 < len(column) == column.nunique():
            return "it has another text in every row"
        if not n_numbers(column) and column.nunique() == 1:
            return "it has the same text throughout"
        return ""

    def _take_last_output(self) -> None:
        measured = [name for name in self.inputs if _is_numeric(self.table[name])]
        # A counter may also stand last, but a table needs its one input and its one output.
        while len(measured) > 2 and self._numbers_rows(measured[-1]):
            self.leave_out(measured.pop(), "it counts the rows")
        if not measured:
            return
        for name in self.inputs[self.inputs.index(measured[-1]) + 1 :]:
            self.leave_out(name, "it stands after the output; with --output it is an input")
        self.outputs = [self.inputs.pop()]

    def _numbers_rows(self, name: Any) -> bool:
        column = self.table[name]
        return counts_rows(column) and column.is_monotonic_increasing and column.min() in (0, 1)

    def _point_out_later_columns(self) -> None:
        place = {name: j for j, name in enumerate(self.table)}
        first = min(place[name] for name in self.outputs)
        later = [name for name in self.inputs if place[name] > first]
        if 0 < len(later) < len(self.inputs):
            self.remarks.append(
                f"The column(s) {', '.join(map(repr, later))} stand after an output, and are taken "
                "for inputs. Remove any that is a result, or name it with --output."
            )

    def _leave_out_sparse(self) -> None:
        finished = self.table[self.table[self.outputs].notna().any(axis=1)]
        for name in list(self.inputs):
            lacking = finished.index[finished[name].isna()]
            if 2 * len(lacking) > len(finished):
                self.leave_out(name, "most of its cells are empty")
            elif len(lacking):
                self.remarks.append(
                    f"{name!r} is empty in {len(lacking)} row(s), first in row "
                    f"{lacking[0]}. Fill it in, since the study needs every input of a run."
                )

    def _judge_count(self, name: Any) -> None:
        others = self.table[[other for other in self.inputs if other != name]]
        if is_counter(self.table[name], others, self.table[self.outputs]):
            self.leave_out(name, "it counts the rows, and the results show no effect of it")
        else:
            self.remarks.append(
                f"{name!r} has a whole number of its own in each row, and is taken for a setting. "
                "If it only counts the rows, remove it from the inputs."
            )
