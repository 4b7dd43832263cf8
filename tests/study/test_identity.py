"""Every told row is one measurement, and is kept where and as it was measured."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skwls
from skwls import ActiveSampler, Levels, PolynomialBasis, SequentialWLSRegressor


def lab(law=(0, 1), journal=None, **others):
    basis, sampler = PolynomialBasis({"a": law, **others}), ActiveSampler(journal=journal)
    return SequentialWLSRegressor(basis, sampler=sampler, random_state=0)


def at(*values):
    return pd.DataFrame({"a": values})


def done(model):
    runs = model.sampler_.runs_.query("status == 'done'")
    return list(zip(runs["a"], runs["y"], strict=True))


def outcomes(model):
    return model.told_["outcome"].tolist()


def test_equal_rows_are_separate_runs_and_telling_them_again_adds_none():
    model = lab().tell(at(0.5, 0.5, 0.5, 0.2), [1, 1, 2, 1])
    assert done(model) == [(0.5, 1), (0.5, 1), (0.5, 2), (0.2, 1)]
    model.tell(at(0.2, 0.5, 0.5, 0.5), [1, 2, 1, 1])
    assert outcomes(model) == ["known"] * 4 and model.told_["run"].tolist() == [3, 2, 0, 1]
    model.tell(at(0.5, 0.5, 0.5, 0.5, 0.2), [1, 1, 1, 2, 1])
    assert outcomes(model).count("new") == 1 and model.n_evals_ == 5


@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_every_row_is_accounted_for():
    model = lab()
    asked = model.ask(3).reset_index()
    model.tell(asked[:1], [1.0])
    rows = pd.concat([asked, pd.DataFrame({"a": [np.nan]})])
    model.tell(rows, [1.0, 2.0, np.nan, np.nan])
    assert outcomes(model) == ["known", "new", "failed", "empty"]
    assert outcomes(model.tell(asked[:2], [1.0, 2.5], replace=True)) == ["known", "corrected"]
    assert not hasattr(pickle.loads(pickle.dumps(model)), "told_")


@pytest.mark.parametrize("with_id", [False, True])
@pytest.mark.parametrize("result", [1.0, 1.3])
def test_a_replicate_of_an_asked_run_can_be_told_at_any_time(with_id, result, tmp_path):
    model = lab(journal=tmp_path / "j")
    asked = model.ask(2)
    model.tell(asked, [1.0, 2.0])
    row = asked[:1].round(7).reset_index(drop=not with_id)
    for _ in range(2):
        assert outcomes(model.tell(row, [result], replicate=True)) == ["new"]
    assert outcomes(model.tell(row, [result])) == ["known"]
    assert done(model)[2:] == [(asked.a.iloc[0], result)] * 2
    assert done(lab(journal=tmp_path / "j").tell([], [])) == done(model)


def test_a_lone_other_result_is_refused_with_both_remedies_but_a_second_row_is_a_replicate():
    model = lab()
    a = model.ask(1).a.iloc[0]
    model.tell(at(a), [1.0])
    with pytest.raises(ValueError, match=r"already has .*replace=True.*replicate=True"):
        model.tell(at(a), [1.3])
    assert outcomes(model.tell(at(a, a), [1.3, 1.0])) == ["new", "known"]
    with pytest.raises(ValueError, match="correction and a replicate"):
        model.tell(at(a), [1.0], replace=True, replicate=True)


def test_rows_with_one_id_are_one_run():
    model = lab()
    twice = model.ask(1).iloc[[0, 0]]
    with pytest.raises(ValueError, match="already has"):
        model.tell(twice, [1.0, 2.0])
    assert outcomes(model.tell(twice, [1.0, 1.0])) == ["new", "known"]


def test_one_mended_replicate_is_found_among_the_others():
    model = lab().tell(at(0.5, 0.5, 0.5), [1, 2, 3])
    model.tell(at(0.5, 0.5, 0.5), [3, 2.5, 1], replace=True)
    assert done(model) == [(0.5, 1), (0.5, 2.5), (0.5, 3)]


def test_a_sheet_with_its_own_run_numbers_corrects_the_right_run():
    sheet = at(0.5, 0.5, 0.5).assign(run=[1, 2, 3])
    model = lab().tell(sheet, [11, 1.2, 1.3]).tell(sheet, [1.1, 1.2, 1.3], replace=True)
    assert done(model) == [(0.5, 1.1), (0.5, 1.2), (0.5, 1.3)]
    with pytest.warns(UserWarning, match=r"replaces run 1, which had \[1.2\]"):
        model.tell(sheet[:1], [1.0], replace=True)


def test_an_equal_result_in_a_separate_table_is_pointed_out():
    model = lab().tell(at(0.2, 0.5), [0, 1])
    with pytest.warns(UserWarning, match="Row 0 of X repeats .* replicate=True"):
        model.tell(at(0.2, 0.5), [0, 2])


def test_small_results_differ_although_others_are_huge():
    X = at(0.1, 0.2, 0.3, 0.4)
    model = lab().tell(X, [0, 1e-6, 1e-3, 1e3]).tell(X, [0.009, 1.4e-6, 1.4e-3, 2e3])
    assert outcomes(model) == ["new"] * 4


def test_a_replicate_of_a_given_row_comes_back_from_the_journal(tmp_path):
    X, y = at(0.1, 0.5, 0.9), [1.0, 2.0, 4.0]
    model = lab(journal=tmp_path / "j").fit(X, y).tell(X[:1], y[:1], replicate=True)
    assert done(lab(journal=tmp_path / "j").fit(X, y).tell([], [])) == done(model)
    assert len(done(model)) == 4


def test_a_replicate_that_was_asked_for_may_repeat_its_result_without_an_id():
    model = lab(Levels([0, 1, 2])).set_params(max_evals=8)
    while len(X := model.ask()):
        model.tell(X.reset_index(drop=True), (X.a == 1).to_numpy(float))
        assert model.sampler_.pending_.empty
    assert model.n_evals_ > 3


@pytest.mark.filterwarnings("ignore:.*looks like the pending run")
@pytest.mark.parametrize(
    ("law", "rounded"),
    [
        ((1e-6, 1e-5), lambda a: round(a, 6)),
        ((1e7, 1e7 + 300), lambda a: round(a, -2)),
        (stats.loguniform(1e-9, 1), lambda a: float(f"{a:.0e}")),
    ],
)
def test_a_round_point_is_not_filed_under_a_run_that_rounds_to_it(law, rounded):
    model = lab(law)
    own = sorted({rounded(a) for a in model.ask(8).a})
    model.tell(at(*own), np.arange(len(own)))
    assert [a for a, _ in done(model)] == own and len(model.sampler_.pending_) == 8


def test_a_coarse_setting_with_an_id_is_where_the_run_was_performed_in_any_unit():
    model = lab((1e-6, 1e-5))
    rounded = model.ask(3).round(6)
    assert [a for a, _ in done(model.tell(rounded, [1, 2, 3]))] == rounded.a.tolist()


def test_six_decimals_of_a_tiny_input_do_no_harm_if_another_input_names_the_run():
    model = lab((1e-9, 1e-8), b=(0, 1))
    asked = model.ask(3)
    model.tell(asked.round(6).reset_index(drop=True), [1, 2, 3])
    assert [a for a, _ in done(model)] == asked.a.tolist()


def test_only_runs_that_were_handed_out_are_matched(tmp_path):
    first, hidden = lab().ask(2).a
    model = lab()
    model.ask(1)
    model.tell(at(round(hidden, 7)), [1.0])
    assert done(model) == [(round(hidden, 7), 1.0)]
    skwls.save(model.cancel(), tmp_path / "m")
    runs = skwls.load(tmp_path / "m").tell(at(round(first, 7)), [2.0]).sampler_.runs_
    assert runs.loc[0, ["a", "y", "source"]].tolist() == [first, 2.0, "asked"]


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (0, 1e-9), (1e7, 100), (0, 1e20)])
def test_results_are_compared_by_their_spread(shift, unit):
    model, y = lab(), shift + unit * np.array([0, np.pi / 10, 1])
    asked = model.ask(3)
    model.tell(asked, y)
    rounded = y[1].round(6 - int(np.log10(unit)))
    assert outcomes(model.tell(asked[1:2], [rounded])) == ["known"]
    with pytest.raises(ValueError, match="already has"):
        model.tell(asked[:1], [y[0] + 0.4 * unit])


def test_given_rows_that_came_from_the_journal_do_not_count_twice(tmp_path):
    X, y = at(0.5, 0.5, 0.5, 0.1, 0.9), [1.0, 1.0, 2.0, 0.0, 3.0]
    lab(journal=tmp_path / "j").tell(X, y)
    model = lab(journal=tmp_path / "j").fit(X, y).tell(X, y)
    assert outcomes(model) == ["known"] * 5 and set(model.sampler_.runs_.source) == {"given"}
