"""Edited studies and simulators, what-if questions, and getting the runs out."""

import io
import json
import re
import shutil
import sqlite3
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pytest import approx

from skwls.cli import open_study
from skwls.inspection import exceedance
from tests.cli.conftest import LAB, command, counts, measure

STUDY = f"""\
runs = 8
seed = 0
ensemble = false
outputs = ["sum"]
[inputs]
a = {{ range = [0, 1] }}
b = {{ range = [1, 2] }}
[simulator]
command = ['{sys.executable}', "-S", "sim.py", "deck.txt"]
template = "deck.txt"
patterns = {{}}
"""
SCRIPT = """\
import math, sys
x = [float(word) for word in open(sys.argv[1]).read().split()]
print(*x, file=open(r"{calls}", "a"))
print("sum =", sum(x), "\\nproduct =", math.prod(x))
"""


def edit(old, new, name="study.toml"):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def listed():
    return pd.read_csv(io.StringIO(command("runs").stdout), index_col="run")


@pytest.fixture
def calls(tmp_path):
    """Make the first eight runs, and return a function that counts the program's calls."""
    Path("study.toml").write_text(STUDY)
    Path("sim.py").write_text(SCRIPT.format(calls=tmp_path / "calls"))
    Path("deck.txt").write_text("@{a}\n@{b}\n")
    command("run")
    edit("runs = 8", "runs = 12")
    return lambda: len((tmp_path / "calls").read_text().splitlines())


def lab_round(n, name="todo.csv", told=True):
    command(f"ask -n {n} -o {name}")
    sheet = pd.read_csv(name)
    sheet.assign(**{"yield": measure(sheet)}).to_csv(name, index=False)
    return command(f"tell {name}") if told else None


def test_a_new_input_and_a_new_output_keep_the_runs(calls):
    before = listed()
    edit("[simulator]", "c = { range = [0, 4] }\n[simulator]")
    edit('["sum"]', '["sum", "product"]')
    edit("@{b}", "@{b} @{c}", "deck.txt")
    for words in "run", "status", "ask":
        assert "`skwls revise`" in command(words, 2).stderr
    file = Path("study.journal").read_bytes()
    assert "--fill c=VALUE" in command("revise", 2).stderr
    assert "NAME=0.5" in command("revise --fill cc=0", 2).stderr
    assert Path("study.journal").read_bytes() == file
    assert_frame_equal(listed(), before)
    said = command("revise --fill c=0").stderr
    assert "'c' is new" in said and "'product'" in said and "deck.txt" in said
    assert "as they were" in command("revise --fill c=0").stderr and calls() == 8
    command("run")
    runs = listed()
    assert calls() == len(runs) == 12
    assert_frame_equal(runs.loc[before.index, before.columns], before)
    assert_allclose(runs["sum"], runs.a + runs.b + runs.c)
    assert runs["product"].isna().tolist() == [True] * 8 + [False] * 4


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("deck.txt", "@{b}", "@{b} 0", "deck.txt"),
        ("sim.py", "import", "# A remark.\nimport", "sim.py"),
        ("study.toml", '"-S"', '"-S", "-B"', "the command"),
    ],
)
def test_an_edited_simulator_stops_a_run_until_it_is_accepted(calls, file, old, new, named):
    edit(old, new, file)
    for _ in range(2):
        said = command("run", 2).stderr
        assert named in said and "`skwls revise`" in said and "new study" in said
    assert calls() == 8 and counts() == (8, 0, 0)
    command("revise")
    command("run")
    assert calls() == 12


def test_a_moved_study_and_other_line_ends_are_no_change(calls, monkeypatch):
    Path("deck.txt").write_bytes(b"@{a}\r\n@{b}\r\n")
    shutil.copytree(".", "moved", ignore=shutil.ignore_patterns("moved"))
    monkeypatch.chdir("moved")
    command("run")
    assert calls() == 12


def test_a_journal_without_a_digest_adopts_one(calls):
    with sqlite3.connect("study.journal") as db:
        db.execute("DROP TABLE simulators")
    edit("runs = 12", "runs = 8")
    command("run")
    edit("runs = 8", "runs = 12")
    edit("@{b}", "@{b} 1", "deck.txt")
    assert "deck.txt" in command("run", 2).stderr


def test_a_folder_is_named_by_its_run(calls):
    edit("patterns", 'workdir = "work"\nkeep = true\npatterns')
    command("run")
    runs = listed()
    found = {int(p.name.split("-")[2]): p / "deck.txt" for p in Path("work").iterdir()}
    assert sorted(found) == [8, 9, 10, 11]
    for run, deck in found.items():
        assert float(deck.read_text().split()[0]) == approx(runs.a[run])


@pytest.mark.parametrize("name", ["other.toml", "other.journal"])
def test_data_may_be_another_study(calls, name):
    before = listed()
    shutil.copy("study.toml", "other.toml")
    shutil.move("study.journal", "other.journal")
    edit("seed = 0", f'seed = 0\ndata = "{name}"')
    edit("[0, 1]", "[0, 2]")
    command("run")
    assert calls() == 12
    assert_frame_equal(listed()[:8], before)


def test_runs_has_failed_and_pending_ones_and_writes_over_nothing_else():
    assert command("runs").stdout == "run,temperature,load,catalyst,yield,status,cause\n"
    command("ask -n 3 -o todo.csv")
    sheet = pd.read_csv("todo.csv").assign(**{"yield": ["1.5", "failed", ""]})
    sheet.to_csv("todo.csv", index=False)
    command("tell todo.csv")
    for _ in range(2):
        command("runs -o runs.xlsx")
    table = pd.read_excel("runs.xlsx")
    assert table.status.tolist() == ["done", "failed", "pending"] and table["yield"][0] == 1.5
    assert table.cause.notna().tolist() == [False, True, False]
    assert table.catalyst.tolist() == sheet.catalyst.tolist()
    Path("notes.csv").write_text("mine\n")
    assert "choose another name" in command("runs -o notes.csv", 2).stderr


