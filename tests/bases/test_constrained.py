"""Inputs under linear constraints, against the closed forms of Dirichlet laws."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from sklearn.base import clone

import skwls
from skwls import ActiveSampler, Categorical, ConstrainedBasis, Levels, SequentialWLSRegressor
from skwls._constraints import parsed_constraints
from skwls.inspection import exceedance, shapley_effects, sobol_indices

PARTS = dict.fromkeys("pqr", (0, 1))
SUM = "p + q + r = 1"


def mixture(laws, total=1, **options):
    return ConstrainedBasis(
        laws, [f"{' + '.join(f'x{j}' for j in range(len(laws)))} = {total}"], **options
    )


def fitted(function, inputs=PARTS, constraints=(SUM,), n=30, **options):
    sampler = ActiveSampler(function, as_frame=True, journal=options.pop("journal", None))
    basis = ConstrainedBasis(inputs, list(constraints))
    return SequentialWLSRegressor(
        basis, sampler=sampler, max_evals=n, random_state=0, **options
    ).fit()


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a + b = 1", [([1, 1, 0], 1, True)]),
        ("a ≥ 2 * (b - 1e-1) / 4", [([-1, 0.5, 0], 0.05, False)]),
        ("0.2 < a + oil (%) <= -b", [([-1, 0, -1], -0.2, False), ([1, 1, 1], 0, False)]),
        ("a * 3 == oil (%)", [([3, 0, -1], 0, True)]),
    ],
)
def test_text_is_read(text, rows):
    found = parsed_constraints([text], ["a", "b", "oil (%)"])
    assert [(c.weights.tolist(), c.bound, c.is_equation) for c in found] == rows


@pytest.mark.parametrize(
    ("constraints", "reason"),
    [
        (["p * q <= 1"], "not linear"),
        (["p / q <= 2"], "not linear"),
        (["p ** 2 <= 1"], "not linear"),
        (["__import__('os').getcwd() <= p"], "not linear"),
        (["p + q"], "needs ="),
        (["p != q"], "needs ="),
        (["2p <= 1"], "cannot be read"),
        (["pp <= 1"], "Did you mean 'p'"),
        (["p / 0 <= 1"], "not finite"),
        (["p - p <= 1"], "any input"),
        (["p + q + r = 4"], "No point meets"),
        ([SUM, "p >= 0.6", "q >= 0.6"], "'q >= 0.6' together with"),
        (["p <= q", "p >= q"], "no room"),
        (["c + p <= 1"], "has categories"),
        (["n + m = 3"], "add up"),
    ],
)
def test_bad_constraints_are_refused(constraints, reason):
    inputs = PARTS | {"c": Categorical([1, 2]), "n": Levels([0, 2, 4]), "m": Levels([0, 2, 4])}
    with pytest.raises(ValueError, match=reason):
        ConstrainedBasis(inputs, constraints).fit()


@pytest.mark.parametrize(
    ("shapes", "tolerance"),
    [([1] * 3, 0.005), ([1] * 6, 0.005), ([2, 3, 5], 0.005), ([1] * 9, 0.02)],
)
def test_gamma_laws_with_a_fixed_sum_are_a_dirichlet_law(shapes, tolerance):
    laws = [(0, 1) if max(shapes) == 1 else stats.gamma(shape) for shape in shapes]
    basis, truth = mixture(laws, degree=2).fit(), stats.dirichlet(shapes)
    cloud, draws = basis._blocks[0].cloud, basis._draw(4000, 0)
    assert (np.abs(cloud.mean(axis=0) - truth.mean()) < tolerance * np.sqrt(truth.var())).all()
    assert_allclose(draws.sum(axis=1), 1, atol=1e-14)
    assert draws.min() >= 0 and len(np.unique(draws[:, 0])) == 4000
    assert stats.kstest(draws[:, 0], stats.beta(shapes[0], sum(shapes[1:])).cdf).pvalue > 1e-5
    design = basis.transform(truth.rvs(200_000, 0))
    assert np.abs(design.T @ design / len(design) - np.eye(design.shape[1])).max() < 0.25


def test_a_thin_region_of_uneven_laws_is_sampled():
    basis = ConstrainedBasis([stats.norm(), stats.norm(1, 2)], ["0 <= x0 - x1 <= 0.001"]).prepare()
    X = basis._draw(4000, 0)
    assert basis._blocks[0]._walks and np.abs(X[:, 0] - X[:, 1] - 0.0005).max() <= 0.0005
    assert stats.kstest(X[:, 0], stats.norm(0.2, np.sqrt(0.8)).cdf).pvalue > 1e-5


def test_dials_take_each_setting_that_adds_up_equally_often():
    settings = np.arange(0, 11, 2) / 10
    allowed = {x for x in product(settings, repeat=3) if sum(x) == approx(1)}
    counts = pd.Series(
        map(tuple, mixture([Levels(settings)] * 3).prepare()._draw(4000, 0))
    ).value_counts()
    assert set(counts.index) == allowed and stats.chisquare(counts).pvalue > 1e-5


def test_the_optimal_measure_makes_the_gramian_the_identity():
    inputs = {"t": stats.norm(), **PARTS, "a": (0, 1), "b": (0, 1)}
    basis = ConstrainedBasis(inputs, [SUM, "a <= b"], degree=2).fit()
    X = basis.sample(20_000, 0)
    assert len(basis.indices_) == 21 and (X[:, 4] <= X[:, 5]).all()
    design = basis.transform(X) * np.sqrt(21 / basis.christoffel(X))[:, None]
    assert np.linalg.norm(design.T @ design / len(X) - np.eye(21), 2) < 0.12


@pytest.fixture(scope="module")
def model():
    inputs = PARTS | {"c": Categorical(["a", "b"]), "t": (0, 1)}
    return fitted(lambda X: X.p * X.q + (X.c == "b") * X.t, inputs, n=40)


def test_moments_and_the_rule(model):
    assert model.is_stable_ and model.n_certified_ > 5
    assert_allclose(model.sampler_.runs_[list("pqr")].sum(axis=1), 1, atol=1e-14)
    assert (model.mean_, model.var_) == approx((1 / 12 + 1 / 4, 1 / 240 + 5 / 48), rel=0.003)


def test_derivatives_along_the_constraint(model):
    X = model.sample_inputs(20, 0)
    slopes = model.predict_gradient(X)
    assert_allclose(slopes[:, 0] - slopes[:, 2], X.q, atol=1e-6)
    assert_allclose(slopes[:, 4], X.c == "b", atol=1e-6)


def test_assuming_keeps_to_the_constraints(model):
    other = model.assuming({"r": 0.4, "c": "a"})
    X = other.sample_inputs(100, 0)
    assert_allclose(X.p + X.q, 0.6)
    assert other.mean_ == approx(0.06, rel=0.01)
    assert exceedance(other, 0.08, random_state=0).probability == approx(1 / 3, abs=0.015)
    assert model.assuming({"p": 0.2, "q": 0.3, "r": 0.5, "t": 0}).mean_ == approx(0.06)
    with pytest.raises(ValueError, match="No point meets"):
        model.assuming({"p": 0.7, "q": 0.7})


def test_shapley_effects_match_their_closed_form():
    model = fitted(lambda X: X.p + X.t * np.sqrt(2 / 3), PARTS | {"t": (0, 1)}, n=12)
    expected = np.array([14, 5, 5, 24]) / 48
    assert_allclose(shapley_effects(model, random_state=0), expected, atol=0.012)
    groups = {"parts": list("pqr"), "t": ["t"]}
    assert_allclose(sobol_indices(model, groups=groups).total, 0.5, atol=0.003)
    with pytest.raises(ValueError, match="shapley_effects"):
        sobol_indices(model)


@pytest.mark.parametrize("ensemble", [False, True])
def test_files_and_export(ensemble, tmp_path):
    model = fitted(
        lambda X: np.abs(X.p - 0.3) + X.q * X.t, PARTS | {"t": (0, 1)}, ensemble=ensemble
    )
    X = model.sample_inputs(50, 0)
    skwls.save(model, tmp_path / "model")
    assert_allclose(skwls.load(tmp_path / "model").predict(X), model.predict(X), atol=1e-12)
    exec(skwls.export(model, "python"), module := {})
    assert_allclose(module["surrogate"](X), model.predict(X), atol=1e-9)


@pytest.mark.filterwarnings("ignore:The runs cover")
def test_given_data_are_fitted_and_checked():
    X = np.random.default_rng(0).dirichlet([1, 1, 1], 60)
    model = SequentialWLSRegressor(mixture([(0, 1)] * 3)).fit(X, X[:, 0] * X[:, 2])
    assert "Beware" not in model.summary() and model.mean_ == approx(1 / 12, rel=0.003)
    with pytest.warns(UserWarning, match="60 of 60 runs break the constraint"):
        model.fit(X / 2, X[:, 0])


def test_an_input_of_an_inequality_keeps_its_logarithm():
    inputs = {"a": stats.loguniform(1e-5, 0.1), "b": (0, 1)}
    model = fitted(lambda X: np.log(X.a) ** 2 + X.b, inputs, ["a + b <= 1"], 15)
    X = model.sample_inputs(50, 0)
    exec(skwls.export(model, "python"), module := {})
    assert_allclose([model.predict(X), module["surrogate"](X)], [np.log(X.a) ** 2 + X.b] * 2, 1e-6)
    assert_allclose(model.predict_gradient(X)[:, 0], 2 * np.log(X.a) / X.a, 1e-6)


def test_it_cannot_be_part_of_a_product():
    with pytest.raises(ValueError, match="Declare all inputs in it"):
        skwls.TensorBasis([ConstrainedBasis(PARTS, [SUM]), skwls.LegendreBasis()]).fit()


@pytest.mark.slow
def test_a_journal_knows_its_constraints_and_takes_a_revision(tmp_path):
    def noisy(X):
        return np.sin(30 * X.p)

    model = fitted(noisy, n=10, journal=tmp_path / "j")
    assert (
        fitted(pytest.fail, PARTS, ["2 - 2*r = 2*q + 2*p"], 10, journal=tmp_path / "j").n_evals_
        == 10
    )
    with pytest.raises(ValueError, match="revise"):
        fitted(pytest.fail, PARTS, [SUM, "p <= q"], journal=tmp_path / "j")
    with pytest.warns(UserWarning, match="They are fitted"):
        model.set_params(basis__constraints=[SUM, "p <= q / 4"], max_evals=20).revise()
    assert "Input 'p' has other constraints." in model.changes_
    with pytest.raises(ValueError, match="Some runs break"):
        clone(model).set_params(basis__constraints=["p + q + r = 0.9"]).revise()
    X = model.ask(10)
    assert len(X) == 10 and (X.p <= X.q / 4).all()
