"""Studies of a best design under constraints: ``python -m tests.released.designed FOLDER``.

Like the others, that folder is written once, with the oldest dependencies declared.
"""

import json
import shutil
import sys
import warnings
from pathlib import Path

import joblib
import numpy as np
from scipy import stats

import skwls
from skwls import ActiveSampler, ConstrainedBasis, Levels, Optimum, SequentialWLSRegressor

GOAL = Optimum(0, maximize=True, limits={1: (None, 0.5)})
# Each way of sampling a restricted law is here: rejection with dials and without, and the walk.
BASES = {
    "dials": ConstrainedBasis([Levels(np.arange(11) / 10)] * 3, ["x0 + x1 + x2 = 1"]),
    "uneven": ConstrainedBasis([stats.beta(2, 3), stats.norm(), (0, 1)], ["x0 + x1 = x2"]),
    "thin": ConstrainedBasis([(0, 1), (0, 1), stats.gamma(2)], ["1 <= x0 + x1 + x2 <= 1.001"]),
}


def new(name, journal=None):
    sampler = ActiveSampler(goal=GOAL, journal=journal)
    return SequentialWLSRegressor(BASES[name], sampler=sampler, max_evals=30, random_state=0)


def main(folder):
    folder.mkdir()
    seen = {}
    for name in BASES:
        model = new(name, folder / "study.sqlite" if name == "dials" else None)
        for n in (10, 4):
            model.tell(X := model.ask(n), np.c_[np.sin(3 * X[:, 0]) * X[:, 1], X[:, 0]])
        model.set_params(sampler__journal=None)
        skwls.save(model, folder / f"{name}.skwls")
        points = model.sample_inputs(4, 0)
        seen[name] = {"points": points.tolist(), "values": model.predict(points).tolist()}
        if name == "dials":
            joblib.dump(model, folder / f"{name}.joblib", compress=("xz", 9))
    shutil.rmtree(folder / "study.sqlite-cache")
    (folder / "seen.json").write_text(json.dumps(seen) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    main(Path(sys.argv[1]))
