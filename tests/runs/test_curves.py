"""Curves on their own times are brought to common ones."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor, load, save
from skwls.runs._curves import resample


def study(oracle=None, n=8, **options):
    sampler = ActiveSampler(oracle, vectorized=False, **options)
    basis = PolynomialBasis({"a": (1, 2)})
    return SequentialWLSRegressor(basis, sampler=sampler, max_evals=n, random_state=0)


def line(a, times):
    return pd.Series(a * np.asarray(times, float), times)


def results(model):
    return model.sampler_.runs_[list(model.output_names_)].to_numpy(float)


def test_the_rule():
    own, values = np.array([1.0, 2, 2, 4, 5, 6]), np.array([10, 20, 40, 60, np.nan, 0])
    at = np.array([0.9, 1 - 1e-9, 1.5, 2, 3, 4, 4.5, 6, 6.1])
    assert_array_equal(resample(own, values, at), [np.nan, 10, 15, 40, 50, 60, np.nan, 0, np.nan])


def test_a_logarithmic_axis_is_not_taken_for_rounding():
    own = np.array([1e-9, 3e-9, 1.0])
    assert_allclose(resample(own, own, np.array([2e-9, 1.0])), [2e-9, 1])


@pytest.mark.parametrize(("start", "step"), [(0, 1), (0, 1e-15), (1e9, 1e3), (5e20, 1e20)])
def test_labels_that_differ_by_rounding_are_the_same(start, step):
    def oracle(x):
        return pd.Series(x[0] * np.arange(4), start + step * np.arange(4) * (1 + 1e-8 * x[0]))

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model = study(oracle).fit()
    assert not [w for w in said if "curve" in str(w.message) or "label" in str(w.message)]
    assert_array_equal(results(model), np.outer(model.sampler_.runs_.a, np.arange(4)))


def test_own_times_are_interpolated_with_a_warning():
    with pytest.warns(UserWarning, match="interpolated linearly"):
        model = study(lambda x: line(x[0], np.linspace(1, 3, int(10 * x[0])))).fit()
    assert_allclose(results(model), np.outer(model.sampler_.runs_.a, model.output_names_))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "times", [np.arange(6), np.arange(6.0), np.arange(1, 7) / 4, -np.arange(1.0, 7)]
)
@pytest.mark.parametrize("lengths", [[1, 3, 2, 6, 4, 5], [3, 6, 1, 2, 4, 5]])
def test_a_longer_curve_adds_its_times(times, lengths, tmp_path):
    left = iter(lengths)

    def oracle(x):
        return line(x[0], times[: next(left)])

    options = {"partial": True, "journal": tmp_path / "journal"}
    save(study(oracle, 1, **options).fit(), tmp_path / "early.skwls")
    study(oracle, 3, **options).fit()
    model = study(oracle, 6, **options).fit()
    save(model, tmp_path / "late.skwls")
    early = load(tmp_path / "early.skwls").set_params(max_evals=6).tell([], [])
    expected = np.outer(model.sampler_.runs_.a, times)
    expected[np.arange(6) >= np.c_[lengths]] = np.nan
    for each in (model, study(oracle, 6, **options).fit(), load(tmp_path / "late.skwls"), early):
        assert_array_equal(each.sampler_.runs_[list(times)], expected)
        assert each.predict([[1.5]]).shape == (1, 6)


def test_without_partial_a_short_curve_fails_its_run():
    ends = iter([4, 4, 3, 5])
    with pytest.warns(UserWarning) as said:
        runs = study(lambda x: line(x[0], np.arange(1.0, next(ends))), 4).fit().sampler_.runs_
    assert runs.status.tolist() == ["done", "done", "failed", "done"]
    assert "not extrapolated" in runs.cause[2] and "partial" in runs.cause[2]
    assert any("left out" in str(warning.message) for warning in said)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_told_curves_follow_the_same_rule(tmp_path):
    model = study(partial=True, journal=tmp_path / "journal")
    X = model.ask(3)
    model.tell(X[:1], [line(X.a.iloc[0], [2.0, 3.0])])
    curves = [line(X.a.iloc[1], [1.0, 2.5, 4.0]), line(X.a.iloc[2], [1.5, 2.25])]
    model.tell(X[1:], curves).tell(X[1:], curves)
    has = [[0, 1, 1, 0], [1, 1, 1, 1], [0, 1, 0, 0]]
    for each in (model, study(partial=True, journal=tmp_path / "journal").tell([], [])):
        assert list(each.output_names_) == [1, 2, 3, 4]
        assert_allclose(results(each), np.where(has, np.outer(X.a, [1, 2, 3, 4]), np.nan))


def test_tell_refuses_a_short_curve_without_partial():
    model = study()
    X = model.ask(2)
    model.tell(X[:1], [line(1, [1.0, 2.0, 3.0])])
    with pytest.raises(ValueError, match=r"lacks the outputs \[3\.0\]"):
        model.tell(X[1:], [line(1, [1.0, 2.5])])


@pytest.mark.filterwarnings("ignore:.")
@pytest.mark.parametrize("is_active", [False, True])
def test_given_curves_may_have_different_lengths(is_active):
    model, X = study(partial=True), np.array([[0.2], [0.5], [0.7], [0.9]])
    curves = [line(a, np.arange(1.0, n + 1)) for a, n in zip(X[:, 0], (2, 3, 2, 4), strict=True)]
    model.fit(X[:2], curves[:2])
    if is_active:
        model.cancel(model.ask(1))
    model.partial_fit(X[2:], curves[2:])
    assert_array_equal(results(model), pd.DataFrame(curves))
