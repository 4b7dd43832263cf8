"""The updates of what a study has learned: its base, its history and its forecasts.

Each fit starts from the one before, so it depends on all earlier updates. Its key in the cache is
therefore a hash of the key before it and of its own inputs. While a journal is replayed, updates
are only listed with their keys. The latest one that the cache has is then loaded, and only those
after it are computed. That gives what computing all of them would.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from skwls._fit import Fit, Forecasts
from skwls._models import Stored
from skwls._progress import announce
from skwls._study.journal.cache import FitCache

if TYPE_CHECKING:
    from skwls._study.study import Study


class HistoryRow(NamedTuple):
    """A row of ``history_``."""

    n_certified: int
    n_samples: int
    n_evals: int
    gramian_deviation: float
    condition_number: float
    error_estimate: float

    @classmethod
    def of(cls, fit: Fit, n_evals: int) -> Self:
        """Sum up a fit; one of condensed rows lists no sample."""
        ends, n = fit.certificate.ends, len(fit.certificate.runs) or fit.n_results
        return cls(fit.n_certified, n, n_evals, ends.deviation, ends.condition, fit.model.error)


class Position(NamedTuple):
    """How far a study was when a base was fitted."""

    n_results: int
    step: int
    n_evals: int


class Update(NamedTuple):
    """A function that changes what a study has learned, and the ``facts`` that it depends on.

    The facts are plain values and arrays. An update that fits a new base has its ``position``.
    """

    apply: Callable[["Study"], None]
    facts: Callable[[], Any]
    position: Position | None = None


@dataclass(frozen=True)
class Updates:
    """Where a study stands with its updates. It is frozen, so that copies of a study may share it.

    Attributes
    ----------
    cache : FitCache or None
    key : str
        The key of what the study had ``learned`` after the last update.
    learned : tuple
        The base, the history and the forecasts of that time, by which any other change shows.
    postponed : tuple of (str, Update), or None
        While a journal is replayed: the updates that are still to be made, each with its key.
    """

    cache: FitCache | None = None
    key: str = ""
    learned: tuple[Any, ...] = (None, None, None)
    postponed: tuple[tuple[str, Update], ...] | None = None


def position_of(study: "Study") -> Position | None:
    """Return the position of the base that the study has once all updates are made."""
    for _, waiting in reversed(study.updates.postponed or ()):
        if waiting.position:
            return waiting.position
    if (base := study.base) is None:
        return None
    return Position(base.n_results, study.base_step, study.history[-1].n_evals)


def update(study: "Study", change: Update) -> None:
    """Make an update, or put it off if a journal is being replayed."""
    if (cache := study.updates.cache) is None:
        change.apply(study)
        return
    keyed = cache.key(_key_of(study, cache), change.facts()), change
    if (postponed := study.updates.postponed) is None:
        _make(study, cache, (keyed,))
    else:
        study.updates = replace(study.updates, postponed=(*postponed, keyed))


@contextmanager
def postponing(study: "Study") -> Iterator[None]:
    """Put off the updates of a block until its end, or until it calls `catch_up`."""
    study.updates = replace(study.updates, postponed=())
    try:
        yield
        catch_up(study)
    finally:
        study.updates = replace(study.updates, postponed=None)


def catch_up(study: "Study") -> None:
    """Make the updates that were put off."""
    if (postponed := study.updates.postponed) and (cache := study.updates.cache):
        study.updates = replace(study.updates, postponed=())
        _make(study, cache, postponed)


def cached_fit(study: "Study", facts: Callable[[], Any], fit: Callable[[], Fit]) -> Fit:
    """Return a fit that depends on the facts and on what the study has learned."""
    if (cache := study.updates.cache) is None:
        return fit()
    key = cache.key(_key_of(study, cache), facts())
    if (
        found := cache.load("fit", key, partial(Fit.restore, study.basis, guide=study.guide))
    ) is None:
        announce("fitting", number=1, total=1)
        cache.save("fit", key, (found := fit()).stored_with_start())
    return found


def _make(study: "Study", cache: FitCache, changes: tuple[tuple[str, Update], ...]) -> None:
    fits, first = [i for i, (_, change) in enumerate(changes) if change.position], 0
    for i in reversed(fits):
        if cache.load("base", changes[i][0], partial(_restore, study)):
            _note_key(study, changes[i][0])
            first, fits = i + 1, [later for later in fits if later > i]
            break
    for i, (key, change) in enumerate(changes[first:], first):
        if change.position:
            announce("fitting", number=fits.index(i) + 1, total=len(fits))
        change.apply(study)
        _note_key(study, key)
        if fits and i == fits[-1]:
            cache.save("base", key, _stored(study))


def _learned(study: "Study") -> tuple[Any, ...]:
    return study.base, study.history, study.forecasts


def _note_key(study: "Study", key: str) -> None:
    study.updates = replace(study.updates, key=key, learned=_learned(study))


def _key_of(study: "Study", cache: FitCache) -> str:
    """Return the key of what the study will have learned, once all updates are made."""
    updates = study.updates
    if updates.postponed:
        return updates.postponed[-1][0]
    if not all(now is then for now, then in zip(_learned(study), updates.learned, strict=True)):
        _note_key(study, cache.key(_stored(study)))
    return study.updates.key


def _stored(study: "Study") -> Stored:
    base = study.base and study.base.stored_with_start() | {"step": study.base_step}
    return {"base": base, "history": study.history, "forecasts": study.forecasts}


def _restore(study: "Study", stored: Stored) -> bool:
    """Set all that the study has learned, or nothing if that raises."""
    study.base, study.base_step, study.history, study.forecasts = (
        Fit.restore(study.basis, stored["base"], study.guide),
        stored["base"]["step"],
        [HistoryRow(*row) for row in stored["history"]],
        Forecasts(*stored["forecasts"]),
    )
    return True
