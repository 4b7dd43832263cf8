"""The regressor on given data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError

from skwls import LegendreBasis, PolynomialBasis, SequentialWLSRegressor, StabilityWarning
from tests.recheck import assert_consistent

NAMED = {"load": stats.norm(1000, 100), "width": (2, 3)}


def wave(X):
    return np.sin(2 * X[:, 0] + X[:, 1])


def table(n, seed=0):
    X = np.random.default_rng(seed).uniform(-1, 1, (n, 2))
    return X, wave(X)


def frame(n, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"load": rng.normal(1000, 100, n), "width": rng.uniform(2, 3, n)})
    return X, (X["load"] - 1000) * X["width"]


def plain(degree, **params):
    basis = LegendreBasis(2, degree=degree)
    return SequentialWLSRegressor(basis, growth="ordered", tail=False, **params)


@pytest.mark.parametrize("basis", [None, LegendreBasis(2)], ids=["inferred", "declared"])
@pytest.mark.parametrize("growth", ["adaptive", "ordered"])
@pytest.mark.parametrize("tail", [True, False])
def test_attributes_agree_with_the_sample(basis, growth, tail):
    X, y = table(80)
    weights = np.random.default_rng(1).uniform(0.5, 2, 80)
    model = SequentialWLSRegressor(basis, growth=growth, tail=tail).fit(X, y, weights)
    assert_consistent(model)
    assert model.is_stable_ and (model.stop_reason_, model.n_evals_) == ("data", 0)
    assert (len(model.coef_) > model.n_certified_) == tail
    assert model.score(*table(200, seed=2)) > (0.9999 if tail else 0.5)


def test_plain_fit_is_weighted_least_squares():
    X, y = table(400)
    weights = np.random.default_rng(1).uniform(0.5, 2, 400)
    model, roots = plain(2).fit(X, y, weights), np.sqrt(weights)
    monomials = np.column_stack([np.ones(400), X, X**2, X.prod(axis=1)])
    coef = np.linalg.lstsq(monomials * roots[:, None], y * roots)[0]
    assert_allclose(model.predict(X), monomials @ coef, atol=1e-12)


def test_weights_count_as_repeats_at_any_scale():
    X, y = table(25)
    counts = np.arange(25) % 3
    repeated = SequentialWLSRegressor().fit(X.repeat(counts, axis=0), y.repeat(counts))
    weighted = SequentialWLSRegressor().fit(X, y, 2.0**-40 * counts)
    assert_allclose(weighted.predict(X), repeated.predict(X), atol=1e-9)


class TestUnstable:
    X, y = table(60)

    def test_truncate_keeps_the_longest_part_that_passes(self):
        with pytest.warns(StabilityWarning, match="28 terms fails") as caught:
            model = plain(6).fit(self.X, self.y)
        assert caught[0].filename == __file__
        assert_consistent(model)
        m, design = model.n_certified_, LegendreBasis(2, degree=6).transform(self.X)
        excess = design.T @ design / 60 - np.eye(28)
        assert (
            np.linalg.norm(excess[:m, :m], 2) <= 0.5 < np.linalg.norm(excess[: m + 1, : m + 1], 2)
        )
        assert model.is_stable_ and len(model.coef_) == m

    @pytest.mark.parametrize("n", [60, 20])
    def test_warn_solves_anyway(self, n):
        X, y = self.X[:n], self.y[:n]
        with pytest.warns(StabilityWarning, match="solved anyway"):
            model = plain(6, on_unstable="warn").fit(X, y)
        assert_consistent(model)
        design = LegendreBasis(2, degree=6).transform(X)
        assert_allclose(model.predict(X), design @ np.linalg.lstsq(design, y)[0], atol=1e-9)
        assert not model.is_stable_ and model.n_certified_ == 28

    @pytest.mark.parametrize("tail", [True, False])
    def test_zero_is_the_papers_estimator(self, tail):
        with pytest.warns(StabilityWarning, match="is zero"):
            model = plain(6, on_unstable="zero").set_params(tail=tail).fit(self.X, self.y + 1)
        assert not model.predict(self.X).any() and not model.is_stable_

    def test_raise_leaves_no_model(self):
        model = plain(6, on_unstable="raise")
        with pytest.raises(ValueError, match=r"fails the rule.*Add runs"):
            model.fit(self.X, self.y)
        with pytest.raises(NotFittedError):
            model.predict(self.X)

    @pytest.mark.parametrize("choice", ["truncate", "warn", "zero", "raise"])
    def test_a_stable_space_is_left_alone(self, choice):
        with warnings.catch_warnings(action="error"):
            model = plain(1, on_unstable=choice).fit(self.X, self.X[:, 0])
        assert_allclose(model.coef_, [0, 3**-0.5, 0], atol=1e-14)

    def test_delta_sets_the_bound(self):
        sizes = []
        for delta in (0.2, 0.5, 0.9):
            model = plain(None, delta=delta).fit(self.X, self.y)
            assert model.gramian_deviation_ <= delta
            sizes.append(model.n_certified_)
        assert sizes[0] < sizes[1] < sizes[2]


class TestNames:
    def test_frames_are_read_by_name_and_arrays_by_position(self):
        X, y = frame(30)
        shuffled = X.assign(note="text")[["width", "note", "load"]]
        with warnings.catch_warnings(action="error"):
            model = SequentialWLSRegressor(PolynomialBasis(NAMED, degree=2))
            model.fit(shuffled[:15], y[:15]).partial_fit(shuffled[15:], y[15:])
            for points in (X, shuffled, X.to_numpy(), X.to_numpy().tolist()):
                assert_allclose(model.predict(points), y, atol=1e-8)
        assert list(model.feature_names_in_) == list(model.sample_inputs(2).columns) == list(NAMED)
        slopes = np.column_stack([X["width"], X["load"] - 1000])
        assert_allclose(model.predict_gradient(shuffled), slopes, atol=1e-8)
        with pytest.raises(ValueError, match=r"lacks the inputs \['load'\]"):
            model.predict(X.rename(columns={"load": "Load"}))

    def test_a_column_without_a_text_name_does_not_switch_to_positions(self):
        X, y = frame(15)
        model = SequentialWLSRegressor(PolynomialBasis(NAMED, degree=2)).fit(X, y)
        mixed = X[["width", "load"]].copy()
        mixed[0] = 1.0
        assert_allclose(model.predict(mixed), y, atol=1e-8)
        with pytest.raises(ValueError, match="lacks the inputs"):
            model.predict(mixed[["width", 0]])

    def test_outputs_are_read_by_name(self):
        X, y = frame(30)
        Y = pd.DataFrame({"stress": y, "gap": X["width"] - 2.5})
        model = SequentialWLSRegressor(PolynomialBasis(NAMED, degree=2)).fit(X[:15], Y[:15])
        model.partial_fit(X[15:], Y[15:][["gap", "stress"]])
        assert_allclose(model.predict(X), Y, atol=1e-8)
        assert {"stress", "gap"} <= set(model.sampler_.runs_.columns)
        with pytest.raises(ValueError, match=r"lacks the outputs \['gap'\]"):
            model.partial_fit(X, Y[["stress"]])

    def test_the_first_results_of_a_study_name_its_outputs(self):
        X, y = frame(8)
        model = SequentialWLSRegressor(PolynomialBasis(NAMED), random_state=0)
        model.ask()
        model.partial_fit(X, pd.DataFrame({"stress": y, "gap": -y}))
        assert {"stress", "gap"} <= set(model.sampler_.runs_.columns)

    def test_a_refit_forgets_the_names(self):
        model = SequentialWLSRegressor().fit(*frame(10)).fit(*table(10))
        assert not hasattr(model, "feature_names_in_")


@pytest.mark.parametrize("outputs", [(), (1,), (3,), (8,)])
def test_shapes_follow_y(outputs):
    X, y = table(20)
    factors = np.arange(1, 1 + np.prod(outputs)).reshape(outputs)
    model = SequentialWLSRegressor(LegendreBasis(2)).fit(X, np.multiply.outer(y, factors))
    assert_consistent(model)
    values, std = model.predict(X[:4], return_std=True)
    assert values.shape == std.shape == (4, *outputs)
    assert np.shape(model.mean_) == np.shape(model.var_) == model.coef_.shape[:-1] == outputs
    assert model.predict_gradient(X[:4]).shape == (4, *outputs, 2)
    assert_allclose(values / factors, np.multiply.outer(y[:4], np.ones(outputs)), atol=0.05)


def test_the_model_keeps_its_own_copy_of_the_data():
    X, y = table(20)
    model = plain(1, on_unstable="warn", delta=0.9).fit(X, y)
    before = model.coef_
    X[:], y[:] = 0.0, 0.0
    assert_allclose(model.partial_fit(*table(20)).coef_, before)


@pytest.mark.parametrize("change", [{"basis__degree": 2}, {"basis": PolynomialBasis(degree=1)}])
def test_a_changed_basis_is_not_ignored(change):
    X, y = table(300)
    model = plain(1).fit(X, y).set_params(**change)
    for call in (model.ask, lambda: model.tell(X, y), lambda: model.partial_fit(X, y)):
        with pytest.raises(ValueError, match="when this model began"):
            call()
    assert model.fit(X, y).partial_fit(X, y).is_stable_


BAD_CALLS = {
    "NaN": lambda m, X, y: m.fit(X, np.r_[np.nan, y[1:]]),
    "3 columns": lambda m, X, y: m.fit(X[:, [0, 1, 1]], y),
    "3 features": lambda m, X, y: m.partial_fit(X[:, [0, 1, 1]], y),
    "2 outputs": lambda m, X, y: m.partial_fit(X, X),
    "inconsistent numbers": lambda m, X, y: m.partial_fit(X, y[1:]),
    "Every sample_weight is zero": lambda m, X, y: m.fit(X, y, 0 * y),
    "sample_weight holds -1": lambda m, X, y: m.partial_fit(X, y, 0 * y - 1),
    "sample_weight overflows": lambda m, X, y: m.fit(X, y, 0 * y + 1e308),
    "y was given without X": lambda m, X, y: m.fit(y=y),
    "sample_weight was given without X": lambda m, X, y: m.fit(sample_weight=y),
    "requires y": lambda m, X, y: m.fit(X),
    "no oracle": lambda m, X, y: m.fit(),
    "fails the rule": lambda m, X, y: m.fit(X[:2], y[:2]),
    "fails the rule on": lambda m, X, y: m.partial_fit(X[:1], y[:1], [1e6]),
}


@pytest.mark.parametrize("message", BAD_CALLS)
def test_a_refused_call_changes_nothing(message):
    (X, y), more = table(60), table(30, seed=1)
    model, untouched = (plain(1, on_unstable="raise").fit(X, y) for _ in range(2))
    with pytest.raises(ValueError, match=message):
        BAD_CALLS[message](model, X, y)
    assert_array_equal(model.coef_, untouched.coef_)
    assert_array_equal(model.partial_fit(*more).coef_, untouched.partial_fit(*more).coef_)
    assert model.history_.equals(untouched.history_)
