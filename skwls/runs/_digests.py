"""Digests of a simulator's parts, by which a journal notices that one was edited.

They leave out where the files are, so that a study can move to another folder or machine.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from skwls.runs._options import PathLike

SCRIPTS = {".py", ".sh", ".jl", ".m", ".r", ".js", ".pl", ".rb", ".tcl", ".lua", ".jar", ".ps1"}
# What messages call the program with its arguments.
_COMMAND = "the command"
# A file is read by lines of at most this many bytes, since a binary one may have no line ends.
_LONGEST_LINE = 2**20


def digests_of(
    args: Sequence[PathLike], template: PathLike | None, files: Sequence[PathLike], study: Path
) -> dict[str, str]:
    """Return a digest of the command, and one of each file that decides what it computes.

    Those are the template, the files that each run gets, any script among the arguments, and the
    program itself if it lies in the ``study``'s folder. A file that cannot be read has none.
    """
    words = [os.path.expanduser(str(word)) for word in args]
    parts = [Path(path).expanduser() for path in (*filter(None, [template]), *files)]
    parts += [Path(word) for word in words if os.path.splitext(word)[1].lower() in SCRIPTS]
    if words and os.path.dirname(words[0]) and _is_own_program(Path(words[0]), study):
        parts.append(Path(words[0]))
    plain = [os.path.basename(word) if os.path.isabs(word) else word for word in words]
    digests = {_COMMAND: _digest(os.fsencode(word) for word in plain)}
    for path in parts:
        with suppress(OSError, ValueError):
            digests[path.name] = _digest(_lines(path))
    return digests


def _is_own_program(program: Path, study: Path) -> bool:
    """Say whether a program is the study's own, unlike the python of an environment in there."""
    is_inside = program.resolve().is_relative_to(study.resolve())
    return is_inside and not (program.absolute().parents[1] / "pyvenv.cfg").exists()


def _lines(path: Path) -> Iterator[bytes]:
    """Yield the lines of a file without their ends, or those of all files in a folder."""
    if path.is_dir():
        for child in sorted(path.iterdir()):
            if child.name != "__pycache__" and not child.name.startswith("."):
                yield os.fsencode(child.name)
                yield from _lines(child)
        return
    with open(path, "rb") as file:
        while line := file.readline(_LONGEST_LINE):
            yield line.removesuffix(b"\n").removesuffix(b"\r")


def _digest(pieces: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece + b"\n")
    return digest.hexdigest()
