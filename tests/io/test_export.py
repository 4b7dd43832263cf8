"""Exported source, compiled or run on its own, against `predict`."""

import ctypes
import enum
import json
import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import skwls
from skwls import (
    ActiveSampler,
    Categorical,
    CopulaBasis,
    Levels,
    PolynomialBasis,
    SequentialWLSRegressor,
    export,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SQUARE = {"a": (0, 1), "b": (1, 3)}
LAWS = [
    *(stats.norm(2, 0.3), stats.lognorm(0.4), stats.loguniform(1, 30), stats.beta(2, 3)),
    *(stats.t(3), stats.pareto(2.5), stats.poisson(3), stats.truncnorm(-1, 2), 9.81),
    *(Levels([1, 2, 4, 8]), Levels(np.arange(60) / 20), stats.randint(0, 40)),
]
NASTY = ['*/ oops /* "', "<script>", "??/", "é\n\\", "'''\"\"\""]


def study(basis, oracle, max_evals=30, partial=False, **params):
    sampler = ActiveSampler(oracle, partial=partial)
    return SequentialWLSRegressor(
        basis, sampler=sampler, max_evals=max_evals, random_state=0, **params
    ).fit()


def smooth(X):
    X = np.asarray(X)
    return np.exp(np.sin(2 * X[:, 0] + X[:, 1]))


def rough(X):
    return np.abs(X[:, 0] - 0.2 * X[:, 1]) + np.tanh(20 * (X[:, 0] + X[:, 1] - 2.5))


def curve(X):
    return np.cos(X[:, :1] * np.linspace(1, 3, 30)) * X[:, 1:]


def table(**params):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.lognormal(size=60), "n": rng.integers(0, 9, 60)})
    X["kind"] = rng.choice(["p", "q", "r"], 60)
    y = np.log(X.x) * np.sin(X.n) + (X.kind == "q")
    return SequentialWLSRegressor(**params).fit(X, y)


def with_gradients():
    X = np.random.default_rng(0).uniform([0, 1], [1, 3], (14, 2))
    gradient = np.transpose([rough(X + h) - rough(X - h) for h in 1e-6 * np.eye(2)]) / 2e-6
    model = SequentialWLSRegressor(PolynomialBasis(SQUARE), ensemble=True)
    return model.fit(X, rough(X), gradient=gradient)


MODELS = {
    "laws": lambda: study(PolynomialBasis(LAWS), lambda X: np.sin(X[:, :-1] / 3).sum(axis=1), 60),
    "high degree": lambda: study(
        PolynomialBasis([Levels(range(50))]), lambda X: np.sin(X[:, 0]), 45
    ),
    "constant": lambda: study(PolynomialBasis(SQUARE), lambda X: np.full(len(X), -2.0), 8),
    "links": lambda: study(
        PolynomialBasis(SQUARE),
        lambda X: np.column_stack([smooth(X), smooth(X) / 3, -smooth(X)]),
        link=["log", "logit", None],
    ),
    "smooth blend": lambda: study(
        PolynomialBasis(LAWS[1:3]), lambda X: X[:, 0] / (1 + X[:, 1]), ensemble=True
    ),
    "rough blend": lambda: study(PolynomialBasis(SQUARE), rough, 50, ensemble=True),
    "linked blend": lambda: study(PolynomialBasis(SQUARE), smooth, link="log", ensemble=True),
    "categories": lambda: study(
        PolynomialBasis({NASTY[1]: (0, 1), NASTY[0]: Categorical(NASTY[:1] + NASTY[2:])}),
        lambda X: {
            NASTY[4]: np.where(
                X.iloc[:, 1] == NASTY[0], abs(X.iloc[:, 0] - 0.4), np.exp(X.iloc[:, 0])
            )
        },
        56,
        ensemble=True,
    ),
    "compressed": lambda: study(PolynomialBasis(SQUARE), curve),
    "gaps": lambda: study(
        PolynomialBasis(SQUARE),
        lambda X: np.column_stack([smooth(X), np.where(X[:, 0] < 0.7, smooth(X) ** 2, np.nan)]),
        partial=True,
        ensemble=True,
    ),
    "copula": lambda: study(CopulaBasis(LAWS[:2], [[1, 0.6], [0.6, 1]]), smooth),
    "tensor": lambda: study(
        skwls.TensorBasis([skwls.FourierBasis({"a": (0, 1)}), skwls.WaveletBasis({"b": (1, 3)})]),
        rough,
    ),
    "gradients": with_gradients,
    "guided": lambda: study(
        PolynomialBasis(SQUARE),
        lambda X: np.column_stack([smooth(X) ** 2 + X[:, 0], smooth(X) / 3]),
        12,
        link=["log", "logit"],
        guide=study(PolynomialBasis(SQUARE), lambda X: np.c_[smooth(X), smooth(X) / 4]),
    ),
    "inferred": table,
    "inferred blend": lambda: table(ensemble=True),
}


