"""How a command ends: errors and warnings as plain messages, and its exit code."""

import warnings
from typing import Any

import click
from filelock import Timeout

from skwls._messages import kind_of, message_of, worded
from skwls.cli._messages import TERMS, say
from skwls.cli._waiting import showing_progress

_FAILED, _MISTAKE, _BUSY, _INTERRUPTED = 1, 2, 3, 130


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
