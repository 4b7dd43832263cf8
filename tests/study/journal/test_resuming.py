"""The journal is the truth: on any machine and release, a study pays for nothing twice."""

import io
import os
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.preprocessing import PolynomialFeatures

import skwls
from skwls import EmpiricalBasis, PolynomialBasis
from skwls._models.expansion import Expansion
from skwls._study.study import Study
from skwls.sampling import _strategies
from tests.released import cases
from tests.study.simulators import (
    INPUTS,
    STRATEGIES,
    Counted,
    assert_same_model,
    assert_true_gramian,
    finish,
    patchy,
    study,
    wave,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*runs failed"),
    pytest.mark.filterwarnings("error:New runs are about"),
]

PLAIN = {"growth": "ordered", "tail": False}
STUDIES = {
    "budget": {"max_evals": 18},
    "tol": {"max_evals": None, "tol": 0.05},
    "terms": {"max_evals": None, "max_terms": 6},
    "top_up": {"max_evals": None, "max_terms": 6, "batch_size": 5, **PLAIN},
    "queue_budget": {"strategy": "queue", "max_evals": 200, **PLAIN},
    **{name: {"strategy": name, "max_evals": None, "max_terms": 3} for name in STRATEGIES[1:]},
}
DATA = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (10, 2)), columns=["a", "b"])
FORMAT_1 = Path(cases.__file__).parent / "format1"


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "runs.sqlite"


def last_bit(monkeypatch):
    draw = PolynomialBasis.sample_terms
    monkeypatch.setattr(PolynomialBasis, "sample_terms", lambda *a: np.nextafter(draw(*a), 9))


def other_draws(monkeypatch, after=0):
    def rng(self):
        return np.random.default_rng([self.step.number, self.seed + (self.step.number >= after)])

    monkeypatch.setattr(Study, "rng", rng)


def through_csv(table, digits):
    return pd.read_csv(io.StringIO(table.to_csv(index=False, float_format=f"%.{digits}g")))


@pytest.mark.filterwarnings("ignore:The study stopped")
@pytest.mark.parametrize("name", STUDIES)
def test_a_finished_study_is_finished_whatever_a_release_would_choose(name, journal, monkeypatch):
    first = study(wave, journal=journal, **STUDIES[name]).fit()
    for strategy in _strategies.STRATEGIES.values():
        monkeypatch.setattr(type(strategy), "propose", None)
    monkeypatch.setattr(Expansion, "error", 1.0)
    oracle = Counted()
    again = study(oracle, journal=journal, random_state=1, **STUDIES[name]).fit()
    assert (oracle.points, again.stop_reason_) == ([], first.stop_reason_)
    assert_frame_equal(again.sampler_.runs_, first.sampler_.runs_)
    assert_array_equal(again.coef_, first.coef_)


@pytest.mark.filterwarnings("ignore::skwls.StabilityWarning")
@pytest.mark.parametrize("name", STUDIES)
def test_a_study_killed_again_and_again_ends_as_an_uninterrupted_one(name, journal):
    options = STUDIES[name] | {"vectorized": False}
    expected = study(patchy, **options).fit()
    kills = np.linspace(1, expected.n_evals_, 4, dtype=int) + np.arange(4)
    oracle = Counted(patchy, at=kills)
    for _ in kills:
        with pytest.raises(KeyboardInterrupt):
            study(oracle, journal=journal, **options).fit()
    model = study(oracle, journal=journal, **options).fit()
    assert_same_model(model, expected)
    assert_frame_equal(model.history_, expected.history_)
    assert oracle.n_calls == expected.n_evals_ + len(kills)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_new_process_for_every_call_is_the_same_as_one(strategy, journal):
    def lab(model):
        for n in (6, 3, 9):
            X = model().ask(n)
            model().tell(X[1:], wave(X[1:]))
            model().tell(X[:1], wave(X[:1]))
        return model().tell([], [])

    options = {"strategy": strategy, "max_evals": 300}
    alone = study(**options)
    assert_same_model(lab(lambda: study(journal=journal, **options)), lab(lambda: alone))


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("change", [last_bit, other_draws])
def test_pending_runs_keep_their_ids_and_points(change, strategy, journal, monkeypatch):
    def restart():
        return study(None, 400, journal=journal, strategy=strategy)

    lab = restart()
    lab.ask(1)
    lab.partial_fit(DATA[:3], wave(DATA[:3])).tell(DATA[3:5], wave(DATA[3:5])).ask(5)
    pending = lab.sampler_.runs_.query("status == 'pending'")[["a", "b"]]
    change(monkeypatch)
    assert_frame_equal(restart().fit(DATA[:3], wave(DATA[:3])).ask(6), pending)
    sheet = pending.round(8).reset_index()
    lab = restart().fit(DATA[:3], wave(DATA[:3])).tell(sheet, wave(pending))
    assert_array_equal(lab.sampler_.runs_.y[pending.index], wave(pending))
    assert lab.ask(4).round(8).merge(sheet).empty
    assert lab.sampler_.runs_.index.is_unique