def compiled(model, folder):
    (folder / "f.c").write_text(export(model, "c"), encoding="ascii")
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "f.c", "-o", "f.so", "-lm"], cwd=folder, check=True)
    function = ctypes.CDLL(str(folder / "f.so")).surrogate
    function.argtypes = [np.ctypeslib.ndpointer(float, flags="C")] * 2

    def predict(X):
        X = pd.DataFrame(X).copy()
        for j, known in model.basis_._coding.categories.items():
            # What is no category is passed on as a code.
            codes = [known.index(value) if value in known else value for value in X.iloc[:, j]]
            X.isetitem(j, codes)
        y = np.empty((len(X), len(model.output_names_)))
        for x, out in zip(np.ascontiguousarray(X, float), y, strict=True):
            function(x, out)
        return y.reshape(len(X), *model.coef_.shape[:-1])

    return predict


def interpreted(model):
    exec(export(model, "python"), module := {})
    return module["surrogate"]


def in_node(model, folder):
    (folder / "f.mjs").write_text(export(model, "javascript"), encoding="ascii")

    def predict(X):
        points = json.dumps(pd.DataFrame(X).astype(object).to_numpy().tolist())
        script = f"import {{ surrogate }} from './f.mjs'; const points = {points};"
        script += "console.log(JSON.stringify(points.map(surrogate)));"
        line = ["node", "--input-type=module"]
        done = subprocess.run(line, input=script, cwd=folder, capture_output=True, text=True)
        assert not done.stderr
        return np.array(json.loads(done.stdout), float).reshape(len(X), *model.coef_.shape[:-1])

    return predict


def assert_same(model, folder):
    X = pd.DataFrame(model.sample_inputs(300, random_state=1))
    # Between the settings of dials, and beyond the ranges.
    moved = X.apply(lambda column: column * 1.03 if column.dtype.kind == "f" else column)
    expected = model.predict(X := pd.concat([X, moved]))
    # Kernels add up large terms of either sign, which costs the model itself some digits.
    nudged = X.apply(lambda column: column * (1 + 2e-15) if column.dtype.kind == "f" else column)
    rounding = np.abs(model.predict(nudged) - expected).max(axis=0)
    allowed = np.maximum(1e-10 * expected[:300].std(axis=0), 4 * rounding) + 1e-14 * abs(expected)
    assert (allowed[:300] < 1e-7 * np.abs(expected[:300]).max()).all()
    functions = [interpreted(model), *([compiled(model, folder)] if shutil.which("cc") else [])]
    if shutil.which("node"):
        gap = X[:1].astype(object)
        gap.iloc[0, -1] = np.nan
        found = in_node(model, folder)(pd.concat([X.astype(object), gap]))
        assert (np.abs(found[:-1] - expected) <= allowed).all() and np.isnan(found[-1]).all()
    for function in functions:
        assert (np.abs(function(X) - expected) <= allowed).all()
        for j in range(X.shape[1]):
            gaps = X[:4].astype(object)
            gaps.iloc[1:3, j] = np.nan, np.nan if j in model.basis_._coding.categories else -np.inf
            found = function(gaps)
            assert np.isnan(found[1:3]).all()
            assert (np.abs(found - expected[:4]) <= allowed[:4])[[0, 3]].all()


