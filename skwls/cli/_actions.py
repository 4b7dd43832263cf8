"""What each command does. `_commands.py` has their options and their help."""

import json
import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from zipfile import is_zipfile

import click
import numpy as np
import openpyxl
import pandas as pd

from skwls import export, read_sheet
from skwls._messages import worded
from skwls.cli._best import best_design, design_goal, design_text
from skwls.cli._data import is_data_sheet
from skwls.cli._guessing import study_text
from skwls.cli._messages import TERMS, say, show
from skwls.cli._report import report_html
from skwls.cli._revising import revise_study
from skwls.cli._running import run_simulator
from skwls.cli._session import counts_of, fitted_model_of, lock_of, model_of, progress_of
from skwls.cli._sheets import Sheet, account_of
from skwls.cli._status import next_step, status_text
from skwls.cli._study import StudyFile
from skwls.cli._under_way import runs_under_way
from skwls.cli._writing import csv_text, sheet_bytes

# A page or source code is never written over a file with one of these endings, which may hold runs.
_STUDY_SUFFIXES = (".toml", ".journal")
_DATA_SUFFIXES = (".sqlite", ".skwls", ".csv", ".tsv", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")


def _write(path: Path | None, content: Callable[[], str]) -> None:
    """Write a text, which is made only once the file is known to be free."""
    if path is None:
        show(content())
        return
    if path.suffix.lower() in _STUDY_SUFFIXES + _DATA_SUFFIXES and path.exists():
        raise ValueError(f"{path} exists already, and may hold a study. Choose another name.")
    path.write_text(content(), encoding="utf-8")
    say(f"Wrote {path}.")


def init(study: Path, table: Path | None, outputs: tuple[str, ...]) -> None:
    """Write a study file to start from."""
    if study.exists():
        raise ValueError(f"{study} exists already. Edit it, or choose another name.")
    shown_as = os.path.relpath(table, study.parent) if table else ""
    _write(study, lambda: study_text(table, shown_as, outputs))


def run(file: StudyFile, workers: int | None, scheduler: str | None) -> None:
    """Run the simulator until the study ends; it resumes if run again."""
    model = run_simulator(file, workers, scheduler)
    show(status_text(file, file.answering(model), []))


def ask(file: StudyFile, n: int | None, output: Path | None, again: bool) -> None:
    """Write points to run, with empty columns for their results."""
    with lock_of(file, "edit"), ExitStack() as stack:
        model = model_of(file)
        points = waiting = model.sampler_.pending_
        if output is not None:
            _check_nothing_is_lost(file, output)
            # No run is handed out unless its sheet can be written.
            output.touch()
            stack.callback(_remove_if_empty, output)
        if not again:
            stack.enter_context(lock_of(file, "run", timeout=0))
            if len(waiting):
                model.ask(len(waiting))
            points = model.ask(n)
        columns = ["run", *file.inputs, *file.outputs, *file.derivatives]
        table = points.reset_index().reindex(columns=columns)
        if output is None:
            show(csv_text(table))
        else:
            output.write_bytes(sheet_bytes(table, output.suffix))
    note = (
        f"{len(points)} run{'s' * (len(points) != 1)} to make"
        if len(points) or again
        else "No more runs are needed, or the budget is used"
    )
    say(f"{note}. Now {progress_of(model)}.")


def _remove_if_empty(path: Path) -> None:
    if path.is_file() and not path.stat().st_size:
        path.unlink()


def _is_free_for_a_sheet(path: Path) -> bool:
    """Say whether a file is new or empty. Raise if no sheet can have its name."""
    if path.suffix.lower() in (".xls", ".ods"):
        raise ValueError(f"{path.suffix} files cannot be written. Use .xlsx or .csv.")
    if path.suffix.lower() in _STUDY_SUFFIXES:
        raise ValueError(f"{path} is the name of a study's own file. Use .xlsx or .csv.")
    return not (path.exists() and path.stat().st_size)


def _has_one_sheet(path: Path) -> bool:
    return not is_zipfile(path) or len(openpyxl.load_workbook(path).sheetnames) == 1


def _check_nothing_is_lost(file: StudyFile, path: Path) -> None:
    """Refuse to write over anything but a sheet of this study whose results have all been told."""
    if _is_free_for_a_sheet(path):
        return
    with suppress(ValueError, KeyError), warnings.catch_warnings(action="ignore"):
        sheet = Sheet(path, file.inputs, file.outputs, known := file.known_runs(), file.derivatives)
        if _has_one_sheet(path) and sheet.is_within(known.runs.assign(source=None, calls=None)):
            return
    raise ValueError(
        f"{path} holds things that the study does not. Tell them first, or choose another name."
    )


def tell(file: StudyFile, sheet: Path, replace: bool, replicate: bool) -> None:
    """Take results from a CSV file or a workbook."""
    sheet = sheet.with_suffix(".journal") if sheet.suffix.lower() == ".toml" else sheet
    with lock_of(file, "edit"):
        is_data = is_data_sheet(file, sheet)
        runs = (model := model_of(file, silent=is_data)).sampler_.runs_
        filled = Sheet(sheet, file.inputs, file.outputs, file.known_runs(), file.derivatives)
        rows = filled.finished(partial := file.keys.get("partial", False))
        # The last line says this too.
        click.get_current_context().meta["hushed"] = {"repeated_row"}
        try:
            outcomes = filled.tell(model, rows, replace=replace, replicate=replicate)
        except ValueError as error:
            raise filled.refusal(error) from None
    for text in filled.left_out(partial, "left pending"):
        say(f"Warning: {text}")
    marked = filled.table[filled.failed].get("run", ())
    if not replace and (kept := runs.index[runs["status"] == "done"].intersection(marked).tolist()):
        say(f"Warning: runs {kept} are marked failed, but have results. --replace withdraws those.")
    say(f"{account_of(filled, outcomes, 'left pending')}. Now {progress_of(model)}.")
    is_by_id = rows.reindex(columns=["run"])["run"].to_numpy() == model.told_["run"].to_numpy(float)
    if not replace and "known" in np.compress(~is_by_id, outcomes).tolist():
        say(
            "If a row that was already known is a further measurement, tell it alone with "
            "--replicate. If it is to withdraw a result, use --replace."
        )


def cancel(file: StudyFile, runs: tuple[int, ...]) -> None:
    """Give up pending runs, all by default, and return them to the budget."""
    with lock_of(file, "edit"):
        say(f"Now {progress_of(model_of(file).cancel(runs or None))}.")


def revise(file: StudyFile, fill: tuple[str, ...]) -> None:
    """Take up an edited study file or simulator, and keep every run."""
    model = revise_study(file, fill)
    for line in model.changes_ or ["The inputs, the outputs and the simulator are as they were."]:
        say(worded(line, TERMS))
    say(f"Now {progress_of(model)}.")
    if model.changes_:
        # Only a study that is opened again knows whether its budget allows for more runs.
        with lock_of(file, "edit"):
            model = model_of(file, silent=True)
        say(f"Next: {next_step(file, model, model.summary(), running=[])}")


def list_runs(file: StudyFile, output: Path | None) -> None:
    """Write every run, with its inputs, its results, its status and the cause of any failure."""
    with lock_of(file, "edit"):
        if "data" in file.keys:
            try:
                model_of(file)
            except (OSError, ValueError) as error:
                say(f"Warning: {file.keys['data']} is not read. {worded(error, TERMS)}")
        table = file.filed_runs()
        table["cause"] = [cause and cause.splitlines()[0] for cause in table["cause"]]
        if output is None:
            show(csv_text(table))
            return
        _check_nothing_is_lost(file, output)
        output.write_bytes(sheet_bytes(table, output.suffix))
    say(f"Wrote {len(table)} runs to {output}.")


def status(file: StudyFile, as_json: bool, verbose: bool) -> None:
    """Say how far the study is, how good its model, and what to do next; also while it runs."""
    with lock_of(file, "edit"):
        model = model_of(file, in_full=True)
    # The summary says if a law reaches beyond the runs.
    click.get_current_context().meta["hushed"] = set() if as_json else {"beyond_runs"}
    model = file.answering(model)
    ended = model.sampler_.runs_.query("status == 'done'").index
    running = [run for run in runs_under_way(file) if run not in ended]
    if as_json:
        show(json.dumps(counts_of(model) | ({"under_way": running} if running else {})) + "\n")
    else:
        show(status_text(file, model, running, verbose))


def best(file: StudyFile, as_json: bool) -> None:
    """Say which settings are best, and which run has been the best so far."""
    # A file that does not say what is best is refused before the study is fitted.
    design_goal(file)
    found = best_design(file, file.answering(fitted_model_of(file)))
    show(f"{json.dumps(found) if as_json else design_text(file, found)}\n")


def predict(file: StudyFile, points: Path, output: Path | None) -> None:
    """Predict at the rows of a sheet, with 95% intervals."""
    names = [f"{name}{end}" for name in file.outputs for end in ("", "_low", "_high")]
    if output is not None:
        _check_holds_predictions(output, points, names)
    sheet = Sheet(points, file.inputs, [])
    table = sheet.table.reset_index(drop=True)
    if (X := table[list(file.inputs)]).empty:
        raise ValueError(f"{points} has no rows below its header. Add the points.")
    model = fitted_model_of(file)
    try:
        parts = np.reshape([model.predict(X), *model.predict_interval(X)], (3, len(X), -1))
    except ValueError as error:
        raise sheet.refusal(error) from None
    values = pd.DataFrame(parts.transpose(1, 2, 0).reshape(len(X), -1), columns=names)
    table = pd.concat([table.drop(columns=names, errors="ignore"), values], axis=1)
    if output is None:
        show(csv_text(table))
    else:
        output.write_bytes(sheet_bytes(table, output.suffix))
        say(f"Wrote {len(table)} predictions to {output}.")


def _check_holds_predictions(path: Path, points: Path, names: list[str]) -> None:
    """Refuse to write over anything but a sheet that ends with these columns of predictions."""
    if _is_free_for_a_sheet(path):
        return
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        headings = list(map(str, read_sheet(path)))
        if _has_one_sheet(path) and not path.samefile(points) and headings[-2:] == names[-2:]:
            return
    raise ValueError(f"{path} holds other things than earlier predictions. Choose another name.")


def report(file: StudyFile, output: Path) -> None:
    """Write one web page with the answer and how far to trust it; it works offline."""
    with warnings.catch_warnings(action="ignore"):
        _write(output, lambda: report_html(file, file.answering(fitted_model_of(file))))
    if output.suffix.lower() not in ("", ".html", ".htm"):
        say("It is a web page, so give it the ending .html. For a PDF, print it from a browser.")


def export_source(file: StudyFile, to: str, output: Path | None) -> None:
    """Write the model as source code that needs no skwls."""
    _write(output, lambda: export(fitted_model_of(file), to))
