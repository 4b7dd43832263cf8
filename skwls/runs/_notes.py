"""What a program's run has to say besides its result, in a form that can leave a worker."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from skwls._exceptions import warn


@dataclass
class Notes:
    """The warnings of one call, and the unit that was printed with each of its numbers.

    ``run`` is the id of the run that the call makes, if it makes just one.
    """

    run: int | None = None
    cautions: list[str] = field(default_factory=list)
    units: list[str] | None = None


# `warnings.catch_warnings` would mix up the calls of several threads.
_current: ContextVar[Notes | None] = ContextVar("notes", default=None)


@contextmanager
def taking_notes(run: int | None) -> Iterator[Notes]:
    """Collect the notes of the call that this thread makes."""
    token = _current.set(notes := Notes(run))
    try:
        yield notes
    finally:
        _current.reset(token)


def caution(message: str) -> None:
    """Warn the user: at once, or with the reply if a study has made this call."""
    if (notes := _current.get()) is None:
        warn(message)
    else:
        notes.cautions.append(message)


def current_run() -> int | None:
    """Return the id of the run that this thread is making for a study, if any."""
    return None if (notes := _current.get()) is None else notes.run


def note_units(units: list[str]) -> None:
    """Send the units of a result along with it."""
    if (notes := _current.get()) is not None:
        notes.units = units
