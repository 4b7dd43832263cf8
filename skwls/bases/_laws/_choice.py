"""Which polynomials each law gets."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import product

import numpy as np

from skwls._typing import Array
from skwls.bases._laws._classical import jacobi, laguerre
from skwls.bases._laws._density import Density
from skwls.bases._laws._discrete import discrete_family, fixed_family
from skwls.bases._laws._families import ContinuousFamily, PolynomialFamily
from skwls.bases._laws._law import Law, unusable
from skwls.bases._laws._numerical import SIZE, DensityMeasure, construct
from skwls.bases._laws._recurrence import Recurrence, count_leading
from skwls.bases._laws._reference import Flat, Gaussian, hermite_reach
from skwls.bases._laws._scipy import integrates_for_cdf
from skwls.bases._laws._standard import catalogued, quietly
from skwls.bases._laws._variables import (
    Affine,
    HalfNormalScore,
    Logarithm,
    NormalScore,
    Rank,
    Variable,
)

# A transformed variable that cannot carry degree 30 gives way to the next. Polynomials in x are
# worth more, and are kept down to degree 10.
_LEAST_TRANSFORMED_SIZE = 31
_LEAST_AFFINE_SIZE = 11
_ROUND_TRIP = 1e-6
# Legendre polynomials of degree 2000 overflow soon after this.
_LEGENDRE_LIMITS = (-1.05, 1.05)


def _stretched(recurrence: Recurrence, loc: float, scale: float) -> Recurrence:
    a, b = recurrence
    return loc + scale * a, np.append(1.0, scale * b[1:])


_CLOSED_FORMS: dict[str, tuple[str, Callable[..., Recurrence]]] = {
    "beta": ("J", lambda p, q: jacobi(SIZE, p, q)),
    "arcsine": ("J", lambda: jacobi(SIZE, 0.5, 0.5)),
    "powerlaw": ("J", lambda p: jacobi(SIZE, p, 1.0)),
    "semicircular": ("J", lambda: _stretched(jacobi(SIZE, 1.5, 1.5), -1, 2)),
    "gamma": ("L", lambda shape: laguerre(SIZE, shape)),
    "erlang": ("L", lambda shape: laguerre(SIZE, shape)),
    "expon": ("L", lambda: laguerre(SIZE, 1.0)),
    "chi2": ("L", lambda df: _stretched(laguerre(SIZE, df / 2), 0, 2)),
}


def polynomial_family(law: Law) -> PolynomialFamily:
    """Return the orthonormal polynomials of a law.

    They are polynomials in x where those are dense in L² of the law, and otherwise in the first
    of these that floating-point numbers can carry to degree 30: log x for a lognormal or a
    log-uniform law, the normal or half-normal score of x, and its rank.

    Parameters
    ----------
    law : Law
        From `as_law`.

    Returns
    -------
    PolynomialFamily

    Raises
    ------
    ValueError
        For a discrete law with a heavy tail, or if scipy's functions for the law are too
        inaccurate for any construction.
    """
    if law.kind == "fixed":
        return fixed_family(law)
    if law.kind == "discrete":
        return discrete_family(law)
    for attempt in (_closed_form, _in_x, _in_score, _in_rank):
        # With extreme parameters, scipy's functions fail in many ways, or leave no mass to use.
        with suppress(ArithmeticError, IndexError, RuntimeError, ValueError):
            if family := attempt(law):
                return family
    raise unusable(
        law.name,
        "its density does not integrate to 1, and its quantile function does not invert its "
        "distribution function to within floating-point accuracy. Check their definitions, or "
        "tabulate the law with scipy.stats.rv_histogram.",
    )


def _closed_form(law: Law) -> PolynomialFamily | None:
    family, shapes = law.standard.family, law.standard.shapes
    if family == "uniform":
        half = abs(law.scale) / 2
        return ContinuousFamily(Flat(), Affine(law.support[0] + half, half), law.support, "P")
    if family == "norm":
        return ContinuousFamily(Gaussian(), Affine(law.loc, abs(law.scale)), law.support, "He")
    if family in ("lognorm", "gibrat"):
        return _hermite(law, Logarithm(law.loc, law.scale, *(shapes or (1.0,))), len(Gaussian.a))
    if family in ("loguniform", "reciprocal"):
        low, high = np.log(shapes)
        variable = Logarithm(law.loc, law.scale * np.exp((low + high) / 2), (high - low) / 2)
        return ContinuousFamily(Flat(), variable, law.support, "P", _LEGENDRE_LIMITS)
    if family in _CLOSED_FORMS:
        symbol, recurrence = _CLOSED_FORMS[family]
        measure = DensityMeasure(Density(law.standard, law.quantiles), recurrence(*shapes))
        return ContinuousFamily(measure, Affine(law.loc, law.scale), law.support, symbol)
    return None


@lru_cache(maxsize=256)
def _construct_catalogued(family: str, *shapes: float) -> DensityMeasure | None:
    """Construct once for all the inputs that differ only in location and scale."""
    standard = catalogued(family, *shapes)
    return construct(Density(standard, standard.quantiles()))


def _in_x(law: Law) -> PolynomialFamily | None:
    standard = law.standard
    if standard.family:
        measure = _construct_catalogued(standard.family, *standard.shapes)
    else:
        measure = construct(Density(standard, law.quantiles))
    if measure is None or len(measure.a) < _LEAST_AFFINE_SIZE:
        return None
    return ContinuousFamily(measure, Affine(law.loc, law.scale), law.support, "P")


def _in_score(law: Law) -> PolynomialFamily | None:
    if integrates_for_cdf(law.standard.source):
        # Such a cdf is good to about 1e-8, and scores need tail probabilities of 1e-48.
        return None
    ends = np.array([end for end in law.standard.support() if np.isfinite(end)])
    attempts = [_in_normal_score]
    if len(ends) == 1:
        abrupt = 0 < law.standard.call("pdf", ends)[0] < np.inf
        attempts.insert(0 if abrupt else 1, _in_half_normal_score)
    for attempt, search in product(attempts, (False, True)):
        if family := attempt(law, search):
            return family
    return None


def _in_normal_score(law: Law, search: bool) -> PolynomialFamily | None:
    return _hermite(law, NormalScore(law, search), SIZE)


def _hermite(law: Law, variable: Variable, most: int) -> PolynomialFamily | None:
    needs = hermite_reach(np.arange(most))
    reach = _reach(variable, needs, (1, -1))
    size = count_leading(needs <= reach)
    if size < _LEAST_TRANSFORMED_SIZE:
        return None
    return ContinuousFamily(Gaussian(), variable, law.support, "He", (-reach, reach), size)


def _in_half_normal_score(law: Law, search: bool) -> PolynomialFamily | None:
    variable = HalfNormalScore(law, search)
    # On the half-line, degree j reaches as far as degree 4j/3 does on the whole line.
    needs = hermite_reach(np.arange(SIZE) * 4 / 3)
    reach = _reach(variable, needs, (1,))
    size = count_leading(needs <= reach)
    measure = _construct_catalogued("halfnorm") if size >= _LEAST_TRANSFORMED_SIZE else None
    if measure is None:
        return None
    return ContinuousFamily(measure, variable, law.support, "P", (0.0, reach), size)


def _in_rank(law: Law) -> PolynomialFamily | None:
    variable = Rank(law)
    if not _returns(variable, np.array([-0.999, -0.9, -0.3, 0.3, 0.9, 0.999])).all():
        return None
    return ContinuousFamily(Flat(), variable, law.support, "P", size=SIZE)


def _reach(variable: Variable, needs: Array, sides: tuple[int, ...]) -> float:
    """Return how far out z survives the trip to x and back; 0 if too short to be of use."""
    # Quantiles that scipy must search for are slow, and fail first: one point settles those.
    if not _returns(variable, needs[_LEAST_TRANSFORMED_SIZE - 1] * np.array(sides)).all():
        return 0.0
    scores = np.arange(0, needs[-1] + 0.5, 0.5)
    passed = _returns(variable, np.outer(scores[1:], sides).ravel())
    return float(scores[count_leading(passed) // len(sides)])


def _returns(variable: Variable, z: Array) -> Array:
    try:
        with quietly():
            return np.abs(variable.forward(variable.inverse(z)) - z) <= _ROUND_TRIP
    except (ArithmeticError, RuntimeError, ValueError):
        # Some of scipy's functions raise for a whole array if one entry is out of their range.
        if len(z) == 1:
            return np.zeros(1, dtype=bool)
        head = _returns(variable, z[: len(z) // 2])
        rest = z[len(z) // 2 :]
        return np.append(
            head, _returns(variable, rest) if head.all() else np.zeros(len(rest), bool)
        )
