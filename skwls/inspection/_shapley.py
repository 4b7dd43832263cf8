"""Shapley effects: shares of the variance that add up to 1, for correlated inputs too."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import ndtr

from skwls._exceptions import warn
from skwls._linalg.scaling import ratio
from skwls._messages import Message
from skwls._models import Surrogate
from skwls._regressor import SequentialWLSRegressor
from skwls._study.messages.cautions import POOR_FIT
from skwls._typing import Array, Seed
from skwls._validation import as_generator
from skwls.bases import Basis
from skwls.bases._assumed import InputLaw
from skwls.inspection._dependence import warn_if_dependent
from skwls.inspection._model import check_model, mean_and_variation, one_output
from skwls.inspection._partners import Partners

# Each round draws this many orders of the inputs, and their reverses.
_N_ORDERS = 128
# Each order is evaluated at this many points.
_N_POINTS = 32
# Rounds go on until each effect has this standard error.
_STANDARD_ERROR = 0.002
# A standard error above this gets a warning.
_TOLERATED_ERROR = 0.004
# The error is first judged after this many rounds, since one may have missed the larger values.
_LEAST_ROUNDS = 2
# After this many rounds, sampling goes on only while the error would get a warning.
_USUAL_ROUNDS = 48
# Sampling ends after about this many predictions, whatever the error.
_MOST_PREDICTIONS = 5e6


def shapley_effects(
    model: SequentialWLSRegressor, *, output: str | int | None = None, random_state: Seed = None
) -> pd.Series:
    """Return each input's fair share of the surrogate's variance.

    It is the variance that knowing the input removes, averaged over all orders in which the inputs
    could become known. So interactions are split evenly, and correlated inputs share their credit:
    one that the simulator ignores has some, if it tells of another that matters.

    Parameters
    ----------
    model : SequentialWLSRegressor
        A fitted model of independent inputs, or with a `CopulaBasis` or a `ConstrainedBasis`.
    output : str or int, default=None
        The name or position of the output; needed if there are several.
    random_state : int, RandomState or Generator, default=None
        Seeds the sampling, which goes on to a standard error of about 0.002. The default model of
        independent inputs needs none: its effects are sums of squared coefficients.

    Returns
    -------
    Series
        By input; the effects sum to 1. They are NaN, with a warning, for a constant output.

    Warns
    -----
    UserWarning
        If the standard error is still above 0.004 after five million predictions.

    Examples
    --------
    >>> from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
    >>> basis = PolynomialBasis({"a": (-1, 1), "b": (-1, 1)}, degree=2)
    >>> sampler = ActiveSampler(lambda X: X[:, 0] + X[:, 0] * X[:, 1])
    >>> model = SequentialWLSRegressor(basis, sampler=sampler, random_state=0).fit()
    >>> shapley_effects(model).round(3).to_dict()
    {'a': 0.875, 'b': 0.125}
    """
    check_model(model)
    (place, name), basis, inner = one_output(model, output), model.basis_, model._model
    law = inner.law
    correlation = np.eye(basis.n_features_in_) if law._blocks else law._score_correlation()
    rng = as_generator(random_state)
    coef, (mean, spread) = np.atleast_2d(model.coef_)[place], mean_and_variation(model)[:, place]
    is_free = np.count_nonzero(correlation) == len(correlation) and not law._blocks
    warn_if_dependent(model)
    if not spread > 64 * np.finfo(float).eps * abs(mean):
        warn(f"The surrogate of {name!r} is constant, so there is no variance to share out.")
        effects = np.full(len(correlation), np.nan)
    elif inner.has_closed_forms[place] and is_free:
        effects = _of_expansion(basis, coef / np.abs(coef[1:]).max())
    else:
        effects, error = _sampled(inner, place, correlation, rng)
        if not error <= _TOLERATED_ERROR:
            text = (
                "The shares of the variance of {name!r} were sampled, and have a standard error of "
                "{error:.1%} or more: much of that variance lies in rare, large values. Take them "
                "as a rough ranking, or study the logarithm of the output."
            )
            warn(Message("rough_shares", text, name=name, error=error))
    if model._study.errors[place] > POOR_FIT:
        warn(
            f"The model explains less than half of the variance of {name!r}. The effects share out "
            "that part alone, and may rank the inputs wrongly. Add runs."
        )
    index = pd.Index(basis.input_names_, name="input")
    return pd.Series(effects / effects.sum(), index, name=name)


def _of_expansion(basis: Basis, coef: Array) -> Array:
    """Return the effects of a sum of orthonormal terms: each splits its variance evenly."""
    varies = np.asarray(basis.term_inputs(basis.indices_), float)[1:]
    return coef[1:] ** 2 / varies.sum(axis=1) @ varies


def _sampled(
    model: Surrogate, place: int, correlation: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    """Return the effects, not yet scaled to sum to 1, and the largest error of the scaled ones.

    A control variate is used if it lowers that error, which it may not where tails are heavy.
    """
    law, d, (basis, coef, is_close, _, scale) = model.law, len(correlation), model.control
    functions = [lambda X: model.predict_one(X, place) / scale[place]]
    if has_control := is_close[place] and np.count_nonzero(correlation) == d and not law._blocks:
        functions.append(lambda X: basis.combine(X, coef[[place]])[:, 0])
    found, error = np.empty((len(functions), 0, d)), np.inf
    most = _MOST_PREDICTIONS / (2 * _N_ORDERS * _N_POINTS * (d + 1))
    partners = [Partners(block, rng) for block in law._blocks]
    for count in range(1, max(int(most), 1) + 1):
        orders = rng.permuted(np.tile(np.arange(d), (_N_ORDERS, 1)), axis=1)
        orders = np.vstack([orders, orders[:, ::-1]])
        gains = _gains(functions, law, correlation, partners, orders, rng)
        found = np.hstack([found, (gains[:, :_N_ORDERS] + gains[:, _N_ORDERS:]) / 2])
        estimates = [found[0]]
        if has_control:
            estimates.append(found[0] - found[1] + _of_expansion(basis, coef[place]))
        error = _jackknife_error(best := min(estimates, key=_jackknife_error))
        enough = _STANDARD_ERROR if count < _USUAL_ROUNDS else _TOLERATED_ERROR
        if count >= _LEAST_ROUNDS and error <= enough:
            break
    return best.mean(axis=0).clip(0), error


def _jackknife_error(gains: Array) -> float:
    """Return the largest standard error of a share, from leaving out each row of gains in turn.

    A linearised error would vanish when one huge row makes up the shares, where this one is large.
    """
    rest = gains.sum(axis=0) - gains
    shares = ratio(rest, rest.sum(axis=1, keepdims=True))
    return float(np.sqrt(len(gains) - 1) * shares.std(axis=0).max())


def _gains(
    functions: list[Callable[[Array], Array]],
    law: InputLaw,
    correlation: Array,
    partners: list[Partners],
    orders: Array,
    rng: np.random.Generator,
) -> Array:
    """Return, for each function and order, how much variance each input removes in its turn.

    Two draws that share their first inputs differ by twice the variance that those leave.
    """
    (n, d), ranks = orders.shape, np.argsort(orders, axis=1)
    if np.count_nonzero(correlation) == d:
        first, other = law._at_levels(rng.random((2 * n * _N_POINTS, d)), rng).reshape(2, n, -1, d)
        mixing = None
    else:
        # From scores that are independent in the drawn order, to those that are so in the basis's.
        first, other = rng.standard_normal((2, n, _N_POINTS, d))
        roots = np.linalg.cholesky(correlation[orders[:, :, None], orders[:, None]])
        roots = roots[np.arange(n)[:, None, None], ranks[:, :, None], ranks[:, None]]
        mixing = np.linalg.solve(np.linalg.cholesky(correlation), roots).transpose(0, 2, 1)

    def values(n_shared: int) -> Array:
        points = np.where((ranks < n_shared)[:, None], first, other)
        for each in partners:
            each.repair(points, first, ranks < n_shared)
        if mixing is not None:
            points = law._at_levels(ndtr(points @ mixing).reshape(-1, d), rng)
        return np.array([function(points.reshape(-1, d)).reshape(n, -1) for function in functions])

    whole = values(d)
    left = [np.mean((values(known) - whole) ** 2, axis=2) / 2 for known in range(d)]
    return np.take_along_axis(-np.diff(np.stack(left, axis=2), append=0), ranks[None], axis=2)
