"""Revised studies, assumed laws and windows open as they were stored."""

import json
import shutil
from pathlib import Path

import joblib
import pytest
from numpy.testing import assert_allclose

import skwls
from tests.released import revised

FOLDER = Path(__file__).parent / "revised3"
SEEN = json.loads((FOLDER / "seen.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.mark.parametrize("name", SEEN)
@pytest.mark.parametrize(("kind", "load"), [("skwls", skwls.load), ("joblib", joblib.load)])
def test_a_model_shows_what_it_showed(name, kind, load):
    shown = revised.shown(model := load(FOLDER / f"{name}.{kind}"))
    assert (shown["runs"], shown["pending"]) == (SEEN[name]["runs"], SEEN[name]["pending"])
    # The means are averages over quasi-random points, which may differ between releases of scipy.
    assert_allclose(shown["values"], SEEN[name]["values"], rtol=1e-3)
    assert model.sampler.goal == revised.GOAL
    X = model.sample_inputs(40, 0)
    assert set(X.b) == {1.5} and set(X.c) == ({"q"} if name == "assumed" else {"q", "r"})


def test_a_journal_has_every_run_and_knows_its_simulator(tmp_path):
    path = shutil.copy(FOLDER / "study.sqlite", tmp_path)
    model = revised.new(revised.LAST, path).tell([], [])
    shown = revised.shown(model)
    assert (shown["runs"], shown["pending"]) == (
        SEEN["revised"]["runs"],
        SEEN["revised"]["pending"],
    )
    for option, n_changes in ("--fine", 0), ("--coarse", 1):
        model.set_params(sampler__oracle=skwls.CommandOracle(["solver", option]))
        assert len(model.revise().changes_) == n_changes
