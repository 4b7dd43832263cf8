"""Derivatives on their way into a study, and into its journal and its files."""

import pickle
import sys
from ast import literal_eval
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.model_selection import cross_val_score

import skwls
from skwls import Categorical, CommandOracle, ConstrainedBasis, PolynomialBasis
from skwls._linalg.picking import pick_groups_by_variance
from tests.study.simulators import INPUTS, assert_same_model, finish, study, wave

COLUMNS = ["dy/da", "dy/db"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def slopes(X):
    X = np.asarray(X)
    return np.cos(2 * X[..., :1] + X[..., 1:2]) * [2, 1]


def both(X):
    return wave(X), slopes(X)


def assert_has_slopes(model, n):
    runs = model.sampler_.runs_.query("status == 'done'")
    assert len(runs) == n
    assert_allclose(runs[COLUMNS], slopes(runs[["a", "b"]]), atol=1e-12)


def error(model):
    X = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    return np.std(model.predict(X) - wave(X))


@pytest.mark.parametrize("options", [{}, {"vectorized": False}, {"as_frame": True}])
def test_an_oracle_returns_them(options):
    model = study(both, 12, gradient=True, **options).fit()
    assert_has_slopes(model, 12)
    assert error(model) < error(study(wave, 12).fit()) / 3
    assert "Derivatives: 12 of the runs" in model.summary()


def test_rolling_workers_return_them():
    with ThreadPoolExecutor(2) as pool:
        assert_has_slopes(study(both, 8, gradient=True, executor=pool, rolling=True).fit(), 8)


def test_points_are_chosen_otherwise_if_gradients_will_come():
    def asked(gradient):
        X = np.random.default_rng(0).uniform(-1, 1, (4, 2))
        return np.asarray(study(None, 99, gradient=gradient).tell(X, wave(X)).ask(4))

    assert_allclose(asked(True), asked(True))
    assert not np.allclose(asked(True), asked(False))


@pytest.mark.parametrize("seed", range(5))
def test_each_pick_of_a_run_with_its_gradient_lowers_the_variance_most(seed):
    # Eight candidates have three rows each, and the variance counts at ten other points.
    factor = np.random.default_rng(seed).normal(size=(34, 40))
    results, effects = np.hsplit((factor @ factor.T)[:24], [24])

    def gain(runs):
        rows = np.ravel(3 * np.c_[runs] + np.arange(3))
        return np.sum(effects[rows] * np.linalg.solve(results[np.ix_(rows, rows)], effects[rows]))

    expected = []
    for _ in range(3):
        expected.append(max(set(range(8)) - set(expected), key=lambda i: gain([*expected, i])))
    assert list(pick_groups_by_variance(results.copy(), effects.copy(), np.ones(8), 3)) == expected


FORMS = [
    lambda X, g: g,
    lambda X, g: g[:, None].tolist(),
    lambda X, g: pd.DataFrame(g[:, ::-1], X.index, ["b", "a"])[::-1],
    lambda X, g: X.assign(**dict(zip(COLUMNS, g.T, strict=True))).reset_index()[::-1],
    lambda X, g: {"b": g[:, 1], "a": g[:, 0]},
    lambda X, g: {"y": g},
    lambda X, g: [{"b": b, "a": a} for a, b in g],
]


@pytest.mark.parametrize("form", FORMS)
def test_tell_takes_arrays_and_labelled_tables(form):
    X = (model := study()).ask(4)
    assert_has_slopes(model.tell(X, wave(X), gradient=form(X, slopes(X))), 4)


def test_outputs_and_inputs_that_are_not_named_have_none():
    X = (model := study()).ask(3)
    model.tell(X, {"p": wave(X), "q": 2 * wave(X)}, gradient={"q": {"b": [1, np.inf, 3]}})
    runs = model.sampler_.runs_
    assert list(runs.filter(like="/d")) == ["dq/db"]
    assert_array_equal(runs["dq/db"], [1, np.nan, 3])


@pytest.mark.parametrize(
    ("gradient", "words"),
    [
        (np.ones((2, 3)), r"shape \(2, 3\), and \(3, 2\) was expected"),
        ({"c": [1, 2, 3]}, r"labels \['c'\]"),
        ([["steep", 1]] * 3, "real numbers"),
        (np.full((3, 2), 1j), "complex"),
    ],
)
def test_tell_refuses_a_wrong_gradient_and_the_runs_stay_pending(gradient, words):
    X = (model := study(journal="runs")).ask(3)
    with pytest.raises(ValueError, match=words):
        model.tell(X, wave(X), gradient=gradient)
    assert len(study(journal="runs").tell([], []).sampler_.pending_) == 3


def test_a_dict_that_was_not_split_into_folds_is_named():
    X = (model := study()).ask(3)
    with pytest.raises(ValueError, match=r"5 value.* under 'a', for 3 point.*cross-validation"):
        model.tell(X, wave(X), gradient={"a": np.ones(5)})


@pytest.mark.parametrize("rolling", [False, True])
@pytest.mark.parametrize(
    "oracle", [wave, lambda X: (wave(X), np.ones(7)), lambda X: (wave(X), "steep")]
)
def test_an_oracle_with_a_wrong_gradient_stops_the_study_and_loses_no_run(oracle, rolling):
    calls = []
    with ThreadPoolExecutor(1) as pool:
        options = {"executor": pool, "rolling": True} if rolling else {}
        model = study(lambda X: calls.append(len(X)) or oracle(X), gradient=True, **options)
        with pytest.raises(ValueError, match=r"gradient cannot be used.* are kept"):
            model.set_params(sampler__journal="runs").fit()
    runs = skwls.read_sheet("runs")
    assert 0 < len(runs) == sum(calls) <= 4
    assert_allclose(runs.y, wave(runs[["a", "b"]]))


def test_a_pair_without_the_setting_gets_a_hint():
    with pytest.raises(ValueError, match="set gradient=True"):
        study(both).fit()


def test_a_study_resumes_from_its_journal_and_its_files():
    whole = study(both, 12, gradient=True).fit()
    model = study(both, 12, gradient=True, journal="runs").partial_fit().partial_fit()
    skwls.save(model, "model")
    copies = pickle.loads(pickle.dumps(model)), skwls.load("model")
    for other in copies:
        assert_same_model(
            finish(other.set_params(sampler__oracle=both, sampler__journal=None)), whole
        )
    assert_same_model(study(both, 12, gradient=True, journal="runs").fit(), whole)
    assert_allclose(skwls.read_sheet("runs")[COLUMNS], whole.sampler_.runs_[COLUMNS])


def test_they_can_be_added_later_and_corrected_and_another_process_sees_that():
    X = (model := study(journal="runs")).ask(5)
    other = study(journal="runs").tell(X, wave(X))
    model.tell(X, wave(X), gradient=(wrong := slopes(X) * [1.1, np.nan]))
    assert set(model.told_.outcome) == {"corrected"}
    assert set(model.tell(X, wave(X), gradient=wrong.round(6)).told_.outcome) == {"known"}
    with pytest.raises(ValueError, match=r"other derivatives .* replace=True"):
        model.tell(X, wave(X), gradient=slopes(X))
    model.tell(X, wave(X), replace=True, gradient=slopes(X))
    for each in (model, other.tell([], []), study(journal="runs").tell([], [])):
        assert_has_slopes(each, 5)
        assert_allclose(each.predict_gradient(X), slopes(X), atol=0.1)


def test_a_corrected_result_loses_the_derivatives_of_the_wrong_one():
    X = (model := study(journal="runs")).ask(3)
    model.tell(X, wave(X), gradient=slopes(X)).tell(X[:1], [5.0], replace=True)
    for each in (model, study(journal="runs").tell([], [])):
        assert each.sampler_.runs_["dy/da"].isna().tolist() == [True, False, False]


@pytest.mark.parametrize("journal", [None, "runs"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_they_follow_their_inputs_and_outputs_through_revisions(journal):
    X = (model := study(journal=journal)).ask(4)
    model.tell(X, {"z": -wave(X), "y": wave(X)}, gradient={"y": slopes(X), "z": -slopes(X)})
    basis = PolynomialBasis({"c": (0, 1), "b": (-1, 1), "a": (-1, 2)})
    model.revise(outputs=["z"]).set_params(basis=basis).revise({"c": 0.5}, outputs=["z"])
    assert list(model.sampler_.runs_.filter(like="/d")) == ["dz/db", "dz/da"]
    assert_has_slopes(model.revise(outputs=["y", "z"]), 4)
    if journal:
        resumed = study(basis=basis, journal=journal).tell([], [])
        assert_frame_equal(resumed.sampler_.runs_, model.sampler_.runs_)


@pytest.mark.slow
def test_given_rows_keep_theirs_in_any_order_and_in_chunks():
    X = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (12, 2)), columns=["a", "b"])
    model = study().partial_fit(X[:6], wave(X[:6]), gradient=slopes(X[:6]))
    assert_has_slopes(model.partial_fit(X[6:9], wave(X[6:9]), gradient=slopes(X[6:9])), 9)
    model.ask(1)
    assert_has_slopes(model.partial_fit(X[9:], wave(X[9:]), gradient=slopes(X[9:])), 12)
    inferred = skwls.SequentialWLSRegressor()
    assert cross_val_score(inferred, X, wave(X), cv=3, params={"gradient": slopes(X)}).min() > 0.9
    with pytest.raises(ValueError, match="gradient was given without X"):
        model.fit(gradient=slopes(X))


@pytest.mark.parametrize("ensemble", [False, True])
def test_numbers_for_a_category_are_ignored(ensemble):
    def oracle(X):
        numbers = X[["a", "b"]]
        return wave(numbers) + (X.c == "q"), np.c_[slopes(numbers), np.full(len(X), 99)]

    basis = PolynomialBasis(INPUTS | {"c": Categorical(["p", "q"])})
    model = study(oracle, 14, basis=basis, gradient=True, ensemble=ensemble).fit()
    X = model.sample_inputs(200, 0)
    assert np.std(model.predict(X) - oracle(X)[0]) < 0.15


@pytest.mark.slow
def test_the_derivatives_of_a_mixture_are_left_to_kernels():
    basis = ConstrainedBasis(dict.fromkeys("abc", (0, 1)), ["a + b + c = 1"])
    model = study(lambda X: (wave(X), np.c_[slopes(X), 0 * X[:, 0]]), 8, basis=basis, gradient=True)
    with pytest.warns(UserWarning, match="'a', 'b', 'c' are kept but not used"):
        without = model.fit().predict(X := model.sample_inputs(200, 0))
    found = model.set_params(ensemble=True).fit().predict(X)
    assert np.std(found - wave(X)) < np.std(without - wave(X))


PROGRAM = "from math import *; t = 2 * @{a} + @{b}; print(%s)"


@pytest.mark.parametrize(
    ("printed", "options"),
    [
        ("sin(t), 2 * cos(t), cos(t)", {}),
        ("'dy/db =', cos(t), 'y =', sin(t), 'dy/da =', 2 * cos(t)", {"outputs": ["y"]}),
        ("sin(t), [2 * cos(t), cos(t)], sep=','", {"parser": lambda text, _: literal_eval(text)}),
    ],
)
def test_a_program_prints_them(printed, options):
    oracle = CommandOracle([sys.executable, "-c", PROGRAM % printed], **options)
    assert_has_slopes(study(oracle, 4, gradient=True).fit(), 4)


@pytest.mark.parametrize(("printed", "outputs"), [("sin(t)", None), ("sin(t), cos(t)", ["y"])])
def test_a_program_that_prints_too_few_keeps_its_results(printed, outputs):
    oracle = CommandOracle([sys.executable, "-c", PROGRAM % printed], outputs=outputs)
    with pytest.warns(UserWarning, match="without derivatives"):
        runs = study(oracle, 3, gradient=True).fit().sampler_.runs_
    assert_allclose(runs.y, wave(runs[["a", "b"]]))
