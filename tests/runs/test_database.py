"""Waiting for a journal that another program has locked."""

import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest

from skwls.runs import _database


@pytest.fixture
def locked(tmp_path, monkeypatch):
    monkeypatch.setattr(_database, "_WAIT_SECONDS", 0.001)
    with closing(sqlite3.connect(tmp_path / "journal", isolation_level=None)) as holder:
        holder.execute("CREATE TABLE rows (value)")
        holder.execute("BEGIN EXCLUSIVE")
        yield _database.Database(tmp_path / "journal"), holder


def on_each_spell(monkeypatch, act):
    """Replace the clock by one that counts its readings, and passes that count to ``act``."""
    counts = iter(range(10**6))

    def monotonic():
        act(count := next(counts))
        return count

    monkeypatch.setattr(_database, "time", SimpleNamespace(monotonic=monotonic))


@pytest.mark.parametrize("kind", ["IMMEDIATE", "DEFERRED"])
def test_python_has_a_turn_during_the_wait_and_then_gets_the_lock(locked, monkeypatch, kind):
    database, holder = locked
    on_each_spell(monkeypatch, lambda count: count == 20 and holder.execute("COMMIT"))
    with database.transaction(kind) as db:
        assert db.execute("SELECT count(*) FROM rows").fetchone() == (0,)
    assert not holder.in_transaction


def test_the_wait_ends_with_a_remedy(locked, monkeypatch):
    on_each_spell(monkeypatch, lambda count: None)
    with pytest.raises(TimeoutError, match="stayed locked"), locked[0].transaction("IMMEDIATE"):
        pass
