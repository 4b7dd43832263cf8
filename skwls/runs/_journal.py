"""A file in which every run is recorded as it ends.

Format 1
--------
An SQLite database with ``application_id`` 0x534B574C ("SKWL") and the format version in
``user_version``. It uses the rollback journal, since write-ahead logging needs shared memory
that network file systems lack. Arrays are little-endian blobs.

``study``, one row
    ``inputs``: a JSON list of ``[name, law]`` pairs. ``seed``: an integer, as decimal text.
``outputs``, absent until results are told with names
    ``name``: a row per output, in the order of the values in ``y``.
``contexts``, a row per set of data that a writer was given
    ``hashes``: the sorted, distinct uint64 hashes of the data rows. ``digest``: their 16-byte
    BLAKE2b.
``runs``, a row per point and context, and one per replicate
    ``id``: the order of first writing. ``context``: the writer's. ``x``, ``y``: float64
    values, ``y`` being NULL without a result. ``scalar``: 1 if ``y`` has shape ().
    ``key``: the 16-byte BLAKE2b of ``x`` with -0.0 read as 0.0. ``checksum``: the CRC-32 of
    ``x`` followed by ``y``. ``revision``: orders the changes among rows of one key.
    ``status``, ``cause``, ``calls``, ``asked``: as in `Entry`.

A reader sees the rows whose context is a subset of its own. A writer changes only the rows
of its own context.
"""

import hashlib
import json
import os
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skwls._typing import Array

FORMAT_VERSION = 1
_APPLICATION_ID = 0x534B574C
_BUSY_SECONDS = 120.0
_STATUSES = ("pending", "done", "failed", "void")
_SCHEMA = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
    "CREATE TABLE study (inputs TEXT NOT NULL, seed TEXT NOT NULL)",
    "CREATE TABLE contexts (id INTEGER PRIMARY KEY, digest BLOB NOT NULL UNIQUE,"
    " hashes BLOB NOT NULL)",
    "CREATE TABLE runs (id INTEGER PRIMARY KEY, context INTEGER NOT NULL REFERENCES contexts,"
    " key BLOB NOT NULL, revision INTEGER NOT NULL, x BLOB NOT NULL, y BLOB,"
    " scalar INTEGER NOT NULL, checksum INTEGER NOT NULL, status TEXT NOT NULL, cause TEXT,"
    " calls INTEGER NOT NULL, asked INTEGER NOT NULL)",
    "CREATE INDEX runs_by_key ON runs (key)",
)
_COLUMNS = "id, context, key, revision, x, y, scalar, checksum, status, cause, calls, asked"


@dataclass(frozen=True)
class Entry:
    """One run.

    Attributes
    ----------
    x : ndarray of shape (n_inputs,)
        The point.
    y : ndarray of shape () or (n_outputs,), or None
        Its result.
    status : {"pending", "done", "failed", "void"}
        "void" is a failure that is to be forgotten.
    cause : str or None
        Why the run failed.
    calls : int
        How many times the oracle was given the point.
    asked : bool
        Whether the sampler chose the point, rather than the user.
    """

    x: Array
    y: Array | None
    status: str
    cause: str | None
    calls: int
    asked: bool


class _Row(NamedTuple):
    id: int
    own: bool
    revision: int
    entry: Entry


