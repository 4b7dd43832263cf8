"""The runs that `skwls run` has under way, which it lists in a hidden file for `skwls status`."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from skwls._progress import watching
from skwls.cli._study import StudyFile


def _path(study: StudyFile, ending: str = "") -> Path:
    return study.path.with_name(f".{study.path.stem}.under-way{ending}")


@contextmanager
def listing_runs_under_way(study: StudyFile) -> Iterator[None]:
    """Keep the list up to date during a block. A list that cannot be written is left out."""
    listed: list[int] = []

    def write(kind: str, facts: dict[str, Any]) -> None:
        if kind == "running" and facts["under_way"] != listed:
            listed[:] = facts["under_way"]
            with suppress(OSError):
                _path(study, ".new").write_text(json.dumps(listed))
                os.replace(_path(study, ".new"), _path(study))

    # The system frees the lock after a kill, by which a reader knows that the list is stale.
    with FileLock(_path(study, ".lock")), watching(write):
        try:
            yield
        finally:
            with suppress(OSError):
                _path(study).unlink()


def runs_under_way(study: StudyFile) -> list[int]:
    """Return their numbers."""
    with suppress(OSError, ValueError):
        listed = json.loads(_path(study).read_text())
        try:
            with FileLock(_path(study, ".lock"), timeout=0):
                _path(study).unlink()
        except Timeout:
            return list(listed)
    return []
