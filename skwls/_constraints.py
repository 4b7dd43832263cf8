"""Reading linear constraints from text. The text is parsed, and never evaluated."""

import ast
import difflib
import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from skwls._typing import Array

# Each way to write a comparison, in the order in which they are looked for, and Python's own.
_SPELLINGS = {"≤": "<=", "≥": ">=", "−": "-", "×": "*", "=<": "<=", "=>": ">="}
# The factor that turns each comparison into "at most", or into "equal".
_SIGNS = {ast.Lt: 1, ast.LtE: 1, ast.Eq: 1, ast.Gt: -1, ast.GtE: -1}
# Inputs may have any name, so each is replaced by this prefix and its position before parsing.
_PREFIX = "__input"


class Constraint(NamedTuple):
    """``weights @ x`` equals ``bound``, or is at most that. The ``text`` is the user's."""

    text: str
    weights: Array
    bound: float
    is_equation: bool

    def described(self, names: list[str]) -> str:
        """Return a text that does not depend on how the user has arranged or scaled the terms."""
        first = self.weights[used := np.flatnonzero(self.weights)][0]
        unit = first if self.is_equation else abs(first)
        terms = " + ".join(f"{self.weights[j] / unit:.12g} {names[j]}" for j in used)
        return f"{terms} {'=' if self.is_equation else '≤'} {self.bound / unit + 0.0:.12g}"


def parsed_constraints(texts: Any, names: list[str]) -> list[Constraint]:
    """Return the constraints of one or several texts. "0 <= a + b <= 1" holds two."""
    texts = [texts] if isinstance(texts, str) else texts
    if not (
        isinstance(texts, list | tuple | np.ndarray) and all(isinstance(t, str) for t in texts)
    ):
        raise TypeError(
            f'constraints must be a list of texts, such as ["{names[0]} <= 2 * {names[-1]}"]; got '
            f"{texts!r:.80}."
        )
    found = []
    for text in map(str, texts):
        try:
            found += _constraints_of(text, names)
        except _Unreadable as error:
            raise ValueError(f"The constraint {text!r:.120} {error}") from None
    return found


class _Unreadable(Exception):
    """Its message is the rest of a sentence about the constraint."""


def _constraints_of(text: str, names: list[str]) -> list[Constraint]:
    try:
        tree = ast.parse(_as_python(text, names), mode="eval").body
        if not (isinstance(tree, ast.Compare) and all(type(op) in _SIGNS for op in tree.ops)):
            raise _Unreadable("needs =, <= or >= between two sides, as in 'a + b <= 1'.")
        with np.errstate(all="ignore"):
            sides = [_linear(side, names) for side in (tree.left, *tree.comparators)]
    except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError):
        raise _Unreadable(
            "cannot be read. Use the inputs' names, numbers with a decimal point, and + - * /, as "
            "in 'a + 2 * b <= 0.5'."
        ) from None
    found = []
    for (left, right), comparison in zip(pairwise(sides), tree.ops, strict=True):
        if not np.isfinite(row := _SIGNS[type(comparison)] * (left - right)).all():
            raise _Unreadable("has a number that is not finite. Check it for a division by zero.")
        if not row[:-1].any():
            raise _Unreadable("does not depend on any input. Correct it, or leave it out.")
        found.append(Constraint(text, row[:-1], -float(row[-1]), isinstance(comparison, ast.Eq)))
    return found


def _as_python(text: str, names: list[str]) -> str:
    longest_first = "|".join(map(re.escape, sorted(filter(None, names), key=len, reverse=True)))
    pattern = rf"(?<![\w.])(?:{longest_first})(?!\w)"
    text = re.sub(pattern, lambda found: f"{_PREFIX}{names.index(found[0])}", text)
    for written, meant in _SPELLINGS.items():
        text = text.replace(written, meant)
    return re.sub(r"(?<![<>=!])=(?!=)", "==", " ".join(text.split()))


def _linear(node: ast.expr, names: list[str]) -> Array:
    """Return the weight of each input in an expression, followed by its constant."""
    row = np.zeros(len(names) + 1)
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            row[-1] = value
            return row
        case ast.Name(id=name):
            row[_position(name, names)] = 1.0
            return row
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign):
            return _linear(node.operand, names) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() as operator):
            left, right = _linear(node.left, names), _linear(node.right, names)
            if isinstance(operator, ast.Add | ast.Sub):
                return left + right if isinstance(operator, ast.Add) else left - right
            if not right[:-1].any():
                return left * right[-1] if isinstance(operator, ast.Mult) else left / right[-1]
            if isinstance(operator, ast.Mult) and not left[:-1].any():
                return left[-1] * right
    raise _Unreadable(
        "is not linear: an input may only be added, or be multiplied by a number. Write a ratio "
        "such as 'a / b <= 2' as 'a <= 2 * b'. For any other condition, have the simulator return "
        "it as an output and put a limit on that."
    )


def _position(name: str, names: list[str]) -> int:
    if name in (known := [f"{_PREFIX}{j}" for j in range(len(names))]):
        return known.index(name)
    close = difflib.get_close_matches(name, names, 1)
    remedy = f"Did you mean {close[0]!r}?" if close else f"Use one of {', '.join(names[:16])}."
    raise _Unreadable(f"names {name!r}, which is no input. {remedy}")
