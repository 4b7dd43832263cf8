"""The tables of a journal, and what they say after every revision; see docs/formats.md."""

import json
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skwls._rows import row_keys
from skwls._typing import Array
from skwls.runs import _journal_format1
from skwls.runs._causes import Cause
from skwls.runs._database import DamageError, Database, append, create, rows_of
from skwls.runs._entries import Entry, StepEntry, StopEntry, merge
from skwls.runs._results import Outputs
from skwls.runs._revisions import (
    Column,
    Layout,
    Revised,
    carried_gradient,
    carried_points,
    carried_results,
)

FORMAT_VERSION = 3
_APPLICATION_ID = 0x534B574C
_WITH_VALUES = ("done", "corrected", "moved", "gradient")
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


class Revision(NamedTuple):
    """One change to a study.

    Attributes
    ----------
    inputs : dict of str to str
        The law of each input from now on.
    revised : Revised
    columns : list of Column, or None
        How the points so far carry over, if the study starts its steps over.
    waiting : list of int
        The ids of the runs that were pending then.
    outputs : list or None
        If the outputs change: the name of each earlier one from now on, in the order of the file.
    is_new : bool
        Whether the study had no runs, so that nothing carries over.
    n_rows : dict of str to int
        How many rows of each table came before it. `Tables.revise` counts them.
    """

    inputs: dict[str, str]
    revised: Revised
    columns: list[Column] | None = None
    waiting: list[int] = []  # noqa: RUF012
    outputs: list[Any] | None = None
    is_new: bool = False
    n_rows: dict[str, int] = {}  # noqa: RUF012

    def text(self) -> str:
        """Return the JSON that the file holds."""
        columns = [column._asdict() for column in self.columns] if self.columns else None
        parts = {"inputs": list(self.inputs.items()), "revised": self.revised._asdict()}
        return json.dumps(self._asdict() | parts | {"columns": columns})

    @classmethod
    def parse(cls, text: str) -> "Revision":
        """Return the revision of that JSON."""
        row = json.loads(text)
        columns = row["columns"] and [Column(**column) for column in row["columns"]]
        parts = {"inputs": dict(row["inputs"]), "revised": Revised(**row["revised"])}
        return cls(**row | parts | {"columns": columns})


class Run(NamedTuple):
    """A run as it stands, the ``rank`` of its first row, and the ``contexts`` of its point."""

    rank: int
    entry: Entry
    contexts: set[int | None]


