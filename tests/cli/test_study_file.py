"""What a study file can say, and its mistakes."""

import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from skwls import Exceedance
from skwls.cli import open_study
from skwls.cli._commands import skwls
from tests.cli.conftest import LAB, command, counts


@pytest.mark.parametrize(
    ("entry", "mean", "std"),
    [
        ("{ range = [2, 5] }", 3.5, 3 / 12**0.5),
        ("{ range = [0, 0.3], step = 0.1 }", 0.15, 0.0125**0.5),
        ("{ range = [1, 30], log = true }", 29 / np.log(30), stats.loguniform(1, 30).std()),
        ("{ levels = [1, 2, 8], p = [0.5, 0.25, 0.25] }", 3, 8.5**0.5),
        ("{ histogram = [1, 1], edges = [0, 1, 3] }", 1.25, (7 / 3 - 1.25**2) ** 0.5),
        ("{ distribution = 'normal', mean = 4, std = 2 }", 4, 2),
        ("{ distribution = 'lognormal', mean = 4, std = 1 }", 4, 1),
        ("{ distribution = 'triangular', low = 0, mode = 0, high = 3 }", 1, 0.5**0.5),
        ("{ distribution = 'gamma', a = 4, scale = 2 }", 8, 4),
        ("{ distribution = 'poisson', mu = 4 }", 4, 2),
        ("{ distribution = 'normal', mean = 0, std = 1, truncate = [0, inf] }", 0.797885, 0.60281),
        ("{ distribution = 'expon', scale = 2, truncate = [1, inf] }", 3, 2),
    ],
)
@pytest.mark.filterwarnings("ignore:Every possible point")
def test_laws_have_their_moments(entry, mean, std):
    text = f"ensemble = false\nseed = 0\noutputs = ['y']\n[inputs]\ng = 9.81\nx = {entry}"
    Path("study.toml").write_text(text)
    model = open_study("study.toml")
    for _ in range(2):
        X = model.ask(6)
        model.tell(X, X.x.rename("y"))
    assert (model.mean_, model.var_**0.5) == pytest.approx((mean, std), rel=1e-3)


def test_links_goals_tolerances_and_correlations():
    more = "tol = 0.1\nlink = { yield = 'log' }\ncorrelation = [['load', 'x', 0.5]]\n"
    goal = "x = { range = [0, 1] }\n[goal]\nthreshold = 40\nbelow = true\n"
    Path("study.toml").write_text(more + LAB + goal)
    model = open_study("study.toml")
    assert (model.tol, model.link, model.ensemble, model.max_evals) == (0.1, ["log"], True, 24)
    assert model.sampler.goal == Exceedance(40, below=True, output="yield")
    assert model.basis.correlation.loc["x", "load"] == 0.5
    command("ask -n 3")


def test_the_example_works_with_its_comments_too():
    Path("study.toml").unlink()
    command("init")
    assert counts() == (0, 0, 0)
    Path("study.journal").unlink()
    text = re.sub(r"(?m)^# (\[|\w+ = )", r"\1", Path("study.toml").read_text())
    Path("study.toml").write_text(text)
    assert "pressure" in command("ask -n 2").stdout


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("runs", "rnus", "unknown key 'rnus'. Did you mean 'runs'"),
        ("step", "stepp", "input 'temperature' has .* Did you mean 'step'"),
        ("range", "rnge", "Did you mean 'range'"),
        ("std", "sd", "Did you mean 'std'"),
        ('"normal"', '"nromal"', "Did you mean 'normal'"),
        ("[inputs]", "[input]", "Did you mean 'inputs'"),
        ("24", '"24"', "runs in the study must be a whole number"),
        ("24", "0", "runs must be at least 1"),
        ("[60, 120]", "[120, 60]", "from a lower to a higher"),
        ("std = 100", "std = -1", "spread of input 'load'"),
        ('"Pt"', '"Pd"', "input 'catalyst'"),
        ('"yield"', '"load"', "'load' is taken"),
        ("seed = 0", "link = 'ln'", "no link"),
        ("seed = 0", "correlation = [['lod', 'load', 0.5]]", "Did you mean 'load'"),
        ("seed = 0", "seed = ", "line 2"),
        ('"Pt"] }', '"Pt"] }\ntol = 0.01', "tol stands below"),
        ("temperature", "temp °C", "in quotes"),
        ("seed = 0", "tol = -1", "tol"),
        ("std = 100", "std = 100,5", "decimal point"),
    ],
)
def test_mistakes_are_named(old, new, message):
    Path("study.toml").write_text(LAB.replace(old, new))
    assert re.search(message, command("ask", 2).stderr)


@pytest.mark.parametrize("words", ["report", "export --to c", "run"])
def test_too_early_a_command_says_what_comes_first(words):
    assert "skwls ask" in command(words, 2).stderr


def test_every_command_has_help():
    for name in skwls.commands:
        assert name in CliRunner().invoke(skwls, ["--help"]).output
        assert "STUDY" in CliRunner().invoke(skwls, [name, "-h"]).output
