"""Intervals and estimates from a few dozen runs, on tables with corners, and on long tables."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from skwls import PolynomialBasis, SequentialWLSRegressor, load, save
from skwls._fit.ensemble.calibration import _variance_levels
from skwls._fit.validation import forecasts
from skwls._fit.validation.error import _has_dependent_columns
from skwls._fit.validation.folds import groups_of, is_grouped
from tests.fit.tools import error, rows, study

# These tests are about figures, and some of their data rightly get cautions.
pytestmark = pytest.mark.filterwarnings("ignore:.")


def resonance(X):
    """The amplitude of a damped spring, which is driven at a frequency near its own."""
    mass, stiffness, damping, frequency, force, offset = (0.7 + 0.6 * X).T
    detuning = stiffness - 0.7 * mass * frequency**2
    return force / np.hypot(detuning, 0.4 * damping * frequency) + 0.3 * offset


NEW = rows(1000, 6, 99)


def noisy_studies(n_studies, **settings):
    """Return the error and the coverage of studies with 30 runs and 10% noise."""
    found, rng, noise = [], np.random.default_rng(0), 0.1 * resonance(NEW).std()

    def run(X):
        return resonance(X) + rng.normal(0, noise, len(X))

    for seed in range(n_studies):
        model, fresh = study([(0, 1)] * 6, run, 30, seed, **settings), run(NEW)
        low, high = model.predict_interval(NEW)
        found.append((error(model, resonance, NEW), np.mean((low <= fresh) & (fresh <= high))))
    return np.transpose(found)


@pytest.fixture(scope="module")
def of_default():
    return noisy_studies(20)


@pytest.mark.slow
def test_the_default_model_covers_after_thirty_noisy_runs(of_default):
    assert of_default[1].mean() > 0.85


def test_the_default_model_widens_its_intervals_for_what_few_runs_cannot_show(monkeypatch):
    X = rows(30, 6)
    y, new = resonance(X) + np.random.default_rng(0).normal(0, 0.1, 30), rows(5, 6, 1)
    widened = SequentialWLSRegressor().fit(X, y).predict(new, True)[1]
    monkeypatch.setattr(forecasts, "_WIDENING_RUNS", 0.0)
    assert np.all(widened > 1.2 * SequentialWLSRegressor().fit(X, y).predict(new, True)[1])


@pytest.mark.slow
def test_the_ensemble_covers_too_and_errs_much_less(of_default):
    errors, coverage = noisy_studies(8, ensemble=True)
    assert coverage.mean() > 0.92 and coverage.min() > 0.65
    assert np.median(errors) < 0.7 * np.median(of_default[0])


@pytest.mark.slow
@pytest.mark.parametrize("ensemble", [False, True])
def test_nothing_is_wild_in_the_corners_of_a_table_from_an_optimisation(ensemble):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = np.where(rng.random((30, 1)) < 0.7, rng.random((30, 6)) ** 12, rng.random((30, 6)))
        y = resonance(X) + rng.normal(0, 0.01, 30)
        bounds = SequentialWLSRegressor(ensemble=ensemble).fit(X, y).predict_interval(NEW)
        assert np.abs(np.array(bounds) - y.mean()).max() < 5 * np.ptp(y)


def test_error_bars_stay_moderate_in_one_wide_gap_between_levels():
    days = np.repeat([1.0, 2, 3, 4, 5, 100], 6)
    X = np.c_[days, rows(36, 1)]
    y = np.log(days) + X[:, 1] + np.random.default_rng(0).normal(0, 0.2, 36)
    assert SequentialWLSRegressor().fit(X, y).predict([[60, 0.5]], True)[1] < 3 * np.ptp(y)


@pytest.mark.slow
def test_runs_beyond_narrower_laws_help_as_much_as_under_the_wide_ones():
    narrow, ratios = [stats.norm(0.5, 0.06), stats.lognorm(0.1, scale=0.5), (0, 1)] * 2, []

    def response(X):
        return np.sin(2 * X[:, 0] + X[:, 2]) * X[:, 1] + X[:, 3] ** 2 / (1 + X[:, 4]) + X[:, 5]

    for seed in range(3):
        X = rows(60, 6, seed)
        models = [
            SequentialWLSRegressor(PolynomialBasis(laws), ensemble=True).fit(X, response(X))
            for laws in (narrow, [(0, 1)] * 6)
        ]
        new = np.asarray(models[0].sample_inputs(1000, random_state=0))
        ratios.append(error(models[0], response, new) / error(models[1], response, new))
    assert np.median(ratios) < 1.5


@pytest.mark.slow
def test_the_estimate_holds_for_a_peak_that_moves():
    times = np.linspace(0.3, 0.7, 14)

    def peaks(X):
        return (1 + X[:, 1:]) * np.exp(-(((times - X[:, :1]) / 0.06) ** 2))

    model, new = study([(0.2, 0.8), (0, 1)], peaks, 24, ensemble=True), rows(1000, 2)
    new[:, 0] = 0.2 + 0.6 * new[:, 0]
    errors = np.sqrt(np.mean((model.predict(new) - peaks(new)) ** 2, axis=0)) / peaks(new).std(0)
    assert errors.max() < 3 * model.error_estimate_


@pytest.mark.slow
def test_the_ensemble_does_not_overstate_its_error_on_a_long_table():
    def response(X):
        return np.abs(X[:, 0] - 0.3) + np.cos(4 * X[:, 1] * X[:, 2]) + np.exp(X[:, 3] * X[:, 4])

    model = SequentialWLSRegressor(PolynomialBasis([(0, 1)] * 5), ensemble=True)
    model.fit(X := rows(5000, 5), response(X))
    assert 1 / 2 < model.error_estimate_ / error(model, response) < 4


@pytest.mark.slow
def test_the_ensemble_is_judged_by_new_designs_on_a_table_of_sweeps():
    ratios, widths, covered = [], [], []
    for seed in range(3):
        X = np.c_[rows(60, 1, seed), np.repeat(rows(10, 5, seed + 10), 6, axis=0)]
        model = SequentialWLSRegressor(ensemble=True).fit(X, resonance(X))
        ratios.append(model.error_estimate_ / error(model, resonance, NEW))
        predicted, std = model.predict(NEW, return_std=True)
        misses = np.abs(predicted - resonance(NEW))
        widths.append(np.median(std) / np.median(misses))
        covered.append(np.mean(misses < 1.96 * std))
    assert np.median(ratios) > 0.5
    # The error bars must not grow by how much easier a row is than a new design.
    assert np.median(widths) < 25 and np.median(covered) > 0.9


def quadratic_sweeps(X):
    """An output that an expansion fits exactly along a sweep of the first input."""
    t, a, b, c = X.T
    return np.sin(3 * a + b) / (1 + c**2) + t**2 * (1 + b * c)


def sweeps(n_designs, seed):
    """Return eight rows for each design, which differ in the first of four inputs."""
    return np.c_[rows(8 * n_designs, 1, seed), np.repeat(rows(n_designs, 3, seed + 10), 8, axis=0)]


@pytest.mark.slow
@pytest.mark.parametrize("ensemble", [False, True])
@pytest.mark.parametrize("basis", [None, PolynomialBasis([(0, 1)] * 4)])
def test_an_exact_fit_of_sweeps_is_not_taken_for_exact_at_new_designs(basis, ensemble):
    new, ratios, covered = NEW[:, :4], [], []
    for X in (sweeps(24, seed) for seed in range(5)):
        model = SequentialWLSRegressor(basis, ensemble=ensemble).fit(X, quadratic_sweeps(X))
        low, high = model.predict_interval(new)
        ratios.append(model.error_estimate_ / error(model, quadratic_sweeps, new))
        covered.append(np.mean((low <= quadratic_sweeps(new)) & (quadratic_sweeps(new) <= high)))
    assert min(ratios) > 0.05 and np.median(ratios) > 0.4
    assert min(covered) > 0.25 and np.median(covered) > 0.75


@pytest.mark.slow
def test_a_few_unpredictable_designs_do_not_make_the_ensemble_miss_its_own_sweeps():
    for seed in range(3):
        X, offsets = sweeps(12, seed), np.random.default_rng(seed).normal(size=12)
        y = np.exp(X[:, 0]) + np.repeat(offsets, 8)
        model = SequentialWLSRegressor(PolynomialBasis([(0, 1)] * 4), ensemble=True).fit(X, y)
        assert model.score(X, y) > 0.99


@pytest.mark.slow
def test_the_error_bars_of_sweeps_survive_saving(tmp_path):
    X, new = sweeps(24, 0), NEW[:20, :4]
    model = SequentialWLSRegressor(ensemble=True).fit(X, quadratic_sweeps(X))
    save(model, tmp_path / "model.skwls")
    bounds = load(tmp_path / "model.skwls").predict_interval(new)
    np.testing.assert_allclose(bounds, model.predict_interval(new))


def test_chance_relations_among_a_few_designs_do_not_make_columns_dependent():
    def is_dependent(X):
        return _has_dependent_columns(SimpleNamespace(X=X, weight=np.ones(len(X))))

    assert not any(is_dependent(sweeps(12, seed)) for seed in range(10))
    related = sweeps(60, 0)
    related[:, 2] = related[:, 1] + 0.1 * related[:, 2]
    assert is_dependent(related)


@pytest.mark.slow
def test_a_part_of_a_grid_does_not_get_the_wide_error_bars_of_a_few_sweeps():
    grid, widths, covered = list(product(np.linspace(0.1, 0.9, 6), repeat=3)), [], []
    for rng in map(np.random.default_rng, range(5)):
        X = rng.permutation(grid)
        y = np.sin(2 * X[:, 0]) * np.exp(X[:, 1]) + X[:, 2] ** 2 + rng.normal(0, 0.03, len(X))
        assert is_grouped(groups_of(X[:50]))
        model, new, fresh = (
            SequentialWLSRegressor(ensemble=True).fit(X[:50], y[:50]),
            X[50:],
            y[50:],
        )
        low, high = model.predict_interval(new)
        widths.append(np.mean(high - low) / (2 * 1.96 * np.std(model.predict(new) - fresh)))
        covered.append(np.mean((low <= fresh) & (fresh <= high)))
    assert np.median(widths) < 1.7 and np.median(covered) > 0.85


def test_a_blend_keeps_its_own_error_bars_unless_its_residuals_clearly_contradict_them():
    few, many = (stats.chi2(1).ppf((np.arange(n)[:, None] + 0.5) / n) for n in (30, 3000))
    assert _variance_levels(0.7 * few, 1.0) == 1
    assert _variance_levels(2 * few, 1.0) == pytest.approx(2, rel=0.05)
    assert _variance_levels(0.5 * many, 1.0) == pytest.approx(0.55, rel=0.05)
