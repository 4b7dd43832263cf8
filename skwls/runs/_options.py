"""Checking the options of an external program, before any run is made."""

import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from skwls.runs._process import STDERR, STDOUT

PathLike = str | os.PathLike[str]

COMMAND_LOG = "command.log"


def checked_names(own: Sequence[str] | None, inputs: list[str]) -> list[str]:
    """Return what the placeholders call the inputs."""
    if own is None:
        return inputs
    names = list(own)
    if isinstance(own, str) or not len(names) == len(set(names)) == len(inputs):
        raise ValueError(
            f"names must list a distinct name for each of the inputs {inputs}, got {own!r}."
        )
    if any(name in inputs and name != other for name, other in zip(names, inputs, strict=True)):
        raise ValueError(
            f"names={names} would swap the values of the inputs {inputs}. List them in "
            "the same order, or leave names out."
        )
    return names


def checked_args(
    args: Sequence[PathLike], template: PathLike | None, *, is_remote: bool
) -> list[str]:
    """Return the program's path and its arguments. A remote program may be missing here."""
    if isinstance(args, str | bytes | os.PathLike):
        raise TypeError(
            f"args must be a list, since no shell splits it; got {args!r}. Write "
            "['program', 'argument', ...], or use shlex.split."
        )
    argv = [os.fspath(a) if isinstance(a, os.PathLike) else str(a) for a in args]
    if not argv:
        raise ValueError("args is empty. List the program, then its arguments.")
    program = shutil.which(os.path.expanduser(argv[0]))
    if program is None and is_remote:
        return [_in_folder(argument, template) for argument in argv]
    if program is None:
        raise FileNotFoundError(
            f"The program {argv[0]!r} was not found, or is not executable. Put it on PATH "
            "or give its path, and make each argument an item of its own."
        )
    # Links are not followed: a virtual environment's python depends on where it is called.
    return [_in_folder(argument, template) for argument in (os.path.abspath(program), *argv[1:])]


def _in_folder(argument: str, template: PathLike | None) -> str:
    """Point an argument that names the template, as in ``--deck=path``, to the filled copy."""
    if template is None:
        return argument
    template, (head, sign, tail) = Path(template).expanduser(), argument.partition("=")
    for start, path in (("", argument), (head + sign, tail)):
        with suppress(OSError, ValueError):
            if template.samefile(os.path.expanduser(path)):
                return start + template.name
    return argument


def found_files(files: Sequence[PathLike] | None) -> list[Path]:
    """Return the absolute paths of the files that each run gets a copy of."""
    if isinstance(files, str | os.PathLike):
        raise TypeError(f"files must be a list of paths; write [{files!r}].")
    paths = [Path(path).expanduser().absolute() for path in files or ()]
    for path in paths:
        if not path.exists():
            raise FileNotFoundError(f"files lists {path}, which does not exist. Correct it.")
        if sum(other.name == path.name for other in set(paths)) > 1:
            raise ValueError(f"files lists two named {path.name!r}. Rename one.")
    return list(dict.fromkeys(paths))


def read_template(template: PathLike | None) -> dict[str, str]:
    """Return the text of the template by its file name, if there is one."""
    if template is None:
        return {}
    path = Path(template).expanduser()
    if path.name in (STDOUT, STDERR, COMMAND_LOG):
        raise ValueError(f"A log of the run would overwrite the template {path}. Rename it.")
    try:
        # Through bytes, so that line ends and legacy encodings reach the program intact.
        return {path.name: path.read_bytes().decode(errors="surrogateescape")}
    except OSError as error:
        raise type(error)(
            f"The template {os.fspath(template)[:200]!r} cannot be read "
            f"({error.strerror}). Give the path of a file."
        ) from error
