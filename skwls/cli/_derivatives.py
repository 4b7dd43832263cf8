"""The columns of a sheet that hold derivatives."""

from collections.abc import Iterable
from typing import Any

from skwls import Categorical
from skwls._messages import derivative_name
from skwls.cli._headings import name_and_unit


def derivative_names(inputs: dict[str, Any], outputs: list[Any]) -> list[str]:
    """Return the name of each output's derivative by each input that varies and is a number."""
    numeric = [n for n, law in inputs.items() if not isinstance(law, Categorical | int | float)]
    return [derivative_name(output, name) for output in outputs for name in numeric]


def matched_columns(headings: Iterable[Any], names: list[str]) -> dict[Any, str]:
    """Return the derivative that each heading stands for, whatever its case, spaces or unit."""
    headings, loose = list(headings), [_key(name) for name in names]
    found = {heading: heading for heading in headings if heading in names}
    for heading in headings:
        is_clear = heading not in found and loose.count(key := _key(heading)) == 1
        if is_clear and (name := names[loose.index(key)]) not in found.values():
            found[heading] = name
    return found


def derivative_columns(headings: list[Any]) -> list[Any]:
    """Return the headings that name the derivative of one other column by another."""
    plain = {_key(heading) for heading in headings}
    pairs = {heading: _key(heading).removeprefix("d").split("/d") for heading in headings}
    return [
        h
        for h, pair in pairs.items()
        if _key(h)[:1] == "d" and len(pair) == 2 and set(pair) <= plain
    ]


def _key(heading: Any) -> str:
    return "".join(name_and_unit(heading)[0].split()).replace("∂", "d").casefold()
