"""A study with derivatives and a guide: ``python -m tests.released.sources FOLDER``.

Like the others, that folder is written once, with the oldest dependencies declared.
"""

import json
import shutil
import sys
import warnings
from pathlib import Path

import joblib
import numpy as np

import skwls
from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor

BASIS = PolynomialBasis({"a": (0, 1), "b": (0, 1)})
POINTS = np.random.default_rng(1).random((4, 2))


def simulate(X):
    """Return rings around a point outside the square, and their gradient with a gap."""
    offsets = np.asarray(X) + 0.05
    distance = np.hypot(*offsets.T)
    gradient = offsets * (14 * np.cos(14 * distance) / distance)[:, None]
    return 2 + np.sin(14 * distance), np.where(offsets > 0.9, np.nan, gradient)


def new(journal=None, guide=None):
    sampler = ActiveSampler(gradient=True, journal=journal)
    return SequentialWLSRegressor(
        BASIS, sampler=sampler, ensemble=True, guide=guide, random_state=0
    )


def main(folder):
    folder.mkdir()
    X, guide = np.random.default_rng(0).random((90, 2)), None
    for n, power in ((90, 1.2), (10, 1.1)):
        guide = SequentialWLSRegressor(BASIS, guide=guide).fit(X[:n], simulate(X[:n])[0] ** power)
    seen = {}
    for name, model in {"plain": new(folder / "study.sqlite"), "guided": new(guide=guide)}.items():
        for n in (8, 4):
            y, gradient = simulate(X := model.ask(n))
            model.tell(X, y, gradient=gradient)
        model.set_params(sampler__journal=None)
        skwls.save(model, folder / f"{name}.skwls")
        seen[name] = np.array(model.predict(POINTS, return_std=True)).tolist()
        print(model.ensemble_)
    joblib.dump(model, folder / "guided.joblib", compress=("xz", 9))
    shutil.rmtree(folder / "study.sqlite-cache")
    (folder / "seen.json").write_text(json.dumps(seen) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    main(Path(sys.argv[1]))
