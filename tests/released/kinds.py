"""What formats 2 and 3 add to the first release's: ``python -m tests.released.kinds FOLDER``.

Like the others, that folder is written once, with the oldest dependencies declared. It gets the
studies that no folder holds yet.
"""

import json
import sys
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import skwls
from skwls import ActiveSampler, Categorical, Levels, PolynomialBasis, SequentialWLSRegressor

SQUARE = PolynomialBasis({"a": (0, 1), "b": (1, 2)}, degree=4)
CHOICES = {
    "a": Levels([0, 0.2, 0.5, 0.7, 1]),
    "b": (1, 2),
    "c": Categorical(["p", "q"], [0.4, 0.6]),
}
DIAL = {"a": Levels([0, 0.02, 0.2, 1]), "b": (1, 2)}
JOINED = {"a": stats.norm(0.5, 0.2), "b": stats.lognorm(0.2)}


def kink(X):
    return (np.abs(X.a - 0.4) + X.b + (X.get("c", "p") == "q") * X.b**2).rename("y")


def curve(X):
    return pd.DataFrame({t / 4: np.cos(X.a * t / 4) * X.b for t in range(1, 15)})


def growing_curve(X):
    """The first runs end early, and the later ones add their times."""
    return curve(X).iloc[:, : 4 if X.index.min() == 0 else 6]


# The basis, the results, and the parameters of the sampler and of the regressor.
STUDIES = {
    "linked": (SQUARE, kink, {}, {"link": "log"}),
    "blend": (SQUARE, kink, {}, {"ensemble": True}),
    "choices": (PolynomialBasis(CHOICES, degree=3), kink, {}, {"ensemble": True, "max_evals": 28}),
    "copula": (skwls.CopulaBasis(JOINED, [[1, 0.5], [0.5, 1]], degree=4), kink, {}, {}),
    "curve": (SQUARE, curve, {}, {}),
    "gaps": (
        SQUARE,
        lambda X: kink(X).to_frame().assign(z=X.b.where(X.a < 0.7)),
        {"partial": True},
        {},
    ),
    "goal": (SQUARE, kink, {"goal": skwls.Exceedance(2.3, output="y")}, {}),
    "dial": (
        PolynomialBasis(DIAL, degree=4),
        lambda X: (np.sqrt(X.a) + X.b).rename("y"),
        {},
        {"ensemble": True, "max_evals": 24},
    ),
    "averaged": (
        SQUARE,
        lambda X: (np.abs(X.a + X.b - 2) + np.sin(1e4 * X.a) / 10).rename("y"),
        {},
        {"ensemble": True, "max_evals": 24},
    ),
    "trend": (
        SQUARE,
        lambda X: (np.abs(X.a + X.b - 2) + np.sin(1e4 * X.a) / 10).rename("y"),
        {},
        {"ensemble": True, "max_evals": 24},
    ),
    "longer": (SQUARE, growing_curve, {"partial": True}, {}),
}


def folder_of(name):
    """Return the folder that holds a study, or None."""
    return next((path.parent for path in Path(__file__).parent.glob(f"kinds*/{name}.skwls")), None)


def new(name, journal):
    basis, _, sampler, params = STUDIES[name]
    params = {"max_evals": 14, "random_state": 0} | params
    return SequentialWLSRegressor(
        basis, sampler=ActiveSampler(journal=journal, **sampler), **params
    )


def run(name, journal):
    """Return a finished study, with a cancelled run, a corrected one, and one made elsewhere."""
    model, results = new(name, journal), STUDIES[name][1]
    X = model.ask(4)
    model.cancel(X.index[3:])
    X = X[:3].assign(b=X.b.round(2))
    model.tell(X, results(X) * 2).tell(X, results(X), replace=True)
    if name == "longer":
        model.tell(X[:1], results(X[:1]), replicate=True)
    while len(X := model.ask()):
        model.tell(X, results(X))
    return model.set_params(sampler__journal=None)


def shown(model):
    X = pd.DataFrame({"a": [0.1, 0.5, 0.9], "b": [1.2, 1.9, 1.4], "c": ["p", "q", "p"]})
    runs = model.sampler_.runs_.query("status == 'done'").iloc[:, :-4]
    return {
        "values": np.nan_to_num([*model.predict(X, True), *model.predict_interval(X)]).tolist(),
        "errors": model.error_estimates_.tolist(),
        "runs": runs.reset_index().fillna(-1).to_dict("split", index=False),
    }


def main(folder):
    folder.mkdir()
    lines = []
    for name in [name for name in STUDIES if not folder_of(name)]:
        model = run(name, folder / f"{name}.sqlite").tell([], [])
        skwls.save(model, folder / f"{name}.skwls")
        joblib.dump(model, folder / f"{name}.joblib", compress=("xz", 9))
        lines.append(f"{json.dumps(name)}: {json.dumps(shown(model))}")
    (folder / "seen.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    main(Path(sys.argv[1]))
