"""The sheet of earlier runs that a study file names as its `data`."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skwls import SequentialWLSRegressor
from skwls._messages import kind_of
from skwls.cli._sheets import Sheet, account_of, some
from skwls.cli._study import StudyFile

_WITHDRAWING = "To withdraw a run, tell its number with the result `failed` and --replace."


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
        return DataReport(problems=(f"{name} is not read, and the study keeps its runs. {error}",))


def _take_up(study: StudyFile, model: SequentialWLSRegressor, name: str) -> DataReport:
    sheet, partial = (
        Sheet(study.path.parent / name, study.inputs, study.outputs),
        study.keys.get("partial", False),
    )
    rows = sheet.finished(partial).drop(columns="run", errors="ignore")
    problems = [f"{name}: {text}" for text in sheet.left_out(partial, "left out")]
    runs, lacking = _compared(rows, model.sampler_.runs_, study)
    is_new, account, remark = runs < 0, "", ""
    if is_new.any() and not len(lacking):
        told = model.tell(rows, rows[study.outputs]).told_
        if (told["outcome"] != "known").any():
            account = f"{name}: {account_of(sheet, told, 'left out')}."
    elif is_new.any():
        problems.append(
            f"{name} has changed. The study lacks its data row(s) {some(rows.index[is_new] + 1)}, "
            f"and it lacks the study's run(s) {some(lacking)}. To correct results, use `skwls tell "
            f"{study.path.name} {name} --replace`; to add rows, the same without --replace. "
            + _WITHDRAWING
        )
    elif len(removed := lacking[lacking < runs.max(initial=-1)]):
        problems.append(
            f"The study has the run(s) {some(removed)}, which {name} lacks. {_WITHDRAWING}"
        )
    elif len(lacking):
        remark = f"The run(s) {some(lacking)} were told, and are not in {name}."
    return DataReport(account, tuple(problems), remark)


def _compared(rows: pd.DataFrame, runs: pd.DataFrame, study: StudyFile) -> tuple[Any, Any]:
    """Return the run that equals each row or -1, and the told results that equal no row.

    Each run stands for one row at most, so replicates with equal results are counted.
    """
    runs = runs[runs["status"] != "pending"]
    waiting = defaultdict(list)
    for run, key in zip(runs.index, _keys(runs, study), strict=True):
        waiting[key].append(run)
    rows = rows.copy()
    if not study.keys.get("partial", False):
        rows.loc[rows[study.outputs].isna().any(axis=1), study.outputs] = np.nan
    found = [waiting[key].pop(0) if waiting[key] else -1 for key in _keys(rows, study)]
    told = runs.index[(runs["source"] == "told") & (runs["status"] == "done")]
    return np.array(found, int), told.difference(found).to_numpy()


def _keys(table: pd.DataFrame, study: StudyFile) -> list[tuple[Any, ...]]:
    cells = table.reindex(columns=[*study.inputs, *study.outputs]).astype(object)
    return list(map(tuple, cells.where(cells.notna(), None).to_numpy().tolist()))
