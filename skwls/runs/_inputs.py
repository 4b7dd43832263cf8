"""Deciding whether two descriptions of inputs are the same but for rounding."""

import math
import re

from skwls._rows import LAST_DIGITS

# A long table stands in a text as a digest, followed since format 2 by sums; see `fingerprints`.
_TABLE = re.compile(r"\b([0-9a-f]{16}|[0-9a-f]{12})\b(?: ~ \[([^]]*)\]|(?=>|$))")
_NUMBER = re.compile(r"(-?(?<![\w.])\d+\.?\d*(?:e[+-]?\d+)?)")
# A sum that is zero on paper comes out at a few of these, relative to the numbers beside it.
_ALMOST_ZERO = 1e-15


def difference(stored: dict[str, str], inputs: dict[str, str]) -> str:
    """Name the differences between two sets of inputs; empty if there are none."""
    if list(stored) != list(inputs):
        what = "order" if set(stored) == set(inputs) else "names"
        return f"it has the {what} {list(stored)}, and the model has {list(inputs)}"
    return "; ".join(
        f"{name!r} is {stored[name]} there and {inputs[name]} in the model"
        for name in _with_other_laws(stored, inputs)
    )


def brief_difference(stored: dict[str, str], inputs: dict[str, str]) -> str:
    """Say the same without the laws, which are written as Python has them."""
    if list(stored) != list(inputs):
        return f"it has {list(stored)}, and not {list(inputs)}"
    return f"it has other values or limits for {_with_other_laws(stored, inputs)}"


def _with_other_laws(stored: dict[str, str], inputs: dict[str, str]) -> list[str]:
    return [n for n, law in inputs.items() if stored[n] != law and not _same_law(stored[n], law)]


def _same_law(first: str, second: str) -> bool:
    if not _same_numbers(_TABLE.sub("#", first), _TABLE.sub("#", second)):
        return False
    tables = zip(_TABLE.findall(first), _TABLE.findall(second), strict=False)
    return all(a[0] == b[0] or (a[1] and _same_numbers(a[1], b[1])) for a, b in tables)


def _same_numbers(first: str, second: str) -> bool:
    """Say whether two texts differ only in the last digits of their numbers."""
    one, other = _NUMBER.split(first), _NUMBER.split(second)
    if one[::2] != other[::2]:
        return False
    pairs = [(float(a), float(b)) for a, b in zip(one[1::2], other[1::2], strict=True)]
    zero = _ALMOST_ZERO * min(max((abs(a) for a, _ in pairs), default=0), 1)
    return all(
        math.isclose(a, b, rel_tol=LAST_DIGITS) or max(abs(a), abs(b)) <= zero for a, b in pairs
    )
