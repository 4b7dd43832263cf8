"""The commands."""

import json
import os
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from zipfile import is_zipfile

import click
import numpy as np
import openpyxl
import pandas as pd
from filelock import FileLock

from skwls import SequentialWLSRegressor, __version__, export
from skwls._messages import kind_of, worded
from skwls.cli._messages import TERMS, Commands, percent, say, summary_of
from skwls.cli._report import report_html
from skwls.cli._sheets import Sheet
from skwls.cli._simulator import oracle_of
from skwls.cli._study import StudyFile
from skwls.cli._writing import csv_text, sheet_bytes, study_text

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_NEW_FILE = click.Path(dir_okay=False, path_type=Path)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def skwls() -> None:
    """Learn a quick stand-in for a costly simulator or experiment, from few runs.

    One TOML file describes a study. Its runs are kept in a journal beside it, so any command can
    be stopped and run again.

    \b
    With a program that skwls can start:
      skwls init study.toml        then edit it
      skwls run study.toml
      skwls report study.toml -o report.html

    \b
    With runs that you make yourself, as often as you like:
      skwls ask study.toml -n 8 -o todo.csv
      skwls tell study.toml todo.csv     once you have filled it in

    Exit codes: 0 done, 1 the simulator or its workers failed, 2 a mistake in a file or an option,
    3 another `skwls run` is at work, 130 interrupted.
    """  # noqa: D301


def _lock(study: StudyFile, purpose: str, timeout: float = -1) -> FileLock:
    """Return a lock, which the system frees if its holder is killed."""
    return FileLock(study.path.with_name(f".{study.path.stem}.{purpose}.lock"), timeout)


def _model(study: StudyFile) -> SequentialWLSRegressor:
    """Return the model with its runs, even if a link keeps them from being fitted."""
    model = study.model()
    with warnings.catch_warnings(action="ignore"):
        try:
            return study.catch_up(model)
        except ValueError as error:
            if kind_of(error) != "outside_link_domain":
                raise
    return model


def _fitted(study: StudyFile) -> SequentialWLSRegressor:
    with _lock(study, "edit"):
        model = study.catch_up(study.model())
    if not hasattr(model, "coef_"):
        raise ValueError(
            "The study has no results yet. Use `skwls run`, or `skwls ask` and `skwls tell`."
        )
    if (n := _counts(model)["done"]) < len(study.inputs) + 2:
        say(f"Warning: {n} result(s) are too few to judge the model by. Do not rely on it yet.")
    return model


def _counts(model: SequentialWLSRegressor) -> dict[str, Any]:
    status, error = model.sampler_.runs_["status"], getattr(model, "error_estimate_", np.inf)
    return {
        "done": int((status == "done").sum()),
        "pending": len(model.sampler_.pending_),
        "failed": int((status == "failed").sum()),
        "error_estimate": error if np.isfinite(error) else None,
        "stop_reason": model.stop_reason_,
    }


def _progress(model: SequentialWLSRegressor) -> str:
    counts = _counts(model)
    error = counts["error_estimate"]
    text = "{done} done, {pending} pending, {failed} failed".format(**counts)
    return text + ("" if error is None else f"; estimated error {percent(error)} of the spread")


def _write(path: Path | None, content: str) -> None:
    if path is None:
        click.echo(content, nl=False)
    else:
        if path.suffix in (".toml", ".journal", ".csv", ".xlsx") and path.exists():
            raise ValueError(f"{path} exists already, and may hold a study. Choose another name.")
        path.write_text(content, encoding="utf-8")
        say(f"Wrote {path}.")


@skwls.command()
@click.argument("study", type=_NEW_FILE)
@click.option("--from", "table", type=_FILE, help="Guess the study from a table of earlier runs.")
def init(study: Path, table: Path | None) -> None:
    """Write a study file to start from."""
    if study.exists():
        raise ValueError(f"{study} exists already. Edit it, or choose another name.")
    _write(study, study_text(table, os.path.relpath(table, study.parent) if table else ""))


