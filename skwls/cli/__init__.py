"""The `skwls` command. It uses the library through its public names alone."""

import sys

from skwls.cli._opening import open_study

__all__ = ["open_study"]


def main() -> None:
    """Run the command."""
    try:
        from skwls.cli._commands import skwls
    except ImportError as error:
        sys.exit(f"The command needs {error.name}. Install skwls with its extra: 'skwls[cli]'.")
    skwls(prog_name="skwls")
