import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skwls import (
    ActiveSampler,
    EmpiricalBasis,
    FourierBasis,
    HaarBasis,
    LegendreBasis,
    PolynomialBasis,
    SequentialWLSRegressor,
    TensorBasis,
)
from skwls._fit import dependent_pairs
from skwls.inspection import sobol_indices

pytestmark = pytest.mark.filterwarnings("error")


def plain(basis, oracle=None):
    return SequentialWLSRegressor(
        basis, sampler=ActiveSampler(oracle), growth="ordered", tail=False, random_state=0
    )


def test_ishigami_from_150_runs():
    def ishigami(X):
        return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2

    basis = PolynomialBasis([(-np.pi, np.pi)] * 3)
    model = SequentialWLSRegressor(
        basis, sampler=ActiveSampler(ishigami), max_evals=150, random_state=0
    ).fit()
    v1, v2, v13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    var = v1 + v2 + v13
    assert_allclose([model.mean_, model.var_], [3.5, var], rtol=0, atol=1e-5)
    table = sobol_indices(model, pairs=True)
    assert table.index.tolist() == ["x0", "x1", "x2", "x0:x1", "x0:x2", "x1:x2"]
    assert_allclose(table["first"], np.array([v1, v2, 0, 0, v13, 0]) / var, atol=1e-5)
    assert_allclose(table["total"], np.array([v1 + v13, v2, v13, 0, v13, 0]) / var, atol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_borehole_agrees_with_monte_carlo():
    def borehole(x):
        rw, r, Tu, Hu, Tl, Hl, L, Kw = x
        with np.errstate(invalid="ignore"):
            resistance = np.log(r / rw) * (1 + Tu / Tl) + 2 * L * Tu / (rw**2 * Kw)
        return 2 * np.pi * Tu * (Hu - Hl) / resistance

    ranges = [(63070, 115600), (990, 1100), (63.1, 116), (700, 820), (1120, 1680), (9985, 12045)]
    laws = [stats.norm(0.1, 0.0161812), stats.lognorm(1.0056, scale=np.exp(7.71))]
    laws += [stats.uniform(low, high - low) for low, high in ranges]
    sampler = ActiveSampler(lambda X: borehole(X.T))
    model = SequentialWLSRegressor(
        PolynomialBasis(laws), sampler=sampler, max_evals=150, random_state=0
    ).fit()
    table = sobol_indices(model)

    result = stats.sobol_indices(func=borehole, n=2048, dists=laws, rng=0)
    # scipy's bootstrap takes no seed, and draws from numpy's global generator.
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    intervals = result.bootstrap(n_resamples=199)
    np.random.set_state(state)  # noqa: NPY002
    for column in ("first", "total"):
        low, high = getattr(intervals, f"{column}_order").confidence_interval
        # The index of Tu is about 1e-11, far below what 150 runs resolve.
        assert (low - 1e-6 <= table[column]).all() and (table[column] <= high + 1e-6).all()


def test_outputs_are_kept_apart(two_outputs):
    table = sobol_indices(two_outputs)
    assert table.index.names == ["output", "input"]
    assert_allclose(table.loc["lift"], np.array([[1, 13], [4, 16], [0, 9]]) / 17, atol=1e-12)
    assert_allclose(table.loc["drag"], [[0, 0], [0, 0], [1, 1]], atol=1e-12)
    for output in ("drag", 1):
        one = sobol_indices(two_outputs, output=output)
        assert one.index.name == "input" and one.index.tolist() == ["a", "b", "c"]
        assert_allclose(one, table.loc["drag"], atol=1e-12)


def test_a_pair_counts_higher_interactions_only_in_its_total(two_outputs):
    table = sobol_indices(two_outputs, pairs=True).loc["lift"]
    assert_allclose(17 * table.loc[["a:b", "a:c", "b:c"]], [[3, 12], [0, 9], [0, 9]], atol=1e-11)


def test_groups_act_as_single_inputs(two_outputs):
    table = sobol_indices(two_outputs, groups={"ab": ["a", 1], "c": "c"}, pairs=True, output=0)
    assert table.index.tolist() == ["ab", "c", "ab:c"]
    assert_allclose(17 * table, [[8, 17], [0, 9], [9, 9]], atol=1e-11)
    overlapping = sobol_indices(two_outputs, groups={"ac": ["a", "c"], "a": ["a"]}, output=0)
    assert_allclose(17 * overlapping, [[1, 13], [1, 13]], atol=1e-11)


def test_mixed_families():
    cloud = EmpiricalBasis(np.array([-1.0, 0, 1]), degree=1)
    basis = TensorBasis([FourierBasis([(0, 1)], degree=1), HaarBasis([(0, 1)], level=1), cloud])
    model = plain(basis, lambda X: np.cos(2 * np.pi * X[:, 0]) + (X[:, 1] < 0.5) * X[:, 2]).fit()
    assert_allclose(sobol_indices(model), [[0.6, 0.6], [0, 0.2], [0.2, 0.4]], atol=1e-10)


def test_many_inputs_and_outputs():
    rng = np.random.default_rng(0)
    X, slopes = rng.uniform(-1, 1, (4000, 200)), rng.normal(size=(200, 1000))
    model = plain(LegendreBasis(200, degree=1)).fit(X, X @ slopes)
    expected = (slopes**2 / (slopes**2).sum(axis=0)).T.ravel()
    assert_allclose(sobol_indices(model)["total"], expected, atol=1e-10)
    assert len(sobol_indices(model, pairs=True, output="y999")) == 200 * 201 // 2


def test_constant_is_judged_by_the_size_of_the_output():
    def oracle(X):
        x = X[:, 0]
        rounded = np.sin(x) ** 2 + np.cos(x) ** 2
        return np.column_stack([0 * x, 0 * x + 0.1, 1e9 * rounded, 1e-12 * x, 1e6 + x])

    model = plain(LegendreBasis(2, degree=2), oracle).fit()
    with pytest.warns(UserWarning, match="of 'y0', 'y1', 'y2' is constant"):
        table = sobol_indices(model)
    assert table.loc[["y0", "y1", "y2"]].isna().all(axis=None)
    assert_allclose(table.loc[["y3", "y4"], "first"], [1, 0, 1, 0], atol=1e-12)
    assert sobol_indices(model, output="y3").notna().all(axis=None)


def correlated(n):
    return np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n)


