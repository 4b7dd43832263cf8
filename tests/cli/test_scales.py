"""The command with results that give no scale, or that have an extreme one."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.conftest import command


def tell(x, y):
    Path("study.toml").write_text('runs = 40\noutputs = ["y"]\n[inputs]\nx = { range = [0, 1] }\n')
    pd.DataFrame({"x": x, "y": y}).to_csv("runs.csv", index=False)
    command("tell runs.csv")


def report():
    command("report -o report.html")
    return Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("n", "value"), [(1, 2.0), (5, 0.0), (12, 1e170)])
def test_few_equal_results(n, value):
    tell(np.linspace(0.1, 0.9, n), value)
    predicted = command("predict runs.csv")
    table = pd.read_csv(io.StringIO(predicted.stdout))
    assert (table.y_low == -np.inf).all() and (table.y_high == np.inf).all()
    assert "Add runs at other points" in predicted.stderr
    assert json.loads(command("status --json").stdout)["error_estimate"] is None
    page = report()
    assert "error is not known. Do not rely on the model yet" in page
    assert not re.search(r"\b(inf|nan)\b", re.sub(r'src="[^"]*"', "", page))
    command("export --to c")
    assert len(command("ask -n 3").stdout.splitlines()) == 4


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_the_report_follows_the_unit(unit):
    x = np.linspace(0, 1, 14)
    tell(x, unit * x**2)
    std = float(re.search(r"a standard deviation of (\S+)\. ", report())[1])
    assert std / unit == pytest.approx(np.sqrt(1 / 5 - 1 / 9), rel=0.02)
