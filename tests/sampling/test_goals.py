"""The contract that every goal keeps."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.exceptions import ConvergenceWarning

import skwls
from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
from skwls.sampling._goal.base import GOALS

# The arguments of the goals that need any.
ARGUMENTS = {"Exceedance": [1.2]}


def bump(X):
    return np.exp(-4 * (X[:, 0] - 0.3) ** 2) + np.sin(X[:, 1]) ** 2


def study(goal, oracle=bump, max_evals=30, journal=None, **settings):
    sampler = ActiveSampler(oracle, goal=goal, journal=journal)
    basis = PolynomialBasis([(-1, 1)] * 2)
    return SequentialWLSRegressor(
        basis, sampler=sampler, max_evals=max_evals, random_state=0, **settings
    )


@pytest.fixture(scope="module", params=GOALS)
def goal(request):
    return GOALS[request.param](*ARGUMENTS.get(request.param, []))


@pytest.fixture(scope="module")
def model(goal):
    return study(goal).fit()


def test_it_proposes_new_points_repeatably_and_changes_nothing(goal, model):
    state, before = model._study, model.sampler_.runs_
    first, second = (goal.propose(state, 5, state.proposer()) for _ in range(2))
    assert_array_equal(first, second)
    assert 0 < len(first) <= 5 and np.abs(first).max() <= 1
    assert len(np.unique(np.vstack([first, state.runs.X]), axis=0)) == len(first) + len(state.runs)
    assert_frame_equal(model.sampler_.runs_, before)


def test_it_moves_the_points(model):
    assert not np.array_equal(model.sampler_.X_, study(None).fit().sampler_.X_)


def test_its_emphasis_has_an_entry_per_result(goal, model):
    importance, strata = goal.emphasis(model._study)
    assert importance is None or (importance.shape == (30,) and (importance > 0).all())
    assert strata is None or strata.shape == (30,)


def test_the_summary_has_its_answer(goal, model):
    assert goal.describe(model._study, model._study.fit) in model.summary().lines


def test_tol_stops_it_and_a_miss_is_reported(goal, monkeypatch):
    model = study(goal, max_evals=100, tol=0.3).fit()
    assert model.stop_reason_ == "tol"
    assert 0 <= goal.shortfall(model._study, model._study.fit, 0.3) <= 0.3
    monkeypatch.setattr(type(goal), "shortfall", lambda *_: 0.5)
    with pytest.warns(ConvergenceWarning, match=goal.describe_shortfall(0.5)):
        study(goal, max_evals=10, tol=0.3).fit()


@pytest.mark.slow
def test_it_works_with_the_ensemble(goal):
    assert study(goal, max_evals=22, ensemble=True).fit().n_evals_ == 22


def test_it_survives_files_and_a_journal_resumes_it(goal, model, tmp_path):
    skwls.save(model, tmp_path / "model.skwls")
    assert skwls.load(tmp_path / "model.skwls").sampler.goal == pickle.loads(pickle.dumps(goal))
    study(goal, max_evals=19, journal=tmp_path / "journal").fit()
    resumed = study(goal, journal=tmp_path / "journal").fit()
    assert_array_equal(resumed.sampler_.X_, model.sampler_.X_)


def test_the_papers_strategies_refuse_it(goal):
    with pytest.raises(ValueError, match="cannot aim at a goal"):
        study(goal).set_params(sampler__strategy="queue").fit()
