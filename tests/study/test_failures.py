import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skwls import CommandOracle, OracleError, PolynomialBasis
from skwls.runs import Journal
from tests.study.simulators import (
    STRATEGIES,
    Counted,
    assert_same_model,
    assert_true_gramian,
    brittle,
    finish,
    patchy,
    study,
    wave,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*runs failed")


@pytest.mark.parametrize("seed", [0, 1])
def test_failing_region(seed):
    def oracle(X):
        return np.where(X[:, 0] > 0.8, np.nan, X[:, 0] ** 2)

    with pytest.warns(UserWarning, match=r"\d+ of \d+ runs failed.*extrapolates") as caught:
        model = study(oracle, 30, basis=PolynomialBasis([(-1, 1)]), random_state=seed).fit()
    assert len(caught) == 1
    assert_allclose([model.mean_, model.var_], [1 / 3, 4 / 45], rtol=1e-6)
    runs = model.sampler_.runs_
    assert ((runs.status == "failed") == (runs.x0 > 0.8)).all()


@pytest.mark.parametrize("retries", [0, 1])
def test_an_exception_on_the_seventh_call_costs_one_call(retries):
    oracle = Counted(at=(7,), error=OSError("no licence"))
    runs = study(oracle, 12, vectorized=False, retries=retries).fit().sampler_.runs_
    assert (runs.status == "done").sum() == 11
    assert runs.calls[6] == 1 + retries
    assert retries or runs.cause[6].startswith("OSError: no licence\nTraceback")


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("function", [patchy, brittle])
@pytest.mark.parametrize(("retries", "budget"), [(0, 13), (2, 9), (2, 16)])
def test_every_point_given_to_the_oracle_counts(function, vectorized, retries, budget):
    oracle = Counted(function)
    model = study(oracle, budget, vectorized=vectorized, retries=retries).fit()
    assert len(oracle.points) == model.n_evals_ == model.sampler_.runs_.calls.sum() <= budget


@pytest.mark.filterwarnings("ignore::skwls.StabilityWarning")
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_one_bad_point_does_not_lose_its_batch(strategy):
    oracle = Counted(brittle)
    model = study(oracle, 400, strategy=strategy, max_terms=4, tail=False, batch_size=8).fit()
    runs = model.sampler_.runs_
    assert (runs.a > 0.6).any()
    assert ((runs.status == "failed") == (runs.a > 0.6)).all()
    assert len(oracle.points) == model.n_evals_
    assert_true_gramian(model)


@pytest.mark.parametrize("vectorized", [True, False])
def test_an_oracle_that_always_fails_stops_early_and_can_be_mended(vectorized, tmp_path):
    oracle = Counted(at=range(1000), error=OSError("no licence"))
    model = study(oracle, 24, vectorized=vectorized, journal=tmp_path / "runs", tail=False)
    with pytest.raises(OracleError, match=r"(?s)\{'a': .*no licence.*Traceback") as caught:
        model.fit()
    assert isinstance(caught.value.__cause__, OSError)
    assert len(set(oracle.points)) == len(model.sampler_.runs_) == 8
    oracle.at = ()
    assert (finish(model).sampler_.runs_.status == "done").all()
    assert len(oracle.points) == model.n_evals_ <= 24
    n_calls = oracle.n_calls
    assert (model.fit().sampler_.runs_.status == "done").all()
    assert oracle.n_calls == n_calls


def test_a_raising_batch_is_run_singly_before_anything_is_retried():
    oracle = Counted(at=(1, 2), error=OSError)
    # The first step comes as three points and one, which leaves three calls to spare.
    runs = study(oracle, 7, retries=4).fit().sampler_.runs_
    assert list(runs.status) == ["failed", "done", "done", "done"]


def test_an_oracle_that_breaks_later_keeps_the_earlier_results():
    oracle = Counted(at=range(7, 1000), error=OSError)
    model = study(oracle, 59, vectorized=False)
    with pytest.raises(OracleError, match="25 points in a row"):
        model.fit()
    assert (oracle.n_calls, len(model.sampler_.X_)) == (31, 6)


def test_the_summary_gives_the_cause_of_a_stop_until_the_study_has_gone_on():
    # After the 31 calls before the stop, the budget has room for only some of the failed points.
    model = study(Counted(at=range(7, 32), error=OSError("no licence")), 40, vectorized=False)
    with pytest.raises(OracleError):
        model.fit()
    assert model.summary().lines[1].endswith("One was: OSError: no licence")
    assert "no licence" not in "".join(finish(model).summary().lines)


def test_failures_that_were_told_are_not_blamed_on_the_oracle():
    model = study(Counted(at=(1,), error=OSError), 12, vectorized=False)
    model.tell(model.ask(8), np.full(8, np.nan))
    assert (finish(model).sampler_.runs_.status == "failed").sum() == 9


@pytest.mark.parametrize("batch_size", [1, 8])
def test_ctrl_c_keeps_what_was_paid_for_and_the_study_goes_on(batch_size):
    oracle = Counted(at=(7,))
    model = study(oracle, vectorized=False, batch_size=batch_size)
    with pytest.raises(KeyboardInterrupt):
        model.fit()
    assert (model.n_evals_, len(model.sampler_.X_), model.stop_reason_) == (6, 6, None)
    assert_same_model(finish(model), study(wave, vectorized=False, batch_size=batch_size).fit())
    assert oracle.n_calls == 21


def test_ctrl_c_during_a_write_loses_nothing(tmp_path, monkeypatch):
    write, interrupts = Journal.write, [KeyboardInterrupt]

    def interrupted(self, entries):
        entries = list(entries)
        if interrupts and any(getattr(entry, "status", None) == "done" for entry in entries):
            raise interrupts.pop()
        write(self, entries)

    monkeypatch.setattr(Journal, "write", interrupted)
    oracle = Counted()
    with pytest.raises(KeyboardInterrupt):
        study(oracle, 4, vectorized=False, journal=tmp_path / "runs").fit()
    study(oracle, 4, vectorized=False, journal=tmp_path / "runs").fit()
    assert oracle.n_calls == 4


def test_the_shape_of_a_result_does_not_matter_but_its_length_does():
    def fit(shape):
        basis = PolynomialBasis([(-1, 1)] * 3)
        return study(lambda X: shape(wave(X)), 9, basis=basis, batch_size=3).fit()

    expected = fit(np.asarray)
    assert_same_model(fit(list), expected)
    assert_same_model(fit(lambda y: y[:, None]), expected)
    with pytest.raises(ValueError, match=r"shape \(2,\) for a batch of \d"):
        fit(lambda y: y[:2])


def test_an_external_program_that_fails_in_a_region(tmp_path):
    script = "import sys; sys.exit('diverged') if @{a} > 0.6 else print('y =', @{a} - @{b})"
    oracle = CommandOracle([sys.executable, "-S", "-c", script], workdir=tmp_path)
    runs = study(oracle, 10).fit().sampler_.runs_
    done, failed = runs[runs.a <= 0.6], runs[runs.a > 0.6]
    assert (done.y == done.a - done.b).all()
    assert failed.cause.str.contains("diverged").all()
    assert len(list(tmp_path.iterdir())) == len(failed) > 0