class Journal:
    """The runs of a study, in a file that several processes may share.

    The file is created, or opened and checked, at once. No connection is held between calls,
    so the object can be pickled and copied.

    Parameters
    ----------
    path : path-like
        The file.
    inputs : dict of str to str
        A summary of the law of each input, in order.
    given : ndarray of uint64
        Hashes of the data rows that steer this study. Runs steered by any other row are
        hidden, which keeps held-out data from leaking into a cross-validated fit.
    seed : int
        Stored if the file is new.

    Attributes
    ----------
    path : str
        The absolute path.
    seed : int
        The seed in the file.
    output_names : list of str or None
        The names of the outputs, if the file has them.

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
        if not 0 <= seed < 2**128:
            raise ValueError(f"The seed of a journal must be in [0, 2**128), got {seed}.")
        self.path = str(Path(path).expanduser().absolute())
        self._inputs = dict(inputs)
        self._given = np.unique(np.asarray(given, dtype="<u8"))
        self._digest = _digest(self._given)
        _check_writable(Path(self.path))
        with self._transaction("IMMEDIATE", mode="rwc") as db:
            # Under the lock, an empty file is new or was left by a creator that was killed.
            if os.path.getsize(self.path) == 0:
                for statement in _SCHEMA:
                    db.execute(statement)
                pairs = json.dumps(list(self._inputs.items()))
                db.execute("INSERT INTO study VALUES (?, ?)", (pairs, str(int(seed))))
            self.seed = self._check_study(db)
            if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise self._damaged(verdict)
            for record in db.execute("SELECT id, x, y, checksum FROM runs"):
                self._check_run(record)
            self.output_names = _output_names(db)

    def name_outputs(self, names: list[str]) -> list[str]:
        """Store the names of the outputs, unless some are stored, and return those in force."""
        if self.output_names is None:
            with self._transaction("IMMEDIATE") as db:
                self._check_study(db)
                if (stored := _output_names(db)) is None:
                    db.execute("CREATE TABLE outputs (name TEXT NOT NULL)")
                    db.executemany("INSERT INTO outputs VALUES (?)", [(name,) for name in names])
            self.output_names = stored or list(names)
        return self.output_names

    def write(self, entries: Iterable[Entry]) -> None:
        """Record runs in one durable transaction.

        An entry at a known point updates it, except that a result is never replaced and a
        failure is not made pending again. A different result that was not asked for is added
        as a replicate.
        """
        entries = [self._check_entry(entry) for entry in entries]
        if not entries:
            return
        with self._transaction("IMMEDIATE") as db:
            self._check_study(db)
            context = self._find_context(db)
            if context is None:
                values = (self._digest, self._given.tobytes())
                context = db.execute("INSERT INTO contexts VALUES (NULL, ?, ?)", values).lastrowid
            visible = {context: True}
            for entry in entries:
                key = _digest(entry.x + 0.0)
                records = db.execute(f"SELECT {_COLUMNS} FROM runs WHERE key = ?", (key,))
                rows = [row for _, row in self._visible_rows(db, records, context, visible)]
                if (change := _plan(rows, entry)) is not None:
                    db.execute(
                        f"REPLACE INTO runs ({_COLUMNS}) VALUES (?, ?, ?,"
                        " (SELECT coalesce(max(revision), 0) + 1 FROM runs WHERE key = ?),"
                        " ?, ?, ?, ?, ?, ?, ?, ?)",
                        (change[0], context, key, key, *_encode(change[1])),
                    )

    def read(self) -> list[Entry]:
        """Return the runs that this study may see, in order of first writing."""
        by_point = defaultdict(list)
        with self._transaction("DEFERRED") as db:
            self._check_study(db)
            records = db.execute(f"SELECT {_COLUMNS} FROM runs ORDER BY id")
            for key, row in self._visible_rows(db, records, self._find_context(db), {}):
                by_point[key].append(row)
        merged = {id_: entry for rows in by_point.values() for id_, entry in _merge(rows)}
        return [merged[id_] for id_ in sorted(merged) if merged[id_].status != "void"]

    @contextmanager
    def _transaction(self, kind: str, mode: str = "rw") -> Iterator[sqlite3.Connection]:
        uri = f"{Path(self.path).as_uri()}?mode={mode}"
        try:
            db = sqlite3.connect(uri, uri=True, timeout=_BUSY_SECONDS, isolation_level=None)
            with closing(db):  # closing rolls back whatever was not committed
                db.row_factory = sqlite3.Row
                # EXTRA also syncs the folder, without which a power cut can undo a commit.
                db.execute("PRAGMA synchronous = EXTRA")
                db.execute(f"BEGIN {kind}")
                yield db
                db.execute("COMMIT")
        except sqlite3.Error as error:
            raise self._explain(error) from error

    def _explain(self, error: sqlite3.Error) -> Exception:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code == sqlite3.SQLITE_NOTADB:
            return self._foreign()
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR):
            return self._damaged(str(error))
        if code == sqlite3.SQLITE_BUSY:
            return TimeoutError(
                f"The journal {self.path} stayed locked for {_BUSY_SECONDS:g} s. Close any "
                "program that holds it open, such as a database browser."
            )
        if not os.path.exists(self.path):
            return FileNotFoundError(
                f"The journal {self.path} is missing and could not be opened. Put it back, or "
                "give another path."
            )
        return OSError(
            f"The journal {self.path} cannot be used ({error}). Check that it can be written, "
            "that the disk has room and that the file system supports locks."
        )

    def _foreign(self) -> ValueError:
        return ValueError(
            f"{self.path} is not a journal of runs, or its header is damaged. It was left as "
            "it is; give another path."
        )

    def _damaged(self, detail: str) -> ValueError:
        return ValueError(
            f"The journal {self.path} is damaged ({' '.join(detail.split())}). It was left as "
            "it is; restore it from a copy, or give another path."
        )

    def _check_study(self, db: sqlite3.Connection) -> int:
        """Return the seed of the file, which may have been swapped since the last call."""
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise self._foreign()
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
            raise ValueError(
                f"The journal {self.path} has format {version}, and this version of skwls "
                f"reads formats up to {FORMAT_VERSION}. Upgrade skwls."
            )
        try:
            pairs, text = db.execute("SELECT inputs, seed FROM study").fetchone()
            stored, seed = dict(json.loads(pairs)), int(text)
        except (TypeError, ValueError) as error:
            raise self._damaged("its description of the study is unreadable") from error
        if difference := _compare_inputs(stored, self._inputs):
            raise ValueError(
                f"The journal {self.path} belongs to a study of other inputs: {difference}. "
                "Use the same inputs, or another path for the new study."
            )
        return seed

    def _check_run(self, record: sqlite3.Row) -> None:
        x, y = record["x"], record["y"] or b""
        if not (isinstance(x, bytes) and isinstance(y, bytes)) or (
            zlib.crc32(x + y) != record["checksum"]
        ):
            raise self._damaged(f"the numbers of run {record['id']} have changed")

    def _check_entry(self, entry: Entry) -> Entry:
        x = np.asarray(entry.x, dtype="<f8")
        y = None if entry.y is None else np.asarray(entry.y, dtype="<f8")
        if x.shape != (len(self._inputs),):
            raise ValueError(f"Expected a point of shape ({len(self._inputs)},), got {x.shape}.")
        if entry.status not in _STATUSES:
            raise ValueError(f"The status must be one of {_STATUSES}, got {entry.status!r}.")
        if entry.status == "done" and (y is None or y.ndim > 1):
            raise ValueError(f"A finished run needs a scalar or 1-D result, got {y!r}.")
        return replace(entry, x=x, y=y)

    def _find_context(self, db: sqlite3.Connection) -> int | None:
        found = db.execute("SELECT id FROM contexts WHERE digest = ?", (self._digest,)).fetchone()
        return None if found is None else int(found[0])

    def _visible_rows(
        self,
        db: sqlite3.Connection,
        records: Iterable[sqlite3.Row],
        own: int | None,
        visible: dict[int | None, bool],
    ) -> Iterator[tuple[bytes, _Row]]:
        """Decode the records that this study may see; `visible` caches that per context."""
        for record in records:
            context = record["context"]
            if context not in visible:
                found = db.execute("SELECT hashes FROM contexts WHERE id = ?", (context,))
                if (hashes := found.fetchone()) is None:
                    raise self._damaged(f"run {record['id']} has no context")
                visible[context] = bool(
                    np.isin(np.frombuffer(hashes[0], "<u8"), self._given, kind="sort").all()
                )
            if visible[context]:
                self._check_run(record)
                row = _Row(record["id"], context == own, record["revision"], _decode(record))
                yield record["key"], row


def _output_names(db: sqlite3.Connection) -> list[str] | None:
    if db.execute("SELECT 1 FROM sqlite_master WHERE name = 'outputs'").fetchone() is None:
        return None
    return [name for (name,) in db.execute("SELECT name FROM outputs ORDER BY rowid")]


def _merge(rows: list[_Row]) -> list[tuple[int, Entry]]:
    """Reduce the rows of one point to its state and its replicates, each with its rank."""
    first = min(row.id for row in rows)
    results: list[tuple[int, Entry]] = []
    for row in rows:
        if row.entry.status == "done" and not any(
            _same_result(row.entry, kept) or (row.entry.asked and kept.asked) for _, kept in results
        ):
            results.append((row.id if results else first, row.entry))
    if results:
        return results
    latest = max(rows, key=lambda row: row.revision).entry
    if latest.status == "pending":
        # A writer that could not see our failure does not undo it by asking for the point.
        latest = next((r.entry for r in rows if r.own and r.entry.status == "failed"), latest)
    return [(first, latest)]


def _plan(rows: list[_Row], new: Entry) -> tuple[int | None, Entry] | None:
    """Return the row to replace (None adds one) and its content, or None to change nothing."""
    if not rows:
        return None, new
    known = [entry for _, entry in _merge(rows)]
    old = known[0]
    if old.status == "done":
        told = new.status == "done" and not new.asked
        return (None, new) if told and not any(_same_result(new, e) for e in known) else None
    if old.status == "failed" and new.status == "pending":
        return None
    asked = new.asked or (old.asked and old.status != "void")
    return next((row.id for row in rows if row.own), None), replace(new, asked=asked)


def _same_result(first: Entry, second: Entry) -> bool:
    if first.y is None or second.y is None:
        return False
    return np.array_equal(first.y.ravel(), second.y.ravel(), equal_nan=True)


def _encode(entry: Entry) -> tuple[object, ...]:
    x = entry.x.tobytes()
    y = None if entry.y is None else entry.y.tobytes()
    scalar = entry.y is not None and entry.y.ndim == 0
    # A traceback can quote undecodable file names, which SQLite would refuse.
    cause = entry.cause and entry.cause.encode(errors="backslashreplace").decode()
    checksum = zlib.crc32(x + (y or b""))
    return x, y, scalar, checksum, entry.status, cause, int(entry.calls), bool(entry.asked)


def _decode(record: sqlite3.Row) -> Entry:
    x = np.frombuffer(record["x"], "<f8").astype(float)
    y = None if record["y"] is None else np.frombuffer(record["y"], "<f8").astype(float)
    if y is not None and record["scalar"]:
        y = y.reshape(())
    return Entry(x, y, record["status"], record["cause"], record["calls"], bool(record["asked"]))


def _digest(values: Array) -> bytes:
    return hashlib.blake2b(values.tobytes(), digest_size=16).digest()


def _compare_inputs(stored: dict[str, str], inputs: dict[str, str]) -> str:
    """Name the differences between two sets of inputs; empty if there are none."""
    if list(stored) != list(inputs):
        what = "order" if set(stored) == set(inputs) else "names"
        return f"it has the {what} {list(stored)}, and the model has {list(inputs)}"
    return "; ".join(
        f"{name!r} is {stored[name]} there and {law} in the model"
        for name, law in inputs.items()
        if stored[name] != law
    )


def _check_writable(path: Path) -> None:
    """Refuse now what would otherwise fail only after the first run has been paid for."""
    if path.is_dir():
        raise IsADirectoryError(f"The journal {path} is a folder. Give the path of a file.")
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {path.parent} of the journal does not exist. Create it first."
        )
    # SQLite keeps a temporary file beside the database during each write.
    for target in (path, path.resolve().parent):
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(
                f"The journal {path} cannot be written, because {target} is read-only. Change "
                "the permissions, or copy the journal elsewhere."
            )
