"""The examples of docs/contributing.md work as that page says, in a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skwls

ROOT = Path(__file__).parents[1]
FILE = re.compile(r"^```py\n# (skwls/\S+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
START = """
import numpy as np
import pytest
import skwls
from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor

basis, X = PolynomialBasis([(-1, 1)] * 2), np.random.default_rng(0).uniform(-1, 1, (50, 2))
"""
WITH_LEARNER = """
cone = lambda X: 1 + np.abs(X) @ [1, 2] + 1e-4 * np.sin(99 * X[:, 0])
sampler = ActiveSampler(cone)
model = SequentialWLSRegressor(basis, sampler=sampler, max_evals=30, ensemble=True, random_state=0)
assert model.fit().ensemble_.form[0] == "cone"
skwls.save(model, "model.skwls")
loaded = skwls.load("model.skwls")
np.testing.assert_allclose(loaded.predict(X), cone(X), rtol=1e-2)
assert len(loaded.set_params(max_evals=34).ask(4)) == 4
with pytest.raises(ValueError, match="'cone' cannot be exported"):
    skwls.export(model, "c")
"""
WITH_GOAL = """
from skwls.sampling._goal import Largest

hill = lambda X: -np.sum((X - 0.4) ** 2, axis=1)
sampler = ActiveSampler(hill, goal=Largest(), journal="runs.journal")
model = SequentialWLSRegressor(basis, sampler=sampler, max_evals=60, tol=0.05, random_state=0).fit()
assert model.stop_reason_ == "tol" and "Largest result" in model.summary()
assert np.median(hill(model.sampler_.X_[-10:])) > -0.05
skwls.save(model, "model.skwls")
assert skwls.load("model.skwls").sampler.goal == Largest()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "program", "contract"),
    [("cone", WITH_LEARNER, "fit/test_learners"), ("largest", WITH_GOAL, "sampling/test_goals")],
    ids=["learner", "goal"],
)
def test_one_file_and_one_line_are_enough(name, program, contract, tmp_path):
    shutil.copytree(Path(skwls.__file__).parent, tmp_path / "skwls")
    page = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
    (new, code), (old, line) = [
        (path, text) for path, text in FILE.findall(page) if name in text + path
    ]
    assert line.count("\n") == 1 and not (tmp_path / new).exists()
    (tmp_path / new).write_text(code, encoding="utf-8")
    with (tmp_path / old).open("a", encoding="utf-8") as file:
        file.write(line)
    suite = shutil.copy(ROOT / f"tests/{contract}.py", tmp_path)
    # The same process also runs the contract's tests of the newcomer. It fails if there are none.
    program = f"{START}{program}\nraise SystemExit(pytest.main([{suite!r}, '-k', {name!r}]))"
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
