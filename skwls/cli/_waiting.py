"""A line on the terminal that says what a command is busy with, once it has taken a while."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from skwls._progress import watching

# The line appears after this many seconds, so that a quick command shows none.
_DELAY_SECONDS = 1.5
# It is drawn again this often.
_REDRAW_SECONDS = 0.5


class _StatusLine:
    """The last line of the standard error, which is wiped before anything else is written."""

    def __init__(self) -> None:
        self.activity, self._width, self._lock = "", 0, threading.RLock()

    def draw(self, seconds: float) -> None:
        with self._lock:
            text = f"{self.activity} ({seconds:.0f} s)"[: shutil.get_terminal_size().columns - 1]
            self._write(f"\r{text:<{self._width}}")
            self._width = len(text)

    @contextmanager
    def wiped(self) -> Iterator[None]:
        with self._lock:
            if self._width:
                self._write(f"\r{' ' * self._width}\r")
            self._width = 0
            yield

    def follow(self, kind: str, facts: dict[str, Any]) -> None:
        if kind == "fitting":
            count = ", step {number} of {total}".format(**facts) * (facts["total"] > 1)
            self.activity = f"Fitting the model{count}"
        elif kind == "running":
            self.activity = f"{facts['done']} runs done, {len(facts['under_way'])} under way"
        else:
            self.activity = facts["text"]

    def _write(self, text: str) -> None:
        sys.stderr.write(text)
        sys.stderr.flush()


_LINE = _StatusLine()
without_status_line = _LINE.wiped


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the line during a block, if the standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    start, has_ended, _LINE.activity = time.monotonic(), threading.Event(), "Working"

    def keep_drawing() -> None:
        while not has_ended.wait(_REDRAW_SECONDS):
            if (seconds := time.monotonic() - start) >= _DELAY_SECONDS:
                _LINE.draw(seconds)

    (thread := threading.Thread(target=keep_drawing, daemon=True)).start()
    try:
        with watching(_LINE.follow):
            yield
    finally:
        has_ended.set()
        thread.join()
        with _LINE.wiped():
            pass
