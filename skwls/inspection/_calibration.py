"""Which inputs explain a measurement."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import softmax

from skwls._exceptions import warn
from skwls._linalg.threads import threads_for
from skwls._regressor import SequentialWLSRegressor
from skwls._typing import Array, Seed
from skwls._validation import as_generator, check_integer
from skwls.bases._scores import Scores
from skwls.inspection._chains import sample_posterior
from skwls.inspection._likelihood import Likelihood
from skwls.inspection._measurements import Fixed, by_output, read_fixed
from skwls.inspection._model import check_model

# A measurement that the model could have produced gets the warning with this chance.
_FALSE_ALARM = 1e-4
# Where the input law is a cloud: the draws that are weighed, how often, and the fewest that should
# count.
_N_WEIGHED, _N_PASSES, _LEAST_EFFECTIVE = 50_000, 2, 30
# Each noise level that is learned needs this many measurements beyond what the inputs can follow.
_LEAST_SPARE = 2


def calibrate(
    model: SequentialWLSRegressor,
    observed: Any,
    noise_std: Any = None,
    *,
    fixed: Mapping[Any, Any] | None = None,
    n: int = 2000,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Return draws of the inputs that explain measured outputs.

    The inputs' law is the prior. The likelihood is normal, with the measurement's noise and the
    surrogate's own error, which goes together along a curve. It needs the extra ``calibrate``.

    Parameters
    ----------
    model : SequentialWLSRegressor
        A fitted model.
    observed : float, array-like of shape (n_outputs,), dict or Series
        The measurement, by position or by name. An output that is NaN or not named was not
        measured. Several rows are repeated measurements, or ones at the conditions in ``fixed``.
        They average out their own noise and that of noisy runs, but not the surrogate's error.
    noise_std : float, array-like of shape (n_outputs,), dict or Series, default=None
        The standard deviation of each measurement's own error, in the outputs' units. None learns
        it from the measurements: one level for each named output, and one for all of a curve.
    fixed : dict or DataFrame, default=None
        The inputs that are known, by name or position. Each has one value, or one for each row of
        ``observed``.
    n : int, default=2000
        The number of draws.
    random_state : int, RandomState or Generator, default=None
        The seed.

    Returns
    -------
    DataFrame
        ``n`` draws from the posterior, with a column for each input. A fixed input has its value,
        and one with a value for each row is left out. A noise level that is learned follows as
        ``noise_std``, or as ``noise_std_<output>`` if there are several.

    Warns
    -----
    UserWarning
        If the chains have not converged, if no input explains the measurement, or if there are too
        few measurements to learn the noise from.

    Examples
    --------
    >>> from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
    >>> basis = PolynomialBasis({"volts": (0, 10), "ohms": (1, 5)})
    >>> sampler = ActiveSampler(lambda X: X[:, 0] / X[:, 1])
    >>> model = SequentialWLSRegressor(basis, sampler=sampler, max_evals=30, random_state=0).fit()
    >>> draws = calibrate(model, 2.0, 0.02, fixed={"volts": 6}, random_state=0)
    >>> round(float(draws["ohms"].mean()), 1)
    3.0
    """
    check_model(model)
    check_integer("n", n, 1)
    basis, law, rng = model.basis_, model._model.law, as_generator(random_state)
    rows = by_output(model, observed, "observed")
    known = read_fixed(basis, fixed, len(rows))
    likelihood, d = Likelihood(model, rows, noise_std, known.by_row), basis.n_features_in_
    n_free = d - len(known.constant) - len(known.by_row) + len(likelihood.level_names)
    with threads_for(0):
        if (scores := law._scores()) is None:
            X, surprise = _weighed(model, likelihood, known, n, rng), np.zeros(n)
        else:
            points = _given(scores, known)
            U = sample_posterior(
                lambda U: likelihood.log(points(U)),
                lambda U: likelihood.settle(points(U)),
                n_free,
                n,
                rng,
            )
            X, surprise = points(U), np.sum(U**2, axis=1)
        _warn_if_unexplained(likelihood, X, surprise, n_free)
    draws = basis._coding.frame(X[:, :d], basis.input_names_)
    draws = draws.drop(columns=draws.columns[list(known.by_row)])
    if likelihood.level_names:
        _warn_if_too_few(likelihood, int((draws.nunique() > 1).sum()))
    # An input keeps its name, and a noise level gives way.
    names = [f"{name}_" if name in draws else name for name in likelihood.level_names]
    return draws.join(pd.DataFrame(likelihood.noise_levels(X), columns=names))


