"""Study files and their journals open with today's command, and go on from where they were.

Later releases may fit better, so these tests ask little of predictions and nothing of new points.
"""

import io
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skwls import cli, read_sheet
from tests.released import studies

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SEEN = {
    record.parent / name: seen
    for record in sorted(Path(__file__).parent.glob("studies_*/seen.json"))
    for name, seen in json.loads(record.read_text()).items()
}
FINISHED = [folder for folder, seen in SEEN.items() if seen["status"]["stop_reason"]]
PENDING = [folder for folder, seen in SEEN.items() if seen["status"]["pending"]]


def each_of(folders):
    return pytest.mark.parametrize("folder", folders, ids=lambda f: f"{f.parent.name}/{f.name}")


@pytest.fixture
def seen(folder, tmp_path, monkeypatch):
    """Work in a copy of the study's folder, and return what its release showed."""
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / folder.name))
    return SEEN[folder]


@pytest.fixture
def command(monkeypatch, capsys):
    """Return a function that runs a command on study.toml, and returns what it printed."""

    def run(words):
        first, *rest = words.split()
        monkeypatch.setattr(sys, "argv", ["skwls", first, "study.toml", *rest])
        with pytest.raises(SystemExit) as end:
            cli.main()
        printed = capsys.readouterr()
        assert not end.value.code, printed.err
        return printed.out

    return run


def counts(status):
    return {key: status[key] for key in ("done", "pending", "failed", "stop_reason")}


def table(record):
    return pd.DataFrame(record["data"], columns=record["columns"]).set_index("run")


def assert_holds(now, then):
    """Check that the rows are exactly those of the record; a release may add columns."""
    then = table(then)
    pd.testing.assert_frame_equal(table(now)[then.columns], then, check_exact=True)


@each_of(SEEN)
def test_every_run_is_there_with_its_id_result_and_cause(seen, command):
    assert counts(json.loads(command("status --json"))) == counts(seen["status"])
    shown = studies.shown("study.toml")
    assert_holds(shown["runs"], seen["runs"])
    assert_holds(shown["pending"], seen["pending"])


@pytest.mark.slow
@each_of(FINISHED)
def test_a_finished_study_asks_for_no_more_runs(seen, command):
    assert pd.read_csv(io.StringIO(command("ask"))).empty


@pytest.mark.slow
@each_of([folder for folder in FINISHED if folder.name == "goal"])
@pytest.mark.skipif(not shutil.which("awk"), reason="The study's simulator is awk.")
def test_a_finished_study_runs_its_simulator_only_for_a_larger_budget(seen, command):
    command("run")
    assert_holds(studies.shown("study.toml")["runs"], seen["runs"])
    file = Path("study.toml")
    file.write_text(file.read_text().replace("runs = 16", "runs = 18"))
    command("run")
    runs = studies.shown("study.toml")["runs"]
    assert_holds(runs | {"data": runs["data"][:16]}, seen["runs"])
    assert table(runs).status.tolist() == ["done"] * 18


@pytest.mark.slow
@each_of(FINISHED)
def test_a_finished_study_predicts_its_own_runs(seen, command):
    done = table(seen["runs"]).query("status == 'done'")
    done[table(seen["pending"]).columns].to_csv("points.csv", index=False)
    found = pd.read_csv(io.StringIO(command("predict points.csv")))
    # Each of these has one smooth output without noise, which any fair model follows to a tenth.
    y = done.iloc[:, len(table(seen["pending"]).columns)]
    assert np.abs(found[y.name] - y.to_numpy()).max() < 0.1 * y.std()


@each_of(PENDING)
def test_the_sheet_that_was_handed_out_is_accepted_with_its_results(folder, seen, command):
    before, pending = table(seen["runs"]), table(seen["pending"])
    (path,) = Path().glob("todo.*")
    sheet = read_sheet(path, ["run", *pending.columns])
    results = pd.DataFrame(studies.MEASURE[folder.name](sheet))
    sheet.assign(**results).to_csv("done.csv", index=False)
    command("tell done.csv")

    expected = counts(seen["status"])
    expected |= {"done": expected["done"] + len(pending), "pending": 0}
    assert counts(json.loads(command("status --json"))) == expected
    runs = table(studies.shown("study.toml")["runs"])
    assert sorted(runs.index) == sorted([*before.index, *pending.index])
    pd.testing.assert_frame_equal(runs.loc[pending.index, pending.columns], pending)
    told = runs.loc[sheet.run, results.columns].to_numpy(float)
    np.testing.assert_allclose(told, results, rtol=1e-12)

    # The study goes on, and gives no new run the id of an old one.
    new = pd.read_csv(io.StringIO(command("ask -n 2")))
    assert len(new) == 2 and not new.run.isin(runs.index).any()
