"""Take scipy's laws apart.

scipy has no public way to ask what a transformed law was made from, or to read a histogram
back. Every use of its private attributes is in this module.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

_CLASSIC = (stats.rv_continuous, stats.rv_discrete)
_POWERS = {"__pow__": "power", "__rpow__": "exponential", "__rtruediv__": "reciprocal"}


class Parts(NamedTuple):
    """One level of a law's construction.

    Attributes
    ----------
    kind : str
        ``"frozen"``, ``"histogram"``, ``"values"``, ``"class"``, ``"made"``, ``"mixture"``, the
        name of a transformation, or ``"custom"`` for a law that scipy does not provide.
    family : str
        The name in `scipy.stats`, or that of the user's class; empty where the kind says it all.
    parameters : dict
        By name, with defaults filled in.
    inner : tuple
        The laws that this one is made from.
    """

    kind: str
    family: str
    parameters: dict[str, Any]
    inner: tuple[Any, ...] = ()


def _ancestors(obj: Any) -> set[str]:
    """Name an object's scipy.stats classes; those of the newer laws cannot be imported."""
    return {c.__name__ for c in type(obj).__mro__ if c.__module__.startswith("scipy.stats")}


def is_classic(obj: Any) -> bool:
    """Tell whether this is an `rv_continuous` or an `rv_discrete`, frozen or not."""
    return isinstance(obj, _CLASSIC) or isinstance(getattr(obj, "dist", None), _CLASSIC)


def family_of(law: Any) -> Any:
    """Return the unfrozen family of a classic law, which may be the law itself."""
    return law if isinstance(law, _CLASSIC) else law.dist


def integrates_for_cdf(law: Any) -> bool:
    """Tell whether scipy has no formula for a classic law's cdf, and integrates for each point."""
    return is_classic(law) and type(family_of(law))._cdf is stats.rv_continuous._cdf


def is_law(obj: Any) -> bool:
    """Tell whether an object is a single univariate scipy law, of either generation.

    Parameters
    ----------
    obj : object
        Anything. Its parameters are not checked.

    Returns
    -------
    bool
    """
    return is_classic(obj) or "_ProbabilityDistribution" in _ancestors(obj)


def is_law_class(obj: Any) -> bool:
    """Tell whether this is a class of the newer laws that takes numbers alone, as `Normal` does."""
    return isinstance(obj, type) and any(
        c.__name__ in ("ContinuousDistribution", "DiscreteDistribution") for c in obj.__mro__
    )


def is_multivariate(obj: Any) -> bool:
    """Tell whether this is one of scipy's laws of vectors or matrices, or a kernel estimate."""
    return bool(_ancestors(obj) & {"multi_rv_generic", "multi_rv_frozen", "gaussian_kde"})


def is_discrete(law: Any) -> bool:
    """Tell whether a scipy law has a mass function and no density."""
    if is_classic(law):
        return isinstance(family_of(law), stats.rv_discrete)
    return "DiscreteDistribution" in _ancestors(law)


def shape_names(family: Any) -> list[str]:
    """Return the names of the shape parameters of an unfrozen classic family."""
    return (family.shapes or "").replace(",", " ").split()


def take_apart(law: Any) -> Parts:
    """Return the outermost level of the construction of a scipy law."""
    if is_classic(law):
        return _classic_parts(law)
    cls = type(law).__name__
    if not type(law).__module__.startswith("scipy.stats"):
        return Parts("custom", cls, dict(getattr(law, "_original_parameters", {})))
    if cls == "Mixture":
        return Parts("mixture", "", {"weights": law.weights}, tuple(law.components))
    if cls == "StandardNormal":
        return Parts("class", "Normal", {"mu": 0.0, "sigma": 1.0})
    if hasattr(law, "_dist"):
        return _transformed_parts(law)
    parameters = dict(law._original_parameters)
    if getattr(stats, cls, None) is type(law):
        if cls == "Normal":
            parameters = {"mu": law.mu, "sigma": law.sigma}
        return Parts("class", cls, parameters)
    # make_distribution installs the bound methods of the family that it wraps.
    for method in ("_pdf_formula", "_logpdf_formula", "_pmf_formula", "_cdf_formula"):
        family = getattr(getattr(type(law), method, None), "__self__", None)
        if isinstance(family, _CLASSIC) and _is_catalogued(family):
            return Parts("made", family.name, parameters)
    return Parts("custom", cls, parameters)


