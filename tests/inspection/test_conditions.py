"""Calibration from measurements at different conditions, and with a noise level to learn."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from skwls import Categorical, EmpiricalBasis, PolynomialBasis
from skwls.inspection import calibrate
from tests.study.simulators import study

SPRING = {"k": (0, 4), "stretch": (0, 5)}


@pytest.fixture(scope="module")
def spring():
    return study(lambda X: X[:, 0] * X[:, 1], 24, basis=PolynomialBasis(SPRING)).fit()


@pytest.mark.filterwarnings("error")
def test_conditions_and_repeats_give_the_least_squares_posterior(spring):
    stretch, force = np.array([1, 2, 4, 4]), np.array([2.1, 3.9, 8.1, 8.0])
    draws = calibrate(spring, force, 0.1, fixed={"stretch": stretch}, random_state=0)
    assert list(draws) == ["k"]
    assert draws.k.mean() == approx(stretch @ force / 37, abs=0.003)
    assert draws.k.std() == approx(0.1 / np.sqrt(37), rel=0.12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("stretch", [np.linspace(1, 5, 24), np.full(24, 3.0)])
def test_a_learned_noise_level_gives_students_posterior(spring, stretch):
    force = 2 * stretch + 0.2 * np.random.default_rng(1).standard_normal(24)
    draws = calibrate(spring, force, fixed=pd.DataFrame({"stretch": stretch}), random_state=0)
    slope = stretch @ force / (stretch @ stretch)
    squares = np.sum((force - slope * stretch) ** 2)
    assert draws.k.mean() == approx(slope, abs=0.003)
    assert draws.k.std() == approx(np.sqrt(squares / 21 / (stretch @ stretch)), rel=0.12)
    levels = np.sqrt(squares / stats.chi2.isf([0.1, 0.5, 0.9], 23))
    assert draws.noise_std.quantile([0.1, 0.5, 0.9]).tolist() == approx(levels, rel=0.05)


def test_each_named_output_has_its_own_noise_and_may_be_missing():
    def law(X):
        return {"force": X.k * (1 + (X.coil == "double")), "mass": 1000 * X.k}

    basis = PolynomialBasis({"k": (0, 4), "coil": Categorical(["single", "double"])})
    model, rng = study(law, 24, basis=basis).fit(), np.random.default_rng(0)
    conditions = pd.DataFrame({"coil": ["single", "double"] * 15})
    noise = pd.DataFrame({"force": rng.normal(0, 0.01, 30), "mass": rng.normal(0, 50, 30)})
    noise.loc[::3, "mass"] = np.nan
    observed = pd.DataFrame(law(conditions.assign(k=3.0))) + noise
    draws = calibrate(model, observed, fixed=conditions, random_state=0)
    assert draws.k.mean() == approx(3, abs=0.005)
    assert draws[["noise_std_force", "noise_std_mass"]].median().tolist() == approx(
        noise.std().tolist(), rel=0.15
    )


def test_many_conditions_do_not_average_out_the_models_error():
    def force(X):
        return X[:, 0] * (1 + X[:, 1] / 50) + np.abs(X[:, 0] - 1.7)

    model = study(force, 14, basis=PolynomialBasis(SPRING)).fit()
    X = np.column_stack([np.full(40, 3.0), np.linspace(2, 2.1, 40)])
    one = calibrate(model, force(X[:1]), 1e-3, fixed={"stretch": 2}, random_state=0)
    many = calibrate(model, force(X), 1e-3, fixed={"stretch": X[:, 1]}, random_state=0)
    assert stats.iqr(many.k) > 0.6 * stats.iqr(one.k)


def test_a_cloud_takes_conditions_and_learns_the_noise():
    cloud = np.random.default_rng(0).uniform(0, [4, 5], (3000, 2))
    model = study(lambda X: X[:, 0] * X[:, 1], 24, basis=EmpiricalBasis(cloud, degree=2)).fit()
    stretch = np.linspace(1, 4, 10)
    force = 2 * stretch + 0.3 * (-1) ** np.arange(10)
    draws = calibrate(model, force, fixed={1: stretch}, random_state=0)
    assert draws.median().tolist() == approx([2, 0.32], abs=0.05)


@pytest.mark.filterwarnings("ignore:The chains")
def test_one_measurement_cannot_show_its_noise(spring):
    with pytest.warns(UserWarning, match="too few measurements"):
        calibrate(spring, 4.0, fixed={"stretch": 2}, n=10, random_state=0)


def test_conditions_must_match_the_rows(spring):
    with pytest.raises(ValueError, match="2 values for 'stretch', and observed has 3 row"):
        calibrate(spring, [2, 4, 8], 0.1, fixed={"stretch": [1, 2]})
    with pytest.raises(ValueError, match="finite number"):
        calibrate(spring, [2, 4], 0.1, fixed={"stretch": [1, np.nan]})
