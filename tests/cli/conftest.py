import json
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

from skwls.cli._commands import skwls

LAB = """\
runs = 24
seed = 0
outputs = ["yield"]

[inputs]
temperature = { range = [60, 120], step = 0.5 }
load = { distribution = "normal", mean = 1000, std = 100 }
catalyst = { choices = ["Pd", "Pt"] }
"""
SQUARE = """\
runs = 16
seed = 0
outputs = ["y"]
ensemble = false
[inputs]
a = { range = [0, 1] }
b = { range = [0, 1] }
"""
# What a message at the command must never hold, since the user of a study file does not know it.
PYTHON_WORDS = re.compile(
    r"\b(mean_|var_|sampler_|coef_|\w+_names_|error_estimates?_|set_params|partial_fit|n_jobs)\b"
    r"|\b(max_evals|batch_size|random_state)(?!\")|=(True|False|None)\b|\b(fit|revise|tell)\("
    r"|\b([A-Z]\w+(Basis|Sampler|Oracle)|Categorical|Levels|DataFrame)\b"
    r"|\b([Oo]racle|digest|of X|data row)\b|lognorm\("
)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(LAB)


def command(words, code=0):
    """Run a command on study.toml, and check its exit code."""
    first, *rest = words.split()
    result = CliRunner().invoke(skwls, [first, "study.toml", *rest], catch_exceptions=False)
    assert result.exit_code == code, result.output
    assert not re.search(r"File .*[/\\]skwls[/\\].*, line", result.output)
    assert not PYTHON_WORDS.search(result.stderr + result.stdout * (first in ("status", "best")))
    return result


def started(words):
    first, *rest = words.split()
    line = [sys.executable, "-m", "skwls", first, "study.toml", *rest]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.02)


def counts():
    status = json.loads(command("status --json").stdout)
    return status["done"], status["pending"], status["failed"]


def measure(sheet):
    return sheet.temperature**2 / 200 + sheet.load / 100 + 5 * (sheet.catalyst == "Pt")
