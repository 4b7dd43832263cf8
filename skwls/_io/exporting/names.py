"""Users' names and categories as literals, whatever their types and their text."""

import json
from numbers import Integral, Real
from typing import Any

import numpy as np

from skwls._io.exporting.program import number


def _plain(value: Any) -> str | int | float:
    """Return a built-in value that equals a member of an enumeration, a fraction or the like."""
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return str(value)


def in_python(values: Any) -> str:
    """Return a list of names or categories, as Python source in ASCII."""
    plain = map(_plain, values)
    return f"[{', '.join(number(v) if isinstance(v, float) else ascii(v) for v in plain)}]"


def in_javascript(values: Any) -> str:
    """Return a list of names or categories as JavaScript in ASCII, which cannot end a script."""
    return json.dumps(list(map(_plain, values))).replace("<", r"\u003c")


def in_comment(value: Any) -> str:
    """Return a name or a category so that it cannot end a comment of C, nor form a trigraph."""
    return json.dumps(_plain(value)).replace("*", r"\u002a").replace("?", r"\u003f")
