"""A study whose inputs, basis or outputs change keeps every run."""

import pickle
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy import stats

import skwls
from skwls import (
    Categorical,
    CopulaBasis,
    Exceedance,
    FourierBasis,
    Levels,
    PolynomialBasis,
    TensorBasis,
)
from skwls import SequentialWLSRegressor as Regressor
from skwls.inspection import exceedance, sobol_indices
from tests.study.simulators import STRATEGIES, Counted, assert_true_gramian, finish, study, wave

FUELS = {"H2": 0.0, "CH4": 1.0, "NH3": 3.0, "Oil": -2.0}
START = {"a": (0, 1), "b": (0, 1), "fuel": Categorical(["H2", "CH4", "NH3"])}
# Each change, the earlier values of its new inputs, and the true mean under it.
CHANGES = {
    "wider": (START | {"a": (0, 2)}, None, 1 + 1 / 2 + 4 / 3),
    "narrower": (START | {"a": stats.norm(0.3, 0.05)}, None, 0.3 + 0.15 + 4 / 3),
    "reordered": ({name: START[name] for name in ("fuel", "b", "a")}, None, 0.75 + 4 / 3),
    "more categories": (START | {"fuel": Categorical(["Oil", "NH3", "CH4", "H2"])}, None, 1.25),
    "fewer categories": (START | {"fuel": Categorical(["NH3", "CH4"], [0.25, 0.75])}, None, 2.25),
    "fixed": (START | {"b": 0.9}, None, 0.95 + 4 / 3),
    "new": ({"c": (0, 2)} | START, {"c": 0.5}, 0.75 + 4 / 3 + 0.5),
    "new and fixed": (START | {"c": 1.0}, {"c": 0.5}, 0.75 + 4 / 3 + 0.5),
}


pytestmark = pytest.mark.filterwarnings("ignore:The revised study has few runs")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def burner(X):
    return X.a + X.a * X.b + X.fuel.map(FUELS).astype(float) + (X.get("c", 0.5) - 0.5)


def begun(inputs=START, oracle=burner, max_evals=24, **options):
    basis = inputs if isinstance(inputs, skwls.bases.Basis) else PolynomialBasis(inputs)
    return study(oracle, max_evals, basis=basis, as_frame=True, **options)


def assert_kept(model, before):
    after = model.sampler_.runs_
    assert_frame_equal(after.loc[before.index, before.columns], before, check_dtype=False)


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_every_run_stays_and_the_answers_are_for_the_new_study(change):
    inputs, fill, mean = CHANGES[change]
    model = begun(journal="runs").fit()
    before = model.sampler_.runs_
    shutil.copy("runs", "copy")
    model.set_params(basis=PolynomialBasis(inputs), max_evals=44).revise(fill)
    assert model.n_evals_ == 24
    runs = finish(model).sampler_.runs_
    assert_kept(model, before)
    assert model.mean_ == approx(mean, abs=0.01)
    new = runs.drop(before.index)
    assert_allclose(model.predict(X := model.sample_inputs(50, 0)), burner(X), atol=0.02)
    assert new.fuel.isin(inputs["fuel"].values).all()
    assert change != "fixed" or (new.b == 0.9).all()
    # A process that knows only the journal makes the same revision, and goes on in the same way.
    other = begun(inputs, journal="copy", max_evals=44).revise(fill)
    assert_frame_equal(finish(other).sampler_.runs_, runs)
    resumed = begun(inputs, pytest.fail, 44, journal="runs").fit()
    assert_frame_equal(resumed.sampler_.runs_, runs)
    assert resumed.mean_ == approx(model.mean_, abs=1e-9)
    skwls.save(model, "model")
    for opened in skwls.load("model"), pickle.loads(pickle.dumps(model)):
        assert opened.mean_ == approx(model.mean_, abs=1e-9)
        assert opened.set_params(tol=None).revise().changes_ == []