@contextmanager
def _workers(scheduler: str | None, workers: int | None) -> Iterator[tuple[Executor | None, int]]:
    """Yield who makes the runs, and how many go on at once."""
    if scheduler is None:
        pool = ThreadPoolExecutor(workers) if workers and workers > 1 else None
        try:
            yield pool, workers or 1
        finally:
            if pool:
                pool.shutdown(cancel_futures=True)
        return
    try:
        from dask.distributed import Client
    except ImportError:
        raise ImportError("A scheduler needs Dask. Install skwls with the extra 'dask'.") from None
    with Client(scheduler, set_as_default=False) as client:
        yield client.get_executor(), workers or max(sum(client.nthreads().values()), 1)


@skwls.command()
@click.argument("study", type=_FILE)
@click.option("--workers", type=click.IntRange(1), help="Runs at a time, instead of the file's.")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, such as tcp://host:8786.")
def run(study: Path, workers: int | None, scheduler: str | None) -> None:
    """Run the simulator until the study ends; it resumes if run again.

    Runs that `skwls ask` has handed out are left to whoever has them.
    """
    file = StudyFile(study)
    keys, oracle = file.simulator, oracle_of(file)
    with ExitStack() as stack:
        with _lock(file, "edit"):
            stack.enter_context(_lock(file, "run", timeout=0))
            model = _model(file)
            if n_pending := len(model.sampler_.pending_):
                model.ask(n_pending)
        pool, count = stack.enter_context(
            _workers(scheduler or keys.get("scheduler"), workers or keys.get("workers"))
        )
        model.set_params(
            sampler__oracle=oracle,
            sampler__executor=pool,
            sampler__batch_size=count,
            sampler__retries=keys.get("retries", 0),
        )
        before = None
        # Each line of progress counts the failed runs, and the summary gives their cause.
        click.get_current_context().meta["hushed"] = {"failed_runs"}
        while model.stop_reason_ is None and model.n_evals_ != before:
            before = model.n_evals_
            say(_progress(model.partial_fit()))
    click.echo(summary_of(model)[0])


@skwls.command()
@click.argument("study", type=_FILE)
@click.option("-n", type=click.IntRange(1), help="How many; by default a small batch.")
@click.option("-o", "--output", type=_NEW_FILE, help="A .csv or .xlsx file; by default the screen.")
@click.option("--again", is_flag=True, help="Write the pending runs, and no new ones.")
def ask(study: Path, n: int | None, output: Path | None, again: bool) -> None:
    """Write points to run, with empty columns for their results."""
    file = StudyFile(study)
    with _lock(file, "edit"), ExitStack() as stack:
        model = _model(file)
        points = waiting = model.sampler_.pending_
        if output is not None:
            _check_nothing_is_lost(file, model, output)
            output.touch()
        if not again:
            stack.enter_context(_lock(file, "run", timeout=0))
            if len(waiting):
                model.ask(len(waiting))
            points = model.ask(n)
        table = points.reset_index().reindex(columns=["run", *file.inputs, *file.outputs])
        if output is None:
            click.echo(csv_text(table), nl=False)
        else:
            output.write_bytes(sheet_bytes(table, output.suffix))
    note = (
        f"{len(points)} runs to make"
        if len(points) or again
        else "No more runs are needed, or the budget is used"
    )
    say(f"{note}. Now {_progress(model)}.")


def _check_nothing_is_lost(file: StudyFile, model: SequentialWLSRegressor, path: Path) -> None:
    """Refuse to write over anything but a sheet of this study whose results have all been told."""
    if path.suffix.lower() in (".xls", ".ods"):
        raise ValueError(f"{path.suffix} files cannot be written. Use .xlsx or .csv.")
    if not (path.exists() and path.stat().st_size):
        return
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        sheet = Sheet(path, file.inputs, file.outputs)
        is_alone = not is_zipfile(path) or len(openpyxl.load_workbook(path).sheetnames) == 1
        if is_alone and sheet.is_within(model.sampler_.runs_):
            return
    raise ValueError(
        f"{path} holds things that the study does not. Tell them first, or choose another name."
    )