@pytest.mark.slow
def test_a_sheet_from_before_a_revision_can_still_be_told():
    lab_round(8)
    lab_round(4, told=False)
    edit('["yield"]', '["yield", "cost"]')
    edit('["Pd", "Pt"] }', '["Pt", "Ni"] }\nstirred = { choices = ["no", "yes"] }')
    command("revise --fill stirred=no")
    assert counts() == (8, 4, 0)
    command("tell todo.csv")
    runs = listed()
    assert_allclose(runs["yield"], measure(runs))
    assert len(runs) == 12 and set(runs.stirred) == {"no"} and runs.cost.isna().all()
    command("ask -n 6 -o todo.csv")
    new = pd.read_csv("todo.csv")
    assert "Pd" not in set(new.catalyst) and "Ni" in set(new.catalyst) and new.run.min() == 12


@pytest.mark.parametrize("words", ["runs", "ask --again"])
def test_a_journal_is_never_written_over(words):
    lab_round(3)
    shutil.copy("study.journal", "copy.sqlite")
    for name in "study.journal", "copy.sqlite":
        before = Path(name).read_bytes()
        command(f"{words} -o {name}", 2)
        assert Path(name).read_bytes() == before


@pytest.mark.parametrize("outputs", ['["product", "sum"]', '["sum"]'])
def test_outputs_that_are_read_by_position_cannot_change_without_their_program(outputs):
    Path("study.toml").write_text(STUDY.replace("patterns = {}\n", ""))
    edit('["sum"]', '["sum", "product"]')
    Path("sim.py").write_text("")
    Path("deck.txt").write_text("print(@{a} + @{b}, @{a} * @{b})")
    edit('"sim.py", ', "")
    command("run")
    edit('["sum", "product"]', outputs)
    assert "read by position" in command("revise", 2).stderr


@pytest.mark.slow
def test_a_data_sheet_needs_no_columns_that_came_later():
    lab_round(8)
    pd.read_csv("todo.csv").drop(columns="run").to_csv("old.csv", index=False)
    Path("study.journal").unlink()
    edit("seed = 0", 'seed = 0\nensemble = false\ndata = "old.csv"')
    assert counts() == (8, 0, 0)
    edit("[inputs]", "[inputs]\nph = 8\nspeed = { range = [0, 9] }")
    edit('["yield"]', '["yield", "purity"]')
    command("revise --fill ph=7 --fill speed=1")
    assert "old.csv" not in command("status").output
    pd.read_csv("old.csv").assign(purity=None).to_csv("old.csv", index=False)
    assert "old.csv" not in command("status").output
    assert "8 already known" in command("tell old.csv").stderr
    assert listed()[["ph", "speed"]].to_numpy().tolist() == [[7, 1]] * 8


def test_pending_runs_keep_a_category_whose_case_has_changed():
    lab_round(8, told=False)
    edit('"Pt"', '"pt"')
    command("revise")
    command("tell todo.csv")
    assert_allclose((runs := listed())["yield"], measure(runs))


def test_a_study_without_runs_needs_no_revision():
    command("ask -n 2")
    command("cancel")
    edit("load", "mass")
    edit("yield", "cost")
    assert command("ask -n 2").stdout.startswith("run,temperature,mass,catalyst,cost\n")


@pytest.mark.slow
def test_assumed_laws_change_the_answers_and_not_the_runs():
    Path("study.toml").write_text("ensemble = false\n" + LAB)
    lab_round(20)
    shutil.copy("study.journal", "plain.journal")
    shutil.copy("study.toml", "plain.toml")
    laws = 'catalyst = "Pt"\ntemperature = 100\nload = { range = [900, 1100] }'
    Path("study.toml").write_text(f"ensemble = false\n{LAB}[assume]\n{laws}\n")
    expected = open_study("plain.toml").ask(2)
    assert command("ask -n 2 -o next.csv") and pd.read_csv("next.csv").load[0] == approx(
        expected.load.iloc[0], rel=1e-4
    )
    # The yield is now uniform between 64 and 66.
    Path("study.toml").write_text(
        Path("study.toml").read_text() + "[goal]\nthreshold = [64.2, 65.7]"
    )
    assert (model := open_study("study.toml")).mean_ == approx(65, abs=0.02)
    assert exceedance(model, (64.2, 65.7))[0] == approx(0.25, abs=0.02)
    assert open_study("study.toml", assume=False).mean_ == approx(54.5, abs=0.2)
    status = command("status").stdout
    assert "Assuming: catalyst is 'Pt'" in status
    assert float(re.search(r"above 65.7: (\S+)", status)[1]) == approx(0.25, abs=0.02)
    assert json.loads(command("status --json").stdout)["done"] == 20
    command("report -o report.html")
    page = Path("report.html").read_text()
    assert "to be below 64.2 or above 65.7?" in page
    assert float(re.search(r"The probability is <b>(.*?)<", page)[1]) == approx(0.25, abs=0.02)
    edit("[900, 1100]", "[900, 2500]")
    assert "'load' reaches beyond the runs" in " ".join(command("status").output.split())


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("laod = 3", "'load'"),
        ('catalyst = "Ni"', "one or some of its choices"),
        ('load = "high"', "must be a number"),
        ("load = { range = [2, 1] }", "in [assume]"),
    ],
)
def test_a_wrong_assumption_is_refused(line, text):
    Path("study.toml").write_text(f"{LAB}[assume]\n{line}\n")
    assert text in command("status", 2).stderr