def _warn_if_too_few(likelihood: Likelihood, n_inputs: int) -> None:
    """Warn if the inputs can follow every measurement, which leaves nothing to show the noise."""
    n_spare = likelihood.n_repeats + max(len(likelihood.places) - n_inputs, 0)
    if n_spare < _LEAST_SPARE * len(likelihood.level_names):
        warn(
            f"There are too few measurements to learn their noise as well as {n_inputs} input(s), "
            "so the spread of the draws is a guess. Give noise_std, or add measurements."
        )


def _warn_if_unexplained(likelihood: Likelihood, X: Array, surprise: Array, d: int) -> None:
    """Judge the draws' squared distances from the measurement, and from the prior's centre."""
    misfit, n_repeats = likelihood.misfit(X)[0], likelihood.n_repeats
    k, best = len(likelihood.places), np.argmin(misfit + surprise)
    if likelihood.scatter(X)[0].min() > stats.chi2.isf(_FALSE_ALARM, max(n_repeats, 1)):
        scatter = likelihood.scatter(X, with_runs=False)[0].min()
        warn(
            "No input explains the measurement: its rows differ by "
            f"{np.sqrt(scatter / n_repeats):.2g} times noise_std. Raise "
            "that; or, if they were made at different conditions, give those in fixed."
        )
    # Few draws come very near to the best point, by about one unit for each input.
    elif misfit[best] + surprise[best] > stats.chi2.isf(_FALSE_ALARM, k) + d:
        how = (
            f"the best misses it by {np.sqrt(misfit[best] / k):.1f} standard deviations, on average"
            if misfit[best] > surprise[best]
            else f"those that come near lie {np.sqrt(surprise[best]):.1f} standard deviations out "
            "in their laws"
        )
        warn(
            f"No input explains the measurement well: {how}. Check its units, noise_std and the "
            "fixed values, and whether the inputs' laws are wide enough."
        )


def _given(scores: Scores, known: Fixed) -> Callable[[Array], Array]:
    """Return the map from standard normal numbers to the inputs' law, given the constant inputs.

    Conditions are set by whoever measures, and so say nothing of the inputs that are correlated
    with them. The numbers beyond those of the free inputs are passed on as they are.
    """
    d, constant = len(scores.marginals), known.constant
    free = [j for j in range(d) if j not in constant and j not in known.by_row]
    order, m = [*constant, *free], len(constant)
    root = np.linalg.cholesky(scores.correlation[np.ix_(order, order)])
    start = np.linalg.solve(root[:m, :m], [scores.score(j, value) for j, value in constant.items()])

    def points(U: Array) -> Array:
        Z = np.zeros((len(U), d))
        Z[:, order] = root[:, :m] @ start + U[:, : len(free)] @ root[:, m:].T
        X = scores.values(Z)
        X[:, list(constant)] = list(constant.values())
        return np.hstack([X, U[:, len(free) :]])

    return points


def _weighed(
    model: SequentialWLSRegressor,
    likelihood: Likelihood,
    known: Fixed,
    n: int,
    rng: np.random.Generator,
) -> Array:
    """Return draws of the input law, picked by their likelihood."""
    if known.constant:
        raise ValueError(
            f"With {type(model.basis_).__name__}, the law of the other inputs given a fixed one is "
            "not known. Leave out fixed, and use model.assuming({name: value}) instead; or "
            "declare the inputs in a PolynomialBasis or a CopulaBasis."
        )
    X = model._model.law._draw(_N_WEIGHED, rng)
    X = np.hstack([X, rng.standard_normal((len(X), len(likelihood.level_names)))])
    X, counts = np.unique(X, axis=0, return_counts=True)
    weights = counts / counts.sum()
    for _ in range(_N_PASSES):
        likelihood.settle(X[rng.choice(len(X), _N_WEIGHED, p=weights)])
        weights = softmax(likelihood.log(X) + np.log(counts))
    if (effective := 1 / np.sum(weights**2)) < _LEAST_EFFECTIVE:
        warn(
            f"The draws have not converged: only about {effective:.0f} point(s) of the input law "
            "fit the measurement. Use a larger cloud, or declare the inputs' laws."
        )
    return X[rng.choice(len(X), n, p=weights)]
