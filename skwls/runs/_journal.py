"""A file to which every step and every run is added as it happens; see docs/formats.md."""

import json
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skwls._rows import find_close_rows, find_keys, row_keys
from skwls._typing import Array
from skwls.runs import _journal_format1
from skwls.runs._causes import Cause
from skwls.runs._database import DamageError, Database, append, create, rows_of
from skwls.runs._entries import Contents, Entry, StepEntry, StopEntry, merge
from skwls.runs._inputs import difference
from skwls.runs._results import Outputs

FORMAT_VERSION = 3
_APPLICATION_ID = 0x534B574C
_WITH_VALUES = ("done", "corrected", "moved")
_STATUSES = ("planned", "pending", "failed", "void", "cancelled", "withdrawn", *_WITH_VALUES)
_TABLES = {
    "study": "inputs TEXT, seed TEXT",
    "outputs": "names TEXT",
    "contexts": "hashes BLOB, points BLOB",
    "runs": "context INTEGER, run INTEGER, x BLOB, y BLOB, status TEXT, cause TEXT,"
    " calls INTEGER, asked INTEGER, copy INTEGER",
    "steps": "context INTEGER, method TEXT, number INTEGER, terms TEXT, boosts BLOB,"
    " repeats INTEGER, points BLOB, finished BLOB, waiting BLOB",
    "stops": "context INTEGER, method TEXT, reason TEXT, totals BLOB",
}
# Given data are the same if they agree to the six digits that a spreadsheet may keep.
_GIVEN_TOLERANCE = 1e-5


