"""Study files that are odd, large or wrong, and the surroundings in which the command runs."""

import io
import os
import random
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skwls import load, read_sheet, save
from skwls._limits import MAX_INPUTS
from skwls._messages import Message
from skwls.bases._laws import as_law
from skwls.cli import _dials, _findings, _laws, open_study
from skwls.cli._study import StudyFile
from tests.cli.conftest import command

HEAD = "seed = 0\nensemble = false\noutputs = ['y']\n"


def read(inputs="x = { range = [0, 1] }", head=HEAD):
    Path("study.toml").write_text(f"{head}[inputs]\n{inputs}\n", encoding="utf-8")
    return StudyFile("study.toml")


def measured(head=HEAD):
    study = read("x = { range = [0, 1] }\nz = { range = [1, 1e6], log = true }", head)
    X = (model := open_study("study.toml")).ask(9)
    model.tell(X, pd.DataFrame({study.outputs[0]: 2 * X.x + 1e-9 * X.z}))


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ("'genextreme', c = -0.2, loc = 3, scale = 2", stats.genextreme(-0.2, 3, 2)),
        ("'genpareto', c = -0.5, loc = 1, scale = 2", stats.genpareto(-0.5, 1, 2)),
        ("'loguniform', low = 3, high = 90", stats.loguniform(3, 90)),
        ("'loguniform', a = 1, b = 9, loc = -1, scale = 2", stats.loguniform(1, 9, -1, 2)),
        ("'skewnorm', a = 4, loc = 1, scale = 3", stats.skewnorm(4, 1, 3)),
        ("'invgauss', mu = 2, scale = 2", stats.invgauss(2, scale=2)),
        ("'powerlaw', a = 20, scale = 6", stats.powerlaw(20, scale=6)),
        ("'triangular', low = 3, mode = 5, high = 5", stats.triang(1, 3, 2)),
        ("'uniform', low = 3, high = 90", stats.uniform(3, 87)),
        ("'truncnorm', a = -1, b = 2, scale = 3", stats.truncnorm(-1, 2, scale=3)),
        ("'triangular', low = 0, mode = 3, high = 9", stats.triang(1 / 3, 0, 9)),
    ],
)
def test_a_truncated_law_is_the_law_given_its_bounds(keys, law):
    study = read(f"x = {{ distribution = {keys}, truncate = [2.5, 7] }}")
    levels, (low, high) = np.linspace(0.01, 0.99, 9), law.cdf([2.5, 7])
    found = as_law(study.inputs["x"], "x").ppf(levels)
    assert found == pytest.approx(law.ppf(low + levels * (high - low)), rel=3e-4)
    command("ask -n 2")
    save(open_study("study.toml"), "model.skwls")
    assert load("model.skwls").ask(3).x.between(2.5, 7).all()


def dials(count, step, widths=0):
    return "".join(
        f"x{j} = {{ range = [0, {1 + j * widths}], step = {step} }}\n" for j in range(count)
    )


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (dials(MAX_INPUTS + 1, 0.5), f"limit is {MAX_INPUTS:,}"),
        (dials(300, 1e-5), "its dials have 30,000,300 settings"),
        (dials(100, 2e-5, 1e-3), "its different dials have"),
    ],
    ids=["inputs", "settings", "different settings"],
)
def test_sizes_are_counted_before_anything_is_listed(inputs, message, monkeypatch):
    monkeypatch.setattr(_dials, "Levels", lambda values: pytest.fail("A dial was listed."))
    with pytest.raises(ValueError, match=message):
        read(inputs)
    assert _laws._MOST_INPUTS == MAX_INPUTS


def test_equal_dials_are_listed_once_and_share_their_polynomials():
    study = read(dials(50, 0.01))
    assert len(set(map(id, study.inputs.values()))) == 1
    (model := study.model()).ask(1)
    assert len(set(map(id, model._study.basis.families_))) == 1


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (f"x = {'9' * 310}", "'inputs.x', a whole number is too large"),
        (f"x = {'9' * 5000}", "too large"),
        (f"x = {'[' * 5000}", "nested too deeply"),
        (f"x = {'[' * 30}{']' * 30}", "nested too deeply"),
        (f"{'x.' * 5000}x = 1", "nested too deeply"),
        ("x = { range = [0, nan] }", "'inputs.x.range' holds nan"),
        ('"x\\u001b" = 1', "control character"),
        ('x = { choices = ["\\beta", "b"] }', "control character"),
        ("x = { histogram = [0, 0], edges = [0, 1, 2] }", "some above"),
        ("x = { histogram = [1, 1], edges = [0, 2, 1] }", "rising order"),
        ("x = { range = [1e16, 1.0000000000001e16], step = 0.5 }", "tell its settings apart"),
        ("x = { distribution = 'expon', truncate = [-2, -1] }", "leaves nothing"),
        ('x = 1\n[simulator]\ncommand = ["D:\\Users\\solve.exe"]', "single quotes"),
        ('x = 1\n[simulator]\ncommand = ["tools\\run.bat"]', "single quotes"),
        ('x = 1\n[simulator]\ncommand = ["python", "C:\\new\\run.py"]', "single quotes"),
        ('x = 1\n[simulator]\nworkdir = "C:\\temp\\"', "single quotes"),
    ],
    ids=range(16),
)
def test_odd_values_are_refused_with_their_cause(inputs, message):
    with pytest.raises(ValueError, match=message):
        read(inputs)