def mend_made(law: Any) -> None:
    """Work round two faults of scipy in truncated laws that come from `make_distribution`.

    If the support depends on the shape, as that of genextreme does, scipy passes the bounds of the
    truncation on to the family, which refuses them. And for a family with shapes, it calls its
    search for far upper quantiles wrongly, so those are taken from the lower quantile function.
    """
    kind, family, _, inner = take_apart(law)
    for part in inner:
        mend_made(part)
    if kind == "made":
        domain, names = law._variable.domain, shape_names(getattr(stats, family))
        if not isinstance(find := domain.get_numerical_endpoints, partial):
            domain.get_numerical_endpoints = partial(_ends, find, names)
        if names:
            type(law)._iccdf_complement_safe = type(law)._iccdf_complement


def _ends(find: Callable[..., Any], names: list[str], parameter_values: dict[str, Any]) -> Any:
    return find({name: value for name, value in parameter_values.items() if name in names})


def _is_catalogued(family: Any) -> bool:
    # Freezing copies the family, so identity would not do.
    known: Any = getattr(stats, str(family.name), None)
    return type(known) is type(family) and (known.a, known.b) == (family.a, family.b)


def _classic_parts(law: Any) -> Parts:
    family = family_of(law)
    shapes = shape_names(family)
    defaults = {"loc": 0.0} if is_discrete(law) else {"loc": 0.0, "scale": 1.0}
    names = [*shapes, *defaults]
    given = defaults | dict(zip(names, getattr(law, "args", ()), strict=False))
    given |= getattr(law, "kwds", {})
    parameters = {name: given[name] for name in names if name in given}
    if _is_catalogued(family):
        if family.name == "levy_stable":
            parameters["S0"] = family.parameterization == "S0"
        return Parts("frozen", family.name, parameters)
    if type(family) is stats.rv_histogram:
        heights, edges = family._histogram
        # None means True, with a warning for uneven bins; with even ones it means False.
        widths = np.diff(edges)
        density = family._density
        density = not np.allclose(widths, widths[0]) if density is None else density
        table = {"heights": np.asarray(heights), "edges": np.asarray(edges), "density": density}
        return Parts("histogram", "", table | parameters)
    if type(family).__name__ == "rv_sample" and type(family).__module__.startswith("scipy."):
        return Parts("values", "", {"values": family.xk, "masses": family.pk} | parameters)
    return Parts("custom", type(family).__name__, parameters)


def _transformed_parts(law: Any) -> Parts:
    cls, inner = type(law).__name__, (law._dist,)
    if cls == "ShiftedScaledDistribution":
        return Parts("affine", "", {"loc": law.loc, "scale": law.scale}, inner)
    if cls == "TruncatedDistribution":
        return Parts("truncate", "", {"lb": law.lb, "ub": law.ub}, inner)
    if cls == "OrderStatisticDistribution":
        return Parts("order_statistic", "", {"r": law.r, "n": law.n}, inner)
    if cls == "FoldedDistribution":
        return Parts("abs", "", {}, inner)
    function: Any = getattr(law, "_g", None)
    if function is np.exp or function is np.log:
        return Parts(function.__name__, "", {}, inner)
    for method, kind in _POWERS.items():
        if f".{method}." in getattr(function, "__qualname__", ""):
            operand = inspect.getclosurevars(function).nonlocals.get("other")
            if kind == "power" and operand is not None and operand % 2 == 0:
                # scipy folds the base of an even power, and would fold it again on rebuilding.
                inner = (law._dist._dist,)
            return Parts(kind, "", {} if operand is None else {"operand": operand}, inner)
    return Parts("custom", cls, {}, inner)