class Journal:
    """The steps and runs of a study, in a file that several processes may share.

    The file is created, or opened, checked and brought to the latest format, at once.

    Parameters
    ----------
    path : path-like
        The file.
    inputs : dict of str to str
        A summary of the law of each input, in order.
    given : ndarray of shape (n, n_inputs)
        The points of the study's given data, oldest first. What was chosen with the help of any
        other data is hidden, which keeps held-out rows from leaking into a cross-validated fit.
    seed : int
        Stored if the file is new.

    Attributes
    ----------
    path : str
        The absolute path.
    seed : int
        The seed in the file.

    Raises
    ------
    ValueError
        If the file is not a journal, is damaged, has a newer format or has other inputs.
    OSError
        If it cannot be created or written.
    """

    def __init__(
        self, path: str | os.PathLike[str], inputs: dict[str, str], given: Array, seed: int
    ) -> None:
        self._file, self._inputs, self._given = Database(path), dict(inputs), given
        self.path, self._given_keys = self._file.path, row_keys(given)
        with self._file.transaction("IMMEDIATE", mode="rwc") as db:
            # Under the lock, an empty file is new or was left by a creator that was killed.
            if os.path.getsize(self.path) == 0:
                _create(db, {"study": [(json.dumps(list(inputs.items())), str(int(seed)))]})
            version = self._version(db)
            if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise DamageError(verdict)
            if version == 1:
                _create(db, _journal_format1.take_rows(db))
            self.seed, self._outputs = self._check_study(db), _outputs(db)
        # For each of the study's outputs, its place in the file; None if they are in one order.
        self._order: Array | None = None

    def agree(self, outputs: Outputs, *, store: bool) -> None:
        """Tell a study what the file knows of the outputs and, with ``store``, the reverse."""
        if store and _news(outputs, self._outputs):
            with self._file.transaction("IMMEDIATE") as db:
                self._check_study(db)
                self._outputs = _outputs(db)
                self._align(outputs)
                if news := _news(outputs, self._outputs):
                    if self._order is not None and "units" in news:
                        news["units"] = [news["units"][k] for k in np.argsort(self._order)]
                    # Format 3 lets a row add to earlier ones, and is otherwise format 2.
                    db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                    append(db, "outputs", [(json.dumps(news),)])
                    self._outputs = _outputs(db)
        self._align(outputs)

    def _align(self, outputs: Outputs) -> None:
        names, units, self._order = self._outputs.names, self._outputs.units, None
        if outputs.names and outputs.names in self._outputs.former and names:
            outputs.widen(names)
        elif outputs.names and _has_grown(outputs, self._outputs):
            return  # The file gets the new names with the next write.
        outputs.names = outputs.names or names
        # One output cannot be mistaken for another, and its name may be only that of a Series.
        if names and outputs.names and names != outputs.names and len(names + outputs.names) > 2:
            if set(names) != set(outputs.names):
                raise ValueError(
                    f"The journal {self.path} has the outputs {names[:8]}, and the model has "
                    f"{outputs.names[:8]}. Give the same outputs, or another path."
                )
            self._order = pd.Index(names).get_indexer(outputs.names)
            units = units and [units[k] for k in self._order]
        pairs = list(zip(units or (), outputs.units or (), strict=False))
        if any(len({old, new} - {None}) > 1 for old, new in pairs):
            raise ValueError(
                f"The journal {self.path} has its results in the units {(units or [])[:8]}, and "
                f"the model in {(outputs.units or [])[:8]}. Convert them, or give another path "
                "for the new study."
            )
        outputs.units = [old or new for old, new in pairs] if pairs else outputs.units or units

    def _reordered(self, entry: Entry, *, to_file: bool) -> Entry:
        if entry.y is None or entry.status == "moved":
            return entry
        y = entry.y if to_file else self._outputs.widened(entry.y)
        if self._order is not None:
            y = y[np.argsort(self._order) if to_file else self._order]
        return replace(entry, y=y)

    def write(self, entries: Iterable[Entry | StepEntry | StopEntry]) -> None:
        """Add runs, changes to runs, steps and stops, in one durable transaction."""
        rows: dict[str, list[tuple[int, tuple[Any, ...]]]] = defaultdict(list)
        for entry in entries:
            if isinstance(entry, Entry):
                run = _run_row(self._reordered(entry, to_file=True), len(self._inputs))
                rows["runs"].append((entry.n_given, run))
            elif isinstance(entry, StepEntry):
                rows["steps"].append((len(self._given), _step_row(entry)))
            else:
                row = json.dumps(entry.method), entry.reason, _blob(entry.totals)
                rows["stops"].append((len(self._given), row))
        if not rows:
            return
        with self._file.transaction("IMMEDIATE") as db:
            self._check_study(db)
            for table, added in rows.items():
                contexts = {n: self._context(db, n) for n in {n for n, _ in added}}
                append(db, table, [(contexts[n], *row) for n, row in added])

    def read(self) -> Contents:
        """Return what this study may see."""
        with self._file.transaction("DEFERRED") as db:
            self._check_study(db)
            tables = {name: rows_of(db, name) for name in ("contexts", "runs", "steps", "stops")}
        numbered = enumerate(tables["contexts"], 1)
        visible = {None, *(number for number, row in numbered if self._has_data(*row))}
        changes, seen = defaultdict(list), set()
        for rank, (context, *row) in enumerate(tables["runs"]):
            entry = self._reordered(_run_entry(*row), to_file=False)
            # Adding zero turns -0.0 into 0.0.
            changes[point := ((entry.x + 0.0).tobytes(), entry.copy)].append((rank, entry))
            # A result does not depend on who asked for it, so a point is seen whole or not at all.
            if context in visible:
                seen.add(point)
        runs = dict(run for point in seen for run in merge(changes[point]))
        return Contents(
            [runs[rank] for rank in sorted(runs)],
            [_step_entry(*row) for context, *row in tables["steps"] if context in visible],
            [
                StopEntry(json.loads(method), reason, _array(totals).tolist())
                for context, method, reason, totals in tables["stops"]
                if context in visible
            ],
            [merge(changes[point])[0][1] for point in changes if point not in seen],
        )

    def _version(self, db: sqlite3.Connection) -> int:
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise self._file.foreign()
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
            raise ValueError(
                f"The journal {self.path} has format {version}, and this version of skwls "
                f"reads formats up to {FORMAT_VERSION}. Upgrade skwls, unless the file is damaged."
            )
        return int(version)

    def _check_study(self, db: sqlite3.Connection) -> int:
        """Return the seed of the file, which may have been swapped since the last call."""
        self._version(db)
        try:
            ((pairs, text),) = rows_of(db, "study")
            stored, seed = {name: str(law) for name, law in json.loads(pairs)}, int(text)
        except (TypeError, ValueError) as error:
            raise DamageError("its description of the study is unreadable") from error
        if found := difference(stored, self._inputs):
            raise ValueError(
                f"The journal {self.path} belongs to a study of other inputs: {found}. "
                "Use the same inputs, or move the journal away to start afresh."
            )
        return seed

    def _context(self, db: sqlite3.Connection, n_given: int) -> int | None:
        """Return the id of the set of the first given points, which is added if it is new."""
        if n_given == 0:
            return None
        keys, first = np.unique(self._given_keys[:n_given], return_index=True)
        hashes = _blob(keys, "<u8")
        query = "SELECT id FROM contexts WHERE hashes = ? AND points IS NOT NULL"
        if (found := db.execute(query, (hashes,)).fetchone()) is not None:
            return int(found[0])
        return append(db, "contexts", [(hashes, _blob(self._given[first]))])

    def _has_data(self, hashes: bytes, points: bytes | None) -> bool:
        """Say whether all the points of a context are among this study's given data."""
        missing = find_keys(_array(hashes, "<u8"), self._given_keys) < 0
        if points is None or not missing.any():
            return not missing.any()
        X = _array(points).reshape(len(missing), -1)
        return bool((find_close_rows(X, self._given, _GIVEN_TOLERANCE) >= 0).all())


