import copy
import os
import pickle
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from skwls.runs import Entry, Journal

INPUTS = {"load": "norm(1000, 100)", "width": "uniform(2, 1)"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs #1?%20.sqlite"


def journal(path, given=(), inputs=INPUTS, seed=0):
    return Journal(path, inputs, np.array(given, dtype=np.uint64), seed)


def entry(x, status="done", y=None, asked=True, cause=None, calls=1):
    y = 1.0 if status == "done" and y is None else y
    return Entry(
        np.array([x, 2.0]), None if y is None else np.array(y), status, cause, calls, asked
    )


def states(journal):
    return [(e.x[0], e.status if e.y is None else e.y.tolist()) for e in journal.read()]


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


def test_format_1_stays_readable(path):
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "journal-v1.sqlite", path)
    old = journal(path, given=[2**64 - 1, 7])
    assert old.seed == 2**127 + 5
    assert [(e.status, e.cause, e.calls, e.asked) for e in old.read()] == [
        ("done", None, 1, True),
        ("failed", "TimeoutError: 60 s", 3, True),
        ("pending", None, 0, True),
        ("done", None, 0, False),
        ("done", None, 1, True),
    ]
    assert states(old) == [(0.1, 1 / 3), (2, "failed"), (3, "pending"), (0.1, 0.5), (5, [1, 2])]
    assert len(journal(path).read()) == 4
    old.write([entry(3, y=9.0), entry(0.1, y=7.0)])
    assert states(old) == [(0.1, 1 / 3), (2, "failed"), (3, 9), (0.1, 0.5), (5, [1, 2])]


def test_numbers_and_shapes_are_exact(path):
    written = [entry(-0.0, y=5e-324), entry(0.1 + 0.2, y=[1e308]), entry(np.pi, y=[-0.0, 1 / 3])]
    journal(path).write(iter(written))
    for old, new in zip(written, journal(path).read(), strict=True):
        assert (new.x.tobytes(), new.y.tobytes()) == (old.x.tobytes(), old.y.tobytes())
        assert new.y.shape == old.y.shape


def test_undecodable_cause_is_kept(path):
    journal(path).write([entry(1, "failed", cause="no file \udcff")])
    assert journal(path).read()[0].cause == r"no file \udcff"


def test_first_seed_stays(path):
    journal(path, seed=2**128 - 1)
    assert journal(path, seed=3).seed == 2**128 - 1


def test_copies_work_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    original = journal("runs.sqlite")
    monkeypatch.chdir(tmp_path.parent)
    copy.deepcopy(original).write([entry(1)])
    assert states(pickle.loads(pickle.dumps(original))) == [(1, 1)]


@pytest.mark.parametrize("first_writer", [(), (1,)])
@pytest.mark.parametrize(
    ("history", "final"),
    [
        ("pending done", "done"),
        ("pending failed", "failed"),
        ("pending void", None),
        ("failed done", "done"),
        ("failed pending", "failed"),
        ("failed void", None),
        ("failed void pending", "pending"),
        ("failed void failed", "failed"),
        ("done pending failed void", "done"),
    ],
)
def test_status_changes(path, history, final, first_writer):
    first, *later = history.split()
    journal(path, first_writer).write([entry(1, first), entry(2)])
    reader = journal(path, [1])
    for status in later:
        reader.write([entry(1, status)])
    expected = [(1, final), (2, "done")] if final else [(2, "done")]
    assert [(e.x[0], e.status) for e in reader.read()] == expected


def test_only_a_different_told_result_is_a_replicate(path):
    runs = journal(path)
    runs.write([entry(1, y=1.0), entry(1, y=2.0)])
    runs.write([entry(1, y=y, asked=False) for y in (1.0, 3.0, 3.0)])
    assert states(runs) == [(1, 1), (1, 3)]


def test_runs_steered_by_other_data_are_hidden(path):
    for x, given in enumerate([(), (1, 2), (2, 3), (2**63 + 1,)]):
        journal(path, given).write([entry(x)])
    for given, seen in [((), [0]), ((2, 1, 1), [0, 1]), ((1, 2, 3), [0, 1, 2]), ((2**63,), [0])]:
        assert [e.x[0] for e in journal(path, given).read()] == seen


