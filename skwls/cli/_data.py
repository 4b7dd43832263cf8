"""The sheet, or the other study, that a study file names as its `data`."""

from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skwls import SequentialWLSRegressor
from skwls._messages import kind_of, listed, worded
from skwls.cli._messages import TERMS
from skwls.cli._sheets import Sheet, account_of
from skwls.cli._study import StudyFile

# Rounding in a sheet changes a value by at most this share of its column's range.
_ROUNDING = 1e-4


class DataReport(NamedTuple):
    """What came of reading the sheet.

    Attributes
    ----------
    account : str
        What became of each row, if any was taken up.
    problems : tuple of str
        Where the sheet and the study disagree.
    remark : str
        A difference that is probably no mistake.
    """

    account: str = ""
    problems: tuple[str, ...] = ()
    remark: str = ""


def take_up_data(study: StudyFile, model: SequentialWLSRegressor) -> DataReport:
    """Tell the model the rows that were added to the sheet, and point out any other change.

    A changed row is never taken up, since the study may have the correction and the sheet the typo.
    """
    if (name := study.keys.get("data")) is None:
        return DataReport()
    try:
        return _take_up(study, model, name)
    except (OSError, ValueError) as error:
        # A study that has its runs can do without the sheet.
        if model.n_evals_ == 0 or kind_of(error) == "outside_link_domain":
            raise
        problem = f"{name} is not read, and the study keeps its runs. {worded(error, TERMS)}"
        return DataReport(problems=(f"{problem} If it has no more rows to give, remove `data`.",))


def data_path(study: StudyFile) -> Path:
    """Return the file that holds the rows of ``data``. For another study, that is its journal."""
    path = study.path.parent / (name := study.keys.get("data", ""))
    is_study = path.suffix.lower() == ".toml" and path.exists()
    if is_study and not (path := path.with_suffix(".journal")).exists():
        raise ValueError(f"The study {name} has no journal, so it has no runs to give yet.")
    if path.resolve() == study.journal.resolve():
        raise ValueError(f"data = {name!r} is this study itself. Name another, or remove `data`.")
    return path


def is_data_sheet(study: StudyFile, path: Path) -> bool:
    """Say whether a file is the one that holds the rows of ``data``."""
    with suppress(ValueError):
        return path.resolve() == data_path(study).resolve()
    return False


def _take_up(study: StudyFile, model: SequentialWLSRegressor, name: str) -> DataReport:
    known, partial = study.known_runs(numbered=False), study.keys.get("partial", False)
    sheet = Sheet(data_path(study), study.inputs, study.outputs, known, study.derivatives)
    rows = sheet.finished(partial).drop(columns="run", errors="ignore")
    problems = [f"{name}: {text}" for text in sheet.left_out(partial, "left out")]
    runs, account, remark = model.sampler_.runs_, "", ""
    failed = sheet.table.index[sheet.failed]
    new, lacking = _compared(rows, failed, runs[runs["status"] != "pending"], study)
    doubtful = new[:0]
    if model.n_evals_ > 0:
        new, doubtful = _parted(new, model, lacking, study)
        lacking = lacking[lacking["status"] == "done"]
    # Beside a run that the sheet lacks, a new row may be that run with a mended setting.
    doubtful, new = (pd.concat([doubtful, new]), new[:0]) if len(lacking) else (doubtful, new)
    if len(new):
        try:
            outcomes = sheet.tell(model, new, replicate=model.n_evals_ > 0)
        except ValueError as error:
            if kind_of(error) != "unknown_category":
                raise
            raise sheet.refusal(error) from None
        outcomes += ["known"] * (len(rows) - len(new) - len(doubtful))
        account = f"{name}: {account_of(sheet, outcomes, 'left out', len(doubtful))}."
    if len(lacking):
        remark = (
            f"{name} lacks the run(s) {listed(lacking.index)}. That is fine if they came in "
            "another sheet. If you removed one as wrong, tell its number with the result `failed` "
            "and --replace."
        )
    if len(doubtful):
        problems.append(
            f"{name} and the study disagree on its row(s) {listed(sorted(doubtful.index))}. "
            f"To take over mended results, use `skwls tell {study.path.name} {name} --replace`; to "
            f"add rows, the same without --replace. Or else mend the sheet. {remark}".rstrip()
        )
    return DataReport(account, tuple(problems), "" if len(doubtful) else remark)


def _compared(
    rows: pd.DataFrame, failed: pd.Index, runs: pd.DataFrame, study: StudyFile
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows that equal no told run, and the told runs that equal no row.

    Each run stands for one row at most, so replicates with equal results are counted.
    """
    runs, waiting = runs[runs["source"] == "told"], defaultdict(list)
    for run, key in zip(runs.index, _keys(runs, study), strict=True):
        waiting[key].append(run)
    stored = rows.copy()
    if not study.keys.get("partial", False):
        stored.loc[failed, study.outputs] = np.nan
    found = [waiting[key].pop(0) if waiting[key] else -1 for key in _keys(stored, study)]
    return rows[np.array(found, int) < 0], runs.drop(index=found, errors="ignore")


def _parted(
    rows: pd.DataFrame, model: SequentialWLSRegressor, lacking: pd.DataFrame, study: StudyFile
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows that are surely further runs, and those that may or may not be.

    The latter lie at a run that was asked for, or was withdrawn. A row that only repeats an asked
    run, as in a sheet that collects all results, is in neither.
    """
    runs, inputs = model.sampler_.runs_, list(study.inputs)
    others = pd.concat([runs[runs["source"] == "asked"], lacking])
    others = pd.concat([others, model.sampler_.pending_.drop(others.index, errors="ignore")])
    is_doubtful, is_repeat, is_free = *np.zeros((2, len(rows)), bool), np.ones(len(others), bool)
    is_asked = (others["source"] == "asked").to_numpy()
    for i, (_, row) in enumerate(rows.iterrows()):
        is_there = _agrees(row, others, runs, inputs)
        is_equal = is_there & is_free & is_asked & _agrees(row, others, runs, study.outputs)
        is_free[np.flatnonzero(is_equal)[:1]] = False
        is_repeat[i], is_doubtful[i] = is_equal.any(), is_there.any() and not is_equal.any()
    return rows[~(is_doubtful | is_repeat)], rows[is_doubtful]


def _agrees(row: pd.Series, others: pd.DataFrame, runs: pd.DataFrame, names: list[Any]) -> Any:
    """Say which of some runs have a row's values, but for a sheet's rounding."""
    agrees = np.ones(len(others), bool)
    for name, column in others.reindex(columns=names).items():
        is_same = (column == row[name]) | (column.isna() & pd.isna(row[name]))
        if column.dtype.kind == "f" and name in runs and isinstance(row[name], float | int):
            is_same |= (column - row[name]).abs() <= _ROUNDING * (
                runs[name].max() - runs[name].min()
            )
        agrees &= is_same.to_numpy()
    return agrees


def _keys(table: pd.DataFrame, study: StudyFile) -> list[tuple[Any, ...]]:
    cells = table.reindex(columns=[*study.inputs, *study.outputs]).astype(object)
    return list(map(tuple, cells.where(cells.notna(), None).to_numpy().tolist()))
