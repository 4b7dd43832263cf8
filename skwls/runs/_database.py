"""The SQLite file under a journal: durable transactions, checked rows and errors with remedies."""

import os
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

# Long enough for another process to finish any write, even over a network.
_BUSY_SECONDS = 120.0
# SQLite waits for a lock this long at a time. Python cannot act on Ctrl-C during that wait.
_WAIT_SECONDS = 0.2


class DamageError(Exception):
    """What is wrong with the file; `Database.transaction` words it for the user."""


class _Connection(sqlite3.Connection):
    """Waits for a lock in short spells, between which Ctrl-C takes effect."""

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        end = time.monotonic() + _BUSY_SECONDS
        while True:
            try:
                return super().execute(sql, parameters)
            # A statement that met a lock has changed nothing, so it can be run again.
            except sqlite3.OperationalError as error:
                if _code_of(error) != sqlite3.SQLITE_BUSY or time.monotonic() >= end:
                    raise


def _code_of(error: sqlite3.Error) -> int:
    """Return SQLite's primary code. An error without one comes from reading a damaged value."""
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF


class Database:
    """A journal's file. No connection is held between transactions, so it can be copied.

    Attributes
    ----------
    path : str
        The absolute path.
    """

    def __init__(self, path: str | os.PathLike[str], *, to_write: bool = True) -> None:
        self.path = str(Path(path).expanduser().absolute())
        if to_write:
            _check_writable(Path(self.path))

    @contextmanager
    def transaction(self, kind: str, mode: str = "rw") -> Iterator[sqlite3.Connection]:
        """Yield a connection, and commit unless the block raises."""
        uri = f"{sqlite_uri(Path(self.path))}?mode={mode}"
        try:
            db = sqlite3.connect(
                uri, uri=True, timeout=_WAIT_SECONDS, isolation_level=None, factory=_Connection
            )
            with closing(db):  # closing rolls back whatever was not committed
                # EXTRA also syncs the folder, without which a power cut can undo a commit.
                db.execute("PRAGMA synchronous = EXTRA")
                # On macOS a plain sync stops at the drive's cache.
                db.execute("PRAGMA fullfsync = ON")
                db.execute(f"BEGIN {kind}")
                yield db
                db.execute("COMMIT")
        # SQLite quotes a damaged schema in its message, which Python then fails to decode.
        except (DamageError, UnicodeDecodeError) as error:
            raise self._damaged(str(error)) from None
        except sqlite3.Error as error:
            raise self._explain(error) from error

    def foreign(self) -> ValueError:
        """Return the error for a file of another kind."""
        return ValueError(
            f"{self.path} is not a journal of runs, or its header is damaged. It was left as "
            "it is; give another path."
        )

    def _damaged(self, detail: str) -> ValueError:
        return ValueError(
            f"The journal {self.path} is damaged ({' '.join(detail.split())}). It was left as "
            "it is; restore it from a copy, or give another path."
        )

    def _explain(self, error: sqlite3.Error) -> Exception:
        code = _code_of(error)
        if code == sqlite3.SQLITE_NOTADB:
            return self.foreign()
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT):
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
            "that the disk has room and that the file system supports locks, or restore it if "
            "it is damaged."
        )


def sqlite_uri(path: PurePath) -> str:
    """Return the URI of an absolute path.

    SQLite refuses a host name, so that of a Windows network path stays a part of the path.
    """
    text = path.as_posix().removeprefix("//?/")
    text = f"//{text[4:]}" if text.startswith("UNC/") else text
    return f"file://{'' if text.startswith('/') else '/'}{quote(os.fsencode(text), safe='/:')}"


def create(db: sqlite3.Connection, table: str, columns: str) -> None:
    """Create a table for `append`."""
    db.execute(f"CREATE TABLE {table} (id INTEGER PRIMARY KEY, {columns}, checksum INTEGER)")


def append(db: sqlite3.Connection, table: str, rows: Iterable[tuple[Any, ...]]) -> int:
    """Add rows of None, integers, text and bytes, each with a checksum; return the last id."""
    last = db.execute(f"SELECT coalesce(max(id), 0) FROM {table}").fetchone()[0]
    for row in rows:
        last += 1
        values = (last, *row, _checksum((last, *row)))
        db.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(values))})", values)
    return int(last)


def rows_of(db: sqlite3.Connection, table: str) -> list[tuple[Any, ...]]:
    """Return the rows as they were appended, the one with id 1 first."""
    rows = db.execute(f"SELECT * FROM {table} ORDER BY rowid").fetchall()
    for number, (*values, checksum) in enumerate(rows, 1):
        if values[0] != number or _checksum(values) != checksum:
            raise DamageError(f"row {number} of its {table} has changed")
    return [row[1:-1] for row in rows]


def _checksum(values: Iterable[Any]) -> int:
    fields = (
        b"b" + value
        if isinstance(value, bytes)
        else b"n"
        if value is None
        else f"t{value}".encode()
        for value in values
    )
    return zlib.crc32(b"\0".join(fields))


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
