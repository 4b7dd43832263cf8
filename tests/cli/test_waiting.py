"""The command starts at once, shows what it is busy with, and keeps its workers busy."""

import io
import json
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest

from skwls._progress import announce
from skwls._study import refitting
from skwls.cli import _waiting
from skwls.cli._messages import say
from tests.cli.conftest import LAB, command, started, wait_until
from tests.cli.test_run import assert_complete, calls, prepare


def loaded_by(*words):
    line = [sys.executable, "-X", "importtime", "-m", "skwls", *words]
    said = subprocess.run(line, capture_output=True, text=True, check=False).stderr
    return {line.split("|")[-1].strip() for line in said.splitlines()}, said


@pytest.mark.parametrize("words", ["--help", "--version", "run --help", "status none.toml"])
def test_help_loads_no_numerical_library(words):
    loaded, _ = loaded_by(*words.split())
    assert "click" in loaded and not {"numpy", "sklearn"} & loaded


@pytest.mark.parametrize(
    ("typo", "meant"),
    [
        ("mass = { rnage = [0, 1] }", "range"),
        ('mass = { distribution = "nromal" }', "normal"),
        ("[goal]\nthreshold = 1\n[assume]\nlaod = 3", "load"),
        ("[simulator]\nworker = 2", "workers"),
    ],
)
def test_a_typo_is_found_without_scikit_learn(typo, meant):
    Path("study.toml").write_text(LAB + typo)
    loaded, said = loaded_by("run", "study.toml")
    assert f"Did you mean {meant!r}?" in said and "sklearn" not in loaded


def test_the_first_study_file_is_rolling():
    Path("study.toml").unlink()
    command("init")
    assert "# rolling = true" in Path("study.toml").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("rolling", ["true", "false"])
def test_status_shows_the_runs_under_way_but_not_those_of_a_killed_run(rolling):
    prepare()
    Path("study.toml").write_text(Path("study.toml").read_text() + f"rolling = {rolling}")
    Path("hold").touch()
    with started("run") as process:
        try:
            wait_until(lambda: len(calls()) == 12, process)
            wait_until(lambda: json.loads(command("status --json").stdout)["done"] >= 10, process)
            # The last two programs to start are held, and rolling runs may start in any order.
            done = pd.read_csv(io.StringIO(command("runs").stdout)).query("status == 'done'").run
            first, second = held = sorted(set(range(12)) - set(done))
            assert json.loads(command("status --json").stdout)["under_way"] == held
            assert f"2, numbered {first}, {second}." in command("status").stdout
        finally:
            process.kill()
            process.wait()
            Path("hold").unlink()
    assert "Under way" not in command("status").stdout
    assert "20 done" in command("run").stderr
    assert_complete(repeated=2)


@pytest.mark.slow
def test_commands_on_a_finished_study_fit_nothing(monkeypatch):
    prepare()
    command("run")
    monkeypatch.setattr(refitting, "fit_outputs", lambda *_: pytest.fail("It fits again."))
    for words in "run", "status", "ask", "export --to c":
        command(words)


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.has_drawn = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        count = super().write(text)
        if "step 2 of 5" in text:
            self.has_drawn.set()
        return count


def test_a_terminal_shows_progress_which_is_wiped_before_other_text(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(_waiting, "_DELAY_SECONDS", 0)
    with _waiting.showing_progress():
        announce("fitting", number=2, total=5)
        assert terminal.has_drawn.wait(60)
        say("Done.")
    *_, drawn, wiped, last = terminal.getvalue().partition("\n")[0].split("\r")
    assert drawn.startswith("Fitting the model, step 2 of 5 (")
    assert (wiped, last) == (" " * len(drawn.rstrip()), "Done.")
