"""The plain status, units, and predictions written to a sheet."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skwls import SequentialWLSRegressor, read_sheet
from skwls.cli import open_study
from skwls.cli._findings import verdict_on
from skwls.cli._session import lock_of
from skwls.cli._study import StudyFile
from tests.cli.conftest import LAB, SQUARE, command, counts, measure

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def told(function, head=""):
    Path("study.toml").write_text(head + SQUARE)
    model = open_study("study.toml")
    return model.tell(X := model.ask(16), function(X))


def test_the_next_step_follows_the_study():
    Path("study.toml").write_text(SQUARE)
    assert "Next: make more runs with `skwls ask`" in command("status").stdout
    command("ask -n 2")
    assert "Next: make the pending runs" in command("status").stdout
    command("cancel")
    # Each point gets two opposite results, which no model can fit, whatever the points are.
    model, y = open_study("study.toml"), np.random.default_rng(0).normal(size=8)
    model.tell(X := model.ask(8), y).tell(X.reset_index(drop=True), -y, replicate=True)
    said = command("status").stdout
    assert "Do not rely on the model yet" in said and "Next: raise `runs`" in said
    assert "depends most" not in said and len(said.splitlines()) < 10


def test_the_details_are_behind_verbose():
    told(lambda X: 2 * X.a + X.b, 'units = { y = "GU" }\n')
    plain, verbose = command("status").stdout, command("status --verbose").stdout
    assert "It depends most on a (80%), b (20%)." in plain and "can stand in" in plain
    assert "Stability" not in plain and "Stability" in verbose and verbose.startswith(plain)
    assert "Leading inputs" not in verbose


def test_an_error_under_a_link_is_given_in_the_outputs_unit():
    noise = np.random.default_rng(0).normal(0, 0.05, 16)
    told(lambda X: 1000 * np.exp(2 * X.a - 1 + noise), 'link = "log"\nunits = { y = "Pa" }\n')
    size = re.search(r"within ([\d.]+) Pa, .* on the log scale", command("status").stdout)[1]
    assert 20 < float(size) < 120


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('units = { yy = "m" }', "Did you mean 'y'"),
        ("units = { a = 1 }", "text in quotes"),
        ("title = 7", "text in quotes"),
    ],
)
def test_a_mistake_in_the_units_or_the_title_is_named(line, words):
    Path("study.toml").write_text(f"{line}\n{SQUARE}")
    assert words in command("status", 2).stderr


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_predictions_go_to_a_sheet_and_write_over_nothing_else(name):
    told(lambda X: 2 * X.a + X.b)
    pd.DataFrame({"a": [0.25, 0.5], "b": [0.5, 1.0], "y": [7, 8]}).to_csv("in.csv", index=False)
    for _ in range(2):
        command(f"predict in.csv -o {name}")
        assert_allclose(read_sheet(name)[["y", "y_low", "y_high"]].T, [[1, 2]] * 3, atol=1e-6)
    Path("runs.csv").write_text("a,b,y\n0,0,1\n")
    for other in ("in.csv", "runs.csv", "study.toml"):
        before = Path(other).read_bytes()
        command(f"predict in.csv -o {other}", 2)
        assert Path(other).read_bytes() == before


def test_the_goals_output_is_described_first_and_its_limits_are_named():
    goal = '[goal]\nminimize = "y"\nlimits = { z = { max = 9 } }\n'
    head = 'units = { z = "mm" }\n' + SQUARE.replace('["y"]', '["z", "y"]')
    Path("study.toml").write_text(head + goal)
    X = pd.DataFrame(np.random.default_rng(0).random((16, 3)), columns=["a", "b", "z"])
    open_study("study.toml").tell(X, X.assign(y=2 * X.a + X.b)[["z", "y"]])
    lines = command("status").stdout.splitlines()
    assert lines[2].startswith("y, over all settings") and "on a (80%), b (20%)" in lines[3]
    assert lines[4].startswith("z (the least accurate") and len(lines) < 10
    assert "for the least y with z at most 9 mm:" in command("best").stdout


def test_after_a_revision_without_a_budget_the_next_step_is_more_runs():
    told(lambda X: 2 * X.a + X.b)
    text = SQUARE.replace("a = { range = [0, 1]", "a = { range = [0, 3]")
    Path("study.toml").write_text(text + "[goal]\nthreshold = 2\n")
    assert "Next: raise `runs`" in command("revise").stderr
    assert "Next: raise `runs`" in command("status").stdout


def test_a_revision_that_needs_no_runs_asks_for_none():
    told(lambda X: 2 * X.a + X.b)
    Path("study.toml").write_text(SQUARE.replace("a = { range = [0, 1]", "a = { range = [0, 0.9]"))
    assert "Next: see the answer" in command("revise").stderr


@pytest.mark.parametrize("name", ["RUNS.CSV", "runs.tsv", "old.xls"])
@pytest.mark.parametrize("words", ["report", "export --to c"])
def test_a_page_or_code_is_not_written_over_a_table(words, name):
    Path(name).write_text("a,b,y\n0,0,1\n")
    assert "exists already" in command(f"{words} -o {name}", 2).stderr
    assert Path(name).read_text() == "a,b,y\n0,0,1\n"


def test_a_report_with_another_ending_is_said_to_be_a_web_page():
    told(lambda X: 2 * X.a + X.b)
    assert "It is a web page" in command("report -o r.pdf").stderr
    assert "It is a web page" not in command("report -o r.html").stderr


def test_the_report_goes_by_held_out_runs_that_contradict_the_estimate(monkeypatch):
    told(lambda X: 2 * X.a + X.b)
    y = np.linspace(0, 3, 16)[:, None]
    table = np.array([y, y + 0.25, y - 1, y + 1])
    monkeypatch.setattr(SequentialWLSRegressor, "_held_out", lambda _: table)
    command("report -o r.html")
    page = Path("r.html").read_text()
    assert "missed the held-out ones by 0.25" in page and "can stand in" not in page


def test_an_unknown_category_is_refused_with_its_row():
    Path("study.toml").write_text(LAB)
    model = open_study("study.toml")
    model.tell(X := model.ask(8), X.temperature)
    Path("p.csv").write_text("temperature,load,catalyst,yield\n70,1000,Pd,1\n80,1000,Ni,2\n")
    for words in ("predict p.csv", "tell p.csv"):
        assert "p.csv, row 3: Input 'catalyst' has no category 'Ni'" in command(words, 2).stderr
    Path("study.toml").write_text(f'data = "p.csv"\n{LAB}')
    assert "p.csv, row 3: Input 'catalyst' has no category 'Ni'" in command("status").stderr


def test_a_program_that_prints_its_outputs_on_several_lines_is_told_of_patterns():
    program = '[simulator]\ncommand = ["sh", "-c", "echo y = @{a}; echo z = @{b}"]\n'
    Path("study.toml").write_text(SQUARE.replace('["y"]', '["y", "z"]') + program)
    assert "pick them out with `patterns`" in command("run", 1).stderr


def test_an_ask_that_fails_leaves_no_empty_sheet():
    command("ask -n 2")
    with lock_of(StudyFile("study.toml"), "run"):
        command("ask -o more.xlsx", 3)
    assert not Path("more.xlsx").exists()


def test_units_in_headings_are_taken_over_and_shown_once():
    Path("study.toml").unlink()
    table = pd.DataFrame(np.random.default_rng(0).random((8, 2)), columns=["Time (h)", "v(in)"])
    table.insert(0, "Yield [%]", table.sum(axis=1))
    table.to_csv("old.csv", index=False)
    said = command("init --from old.csv --output yield").stderr
    assert "The inputs are 'Time (h)', 'v(in)'." in said
    assert StudyFile("study.toml").keys["units"] == {"Time (h)": "h", "Yield [%]": "%"}
    command("report")
    assert "<th>Time (h)</th>" in Path("report.html").read_text(encoding="utf-8")


def test_an_unknown_error_gets_the_worst_verdict():
    assert verdict_on(np.nan) == verdict_on(np.inf) == "Do not rely on the model yet."


def test_the_best_design_has_its_units_and_the_figures_of_best():
    noise = np.random.default_rng(0).normal(0, 0.05, 16)
    told(lambda X: 2 * X.a + X.b + noise, 'units = { a = "mm", y = "{kg}" }\n')
    with Path("study.toml").open("a") as file:
        file.write('[goal]\nminimize = "y"\n')
    said = command("status --verbose").stdout
    found = re.findall(r"a = \S+ mm, b = \S+\. It gives (\S+ {kg} \(95% interval: .*\))", said)
    assert said.count("Best design") == len(found) == 1
    assert found[0] in command("best").stdout


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ("threshold = 1\nbelow = true", "below 1 kg"),
        ("threshold = [0.5, 2.5]", "below 0.5 kg or above 2.5 kg"),
    ],
)
def test_a_probability_names_its_threshold_with_the_unit(goal, words):
    told(lambda X: 2 * X.a + X.b, 'units = { y = "kg" }\n')
    with Path("study.toml").open("a") as file:
        file.write(f"[goal]\n{goal}\n")
    said = command("status").stdout
    chance = re.search(rf"Probability of y {words}: (\S+) \(95% interval: ", said)[1]
    assert float(chance) == pytest.approx(0.25 if "below = true" in goal else 0.125, abs=0.01)


@pytest.mark.parametrize("tail", ["", "workers = 2\nrolling = true\n"])
def test_the_cause_that_stopped_a_study_is_shown_until_a_result_comes(tail):
    script = "test -e $0 || { echo no licence; exit 7; }; echo @{a}$$"
    program = f'[simulator]\ncommand = ["sh", "-c", "{script}", "{Path("licence").resolve()}"]\n'
    Path("study.toml").write_text(SQUARE + program + tail)
    command("run", 1)
    first, second, _ = command("status").stdout.splitlines()
    assert first.endswith("failures have stopped the study.")
    assert "exited with status 7" in second and second.endswith("... no licence")
    Path("own.csv").write_text("a,b,y\n0.5,0.5,0.5\n")
    command("tell own.csv")
    assert "fail" not in command("status").stdout
    Path("licence").touch()
    command("run")
    assert "fail" not in command("status").stdout and counts() == (16, 0, 0)


def test_pending_runs_can_be_left_to_the_program():
    Path("study.toml").write_text(SQUARE + '[simulator]\ncommand = ["echo", "@{a}"]\n')
    command("ask -n 2")
    assert "Or use `skwls cancel`, and `skwls run` makes runs" in command("status").stdout
    command("cancel")
    command("run")
    assert counts()[1:] == (0, 0)


def test_the_best_category_is_shown_as_the_study_file_has_it():
    Path("study.toml").write_text(f'ensemble = false\n{LAB}[goal]\nmaximize = "yield"\n')
    model = open_study("study.toml")
    model.tell(X := model.ask(12), measure(X))
    assert ", catalyst = Pt. It gives " in command("status").stdout
