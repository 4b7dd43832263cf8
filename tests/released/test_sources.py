"""What `sources.py` has stored still opens whole."""

import json
import shutil
from pathlib import Path

import joblib
import pytest
from numpy.testing import assert_allclose

import skwls
from tests.released.sources import POINTS, new, simulate

FOLDER = Path(__file__).parent / "sources3"
SEEN = json.loads((FOLDER / "seen.json").read_text())


def assert_has_its_derivatives(model):
    runs = model.sampler_.runs_.query("status == 'done'")
    assert len(runs) == 12
    assert_allclose(runs[["dy/da", "dy/db"]], simulate(runs[["a", "b"]])[1])


@pytest.mark.parametrize("file", ["plain.skwls", "guided.skwls", "guided.joblib"])
def test_a_model_predicts_as_it_did_and_goes_on(file):
    model = (joblib.load if file.endswith("joblib") else skwls.load)(FOLDER / file)
    values, stds = SEEN[file.partition(".")[0]]
    assert_allclose(model.predict(POINTS), values, atol=1e-6)
    assert_allclose(model.predict(POINTS, return_std=True)[1], stds, rtol=0.05)
    assert_has_its_derivatives(model)
    assert file == "plain.skwls" or len(model.guide.guide.sampler_.runs_) == 90
    assert len(model.ask(2)) == 2


def test_the_journal_resumes(tmp_path):
    model = new(shutil.copy(FOLDER / "study.sqlite", tmp_path))
    model.ask(1)
    assert_has_its_derivatives(model)
