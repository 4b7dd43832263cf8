"""`partial_fit` in chunks."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skwls import LegendreBasis, SequentialWLSRegressor, StabilityWarning


def rows(n, seed=0, low=-1):
    rng = np.random.default_rng(seed)
    X = rng.uniform(low, 1, (n, 2))
    y = np.column_stack([1e4 + np.exp(X[:, 0] * X[:, 1]), np.abs(X[:, 0])])
    return X, y, rng.uniform(0, 2, n) * (rng.random(n) > 0.05)


def plain(**params):
    basis = LegendreBasis(2, degree=3)
    return SequentialWLSRegressor(basis, growth="ordered", tail=False, **params)


def feed(model, data, cuts):
    for chunk in zip(*(np.split(part, cuts) for part in data), strict=True):
        model.partial_fit(*chunk)
    return model


@pytest.mark.filterwarnings("ignore::skwls.StabilityWarning")
@pytest.mark.parametrize(
    ("n", "cuts"), [(900, [1, 4, 300]), (25_000, [3, 8000, 16_000, 16_001]), (25_000, [])]
)
def test_chunks_equal_one_fit(n, cuts):
    data = rows(n)
    whole, model = plain().fit(*data), feed(plain(), data, cuts)
    assert_allclose(model.coef_, whole.coef_, rtol=0, atol=1e-8)
    assert model.gramian_deviation_ == pytest.approx(whole.gramian_deviation_, abs=1e-8)
    assert model.error_estimate_ == pytest.approx(whole.error_estimate_, rel=0.01)
    assert model.history_.n_samples.iloc[-1] == np.count_nonzero(data[2])
    std, expected = (m.predict(data[0][:5], return_std=True)[1] for m in (model, whole))
    assert_allclose(std, expected, rtol=0.01)
    assert (model.sampler_.X_ is None) == (n > 10_000)


def test_chunks_equal_one_fit_with_default_settings():
    X, y, weights = rows(40)
    data = X, y[:, 1] - 0.5, weights
    model = feed(SequentialWLSRegressor(), data, [20])
    assert_allclose(model.predict(X), SequentialWLSRegressor().fit(*data).predict(X), atol=1e-8)


def test_memory_does_not_grow():
    model = plain()
    sizes = [len(pickle.dumps(model.partial_fit(*rows(11_000, seed)))) for seed in range(12)]
    # One chunk alone takes 440,000 bytes.
    assert max(sizes) < min(sizes) + 100 < 100_000


def test_a_chunk_of_zero_weight_changes_nothing():
    X, y, weights = rows(11_000)
    model = plain().partial_fit(X, y, weights)
    before = model.coef_
    assert_array_equal(model.partial_fit(X, -y, 0 * weights).coef_, before)


@pytest.mark.parametrize("choice", ["truncate", "warn", "zero"])
def test_condensed_rows_obey_on_unstable(choice):
    data = rows(12_000, low=-0.7)
    with pytest.warns(StabilityWarning):
        whole = plain(on_unstable=choice).fit(*data)
    with pytest.warns(StabilityWarning):
        model = feed(plain(on_unstable=choice), data, [6000])
    assert (model.n_certified_, model.is_stable_) == (whole.n_certified_, whole.is_stable_)
    assert_allclose(model.coef_, whole.coef_, rtol=0, atol=1e-8)


def test_a_refused_chunk_is_not_condensed():
    model, untouched = (plain(on_unstable="raise").partial_fit(*rows(11_000)) for _ in range(2))
    with pytest.raises(ValueError, match="fails the rule"):
        model.partial_fit(*rows(11_000, low=0.9))
    more = rows(100, seed=1)
    assert_array_equal(model.partial_fit(*more).coef_, untouched.partial_fit(*more).coef_)


def test_what_condensed_rows_cannot_do_is_refused():
    model = plain().partial_fit(*rows(11_000))
    with pytest.raises(ValueError, match="condensed"):
        model.ask()
    with pytest.raises(ValueError, match="max_terms can no longer change"):
        model.set_params(max_terms=3).partial_fit(*rows(10))
