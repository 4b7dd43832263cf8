"""Studies that build on a cheaper model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor

import skwls
from skwls import Categorical, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import sobol_indices
from tests.study.simulators import INPUTS, study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BASIS = PolynomialBasis(INPUTS)
NEW = np.random.default_rng(9).uniform(-1, 1, (400, 2))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cheap(X):
    a, b = np.asarray(X, float)[:, :2].T
    return 2 + np.sin(5 * a + b) * np.cos(3 * b)


def costly(X):
    a, b = np.asarray(X, float)[:, :2].T
    return 30 * cheap(X) + 4 * np.exp(a / 2 - b / 3)


def fitted(function, n, seed=0, **options):
    X = np.random.default_rng(seed).uniform(-1, 1, (n, 2))
    return SequentialWLSRegressor(BASIS, **options).fit(X, function(X))


def error(model, function=costly):
    return np.sqrt(np.mean((model.predict(NEW) - function(NEW)) ** 2)) / function(NEW).std()


def words_of(model):
    return " ".join(model.summary().split())


@pytest.fixture(scope="module")
def coarse():
    return fitted(cheap, 70, 1)


@pytest.fixture(scope="module")
def guided(coarse):
    return fitted(costly, 12, guide=coarse)


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        costly,
        lambda X: cheap(X) ** 3 * np.exp(X[:, 0] / 4),
        lambda X: (cheap(X) - 2) ** 2 + X[:, 0] / 5,
    ],
)
def test_it_learns_a_difference_a_ratio_or_a_curved_relation(function):
    model = study(function, 16, guide=cheap).fit()
    assert error(model, function) < 0.1
    assert "times smaller." in words_of(model)


def test_an_exact_multiple_is_exact():
    assert (
        error(fitted(lambda X: 1 - 3 * cheap(X), 8, guide=cheap), lambda X: 1 - 3 * cheap(X)) < 1e-9
    )


@pytest.mark.slow
def test_a_useless_guide_is_ignored():
    def smooth(X):
        return np.exp(X[:, 0] * X[:, 1] + X[:, 0])

    model = fitted(smooth, 25, guide=cheap)
    assert error(model, smooth) <= 1.1 * error(fitted(smooth, 25, ensemble=True), smooth) + 1e-9
    assert "does not clearly help" in words_of(model)


@pytest.mark.slow
def test_every_answer_describes_the_combined_model():
    model, (nodes, weights) = fitted(costly, 12, guide=cheap), np.polynomial.legendre.leggauss(30)
    grid = costly(np.stack(np.meshgrid(nodes, nodes, indexing="ij"), -1).reshape(-1, 2)).reshape(
        30, 30
    )
    mean = weights @ grid @ weights / 4
    variance = weights @ (grid - mean) ** 2 @ weights / 4
    assert (model.mean_, model.var_) == pytest.approx((mean, variance), rel=0.01)
    share = weights @ (grid @ weights / 2 - mean) ** 2 / 2 / variance
    assert sobol_indices(model).iloc[0, 0] == pytest.approx(share, abs=0.01)
    slopes = [model.predict(NEW + h) - model.predict(NEW - h) for h in 1e-5 * np.eye(2)]
    assert_allclose(model.predict_gradient(NEW), np.transpose(slopes) / 2e-5, atol=0.02)


@pytest.mark.slow
def test_the_guides_doubt_is_in_the_error_bars_and_in_the_advice():
    X = np.random.default_rng(0).uniform([-1, -1], [0.3, 1], (110, 2))
    guide = SequentialWLSRegressor(BASIS).fit(X[12:], cheap(X[12:]))
    model = SequentialWLSRegressor(BASIS, guide=guide).fit(X[:12], costly(X[:12]))
    far = NEW[NEW[:, 0] > 0.7]
    bars, theirs = (each.predict(far, return_std=True)[1] for each in (model, guide))
    assert np.median(bars / theirs) > 15
    assert "cheap runs would help more" in words_of(fitted(costly, 25, 1, guide=fitted(cheap, 40)))
    rough = fitted(
        lambda X: costly(X) + 3 * np.sin(9 * X[:, 0] * X[:, 1]), 14, guide=fitted(cheap, 200)
    )
    assert "costly runs would help more" in words_of(rough)


@pytest.mark.slow
def test_it_is_saved_with_its_guide_and_with_the_guide_of_that(guided):
    model = fitted(lambda X: costly(X) + X[:, 0], 10, 2, guide=guided)
    skwls.save(model, "model")
    for other in (skwls.load("model"), pickle.loads(pickle.dumps(model)), model.assuming({"a": 0})):
        assert_array_equal(other.predict(NEW, return_std=True), model.predict(NEW, return_std=True))
    assert_array_equal(skwls.load("model").guide.guide.predict(NEW), guided.guide.predict(NEW))
    assert len(skwls.load("model").ask(2)) == 2


@pytest.mark.slow
def test_a_function_cannot_be_saved_or_exported_but_can_be_pickled():
    model = fitted(costly, 8, guide=cheap)
    with pytest.raises(TypeError, match=r"model.guide cannot be saved .* cheap"):
        skwls.save(model, "model")
    with pytest.raises(ValueError, match="its guide is code from outside"):
        skwls.export(model, "python")
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(NEW), model.predict(NEW))


@pytest.mark.slow
def test_a_guide_that_gets_more_runs_counts_only_from_the_next_call_on():
    model = fitted(costly, 12, guide=(guide := fitted(cheap, 30, 1)))
    before, X = model.predict(NEW), np.random.default_rng(3).uniform(-1, 1, (150, 2))
    guide.partial_fit(X, cheap(X))
    skwls.save(model, "model")
    for each in (model, skwls.load("model")):
        assert_array_equal(each.predict(NEW), before)
        assert error(each.revise()) < np.std(before - costly(NEW)) / costly(NEW).std() / 3


@pytest.mark.slow
def test_a_journal_resumes_with_the_same_points_and_notices_another_guide(coarse):
    whole = study(costly, 12, guide=coarse).fit()
    study(costly, 12, guide=coarse, journal="runs").partial_fit().partial_fit()
    for _ in range(2):
        resumed = study(costly, 12, guide=coarse, journal="runs").fit()
        assert_allclose(resumed.predict(NEW), whole.predict(NEW))
    assert error(study(pytest.fail, 12, guide=cheap, journal="runs").fit()) < error(whole)


@pytest.mark.slow
def test_it_stays_fitted_in_a_search(coarse, guided):
    assert clone(guided).guide is coarse
    X, grid = NEW[:20], {"guide": [None, FrozenEstimator(coarse)]}
    search = GridSearchCV(SequentialWLSRegressor(BASIS), grid, cv=2).fit(X, costly(X))
    assert search.best_index_ == 1
    skwls.save(search.best_estimator_, "model")
    assert_array_equal(skwls.load("model").predict(NEW), search.best_estimator_.predict(NEW))


@pytest.mark.slow
def test_inputs_outputs_and_categories_are_matched_by_name():
    def results(X):
        return {"other": X.a + X.w, "main": costly(X[["a", "b"]]) + 20 * (X.c == "q") + X.w}

    earlier = PolynomialBasis({"c": Categorical(["r", "q", "p"]), "b": (-1, 1), "a": (-1, 1)})
    X = earlier.prepare().sample(160, 0)
    X = pd.DataFrame(X, columns=["c", "b", "a"]).infer_objects()
    guide = SequentialWLSRegressor(earlier).fit(
        X, {"main": results(X.assign(w=0))["main"], "more": X.b}
    )
    basis = PolynomialBasis(INPUTS | {"w": (0, 1), "c": Categorical(["p", "q"])})
    model = study(results, 12, basis=basis, guide=guide).fit()
    X = model.sample_inputs(300, 0)
    assert np.std(model.predict(X)[:, 1] - results(X)["main"]) < 0.15 * results(X)["main"].std()
    exec(skwls.export(model, "python"), module := {})
    assert_allclose(module["surrogate"](X), model.predict(X), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("link", [None, "log"])
def test_a_curve_is_guided_by_a_curve(link):
    def curve(X, power=1.0):
        return cheap(X)[:, None] ** np.linspace(0.5, 1.5, 20) * np.exp(power * X[:, :1] / 4)

    assert error(fitted(curve, 14, guide=lambda X: curve(X, 0.7), link=link), curve) < 0.1


@pytest.mark.slow
def test_a_regressor_of_another_library_guides_and_derivatives_join_in():
    table = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (20_000, 2)), columns=["a", "b"])
    guide = KNeighborsRegressor().fit(table[["b", "a"]], cheap(table))
    assert error(fitted(costly, 12, guide=guide)) < 0.1
    X = NEW[:6]
    slopes = np.transpose([costly(X + h) - costly(X - h) for h in 1e-6 * np.eye(2)]) / 2e-6
    model = SequentialWLSRegressor(BASIS, guide=cheap)
    assert error(model.fit(X, costly(X), gradient=slopes)) < error(model.fit(X, costly(X)))


@pytest.mark.parametrize(
    ("guide", "kind", "words"),
    [
        (NEW, TypeError, "fit a model to it first"),
        (SequentialWLSRegressor(), NotFittedError, "FrozenEstimator"),
        (lambda x: x[0] + x[1], ValueError, "must take a row per point"),
        (lambda X: np.where(X[:, 0] > 0, np.nan, 1), ValueError, r"gives \[nan\] at the point"),
        (lambda X: X.a, AttributeError, "as_frame=True"),
    ],
)
def test_a_guide_that_cannot_work_is_refused_before_any_run(guide, kind, words):
    with pytest.raises(kind, match=words):
        study(pytest.fail, guide=guide).fit()


@pytest.mark.slow
def test_other_mistakes_lose_nothing(coarse):
    with pytest.raises(ValueError, match=r"guide has the inputs \['a', 'b'\]"):
        study(pytest.fail, basis=PolynomialBasis({"p": (0, 1)}), guide=coarse).fit()
    model = study(costly, 8, guide=lambda X: X)
    with pytest.raises(ValueError, match=r"2 output.* without names"):
        model.fit()
    assert model.n_evals_ == 4 and model.set_params(guide=cheap).partial_fit().n_evals_ == 8
    with pytest.raises(ValueError, match="its own guide"):
        model.set_params(guide=model).partial_fit()


def test_a_guide_outside_the_domain_of_the_link_still_helps():
    def kelvin(X):
        return 273 + 20 * (cheap(X) - 2)

    assert error(fitted(kelvin, 14, guide=lambda X: kelvin(X) - 273, link="log"), kelvin) < 0.05


@pytest.mark.slow
def test_a_regressor_that_is_fitted_again_is_taken_up():
    guide = KNeighborsRegressor(1).fit(NEW[:2], cheap(NEW[:2]))
    model = SequentialWLSRegressor(BASIS, guide=guide).tell(NEW[:11], costly(NEW[:11]))
    guide.fit(NEW, cheap(NEW))
    assert error(model.tell(NEW[11:12], costly(NEW[11:12]))) < 0.2


def test_the_parameters_of_a_guide_cannot_be_searched(guided):
    model = clone(guided)
    model.set_params(**model.get_params())
    with pytest.raises(ValueError, match="used as it was fitted"):
        model.set_params(guide__delta=0.25)
    assert guided.guide.delta == 0.5


def test_the_summary_says_when_a_guide_is_not_used_yet():
    assert "not used yet" in words_of(fitted(costly, 4, guide=cheap))