@pytest.mark.parametrize("name", MODELS)
def test_source_predicts_as_the_model_does(name, tmp_path):
    assert_same(MODELS[name](), tmp_path)


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
def test_javascript_reads_names_and_refuses_mistakes(tmp_path):
    model, point = table(), {"kind": "q", "n": 3, "x": 1.5}
    calls = [json.dumps(point), "[1.5, null, 'q']", "[1.5, 3, 'z']", "[1.5, 3]", "{x: 1}"]
    script = export(model, "javascript") + "".join(
        f"try {{ console.log(...surrogate({call})) }} catch (e) {{ console.log(e.message) }}"
        for call in calls
    )
    line = ["node", "--input-type=module"]
    said = subprocess.run(line, input=script, capture_output=True, text=True).stdout.splitlines()
    assert float(said[0]) == pytest.approx(model.predict(pd.DataFrame([point])[["x", "n", "kind"]]))
    assert said[1] == "NaN" and "no category z" in said[2]
    assert "a value for each" in said[3] and said[4] == said[3]


def test_one_point_names_and_mistakes():
    model = table()
    surrogate, point = interpreted(model), {"kind": "q", "n": 3, "x": 1.5}
    expected = model.predict(pd.DataFrame([point])[["x", "n", "kind"]])[0]
    assert surrogate(point) == surrogate([1.5, 3, "q"]) == pytest.approx(expected)
    with pytest.raises(ValueError, match="'kind' has no category 'z'"):
        surrogate([1.5, 3, "z"])
    with pytest.raises(ValueError, match="a value for each"):
        surrogate([1.5, 3])


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        (skwls.EmpiricalBasis(np.random.default_rng(0).random((50, 2))), "EmpiricalBasis"),
        (skwls.HaarBasis({"a": (0, 1), "load": stats.norm()}), "Input 'load'"),
        (CopulaBasis(SQUARE, [[1, 0.5], [0.5, 1]]), "correlated input 'a'"),
    ],
)
def test_what_cannot_be_exported_is_named(basis, message):
    with pytest.raises(ValueError, match=message):
        export(study(basis, smooth, 12), "c")


def test_mistakes_are_named(monkeypatch):
    with pytest.raises(NotFittedError):
        export(SequentialWLSRegressor(), "c")
    with pytest.raises(TypeError, match="Pipeline"):
        export(make_pipeline(SequentialWLSRegressor()), "c")
    model = MODELS["constant"]()
    with pytest.raises(ValueError, match="'python'"):
        export(model, "fortran")
    monkeypatch.setattr("skwls._io.exporting.program._MOST_NUMBERS", 1)
    with pytest.raises(ValueError, match="too large to export"):
        export(model, "c")


@pytest.fixture(scope="module")
def plane():
    X = pd.DataFrame(np.random.default_rng(0).random((10, 2)), columns=["u", "v"])
    basis = PolynomialBasis({"u": (0, 1), "v": (0, 1)}, degree=1)
    return interpreted(SequentialWLSRegressor(basis).fit(X, X.u + 100 * X.v))


def test_whatever_has_names_is_read_by_them(plane):
    frame = pd.DataFrame({"note": ["p", "q"], "v": [0.5, 0.25], "u": [0.0, 1.0]})
    records, mixed = frame.to_dict("records"), {"v": [0.5, 0.26], "u": 0}
    rows = [row for _, row in frame.iterrows()]
    for X in (frame, frame.to_records(), records, rows, [*frame.itertuples()], mixed):
        assert plane(X) == pytest.approx([50, 26], abs=1e-3)
    assert plane(rows[0]) == plane(pd.Series([0, 0.5])) == pytest.approx(50, abs=1e-3)


