"""Derivatives and guides at the command."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skwls.cli import open_study
from tests.cli.conftest import LAB, command, counts, measure

SLOPES = ["dyield/dtemperature", "dyield/dload"]


def table_of(words):
    return pd.read_csv(io.StringIO(command(words).stdout))


def test_a_sheet_has_columns_for_derivatives_and_they_can_come_later():
    Path("study.toml").write_text("gradient = true\n" + LAB)
    command("ask -n 4 -o sheet.csv")
    sheet = pd.read_csv("sheet.csv")
    assert list(sheet)[-3:] == ["yield", *SLOPES]
    sheet["yield"] = measure(sheet)
    sheet.drop(columns=SLOPES).to_csv("first.csv", index=False)
    assert "no column of derivatives" in command("tell first.csv").output
    sheet[SLOPES] = np.c_[sheet.temperature / 100, [0.01, np.nan, 0.01, 0.01]]
    sheet.to_csv("sheet.csv", index=False)
    assert "holds things that the study does not" in command("ask -o sheet.csv", 2).output
    renamed = sheet.rename(columns={SLOPES[0]: "∂Yield / ∂Temperature [%/K]"})
    renamed.to_csv("later.csv", index=False, sep=";", decimal=",")
    assert "4 corrected" in command("tell later.csv").output
    assert_allclose(table_of("runs")[SLOPES], sheet[SLOPES])
    command("ask -n 1 -o sheet.csv")
    sheet.assign(**{SLOPES[1]: "steep"}).to_csv("wrong.csv", index=False)
    assert "'steep' for 'dyield/dload'" in command("tell wrong.csv", 2).output


def test_init_notices_them():
    Path("study.toml").unlink()
    a, b = np.random.default_rng(0).random((2, 6))
    table = pd.DataFrame({"a": a, "b": b, "y": a * b, "dy/da": b, "dy/db": a})
    table.to_csv("table.csv", index=False)
    assert "are derivatives" in command("init --from table.csv").output
    assert_allclose(table_of("runs")[list(table)], table)


def simulated(printed, runs, more="", keys=""):
    program = f"from math import *; a, b = @{{a}}, @{{b}}; print({printed})"
    return (
        f'{keys}\nruns = {runs}\nseed = 0\noutputs = ["y"]\n[inputs]\na = {{ range = [0, 2] }}\n'
        f"b = {{ range = [0, 2] }}\n[simulator]\n{more}\n"
        f"command = {json.dumps([sys.executable, '-S', '-c', program])}\n"
    )


@pytest.mark.parametrize(
    ("printed", "more"),
    [
        ("a * b, b, a", ""),
        ("f'y = {a * b}; dy/da = {b}; slope {a}'", """patterns = { "dy/db" = 'slope (\\S+)' }"""),
    ],
)
def test_a_simulator_prints_them(printed, more):
    Path("study.toml").write_text(simulated(printed, 4, more, "gradient = true"))
    command("run")
    assert "Derivatives: 4" in command("status --verbose").stdout
    runs = table_of("runs")
    assert_allclose(runs[["dy/da", "dy/db"]], runs[["b", "a"]])


@pytest.mark.slow
def test_a_guide_is_another_study():
    Path("coarse.toml").write_text(simulated("0", 80, keys="ensemble = false"))
    printed = "2 * sin(3 * a) * b + a / 5"
    Path("study.toml").write_text(simulated(printed, 8, keys='guide = "coarse.toml"'))
    assert "has no results yet" in command("run", 2).output
    a, b = np.random.default_rng(0).uniform(0, 2, (2, 80))
    open_study("coarse.toml").tell(pd.DataFrame({"a": a, "b": b}), np.sin(3 * a) * b)
    command("run")
    assert "times smaller" in command("status --verbose").stdout and counts() == (8, 0, 0)
    exec(command("export --to python").stdout, module := {})
    assert_allclose(module["surrogate"](np.c_[a, b]), 2 * np.sin(3 * a) * b + a / 5, atol=0.02)
    command("report -o report.html")


@pytest.mark.parametrize(
    ("name", "words"), [("study.toml", "its own guide"), ("runs.csv", "is no study file")]
)
def test_a_wrong_guide_is_refused(name, words):
    Path("study.toml").write_text(f'guide = "{name}"\n{LAB}')
    assert words in command("status", 2).output


@pytest.mark.parametrize("name", ["gradient", "guide", "constraints"])
def test_a_fixed_input_may_have_the_name_of_a_newer_key(name):
    Path("study.toml").write_text(
        f'outputs = ["y"]\n[inputs]\nx = {{ range = [0, 1] }}\n{name} = 2'
    )
    assert command("ask -n 1").stdout.startswith(f"run,x,{name},y")


def test_derivatives_in_a_sheet_are_mentioned_if_the_study_takes_none():
    Path("study.toml").write_text('outputs = ["y"]\n[inputs]\nx = { range = [0, 1] }')
    Path("runs.csv").write_text("x,y,dy/dx\n0.5,1,2\n")
    assert "write gradient = true" in command("tell runs.csv").stderr
