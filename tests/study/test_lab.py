"""Corrections, cancelled runs, and runs that were performed at other settings."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skwls
from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor


def yields(X):
    return (0.5 * X["celsius"] + 10 * X["bar"]).rename("yield")


@pytest.fixture
def lab(tmp_path):
    def new(**params):
        basis = PolynomialBasis({"celsius": (60, 120), "bar": (1, 3)})
        sampler = ActiveSampler(journal=tmp_path / "journal")
        model = SequentialWLSRegressor(basis, sampler=sampler, max_evals=12, random_state=0)
        return model.set_params(**params)

    return new


def test_a_correction_reaches_the_journal_and_older_copies(lab, tmp_path):
    model = lab()
    X = model.ask(12)
    typed = yields(X) * np.where(X.index == 5, 10, 1)
    skwls.save(model.tell(X, typed), tmp_path / "old")
    with pytest.raises(ValueError, match="replace=True"):
        model.tell(X, yields(X))
    model.tell(X, yields(X), replace=True)
    for each in (model, lab().tell([], []), skwls.load(tmp_path / "old").tell([], [])):
        assert_array_equal(each.sampler_.runs_["yield"], yields(X))
        assert each.mean_ == pytest.approx(65, rel=1e-6) and each.n_evals_ == 12
    with closing(sqlite3.connect(tmp_path / "journal")) as db:
        values = db.execute("SELECT y FROM runs WHERE run = 5 AND y IS NOT NULL").fetchall()
    assert [np.frombuffer(y)[0] for (y,) in values] == [typed[5], yields(X)[5]]


def test_a_correction_reopens_a_study_that_it_had_ended(lab):
    model = lab(max_evals=40)
    while len(X := model.ask()):
        model.tell(last := X, yields(X))
    assert model.stop_reason_ == "rounding"
    assert len(model.tell(last[:1], [0.0], replace=True).ask()) > 0
    assert len(lab(max_evals=40).ask()) > 0


@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_a_result_can_be_withdrawn_and_told_again(lab):
    X = (model := lab()).ask(3)
    model.tell(X, [1, 2, 3]).tell(X[:1], [np.nan], replace=True)
    assert lab().tell([], []).sampler_.runs_.status.tolist() == ["failed", "done", "done"]
    model.tell(X[:1], [4])
    assert lab().tell([], []).sampler_.runs_.y.tolist() == [4, 2, 3]


def test_a_correction_made_without_the_journal_is_written_to_it(lab):
    X = (model := lab()).ask(3)
    journal = model.tell(X, [1, 2, 3]).sampler.journal
    model.set_params(sampler__journal=None).tell(X[:1], [7], replace=True)
    model.set_params(sampler__journal=journal).tell([], [])
    assert lab().tell([], []).sampler_.runs_.y.tolist() == [7, 2, 3]


def test_a_result_outside_a_link_can_be_corrected(lab):
    X = lab(link="log").ask(4)
    with pytest.raises(ValueError, match="replace=True"):
        lab(link="log").tell(X, [1, -2, 3, 4])
    assert len(lab(link="log").tell(X[1:2], [2], replace=True).ask()) > 0


@pytest.mark.filterwarnings("ignore:.*replaces run 1")
def test_replicates_are_corrected_by_id(lab):
    point = pd.DataFrame({"celsius": [80.0], "bar": [2.0]})
    model = lab().tell(point, [1]).tell(point, [20])
    with pytest.raises(ValueError, match="which of them to correct"):
        model.tell(point, [2], replace=True)
    model.tell(point.assign(run=1), [2], replace=True)
    assert lab().tell([], []).sampler_.runs_.y.tolist() == [1, 2]


def test_cancelled_runs_return_to_the_budget_for_good(lab):
    X = (model := lab()).ask(12)
    model.tell(X[:4], yields(X[:4])).cancel(X[4:6]).cancel(6).cancel([6, 7])
    assert model.sampler_.runs_.index.tolist() == [0, 1, 2, 3, 8, 9, 10, 11]
    for runs, message in [([8, 0], "Run 0 has ended"), ([8, 99], "no run 99")]:
        with pytest.raises(ValueError, match=message):
            model.cancel(runs)
    again = lab().ask(12)
    assert len(again) == 8 and again.merge(X).equals(X[8:].reset_index(drop=True))
    assert set(again.index) & set(X.index) == {8, 9, 10, 11}
    late = lab().cancel().tell(X[4:5], yields(X[4:5]))
    assert late.sampler_.runs_.index.tolist() == [0, 1, 2, 3, 4]


def test_a_drawn_sample_still_needs_its_cancelled_runs(lab):
    model = lab(sampler__strategy="queue", max_evals=100)
    X = model.ask(5)
    assert model.cancel().sampler_.runs_.empty
    assert model.ask(5).equals(X)


@pytest.mark.parametrize("strategy", ["greedy", "queue"])
def test_a_run_with_its_id_may_be_performed_nearby(lab, strategy):
    params = {"sampler__strategy": strategy, "max_evals": 12 if strategy == "greedy" else 150}
    model, n = lab(**params), 0
    while len(X := model.ask()):
        sheet = X.round({"celsius": -1, "bar": 1}).reset_index()
        model.tell(sheet, yields(sheet)).tell(sheet, yields(sheet)).tell(
            X, yields(sheet).to_numpy()
        )
        n += len(X)
    for each in (model, lab(**params).tell([], [])):
        runs = each.sampler_.runs_
        assert len(runs) == n == each.n_evals_ <= params["max_evals"]
        assert (runs.celsius % 10 == 0).all() and set(runs.source) == {"asked"}
        assert_allclose(runs["yield"], yields(runs))
        assert each.mean_ == pytest.approx(65, rel=1e-4)


def test_a_row_far_from_its_run_is_refused_by_name(lab):
    sheet = (model := lab()).ask(4).round(1)
    sheet.loc[2, "celsius"] /= 10
    with pytest.raises(ValueError, match=r"marked as run 2, but has celsius ="):
        model.tell(sheet, yields(sheet))
    assert model.n_evals_ == lab().tell([], []).n_evals_ == 0


def test_a_line_of_averages_gets_a_warning(lab):
    sheet = (model := lab()).ask(4).reset_index()
    sheet = pd.concat([sheet, sheet.mean().to_frame().T.assign(run="average")], ignore_index=True)
    with pytest.warns(UserWarning, match="Row 4 of X has no run id"):
        model.tell(sheet, yields(sheet))


def test_an_id_outranks_a_neighbouring_run_at_the_same_setting():
    model = SequentialWLSRegressor(
        PolynomialBasis({"dial": skwls.Levels(range(20))}), random_state=0
    )
    X = model.ask(14).sort_values("dial")
    first = np.flatnonzero(np.diff(X.dial) == 1)[0]
    pair = X[first : first + 2].assign(dial=X.dial.iloc[first + 1])
    runs = model.tell(pair[:1], [1.0]).tell(pair[1:], [2.0]).sampler_.runs_
    assert runs.y[pair.index].tolist() == [1, 2]
