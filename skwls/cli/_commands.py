"""The commands' options and help.

The numerical libraries take a second or two to load. So each command reads its study file first,
and imports what it does only then.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from skwls import __version__
from skwls.cli._exits import Commands

if TYPE_CHECKING:
    from skwls.cli._study import StudyFile

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_NEW_FILE = click.Path(dir_okay=False, path_type=Path)


def _read(study: Path) -> "StudyFile":
    from skwls.cli._study import StudyFile

    return StudyFile(study)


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


@skwls.command()
@click.argument("study", type=_NEW_FILE)
@click.option("--from", "table", type=_FILE, help="Guess the study from a table of earlier runs.")
@click.option("--output", "outputs", multiple=True, help="A column of results; can be repeated.")
def init(study: Path, table: Path | None, outputs: tuple[str, ...]) -> None:
    """Write a study file to start from."""
    from skwls.cli import _actions

    _actions.init(study, table, outputs)


@skwls.command()
@click.argument("study", type=_FILE)
@click.option("--workers", type=click.IntRange(1), help="Runs at a time, instead of the file's.")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, such as tcp://host:8786.")
def run(study: Path, workers: int | None, scheduler: str | None) -> None:
    """Run the simulator until the study ends; it resumes if run again.

    Runs that `skwls ask` has handed out are left to whoever has them.
    """
    file = _read(study)
    from skwls.cli import _actions

    _actions.run(file, workers, scheduler)


@skwls.command()
@click.argument("study", type=_FILE)
@click.option("-n", type=click.IntRange(1), help="How many; by default a small batch.")
@click.option("-o", "--output", type=_NEW_FILE, help="A .csv or .xlsx file; by default the screen.")
@click.option("--again", is_flag=True, help="Write the pending runs, and no new ones.")
def ask(study: Path, n: int | None, output: Path | None, again: bool) -> None:
    """Write points to run, with empty columns for their results."""
    file = _read(study)
    from skwls.cli import _actions

    _actions.ask(file, n, output, again)


@skwls.command()
@click.argument("study", type=_FILE)
@click.argument("sheet", type=_FILE)
@click.option("--replace", is_flag=True, help="Correct earlier results; `failed` withdraws one.")
@click.option("--replicate", is_flag=True, help="Count the rows as further measurements.")
def tell(study: Path, sheet: Path, replace: bool, replicate: bool) -> None:
    """Take results from a CSV file or a workbook.

    A row with an empty result is still pending, and the word `failed` marks a failed run. Keep the
    run column: settings may then be rounded, or be those that were really used. Telling the same
    sheet again changes nothing, except with --replicate.
    """
    file = _read(study)
    from skwls.cli import _actions

    _actions.tell(file, sheet, replace, replicate)


@skwls.command()
@click.argument("study", type=_FILE)
@click.argument("runs", type=int, nargs=-1)
def cancel(study: Path, runs: tuple[int, ...]) -> None:
    """Give up pending runs, all by default, and return them to the budget."""
    file = _read(study)
    from skwls.cli import _actions

    _actions.cancel(file, runs)


@skwls.command()
@click.argument("study", type=_FILE)
@click.option("--fill", multiple=True, metavar="NAME=VALUE", help="A new input's earlier value.")
def revise(study: Path, fill: tuple[str, ...]) -> None:
    """Take up an edited study file or simulator, and keep every run.

    Inputs may have other laws, and inputs and outputs may be added. For each new input, --fill
    gives the value that it had in the runs so far. Use this on an edited simulator only if it still
    gives the same results for those runs.
    """
    file = _read(study)
    from skwls.cli import _actions

    _actions.revise(file, fill)


@skwls.command("runs")
@click.argument("study", type=_FILE)
@click.option("-o", "--output", type=_NEW_FILE, help="A .csv or .xlsx file; by default the screen.")
def list_runs(study: Path, output: Path | None) -> None:
    """Write every run, with its inputs, its results, its status and the cause of any failure.

    They are written as the journal has them, even if the study file has since been edited.
    """
    file = _read(study)
    from skwls.cli import _actions

    _actions.list_runs(file, output)


@skwls.command()
@click.argument("study", type=_FILE)
@click.option("--json", "as_json", is_flag=True, help="Give the counts and the error as JSON.")
@click.option("-v", "--verbose", is_flag=True, help="Add the details of every output's model.")
def status(study: Path, as_json: bool, verbose: bool) -> None:
    """Say how far the study is, how good its model, and what to do next; also while it runs."""
    file = _read(study)
    from skwls.cli import _actions

    _actions.status(file, as_json, verbose)


@skwls.command()
@click.argument("study", type=_FILE)
@click.option("--json", "as_json", is_flag=True, help="Give the same as JSON, with all digits.")
def best(study: Path, as_json: bool) -> None:
    """Say which settings are best, and which run has been the best so far.

    The table [goal] of the study file says what is best. Without one, it is the least output.
    """
    file = _read(study)
    from skwls.cli import _actions

    _actions.best(file, as_json)


@skwls.command()
@click.argument("study", type=_FILE)
@click.argument("points", type=_FILE)
@click.option("-o", "--output", type=_NEW_FILE, help="A .csv or .xlsx file; by default the screen.")
def predict(study: Path, points: Path, output: Path | None) -> None:
    """Predict at the rows of a sheet, with 95% intervals."""
    file = _read(study)
    from skwls.cli import _actions

    _actions.predict(file, points, output)


@skwls.command()
@click.argument("study", type=_FILE)
@click.option("-o", "--output", type=_NEW_FILE, default="report.html", show_default=True)
def report(study: Path, output: Path) -> None:
    """Write one web page with the answer and how far to trust it; it works offline."""
    file = _read(study)
    from skwls.cli import _actions

    _actions.report(file, output)


@skwls.command("export")
@click.argument("study", type=_FILE)
@click.option("--to", type=click.Choice(["c", "python", "javascript"]), required=True)
@click.option("-o", "--output", type=_NEW_FILE, help="By default the screen.")
def export_source(study: Path, to: str, output: Path | None) -> None:
    """Write the model as source code that needs no skwls."""
    file = _read(study)
    from skwls.cli import _actions

    _actions.export_source(file, to, output)
