"""Cautions and refusals as objects, which Python and the command each put into their own words."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from string import Template
from typing import Any, Self, SupportsIndex

# The most runs, rows or names that a message lists.
MOST_LISTED = 8
# A probability is not shown nearer to 1 than this.
_RESOLUTION = 1e-6
# How a Python program refers to things. The command has its own words for each of these.
PYTHON_TERMS = {
    "BUDGET": "max_evals",
    "RUNS": "sampler_.runs_",
    "PENDING": "sampler_.runs_",
    "ROW": "Row {row} of X",
    "FAILED": "NaN",
    "REPLACE": "replace=True",
    "TELL_REPLACE": "tell(..., replace=True)",
    "PARTIAL": "ActiveSampler(partial=True)",
    "REPLICATE": "replicate=True",
    "REPLICATES": " To add replicates, use tell(..., replicate=True).",
    "NO_LINK": "Set link=None for this output, with ensemble=True to have a suitable one found",
    "NEW_CATEGORY": ", or declare this one with Categorical and call revise()",
    "REVISE": "revise()",
    "REVISE_OUTPUTS": "revise(outputs=[...])",
    "PARSER": "a parser",
    "FILL": "fill={{{name!r}: value}}",
    "REVISE_LAWS": "put those laws into the basis of the study's own model, and call revise()",
    "CONSTRAINTS": "a ConstrainedBasis",
    "ENSEMBLE": "ensemble=True",
    "TERM_CAP": " or the cap on the terms",
    "LEVELS": "Levels",
    "CHOICES": "Categorical",
    "DROP_RUNS": "fit again without those rows, and have the simulator return NaN in such cases",
    "GO_ON": "in sampler_.runs_; after set_params, partial_fit() or ask() goes on from them",
}
# The numbers of the rows in the tables from which the one at hand was taken, the nearest first.
_ROW_NUMBERS: ContextVar[tuple[Sequence[int], ...]] = ContextVar("row_numbers", default=())


class Message(str):
    """A text for a Python user, which also has a ``kind`` and ``facts``.

    Code decides by the kind and the facts, never by the text. In the ``template``, ``$NAME`` is one
    of `PYTHON_TERMS` and ``{name}`` is a fact. A message that is raised or warned is found in the
    exception's ``args[0]``.
    """

    kind: str
    template: str
    facts: dict[str, Any]

    def __new__(cls, kind: str, template: str, /, **facts: Any) -> Self:
        self = super().__new__(cls, _filled(template, PYTHON_TERMS, facts))
        self.kind, self.template, self.facts = kind, template, facts
        return self

    def __getnewargs_ex__(self) -> tuple[tuple[str, str], dict[str, Any]]:
        return (self.kind, self.template), self.facts

    def with_facts(self, **facts: Any) -> Self:
        """Return the same message with some of its facts replaced."""
        return type(self)(self.kind, self.template, **self.facts | facts)


def worded(text: object, terms: Mapping[str, str]) -> str:
    """Return a text or an exception in other ``terms``, which may also give a kind's template."""
    if (message := message_of(text)) is None:
        return str(text)
    return _filled(terms.get(message.kind, message.template), terms, message.facts)


def message_of(value: object) -> Message | None:
    """Return the message that a value is, or that an exception or a warning carries."""
    value = value.args[0] if isinstance(value, BaseException) and value.args else value
    return value if isinstance(value, Message) else None


def kind_of(value: object) -> str | None:
    """Return the kind of that message."""
    return getattr(message_of(value), "kind", None)


@contextmanager
def numbering_rows(numbers: Sequence[int]) -> Iterator[None]:
    """Have `row_number` give ``numbers[i]`` for row i, while some rows of a table are passed on."""
    token = _ROW_NUMBERS.set((numbers, *_ROW_NUMBERS.get()))
    try:
        yield
    finally:
        _ROW_NUMBERS.reset(token)


def row_number(row: SupportsIndex) -> int:
    """Return the number by which the user knows a row of the table at hand."""
    number = int(row)
    for numbers in _ROW_NUMBERS.get():
        number = numbers[number]
    return number


def listed(items: Iterable[object]) -> str:
    """Return items for a message, cut short if there are many."""
    texts = list(map(str, items))
    more = f" and {len(texts) - MOST_LISTED} more" if len(texts) > MOST_LISTED else ""
    return ", ".join(texts[:MOST_LISTED]) + more


def listed_names(names: Iterable[object]) -> str:
    """Return the same for names, which stand in quotes unless they are numbers."""
    return listed(map(repr, names))


def derivative_name(output: Any, input_: Any) -> str:
    """Return what a derivative is called in tables, in a program's text and in messages."""
    return f"d{output}/d{input_}"


def event_text(threshold: float | tuple[float, ...], below: bool, unit: str = "") -> str:
    """Return where an event lies, such as "above 3 mm" or "below 1 mm or above 3 mm"."""
    if isinstance(threshold, tuple):
        return f"{event_text(threshold[0], True, unit)} or {event_text(threshold[1], False, unit)}"
    return f"{'below' if below else 'above'} {threshold:.12g} {unit}".strip()


def probability_text(chance: float) -> str:
    """Return a probability with enough digits to show how far it is from 1."""
    if chance > 1 - _RESOLUTION:
        return f"over {1 - _RESOLUTION}"
    return f"{chance:.{max(2, 1 - math.floor(math.log10(1 - chance)))}f}"


def _filled(template: str, terms: Mapping[str, str], facts: dict[str, Any]) -> str:
    inner = {name: worded(fact, terms) for name, fact in facts.items() if isinstance(fact, Message)}
    return Template(template).substitute(terms).format_map(facts | inner)
