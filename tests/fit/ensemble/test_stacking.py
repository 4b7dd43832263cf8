"""The weights of members whose residuals and error bars are known."""

import numpy as np
import pytest

from skwls._fit import Results
from skwls._fit.ensemble.stacking import stack
from skwls._fit.learner import Fitted, Learner
from skwls._fit.validation.error import Quadrature
from skwls._models import Link, Member, Model
from tests.fit.tools import rows

X = rows(400, 1)
RESULTS = Results(np.arange(400), X, X, np.ones(400), X[:0])


class Given(Learner):
    def fit_core(self, results, stage, start):
        return None


class Doubtful:
    """A model that predicts 0, and has one error bar everywhere."""

    def __init__(self, std):
        self.std = std

    def predict(self, X):
        return 0 * X

    def uncertainty(self, X):
        return 0 * X + self.std, 0 * X

    marginals = Model.marginals


def weights(*members):
    """Each member has the size of its residuals, and that of its error bars away from the runs."""
    noises = np.random.default_rng(0).standard_normal((len(members), 400, 1))
    candidates = [
        Fitted(Given(), Member(str(i), Doubtful(away)), size * noise, 0 * X + size, error=size)
        for i, ((size, away), noise) in enumerate(zip(members, noises, strict=True))
    ]
    kept, _, found = stack(candidates, RESULTS, None, Quadrature(X, np.ones(400)), use_folds=False)
    return {int(fitted.model.form): weight for fitted, weight in zip(kept, found, strict=True)}


def test_independent_members_are_weighed_by_their_precision():
    assert weights((0.1, 0.1), (0.2, 0.2)) == pytest.approx({0: 0.8, 1: 0.2}, abs=0.05)


def test_a_member_that_expects_to_go_astray_away_from_the_runs_gets_no_weight():
    assert weights((0.1, 100.0), (0.2, 0.2)) == {1: 1.0}


def test_what_the_limit_of_a_link_cuts_off_counts_as_doubt():
    member = Member("", Doubtful(1e-3), Link(0.0, high=-1.0))
    assert member.predict(X) == pytest.approx(np.exp(-1))
    assert np.all(member.uncertainty(X)[0] >= np.exp(-1))
