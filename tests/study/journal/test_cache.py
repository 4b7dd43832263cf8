"""The fits that are kept beside a journal save time, and change nothing."""

import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from skwls import Categorical, Exceedance, PolynomialBasis
from skwls._study import refitting
from skwls._study.journal import cache
from tests.study.simulators import INPUTS, STRATEGIES, patchy, study, wave

pytestmark = pytest.mark.filterwarnings("ignore:.*runs failed")
CASES = {
    "default": (patchy, {}),
    "ensemble": (lambda X: np.abs(wave(X)), {"ensemble": True}),
    "goal": (lambda X: np.exp(wave(X)), {"goal": Exceedance(2), "link": "log"}),
    "missing": (lambda X: np.c_[wave(X), patchy(X)], {"partial": True}),
    "curve": (lambda X: np.cos(np.outer(wave(X), np.arange(9))), {}),
    "categories": (
        lambda X: np.sin(X.a) + (X.b == "p"),
        {"basis": PolynomialBasis({"a": (0, 3), "b": Categorical(["p", "q"])})},
    ),
}


@pytest.fixture(autouse=True)
def fits(tmp_path, monkeypatch):
    """List the number of results of each fit that is made."""
    made, fit = [], refitting.fit_outputs
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(refitting, "fit_outputs", lambda *a: made.append(len(a[0])) or fit(*a))
    return made


def assert_identical(model, expected):
    X = expected.sample_inputs(20, 0)
    assert_array_equal(model.predict(X, return_std=True), expected.predict(X, return_std=True))
    assert_frame_equal(model.history_, expected.history_, check_exact=True)
    assert_frame_equal(model.sampler_.runs_, expected.sampler_.runs_, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_study_opens_without_a_fit_and_goes_on_as_if_uninterrupted(case, fits):
    oracle, options = CASES[case]
    first = study(oracle, 22, journal="runs", **options).fit()
    fits.clear()
    assert_identical(study(pytest.fail, 22, journal="runs", **options).fit(), first)
    assert fits == []
    longer = study(oracle, 34, journal="runs", **options).fit()
    assert min(fits) > 14
    assert_identical(longer, study(oracle, 34, **options).fit())


@pytest.mark.parametrize("strategy", STRATEGIES[1:])
def test_the_papers_strategies_use_it_too(strategy, fits):
    options = {"strategy": strategy, "journal": "runs", "max_terms": 4, "max_evals": None}
    first = study(wave, **options).fit()
    fits.clear()
    assert_identical(study(pytest.fail, **options).fit(), first)
    assert fits == []


def test_each_tell_of_a_new_process_makes_at_most_one_fit(fits):
    for _ in range(4):
        X = study(None, 99, journal="runs").ask(6)
        for part in X[:2], X[2:].round(2):
            fits.clear()
            model = study(None, 99, journal="runs").tell(part, wave(part))
            assert len(fits) == 1
    shutil.rmtree("runs-cache")
    assert_identical(study(None, 99, journal="runs").tell([], []), model)


def cut(path):
    path.write_bytes(path.read_bytes()[:-100])


def flipped(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def swapped(path):
    shutil.copyfile(min(path.parent.iterdir()), path) if path != min(path.parent.iterdir()) else 0


@pytest.mark.parametrize("damage", [Path.unlink, cut, flipped, swapped])
def test_a_missing_or_damaged_entry_is_fitted_again(damage, fits):
    first = study(wave, 16, journal="runs").fit()
    for path in sorted(Path("runs-cache").iterdir()):
        damage(path)
    fits.clear()
    assert_identical(study(pytest.fail, 16, journal="runs").fit(), first)
    assert fits


def test_a_cache_that_cannot_be_written_is_done_without():
    Path("runs-cache").write_text("mine")
    first = study(wave, 16, journal="runs").fit()
    assert_identical(study(pytest.fail, 16, journal="runs").fit(), first)
    assert Path("runs-cache").read_text() == "mine"


@pytest.mark.parametrize("change", ["result", "setting", "budget", "basis", "journal", "release"])
def test_a_stale_entry_is_not_used(change, fits, monkeypatch):
    model, options = study(wave, 16, journal="runs").fit(), {"max_evals": 16}
    if change == "result":
        model.tell(model.sampler_.runs_[:1], [5.0], replace=True)
    elif change == "journal":
        study(lambda X: -wave(X), 16, journal="other").fit()
        shutil.copy("other", "runs")
    elif change == "release":
        monkeypatch.setattr(cache, "_release", lambda: ["9.9"])
    else:
        basis = PolynomialBasis(INPUTS, q=0.5)
        others = {"setting": {"delta": 0.3}, "budget": {"max_evals": 11}, "basis": {"basis": basis}}
        options |= others[change]
    shutil.copy("runs", "bare")
    fits.clear()
    opened = study(pytest.fail, journal="runs", **options).fit()
    assert fits
    assert_identical(opened, study(pytest.fail, journal="bare", **options).fit())


def test_given_results_are_a_part_of_the_key():
    X = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (8, 2)), columns=list(INPUTS))
    study(wave, 8, journal="runs").fit(X, wave(X))
    shutil.copy("runs", "bare")
    models = [study(wave, 8, journal=name).fit(X, wave(X) + 0.1) for name in ("runs", "bare")]
    assert_identical(*models)


def test_it_stays_small_and_holds_no_pickle(monkeypatch):
    model = study(wave, 40, journal="runs").fit()
    paths = list(Path("runs-cache").iterdir())
    assert len(paths) <= 6
    with zipfile.ZipFile(paths[0]) as archive:
        assert archive.read("entry.json").startswith(b'["')
    assert b"runs-cache" not in pickle.dumps(model)
    monkeypatch.setattr(pickle, "loads", pytest.fail)
    assert study(pytest.fail, 40, journal="runs").fit().n_evals_ == 40
