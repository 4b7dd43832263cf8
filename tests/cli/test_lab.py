"""A study through sheets."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skwls import read_sheet
from skwls.cli import open_study
from tests.cli.conftest import LAB, command, counts, measure, started


def filled(n=8, name="todo.csv"):
    command(f"ask -n {n} -o {name}")
    sheet = read_sheet(name)
    return sheet.assign(**{"yield": measure(sheet)})


def tell(sheet, options="", code=0):
    sheet.to_csv("done.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    return command(f"tell done.csv {options}", code)


def test_a_whole_study():
    for name in ("todo.csv", "todo.xlsx", "todo.tsv"):
        tell(sheet := filled(8, name))
        assert list(sheet) == ["run", "temperature", "load", "catalyst", "yield"]
        assert (sheet.temperature % 0.5 == 0).all()
    assert counts() == (24, 0, 0)
    assert "No more runs" in command("ask").stderr
    assert "24 with a result" in command("status").stdout
    points = pd.DataFrame({"catalyst": ["Pt", "Pd"], "load": [950, 1100], "temperature": [70, 99]})
    points.to_excel("points.xlsx", index=False)
    table = pd.read_csv(io.StringIO(command("predict points.xlsx").stdout))
    assert_allclose(table["yield"], measure(points), rtol=1e-3)
    assert ((table.yield_low <= table["yield"]) & (table["yield"] <= table.yield_high)).all()
    exec(command("export --to python").stdout, module := {})
    assert_allclose(module["surrogate"](points), table["yield"])
    assert_allclose(open_study("study.toml").predict(points), table["yield"])


def test_empty_cells_stay_pending_and_the_word_failed_fails():
    sheet = filled()
    part = sheet.astype({"yield": object})
    part.loc[:2, "yield"] = [None, None, " FAILED "]
    for _ in range(2):
        tell(part[::-1])
        assert counts() == (5, 2, 1)
    assert pd.read_csv(io.StringIO(command("ask --again").stdout)).run.tolist() == [0, 1]
    assert filled(2, "next.csv").run.tolist() == [8, 9]
    command("cancel 9")
    tell(sheet)
    assert counts() == (8, 1, 0)


def test_corrections():
    tell(sheet := filled())
    sheet.loc[3, "yield"] = 63.5
    assert "--replace" in tell(sheet, code=2).stderr
    tell(sheet, "--replace")
    assert open_study("study.toml").sampler_.runs_["yield"][3] == 63.5


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("yield", "<0.1", "row 4 (run 2) has '<0.1' for 'yield'"),
        ("catalyst", "Ni", "'Ni'"),
        ("load", "high", "'load'"),
        ("temperature", 6000, "run 2"),
    ],
)
def test_a_bad_cell_records_nothing(column, value, message):
    sheet = filled().astype(object)
    sheet.loc[2, column] = value
    assert message in tell(sheet, code=2).stderr
    assert counts() == (0, 8, 0)


def test_a_sheet_with_untold_results_is_not_written_over():
    filled().to_csv("todo.csv", index=False)
    before = Path("todo.csv").read_text()
    assert "Tell them first" in command("ask -o todo.csv", 2).stderr
    command("ask -o missing/todo.csv", 2)
    assert (Path("todo.csv").read_text(), counts()) == (before, (0, 8, 0))
    command("tell todo.csv")
    command("ask -n 2 -o todo.csv")


@pytest.mark.parametrize("name", ["todo.csv", "todo.xlsx"])
def test_text_stays_text(name):
    choices = ["=cmd()", "+1", '<b>"a", b</b>', "NA", "007", "7", "é;ß", "@x", "-"]
    listed = ", ".join(f"'{choice}'" for choice in choices)
    text = (
        f"outputs = ['=y']\n[inputs]\n'=x' = {{ choices = [{listed}] }}\nz = {{ range = [-2, -1] }}"
    )
    Path("study.toml").write_text(text, encoding="utf-8")
    command(f"ask -n 27 -o {name}")
    if name.endswith("xlsx"):
        book = openpyxl.load_workbook(name)
        assert {cell.data_type for row in book.active for cell in row} == {"n", "s"}
        for row in list(book.active)[1:]:
            row[-1].value = choices.index(row[1].value)
        book.save(name)
    else:
        sheet = pd.read_csv(name, dtype=str, keep_default_na=False)
        assert not pd.Series([*sheet, *sheet.iloc[:, 1]]).str.match("[-+=@]").any()
        sheet["'=y"] = [str(choices.index(cell.lstrip("'"))) for cell in sheet.iloc[:, 1]]
        sheet.to_csv(name, index=False)
    command(f"tell {name}")
    runs = open_study("study.toml").sampler_.runs_
    assert set(runs["=x"]) == set(choices)
    assert [choices[int(k)] for k in runs["=y"]] == runs["=x"].tolist()


@pytest.mark.slow
def test_commands_at_once_lose_nothing_and_share_no_run():
    sheet = filled()
    sheet[:4].to_csv("first.csv", index=False)
    sheet[4:].to_csv("second.csv", index=False)
    lines = ["tell first.csv", "ask -n 3 -o a.csv", "tell second.csv", "ask -n 3 -o b.csv"]
    for process in [started(line) for line in lines]:
        assert "Error" not in process.communicate()[0]
    asked = pd.concat(map(pd.read_csv, ["a.csv", "b.csv"]))
    assert asked.run.nunique() == asked.load.nunique() == 6
    assert counts() == (8, 6, 0)


def test_half_filled_rows_and_corrections_are_not_written_over():
    Path("study.toml").write_text(LAB.replace('"yield"', '"yield", "cost"'))
    sheet = filled(4)
    sheet.to_csv("todo.csv", index=False)
    assert "4 row(s) lack some" in command("tell todo.csv").stderr
    command("ask -o todo.csv", 2)
    tell(sheet.assign(cost=1))
    for changes in ({"cost": 2}, {"cost": "failed"}, {"cost": 1, "note": "smoky"}):
        sheet.assign(**changes).to_csv("todo.csv", index=False)
        command("ask -o todo.csv", 2)
    assert "--replace withdraws" in tell(sheet.assign(cost="failed")).stderr
    assert "may hold a study" in command("export --to c -o study.journal", 2).stderr
    assert counts() == (4, 0, 0)


def test_ids_alone_fixed_inputs_and_a_lowered_budget():
    Path("study.toml").write_text(LAB + "g = 9.81")
    tell((sheet := filled())[["yield", "run"]][::-1])
    Path("study.toml").write_text(LAB.replace("24", "4") + "g = 9.81")
    assert_allclose(open_study("study.toml").sampler_.runs_["yield"], sheet["yield"])
    assert "No more runs" in command("ask").stderr
    sheet.drop(columns="g").to_csv("points.csv", index=False)
    table = pd.read_csv(io.StringIO(command("predict points.csv").stdout))
    assert table.run.equals(sheet.run) and (table.g == 9.81).all()


def test_a_study_begun_from_a_table():
    rng = np.random.default_rng(0)
    runs = pd.DataFrame({"temperature": rng.uniform(60, 120, 12), "load": rng.integers(1, 9, 12)})
    runs = runs.assign(catalyst=["Pd", "Pt"] * 5 + ["pd", "Pt"], vial=list("abcdefghijkl"))
    runs.assign(**{"yield": measure(runs)}).to_excel("old.xlsx", index=False)
    assert "exists already" in command("init", 2).stderr
    Path("study.toml").unlink()
    command("init --from old.xlsx")
    assert counts() == counts() == (12, 0, 0)
    tell(sheet := filled(4))
    assert sheet.load.isin(range(1, 9)).all() and counts() == (16, 0, 0)


def test_changed_inputs_or_outputs_are_refused_and_lose_nothing():
    tell(filled())
    for old, new in (("std = 100", "std = 90"), ('"yield"', '"cost"')):
        Path("study.toml").write_text(LAB.replace(old, new))
        assert "journal" in command("status", 2).stderr
    Path("study.toml").write_text(LAB)
    assert counts() == (8, 0, 0)


def test_python_and_the_command_share_a_journal():
    sheet = filled()
    open_study("study.toml").tell(sheet[:5], sheet["yield"][:5])
    assert counts() == (5, 3, 0)
