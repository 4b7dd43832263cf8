"""A study that was revised twice: ``python -m tests.released.revised FOLDER``.

Like the others, that folder is written once, with the oldest dependencies declared.
"""

import json
import sys
import warnings
from pathlib import Path

import joblib
import pandas as pd
from scipy import stats

import skwls
from skwls import ActiveSampler, Categorical, CommandOracle, PolynomialBasis, SequentialWLSRegressor

FIRST = {"a": (0, 1), "b": (1, 2), "c": Categorical(["p", "q"])}
SECOND = {"d": (0, 1), "a": (0, 2), "b": (1, 2), "c": Categorical(["r", "q", "p"])}
LAST = SECOND | {"b": 1.5, "c": Categorical(["q", "r"])}
GOAL = skwls.Exceedance((2, 5), output="y")


def results(X):
    y = X.a**2 + X.b * (1 + (X.c == "q")) + X.get("d", 0)
    return pd.DataFrame({"y": y, "z": X.a * X.b})


def new(inputs, journal, **options):
    sampler = ActiveSampler(journal=journal, **options)
    basis = PolynomialBasis(inputs, degree=3)
    return SequentialWLSRegressor(basis, sampler=sampler, max_evals=60, random_state=0)


def shown(model):
    runs = model.sampler_.runs_.query("status == 'done'").iloc[:, :-4]
    return {
        "runs": runs.reset_index().fillna(-1).to_dict("split", index=False),
        "pending": model.sampler_.pending_.index.tolist(),
        "values": [*model.mean_, *model.error_estimates_],
    }


def main(folder):
    folder.mkdir()
    model = new(FIRST, folder / "study.sqlite", oracle=CommandOracle(["solver", "--fine"]))
    model.tell(X := model.ask(12), results(X)[["y"]])
    model.set_params(basis__inputs=SECOND).revise({"d": 0}, outputs=["y", "z"])
    model.tell(X := model.ask(12), results(X))
    model.set_params(basis__inputs=LAST).revise(outputs=["y", "z"])
    model.tell((X := model.ask(8))[:6], results(X[:6]))
    model.set_params(sampler=ActiveSampler(goal=GOAL))
    assumed = model.assuming({"a": stats.norm(1, 0.1), "c": "q"})
    models = {"revised": model, "assumed": assumed}
    for name, each in models.items():
        skwls.save(each, folder / f"{name}.skwls")
        joblib.dump(each, folder / f"{name}.joblib", compress=("xz", 9))
    (folder / "seen.json").write_text(json.dumps({k: shown(m) for k, m in models.items()}) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    main(Path(sys.argv[1]))