def test_other_stops_or_mended_data_reopen_a_finished_study(journal):
    def paid(y, tol):
        oracle = Counted()
        study(oracle, 40, journal=journal, tol=tol).fit(X, y)
        return len(oracle.points)

    X = np.random.default_rng(1).uniform(-1, 1, (30, 2))
    assert paid(wave(X), 0.1) == 0
    with pytest.warns(UserWarning, match="above tol"):
        assert paid(wave(X) + 3 * (X[:, 0] > 0), 0.1) == 40
    with pytest.warns(UserWarning, match="above tol"):
        assert study(wave, 44, journal=journal, tol=1e-30).fit(X, wave(X)).n_evals_ == 44


@pytest.mark.parametrize("strategy", STRATEGIES[1:])
def test_a_new_seed_goes_on_from_the_recorded_sample(strategy, journal):
    options = {"strategy": strategy, "max_evals": None, "journal": journal, **PLAIN}
    first, oracle = study(wave, max_terms=3, **options).fit(), Counted()
    model = study(oracle, max_terms=4, random_state=1, **options).fit()
    assert list(model.history_.n_certified) == [1, 2, 3, 4]
    assert len(oracle.points) == model.n_evals_ - first.n_evals_ < len(model.sampler_.X_)


@pytest.mark.parametrize("name", ["resample", "queue", "guaranteed"])
@pytest.mark.parametrize("change", [last_bit, lambda patch: other_draws(patch, after=1)])
def test_a_finished_sample_of_format_1_is_not_paid_again(name, change, journal, monkeypatch):
    shutil.copy(FORMAT_1 / f"{name}.sqlite", journal)
    change(monkeypatch)
    model, paid = cases.run(name, journal, random_state=5)
    assert (paid, model.stop_reason_, model.is_stable_) == ([], "max_terms", True)
    assert model.n_certified_ == model.max_terms
    assert_true_gramian(model)


@pytest.mark.parametrize("digits", [6, 15])
def test_given_data_may_have_been_through_a_file(digits, journal):
    first, oracle = study(wave, 8, journal=journal).fit(DATA, wave(DATA)), Counted()
    again = study(oracle, 8, journal=journal).fit(through_csv(DATA, digits)[::-1], wave(DATA)[::-1])
    assert oracle.points == []
    assert_frame_equal(again.sampler_.runs_[10:], first.sampler_.runs_[10:])


def test_results_told_after_a_replicate_need_no_replicate(journal):
    lab = study(journal=journal)
    X = lab.ask(8)
    lab.tell(X[:2], wave(X[:2])).partial_fit(X[:1], wave(X[:1]) + 0.01).tell(X[2:], wave(X[2:]))
    lab.tell(DATA[:1], [0.5])
    again = study(journal=journal)
    assert again.ask(6).merge(X).empty
    assert_array_equal(again.sampler_.runs_.y.dropna(), [*wave(X), 0.5])


