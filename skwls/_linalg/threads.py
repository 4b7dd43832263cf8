"""Running small problems on one BLAS thread.

numpy and scipy each bring a pool of threads that spin for a while after a call. A fit alternates
between the two thousands of times, and the pools then take the cores from each other.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

from threadpoolctl import ThreadpoolController

# From this many rows on, single calls are long enough to gain from threads.
_MANY_ROWS = 3000


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _SharedLimit:
    """The limit is one per process, so the last of several concurrent fits lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders, self._undo = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                self._undo.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._holders += 1

    def __exit__(self, *details: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._undo.close()


_LIMIT = _SharedLimit()


@contextmanager
def threads_for(n_rows: int) -> Iterator[None]:
    """Hold BLAS to one thread, unless the problem is large."""
    with _LIMIT if n_rows < _MANY_ROWS else ExitStack():
        yield