def test_a_dependent_basis_is_refused():
    model = plain(EmpiricalBasis(correlated(200), degree=1), lambda X: X.sum(axis=1)).fit()
    with pytest.raises(ValueError, match="dependent inputs"):
        sobol_indices(model)


def test_dependent_data_warn_only_if_the_law_was_inferred():
    X = correlated(300)
    with warnings.catch_warnings(action="ignore"):
        inferred = plain(PolynomialBasis(degree=1)).fit(X, X.sum(axis=1))
        declared = plain(PolynomialBasis([stats.norm()] * 2, degree=1)).fit(X, X.sum(axis=1))
        extended = plain(PolynomialBasis(degree=1)).fit(X, X.sum(axis=1)).tell([[1, -1]], [0])
    for model in (inferred, extended):
        with pytest.warns(UserWarning, match="'x0' and 'x1' are dependent"):
            sobol_indices(model)
    sobol_indices(declared)


def test_weights_can_make_the_data_dependent():
    X = np.random.default_rng(0).uniform(-1, 1, (600, 2))
    weights = np.where(X[:, 0] * X[:, 1] > 0, 2.5, 1)
    sobol_indices(plain(PolynomialBasis(degree=1)).fit(X, X[:, 0]))
    with pytest.warns(UserWarning, match="are dependent"):
        sobol_indices(plain(PolynomialBasis(degree=1)).fit(X, X[:, 0], weights))


def test_points_added_to_the_data_raise_no_alarm():
    X = np.random.default_rng(0).uniform(-1, 1, (40, 2))

    def oracle(X):
        return 1 / (2.5 + X.sum(axis=1))

    model = SequentialWLSRegressor(random_state=0).fit(X, oracle(X))
    asked = model.ask(20)
    diagonal = np.linspace([-0.8, -0.8], [0.8, 0.8], 60)
    model.tell(asked, oracle(asked)).tell(diagonal, oracle(diagonal))
    assert (model.sampler_.runs_["source"] == "asked").any()
    assert dependent_pairs(model.sampler_.X_, np.ones(len(model.sampler_.X_)))
    sobol_indices(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": "thrust"}, "no output 'thrust'.*'lift', 'drag'"),
        ({"output": 2}, "from 0 to 1"),
        ({"pairs": "yes"}, "pairs must be"),
        ({"groups": [["a", "b"]]}, "groups must be a dict"),
        ({"groups": {"g": ["d"]}}, "no input 'd'"),
        ({"groups": {"g": []}}, "'g' is empty"),
        ({"groups": {"g": ["a", "b"], "h": ["b"]}, "pairs": True}, "'b' is in two groups"),
    ],
)
def test_bad_options(two_outputs, options, message):
    with pytest.raises(ValueError, match=message):
        sobol_indices(two_outputs, **options)


def test_wrapped_and_unfitted_models_are_refused():
    X, model = np.linspace(-1, 1, 30)[:, None], plain(LegendreBasis(degree=0))
    wrappers = {
        r"pipeline\[-1\]": make_pipeline(model),
        "best_estimator_": GridSearchCV(model, {"tail": [False]}, cv=2).fit(X, X[:, 0]),
        "transformed target": TransformedTargetRegressor(model).fit(X, X[:, 0]),
    }
    for remedy, wrapper in wrappers.items():
        with pytest.raises(TypeError, match=remedy):
            sobol_indices(wrapper)
    with pytest.raises(NotFittedError):
        sobol_indices(model)