class Tables:
    """What a journal holds during one transaction, in the terms of its last revision.

    Attributes
    ----------
    seed : int
    inputs : dict of str to str
    revised : Revised
    revisions : list of Revision
    """

    def __init__(self, db: sqlite3.Connection, file: Database) -> None:
        self._db = db
        _version(db, file)
        try:
            ((pairs, text),) = rows_of(db, "study")
            self.inputs = {name: str(law) for name, law in json.loads(pairs)}
            self.seed, self.revised = int(text), Revised()
            self.revisions = [Revision.parse(row) for row in self._texts("revisions")]
        except (TypeError, ValueError, KeyError) as error:
            raise DamageError("its description of the study is unreadable") from error
        if self.revisions:
            self.inputs, self.revised = self.revisions[-1][:2]

    @classmethod
    def opened(cls, db: sqlite3.Connection, file: Database) -> "Tables":
        """Check the whole file, and bring one of format 1 up to date."""
        version = _version(db, file)
        if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise DamageError(verdict)
        if version == 1:
            create_tables(db, _journal_format1.take_rows(db))
        return cls(db, file)

    def _has(self, table: str) -> bool:
        query = "SELECT 1 FROM sqlite_master WHERE name = ?"
        return self._db.execute(query, (table,)).fetchone() is not None

    def _texts(self, table: str) -> list[str]:
        """Return the rows of a table that is made only when it is first needed."""
        return [text for (text,) in rows_of(self._db, table)] if self._has(table) else []

    def _add_text(self, table: str, text: str) -> None:
        if not self._has(table):
            create(self._db, table, "content TEXT")
        self.mark_as_latest()
        append(self._db, table, [(text,)])

    def mark_as_latest(self) -> None:
        """Note that the file has an addition of format 3, which otherwise equals format 2."""
        self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    @property
    def restart(self) -> Revision | None:
        """The last revision at which the study started its steps over."""
        return next((r for r in self.revisions[::-1] if r.is_new or r.columns is not None), None)

    def n_outdated(self, table: str) -> int:
        """Return how many rows of a table came before that."""
        return self.restart.n_rows[table] if self.restart else 0

    def _rows(self, table: str) -> Iterator[tuple[int, tuple[Any, ...], list[int]]]:
        """Yield each row that still counts, with its id and the revisions that came after it."""
        for number, row in enumerate(rows_of(self._db, table), 1):
            later = [i for i, r in enumerate(self.revisions) if r.n_rows[table] >= number]
            if not any(self.revisions[i].is_new for i in later):
                yield number, row, later

    def _carried(self, X: Array, later: list[int]) -> Array:
        for columns in (self.revisions[i].columns for i in later):
            X = X if columns is None else carried_points(X, columns)
        return X

    @property
    def layout(self) -> Layout:
        """What the numbers of a point mean."""
        return Layout.described(self.inputs, self.revised)

    def _period(self, later: list[int]) -> int | None:
        """Return the first of these revisions that changed the outputs."""
        return next((i for i in later if self.revisions[i].outputs is not None), None)

    @cached_property
    def _outputs(self) -> dict[int | None, Outputs]:
        """What was known of the outputs in each `_period`.

        A later row can only add to that: the times of a longer curve, or a unit that was unknown.
        """
        periods: dict[int | None, Outputs] = defaultdict(Outputs)
        for _, (text,), later in self._rows("outputs"):
            outputs, row = periods[self._period(later)], json.loads(text)
            new = Outputs.restore({"names": row} if isinstance(row, list) and row else row or {})
            if new.names and len(new.names) > len(outputs.names or ()):
                outputs.widen(new.names)
            pairs = zip(outputs.units or (), new.units or (), strict=False)
            outputs.units = [old or unit for old, unit in pairs] or outputs.units or new.units
            outputs.first_runs = new.first_runs or outputs.first_runs
        return periods

    @property
    def outputs(self) -> Outputs:
        """What is known of the outputs now."""
        return self._outputs[None]

    def _entry(self, row: tuple[Any, ...], later: list[int]) -> Entry:
        entry, period = _run_entry(*row), self._period(later)
        x, y = self._carried(entry.x[None], later)[0], entry.y
        if y is not None and entry.status == "moved":
            y = self._carried(y[None], later)[0]
        elif y is not None:
            if entry.status == "gradient":
                y = y.reshape(len(entry.x), -1)
                for columns in filter(None, (self.revisions[i].columns for i in later)):
                    y = carried_gradient(y, columns)
            y = self._outputs[period].widened(y)
            # Results go by their own names, so an output that was dropped can come back.
            if period is not None:
                y = carried_results(y, self.revisions[period].outputs or [], self.names)
        return replace(entry, x=x, y=y)

    @property
    def names(self) -> list[Any]:
        """The outputs' names, if they have any."""
        return self.outputs.names or []

    @cached_property
    def _changes(self) -> list[tuple[int, int | None, Entry]]:
        """Each change to a run in the order of writing, with its rank and its context."""
        return [
            (rank, context, self._entry(tuple(row), later))
            for rank, (context, *row), later in self._rows("runs")
        ]

    @property
    def stopped_by(self) -> Cause:
        """The cause of the failures that have stopped the study, unless a result came after."""
        for _, _, entry in reversed(self._changes):
            if entry.status == "done":
                break
            if entry.status == "void" and entry.cause and entry.cause.kind == "own":
                return entry.cause
        return Cause("")

    @cached_property
    def runs(self) -> list[Run]:
        """Every run, in the order of first writing."""
        changes, contexts, last = defaultdict(list), defaultdict(set), {}
        for rank, context, entry in self._changes:
            # Only a run that was never made can lie where the revised study has no points.
            if np.isfinite(entry.x).all():
                # Adding zero turns -0.0 into 0.0.
                changes[point := ((entry.x + 0.0).tobytes(), entry.copy)].append((rank, entry))
                contexts[point].add(context)
                last[point] = rank
        outdated = self.n_outdated("runs")
        found = [
            Run(rank, entry, contexts[point])
            for point in changes
            for rank, entry in merge(changes[point])
            if entry.status != "planned" or last[point] > outdated
        ]
        return sorted(found, key=lambda run: run.rank)

    @property
    def made(self) -> list[Entry]:
        """The runs that were handed out or brought in, and not given up."""
        return [run.entry for run in self.runs if run.entry.status not in ("planned", "cancelled")]

    def contexts(self) -> Iterator[tuple[int, Array, Array | None]]:
        """Yield each set of given data: its id, the keys of its points, and those if it has any."""
        for number, (hashes, points), later in self._rows("contexts"):
            keys, X = array_of(hashes, "<u8"), None
            if points is not None:
                X = self._carried(array_of(points).reshape(len(keys), -1), later)
                X = X[np.isfinite(X).all(axis=1)]
            yield number, row_keys(X) if later and X is not None else keys, X

    def steps(self) -> list[tuple[int | None, StepEntry]]:
        """Return the steps since the study last started over, each with its context."""
        rows = rows_of(self._db, "steps")[self.n_outdated("steps") :]
        return [(context, _step_entry(*row)) for context, *row in rows]

    def stops(self) -> list[tuple[int | None, StopEntry]]:
        """Return the stops since the last revision, each with its context."""
        return [
            (context, StopEntry(json.loads(method), reason, array_of(totals).tolist()))
            for _, (context, method, reason, totals), later in self._rows("stops")
            if not later
        ]

    @property
    def simulator(self) -> dict[str, str] | None:
        """The digests of the simulator's parts, if any were recorded."""
        texts = self._texts("simulators")
        return json.loads(texts[-1]) if texts else None

    def add_simulator(self, digests: dict[str, str]) -> None:
        """Record that this is the study's simulator from now on."""
        self._add_text("simulators", json.dumps(digests))

    def add_outputs(self, news: dict[str, Any]) -> None:
        """Record what has been learned about the outputs."""
        self._add_text("outputs", json.dumps(news))
        self.__dict__.pop("_outputs", None)

    def revise(self, revision: Revision, outputs: Outputs) -> None:
        """Record a revision, and the outputs that the study has from then on."""
        counts = {
            table: self._db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]
            for table in _TABLES
            if table != "study"
        }
        self._add_text("revisions", (revision := revision._replace(n_rows=counts)).text())
        self.revisions.append(revision)
        self.inputs, self.revised = revision[:2]
        for cached in ("runs", "_changes", "_outputs"):
            self.__dict__.pop(cached, None)
        if revision.is_new or revision.outputs is not None:
            self.add_outputs(replace(outputs, headed_y=False).stored())


