"""Numbers as they are written in different countries, in sheets and by programs.

Every pattern here takes time in proportion to the length of its text.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

_SHAPE = re.compile(r"([-+]?)(\d[\d.,' ]*|[.,]\d+)(?:[ed]([-+]?\d+))?", re.A | re.I)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SPELLED = {"inf": np.inf, "+inf": np.inf, "infinity": np.inf, "-inf": -np.inf}
# Fortran drops the letter to make room for a third digit of the exponent.
_BARE_EXPONENT = re.compile(r"([+-]?\d*+\.\d++)([+-]\d{3})", re.A)
# How Python and its libraries open the text of a number or an array, as in "np.float64(1.5)".
WRAPPER = re.compile(
    r"(?<![\w.])(?:(?:np|numpy|jnp|torch)\.)?"
    r"(?:(?:float|u?int)\d{0,3}|(?:long)?double|[Aa]rray|tensor|Decimal|mpf)\("
)
# The spaces that typography puts inside a number, and that never separate two.
THIN_SPACES = "\u00a0\u2009\u202f"
# A number with all its marks, whether or not they make sense together.
_STRETCH = re.compile(
    rf"(?:(?<![\w.])[-+−–])?\.?\d(?:\d|[.,'’_{THIN_SPACES}](?=\d))*+\.?"
    r"(?:[eEdD][-+−]?\d++|(?<=\d)[-+]\d{3}(?![\d.]))?"
)
# A power of ten that stands apart from its number, as in "1.5 E-03" and "1.5 x 10^3".
DETACHED_POWER = re.compile(r" ?[eED] ?[-+]\d| ?[x×*·] ?10 ?(?:\^|\*\*|[⁻²³¹⁰-⁹])")
# No number is longer than this, so no more than this is searched on either side of a part of one.
_LONGEST = 400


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
    if _EITHER.fullmatch(digits):
        # Nobody groups thousands before an exponent, so "3,215e-01" has a decimal comma.
        return Number(float(f"{sign}{digits.replace(',', '.')}e{exponent}"), digits[-4])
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


class Reading(NamedTuple):
    """A program's result, and the unit that was printed with it, or ""."""

    value: float
    unit: str = ""


def printed_number(text: str) -> Number | None:
    """Return the number that a program has printed, or None if the text is anything else.

    Unlike an account, a program does not mean a negative number by brackets.
    """
    if text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return Number(float(text)) if text[1] not in "+-" else None
    if bare := _BARE_EXPONENT.fullmatch(text):
        return Number(float("e".join(bare.groups())))
    if not text[-1:].isdecimal() and not text.endswith("."):
        return None
    number = as_number(re.sub(r"(?<=\d)_(?=\d)", "", text))
    return number and number._replace(value=float(number.value))


def printed_values(texts: Sequence[str]) -> list[float]:
    """Return the values of numbers that were printed together, and so have the same marks."""
    numbers = [printed_number(text) for text in texts]
    marks, values = Marks.of(numbers), []
    for text, number in zip(texts, numbers, strict=True):
        if number is None:
            raise ValueError(f"{text[:60]!r} is not a plain number")
        if (value := settled(number, marks, marks, None)) is None:
            raise ValueError(
                f"the {number.doubt!r} in {text!r} may mark decimals or thousands; print the "
                "number without thousands marks, and with an exponent or more decimals"
            )
        values.append(value)
    return values


def number_around(text: str, start: int, end: int) -> tuple[int, int]:
    """Return the span of the whole number of which ``text[start:end]`` may be only a part.

    A comma belongs to the number only if the digits on both sides can be read as one.
    """
    stretches = _STRETCH.finditer(text, max(start - _LONGEST, 0), end + _LONGEST)
    for stretch in (s for s in stretches if s.start() < end and s.end() > start):
        left, right = stretch.span()
        if printed_number(stretch[0]) is None:
            left = max(left, text.rfind(",", left, start) + 1)
            right = comma if (comma := text.find(",", end, right)) >= 0 else right
        start, end = min(start, left), max(end, right)
    return start, end
