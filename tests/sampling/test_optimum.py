"""Studies that aim at the best design."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from scipy.spatial.distance import pdist

import skwls
from skwls import Categorical, ConstrainedBasis, Optimum, PolynomialBasis
from skwls._fit import Results
from skwls._fit.validation.outliers import outlying_rows
from skwls.inspection import optimum
from skwls.sampling._goal.optimum.improvement import error_bar_factor
from skwls.sampling._goal.optimum.problem import Belief
from tests.study.simulators import study

pytestmark = pytest.mark.filterwarnings("ignore:The best design lies at the edge")


def well(X):
    X = np.asarray(X)
    return -1 / (1 + 3 * (X[..., 0] - 0.3) ** 2 + 5 * (X[..., 1] + 0.4) ** 2)


def least_run(model):
    return well(model.sampler_.runs_[["a", "b"]]).min()


@pytest.mark.parametrize("options", [{}, {"batch_size": 4}, {"ensemble": False}])
def test_the_runs_close_in_on_the_optimum(options):
    model = study(well, 24, goal=Optimum(), **{"ensemble": True} | options).fit()
    assert least_run(model) < (-0.99 if model.ensemble else -0.9)
    assert_allclose(
        optimum(model, random_state=0).point, [0.3, -0.4], atol=0.08 if model.ensemble else 0.2
    )


def test_it_explores_more_once_noise_is_being_averaged():
    belief = Belief(np.zeros((2, 1)), np.c_[[1, 1 / 3]], np.ones((2, 1)))
    assert error_bar_factor(belief, 0) < 0.5 and error_bar_factor(belief, 1) > 1


def test_a_goal_gets_a_blend_from_six_results():
    model = study(well, 9, goal=Optimum(), ensemble=True).fit()
    assert model._study.base.starts


@pytest.mark.filterwarnings("ignore:No result has")
def test_a_goal_gets_a_blend_before_every_category_has_run():
    basis = PolynomialBasis({"a": (-1, 1), "b": (-1, 1), "c": Categorical(range(20))})
    model = study(
        lambda X: well(X[["a", "b"]]), 9, basis=basis, goal=Optimum(), ensemble=True
    ).fit()
    assert model._study.base.starts


def test_it_can_be_set_in_mid_study_and_pending_points_are_allowed_for():
    model = study(None, 30, ensemble=True)
    model.tell(X := model.ask(12), well(X))
    model.set_params(sampler__goal=Optimum())
    X = pd.concat([model.ask() for _ in range(4)])
    assert len(X) == 4 and pdist(X).min() > 0.02 and well(X).min() < -0.6


def test_rolling_workers():
    with ThreadPoolExecutor(3) as pool:
        model = study(well, 20, goal=Optimum(), executor=pool, rolling=True).fit()
    assert len(np.unique(model.sampler_.runs_.a)) > 10 and model.n_evals_ == 20


@pytest.mark.slow
def test_a_limit_is_approached_from_within():
    def oracle(X):
        return np.c_[np.exp(X[:, 0] + X[:, 1]), np.hypot(X[:, 0] - 0.2, X[:, 1] - 0.2)]

    goal = Optimum(limits={1: (None, 0.5)})
    model = study(oracle, 24, goal=goal, ensemble=True, link=["log", None]).fit()
    value, radius = oracle(optimum(model, random_state=0).point.to_numpy()[None])[0]
    assert radius <= 0.502 and value == approx(np.exp(0.4 - np.sqrt(0.5)), rel=0.03)


@pytest.mark.slow
def test_runs_keep_to_constraints_and_choices():
    inputs = dict.fromkeys("pqr", (0, 1)) | {"c": Categorical(["a", "b"])}
    basis = ConstrainedBasis(inputs, ["p + q + r = 1", "p <= 2 * q"])
    goal, options = Optimum(maximize=True), {"basis": basis, "ensemble": True}
    model = study(lambda X: np.sqrt(X.p + 0.1) + (X.c == "b"), 20, goal=goal, **options).fit()
    runs = model.sampler_.runs_
    assert_allclose(runs.p + runs.q + runs.r, 1, atol=1e-14)
    assert (runs.p <= 2 * runs.q + 1e-12).all() and runs[list("pqr")].min(axis=None) >= 0
    assert runs.y.max() == approx(1 + np.sqrt(2 / 3 + 0.1), abs=0.005)


@pytest.mark.slow
def test_with_choose_the_runs_serve_the_risk():
    def bar(X):
        return np.c_[X[:, 0] ** 2, np.hypot(X[:, 1], 1) / X[:, 0] ** 2]

    basis = PolynomialBasis({"width": (1, 4), "load": stats.norm(5, 1)})
    goal = Optimum(0, limits={1: (None, 2)}, choose=["width"], risk=0.001)
    model = study(bar, 24, basis=basis, goal=goal, ensemble=True).fit()
    width = optimum(model, random_state=0).point.width
    assert 0.0003 < stats.norm(5, 1).sf(np.sqrt(4 * width**4 - 1)) < 0.0015
    assert (model.sampler_.runs_.load > 7.5).sum() >= 3


def test_an_exact_fit_ends_the_study_only_after_a_run_at_the_optimum():
    model = study(lambda X: (X[:, 0] - 0.3) ** 2 + X[:, 1], None, goal=Optimum()).fit()
    assert model.stop_reason_ == "rounding" and model.sampler_.runs_.y.min() == approx(-1, abs=1e-6)


@pytest.mark.parametrize("sentinel", [None, 999])
def test_runs_that_gather_make_no_outliers_of_the_others(sentinel):
    rng = np.random.default_rng(0)
    X = np.vstack([rng.uniform(-1, 1, (24, 2)), rng.uniform(0.3, 0.31, (60, 2))])
    y = np.sum((X - 0.3) ** 2, axis=1)
    y[-1] = sentinel or y[-1]
    results = Results(np.arange(84), X, y[:, None], np.ones(84), X[:0], importance=np.ones(84))
    assert outlying_rows(results, None) == ((83,) if sentinel else ())


def test_a_wrong_input_is_refused_before_any_run():
    with pytest.raises(ValueError, match="no input 'c'"):
        study(pytest.fail, goal=Optimum(choose=["c"])).fit()


def test_limits_on_numbered_outputs_survive_a_file(tmp_path):
    goal = Optimum(0.5, maximize=True, limits={1: (0, None), 2.5: (-np.inf, 3)}, choose=["a"])
    skwls.save(study(goal=goal), tmp_path / "model")
    assert skwls.load(tmp_path / "model").sampler.goal == goal


@pytest.mark.parametrize("goal", [Optimum(), skwls.Exceedance(0.5, below=True), None])
def test_no_step_is_spent_on_a_setting_whose_run_was_made_elsewhere(goal):
    basis = PolynomialBasis({"a": skwls.Levels(range(21))})
    sampler = skwls.ActiveSampler(goal=goal)
    model = skwls.SequentialWLSRegressor(basis, sampler=sampler, max_evals=30, random_state=0)
    X = model.ask(21)
    # The run at the best setting is made beside it, so every setting has been asked for.
    X["a"] = X["a"].replace(8.0, 9.0)
    model.tell(X, np.abs(X["a"] - 8.2) ** 1.5)
    assert not model._study.proposer().is_new(np.array([[8.0]])).any()
    n_steps, asked = model._study.step.number, model.ask(4)
    # Every step must plan at least one run.
    assert model._study.step.number - n_steps <= len(asked)
