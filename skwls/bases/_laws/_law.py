"""The law of one input, checked once and the same to use however it was given."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from skwls._typing import Array
from skwls.bases._laws._description import is_number, is_pair, law_summary
from skwls.bases._laws._listed import Listed
from skwls.bases._laws._scipy import (
    family_of,
    is_classic,
    is_law,
    is_multivariate,
    mend_made,
    shape_names,
    take_apart,
)
from skwls.bases._laws._standard import Standard, StandardUniform, quietly, standardise

# A continuous law needs at least this many floating-point numbers between its outer quantiles.
_MIN_FLOATS = 1024
# scipy's time for one quantile of nct grows with nc, and beyond this a basis is out of reach.
_LARGEST_NCT_SHIFT = 1e6
_VECTOR_PARAMETERS = {"histogram", "values", "mixture", "poisson_binom"}
_TOO_SLOW = (
    "scipy computes its density point by point, far too slowly to build a basis on. Tabulate it "
    "with scipy.stats.rv_histogram."
)
_REFUSED = {
    "vonmises": "scipy's vonmises repeats along the whole line, so its mass is infinite. Use "
    "vonmises_line, which covers one period.",
    **dict.fromkeys(["ksone", "kstwo", "levy_stable", "studentized_range"], _TOO_SLOW),
}
_FORMS = (
    "a scipy.stats distribution, a (low, high) pair for a uniform input, a fixed number, "
    "Categorical([...]) or Levels([...])"
)


class Law:
    """The law of one input: ``x = loc + scale * s``, where ``s`` follows ``standard``.

    Made by `as_law`.

    Attributes
    ----------
    name : str
        The input's name, for messages.
    kind : {"continuous", "discrete", "fixed"}
        A discrete law with a single value counts as fixed.
    support : tuple of float
        The least and the greatest value; either may be infinite.
    standard : Standard
        The law of ``s``.
    loc, scale : float
        The scale is negative for a mirrored law, and 0 for a fixed input.
    quantiles : ndarray
        The outer quantiles, quartiles and median of ``s``; empty unless the law is continuous.
    """

    def __init__(
        self,
        name: str,
        standard: Standard,
        loc: float,
        scale: float,
        support: tuple[float, float],
    ) -> None:
        self.name = name
        self.standard = standard
        self.loc = loc
        self.scale = scale
        self.support = support
        self.kind: Literal["continuous", "discrete", "fixed"] = (
            "fixed" if scale == 0 else "discrete" if standard.discrete else "continuous"
        )
        self.quantiles = standard.quantiles() if self.kind == "continuous" else np.empty(0)

    def __repr__(self) -> str:
        return f"<{self.kind} law of {self.name!r} on {list(self.support)}>"

    def cdf(self, x: ArrayLike) -> Array:
        """Return the probability of a value at most ``x``."""
        if self.kind == "fixed":
            return np.heaviside(np.subtract(x, self.loc), 1.0)
        return self.standard.call("cdf" if self.scale > 0 else "sf", self._standardise(x))

    def pdf(self, x: ArrayLike) -> Array:
        """Return the density at ``x``; for a discrete or a fixed input, the mass."""
        if self.kind == "fixed":
            return np.equal(x, self.loc).astype(float)
        return self.standard.call("pdf", self._standardise(x)) / abs(self.scale)

    def ppf(self, q: ArrayLike) -> Array:
        """Return the quantiles at the levels ``q``; 0 and 1 give the ends of the support."""
        q = np.asarray(q, dtype=float)
        s = self.standard.call("ppf" if self.scale >= 0 else "isf", q)
        low, high = self.support
        inside = np.clip(self.loc + self.scale * s, low, high)
        return np.where(q == 0, low, np.where(q == 1, high, inside))

    def _standardise(self, x: ArrayLike) -> Array:
        s = (np.asarray(x, dtype=float) - self.loc) / self.scale
        # Taking a fractional shift off an integer does not always give the integer back.
        return np.where(np.rint(s) + self.loc == x, np.rint(s), s) if self.kind == "discrete" else s


def unusable(name: str, reason: str) -> ValueError:
    """Return the error that refuses an input's law; the reason ends with the remedy."""
    return ValueError(f"The law of input {name!r} cannot be used: {reason}")


