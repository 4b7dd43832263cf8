"""Writing the values of a point into a program's arguments and its input file."""

import difflib
import re
from collections.abc import Iterator
from typing import Any

_PLACEHOLDER = re.compile(r"@@\{|@\{(?P<body>[^{}\r\n]*)(?P<close>\}?)")
# The width in a Python format comes after the alignment, the sign and the flags.
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)")


def fill(text: str, values: dict[str, Any], where: str) -> tuple[str, set[str]]:
    """Replace each ``@{name}`` or ``@{name:format}`` in a text.

    Returns
    -------
    text : str
        The filled text.
    used : set of str
        The names that it held.
    """
    used = set()

    def substitute(match: re.Match[str]) -> str:
        body = match["body"]
        if body is None:
            return "@{"
        if not match["close"]:
            raise ValueError(
                f"The placeholder {match[0]!r} in {where} is not closed. Add the '}}', or "
                "write '@@{' for a literal '@{'."
            )
        name, spec = _name_and_format(body, values)
        if name not in values:
            close = [other for other in values if other.casefold() == name.strip().casefold()]
            close += difflib.get_close_matches(name, values, n=1)
            raise ValueError(
                f"The placeholder {match[0]} in {where} is none of the inputs {list(values)}. "
                + (f"Did you mean @{{{close[0]}}}?" if close else "Write '@@{' for a literal '@{'.")
            )
        used.add(name)
        try:
            return _format(values[name], spec)
        except ValueError as error:
            raise ValueError(
                f"The placeholder {match[0]} in {where} cannot be filled: {error}."
            ) from None

    return _PLACEHOLDER.sub(substitute, text), used


def overflows(text: str, values: dict[str, Any]) -> Iterator[tuple[str, str, int]]:
    """Yield the input, the placeholder and the width of each field that its value does not fit."""
    for match in _PLACEHOLDER.finditer(text):
        name, spec = _name_and_format(match["body"] or "", values)
        width = int(found[1] or 0) if (found := _WIDTH.match(spec)) else 0
        try:
            # A width of 1, as in "1.5e", is a common way to ask for none.
            if width > 1 and len(_format(values[name], spec)) > width:
                yield name, match[0], width
        except ValueError:
            continue  # `fill` fails this run, and says why.


def _name_and_format(body: str, values: dict[str, Any]) -> tuple[str, str]:
    name, colon, spec = body.rpartition(":")
    return (name, spec) if colon and body not in values else (body, "")


def _format(value: Any, spec: str) -> str:
    if isinstance(value, str | bool):
        return format(value, spec)
    value = float(value)
    if spec.endswith("d"):
        if not value.is_integer():
            raise ValueError(f"{value!r} is not whole; give the input a discrete law")
        return format(int(value), spec)
    return format(value, spec) if spec else repr(value + 0.0).removesuffix(".0")
