"""Numbers as they are written in different countries."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

_SHAPE = re.compile(r"([-+]?)(\d[\d.,' ]*|[.,]\d+)(?:[ed]([-+]?\d+))?", re.A | re.I)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SPELLED = {"inf": np.inf, "+inf": np.inf, "infinity": np.inf, "-inf": -np.inf}


class Number(NamedTuple):
    """A cell's ``value``, and the ``decimal`` mark and ``group`` mark that it proves, or "".

    If ``doubt`` is a mark, it may also group thousands, which makes the value 1,000 times that.
    """

    value: float
    decimal: str = ""
    group: str = ""
    doubt: str = ""


def as_number(cell: Any) -> Number | None:
    """Return what a cell holds, or None if that is no number."""
    if not isinstance(cell, str):
        return Number(cell)
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", re.sub("[²³¹⁰-₉]", "?", cell))
    text = re.sub("[−–]", "-", text).replace("’", "'")
    # Accounts put a negative number in brackets, or its sign at the end.
    text = re.sub(r"^\((.*)\)$|^(.*[.,]\d+)-$", r"-\1\2", text)
    if text.lower() in _SPELLED:
        return Number(_SPELLED[text.lower()])
    if not (shape := _SHAPE.fullmatch(text)):
        return None
    sign, digits, exponent = shape.groups()
    if digits.isdecimal() and exponent is None:
        return Number(int(text) if len(digits) < 19 else float(text))
    if exponent is None and _EITHER.fullmatch(digits):
        return Number(float(text.replace(",", ".")), doubt=digits[-4])
    for mark, others in ((".", ",' "), (",", ".' ")):
        whole, found, fraction = digits.partition(mark)
        grouped = re.fullmatch(rf"[1-9]\d{{0,2}}([{others}])(\d{{2,3}}\1)*\d{{3}}", whole)
        if (grouped or not whole or whole.isdecimal()) and (not fraction or fraction.isdecimal()):
            value = float(f"{sign}{re.sub(r'[^0-9]', '', whole)}.{fraction}e{exponent or 0}")
            return Number(value, found, grouped[1] if grouped else "")
    return None


class Marks(NamedTuple):
    """The decimal marks and the group marks that some numbers prove."""

    decimal: set[str]
    group: set[str]

    @classmethod
    def of(cls, numbers: Iterable[Number | None]) -> "Marks":
        """Gather them."""
        known = [number for number in numbers if number]
        return cls({n.decimal for n in known} - {""}, {n.group for n in known} - {""})


def settled(number: Number, column: Marks, table: Marks, separator: str | None) -> float | None:
    """Return a number's value by the habits of its column or table; None if it could be two."""
    if not (mark := number.doubt):
        return number.value
    for marks in (column, table):
        if mark in marks.group and mark not in marks.decimal:
            return float(round(1000 * number.value))
        if marks.decimal == {mark} and mark not in marks.group:
            return number.value
        if marks.decimal:
            return None
    # Semicolons are a sign of a country in which a point may group thousands.
    return number.value if mark == "." and separator != ";" else None
