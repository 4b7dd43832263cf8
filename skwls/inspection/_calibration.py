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
from skwls._study.messages.warnings import report_range
from skwls._typing import Array, Seed
from skwls._validation import as_generator, check_integer, position
from skwls.bases import Basis
from skwls.inspection._chains import sample_posterior
from skwls.inspection._likelihood import Likelihood
from skwls.inspection._model import check_model

# A measurement that the model could have produced gets the warning with this chance.
_FALSE_ALARM = 1e-4
# Where the input law is a cloud: the draws that are weighed, how often, and the fewest that should
# count.
_N_WEIGHED, _N_PASSES, _LEAST_EFFECTIVE = 50_000, 2, 30


def calibrate(
    model: SequentialWLSRegressor,
    observed: Any,
    noise_std: Any,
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
        measured. Several rows are repeated measurements at the same inputs. They average out
        their own noise and that of noisy runs, but not the surrogate's error.
    noise_std : float, array-like of shape (n_outputs,), dict or Series
        The standard deviation of each measurement's own error, in the outputs' units.
    fixed : dict, default=None
        The values of inputs that are known, by name or position.
    n : int, default=2000
        The number of draws.
    random_state : int, RandomState or Generator, default=None
        The seed.

    Returns
    -------
    DataFrame of shape (n, n_inputs)
        Draws from the posterior, with the fixed inputs at their values.

    Warns
    -----
    UserWarning
        If the chains have not converged, or if no input explains the measurement.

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
    basis, rng = model.basis_, as_generator(random_state)
    likelihood, known = Likelihood(model, observed, noise_std), _known(basis, fixed)
    with threads_for(0):
        if basis._scores() is None:
            X, surprise = _weighed(basis, likelihood, known, n, rng), np.zeros(n)
        else:
            points, d = _given(basis, known), basis.n_features_in_ - len(known)
            U = sample_posterior(
                lambda U: likelihood.log(points(U)),
                lambda U: likelihood.settle(points(U)),
                d,
                n,
                rng,
            )
            X, surprise = points(U), np.sum(U**2, axis=1)
        _warn_if_unexplained(likelihood, likelihood.misfit(X)[0], surprise, X.shape[1] - len(known))
    return basis._coding.frame(X, basis.input_names_)


def _warn_if_unexplained(likelihood: Likelihood, misfit: Array, surprise: Array, d: int) -> None:
    """Judge the draws' squared distances from the measurement, and from the prior's centre."""
    k, best = len(likelihood.places), np.argmin(misfit + surprise)
    if likelihood.excess > stats.chi2.isf(_FALSE_ALARM, max(likelihood.n_repeats, 1)):
        warn(
            "No input explains the measurement: its rows differ by "
            f"{np.sqrt(likelihood.scatter / likelihood.n_repeats):.2g} times noise_std. Raise "
            "that, or calibrate rows with different inputs one by one."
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


def _known(basis: Basis, fixed: Any) -> dict[int, float]:
    """Return the fixed values by position, with numbers for categories."""
    fixed = fixed.to_dict() if isinstance(fixed, pd.Series) else {} if fixed is None else fixed
    if not isinstance(fixed, Mapping):
        raise TypeError(f"fixed must be a dict of inputs and their values; got {fixed!r:.80}.")
    names, coding, known = basis.input_names_, basis._coding, {}
    for key, value in fixed.items():
        if (j := position(key, names, "input")) in coding.categories:
            value = coding.codes(j, [value], names[j])[0]
        if np.ndim(value) or not np.isfinite(number := pd.to_numeric(value, errors="coerce")):
            raise ValueError(f"fixed has {value!r} for {names[j]!r}. Give a finite number.")
        known[j] = float(number)
    if len(known) == len(names):
        raise ValueError("Every input is fixed, so there is nothing to calibrate. Free one.")
    report_range(basis, np.array([[known.get(j, np.nan) for j in range(len(names))]]))
    return known


def _given(basis: Basis, known: dict[int, float]) -> Callable[[Array], Array]:
    """Return the map from standard normal numbers to the inputs' law, given the known inputs."""
    scores = basis._scores()
    assert scores is not None
    order = [*known, *(j for j in range(basis.n_features_in_) if j not in known)]
    root, m = np.linalg.cholesky(scores.correlation[np.ix_(order, order)]), len(known)
    start = np.linalg.solve(root[:m, :m], [scores.score(j, value) for j, value in known.items()])
    centre, back = root[:, :m] @ start, np.argsort(order)

    def points(U: Array) -> Array:
        X = scores.values((centre + U @ root[:, m:].T)[:, back])
        X[:, list(known)] = list(known.values())
        return X

    return points


def _weighed(
    basis: Basis, likelihood: Likelihood, known: dict[int, float], n: int, rng: np.random.Generator
) -> Array:
    """Return draws of the input law, picked by their likelihood."""
    if known:
        raise ValueError(
            f"With {type(basis).__name__}, the law of the other inputs given a fixed one is not "
            "known. Leave out fixed, or declare the inputs in a PolynomialBasis or a CopulaBasis."
        )
    X = basis.with_terms(basis.indices_[:1])._sample(_N_WEIGHED, rng)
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