def _create(db: sqlite3.Connection, rows: dict[str, list[tuple[Any, ...]]]) -> None:
    db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    for table, columns in _TABLES.items():
        create(db, table, columns)
        append(db, table, rows.get(table, []))


def _outputs(db: sqlite3.Connection) -> Outputs:
    """Return what the rows say, the earliest first; one that is a list holds the names.

    A later row can only add to that: the times of a longer curve, or a unit that was unknown.
    """
    outputs = Outputs()
    for (text,) in rows_of(db, "outputs"):
        row = json.loads(text)
        new = Outputs(**({"names": row} if isinstance(row, list) and row else row or {}))
        if new.names and len(new.names) > len(outputs.names or ()):
            outputs.widen(new.names)
        pairs = zip(outputs.units or (), new.units or (), strict=False)
        outputs.units = [old or unit for old, unit in pairs] or outputs.units or new.units
    return outputs


def _has_grown(outputs: Outputs, stored: Outputs) -> bool:
    """Say whether a study has added the times of a longer curve to the outputs in the file."""
    known = set(stored.names or ())
    return known < set(outputs.names or ()) and any(known == set(old) for old in outputs.former)


def _news(outputs: Outputs, stored: Outputs) -> dict[str, Any]:
    news: dict[str, Any] = {}
    if outputs.names and (stored.names is None or _has_grown(outputs, stored)):
        news["names"] = outputs.names
    if outputs.units and (not stored.units or outputs.units.count(None) < stored.units.count(None)):
        news["units"] = outputs.units
    return news


def _blob(values: Any, dtype: str = "<f8") -> bytes | None:
    return None if values is None else np.asarray(values, dtype).tobytes()


def _array(blob: bytes, dtype: str = "<f8") -> Array:
    return np.frombuffer(blob, dtype).astype(dtype[1:])


def _run_row(entry: Entry, n_inputs: int) -> tuple[Any, ...]:
    if np.shape(entry.x) != (n_inputs,):
        raise ValueError(f"Expected a point of shape ({n_inputs},), got {np.shape(entry.x)}.")
    if entry.status not in _STATUSES or (entry.status in _WITH_VALUES) != (entry.y is not None):
        raise ValueError(f"A run cannot have the status {entry.status!r} and the result {entry.y}.")
    # A traceback can quote undecodable file names, which SQLite would refuse.
    cause = entry.cause and entry.cause.encode(errors="backslashreplace").decode()
    counts = int(entry.calls), int(entry.asked), int(entry.copy)
    return entry.id, _blob(entry.x), _blob(entry.y), entry.status, cause, *counts


def _run_entry(run: int | None, x: bytes, y: bytes | None, *fields: Any) -> Entry:
    status, cause, calls, asked, copy = fields
    result = None if y is None else _array(y)
    cause = None if cause is None else Cause.restore(cause)
    return Entry(_array(x), result, status, cause, calls, bool(asked), run, copy)


def _step_row(step: StepEntry) -> tuple[Any, ...]:
    terms = None if step.terms is None else json.dumps(step.terms.tolist(), separators=(",", ":"))
    keys = (_blob(part, "<u8") for part in (step.points, step.finished, step.waiting))
    return json.dumps(step.method), step.number, terms, _blob(step.boosts), step.repeats, *keys


def _step_entry(
    method: str, number: int, terms: str | None, boosts: bytes | None, repeats: int, *keys: bytes
) -> StepEntry:
    return StepEntry(
        json.loads(method),
        number,
        None if terms is None else np.array(json.loads(terms), int),
        None if boosts is None else _array(boosts),
        repeats,
        *(_array(part, "<u8") for part in keys),
    )