def test_an_argument_may_have_several_lines():
    study = read('x = 1\n[simulator]\ncommand = ["sh", "-c", "a\\nb"]')
    assert study.simulator["command"][2] == "a\nb"


FORMS = [
    *("?", "{ range = [?, ?] }", "{ range = [?, ?], step = ? }", "{ range = [?, ?], log = true }"),
    *("{ levels = [?, ?] }", "{ choices = [?, ?], p = [0.5, ?] }"),
    "{ histogram = [?], edges = [?, ?] }",
    "{ distribution = 'normal', mean = ?, std = ?, truncate = [?, ?] }",
    "{ distribution = 'lognormal', mean = ?, std = ? }",
    "{ distribution = 'uniform', low = ?, high = ?, truncate = [?, ?] }",
    "{ distribution = 'gamma', a = ?, scale = ? }",
    "{ distribution = 'binom', n = ?, p = ? }",
]
ODD = (
    f"0 -1 inf -inf nan 1e308 -1e308 5e-324 {10**30} {10**320} true 'a' [] {{}} 2020-01-01".split()
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_any_study_gives_points_or_a_refusal_that_names_the_input():
    rng, n_accepted = random.Random(0), 0
    for _ in range(300):
        entry = rng.choice(FORMS)
        for usual in ["0.5", "2", "1", "3"]:
            entry = entry.replace("?", rng.choice(ODD) if rng.random() < 0.3 else usual, 1)
        try:
            points = read(f"knob = {entry}\nother = {{ range = [0, 1] }}").model().ask(1)
        except ValueError as error:
            assert "knob" in str(error), entry
        else:
            assert points.notna().all(axis=None), entry
            n_accepted += 1
    assert n_accepted > 50


@pytest.mark.slow
def test_a_pipe_gets_utf8_whatever_its_code_page():
    measured(HEAD.replace("'y'", "'Δp'"))
    Path("at.csv").write_text("x,z\n0.25,10\n")
    line = [sys.executable, "-m", "skwls", "predict", "study.toml", "at.csv"]
    printed = subprocess.check_output(line, env=os.environ | {"PYTHONIOENCODING": "cp850"})
    Path("piped.csv").write_bytes(printed)
    assert pd.read_csv(io.BytesIO(printed)).columns[2] == "Δp"
    assert read_sheet("piped.csv")["Δp"][0] == pytest.approx(0.5, abs=0.05)


def test_the_report_is_the_same_under_any_settings_of_matplotlib():
    measured()
    command("report -o plain.html")
    with matplotlib.rc_context({"text.usetex": True, "text.color": "w", "savefig.bbox": "tight"}):
        command("report -o styled.html")
    assert Path("styled.html").read_bytes() == Path("plain.html").read_bytes()


def test_the_report_says_if_its_shares_are_rough(monkeypatch):
    def rough(*args, **kwargs):
        warnings.warn(Message("rough_shares", "These shares are rough."), stacklevel=1)
        return pd.Series({"x": 1.0, "z": 0.0})

    measured()
    monkeypatch.setattr(_findings, "shapley_effects", rough)
    command("report")
    assert "These shares are rough." in Path("report.html").read_text(encoding="utf-8")


def test_status_tells_of_a_mixture_while_runs_are_pending():
    table = pd.DataFrame(np.random.default_rng(0).dirichlet([1] * 5, 25)).add_prefix("x")
    table.assign(y=table.x0).to_csv("old.csv", index=False)
    read("".join(f"{name} = {{ range = [0, 1] }}\n" for name in table), f"data = 'old.csv'\n{HEAD}")
    command("ask -n 2")
    assert "'x3', 'x4' are tied together" in " ".join(command("status").stdout.split())


@pytest.mark.parametrize(
    "keys", ["'gausshyper', a = 1e-320, b = 0.5, c = 0.1, z = 1", "'nct', df = 9, nc = 1e9"]
)
def test_a_law_that_scipy_cannot_compute_is_refused_by_name(keys):
    study = read(f"x = {{ distribution = {keys} }}")
    with pytest.raises(ValueError, match="The law of input 'x' cannot be used"):
        study.model().ask(1)
