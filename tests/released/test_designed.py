"""What `designed.py` has stored still opens whole."""

import json
import shutil
from pathlib import Path

import joblib
import pytest
from numpy.testing import assert_allclose

import skwls
from tests.released.designed import BASES, GOAL, new

FOLDER = Path(__file__).parent / "designed3"
SEEN = json.loads((FOLDER / "seen.json").read_text())


@pytest.mark.parametrize("file", [*(f"{name}.skwls" for name in BASES), "dials.joblib"])
def test_a_model_predicts_as_it_did_and_goes_on(file):
    model = (joblib.load if file.endswith("joblib") else skwls.load)(FOLDER / file)
    seen = SEEN[file.partition(".")[0]]
    assert_allclose(model.predict(seen["points"]), seen["values"], atol=1e-7)
    assert model.sampler.goal == GOAL and len(model.ask(2)) == 2


def test_the_journal_resumes(tmp_path):
    model = new("dials", shutil.copy(FOLDER / "study.sqlite", tmp_path))
    assert_allclose(model.ask(2).sum(axis=1), 1)
    assert (model.sampler_.runs_.status == "done").sum() == 14