@skwls.command()
@click.argument("study", type=_FILE)
@click.argument("sheet", type=_FILE)
@click.option("--replace", is_flag=True, help="Correct earlier results; `failed` withdraws one.")
def tell(study: Path, sheet: Path, replace: bool) -> None:
    """Take results from a CSV file or a workbook.

    A row with an empty result is still pending, and the word `failed` marks a failed run. Keep the
    run column: settings may then be rounded, or be those that were really used. Telling the same
    sheet again does no harm.
    """
    file = StudyFile(study)
    with _lock(file, "edit"):
        runs = (model := _model(file)).sampler_.runs_
        known = pd.concat([runs, model.sampler_.pending_.drop(runs.index, errors="ignore")])
        filled = Sheet(sheet, file.inputs, file.outputs, known)
        rows = filled.finished(file.keys.get("partial", False))
        try:
            model.tell(rows, rows[file.outputs], replace=replace)
        except ValueError as error:
            raise ValueError(f"{sheet}: {worded(error, TERMS)}") from None
    if n_begun := filled.begun.sum() - len(rows):
        say(f"Warning: {n_begun} row(s) lack some of their results, and stay pending.")
    marked = filled.table[filled.failed].get("run", ())
    if not replace and (kept := runs.index[runs["status"] == "done"].intersection(marked).tolist()):
        say(f"Warning: runs {kept} are marked failed, but have results. --replace withdraws those.")
    say(f"Read {len(rows)} results. Now {_progress(model)}.")


@skwls.command()
@click.argument("study", type=_FILE)
@click.argument("runs", type=int, nargs=-1)
def cancel(study: Path, runs: tuple[int, ...]) -> None:
    """Give up pending runs, all by default, and return them to the budget."""
    file = StudyFile(study)
    with _lock(file, "edit"):
        say(f"Now {_progress(_model(file).cancel(runs or None))}.")


@skwls.command()
@click.argument("study", type=_FILE)
@click.option("--json", "as_json", is_flag=True, help="Give the counts and the error as JSON.")
def status(study: Path, as_json: bool) -> None:
    """Say how far the study is, and how good its model; also while it runs."""
    with _lock(file := StudyFile(study), "edit"):
        model = _model(file)
    click.echo(json.dumps(_counts(model)) if as_json else summary_of(model)[0])


@skwls.command()
@click.argument("study", type=_FILE)
@click.argument("points", type=_FILE)
def predict(study: Path, points: Path) -> None:
    """Predict at the rows of a sheet; prints CSV, with 95% intervals."""
    file = StudyFile(study)
    table = Sheet(points, file.inputs, []).table
    if (X := table[list(file.inputs)]).empty:
        raise ValueError(f"{points} has no rows below its header. Add the points.")
    model = _fitted(file)
    parts = np.reshape([model.predict(X), *model.predict_interval(X)], (3, len(X), -1))
    names = [f"{name}{end}" for name in file.outputs for end in ("", "_low", "_high")]
    values = pd.DataFrame(parts.transpose(1, 2, 0).reshape(len(X), -1), columns=names)
    sys.stdout.write(
        csv_text(pd.concat([table.drop(columns=names, errors="ignore"), values], axis=1))
    )


@skwls.command()
@click.argument("study", type=_FILE)
@click.option("-o", "--output", type=_NEW_FILE, default="report.html", show_default=True)
def report(study: Path, output: Path) -> None:
    """Write one web page with the answer and how far to trust it; it works offline."""
    file = StudyFile(study)
    with warnings.catch_warnings(action="ignore"):
        page = report_html(file, _fitted(file))
    _write(output, page)


@skwls.command("export")
@click.argument("study", type=_FILE)
@click.option("--to", type=click.Choice(["c", "python"]), required=True)
@click.option("-o", "--output", type=_NEW_FILE, help="By default the screen.")
def export_source(study: Path, to: str, output: Path | None) -> None:
    """Write the model as source code that needs no skwls."""
    _write(output, export(_fitted(StudyFile(study)), to))
