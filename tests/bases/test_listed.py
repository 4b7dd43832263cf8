"""`Categorical` and `Levels`, wherever an input can appear."""

import io
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score

import skwls
from skwls import ActiveSampler, Categorical, Levels, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import SamplingDisplay, sobol_indices
from tests.fit.strict import only_expected_warnings  # noqa: F401

METAL = Categorical(["Pd", "Pt", "none"], p=[0.5, 0.3, 0.2])
INPUTS = {"metal": METAL, "celsius": Levels(np.arange(60, 120.5, 0.5)), "bar": (1, 3)}
OFFSETS = {"Pd": 4.0, "Pt": -1.0, "none": 0.5}


def response(X):
    return (
        X["metal"].map(OFFSETS).astype(float) + X["celsius"] / 30 * (X["metal"] == "Pt") + X["bar"]
    )


def study(oracle=response, max_evals=40, basis=None, **sampling):
    return SequentialWLSRegressor(
        basis or PolynomialBasis(INPUTS),
        sampler=ActiveSampler(oracle, **sampling),
        max_evals=max_evals,
        random_state=0,
    )


@pytest.fixture(scope="module")
def model():
    return study().fit()


@pytest.mark.parametrize("family", [PolynomialBasis, skwls.HaarBasis, skwls.FourierBasis])
def test_contrasts_are_orthonormal_and_drawn_from_their_squares(family):
    basis = family({"metal": METAL}).fit()
    design = basis.transform([["Pd"], ["Pt"], ["none"]])
    assert_allclose(design.T * METAL.p @ design, np.eye(3), atol=1e-14)
    assert basis.get_feature_names_out().tolist() == ["1", "metal[Pt]", "metal[none]"]
    draws = basis.sample_terms(np.full((20_000, 1), 2), np.random.default_rng(0))
    assert_allclose(
        np.bincount(draws[:, 0].astype(int)) / 20_000, design[:, 2] ** 2 * METAL.p, atol=0.01
    )
    assert set(basis.sample(50, 0)[:, 0]) == set(METAL.values)


def test_users_see_the_values_themselves(model):
    runs, X = model.sampler_.runs_, model.sample_inputs(5000, 0)
    assert set(runs.metal) == set(METAL.values) and (runs.celsius % 0.5 == 0).all()
    assert_allclose(X.metal.value_counts(normalize=True)[list(METAL.values)], METAL.p, atol=0.02)
    assert_allclose(model.predict(X[["bar", "metal", "celsius"]]), response(X), atol=1e-6)
    assert_allclose(
        model.basis_.transform(model.sampler_.X_) @ model.coef_, model.sampler_.y_, atol=1e-6
    )
    assert_allclose(model.predict_gradient([["Pt", 90, 2]]), [[0, 1 / 30, 1]], atol=1e-5)
    labels = SamplingDisplay.from_estimator(model, n_draws=999).ax_.get_xticklabels()
    assert [label.get_text() for label in labels] == list(METAL.values)


def test_moments_and_indices(model):
    means, dial = np.array([4, 2, 0.5]), np.var(np.arange(60, 120.5, 0.5) / 30)
    between = np.cov(means, aweights=METAL.p, ddof=0)
    assert model.mean_ == pytest.approx(means @ METAL.p + 2)
    assert model.var_ == pytest.approx(between + 0.3 * dial + 1 / 3)
    assert_allclose(
        sobol_indices(model)["first"] * model.var_, [between, 0.09 * dial, 1 / 3], atol=1e-6
    )


def test_an_unknown_category_is_refused_by_name(model):
    X = pd.DataFrame({"metal": ["Ni"], "celsius": [90], "bar": [2]})
    for call in (
        model.predict,
        lambda X: study(None).tell(X, [1]),
        lambda X: study(None).fit(X, [1]),
    ):
        with pytest.raises(ValueError, match="'metal' has no category 'Ni'"):
            call(X)


