"""The plain status, units, and predictions written to a sheet."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skwls import read_sheet
from skwls.cli import open_study
from tests.cli.conftest import SQUARE, command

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
    told(lambda X: np.random.default_rng(0).normal(size=len(X)))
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
