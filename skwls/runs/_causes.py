"""Why a run failed."""

from typing import Self

# Journals and model files of formats 1 and 2 hold a cause as text alone. Its kind is the one whose
# opening words it has, so these words are part of those formats and cannot change.
OPENINGS = {
    "batch_failed": "Its batch failed and no budget was left to run it alone",
    "in_flight": "It was under way when a worker died",
    "told_as_failed": "Its result was told as",
}
# The same holds for the words that mark a cause with a traceback ...
_RAISED = "Traceback"
# ... and for those, either of which marks a run that had some of its outputs.
_INCOMPLETE = ("To keep the other outputs of such runs", "told as failed for some outputs")


class Cause(str):
    """A line that stands alone, and then a traceback if there is one.

    Attributes
    ----------
    kind : str
        "batch_failed" if the run only went down with its batch, "in_flight" if a worker died while
        it was under way, "told_as_failed" if the user said so, and otherwise "own".
    raised : bool
        Whether the oracle raised an exception.
    incomplete : bool
        Whether the run had some of its outputs.
    """

    kind: str
    raised: bool
    incomplete: bool

    def __new__(
        cls, text: str, kind: str = "own", raised: bool = False, incomplete: bool = False
    ) -> Self:
        self = super().__new__(cls, text)
        self.kind, self.raised, self.incomplete = kind, raised, incomplete
        return self

    @classmethod
    def of_kind(cls, kind: str, details: str = "", **facts: bool) -> Self:
        """Return a cause that has the opening words of its kind."""
        return cls(OPENINGS[kind] + details, kind, **facts)

    @classmethod
    def restore(cls, stored: str) -> Self:
        """Return the cause that a file holds."""
        kind = next((kind for kind, words in OPENINGS.items() if stored.startswith(words)), "own")
        return cls(stored, kind, _RAISED in stored, any(words in stored for words in _INCOMPLETE))


IN_FLIGHT = Cause.of_kind("in_flight")
