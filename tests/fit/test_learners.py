"""The contract that every learner keeps."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skwls import PolynomialBasis
from skwls._fit import Effort, Options, Results, Stage
from skwls._fit.learner import LEARNERS
from skwls._fit.transforms import LOG
from skwls._fit.validation.folds import cross_validate
from skwls._io.codec import Decoder, Encoder
from skwls._models.base import restore_model

BASIS = PolynomialBasis([(-1, 1), (0, 2)]).prepare()
STAGE = Stage(BASIS, Options("adaptive", None, 0.5, True, "truncate", None, True), Effort.FINAL)
NOISE = 0.1


def rows(n, seed, k=1):
    rng = np.random.default_rng(seed)
    X = rng.uniform([-0.95, 0.05], [0.95, 1.95], (n, 2))
    y = 3 + np.sin(2 * X[:, :1] + np.arange(k)) + X[:, 1:] / 2 + rng.normal(0, NOISE, (n, k))
    return Results(np.arange(n), X, y, np.ones(n), X[:0])


RESULTS, NEW = rows(60, 0), rows(500, 1)


@pytest.fixture(scope="module", params=[kind for kind in LEARNERS if kind != "guided"])
def learner(request):
    # A guided learner wraps one of these, and needs a guide; see tests/study/test_guides.py.
    kind = LEARNERS[request.param]
    return kind() if kind.standalone or kind.kind == "own" else kind(columns=np.arange(2))


@pytest.fixture(scope="module")
def fitted(learner):
    return learner.fit(RESULTS, STAGE)


def through_a_file(stored):
    encoder = Encoder()
    encoded = encoder.encode(stored, "a test")
    return Decoder(lambda name, *_: encoder.arrays[name], {}).decode(encoded)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("k", [1, 3])
def test_shapes(learner, k):
    _, model, residuals, std, *_ = learner.fit(rows(30, 0, k), STAGE)
    assert residuals.shape == std.shape == (30, k)
    assert np.shape([model.predict(NEW.X[:7]), *model.uncertainty(NEW.X[:7])]) == (3, 7, k)
    assert model.gradient(NEW.X[:7]).shape == (7, k, 2)
    assert model.covariance(NEW.X[:7]).shape == (k, 7, 7)


def test_residuals_and_error_bars_are_as_large_as_the_errors_on_new_rows(fitted):
    error = rms(NEW.y - fitted.model.predict(NEW.X))
    bars = np.hypot(*fitted.model.uncertainty(NEW.X))
    for size in (rms(fitted.residuals), rms(fitted.std), rms(bars)):
        assert 1 / 2 < size / error < 2
    assert fitted.error == pytest.approx(rms(fitted.residuals) / RESULTS.y.std())


def test_folds_measure_the_error_on_new_rows(fitted):
    found = cross_validate(fitted.learner, fitted.start, RESULTS, STAGE, fitted.residuals, 60)
    assert np.isfinite(found.residuals).all()
    assert 1 / 2 < found.error[0] / rms(NEW.y - fitted.model.predict(NEW.X)) < 2


def test_the_gradient_is_that_of_the_predictions(fitted):
    X, model = NEW.X[:20], fitted.model
    slopes = [(model.predict(X + h) - model.predict(X - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert_allclose(model.gradient(X), np.stack(slopes, axis=-1), atol=1e-5)


def test_the_covariance_agrees_with_the_error_bars(fitted):
    covariance, std = (
        fitted.model.covariance(NEW.X[:30])[0],
        fitted.model.uncertainty(NEW.X[:30])[0],
    )
    assert_allclose(covariance.diagonal(), std[:, 0] ** 2)
    assert_allclose(covariance, covariance.T)
    assert np.linalg.eigvalsh(covariance)[0] >= -1e-8 * covariance.trace()


def test_a_pending_run_never_raises_the_variance_at_its_point(fitted):
    member, points, ones = fitted.model, fitted.model.mapped(NEW.X[:5]), np.ones(5)
    given = member.core, fitted.start, member.mapped(RESULTS.X)
    before = fitted.learner.lookahead(*given, points[:0], 5)(points, ones)
    after = fitted.learner.lookahead(*given, points[:1], 4)(points, ones)
    shares = [joint.covariance[0, 0] / joint.variance[0] for joint in (before, after)]
    # One noisy run turns a share s of the variance that is not noise into s / (1 + s).
    assert shares[1] == pytest.approx(shares[0] / (1 + shares[0]), rel=0.2, abs=1e-9)


def test_it_is_repeatable_and_the_unit_does_not_matter(learner, fitted):
    for unit in (1.0, 2.0**-300, 2.0**300):
        other = learner.fit(replace(RESULTS, y=RESULTS.y * unit), STAGE)
        assert_allclose(other.model.predict(NEW.X) / unit, fitted.model.predict(NEW.X), rtol=1e-6)


def test_it_works_under_a_link_and_declines_what_does_not_suit(learner, fitted):
    logged = replace(learner, power=LOG)
    assert logged.fit(RESULTS, STAGE).error < 2 * fitted.error
    assert logged.fit(replace(RESULTS, y=RESULTS.y - 3), STAGE) is None
    assert learner.fit(replace(RESULTS, y=np.ones((60, 1))), STAGE) is None


def test_the_model_and_the_warm_start_survive_a_file(fitted):
    model = restore_model(BASIS, through_a_file(fitted.model.stored()))
    assert_array_equal(model.predict(NEW.X), fitted.model.predict(NEW.X))
    assert_array_equal(model.uncertainty(NEW.X), fitted.model.uncertainty(NEW.X))
    stored = through_a_file(fitted.learner.stored(fitted.start))
    pairs = LEARNERS[stored["core"]].restore(stored), (fitted.learner, fitted.start)
    quick = replace(STAGE, effort=Effort.QUICK)
    first, second = (learner.fit(rows(70, 0), quick, start) for learner, start in pairs)
    assert_array_equal(first.residuals, second.residuals)


def test_a_row_of_next_to_no_weight_has_next_to_no_effect(learner, fitted):
    y, weight = RESULTS.y.copy(), np.r_[1e-9, np.ones(59)]
    y[0] += 100
    other = learner.fit(Results(RESULTS.keys, RESULTS.X, y, weight, RESULTS.failed), STAGE)
    errors = [rms(NEW.y - each.model.predict(NEW.X)) for each in (other, fitted)]
    assert errors[0] < 1.5 * errors[1]


def test_it_may_decline(learner, monkeypatch):
    monkeypatch.setattr(type(learner), "fit_core", lambda *_: None)
    assert learner.fit(RESULTS, STAGE) is None
