import copy
import os
import pickle
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path, PurePosixPath, PureWindowsPath

import numpy as np
import pytest

from skwls.runs import Entry, Journal, _journal
from skwls.runs._database import Database, sqlite_uri
from skwls.runs._inputs import difference

INPUTS = {"load": "norm(1000, 100)", "width": "uniform(2, 1)"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs #1?%20.sqlite"


def journal(path, given=(), inputs=INPUTS, seed=0):
    return Journal(path, inputs, np.array([[x, 0.5] for x in given]).reshape(-1, 2), seed)


def entry(x, status="done", y=None, asked=True, cause=None, calls=1, n_given=0):
    y = 1.0 if status == "done" and y is None else y
    y = None if y is None else np.atleast_1d(y)
    return Entry(np.array([x, 2.0]), y, status, cause, calls, asked, n_given=n_given)


def states(journal):
    return [
        (e.x[0], e.status if e.y is None else e.y.squeeze().tolist()) for e in journal.read().runs
    ]


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


@pytest.fixture
def old(path):
    return Path(shutil.copy(Path(__file__).parents[1] / "fixtures" / "journal-v1.sqlite", path))


def test_format_1_stays_readable(old, monkeypatch):
    # The fixture's context holds these two hashes.
    monkeypatch.setattr(_journal, "row_keys", lambda X: np.array([2**64 - 1, 7], "u8")[: len(X)])
    runs = journal(old, given=[0, 1])
    assert runs.seed == 2**127 + 5
    assert [(e.status, e.cause, e.calls, e.asked) for e in runs.read().runs] == [
        ("done", None, 1, True),
        ("failed", "TimeoutError: 60 s", 3, True),
        ("pending", None, 0, True),
        ("planned", None, 0, True),
        ("done", None, 0, False),
        ("done", None, 1, True),
    ]
    kept = [(0.1, 1 / 3), (2, "failed"), (3, "pending"), (4, "planned"), (0.1, 0.5), (5, [1, 2])]
    assert states(runs) == kept
    assert (states(journal(old)), len(journal(old).read().hidden)) == (kept[:-1], 1)
    runs.write([entry(3, y=9.0), entry(0.1, y=7.0)])
    assert states(runs) == [*kept[:2], (3, 9), *kept[3:]]


@pytest.mark.parametrize(
    "change", ["status = 'dond'", "y = zeroblob(8)", "context = 9", "calls = 'x'", "asked = 3"]
)
def test_a_damaged_format_1_is_not_migrated(old, change):
    execute(old, f"UPDATE runs SET {change} WHERE id = 1")
    assert_refused(old, "damaged.*row 1")


def test_format_1_of_other_inputs_is_not_migrated(old):
    assert_refused(old, "other inputs", inputs={"load": "norm(0, 1)"})


def test_numbers_are_exact(path):
    written = [entry(-0.0, y=5e-324), entry(0.1 + 0.2, y=[1e308]), entry(np.pi, y=[-0.0, 1 / 3])]
    journal(path).write(iter(written))
    for old, new in zip(written, journal(path).read().runs, strict=True):
        assert (new.x.tobytes(), new.y.tobytes()) == (old.x.tobytes(), old.y.tobytes())


def test_undecodable_cause_is_kept(path):
    journal(path).write([entry(1, "failed", cause="no file \udcff")])
    assert journal(path).read().runs[0].cause == r"no file \udcff"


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
        ("pending planned", "pending"),
        ("pending failed", "failed"),
        ("pending void", "planned"),
        ("failed done", "done"),
        ("failed pending", "failed"),
        ("failed void", "planned"),
        ("failed void pending", "pending"),
        ("failed void failed", "failed"),
        ("done pending failed void", "done"),
    ],
)
def test_status_changes(path, history, final, first_writer):
    first, *later = history.split()
    journal(path, first_writer).write([entry(1, first, n_given=len(first_writer)), entry(2)])
    reader = journal(path, [1])
    for status in later:
        reader.write([entry(1, status)])
    expected = [(1, final), (2, "done")]
    assert [(e.x[0], e.status) for e in reader.read().runs] == expected


def test_only_a_different_told_result_is_a_replicate(path):
    runs = journal(path)
    runs.write([entry(1, y=1.0), entry(1, y=2.0)])
    runs.write([entry(1, y=y, asked=False) for y in (1.0, 3.0, 3.0)])
    assert states(runs) == [(1, 1), (1, 3)]


