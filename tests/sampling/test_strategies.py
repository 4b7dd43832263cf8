"""The contract that every strategy keeps."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skwls import ActiveSampler, LegendreBasis, SequentialWLSRegressor
from skwls.sampling._strategies import STRATEGIES, greedy
from skwls.sampling._strategies.variance import reduce_variance
from tests.study.simulators import Counted, assert_true_gramian, patchy, study, wave


@pytest.fixture(params=STRATEGIES)
def name(request):
    return request.param


def small(name, oracle=wave, max_terms=4, **options):
    # With so small an epsilon, a drawn sample meets the rule for any seed.
    fixed = {"growth": "ordered", "tail": False, "epsilon": 1e-6, "max_evals": None}
    return study(oracle, strategy=name, max_terms=max_terms, **fixed | options)


def test_it_meets_the_rule_and_runs_no_point_twice(name):
    model = small(name, oracle := Counted()).fit()
    assert (model.n_certified_, model.stop_reason_, model.is_stable_) == (4, "max_terms", True)
    assert_true_gramian(model)
    assert len(set(oracle.points)) == len(oracle.points) == model.n_evals_
    assert np.abs(oracle.points).max() <= 1


def test_proposing_is_repeatable_and_changes_nothing(name):
    model = small(name).fit().set_params(max_terms=5)
    state, settings, strategy = model._study, model._settings(), STRATEGIES[name]
    runs, step = len(state.runs), state.step
    first, second = (strategy.propose(state, settings) for _ in range(2))
    assert_array_equal(first.points, second.points)
    assert (len(state.runs), state.step is step, len(first.terms)) == (runs, True, 5)


@pytest.mark.filterwarnings("ignore::skwls.StabilityWarning")
def test_a_step_is_begun_only_if_the_budget_covers_its_cost(name):
    model = small(name, max_terms=3).fit().set_params(max_terms=12, step=9)
    state, strategy, spent = model._study, STRATEGIES[name], model.n_evals_
    cost = strategy.cost(state, strategy.propose(state, model._settings()))
    assert len(model.set_params(max_evals=spent + cost - 1).ask()) == 0
    assert len(model.set_params(max_evals=spent + cost).ask()) == cost


def test_the_points_do_not_depend_on_the_budget(name):
    small(name, whole := Counted(), max_terms=5).fit()
    model = small(name, parts := Counted(), max_terms=5, max_evals=len(whole.points) - 1).fit()
    model.set_params(max_evals=None)
    while model.partial_fit().stop_reason_ is None:
        pass
    assert parts.points == whole.points


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_goes_on_past_failed_runs(name):
    model = small(name, patchy, max_terms=2).fit()
    assert model.stop_reason_ is not None
    assert np.isfinite(model.sampler_.y_).all() and np.isfinite(model.coef_).all()


def test_some_greedy_points_are_drawn_from_the_law_to_test_the_model(monkeypatch):
    counts = []

    def counted(lookahead, terms, n, proposer):
        counts.append(n)
        return reduce_variance(lookahead, terms, n, proposer)

    monkeypatch.setattr(greedy, "reduce_variance", counted)
    sampler = ActiveSampler(lambda X: np.abs(X).sum(axis=1), batch_size=20)
    SequentialWLSRegressor(LegendreBasis(3), sampler=sampler, max_evals=60, random_state=0).fit()
    assert counts and set(counts) <= {17, 18}