def as_law(spec: Any, name: str) -> Law:
    """Check the law of one input and wrap it.

    Parameters
    ----------
    spec : scipy law, (low, high) or number
        A univariate `scipy.stats` law of either generation, the bounds of a uniform input, or the
        value of a fixed one. A `Law` is passed through.
    name : str
        The input's name, for messages.

    Returns
    -------
    Law

    Raises
    ------
    TypeError
        If ``spec`` is none of these.
    ValueError
        If its parameters are not valid, or floating-point numbers cannot hold its values.
    """
    if isinstance(spec, Law):
        return spec
    if isinstance(spec, Listed):
        spec = spec._law()
    if is_number(spec):
        return _fixed(float(spec), name)
    if is_pair(spec):
        return _uniform(float(spec[0]), float(spec[1]), name)
    _check_type(spec, name)
    _check_parameters(spec, name)
    mend_made(spec)
    try:
        with quietly():
            standard, loc, scale = standardise(spec)
            low, high = standard.support()
            # The newer laws know their ends exactly; loc + scale * end may round past them.
            ends = (loc + scale * low, loc + scale * high) if is_classic(spec) else spec.support()
            valid = low <= high and ends[0] <= ends[1] and scale != 0
            law = Law(name, standard, loc, scale, (float(ends[0]), float(ends[1])))
    except (ArithmeticError, RuntimeError, TypeError, ValueError) as error:
        raise unusable(
            name, f"scipy failed to find its quantiles ({error}). Check its parameters."
        ) from error
    if not (math.isfinite(loc) and math.isfinite(scale)) and low <= high:
        raise unusable(name, f"its location is {loc} and its scale {scale}. Both must be finite.")
    if not valid:
        raise unusable(
            name,
            f"scipy rejects the parameters of {law_summary(spec)}. Check their ranges and their "
            "order; a scale must be positive, and a fixed input is given as a number.",
        )
    if law.kind == "discrete":
        return _fixed(law.support[0], name) if low == high else law
    return _check_resolution(law)


def _fixed(value: float, name: str) -> Law:
    if not math.isfinite(value):
        raise unusable(name, f"it is fixed at {value}. Give a finite number.")
    return Law(name, StandardUniform(), value, 0.0, (value, value))


def _uniform(low: float, high: float, name: str) -> Law:
    if not math.isfinite(high - low):
        raise unusable(
            name,
            f"the range ({low}, {high}) has no finite width. Give finite bounds, or a scipy.stats "
            "distribution for an unbounded input.",
        )
    if low >= high:
        raise unusable(
            name,
            f"the range ({low}, {high}) is empty. Give (low, high) with low < high, or a single "
            "number for a fixed input.",
        )
    return _check_resolution(Law(name, StandardUniform(), low, high - low, (low, high)))


def _check_type(spec: Any, name: str) -> None:
    if is_multivariate(spec):
        raise TypeError(
            f"The law of input {name!r} is a {type(spec).__name__}, not a univariate distribution. "
            "Give one law per input, or draw points from it and pass them to EmpiricalBasis, "
            "which allows dependent inputs."
        )
    if isinstance(spec, type):
        raise TypeError(
            f"The law of input {name!r} is the class {spec.__name__}. Call it with its parameters."
        )
    if not is_law(spec):
        raise TypeError(f"The law of input {name!r} must be {_FORMS}; got {spec!r:.80}.")
    if is_classic(spec) and family_of(spec) is spec and shape_names(spec):
        raise TypeError(
            f"The law of input {name!r} is the family {spec.name}, without its shape parameters. "
            f"Call it with them: {spec.name}({spec.shapes})."
        )


def _check_parameters(spec: Any, name: str) -> None:
    kind, family, parameters, inner = take_apart(spec)
    if family in _REFUSED:
        raise unusable(name, _REFUSED[family])
    for key, value in parameters.items():
        if np.asarray(value).dtype.kind not in "biuf":
            raise unusable(name, f"its parameter {key} is {value!r:.80}. Give a real number.")
        is_table = key not in ("loc", "scale") and {kind, family} & _VECTOR_PARAMETERS
        if np.ndim(value) and not is_table:
            raise unusable(
                name,
                f"its parameter {key} is an array of shape {np.shape(value)}, which makes several "
                "laws. Give a list with one law per input.",
            )
        if np.isnan(value).any():
            # The newer laws replace parameters that are out of range with NaN.
            cause = "NaN" if is_classic(spec) else "NaN, or scipy found the parameters out of range"
            raise unusable(name, f"its parameter {key} is {cause}. Check the values given.")
    if family == "nct" and abs(parameters["nc"]) > _LARGEST_NCT_SHIFT:
        raise unusable(name, f"its parameter nc is beyond {_LARGEST_NCT_SHIFT:g}. {_TOO_SLOW}")
    for part in inner:
        _check_parameters(part, name)


def _check_resolution(law: Law) -> Law:
    first, *_, last = (law.loc + law.scale * s for s in law.quantiles.tolist())
    if np.isnan(law.quantiles).any():
        raise unusable(law.name, "scipy gives NaN for its quantiles. Check its parameters.")
    if not math.isfinite(last - first):
        raise unusable(
            law.name,
            f"its quantiles overflow (one value in a million lies beyond each of {first:.3g} and "
            f"{last:.3g}). Check its parameters, truncate it, or use its logarithm as the input.",
        )
    spacing = max(math.ulp(max(abs(first), abs(last))), np.finfo(float).tiny)
    if abs(last - first) < _MIN_FLOATS * spacing:
        raise unusable(
            law.name,
            f"its width, {abs(last - first):.3g}, is too small for floating-point numbers to "
            f"resolve near {first:.17g}. Give a number to fix the input, or use the offset from "
            "that value as the input.",
        )
    return law