def test_runs_steered_by_other_data_are_hidden(path):
    for x, given in enumerate([(), (1, 2), (2, 3), (7,)]):
        journal(path, given).write([entry(x, n_given=len(given))])
    cases = [((), [0]), ((2, 1, 1), [0, 1]), ((1, 2, 3), [0, 1, 2]), ((7.001,), [0])]
    for given, seen in [*cases, ((7.000001,), [0, 3])]:
        contents = journal(path, given).read()
        assert ([e.x[0] for e in contents.runs], len(contents.hidden)) == (seen, 4 - len(seen))


def test_a_result_is_seen_by_all_who_asked_for_its_point(path):
    for given, status, y in [(1, "failed", None), (2, "done", 5.0), (3, "done", 6.0)]:
        journal(path, [given]).write([entry(1, status, y, n_given=1)])
    assert states(journal(path, [1, 2, 3])) == states(journal(path, [1])) == [(1, 5)]
    assert states(journal(path)) == []


def test_bad_entry_writes_nothing(path):
    with pytest.raises(ValueError, match="status"):
        journal(path).write([entry(1), entry(2, "finished")])
    assert journal(path).read().runs == []


def assert_refused(path, message, **options):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        journal(path, **options).read()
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
    journal(path).write([entry(1)])
    assert_refused(path, message, inputs=inputs)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 4", "format 4.*Upgrade"),
        ("DROP TABLE runs", "damaged"),
        ("DELETE FROM study", "damaged"),
        ("UPDATE runs SET y = zeroblob(8)", "damaged.*row 1 of its runs"),
        ("UPDATE runs SET status = 'failed'", "damaged.*row 1 of its runs"),
        ("UPDATE runs SET calls = 2", "damaged.*row 1 of its runs"),
        ("DELETE FROM runs WHERE id = 1", "damaged.*row 1 of its runs"),
        ("UPDATE study SET seed = '1'", "damaged.*row 1 of its study"),
    ],
)
def test_altered_file_is_refused(path, statement, message):
    journal(path).write([entry(1), entry(2)])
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


@pytest.mark.parametrize(
    ("given", "uri"),
    [
        (PurePosixPath("/data/a b#.db"), "file:///data/a%20b%23.db"),
        (PureWindowsPath(r"C:\lab\runs.db"), "file:///C:/lab/runs.db"),
        (PureWindowsPath(r"\\?\C:\lab\runs.db"), "file:///C:/lab/runs.db"),
        (PureWindowsPath(r"\\nas\lab\runs.db"), "file:////nas/lab/runs.db"),
        (PureWindowsPath(r"\\?\UNC\nas\lab\runs.db"), "file:////nas/lab/runs.db"),
    ],
)
def test_a_uri_never_has_a_host(given, uri):
    assert sqlite_uri(given) == uri


def test_commits_are_synced_fully(path):
    with Database(path).transaction("IMMEDIATE", "rwc") as db:
        settings = [db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("synchronous", "fullfsync")]
    assert settings == [3, 1]


@pytest.mark.parametrize(
    ("stored", "law", "same"),
    [
        ("norm(loc=0.30000000000000004, scale=2)", "norm(loc=0.3, scale=2)", True),
        ("norm(loc=-1.1e-17, scale=2)", "norm(loc=0, scale=1.9999999999999998)", True),
        ("norm(loc=0.3000001, scale=2)", "norm(loc=0.3, scale=2)", False),
        ("(1000000000, 1000000001)", "(1000000000, 1000000002)", False),
        ("(1e-20, 2e-20)", "(1e-20, 3e-20)", False),
        ("(-1, 1)", "(1, 1)", False),
        ("lognorm(s=0.1, scale=1e+20)", "lognorm(s=0.2, scale=1e+20)", False),
        ("chi2(df=3)", "chi(df=3)", False),
        ("<9 numbers, digest 0123456789ab>", "<9 numbers, digest 0123456789ab ~ [1, 0]>", True),
        ("<9 numbers, digest 0123456789ac>", "<9 numbers, digest 0123456789ab ~ [1, 0]>", False),
    ],
)
def test_laws_are_compared_to_their_last_digits(stored, law, same):
    assert (difference({"a": stored}, {"a": law}) == "") == same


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
journal = Journal(path, {INPUTS!r}, np.empty((0, 2)), name)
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


@pytest.mark.slow
def test_two_processes_create_and_write_one_journal(path):
    seeds = [writer.communicate()[0].split() for writer in start_writers(path, 2, 25)]
    assert seeds == [[str(journal(path, seed=9).seed)] * 25] * 2
    assert sorted(tuple(e.x) for e in journal(path).read().runs) == [
        (name, i / 2) for name in (0, 1) for i in range(50)
    ]


@pytest.mark.slow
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
    runs = journal(path).read().runs
    assert len(runs) in (2 * confirmed, 2 * confirmed + 2)
    assert all((e.y == i // 2).all() for i, e in enumerate(runs))
