"""The best design of a fitted model, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import integrate, stats

from skwls import (
    Categorical,
    ConstrainedBasis,
    EmpiricalBasis,
    Exceedance,
    Levels,
    Optimum,
    PolynomialBasis,
    SequentialWLSRegressor,
)
from skwls.inspection import optimum
from skwls.sampling._goal.optimum.improvement import log_improvement
from tests.study.simulators import study

pytestmark = pytest.mark.filterwarnings("ignore:The best design lies at the edge")
SQUARE = {"a": (0, 1), "b": (0, 1)}


def fitted(function, inputs=SQUARE, n=40, **options):
    def oracle(X):
        return pd.DataFrame(y) if isinstance(y := function(X), dict) else y

    basis = PolynomialBasis(inputs) if isinstance(inputs, dict) else inputs
    return study(oracle, n, basis=basis, as_frame=True, **options).fit()


def best(model, *output, **options):
    return optimum(model, Optimum(*output, **options), random_state=0)


@pytest.fixture(scope="module")
def disc():
    return fitted(lambda X: {"sum": X.a + X.b, "square": X.a**2 + X.b**2, "gap": X.a - X.b})


def test_ranges_dials_and_choices_are_searched_together():
    inputs = {"x": (0, 2), "n": Levels([1, 2, 4, 8]), "c": Categorical(["p", "q", "r"])}
    model = fitted(lambda X: (X.x - X.n / 4) ** 2 + (X.n - 3.5) ** 2 / 9 + (X.c != "q"), inputs, 60)
    point, value, low, high, probability = optimum(model, random_state=0)
    assert point.to_dict() == {"x": approx(1, abs=1e-3), "n": 4, "c": "q"}
    assert low <= value == approx(1 / 36, abs=1e-5) and value <= high and probability == 1


@pytest.mark.parametrize(
    ("limits", "point"),
    [
        ({"square": (None, 0.5)}, [0.5, 0.5]),
        ({"square": (0.1, 1), "gap": (0.2, None)}, [0.8, 0.6]),
    ],
)
def test_the_optimum_on_one_limit_and_between_two(disc, limits, point):
    found = best(disc, "sum", maximize=True, limits=limits)
    assert_allclose(found.point, point, atol=1e-3)
    assert found.value == approx(sum(point), abs=1e-5) and found.probability >= 0.99


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_make_no_difference(unit):
    inputs = {"a": (0, unit), "b": (1000, 1001)}
    model = fitted(lambda X: unit * (5 + (X.a / unit - 0.3) ** 2 + (X.b - 1000.6) ** 2), inputs)
    assert_allclose(best(model).point / [unit, 1] - [0, 1000], [0.3, 0.6], atol=1e-3)


def test_links():
    model = fitted(lambda X: {"y": np.exp(X.a - X.b), "z": np.exp(2 * X.b)}, link="log")
    found = best(model, limits={"z": (0, np.e)})
    assert_allclose([*found.point, found.value], [0, 0.5, np.exp(-0.5)], atol=1e-4)
    with pytest.raises(ValueError, match="can never be below -1"):
        best(model, limits={"z": (None, -1)})


def test_the_edge_and_impossible_limits_are_pointed_out(disc):
    with pytest.warns(UserWarning, match="it has the lowest 'a', the highest 'b'"):
        assert best(disc, "gap").point.tolist() == [0, 1]
    with pytest.warns(UserWarning, match="No design is likely to meet"):
        found = best(disc, "gap", limits={"sum": (3, None)})
    assert found.probability < 0.01 and found.point.tolist() == approx([1, 1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_it_keeps_out_of_where_runs_fail():
    model = fitted(
        lambda X: ((X.b - 0.5) ** 2 - X.a).where(X.a < 0.6), n=60, tol=None, goal=Optimum()
    )
    with pytest.warns(UserWarning, match="where runs fail"):
        assert 0.5 < optimum(model, random_state=0).point.a < 0.65


def test_it_prefers_what_the_model_knows():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"c": ["often"] * 40 + ["seldom"] + ["poor"] * 22, "x": rng.random(63)})
    noise = rng.permutation(stats.norm.ppf((np.arange(40) + 0.5) / 40))
    y = np.r_[noise, -0.3, 5 + noise[:22]]
    model = SequentialWLSRegressor().fit(X, y)
    found = best(model)
    assert found.point.c == "often" and found.value > y.min() + 1


def test_noise_keeps_the_design_away_from_a_limit():
    rng = np.random.default_rng(0)
    X = rng.random((400, 1))
    model = SequentialWLSRegressor().fit(X, np.c_[-X, X + rng.normal(0, 0.05, X.shape)])
    for risk in (0.2, 0.01):
        found = best(model, limits={1: (None, 0.7)}, risk=risk)
        assert found.point.item() == approx(0.7 - 0.05 * stats.norm.isf(risk), abs=0.03)
        assert found.probability == approx(1 - risk, abs=0.06 * risk)


@pytest.fixture(scope="module")
def loaded():
    inputs = {"a": (0, 8), "b": (0, 8), "u": stats.norm(), "v": stats.norm()}
    return fitted(lambda X: {"y": X.a + X.b + X.u**2, "g": X.u - X.a, "h": X.v - X.b}, inputs)


@pytest.mark.parametrize("risk", [0.05, 1e-4])
def test_two_limits_share_the_risk(loaded, risk):
    limits = dict.fromkeys("gh", (None, 0))
    found = best(loaded, limits=limits, choose=["a", "b"], risk=risk)
    assert found.point.index.tolist() == ["a", "b"] and found.probability >= 1 - risk
    assert 1 - stats.norm.cdf(found.point).prod() == approx(0.95 * risk, rel=0.1)
    assert found.value == approx(1 + 2 * stats.norm.ppf(np.sqrt(1 - risk)), rel=0.02)


def test_the_mean_is_taken_in_the_users_units():
    inputs = {"a": (-1, 1), "u": stats.norm(1, 1)}
    found = best(fitted(lambda X: np.exp(X.a * X.u / 2 + X.a**2), inputs, link="log"), choose="a")
    assert (found.point.a, found.value) == approx((-2 / 9, np.exp(-1 / 18)), abs=0.01)


@pytest.mark.filterwarnings("ignore:What is assumed")
def test_assuming_moves_the_search_and_the_laws(disc, loaded):
    assert best(disc.assuming({"a": 0.25, "b": (0, 0.5)}), "gap").point.tolist() == [0.25, 0.5]
    other = loaded.assuming({"u": stats.norm(1, 2), "b": 0})
    found = best(other, "y", limits={"g": (None, 0)}, choose=["a"], risk=0.01)
    assert found.point.a == approx(stats.norm(1, 2).isf(0.0095), abs=0.02)


@pytest.mark.parametrize("law", [(0, 1), Levels(np.arange(21) / 20)])
def test_it_keeps_to_constraints(law):
    basis = ConstrainedBasis(dict.fromkeys("pqr", law), ["p + q + r = 1", "p <= 3 * q"])
    model = fitted(lambda X: {"y": X.p, "z": (X.p - 0.2) ** 2 + (X.q - 0.35) ** 2}, basis)
    assert_allclose(best(model, "y", maximize=True).point, [0.75, 0.25, 0], atol=1e-9)
    assert_allclose(point := best(model, "z").point, [0.2, 0.35, 0.45], atol=1e-3)
    assert point.sum() == approx(1, abs=1e-14)
    with pytest.raises(ValueError, match="tie 'p' to 'q'"):
        best(model, "y", choose=["p"])


def test_a_cloud_gives_one_of_its_points():
    cloud = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["a", "b"])
    model = fitted(lambda X: X.a + X.b, EmpiricalBasis(cloud, degree=2), 12)
    assert best(model).point.tolist() == cloud.loc[cloud.sum(axis=1).idxmin()].tolist()


def test_data_that_are_tied_or_flat_are_pointed_out():
    X = np.random.default_rng(0).dirichlet([1, 1, 1], 40)
    with pytest.warns(UserWarning, match="Declare the tie in a ConstrainedBasis"):
        best(SequentialWLSRegressor().fit(X, X[:, 0]))
    with pytest.warns(UserWarning, match="no design is known to be better"):
        assert best(SequentialWLSRegressor().fit(X[:5, :1], np.ones(5))).high == np.inf


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({}, "Choose one with output="),
        ({"output": "summ"}, "no output 'summ'"),
        ({"output": 0, "limits": {"gap": 3}}, "must be a pair"),
        ({"output": 0, "limits": {"gap": (2, 1)}}, "leaves no room"),
        ({"output": 0, "choose": ["z"]}, "no input 'z'"),
        ({"output": 0, "choose": []}, "choose is empty"),
        ({"output": 0, "risk": 5}, "risk must be a probability"),
    ],
)
def test_a_bad_question_is_refused(disc, options, reason):
    with pytest.raises(ValueError, match=reason):
        best(disc, **options)


def test_equal_results_do_not_make_a_limit_certain():
    model = fitted(lambda X: {"y": X.a + X.b, "defects": 0 * X.a}, n=8)
    with pytest.warns(UserWarning, match="No design is sure enough"):
        assert best(model, limits={"defects": (None, 0.5)}).probability == 0.9


@pytest.mark.filterwarnings("ignore:The runs cover")
def test_a_promise_far_beyond_the_results_is_pointed_out():
    rng = np.random.default_rng(0)
    X = rng.uniform(0.8, 1, (40, 1))
    model = SequentialWLSRegressor(PolynomialBasis([(0, 1)], degree=1))
    with pytest.warns(UserWarning, match="far beyond every result"):
        best(model.fit(X, X[:, 0] + rng.normal(0, 0.001, 40)))


def test_an_idle_constraint_leaves_the_ranges_as_they_are():
    basis = ConstrainedBasis(dict.fromkeys("ab", stats.norm()), ["a <= b + 100"])
    assert_allclose(best(fitted(lambda X: X.a + X.b, basis, 8)).point, -3.09, atol=0.05)


def test_another_kind_of_goal_is_refused(disc):
    with pytest.raises(TypeError, match="must be an Optimum"):
        optimum(disc, Exceedance(1))


@pytest.mark.parametrize("z", [-30, -3, 0, 0.5, 8])
def test_expected_improvement_against_quadrature(z):
    scaled = integrate.quad(lambda t: t * np.exp(t * z - t**2 / 2 - max(z, 0) ** 2 / 2), 0, 40)[0]
    expected = np.log(scaled) + stats.norm.logpdf(min(z, 0))
    assert log_improvement(np.array([z], float))[0] == approx(expected, abs=1e-6)
