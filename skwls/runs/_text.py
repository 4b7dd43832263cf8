"""Numbers in a program's text: write them into its input, and read them from its output."""

import difflib
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

# This ends up in the stored cause of a run, so it has to suit both Python and the command.
_OWN_READER = "give patterns in a study file's [simulator], or a parser in Python"
_PLACEHOLDER = re.compile(r"@@\{|@\{(?P<body>[^{}\r\n]*)(?P<close>\}?)")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.I | re.A)
# Fortran drops the letter to make room for a third digit of the exponent.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")
# What programs print in the place of a number that they do not have, or that does not fit.
_OVERFLOW = re.compile(r"[-+.\d]*([*#?]{2,}[-+.\d]*)+")
_NO_VALUE = re.compile(
    r"NA|ERR|ERROR|(?i:n/a|[-+]?nan[qs(].*|none|null|undef\w*"
    r"|missing|invalid|fail\w*|diverg\w*|overflow)"
)
# Stars or hashes before a word, and perhaps at the end too, only set a line off.
_BANNER = re.compile(r"\s*([*#]+)\s+([A-Za-z].*?)(\s\1)?\s*")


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
        name, spec = (body, "") if body in values or ":" not in body else body.rsplit(":", 1)
        if name not in values:
            close = difflib.get_close_matches(name, values, n=1)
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


def _format(value: Any, spec: str) -> str:
    if isinstance(value, str | bool):
        return format(value, spec)
    value = float(value)
    if spec.endswith("d"):
        if not value.is_integer():
            raise ValueError(f"{value!r} is not whole; give the input a discrete law")
        return format(int(value), spec)
    return format(value, spec) if spec else repr(value + 0.0).removesuffix(".0")


class Field(NamedTuple):
    """A word of a line: a number, a ``label`` before "=" or ":", or any other."""

    text: str
    number: float | None
    label: bool


def last_line(output: str) -> list[Field]:
    """Return the fields of the last non-empty line; raise if one stands in for a number."""
    line = (output.strip().splitlines() or [""])[-1]
    body = banner[2] if (banner := _BANNER.fullmatch(line)) else line
    words = re.findall(r"([^\s,;:=|]+)\s*([:=]?)", re.sub(r"\+/?-(?=\s)|±", " ", body))
    where = f"on the last line of the output, {line[:200]!r}"
    stripped = ((token.strip("()[]{}\"'"), sign) for token, sign in words)
    fields = [Field(word, _number(word, where), bool(sign)) for word, sign in stripped if word]
    layout = "".join("n" if f.number is not None else "l" if f.label else "w" for f in fields)
    strays = [
        repr(f.text)
        for f in fields
        if _OVERFLOW.fullmatch(f.text) or (not f.label and _NO_VALUE.fullmatch(f.text))
    ]
    # Labels come before every number, or units after every one. Any other word is in a field.
    if re.search("^n+w+n|nnw+n|lnll", layout) and not re.fullmatch("(n[wl]+)+", layout):
        strays.append("a word")
    if re.search(r"\d\s*([,;])\s*\1", body):
        strays.append("an empty field")
    if strays:
        raise ValueError(
            f"{strays[0]} stands among the numbers {where}; if that is meant, {_OWN_READER}"
        )
    if "n" not in layout:
        raise ValueError(
            f"the last line of the output, {line[:200]!r}, holds no number; print the result "
            f"last, or {_OWN_READER}"
        )
    return fields


def numbers_of(fields: Sequence[Field], first: Sequence[Field]) -> list[float]:
    """Return the numbers of a line, in the order that their labels have in the ``first`` line."""
    labels = [
        [a.text for a, b in pairwise(line) if a.number is None and b.number is not None]
        for line in (fields, first)
    ]
    numbers = [field.number for field in fields if field.number is not None]
    if len(set(labels[0])) == len(numbers) and sorted(labels[0]) == sorted(labels[1]):
        return [numbers[labels[0].index(label)] for label in labels[1]]
    places = [[field.number is None for field in line] for line in (fields, first)]
    if len(fields) == len(first) and places[0] != places[1]:
        raise ValueError("its numbers stand in other places on the last line than in earlier runs")
    return numbers


def _number(word: str, where: str) -> float | None:
    if _NUMBER.fullmatch(word):
        return float(word.lower().replace("d", "e"))
    if match := _BARE_EXPONENT.fullmatch(word):
        return float("e".join(match.groups()))
    if re.match(r"[+-]?\.?\d", word) and not _OVERFLOW.fullmatch(word):
        # Skipping "1.5k" would let another number on the line pass for the result.
        raise ValueError(f"{word!r} {where}, is not a plain number; {_OWN_READER}")
    return None