def test_point_held_by_several_contexts_is_read_once(path):
    for given, status, y in [(1, "failed", None), (2, "done", 5.0), (3, "done", 6.0)]:
        journal(path, [given]).write([entry(1, status, y)])
    journal(path).write([entry(1, "pending")])
    assert states(journal(path, [1, 2, 3])) == [(1, 5)]
    assert states(journal(path, [1])) == [(1, "failed")]


def test_bad_entry_writes_nothing(path):
    with pytest.raises(ValueError, match="status"):
        journal(path).write([entry(1), entry(2, "finished")])
    assert journal(path).read() == []


def assert_refused(path, message, **options):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        journal(path, **options)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"load": INPUTS["load"]}, r"names \['load', 'width'\], and the model has \['load'\]"),
        (dict(reversed(INPUTS.items())), "order"),
        ({**INPUTS, "width": "uniform(2, 3)"}, r"'width' is uniform\(2, 1\) there and uniform\(2,"),
    ],
)
def test_other_inputs_are_refused(path, inputs, message):
    journal(path)
    assert_refused(path, message, inputs=inputs)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 2", "format 2.*Upgrade"),
        ("DROP TABLE runs", "damaged"),
        ("DELETE FROM study", "damaged"),
        ("UPDATE runs SET y = zeroblob(8)", "damaged.*run 1"),
    ],
)
def test_altered_file_is_refused(path, statement, message):
    journal(path).write([entry(1)])
    execute(path, statement)
    assert_refused(path, message)


def test_truncated_file_is_refused(path):
    journal(path).write(entry(x) for x in range(200))
    os.truncate(path, path.stat().st_size // 2)
    assert_refused(path, "damaged")


def test_other_database_is_refused(path):
    execute(path, "CREATE TABLE runs (a)")
    assert_refused(path, "not a journal")


@pytest.mark.parametrize("text", ["\n", "load,width\n" * 100])
def test_text_file_is_refused(path, text):
    path.write_text(text)
    assert_refused(path, "not a journal")


def test_bad_paths(path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="Create it first"):
        journal(path / "runs.sqlite")
    with pytest.raises(IsADirectoryError):
        journal(path.parent)
    journal(path)
    # Permission bits would not stop the root user, who runs the tests in containers.
    monkeypatch.setattr(os, "access", lambda target, mode: target != path)
    with pytest.raises(PermissionError, match="read-only"):
        journal(path)


def test_deleted_file_is_not_made_anew(path):
    runs = journal(path)
    path.unlink()
    with pytest.raises(FileNotFoundError, match="missing"):
        runs.write([entry(1)])
    assert not path.exists()


WRITER = f"""
import sys
import numpy as np
from skwls.runs import Entry, Journal

path, name, count = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
print("ready", flush=True)
input()
journal = Journal(path, {INPUTS!r}, np.array([], dtype=np.uint64), name)
for i in range(count):
    y = np.full(2000, float(i))
    journal.write(Entry(np.array([name, i + j / 2]), y, "done", None, 1, True) for j in (0, 1))
    print(journal.seed, flush=True)
"""


def start_writers(path, n_writers, count):
    writers = [
        subprocess.Popen(
            [sys.executable, "-c", WRITER, path, str(name), str(count)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for name in range(n_writers)
    ]
    assert all(writer.stdout.readline() == "ready\n" for writer in writers)
    for writer in writers:
        print(file=writer.stdin, flush=True)
    return writers


def test_two_processes_create_and_write_one_journal(path):
    seeds = [writer.communicate()[0].split() for writer in start_writers(path, 2, 25)]
    assert seeds == [[str(journal(path, seed=9).seed)] * 25] * 2
    assert sorted(tuple(e.x) for e in journal(path).read()) == [
        (name, i / 2) for name in (0, 1) for i in range(50)
    ]


def test_killed_writer_leaves_whole_transactions(path):
    (writer,) = start_writers(path, 1, 10**6)
    with writer:
        for _ in range(10):
            writer.stdout.readline()
        # Aim the kill at a write in progress, which is when the rollback file exists.
        while writer.poll() is None and not os.path.exists(f"{path}-journal"):
            pass
        writer.kill()
        confirmed = 10 + len(writer.stdout.readlines())
    runs = journal(path).read()
    assert len(runs) in (2 * confirmed, 2 * confirmed + 2)
    assert all((e.y == i // 2).all() for i, e in enumerate(runs))