@pytest.mark.parametrize("journal", [None, "runs"])
def test_pending_runs_can_be_told_as_they_were_asked(journal):
    def both(X):
        return pd.DataFrame({"heat": burner(X), "soot": X.a**2})

    model = begun(oracle=None, max_evals=40, journal=journal)
    model.tell(first := model.ask(12), both(first)[["heat"]])
    old = model.ask(8)
    inputs = {"c": (0, 2)} | START | {"fuel": Categorical(["Oil", old.fuel.iloc[1]])}
    model.set_params(basis=PolynomialBasis(inputs)).revise({"c": 0.5}, outputs=["soot", "heat"])
    assert_frame_equal(model.sampler_.pending_[list(START)], old)
    if journal:
        model = begun(inputs, None, 40, journal=journal)
    model.tell(old[:4], both(old[:4])[["heat"]]).tell(old[4:6], burner(old[4:6]).to_numpy())
    model.tell(old[6:], both(old[6:])).tell(first[:2], both(first[:2]))
    runs = model.sampler_.runs_
    assert (runs.status == "done").all() and (runs.c == 0.5).all()
    assert_allclose(runs.heat, burner(runs))
    assert runs.soot.notna().to_numpy().nonzero()[0].tolist() == [0, 1, 18, 19]
    new = model.ask(2)
    assert new.index.min() == 20
    with pytest.raises(ValueError, match="lacks the outputs"):
        model.tell(new, both(new)[["heat"]])


