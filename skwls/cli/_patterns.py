"""Finding each output in a program's text, by its name or by the user's regular expression."""

import re
from typing import Any, NamedTuple

from skwls._numbers import (
    DETACHED_POWER,
    THIN_SPACES,
    WRAPPER,
    Reading,
    number_around,
    printed_number,
    printed_values,
)
from skwls._units import unit_beside

# What follows a name and its sign: any opening brackets, and then everything up to a separator.
_VALUE = re.compile(
    rf"\s*+(?P<open>(?:{WRAPPER.pattern}|[(\[\"'] *+)*+)"
    rf"(?P<value>(?:[^\s,;|)\]\"']|(?<=\d)['{THIN_SPACES}](?=\d))*+)"
)
# The rest of a number whose thousands are set off by plain spaces, as in "1 234.5".
_SPACED_GROUP = re.compile(r" \d{3}(?!\d)")
# The start of such a number, where it is assigned to a name.
_SPACED_START = re.compile(r"= *+([-+]?\d{1,3}(?: \d{3})*+ )$")
# The next word on the same line, and how it starts if it stands in the place of a number.
_NEXT_WORD = re.compile(r"[ \t]*+(\S++)")
_LIKE_VALUE = re.compile(r"[-+]?(?:\.?\d|\*\*|(?i:nan|inf))")
# The sign of an assignment is looked for this far before a number.
_SIGN_REACH = 40


class _Found(NamedTuple):
    """The span of an output's number, and the match of the user's pattern if that found it."""

    start: int
    end: int
    match: re.Match[str] | None = None


def read_patterns(text: str, patterns: dict[Any, str | None]) -> list[Reading]:
    """Return the last value of each output; one whose pattern is None is found by its name."""
    found = {
        name: _by_name(text, name) if pattern is None else _by_pattern(text, name, pattern)
        for name, pattern in patterns.items()
    }
    for name, own in found.items():
        _check_whole(text, name, own, [other for other in found.values() if other is not own])
    values = printed_values([text[start:end] for start, end, _ in found.values()])
    units = [unit_beside(text, start, end) for start, end, _ in found.values()]
    return list(map(Reading, values, units))


def _by_name(text: str, name: Any) -> _Found:
    labels = re.finditer(rf"{re.escape(str(name))}\s*+[=:]", text)
    ends = [label.end() for label in labels if _starts_label(text, label.start())]
    if not ends:
        raise ValueError(
            f"the pattern of {name!r} matches nothing; print a line such as '{name} = 1.5', in "
            "this letter case, or give a pattern"
        )
    value = _VALUE.match(text, ends[-1])
    assert value is not None
    start, end = value.span("value")
    if text[end : end + 1] == ",":
        end = number_around(text, start, end)[1]
    if value["open"] and not re.match(r"\s*+(?:[)\]\"']|, *dtype)", text[end:]):
        raise ValueError(f"{name!r} is followed by a list, and not by one number; give a pattern")
    word = _NEXT_WORD.match(text, end)
    if "\n" in text[ends[-1] : start] and word and not unit_beside(text, start, end):
        raise ValueError(f"{name!r} has no value, and the line after it is about something else")
    return _Found(start, end)


def _starts_label(text: str, place: int) -> bool:
    """Say whether a name starts a line or follows a value, unlike the "stress" of "max stress"."""
    before = place
    while before and text[before - 1] != "\n" and text[before - 1].isspace():
        before -= 1
    last = text[before - 1] if before else "\n"
    return last in "\n,;|:]" or (last.isdecimal() and before < place)


def _by_pattern(text: str, name: Any, pattern: str) -> _Found:
    matches = list(re.finditer(pattern, text, re.MULTILINE))
    if not matches or not (matches[-1][1] or "").strip():
        raise ValueError(f"the pattern '{pattern}' of {name!r} in `patterns` matches nothing")
    _check_last(text, name, match := matches[-1])
    start = match.end(1) - len(match[1].lstrip())
    # "(\S+)" also takes in the comma or the semicolon that ends a value.
    return _Found(start, start + len(match[1].strip().rstrip(",;")), match)


def _check_last(text: str, name: Any, match: re.Match[str]) -> None:
    """Raise if the pattern misses a later value only because of how that value is written."""
    label = text[match.start() : match.start(1)].rstrip()
    if not any(map(str.isalpha, label)) or (at := text.rfind(label, match.end())) < 0:
        return
    later = _NEXT_WORD.match(text, at + len(label))
    if later and not text[at - 1].isalnum() and _LIKE_VALUE.match(later[1]):
        as_before = text[:at] + text[match.start() : match.end(1)] + text[later.end() :]
        if match.re.match(as_before, at):
            raise ValueError(
                f"the pattern of {name!r} misses its last value, {later[1][:60]!r}; if that is a "
                "number, give a pattern that captures it"
            )


def _check_whole(text: str, name: Any, own: _Found, others: list[_Found]) -> None:
    """Raise if what was found is only a part of a number."""
    start, end, match = own
    # The digits of "float64(" are a part of a name.
    is_in_name = text[start - 1 : start].isalpha() and text[end : end + 1] == "("
    if is_in_name or (part := printed_number(text[start:end])) is None:
        raise ValueError(f"{text[start:end][:60]!r}, which was found for {name!r}, is no number")
    left, right = number_around(text, start, end)
    # A sentence may end after a number.
    right -= right > end and text[right - 1] == "."
    # A pattern that starts its number after a comma takes the commas for separators.
    if match and text[match.start() : start].endswith(",") and text[end : end + 1] == ",":
        left, right = start, end
    is_assigned = text[max(start - _SIGN_REACH, 0) : start].rstrip().endswith(("=", ":"))
    if is_assigned and (group := _SPACED_GROUP.match(text, right)):
        right = group.end() if printed_number(text[left : group.end()]) else right
    if head := _SPACED_START.search(text, max(left - _SIGN_REACH, 0), left):
        left = head.start(1) if printed_number(text[head.start(1) : right]) else left
    if power := DETACHED_POWER.match(text, right):
        right = power.end()
    whole = printed_number(text[left:right])
    if (left, right) == (start, end) or (whole and whole.value == part.value):
        return
    # "3,4" is two numbers if another output is the other one, or if the pattern spells out both.
    marks = {text[start - 1] if left < start else "", text[end] if right > end else ""} - {""}
    is_shared = any(
        other.start < right and other.end > left and other[:2] != own[:2] for other in others
    )
    is_spelled = (
        match is not None
        and match.start() <= left
        and match.end() >= right
        and ("," not in marks or "," in match.re.pattern.replace("^,", ""))
    )
    if power or not (marks <= {",", " "} and (is_shared or is_spelled)):
        raise ValueError(
            f"{text[start:end][:60]!r}, which was found for {name!r}, is only a part of "
            f"{text[left:right][:60]!r}; give a pattern that captures the whole number"
        )
