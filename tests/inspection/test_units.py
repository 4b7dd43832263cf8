"""No answer depends on the unit of the output."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import (
    CurveDisplay,
    PredictionDisplay,
    calibrate,
    shapley_effects,
    sobol_indices,
)

# These are about 1e-170 and 1e170. Powers of two leave the digits of the results as they are.
UNITS = 2.0**-565, 2.0**565
POINTS = np.random.default_rng(0).random((4, 2))


def curve(X):
    return np.exp(X[:, 1:]) / (1 + X[:, :1] * np.linspace(0.2, 2, 14))


def single(X):
    return curve(X)[:, 5]


def cut_short(X):
    return np.where(X[:, :1] < [2, 0.7], curve(X)[:, [3, 9]], np.nan)


def answers(simulate, ensemble, unit):
    sampler = ActiveSampler(lambda X: unit * simulate(X), partial=True)
    model = SequentialWLSRegressor(
        PolynomialBasis([(0, 1)] * 2), sampler=sampler, max_evals=20, ensemble=ensemble
    )
    model.set_params(random_state=0).fit()
    displays = [PredictionDisplay.from_estimator(model, POINTS, unit * simulate(POINTS), output=0)]
    if simulate is curve:
        displays.append(CurveDisplay.from_estimator(model, POINTS[:1]))
    limits = [display.ax_.get_ylim() for display in displays]
    plt.close("all")
    in_units = *model.predict(POINTS, True), model.predict_interval(POINTS), model.mean_, limits
    return model.summary(), [
        *(np.divide(values, unit) for values in in_units),
        model.error_estimates_,
        sobol_indices(model, aggregate=True),
        shapley_effects(model, output=0, random_state=0),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("ensemble", [False, True])
@pytest.mark.parametrize("simulate", [single, curve, cut_short])
def test_answers_follow_the_unit(simulate, ensemble):
    summary, figures = answers(simulate, ensemble, 1.0)
    for unit in UNITS:
        other_summary, others = answers(simulate, ensemble, unit)
        assert other_summary == summary
        for found, expected in zip(others, figures, strict=True):
            assert_allclose(found, expected, rtol=1e-6, equal_nan=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("simulate", [single, curve])
def test_a_calibration_is_the_same_in_any_unit(simulate):
    X, found = np.random.default_rng(1).random((25, 2)), []
    observed = simulate(np.array([[0.4, 0.6]] * 2)).reshape(2, -1) + np.array([[0.01], [-0.01]])
    for unit in (1.0, *UNITS):
        model = SequentialWLSRegressor(PolynomialBasis([(0, 1)] * 2)).fit(X, unit * simulate(X))
        draws = calibrate(model, unit * observed, unit * 0.02, fixed={0: 0.4}, random_state=0)
        found.append([draws.x1.mean(), draws.x1.std()])
    assert found[0][0] == pytest.approx(0.6, abs=0.01)
    assert_allclose(found[1:], [found[0]] * 2, rtol=0.1)
