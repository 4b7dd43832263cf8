"""Checking a table of the study file, with a suggestion for what is mistyped."""

import difflib
from collections.abc import Iterable
from typing import Any

NUMBER = (int, float)
_KINDS = {
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    bool: "true or false",
    list: "a list in square brackets",
    dict: "a table",
}


def suggestion(typed: str | Iterable[str], choices: Iterable[str]) -> str:
    """Return the choice that a word, or one of some, comes close to; or else the first few."""
    known, words = list(choices), [typed] if isinstance(typed, str) else typed
    close = [c for word in words for c in difflib.get_close_matches(word.lower(), known, 1)]
    return f"Did you mean {close[0]!r}?" if close else f"Use one of {', '.join(known[:16])}."


def checked(
    table: Any, where: str, kinds: dict[str, Any], required: Iterable[str] = ()
) -> dict[str, Any]:
    """Return a table, once its keys are known and each has a value of one of its types."""
    if not isinstance(table, dict):
        raise ValueError(f"{where} must be a table of keys, such as {next(iter(kinds))} = ...")
    for key, value in table.items():
        if key not in kinds:
            raise ValueError(f"{where} has the unknown key {key!r:.80}. {suggestion(key, kinds)}")
        allowed = kinds[key] if isinstance(kinds[key], tuple) else (kinds[key],)
        if type(value) not in allowed:
            words = " or ".join(_KINDS[k] for k in allowed if k is not int or float not in allowed)
            raise ValueError(f"{key} in {where} must be {words}; it is {value!r:.80}.")
    for key in required:
        if key not in table:
            raise ValueError(f"{where} lacks the key {key!r}. Add it.")
    return table


def numbers(values: Any, where: str, count: int | None = None) -> list[float]:
    """Return a list of numbers, of a given length if that is set."""
    is_valid = isinstance(values, list) and all(type(value) in NUMBER for value in values)
    if not is_valid or count not in (None, len(values)):
        raise ValueError(
            f"{where} must be a list of {count or 'plain'} numbers; it is {values!r:.80}."
        )
    return list(values)
