"""`ensemble=True`, as a user meets it."""

import contextlib
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import skwls
from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
from skwls._fit import Effort, Options, Results, Stage
from skwls._fit.ensemble.learners.polynomials import WaveletLearner
from skwls.inspection import sobol_indices
from tests.fit.tools import error, rows, study
from tests.released import cases

SQUARE = [(0, 1)] * 2


def bump(X):
    return np.exp(-25 * (X[:, 0] - 0.4) ** 2 - 9 * (X[:, 1] - 0.6) ** 2) - 0.3 * X[:, 1]


def power_law(X):
    return X[:, 0] ** 2.5 / (X[:, 1] * np.sqrt(X[:, 2]))


def front(X):
    return np.tanh(15 * (X @ [0.7, 0.5, 0.3] - 0.8))


@pytest.mark.parametrize(
    ("function", "n"),
    [(lambda a, b: b * np.exp(-0.15 * a) - b, 12), (lambda a, b: np.log1p(a * b), 20)],
)
def test_no_member_runs_away_where_an_input_reaches_zero(function, n):
    model = study([(0, 10), (1, 2)], lambda X: function(*X.T), n, ensemble=True)
    X = np.column_stack([np.append(0, np.geomspace(1e-9, 10, 49)), np.linspace(1, 2, 50)])
    predicted, std = model.predict(X, return_std=True)
    assert np.abs(predicted - function(*X.T)).max() < 0.2 and std.max() < 3
    variance = np.var(function(*model.sample_inputs(20_000, 0).T))
    assert model.var_ == pytest.approx(variance, rel=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.")
def test_a_formula_in_logarithms_does_not_run_away_at_zero():
    def rate(X):
        return X[:, 0] * X[:, 1] / (1 + X[:, 0]) / (2 + X[:, 1])

    edge = np.column_stack([np.append(0, np.geomspace(1e-9, 10, 49)), np.linspace(1, 10, 50)])
    for seed in range(4):
        model = study([(0, 10)] * 2, rate, 30, seed, ensemble=True)
        assert np.abs(model.predict(edge) - rate(edge)).max() < 1


@pytest.fixture(scope="module")
def model():
    return study(SQUARE, bump, 40, ensemble=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "function", "gain"),
    [(SQUARE, bump, 2), ([(0.2, 3)] * 3, power_law, 1000), ([(0, 1)] * 3, front, 3)],
)
def test_it_beats_the_default_where_polynomials_are_the_wrong_form(inputs, function, gain):
    errors = [error(study(inputs, function, 40, ensemble=on), function) for on in (True, False)]
    assert errors[0] * gain < errors[1]


def test_it_is_exact_where_the_default_is():
    model = study(SQUARE, lambda X: X[:, 0] ** 3 - X[:, 1], 60, ensemble=True)
    assert model.stop_reason_ == "rounding"
    assert model.var_ == pytest.approx(9 / 112 + 1 / 12, rel=1e-9)


def test_the_members_are_listed_and_the_rule_is_checked(model):
    members = model.ensemble_
    assert list(members) == ["output", "form", "weight", "error_estimate"]
    assert members.weight.sum() == pytest.approx(1)
    assert "kernel" in members.form[0] and members.form[0] in " ".join(model.summary().split())
    design = model.basis_.transform(model.sampler_.X_)[:, : model.n_certified_]
    gramian = design.T * model.sampler_.weights_ @ design / len(design)
    assert np.linalg.norm(gramian - np.eye(len(gramian)), 2) <= 0.5 + 1e-9


@pytest.mark.slow
def test_the_estimate_and_the_intervals_describe_the_blend(model):
    X = rows(2000, 2)
    ratios, coverages = [], []
    for fitted in [model, *(study(SQUARE, bump, 40, seed, ensemble=True) for seed in range(1, 5))]:
        low, high = fitted.predict_interval(X)
        ratios.append(fitted.error_estimate_ / error(fitted, bump))
        coverages.append(np.mean((low < bump(X)) & (bump(X) < high)))
    # The intervals cover 95% on average over seeds, but one study in nine covers less than 85%.
    assert 1 / 2 < np.median(ratios) < 5
    assert np.median(coverages) > 0.85


def test_moments_and_indices_describe_the_blend(model):
    nodes, weights = np.polynomial.legendre.leggauss(60)
    nodes, weights = (nodes + 1) / 2, weights / 2
    values = model.predict(np.stack(np.meshgrid(nodes, nodes, indexing="ij"), -1).reshape(-1, 2))
    values = values.reshape(60, 60) - (mean := weights @ values.reshape(60, 60) @ weights)
    var = weights @ values**2 @ weights
    first = np.array([weights @ (values @ weights) ** 2, weights @ (weights @ values) ** 2]) / var
    assert model.mean_ == pytest.approx(mean, abs=1e-3 * np.sqrt(var))
    assert model.var_ == pytest.approx(var, rel=1e-3)
    assert_allclose(sobol_indices(model), np.column_stack([first, 1 - first[::-1]]), atol=4e-3)


