"""Every result lands on its run and its output, or the call is refused and changes nothing."""

import warnings
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, event, given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor

NAMES = ["y10", "lift", "y2", "drag", "Mass", "b"]
# Cheap fits, since only the books are on trial.
PLAIN = {"growth": "ordered", "tail": False, "random_state": 0}
LIMITS = settings(
    max_examples=120, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


def truth(X, k):
    X = np.asarray(X, float)
    return np.column_stack([10 * j + X @ np.arange(j + 1, j + 1 + X.shape[1]) for j in range(k)])


def as_structured(frame):
    return frame.to_records(index=False)


def as_tuples(frame):
    return [namedtuple("Row", frame.columns)(*row) for row in frame.to_numpy()]


# Each gets a frame with an index named "run". It keeps the labels of rows, of columns, or both.
ROWS_AND_COLUMNS = {
    "frame": lambda y: y,
    "run column": lambda y: y.reset_index(),
    "dict with run": lambda y: y.reset_index().to_dict("list"),
    "records with run": lambda y: y.reset_index().to_dict("records"),
    "dict of series": lambda y: {name: y[name] for name in y},
    "dict by run": lambda y: y.to_dict("index"),
    "unnamed index": lambda y: y.rename_axis(None),
}
COLUMNS = {
    "fresh index": lambda y: y.reset_index(drop=True),
    "dict of lists": lambda y: y.to_dict("list"),
    "records": lambda y: [
        dict(list(r.items())[:: (-1) ** i]) for i, r in enumerate(y.to_dict("records"))
    ],
    "structured": as_structured,
    "named tuples": as_tuples,
}
ROWS = {
    "lists by run": lambda y: dict(
        zip(y.index, y.to_numpy().squeeze(axis=(1,) * (y.shape[1] == 1)).tolist(), strict=True)
    )
}
NEITHER = {
    "array": lambda y: y.to_numpy(),
    "lists": lambda y: y.to_numpy().tolist(),
    "masked": lambda y: np.ma.masked_invalid(y.to_numpy()),
}
CONTAINERS = ROWS_AND_COLUMNS | COLUMNS | ROWS | NEITHER


def packed(data, X, ids, k, first):
    """Return the results at X in a drawn container, shuffled wherever it has labels to say so."""
    kind = data.draw(st.sampled_from(list(ROWS_AND_COLUMNS | COLUMNS if first else CONTAINERS)))
    y = pd.DataFrame(truth(X, k), pd.Index(ids, name="run"), NAMES[:k])
    if not first and kind in ROWS_AND_COLUMNS | COLUMNS:
        y = y[data.draw(st.permutations(NAMES[:k]))]
    if kind in ROWS_AND_COLUMNS | ROWS:
        y = y.iloc[data.draw(st.permutations(range(len(y))))]
        # An index that merely counts is no label, and cannot say that the rows were shuffled.
        if kind == "unnamed index" and list(y.index) == list(range(len(y))):
            y = y.loc[ids]
    return kind, CONTAINERS[kind](y)


def assert_landed(model, d, k):
    runs = model.sampler_.runs_.query("status == 'done'")
    if len(runs):
        assert model.output_names_ == NAMES[:k]
        assert_allclose(runs[NAMES[:k]], truth(runs.iloc[:, :d], k))


def regressor(d, sampler=None, **params):
    basis = PolynomialBasis({f"in{j}": (0, 1) for j in range(d)})
    return SequentialWLSRegressor(basis, sampler=sampler, **PLAIN | params)


@pytest.mark.slow
@seed(0)
@LIMITS
@given(st.data(), st.integers(1, 6), st.integers(1, 6))
def test_told_and_given_results(data, d, k):
    model, rng, first = regressor(d), np.random.default_rng(0), True
    for call in range(3):
        n, way = (
            data.draw(st.integers(1, 6)),
            data.draw(st.sampled_from(["tell", "bare X", "rows"])),
        )
        if way == "rows":
            ids = pd.Index(100 * (call + 1) + np.arange(n), name="run")
            X = pd.DataFrame(rng.random((n, d)), ids, list(model.basis.inputs))
        else:
            X = model.ask(n)
            X = X.iloc[data.draw(st.permutations(range(n)))]
        kind, y = packed(data, X, X.index, k, first)
        before = model.sampler_.runs_ if hasattr(model, "sampler_") else None
        method = model.tell if way != "rows" else model.partial_fit if call else model.fit
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                method(X.to_numpy() if way == "bare X" else X, y)
        except ValueError:
            event("refused")
            # Only labels that could mean two things are refused.
            assert kind in ("unnamed index", "lists by run", "fresh index")
            assert before is None or model.sampler_.runs_.equals(before)
        else:
            first = False
            assert (model.sampler_.runs_.status == "done").sum() >= n
            assert_landed(model, d, k)


@pytest.mark.slow
@seed(0)
@LIMITS
@given(st.data(), st.integers(1, 6), st.integers(1, 6), st.integers(1, 6), st.booleans())
def test_results_of_an_oracle(data, d, k, batch_size, as_frame):
    kinds = []

    def oracle(X):
        ids = X.index if as_frame else pd.RangeIndex(len(X))
        kind, y = packed(data, X, ids, k, not kinds)
        kinds.append(kind)
        return y

    sampler = ActiveSampler(oracle, batch_size=batch_size, as_frame=as_frame)
    model = regressor(d, sampler, max_evals=10).fit()
    assert model.n_evals_ == 10 == len(model.sampler_.runs_.dropna(subset=NAMES[:k]))
    assert_landed(model, d, k)


MISTAKES = {
    "per point": lambda X, k: sum((j + 1) * X[j] for j in range(X.shape[-1])),
    "per point, first input": lambda X, k: [10 * j + (j + 1) * X[0] for j in range(k)],
    "per point, in a list": lambda X, k: [
        j + sum(X[i] for i in range(X.shape[-1])) for j in range(k)
    ],
    "transposed": lambda X, k: truth(np.atleast_2d(X), k).T,
    "a tuple of outputs": lambda X, k: tuple(truth(np.atleast_2d(X), k).T),
}


@pytest.mark.parametrize("mistake", MISTAKES)
@pytest.mark.parametrize("d", range(1, 7))
def test_no_batch_lets_a_mistaken_oracle_pass(mistake, d):
    for k in range(1, 7):
        for batch_size in {1, d, k}:
            sampler = ActiveSampler(lambda X, k=k: MISTAKES[mistake](X, k), batch_size=batch_size)
            model = regressor(d, sampler, max_evals=24, growth="adaptive", tail=True)
            try:
                model.fit()
            except ValueError as error:
                assert "vectorized=False" in str(error)
            else:
                assert k == 1
            runs = model.sampler_.runs_.query("status == 'done'").iloc[:, :-4].to_numpy(float)
            for run in runs:
                assert_allclose(run[d:], np.ravel(MISTAKES[mistake](run[:d], k)))


@pytest.mark.parametrize(("d", "k"), [(4, 4), (3, 3), (2, 4), (4, 1), (3, 2)])
def test_the_check_costs_no_run(d, k):
    sizes = []
    sampler = ActiveSampler(lambda X: sizes.append(len(X)) or truth(X, k).squeeze())
    model = regressor(d, sampler, max_evals=12, growth="adaptive", tail=True).fit()
    assert sum(sizes) == model.n_evals_ == 12
    assert not {d, k} - {1} & set(sizes[2:])
    assert_allclose(model.sampler_.runs_.iloc[:, d:-4], truth(model.sampler_.runs_.iloc[:, :d], k))
