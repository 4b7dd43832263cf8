"""The inputs of a study file."""

import math
import warnings
from itertools import pairwise
from typing import Any

from scipy import stats

from skwls import Categorical, Levels
from skwls._messages import worded
from skwls.cli._dials import dial_of, with_levels
from skwls.cli._keys import NUMBER, checked, numbers, suggestion
from skwls.cli._messages import TERMS
from skwls.cli._truncation import truncated

# This is the library's limit, which it can only check once every law has been built.
_MOST_INPUTS = 2_000
# Floats hold every whole number up to this. Arithmetic on larger ones overflows numpy's integers.
_LARGEST_WHOLE = 2**53
_FORMS: dict[str, dict[str, Any]] = {
    "range": {"range": list, "step": NUMBER, "log": bool},
    "choices": {"choices": list, "p": list},
    "levels": {"levels": list, "p": list},
    "value": {"value": NUMBER},
    "histogram": {"histogram": list, "edges": list},
}
# Laws by their everyday names: what makes each from its parameters, and those.
_NAMED: dict[str, list[tuple[Any, list[str]]]] = {
    "normal": [(stats.norm, ["mean", "std"])],
    "uniform": [(lambda low, high: (low, high), ["low", "high"])],
    "loguniform": [(stats.loguniform, ["low", "high"])],
    "lognormal": [
        (
            lambda mean, std: stats.lognorm(
                math.log1p((std / mean) ** 2) ** 0.5, scale=mean / math.hypot(1, std / mean)
            ),
            ["mean", "std"],
        ),
        (lambda median, sigma: stats.lognorm(sigma, scale=median), ["median", "sigma"]),
    ],
    "triangular": [
        (
            lambda low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
            ["low", "mode", "high"],
        )
    ],
}


def laws_of(entries: dict[str, Any]) -> dict[str, Any]:
    """Return what a basis takes for each input."""
    if len(entries) > _MOST_INPUTS:
        raise ValueError(
            f"it has {len(entries):,} inputs, and the limit is {_MOST_INPUTS:,}. Drop the "
            "unimportant ones."
        )
    laws = {}
    for name, entry in entries.items():
        where = f"input {name!r:.80}"
        try:
            # Whatever scipy warns of here, the basis refuses later with its cause.
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                laws[name] = _law(entry, where)
        except (ArithmeticError, NotImplementedError, TypeError) as error:
            raise ValueError(
                f"The parameters of {where} make no distribution ({error}). Check their values."
            ) from None
    return with_levels(laws)


def _floated(value: Any) -> Any:
    """Return a value of TOML, with floats for the whole numbers that numpy cannot compute with."""
    if isinstance(value, dict):
        return {key: item if key == "choices" else _floated(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_floated, value))
    return float(value) if type(value) is int and abs(value) > _LARGEST_WHOLE else value


def _law(entry: Any, where: str) -> Any:
    if type(entry := _floated(entry)) in NUMBER:
        return entry
    if isinstance(entry, str):
        raise ValueError(
            f"{where} must be like {{ range = [0, 1] }} or a number. To hold it at one choice, "
            f"write {{ choices = [{entry!r:.80}] }}."
        )
    if not isinstance(entry, dict):
        raise ValueError(
            f"{where} must be like {{ range = [0, 1] }} or {{ choices = ['a', 'b'] }}."
        )
    if "distribution" in entry:
        return _distribution(dict(entry), where)
    if (form := next((key for key in _FORMS if key in entry), None)) is None:
        every = ["distribution", *_FORMS]
        raise ValueError(
            f"{where} does not say what kind of input it is. {suggestion(entry, every)}"
        )
    checked(entry, where, _FORMS[form], ["edges"] * (form == "histogram"))
    for key in entry.keys() & {"p", "histogram", "edges"}:
        numbers(entry[key], f"{key} in {where}")
    try:
        if form in ("choices", "levels"):
            return (Categorical if form == "choices" else Levels)(entry[form], entry.get("p"))
        if form == "histogram":
            return _histogram(entry[form], entry["edges"])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{where}: {worded(error, TERMS)}") from None
    return entry["value"] if form == "value" else _range(entry, where)


def _histogram(counts: list[float], edges: list[float]) -> Any:
    if not (min(counts, default=0) >= 0 and 0 < sum(counts) < math.inf):
        raise ValueError("histogram must list finite counts, none below 0 and some above it.")
    is_rising = all(-math.inf < a < b < math.inf for a, b in pairwise(edges))
    if len(edges) != len(counts) + 1 or not is_rising:
        raise ValueError(f"edges must list {len(counts) + 1} finite numbers in rising order.")
    return stats.rv_histogram((counts, edges), density=False)


def _range(entry: dict[str, Any], where: str) -> Any:
    low, high = numbers(entry["range"], f"range in {where}", 2)
    if not -math.inf < low < high < math.inf:
        raise ValueError(f"range in {where} must go from a lower to a higher finite number.")
    if entry.get("log"):
        if low <= 0 or "step" in entry:
            raise ValueError(f"With log = true, {where} needs a range above 0, and no step.")
        return stats.loguniform(low, high)
    return dial_of(low, high, entry["step"], where) if "step" in entry else (low, high)


def _distribution(entry: dict[str, Any], where: str) -> Any:
    name, bounds = str(entry.pop("distribution")), entry.pop("truncate", None)
    scipys = {
        n: f
        for n, f in vars(stats).items()
        if isinstance(f, stats.rv_continuous | stats.rv_discrete)
    }
    if name not in _NAMED and name not in scipys:
        meant = "weibull_min" if name.lower() == "weibull" else name
        raise ValueError(
            f"{where} has the unknown distribution {name!r:.80}. "
            + suggestion(meant, [*_NAMED, *scipys])
        )
    if name in _NAMED and not {"loc", "scale", "a"} & entry.keys():
        make, keys = max(_NAMED[name], key=lambda form: len(entry.keys() & set(form[1])))
        checked(entry, where, dict.fromkeys([*keys, "truncate"], NUMBER), keys)
        if min(entry.get(key, 1) for key in ("std", "sigma")) <= 0:
            raise ValueError(
                f"The spread of {where} must be above 0. For a fixed input, give a number."
            )
        try:
            law = make(*(entry[key] for key in keys))
        except ArithmeticError:
            raise ValueError(f"The parameters of {where} make no {name} distribution.") from None
    else:
        family = scipys[
            {"normal": "norm", "lognormal": "lognorm", "triangular": "triang"}.get(name, name)
        ]
        shapes = (family.shapes or "").replace(",", " ").split()
        place = ["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"]
        law = family(
            **checked(entry, where, dict.fromkeys([*shapes, *place, "truncate"], NUMBER), shapes)
        )
    if bounds is None:
        return law
    low, high = numbers(bounds, f"truncate in {where}", 2)
    return truncated(law, low, high, where)