@pytest.mark.slow
def test_gradients_through_links_and_coordinates(model):
    inputs = [stats.lognorm(0.5), (0.2, 3), stats.loguniform(0.1, 10)]
    for fitted in (model, study(inputs, lambda X: power_law(X) + X[:, 1], 30, ensemble=True)):
        X = fitted.sample_inputs(5, 0)
        steps = [fitted.predict(X + h) - fitted.predict(X - h) for h in 1e-4 * np.eye(X.shape[1])]
        assert_allclose(fitted.predict_gradient(X), np.transpose(steps) / 2e-4, 1e-3, 1e-3)


@pytest.mark.slow
def test_stopping_storing_and_going_on_change_nothing(model, tmp_path):
    other = SequentialWLSRegressor(PolynomialBasis(SQUARE), ensemble=True, random_state=0)
    for budget in (26, 40):
        while len(X := other.set_params(max_evals=budget).ask()):
            other.tell(X, bump(X))
        skwls.save(other, tmp_path / "model")
        other = pickle.loads(pickle.dumps(skwls.load(tmp_path / "model")))
    X = rows(9, 2)
    assert_array_equal(other.sampler_.runs_.y, model.sampler_.runs_.y)
    assert_allclose(other.predict(X, True), model.predict(X, True), rtol=1e-9)
    assert_allclose(other.mean_, model.mean_)


@pytest.mark.slow
def test_a_killed_study_resumes(model, tmp_path):
    paid = []

    def oracle(X):
        paid.extend(X)
        if len(paid) - len(X) < 22 <= len(paid):
            raise KeyboardInterrupt
        return bump(X)

    with contextlib.suppress(KeyboardInterrupt):
        study(SQUARE, oracle, 40, ensemble=True, journal=tmp_path / "j")
    resumed = study(SQUARE, oracle, 40, ensemble=True, journal=tmp_path / "j")
    assert 40 < len(paid) <= 45
    assert_allclose(resumed.predict(rows(9, 2)), model.predict(rows(9, 2)), rtol=1e-9)


@pytest.mark.slow
def test_it_can_be_switched_on_for_a_finished_study():
    model = study([(0.2, 3)] * 3, power_law, 30)
    assert "Try: ensemble=True" in (summary := " ".join(model.summary().split()))
    assert "link='log'" in summary
    model.set_params(ensemble=True).partial_fit()
    assert model.n_evals_ == 30 and error(model, power_law) < 1e-6
    assert "Try" not in model.summary()


@pytest.mark.slow
def test_no_advice_where_the_default_is_as_good():
    X = rows(450, 2)
    y = X[:, 0] - X[:, 1] ** 2 + 0.1 * np.random.default_rng(1).normal(size=450)
    assert "Try" not in SequentialWLSRegressor().fit(X, y).summary()


BASES = {
    "hermite": skwls.HermiteBasis(2, degree=3),
    "haar": skwls.HaarBasis(cases.SQUARE),
    "wavelet": skwls.WaveletBasis(cases.SQUARE, order=2, level=2),
    "fourier": skwls.FourierBasis(cases.SQUARE),
    "tensor": skwls.TensorBasis([skwls.FourierBasis([(-1, 1)]), skwls.LegendreBasis(1)]),
    "cloud": skwls.EmpiricalBasis(cases.scatter(200), degree=3),
    "discrete and fixed": PolynomialBasis([(-1, 1), stats.randint(0, 3), 9.81], degree=2),
    "a user's": cases.CosineBasis(),
}


# The simulator is not periodic, so a Fourier expansion jumps at the ends of the range. A run near
# an end then looks like an outlier to it, for some seeds, though the blend predicts that run well.
PERIODIC = ("fourier", "tensor")
JUMPS = pytest.mark.filterwarnings("ignore:Some results are far from all others")


@pytest.mark.slow
@pytest.mark.parametrize("name", [pytest.param(n, marks=[JUMPS] * (n in PERIODIC)) for n in BASES])
def test_every_basis(name):
    sampler = ActiveSampler(cases.simulate)
    model = SequentialWLSRegressor(BASES[name], sampler=sampler, ensemble=True, max_evals=36)
    model.set_params(random_state=0).fit()
    # A cap binds the expansions alone, so the budget is used.
    assert model.n_evals_ == 36
    assert error(model, cases.simulate) < 0.05
    X = np.asarray(model.sample_inputs(20_000, 0))
    assert model.var_ == pytest.approx(cases.simulate(X).var(), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"growth": "ordered", "tail": False},
        {"tail": False},
        {"tol": 0.03, "max_evals": 80},
        {"link": "log"},
        {"sampler__strategy": "queue", "max_terms": 2, "max_evals": 200},
    ],
    ids=str,
)
def test_other_settings(settings):
    def function(X):
        return 1 + bump(X)

    model = SequentialWLSRegressor(PolynomialBasis(SQUARE), ensemble=True, max_evals=40)
    model.set_params(sampler__oracle=function, random_state=0, **settings).fit()
    assert model.is_stable_ and error(model, function) < 2.5 * model.error_estimate_ < 1.5
    assert model.ensemble_.form.str.contains("kernel").any()


