"""Cautions, refusals and causes have a kind and facts, so nothing depends on their text."""

import pickle

import numpy as np
import pytest

import skwls
from skwls._messages import PYTHON_TERMS, Message, kind_of, message_of, worded
from skwls.cli._messages import TERMS
from tests.study.simulators import Counted, brittle, study, wave


def test_the_command_has_its_own_word_for_every_term():
    assert {name for name in TERMS if name.isupper()} == set(PYTHON_TERMS)


def test_terms_change_with_the_reader_and_facts_never_do():
    name = "max_evals {0} $BUDGET"
    inner = Message("inner", "Raise $BUDGET for {name}.", name=name)
    outer = pickle.loads(pickle.dumps(Message("outer", "Beware: {text}", text=inner)))
    assert outer == f"Beware: Raise max_evals for {name}."
    assert worded(ValueError(outer), TERMS) == f"Beware: Raise `runs` in the study file for {name}."
    assert (kind_of(ValueError(outer)), kind_of(ValueError("plain"))) == ("outer", None)


def test_warnings_and_refusals_carry_their_facts():
    with pytest.warns(UserWarning) as caught:
        study(lambda X: np.ones(len(X))).fit()
    caution = message_of(caught[0].message)
    assert (caution.kind, caution.facts["n"]) == ("constant", 20)
    with pytest.raises(ValueError) as refusal:
        study(wave).fit().cancel(99)
    assert (kind_of(refusal.value), message_of(refusal.value).facts) == ("unknown_run", {"run": 99})


def raising():
    return study(Counted(at=[1], error=ArithmeticError), 4, vectorized=False).fit()


def with_its_batch():
    return study(Counted(at=[3], error=ArithmeticError), 8).fit()


def lacking_an_output():
    oracle = Counted(lambda x: [1 + x[0], np.nan if oracle.n_calls == 2 else x[1]])
    return study(oracle, 4, vectorized=False).fit()


def told(y):
    model = study()
    return model.tell(model.ask(2), [[1, 2], y])


@pytest.mark.filterwarnings("ignore:.* runs failed")
@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (raising, ("own", True, False)),
        (with_its_batch, ("batch_failed", True, False)),
        (lacking_an_output, ("own", False, True)),
        (lambda: told([np.nan, np.nan]), ("told_as_failed", False, False)),
        (lambda: told([1, np.nan]), ("told_as_failed", False, True)),
    ],
)
def test_a_cause_keeps_its_kind_and_facts_in_a_file(make, expected, tmp_path):
    skwls.save(model := make(), tmp_path / "model.skwls")
    for each in (model, skwls.load(tmp_path / "model.skwls")):
        causes = filter(None, each._study.runs.cause)
        assert {(cause.kind, cause.raised, cause.incomplete) for cause in causes} == {expected}
        assert {type(cause) for cause in each.sampler_.runs_["cause"].dropna()} == {str}


def test_the_command_gives_the_cause_of_a_broken_oracle_without_a_traceback():
    with pytest.raises(skwls.OracleError, match="Traceback") as stop:
        study(lambda x: brittle(np.ones(2)), vectorized=False).fit()
    assert "\nOne cause: the mesh is inverted\nThat run had a = " in worded(stop.value, TERMS)


def test_the_command_gives_every_setting_of_a_run_that_failed():
    sampler = skwls.ActiveSampler(lambda x: brittle(np.ones(2)), vectorized=False)
    model = skwls.SequentialWLSRegressor(skwls.PolynomialBasis([(0, 1)] * 12), sampler=sampler)
    with pytest.raises(skwls.OracleError) as stop:
        model.set_params(max_evals=30, random_state=0).fit()
    assert all(f"x{j} = " in worded(stop.value, TERMS) for j in range(12))


@pytest.mark.parametrize(
    "provoke",
    [
        lambda: told([1, np.nan]),
        lambda: study(lambda X: np.abs(X[:, 0]), 10, tol=1e-9).fit(),
        lambda: study(lambda X: np.ones(len(X))).fit(),
    ],
)
def test_the_commands_wording_has_no_python_names(provoke):
    with pytest.warns(UserWarning) as caught:
        model = provoke()
    texts = [worded(warning.message, TERMS) for warning in caught]
    texts += [worded(line, TERMS) for line in model.summary().lines if kind_of(line) == "caution"]
    text = " ".join([*texts, *model.sampler_.runs_["cause"].dropna()])
    assert not [name for name in ("max_evals", "ActiveSampler", "sampler_", "NaN") if name in text]
