"""Reading the numbers on the last line of a program's output, each whole or not at all."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from skwls._numbers import (
    DETACHED_POWER,
    THIN_SPACES,
    WRAPPER,
    Reading,
    printed_number,
    printed_values,
)
from skwls._units import unit_beside
from skwls.runs._notes import caution

# This ends up in the stored cause of a run, so it has to suit both Python and the command.
_OWN_READER = "give `patterns` in a study file's [simulator], or else a parser"
# A label with arguments, such as "v(1,2) =", or any run of characters up to a separator. Commas
# and thin spaces between two digits stay in the word, since they may be marks of one number.
_WORD = re.compile(
    r"([^\W\d]\w*+[(\[][^()\[\]\s]{0,40}+[)\]](?=\s*+[:=])"
    rf"|(?:[^\s,;:=|]|(?<=\d)[,{THIN_SPACES}](?=\d))++)\s*+([:=]?)"
)
_BRACKETS = "()[]{}\"'"
# A word that is no number, but starts like one or has one inside: "1.5k", "<1e-9" or "f(1.5)".
_HOLDS_NUMBER = re.compile(r"^[^\w#]*+\d|[^\w.+-][-+]?\d*+\.\d|[(\[][-+]?\d++[eE]")
# What programs print in the place of a number that they do not have, or that does not fit.
_OVERFLOW = re.compile(r"[-+.\d]*+(?:[*#?]{2,}+[-+.\d]*+)++")
_NO_VALUE = re.compile(
    r"NA|ERR|ERROR|(?i:n/a|[-+]?nan[qs(].*|none|null|undef\w*"
    r"|missing|invalid|fail\w*|diverg\w*|overflow)"
)
# Stars or hashes before a word, and perhaps at the end too, only set a line off.
_BANNER = re.compile(r"([*#]++)\s++(?=[A-Za-z])")
# Terminals are told colours by these sequences, whose digits are no results.
_COLOUR = re.compile(r"\x1b\[[\d;]{0,40}[A-Za-z]")
# Labels of several words are compared pair by pair, so only for up to this many numbers.
_MOST_PHRASES = 100


class Field(NamedTuple):
    """A word of a line: a number with its ``unit``, a ``label`` before "=" or ":", or any other."""

    text: str
    number: float | None
    label: bool
    unit: str = ""


class _Word(NamedTuple):
    text: str
    start: int
    label: bool

    @property
    def end(self) -> int:
        return self.start + len(self.text)


def last_line(output: str, count: int = 0, first: Sequence[Field] = ()) -> list[Field]:
    """Return the fields of the last non-empty line; raise if one stands in for a number.

    The ``count`` of numbers, unless it is 0 for unknown, and the ``first`` line of the study
    decide what a comma between two digits means.
    """
    line = (_COLOUR.sub("", output).strip().splitlines() or [""])[-1].strip()
    body = (
        line[banner.end() :].removesuffix(f" {banner[1]}")
        if (banner := _BANNER.match(line))
        else line
    )
    body = WRAPPER.sub("(", re.sub(r"\+/?-(?=\s)|±", " ", body))
    where = f"on the last line of the output, {line[:200]!r}"
    words = _commas_settled(list(_words(body)), body, count, first, where)
    numbers = [word for word in words if printed_number(word.text)]
    values = dict(zip(numbers, printed_values([word.text for word in numbers]), strict=True))
    layout = "".join("n" if word in values else "l" if word.label else "w" for word in words)
    for word in words:
        _check_whole(word, word in values, body, where)
    _check_layout(words, layout, body, where)
    # In "a 1 m 2", every word is a label.
    has_units = not re.fullmatch("(?:wn){2,}+", layout)
    return [
        Field(w.text, values[w], w.label, unit_beside(body, w.start, w.end) * has_units)
        if w in values
        else Field(w.text, None, w.label)
        for w in words
    ]


def _words(body: str) -> Iterator[_Word]:
    """Yield the words, parted at every comma that cannot be a mark of a number."""
    for match in _WORD.finditer(body):
        word = _bare(match[1], match.start(), bool(match[2]))
        is_name = word.label and word.text[:1].isalpha() and match[1][-1] in ")]"
        parts = [word] if is_name or printed_number(word.text) else _parted(word)
        yield from (part for part in parts if part.text)


def _bare(text: str, start: int, label: bool) -> _Word:
    return _Word(text.strip(_BRACKETS), start + len(text) - len(text.lstrip(_BRACKETS)), label)


def _parted(word: _Word) -> list[_Word]:
    return [
        _bare(part[0], word.start + part.start(), word.label and part.end() == len(word.text))
        for part in re.finditer(f"[^,{THIN_SPACES}]+", word.text)
    ]


def _commas_settled(
    words: list[_Word], body: str, count: int, first: Sequence[Field], where: str
) -> list[_Word]:
    """Return the words, with those like "12,5" either kept as one number or parted into two."""
    doubtful = {word for word in words if "," in word.text and printed_number(word.text)}
    # No number of a list starts with a zero, as the end of "12,05" would.
    if not doubtful or any(re.search(r",0\d", word.text) for word in doubtful):
        return words
    n_whole = sum(printed_number(word.text) is not None for word in words)
    if count == n_whole or any("," in f.text and f.number is not None for f in first):
        return words
    shown = min(doubtful, key=lambda word: word.start)
    is_listed = all(body[word.start - 1 : word.start] in ("(", "[", "{") for word in doubtful)
    if not (count or is_listed):
        if len(words) > 1:
            raise ValueError(
                f"{shown.text[:60]!r} {where}, may be one number or several; name the outputs, "
                "or print a space after each comma that separates numbers"
            )
        caution(
            "The program prints a comma between two digits, which is taken to separate two "
            "results. If it is a decimal comma or marks thousands, name the outputs with "
            "outputs=[...]."
        )
    return [part for word in words for part in (_parted(word) if word in doubtful else [word])]


def _check_whole(word: _Word, is_number: bool, body: str, where: str) -> None:
    """Raise if a word is or holds a number that would be skipped, or read only in part."""
    if is_number:
        has_lost_sign = re.search(r"[=:] *[-−] +$", body[max(word.start - 20, 0) : word.start])
        is_sound = not (has_lost_sign or DETACHED_POWER.match(body, word.end))
    elif word.label:
        is_sound = not re.match(r"[+-]?\.?\d", word.text)
    else:
        # Among the items of a list, "f(3)" is a value; before a number, it is a label.
        is_item = re.search(r"\([-+]?\d", word.text) and re.match(
            r"\)?[,;\]]", body[word.end : word.end + 2]
        )
        is_sound = not (is_item or _HOLDS_NUMBER.search(word.text))
    if not (is_sound or _OVERFLOW.fullmatch(word.text)):
        # Skipping "1.5k" would let another number on the line pass for the result.
        raise ValueError(f"{word.text[:60]!r} {where}, is not a plain number; {_OWN_READER}")


def _check_layout(words: list[_Word], layout: str, body: str, where: str) -> None:
    strays = [
        repr(word.text[:60])
        for word in words
        if _OVERFLOW.fullmatch(word.text) or (not word.label and _NO_VALUE.fullmatch(word.text))
    ]
    # Labels come before every number, or units after every one. Any other word is in a field.
    if re.search("^n++w++n|nnw++n|lnll", layout) and not re.fullmatch("(?:n[wl]++)++", layout):
        strays.append("a word")
    if re.search(r"\d\s*+([,;])\s*+\1", body):
        strays.append("an empty field")
    if strays:
        raise ValueError(
            f"{strays[0]} stands among the numbers {where}; if that is meant, {_OWN_READER}"
        )
    if "n" not in layout:
        raise ValueError(
            f"{where.removeprefix('on ')}, holds no number; print the result last, or {_OWN_READER}"
        )


def readings_of(
    fields: Sequence[Field], first: Sequence[Field], outputs: Sequence[Any] = ()
) -> list[Reading]:
    """Return the numbers of a line, in the order of the ``outputs`` if its labels are those.

    Otherwise they come in the order that their labels have in the ``first`` line.
    """
    own, earlier = (
        [a.text for a, b in pairwise(line) if a.number is None and b.number is not None]
        for line in (fields, first)
    )
    readings = [Reading(field.number, field.unit) for field in fields if field.number is not None]
    names = list(map(str, outputs))
    for wanted, phrases in ((names, [f" {name} " for name in names]), (earlier, _phrases(first))):
        # Letter case counts first, so that "T" and "t" are two outputs.
        for fold in (str, str.casefold):
            by_label = dict(zip(map(fold, own), readings, strict=False))
            if len(by_label) == len(readings) and sorted(by_label) == sorted(map(fold, wanted)):
                return [by_label[fold(label)] for label in wanted]
        if order := _places_of(phrases, fields):
            return [readings[place] for place in order]
    places = [[field.number is None for field in line] for line in (fields, first)]
    if len(fields) == len(first) and places[0] != places[1]:
        raise ValueError("its numbers stand in other places on the last line than in earlier runs")
    return readings


def _places_of(wanted: list[str], fields: Sequence[Field]) -> list[int]:
    """Return which number each phrase stands before, if that pairs them all one to one."""
    phrases = _phrases(fields)
    places = [[i for i, phrase in enumerate(phrases) if name in phrase] for name in wanted]
    is_paired = sorted(places) == [[i] for i in range(len(phrases))]
    return [place for (place,) in places] if is_paired else []


def _phrases(fields: Sequence[Field]) -> list[str]:
    """Return the words before each number, with a space at both ends. Long lines have none."""
    ends = [i for i, field in enumerate(fields) if field.number is not None]
    spans = pairwise([-1, *ends]) if len(ends) <= _MOST_PHRASES else ()
    return [f" {' '.join(field.text for field in fields[a + 1 : b])} " for a, b in spans]
