"""The `skwls` command. It uses the library through its public names alone."""

import io
import sys
from typing import TYPE_CHECKING

from skwls._lazy import export_lazily

if TYPE_CHECKING:
    from skwls.cli._opening import open_study

__all__ = ["open_study"]

export_lazily(__name__, {"skwls.cli._opening": __all__})


def main() -> None:
    """Run the command."""
    _take_any_character()
    try:
        from skwls.cli._commands import skwls

        skwls(prog_name="skwls")
    except ImportError as error:
        sys.exit(f"The command needs {error.name}. Install skwls with its extra: 'skwls[cli]'.")


def _take_any_character() -> None:
    """Write UTF-8 to files and pipes, which Windows would give a code page with few letters.

    A terminal keeps its encoding, and shows an escape for a character that it lacks.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