def test_files_journals_and_sheets(model, tmp_path):
    skwls.save(model, tmp_path / "m")
    for copy in (skwls.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert copy.sampler_.runs_.equals(model.sampler_.runs_)
    sheet = pd.read_csv(io.StringIO(study(None, journal=tmp_path / "j").ask(8).round(2).to_csv()))
    told = study(None, journal=tmp_path / "j").tell(sheet, response(sheet))
    assert told.sampler_.runs_.metal.tolist() == sheet.metal.tolist()
    with pytest.raises(ValueError, match="marked as run 0, but has metal = '"):
        told.tell(sheet[:1].assign(metal="Pt" if sheet.metal[0] == "Pd" else "Pd"), [1])
    reordered = PolynomialBasis(INPUTS | {"metal": Categorical(METAL.values[::-1])})
    with pytest.raises(ValueError, match="other inputs"):
        study(None, basis=reordered, journal=tmp_path / "j").ask()


@pytest.mark.filterwarnings("ignore:Every possible point")
def test_numbers_as_categories_reach_a_program_as_they_are():
    code = "import sys; print({'20': 1, '5': 7}[sys.argv[1]] + len(sys.argv[2]))"
    oracle = skwls.CommandOracle([sys.executable, "-S", "-c", code, "@{grade}", "@{word:s}"])
    basis = PolynomialBasis({"grade": Categorical([20, 5]), "word": Categorical(["a b", "c"])})
    model = study(oracle, 4, basis).fit()
    assert_allclose(model.predict([[5, "a b"], ["20", "c"]]), [10, 2])


@pytest.mark.slow
def test_text_columns_are_inferred(model, tmp_path):
    X = model.sample_inputs(60, 1)
    for table in (X, X.astype({"metal": "category"})):
        assert cross_val_score(SequentialWLSRegressor(), table, response(X), cv=2).min() > 0.999
    first, later = X[X.metal != "Pd"], X[X.metal == "Pd"]
    grown = SequentialWLSRegressor().fit(first, response(first)).partial_fit(later, response(later))
    skwls.save(grown, tmp_path / "m")
    assert_allclose(skwls.load(tmp_path / "m").predict(X), response(X), atol=1e-5)
    assert "metal[Pd]" in grown.basis_.get_feature_names_out()


def test_a_typing_error_or_a_name_is_no_category():
    X = pd.DataFrame({"a": [*map(str, range(119)), "n/a"], "b": [f"row {i}" for i in range(120)]})
    for column, message in [("a", "holds numbers, but also 'n/a'"), ("b", "120 categories")]:
        with pytest.raises(ValueError, match=message):
            SequentialWLSRegressor().fit(X[[column]], np.arange(120))


@pytest.mark.parametrize("ensemble", [False, True])
def test_categories_may_differ_entirely(ensemble):
    def differing(X):
        return np.choose(
            X["x0"].map({"a": 0, "b": 1, "c": 2}).astype(int),
            [np.sin(6 * X["x1"]), X["x1"] ** 2, np.exp(-X["x1"])],
        )

    basis = skwls.TensorBasis(
        [PolynomialBasis([Categorical(list("abc"))]), PolynomialBasis([(0, 1)])]
    )
    model = study(differing, 40, basis).set_params(ensemble=ensemble).fit()
    X = pd.DataFrame(points := model.sample_inputs(200, 0), columns=["x0", "x1"]).infer_objects()
    assert_allclose(model.predict(points), differing(X), atol=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some results are far")
def test_a_blend_with_categories_is_stored_whole(tmp_path):
    X = study().fit().sample_inputs(90, 1)
    model = SequentialWLSRegressor(ensemble=True).fit(X, np.abs(response(X) - 5) * X.bar)
    assert model.ensemble_.form.str.endswith("for metal = Pt").any()
    assert model.ensemble_.weight.sum() == pytest.approx(1)
    skwls.save(model, tmp_path / "m")
    assert_array_equal(skwls.load(tmp_path / "m").predict(X), model.predict(X))
    assert not model.predict_gradient(X)[:, 0].any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Categorical("abc"), "list of values"),
        (lambda: Categorical(["a", "a"]), "none twice"),
        (lambda: Categorical(["a", None]), "text or a number"),
        (lambda: Levels([1, 2], p=[0.5, 0.6]), "sum to 1"),
        (lambda: Levels(["low", "high"]), "use Categorical"),
        (lambda: PolynomialBasis({"a": ["x", "y"]}).fit(), "Categorical"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_a_category_without_runs_is_named_and_doubted(model):
    X = model.sample_inputs(60, 0).query("metal != 'none'")
    with pytest.warns(UserWarning, match="No result has 'metal' = 'none'"):
        fitted = study(None).set_params(ensemble=True).fit(X, response(X))
    value, std = fitted.predict([["none", 90, 2]], return_std=True)
    assert abs(value - 2.5) < 3 * std


UNEVEN = [(0, 1), Levels([1, 2, 5, 10, 20, 50, 100])]


@pytest.mark.parametrize(
    "basis",
    [
        PolynomialBasis(UNEVEN),
        skwls.TensorBasis([PolynomialBasis([law]) for law in UNEVEN]),
        skwls.CopulaBasis(UNEVEN, np.eye(2)),
    ],
)
def test_uneven_levels_are_interpolated_with_doubt(basis):
    model = study(lambda X: X[:, 0] + np.log10(X[:, 1]), 24, basis).fit()
    values, std = model.predict([[0.5, 75], [0.5, 50]], return_std=True)
    assert abs(values[0] - np.log10(75) - 0.5) < 2 * std[0] < 0.2 and std[1] < 1e-3


@pytest.mark.parametrize("inputs", [UNEVEN, None])
def test_an_ensemble_that_is_exact_at_the_levels_doubts_between_them(inputs, tmp_path):
    X = np.column_stack([np.random.default_rng(0).random(56), np.resize(UNEVEN[1].values, 56)])
    model = SequentialWLSRegressor(PolynomialBasis(inputs), ensemble=True)
    model.fit(X, X[:, 0] + np.log10(1 + X[:, 1]))
    values, std = model.predict([[0.5, 75], [0.5, 50]], return_std=True)
    assert abs(values[0] - np.log10(76) - 0.5) < 2 * std[0] and std[1] < 1e-3
    skwls.save(model, tmp_path / "m")
    assert skwls.load(tmp_path / "m").predict([[0.5, 75]], True)[1] == pytest.approx(std[0])
