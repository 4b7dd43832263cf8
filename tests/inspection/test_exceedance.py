"""Probabilities against closed forms, and studies that aim at them."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

import skwls
from skwls import ActiveSampler, Exceedance, HermiteBasis, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import exceedance


def study(basis, oracle, max_evals=40, goal=None, journal=None, **params):
    sampler = ActiveSampler(oracle, goal=goal, journal=journal)
    return SequentialWLSRegressor(
        basis, sampler=sampler, max_evals=max_evals, **{"random_state": 0} | params
    )


def assert_finds(found, true, error=0.03):
    assert found.probability == pytest.approx(true, rel=error)
    assert 0.99 * found.low <= true <= 1.01 * found.high


@pytest.mark.parametrize("p", [0.9, 0.02, 1e-7])
def test_a_half_space_in_twenty_inputs(p):
    X = np.vstack([np.random.default_rng(0).normal(size=(60, 20)), np.full(20, 0.6)])
    model = SequentialWLSRegressor(HermiteBasis(20, degree=1)).fit(X, X.sum(axis=1) / np.sqrt(20))
    assert_finds(found := exceedance(model, stats.norm.isf(p), random_state=0), p)
    # The last row passes a threshold of 2.05, and none comes near the rarest.
    assert (found.high < 1.1 * found.low) == (p > 1e-3)
    assert exceedance(model, stats.norm.isf(p), random_state=0) == found


def test_failure_in_every_direction_and_in_two():
    X = np.random.default_rng(0).normal(size=(400, 10))
    model = SequentialWLSRegressor(HermiteBasis(10, degree=2)).fit(
        X, np.c_[(X**2).sum(axis=1), X[:, 0] ** 2]
    )
    assert_finds(exceedance(model, stats.chi2.isf(1e-6, 10), output=0, random_state=0), 1e-6, 0.05)
    assert_finds(exceedance(model, stats.chi2.isf(1e-6, 1), output="y1", random_state=0), 1e-6)
    with pytest.raises(ValueError, match="Choose one with output="):
        exceedance(model, 1)


def test_links_correlation_and_other_laws():
    basis = skwls.CopulaBasis([stats.lognorm(0.3), stats.lognorm(0.4)], [[1, 0.5], [0.5, 1]])
    model = study(basis, lambda X: X[:, 0] * X[:, 1], link="log").fit()
    assert_finds(
        exceedance(model, 0.1, below=True, random_state=0), stats.lognorm(0.37**0.5).cdf(0.1)
    )
    assert exceedance(model, -1).probability == 1
    inputs = [stats.gumbel_r(), skwls.Categorical([0, 3], p=[0.99, 0.01])]
    model = study(PolynomialBasis(inputs), lambda X: X.sum(axis=1)).fit()
    assert_finds(exceedance(model, 9, random_state=0), stats.gumbel_r.sf([9, 6]) @ [0.99, 0.01])


@pytest.mark.parametrize("seed", range(3))
def test_small_events_rare_categories_and_near_certainty(seed):
    model = study(skwls.LegendreBasis(2), lambda X: (X**2).sum(axis=1)).fit()
    assert_finds(exceedance(model, 1e-6, below=True, random_state=seed), np.pi / 4 * 1e-6, 0.05)
    assert 1 - exceedance(model, 1e-3, random_state=seed)[0] == pytest.approx(np.pi / 4000, 0.05)
    inputs = [stats.norm(), skwls.Categorical([0, 10], p=[1 - 1e-5, 1e-5])]
    X = np.column_stack([np.linspace(-3, 3, 20), [0, 10] * 10])
    model = SequentialWLSRegressor(PolynomialBasis(inputs)).fit(X, X.sum(axis=1))
    assert_finds(exceedance(model, 6, random_state=seed), 1e-5, 0.05)


def test_plateaus_and_failing_regions_warn():
    model = study(HermiteBasis(2), lambda X: X[:, 0].clip(0), 12).fit()
    with pytest.warns(UserWarning, match="results equal the threshold"):
        exceedance(model, 0, random_state=0)
    with pytest.warns(UserWarning, match="runs failed"):
        model = study(HermiteBasis(2), lambda X: np.where(X[:, 0] > 1, np.nan, X[:, 0])).fit()
    with pytest.warns(UserWarning, match="lies where runs fail"):
        exceedance(model, 2, random_state=0)
    with warnings.catch_warnings(action="error"):
        exceedance(model, -2, below=True, random_state=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some results are far")
def test_an_exact_fit_does_not_end_the_search_for_other_regions():
    def steep(X):
        return np.maximum(X[:, 0], 3 * X[:, 1] - 7)

    def is_covered(seed):
        model = study(HermiteBasis(5), steep, 60, Exceedance(3.5), tol=0.05, ensemble=True)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            found = exceedance(model.set_params(random_state=seed).fit(), 3.5, random_state=0)
        return found.low < 2 * stats.norm.sf(3.5) < found.high

    # At least nine of ten intervals must hold the truth, so a second miss ends the test.
    missed = []
    for seed in range(10):
        if not is_covered(seed):
            missed.append(seed)
        assert len(missed) <= 1


@pytest.mark.filterwarnings("ignore:The runs cover only a part")
def test_tol_waits_until_runs_have_gone_far_out_in_every_direction():
    # These runs fit exactly and pass the threshold, but none has a low value of the second input.
    X = np.random.default_rng(0).normal(size=(40, 2))
    X = np.vstack([np.c_[X[:, 0], np.abs(X[:, 1])], [[3.2, 0], [-4, 0], [0, 4]]])
    model = study(HermiteBasis(2), lambda X: X[:, 0], 100, Exceedance(3), tol=0.1).tell(X, X[:, 0])
    while len(new := model.ask()):
        model.tell(new, new[:, 0])
    assert model.stop_reason_ == "tol"
    assert model.sampler_.X_[:, 1].min() < -2.5


def counts(function, goal=None, **params):
    basis = PolynomialBasis([stats.poisson(1.5), stats.poisson(2)])
    return study(basis, function, 30, goal, **params).fit()


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 0.1, 1e-170])
@pytest.mark.parametrize("aimed", [False, True])
def test_a_count_that_equals_the_threshold_does_not_pass_it(unit, aimed):
    model = counts(lambda X: unit * X.sum(axis=1), Exceedance(9 * unit) if aimed else None)
    total = stats.poisson(3.5)
    for k in (2, 3, 9, 14):
        assert_finds(exceedance(model, k * unit, random_state=0), total.sf(k), 0.05)
    for k in (1, 2, 4):
        found = exceedance(model, k * unit, below=True, random_state=0)
        assert_finds(found, total.cdf(k - 1), 0.05)


@pytest.mark.parametrize("unit", [1, 0.1])
def test_a_count_that_is_only_approximated_gets_a_continuity_correction(unit):
    X = np.random.default_rng(0).normal(size=(300, 1))
    model = SequentialWLSRegressor(HermiteBasis(1, degree=1)).fit(X, unit * np.rint(2 * X[:, 0]))
    assert_finds(exceedance(model, 2 * unit, random_state=0), stats.norm.sf(1.25), 0.1)
    assert_finds(exceedance(model, -unit, below=True, random_state=0), stats.norm.cdf(-0.75), 0.1)


def test_whole_results_on_a_grid_are_not_taken_for_a_count():
    X = np.mgrid[-3:4, -3:4].reshape(2, -1).T.astype(float)
    y = X.sum(axis=1) + (np.abs(X) == 3).all(axis=1) * np.sign(X.prod(axis=1))
    model = SequentialWLSRegressor(HermiteBasis(2, degree=1)).fit(X, y)
    with pytest.warns(UserWarning, match="results equal the threshold"):
        found = exceedance(model, 2, random_state=0)
    assert found.probability == pytest.approx(stats.norm.sf(2**0.5), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("ensemble", [False, True])
@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_a_goal_does_not_depend_on_the_unit_of_the_output(unit, ensemble):
    def aimed(unit):
        def wavy(X):
            return unit * (X[:, 0] + np.sin(X[:, 1]))

        model = study(HermiteBasis(2), wavy, 24, Exceedance(3 * unit), ensemble=ensemble)
        return model.fit(), exceedance(model, 3 * unit, random_state=0)

    model, found = aimed(unit)
    assert found.probability == pytest.approx(aimed(1)[1].probability, rel=0.1)
    y = model.sampler_.runs_.y.to_numpy() / unit
    importance = model.sampler.goal.emphasis(model._study)[0]
    # The importance is 1/4 at a quantile of the distances from the threshold.
    assert importance[np.argmin(abs(y - 3))] > 1 / 4 > importance[np.argmax(abs(y - 3))]


def test_the_default_model_is_true_to_its_runs_in_a_far_tail():
    inputs = [stats.lognorm(0.1), stats.lognorm(0.1)]
    threshold = np.exp(5.2 * 0.1 * 10**0.5)
    model = study(
        PolynomialBasis(inputs), lambda X: X[:, 0] / X[:, 1] ** 3, 40, Exceedance(threshold)
    )
    assert_finds(exceedance(model.fit(), threshold, random_state=0), stats.norm.sf(5.2))


def test_a_cloud_is_sampled_as_it_is():
    cloud = np.random.default_rng(0).normal(size=(500, 2))
    model = study(skwls.EmpiricalBasis(cloud), lambda X: X[:, 0] * X[:, 1]).fit()
    assert_finds(exceedance(model, 1, random_state=0), np.mean(cloud.prod(axis=1) > 1))


def test_far_from_all_runs_the_interval_is_wide():
    model = study(HermiteBasis(2), lambda X: X[:, 0] + np.abs(X[:, 1]), 24).fit()
    found = exceedance(model, 7, random_state=0)
    assert found.high > 10 * found.low and found.low < 2 * stats.norm.sf(7 / 2**0.5) < found.high
    bounded = study(PolynomialBasis([(0, 1)]), lambda X: X[:, 0]).fit()
    assert exceedance(bounded, 2) == (0, 0, 3 / bounded.n_evals_)


def two_sides(X):
    return np.maximum(X[:, 0], -0.9 * X[:, 1])


TWO_SIDES = 1 - stats.norm.cdf(3) * stats.norm.cdf(3 / 0.9)


@pytest.mark.slow
def test_aimed_runs_find_both_regions():
    widths, shares = [], []
    for seed in (0, 4, 8):
        model = study(HermiteBasis(2), two_sides, goal=Exceedance(3), ensemble=True)
        found = exceedance(model.set_params(random_state=seed).fit(), 3, random_state=0)
        assert_finds(found, TWO_SIDES, 0.05)
        assert "Probability of y above 3: 0.001" in model.summary()
        widths.append(found.high / found.low)
        shares.append(np.mean(np.abs(model.sampler_.runs_.y - 3) < 0.5))
    # Every study must find the probability. Now and then one ends with a wide interval, or spends
    # many runs away from the threshold. Most put 60% of them near it, against 5% without a goal.
    assert np.median(widths) < 2
    assert np.median(shares) > 0.35


@pytest.mark.slow
def test_a_constant_does_not_win_when_most_runs_lie_on_the_threshold():
    rng = np.random.default_rng(0)
    along, off = rng.uniform(-2, 2, 12), rng.normal(3, 1e-4, 12)
    X = np.vstack([rng.normal(size=(14, 2)), np.c_[off, along], np.c_[along, -off / 0.9]])
    model = study(HermiteBasis(2), None, len(X), Exceedance(3), ensemble=True).tell(X, two_sides(X))
    assert model.predict([[0, 0]]) == pytest.approx(0, abs=0.5)
    assert "mean" not in set(model.ensemble_.form)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The results are wild", "ignore:Some results are far")
def test_a_wild_tail_that_holds_the_event_is_kept_or_named():
    def steep(X):
        return 2 + np.sin(X[:, 1]) + np.exp(12 * (X[:, 0] - 3))

    far = np.c_[[4.4, 4.1, 4.0, 4.3, 4.6], [0.5, -0.3, 0.2, -0.6, 0.1]]
    X, threshold = np.vstack([np.random.default_rng(0).normal(size=(30, 2)), far]), 1e3
    plain = study(HermiteBasis(2), None, len(X)).tell(X, steep(X))
    with pytest.warns(UserWarning, match="puts 5 of them on the wrong side"):
        exceedance(plain, threshold, random_state=0)
    aimed = study(HermiteBasis(2), None, len(X), Exceedance(threshold), ensemble=True)
    assert aimed.tell(X, steep(X)).predict(far).max() > threshold > plain.predict(far).max()


def test_tol_is_the_half_width_of_the_interval():
    model = study(
        HermiteBasis(2), lambda X: X[:, 0] + np.sin(X[:, 1]), 80, Exceedance(3.5), tol=0.1
    )
    p, low, high = exceedance(model.fit(), 3.5, random_state=0)
    assert model.stop_reason_ == "tol" and (high - low) / (2 * p) <= 0.1
    with pytest.warns(ConvergenceWarning, match="lie on one side of the threshold"):
        study(PolynomialBasis([(0, 1)]), lambda X: X[:, 0], 12, Exceedance(2), tol=0.1).fit()


@pytest.mark.slow
def test_a_goal_goes_through_files_journals_and_batches(tmp_path):
    options = {"max_evals": 18, "goal": Exceedance(-2, below=True, output="y")}
    whole = study(HermiteBasis(2), lambda X: -two_sides(X), **options).fit()
    model = study(HermiteBasis(2), None, journal=tmp_path / "j", **options)
    while len(X := model.ask()):
        skwls.save(model, tmp_path / "m")
        model = skwls.load(tmp_path / "m").tell(X, -two_sides(X))
    again = study(
        HermiteBasis(2), lambda X: pytest.fail("paid"), journal=tmp_path / "j", **options
    ).fit()
    for each in (model, again):
        assert_array_equal(each.sampler_.runs_.y, whole.sampler_.runs_.y)
    batch = model.set_params(max_evals=40).ask(10)
    assert len(np.unique(batch.round(1), axis=0)) == 10


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="finite number"):
        Exceedance(np.nan)
    with pytest.raises(TypeError, match="goal must be"):
        study(HermiteBasis(2), two_sides, goal=3.0).fit()
    with pytest.raises(ValueError, match="cannot aim"):
        study(HermiteBasis(2), two_sides, goal=Exceedance(3)).set_params(
            sampler__strategy="queue"
        ).fit()
    model = study(HermiteBasis(2), two_sides, goal=Exceedance(3, output="stress"))
    with pytest.raises(ValueError, match="no output 'stress'"):
        model.fit()
    assert model.sampler_.runs_.y.notna().sum() == model.n_evals_ > 0