@pytest.mark.parametrize("labels", [["v", "U"], ["p", "q"], [1, 0], ["u", "u"], [("v",), ("u",)]])
def test_other_names_are_refused(plane, labels):
    frame = pd.DataFrame([[0.1, 0.9]], columns=pd.Index(labels, tupleize_cols=False))
    for X in (frame, frame.iloc[0], [frame.iloc[0]]):
        with pytest.raises(ValueError, match="must have each of"):
            plane(X)


def test_a_model_without_names_takes_a_table_by_position_as_predict_does():
    X = np.random.default_rng(0).random((10, 2))
    model = SequentialWLSRegressor(skwls.LegendreBasis(2, degree=1)).fit(X, X @ [1, 100])
    frame = pd.DataFrame(X, columns=["p", "q"])
    assert interpreted(model)(frame) == pytest.approx(model.predict(frame))


def test_every_kind_of_missing_value_gives_nan(plane):
    nullable = pd.DataFrame({"u": pd.array([None], "Float64"), "v": [0.5]})
    for X in ([None, 0.5], [pd.NA, 0.5], nullable, np.ma.masked_equal([0.0, 0.5], 0)):
        assert np.isnan(plane(X)).all()


Metal = enum.StrEnum("Metal", ["TIN", "ZINC"])
Mixed = enum.Enum("Mixed", {"A": "first", "B": "second"}, type=str)
Gear = enum.IntEnum("Gear", ["LOW", "HIGH"])


@pytest.mark.parametrize(
    "values",
    [
        Metal,
        Mixed,
        Gear,
        [-np.inf, np.inf],
        [Fraction(1, 3), 2],
        [True, False],
        ["{0}\0", "\u2028"],
    ],
)
def test_categories_of_any_type_are_exported(values, tmp_path):
    first, second = values
    basis = PolynomialBasis({"kind": Categorical([first, second]), "x": (0, 1)}, degree=1)
    model = study(basis, lambda X: [3 * (kind == second) + x for kind, x in np.asarray(X)], 12)
    for function in [interpreted(model), *([compiled(model, tmp_path)] * bool(shutil.which("cc")))]:
        assert function([[first, 0.5], [second, 0.5]]) == pytest.approx([0.5, 3.5], abs=1e-3)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_c_gives_nan_for_a_code_that_is_no_category(tmp_path):
    found = compiled(table(), tmp_path)([[1.5, 3, code] for code in (2, -1, 0.5, 3)])
    assert np.isnan(found).tolist() == [False, True, True, True]


THREADS = """
#include <pthread.h>
#include <stdio.h>
static double inputs[4][2] = {{0, 0}, {1, 0}, {0, 1}, {1, 1}}, outputs[4][18000];
static void *repeat(void *which)
{
    for (int i = 0; i < 50; i++) surrogate(inputs[(size_t)which], outputs[(size_t)which]);
    return NULL;
}
int main(void)
{
    pthread_t threads[4];
    pthread_attr_t small;
    if (pthread_attr_init(&small) || pthread_attr_setstacksize(&small, 1 << 17)) return 1;
    for (size_t i = 0; i < 4; i++) pthread_create(threads + i, &small, repeat, (void *)i);
    for (size_t i = 0; i < 4; i++) pthread_join(threads[i], NULL);
    return fwrite(outputs, sizeof outputs, 1, stdout) != 1;
}
"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_large_model_runs_in_several_threads_with_small_stacks(tmp_path):
    X, slopes = np.random.default_rng(0).random((10, 2)), np.arange(36_000).reshape(2, -1) % 7
    model = SequentialWLSRegressor(PolynomialBasis([(0, 1)] * 2, degree=1)).fit(X, X @ slopes)
    (tmp_path / "f.c").write_text(export(model, "c") + THREADS)
    subprocess.run(["cc", "-Wall", "-Werror", "f.c", "-lm", "-pthread"], cwd=tmp_path, check=True)
    found = np.frombuffer(subprocess.check_output([tmp_path / "a.out"])).reshape(4, -1)
    np.testing.assert_allclose(found, model.predict([[0, 0], [1, 0], [0, 1], [1, 1]]), atol=1e-10)
