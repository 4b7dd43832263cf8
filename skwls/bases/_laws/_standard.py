"""Laws with location and scale taken out, behind one set of method names."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from scipy import special, stats

from skwls._typing import Array
from skwls.bases._laws._description import describe_law, law_from_description
from skwls.bases._laws._scipy import family_of, is_classic, is_discrete, shape_names, take_apart

LEVELS = np.array([1e-6, 0.25, 0.5, 0.75, 1 - 1e-6])
_NEWER_NAMES = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf"}


@contextmanager
def quietly() -> Iterator[None]:
    """Silence scipy while its functions are probed far in the tails; the results are checked."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


class Standard:
    """A scipy law of either generation.

    Parameters
    ----------
    source : scipy law
        The law itself.
    family : str, default=""
        Its name among the classic families of `scipy.stats`, if it is one of them.
    shapes : tuple, default=()
        The shape parameters of that family.
    """

    def __init__(self, source: Any, family: str = "", shapes: tuple[Any, ...] = ()) -> None:
        self.source = source
        self.family = family
        self.shapes = shapes
        self.discrete = is_discrete(source)

    def __reduce__(self) -> tuple[Any, ...]:
        # Many of the newer laws hold lambdas and local classes, which pickle refuses.
        if self.family:
            return catalogued, (self.family, *self.shapes)
        if not is_classic(self.source):
            with suppress(TypeError):
                return _described, (describe_law(self.source),)
        return Standard, (self.source, "", self.shapes)

    def support(self) -> tuple[float, float]:
        """Return the ends of the support; NaN if the parameters are not valid."""
        low, high = self.source.support(*self.shapes)
        return float(low), float(high)

    def quantiles(self) -> Array:
        """Return the quantiles at `LEVELS`, which place the meshes of numerical constructions."""
        try:
            return self.call("ppf", LEVELS)
        except (RuntimeError, ValueError):
            # scipy's search can overshoot into a range where its own cdf fails.
            return self.call("ppf", LEVELS.clip(1e-3, 1 - 1e-3))

    def call(self, method: str, at: Array) -> Array:
        """Apply ``pdf``, ``logpdf``, ``cdf``, ``sf``, ``ppf`` or ``isf``.

        For a discrete law the first two give the mass.
        """
        if self.discrete:
            method = method.replace("pdf", "pmf")
        if not is_classic(self.source):
            method = _NEWER_NAMES.get(method, method)
        with quietly():
            return np.asarray(getattr(self.source, method)(at, *self.shapes), dtype=float)


class StandardNormal(Standard):
    """The standard normal law, without scipy's checks of the arguments."""

    def __init__(self) -> None:
        super().__init__(stats.norm, "norm")

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def call(self, method: str, at: Array) -> Array:
        if method == "cdf":
            return special.ndtr(at)
        if method == "ppf":
            return special.ndtri(at)
        if method == "pdf":
            return np.exp(-np.square(at) / 2) / np.sqrt(2 * np.pi)
        return super().call(method, at)


class StandardUniform(Standard):
    """The uniform law on [0, 1], without scipy's checks of the arguments."""

    def __init__(self) -> None:
        super().__init__(stats.uniform, "uniform")

    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def call(self, method: str, at: Array) -> Array:
        if method == "cdf":
            return np.clip(at, 0.0, 1.0)
        if method == "ppf":
            return np.where((at >= 0) & (at <= 1), at, np.nan)
        if method == "pdf":
            return np.where(np.isnan(at), np.nan, (at >= 0) & (at <= 1))
        return super().call(method, at)


def _described(description: dict[str, Any]) -> Standard:
    return Standard(law_from_description(description))


def catalogued(family: str, *shapes: float) -> Standard:
    """Return a classic family of `scipy.stats` with the given shape parameters."""
    if family == "norm":
        return StandardNormal()
    if family == "uniform":
        return StandardUniform()
    return Standard(getattr(stats, family), family, tuple(map(float, shapes)))


def standardise(law: Any) -> tuple[Standard, float, float]:
    """Write a scipy law as ``loc + scale * standard``; the scale may be negative.

    Newer laws become their classic equals where they have one, so that each closed form has to
    be recognised under one name only.
    """
    kind, family, parameters, inner = take_apart(law)
    if is_classic(law):
        loc, scale = float(parameters.pop("loc")), float(parameters.pop("scale", 1.0))
        source = family_of(law)
        if kind in ("histogram", "values"):
            return Standard(source), loc, scale
        shapes = tuple(parameters[name] for name in shape_names(source))
        if kind == "frozen" and not any(map(np.ndim, shapes)):
            return catalogued(family, *shapes), loc, scale
        return Standard(source, shapes=shapes), loc, scale

    if kind == "made":
        names = shape_names(getattr(stats, family))
        return catalogued(family, *(parameters[name] for name in names)), 0.0, 1.0
    if (kind, family) == ("class", "Normal"):
        return StandardNormal(), float(parameters["mu"]), float(parameters["sigma"])
    if (kind, family) == ("class", "Uniform"):
        return StandardUniform(), float(law.a), float(law.b) - float(law.a)
    if (kind, family) == ("class", "Binomial"):
        return catalogued("binom", law.n, law.p), 0.0, 1.0
    if kind in ("affine", "exp", "truncate"):
        standard, loc, scale = standardise(inner[0])
        if kind == "affine":
            factor = float(parameters["scale"])
            return standard, float(parameters["loc"]) + factor * loc, factor * scale
        if (kind, standard.family) == ("exp", "norm"):
            return catalogued("lognorm", abs(scale)), 0.0, float(np.exp(loc))
        if (kind, standard.family) == ("exp", "uniform"):
            return catalogued("loguniform", *law.support()), 0.0, 1.0
        if (kind, standard.family) == ("truncate", "norm"):
            cuts = ((float(parameters[end]) - loc) / abs(scale) for end in ("lb", "ub"))
            return catalogued("truncnorm", *cuts), loc, abs(scale)
    return Standard(law), 0.0, 1.0
