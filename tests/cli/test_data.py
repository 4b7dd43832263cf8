"""The `data` sheet of a study file, replicates, and the account of every row."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skwls.cli import open_study
from tests.cli.conftest import command, counts

STUDY = 'seed = 0\nensemble = false\noutputs = ["y", "z"]\n{}[inputs]\na = {{ range = [0, 1] }}\n'


def write(table):
    table.to_csv("old.csv", index=False)


@pytest.fixture
def table():
    Path("study.toml").write_text(STUDY.format('data = "old.csv"\n'))
    rows = pd.DataFrame({"a": [0.1, 0.5, 0.5, 0.5, 0.9], "y": [1, 2, 2, 3, 4.0], "z": 7.0})
    write(rows)
    return rows


def test_every_row_is_read_once(table):
    assert "old.csv: Read 5 results in 5 rows: 5 new." in command("status").stderr
    assert "old.csv" not in command("status").stderr and counts() == (5, 0, 0)


def test_a_row_that_lacks_an_output_is_named_until_it_is_filled_in(table):
    write(table.assign(z=table.z.where(table.index != 3)))
    assert "4 new, 1 left out" in command("status").stderr
    assert "left out: row 5. Fill them in, or set partial" in command("status").stderr
    write(table)
    assert "1 new, 4 already known" in command("status").stderr and counts() == (5, 0, 0)


def test_a_mended_result_is_pointed_out_with_a_command_that_takes_it_up(table):
    command("status")
    table.loc[2, "y"] = 2.5
    write(table)
    said = command("status").stderr
    assert "row(s) 4" in said and "`skwls tell study.toml old.csv --replace`" in said
    with pytest.warns(UserWarning, match="old.csv and the study disagree"):
        assert open_study("study.toml").sampler_.runs_.y.tolist() == [1, 2, 2, 3, 4]
    assert "1 corrected, 4 already known" in command("tell old.csv --replace").stderr
    assert "old.csv" not in command("status").stderr
    assert open_study("study.toml").sampler_.runs_.y.tolist() == table.y.tolist()


@pytest.mark.parametrize("row", [0, 4])
@pytest.mark.parametrize("is_removed", [False, True])
def test_a_changed_setting_or_a_removed_row_is_pointed_out(table, row, is_removed):
    command("status")
    write(table.drop(row) if is_removed else table.assign(a=table.a.where(table.index != row, 0.3)))
    assert f"run(s) {row}" in command("status").stderr and counts() == (5, 0, 0)


def test_the_remedy_withdraws_a_removed_row(table):
    command("status")
    write(table[1:])
    Path("wrong.csv").write_text("run,y,z\n0,failed,failed\n")
    command("tell wrong.csv --replace")
    assert "old.csv" not in command("status").stderr and counts() == (4, 0, 1)


def test_the_sheet_does_not_undo_a_withdrawal(table):
    command("status")
    Path("wrong.csv").write_text("run,y,z\n4,failed,failed\n")
    command("tell wrong.csv --replace")
    write(pd.concat([table, table[:1].assign(a=0.3)]))
    said = command("status").stderr
    assert "row(s) 6" in said and "1 new, 4 already known, 1 in doubt" in said
    assert counts() == (5, 0, 1)


def test_rows_of_asked_runs_are_not_counted_twice_nor_taken_for_them(table):
    command("ask -n 2 -o todo.csv")
    asked = pd.read_csv("todo.csv").assign(y=[2.5, 3.5], z=7.0)
    write(pd.concat([table, asked.drop(columns="run").round(6)]))
    assert "row(s) 7, 8" in command("status").stderr and counts() == (5, 2, 0)
    asked.to_csv("todo.csv", index=False)
    command("tell todo.csv")
    assert "old.csv" not in command("status").stderr and counts() == (7, 0, 0)


def test_a_study_goes_on_without_its_sheet(table):
    command("status")
    Path("old.csv").unlink()
    assert "old.csv is not read" in command("status").stderr and counts() == (5, 0, 0)


def test_a_replicate_is_told_with_its_flag():
    Path("study.toml").write_text(STUDY.format(""))
    command("ask -n 3 -o old.csv")
    write(sheet := pd.read_csv("old.csv").assign(y=[1.0, 2.0, np.nan], z=[1.0, 2.0, np.nan]))
    assert "2 new, 1 left pending" in command("tell old.csv").stderr
    write(sheet[:1].drop(columns="run"))
    assert "tell it alone with --replicate" in command("tell old.csv").stderr
    write(sheet[:1].assign(y=1.3))
    assert "--replicate" in command("tell old.csv", code=2).stderr
    command("tell old.csv --replicate")
    assert counts() == (3, 1, 0)


def test_ask_keeps_a_sheet_whose_result_differs_by_a_millionth():
    Path("study.toml").write_text(STUDY.format(""))
    command("ask -n 2 -o old.csv")
    write(sheet := pd.read_csv("old.csv").assign(y=[1e7 + 3, 1e7 + 9], z=1.0))
    command("tell old.csv")
    write(sheet.assign(y=sheet.y + 10))
    assert "Tell them first" in command("ask -o old.csv", code=2).stderr