@contextmanager
def editing(path: str | os.PathLike[str]) -> Iterator[Tables | None]:
    """Yield the tables of a journal, or None if there is none yet, for one transaction.

    Whatever is added is committed together, and not at all if the block raises.
    """
    file = Database(path)
    if not (os.path.exists(file.path) and os.path.getsize(file.path)):
        yield None
        return
    with file.transaction("IMMEDIATE") as db:
        # If its creator was killed, the file has just been rolled back to nothing.
        yield Tables.opened(db, file) if os.path.getsize(file.path) else None


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Tables]:
    """Yield the tables of a copy of a journal, so that even an old one is left as it is."""
    file = Database(path, to_write=False)
    with file.transaction("DEFERRED") as db, closing(sqlite3.connect(":memory:")) as duplicate:
        _version(db, file)
        db.backup(duplicate)
        yield Tables.opened(duplicate, file)


def is_journal(path: str | os.PathLike[str]) -> bool:
    """Say whether a file starts as a journal does."""
    # A pipe can be read only once.
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        header = file.read(72)
    return header.startswith(b"SQLite format 3\0") and header[68:] == _APPLICATION_ID.to_bytes(4)


def create_tables(db: sqlite3.Connection, rows: dict[str, list[tuple[Any, ...]]]) -> None:
    """Make the tables of a journal, with these rows."""
    db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    for table, columns in _TABLES.items():
        create(db, table, columns)
        append(db, table, rows.get(table, []))


def _version(db: sqlite3.Connection, file: Database) -> int:
    if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise file.foreign()
    if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
        raise ValueError(
            f"The journal {file.path} has format {version}, and this version of skwls "
            f"reads formats up to {FORMAT_VERSION}. Upgrade skwls, unless the file is damaged."
        )
    return int(version)


def blob_of(values: Any, dtype: str = "<f8") -> bytes | None:
    """Return numbers as the file holds them."""
    return None if values is None else np.asarray(values, dtype).tobytes()


def array_of(blob: bytes, dtype: str = "<f8") -> Array:
    """Return the numbers of a blob."""
    return np.frombuffer(blob, dtype).astype(dtype[1:])


def run_row(entry: Entry, n_inputs: int) -> tuple[Any, ...]:
    """Return the columns of a run, after its context."""
    if np.shape(entry.x) != (n_inputs,):
        raise ValueError(f"Expected a point of shape ({n_inputs},), got {np.shape(entry.x)}.")
    if entry.status not in _STATUSES or (entry.status in _WITH_VALUES) != (entry.y is not None):
        raise ValueError(f"A run cannot have the status {entry.status!r} and the result {entry.y}.")
    # A traceback can quote undecodable file names, which SQLite would refuse.
    cause = entry.cause and entry.cause.encode(errors="backslashreplace").decode()
    counts = int(entry.calls), int(entry.asked), int(entry.copy)
    return entry.id, blob_of(entry.x), blob_of(entry.y), entry.status, cause, *counts


def _run_entry(run: int | None, x: bytes, y: bytes | None, *fields: Any) -> Entry:
    status, cause, calls, asked, copy = fields
    result = None if y is None else array_of(y)
    cause = None if cause is None else Cause.restore(cause)
    return Entry(array_of(x), result, status, cause, calls, bool(asked), run, copy)


def step_row(step: StepEntry) -> tuple[Any, ...]:
    """Return the columns of a step, after its context."""
    terms = None if step.terms is None else json.dumps(step.terms.tolist(), separators=(",", ":"))
    keys = (blob_of(part, "<u8") for part in (step.points, step.finished, step.waiting))
    return json.dumps(step.method), step.number, terms, blob_of(step.boosts), step.repeats, *keys


def _step_entry(
    method: str, number: int, terms: str | None, boosts: bytes | None, repeats: int, *keys: bytes
) -> StepEntry:
    return StepEntry(
        json.loads(method),
        number,
        None if terms is None else np.array(json.loads(terms), int),
        None if boosts is None else array_of(boosts),
        repeats,
        *(array_of(part, "<u8") for part in keys),
    )
