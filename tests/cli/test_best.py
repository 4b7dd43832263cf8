"""The best design and constraints at the command."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from skwls.cli._best import design_text
from skwls.cli._study import StudyFile
from tests.cli.conftest import LAB, command

VARNISH = """\
runs = 18
seed = 0
outputs = ["gloss", "warp"]
constraints = ["oil + wax + resin = 1"]
[inputs]
oil = { range = [0, 1] }
wax = { range = [0, 1] }
resin = { range = [0, 1] }
"""
GOAL = '[goal]\nmaximize = "gloss"\nlimits = { warp = { max = 0.4 } }\n'


def day(measure, n=6):
    command(f"ask -n {n} -o todo.csv")
    sheet = pd.read_csv("todo.csv")
    (sheet := sheet.assign(**measure(sheet))).to_csv("todo.csv", index=False)
    command("tell todo.csv")
    return sheet


def varnish(X):
    return {"gloss": X.resin + X.oil * X.wax, "warp": X.resin}


@pytest.mark.slow
def test_a_formulation_through_sheets():
    Path("study.toml").write_text(VARNISH + GOAL)
    runs = pd.concat([day(varnish) for _ in range(3)])
    assert_allclose(runs.oil + runs.wax + runs.resin, 1)
    best = json.loads(command("best --json").stdout)
    assert best["point"] == approx({"oil": 0.3, "wax": 0.3, "resin": 0.4}, abs=0.01)
    assert best["low"] <= best["value"] == approx(0.49, abs=0.003) and best["probability"] >= 0.99
    met = runs[runs.warp <= 0.4]
    assert best["best_run"]["run"] == met.run.iloc[met.gloss.argmax()]
    assert "for the greatest gloss with warp at most 0.4:\n  oil = 0." in command("best").stdout
    assert "Best design" in command("status").stdout
    command("report")
    assert "The best design, for the greatest gloss" in Path("report.html").read_text()


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ((2.34567, 2.1234, 2.5678), "2.35 (95% interval: 2.12 to 2.57)"),
        (
            (1000.00042, 1000.00021, 1000.00063),
            "1000.00042 (95% interval: 1000.00021 to 1000.00063)",
        ),
        ((-1e-4, -0.21, 0.2), "0 (95% interval: -0.21 to 0.2)"),
        ((1.5, 1.5, 1.5), "1.5 (95% interval: 1.5 to 1.5)"),
    ],
)
def test_a_design_has_the_digits_of_its_interval_and_names_every_limit(figures, expected):
    names = [f"z{k}" for k in range(10)]
    limits = ", ".join(f"{name} = {{ max = 1 }}" for name in names)
    Path("study.toml").write_text(
        f"outputs = {['y', *names]}\n[inputs]\na = {{ range = [0, 1] }}\n"
        f'[goal]\nminimize = "y"\nlimits = {{ {limits} }}\n'
    )
    best = dict(zip(["value", "low", "high"], figures, strict=True))
    best |= {"point": {"a": 0.5}, "probability": 0.99, "best_run": None}
    text = design_text(StudyFile("study.toml"), best)
    assert text.sentences[0] == f"There, the predicted y is {expected}."
    assert all(f"{name} at most 1" in text.heading for name in names)


def test_without_a_goal_it_is_the_least_of_the_only_output():
    assert "no results yet" in command("best", 2).stderr
    day(lambda X: {"yield": (X.temperature - 90.2) ** 2 + X.load / 100 + (X.catalyst == "Pd")}, 20)
    said = command("best")
    assert "temperature = 90\n" in said.stdout and "catalyst = Pt" in said.stdout
    assert "the lowest 'load'" in said.stderr
    Path("study.toml").write_text(LAB + '[goal]\nminimize = "yield"\nchoose = ["temperature"]')
    assert "With load, catalyst varying, the mean yield is 10.5" in command("best").stdout


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (VARNISH, "does not say which is to be best"),
        (VARNISH + '[goal]\nmaximize = "glos"', "Did you mean 'gloss'"),
        (VARNISH + "[goal]\nmaximize = true", "names an output"),
        (VARNISH + "[goal]\nrisk = 0.1", "either maximize or minimize"),
        (VARNISH + GOAL + "threshold = 1", "Keep one of them"),
        (VARNISH + GOAL + 'choose = ["oill"]', "Did you mean 'oil'"),
        (VARNISH + GOAL.replace("{ max = 0.4 }", "0.4"), "must be like { max"),
        (VARNISH + GOAL.replace("max = 0.4", "min = 2, max = 1"), "leaves no room"),
        (VARNISH.replace("oil + wax", "oil * wax") + GOAL, "not linear"),
        (VARNISH.replace("resin = 1", "resin = 5") + GOAL, "No point meets"),
        ('correlation = [["oil", "wax", 0.5]]\n' + VARNISH, "cannot be combined"),
    ],
)
def test_mistakes_are_named(text, reason):
    Path("study.toml").write_text(text)
    assert reason in command("best", 2).stderr


@pytest.mark.slow
def test_a_study_from_a_table_keeps_to_its_sum():
    parts = np.random.default_rng(0).multinomial(100, [0.3, 0.3, 0.4], 15) * 12.3456
    table = pd.DataFrame(parts, columns=["oil (%)", "wax", "resin"]).eval("gloss = wax * resin")
    table.to_csv("earlier.csv", index=False)
    Path("study.toml").unlink()
    command("init --from earlier.csv")
    assert "tied together" not in command("status").output
    command("ask -n 5 -o todo.csv")
    assert_allclose(pd.read_csv("todo.csv").iloc[:, 1:4].sum(axis=1), 1234.56)