@pytest.mark.parametrize("action", ["ask", "partial_fit"])
def test_hidden_runs_are_reported_once_and_before_any_is_paid_for(action, journal):
    study(wave, 8, journal=journal).fit(DATA, wave(DATA))
    oracle = Counted()
    model = study(oracle, journal=journal).tell([], [])
    with pytest.raises(UserWarning, match=r"holds 8 that this study will not use.*pass those data"):
        getattr(model, action)()
    assert (oracle.points, len(model.sampler_.runs_)) == ([], 0)
    with pytest.warns(UserWarning, match="holds 8") as caught:
        getattr(model, action)()
    assert caught[0].filename == __file__
    getattr(model, action)()


def test_runs_outside_a_drawn_sample_are_reported(journal):
    study(wave, 8, journal=journal).fit()
    oracle = Counted()
    with pytest.raises(UserWarning, match=r"holds 8 .*draws a sample of its own"):
        study(oracle, 100, journal=journal, strategy="queue", tail=False).fit()
    assert oracle.points == []
    study(oracle, 100, journal=journal, strategy="queue").fit()


def test_they_are_reported_after_a_tell_too(journal):
    study(wave, 8, journal=journal).fit()
    model = study(None, 100, journal=journal, strategy="queue", tail=False).tell([], [])
    with pytest.raises(UserWarning, match="holds 8"):
        model.ask()


def test_a_larger_transformer_reopens_a_finished_study(journal):
    cloud = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    for degree, size in [(1, 3), (3, 10)]:
        basis = EmpiricalBasis(cloud, PolynomialFeatures(degree))
        assert study(wave, None, basis=basis, journal=journal).fit().n_certified_ == size


@pytest.mark.parametrize(
    "mend", [lambda y: y + [0, 1e-4] * (y > 0), lambda y: y * [1, -1], lambda y: y[::-1]]
)
def test_any_correction_of_given_results_reopens_a_study(mend, journal, monkeypatch):
    X = np.random.default_rng(1).uniform(-1, 1, (30, 2))
    y = np.column_stack([2e8 + X[:, 0], 1e-3 * X[:, 1]])
    assert study(journal=journal, tol=0.1).fit(X, y).ask().empty
    monkeypatch.setattr(Expansion, "error", 1.0)
    monkeypatch.setattr(Expansion, "is_exact", False)
    with pytest.warns(UserWarning, match="above tol"):
        assert study(journal=journal, tol=0.1).fit(X, y).ask().empty
    assert not study(journal=journal, tol=0.1).fit(X, mend(y)).ask().empty


def test_given_replicates_do_not_displace_the_runs(journal):
    model = study(wave, 8, journal=journal).fit()
    X = model.sampler_.runs_[["a", "b"]][:3]
    finish(model.partial_fit(X, wave(X) + 0.01).set_params(max_evals=16))
    with warnings.catch_warnings(action="error"):
        again = study(oracle := Counted(), 16, journal=journal).fit(X, wave(X) + 0.01)
    assert oracle.points == []
    first, second = (m.sampler_.runs_.query("source == 'asked'") for m in (model, again))
    assert_frame_equal(second, first)


def test_hidden_runs_can_be_told_and_their_ids_are_not_used_again(journal):
    lab = study(None, 40, journal=journal)
    X = lab.ask(4)
    X = lab.tell(X, wave(X)).partial_fit(X[:1], wave(X[:1]) + 0.01).ask(4)
    other = study(None, 40, journal=journal).tell(X[:3].round(6).reset_index(), wave(X[:3]))
    assert_frame_equal(other.sampler_.runs_.loc[X.index[:3], ["a", "b"]], X[:3])
    with pytest.warns(UserWarning, match="holds 1 "):
        assert other.ask(2).index.min() > X.index.max()
    assert lab.tell(X, wave(X)).n_evals_ == 8


def test_a_folder_may_be_renamed_under_a_live_model(tmp_path, monkeypatch):
    (tmp_path / "old").mkdir()
    monkeypatch.chdir(tmp_path / "old")
    X = (model := study(journal="runs.sqlite")).ask()
    monkeypatch.chdir((tmp_path / "old").rename(tmp_path / "new"))
    model.tell(X, wave(X))
    assert study(journal="runs.sqlite").tell([], []).n_evals_ == len(X)


