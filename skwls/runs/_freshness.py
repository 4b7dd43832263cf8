"""Making sure that a result was written by its run, and is not a file that was there before."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from skwls.runs._returns import as_numbers

# A copy of the results file is dated back by this much, so that writing to it shows even on a file
# system whose clock ticks every two seconds.
_BACKDATING_SECONDS = 10

# A digit that is no part of a name such as "T2" or "v(2)".
_NUMBER = re.compile(rb"(?<![\w(])\d")

_opened: ContextVar[list[str] | None] = ContextVar("opened", default=None)


class Before:
    """What a run's folder and its ``results`` file, if it has one, held before the program ran."""

    def __init__(self, folder: Path, results: str | os.PathLike[str] | None) -> None:
        self._folder = folder = folder.resolve()
        self._results = None if results is None else (folder / results).resolve()
        self._old = b""
        if self._results is not None and self._results.is_file():
            self._old = self._results.read_bytes()
            if self._results.is_relative_to(folder):
                date = self._results.stat().st_mtime - _BACKDATING_SECONDS
                os.utime(self._results, (date, date))
        paths = [*folder.rglob("*"), *filter(None, [self._results])]
        self._stamps = {path: _stamp(path) for path in paths if path.is_file()}
        self._start = folder.stat().st_ctime_ns

    def written(self) -> bytes:
        """Return what the program wrote to the results file; if it appended, only the new part."""
        assert self._results is not None
        name, old = self._results.name, self._old
        if not self._results.is_file():
            raise ValueError(f"it did not write {name}")
        new = self._results.read_bytes()
        if new == old and self._is_old(self._results):
            raise ValueError(f"it did not write {name}, which is as it was before the run")
        if new == old or not (old.endswith(b"\n") and new.startswith(old)):
            return new
        # The lines above the old numbers are a header, which the new ones need too.
        header = takewhile(lambda line: not _NUMBER.search(line), old.splitlines(keepends=True))
        return b"".join(header) + new.removeprefix(old)

    def parsed(self, parser: Callable[[str, Path], Any], text: str, folder: Path) -> Any:
        """Return what a parser gives, unless that comes from old files alone.

        A parser may read old files, such as a mesh. If it opens no others, it is called again with
        those files but without the program's output, and must not give the same result then.
        """
        _listen()
        paths: list[str] = []
        token = _opened.set(paths)
        try:
            result = parser(text, folder)
        finally:
            _opened.reset(token)
        files = [Path(path).resolve() for path in paths if os.path.isfile(path)]
        files = [file for file in files if file.is_relative_to(self._folder) or _is_data(file)]
        if files and all(map(self._is_old, files)) and self._repeats(parser, files, result):
            raise ValueError(f"the parser read {files[0].name}, which this run did not write")
        return result

    def _is_old(self, path: Path) -> bool:
        if path in self._stamps:
            return self._stamps[path] == _stamp(path)
        status = path.stat()
        is_earlier = max(status.st_mtime_ns, status.st_ctime_ns) < self._start
        return is_earlier and not path.is_relative_to(self._folder)

    def _repeats(self, parser: Callable[[str, Path], Any], files: list[Path], result: Any) -> bool:
        """Say whether a parser gives this result from these files alone."""
        with tempfile.TemporaryDirectory(prefix="skwls-check-") as twin, suppress(Exception):
            for file in (file for file in files if file.is_relative_to(self._folder)):
                copy = Path(twin, file.relative_to(self._folder))
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
            again = as_numbers(parser("", Path(twin))).cells
            return np.array_equal(again, as_numbers(result).cells, equal_nan=True)
        return False


def _stamp(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size, status.st_ino


def _is_data(file: Path) -> bool:
    """Say whether a file may hold results, unlike those that an import opens."""
    homes = (Path(home, "lib").resolve() for home in (sys.prefix, sys.base_prefix))
    return file.suffix not in (".py", ".pyc") and not any(map(file.is_relative_to, homes))


@cache
def _listen() -> None:
    """Have Python report the files that are opened. Only those of a parser at work are noted."""

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or (paths := _opened.get()) is None:
            return
        # The hook runs inside the user's own call of open, so it must never raise.
        with suppress(TypeError, ValueError, OSError):
            paths.append(os.path.abspath(os.fsdecode(arguments[0])))

    sys.addaudithook(note)
