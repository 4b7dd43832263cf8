"""A sheet that comes back from a user: its points, and the results that are filled in."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skwls import Categorical, SequentialWLSRegressor, read_sheet
from skwls._messages import listed, message_of, numbering_rows, worded
from skwls.cli._derivatives import derivative_columns, matched_columns
from skwls.cli._earlier import KnownRuns
from skwls.cli._messages import TERMS

# A spreadsheet program that saves a number again keeps it to this relative error.
_LAST_DIGITS = 1e-14
# How the command puts the outcomes of `told_`.
_OUTCOMES = {"new": "new", "failed": "failed", "corrected": "corrected", "known": "already known"}


class Sheet:
    """Reads and checks a file. If it has run ids and no inputs, those come from ``known`` runs.

    The rows of known runs from before a revision may lack the columns that it has added.

    Attributes
    ----------
    table : DataFrame
        Its index holds the sheet's own row numbers. A result that is empty or has failed is NaN.
    failed : ndarray
        Whether each row has the word "failed" for a result.
    derivatives : list of str
        Those of the ``derivatives`` that the sheet has a column for.
    """

    def __init__(
        self,
        path: Path,
        inputs: dict[str, Any],
        outputs: list[Any],
        known: KnownRuns | None = None,
        derivatives: Sequence[str] = (),
    ) -> None:
        self._derivatives = list(derivatives)
        self.path, self.outputs, self._inputs = path, outputs, list(inputs)
        self._known = known = known or KnownRuns(pd.DataFrame(columns=list(inputs)), {}, False)
        fixed = {name: law for name, law in inputs.items() if isinstance(law, int | float)}
        varied = {n: known.with_former_categories(n, inputs[n]) for n in inputs if n not in fixed}
        table = self._read(varied)
        found = matched_columns(table.columns, self._derivatives)
        self.table = table = table.rename(columns=found)
        self.derivatives = list(found.values())
        if self.is_journal:
            self._take_journal(varied, fixed)
        self._ids = known.ids_of(table, self._inputs)
        for name, value in fixed.items():
            # A run may have been made before the input got this value.
            table[name] = table.get(name, self._ids.map(known.runs[name]).fillna(value))
        is_failed = table[outputs].map(lambda cell: str(cell).lower() == "failed").astype(bool)
        self.failed = is_failed.any(axis=1).to_numpy()
        for name in outputs:
            remedy = "Write a plain number or the word failed, or leave the cell empty."
            table[name] = self._numbers(table[name].mask(is_failed[name]), remedy)
        for name in self.derivatives:
            cells = table[name].mask(self.failed)
            table[name] = self._numbers(cells, "Write a plain number, or leave the cell empty.")
        is_used = self.failed | table[outputs].notna().any(axis=1) | (not outputs)
        for name, law in inputs.items():
            for row in table.index[table[name].isna() & is_used][:1]:
                raise ValueError(f"{path}: {self._row(row)} has no {name!r}. Fill it in.")
            if not isinstance(law, Categorical):
                table[name] = self._numbers(table[name].where(is_used), "Write a plain number.")

    @property
    def is_journal(self) -> bool:
        """Whether the file is a study's journal."""
        return "inputs" in self.table.attrs

    def _read(self, varied: dict[str, Any]) -> pd.DataFrame:
        columns = varied | dict.fromkeys(self.outputs)
        try:
            return read_sheet(self.path, columns, numbered=True)
        except ValueError:
            for read in self._read_as_earlier, self._read_by_ids:
                with suppress(ValueError):
                    if (table := read(columns)) is not None:
                        ids = self._known.ids_of(table, self._inputs).astype(int)
                        points = self._known.runs.loc[ids, list(varied)].set_axis(table.index)
                        return table.combine_first(points.reindex(columns=list(columns)))
            raise

    def _read_as_earlier(self, columns: dict[Any, Any]) -> pd.DataFrame | None:
        """Return the table, if all of its runs are from before the columns that it lacks."""
        first_runs = self._known.first_runs
        if not any(first_runs.values()):
            return None
        present = {name: law for name, law in columns.items() if not first_runs.get(name)}
        with warnings.catch_warnings(action="ignore"):
            found = {str(name).strip().lower() for name in read_sheet(self.path, present or None)}
        present = {n: law for n, law in columns.items() if n in present or str(n).lower() in found}
        table = read_sheet(self.path, present, numbered=True)
        ids = self._known.ids_of(table, self._inputs)
        least = min((first_runs[name] for name in columns if name not in present), default=0)
        return table if (ids.isin(self._known.runs.index) & (ids < least)).all() else None

    def _read_by_ids(self, columns: dict[Any, Any]) -> pd.DataFrame | None:
        """Return the table, if it has nothing but known runs and their results."""
        if not self._known.numbered:
            return None
        table = read_sheet(self.path, dict.fromkeys(["run", *self.outputs]), numbered=True)
        # Any other numbers might be settings under a wrong name.
        read = ["run", *self.outputs, *matched_columns(table.columns, self._derivatives)]
        others = table.drop(columns=read).select_dtypes("number")
        is_known = table["run"].isin(self._known.runs.index).all()
        return table if is_known and not others.notna().any(axis=None) else None

    def _take_journal(self, varied: dict[str, Any], fixed: dict[str, Any]) -> None:
        """Mark the failed runs of another study's journal, and check that they suit this study."""
        table = self.table
        for name in [name for name in table.attrs["inputs"] if name not in varied]:
            values = [*table[name].unique(), *([fixed[name]] if name in fixed else [])]
            if len(set(values)) > 1:
                raise ValueError(
                    f"{self.path}: its runs have values of {name!r} that this study does not vary. "
                    "To go on from them, copy that journal under this study's name, and use "
                    "`skwls revise`."
                )
        for name in self.outputs:
            table[name] = table[name].astype(object).mask(table["status"] == "failed", "failed")

    def _row(self, row: int) -> str:
        if "run" not in self.table or pd.isna(run := self.table["run"][row]):
            return f"row {row}"
        name = f"run {run}".removesuffix(".0")
        return name if self.is_journal else f"row {row} ({name})"

    def _numbers(self, cells: pd.Series, remedy: str) -> pd.Series:
        numbers = pd.to_numeric(cells, errors="coerce").astype(float)
        for row in cells.index[numbers.isna() & cells.notna()][:1]:
            raise ValueError(
                f"{self.path}: {self._row(row)} has {cells[row]!r} for {cells.name!r}. " + remedy
            )
        return numbers

    @property
    def begun(self) -> pd.Series:
        """Whether each row has any result."""
        return self.table[self.outputs].notna().any(axis=1) | self.failed

    def finished(self, partial: bool) -> pd.DataFrame:
        """Return the rows that have failed or have all results; with ``partial``, any."""
        first_runs = [self._known.first_runs.get(name, 0) for name in self.outputs]
        is_excused = self._ids.to_numpy(float)[:, None] < first_runs
        is_whole = (self.table[self.outputs].notna() | is_excused).all(axis=1) | self.failed
        return self.table[self.begun & (is_whole | partial)]

    def tell(self, model: SequentialWLSRegressor, rows: pd.DataFrame, **options: bool) -> list[str]:
        """Tell a model some of the rows, and return their outcomes as in ``told_``."""
        numbers, rows = rows.index.tolist(), rows.reset_index(drop=True)
        with numbering_rows(numbers):
            model.tell(rows, rows[self.outputs], **options, gradient=self._gradient(rows))
        return model.told_["outcome"].tolist()

    def refusal(self, error: ValueError) -> ValueError:
        """Return the command's error for a model's refusal of these rows."""
        place, message = f"{self.path}", message_of(error)
        if message and message.kind == "unknown_category":
            is_there = self.table[message.facts["name"]] == message.facts["value"]
            place += "".join(f", {self._row(row)}" for row in self.table.index[is_there][:1])
        return ValueError(f"{place}: {worded(error, TERMS)}")

    def _gradient(self, rows: pd.DataFrame) -> pd.DataFrame | None:
        """Return the derivatives of some rows, as `tell` takes them. Warn if there are none."""
        if self._derivatives and not self.derivatives and len(rows):
            warnings.warn(
                f"{self.path} has no column of derivatives, such as {self._derivatives[0]!r}. Its "
                "results are taken without any; they can be told later.",
                stacklevel=2,
            )
        if not self._derivatives and (unused := derivative_columns(list(self.table))):
            warnings.warn(
                f"{self.path} has derivatives, such as {unused[0]!r}, which are left out. To use "
                "them, write gradient = true in the study file, and tell the sheet again.",
                stacklevel=2,
            )
        return rows.filter(["run", *self.derivatives]) if self.derivatives else None

    def left_out(self, partial: bool, fate: str) -> list[str]:
        """Return a warning if rows that have only some of their results meet this ``fate``."""
        rows = self.table.index[self.begun].difference(self.finished(partial).index)
        text = (
            f"{len(rows)} row(s) lack some of their results, and are {fate}: "
            f"{listed([self._row(row) for row in rows])}. Fill them in, or set partial = true."
        )
        return [text] if len(rows) else []

    def is_within(self, runs: pd.DataFrame) -> bool:
        """Say whether a study's ``runs`` hold all that was entered in the sheet."""
        entered = self.table[self.begun]
        if (
            self.is_journal
            or "run" not in entered
            or self.table.drop(columns=["run", *runs], errors="ignore").count().any()
        ):
            return False
        columns = [*self.outputs, *self.derivatives]
        told, values = runs.reindex(entered["run"]), entered[columns].to_numpy()
        known = told.reindex(columns=columns).to_numpy(float)
        is_same = np.isclose(values, known, rtol=_LAST_DIGITS, atol=0)
        is_failure = (told["status"] == "failed").to_numpy()
        return bool(
            np.where(
                self.failed[self.begun], is_failure, (is_same | np.isnan(values)).all(axis=1)
            ).all()
        )


def account_of(sheet: Sheet, outcomes: list[str], fate: str, n_in_doubt: int = 0) -> str:
    """Say what became of every row, given the outcomes in ``told_`` and the others' ``fate``."""
    counts = {words: outcomes.count(name) for name, words in _OUTCOMES.items()}
    counts[f"{fate} for lack of results"] = len(sheet.table) - len(outcomes) - n_in_doubt
    counts["in doubt"] = n_in_doubt
    parts = ", ".join(f"{count} {words}" for words, count in counts.items() if count)
    n, m = len(outcomes), len(sheet.table)
    return f"Read {n} result{'s' * (n != 1)} in {m} row{'s' * (m != 1)}" + f": {parts}" * bool(
        parts
    )