@pytest.mark.slow
def test_a_dropped_category_and_a_fixed_input_can_come_back():
    model = begun(journal="runs").fit()
    before, narrow = model.sampler_.runs_, START | {"b": 0.5, "fuel": Categorical(["NH3"])}
    model.set_params(basis=PolynomialBasis(narrow)).revise()
    assert_allclose(sobol_indices(model)["total"], [1, 0, 0], atol=0.01)
    assert exceedance(model, 4.2, random_state=0)[0] == approx(0.2, abs=0.02)
    assert model.assuming({"fuel": "H2"}).mean_ == approx(0.75, abs=0.01)
    for again in model.set_params(basis=PolynomialBasis(START)), begun(journal="runs"):
        assert_kept(again.revise(), before)
        assert again.mean_ == again.coef_[0] == approx(0.75 + 4 / 3, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tensor", "copula"])
def test_an_input_can_be_fixed_in_other_bases(kind):
    def basis(b):
        if kind == "tensor":
            return TensorBasis(
                [FourierBasis({"t": (0, 1)}), PolynomialBasis({"a": (0, 1), "b": b})]
            )
        return CopulaBasis(
            {"t": (0, 1), "a": (0, 1), "b": b}, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
        )

    model = begun(basis((0, 1)), lambda X: X.b * 4 + np.sin(X.a), journal="runs").fit()
    runs = finish(model.set_params(basis=basis(0.25), max_evals=34).revise()).sampler_.runs_
    assert (runs.b[24:] == 0.25).all() and model.mean_ == approx(2 - np.cos(1), abs=0.02)


OPENED = {
    "levels": (START | {"d": Levels([0, 1, 2, 3])}, None, lambda X: X.d * (3 - X.d) / 2),
    "range": (START | {"a": (0, 2)}, None, lambda X: 4 * (X.a - 1).clip(0) ** 2),
    "input": (START | {"c": (0, 1)}, {"c": 0.5}, lambda X: 8 * (X.get("c", 0.5) - 0.5) * X.b),
    "category": (CHANGES["more categories"][0], None, lambda X: 4 * (X.fuel == "Oil") * X.b),
}


@pytest.mark.slow
@pytest.mark.parametrize("change", OPENED)
def test_an_exact_fit_is_not_trusted_where_a_revision_has_opened_the_inputs(change):
    inputs, fill, surprise = OPENED[change]

    def oracle(X):
        return X.a + X.b + surprise(X)

    first = START | {"d": Levels([0, 3])} if change == "levels" else START
    model = begun(first, oracle, max_evals=70, tol=0.01).fit()
    assert model.error_estimate_ < 1e-6
    model.set_params(basis=PolynomialBasis(inputs)).revise(fill)
    assert model.stop_reason_ is None and model.error_estimate_ > 0.5
    assert "few runs or none" in " ".join(model.summary().split())
    low, high = model.predict_interval(X := model.sample_inputs(500, 0))
    assert np.mean((low - 0.01 < oracle(X)) & (oracle(X) < high + 0.01)) > 0.6
    assert_allclose(model.assuming({"b": 0.5}).predict_interval(X), (low, high))
    assert np.std(finish(model).predict(X) - oracle(X)) < 0.1 * oracle(X).std()
    assert model.error_estimate_ < 0.2 and "revised study" not in model.summary()


@pytest.mark.parametrize("goal", [None, Exceedance(0.3, below=True)])
def test_the_next_runs_go_where_a_range_was_widened(goal):
    model = begun(oracle=lambda X: X.a + np.sin(3 * X.b), goal=goal).fit()
    model.set_params(basis=PolynomialBasis(START | {"a": (0, 1.3)}), max_evals=50).revise()
    assert (model.ask(3).a > model.sampler_.runs_.a[:24].max()).all()


def three(X):
    return pd.DataFrame({"heat": burner(X), "soot": np.exp(X.a - X.b), "cost": 2 * X.b})


@pytest.mark.slow
@pytest.mark.parametrize("is_named", [False, True])
def test_outputs_are_added_and_dropped_and_come_back(is_named):
    def only(*names):
        return lambda X: three(X)[list(names)]

    def changed_to(names, n):
        model.set_params(sampler__oracle=only(*names), max_evals=n)
        return finish(model.revise(outputs=names if is_named else None)).sampler_.runs_

    model = begun(oracle=only("heat", "cost"), max_evals=12, journal="runs").fit()
    runs = changed_to(["heat", "cost", "soot"], 36)
    assert runs.soot.isna().tolist() == [True] * 12 + [False] * 24
    X = model.sample_inputs(200, 0)
    assert_allclose(model.predict(X)[:, 2], three(X).soot, atol=0.15)
    assert model.error_estimates_[2] < 0.2 and "lack" not in model.summary()
    with pytest.warns() if not is_named else np.errstate():
        runs = changed_to(["heat", "soot"], 40)
    assert model.output_names_ == ["heat", "soot"] and len(runs) == 40
    resumed = begun(oracle=pytest.fail, max_evals=40, journal="runs").fit()
    assert_frame_equal(resumed.sampler_.runs_, runs)
    runs = model.revise(outputs=["cost", "heat", "soot"]).sampler_.runs_
    assert len(runs) == 40
    assert_allclose(runs.cost, [*2 * runs.b[:36], *[np.nan] * 4])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The runs cover only a part")
def test_runs_for_a_new_output_are_spread_as_if_the_old_ones_were_not_there():
    model = study(basis=PolynomialBasis({"a": (0, 1)}), max_evals=60, partial=True)
    X = pd.DataFrame({"a": np.linspace(0, 0.6, 30)})
    model.tell(X, np.sin(9 * X.a).to_frame("u")).revise(outputs=["u", "v"])
    X = pd.DataFrame({"a": np.linspace(0.6, 1, 9)[1:]})
    model.tell(X, pd.DataFrame({"u": np.sin(9 * X.a), "v": np.sin(40 * X.a)}))
    assert (model.ask(4).a < 0.6).sum() >= 2


KILLED = """
import os, sqlite3, sys
from skwls import PolynomialBasis
from tests.study.simulators import study

def connect(*args, real=sqlite3.connect, **kwargs):
    def trace(statement):
        if statement.startswith(("INSERT", "CREATE", "COMMIT")):
            left[0] -= 1
            left[0] or os._exit(9)
    (db := real(*args, **kwargs)).set_trace_callback(trace)
    return db

sqlite3.connect = connect
for n in range(1, 100):
    if not os.fork():
        left, basis = [n], PolynomialBasis({"c": (0, 1), "a": (-1, 3), "b": (-1, 1)})
        open(path := f"{sys.argv[1]}.{n}", "wb").write(open(sys.argv[1], "rb").read())
        study(basis=basis, journal=path).revise({"c": 0.5}, outputs=["y", "z"])
        os._exit(0)
    if not os.wait()[1]:
        break
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:No run has a result for z", "ignore:.*changed their places")
def test_a_kill_at_any_statement_of_revise_leaves_the_old_study_or_the_new(tmp_path):
    (model := study(wave, 8, journal="runs").fit()).set_params(max_evals=20).ask(2)
    before, root = model.sampler_.runs_, Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", KILLED, tmp_path / "runs"], cwd=root, check=True)
    basis, shapes = PolynomialBasis({"c": (0, 1), "a": (-1, 3), "b": (-1, 1)}), set()
    for path in sorted(Path().glob("runs.*[0-9]")):
        oracle = Counted(lambda X: np.c_[wave(X[:, 1:]), X[:, 0]])
        again = study(oracle, 12, basis=basis, journal=path)
        shapes.add(tuple(skwls.read_sheet(path).columns[1:-2]))
        assert_kept(finish(again.revise({"c": 0.5}, outputs=["y", "z"])), before[:8])
        assert len(set(oracle.points)) == len(oracle.points) == 4
    assert shapes == {("a", "b", "y"), ("c", "a", "b", "y", "z")}


def test_outputs_without_labels_can_grow():
    model = study(wave, 12, journal="runs").fit()
    model.set_params(sampler__oracle=lambda X: np.c_[wave(X), X[:, 0]], max_evals=20)
    with pytest.raises(ValueError, match="revise"):
        model.partial_fit()
    with pytest.warns(UserWarning, match="taken to be those of"):
        runs = finish(model.revise()).sampler_.runs_
    assert_allclose(runs.y0, wave(runs[["a", "b"]]))
    assert_frame_equal(study(pytest.fail, 20, journal="runs").fit().sampler_.runs_, runs)


@pytest.mark.parametrize(
    ("inputs", "arguments", "settings", "text"),
    [
        (START | {"c": (0, 1)}, {}, {}, r"'c' is new.*fill=\{'c': value\}"),
        (START | {"c": (0, 1)}, {"fill": {"c": "hot"}}, {}, "finite number"),
        (START | {"c": Categorical(["u", "v"])}, {"fill": {"c": "w"}}, {}, "no category 'w'"),
        (START, {"fill": {"a": 0.5}}, {}, "'a' is not new"),
        (START, {"fill": {"d": 0.5}}, {}, "no input 'd'"),
        ({"a": (0, 1), "fuel": START["fuel"]}, {}, {}, "differ in 'b'"),
        (START | {"fuel": (0, 1)}, {}, {}, "now a number"),
        (START | {"a": Categorical([0, 1])}, {}, {}, "was a number"),
        (START | {"a": (2, 1)}, {}, {}, "'a'"),
        (START | {"a": 0.5}, {}, {"tail": False}, "tail=True"),
        (START | {"a": (0, 2)}, {"outputs": ["soot"]}, {}, "none of those"),
        (START, {"outputs": "heat"}, {}, "must list"),
        (START, {"outputs": ["heat", "soot"]}, {"link": [None]}, "1 links"),
        (START, {"outputs": ["heat", "soot"]}, {"sampler__goal": Exceedance(1)}, "Choose one"),
    ],
)
def test_a_refused_change_alters_nothing(inputs, arguments, settings, text):
    model = begun(oracle=lambda X: three(X)[["heat"]], max_evals=8, journal="runs").fit()
    before, file, coef = model.sampler_.runs_, Path("runs").read_bytes(), model.coef_
    for each in model, begun(journal="runs"):
        with pytest.raises(ValueError, match=text):
            each.set_params(basis=PolynomialBasis(inputs), **settings).revise(**arguments)
    assert Path("runs").read_bytes() == file and model.coef_ is coef
    assert_frame_equal(model.sampler_.runs_, before)


def test_a_changed_study_names_the_remedy_before_any_run():
    model = study(oracle := Counted(), 8, journal="runs").fit()
    wider = PolynomialBasis({"a": (-1, 2), "b": (-1, 1)})
    with pytest.raises(ValueError, match=r"other inputs: 'a' is .* revise\(\)"):
        study(pytest.fail, 12, journal="runs", basis=wider).fit()
    with pytest.raises(ValueError, match=r"revise\(\)"):
        model.set_params(basis__degree=3, max_evals=12).partial_fit()
    with pytest.warns(UserWarning, match=r"other inputs.*revise\(\)"):
        model.set_params(basis=wider).ask(1)
    assert len(oracle.points) == 8
    assert model.revise().changes_ == ["Input 'a' was (-1, 1), and is now (-1, 2)."]


@pytest.mark.filterwarnings("error")
def test_a_study_without_runs_changes_freely():
    model = study(journal="runs").tell([], [])
    model.cancel(model.ask(2))
    model.set_params(basis=PolynomialBasis({"c": (5, 6)}))
    points = model.ask(3)
    assert points.c.between(5, 6).all()
    other = study(basis=model.basis, journal="runs").tell([], [])
    assert_frame_equal(other.sampler_.pending_, points)


def test_looking_at_an_edited_study_does_not_spoil_its_first_runs():
    looks = [study(basis=PolynomialBasis({"c": (5, 6)}), journal="runs")]

    def oracle(X):
        if looks:
            looks.pop().tell([], [])
        return wave(X)

    assert study(oracle, 4, journal="runs").fit().sampler_.runs_.y.count() == 4


def test_a_model_catches_up_with_a_revision_by_another_process():
    model = begun(journal="runs").fit()
    inputs = {"c": (0, 2)} | START | {"b": 0.2}
    runs = finish(begun(inputs, max_evals=32, journal="runs").revise({"c": 0.5})).sampler_.runs_
    with pytest.raises(ValueError, match=r"revise\(\)"):
        model.ask()
    model.set_params(basis=PolynomialBasis(inputs), max_evals=32).revise({"c": 0.5})
    assert_frame_equal(model.sampler_.runs_, runs)
    with sqlite3.connect("runs") as db:
        assert db.execute("SELECT count(*) FROM revisions").fetchone() == (1,)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No run has a result for z")
def test_a_journal_can_be_set_after_a_revision():
    inputs = START | {"fuel": Categorical(["NH3"])}
    model = begun().fit().set_params(basis=PolynomialBasis(inputs)).revise(outputs=["y", "z"])
    model.set_params(sampler__journal="runs").tell([], [])
    other = begun(inputs, journal="runs").tell([], [])
    assert_frame_equal(other.sampler_.runs_, model.sampler_.runs_)
    assert other.mean_[0] == approx(3.75, abs=0.02)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_rule_is_checked_under_the_new_law(strategy):
    options = {"strategy": strategy, "journal": "runs", "max_terms": 3, "max_evals": None}
    model = study(oracle := Counted(), **options).fit()
    wider, n = PolynomialBasis({"a": (-1, 3), "b": (-1, 1)}), model.n_evals_
    finish(model.set_params(basis=wider, max_terms=5).revise())
    assert model.is_stable_ and model.n_certified_ == 5 and model.n_evals_ > n
    assert_true_gramian(model)
    assert len(set(oracle.points)) == len(oracle.points) == model.n_evals_
    resumed = study(pytest.fail, basis=wider, **options | {"max_terms": 5}).fit()
    assert_frame_equal(resumed.sampler_.runs_, model.sampler_.runs_)


@pytest.mark.parametrize("seed", range(8))
def test_old_runs_that_meet_the_rule_by_chance_do_not_stand_in_for_a_new_range(seed):
    options = {"strategy": "queue", "max_terms": 3, "max_evals": None, "random_state": seed}
    model = study(Counted(), **options).fit()
    # A little more range hardly changes the Gramian of the old runs, which usually meet the rule.
    wider = PolynomialBasis({"a": (-1, 1.5), "b": (-1, 1)})
    finish(model.set_params(basis=wider).revise())
    assert (model.sampler_.runs_.a > 1).any()


@pytest.mark.slow
def test_given_data_move_to_declared_laws_and_keep_their_place_in_a_journal():
    X = begun(oracle=None).ask(20).reset_index(drop=True)
    model = Regressor(random_state=0).fit(X, burner(X))
    assert model.set_params(ensemble=True).revise().stop_reason_ == "data"
    model.set_params(basis=PolynomialBasis(START), ensemble=False).revise()
    assert model.mean_ == approx(0.75 + 4 / 3, abs=0.02)
    finish(model.set_params(sampler=begun(journal="runs").sampler, max_evals=6))
    inputs = {"c": (0, 2)} | START
    finish(model.set_params(basis=PolynomialBasis(inputs), max_evals=12).revise({"c": 0.5}))
    resumed = begun(inputs, pytest.fail, 12, journal="runs").fit(X.assign(c=0.5), burner(X))
    assert resumed.n_evals_ == 12 and len(resumed.sampler_.runs_) == 32


def test_inputs_without_names_go_by_position():
    model = study(lambda X: X.sum(axis=1), 8, basis=PolynomialBasis([(0, 1)] * 2)).fit()
    model.set_params(basis=PolynomialBasis([(0, 1)] * 3)).revise({2: 0})
    model.set_params(basis=PolynomialBasis(dict.fromkeys("pqr", (0, 1)))).revise()
    runs = model.sampler_.runs_
    assert_allclose(runs.p + runs.q + runs.r, runs.y)


def test_a_cancelled_run_does_not_keep_a_revised_journal_from_opening():
    model = study(journal="runs")
    model.tell((X := model.ask(8))[:4], wave(X[:4])).cancel(X.index[5:6])
    wider = PolynomialBasis({"a": (-1, 2), "b": (-1, 1)})
    again = study(basis=wider, journal="runs").revise()
    assert again.sampler_.pending_.index.tolist() == [4, 6, 7]
    assert len(study(basis=wider, journal="runs").tell(X, wave(X)).sampler_.runs_) == 8


def test_a_range_that_is_widened_beyond_given_data_gets_runs():
    def kinked(X):
        return X.a + X.b + 3 * (X.a - 1).clip(0) ** 2

    X = pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=["a", "b"])
    model = begun({"a": (0, 1), "b": (0, 1)}, None, 40, tol=0.01).fit(X, kinked(X))
    model.set_params(basis__inputs={"a": (0, 2), "b": (0, 1)}).revise()
    assert finish(model.set_params(sampler__oracle=kinked)).mean_ == approx(2, abs=0.05)


@pytest.mark.parametrize("way", ["script", "file"])
def test_a_new_output_is_taken_up_after_fit_or_a_file(way):
    model = begun(oracle=lambda X: three(X)[["heat"]], max_evals=8, journal="runs").fit()
    if way == "script":
        model = begun(oracle=three, max_evals=12, journal="runs").revise().fit()
    else:
        skwls.save(model.revise(), "model")
        model = finish(skwls.load("model").set_params(sampler__oracle=three, max_evals=12))
    assert model.sampler_.runs_.soot.count() == 4


def test_fit_warns_before_it_drops_revised_runs():
    with pytest.warns(UserWarning, match="drops the 8 results"):
        study(wave, 8).fit().revise().fit()


def test_a_slip_in_the_name_of_a_new_output_costs_one_call():
    model = begun(oracle=lambda X: three(X)[["heat"]], max_evals=12).fit()
    model.set_params(sampler__oracle=(oracle := Counted(three)), max_evals=20)
    with pytest.raises(ValueError, match="lacks the outputs"):
        model.revise(outputs=["heat", "Soot"]).partial_fit()
    assert len(oracle.points) == 1


@pytest.mark.slow
def test_dropped_results_come_back_without_a_journal_too():
    model = begun(oracle=three, max_evals=12).fit()
    before = model.sampler_.runs_
    skwls.save(model.revise(outputs=["heat"]), "model")
    model = skwls.load("model").tell(before[:1], before[["heat"]][:1] + 1, replace=True)
    after = model.revise(outputs=["soot", "heat"]).sampler_.runs_
    assert_allclose(after.soot, [np.nan, *before.soot[1:]])


def test_results_without_names_are_refused_where_the_outputs_have_changed():
    model = begun(oracle=None)
    model.tell((X := model.ask(8))[:4], three(X[:4])[["heat", "cost"]])
    with pytest.raises(ValueError, match="with their names"):
        model.revise(outputs=["soot", "cost"]).tell(X[4:], three(X[4:]).to_numpy()[:, ::2])


def test_moved_inputs_are_pointed_out_to_an_oracle_that_takes_arrays():
    model = study(wave, 8).fit().set_params(basis__inputs={"b": (-1, 1), "a": (-1, 1)})
    with pytest.warns(UserWarning, match="changed their places"):
        assert model.revise().changes_ == ["The inputs are now in the order 'b', 'a'."]


def test_only_inputs_that_have_changed_count_as_unexplored():
    X = pd.DataFrame(np.random.default_rng(0).uniform(-0.5, 0.5, (12, 2)), columns=["a", "b"])
    model = study().tell(X, pd.DataFrame({"u": X.a + X.b, "v": X.a})).revise(outputs=["v", "u"])
    assert model.changes_ == ["The outputs are now in the order 'v', 'u'."]
    assert model.error_estimate_ < 0.01


def test_a_second_fill_must_agree_with_the_first():
    model = begun(max_evals=8).fit().set_params(basis__inputs=START | {"c": Levels([0, 1])})
    finish(model.set_params(max_evals=16).revise({"c": 0})).revise({"c": 0})
    with pytest.raises(ValueError, match="not new"):
        model.revise({"c": 1})
    with pytest.warns(UserWarning, match="70 of 'ph' lies far outside"):
        model.set_params(basis__inputs=model.basis.inputs | {"ph": (5, 9)}).revise({"ph": 70})


def test_changed_settings_are_fitted_at_once():
    model = study(None, 40)
    model.tell(X := model.ask(20), wave(X))
    assert len(model.coef_) > model.n_certified_
    assert len(model.set_params(tail=False).revise().coef_) == model.n_certified_
