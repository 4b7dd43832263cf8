"""What `skwls init --from` makes of a table, and what it says about it."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skwls.cli import open_study

from .conftest import command

N = 16
COUNT = np.arange(1, N + 1)


@pytest.fixture(autouse=True)
def without_a_study(in_a_folder):
    Path("study.toml").unlink()


def settings(seed=0):
    return pd.DataFrame(np.random.default_rng(seed).uniform(1, 2, (N, 2)), columns=["a", "b"])


def guessed(table, options="", code=0):
    """Return the study's keys, what was printed, and the comments of the file."""
    if isinstance(table, str):
        Path("old.csv").write_text(table, encoding="utf-8")
    else:
        table.to_csv("old.csv", index=False)
    said = command(f"init --from old.csv {options}", code).stderr
    assert Path("study.toml").exists() == (code == 0)
    text = "" if code else Path("study.toml").read_text(encoding="utf-8")
    return tomllib.loads(text), said, " ".join(text.replace("#", "").split())


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Entry", 3 * COUNT),
        ("Run No.", COUNT),
        ("job_id", 7000 + COUNT**2),
        ("sampleID", COUNT % 4),
        ("replicate", COUNT % 2),
        ("Unnamed: 0", COUNT - 1),
        ("iteration", COUNT),
        ("Versuch", COUNT),
        ("Versuch", COUNT + 1000),
        ("Versuch", COUNT + (COUNT > 9)),
        ("Versuch", np.random.default_rng(1).permutation(N)),
        ("vessel", [f"V{k}" for k in COUNT]),
        ("solver", "direct"),
        ("status", ["ok", "slow"] * 8),
        ("spare", np.nan),
    ],
)
@pytest.mark.parametrize("place", [0, 2])
def test_counters_and_ids_are_left_out_and_listed(name, values, place):
    table = settings().eval("y = a ** 3 / b")
    table.insert(place, name, values)
    study, said, comments = guessed(table)
    assert list(study["inputs"]) == ["a", "b"] and study["outputs"] == ["y"]
    assert f"{name!r} is left out: " in said and f"{name!r} is left out: " in comments


def test_a_counter_of_a_factorial_design_or_in_the_last_column():
    table = pd.DataFrame([(a, b) for a in (1, 2, 5, 9) for b in (1, 3, 4, 8)], columns=["a", "b"])
    table = table.assign(first=COUNT, y=table.a * table.b, last=COUNT - 1)
    study = guessed(table)[0]
    assert list(study["inputs"]) == ["a", "b"] and study["outputs"] == ["y"]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("layers", COUNT),
        ("layers", COUNT[::-1]),
        ("kelvin", COUNT + 299),
        ("Reynolds number", 100 * COUNT),
        ("index", 1.3 + COUNT / 50),
        ("ID", COUNT / 8),
        ("order", COUNT % 3),
    ],
)
def test_swept_settings_are_kept(name, values):
    table = settings().assign(**{name: values})
    table["y"] = table.a / table.b + np.sqrt(1 + (values - values.min()) / np.ptp(values))
    assert list(guessed(table)[0]["inputs"]) == ["a", "b", name]


def test_the_only_setting_is_no_counter():
    study, said, _ = guessed("blades,g,y\n1,9.8,4\n2,9.8,1\n3,9.8,7\n4,9.8,2\n")
    assert study["inputs"] == {"blades": {"range": [1, 4], "step": 1}, "g": 9.8}
    assert "If it only counts the rows" in said


def test_dakotas_table_becomes_a_study_with_its_runs():
    rows = [f"{k + 1} 0 {a} {b} {a * b} {a + b}" for k, (a, b) in enumerate(settings().to_numpy())]
    text = "\n".join(["%eval_id interface a b mass cost", *rows])
    study, _, comments = guessed(text, "--output mass --output COST")
    assert list(study["inputs"]) == ["a", "b"] and study["outputs"] == ["mass", "cost"]
    assert "every command compares this sheet" in comments
    assert open_study("study.toml").n_evals_ == N


@pytest.mark.parametrize(
    "labels", [["CO", "Co", "Ni", "Fe"], ["007", "7", "NA", "x"], ["a\x7f", "b\u2028c", '"', "\\"]]
)
def test_labels_stay_apart_in_the_study_and_in_its_runs(labels):
    study, said, _ = guessed(settings().assign(kind=labels * 4).eval("y = a + b"))
    assert study["inputs"]["kind"]["choices"] == sorted(labels)
    assert ("'CO', 'Co' of 'kind' differ only in case" in said) == ("CO" in labels)
    assert open_study("study.toml").sampler_.runs_["kind"].tolist() == labels * 4


def test_columns_without_a_name_or_after_the_output_are_listed():
    _, said, _ = guessed(",a,y,metal\n0,1.5,2,Pd\n1,2.5,3,Pt\n2,2,5,Pd\n")
    assert "Column A is left out" in said and "'metal' is left out: it stands after" in said


def test_an_output_may_stand_anywhere():
    study, said, _ = guessed("a,y,metal\n1.5,2,Pd\n2.5,3,Pt\n2,5,Pd\n", "--output y")
    assert list(study["inputs"]) == ["a", "metal"] and "'metal' stand after an output" in said


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("a,mass\n1,2\n3,5\n", "--output mas", "no column of the table. Did you mean 'mass'"),
        ("a,k\n1,p\n3,q\n", "--output k", "holds text"),
        ("a,y\n1,2\n-inf,5\n", "", "'a' has an infinite value"),
        ("a,y\n" + "".join(f"{k}.5,2\n" for k in COUNT) + "<1,5\n", "", "row 18 has '<1'"),
        ("k,y\np\x01,2\np\x01,3\nq,5\n", "", "control character"),
        ("run,y\n1,2\n2,5\n", "", "'run' is left out"),
    ],
)
def test_refusals_write_no_file(table, options, message):
    assert message in guessed(table, options, code=2)[1]


def test_outputs_need_a_table():
    assert "--from" in command("init --output y", 2).stderr


@pytest.mark.parametrize("total", [1, 100])
@pytest.mark.parametrize("order", ["pqrab", "paqbr"])
def test_columns_with_a_constant_sum_are_pointed_out(total, order):
    parts = total * np.random.default_rng(0).dirichlet([2, 2, 2], N).round(2)
    table = settings().join(pd.DataFrame(parts, columns=list("pqr")))[list(order)]
    _, said, comments = guessed(table.eval("y = a * p"))
    for text in (said, comments):
        assert f"'p', 'q', 'r' sum to {total} " in text and "New runs keep to that" in text


@pytest.mark.parametrize("seed", range(3))
def test_free_columns_have_no_constant_sum(seed):
    table = (settings(seed) + 1000).assign(c=settings(seed + 9).a * 1e-6)
    assert "sum to" not in guessed(table.eval("y = a - b"))[1]
