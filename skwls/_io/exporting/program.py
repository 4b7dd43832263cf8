"""A list of statements that read the same in C, JavaScript and Python.

They work on slots ``t[i]``: each a number, or in Python an array over the points. Loops are left to
a few helpers, which are in `helpers.py`.
"""

import textwrap
from typing import Any

import numpy as np

from skwls._typing import Array

# A compiler would take minutes over tables with more numbers than this.
_MOST_NUMBERS = 5_000_000
# Python holds each slot for a block of 1,024 points, so this many take 400 MB.
_MOST_SLOTS = 50_000
# Without optimisation, a C compiler gives each statement stack of its own until its function ends.
# And JavaScript engines do not optimise a very long function.
_STATEMENTS_PER_FUNCTION = 200


def number(value: Any) -> str:
    """Return a literal with all its digits."""
    if np.isfinite(value):
        return f"({float(value)!r})" if np.signbit(value) else repr(float(value))
    return "NAN" if np.isnan(value) else "INFINITY" if value > 0 else "(-INFINITY)"


def listed(values: list[int] | list[float]) -> str:
    """Return the indented lines of a table."""
    text = ", ".join(str(value) if isinstance(value, int) else number(value) for value in values)
    indent = " " * 4
    return textwrap.fill(
        text, 100, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def clipped(value: str, low: float, high: float) -> str:
    """Return an expression that is held within bounds."""
    value = f"fmax({value}, {number(low)})" if np.isfinite(low) else value
    return f"fmin({value}, {number(high)})" if np.isfinite(high) else value


def dot(weights: Array, values: list[str], constant: float = 0.0) -> str:
    """Return a weighted sum of expressions."""
    terms = [f"{number(w)} * {value}" for w, value in zip(weights, values, strict=True) if w]
    return f"({' + '.join([*terms, number(constant)])})"


class Program:
    """Gathers ``statements``, the ``tables`` that they read, and the ``helpers`` that they call."""

    def __init__(self) -> None:
        self.statements: list[str] = []
        self.tables: list[Array] = []
        self.helpers: set[str] = set()
        # The slots of each guide by its id, since several members may share one.
        self.guides: dict[int, list[str]] = {}
        self.n_slots, self._n_numbers = 0, 0

    def slots(self, count: int) -> int:
        """Return the first of some new slots."""
        self.n_slots += count
        self._check_size()
        return self.n_slots - count

    def store(self, *expressions: str) -> list[str]:
        """Put expressions in new, consecutive slots, and return those."""
        start = self.slots(len(expressions))
        self.statements += [f"t[{start + i}] = {value}" for i, value in enumerate(expressions)]
        return [f"t[{start + i}]" for i in range(len(expressions))]

    def call(self, helper: str, n_results: int, *arguments: Any) -> list[str]:
        """Have a helper fill new slots, and return those. Arrays become tables."""
        self.helpers.add(helper)
        start = self.slots(n_results)
        passed = [self._table(a) if isinstance(a, np.ndarray) else str(a) for a in arguments]
        self.statements.append(f"{helper}(t, {start}, {n_results}, {', '.join(passed)})")
        return [f"t[{start + i}]" for i in range(n_results)]

    def parts(self) -> list[list[str]]:
        """Return the statements in groups, each for a function of its own."""
        starts = range(0, len(self.statements), _STATEMENTS_PER_FUNCTION)
        return [self.statements[start : start + _STATEMENTS_PER_FUNCTION] for start in starts]

    def _table(self, values: Array) -> str:
        # C has no empty arrays.
        self.tables.append(values.ravel() if values.size else np.zeros(1, values.dtype))
        self._n_numbers += values.size
        self._check_size()
        return f"table{len(self.tables) - 1}"

    def _check_size(self) -> None:
        if self._n_numbers > _MOST_NUMBERS or self.n_slots > _MOST_SLOTS:
            raise ValueError(
                f"The model is too large to export: the limits are {_MOST_NUMBERS:,} numbers, and "
                f"{_MOST_SLOTS:,} values at once. Fit fewer outputs, or use skwls.save."
            )


def place(slot: str) -> int:
    """Return the number of a slot."""
    return int(slot[2:-1])
