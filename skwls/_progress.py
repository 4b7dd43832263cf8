"""Telling whoever watches, such as the command, what a long call is busy with."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Watcher = Callable[[str, dict[str, Any]], None]

# Threads that a study starts have a context of their own, so their work is not announced.
_watchers: ContextVar[tuple[Watcher, ...]] = ContextVar("watchers", default=())


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Have a function called with the kind and the facts of each announcement in this thread."""
    token = _watchers.set((*_watchers.get(), watcher))
    try:
        yield
    finally:
        _watchers.reset(token)


def announce(kind: str, **facts: Any) -> None:
    """Say what is going on.

    "fitting" has the ``number`` of a fit among a ``total``. "running" has the ids of the runs
    ``under_way``, the counts of those ``done``, ``pending`` and ``failed``, and the latest
    ``error`` estimate, which rests on ``n_fitted`` results. Any other kind has a ``text``.
    """
    for watcher in _watchers.get():
        watcher(kind, facts)
