"""What the command says, and its exit codes."""

import warnings
from typing import Any

import click
from filelock import Timeout

from skwls._messages import kind_of, message_of, worded
from skwls.cli._waiting import showing_progress, without_status_line

_FAILED, _MISTAKE, _BUSY, _INTERRUPTED = 1, 2, 3, 130
# The command's words for each of `PYTHON_TERMS`, and its own sentences for some kinds of message.
TERMS = {
    "BUDGET": "`runs` in the study file",
    "RUNS": "`skwls runs`",
    "PENDING": "`skwls ask --again`",
    "ROW": "Row {row} of the sheet",
    "FAILED": "`failed`",
    "REPLACE": "--replace",
    "TELL_REPLACE": "`skwls tell --replace`",
    "PARTIAL": "partial = true in the study file",
    "REPLICATE": "--replicate",
    "REPLICATES": " To add replicates, use `skwls tell --replicate`.",
    "NO_LINK": "Remove the link, to have a suitable one found",
    "GO_ON": "in the journal; once the study file is changed, it goes on from them",
    "NEW_CATEGORY": ", or add this one to the study file and use `skwls revise`",
    "REVISE": "`skwls revise`",
    "REVISE_OUTPUTS": "`skwls revise`",
    "PARSER": "`patterns`",
    "FILL": "--fill {name}=VALUE",
    "REVISE_LAWS": "move those laws to [inputs], and use `skwls revise`",
    "TERM_CAP": "",
    "LEVELS": "`levels`",
    "CHOICES": "`choices`",
    "DROP_RUNS": "write `failed` for those runs, and use `skwls tell --replace`",
    "ENSEMBLE": "ensemble = true",
    "CONSTRAINTS": "`constraints` in the study file",
    "constraint": "In the runs, {names} are tied together, as the parts of a mixture are, but the "
    "study takes them to be independent. New points do not keep to that tie, and the error, the "
    "spread and the shares may be far off. Write the tie into the study file, as in "
    'constraints = ["a + b + c = 1"], and use `skwls revise`.',
    "changed_inputs": "The journal {path} has runs of other inputs than the study file: {brief}. "
    "Undo that edit, or use `skwls revise` to keep the runs under the new inputs.",
    "changed_law": "Input {name!r} now has the values that the study file gives it.",
    "oracle_broken": "The simulator failed at {n} points in a row, so the study stops; earlier "
    "results are kept. Try it at {point} to find out why. The cause there:\n{reason}",
}


def say(text: str) -> None:
    """Tell the user something, apart from the results on the standard output."""
    with without_status_line():
        click.echo(text, err=True)


def show(text: str) -> None:
    """Write a command's result to the standard output."""
    with without_status_line():
        click.echo(text, nl=False)


def percent(share: float) -> str:
    """Return an error's share of the spread."""
    return "under 0.001%" if share < 1e-5 else f"{float(f'{100 * share:.2g}'):g}%"


class Commands(click.Group):
    """Turns errors and warnings into plain messages, and exit codes.

    A command can list kinds of warning that it does not want shown in ``meta["hushed"]``, and
    those that are to end it in ``meta["fatal"]``.
    """

    def invoke(self, ctx: click.Context) -> Any:
        """Run a command."""
        said = set()

        def warn(message: object, *_: Any, **__: Any) -> None:
            if kind_of(message) in ctx.meta.get("fatal", ()):
                raise ValueError(message_of(message))
            if str(message) not in said and kind_of(message) not in ctx.meta.get("hushed", ()):
                said.add(str(message))
                say(f"Warning: {worded(message, TERMS)}")

        with warnings.catch_warnings(), showing_progress():
            warnings.showwarning = warn
            try:
                return super().invoke(ctx)
            except (click.exceptions.Exit, click.Abort, BrokenPipeError):
                raise
            except KeyboardInterrupt:
                code = _INTERRUPTED
                problem = "Interrupted. Every finished run is kept; run it again to go on."
            except Timeout:
                code = _BUSY
                problem = "`skwls run` is at work on this study. Wait for it, or stop it."
            except RuntimeError as error:
                code, problem = _FAILED, worded(error, TERMS)
            except (ValueError, TypeError, OSError) as error:
                code, problem = _MISTAKE, worded(error, TERMS)
            except ImportError as error:
                # Python names a module that it cannot find. `main` says how to install that.
                if error.name:
                    raise
                code, problem = _MISTAKE, str(error)
        say(f"Error: {problem}")
        ctx.exit(code)