def nudged(values):
    return np.nextafter(np.asarray(values, float), 9)


def histogram(change):
    return stats.rv_histogram((change(np.arange(1, 13)), np.linspace(0, 1, 13)), density=False)


BASES = {
    "law": lambda change: PolynomialBasis(INPUTS | {"b": stats.lognorm(float(change(0.1)))}),
    "range": lambda change: PolynomialBasis(INPUTS | {"b": change([0.0, 0.3])}),
    "histogram": lambda change: PolynomialBasis(INPUTS | {"b": histogram(change)}),
    "pool": lambda change: EmpiricalBasis(change(DATA)),
}


@pytest.mark.parametrize("name", BASES)
def test_inputs_are_compared_to_a_tolerance(name, journal):
    oracle = Counted()
    study(oracle, 6, basis=BASES[name](np.asarray), journal=journal).fit()
    model = study(oracle, 12, basis=BASES[name](nudged), journal=journal).fit()
    assert (
        len(np.unique(np.round(oracle.points, 9), axis=0)) == len(oracle.points) == model.n_evals_
    )
    assert model.n_evals_ == (10 if name == "pool" else 12)
    with pytest.raises(ValueError, match="other inputs"):
        study(oracle, basis=BASES[name](lambda v: np.add(v, 1e-6)), journal=journal).fit()


def test_a_relative_path_is_resolved_once(tmp_path, monkeypatch):
    (case := tmp_path / "case").mkdir()

    def wandering(X):
        os.chdir(case)
        return wave(X)

    oracle = Counted(wandering)
    for _ in range(2):
        monkeypatch.chdir(tmp_path)
        model = finish(study(oracle, 12, journal="runs.sqlite"))
    skwls.save(model, tmp_path / "model")
    skwls.load(tmp_path / "model").set_params(max_evals=16).ask()
    assert (len(oracle.points), list(case.iterdir())) == (12, [])


def test_a_copied_folder_keeps_to_its_own_journal(tmp_path, monkeypatch):
    (tmp_path / "first").mkdir()
    monkeypatch.chdir(tmp_path / "first")
    (model := study(journal="runs.sqlite")).ask()
    skwls.save(model, "model")
    before = Path("runs.sqlite").read_bytes()
    monkeypatch.chdir(shutil.copytree(tmp_path / "first", tmp_path / "second"))
    skwls.load("model").ask()
    assert (tmp_path / "first" / "runs.sqlite").read_bytes() == before
    assert Path("runs.sqlite").read_bytes() != before


def test_a_study_that_goes_on_without_its_journal_stores_no_path(tmp_path):
    model = study(journal=tmp_path / "private.sqlite")
    X = model.ask()
    assert b"private.sqlite" in pickle.dumps(model)
    model.set_params(sampler__journal=None).tell(X, wave(np.asarray(X)))
    skwls.save(model, tmp_path / "model")
    assert b"private.sqlite" not in pickle.dumps(model)
    assert b"private.sqlite" not in pickle.dumps(skwls.load(tmp_path / "model"))


def test_a_flipped_bit_is_reported_or_harmless(journal):
    options = {"journal": journal, "max_evals": 6, **PLAIN}
    expected = study(wave, **options).fit(DATA[:2], wave(DATA[:2])).sampler_.runs_
    whole, rng, messages = journal.read_bytes(), np.random.default_rng(0), []
    for at in rng.choice(np.flatnonzero(list(whole)), 150):
        journal.write_bytes(
            whole[:at] + bytes([whole[at] ^ 1 << rng.integers(8)]) + whole[at + 1 :]
        )
        try:
            with warnings.catch_warnings(action="error"):
                model = study(oracle := Counted(), **options).fit(DATA[:2], wave(DATA[:2]))
        except (ValueError, OSError) as error:
            messages.append(str(error))
        else:
            assert oracle.points == []
            assert_frame_equal(model.sampler_.runs_, expected)
    assert len(messages) > 75
    assert [message for message in messages if "damaged" not in message] == []
