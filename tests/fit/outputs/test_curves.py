"""Many outputs, and runs that have only some of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skwls
from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import CurveDisplay, sobol_indices

INPUTS = {"rate": (0.5, 1.5), "height": (1, 2)}
TIMES = np.linspace(0.1, 2, 20)
NEW = np.random.default_rng(0).uniform([0.5, 1], [1.5, 2], (500, 2))


def curves(X, times=TIMES):
    return X[:, [1]] / (1 + (X[:, [0]] * times) ** 2)


def ending(X):
    return np.where(X[:, [0]] * TIMES < 1.8, curves(X), np.nan)


def study(oracle, max_evals=30, ensemble=False, **sampling):
    sampler = ActiveSampler(oracle, **sampling)
    return SequentialWLSRegressor(
        PolynomialBasis(INPUTS),
        sampler=sampler,
        max_evals=max_evals,
        ensemble=ensemble,
        random_state=0,
    )


def assert_honest(model, true, most):
    errors = np.sqrt(np.nanmean((model.predict(NEW) - true) ** 2, axis=0) / np.nanvar(true, axis=0))
    assert errors.max() < most and model.error_estimate_ == model.error_estimates_.max()
    assert np.mean(errors < 3 * model.error_estimates_) > 0.85
    assert np.median(model.error_estimates_ / errors) < 10


def assert_linear_and_stored_whole(model, path):
    assert_allclose(model.basis_.transform(NEW) @ model.coef_.T, model.predict(NEW), atol=1e-10)
    assert_allclose(model.var_, (model.coef_[:, 1:] ** 2).sum(axis=1))
    skwls.save(model, path)
    assert_allclose(skwls.load(path).predict(NEW, True), model.predict(NEW, True), rtol=1e-10)
    steps = [model.predict(NEW[:3] + h) - model.predict(NEW[:3] - h) for h in 1e-6 * np.eye(2)]
    assert_allclose(model.predict_gradient(NEW[:3]), np.stack(steps, -1) / 2e-6, atol=1e-5)


@pytest.mark.parametrize("k", [40, 5000])
def test_many_outputs_are_compressed(k, tmp_path):
    times = np.linspace(0.1, 3, k)
    model = study(lambda X: curves(X, times), 22).fit()
    assert np.linalg.matrix_rank(model.coef_[:, 1:], 1e-9) <= 11
    assert_honest(model, curves(NEW, times), 0.01)
    assert_linear_and_stored_whole(model, tmp_path / "m")
    assert model.set_params(max_evals=26).partial_fit().n_evals_ > 22


def test_outputs_with_nothing_in_common_are_not_cut_down():
    mixing = np.random.default_rng(0).normal(size=(25, 60))

    def unrelated(X):
        return PolynomialBasis(INPUTS, degree=6).transform(X)[:, :25] @ mixing

    model = study(unrelated, 45).fit()
    assert_allclose(model.predict(NEW), unrelated(NEW), atol=1e-3)


def test_a_labelled_curve_has_aggregated_indices_and_a_picture():
    def line(X):
        return dict(zip(TIMES, (X[:, [0]] * TIMES + X[:, [1]]).T, strict=True)) | {
            "big": 1e3 * X[:, 0]
        }

    model = study(line).fit()
    assert model.output_names_ == [*TIMES, "big"]
    share = np.mean(TIMES**2) / np.mean(TIMES**2 + 1)
    assert_allclose(sobol_indices(model, aggregate=True)["first"], [share, 1 - share])
    assert_allclose(sobol_indices(model, output=2.0)["total"], [0.8, 0.2])
    display = CurveDisplay.from_estimator(model)
    assert_array_equal(display.x, TIMES)
    assert_allclose(display.middle, TIMES + 1.5, atol=0.02)
    assert_allclose(display.indices["rate"], TIMES**2 / (TIMES**2 + 1))
    assert_allclose(CurveDisplay.from_estimator(model, [[1, 1]]).high, TIMES + 1, atol=1e-6)


def test_without_partial_the_message_points_to_it():
    with pytest.warns(UserWarning, match=r"runs failed.*partial=True"):
        study(ending, 16).fit()
    with pytest.raises(skwls.OracleError, match="partial=True"):
        study(lambda X: np.c_[X, np.nan * X]).fit()
    with pytest.raises(ValueError, match="partial=True"):
        study(None).fit(NEW, ending(NEW))


@pytest.mark.slow
def test_curves_that_end_early(tmp_path):
    model = study(ending, 36, partial=True, journal=tmp_path / "j").fit()
    assert (model.sampler_.runs_.status == "done").all()
    assert_honest(model, ending(NEW), 0.05)
    assert_linear_and_stored_whole(model, tmp_path / "m")
    low, high = model.predict_interval(NEW)
    missed = ((ending(NEW) < low) | (ending(NEW) > high)).sum(axis=0) / np.isfinite(
        ending(NEW)
    ).sum(axis=0)
    assert missed.mean() < 0.1 and missed.max() < 0.4
    std = model.predict([[0.7, 1.5], [1.4, 1.5]], return_std=True)[1]
    assert std[1, -1] > 10 * std[0, -1] and std[1, 0] < 10 * std[0, 0]
    again = study(lambda X: pytest.fail("paid"), 36, partial=True, journal=tmp_path / "j").fit()
    assert_allclose(again.coef_, model.coef_)


@pytest.mark.parametrize("ensemble", [False, True])
def test_each_output_is_fitted_to_the_rows_that_have_it(ensemble):
    X, y = NEW[:40], np.column_stack([curves(NEW[:40])[:, [5, 15]], np.full(40, np.nan)])
    y[seen := X[:, 0] > 1.2, 1] = np.nan
    model = study(None, ensemble=ensemble, partial=True)
    with pytest.warns(UserWarning, match="No run has a result for y2"):
        predicted = model.fit(X, y).predict(NEW)
    whole = study(None, ensemble=ensemble).fit(X, y[:, 0]).predict(NEW)
    assert_allclose(predicted[:, 0], whole, atol=1e-4)
    assert_allclose(model.predict(X[~seen])[:, 1], y[~seen, 1], atol=1e-4)
    assert np.isnan(predicted[:, 2]).all() and "Some runs lack y1" in model.summary()


def test_outputs_can_be_told_one_after_another(tmp_path):
    model = study(None, partial=True, journal=tmp_path / "j")
    X = model.ask(2)
    model.tell(X, [[1, np.nan], [np.nan, 4]]).tell(X, [[1, 2], [np.nan, 4]]).tell(
        X, [[np.nan, 2], [3, np.nan]]
    )
    runs = study(None, partial=True, journal=tmp_path / "j").tell([], []).sampler_.runs_
    assert runs[["y0", "y1"]].to_numpy().tolist() == [[1, 2], [3, 4]]


def test_one_odd_output_among_many_does_not_hold_a_study_up():
    def outputs(X):
        return np.insert(np.exp(-X[:, [0]] * np.linspace(0.1, 2, 500)), 251, X[:, 1], axis=1)

    assert study(outputs, 40).set_params(tol=0.01).fit().n_evals_ < 30