@pytest.mark.slow
def test_a_study_that_max_terms_stops_early():
    def function(X):
        return 1 + bump(X)

    # Twelve terms are certified after about twenty runs. So few may or may not have hit the bump,
    # and the estimate must allow for either, so the median is judged.
    models = [study(SQUARE, function, 40, seed, ensemble=True, max_terms=12) for seed in range(5)]
    for model in models:
        assert model.is_stable_ and model.stop_reason_ == "max_terms"
    estimates = np.array([model.error_estimate_ for model in models])
    errors = np.array([error(model, function) for model in models])
    assert 1 / 5 < np.median(errors / estimates) < 1.5 and np.median(errors) < 0.5
    assert sum(model.ensemble_.form.str.contains("kernel").any() for model in models) >= 3


@pytest.mark.slow
def test_failed_runs():
    with pytest.warns(UserWarning, match="runs failed"):
        model = study(SQUARE, lambda X: np.where(X[:, 0] > 0.8, np.nan, bump(X)), 50, ensemble=True)
    assert error(model, bump, rows(999, 2) * [0.8, 1]) < 0.05


def test_each_of_a_few_outputs_has_members_of_its_own():
    X = rows(40, 3) + 0.2
    y = pd.DataFrame({"power": power_law(X), "fixed": 3.0, "line": X[:, 0] - X[:, 1]})
    model = SequentialWLSRegressor(ensemble=True).fit(X, y)
    assert "log y" in model.ensemble_.set_index("output").form[["power"]].iloc[0]
    assert_allclose(model.predict([[0.5, 1, 0.25]]), [[2 * 0.5**2.5, 3, -0.5]], rtol=1e-6)
    assert model.error_estimates_.shape == (3,) and model.var_[1] == 0


@pytest.mark.slow
def test_many_outputs_share_members():
    def curves(X):
        return bump(X)[:, None] * np.arange(1, 15) + X[:, :1]

    model = study(SQUARE, curves, 40, ensemble=True)
    assert error(model, curves) < 0.05
    assert (model.ensemble_.groupby("form").weight.nunique() == 1).all()


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_units_do_not_matter(unit):
    X = rows(30, 1)
    model = SequentialWLSRegressor(PolynomialBasis([(0, 1e-9)]), ensemble=True)
    model.fit(X * 1e-9, unit / (1.1 - X[:, 0]))
    assert model.mean_ / unit == pytest.approx(
        integrate.quad(lambda x: 1 / (1.1 - x), 0, 1)[0], 1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(("n", "seed"), [(12, 0), (25, 3), (60, 0)])
def test_pure_noise_is_not_taken_for_signal(n, seed):
    rng = np.random.default_rng(seed)
    X, y = rng.random((n, 5)), rng.normal(size=n)
    model = SequentialWLSRegressor(ensemble=True).fit(X, y)
    low, high = model.predict_interval(rows(500, 5, 1))
    assert model.error_estimate_ > 0.7
    assert np.mean(stats.norm.cdf(high) - stats.norm.cdf(low)) > 0.8
    assert "Try" not in SequentialWLSRegressor().fit(X, y).summary()


@pytest.mark.slow
def test_parting_the_rows_of_a_step_is_no_proof_of_accuracy():
    def step(X):
        return 1.0 * (X.sum(axis=1) > 1)

    tables, new = [rows(30, 2, seed) for seed in range(5)], rows(2000, 2, 99)
    models = [SequentialWLSRegressor(ensemble=True).fit(X, step(X)) for X in tables]
    ratios = [model.error_estimate_ / error(model, step, new) for model in models]
    assert min(ratios) > 1 / 2 and np.median(ratios) < 2


def test_wavelets_doubt_what_lies_beyond_their_range():
    basis = PolynomialBasis([stats.norm()]).prepare()
    X = np.linspace(-4, 4, 40)[:, None]
    results = Results(np.arange(40), X, np.abs(X), np.ones(40), X[:0])
    stage = Stage(basis, Options("adaptive", None, 0.5, True, "truncate", None, True), Effort.FINAL)
    member = WaveletLearner(columns=np.arange(1)).fit(results, stage).model
    far = np.array([[-6.0], [-4.5], [4.5], [6.0]])
    assert_allclose(member.predict(far), 4, atol=1e-3)
    assert_allclose(member.uncertainty(far)[0], np.abs(far) - 4, rtol=0.05)
